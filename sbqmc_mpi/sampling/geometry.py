"""A lattice as the arrays that kernels read."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import Model
from sbqmc_mpi.physics.pairs import Pairing, Pairs
from sbqmc_mpi.sampling.jit import inline
from sbqmc_mpi.sampling.random import Random, below, draw_index
from sbqmc_mpi.sampling.spans import stack_aliases

ALONE, DRAWN, DISPLACED = int(Pairing.ALONE), int(Pairing.DRAWN), int(Pairing.DISPLACED)
OUTSIDE = -1


class Geometry(NamedTuple):
    coordinates: Array  # [worldline, axis]
    extent: Array
    wraps: Array
    displacements: Array
    first_line: Array  # of each site


def geometry_of(model: Model) -> Geometry:
    lattice, displaces = model.lattice, (model.bath_decay, model.bonds.decay) != (None, None)
    vectors = lattice.displacements.vectors if displaces else lattice.coordinates[:1]
    return Geometry(
        coordinates=np.ascontiguousarray(model.on_lines(lattice.coordinates), np.int64),
        extent=np.array(lattice.shape, np.int64),
        wraps=np.array(lattice.wraps),
        displacements=np.ascontiguousarray(vectors, np.int64),
        first_line=model.first_lines,
    )


def partner_aliases(pairs: Iterable[Pairs]) -> tuple[Array, Array]:
    """The tables of all terms for `draw_site`, and where each starts."""
    return stack_aliases([np.ones(1) if each.chances is None else each.chances for each in pairs])


@inline
def draw_site(geometry: Geometry, pairing: int, site: int, alias: Array, rng: Random) -> int:
    """Returns the second worldline of a vertex that is DRAWN or DISPLACED, or OUTSIDE."""
    index = draw_index(rng, alias)
    if pairing == DRAWN:
        return index
    target = _displace(geometry, site, geometry.displacements[index])
    if target == OUTSIDE:
        return OUTSIDE
    first, last = geometry.first_line[target], geometry.first_line[target + 1]
    return first + below(rng, last - first) if last - first > 1 else first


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
