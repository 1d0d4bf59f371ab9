"""From scans to points: every combination of the scanned values."""

import json
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, product
from math import inf
from typing import NamedTuple

from sbqmc_mpi._digest import KEY_DIGITS, digest
from sbqmc_mpi._errors import InputError, suggestion
from sbqmc_mpi.campaign.averages import first_level
from sbqmc_mpi.campaign.baths import Bath, Baths
from sbqmc_mpi.campaign.disorder import Disorder
from sbqmc_mpi.campaign.models import beta_of, build_model, grids_of
from sbqmc_mpi.campaign.parsing import Scan, scanned_in
from sbqmc_mpi.campaign.schema import FITTED, Keys, rounded
from sbqmc_mpi.campaign.stopping import FIRST_CHECK, Stop, judged_by
from sbqmc_mpi.physics.building import with_unequal_sites
from sbqmc_mpi.physics.lattice_keys import Values
from sbqmc_mpi.physics.parameters import (
    DISORDER,
    TABLE,
    is_strength,
    named_for,
    with_implied,
    without_implied,
)
from sbqmc_mpi.sampling.choice import (
    GENERAL,
    SAMPLERS,
    choose_sampler,
    sampler_like,
    suitable_samplers,
)
from sbqmc_mpi.sampling.sampler import Sampler
from sbqmc_mpi.sampling.times import lag_count
from sbqmc_mpi.stats.layout import BINS_PER_VALUE
from sbqmc_mpi.stats.observables import observables_of
from sbqmc_mpi.stats.paths import OF_A_PATH
from sbqmc_mpi.stats.records import Parameters, describe, point_order
from sbqmc_mpi.stats.samples import PROBED

FIRST_SWEEPS = 256  # on a path, before its errors are looked at
OWN_SHARE = 0.5  # the energy at a point needs as much time as the whole path to it
MOST_VERTICES = 2e8  # operators are numbered in 32 bits


class Setting(NamedTuple):
    """A scan's tables, with one value for each key."""

    model: Values
    bath: Values
    lattice: Values
    run: Values
    measure: Values
    spectra: dict[str, Bath]
    sites: list[Values]
    disorder: Values

    def with_value(self, table: str, key: str, value: float) -> "Setting":
        return self._replace(**{table: getattr(self, table) | {key: value}})


@dataclass(frozen=True)
class Point:
    key: str
    parameters: Parameters
    sampler: Sampler
    stops: tuple[Stop, ...]  # one from each scan that holds the point; all must be met
    swap_every: int | None  # None without tempering, and 0 to have it chosen
    tempered: str = "alpha"  # what varies along its ladder; "alpha" stands for every α
    automatic: bool = False  # the campaign leaves its sampler open
    labels: dict[str, str] = field(default_factory=dict)  # its tables' files
    disorder: Disorder | None = None  # then its replicas are samples, and its sampler is typical
    sample: int | None = None  # or else the sampler is that of this one
    # With thermodynamics, these rules cover its path too, and `stops` are its own share of them.
    with_path: tuple[Stop, ...] = ()

    @property
    def replicas(self) -> int:
        return self.stops[0].replicas

    @property
    def probes(self) -> int:
        return len(self.disorder.probes) if self.disorder and self.replicas in PROBED else 0

    @property
    def chain_numbers(self) -> range:
        """Returns those of its probes, which are negative, and of its replicas."""
        return range(-self.probes, self.replicas)

    @property
    def own_seconds(self) -> float:
        """Returns its share of the time that it and its path have together."""
        return OWN_SHARE * max(stop.seconds or inf for stop in self.with_path)

    def for_sample(self, seed: int, sample: int) -> "Point":
        """Returns it with that sample's own sampler, if it has disorder."""
        if self.disorder is None or self.sample is not None:
            return self
        sampler = self.disorder.sampler_for(self.sampler, seed, sample)
        return replace(self, sampler=sampler, sample=sample)


def all_points(scans: list[Scan], baths: Baths) -> list[Point]:
    points = _joined(point for scan in scans for point in _points_of(scan, baths))
    filled = with_implied([point.parameters for point in points])
    points = [
        point if own == point.parameters else replace(point, parameters=own)
        for point, own in zip(points, filled, strict=True)
    ]
    points = _joined(_with_one_sampler_a_ladder(points))
    return sorted(points, key=lambda point: (point_order(point.parameters), point.key))


def _joined(points: Iterable[Point]) -> list[Point]:
    found: dict[str, Point] = {}
    for point in points:
        found[point.key] = _join(found[point.key], point) if point.key in found else point
    return list(found.values())


def _with_one_sampler_a_ladder(points: list[Point]) -> Iterator[Point]:
    """Two samplers cannot swap. So a ladder tries those that its rungs would take alone."""
    ladders = defaultdict(list)
    for point in points:
        ladders[point.key if point.swap_every is None else ladder_family(point)].append(point)
    for rungs in ladders.values():
        names = [name for name in SAMPLERS if any(point.sampler.name == name for point in rungs)]
        yield from _with_one_of(names, rungs) if len(names) > 1 else rungs


