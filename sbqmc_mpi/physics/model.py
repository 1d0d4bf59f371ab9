"""A Hamiltonian at a temperature, in the user's axes."""

from dataclasses import MISSING, dataclass, fields
from functools import cached_property

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.bonds import ONE_SITE, Bonds
from sbqmc_mpi.physics.kernels import Kernel
from sbqmc_mpi.physics.lattices import Lattice
from sbqmc_mpi.physics.spectra import Spectrum

AXES = "xyz"
X, Y, Z = range(3)

# For each kind of model, the key that sets α on the axes x, y and z.
KINDS: dict[str, tuple[str | None, str | None, str | None]] = {
    "spin-boson": (None, None, "alpha"),
    "two-bath": ("alpha", "alpha", None),
    "bose-kondo": ("alpha", "alpha", "alpha"),
    "jaynes-cummings": ("alpha", "alpha", None),
    "xxz": ("alpha_xy", "alpha_xy", "alpha_z"),
    "xyz": ("alpha_x", "alpha_y", "alpha_z"),
}


@dataclass(frozen=True)
class Coupling:
    """The bath on one spin component. `Coupling()` is no bath."""

    spectrum: Spectrum | None = None
    alpha: float = 0.0
    # The mode whose propagator is measured: its ω, and its γ² or, in a continuum, J(ω)/π.
    mode: tuple[float, float] = (0.0, 0.0)

    def __bool__(self) -> bool:
        return self.spectrum is not None

    @property
    def kernel(self) -> Kernel:
        return Kernel.of((self.spectrum, self.alpha))

    @cached_property
    def strength(self) -> float:
        return self.kernel.strength

    def plus(self, other: "Coupling", factor: float) -> Kernel:
        return Kernel.of((self.spectrum, self.alpha), (other.spectrum, factor * other.alpha))


@dataclass(frozen=True)
class Model:
    beta: float
    couplings: tuple[Coupling, ...]
    field: tuple[float, ...] = (0.0, 0.0, 0.0)
    rotating_wave: bool = False  # Jaynes-Cummings: couplings[X] acts through a† S- + S+ a
    bonds: Bonds = ONE_SITE
    on_lattice: bool = False
    shared: bool = False  # one bath, coupled to Σ profile_i S_i / √N
    profile: tuple[float, ...] | None = None
    bath_decay: float | None = None  # sites r apart are coupled by K(τ) / (1 + r)^decay

    @property
    def parts(self) -> set[str]:
        """Names the fields that differ from their defaults, so that a new one cannot be missed."""
        given = (each for each in fields(self) if each.default is not MISSING)
        return {each.name for each in given if getattr(self, each.name) != each.default}

    @property
    def lattice(self) -> Lattice:
        return self.bonds.lattice

    @property
    def site_couplings(self) -> Array:
        return np.ones(self.lattice.sites) if self.profile is None else np.array(self.profile)

    @property
    def knows_its_modes(self) -> bool:
        """K(τ) at one β fixes all about the spins, but not J(ω)."""
        return not any(each.spectrum and each.spectrum.fitted_rate for each in self.couplings)

    @property
    def largest_coupling(self) -> float:
        """Compares the fields, the bonds and the baths' λ."""
        baths = (coupling.strength for coupling in self.couplings)
        return float(max(*map(abs, self.field), *abs(self.bonds.distinct).ravel(), *baths))

    def exchange(self, axis: int) -> Array:
        """The distinct bond couplings of one spin component."""
        return self.bonds.distinct[:, int(axis == Z)]

    def alike(self, a: int, b: int) -> bool:
        """Tells whether all but the field is symmetric under rotations in the plane of two axes."""
        if self.rotating_wave and Z in (a, b):
            return False
        return self.couplings[a] == self.couplings[b] and (
            not self.on_lattice or np.array_equal(self.exchange(a), self.exchange(b))
        )


def in_words(part: str) -> str:
    words = {"field": "a field", "bonds": "bonds", "on_lattice": "a lattice"}
    words |= {"rotating_wave": "a Jaynes-Cummings coupling", "shared": "a shared bath"}
    return words.get(part, part)
