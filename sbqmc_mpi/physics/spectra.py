"""Bath spectra at α = 1. The samplers see each as a finite set of modes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError


@dataclass(frozen=True, eq=False)
class Spectrum:
    """J(ω) = π Σ γ² δ(ω - ω_q): listed modes, or a quadrature of a continuum."""

    omega: Array
    gamma_squared: Array
    listed: bool = False
    # If the modes only stand for a kernel at one β, and so are not the bath's own: its decay rate.
    fitted_rate: float = 0.0

    @cached_property
    def strength(self) -> float:
        """λ = ∫ dω J / πω, the integral of the retarded kernel over time."""
        return float(np.sum(self.gamma_squared / self.omega))

    def __reduce__(self) -> tuple[Any, ...]:
        """Tables are cached by spectrum, so a rank that is sent one again must know it."""
        arrays = self.omega.tobytes(), self.gamma_squared.tobytes()
        return _received, (*arrays, self.listed, self.fitted_rate)


@lru_cache(maxsize=64)
def _received(omega: bytes, gamma_squared: bytes, listed: bool, fitted_rate: float) -> Spectrum:
    return Spectrum(np.frombuffer(omega), np.frombuffer(gamma_squared), listed, fitted_rate)


@dataclass(frozen=True)
class Continuum:
    """A continuous J(ω), with a typical frequency and those at which it is not smooth."""

    density: Callable[[Array], Array]
    scale: float
    kinks: tuple[float, ...] = ()


def listed_modes(omega: list[float], gamma: list[float]) -> Spectrum:
    coupled = np.array(gamma) != 0
    return Spectrum(
        np.array(omega, float)[coupled], np.array(gamma, float)[coupled] ** 2, listed=True
    )


def power_law(s: float, omega_c: float, cutoff: str) -> Continuum:
    """J = 2π ω_c^(1-s) ω^s, times θ(ω_c - ω) or exp(-ω/ω_c)."""

    def density(omega: Array) -> Array:
        x = omega / omega_c
        if cutoff == "hard":
            return 2 * np.pi * omega_c * np.where(x <= 1, x, 0.0) ** s
        return 2 * np.pi * omega_c * np.exp(s * np.log(x) - x)

    return Continuum(density, omega_c)


def drude(omega_c: float) -> Continuum:
    """J = 2π ω / (1 + ω²/ω_c²)."""
    return Continuum(lambda omega: 2 * np.pi * omega / (1 + (omega / omega_c) ** 2), omega_c)


def lorentzian(omega_0: float, width: float) -> Continuum:
    """J = 2π ω ω_0⁴ / [(ω_0² - ω²)² + Γ²ω²], a damped oscillator."""

    def density(omega: Array) -> Array:
        detuning = (omega_0 - omega) * (omega_0 + omega)
        return 2 * np.pi * omega * omega_0**4 / (detuning**2 + (width * omega) ** 2)

    return Continuum(density, 2 * omega_0)


def interpolated(omega: Array, values: Array) -> Continuum:
    """Straight lines between the rows of a table, and zero outside it."""
    return Continuum(
        lambda at: np.interp(at, omega, values, left=0.0, right=0.0),
        float(omega[-1]),
        tuple(omega[omega > 0]),
    )


def from_function(function: Callable[[float], float], scale: float) -> Continuum:
    """A user's J(ω), which need not take arrays."""

    def value(omega: float) -> float:
        try:
            return float(function(omega))
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"the spectrum's function fails at ω = {omega:g}: {error}") from None

    # Many narrow panels, since nothing says where the function has its peaks.
    kinks = tuple(scale * 2.0 ** (np.arange(-256, 256) / 32))
    return Continuum(np.vectorize(value, otypes=[float]), scale, kinks)


def ohmic_slope(continuum: Continuum) -> float | None:
    """Returns J/2πω at ω = 0, if J is ohmic there.

    A table is straight up to its first row, so it must not follow another power law from there on.
    """
    omega = continuum.scale * np.array([1e-9, 1e-8])
    slopes = continuum.density(omega) / (2 * np.pi * omega)
    if not (slopes[0] > 0 and abs(slopes[1] / slopes[0] - 1) < 1e-4):
        return None
    rows = np.unique(continuum.kinks)[:3]
    if len(rows) == 3 and np.all((values := continuum.density(rows)) > 0):
        first, second = np.diff(np.log(values)) / np.diff(np.log(rows))
        if abs(first - 1) > max(0.02, 3 * abs(second - first)):
            return None
    return float(slopes[0])


def finely_divided(continuum: Continuum) -> Continuum:
    """Into panels of 1%, from 1e-9 to 7e10 times its scale."""
    return replace(
        continuum, kinks=tuple(continuum.scale * 2.0 ** (np.arange(-30 * 64, 36 * 64) / 64))
    )
