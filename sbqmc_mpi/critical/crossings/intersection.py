"""Where two curves cross, in the data and in every resample."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import chdtrc

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.noise import spread
from sbqmc_mpi.critical.data.scaling import ScaledCurve
from sbqmc_mpi.critical.evidence.smoothing import smooth_values

HIGHEST_ORDER = 7
ORDER_PENALTY = 2.0  # Akaike's: a further order must lower χ² by this much
LEAST_P_VALUE = 0.01
# A polynomial swings if it leaves the smooth curve between the points by so much.
SWING_SIGMAS, LARGEST_SWING = 4.0, 0.03
LEAST_SIGMAS = 3.0  # between the slopes of curves that do not count as parallel


class NoCrossingError(Exception):
    pass


@dataclass(frozen=True)
class CurveFit:
    """A polynomial in (x - centre) / width for each resample."""

    centre: float
    width: float
    coefficients: Array  # [power, resample]
    low: float
    high: float

    def data(self, x: Array) -> Array:
        return polynomial.polyval((x - self.centre) / self.width, self.coefficients[:, 0])

    def value(self, x: Array | float, derivative: int = 0) -> Array:
        """Takes one x for each resample."""
        coefficients = polynomial.polyder(self.coefficients, derivative, 1 / self.width)
        return polynomial.polyval((x - self.centre) / self.width, coefficients, tensor=False)


@dataclass(frozen=True)
class Intersection:
    x: Array  # for each resample
    y: Array
    opening: Array  # the second curve's slope less the first's


def fit_curve(curve: ScaledCurve, samples: Array, near: float) -> CurveFit:
    """The data chooses the order, anew in each of the `samples`.

    While the polynomial misses the points or swings between them, the one farthest from `near` is
    dropped. What misfit then remains widens the errors.
    """
    width, used = float(np.ptp(curve.x)) / 2, _nearest_first(curve.x, near)
    couplings = np.unique(curve.x)
    between = np.r_[near, (couplings[1:] + couplings[:-1]) / 2]
    expected, leeway = smooth_values(curve, between)
    allowed = np.minimum(SWING_SIGMAS * leeway, LARGEST_SWING * abs(expected))
    allowed += SWING_SIGMAS * np.interp(between, curve.x, curve.error)
    while True:
        x, error, data = (curve.x[used] - near) / width, curve.error[used], samples[:1, used]
        coefficients, misfit, freedom = (each[..., 0] for each in _best_polynomials(x, data, error))
        inside = (curve.x[used].min() <= between) & (between <= curve.x[used].max())
        stray = abs(polynomial.polyval((between - near) / width, coefficients) - expected)
        swings = np.any(stray[inside] > allowed[inside])
        good = freedom == 0 or chdtrc(freedom, misfit) > LEAST_P_VALUE
        fewest = 3 if swings else HIGHEST_ORDER + 2
        if (good and not swings) or len(set(x)) <= fewest:
            break
        dropped = 1 + len(used) // 20 if len(used) > 100 else 1
        used = used[:-dropped]
    # Resampled round the data, its noise would count twice in the choice of the order.
    noise = (samples[1:, used] - data) * (1.0 if good else np.sqrt(misfit / freedom))
    fits = _best_polynomials(x, np.r_[data, polynomial.polyval(x, coefficients) + noise], error)[0]
    if freedom == 0:  # nothing has tested the polynomial between the points
        unknown = np.sqrt(max(leeway[0] ** 2 - spread(fits[0]) ** 2, 0.0))
        dice = np.random.default_rng(curve.members[0])
        fits[0, 1:] += unknown * dice.normal(size=len(noise))
    return CurveFit(near, width, fits, curve.x[used].min(), curve.x[used].max())


def _nearest_first(x: Array, near: float) -> Array:
    """Sorts by distance, but puts the neighbours on both sides before all others."""
    distance, above = abs(x - near), np.searchsorted(x, near)
    distance[max(above - 1, 0) : above + 1] = 0
    return np.argsort(distance, kind="stable")


def _best_polynomials(x: Array, samples: Array, error: Array) -> tuple[Array, Array, Array]:
    """Returns each sample's coefficients, χ² and degrees of freedom."""
    y, orders = (samples / error).T, np.arange(1, min(HIGHEST_ORDER, len(set(x)) - 1) + 1)
    fits = np.zeros((len(orders), HIGHEST_ORDER + 1, len(samples)))
    misfits = np.zeros((len(orders), len(samples)))
    for fit, misfit, order in zip(fits, misfits, orders, strict=True):
        design = polynomial.polyvander(x, order) / error[:, None]
        fit[: order + 1] = np.linalg.pinv(design) @ y
        misfit[:] = np.sum((design @ fit[: order + 1] - y) ** 2, axis=0)
    best, each = np.argmin(misfits + ORDER_PENALTY * orders[:, None], axis=0), range(len(samples))
    return fits[best, :, each].T, misfits[best, each], len(x) - orders[best] - 1


def intersect(
    first: ScaledCurve, second: ScaledCurve, samples: list[Array], near: float
) -> Intersection:
    """Given each curve's resamples, and about where their difference was seen to change sign."""
    low, high = max(first.x.min(), second.x.min()), min(first.x.max(), second.x.max())
    a, b = fit_curve(first, samples[0], near), fit_curve(second, samples[1], near)
    grid = np.linspace(max(a.low, b.low, low), min(a.high, b.high, high), 501)
    gap = b.data(grid) - a.data(grid)
    roots = grid[:-1][gap[:-1] * gap[1:] <= 0]
    if len(roots) == 0:
        raise NoCrossingError("the fits of the two curves do not cross")
    first_gap, last_gap = (b.value(x) - a.value(x) for x in (grid[0], grid[-1]))
    diverge = _is_clear(last_gap - first_gap)

    x = np.full(len(samples[0]), roots[np.argmin(abs(roots - near))])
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