def _with_one_of(names: list[str], rungs: list[Point]) -> list[Point]:
    """Takes the first sampler that suits them all. If there is none, each takes its own first."""
    for name in names:
        tried = [with_first_suitable(point, [name]) for point in rungs]
        if all(point.sampler.name == name for point in tried):
            return tried
    return [with_first_suitable(point, names) for point in rungs]


def as_begun(points: list[Point], stored: Collection[str]) -> list[Point]:
    """Lets stored points go on with their samplers, whatever `auto` would choose now.

    A ladder's new points follow its old ones.
    """
    fresh = (
        [point for point in points if point.automatic and point.key not in stored] if stored else []
    )
    begun = {
        point.key: name
        for point in fresh
        for name in SAMPLERS
        if point_key(point.parameters, name) in stored
    }
    if not begun:
        return points
    of_ladders = {ladder_family(point): begun[point.key] for point in fresh if point.key in begun}
    switched = {}
    for point in fresh:
        if name := begun.get(point.key) or of_ladders.get(ladder_family(point)):
            with suppress(InputError):
                sampler = sampler_like(point.sampler, point.sampler.frame.model, name)
                if _measures_all(sampler, point):
                    switched[point.key] = _with_sampler(point, sampler)
    return _joined(switched.get(point.key, point) for point in points)


def _join(first: Point, second: Point) -> Point:
    """A point that two scans hold gets the more that either asks for."""
    replicas = max(first.replicas, second.replicas)
    stops = {replace(stop, replicas=replicas) for stop in first.stops + second.stops}
    tempered = [point.swap_every for point in (first, second) if point.swap_every is not None]
    parameters = {point.tempered for point in (first, second) if point.swap_every is not None}
    if len(parameters) > 1:
        both = " and in ".join(sorted(parameters))
        raise InputError(
            f"{describe(first.parameters)}: two scans temper it, in {both}, but a point can be on "
            "one ladder only."
        )
    return replace(
        max(first, second, key=lambda point: point.sampler.extra_warm_up),
        stops=tuple(sorted(stops, key=repr)),
        swap_every=max(tempered, default=None),
        tempered=max(parameters, default="alpha"),
        automatic=first.automatic and second.automatic,
        with_path=first.with_path + second.with_path,
    )


def _combinations(table: Keys | None) -> list[Values]:
    scanned = {
        # A temperature is rounded once it has become a β.
        key: [v if type(v) is int or key == "temperature" else rounded(v) for v in values]
        for key, values in scanned_in(table).items()
    }
    fixed = {key: value for key, value in table or () if value is not None}
    return [fixed | dict(zip(scanned, each, strict=True)) for each in product(*scanned.values())]


def settings_of(scan: Scan, baths: Baths) -> Iterator[Setting]:
    for model, bath, lattice, run, measure, *shapes in product(*map(_combinations, scan.tables)):
        beta = beta_of(run, lattice) if scan.has_spectrum(*FITTED) else 0.0
        spectra = {
            part: baths.get(kind, keys, beta)
            for (part, (kind, _)), keys in zip(scan.spectra.items(), shapes, strict=True)
        }
        yield Setting(model, bath, lattice, run, measure, spectra, scan.sites, scan.disorder)


def point_of(setting: Setting, stops: tuple[Stop, ...], swap_every: int | None = None) -> Point:
    keys, bath, lattice, run, measure, spectra, sites, distributions = setting
    parameters, model = build_model(keys, bath, lattice, run, spectra)
    parameters |= {"sites": sites} if sites else {}
    parameters |= {DISORDER: distributions} if distributions else {}
    update, disorder = run["update"], None
    try:
        model = with_unequal_sites(model, sites)
        grids = grids_of(measure, model)
        if distributions:
            disorder = Disorder(distributions, model, grids.sites)
            model = disorder.model_with(disorder.typical_factors)
            grids = replace(grids, lags=lag_count(model))
            if update == "auto" and set(disorder.of_either_sign) - {"alpha"}:
                update = GENERAL  # since some samples compete
        options = {
            "extra_warm_up": run["extra_warm_up"],
            "first_spins": run["start"],
            "grids": grids,
        }
        sampler = choose_sampler(model, update, **options)
        if sampler.vertices > MOST_VERTICES:
            raise InputError(
                f"about {sampler.vertices:.2g} vertices would need {sampler.memory / 1e9:,.0f} "
                f"GB of memory; the limit is {MOST_VERTICES:.0e} vertices. Raise the "
                "temperature, or lower α or the size."
            )
    except InputError as error:
        raise InputError(f"{describe(parameters)}: {error}") from None
    if run["start"] != "auto":  # so that chains which stuck elsewhere are not pooled with these
        parameters["start"] = run["start"]
    of_measure = (each for each in TABLE if "measure" in each.tables and measure.get(each.key))
    parameters |= {
        each.name: measure[each.key] for each in of_measure if each.key != "thermodynamics"
    }
    stops = _with_enough_bins(stops, sampler)
    key, automatic = point_key(parameters, sampler.name), update == "auto"
    labels = {named_for(part, k): v for part, own in spectra.items() for k, v in own.labels.items()}
    return Point(key, parameters, sampler, stops, swap_every, "alpha", automatic, labels, disorder)


