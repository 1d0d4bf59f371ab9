"""The work that an ordinary campaign has left, given what its folder holds."""

import logging
from collections import defaultdict
from collections.abc import Collection
from itertools import chain
from math import ceil, sqrt

from sbqmc_mpi.campaign.averages import has_sweeps_enough, level_above, sweeps_needed
from sbqmc_mpi.campaign.ladders import Ladder, build_ladders, grouped, next_round, split_into_tasks
from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.points import Point
from sbqmc_mpi.campaign.spacing import coarse_ladder_warnings, steps_of
from sbqmc_mpi.campaign.status import measure_precisions
from sbqmc_mpi.campaign.stopping import FIRST_CHECK, finest
from sbqmc_mpi.checks.advice import MOST_WARNINGS, Adviser, ChainDoubt
from sbqmc_mpi.physics.parameters import PATH
from sbqmc_mpi.running.driver import Resources
from sbqmc_mpi.running.memory import check_memory
from sbqmc_mpi.running.programmes import LEAST_LATER, UNKNOWN_ROUNDS, Programme
from sbqmc_mpi.stats.observables import observables_of
from sbqmc_mpi.stats.records import describe
from sbqmc_mpi.stats.samples import pool_of
from sbqmc_mpi.storage.checkpoints import CheckpointWriter
from sbqmc_mpi.storage.folder import Folder
from sbqmc_mpi.storage.stored import Stored
from sbqmc_mpi.text.numbers import counted

log = logging.getLogger("sbqmc")


class ListedPoints(Programme):
    """It has a single round, unless an average over samples must reach a precision."""

    more_points: Collection[str] = ()  # that it will run, besides those of the campaign

    def __init__(self, campaign: Campaign, task: tuple[int, int], resources: Resources) -> None:
        super().__init__(campaign, task, resources)
        self.ladders = everything = build_ladders(campaign)
        self._expected, self._adviser = len(everything), Adviser()
        if task[1] > 1:
            self.ladders = split_into_tasks(everything, task[1])[task[0]]
            own = {ladder.file_name for ladder in self.ladders}
            self.foreign = {ladder.file_name for ladder in everything} - own
        self.claims = {key for ladder in self.ladders for key in ladder.chains}
        check_memory(self.ladders, resources.limits)  # before the folder is made
        for warning in coarse_ladder_warnings(steps_of(self.ladders)):
            log.warning(warning)

    def begin(self, folder: Folder, stored: Stored) -> CheckpointWriter:
        self.stored, self._groups = stored, grouped([each for each in self.ladders if each.level])
        self.ladders = [each for each in self.ladders if not each.level]
        chains, stops = self.claims, {point.key: point.stops for point in self.campaign.points}
        measure_precisions(stored, stored.tallies.keys() & chains, stops)
        expected = self._expected + len(self.more_points) * max(
            len(point.chain_numbers) for point in self.campaign.points
        )
        writer = CheckpointWriter(
            folder,
            stored,
            self.task,
            expected,
            lambda t: t.key in chains or t.point in self.more_points,
        )
        if stored.tallies:
            every = chain(self.ladders, *self._groups)
            writer.tidy(chains, (ladder.file_name for ladder in every))
            self.ladders = [each for each in self.ladders if _has_work(each, stored)]
            _warn_of_edits(self.campaign, self.ladders, stored)
        return writer

    def next_ladders(self) -> list[Ladder]:
        ladders, self.ladders = self.ladders, []
        doubling = next_round(self._groups, self.stored.tallies)
        ladders += doubling
        if ladders:
            later = sum(self._seconds_later(group) for group in grouped(doubling))
            self.later = later / sum(ladder.seconds for ladder in ladders)
        else:
            _ask_for_samples(list(chain(*self._groups)), self.stored)
            self._groups = []
        return ladders

    def _seconds_later(self, group: list[Ladder]) -> float:
        """Guesses what some samples of an average will need after their present round."""
        first, further = group[0], UNKNOWN_ROUNDS
        tallies = [self.stored.tallies.get(each.chains[0]) for each in group]
        if all(tally and tally.sweeps >= FIRST_CHECK for tally in tallies):
            stops = (stop for stop in first.points[0].stops if stop.level)
            needed = max(
                (sweeps_needed(stop, [*filter(None, tallies)]) for stop in stops), default=0
            )
            further = max(level_above(first.level, needed) / first.level - 1, LEAST_LATER)
        return further * first.seconds * len(group)

    def advise(self, point: Point, doubt: ChainDoubt) -> None:
        self._adviser.hear(point, doubt)

    def close(self) -> None:
        self._adviser.close()


def _has_work(ladder: Ladder, stored: Stored) -> bool:
    tallies = filter(None, map(stored.checkpoints.get, ladder.chains))
    return not ladder.is_done(stored.tallies) or any(ladder.restarts(t.stuck_in) for t in tallies)


def _warn_of_edits(campaign: Campaign, left: list[Ladder], stored: Stored) -> None:
    warm_ups = {point.key: point.sampler.extra_warm_up for point in campaign.points}
    shown = {key for key, parameters in stored.parameters.items() if PATH not in parameters}
    if others := shown - warm_ups.keys():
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


def _ask_for_samples(ladders: list[Ladder], stored: Stored) -> None:
    """Warns of averages that miss their precision. A task judges by its own samples."""
    points, chains, warned = {}, defaultdict(list), 0
    for ladder in ladders:
        for point, key in zip(ladder.points, ladder.chains, strict=True):
            points[point.key] = point
            chains[point.key].append(key)
    for point in points.values():
        tallies = [stored.tallies[key] for key in chains[point.key]]
        if not all(has_sweeps_enough(stop, tallies) for stop in point.stops if stop.level):
            continue  # another limit has stopped it
        records = stored.take(chains[point.key])
        pool, targets = pool_of(records), finest(point.stops)
        found = pool.estimates([name for name in targets if name in observables_of(pool.layout)])
        errors = {
            name: each.error / abs(each.mean) * sqrt(len(pool.records) / point.replicas)
            for name, each in found.estimates.items()
            if each.mean
        }
        name = max(errors, key=lambda name: errors[name] / targets[name], default=None)
        if name and errors[name] > targets[name] and (warned := warned + 1) <= MOST_WARNINGS:
            needed = ceil(1.1 * point.replicas * (errors[name] / targets[name]) ** 2)
            log.warning(
                "%s: the average of %s has a relative error of %.2g, not %.2g. It needs more "
                "samples, not more sweeps: about samples = %.0f. Those that are done are kept.",
                *(
                    describe(point.parameters),
                    name,
                    errors[name],
                    targets[name],
                    float(f"{needed:.2g}"),
                ),
            )
    if warned > MOST_WARNINGS:
        log.warning("%d more of the points need more samples.", warned - MOST_WARNINGS)
