"""A Hamiltonian at a temperature, in the user's axes."""

from dataclasses import MISSING, dataclass, fields
from functools import cached_property

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.bonds import ONE_SITE, Bonds
from sbqmc_mpi.physics.kernels import Kernel
from sbqmc_mpi.physics.lattices import Lattice
from sbqmc_mpi.physics.separations import hops_of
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
    spin: float = 0.5
    d_z: float = 0.0  # H holds d_z Σ S_z²

    @property
    def parts(self) -> set[str]:
        """Names the fields that differ from their defaults, so that a new one cannot be missed."""
        given = (each for each in fields(self) if each.default is not MISSING)
        return {each.name for each in given if getattr(self, each.name) != each.default}

    @property
    def lattice(self) -> Lattice:
        return self.bonds.lattice

    @property
    def lines_per_site(self) -> int:
        """A spin S is the symmetric part of 2S spins ½, each with a worldline of its own."""
        return round(2 * self.spin)

    @property
    def lines(self) -> int:
        return self.lattice.sites * self.lines_per_site

    @property
    def first_lines(self) -> Array:
        """Returns the first worldline of each site, and then their number."""
        return np.arange(0, self.lines + 1, self.lines_per_site)

    def on_lines(self, values: Array) -> Array:
        """Gives each worldline its site's value. Those of a site are numbered in a row."""
        return np.repeat(values, self.lines_per_site, axis=0)

    @property
    def anisotropy(self) -> float:
        """Returns d_z, unless that is only a constant."""
        return self.d_z if self.spin > 0.5 else 0.0

    @property
    def site_couplings(self) -> Array:
        return np.ones(self.lattice.sites) if self.profile is None else np.array(self.profile)

    @property
    def knows_its_modes(self) -> bool:
        """K(τ) at one β fixes all about the spins, but not J(ω)."""
        return not any(each.spectrum and each.spectrum.fitted_rate for each in self.couplings)

    @property
    def largest_coupling(self) -> float:
        """Compares the fields with what the bonds, d_z and the baths' λ exert on one worldline."""
        baths = (coupling.strength for coupling in self.couplings)
        pairwise = max(*abs(self.bonds.distinct).ravel(), abs(self.anisotropy), *baths)
        return float(max(*map(abs, self.field), self.lines_per_site * pairwise))

    @property
    def has_stiffness(self) -> bool:
        """Tells whether a twist about z acts on the neighbours' bonds alone."""
        spread = self.shared or self.bath_decay is not None
        return (
            self.field[X] == self.field[Y] == 0
            and self.alike(X, Y)
            and any(self.lattice.wraps)
            and hops_of(self.lattice) is not None
            and any(j_xy for j_xy, _ in self.bonds.exchanges)
            and self.bonds.decay is None
            and not (spread and self.couplings[X])
        )

    def exchange(self, axis: int) -> Array:
        """The distinct bond couplings of one spin component."""
        return self.bonds.distinct[:, int(axis == Z)]

    def alike(self, a: int, b: int) -> bool:
        """Tells whether all but the field is symmetric under rotations in the plane of two axes."""
        if (self.rotating_wave or self.anisotropy) and Z in (a, b):
            return False
        return self.couplings[a] == self.couplings[b] and (
            not self.on_lattice or np.array_equal(self.exchange(a), self.exchange(b))
        )


def in_words(part: str) -> str:
    words = {"field": "a field", "bonds": "bonds", "on_lattice": "a lattice"}
    words |= {"rotating_wave": "a Jaynes-Cummings coupling", "shared": "a shared bath"}
    return words.get(part, part)
