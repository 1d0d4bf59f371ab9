"""Couplings as sums of three graphs, for a frame with J_z ≥ J_x ≥ |J_y|.

In Pauli matrices, where xx stands for σx σx:

    cross    (1 + xx + yy + zz)/2    with the density (J_x + J_y)/4
    turn     (1 + xx - yy + zz)/2                     (J_x - J_y)/4
    freeze   (1 + zz)/2                               (J_z - J_x)/2

Their sum is Σ J_l S_l S_l, plus the constant J_z/4. A field that differs from site to site is a
freeze to a *ghost* of fixed colour, with the density |h|.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.kernels import Kernel
from sbqmc_mpi.physics.model import Y, Z, exchange_column
from sbqmc_mpi.physics.pairs import Pairs, alone, bath_pairs, bond_pairs, within_sites
from sbqmc_mpi.physics.terms import SingleIon

CROSS, TURN, FREEZE = range(3)
DENSITIES = np.array([[1, 1, 0], [1, -1, 0], [-2, 0, 2]]) / 4  # [graph, axis]
# A link's kind is its graph plus its source. A shared bath with both signs is several sources.
GRAPH, INSTANTANEOUS, OPPOSED, NEXT_BATH = 3, 4, 8, 16  # its bits
BATH, BONDS, SINGLE_ION = 0, INSTANTANEOUS, INSTANTANEOUS + NEXT_BATH
TO_THE_GHOST = INSTANTANEOUS + 2 * NEXT_BATH + FREEZE


@dataclass(frozen=True, eq=False)
class LinkDensity:
    """It says where the links of one kind lie. The amplitudes of its pairs are their densities."""

    kind: int
    pairs: Pairs
    kernel: Kernel | None = None  # normalised; None where both ends are at one time

    @property
    def freezes(self) -> bool:
        return self.kind & GRAPH == FREEZE


def kernel_of(kind: int) -> int:
    """Between sites that a bath couples with opposite signs, cross and turn exchange kernels."""
    graph = kind & GRAPH
    return graph ^ 1 if kind & OPPOSED and graph != FREEZE else graph


def single_ion_of(frame: Frame) -> SingleIon:
    """A positive d_z becomes a pure turn, which takes the fewest links."""
    return SingleIon(frame.model, isotropic=max(frame.model.anisotropy, 0.0))


def bath_kernels(frame: Frame) -> list[Kernel]:
    """Returns the densities of the three graphs, between two spins of one sign."""
    return [
        Kernel.of(
            *((c.spectrum, f * c.alpha) for c, f in zip(frame.couplings, factors, strict=True))
        )
        for factors in DENSITIES.tolist()
    ]


@dataclass(frozen=True)
class LinkedFrame:
    """It is a model as the links that it can have."""

    frame: Frame

    @cached_property
    def densities(self) -> dict[int, LinkDensity]:
        """Maps each kind that can occur to its density."""
        found = [*_of_baths(self.frame), *_of_bonds(self.frame), *_of_single_ion(self.frame)]
        if self.frame.z_factors is not None:
            sizes = abs(self.frame.h_z * self.frame.line_factors(Z))
            found.append(LinkDensity(TO_THE_GHOST, alone(sizes)))
        return {each.kind: each for each in found if each.pairs.total > 0}

    @cached_property
    def candidates(self) -> dict[int, float]:
        """Counts the links of each kind that there would be if the spins allowed them all."""
        beta = self.frame.model.beta
        return {kind: beta * each.pairs.total for kind, each in self.densities.items()}

    @property
    def field(self) -> float:
        """Returns β h/2 of a uniform field, which needs no links."""
        return self.frame.model.beta * self.frame.h_z / 2 * (self.frame.z_factors is None)

    @property
    def ghost_links(self) -> float:
        """Returns how many candidates that field has for links to the ghost spin."""
        return 2 * abs(self.field) * self.frame.model.lines

    @cached_property
    def is_plain(self) -> bool:
        """Tells whether there is no freeze and no field."""
        return not (self.field or any(each.freezes for each in self.densities.values()))

    @cached_property
    def rarer_twins(self) -> set[int]:
        """Names the rarer of a source's cross and turn, if one process can stand for both.

        That needs plain loops, and two densities that differ only by a factor.
        """
        known = self.densities
        twins = [
            (known[kind - TURN], known[kind])
            for kind in known
            if kind & TURN and kind - TURN in known
        ]
        alike = all(a.kernel == b.kernel and a.pairs.pattern == b.pairs.pattern for a, b in twins)
        rarer = {b.kind if b.pairs.total <= a.pairs.total else a.kind for a, b in twins}
        return rarer if self.is_plain and alike else set()


def _of_baths(frame: Frame) -> list[LinkDensity]:
    kernels, found = bath_kernels(frame), []
    rounding = 1e-12 * frame.couplings[Z].strength
    for group, (pairs, sign) in enumerate(bath_pairs(frame.model, signed=True)):
        source = BATH + group * NEXT_BATH + OPPOSED * (sign < 0)
        for kind in range(source, source + len(kernels)):
            if (kernel := kernels[kernel_of(kind)]).strength > rounding:
                found.append(LinkDensity(kind, pairs.times(kernel.strength), kernel.normalised()))
    return found


def _of_bonds(frame: Frame) -> list[LinkDensity]:
    bonds = frame.model.bonds
    if not len(bonds.distinct):
        return []
    listed = bonds.decay is None
    exchange = bonds.couplings if listed else bonds.distinct
    first, second = bonds.pairs.T if listed else ([0], [1])  # all pairs have the signs of one
    couplings = -exchange[:, [exchange_column(axis) for axis in frame.axes]]
    turned = abs(couplings)
    turned[:, Y] = couplings[:, Y] * frame.signs_of(Y)[first] * frame.signs_of(Y)[second]
    return [
        LinkDensity(BONDS + graph, bond_pairs(frame.model, density))
        for graph, density in enumerate(DENSITIES @ turned.T)
    ]


def _of_single_ion(frame: Frame) -> list[LinkDensity]:
    if not frame.model.anisotropy:
        return []
    densities = DENSITIES @ single_ion_of(frame).couplings[list(frame.axes)]
    pairs = within_sites(frame.model)
    return [LinkDensity(SINGLE_ION + graph, pairs.times(w)) for graph, w in enumerate(densities)]
