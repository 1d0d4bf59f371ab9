"""A lattice as the arrays that kernels read."""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.terms import Pairing, Term
from sbqmc_mpi.sampling.jit import inline
from sbqmc_mpi.sampling.random import Random, draw_index
from sbqmc_mpi.sampling.spans import stack_aliases

ALONE, DRAWN, DISPLACED = int(Pairing.ALONE), int(Pairing.DRAWN), int(Pairing.DISPLACED)
OUTSIDE = -1


class Geometry(NamedTuple):
    coordinates: Array  # [site, axis]
    extent: Array
    wraps: Array
    displacements: Array


def geometry_of(frame: Frame, terms: list[Term]) -> Geometry:
    lattice = frame.model.lattice
    displaced = any(term.pairs.pairing is Pairing.DISPLACED for term in terms)
    vectors = lattice.displacements.vectors if displaced else lattice.coordinates[:1]
    coordinates, vectors = (
        np.ascontiguousarray(a, np.int64) for a in (lattice.coordinates, vectors)
    )
    return Geometry(
        coordinates, np.array(lattice.shape, np.int64), np.array(lattice.wraps), vectors
    )


def partner_aliases(terms: list[Term]) -> tuple[Array, Array]:
    """The tables of all terms for `draw_site`, and where each starts."""
    return stack_aliases(
        [np.ones(1) if t.pairs.chances is None else t.pairs.chances for t in terms]
    )


@inline
def draw_site(geometry: Geometry, pairing: int, site: int, alias: Array, rng: Random) -> int:
    """The second site of a vertex that is DRAWN or DISPLACED. It may be OUTSIDE."""
    index = draw_index(rng, alias)
    return index if pairing == DRAWN else _displace(geometry, site, geometry.displacements[index])


@inline
def _displace(geometry: Geometry, site: int, vector: Array) -> int:
    target = 0
    for axis in range(len(geometry.extent)):
        extent, x = geometry.extent[axis], geometry.coordinates[site, axis] + vector[axis]
        if not 0 <= x < extent:
            if not geometry.wraps[axis]:
                return OUTSIDE
            x += extent if x < 0 else -extent
        target = target * extent + x
    return target


@inline
def separation(geometry: Geometry, strides: Array, first: int, second: int) -> int:
    index = 0
    for axis in range(len(geometry.extent)):
        gap = abs(geometry.coordinates[first, axis] - geometry.coordinates[second, axis])
        gap = min(gap, geometry.extent[axis] - gap) if geometry.wraps[axis] else gap
        index += gap * strides[axis]
    return index
