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
FIELDS = ("h_x", "h_y", "h_z")
Factors = tuple[float, ...] | None

# For each kind of model, the key that sets α on the axes x, y and z.
KINDS: dict[str, tuple[str | None, str | None, str | None]] = {
    "spin-boson": (None, None, "alpha"),
    "two-bath": ("alpha", "alpha", None),
    "bose-kondo": ("alpha", "alpha", "alpha"),
    "jaynes-cummings": ("alpha", "alpha", None),
    "xxz": ("alpha_xy", "alpha_xy", "alpha_z"),
    "xyz": ("alpha_x", "alpha_y", "alpha_z"),
}


def exchange_column(axis: int) -> int:
    """Returns the place of an axis in a bond's pair (j_xy, j_z)."""
    return int(axis == Z)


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

    def times(self, factor: float) -> "Coupling":
        if not (self and factor):
            return Coupling()
        return Coupling(self.spectrum, factor * self.alpha, (self.mode[0], factor * self.mode[1]))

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
    spin: float = 0.5  # the largest, if the sites differ
    d_z: float = 0.0  # H holds d_z Σ S_z²
    counter_rotating: float = 0.0  # r: the rotating wave acts through a† (S- + r S+) + h.c.
    # These have a value for each site, and are None where all sites are alike.
    spins: Factors = None
    field_factors: tuple[Factors, ...] = (None, None, None)
    bath_factors: Factors = None  # on α

    @property
    def parts(self) -> set[str]:
        """Names the fields that differ from their defaults, so that a new one cannot be missed."""
        given = (each for each in fields(self) if each.default is not MISSING)
        return {each.name for each in given if getattr(self, each.name) != each.default}

    @property
    def lattice(self) -> Lattice:
        return self.bonds.lattice

    @cached_property
    def site_lines(self) -> Array:
        """Counts each site's worldlines. A spin S is the symmetric part of 2S spins ½."""
        return np.round(2 * np.array(self.spins or [self.spin] * self.lattice.sites)).astype(int)

    @cached_property
    def lines(self) -> int:
        return (
            int(self.site_lines.sum()) if self.spins else self.lattice.sites * round(2 * self.spin)
        )

    @property
    def lines_per_site(self) -> float:
        return self.lines / self.lattice.sites

    @property
    def first_lines(self) -> Array:
        """Returns the first worldline of each site, and then their number."""
        return np.r_[0, np.cumsum(self.site_lines)]

    def on_lines(self, values: Array) -> Array:
        """Gives each worldline its site's value. Those of a site are numbered in a row."""
        return np.repeat(values, self.site_lines, axis=0)

    def on_sites(self, factors: Factors) -> Array:
        return np.ones(self.lattice.sites) if factors is None else np.array(factors)

    @property
    def site_fields(self) -> Array:
        """Returns [axis, site], with a single column if the field is uniform."""
        if not any(self.field_factors):
            return np.array(self.field, float)[:, None]
        return np.array(self.field)[:, None] * [*map(self.on_sites, self.field_factors)]

    @property
    def anisotropy(self) -> float:
        """Returns d_z, unless that is only a constant."""
        return self.d_z if self.spin > 0.5 else 0.0

    @property
    def site_couplings(self) -> Array:
        """Returns the amplitude with which each site enters a bath."""
        return self.on_sites(self.profile) * np.sqrt(self.on_sites(self.bath_factors))

    @property
    def knows_its_modes(self) -> bool:
        """K(τ) at one β fixes all about the spins, but not J(ω)."""
        return not any(each.spectrum and each.spectrum.fitted_rate for each in self.couplings)

    @property
    def has_a_propagator(self) -> bool:
        """Tells whether all modes of one frequency respond alike, to the spins' χ."""
        return self.bath_decay is None and (self.shared or self.bath_factors is None)

    @property
    def largest_coupling(self) -> float:
        """Compares the fields with what the bonds, d_z and the baths' λ exert on one worldline."""
        bath = max(each.strength for each in self.couplings) * max(self.bath_factors or [1.0])
        pairwise = max(abs(self.bonds.distinct).max(initial=0.0), abs(self.anisotropy), bath)
        return float(max(abs(self.site_fields).max(), 2 * self.spin * pairwise))

    @property
    def bath_spans_sites(self) -> bool:
        return self.shared or self.bath_decay is not None

    @property
    def has_decay(self) -> bool:
        """Tells whether the bath or the bonds join all sites by a power of their distance."""
        return self.bath_decay is not None or self.bonds.decay is not None

    @property
    def has_stiffness(self) -> bool:
        """Tells whether a twist about z acts on the neighbours' bonds alone."""
        return (
            self.field[X] == self.field[Y] == 0
            and self.alike(X, Y)
            and any(self.lattice.wraps)
            and hops_of(self.lattice) is not None
            and any(j_xy for j_xy, _ in self.bonds.exchanges)
            and self.bonds.decay is None
            and not (self.bath_spans_sites and self.couplings[X])
        )

    def exchange(self, axis: int) -> Array:
        """The distinct bond couplings of one spin component."""
        return self.bonds.distinct[:, exchange_column(axis)]

    def alike(self, a: int, b: int) -> bool:
        """Tells whether all but the field is symmetric under rotations in the plane of two axes."""
        return self.alike_but_for_bonds(a, b) and (
            not self.on_lattice or np.array_equal(self.exchange(a), self.exchange(b))
        )

    def alike_but_for_bonds(self, a: int, b: int) -> bool:
        if self.counter_rotating or ((self.rotating_wave or self.anisotropy) and Z in (a, b)):
            return False
        return self.couplings[a] == self.couplings[b]


def in_words(part: str) -> str:
    words = {"field": "a field", "bonds": "bonds", "on_lattice": "a lattice"}
    words |= {"rotating_wave": "a Jaynes-Cummings coupling", "shared": "a shared bath"}
    return words.get(part, part)
