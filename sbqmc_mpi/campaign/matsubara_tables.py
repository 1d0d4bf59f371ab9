"""A bath from K(iΩ_m): reads it, finds oscillators that give it, or says why there are none."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign import kernel_tables
from sbqmc_mpi.campaign.bath_tables import LARGEST, MATSUBARA, SMALLEST, warn_of_unread
from sbqmc_mpi.campaign.kernel_tables import (
    LEAST_ROWS,
    MOST_FITTED,
    MOST_NOISE,
    OF_THE_VALUE,
    PRECISION,
    SIGMAS,
    FittedKernel,
    misses,
)
from sbqmc_mpi.physics.kernel_bounds import UNSEEN, Modes, Rows, action_bounds
from sbqmc_mpi.physics.mode_fits import fit_modes, shapes_in_frequency
from sbqmc_mpi.text.tables import Table

# Monte Carlo noise is smooth in m, and shows in no scatter. So a fit may also miss by this share.
OF_THE_FIRST = 5e-4  # of K(iΩ_1)
MOST_UNTOLD = 3e-3  # noise, over the value or K(iΩ_1), that a table may have without errors
FASTEST = 4.0  # mode that the samplers get, over the last frequency


class MatsubaraTable(NamedTuple):
    values: Array  # from m = 0
    errors: Array | None


def from_lists(values: list[float], errors: list[float] | None) -> MatsubaraTable:
    if errors is not None and len(errors) != len(values):
        raise InputError(
            f"[bath] matsubara has {len(values)} values, but matsubara_error has {len(errors)}."
        )
    return MatsubaraTable(np.array(values), None if errors is None else np.array(errors))


def from_table(table: Table, beta: float) -> MatsubaraTable:
    """Its rows give the frequencies, or their numbers m."""
    names = [*MATSUBARA, *["k_error"] * table.has_errors("k")]
    warn_of_unread(table, names)
    grid, *columns = map(table.numbers, names)
    rows = np.flatnonzero(grid >= 0)[np.argsort(grid[grid >= 0])]  # K is even
    grid, m = grid[rows], np.arange(len(rows))
    if not (np.array_equal(grid, m) or np.allclose(grid, 2 * np.pi / beta * m, 2e-3, 0)):
        raise InputError(
            f"{table.path}: the rows must be m = 0, 1, 2, ..., or the frequencies 2πm/β = 0, "
            f"{2 * np.pi / beta:.4g}, ... of β = {beta:g}, with no gap. A kernel belongs to one "
            "temperature."
        )
    return MatsubaraTable(columns[0][rows], columns[1][rows] if len(columns) > 1 else None)


def fit_matsubara(table: MatsubaraTable, beta: float, where: str) -> FittedKernel:
    _check(table, where)
    last = len(table.values) - 1
    m = np.arange(last + 1)
    if last >= MOST_FITTED:
        m = np.unique(np.r_[m[: MOST_FITTED // 2], np.geomspace(1, last, MOST_FITTED).astype(int)])
    table = MatsubaraTable(table.values[m], None if table.errors is None else table.errors[m])
    shapes, highest = (
        partial(shapes_in_frequency, beta, 2 * np.pi / beta * m),
        2 * np.pi / beta * last,
    )
    best = _fit(shapes, table, beta, UNSEEN * highest)
    fitted = shapes(best.omega) @ best.heights
    noise = _plain_noise(table.values, fitted) if table.errors is None else table.errors
    allowed = (
        SIGMAS * noise + OF_THE_VALUE * fitted + OF_THE_FIRST * fitted[1] + PRECISION * fitted[0]
    )
    if misses(misfit := (table.values - fitted) / allowed):
        worst = np.argmax(abs(misfit))
        given = table.values[worst]
        raise InputError(
            f"{where}: no bath of oscillators has this kernel: the best positive sum of "
            f"ω / (ω² + Ω²) is {fitted[worst]:.4g} at m = {m[worst]}, not {given:.4g}. "
            "Such a sum is positive, and falls with m. If that is noise, give its errors."
        )
    used = _fit(shapes, table, beta, FASTEST * highest)
    bands = noise + PRECISION * (fitted + PRECISION * fitted[0])
    rows = Rows(shapes, bands, bands[0] / fitted[0], 1 / highest, UNSEEN * highest)
    bounds = action_bounds(rows, best, used, beta)
    remedy = (
        f"{where}: the values do not fix K beyond Ω = {highest:.4g}. Add higher frequencies, or "
        "take out a constant, which is part of H_s."
    )
    return FittedKernel(kernel_tables.spectrum_of_fit(beta, *used), bounds, remedy)


def _fit(
    shapes: Callable[[Array], Array], table: MatsubaraTable, beta: float, fastest: float
) -> Modes:
    (values, given), peak = table, table.values.max()
    least = kernel_tables.rounding_of(values)
    noise = np.full(len(values), least) if given is None else given
    errors = noise + PRECISION * peak
    for _ in range(3):
        omega, heights = fit_modes(shapes, values, errors, beta, fastest)
        fitted = shapes(omega) @ heights
        if given is None:
            noise = np.clip(kernel_tables.scatter_of(values - fitted), least, MOST_NOISE * peak)
        errors = noise + PRECISION * (fitted + fitted[-1] + PRECISION * peak)
    return Modes(omega, heights)


def _plain_noise(values: Array, fitted: Array) -> Array:
    """Takes only what most rows show, as it is or as a share. A few rough ones are a miss."""

    def typical(misses: Array) -> float:
        return float(np.median(abs(np.diff(misses, 4)))) / 0.6745 / 70**0.5

    noise = np.maximum(typical(values - fitted), fitted * typical(values / fitted))
    noise = np.minimum(noise, MOST_UNTOLD * np.maximum(fitted, fitted[1]))
    return np.maximum(noise, kernel_tables.rounding_of(values))


def _check(table: MatsubaraTable, where: str) -> None:
    if len(table.values) < LEAST_ROWS:
        raise InputError(f"{where}: needs K at {LEAST_ROWS} or more Matsubara frequencies.")
    if not SMALLEST < table.values[0] <= LARGEST:
        raise InputError(
            f"{where}: K at m = 0 is {table.values[0]:g}, but must be positive. Check its sign; "
            "for no bath, set α to 0."
        )
    if table.errors is not None and table.errors.min() < 0:
        raise InputError(f"{where}: an error is negative.")
