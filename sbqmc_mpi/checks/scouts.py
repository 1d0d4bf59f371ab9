"""Checks a chain from outside: scouts start elsewhere, and must arrive at what it measures.

A chain that is stuck looks healthy from inside. Scouts go one after the other, in the chain's own
arrays, whenever its sweeps have doubled. They have their own random numbers, so the chain's bits do
not depend on them. A healthy one arrives within a few sweeps.
"""

from collections.abc import Callable
from math import ceil, log, prod, sqrt

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi.checks.statistics import ChainStatistics
from sbqmc_mpi.sampling.chain import Chain, CheckPlan, State
from sbqmc_mpi.sampling.estimators import Estimators
from sbqmc_mpi.stats.records import Record, spin_of

FIRST_SCOUTING = 32  # sweeps
SHARE = 1 / 16  # of the chain's sweeps go to scouts, as long as there are any left
PATIENCE = 8  # settling times, before a scout counts as apart
ARRIVED = 3.5  # standard deviations, in every column
NEGLIGIBLE = 8.0  # a state's free energy above the chain's, in units of T
LEDGER = np.dtype(
    [
        ("sent", np.int64),  # scouts
        ("sweeps", np.int64),  # of all of them
        ("age", np.int64),  # of the present one, up to its present window
        ("window", np.int64),  # sweeps in that so far
        ("excused", np.int64),  # whether its last window had no weight
    ]
)


def next_scouting(sweeps: int) -> int:
    return max(FIRST_SCOUTING, 1 << sweeps.bit_length())


class Scouts:
    def __init__(
        self,
        checks: CheckPlan,
        estimators: Estimators,
        seeds: Callable[[int], np.random.SeedSequence],
    ) -> None:
        self._checks, self._estimators, self._seeds = checks, estimators, seeds
        self._ledger = np.zeros(1, LEDGER)
        self._scout: State | None = None
        # The sum over the scout's present window; its deviation, summed over the sweeps that it
        # was away; and the largest such excursion of any scout.
        self._sums = np.zeros((3, estimators.layout.scalar_width))
        self._statistics: ChainStatistics | None = None

    def are_due(self, sweeps: int) -> bool:
        if sweeps != next_scouting(max(sweeps - 1, 0)):
            return False
        ledger, checks = self._ledger[0], self._checks
        if self._scout is None:
            within_means = ledger["sweeps"] < checks.first_sweeps + SHARE * sweeps
            return bool(ledger["sent"] < checks.starts and within_means)
        return bool(ledger["window"] or ledger["age"] < max(self._patience, SHARE * sweeps))

    @property
    def _patience(self) -> int:
        return PATIENCE * self._checks.settling

    def step(self, chain: Chain, record: Record) -> None:
        """Takes one short step of the present scout, and leaves the chain as it was."""
        ledger, home = self._ledger[0], State(chain.configuration(), chain.tuning())
        if self._scout is None:
            number = int(ledger["sent"])
            self._scout = self._checks.start(number, self._seeds(number), home.tuning)
            ledger["sent"] += 1
            ledger["sweeps"] += 2 * self._checks.settling  # for its warm-up
        chain.load(*self._scout)
        width = max(ceil(self._checks.settling / 2), int(ledger["age"]) // 2)
        if chain.warm:
            for row in self._estimators.scalars(chain.advance(int(width - ledger["window"]))):
                self._sums[0] += row
                ledger["window"] += 1
        else:
            chain.warm_up()
        self._scout = State(chain.configuration(), chain.tuning())
        chain.load(*home)
        if ledger["window"] == width:
            self._compare(record, width)

    def _compare(self, record: Record, width: int) -> None:
        """Closes a window. They grow, so that a scout that stays away is seen ever more sharply."""
        ledger, statistics = self._ledger[0], self.statistics_of(record)
        window, excursion, largest = self._sums
        deviation, scatter = window / width - statistics.mean, statistics.scatter(width)
        arrived = np.all(abs(deviation) <= ARRIVED * scatter + statistics.rounding)
        excused = self._has_no_weight(record, deviation, scatter)
        # The window after an excused one may hold the end of that state.
        if ledger["age"] >= self._checks.grace and not (arrived or excused or ledger["excused"]):
            excursion += width * deviation
        window[:], ledger["window"], ledger["excused"] = 0, 0, excused
        ledger["age"] += width
        ledger["sweeps"] += width
        if arrived or (excused and ledger["age"] >= self._patience):
            largest[:] = np.maximum(largest, abs(excursion))
            self._scout, excursion[:], ledger["age"], ledger["excused"] = None, 0, 0, 0

    def _has_no_weight(self, record: Record, deviation: Array, scatter: Array) -> bool:
        """Tells whether the scout's energy is higher than the spins' entropy can make up for."""
        sites, order = prod(record.layout.shape), record.layout.scalars["_order"]
        # That column is ∂ ln Z / ∂ ln β, over √N.
        excess, doubt = -deviation[order] * sqrt(sites), 3 * scatter[order] * sqrt(sites)
        if self._checks.order_is_given:
            return bool(excess + doubt > 0)
        return bool(excess - doubt > sites * log(2 * spin_of(record) + 1) + NEGLIGIBLE)

    def statistics_of(self, record: Record) -> ChainStatistics:
        if self._statistics is None or self._statistics.sweeps != record.sweeps:
            self._statistics = ChainStatistics(record)
        return self._statistics

    @property
    def one_is_away(self) -> bool:
        return self._scout is not None

    @property
    def excursion(self) -> Array:
        """Returns each column's largest sum of a scout's deviations before it arrived."""
        return self._sums[2]

    def state(self) -> dict[str, Arrays]:
        parts = {"scouts": {"ledger": self._ledger.copy(), "sums": self._sums.copy()}}
        if self._scout:
            parts |= {f"scout_{name}": part for name, part in self._scout._asdict().items()}
        return parts

    def restore(self, parts: dict[str, Arrays]) -> None:
        if "scouts" in parts:  # format 1 had none
            self._ledger[:], self._sums[:] = parts["scouts"]["ledger"], parts["scouts"]["sums"]
        if "scout_tuning" in parts:
            self._scout = State(parts["scout_configuration"], parts["scout_tuning"])
