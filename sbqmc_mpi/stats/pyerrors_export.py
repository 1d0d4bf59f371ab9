"""A point's bins as the objects of the library pyerrors."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi._extras import extra
from sbqmc_mpi.stats.curves import bins_of
from sbqmc_mpi.stats.estimates import Pool
from sbqmc_mpi.stats.observables import observables_of
from sbqmc_mpi.stats.records import describe
from sbqmc_mpi.stats.samples import SamplePool

LEAST_BINS = 5


def for_pyerrors(pool: Pool, names: Iterable[str]) -> dict[str, Any]:
    series, known, exported = _equal_bins(pool), observables_of(pool.layout), {}
    for name in names:
        if not (known[name].smooth and pool.follows_from_means(known[name])):
            continue  # pyerrors takes slopes, at the means
        inputs = [_obs(series, (column,)) for column in pool.columns_of(known[name])]
        formula = pool.formula_of(known[name])
        exported[name] = formula(*inputs) if formula else inputs[0]
    return exported


def curve_for_pyerrors(pool: Pool, curve: str) -> Array:
    series = {name: bins_of(pool, curve, bins) for name, bins in _equal_bins(pool).items()}
    shape = next(iter(series.values())).shape[1:]
    return np.array([_obs(series, index) for index in np.ndindex(shape)]).reshape(shape)


def _obs(series: dict[str, Array], index: tuple[int, ...]) -> Any:
    samples = [np.moveaxis(bins, 0, -1)[index] for bins in series.values()]
    return extra("pyerrors").Obs(samples, list(series))


def _equal_bins(pool: Pool) -> dict[str, Array]:
    """Returns each replica's bins, made equally long, since pyerrors weights all alike."""
    first, size = pool.records[0], max(record.bin_sweeps[0] for record in pool.records)
    # The points of a ladder share an ensemble, which lets pyerrors see their correlation.
    ensemble, series = first.ladder.split("-")[0] or first.point, {}
    if isinstance(pool, SamplePool):
        ensemble = pool.ensemble(first.seed)
    if len(pool.records) == len(pool.bins) >= LEAST_BINS:  # as from a self-consistent bath
        series[ensemble] = pool.bins
    for record in pool.records:
        group, count = size // record.bin_sweeps[0], record.sweeps // size
        if count >= LEAST_BINS:
            name = f"{ensemble}|s{record.seed}r{record.replica}"
            series[name] = record.bins[: count * group].reshape(count, group, -1).mean(axis=1)
    if not series:
        raise InputError(f"{describe(first.parameters)}: pyerrors needs {LEAST_BINS} full bins.")
    return series
