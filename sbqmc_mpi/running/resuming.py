"""The work that an ordinary campaign has left, given what its folder holds."""

import logging
import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.advice import Adviser
from sbqmc_mpi.campaign.ladders import (
    Ladder,
    build_ladders,
    split_into_tasks,
)
from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.points import as_begun
from sbqmc_mpi.campaign.spacing import coarse_ladder_warnings, steps_of
from sbqmc_mpi.campaign.status import goals_of
from sbqmc_mpi.running.dispatcher import Progress
from sbqmc_mpi.running.driver import Batch, Batches
from sbqmc_mpi.stats.records import describe
from sbqmc_mpi.storage.claims import claim
from sbqmc_mpi.storage.folder import Folder, Stored

log = logging.getLogger("sbqmc")


def campaign_batches(
    campaign: Campaign,
    folder: Folder,
    task: tuple[int, int],
    ranks: int,
    show: Callable[[Progress], None],
) -> Batches:
    """Just one."""
    if folder.path.is_dir():
        campaign = replace(campaign, points=as_begun(campaign.points, folder.read().goals))
    ladders, foreign = _own_ladders(campaign, task, ranks)
    folder.create()
    chains = {key for ladder in ladders for key in ladder.chains}
    with claim(folder.claims, chains) as claimed, closing(Adviser()) as adviser:
        # No name here holds on to the stored bins while the batch runs.
        yield Batch(
            *_resume(campaign, ladders, folder, folder.read(foreign)), claimed, show, adviser.hear
        )


def take_over(campaign: Campaign, folder: Folder, stored: Stored) -> None:
    """Makes the campaign the folder's present one."""
    seeds = {record.seed for record in stored.records.values()}
    if seeds and campaign.seed not in seeds:
        raise InputError(
            f"{folder.path}: holds chains of seed {min(seeds)}, but the campaign has seed "
            f"{campaign.seed}. Choose another --output; `sbqmc merge` can pool the two."
        )
    folder.save_campaign(campaign.text, goals_of(campaign))


def check_memory(ladders: list[Ladder], ranks: int) -> None:
    available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for ladder in ladders:
        if (needed := ladder.memory(ranks)) > available:
            raise InputError(
                f"{describe(ladder.points[-1].parameters)}: a rank would need about "
                f"{needed / 1e9:.0f} GB of memory, and this machine has {available / 1e9:.0f} GB. "
                "Use a larger node, a higher temperature or, for a ladder, more nodes."
            )


def _own_ladders(
    campaign: Campaign, task: tuple[int, int], ranks: int
) -> tuple[list[Ladder], set[str]]:
    """This task's ladders, and the checkpoints and points that concern only other tasks."""

    def names(ladders: list[Ladder]) -> set[str]:
        points = {point.key for ladder in ladders for point in ladder.points}
        return points | {ladder.file_name for ladder in ladders}

    everything = build_ladders(campaign)
    ladders = split_into_tasks(everything, task[1])[task[0]] if task[1] > 1 else everything
    check_memory(ladders, ranks)
    for warning in coarse_ladder_warnings(steps_of(ladders)):
        log.warning(warning)
    return ladders, names(everything) - names(ladders)


def _resume(
    campaign: Campaign, ladders: list[Ladder], folder: Folder, stored: Stored
) -> tuple[list[Ladder], Stored]:
    """The ladders that have work left, and what is stored."""
    take_over(campaign, folder, stored)
    chains = {key for ladder in ladders for key in ladder.chains}
    folder.tidy(stored, chains, {ladder.file_name for ladder in ladders})
    wanted = {point.key for point in campaign.points}
    if others := {record.point for record in stored.records.values()} - wanted:
        log.warning("%d stored points are not in this campaign. They are kept, apart.", len(others))
    warm_ups = {point.key: point.sampler.extra_warm_up for point in campaign.points}
    if any(
        warm_ups.get(r.point, r.extra_warm_up) != r.extra_warm_up for r in stored.records.values()
    ):
        log.warning("extra_warm_up does not change chains that have started. Use another --output.")
    left = [ladder for ladder in ladders if not ladder.is_done(stored.records)]
    lost = {key for ladder in left for key in ladder.chains if key in stored.records}
    if lost := lost - stored.checkpoints.keys():
        log.warning(
            "%d chains have results but no checkpoint. They start again, and their stored bins "
            "count until the new run has overtaken them.",
            len(lost),
        )
    return left, stored
