"""The photons of a shared bath, from the correlations of the operator O that it couples to.

A mode has n = n_B + γ² ∫ dτ C_O(τ) (-∂D/∂ω), and -ω² ∂D/∂ω is the density of the sum of two
exponential lags, wrapped round β. So the mean of C_O over such lags, times γ²/ω², gives n - n_B.
The number of vertices gives it too. That has N times the variance in a normal phase, but may have
less in a superradiant one, so both are stored.
"""

from collections.abc import Callable
from math import exp, expm1
from typing import Any, NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.model import Coupling
from sbqmc_mpi.sampling.jit import inline, routine
from sbqmc_mpi.sampling.random import Random, exponential, top_bits, uniform
from sbqmc_mpi.sampling.times import BITS, MASK, TICKS


class SharedModes(NamedTuple):
    """It has no modes unless photons are measured in this way."""

    first: Array  # of each axis
    rates: Array  # βω
    shares: Array  # of γ²/ω², summed up within an axis
    counter_rotating: float  # negative if there is no rotating wave


def counts_photons(frame: Frame) -> bool:
    """Tells whether there is one set of listed modes for all spins."""
    model, spectra = frame.model, [each.spectrum for each in frame.couplings if each.spectrum]
    is_single = model.shared or model.lattice.sites == 1
    return is_single and bool(spectra) and all(spectrum.listed for spectrum in spectra)


def distinct_baths(frame: Frame) -> tuple[Coupling, ...]:
    """With a rotating wave, x and y couple to the same modes."""
    return frame.couplings[: 1 if frame.model.rotating_wave else 3]


def shared_modes_of(frame: Frame) -> SharedModes:
    model, rates, shares = frame.model, [np.zeros(0)] * 3, [np.zeros(0)] * 3
    is_measured = counts_photons(frame) and model.lattice.sites > 1
    for axis, coupling in enumerate(distinct_baths(frame) if is_measured else ()):
        if spectrum := coupling.spectrum:
            weights = np.cumsum(spectrum.gamma_squared / spectrum.omega**2)
            rates[axis], shares[axis] = model.beta * spectrum.omega, weights / weights[-1]
    return SharedModes(
        first=np.cumsum([0, *map(len, rates)]),
        rates=np.concatenate(rates),
        shares=np.concatenate(shares),
        counter_rotating=abs(model.counter_rotating) if model.rotating_wave else -1.0,
    )


@inline
def has_modes(modes: SharedModes, axis: int) -> bool:
    return modes.first[axis + 1] > modes.first[axis]


@inline
def draw_rate(modes: SharedModes, axis: int, rng: Random) -> float:
    dice, low, high = uniform(rng), modes.first[axis], modes.first[axis + 1] - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if dice < modes.shares[middle] else (middle + 1, high)
    return modes.rates[low]


@inline
def density_of_lags(rate: float, lag: float) -> float:
    """The lag is in units of β."""
    return rate * rate * exp(-rate * lag) / -expm1(-rate) * (lag + 1 / expm1(rate))


def probing_photons(spin_at: Callable[[Any, int, int], int]) -> Callable[..., float]:
    """Returns a routine that samples N C_O on worldlines whose spin this function gives."""

    @routine
    def mean_correlation(
        lines: Any, profile: Array, modes: SharedModes, axis: int, count: int, rng: Random
    ) -> float:
        total = 0.0
        for _ in range(count):
            lag = (exponential(rng) + exponential(rng)) / draw_rate(modes, axis, rng) % 1.0
            tick, early, late = top_bits(rng, BITS), 0.0, 0.0
            later = (tick + int(lag * TICKS)) & MASK
            for line in range(len(profile)):
                early += profile[line] * (2 * spin_at(lines, line, tick) - 1)
                late += profile[line] * (2 * spin_at(lines, line, later) - 1)
            total += early * late
        return total / count

    return mean_correlation
