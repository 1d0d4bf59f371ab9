"""A bath from K(τ): reads it, finds oscillators that give it, or says why there are none."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.bath_tables import KERNEL, LARGEST, SMALLEST, warn_of_unread
from sbqmc_mpi.physics.kernel_bounds import UNSEEN, ActionBounds, Modes, Rows, action_bounds
from sbqmc_mpi.physics.mode_fits import fit_modes, fitted_spectrum, shapes_in_time
from sbqmc_mpi.physics.spectra import Spectrum
from sbqmc_mpi.text.numbers import parse_number
from sbqmc_mpi.text.tables import Table

log = logging.getLogger("sbqmc")
LEAST_ROWS, MOST_FITTED = 5, 1500
NOISE_WINDOW = 25  # rows
PRECISION = 1e-5  # relative; no table is fitted more closely
# A fit may miss by so many errors, and by these shares of K(τ) and of K(0).
SIGMAS, OF_THE_VALUE, OF_THE_PEAK = 3.0, 2e-3, 1e-4
MEAN_MISFIT, WORST_MISFIT = 0.5, 3.0  # the mean square of its misses and the largest, over that
MOST_NOISE = 0.03  # of K(0)
LARGEST_ERROR = 0.2  # of K(0). A larger column with no name is some other curve
AT_THE_END = 2e-3  # of β: a table that ends this close to β/2 or β belongs there
WIDEST_GAP = 0.101  # of β: the step of the coarsest table, which may leave its end out
CLEARLY_BETTER = 25.0  # in χ²
FASTEST = 8  # mode, times the shortest τ


class KernelTable(NamedTuple):
    tau: Array
    values: Array
    errors: Array | None = None


def kernel_from_table(table: Table) -> KernelTable:
    tau, values = table.numbers("tau"), table.numbers("k")
    if not table.headings and len(table.names) == 3:
        third = np.array([parse_number(cell) for cell in table.cells(table.names[2])], float)
        if third.min() >= 0 and third.max() < LARGEST_ERROR * values.max():
            log.warning(
                "%s: has no header, so its columns are read as τ, K and its error.", table.path
            )
            return KernelTable(tau, values, third)
    errors = table.numbers("k_error") if table.has_errors("k") else None
    warn_of_unread(table, [*KERNEL, *["k_error"] * (errors is not None)])
    return KernelTable(tau, values, errors)


def kernel_from_array(array: list[Any]) -> KernelTable:
    """Rows of τ, K and perhaps its error, or those as columns."""
    try:
        data = np.array(array, float)
    except (TypeError, ValueError, OverflowError):
        data = np.zeros(0)
    if data.ndim != 2 or min(data.shape) not in (2, 3) or not np.isfinite(data).all():
        raise InputError("[bath] array must hold finite numbers: τ, K(τ) and perhaps its error.")
    return KernelTable(*(data.T if data.shape[1] <= 3 else data))


def kernel_from_function(function: Callable[[float], float], beta: float) -> KernelTable:
    """Densely at short times, since nothing says how fast it falls."""
    tau = beta * np.unique(np.r_[np.linspace(0, 0.5, 101), np.geomspace(1e-11, 0.5, 400)])
    values = []
    for time in tau.tolist():
        try:
            values.append(float(function(time)))
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"[bath] function fails at τ = {time:g}: {error}") from None
    if not np.isfinite(values).all():
        raise InputError(f"[bath] function is not finite at τ = {tau[~np.isfinite(values)][0]:g}.")
    return KernelTable(tau, np.array(values))


class FittedKernel(NamedTuple):
    spectrum: Spectrum
    bounds: ActionBounds
    remedy: str  # where those are too wide

    def check(self, alpha: float) -> None:
        if (uncertainty := self.bounds.uncertainty(alpha)) > OF_THE_VALUE:
            raise InputError(
                f"{self.remedy} At α = {alpha:g}, the weight of a spin flip is uncertain by "
                f"{min(uncertainty, 1):.2%}, and {OF_THE_VALUE:.1%} is allowed."
            )


def misses(misfit: Array) -> bool:
    """Takes each row's miss over what is allowed there."""
    return bool(np.mean(misfit**2) > MEAN_MISFIT or abs(misfit).max() > WORST_MISFIT)


