"""The results of a campaign, point by point."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from importlib import import_module
from math import isfinite
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError, SbqmcError, suggestion
from sbqmc_mpi.stats.doubts import doubt_of
from sbqmc_mpi.stats.estimates import Curve, Estimate, Pool
from sbqmc_mpi.stats.observables import PLAIN, observables_of
from sbqmc_mpi.stats.records import Parameters, Record, describe, point_order
from sbqmc_mpi.stats.selection import no_match, pick

log = logging.getLogger("sbqmc")
RUN_COLUMNS = ("update", "sweeps", "cpu_seconds", "swap_rate", "round_trips")


class PointResult:
    """One point, with its replicas pooled."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._records = sorted(records, key=lambda record: (record.seed, record.replica))
        self.parameters = dict(self._records[0].parameters)
        self.update = self._records[0].update
        self.replicas = len(self._records)
        self.sweeps = sum(record.sweeps for record in self._records)
        self.cpu_seconds = sum(record.cpu_seconds for record in self._records)
        self.warm_up_seconds = sum(record.warm_up_seconds for record in self._records)
        self.doubt = doubt_of(self._records) or None
        tried = sum(record.swaps_tried for record in self._records)
        accepted = sum(record.swaps_accepted for record in self._records)
        self.swap_rate = accepted / tried if tried else None
        self.round_trips = sum(record.round_trips for record in self._records) if tried else None

    def __repr__(self) -> str:
        return f"<PointResult {describe(self.parameters)}: {self.sweeps} sweeps>"

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.observables:
            raise KeyError(f'no observable "{name}". {suggestion(name, self.observables)}')
        return self.observables[name]

    @cached_property
    def observables(self) -> dict[str, Estimate]:
        pool = Pool(self._records)
        estimates, doubted = pool.estimates()
        if np.isfinite(pool.bins).all():  # then only a denominator of 0 leaves no value
            estimates = {name: each for name, each in estimates.items() if isfinite(each.mean)}
        if doubted:
            log.warning("%s: the replicas disagree on %s.", self._name, ", ".join(doubted))
        if broken := [name for name, each in estimates.items() if not isfinite(each.mean)]:
            log.warning("%s: no finite value for %s.", self._name, ", ".join(broken))
        return estimates

    @cached_property
    def curves(self) -> dict[str, Curve]:
        return Pool(self._records).curves()

    def row(self, names: Collection[str] = ()) -> dict[str, Any]:
        """Its parameters, then NAME and NAME_error for these names or all, then how it was run."""
        row = dict(self.parameters)
        shown = {k: v for k, v in self.observables.items() if k in names or not names}
        for name, estimate in shown.items():
            row[name], row[f"{name}_error"] = estimate.mean, estimate.error
        row |= {key: getattr(self, key) for key in RUN_COLUMNS}
        doubtful = [name for name, estimate in shown.items() if not estimate.reliable]
        return row | {"unreliable": " ".join(doubtful), "doubt": self.doubt}

    def to_pyerrors(self) -> dict[str, Any]:
        """A `pyerrors.Obs` for each observable, from the full bins of every replica."""
        pyerrors, pool = _extra("pyerrors"), Pool(self._records)
        # pyerrors weights all samples alike, so every bin must hold the same number of sweeps.
        size = max(record.bin_sweeps[0] for record in pool.records)
        # The points of a ladder share an ensemble, which lets pyerrors see their correlation.
        ensemble, series = pool.records[0].ladder.split("-")[0] or pool.records[0].point, {}
        for record in pool.records:
            group, count = size // record.bin_sweeps[0], record.sweeps // size
            if count >= 5:
                name = f"{ensemble}|s{record.seed}r{record.replica}"
                series[name] = record.bins[: count * group].reshape(count, group, -1).mean(axis=1)
        if not series:
            raise InputError(f"{self._name}: pyerrors needs at least 5 full bins.")

        def column(index: int) -> Any:
            return pyerrors.Obs([bins[:, index] for bins in series.values()], list(series))

        return {
            name: column(a) if formula is PLAIN else formula.value(column(a), column(b))
            for name, (formula, (a, b)) in observables_of(pool.layout).items()
        }

    @property
    def _name(self) -> str:
        return describe(self.parameters)

    def _measures(self, name: str) -> bool:
        return name in observables_of(self._records[0].layout)

    def _estimate(self, name: str) -> Estimate | None:
        """As `observables` has it, without the cost of all the others."""
        pool = Pool(self._records)
        estimate = pool.estimates([name])[0][name]
        return estimate if isfinite(estimate.mean) or not np.isfinite(pool.bins).all() else None

    def _noise(self, name: str) -> dict[str, Array]:
        """For each ladder or lone chain behind the point, its noise summed over time.

        Rows are sweeps and sums. A ladder's chains stop together, so time counts from the end.
        """
        pool = Pool(self._records)
        noise = pool.jackknife([observables_of(pool.layout)[name]])[1][:, 0]
        return {
            record.ladder or record.key: np.cumsum(
                np.c_[[0, 0], [record.bin_sweeps[::-1], part[::-1]]], axis=1
            )
            for record, part in zip(pool.records, pool.split(noise), strict=True)
        }


class Results:
    """The measured points of a campaign, sorted by their parameters."""

    def __init__(self, records: Iterable[Record], campaigns: Iterable[str] = ()) -> None:
        by_point = defaultdict(list)
        for record in records:
            if record.sweeps:
                by_point[record.point].append(record)
        points = [PointResult(replicas) for replicas in by_point.values()]
        self.points = sorted(points, key=lambda p: (point_order(p.parameters), p.update))
        self.campaigns = list(campaigns)

    def select(self, **wanted: Any) -> list[PointResult]:
        """The points with these parameters. `temperature` and `update` count among them."""
        return [self.points[index] for index in pick(self._described, wanted)]

    def to_pandas(self) -> Any:
        """A DataFrame with the columns of `sbqmc results --csv`."""
        return _extra("pandas").DataFrame([point.row() for point in self.points])

    @property
    def _described(self) -> list[Parameters]:
        return [point.parameters | {"update": point.update} for point in self.points]


def points_where(results: Results, where: Mapping[str, Any]) -> list[PointResult]:
    """As `select`, but it is an error if there are none."""
    if picked := pick(results._described, where):
        return [results.points[index] for index in picked]
    raise InputError(no_match(results._described, where))


def check_measured(points: Iterable[PointResult], name: str, curve: bool = False) -> None:
    for point in points:
        if name not in (point.curves if curve else point.observables):
            hint = _hint(point, name, curve)
            raise InputError(f'{describe(point.parameters)} has no "{name}". {hint}')


def _hint(point: PointResult, name: str, curve: bool) -> str:
    if curve:
        archived = "It was merged with --no-curves."
        return suggestion(name, point.curves) if point.curves else archived
    if name in point.curves:
        return "That is a curve, which `sbqmc plot --curve` draws."
    return suggestion(name, point.observables)


def _extra(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise SbqmcError(
            f'this export needs {name} ({error}). In the clone, run: pip install ".[{name}]"'
        ) from None
