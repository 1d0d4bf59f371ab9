"""Imaginary time as a circle of integer ticks, and the grids on which curves are measured."""

from math import ceil, log2, sqrt

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import Model
from sbqmc_mpi.sampling.jit import abs_squared, at, inline, scaled

BITS = 58
TICKS = 1 << BITS
MASK = TICKS - 1
HALF = TICKS // 2
TICK = 1.0 / TICKS  # in units of β

HARMONICS = 8  # χ(iΩ_m) is measured up to this m
PHASE_BITS = 10
_ANGLES = 2 * np.pi * (np.arange(1 << PHASE_BITS) + 0.5) / (1 << PHASE_BITS)
PHASES = np.exp(1j * _ANGLES)


def lag_count(model: Model) -> int:
    """C(τ) is measured at τ = β/2, β/4, ..., down to a quarter of the shortest typical time."""
    rate = max(fastest_rate(model), 32 * model.spin / model.beta)
    return min(ceil(log2(4 * model.beta * rate)), BITS - 16)


def fastest_rate(model: Model) -> float:
    rates = [abs(model.site_fields).max(), *abs(model.bonds.distinct).ravel()]
    rates.append(abs(model.anisotropy))
    for coupling in model.couplings:
        if coupling.spectrum is not None and coupling.spectrum.fitted_rate:
            rates.append(coupling.spectrum.fitted_rate * max(1.0, sqrt(coupling.alpha)))
        elif coupling.spectrum is not None:
            mass = coupling.spectrum.gamma_squared / coupling.spectrum.omega
            typical = np.exp(np.average(np.log(coupling.spectrum.omega), weights=mass))
            rates += [typical, coupling.strength * max(model.bath_factors or [1.0])]
    return float(2 * model.spin * max(rates))


def lags(beta: float, count: int) -> Array:
    return beta / 2.0 ** np.arange(1, count + 1)


def frequencies(beta: float, count: int = HARMONICS + 1) -> Array:
    return 2 * np.pi / beta * np.arange(count)


@inline
def phase(tick: int) -> complex:
    """e^(iΩ_1 τ), from a table and a Taylor series, to 1e-15."""
    shift = BITS - PHASE_BITS
    x = ((tick & ((1 << shift) - 1)) - (1 << (shift - 1))) * (2 * np.pi * TICK)
    x2 = x * x
    rest = complex(1 - x2 * (0.5 - x2 * (1 / 24)), x * (1 - x2 * (1 / 6)))
    return PHASES[at((tick & MASK) >> shift)] * rest


@inline
def add_harmonics(sums: Array, tick: int, jump: float) -> None:
    """Adds jump × e^(iΩ_m τ) from m = 1 on, by Chebyshev's recurrence."""
    step = phase(tick)
    last, wave = complex(jump, 0.0), scaled(jump, step)
    twice = 2 * step.real
    for m in range(1, HARMONICS + 1):
        sums[m] += wave
        last, wave = wave, scaled(twice, wave) - last


@inline
def power(jumps: complex, m: int) -> float:
    """|∫ dτ σ e^(iΩ_m τ) / β|² from the Fourier sum of σ's jumps. For m = 0, from its mean."""
    return abs_squared(jumps) * (1 / (2 * np.pi * m) ** 2 if m else 1.0)


@inline
def span_between(first: int, second: int) -> int:
    """The shorter way round the circle."""
    gap = (second - first) & MASK
    return min(gap, TICKS - gap, HALF - 1)
