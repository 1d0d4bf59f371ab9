"""Runs a campaign: checks it, resumes what is stored, samples, and gathers the results."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from sbqmc_mpi._errors import InputError, SbqmcError
from sbqmc_mpi.campaign.ladders import (
    Ladder,
    build_ladders,
    coarse_ladder_warnings,
    split_into_tasks,
)
from sbqmc_mpi.campaign.points import Campaign, Source, load_campaign
from sbqmc_mpi.campaign.status import goals_of
from sbqmc_mpi.running.dispatcher import Dispatcher, Outcome, Progress
from sbqmc_mpi.running.mpi import World, connect
from sbqmc_mpi.running.rank import Rank, catching_signals
from sbqmc_mpi.running.stepping import Storage
from sbqmc_mpi.sampling.compilation import compile_kernels
from sbqmc_mpi.stats.records import describe
from sbqmc_mpi.storage.claims import claim
from sbqmc_mpi.storage.folder import Folder, Stored

log = logging.getLogger("sbqmc")
LEAST_SECONDS = 1.0  # of sampling under a time limit, however long the start took


@dataclass(frozen=True)
class Options:
    time_limit: float
    checkpoint_every: float
    task: tuple[int, int]


def run_campaign(
    source: Source, folder: Folder, options: Options, show: Callable[[Progress], None]
) -> Outcome:
    start, world = time.monotonic(), connect()
    with catching_signals() as signalled, ExitStack() as held:
        stored = Stored()

        def prepare() -> tuple[list[Ladder], Storage]:
            nonlocal stored
            campaign = load_campaign(source)
            ladders, foreign = _own_ladders(campaign, options.task, world)
            chains = {key for ladder in ladders for key in ladder.chains}
            folder.create()
            claimed = held.enter_context(claim(folder.claims, chains))
            stored = folder.read(foreign)
            ladders = _resume(campaign, ladders, folder, stored)
            _compile_for(ladders)  # here first, so that the other ranks find the cache
            return ladders, Storage(folder.checkpoints, claimed, options.checkpoint_every)

        ladders, storage = world.on_root(prepare)
        with world.all_or_none():
            _compile_for(ladders)
        world.on_root(lambda: None)  # so that no rank is late for the first round of work
        least = time.monotonic() + min(options.time_limit, LEAST_SECONDS)
        rank = Rank(world, ladders, storage, max(start + options.time_limit, least), signalled)
        if world.rank == 0:
            dispatcher = Dispatcher(world, ladders, folder, stored, signalled, show)
            stored = Stored()  # frees the bins
            dispatcher.start()
        rank.serve()

        def finish() -> Outcome:
            dispatcher.join()
            if dispatcher.failure:
                message, status = dispatcher.failure
                raise (InputError if status == InputError.exit_status else SbqmcError)(message)
            held.close()
            folder.gather_if_last()
            return dispatcher.outcome

        return world.on_root(finish)


def _compile_for(ladders: list[Ladder]) -> None:
    compile_kernels({point.sampler.name for ladder in ladders for point in ladder.points})


def _own_ladders(
    campaign: Campaign, task: tuple[int, int], world: World
) -> tuple[list[Ladder], set[str]]:
    """This task's ladders, and the checkpoints and points that concern only other tasks."""

    def names(ladders: list[Ladder]) -> set[str]:
        points = {point.key for ladder in ladders for point in ladder.points}
        return points | {ladder.file_name for ladder in ladders}

    everything = build_ladders(campaign)
    ladders = split_into_tasks(everything, task[1])[task[0]] if task[1] > 1 else everything
    available = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for ladder in ladders:
        if (needed := ladder.memory(world.size)) > available:
            raise InputError(
                f"{describe(ladder.points[-1].parameters)}: a rank would need about "
                f"{needed / 1e9:.0f} GB of memory, and this machine has {available / 1e9:.0f} GB. "
                "Use a larger node, a higher temperature or, for a ladder, more nodes."
            )
    for warning in coarse_ladder_warnings(ladders):
        log.warning(warning)
    return ladders, names(everything) - names(ladders)


def _resume(
    campaign: Campaign, ladders: list[Ladder], folder: Folder, stored: Stored
) -> list[Ladder]:
    """The ladders that have work left."""
    seeds = {record.seed for record in stored.records.values()}
    if seeds and campaign.seed not in seeds:
        raise InputError(
            f"{folder.path}: holds chains of seed {min(seeds)}, but the campaign has seed "
            f"{campaign.seed}. Choose another --output; `sbqmc merge` can pool the two."
        )
    folder.save_campaign(campaign.text, goals_of(campaign))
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
    return left
