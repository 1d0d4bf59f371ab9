"""Ladders: the chains that run together. Without tempering, each is a single chain."""

import heapq
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil

from sbqmc_mpi._digest import KEY_DIGITS, digest
from sbqmc_mpi.campaign.averages import group_of, group_progress, level_above
from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.points import Point, ladder_family
from sbqmc_mpi.campaign.stopping import FIRST_CHECK, progress
from sbqmc_mpi.sampling.choice import in_basis
from sbqmc_mpi.sampling.migrations import old_basis
from sbqmc_mpi.stats.paths import path_name
from sbqmc_mpi.stats.records import chain_key
from sbqmc_mpi.stats.tallies import Tally

ROUND_SECONDS = 0.03  # the nominal work between swaps, once a run is under way
LEAST_SWAPS, LEAST_INTERVAL = 32, 4  # so far, and in sweeps. The chains' bits depend on these
START_SECONDS = 0.01  # for setting a chain up
CHECKPOINT_SHARE = 0.15  # of a chain's memory
PACKED_BYTES = 1e9  # a ladder up to this size may run on one rank


@dataclass(frozen=True)
class Ladder:
    """It is one replica of some points, in order of the parameter that is tempered."""

    points: tuple[Point, ...]
    seed: int
    replica: int

    @property
    def chains(self) -> list[str]:
        return [chain_key(point.key, self.seed, self.replica) for point in self.points]

    @property
    def name(self) -> str:
        key = digest(" ".join(point.key for point in self.points), KEY_DIGITS)
        return f"{key}-seed{self.seed}-replica{self.replica}"

    @property
    def family(self) -> int:
        """Returns a number that its replicas share, with their tuple of points.

        It holds on one rank.
        """
        return id(self.points)

    @property
    def file_name(self) -> str:
        return f"{self.name}.h5"

    @cached_property
    def has_precision(self) -> bool:
        """Tells whether its own chains are judged by their errors."""
        return any(stop.precision and not stop.level for p in self.points for stop in p.stops)

    @property
    def level(self) -> int:
        """Returns the sweeps of its round, if it is a sample of an average with a precision."""
        return max(stop.level for point in self.points for stop in point.stops)

    @property
    def group(self) -> tuple[int, int]:
        """Names the ladders that stop together. They stay in one task."""
        samples = min(point.replicas for point in self.points)
        return self.family, group_of(self.replica, samples) if self.level else self.replica

    def for_its_sample(self) -> "Ladder":
        points = tuple(point.for_sample(self.seed, self.replica) for point in self.points)
        return replace(self, points=points) if self.points[0].disorder else self

    @cached_property
    def sweep_seconds(self) -> float:
        return sum(point.sampler.sweep_seconds for point in self.points)

    @cached_property
    def seconds(self) -> float:
        """The nominal cost."""
        warm_up = sum(p.sampler.warm_up_sweeps * p.sampler.sweep_seconds for p in self.points)
        sweeps = max(expected_sweeps(p, p.sampler.sweep_seconds) for p in self.points)
        return warm_up + sweeps * self.sweep_seconds + START_SECONDS * len(self.points)

    @cached_property
    def _chain_bytes(self) -> float:
        return max(point.sampler.memory for point in self.points)

    def chains_per_rank(self, ranks: int) -> int:
        """Returns the most. A large ladder is spread out, but a small one may fall to one rank."""
        count = len(self.points)
        return min(count, max(ceil(count / ranks), int(PACKED_BYTES / (self._chain_bytes + 1))))

    def memory(self, ranks: int) -> float:
        """The bytes that a rank may need. The leader also assembles the checkpoint."""
        others = CHECKPOINT_SHARE * (len(self.points) - 1)
        return self._chain_bytes * (self.chains_per_rank(ranks) + others)

    def swap_interval(self, clock: int) -> int:
        """Sweeps between swaps. By default it doubles until swapping costs next to nothing."""
        if every := max(point.swap_every or 0 for point in self.points):
            return every
        wanted = min(
            clock // LEAST_SWAPS, int(ROUND_SECONDS * len(self.points) / self.sweep_seconds)
        )
        return 1 << (max(wanted, LEAST_INTERVAL).bit_length() - 1)

    def restarts(self, stuck_in: str | None) -> bool:
        """A chain that has stuck elsewhere drops its bins, whose fault tempering would hide."""
        return len(self.points) > 1 and stuck_in not in (None, self.name)

    def is_done(self, tallies: dict[str, Tally]) -> bool:
        own = [tallies[key] for key in self.chains if key in tallies]
        if len(own) < len(self.points):
            return False
        clock = max(tally.sweeps for tally in own)
        return all(progress(p.stops, t, clock) == 1 for p, t in zip(self.points, own, strict=True))


def one_of_each(ladders: list[Ladder]) -> list[Ladder]:
    """One replica stands for all, since they cost the same."""
    return list({ladder.family: ladder for ladder in ladders}.values())


def expected_sweeps(
    point: Point, sweep_seconds: float, variances: dict[str, float] | None = None
) -> float:
    """Returns how long one replica runs, given a sweep's time and its relative variances."""
    needs = []
    for stop in point.stops:
        limits = [stop.sweeps, stop.seconds and stop.seconds / sweep_seconds]
        if stop.level:
            limits.append(stop.level)
        elif targets := stop.targets():
            guess = point.sampler.sweep_variance
            wanted = [(variances or {}).get(name, guess) / e**2 for name, e in targets.items()]
            limits.append(max(FIRST_CHECK, stop.least_sweeps / stop.replicas, *wanted))
        needs.append(min(limit for limit in limits if limit))
    return max(needs)


