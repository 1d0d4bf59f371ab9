"""The flow of u = α T^s χ with ln β, its fixed points, and the s* at which they meet.

du/d ln β depends on u and s alone. It is a polynomial around the point (u*, s*), and each pair
(α, s) has its own u at one β. What is measured also has corrections that fall as β^-s and β^(s-2).
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from common import columns, plt, save, style
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.optimize import brentq, least_squares
from scipy.special import softmax

import sbqmc_mpi as sbqmc

MODELS = {"flow_bose_kondo": "Bose Kondo model", "flow_two_bath": "two-bath model"}
PUBLISHED = {"flow_bose_kondo": (0.6540, 0.0002)}  # arXiv:2203.02518
MIDDLE_BETA, STEPS = 3e3, 4
# The powers of u - u* and s - s* in the rate. The fits take the first few of them, or all.
POWERS = [(2, 0), (0, 1), (3, 0), (1, 1), (4, 0), (2, 1), (0, 2), (5, 0), (1, 2), (3, 1)]
TERM_COUNTS, HOTTEST, CORRECTION_ORDERS = (5, 7, 10), (100, 300), (2, 3)


class Data(NamedTuple):
    alpha: np.ndarray
    s: np.ndarray
    beta: np.ndarray
    u: np.ndarray
    error: np.ndarray


class Fit(NamedTuple):
    parameters: np.ndarray  # s*, u*, and the coefficients of the rate
    covariance: np.ndarray
    score: float  # Akaike's
    chi_squared: float
    freedom: int
    corrected: Data


def read(name: str, spin: float | None = None, observable: str = "chi_xy") -> Data:
    """Reads u from χ, or from β C(β/2), which differs from it by a factor at a fixed point."""
    table = columns(name, "alpha", "s", "beta", observable, f"{observable}_error")
    if spin is not None:  # the table has several
        table = table[:, columns(name, "spin")[0] == spin]
    alpha, s, beta, value, error = table
    factor = alpha * beta ** (observable.startswith("c_half") - s)
    return Data(alpha, s, beta, factor * value, factor * error)


def rate(parameters: np.ndarray, u: ArrayLike, s: ArrayLike) -> np.ndarray:
    s_star, u_star, *coefficients = parameters
    terms = zip(coefficients, POWERS, strict=False)
    return sum(c * (u - u_star) ** i * (s - s_star) ** j for c, (i, j) in terms)


def fit(everything: Data, terms: int, hottest: float, order: int) -> Fit:
    """Its unknowns are s*, u*, the coefficients, and then each line's u at MIDDLE_BETA."""
    data = Data(*(column[everything.beta >= hottest] for column in everything))
    _, line = np.unique(np.c_[data.alpha, data.s], axis=0, return_inverse=True)
    x, ds = np.log(data.alpha / data.alpha.mean()), data.s - data.s.mean()
    regular = [x**k for k in range(order + 1)] + [ds, ds * x]
    corrections = [data.beta**-data.s * each for each in regular]
    corrections += [data.beta ** (data.s - 2) * x**k for k in range(order)]
    design = np.array(corrections).T / data.error[:, None]
    basis = np.linalg.qr(design)[0]

    def misses(p: np.ndarray) -> np.ndarray:
        u, step = p[2 + terms :][line], np.log(data.beta / MIDDLE_BETA) / STEPS
        for _ in range(STEPS):
            midway = u + step / 2 * rate(p[: 2 + terms], u, data.s)
            u = u + step * rate(p[: 2 + terms], midway, data.s)
        return (data.u - u) / data.error

    def uncorrectable(values: np.ndarray) -> np.ndarray:
        return values - basis @ (basis.T @ values)

    def jacobian(p: np.ndarray) -> np.ndarray:
        """Each point depends on only one of the lines' own u, so those can be varied together."""
        shifts = np.eye(3 + terms, len(p))
        shifts[-1, 2 + terms :] = 1
        *shared, own = [(misses(p + 1e-7 * h) - misses(p - 1e-7 * h)) / 2e-7 for h in shifts]
        return uncorrectable(
            np.c_[np.transpose(shared), own[:, None] * np.eye(line.max() + 1)[line]]
        )

    start = np.r_[data.s.mean(), np.median(data.u), 1, -0.1, np.zeros(terms - 2)]
    start = np.r_[start, np.bincount(line, data.u) / np.bincount(line)]
    found = least_squares(lambda p: uncorrectable(misses(p)), start, jacobian, x_scale="jac")
    covariance = np.linalg.inv(found.jac.T @ found.jac)[: 2 + terms, : 2 + terms]
    freedom = len(data.u) - len(start) - len(corrections)
    # A point that is left out counts as one more parameter.
    score = 2 * found.cost + 2 * (len(everything.u) - freedom)
    corrected = data._replace(u=data.u - data.error * (misses(found.x) - found.fun))
    return Fit(found.x[: 2 + terms], covariance, score, 2 * found.cost, freedom, corrected)


