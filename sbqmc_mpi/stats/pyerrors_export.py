"""A point's bins as the objects of the library pyerrors."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi._extras import extra
from sbqmc_mpi.stats.curves import bins_of
from sbqmc_mpi.stats.estimates import Pool
from sbqmc_mpi.stats.observables import observables_of
from sbqmc_mpi.stats.paths import BetaPath
from sbqmc_mpi.stats.records import describe
from sbqmc_mpi.stats.samples import SamplePool

LEAST_BINS = 5


def for_pyerrors(pool: Pool, names: Iterable[str]) -> dict[str, Any]:
    known = observables_of(pool.layout, hidden=True)
    smooth = {name: known[name] for name in names if known[name].smooth}  # pyerrors takes slopes
    if isinstance(pool, SamplePool) and smooth:
        with np.errstate(all="ignore"):
            means, noise, _ = pool.jackknife(list(smooth.values()))
            exist = np.isfinite(means) & np.isfinite(pool.errors(noise).values)
        averages = _of_samples(pool, means[exist], noise[:, exist])
        return dict(zip(compress(smooth, exist), averages, strict=True))
    series, exported = _equal_bins(pool), {}
    for name, observable in smooth.items():
        inputs = [_obs(series, (column,)) for column in pool.columns_of(observable)]
        formula = pool.formula_of(observable)
        exported[name] = formula(*inputs) if formula else inputs[0]
    return exported


def curve_for_pyerrors(pool: Pool, curve: str) -> Array:
    if isinstance(pool, SamplePool):
        values = bins_of(pool, curve, pool.bins)
        exported = _of_samples(pool, *pool.linear(values.reshape(len(values), -1)))
        return exported.reshape(values.shape[1:])
    series = {name: bins_of(pool, curve, bins) for name, bins in _equal_bins(pool).items()}
    shape = next(iter(series.values())).shape[1:]
    return np.array([_obs(series, index) for index in np.ndindex(shape)]).reshape(shape)


def path_for_pyerrors(path: BetaPath) -> dict[str, Any]:
    """They keep their correlation with the point's energy. The rule's error is one more source."""
    end, factors = path.nodes[-1].pool, np.array([*path.factors.values()])
    means = np.array([path.estimates[name].mean for name in path.factors])
    if isinstance(end, SamplePool):
        values = _of_samples(end, means, (factors @ path.shared_noise).T)
    else:
        energies = [for_pyerrors(node.pool, ["_energy"])["_energy"] for node in path.nodes]
        values = means + factors @ np.array([each - each.value for each in energies])
    rule = extra("pyerrors").cov_Obs(0.0, 1.0, f"rule-{end.records[0].point}")
    signs = {"entropy": 1, "free_energy": -1}  # with which ln Z enters
    return {
        name: value + signs[name] * path.rule_error(name) * rule
        for name, value in zip(path.factors, values, strict=True)
    }


def _of_samples(pool: SamplePool, means: Array, noise: Array) -> Array:
    """Each sample is one value. What the probes add to the errors comes from further sources."""
    pyerrors, first, count = extra("pyerrors"), pool.records[0], len(pool.records)
    if count < LEAST_BINS:
        raise InputError(f"{describe(first.parameters)}: pyerrors needs {LEAST_BINS} samples.")
    values = means + count * (noise[:count] - noise[:count].mean(axis=0))
    exported = np.array([pyerrors.Obs([each], [pool.ensemble(first.seed)]) for each in values.T])
    if (probed := pool.covering(noise)[count:]).any():
        sources = (
            [0.0] * len(probed),
            np.eye(len(probed)),
            f"{pool.ensemble(first.seed)}-probes{len(probed)}",
        )
        exported += pyerrors.derived_observable(
            lambda units, **_: probed.T @ units,
            np.ravel(pyerrors.cov_Obs(*sources)),
            man_grad=probed.T,
        )
    return exported


def _obs(series: dict[str, Array], index: tuple[int, ...]) -> Any:
    samples = [np.moveaxis(bins, 0, -1)[index] for bins in series.values()]
    return extra("pyerrors").Obs(samples, list(series))


def _equal_bins(pool: Pool) -> dict[str, Array]:
    """Returns each replica's bins, made equally long, since pyerrors weights all alike."""
    first, size = pool.records[0], max(record.bin_sweeps[0] for record in pool.records)
    # The points of a ladder share an ensemble, which lets pyerrors see their correlation.
    ensemble, series = first.ladder.split("-")[0] or first.point, {}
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
