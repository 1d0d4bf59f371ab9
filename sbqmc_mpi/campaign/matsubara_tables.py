"""A bath from K(iΩ_m): reads it, finds oscillators that give it, or says why there are none."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign import kernel_tables
from sbqmc_mpi.campaign.bath_tables import LARGEST, MATSUBARA, SMALLEST, warn_of_unread
from sbqmc_mpi.campaign.kernel_tables import (
    LEAST_ROWS,
    MEAN_MISFIT,
    MOST_FITTED,
    MOST_NOISE,
    PRECISION,
    SIGMAS,
)
from sbqmc_mpi.physics.mode_fits import fit_modes, shapes_in_frequency
from sbqmc_mpi.physics.spectra import Spectrum
from sbqmc_mpi.text.tables import Table

log = logging.getLogger("sbqmc")
# Monte Carlo noise is smooth in m, and shows in no scatter. So a fit may also miss by these shares.
OF_THE_VALUE, OF_THE_PEAK = 0.02, 2e-3
WORST_MISFIT = 3.0  # of a single row, in units of that
FASTEST = 4.0  # mode, over the last frequency
UNFINISHED = 0.25  # K at the last frequency over K at the first above 0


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


def spectrum_of_matsubara(table: MatsubaraTable, beta: float, where: str) -> Spectrum:
    _check(table, where)
    last = len(table.values) - 1
    m = np.arange(last + 1)
    if last >= MOST_FITTED:
        m = np.unique(np.r_[m[: MOST_FITTED // 2], np.geomspace(1, last, MOST_FITTED).astype(int)])
    values, given = table.values[m], None if table.errors is None else table.errors[m]
    shapes, peak = partial(shapes_in_frequency, beta, 2 * np.pi / beta * m), values.max()
    noise = np.zeros(len(m)) if given is None else given
    errors = noise + PRECISION * peak
    for _ in range(3):
        omega, heights = fit_modes(shapes, values, errors, beta, FASTEST * 2 * np.pi / beta * last)
        fitted = shapes(omega) @ heights
        if given is None:
            noise = np.minimum(kernel_tables.scatter_of(values - fitted), MOST_NOISE * peak)
        errors = noise + PRECISION * (fitted + fitted[-1] + PRECISION * peak)
    misfit = (values - fitted) / (SIGMAS * noise + OF_THE_VALUE * fitted + OF_THE_PEAK * peak)
    if np.mean(misfit**2) > MEAN_MISFIT or abs(misfit).max() > WORST_MISFIT:
        worst = np.argmax(abs(misfit))
        raise InputError(
            f"{where}: no bath of oscillators has this kernel: the best positive sum of "
            f"ω / (ω² + Ω²) is {fitted[worst]:.4g} at m = {m[worst]}, not {values[worst]:.4g}. "
            "Such a sum is positive, and falls with m. If that is noise, give its errors."
        )
    if fitted[-1] > UNFINISHED * fitted[1] > OF_THE_PEAK * peak:
        log.warning(
            "%s: K has hardly fallen by the last frequency, so the fit must guess its short times. "
            "Add higher frequencies, or take out a constant, which is part of H_s.",
            where,
        )
    return kernel_tables.spectrum_of_fit(beta, omega, heights)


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
