"""A Hamiltonian as data: terms, each one vertex on many pairs of sites."""

import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.bonds import Bonds
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.kernels import Kernel, Side
from sbqmc_mpi.physics.model import Model, X, Z, exchange_column
from sbqmc_mpi.physics.pairs import (
    Pairing,
    Pairs,
    alone,
    bath_pairs,
    between_sites,
    decaying_bonds,
    listed,
    within_sites,
)
from sbqmc_mpi.physics.signs import Signs
from sbqmc_mpi.physics.vertices import Vertex

MOST_BOND_SHAPES = 16  # more ratios j_z / j_xy than this are built from a few standard ones
ISING_LIKE = 4  # from this |J_z| / J_x on, the bonds' J_z is a potential
MOST_NEIGHBOURS = 12  # but a loop's step in a potential costs their square


@dataclass(frozen=True)
class Term:
    label: tuple[object, ...]
    vertex: Vertex
    pairs: Pairs
    kernel: Kernel | None = None  # normalised; None where both ends are at one time

    @property
    def skeleton(self) -> Hashable:
        """Terms with equal skeletons differ only in their vertex, their kernel and one factor."""
        return self.label, self.pairs.pattern

    @property
    def fingerprint(self) -> int:
        """Names it among the terms of its model, in a stored chain."""
        vertex, side = self.vertex, self.kernel.side.name if self.kernel else ""
        shape = np.array([vertex.x, vertex.y, vertex.z])
        shape = np.round(shape / (abs(shape).max() or 1.0), 4) + 0.0
        kind = self.label[:2], side, shape.tolist(), int(np.sign(vertex.h))
        return zlib.crc32(repr(kind).encode() + b"".join(self.pairs.pattern[:1]))

    @property
    def weight(self) -> float:
        """Sums all its vertices in a unit of time. The two sides of a propagator count as equal."""
        one_sided = self.kernel is not None and self.kernel.side is not Side.BOTH
        return self.pairs.total * (0.5 if one_sided else 1.0)


@dataclass(frozen=True)
class SingleIon:
    """It is d_z S_z² as a coupling between any two worldlines of a site.

    In a symmetric state their product s·s is ¼, so any isotropic coupling may be added.
    """

    model: Model
    isotropic: float = 0.0

    @property
    def couplings(self) -> Array:
        """Returns J_x, J_y and J_z in -H, on the user's axes."""
        return self.isotropic - np.array([0, 0, 2 * self.model.anisotropy])

    @property
    def constant(self) -> float:
        """Returns what the couplings leave out of a site's energy."""
        lines = self.model.site_lines
        return float(np.mean(self.model.d_z * lines / 4 + self.isotropic * lines * (lines - 1) / 8))

    def terms(self, axes: tuple[int, ...]) -> list[Term]:
        if not self.model.anisotropy:
            return []
        size = 2 * abs(self.model.anisotropy)
        vertex = Vertex(*(self.couplings[list(axes)] / size).tolist())
        return [Term(("d_z",), vertex, within_sites(self.model).times(size))]


@dataclass(frozen=True, eq=False)
class Potential:
    """shift + Σ J_z SzSz + h_z Σ Sz, a part of -H that has no vertices."""

    pairs: Array
    j_z: Array
    h_z: float
    z_factors: Array  # of each worldline
    # What its vertices would have added. The stored ingredients of the specific heat include that.
    shift: float


@dataclass(frozen=True)
class Expansion:
    terms: list[Term]  # the first is the transverse field
    folded_field: Array  # the part of h_z at each site that rides on two-spin vertices
    frustrated: bool  # no state of the spins satisfies every J_z
    potential: Potential | None = None

    @property
    def shift(self) -> float:
        """The constant that the vertices add to -H."""
        return sum(term.vertex.shift * term.weight for term in self.terms)

    @property
    def has_walls(self) -> bool:
        """Tells whether J_z outweighs J_x between two sites, so that domain walls move slowly."""
        return self.potential is not None or any(
            abs(term.vertex.z) > term.vertex.x and term.pairs.joins_sites for term in self.terms
        )

    @property
    def isotropic(self) -> bool:
        """Tells whether there is no field, and J_x = J_y = |J_z| on every vertex."""
        vertices = [term.vertex for term in self.terms if term.pairs.total]
        alike = all(v.x == v.y == abs(v.z) and not (v.h or v.frustrated) for v in vertices)
        return alike and self.potential is None


