"""Where two curves cross, in the data and in every resample."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import chdtrc

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.scaling import ScaledCurve, spread

HIGHEST_ORDER = 7
ORDER_PENALTY = 2.0  # Akaike's: a further order must lower χ² by this much
LEAST_P_VALUE = 0.01
LEAST_SIGMAS = 3.0  # between the slopes of curves that do not count as parallel


class NoCrossingError(Exception):
    pass


@dataclass(frozen=True)
class Fit:
    """A polynomial in (x - centre) / width for each resample."""

    centre: float
    width: float
    coefficients: Array  # [power, resample]
    low: float
    high: float

    def data(self, x: Array) -> Array:
        return polynomial.polyval((x - self.centre) / self.width, self.coefficients[:, 0])

    def value(self, x: Array | float, derivative: int = 0) -> Array:
        """At one x for each resample."""
        coefficients = polynomial.polyder(self.coefficients, derivative, 1 / self.width)
        return polynomial.polyval((x - self.centre) / self.width, coefficients, tensor=False)


@dataclass(frozen=True)
class Intersection:
    x: Array  # for each resample
    y: Array
    opening: Array  # the second curve's slope less the first's


def fit_curve(curve: ScaledCurve, near: float) -> Fit:
    """The data chooses the order, anew in each resample.

    If no order fits, the points farthest from `near` are dropped; what misfit then remains widens
    the errors.
    """
    width = float(np.ptp(curve.x)) / 2
    used = np.argsort(abs(curve.x - near), kind="stable")
    while True:
        x, error = (curve.x[used] - near) / width, curve.error[used]
        data = curve.samples[:1, used]
        coefficients, misfit, freedom = (each[..., 0] for each in _best_polynomials(x, data, error))
        good = freedom == 0 or chdtrc(freedom, misfit) > LEAST_P_VALUE
        if good or len(set(x)) <= HIGHEST_ORDER + 2:
            break
        used = used[:-1]
    # Resampled round the data, its noise would count twice in the choice of the order.
    noise = (curve.samples[1:, used] - data) * (1.0 if good else np.sqrt(misfit / freedom))
    samples = np.r_[data, polynomial.polyval(x, coefficients) + noise]
    fits = _best_polynomials(x, samples, error)[0]
    return Fit(near, width, fits, curve.x[used].min(), curve.x[used].max())


def _best_polynomials(x: Array, samples: Array, error: Array) -> tuple[Array, Array, Array]:
    """For each sample: the coefficients, χ², and the degrees of freedom."""
    y, orders = (samples / error).T, np.arange(1, min(HIGHEST_ORDER, len(set(x)) - 1) + 1)
    fits = np.zeros((len(orders), HIGHEST_ORDER + 1, len(samples)))
    misfits = np.zeros((len(orders), len(samples)))
    for fit, misfit, order in zip(fits, misfits, orders, strict=True):
        design = polynomial.polyvander(x, order) / error[:, None]
        fit[: order + 1] = np.linalg.pinv(design) @ y
        misfit[:] = np.sum((design @ fit[: order + 1] - y) ** 2, axis=0)
    best, each = np.argmin(misfits + ORDER_PENALTY * orders[:, None], axis=0), range(len(samples))
    return fits[best, :, each].T, misfits[best, each], len(x) - orders[best] - 1


def intersect(first: ScaledCurve, second: ScaledCurve, coupling: str) -> Intersection:
    low, high = max(first.x.min(), second.x.min()), min(first.x.max(), second.x.max())
    if low >= high:
        raise NoCrossingError(f"the two curves share no range of {coupling}")
    near = _rough_crossing(first, second, low, high)
    a, b = fit_curve(first, near), fit_curve(second, near)
    grid = np.linspace(max(a.low, b.low, low), min(a.high, b.high, high), 501)
    gap = b.data(grid) - a.data(grid)
    roots = grid[:-1][gap[:-1] * gap[1:] <= 0]
    first_gap, last_gap = (b.value(x) - a.value(x) for x in (grid[0], grid[-1]))
    diverge = _is_clear(last_gap - first_gap)
    if len(roots) == 0:
        if not diverge:
            raise NoCrossingError("the curves are nearly parallel, and do not cross")
        side = "below" if abs(gap[0]) < abs(gap[-1]) else "above"
        raise NoCrossingError(
            f"the crossing is outside the range, {side} {coupling} = {low:g} to {high:g}"
        )

    x = np.full(len(first.samples), roots[np.argmin(abs(roots - near))])
    if not (diverge or _is_clear(b.value(x, 1) - a.value(x, 1))):
        raise NoCrossingError("the curves are nearly parallel, so their crossing is undetermined")
    reach = high - low
    with np.errstate(all="ignore"):
        for _ in range(20):  # Newton's method, damped
            step = (b.value(x) - a.value(x)) / (b.value(x, 1) - a.value(x, 1))
            x = np.clip(
                x - np.clip(np.nan_to_num(step), -reach / 8, reach / 8), low - reach, high + reach
            )
    return Intersection(x, a.value(x), b.value(x, 1) - a.value(x, 1))


def _is_clear(difference: Array) -> bool:
    return bool(abs(difference[0]) >= LEAST_SIGMAS * spread(difference))


def _rough_crossing(first: ScaledCurve, second: ScaledCurve, low: float, high: float) -> float:
    """The place that best divides where one curve lies above from where the other does."""
    grid = np.linspace(low, high, 501)
    a, b = (np.interp(grid, curve.x, curve.samples[0]) for curve in (first, second))
    lead = np.cumsum((b - a) / np.hypot(*(np.interp(grid, c.x, c.error) for c in (first, second))))
    return float(grid[np.argmax(abs(2 * lead - lead[-1]))])
