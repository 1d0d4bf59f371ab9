"""The retarded kernel K(τ) of a spectrum, and its derivatives that the estimators need."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.spectra import Spectrum

# With every ω scaled by g: K, ∂K/∂g and ∂²K/∂g². With every ω shifted by ε: ∂K/∂ε.
VALUE, FIRST, SECOND, SHIFTED = range(4)
STATIC = 1e-5  # modes with βω below this are merged: their kernel is straight to 1e-10


class Side(Enum):
    """It says which propagator joins two times a span τ ≤ β/2 apart."""

    FORWARD = "D(τ)"
    BACKWARD = "D(β - τ)"
    BOTH = "D(τ) + D(β - τ)"


@dataclass(frozen=True)
class Kernel:
    """A linear combination of the kernels of several spectra."""

    parts: tuple[tuple[Spectrum, float], ...]
    side: Side = Side.BOTH

    @classmethod
    def of(cls, *parts: tuple[Spectrum | None, float]) -> "Kernel":
        merged: dict[Spectrum, float] = {}
        for spectrum, factor in parts:
            if spectrum is not None:
                merged[spectrum] = merged.get(spectrum, 0.0) + factor
        return cls(tuple((s, factor) for s, factor in merged.items() if factor != 0))

    @property
    def strength(self) -> float:
        """λ, the integral over all spans and both sides."""
        return sum(factor * spectrum.strength for spectrum, factor in self.parts)

    @property
    def displacement(self) -> float:
        """Σ γ²/ω², which is -∂λ/∂ε."""
        return sum(f * float(np.sum(s.gamma_squared / s.omega**2)) for s, f in self.parts)

    def normalised(self) -> "Kernel":
        """Returns the same shape with λ = 1."""
        if len(self.parts) == 1:  # the same bits at any α, so that tables are shared
            return Kernel(((self.parts[0][0], 1 / self.parts[0][0].strength),), self.side)
        return Kernel(tuple((s, f / self.strength) for s, f in self.parts), self.side)

    def is_positive(self, beta: float) -> bool:
        """Tells whether K(τ) ≥ 0 at every τ."""
        if len(self.parts) < 2:
            return self.strength >= 0
        x = np.r_[0.0, np.geomspace(1e-16, 0.5, 600), np.linspace(0.01, 0.5, 100)]
        terms = np.array([f * evaluate(s, beta, x, self.side)[VALUE] for s, f in self.parts])
        return bool(np.all(terms.sum(axis=0) >= -1e-9 * abs(terms).sum(axis=0)))


def evaluate(spectrum: Spectrum, beta: float, x: Array, side: Side) -> Array:
    """β K(βx) and its three derivatives, where K = Σ γ² D and D = e^(-ωτ) / (1 - e^(-βω))."""
    if side is Side.BOTH:
        return sum(evaluate(spectrum, beta, x, half) for half in (Side.FORWARD, Side.BACKWARD))  # type: ignore[return-value]
    omega, gamma_squared = _merge_static(spectrum, beta)
    b = beta * omega
    weight = beta * gamma_squared / -np.expm1(-b)
    thermal = b * np.exp(-b) / -np.expm1(-b)  # βω n(ω)
    x = x if side is Side.FORWARD else 1 - x
    # g ∂ ln D / ∂g = -(b x + thermal): a polynomial in x, so the sums over modes come first.
    factors = np.array([np.ones_like(b), b, thermal, b * b, b * thermal, thermal**2, thermal / b])
    decay = np.exp(-np.minimum(np.outer(b, x), 600.0))
    one, by_b, by_t, by_bb, by_bt, by_tt, by_n = np.einsum("fq,qx->fx", factors * weight, decay)
    return np.array(
        [
            one,
            -(x * by_b + by_t),
            x * x * by_bb + (2 * x + 1) * by_bt + 2 * by_tt,
            -beta * (x * one + by_n),
        ]
    )


def _merge_static(spectrum: Spectrum, beta: float) -> tuple[Array, Array]:
    omega, gamma_squared = spectrum.omega, spectrum.gamma_squared
    static = beta * omega < STATIC
    if spectrum.listed or not static.any():
        return omega, gamma_squared
    total = gamma_squared[static].sum()
    mean = total / np.sum(gamma_squared[static] / omega[static])
    return np.r_[mean, omega[~static]], np.r_[total, gamma_squared[~static]]
