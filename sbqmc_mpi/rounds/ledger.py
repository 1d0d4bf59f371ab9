"""What a search has measured so far, what that cost, and how to order more."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from math import ceil, log
from typing import NamedTuple

import numpy as np

from sbqmc_mpi.campaign.points import as_begun
from sbqmc_mpi.campaign.searches import LEAST_SWEEPS, Search
from sbqmc_mpi.critical.data.families import Rule
from sbqmc_mpi.critical.data.noise import Datum
from sbqmc_mpi.critical.data.sources import datum_of
from sbqmc_mpi.stats.observables import observables_of
from sbqmc_mpi.stats.records import Parameters, Record, with_slopes
from sbqmc_mpi.stats.results import PointResult
from sbqmc_mpi.storage.stored import Stored

SWEEPS_PER_TAU = 100  # for an error that can be trusted
LONGEST_TAU = 20  # that a new point is expected to share with its neighbour
LEAST_SECONDS = 0.25  # less work than this does not pay for a checkpoint
WARM_UP_SHARE = 0.15  # of a further replica's time, at most
LONGEST_SHARE = 0.7  # of a round's wall time that one chain may take


class Place(NamedTuple):
    coupling: float
    size: float
    beta: float = 0.0  # on a lattice, where that is not the rule's


class Goal(NamedTuple):
    """One chain must reach both of these totals."""

    coupling: float
    size: float
    replica: int
    seconds: float
    sweeps: int
    beta: float = 0.0
    longest: float = 0.0  # seconds. A chain that changes its phase may slow down many times over

    @property
    def place(self) -> Place:
        return Place(self.coupling, self.size, self.beta)


def affordable(wishes: dict[Place, float], seconds: float) -> dict[Place, float]:
    """The cheapest wishes that so many seconds pay for."""
    cheapest = sorted(wishes, key=lambda place: wishes[place])
    totals = np.cumsum([wishes[place] for place in cheapest])
    return {place: wishes[place] for place in cheapest[: np.searchsorted(totals, seconds)]}


@dataclass(frozen=True)
class Entry:
    """A stored point."""

    records: list[Record]
    datum: Datum | None

    @property
    def tau_int(self) -> float:
        return self.datum.tau_int if self.datum and np.isfinite(self.datum.tau_int) else 0.5

    @property
    def seconds(self) -> float:
        return sum(record.cpu_seconds for record in self.records)

    @property
    def sweeps(self) -> int:
        return sum(record.sweeps for record in self.records)


class Ledger:
    def __init__(self, search: Search, seed: int, stored: Stored, old: "Ledger | None") -> None:
        """`old` spares the analysis of points that have not changed."""
        self.search, self._seed, self._stored = search, seed, stored
        same_rule = old and old.search.rule == search.rule
        self._nominal: dict[Place, tuple[float, int]] = old._nominal if old and same_rule else {}
        by_point = defaultdict(list)
        for record in stored.records.values():
            by_point[record.point].append(record)
        owned = {key: own for key, own in by_point.items() if search.owns(own[0].parameters)}
        records = [record for own in owned.values() for record in own]
        self.spent = sum(record.cpu_seconds + record.warm_up_seconds for record in records)
        *better, self.observable = search.suitable
        for name in reversed(better):
            if all(name in observables_of(record.layout, hidden=True) for record in records):
                self.observable = name
        self._by_point = dict[str, Entry]()
        for key, own in owned.items():
            known = old._by_point.get(key) if old and old.observable == self.observable else None
            unchanged = known and known.sweeps == sum(record.sweeps for record in own)
            self._by_point[key] = known if known and unchanged else self._entry(own)

    def with_rule(self, rule: Rule) -> "Ledger":
        return Ledger(self.search.with_rule(rule), self._seed, self._stored, self)

    @cached_property
    def _observables(self) -> list[str]:
        return self.search.with_companions(self.observable)

    def _entry(self, records: list[Record]) -> Entry:
        if sum(record.sweeps for record in records) < 2:
            return Entry(records, None)
        point = PointResult(records)
        return Entry(
            records, datum_of(point, self._observables, self.search.filled(with_slopes(point)))
        )

    @cached_property
    def entries(self) -> dict[Place, Entry]:
        """Where two samplers have measured a point, that with more time stands for it."""
        ordered = sorted(self._by_point.values(), key=lambda entry: entry.seconds)
        return {self.place(entry.records[0].parameters): entry for entry in ordered if entry.sweeps}

    @property
    def sweeps(self) -> dict[str, int]:
        """The sweeps of each point, by its key."""
        return {key: entry.sweeps for key, entry in self._by_point.items()}

    @property
    def data(self) -> list[Datum]:
        return [entry.datum for _, entry in sorted(self._by_point.items()) if entry.datum]

    def place(self, parameters: Parameters) -> Place:
        search = self.search
        is_off_the_rule = search.rule and search.rule.aspect(parameters)
        beta = parameters["beta"] if is_off_the_rule else 0.0
        return Place(search.filled(parameters)[search.coupling], parameters[search.size], beta)

    def least_seconds(self, place: Place) -> float:
        """Returns what it costs to measure there at all."""
        pace, warm_up = self._pace(place)
        if self._going_on(place):
            return max(LEAST_SECONDS, 4 * pace)
        return max(LEAST_SECONDS / 2, pace * (warm_up + self._least_sweeps(place)))

    def warm_up_seconds(self, place: Place) -> float:
        pace, warm_up = self._pace(place)
        return 0.0 if self._going_on(place) else pace * warm_up

    def goals(self, wishes: dict[Place, float], ranks: int) -> list[Goal]:
        """Turns further seconds at each place into chains, enough to keep the ranks busy."""
        longest = LONGEST_SHARE * sum(wishes.values()) / ranks if ranks > 1 else np.inf
        goals = []
        for place, seconds in sorted(wishes.items()):
            (pace, warm_up), sweeps = self._pace(place), self._least_sweeps(place)
            going = sorted(self._going_on(place), key=lambda record: record.cpu_seconds)
            dearest = max(pace * warm_up / WARM_UP_SHARE, pace * (warm_up + sweeps), 1.0)
            count = min(max(ceil(seconds / longest), 1), max(int(seconds / dearest), len(going), 1))
            each = seconds / count
            totals = {record.replica: record.cpu_seconds + each for record in going[:count]}
            taken = [record.replica for record in self._records(place)]
            first, measuring = max(taken, default=-1) + 1, max(each - pace * warm_up, 0.01)
            totals |= {first + n: measuring for n in range(count - len(going))}
            goals += [
                Goal(*place[:2], replica, total, sweeps, place.beta, total + 2 * pace * sweeps + 1)
                for replica, total in totals.items()
            ]
        return goals

    def _records(self, place: Place) -> list[Record]:
        return self._records_by_place.get(place, [])

    @cached_property
    def _records_by_place(self) -> dict[Place, list[Record]]:
        found: dict[Place, list[Record]] = defaultdict(list)
        for entry in self._by_point.values():
            found[self.place(entry.records[0].parameters)] += entry.records
        return found

    def _going_on(self, place: Place) -> list[Record]:
        """The chains that can be taken further. An archive's cannot, nor those of a ladder."""
        updates = {record.update for record in self._records(place)}
        is_plain = updates == {self.search.first_points[-1].sampler.name}
        return [
            record
            for record in self._records(place)
            if (record.seed, record.ladder) == (self._seed, "")
            and record.key in self._stored.checkpoints
            and self._stored.checkpoints[record.key].advancement == record.advancement
            and (is_plain or record.point == self._point_that_goes_on(place))
        ]

    def _point_that_goes_on(self, place: Place) -> str:
        """Returns the key under which the search would run it."""
        return as_begun([self.search.point(*place)], self._by_point)[0].key

    def _pace(self, place: Place) -> tuple[float, int]:
        """The seconds of a sweep, and the sweeps of the warm-up."""
        nominal, warm_up = self._nominal_pace(place)
        if (nearest := self._nearest(place)) is None:
            return nominal, warm_up
        entry = self.entries[nearest]
        return nominal * entry.seconds / entry.sweeps / self._nominal_pace(nearest)[0], warm_up

    def _nominal_pace(self, place: Place) -> tuple[float, int]:
        if place not in self._nominal:
            sampler = self.search.point(*place).sampler
            self._nominal[place] = sampler.sweep_seconds, sampler.warm_up_sweeps
        return self._nominal[place]

    def _least_sweeps(self, place: Place) -> int:
        nearest = self._nearest(place)
        tau_int = self.entries[nearest].tau_int if nearest else 0.5
        return max(LEAST_SWEEPS, ceil(SWEEPS_PER_TAU * min(tau_int, LONGEST_TAU)))

    def _nearest(self, place: Place) -> Place | None:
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