def couplings_of(frame: Frame) -> list[Term]:
    """Returns the bonds, d_z and the baths, as they are."""
    return [*_bond_terms(frame), *SingleIon(frame.model).terms(frame.axes), *_bath_terms(frame)]


def in_the_plane(model: Model) -> SingleIon:
    """Writes a positive d_z as a ferromagnetic coupling of x and y, which nothing frustrates."""
    return SingleIon(model, isotropic=2 * max(model.anisotropy, 0.0))


def expand(frame: Frame) -> Expansion:
    sites, baths = frame.model.lines, list(_bath_terms(frame))
    bonds = [*_bond_terms(frame), *in_the_plane(frame.model).terms(frame.axes)]
    in_vertices = _in_vertices(frame, [*bonds, *baths])
    if not _are_ising_like(bonds):
        return in_vertices
    rest = _in_vertices(replace(frame, h_z=0.0), [*map(_without_z, bonds), *baths])
    j_z = np.concatenate([term.vertex.z * term.pairs.amplitudes for term in bonds])
    shift = in_vertices.shift - rest.shift
    potential = Potential(_ends(bonds), j_z, frame.h_z, frame.line_factors(Z), shift)
    return Expansion(rest.terms, np.zeros(sites), in_vertices.frustrated, potential)


def _ends(bonds: list[Term]) -> Array:
    return np.concatenate([np.c_[term.pairs.sites, term.pairs.partners] for term in bonds])


def _are_ising_like(bonds: list[Term]) -> bool:
    if not bonds or bonds[0].pairs.pairing is not Pairing.LISTED:
        return False
    along_x = sum(term.weight * term.vertex.x for term in bonds)
    along_z = sum(term.weight * abs(term.vertex.z) for term in bonds)
    neighbours = np.bincount(_ends(bonds).ravel()).max()
    return bool(along_z >= ISING_LIKE * along_x and neighbours <= MOST_NEIGHBOURS)


def _without_z(bond: Term) -> Term:
    """An Ising bond stays as a term on no sites, since stored operators name terms by number."""
    if not bond.vertex.x:
        nowhere = np.zeros(0, int)
        return replace(bond, pairs=listed(nowhere, nowhere, np.zeros(0)))
    # The margin lets a head pass straight on, where a hop would cost potential energy.
    return replace(bond, vertex=replace(bond.vertex, z=0.0, frustrated=True))


def _in_vertices(frame: Frame, terms: list[Term]) -> Expansion:
    sites = frame.model.lines
    if frustrated := is_frustrated(terms, sites):
        terms = [replace(term, vertex=replace(term.vertex, frustrated=True)) for term in terms]
    # On a vertex that can flip spins a weak field causes no bounces, as it would on its own.
    folded, factors = np.zeros(sites), frame.line_factors(Z) * bool(frame.h_z)
    for index, term in enumerate(terms):
        if frame.h_z and term.vertex.x and term.pairs.pairing is not Pairing.DISPLACED:
            coverage = term.pairs.coverage(sites)
            share = max(np.min(factors[coverage > 0] / coverage[coverage > 0]), 0.0)
            terms[index] = replace(term, vertex=replace(term.vertex, h=frame.h_z * share))
            folded = share * coverage
            break
    for sign in (1, -1):
        if (rest := sign * (factors - folded)).max() > 1e-12:
            terms.append(Term(("h_z",), Vertex(h=sign * frame.h_z), alone(rest * (rest > 1e-12))))
    # The identity and σx both have the weight h_x/2, which is the shift of this vertex.
    transverse = Term(("h_x",), Vertex(2.0, 2.0), alone(frame.h_x * frame.line_factors(X)))
    halves = (half for term in terms for half in _sides(term))
    return Expansion([transverse, *halves], frame.h_z * folded, frustrated)


def is_frustrated(terms: list[Term], sites: int) -> bool:
    if all(term.vertex.z >= 0 for term in terms):
        return False
    signs = Signs(sites)
    for term in (term for term in terms if term.vertex.z and term.pairs.total):
        first, second = term.pairs.sites.tolist(), term.pairs.partners
        if second is not None:
            links = list(zip(first, second.tolist(), strict=True))
        else:  # all pairs of two groups: one site of each stands for the rest
            drawn = term.pairs.pairing is Pairing.DRAWN
            group = np.flatnonzero(term.pairs.chances).tolist() if drawn else first  # type: ignore[arg-type]
            links = [(i, group[-1]) for i in first] + [(first[0], j) for j in group]
        if not all(signs.relate(i, j, int(np.sign(term.vertex.z))) for i, j in links if i != j):
            return True
    return False


