"""How fast the curves' step narrows as the size grows. This assumes no scaling form."""

from dataclasses import dataclass
from itertools import pairwise
from math import log
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.scaling import ScaledCurve
from sbqmc_mpi.critical.evidence.gaps import CLEAR
from sbqmc_mpi.critical.evidence.smoothing import Axis, smooth

FINE = 12  # places between two points of a curve
TRIM = 0.15  # of the values that two curves share, at either end
LEAST_SPAN = 8  # σ, between the levels at which a width is taken
RESOLVED = 1.2  # the least width, in the spacing of the points
SHARP = 0.05  # the relative error of an exponent
STRIDE = {"beta": 3.0, "length": 1.3}  # at least, between the sizes of a pair


@dataclass(frozen=True)
class Step:
    """It is the stretch of a curve over which that runs from one phase to the other."""

    size: float
    position: Array  # on the coupling's axis, in the order of the values
    value: Array  # rising
    error: Array
    measured: Array  # the positions of the curve's points
    overshoots: tuple[bool, bool]  # whether the curve clearly turns back beyond either end

    @property
    def quartiles(self) -> tuple[float, float]:
        return self.value[0] + np.ptp(self.value) / 4, self.value[-1] - np.ptp(self.value) / 4

    @property
    def is_resolved(self) -> bool:
        return self.resolves(*self.quartiles)

    @property
    def middle(self) -> float:
        return self.place_of(sum(self.quartiles) / 2)[0]

    @property
    def log_width(self) -> float:
        return self.width(*self.quartiles)[0]

    def spacing(self, position: float) -> float:
        """Returns the distance between the points on either side."""
        after = np.clip(np.searchsorted(self.measured, position), 1, len(self.measured) - 1)
        return float(self.measured[after] - self.measured[after - 1])

    def resolves(self, low: float, high: float) -> bool:
        """Tells whether its points are close enough to show its width between two levels."""
        start, end = self.place_of(low)[0], self.place_of(high)[0]
        return abs(end - start) > RESOLVED * self.spacing((start + end) / 2)

    def place_of(self, level: float) -> tuple[float, float]:
        """Returns where it passes a level, and the error of that."""
        error = float(np.interp(level, self.value, self.error))
        near = np.clip(level + error * np.array([-2, 0, 2]), self.value[0], self.value[-1])
        low, place, high = np.interp(near, self.value, self.position)
        return float(place), float(abs(high - low) * error / max(near[2] - near[0], 1e-300))

    def width(self, low: float, high: float) -> tuple[float, float]:
        """Returns the logarithm of its width between two levels, and the error of that."""
        (start, start_error), (end, end_error) = self.place_of(low), self.place_of(high)
        return log(abs(end - start)), float(np.hypot(start_error, end_error) / abs(end - start))


class Narrowing(NamedTuple):
    """From one size to a larger, the step's width falls as size^-exponent."""

    small: float
    large: float
    exponent: float
    error: float


def steps_of(curves: list[ScaledCurve], axis: Axis, near: float) -> list[Step]:
    """Takes from each curve the monotonic stretch that is closest to the coupling `near`."""
    found = []
    for curve in (curve for curve in curves if len(np.unique(curve.x)) > 2):
        x = np.unique(curve.x)
        x = np.interp(np.linspace(0, len(x) - 1, FINE * (len(x) - 1) + 1), np.arange(len(x)), x)
        x = x[x != 0] if axis.logarithmic else x
        value, error = smooth(curve, x, logarithm=False)
        # Noise may hide a flat stretch's direction, so that is taken over some distance.
        centre = np.clip(np.searchsorted(x, near), FINE, len(x) - 1 - FINE)
        order = slice(None, None, 1 if value[centre + FINE] > value[centre - FINE] else -1)
        x, value, error = x[order], value[order], error[order]
        centre = np.arange(len(x))[order][centre]
        low = _turning_point(-value, error, centre, -1)
        high = _turning_point(value, error, centre, 1)
        own = slice(low, high + 1)
        if value[high] - value[low] > LEAST_SPAN * np.median(error) / 2:
            rising = np.maximum.accumulate(value[own])
            overshoots = (
                _turns_back(curve, x[low], x[high], -1),
                _turns_back(curve, x[high], x[low], 1),
            )
            measured = np.unique(axis.position(curve.x[curve.x != 0]))
            step = axis.position(x[own]), rising, error[own], measured, overshoots
            found.append(Step(curve.size, *step))
    return found


def _turns_back(curve: ScaledCurve, end: float, other_end: float, direction: int) -> bool:
    """Tells whether a point beyond this end of the step is clearly short of the curve's extreme."""
    beyond, value = (curve.x - end) * (end - other_end) > 0, direction * curve.mean
    extreme = np.argmax(value)
    errors = np.hypot(curve.error, curve.error[extreme])
    is_farther = (curve.x - curve.x[extreme]) * (end - other_end) > 0
    return bool(np.any(beyond & is_farther & (value[extreme] - value > CLEAR * errors)))


def _turning_point(value: Array, error: Array, start: int, direction: int) -> int:
    """Climbs from `start` until the value clearly falls, and returns the highest place."""
    way = np.arange(start, len(value) if direction > 0 else -1, direction)
    fallen = np.maximum.accumulate(value[way]) - value[way] > CLEAR * error[way]
    way = way[: np.argmax(fallen) if fallen.any() else len(way)]
    return int(way[np.argmax(value[way])])


def narrowings(steps: list[Step], size: str) -> list[Narrowing]:
    """Compares neighbouring sizes between the levels that both pass, the largest sizes last."""
    picked, found = steps[-1:], []
    for step in reversed(steps):
        if step.size * STRIDE[size] <= picked[0].size:
            picked.insert(0, step)
    for small, large in pairwise(picked):
        low, high = max(small.value[0], large.value[0]), min(small.value[-1], large.value[-1])
        low, high = low + TRIM * (high - low), high - TRIM * (high - low)
        is_clear = high - low > LEAST_SPAN * max(np.median(small.error), np.median(large.error))
        if is_clear and small.resolves(low, high) and large.resolves(low, high):
            (wide, narrow), errors = zip(
                small.width(low, high), large.width(low, high), strict=True
            )
            growth = log(large.size / small.size)
            error = float(np.hypot(*errors)) / growth
            found.append(Narrowing(small.size, large.size, (wide - narrow) / growth, error))
    return found


def latest(found: list[Narrowing]) -> tuple[float, float]:
    """Returns the exponent and its error, from the last two pairs, or more if they are rough."""
    for count in (2, 3, 4):
        exponents, errors = np.transpose([each[2:] for each in found[-count:]])
        error = np.sum(errors**-2) ** -0.5
        exponent = exponents @ errors**-2 * error**2
        if error < SHARP * exponent:
            break
    return float(exponent), float(error)


def trend(found: list[Narrowing]) -> tuple[float, float]:
    """Returns how the exponent changes with ln(size) over the last four pairs, and the error."""
    if len(found) < 2:
        return 0.0, np.inf
    small, large, exponents, errors = np.transpose(found[-4:])
    line, covariance = np.polyfit(
        np.log(small * large) / 2, exponents, 1, w=1 / errors, cov="unscaled"
    )
    return float(line[0]), float(np.sqrt(covariance[0, 0]))