def build_ladders(campaign: Campaign) -> list[Ladder]:
    groups: dict[object, list[Point]] = defaultdict(list)
    for point in campaign.points:
        groups[point.key if point.swap_every is None else _ladder_key(point)].append(point)
    ladders = []
    for points in groups.values():
        families: dict[tuple[str, ...], tuple[Point, ...]] = {}
        limits = {0, *(each for point in points for each in (-point.probes, point.replicas))}
        for first, end in pairwise(sorted(limits)):
            rungs = tuple(point for point in points if first in point.chain_numbers)
            rungs = families.setdefault(tuple(point.key for point in rungs), rungs)
            ladders += [Ladder(rungs, campaign.seed, replica) for replica in range(first, end)]
    return ladders


def in_stored_bases(ladder: Ladder, checkpoints: Mapping[str, Tally]) -> list[Ladder]:
    """Lets stored chains go on in their bases, whatever would be chosen now. New ones follow them.

    Chains in different bases cannot swap, so the ladder may fall apart.
    """
    rungs = zip(ladder.points, map(checkpoints.get, ladder.chains), strict=True)
    bases = {point.key: tally.basis or old_basis(point.sampler) for point, tally in rungs if tally}
    if all(bases.get(p.key, p.sampler.frame.basis) == p.sampler.frame.basis for p in ladder.points):
        return [ladder]
    groups = defaultdict(list)
    for point in ladder.points:
        basis = bases.get(point.key) or next(iter(bases.values()))
        point = replace(point, sampler=in_basis(point.sampler, basis) or point.sampler)
        groups[_ladder_key(point)].append(point)
    return [replace(ladder, points=tuple(points)) for points in groups.values()]


def _ladder_key(point: Point) -> Hashable:
    """Points with equal keys form a ladder."""
    return ladder_family(point), point.sampler.swap_key, point.sampler.basis_key(point.tempered)


def grouped(ladders: list[Ladder]) -> list[list[Ladder]]:
    groups = defaultdict(list)
    for ladder in ladders:
        groups[ladder.group].append(ladder)
    return list(groups.values())


def next_round(groups: list[list[Ladder]], tallies: dict[str, Tally]) -> list[Ladder]:
    """Returns the unfinished ladders of these groups of samples, with the sweeps that come next."""
    ladders, at_level = [], {}
    for group in groups:
        first, chains = group[0], [[tallies.get(key) for key in each.chains] for each in group]
        sweeps = max(tally.sweeps if tally else 0 for own in chains for tally in own)
        level = level_above(first.level, sweeps)
        for wanted in (level, 2 * level):
            if (first.family, wanted) not in at_level:
                at_level[first.family, wanted] = tuple(_at_level(p, wanted) for p in first.points)
            raised = (replace(each, points=at_level[first.family, wanted]) for each in group)
            left = [each for each in raised if not each.is_done(tallies)]
            if left or _is_precise(group, tallies):
                ladders += left
                break
    return ladders


def _at_level(point: Point, level: int) -> Point:
    stops = (replace(stop, level=level) if stop.level else stop for stop in point.stops)
    return replace(point, stops=tuple(stops))


def _is_precise(group: list[Ladder], tallies: dict[str, Tally]) -> bool:
    rungs = zip(group[0].points, zip(*(each.chains for each in group), strict=True), strict=True)
    return all(
        group_progress(stop, [tallies[key] for key in chains]) == 1
        for point, chains in rungs
        for stop in point.stops
        if stop.level
    )


def _with_their_paths(groups: list[list[Ladder]]) -> list[list[Ladder]]:
    """Joins those whose points share a path, since one task must lay that out."""
    units, of_path = dict(enumerate(groups)), dict[str, int]()
    for number, group in enumerate(groups):
        names = {path_name(point.parameters) for point in group[0].points if point.with_path}
        earlier = sorted({of_path[name] for name in names & of_path.keys()})
        if earlier:
            for other in (*earlier[1:], number):
                units[earlier[0]] += units.pop(other)
        if len(earlier) > 1:
            of_path = {name: earlier[0] if own in earlier else own for name, own in of_path.items()}
        of_path |= dict.fromkeys(names, min([*earlier, number]))
    return list(units.values())


def split_into_tasks(ladders: list[Ladder], tasks: int) -> list[list[Ladder]]:
    """Each ladder, dearest first, joins the cheapest task. Only the campaign decides this."""
    shares: list[list[Ladder]] = [[] for _ in range(tasks)]
    loads = [(0.0, task) for task in range(tasks)]
    # Rounded, so that tasks on different processors agree.
    minus_seconds = {each.family: -float(f"{each.seconds:.6g}") for each in one_of_each(ladders)}
    units = _with_their_paths(grouped(ladders))
    groups = ((sum(minus_seconds[each.family] for each in own), own[0].name, own) for own in units)
    for cost, _, group in sorted(groups):
        load, task = loads[0]
        shares[task] += group
        heapq.heapreplace(loads, (load - cost, task))
    return shares