def _sides(term: Term) -> list[Term]:
    """Absorption follows emission, so a rotating-wave kernel is not symmetric in time."""
    if term.kernel is None or not term.vertex.rotating_wave:
        return [term]
    sides = (Side.FORWARD, Side.BACKWARD)
    return [replace(term, kernel=replace(term.kernel, side=side)) for side in sides]


def _bond_terms(frame: Frame) -> list[Term]:
    return _bonds_in(frame.model.bonds, tuple(frame.model.site_lines.tolist()), frame.axes)


@lru_cache(maxsize=32)
def _bonds_in(bonds: Bonds, site_lines: tuple[int, ...], axes: tuple[int, ...]) -> list[Term]:
    lines = np.array(site_lines)

    def ferromagnetic(exchange: Array) -> Array:
        """(J_x, J_y, J_z), once the sites are turned so that J_x ≥ 0."""
        couplings = -exchange[:, [exchange_column(axis) for axis in axes]]
        couplings[couplings[:, 0] < 0, :2] *= -1
        return couplings + 0.0

    if bonds.decay is not None and len(bonds.distinct):
        vertex = Vertex(*ferromagnetic(bonds.distinct)[0].tolist())
        return [Term(("bonds",), vertex, decaying_bonds(bonds, lines))]

    pairs, couplings = bonds.pairs, ferromagnetic(bonds.couplings)
    sizes = abs(couplings).max(axis=1)
    shapes = list(map(tuple, np.round(couplings / sizes[:, None], 12).tolist()))
    split = len(set(shapes)) > MOST_BOND_SHAPES
    rows = defaultdict(list)
    for (i, j), coupling, own, size in zip(pairs.tolist(), couplings, shapes, sizes, strict=True):
        whole = [(own, size)]
        for shape, amplitude in _standard_shapes(*coupling.tolist()) if split else whole:
            if amplitude > 0:
                rows[shape].append((i, j, amplitude))
    return [
        Term(
            ("bonds",), Vertex(*shape), between_sites(lines, *map(np.array, zip(*row, strict=True)))
        )
        for shape, row in sorted(rows.items(), reverse=True)
    ]


def _standard_shapes(x: float, y: float, z: float) -> list[tuple[tuple[float, ...], float]]:
    """A coupling as a sum of isotropic, planar and Ising ones, with as little z-Ising as can be."""
    sign_y, sign_z = float(np.sign(y)), float(np.sign(z))
    isotropic = min(abs(y), abs(z))
    planar = min(abs(z) - isotropic, x - abs(y))
    return [
        ((1.0, sign_y, sign_z), isotropic),
        ((1.0, sign_y, 0.0), abs(y) - isotropic),
        ((1.0, 0.0, sign_z), planar),
        ((1.0, 0.0, 0.0), x - abs(y) - planar),
        ((0.0, 0.0, sign_z), abs(z) - isotropic - planar),
    ]


def _bath_terms(frame: Frame) -> Iterator[Term]:
    """Makes one vertex for each spectrum: K_y (SxSx + SySy) + (K_x - K_y) SxSx + K_z SzSz."""
    x, y, z = frame.couplings
    strengths: dict[Kernel, Array] = defaultdict(lambda: np.zeros(3))
    for kernel, axes in ((y.kernel, [1, 1, 0]), (x.plus(y, -1), [1, 0, 0]), (z.kernel, [0, 0, 1])):
        if kernel.strength > 1e-12 * x.strength:
            strengths[kernel.normalised()] += kernel.strength * np.array(axes)
    for kernel, (along_x, along_y, along_z) in strengths.items():
        for group, (pairs, sign) in enumerate(bath_pairs(frame.model, signed=along_z != 0)):
            vertex = Vertex(along_x, along_y, sign * along_z)
            if frame.model.rotating_wave:
                r = abs(frame.model.counter_rotating)
                vertex = replace(vertex, rotating_wave=True, counter_rotating=r)
            label = ("bath", group, tuple(spectrum for spectrum, _ in kernel.parts), along_x > 0)
            yield Term(label, vertex, pairs, kernel)