def _with_enough_bins(stops: tuple[Stop, ...], sampler: Sampler) -> tuple[Stop, ...]:
    if not sampler.grids or any(stop.level for stop in stops):  # samples count as bins
        return stops
    sweeps = BINS_PER_VALUE * sampler.grids.longest * sampler.dense_sweeps + 4 * FIRST_CHECK
    return tuple(replace(stop, least_sweeps=sweeps) for stop in stops)


def point_key(parameters: Parameters, update: str) -> str:
    identity = json.dumps([without_implied(parameters), update], sort_keys=True)
    return digest(identity, KEY_DIGITS)


def with_first_suitable(point: Point, names: Collection[str] = SAMPLERS) -> Point:
    """Gives it the first of these samplers that suits it, even if that is not the fastest."""
    if point.automatic:
        for sampler in suitable_samplers(point.sampler, names):
            if sampler.name == point.sampler.name:
                break
            if _measures_all(sampler, point):
                return _with_sampler(point, sampler)
    return point


def _with_sampler(point: Point, sampler: Sampler) -> Point:
    key, stops = point_key(point.parameters, sampler.name), _with_enough_bins(point.stops, sampler)
    return replace(point, key=key, sampler=sampler, stops=stops)


def _measures_all(sampler: Sampler, point: Point) -> bool:
    """Tells whether it measures each observable that the point's precision names."""
    names = judged_by(point.stops)
    return not names or names <= observables_of(sampler.estimators().layout).keys()


def ladder_family(point: Point) -> str:
    """Returns what the points of a ladder have in common."""
    if point.swap_every is None:
        return json.dumps(point.parameters, sort_keys=True)
    varies = is_strength if point.tempered == "alpha" else point.tempered.__eq__
    shared = {name: value for name, value in point.parameters.items() if not varies(name)}
    return json.dumps([point.tempered, shared], sort_keys=True)


def _points_of(scan: Scan, baths: Baths) -> Iterator[Point]:
    run = scan.run
    precision = tuple(sorted((run.precision or {}).items()))
    stop = Stop(run.sweeps, run.seconds, precision, run.replicas, rounds=run.rounds)
    with_path = (stop,) if scan.measure and scan.measure.thermodynamics else ()
    stop = _own_share(stop) if with_path else stop
    swap_every = None if scan.tempering is None else scan.tempering.every or 0
    able: dict[Hashable, str] = {}  # the sampler that measures all, for each kind of point
    for setting in settings_of(scan, baths):
        point = replace(point_of(setting, (stop,), swap_every), with_path=with_path)
        if point.disorder and stop.precision:
            point = replace(
                point, stops=(replace(stop, level=first_level(point.sampler.sweep_seconds)),)
            )
        if scan.tempering:
            point = replace(point, tempered=scan.tempering.parameter.replace("temperature", "beta"))
        if stop.precision:
            own = point.sampler
            kind = own.swap_key, own.frame.key
            if kind not in able:
                able[kind] = _able_sampler(point).name
            if able[kind] != own.name:
                point = _with_sampler(point, sampler_like(own, own.frame.model, able[kind]))
        yield point


def _own_share(whole: Stop) -> Stop:
    """Returns what is left for the point itself, of a rule that covers its path too."""
    precision = tuple(each for each in whole.precision if each[0] not in OF_A_PATH)
    own = replace(whole, seconds=whole.seconds and OWN_SHARE * whole.seconds, precision=precision)
    if whole.precision and not precision:  # the path's rounds will ask for more
        return replace(own, sweeps=min(own.sweeps or FIRST_SWEEPS, FIRST_SWEEPS))
    return own


def _able_sampler(point: Point) -> Sampler:
    """Returns its own, unless the precision names an observable that only another measures."""
    others = suitable_samplers(point.sampler) if point.automatic else ()
    able = next(
        (each for each in chain([point.sampler], others) if _measures_all(each, point)), None
    )
    if able is None:
        check_will_measure(point, sorted(judged_by(point.stops)), "[run] precision")
    assert able
    return able


def check_will_measure(point: Point, names: list[str], where: str) -> None:
    known = observables_of(point.sampler.estimators().layout)
    for name in names:
        if name not in known:
            raise InputError(
                f'{describe(point.parameters)}: {where} names "{name}", which is not measured. '
                + (
                    "It needs [measure] thermodynamics = true."
                    if name in OF_A_PATH
                    else suggestion(name, known)
                )
            )


def with_checked_samples(point: Point, seed: int) -> Point:
    """Refuses a disordered point unless each of its samples can be run."""
    if point.disorder is None:
        return point
    try:
        point.disorder.check(point.sampler, seed, point.replicas)
    except InputError as error:
        raise InputError(f"{describe(point.parameters)}: {error}") from None
    layout = point.sampler.estimators().layout
    return replace(point, disorder=replace(point.disorder, layout=layout))
