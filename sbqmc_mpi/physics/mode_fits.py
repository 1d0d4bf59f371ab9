"""Oscillators whose kernel at one β follows some data, by non-negative least squares."""

from collections.abc import Callable
from math import ceil, log

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.spectra import Spectrum

SLOWEST = 0.01  # βω of a mode that stands for a constant
MODES_PER_E_FOLD, FINER = 12, 8


def shapes_in_time(beta: float, tau: Array, omega: Array) -> Array:
    """K(τ) / K(0) as [time, mode]."""
    return (np.exp(-np.outer(tau, omega)) + np.exp(-np.outer(beta - tau, omega))) / (
        1 + np.exp(-beta * omega)
    )


def shapes_in_frequency(beta: float, matsubara: Array, omega: Array) -> Array:
    """Returns the Fourier transforms of the shapes."""
    return 2 * omega * np.tanh(beta * omega / 2) / (omega**2 + matsubara[:, None] ** 2)


def mode_grid(beta: float, fastest: float) -> Array:
    count = ceil(MODES_PER_E_FOLD * log(fastest * beta / SLOWEST))
    return np.geomspace(SLOWEST / beta, fastest, count)


def fit_modes(
    shapes: Callable[[Array], Array], values: Array, errors: Array, beta: float, fastest: float
) -> tuple[Array, Array]:
    """Frequencies, and each one's part of K(0). A second, finer grid sharpens single lines."""
    from scipy.optimize import nnls  # which is slow to import

    def solve(omega: Array) -> tuple[Array, Array]:
        design = shapes(omega) / errors[:, None]
        norms = np.linalg.norm(design, axis=0) + 1e-300
        heights = nnls(design / norms, values / errors, maxiter=100 * len(omega))[0] / norms
        return omega[heights > 0], heights[heights > 0]

    found = solve(mode_grid(beta, fastest))[0]
    steps = np.exp(np.arange(-FINER, FINER + 1) / (FINER * MODES_PER_E_FOLD))
    return solve(np.unique(np.outer(found, steps))) if len(found) else (found, found)


def fitted_spectrum(beta: float, omega: Array, heights: Array, rate: float) -> Spectrum:
    return Spectrum(omega, 2 * heights * np.tanh(beta * omega / 2), fitted_rate=rate)
