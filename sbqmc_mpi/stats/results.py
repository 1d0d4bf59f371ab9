"""The results of a campaign, point by point."""

import logging
import operator
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from math import isfinite, prod
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError, suggestion
from sbqmc_mpi._extras import extra
from sbqmc_mpi.physics.parameters import PATH, with_implied
from sbqmc_mpi.physics.sites import site_numbers
from sbqmc_mpi.stats.curves import Curve, curve_of
from sbqmc_mpi.stats.doubts import doubt_of
from sbqmc_mpi.stats.estimates import Estimate
from sbqmc_mpi.stats.observables import curves_of, observables_of, qubit_inputs
from sbqmc_mpi.stats.paths import KERNEL_FIXES_NO_ENERGY, OF_A_PATH, BetaPath, PathNodes, path_name
from sbqmc_mpi.stats.pyerrors_export import curve_for_pyerrors, for_pyerrors, path_for_pyerrors
from sbqmc_mpi.stats.qubits import DensityMatrix
from sbqmc_mpi.stats.records import (
    Parameters,
    Record,
    by_labels,
    describe,
    point_order,
    spin_of,
    varying,
)
from sbqmc_mpi.stats.samples import PROBED, lacks_probes, pool_of, pools_of
from sbqmc_mpi.stats.selection import no_match, pick
from sbqmc_mpi.text.numbers import counted

log = logging.getLogger("sbqmc")
RUN_COLUMNS = ("update", "sweeps", "cpu_seconds", "swap_rate", "round_trips")


