"""Extrapolates crossings to infinite size: α* = α_c + A size^-e."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.noise import spread
from sbqmc_mpi.critical.outcome import DROP_PENALTY, Extrapolated, NoFitError

SLOWEST, FASTEST, TRIALS = 0.1, 4.0, 600  # the exponents of the drift
LEAST_P_VALUE = 1e-3
CLEAR_DRIFT = 16.0  # the χ² that a power law gains over a constant


class RunawayError(NoFitError):
    pass


@dataclass(frozen=True)
class DriftWindow:
    """A fit to the crossings from one size on."""

    smallest_size: float
    crossings: int
    alpha_c: float
    error: float
    amplitude: float
    exponent: float
    chi_squared: float
    p_value: float | None
    weight: float


class DriftFits(NamedTuple):
    """Each as [window, sample]."""

    alpha_c: Array
    amplitude: Array
    exponent: Array
    chi_squared: Array
    gain: Array

    @property
    def weights(self) -> Array:
        scores = self.chi_squared + DROP_PENALTY * np.arange(len(self.alpha_c))[:, None]
        weights = np.exp((scores.min(axis=0) - scores) / 2)
        return weights / weights.sum(axis=0)


def window_count(crossings: int, unknowns: int) -> int:
    """With few crossings, even a window without freedom is needed to show a spread."""
    return crossings - unknowns + (crossings <= unknowns + 1)


def extrapolate(
    sizes: Array, crossings: Array, exponent: float | None, slowest: float = SLOWEST
) -> tuple[Extrapolated, list[DriftWindow]]:
    """Takes crossings as [sample, size], in order of size. The first sample is the data.

    Windows drop the smallest sizes one by one, while a degree of freedom is left. They are averaged
    with Akaike's weights (Jay and Neil, Phys. Rev. D 103, 114502); their spread is the systematic
    error. The statistical error is that of the average, weights and all, over the resamples.
    """
    exponents = np.geomspace(slowest, FASTEST, TRIALS) if exponent is None else np.array([exponent])
    unknowns = 3 if exponent is None else 2
    if len(sizes) < unknowns:
        raise NoFitError(f"the fit needs {unknowns} crossings, and has {len(sizes)}")
    drops = range(window_count(len(sizes), unknowns))
    noise = crossings[1:] - np.median(crossings[1:], axis=0)
    errors = np.array([spread(column) for column in crossings.T])
    correlation = 0.999 * np.corrcoef(np.clip(noise / errors, -4, 4).T) + 0.001 * np.eye(len(sizes))
    whiteners = [np.linalg.inv(np.linalg.cholesky(correlation[d:, d:])) / errors[d:] for d in drops]

    def fit_windows(samples: Array) -> DriftFits:
        fits = [_fit(sizes[d:], samples[:, d:], whiteners[d], exponents) for d in drops]
        return DriftFits(*np.transpose(fits, (1, 0, 2)))

    data = fit_windows(crossings[:1])
    best = int(np.argmax(data.weights))
    alpha_c, amplitude, power, misfit, gain = (float(each[best, 0]) for each in data)
    if chdtrc(max(len(sizes) - best - unknowns, 1), misfit) < LEAST_P_VALUE:
        count = len(sizes) - best
        raise NoFitError(f"the crossings follow no power law (χ² = {misfit:.1f} for {count})")
    if exponent is None and power == SLOWEST and gain > CLEAR_DRIFT:
        raise RunawayError(
            "the crossings do not visibly converge. Add larger sizes, or give --exponent"
        )

    # Resampled round the data, each window's misfit would count twice.
    centre = np.r_[crossings[0, :best], alpha_c + amplitude * sizes[best:] ** -power]
    fits = fit_windows(np.r_[crossings[:1], centre + noise])
    average = np.sum(fits.weights * fits.alpha_c, axis=0)
    systematic = np.sqrt(data.weights[:, 0] @ (data.alpha_c[:, 0] - average[0]) ** 2)
    if len(drops) == 1:  # no spread to go by
        systematic = abs(average[0] - crossings[0, -1]) / 2
    windows = [_window(fits, d, sizes[d:], unknowns) for d in drops]
    return Extrapolated(float(average[0]), spread(average), float(systematic)), windows


def loose_exponent_warning(windows: list[DriftWindow], slowest: float) -> str | None:
    bounds = slowest, FASTEST
    weight = sum(window.weight for window in windows if window.exponent in bounds)
    if weight <= 0.5:
        return None
    return (
        f"the crossings do not fix their drift: fits with {weight:.0%} of the weight have the "
        f"exponent at its bound, {bounds[0]:.2g} or {bounds[1]:g}. Measure more precisely, or give "
        "--exponent."
    )


def _window(fits: DriftFits, index: int, sizes: Array, unknowns: int) -> DriftWindow:
    alpha_c, amplitude, exponent, misfit, _ = (float(each[index, 0]) for each in fits)
    freedom = len(sizes) - unknowns
    return DriftWindow(
        smallest_size=float(sizes[0]),
        crossings=len(sizes),
        alpha_c=alpha_c,
        error=spread(fits.alpha_c[index]),
        amplitude=amplitude,
        exponent=exponent,
        chi_squared=misfit,
        p_value=float(chdtrc(freedom, misfit)) if freedom else None,
        weight=float(fits.weights[index, 0]),
    )


def _fit(sizes: Array, samples: Array, whiten: Array, exponents: Array) -> list[Array]:
    """Returns one window's part of `DriftFits`. At each trial exponent the fit is linear."""
    y, flat = (samples - samples[0, -1]) @ whiten.T, whiten.sum(axis=1)
    drift = (sizes / sizes[0]) ** -exponents[:, None] @ whiten.T
    y_level, drift_level = y @ flat / (flat @ flat), drift @ flat / (flat @ flat)
    y, drift = y - np.outer(y_level, flat), drift - np.outer(drift_level, flat)
    norms, overlaps = np.sum(drift**2, axis=1), y @ drift.T
    best = np.argmax(overlaps**2 / norms, axis=1)
    amplitude = overlaps[np.arange(len(y)), best] / norms[best]
    return [
        samples[0, -1] + y_level - amplitude * drift_level[best],
        amplitude * sizes[0] ** exponents[best],
        exponents[best],
        np.sum((y - amplitude[:, None] * drift[best]) ** 2, axis=1),
        amplitude**2 * norms[best],
    ]