def _fit(table: KernelTable, beta: float) -> tuple[Array, Array, Array, Array]:
    """Returns the modes' frequencies and heights, and each row's noise and whole error."""
    tau, values, given = table
    peak, span = values.max(), np.minimum(tau, abs(beta - tau))
    falls = span[values < (1 - PRECISION) * peak].min(initial=beta / 2)
    shapes, fastest = partial(shapes_in_time, beta, tau), FASTEST / max(_shortest(tau, beta), falls)
    # Below this level, K adds less than 1 to the action of two jumps that are β apart.
    level = (np.sum(np.gradient(tau) * np.maximum(values, 0)) / beta) ** 2 / peak
    least = rounding_of(values)
    fitted, noise = abs(values), np.maximum(scatter_of(values), least) if given is None else given
    for _ in range(3):
        errors = noise + PRECISION * (fitted + level)
        omega, heights = fit_modes(shapes, values, errors, beta, fastest)
        fitted = shapes(omega) @ heights
        noise = np.maximum(scatter_of(values - fitted), least) if given is None else given
    return omega, heights, noise, errors


def _shortest(tau: Array, beta: float) -> float:
    span = np.minimum(tau, beta - tau)
    return float(span[span > 1e-13 * beta].min())


def fit_kernel(table: KernelTable, beta: float, where: str) -> FittedKernel:
    tau, values, given = table = _in_order(table, beta, where)
    omega, heights, noise, errors = _fit(table, beta)
    peak, shortest = values.max(), _shortest(tau, beta)
    fitted = shapes_in_time(beta, tau, omega) @ heights
    _check_temperature(table, beta, fitted, errors, where)
    noise = np.minimum(noise, MOST_NOISE * peak) if given is None else noise
    allowed = SIGMAS * noise + OF_THE_VALUE * fitted + OF_THE_PEAK * peak
    if not len(omega) or misses((values - fitted) / allowed):
        reason = _fault(tau, values, fitted, allowed, beta)
        raise InputError(f"{where}: no bath of oscillators has this kernel: {reason}.")
    modes, rows = Modes(omega, heights), _rows(table, fitted, noise, beta)
    bounds = action_bounds(rows, modes, modes, beta)
    remedy = f"{where}: the rows do not fix how K falls up to τ = {shortest:g}. Add shorter times."
    return FittedKernel(spectrum_of_fit(beta, omega, heights), bounds, remedy)


def _rows(table: KernelTable, fitted: Array, noise: Array, beta: float) -> Rows:
    """The noise of the later rows is the table's own error, and hides nothing at short times."""
    (tau, values, _), shortest = table, _shortest(table.tau, beta)
    span, relative = np.minimum(tau, beta - tau), PRECISION + noise[0] / values.max()
    early = (noise + abs(values - fitted) + PRECISION * values.max()) * (span <= 2 * shortest)
    bands = relative * (fitted + PRECISION * values.max()) + early
    # Only K(0) bounds the height of a faster mode.
    fastest = (UNSEEN if span.min() < shortest else FASTEST) / shortest
    return Rows(partial(shapes_in_time, beta, tau), bands, relative, shortest, fastest)


def spectrum_of_fit(beta: float, omega: Array, heights: Array) -> Spectrum:
    strength = fitted_spectrum(beta, omega, heights, 1.0).strength
    return fitted_spectrum(beta, omega, heights, max(heights.sum() / strength, strength))


