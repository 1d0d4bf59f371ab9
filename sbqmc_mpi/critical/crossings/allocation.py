"""How to share CPU time between temperatures for the smallest error on α_c."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.crossings.extrapolation import extrapolate, window_count
from sbqmc_mpi.critical.outcome import NoFitError

EVEN_SHARE = 0.15  # is spread evenly: the bare optimum uses too few crossings to test the fit
WINDOW_DECAY = 0.6  # the typical weight of a window, over that of the one before
FORECASTS, FORECAST_RESAMPLES = 9, 400


@dataclass(frozen=True)
class Drift:
    """Crossings at α_c + A β^-e, between curves whose logarithms differ in slope by `slopes`."""

    betas: Array
    pairs: list[tuple[int, int]]
    slopes: Array
    amplitude: float
    exponent: float

    @cached_property
    def sizes(self) -> Array:
        return self.betas[[hot for hot, _ in self.pairs]]

    @cached_property
    def response(self) -> Array:
        """∂α* / ∂ln y, as [crossing, curve]."""
        response = np.zeros((len(self.pairs), len(self.betas)))
        for row, (hot, cold), slope in zip(response, self.pairs, self.slopes, strict=True):
            row[hot], row[cold] = 1 / slope, -1 / slope
        return response

    def sensitivity(self, variances: Array, dropped: int) -> Array:
        """∂α_c / ∂ln y for each curve, in the linearised fit of one window."""
        response, sizes = self.response[dropped:], self.sizes[dropped:] / self.sizes[dropped]
        power = sizes**-self.exponent
        design = np.c_[np.ones(len(sizes)), power, power * np.log(sizes)]
        weighted = np.linalg.solve((response * variances) @ response.T, design)
        return np.linalg.solve(design.T @ weighted, weighted.T)[0] @ response


def allocate(drift: Drift, costs: Array, seconds: float) -> Array:
    """The CPU time for each temperature, given its cost in s × (error/mean)².

    For a fixed sensitivity g the optimum is t ∝ √(g² cost), with g² averaged over the windows.
    g depends on t, so this is iterated.
    """
    shares = np.full(len(costs), 1 / len(costs))
    for _ in range(100):
        squares = sum(
            WINDOW_DECAY**dropped * drift.sensitivity(costs / shares, dropped) ** 2
            for dropped in range(window_count(len(drift.pairs), 3))
        )
        best = np.sqrt(squares * costs)
        shares = (1 - EVEN_SHARE) * best / best.sum() + EVEN_SHARE / len(costs)
    return shares * seconds


def forecast_error(drift: Drift, variances: Array) -> float | None:
    """The statistical error of α_c, as the real extrapolation finds it on made-up crossings."""
    rng, errors = np.random.default_rng(0), []
    for _ in range(FORECASTS):
        curves = rng.normal(size=(1 + FORECAST_RESAMPLES, len(variances))) * np.sqrt(variances)
        curves[1:] += curves[0]
        crossings = drift.amplitude * drift.sizes**-drift.exponent + curves @ drift.response.T
        with suppress(NoFitError):
            errors.append(extrapolate(drift.sizes, crossings, None)[0].error)
    return float(np.median(errors)) if errors else None
