"""What a search has measured so far, what that cost, and how to order more.

Its seconds are counted work: sweeps times their nominal cost. So the same seed gives the same plans
at any speed. Only `cpu_seconds` tell of the clock, for the budget.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import ceil, log
from typing import NamedTuple

import numpy as np

from sbqmc_mpi.campaign.points import as_begun
from sbqmc_mpi.campaign.searches import LEAST_SWEEPS, Search
from sbqmc_mpi.critical.data.noise import Datum
from sbqmc_mpi.critical.data.sources import datum_of
from sbqmc_mpi.stats.doubts import SHORT, doubt_of
from sbqmc_mpi.stats.observables import observables_of
from sbqmc_mpi.stats.records import Parameters, Record, with_slopes
from sbqmc_mpi.stats.results import PointResult
from sbqmc_mpi.storage.stored import Stored

SWEEPS_PER_TAU = 100  # for an error that can be trusted
ENOUGH = 0.5  # of those sweeps, for a point that has been run
LONGEST_TAU = 20  # that a new point is expected to share with its neighbour
LEAST_SECONDS = 0.25  # less work than this does not pay for a checkpoint
WARM_UP_SHARE = 0.15  # of a further replica's time, at most
# A chain may take this share of a round, which keeps 64 ranks busy, or these seconds.
LONGEST_SHARE, SHORT_CHAIN = 0.01, 4.0


class Place(NamedTuple):
    coupling: float
    size: float
    beta: float = 0.0  # on a lattice, where that is not the rule's


class Goal(NamedTuple):
    """One chain goes from its `first` sweeps to these, and is of use from its `least`."""

    coupling: float
    size: float
    beta: float
    replica: int
    first: int
    least: int
    sweeps: int

    @property
    def place(self) -> Place:
        return Place(self.coupling, self.size, self.beta)


def affordable(
    wishes: dict[Place, float], seconds: float, rank: Callable[[Place], float] | None = None
) -> dict[Place, float]:
    """Grants those that so many seconds pay for. By default the cheapest come first."""
    granted = {}
    for place in sorted(wishes, key=rank or wishes.__getitem__):
        if wishes[place] < seconds:
            granted[place] = wishes[place]
            seconds -= wishes[place]
    return granted


class NominalCost(NamedTuple):
    sweep: float  # seconds
    warm_up: int  # sweeps
    to_tunnel: int  # sweeps, below which a chain has the doubt "short"


@dataclass(frozen=True)
class Entry:
    """A stored point."""

    records: list[Record]
    datum: Datum | None
    cost: NominalCost

    @property
    def tau_int(self) -> float:
        return self.datum.tau_int if self.datum and np.isfinite(self.datum.tau_int) else 0.5

    @property
    def seconds(self) -> float:
        return self.cost.sweep * self.sweeps

    @property
    def work(self) -> float:
        """Includes the warm-ups."""
        return self.cost.sweep * (self.sweeps + self.cost.warm_up * len(self.records))

    @property
    def cpu_seconds(self) -> float:
        return sum(record.cpu_seconds + record.warm_up_seconds for record in self.records)

    @property
    def is_short(self) -> bool:
        return doubt_of(self.records) == SHORT

    @property
    def sweeps(self) -> int:
        return sum(record.sweeps for record in self.records)


class Ledger:
    def __init__(self, search: Search, seed: int, stored: Stored, old: "Ledger | None") -> None:
        """`old` spares the analysis of points that have not changed."""
        self.search, self._seed, self._stored = search, seed, stored
        same_rule = old and old.search.rule == search.rule
        self._costs: dict[Place, NominalCost] = old._costs if old and same_rule else {}
        by_point = defaultdict(list)
        for _, record in sorted(stored.records.items()):  # so that no sum depends on the order
            by_point[record.point].append(record)
        owned = {key: own for key, own in by_point.items() if search.owns(own[0].parameters)}
        records = [record for own in owned.values() for record in own]
        *better, self.observable = search.suitable
        for name in reversed(better):
            if all(name in observables_of(record.layout, hidden=True) for record in records):
                self.observable = name
        self._by_point = dict[str, Entry]()
        for key, own in owned.items():
            known = old._by_point.get(key) if old and old.observable == self.observable else None
            unchanged = known and _states(known.records) == _states(own)
            self._by_point[key] = known if known and unchanged else self._entry(own)
        self.spent = sum(entry.work for entry in self._by_point.values())
        self.cpu_seconds = sum(entry.cpu_seconds for entry in self._by_point.values())
        self.sweeps = {key: entry.sweeps for key, entry in self._by_point.items()}
        if search.unordered:  # the scan that has shown its order counts too
            scan = Ledger(search.unordered, seed, stored, None)
            self.spent += scan.spent
            self.cpu_seconds += scan.cpu_seconds
            self.sweeps |= scan.sweeps

    def of(self, search: Search) -> "Ledger":
        """Returns it for the same search, with another rule for β or another order."""
        return Ledger(search, self._seed, self._stored, self)

    @cached_property
    def _observables(self) -> list[str]:
        return self.search.with_companions(self.observable)

    def _entry(self, records: list[Record]) -> Entry:
        cost = self.cost(self.place(records[0].parameters))
        if sum(record.sweeps for record in records) < 2:
            return Entry(records, None, cost)
        point = PointResult(records)
        if self.search.is_order_open and not point._has(self.observable):
            return Entry(records, None, cost)
        parameters = self.search.filled(with_slopes(point))
        return Entry(records, datum_of(point, self._observables, parameters), cost)

    @cached_property
    def entries(self) -> dict[Place, Entry]:
        """Where two samplers have measured a point, that with more time stands for it."""
        ordered = sorted(self._by_point.values(), key=lambda entry: entry.seconds)
        return {self.place(entry.records[0].parameters): entry for entry in ordered if entry.sweeps}

    @property
    def data(self) -> list[Datum]:
        return [entry.datum for _, entry in sorted(self._by_point.items()) if entry.datum]

    @property
    def doubted(self) -> dict[str, list[float]]:
        """Returns for each doubt the sizes of the points that have it."""
        found = defaultdict(list)
        for place, entry in self.entries.items():
            if doubt := doubt_of(entry.records):
                found[doubt].append(place.size)
        return found

    def place(self, parameters: Parameters) -> Place:
        search = self.search
        is_off_the_rule = search.rule and search.rule.aspect(parameters)
        beta = parameters["beta"] if is_off_the_rule else 0.0
        return Place(search.filled(parameters)[search.coupling], parameters[search.size], beta)

    def work_of(self, place: Place, sweeps: int) -> float:
        """Returns the cost of a new chain."""
        cost = self.cost(place)
        return cost.sweep * (cost.warm_up + sweeps)

    def least_seconds(self, place: Place) -> float:
        """Returns what it costs to measure there at all."""
        least = self._least_sweeps(place)
        if going := self._going_on(place):
            missing = least - max(record.sweeps for record in going)
            return max(LEAST_SECONDS, max(missing, 4) * self.cost(place).sweep)
        return max(LEAST_SECONDS / 2, self.work_of(place, least))

    @property
    def too_short(self) -> list[Place]:
        """Returns the points that do not count yet, now that their τ or their doubt is known."""
        return [
            place
            for place, entry in self.entries.items()
            if entry.sweeps < self._least_sweeps(place) * (1 if entry.is_short else ENOUGH)
        ]

    def warm_up_seconds(self, place: Place) -> float:
        return 0.0 if self._going_on(place) else self.work_of(place, 0)

    def goals(self, wishes: dict[Place, float]) -> list[Goal]:
        """Turns further seconds at each place into chains. A large round gets many replicas."""
        longest, goals = max(LONGEST_SHARE * sum(wishes.values()), SHORT_CHAIN), []
        for place, seconds in sorted(wishes.items()):
            cost, least = self.cost(place), self._least_sweeps(place)
            going = sorted(self._going_on(place), key=lambda record: record.sweeps)
            dearest = max(self.work_of(place, 0) / WARM_UP_SHARE, self.work_of(place, least))
            count = min(ceil(seconds / longest), max(int(seconds / dearest), len(going), 1))
            each = ceil(seconds / count / cost.sweep)
            chains = [(record.replica, record.sweeps, record.sweeps + each) for record in going]
            new = max((record.replica for record in self._records(place)), default=-1) + 1
            chains += [(new + n, 0, each - cost.warm_up) for n in range(count - len(going))]
            goals += [
                Goal(*place, replica, first, least, max(last, least))
                for replica, first, last in chains[:count]
            ]
        return goals

    def record_of(self, goal: Goal) -> Record | None:
        return next((each for each in self._own(goal.place) if each.replica == goal.replica), None)

    def _records(self, place: Place) -> list[Record]:
        return self._records_by_place.get(place, [])

    @cached_property
    def _records_by_place(self) -> dict[Place, list[Record]]:
        found: dict[Place, list[Record]] = defaultdict(list)
        for entry in self._by_point.values():
            found[self.place(entry.records[0].parameters)] += entry.records
        return found

    def _own(self, place: Place) -> list[Record]:
        """The chains that have the search's seed, and the key under which it would run them."""
        records = [record for record in self._records(place) if record.seed == self._seed]
        if {record.update for record in records} <= {self.search.first_points[-1].sampler.name}:
            return records
        (point,) = as_begun([self.search.point(*place)], self._by_point)
        return [record for record in records if record.point == point.key]

    def _going_on(self, place: Place) -> list[Record]:
        """The chains that can be taken further. An archive's cannot, nor those of a ladder."""
        checkpoints = self._stored.checkpoints
        return [
            record
            for record in self._own(place)
            if not record.ladder
            and record.key in checkpoints
            and checkpoints[record.key].advancement == record.advancement
        ]

    def cost(self, place: Place) -> NominalCost:
        if place not in self._costs:
            sampler = self.search.point(*place).sampler
            tunnelling = sampler.checks and sampler.checks.tunnelling
            # Rounded, so that processors of different kinds agree.
            sweep = float(f"{sampler.sweep_seconds:.6g}")
            self._costs[place] = NominalCost(
                sweep, sampler.warm_up_sweeps, tunnelling.sweeps if tunnelling else 0
            )
        return self._costs[place]

    def _least_sweeps(self, place: Place) -> int:
        """A chain must be long enough to count."""
        if (nearest := self.nearest(place)) is None:
            return LEAST_SWEEPS
        entry = self.entries[nearest]
        to_tunnel = self.cost(place).to_tunnel if entry.is_short else 0
        return max(LEAST_SWEEPS, ceil(SWEEPS_PER_TAU * min(entry.tau_int, LONGEST_TAU)), to_tunnel)

    def nearest(self, place: Place) -> Place | None:
        """Picks the measured place that is nearest in size, and then in the coupling."""
        size = min(self._by_size, key=lambda size: abs(log(size / place.size)), default=None)
        if size is None:
            return None
        return min(self._by_size[size], key=lambda other: abs(other.coupling - place.coupling))

    @cached_property
    def _by_size(self) -> dict[float, list[Place]]:
        found = defaultdict(list)
        for place in self.entries:
            found[place.size].append(place)
        return found


def _states(records: list[Record]) -> list[tuple[int, ...]]:
    return [record.advancement for record in records]