class PointResult:
    """It is one point, with its replicas pooled."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._searches: Sequence[Mapping[str, Any]] = ()  # of its folder, which guide an analysis
        self._path: BetaPath | None = None
        self._chains = sorted(records, key=lambda record: (record.seed, record.replica))
        self._records = [record for record in self._chains if not record.is_probe]
        self.parameters = dict(self._records[0].parameters)
        self.labels = {k: v for record in self._records for k, v in record.labels.items()}
        self.update = self._records[0].update
        self.replicas = len(self._records)
        self.sweeps = sum(record.sweeps for record in self._records)
        self.cpu_seconds = sum(record.cpu_seconds for record in self._chains)
        self.warm_up_seconds = sum(record.warm_up_seconds for record in self._chains)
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

    def __contains__(self, name: object) -> bool:
        return name in self.observables

    def __iter__(self) -> Iterator[str]:
        return iter(self.observables)

    @cached_property
    def observables(self) -> dict[str, Estimate]:
        estimates, doubted = dict[str, Estimate](), list[str]()
        for pool, names in pools_of(self._chains, observables_of):
            found, disputed, _ = pool.estimates(names)
            if np.isfinite(pool.bins).all():  # then only a denominator of 0 leaves no value
                found = {name: each for name, each in found.items() if isfinite(each.mean)}
            estimates, doubted = estimates | found, doubted + disputed
        if doubted:
            log.warning("%s: the replicas disagree on %s.", self._name, ", ".join(doubted))
        if broken := [name for name, each in estimates.items() if not isfinite(each.mean)]:
            log.warning("%s: no finite value for %s.", self._name, ", ".join(broken))
        if self._path and self._path.doubt:
            log.warning("%s: %s.", self._name, self._path.warning)
        return dict(sorted((estimates | (self._path.estimates if self._path else {})).items()))

    @cached_property
    def curves(self) -> dict[str, Curve]:
        pools = pools_of(self._chains, curves_of)
        return {name: curve_of(pool, name) for pool, names in pools for name in names}

    def density_matrix(self, *sites: int) -> DensityMatrix:
        """Returns the reduced state of one or two spins ½ of [measure] sites, in the basis of S_z.

        With no argument it is that of the model's only spin:

            rho = point.density_matrix(0, 3)
            rho.mean[0, 0], rho.error[0, 0]  # the weight of ↑↑
        """
        layout = self._records[0].layout
        count, where = prod(layout.shape), f"{self._name}: density_matrix"
        numbers = site_numbers([operator.index(site) for site in sites], count, where)
        if len(numbers) > 2 or len({*numbers}) < len(numbers) or (count > 1 and not numbers):
            raise InputError(f"{where} needs one site, or two different ones.")
        if count > 1 and (missing := {*numbers} - {*layout.measured_sites}):
            raise InputError(f"{where} needs site {min(missing)} in [measure] sites.")
        inputs = qubit_inputs(*numbers) if count > 1 else ("m_x", "m_y", "m_z")
        if not layout.scalars.keys() >= {*inputs} or (
            count == 1 and spin_of(self._records[0]) > 0.5
        ):
            raise InputError(f"{where} is for spins ½ only.")
        return pool_of(self._chains).density_matrix(inputs)

    def row(self, names: Collection[str] = ()) -> dict[str, Any]:
        """Gives its parameters, NAME and NAME_error for these names or all, and how it ran."""
        row = self._labelled
        shown = {k: v for k, v in self.observables.items() if k in names or not names}
        for name, estimate in shown.items():
            row[name], row[f"{name}_error"] = estimate.mean, estimate.error
        row |= {key: getattr(self, key) for key in RUN_COLUMNS}
        doubtful = [name for name, estimate in shown.items() if not estimate.reliable]
        return row | {"unreliable": " ".join(doubtful), "doubt": self.doubt}

    def to_pyerrors(self, curve: str | None = None) -> Any:
        """A `pyerrors.Obs` for each observable, or an array of them for a curve.

        They come from the full bins of every replica.
        """
        if curve:
            check_measured([self], curve, curve=True)
            pool = next(pool for pool, names in pools_of(self._chains, curves_of) if curve in names)
            return curve_for_pyerrors(pool, curve)
        pools = pools_of(self._chains, observables_of)
        exported = {k: v for pool, names in pools for k, v in for_pyerrors(pool, names).items()}
        return exported | (path_for_pyerrors(self._path) if self._path else {})

    @property
    def _labelled(self) -> Parameters:
        return self.parameters | self.labels

    @property
    def _name(self) -> str:
        return describe(self.parameters)

    def _has(self, name: str) -> bool:
        if self._path and name in self._path.factors:
            return True
        layouts = {id(record.layout): record.layout for record in self._records}.values()
        holders = [name in observables_of(layout, hidden=True) for layout in layouts]
        return all(holders) if self._records[0].is_averaged else any(holders)

    def _with_noise(self, names: Sequence[str]) -> dict[str, tuple[Estimate, dict[str, Array]]]:
        """Estimates the first, and those of the others that the same replicas all measure."""
        first = names[0]
        if not self._has(first):
            raise InputError(f'{self._name} has no "{first}". {hint_for(self, first, curve=False)}')
        if first in OF_A_PATH:
            return {first: (self[first], {})}
        pools = pools_of(
            self._chains, lambda layout: observables_of(layout, hidden=True).keys() & {first}
        )
        pool = next(pools)[0]
        known = observables_of(pool.layout, hidden=True)
        names = [name for name in names if name in known]
        estimates, found = pool.estimates(names).estimates, {}
        with np.errstate(all="ignore"):
            noises = pool.jackknife([known[name] for name in names])[1].T
        for name, noise in zip(names, noises, strict=True):
            # A denominator of 0 leaves no value. Any other that is not finite must be seen.
            if isfinite(estimates[name].mean) or not np.isfinite(pool.bins).all():
                found[name] = estimates[name], pool.walks(noise)
        return found


class Results:
    """The measured points of a campaign, sorted by their parameters."""

    def __init__(self, records: Iterable[Record], campaigns: Iterable[str] = ()) -> None:
        by_point, nodes = defaultdict[str, list[Record]](list), list[Record]()
        for record in records:
            if record.sweeps:
                (nodes if PATH in record.parameters else by_point[record.point]).append(record)
        measured = (own for own in by_point.values() if not all(each.is_probe for each in own))
        points = [PointResult(chains) for chains in measured]
        if unprobed := sum(lacks_probes(point._chains) for point in points):
            log.warning(
                "%s may miss rare samples for lack of probes, so the values are marked unreliable. "
                "Run the campaign to its end, with %d samples or more: that adds the probes.",
                *(counted(unprobed, "average"), PROBED.start),
            )
        if nodes:
            _attach_paths(points, PathNodes(nodes))
        for point, filled in zip(points, with_implied([p.parameters for p in points]), strict=True):
            point.parameters = filled
        self.points = sorted(points, key=lambda p: (point_order(p.parameters), p.update))
        self.campaigns = list(campaigns)

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[PointResult]:
        return iter(self.points)

    def __getitem__(self, index: int) -> PointResult:
        return self.points[index]

    def __repr__(self) -> str:
        scanned = ", ".join(varying([point.parameters for point in self.points]))
        return f"<Results: {counted(len(self), 'point')}{scanned and f' in {scanned}'}>"

    def select(self, **wanted: Any) -> list[PointResult]:
        """The points with these parameters. `temperature` and `update` count among them."""
        return [self.points[index] for index in pick(_described(self.points), wanted)]

    def to_pandas(self, curve: str | None = None) -> Any:
        """A DataFrame with the columns of `sbqmc results --csv`, or of that with `--curve`."""
        if curve:
            check_measured(self.points, curve, curve=True)
        rows = curve_rows(self.points, curve) if curve else [point.row() for point in self.points]
        return extra("pandas").DataFrame(rows)


def _attach_paths(points: list[PointResult], nodes: PathNodes) -> None:
    """The points of one path share its CPU time."""
    on_path = defaultdict(list)
    for point in points:
        point._path = nodes.path_to(point._chains)
        on_path[path_name(point.parameters)].append(point)
    for name, own in on_path.items():
        for point in own:
            point.cpu_seconds += nodes.seconds(name) / len(own)


def _described(points: Iterable[PointResult]) -> list[Parameters]:
    return [point._labelled | {"update": point.update} for point in points]


def by_labels_and_sampler(points: Sequence[PointResult]) -> list[Parameters]:
    """Names the points as people read them. The sampler shows where two have run the same one."""
    shown = by_labels(points)
    if len({repr(point.parameters) for point in points}) == len(points):
        return shown
    return [each | {"update": point.update} for each, point in zip(shown, points, strict=True)]


def curve_rows(points: Iterable[PointResult], name: str) -> list[dict[str, Any]]:
    """Each value gets a row: its point's parameters, its place, NAME and NAME_error."""
    rows = []
    for point in points:
        columns = {key: values.tolist() for key, values in point.curves[name].columns().items()}
        columns[name], columns[f"{name}_error"] = columns.pop("mean"), columns.pop("error")
        shared = {k: v for k, v in point._labelled.items() if k not in (*columns, "tau")}
        places = zip(*columns.values(), strict=True)
        rows += [shared | dict(zip(columns, place, strict=True)) for place in places]
    return rows


