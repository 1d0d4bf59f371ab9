"""A lattice as the arrays that kernels read."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import Model
from sbqmc_mpi.physics.pairs import Pairing, Pairs
from sbqmc_mpi.physics.separations import Hops, hops_of, separations_of
from sbqmc_mpi.sampling.jit import at, inline, wide
from sbqmc_mpi.sampling.random import Random, alias_size, below, draw_index, uniform
from sbqmc_mpi.sampling.spans import stack_aliases

ALONE, DRAWN, DISPLACED = int(Pairing.ALONE), int(Pairing.DRAWN), int(Pairing.DISPLACED)
OUTSIDE = -1
NO_HOPS = Hops(np.zeros(0, np.int32), np.zeros((1, 0)))


class Geometry(NamedTuple):
    coordinates: Array  # [worldline, axis]
    extent: Array
    wraps: Array
    displacements: Array
    first_alias: Array  # of each worldline, in a term's tables of the displacements
    alias_size: int
    reception: Array  # [bond or bath, site]: the chance that a displacement may end there
    first_line: Array  # of each site
    keys: Array  # [worldline, first or second], whose sum is a pair's offset
    separation_at: Array  # each offset
    hops: Hops


def geometry_of(model: Model) -> Geometry:
    lattice = model.lattice
    vectors = lattice.displacements if model.has_decay else lattice.coordinates[:1]
    separations, size = separations_of(lattice), alias_size(len(vectors))
    weights = model.site_lines * np.array([model.on_sites(None), abs(model.site_couplings)])
    return Geometry(
        coordinates=np.ascontiguousarray(model.on_lines(lattice.coordinates), np.int64),
        extent=np.array(lattice.shape, np.int64),
        wraps=np.array(lattice.wraps),
        displacements=np.ascontiguousarray(vectors, np.int64),
        first_alias=model.on_lines(size * lattice.origins),
        alias_size=size,
        reception=weights / weights.max(axis=1, keepdims=True),
        first_line=model.first_lines,
        keys=np.ascontiguousarray(model.on_lines(separations.keys), np.int64),
        separation_at=separations.numbers.astype(np.uint32, copy=False),
        hops=(model.has_stiffness and hops_of(lattice)) or NO_HOPS,
    )


def partner_aliases(pairs: Iterable[Pairs]) -> tuple[Array, Array]:
    """Returns the tables of all terms for `draw_site`, and where those of each term start."""
    rows = [np.atleast_2d(1.0 if each.chances is None else each.chances) for each in pairs]
    tables, starts = stack_aliases([row for own in rows for row in own])
    return tables, starts[[*np.cumsum([0, *map(len, rows)]), -1]]


@inline
def draw_site(
    geometry: Geometry, pairing: int, site: int, retarded: bool, alias: Array, rng: Random
) -> int:
    """Returns the second worldline of a vertex that is DRAWN or DISPLACED, or OUTSIDE."""
    if pairing == DRAWN:
        return draw_index(rng, alias)
    start = geometry.first_alias[at(site)]
    index = draw_index(rng, alias[start : start + geometry.alias_size])
    target = _displace(geometry, site, geometry.displacements[index])
    if target == OUTSIDE:
        return OUTSIDE
    chance = geometry.reception[wide(retarded), at(target)]
    if chance < 1 and uniform(rng) >= chance:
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
def _offset(geometry: Geometry, first: int, second: int) -> int:
    return at(geometry.keys[at(first), 0] + geometry.keys[at(second), 1])


@inline
def separation(geometry: Geometry, first: int, second: int) -> int:
    return wide(geometry.separation_at[_offset(geometry, first, second)])


@inline
def hop(geometry: Geometry, first: int, second: int, direction: int) -> float:
    """Returns how far the bond between two worldlines leads, or 0 if they have none."""
    return geometry.hops.steps[geometry.hops.bond_at[_offset(geometry, first, second)], direction]
