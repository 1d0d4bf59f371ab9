"""Curves, with the covariance of their values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._extras import extra
from sbqmc_mpi.stats.estimates import INDEPENDENT_BINS, ROUNDING, Pool
from sbqmc_mpi.stats.layout import CurveLayout
from sbqmc_mpi.stats.observables import CURVES
from sbqmc_mpi.stats.samples import SamplePool

SPARE_BINS = INDEPENDENT_BINS  # beyond a curve's values
# Neighbouring bins count as correlated if they are in the mean over the values, or at any one.
MEAN_SIGMAS, ANY_SIGMAS, NEGLIGIBLE = 2.0, 4.5, 0.02


@dataclass(frozen=True)
class Curve:
    """Values over `grid`: times (`axis` is "tau"), frequencies ("omega") or vectors ("r", "q").

    With `wave_vectors`, the other arrays have a first index that runs over them.
    """

    axis: str
    grid: Array
    mean: Array
    error: Array
    bins: int = 0  # behind the covariance
    reliable: bool = False  # if those are independent and more than the values, and each value is
    wave_vectors: Array | None = None
    _noise: Array = field(default_factory=lambda: np.zeros(0), repr=False)  # [bin, ..., value]

    @cached_property
    def covariance(self) -> Array:
        """Returns the covariance of the means."""
        by_curve = np.moveaxis(self._noise, 0, -1)
        return by_curve @ by_curve.swapaxes(-1, -2)

    def columns(self) -> dict[str, Array]:
        """A row for each value: where it is, and then its mean and error."""
        places = _named(self.axis, self.grid)
        if self.wave_vectors is not None:
            waves = _named("q", np.repeat(self.wave_vectors, len(self.grid), axis=0))
            places = waves | {self.axis: np.tile(self.grid, len(self.wave_vectors))}
        return places | {"mean": self.mean.ravel(), "error": self.error.ravel()}

    def to_pandas(self) -> Any:
        return extra("pandas").DataFrame(self.columns())


def _named(name: str, values: Array) -> dict[str, Array]:
    if values.ndim == 1 or values.shape[1] == 1:
        return {name: values.ravel()}
    return {f"{name}_{direction}": part for direction, part in zip("xyzw", values.T, strict=False)}


def bins_of(pool: Pool, name: str, bins: Array) -> Array:
    """A curve's values in each of these bins."""
    layout = pool.layout
    if name not in layout.curves:
        correlation = bins_of(pool, CURVES[name].transform_of, bins)
        return layout.separations.transform(correlation)
    curve = layout.curves[name]
    values = bins[:, curve.columns]
    return values.reshape(len(bins), -1, len(curve.grid)) if curve.resolved else values


def curve_of(pool: Pool, name: str) -> Curve:
    layout, series = pool.layout, bins_of(pool, name, pool.bins)
    own = layout.curves.get(name) or CurveLayout("q", layout.separations.wave_vectors.tolist(), [])
    grid = layout.separations.vectors if own.axis == "r" else np.array(own.grid)
    with np.errstate(all="ignore"):
        mean, noise = pool.linear(series.reshape(len(series), -1))
        if isinstance(pool, SamplePool):
            blocks, independent, count = pool.covering(noise), True, len(pool.records)
        else:
            blocks, independent = _independent_blocks(pool, noise, len(grid) + SPARE_BINS)
            count = len(blocks)
        error = np.sqrt(np.sum(blocks**2, axis=0))
        reliable = independent and count >= len(grid) + SPARE_BINS
        are_trusted = _are_trusted(pool, CURVES[name].transform_of or name)
        if not (reliable and own.chosen):
            plain, error = error, pool.errors(noise).values
            if not independent:  # a factor for each value would spoil the small eigenvalues
                blocks = blocks * np.sqrt(np.nanmean((error / plain)[plain > 0] ** 2))
    return Curve(
        axis=own.axis,
        grid=grid,
        mean=mean.reshape(series.shape[1:]),
        error=error.reshape(series.shape[1:]),
        bins=count,
        reliable=bool(reliable and are_trusted),
        wave_vectors=layout.separations.wave_vectors if own.resolved else None,
        _noise=blocks.reshape(len(blocks), *series.shape[1:]),
    )


def _are_trusted(pool: Pool, name: str) -> bool:
    """Tells whether every value of a stored curve passes the tests of a scalar."""
    columns = sorted({*pool.layout.curves[name].columns} - {*pool.layout.exact})
    if not columns:
        return True
    scalars = {column: each for each, column in pool.layout.scalars.items()}
    means, noise = pool.linear(pool.bins[:, columns])
    rounding = np.full(len(columns), ROUNDING * abs(means).max() / np.sqrt(pool.sweeps))
    trusted = pool.judged(pool.errors(noise), rounding, pool.grains[columns])[1]
    return bool(trusted.all()) and pool.doubted.isdisjoint(map(scalars.get, columns))


def _independent_blocks(pool: Pool, noise: Array, least: int) -> tuple[Array, bool]:
    """Merges neighbouring bins while they are correlated, and while enough are left.

    The blocks are scaled so that the sum of their squares has no bias.
    """
    parts = pool.split(np.c_[pool.shares, noise])
    while (correlated := _are_correlated([part[:, 1:] for part in parts])) and (
        sum((len(part) + 1) // 2 for part in parts) >= least
    ):
        parts = [np.add.reduceat(part, np.arange(0, len(part), 2)) for part in parts]
    blocks = np.concatenate(parts)
    return blocks[:, 1:] / np.sqrt(1 - np.sum(blocks[:, 0] ** 2)), not correlated


def _are_correlated(parts: Sequence[Array]) -> bool:
    squares = sum(np.sum(part**2, axis=0) for part in parts)
    products = sum(np.sum(part[1:] * part[:-1], axis=0) for part in parts)
    pairs, varies = sum(len(part) - 1 for part in parts), np.greater(squares, 0)
    if not (pairs and varies.any()):
        return False
    rho, sigma = np.divide(products, squares)[varies], pairs**-0.5
    return bool(rho.mean() > NEGLIGIBLE + MEAN_SIGMAS * sigma or rho.max() > ANY_SIGMAS * sigma)
