"""A curve between its points, with an error that grows where they are far apart.

It is a Gaussian process, averaged over its stiffness and its range. Unlike a polynomial, it cannot
swing on an uneven grid.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.scaling import ScaledCurve
from sbqmc_mpi.critical.outcome import Extrapolated

RANGES = np.geomspace(0.08, 8, 9)  # of the process, over the span of the points
BENDS = np.geomspace(1e-3, 3, 12)  # its departure from a straight line, over the curve's rise
LINE = 1e3  # the freedom of the straight line, in the same unit
MOST_POINTS, MOST_PLACES = 100, 400  # at which it is fitted, and worked out
LEAST_ERROR = 1e-4  # likewise; it keeps the matrices well conditioned


@dataclass(frozen=True)
class Axis:
    """A coupling's natural coordinate: its logarithm, unless it takes both signs or 0."""

    unit: float
    logarithmic: bool

    @classmethod
    def spanning(cls, values: Array) -> "Axis":
        farthest = float(values[np.argmax(abs(values))]) or 1.0
        if np.all(values / farthest > 0):
            return cls(farthest, True)
        return cls(abs(farthest), False)

    def position(self, coupling: Array | float) -> Any:
        ratio = coupling / self.unit
        return np.sign(self.unit) * np.log(ratio) if self.logarithmic else ratio

    def coupling(self, position: Array | float) -> Any:
        return self.unit * (np.exp(np.sign(self.unit) * position) if self.logarithmic else position)

    def stretch(self, coupling: float) -> float:
        """d coupling / d position."""
        return abs(coupling) if self.logarithmic else self.unit

    def as_coupling(self, position: Extrapolated) -> Extrapolated:
        mean = float(self.coupling(position.mean))
        stretch = self.stretch(mean)
        return Extrapolated(mean, stretch * position.error, stretch * position.systematic)


def smooth(curve: ScaledCurve, at: Array) -> tuple[Array, Array]:
    """Returns a curve in natural units and its error, at couplings within its range."""
    if len(at) > MOST_PLACES:  # the cost is then in proportion to their number
        some = np.unique(np.quantile(at, np.linspace(0, 1, MOST_PLACES)))
        values, errors = smooth(curve, some)
        return np.interp(at, some, values), np.interp(at, some, errors)
    curve = _condensed(curve)
    y, error = curve.mean, curve.error
    axis = Axis.spanning(curve.x)
    x, at = axis.position(curve.x), axis.position(at)
    span = float(np.ptp(x)) or 1.0
    x, at = (x - x.mean()) / span, (at - x.mean()) / span
    # Points on both sides of a dip may be level, so the rise has a floor.
    rise = max(np.ptp(y), error.min(), 0.3 * min(span, 1.0) ** 2)
    level, error = y.mean(), np.maximum(error / rise, LEAST_ERROR)
    correlation = np.eye(len(y)) if curve.correlation is None else curve.correlation
    y, noise = (y - level) / rise, correlation * np.outer(error, error)

    scores, means, variances = [], [], []
    for reach in RANGES:
        strengths = (BENDS * max(reach, 1.0) ** 2)[:, None, None] ** 2
        own = strengths * _matern(x, x, reach) + _line(x, x) + noise
        across = strengths * _matern(x, at, reach) + _line(x, at)
        root = np.linalg.cholesky(own)
        data = np.broadcast_to(y[:, None], (len(BENDS), len(y), 1))
        solved = np.linalg.solve(root, np.concatenate([data, across], axis=2))
        data, across = solved[:, :, 0], solved[:, :, 1:]
        volume = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        # A wiggle between the points is unlikely, unless they show one.
        scores.append(np.sum(data**2, axis=1) / 2 + volume - 2 * np.log(min(reach, 1.0)))
        means.append(np.einsum("bn,bnm->bm", data, across))
        variances.append(strengths[:, 0] + LINE * (1 + at**2) - np.sum(across**2, axis=1))

    score, mean, variance = map(np.concatenate, (scores, means, variances))
    weights = np.exp(score.min() - score)
    weights /= weights.sum()
    average = weights @ mean
    spread = weights @ (np.maximum(variance, 0) + (mean - average) ** 2)
    return level + rise * average, rise * np.sqrt(np.maximum(spread, error.min() ** 2 / len(y)))


def _condensed(curve: ScaledCurve) -> ScaledCurve:
    """Pools neighbours among many independent points, whose cost would grow as their cube."""
    if len(curve.x) <= MOST_POINTS or curve.correlation is not None:
        return curve
    starts = np.linspace(0, len(curve.x), MOST_POINTS, endpoint=False).astype(int)
    weights = (curve.error.min() / curve.error) ** 2
    total = np.add.reduceat(weights, starts)
    x, mean = (np.add.reduceat(weights * each, starts) / total for each in (curve.x, curve.mean))
    return replace(curve, x=x, mean=mean, error=curve.error.min() / np.sqrt(total))


def smooth_values(curve: ScaledCurve, at: Array) -> tuple[Array, Array]:
    """Takes a curve in its own units. The result stays positive if its points are."""
    if np.all(curve.mean > 4 * curve.error):
        value, error = smooth(
            replace(curve, mean=np.log(curve.mean), error=curve.error / curve.mean), at
        )
        return np.exp(value), np.exp(value) * error
    unit = abs(curve.mean).max() or 1.0
    value, error = smooth(replace(curve, mean=curve.mean / unit, error=curve.error / unit), at)
    return unit * value, unit * error


def _matern(a: Array, b: Array, reach: float) -> Array:
    """Matérn's covariance of order 5/2."""
    d = np.sqrt(5) * abs(a[:, None] - b) / reach
    return (1 + d + d * d / 3) * np.exp(-d)


def _line(a: Array, b: Array) -> Array:
    return LINE * (1 + np.outer(a, b))