def analyse(data: Data) -> tuple[sbqmc.Extrapolated, Fit]:
    """s* with its statistical and systematic errors, and the best fit."""
    fits = [fit(data, *choice) for choice in product(TERM_COUNTS, HOTTEST, CORRECTION_ORDERS)]
    weights = softmax([-each.score / 2 for each in fits])
    values = np.array([each.parameters[0] for each in fits])
    variances = [each.covariance[0, 0] * max(1, each.chi_squared / each.freedom) for each in fits]
    mean = weights @ values
    error, systematic = np.sqrt(weights @ variances), np.sqrt(weights @ (values - mean) ** 2)
    return sbqmc.Extrapolated(mean, error, systematic), fits[np.argmax(weights)]


def draw_rate(axes: Axes, best: Fit) -> None:
    """Each symbol is the slope between two temperatures, once the corrections are taken off."""
    data = best.corrected
    grid, exponents = np.linspace(data.u.min(), data.u.max()), np.unique(data.s)
    for index, s in enumerate(exponents):
        look = style(index, len(exponents))
        axes.plot(grid, 1e3 * rate(best.parameters, grid, s), color=look["color"])
        rows = []
        for alpha in np.unique(data.alpha):
            own = np.flatnonzero((data.s == s) & (data.alpha == alpha) & (data.beta >= 1e3))
            for pair in pairwise(own):
                u, span = data.u[[*pair]], np.ptp(np.log(data.beta[[*pair]])) / 1e3
                rows.append((u.mean(), (u[1] - u[0]) / span, np.hypot(*data.error[[*pair]]) / span))
        axes.errorbar(*np.array(rows).T, linestyle="none", label=f"$s = {s:g}$", **look)
    axes.axhline(0, color="0.6", zorder=0)
    axes.set(xlabel=r"$u = \alpha T^s \chi_{xy}$", ylabel=r"$10^3\,du / d\ln\beta$")
    axes.legend()


def draw_fixed_points(axes: Axes, name: str, s_star: sbqmc.Extrapolated, best: Fit) -> None:
    data, (s_best, u_star) = best.corrected, best.parameters[:2]
    u = np.linspace(data.u.min(), data.u.max(), 400)
    reach = s_best - 0.01, data.s.max() + 0.005

    def exponent_with_a_fixed_point_at(value: float) -> float:
        low, high = (rate(best.parameters, value, s) for s in reach)
        if low * high >= 0:
            return np.nan
        return brentq(lambda s: rate(best.parameters, value, s), *reach)

    s = np.array([exponent_with_a_fixed_point_at(value) for value in u])
    axes.plot(s[u < u_star], u[u < u_star], "k", linewidth=1.2, label="stable")
    axes.plot(s[u > u_star], u[u > u_star], "k--", linewidth=1.2, label="critical")
    axes.plot(s_star.mean, u_star, "o", color="tab:red", label=f"$s^*$ = {s_star}")
    if name in PUBLISHED:
        value, error = PUBLISHED[name]
        axes.axvspan(value - error, value + error, color="0.7", label="arXiv:2203.02518")
    axes.set(xlabel="$s$", ylabel="$u$ at the fixed points")
    axes.locator_params(axis="x", nbins=4)
    axes.legend(title=MODELS[name], loc="center right")


def draw() -> None:
    figure, panels = plt.subplots(2, 2, figsize=(7.4, 6.6))
    for name, (left, right) in zip(MODELS, panels, strict=True):
        s_star, best = analyse(read(name))
        print(
            f"{MODELS[name]}: s* = {s_star.mean:.5f} ± {s_star.error:.5f} ± "
            f"{s_star.systematic:.5f}, χ² = {best.chi_squared:.0f} for {best.freedom}"
        )
        draw_rate(left, best)
        draw_fixed_points(right, name, s_star, best)
    save(figure, panels.ravel(), "flow")
