"""Errors of correlated series by the Γ method (U. Wolff, Comput. Phys. Commun. 156, 143)."""

import numpy as np

from sbqmc_mpi._arrays import Array

WINDOW_FACTOR = 2.0  # Wolff's S: the assumed ratio of the slowest decay time to τ_int


def variance_of_sum(deviations: Array) -> tuple[Array, Array]:
    """The variance of each column's sum, and its number of independent terms.

    The columns have mean zero. τ_int is summed up to the window at which its noise overtakes
    the truncation error, and is never taken below the 1/2 of an uncorrelated series.
    """
    n, columns = deviations.shape
    squares = np.sum(deviations**2, axis=0)
    if n < 4:
        return squares * n / max(n - 1, 1), np.full(columns, float(n))
    lags = np.arange(1, n // 2)[:, None]
    power = abs(np.fft.rfft(deviations, 2 * n, axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[1 : n // 2] / (n - lags)
    rho = covariance * n / np.where(squares > 0, squares, 1.0)
    tau = np.maximum(0.5 + np.cumsum(rho, axis=0), 0.5 + 1e-15)
    decay = WINDOW_FACTOR / np.log((2 * tau + 1) / (2 * tau - 1))
    enough = np.exp(-lags / decay) < decay / np.sqrt(lags * n)
    enough[-1] = True
    window = np.argmax(enough, axis=0)
    tau_int = tau[window, np.arange(columns)] * (1 + (2 * window + 3) / n)
    return 2 * tau_int * squares, n / (2 * tau_int)