def points_where(points: Sequence[PointResult], where: Mapping[str, Any]) -> list[PointResult]:
    """Works as `select` does, but it is an error if there are none."""
    described = _described(points)
    if picked := pick(described, where):
        return [points[index] for index in picked]
    raise InputError(no_match(described, where))


def check_measured(points: Iterable[PointResult], name: str, curve: bool = False) -> None:
    for point in points:
        if name not in (point.curves if curve else point.observables):
            hint = hint_for(point, name, curve)
            raise InputError(f'{describe(point.parameters)} has no "{name}". {hint}')


def hint_for(point: PointResult, name: str, curve: bool) -> str:
    if curve:
        archived = "It was merged with --no-curves."
        if name in point.observables and name not in point.curves:
            return "That is an observable, not a curve."
        return suggestion(name, point.curves) if point.curves else archived
    if name in point.curves:
        return "That is a curve, for `sbqmc results --curve` or `sbqmc plot --curve`."
    if name in ("energy", "entropy") and "energy_bath" not in point:
        return f"That is not known, since {KERNEL_FIXES_NO_ENERGY}."
    if name in OF_A_PATH:
        return "That needs [measure] thermodynamics = true, and a run that has finished."
    if name.startswith(("site", "pair")) and "measured_sites" not in point.parameters:
        return "That needs [measure] sites."
    if "_order_" in name and "order" not in point.parameters:
        return "That needs [measure] order."
    return suggestion(name, point.observables)
