"""The difference between the curves of two sizes, and where it is measured to change sign."""

from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.scaling import ScaledCurve
from sbqmc_mpi.critical.evidence.smoothing import smooth

CLEAR = 4.0  # σ, for a sign to count as measured


class Grid(NamedTuple):
    """It holds all curves as [curve, coupling], with NaN out of range."""

    x: Array
    sizes: Array
    values: Array
    errors: Array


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

    def is_beyond(self, other: "Gap") -> bool:
        return self.small > other.small and self.large >= other.large


@dataclass(frozen=True)
class SignChange:
    """A gap has opposite signs at `low` and `high`, and none that is clear in between."""

    gap: Gap
    low: float
    high: float
    place: float
    rise: int  # the sign at `high`
    steepening: float  # the power of the size with which the curves' slope grows here

    @property
    def critical(self) -> bool:
        """Tells whether the flow leads away from it. At a stable fixed point it leads there."""
        return self.steepening > 0


def on_one_grid(curves: list[ScaledCurve]) -> Grid:
    x = np.unique(np.concatenate([[], *(curve.x for curve in curves)]))
    values, errors = np.full((2, len(curves), len(x)), np.nan)
    for curve, value, error in zip(curves, values, errors, strict=True):
        inside = (curve.x[0] <= x) & (x <= curve.x[-1])
        value[inside], error[inside] = smooth(curve, x[inside])
    return Grid(x, np.array([curve.size for curve in curves]), values, errors)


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
            rise, parting = gap.level[high] - gap.level[low], gap.rate[high] - gap.rate[low]
            step = np.log(gap.large / gap.small)
            small, large = abs(rise + np.array([-1, 1]) * parting * step / 2) + 1e-300
            steepening, place = float(np.log(large / small) / step), _zero(gap, low, high)
            below, above = gap.x[[low, high]].tolist()
            changes.append(SignChange(gap, below, above, place, int(signs[high]), steepening))
    return changes


def _zero(gap: Gap, low: int, high: int) -> float:
    """Noise may make the gap vanish several times; the middle one is taken."""
    x, rate = gap.x[low : high + 1], gap.rate[low : high + 1]
    turns = np.flatnonzero(np.sign(rate[:-1]) != np.sign(rate[1:]))
    i = turns[len(turns) // 2]
    return float(x[i] + (x[i + 1] - x[i]) * rate[i] / (rate[i] - rate[i + 1]))
