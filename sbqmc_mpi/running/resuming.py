"""The work that an ordinary campaign has left, given what its folder holds."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.ladders import Ladder, build_ladders, split_into_tasks
from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.points import as_begun
from sbqmc_mpi.campaign.spacing import coarse_ladder_warnings, steps_of
from sbqmc_mpi.campaign.status import goals_of, measure_precisions
from sbqmc_mpi.checks.advice import Adviser
from sbqmc_mpi.running.dispatcher import Batch, Progress
from sbqmc_mpi.running.driver import Batches, Resources
from sbqmc_mpi.running.memory import check_memory
from sbqmc_mpi.storage.checkpoints import CheckpointWriter
from sbqmc_mpi.storage.claims import claim
from sbqmc_mpi.storage.folder import Folder
from sbqmc_mpi.storage.stored import Stored
from sbqmc_mpi.text.numbers import counted

log = logging.getLogger("sbqmc")


def campaign_batches(
    campaign: Campaign,
    folder: Folder,
    task: tuple[int, int],
    resources: Resources,
    show: Callable[[Progress], None],
) -> Batches:
    """Just one."""
    campaign = as_in(folder, campaign)
    everything = build_ladders(campaign)
    ladders, expected, foreign = everything, len(everything), set()
    if task[1] > 1:
        ladders = split_into_tasks(everything, task[1])[task[0]]
        foreign = {each.file_name for each in everything} - {each.file_name for each in ladders}
    del everything
    check_memory(ladders, resources.limits)
    for warning in coarse_ladder_warnings(steps_of(ladders)):
        log.warning(warning)
    folder.create()
    chains = {key for ladder in ladders for key in ladder.chains}
    with claim(folder.claims, chains, must_stop=resources.must_stop) as claimed:
        stored = folder.survey(foreign)
        take_over(campaign, folder, stored)
        stops = {point.key: point.stops for point in campaign.points}
        measure_precisions(stored, stored.tallies.keys() & chains, stops)
        writer = CheckpointWriter(folder, stored, task, expected, lambda tally: tally.key in chains)
        writer.tidy(chains, (ladder.file_name for ladder in ladders))
        if stored.tallies:
            ladders = [ladder for ladder in ladders if not ladder.is_done(stored.tallies)]
            _warn_of_edits(campaign, ladders, stored)
        with closing(Adviser()) as adviser:
            yield Batch(ladders, writer, claimed, show, adviser.hear)


def as_in(folder: Folder, campaign: Campaign) -> Campaign:
    """With the samplers that its points began with."""
    if not any(point.automatic and point.sampler.name == "clusters" for point in campaign.points):
        return campaign
    return replace(campaign, points=as_begun(campaign.points, folder.points_begun()))


def take_over(campaign: Campaign, folder: Folder, stored: Stored) -> None:
    """Makes the campaign the folder's present one."""
    seeds = {tally.seed for tally in stored.tallies.values()}
    if seeds and campaign.seed not in seeds:
        raise InputError(
            f"{folder.path}: holds chains of seed {min(seeds)}, but the campaign has seed "
            f"{campaign.seed}. Choose another --output; `sbqmc merge` can pool the two."
        )
    folder.save_campaign(campaign.text, goals_of(campaign))


def _warn_of_edits(campaign: Campaign, left: list[Ladder], stored: Stored) -> None:
    warm_ups = {point.key: point.sampler.extra_warm_up for point in campaign.points}
    if others := stored.parameters.keys() - warm_ups.keys():
        log.warning(
            "the folder holds %s that this campaign has not. Nothing is lost or mixed.",
            counted(len(others), "point"),
        )
    if any(
        warm_ups.get(t.point, t.extra_warm_up) != t.extra_warm_up for t in stored.tallies.values()
    ):
        log.warning("extra_warm_up does not change chains that have started. Use another --output.")
    without = stored.tallies.keys() - stored.checkpoints.keys()
    if without and (lost := sum(key in without for ladder in left for key in ladder.chains)):
        log.warning(
            "there are results but no checkpoint for %s. Such a chain starts again, and its "
            "stored bins count until the new run has overtaken them.",
            counted(lost, "chain"),
        )
