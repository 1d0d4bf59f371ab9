"""Ladders: the chains that run together. Without tempering, each is a single chain."""

import hashlib
import heapq
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil, erfc, log, sqrt

from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.points import Point
from sbqmc_mpi.campaign.stopping import FIRST_CHECK, progress
from sbqmc_mpi.stats.records import Record, chain_key, describe, is_coupling

ROUND_SECONDS = 0.03  # the nominal work between swaps, once a run is under way
CHECKPOINT_SHARE = 0.15  # of a chain's memory
PACKED_BYTES = 1e9  # a ladder up to this size may run on one rank
LEAST_SWAP_RATE = 0.05
GOOD_STEP = 1.47  # Δα/α × √n at which 30% of the swaps are accepted


@dataclass(frozen=True)
class Ladder:
    """One replica of some points, in order of α."""

    points: tuple[Point, ...]
    seed: int
    replica: int

    @cached_property
    def chains(self) -> list[str]:
        return [chain_key(point.key, self.seed, self.replica) for point in self.points]

    @cached_property
    def name(self) -> str:
        digest = hashlib.sha256(" ".join(point.key for point in self.points).encode())
        return f"{digest.hexdigest()[:24]}-seed{self.seed}-replica{self.replica}"

    @property
    def file_name(self) -> str:
        return f"{self.name}.h5"

    @cached_property
    def has_precision(self) -> bool:
        return any(stop.precision for point in self.points for stop in point.stops)

    @cached_property
    def sweep_seconds(self) -> float:
        return sum(point.sampler.sweep_seconds for point in self.points)

    @cached_property
    def seconds(self) -> float:
        """The nominal cost."""
        warm_up = sum(p.sampler.warm_up_sweeps * p.sampler.sweep_seconds for p in self.points)
        sweeps = max(expected_sweeps(p, p.sampler.sweep_seconds) for p in self.points)
        return warm_up + sweeps * self.sweep_seconds + 0.01 * len(self.points)

    @cached_property
    def _chain_bytes(self) -> float:
        return max(point.sampler.memory for point in self.points)

    def chains_per_rank(self, ranks: int) -> int:
        """At most: a large ladder is always spread out, but a small one may fall to one rank."""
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
        wanted = min(clock // 32, int(ROUND_SECONDS * len(self.points) / self.sweep_seconds))
        return 1 << max(wanted.bit_length() - 1, 2)

    def is_done(self, records: dict[str, Record]) -> bool:
        if not all(key in records for key in self.chains):
            return False
        own = [records[key] for key in self.chains]
        clock = max(record.sweeps for record in own)
        return all(progress(p.stops, r, clock) == 1 for p, r in zip(self.points, own, strict=True))


def expected_sweeps(
    point: Point, sweep_seconds: float, variances: dict[str, float] | None = None
) -> float:
    """How long one replica runs, given a sweep's time and its relative variances."""
    needs = []
    for stop in point.stops:
        limits = [stop.sweeps, stop.seconds and stop.seconds / sweep_seconds]
        if targets := stop.targets():
            guess = point.sampler.sweep_variance
            wanted = [(variances or {}).get(name, guess) / e**2 for name, e in targets.items()]
            limits.append(max(FIRST_CHECK, *wanted))
        needs.append(min(limit for limit in limits if limit))
    return max(needs)


def build_ladders(campaign: Campaign) -> list[Ladder]:
    groups: dict[object, list[Point]] = defaultdict(list)
    for point in campaign.points:
        others = repr([item for item in point.parameters.items() if not is_coupling(item[0])])
        alone = point.swap_every is None
        groups[point.key if alone else (others, point.sampler.swap_key)].append(point)
    return [
        Ladder(tuple(p for p in points if replica < p.replicas), campaign.seed, replica)
        for points in groups.values()
        for replica in range(max(point.replicas for point in points))
    ]


def split_into_tasks(ladders: list[Ladder], tasks: int) -> list[list[Ladder]]:
    """Each ladder, dearest first, joins the cheapest task. Only the campaign decides this."""
    shares: list[list[Ladder]] = [[] for _ in range(tasks)]
    loads = [(0.0, task) for task in range(tasks)]
    # Rounded, so that tasks on different processors agree.
    for cost, _, ladder in sorted((-float(f"{d.seconds:.6g}"), d.name, d) for d in ladders):
        load, task = loads[0]
        shares[task].append(ladder)
        heapq.heapreplace(loads, (load - cost, task))
    return shares


def _bath_vertices(point: Point) -> list[float]:
    """About how many vertices scale with each axis' α."""
    system = point.sampler.frame.system
    return [system.beta * system.lattice.sites * c.strength / 4 for c in system.couplings]


def expected_swap_rate(low: Point, high: Point) -> float:
    """For a count n of vertices that is Gaussian with variance n: erfc(√n Δ ln α / 2)."""
    pairs = zip(_bath_vertices(low), _bath_vertices(high), strict=True)
    distance = sum((a + b) / 2 * log(a / b) ** 2 if a and b else 4 * (a + b) for a, b in pairs)
    return erfc(sqrt(distance) / 2)


def coarse_ladder_warnings(ladders: list[Ladder]) -> list[str]:
    warnings = []
    for ladder in (each for each in ladders if each.replica == 0 and len(each.points) > 1):
        rate, point = min(
            ((expected_swap_rate(a, b), a) for a, b in pairwise(ladder.points)), key=lambda p: p[0]
        )
        if rate < LEAST_SWAP_RATE:
            step = GOOD_STEP / sqrt(max(sum(_bath_vertices(point)), 1.0))
            alpha = max(value for name, value in point.parameters.items() if is_coupling(name))
            warnings.append(
                f"{describe(point.parameters)}: the ladder is too coarse to swap (expected rate "
                f"{rate:.1%}). A spacing of Δα = {step * alpha:.2g} ({step:.2%} of α) would swap "
                "30% of the time. The results are right either way."
            )
    return warnings
