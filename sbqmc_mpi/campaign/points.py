"""From scans to points: every combination of the scanned values."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

from sbqmc_mpi._errors import InputError, suggestion
from sbqmc_mpi.campaign.baths import Baths
from sbqmc_mpi.campaign.parsing import Scan, parse_toml, plain, read_scans, to_toml
from sbqmc_mpi.campaign.schema import MOST_CHAINS, MOST_POINTS, Scanned, Table, rounded
from sbqmc_mpi.campaign.stopping import Stop
from sbqmc_mpi.campaign.systems import Values, build_system
from sbqmc_mpi.sampling.chain import Sampler
from sbqmc_mpi.sampling.choice import choose_sampler
from sbqmc_mpi.stats.observables import observables_of
from sbqmc_mpi.stats.records import Parameters, describe, point_order
from sbqmc_mpi.text.decoding import read_text

MOST_VERTICES = 2e8  # operators are numbered in 32 bits
Source = str | PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Point:
    key: str
    parameters: Parameters
    sampler: Sampler
    stops: tuple[Stop, ...]  # one from each scan that holds the point; all must be met
    swap_every: int | None  # None without tempering, and 0 to have it chosen

    @property
    def replicas(self) -> int:
        return self.stops[0].replicas


@dataclass(frozen=True)
class Campaign:
    text: str
    seed: int
    points: list[Point]


def load_campaign(source: Source) -> Campaign:
    """Reads and checks a campaign file, or a dictionary with the same keys."""
    path = None if isinstance(source, Mapping) else Path(source)
    text = "" if path is None else read_text(path)
    try:
        raw = plain(source if path is None else parse_toml(text))
        seed, scans = read_scans(raw)
        points = _all_points(scans, Baths(path.parent if path else Path()))
    except InputError as error:
        raise InputError(f"{path or 'campaign'}: {error}") from None
    return Campaign(text or to_toml(raw), seed, points)


def _all_points(scans: list[Scan], baths: Baths) -> list[Point]:
    sizes = [prod(len(v) for t in _tables(s) for v in _scanned(t).values()) for s in scans]
    chains = sum(size * scan.run.replicas for size, scan in zip(sizes, scans, strict=True))
    if sum(sizes) > MOST_POINTS or chains > MOST_CHAINS:
        raise InputError(
            f"it has {sum(sizes):,} points and {chains:,} chains; the limits are "
            f"{MOST_POINTS:,} and {MOST_CHAINS:,}. Split it into several campaigns."
        )
    points: dict[str, Point] = {}
    for scan in scans:
        for point in _points_of(scan, baths):
            points[point.key] = _join(points.get(point.key, point), point)
    return sorted(points.values(), key=lambda point: (point_order(point.parameters), point.key))


def _join(first: Point, second: Point) -> Point:
    """A point that two scans hold gets the more that either asks for."""
    replicas = max(first.replicas, second.replicas)
    stops = {replace(stop, replicas=replicas) for stop in first.stops + second.stops}
    tempered = [point.swap_every for point in (first, second) if point.swap_every is not None]
    return replace(
        max(first, second, key=lambda point: point.sampler.extra_warm_up),
        stops=tuple(sorted(stops, key=repr)),
        swap_every=max(tempered, default=None),
    )


def _tables(scan: Scan) -> list[Table | None]:
    return [scan.model, scan.bath, scan.lattice, scan.run, *(t for _, t in scan.spectra.values())]


def _scanned(table: Table | None) -> dict[str, Scanned]:
    return {key: value for key, value in table or () if isinstance(value, Scanned)}


def _combinations(table: Table | None) -> list[Values]:
    scanned = {
        # A temperature is rounded once it has become a β.
        key: [v if type(v) is int or key == "temperature" else rounded(v) for v in values]
        for key, values in _scanned(table).items()
    }
    fixed = {key: value for key, value in table or () if value is not None}
    return [fixed | dict(zip(scanned, each, strict=True)) for each in product(*scanned.values())]


def _points_of(scan: Scan, baths: Baths) -> Iterator[Point]:
    run = scan.run
    stop = Stop(run.sweeps, run.seconds, tuple(sorted((run.precision or {}).items())), run.replicas)
    swap_every = None if scan.tempering is None else scan.tempering.every or 0
    checked = set()
    for model, bath, lattice, run_values, *shapes in product(*map(_combinations, _tables(scan))):
        spectra = {
            part: baths.get(kind, keys)
            for (part, (kind, _)), keys in zip(scan.spectra.items(), shapes, strict=True)
        }
        parameters, system = build_system(model, bath, lattice, run_values, spectra)
        try:
            sampler = choose_sampler(system, run.update, run.extra_warm_up)
            if sampler.vertices > MOST_VERTICES:
                raise InputError(
                    f"about {sampler.vertices:.2g} vertices would need {sampler.memory / 1e9:,.0f} "
                    f"GB of memory; the limit is {MOST_VERTICES:.0e} vertices. Raise the "
                    "temperature, or lower α or the size."
                )
            if stop.precision and sampler.swap_key not in checked:
                checked.add(sampler.swap_key)
                _check_precision(stop, sampler)
        except InputError as error:
            raise InputError(f"{describe(parameters)}: {error}") from None
        identity = json.dumps([parameters, sampler.name], sort_keys=True)
        key = hashlib.sha256(identity.encode()).hexdigest()[:24]
        yield Point(key, parameters, sampler, (stop,), swap_every)


def _check_precision(stop: Stop, sampler: Sampler) -> None:
    known = observables_of(sampler.estimators().layout)
    for name, _ in stop.precision:
        if name not in known:
            raise InputError(
                f'[run] precision names "{name}", which is not measured. {suggestion(name, known)}'
            )
