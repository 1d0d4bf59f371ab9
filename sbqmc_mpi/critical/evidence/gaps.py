"""The difference between the curves of two sizes, and where it is measured to change sign."""

from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.scaling import ScaledCurve
from sbqmc_mpi.critical.evidence.smoothing import is_positive, smooth

CLEAR = 4.0  # σ, for a sign to count as measured


class Grid(NamedTuple):
    """It holds all curves, or their logarithms, as [curve, coupling], with NaN out of range."""

    x: Array
    sizes: Array
    values: Array
    errors: Array
    logarithm: bool


@dataclass(frozen=True)
class Gap:
    """The curve of the larger size less that of the smaller, over the logarithm of their ratio."""

    small: float
    large: float
    x: Array  # the couplings at which either was measured
    rate: Array
    error: Array
    level: Array  # the mean of the two curves

    def signs(self, sigmas: float = CLEAR) -> Array:
        return np.sign(self.rate) * (abs(self.rate) >= sigmas * self.error)


@dataclass(frozen=True)
class SignChange:
    """A gap has opposite signs at `low` and `high`, and none that is clear in between."""

    gap: Gap
    low: float
    high: float
    place: float
    error: float  # of the place, roughly
    critical: bool  # the flow leads away from it; at a stable fixed point it leads there


def on_one_grid(curves: list[ScaledCurve]) -> Grid:
    logarithm = all(map(is_positive, curves))
    x = np.unique(np.concatenate([curve.x for curve in curves]))
    values, errors = np.full((2, len(curves), len(x)), np.nan)
    for curve, value, error in zip(curves, values, errors, strict=True):
        inside = (curve.x[0] <= x) & (x <= curve.x[-1])
        value[inside], error[inside] = smooth(curve, x[inside], logarithm)
    return Grid(x, np.array([curve.size for curve in curves]), values, errors, logarithm)


def gaps_of(curves: list[ScaledCurve], grid: Grid) -> list[Gap]:
    gaps, values, errors = [], grid.values, grid.errors
    for i, j in combinations(range(len(curves)), 2):
        small, large = curves[i], curves[j]
        used = np.isin(grid.x, np.r_[small.x, large.x]) & np.isfinite(values[i] + values[j])
        if used.any():
            step = np.log(large.size / small.size)
            rate = (values[j] - values[i])[used] / step
            error = np.hypot(errors[i], errors[j])[used] / step
            level = (values[i] + values[j])[used] / 2
            gaps.append(Gap(small.size, large.size, grid.x[used], rate, error, level))
    return gaps


def sign_changes(gap: Gap, sigmas: float = CLEAR) -> list[SignChange]:
    signs, changes = gap.signs(sigmas), []
    for low, high in pairwise(np.flatnonzero(signs).tolist()):
        if signs[low] != signs[high]:
            # The larger size's curve is the steeper one where the flow leads away.
            away = signs[high] * (gap.level[high] - gap.level[low]) > 0
            left, right = float(gap.x[low]), float(gap.x[high])
            slope = abs(gap.rate[high] - gap.rate[low]) / (right - left)
            place, unknown = _zero(gap, low, high)
            error = float(np.hypot(gap.error[low : high + 1].mean() / slope, unknown))
            changes.append(SignChange(gap, left, right, place, error, critical=bool(away)))
    return changes


def _zero(gap: Gap, low: int, high: int) -> tuple[float, float]:
    """Returns where the gap vanishes, and the error of taking it as straight between two points.

    Noise may make it vanish several times; the middle one is taken.
    """
    x, rate = gap.x[low : high + 1], gap.rate[low : high + 1]
    turns = np.flatnonzero(np.sign(rate[:-1]) != np.sign(rate[1:]))
    i = turns[len(turns) // 2]
    step, share = x[i + 1] - x[i], rate[i] / (rate[i] - rate[i + 1])
    return float(x[i] + share * step), float(0.3 * step * np.sqrt(share * (1 - share)))
