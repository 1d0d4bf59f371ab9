"""Fits the curves as a mixture of two phases (Borgs and Kotecký, J. Stat. Phys. 61, 79).

The phases' weights differ by the exponential of their free energies, so with the volume V = L^θ

    y = low + (high - low) / (1 + e^-u)        u = k V (x - x_c) + a + b ln V

The phase that a ratio is formed in has a weight of its own, which gives b. A surface or a shared
bath also shifts the step by a power of 1/L.

Each size has its own two plateaus. The form needs only a point or two in each step, but not every
observable follows it: Binder's ratio has a dip, and a continuous symmetry gives long tails.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.data.scaling import ScaledCurve
from sbqmc_mpi.critical.evidence.smoothing import Axis
from sbqmc_mpi.critical.evidence.steps import Step
from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.critical.priors import PriorFit, fit_with_priors

CRITICAL, EXPONENT, LOG_SLOPE, OFFSET, WITH_LOG, BEND, FADING_SLOPE, FADING_OFFSET, SHIFT = range(9)
TILTS, PLATEAUS = slice(9, 11), 11
# The priors' widths. Lengths on the axis are in units of 1, and values in the step's height.
WIDTHS = (1.0, 2.0, 5.0, 3.0, 1.0, 2.0, 0.15, 0.5, 0.0, 1.0, 1.0)
SHIFT_WIDTH = 10.0  # at the largest size, in the widths of its step
PLATEAU_WIDTH = 0.3
PLATEAU_SHARE = 0.07  # of the other phase. The largest sizes need such points on both sides
LOPSIDED = 0.3  # the a from which one phase clearly has more states. Two would give ln 2
SLACK = 0.002  # what the form may miss, in the step's height
MOST_SIZES = 5


@dataclass(frozen=True)
class Shape:
    """It holds the curves as steps, and how those would change with the size at first order."""

    axis: Axis
    curves: list[ScaledCurve]
    steps: list[Step]
    is_order: bool  # the curves are the order's square, and not a ratio
    volume: float  # the power of 1/L with which a step narrows
    shift: float | None  # and a slower one with which it moves
    level: float | None  # that every size has at the transition, where a symmetry says so


@dataclass(frozen=True)
class TwoPhases:
    fit: PriorFit
    sizes: Array
    direction: float  # 1 where the curves rise
    shift: float

    @property
    def critical(self) -> Extrapolated:
        return self.fit.estimate(CRITICAL)

    @property
    def exponent(self) -> Extrapolated:
        return self.fit.estimate(EXPONENT)

    @property
    def is_lopsided(self) -> bool:
        offset = self.fit.estimate(OFFSET)
        return abs(offset.mean) > max(LOPSIDED, 2 * offset.total)

    def window(self, size: float) -> tuple[float, float]:
        """Returns the middle of the step at this size, and half its width."""
        p = self.fit.parameters
        log_volume = p[EXPONENT] * np.log(size / self.sizes[-1])
        unit = np.exp(-p[LOG_SLOPE] - log_volume)
        middle = p[CRITICAL] - self.direction * unit * (p[OFFSET] + p[WITH_LOG] * log_volume)
        middle += p[SHIFT] * (size / self.sizes[-1]) ** -self.shift
        return float(middle), float(np.hypot(2.5 * unit, self.critical.total))


def _values(
    p: Array, position: Array, which: Array, sizes: Array, direction: float, shift: float
) -> Array:
    own = p[:, :, None]
    log_size = np.log(sizes / sizes[-1])[which]
    t = direction * (position - own[:, CRITICAL] - own[:, SHIFT] * np.exp(-shift * log_size))
    log_volume, fading = own[:, EXPONENT] * log_size, (sizes[0] / sizes)[which]
    slope = np.exp(own[:, LOG_SLOPE] + log_volume + own[:, FADING_SLOPE] * fading)
    u = slope * t * (1 + own[:, BEND] * t) + own[:, OFFSET] + own[:, WITH_LOG] * log_volume
    share = (1 + np.tanh((u + own[:, FADING_OFFSET] * fading) / 2)) / 2
    low, high = (
        p[:, PLATEAUS + side :: 2][:, which] + own[:, TILTS][:, side] * t for side in (0, 1)
    )
    return low + (high - low) * share


def fit_two_phases(shape: Shape, is_fixed: bool) -> TwoPhases | None:
    """Returns None if not even the largest sizes follow it. The exponent may be fixed."""
    curves = [curve for curve in shape.curves if curve.size <= shape.steps[-1].size]
    if shape.axis.logarithmic and not all(curve.x.all() for curve in curves):
        return None
    counts = range(min(len(curves), MOST_SIZES), LEAST_SIZES - 1, -1)
    return next(filter(None, (_fit(shape, curves[-count:], is_fixed) for count in counts)), None)


def _fit(shape: Shape, curves: list[ScaledCurve], is_fixed: bool) -> TwoPhases | None:
    axis, last, shift = shape.axis, shape.steps[-1], shape.shift or 0.0
    sizes, height = np.array([curve.size for curve in curves]), np.ptp(last.value)
    position = axis.position(np.concatenate([curve.x for curve in curves]))
    which = np.repeat(np.arange(len(curves)), [len(curve.x) for curve in curves])
    value = (np.concatenate([curve.mean for curve in curves]) - last.value[0]) / height
    error = np.hypot(np.concatenate([curve.error for curve in curves]) / height, SLACK)
    direction = float(np.sign(last.position[-1] - last.position[0]))
    form = partial(
        _values, position=position, which=which, sizes=sizes, direction=direction, shift=shift
    )

    middle, log_width = last.middle, last.log_width
    priors = np.zeros((2, PLATEAUS + 2 * len(curves)))
    priors[1] = *WIDTHS, *[PLATEAU_WIDTH] * 2 * len(curves)
    priors[0, [CRITICAL, EXPONENT, LOG_SLOPE]] = middle, shape.volume, np.log(2.2) - log_width
    priors[0, PLATEAUS + 1 :: 2] = 1.0
    priors[1, [EXPONENT, WITH_LOG]] *= not is_fixed, not shape.is_order
    priors[1, SHIFT] = SHIFT_WIDTH * np.exp(log_width) * bool(shift)
    fits = []
    for steeper, offset in ((0.0, 0.0), (1.0, 3.0)):  # a coarse grid makes a step look wide
        start = priors[0].copy()
        start[[LOG_SLOPE, OFFSET]] += steeper, offset
        start[CRITICAL] += direction * offset * np.exp(-start[LOG_SLOPE])
        with np.errstate(all="ignore"):
            fits.append(fit_with_priors(form, value, (1 / error[:, None]).__mul__, priors, start))
    best = min(fits, key=lambda fit: np.nan_to_num(fit.score, nan=np.inf))
    # With the plateaus 0 and 1, the form gives each point's share of the upper phase.
    bare = np.r_[best.parameters[: TILTS.start], 0, 0, [0, 1] * len(curves)]
    shares = form(bare[None])[0][which >= len(curves) - 2]
    has_plateaus = shares.min() < PLATEAU_SHARE and shares.max() > 1 - PLATEAU_SHARE
    if best.is_poor or best.freedom < 3 or not has_plateaus:
        return None
    return TwoPhases(best, sizes, direction, shift)
