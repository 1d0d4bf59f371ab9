"""The sizes of the ranges, and the order in which a sweep visits and measures them.

Work is counted in the candidates for links, which follow from the model and not from its state.
The constants minimise the cost of χ in the benchmarks. That minimum is flat.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, log, log10
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array

TOP_LINKS = 10.0  # in a visit of the last range
PER_FREEZE = 0.5  # or so many for each freeze, since every visit has to place those
# Each range has 1/RATIO of the links of the one below, and is visited RATIO^POWER times as often.
RATIO, POWER = 8.0, 0.85
LATTICE_RATIO, LATTICE_POWER = 20.0, 0.7
CACHED_LINKS = 5e4  # beyond this, long links are slow to locate and are visited a little less
WARM_UP_POWER = 0.45  # only the first range is slow to fill

LEAST_LINKS = 160.0  # small systems repeat their cycle, so that measuring stays a small share
VISIT_OVERHEAD = 2.0  # the fixed cost of a visit
BETWEEN_GLANCES, PER_LABELLED = 50.0, 6.0  # links in visits of the last range
RARE_LINKS = 0.1  # in a visit. With fewer, every visit is measured in full


class VisitSchedule(NamedTuple):
    """A *glance* finds the classes and reads the combs, and a *survey* passes over all links."""

    visits: Array  # the range of each visit of a sweep
    between_glances: int  # visits
    between_surveys: int  # visits: a divisor or a multiple of those in a sweep


@dataclass(frozen=True)
class Workload:
    cutting: float
    freezing: float
    labelled: float  # the freezes and the ghost's links
    size: float  # the links and worldlines that a survey passes over
    on_lattice: bool
    most_ranges: int | None = None

    @cached_property
    def shares(self) -> Array:
        """Returns the share of the links in each range and those above it: a geometric series."""
        top = max(TOP_LINKS, PER_FREEZE * self.freezing)
        ratio = LATTICE_RATIO if self.on_lattice else RATIO
        extra = round(log(max(self.cutting / top, 1.0), ratio))
        extra = extra if self.most_ranges is None else min(extra, self.most_ranges - 1)
        return (top / max(self.cutting, top)) ** (np.arange(extra + 1) / max(extra, 1))

    @property
    def _power(self) -> float:
        most = LATTICE_POWER if self.on_lattice else POWER
        return min(most, 1 - 0.08 * log10(max(self.cutting / CACHED_LINKS, 1.0)))

    def _costs(self, shares: Array) -> Array:
        return self.cutting * shares + self.freezing + VISIT_OVERHEAD

    def _counts(self, shares: Array, power: float) -> Array:
        """Returns how often a sweep visits each range."""
        cost = self._costs(shares)
        counts = np.cumprod(np.r_[1, np.maximum(1, np.round((cost[:-1] / cost[1:]) ** power))])
        return (counts * ceil(LEAST_LINKS / (counts @ cost))).astype(np.int64)

    @cached_property
    def _own_counts(self) -> Array:
        return self._counts(self.shares, self._power)

    @property
    def cycles(self) -> int:
        return int(self._own_counts[0])

    @cached_property
    def visiting(self) -> float:
        """Returns the work of a sweep's visits."""
        return float(self._own_counts @ self._costs(self.shares))

    @property
    def links_are_rare(self) -> bool:
        return self.cutting + self.freezing < RARE_LINKS

    def _between_glances(self, visits: int, shares: Array) -> int:
        if self.links_are_rare:
            return 1
        work = BETWEEN_GLANCES + PER_LABELLED * self.labelled
        return int(np.clip(round(work / self._costs(shares)[-1]), 1, visits))

    @property
    def glances(self) -> int:
        """Counts those of a sweep."""
        visits = int(self._own_counts.sum())
        return visits // self._between_glances(visits, self.shares)

    @property
    def glanced_cycles(self) -> int:
        return min(self.cycles, self.glances)

    @property
    def surveys(self) -> float:
        """Counts those of a sweep. Most of what a lattice is asked for comes from them alone."""
        if self.links_are_rare:
            return self.cycles
        if self.on_lattice or self.size < LEAST_LINKS:
            return 1.0
        if not self.labelled:
            return 1 / 4
        return 1 / 2 if len(self.shares) > 1 else 1 / 6  # either takes about a fifth of the time

    def schedule(self, shares: Array, warming_up: bool = False) -> VisitSchedule:
        """The `shares` are those that the ranges really have."""
        counts = self._counts(shares, WARM_UP_POWER if warming_up else self._power)
        visits = np.zeros(0, np.uint8)
        for k in reversed(range(len(counts))):
            visits = np.tile(np.r_[np.uint8(k), visits], counts[k] // (counts[k - 1] if k else 1))
        between_surveys = 1 if self.links_are_rare else round(len(visits) / self.surveys)
        return VisitSchedule(visits, self._between_glances(len(visits), shares), between_surveys)