def _in_order(table: KernelTable, beta: float, where: str) -> KernelTable:
    """Sorts the table, and thins it out if it is long."""
    tau, counts = np.unique(table.tau, return_counts=True)
    if len(tau) < len(table.tau):
        raise InputError(f"{where}: τ = {tau[np.argmax(counts)]:g} is listed twice. Keep one row.")
    if len(tau) < LEAST_ROWS:
        raise InputError(f"{where}: needs {LEAST_ROWS} or more rows.")
    if not (peak := table.values.max()) > 0:
        raise InputError(f"{where}: K is a sum of squares, so it must be positive. Check its sign.")
    if not SMALLEST < peak <= LARGEST:
        raise InputError(
            f"{where}: the largest K is {peak:g}, but must lie between 1e-100 and 1e100. Choose "
            "another unit. For no bath, set α to 0."
        )
    if table.errors is not None and table.errors.min() < 0:
        raise InputError(f"{where}: an error is negative.")
    ends_well = _reaches(tau, beta / 2, beta) or (
        _reaches(tau, beta, beta) and tau[-1] <= (1 + 1e-4) * beta
    )
    if not (ends_well and 0 <= tau[0] <= max(1.01 * (tau[1] - tau[0]), 1e-4 * beta)):
        raise _of_another_temperature(tau, beta, where)
    order, last = np.argsort(table.tau), len(tau) - 1
    if len(tau) > MOST_FITTED:
        near = np.geomspace(1, last / 2, MOST_FITTED // 4)
        spread = np.r_[np.linspace(0, last, MOST_FITTED // 2), near, last - near]
        order = order[np.unique(spread.astype(int))]
    errors = None if table.errors is None else table.errors[order]
    return KernelTable(np.minimum(table.tau[order], beta), table.values[order], errors)


def _reaches(tau: Array, end: float, beta: float) -> bool:
    """A grid may leave its end out, or be the middles of bins. A wide last step excuses nothing."""
    gap, steps = end - tau[-1], np.diff(tau[-4:])
    if abs(gap) <= AT_THE_END * beta or 0 < gap <= 1.01 * tau[0]:
        return True
    if abs(gap) > WIDEST_GAP * beta:
        return False
    if np.ptp(steps) <= 0.02 * steps[-1]:
        return bool(abs(gap) <= 1.01 * steps[-1])
    growth = steps[-1] / steps[-2]
    following = tau[-1] * (tau[-1] / tau[-2]) ** np.array([0.5, 1]) - tau[-1]
    return bool(np.any(abs(gap - np.r_[following, growth * steps[-1]]) <= AT_THE_END * beta))


def _passes_the_middle(tau: Array, beta: float) -> bool:
    """Tells whether a table ends nearer to β than to β/2."""
    return bool(tau[-1] > 0.75 * beta)


def _check_temperature(
    table: KernelTable, beta: float, fitted: Array, errors: Array, where: str
) -> None:
    """Where the table misses its end, it may be the whole kernel of a nearby temperature."""
    tau, values, _ = table
    own_beta = tau[-1] * (1 if _passes_the_middle(tau, beta) else 2)
    if abs(own_beta - beta) > 2 * AT_THE_END * beta:
        omega, heights, _, _ = _fit(table, own_beta)
        own = shapes_in_time(own_beta, tau, omega) @ heights
        misfit, own_misfit = (np.sum(((values - each) / errors) ** 2) for each in (fitted, own))
        if misfit > 2 * own_misfit + CLEARLY_BETTER:
            raise _of_another_temperature(tau, beta, where)


def _of_another_temperature(tau: Array, beta: float, where: str) -> InputError:
    are_frequencies = np.allclose(np.diff(tau), 1) or np.allclose(
        np.diff(tau) * beta, 2 * np.pi, 0.01
    )
    return InputError(
        f"{where}: τ runs from {tau[0]:g} to {tau[-1]:g}, but must cover 0 to β/2 or 0 to β, "
        f"and β = {beta:g}. A kernel belongs to one temperature."
        + " For Matsubara values, head the columns omega and K."
        * are_frequencies
    )


def scatter_of(values: Array) -> Array:
    """The local scatter, from differences so high that a smooth curve adds next to none."""
    squares = np.pad(np.diff(values, 4) ** 2 / 70, 2, mode="edge")
    padded = np.pad(squares, NOISE_WINDOW // 2, mode="symmetric")
    return np.sqrt(np.convolve(padded, np.ones(NOISE_WINDOW) / NOISE_WINDOW, "valid"))


def rounding_of(values: Array) -> float:
    """Half the last decimal of a table with a fixed number of them. Its tail shows no scatter."""
    units = 10.0 ** (np.floor(np.log10(abs(values).max())) - np.arange(2, 10))
    whole = (each for each in units if np.allclose(values / each, np.round(values / each), 0, 1e-4))
    return float(next(whole, 0.0)) / 2


def _fault(tau: Array, values: Array, fitted: Array, allowed: Array, beta: float) -> str:
    """The simplest property of all kernels that this one lacks."""
    early = tau <= beta / 2
    mirrored = np.interp(beta - tau, tau, values)
    chord = np.interp(tau[early], tau[early][[0, -1]], values[early][[0, -1]])
    signs = {
        "it is negative": -values,
        "it differs from K(β - τ)": abs(values - mirrored) * _passes_the_middle(tau, beta),
        "it rises": (values - np.minimum.accumulate(values)) * early,
        "it is not convex": np.r_[values[early] - chord, 0 * values[~early]],
    }
    for fault, excess in signs.items():
        if np.any(excess > 2 * allowed):
            return f"{fault} at τ = {tau[np.argmax(excess / allowed)]:g}"
    worst = np.argmax(abs(values - fitted) / allowed)
    return (
        f"the best positive sum of cosh ω(β/2 - τ) is {fitted[worst]:.4g} at τ = {tau[worst]:g}, "
        f"not {values[worst]:.4g}. If that is noise, give its errors in a column k_error"
    )
