"""The loops' colours. Freezes join loops into clusters, each of which has one colour.

Sums over the clusters are carried from level to level: less the rings that were cut, plus the new
ones. So they cost no more than the links that have changed.
"""

from math import tanh
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.graphs import LinkedFrame
from sbqmc_mpi.sampling.jit import Struct, at, inline, kernel, routine, shift_right, wide
from sbqmc_mpi.sampling.loops.state import GHOST, Links, Rings, top_of
from sbqmc_mpi.sampling.random import scramble
from sbqmc_mpi.sampling.segments.moments import Cumulants, cumulants, plus

# A ring's cluster is named by its `root`. `lean` is that one's mean colour, and `mass` its length.
MEMBER = np.dtype(
    [("root", np.int64), ("mass", np.int64), ("lean", np.float64), ("lean_alone", np.float64)]
)
# The sums are four cumulants of Σ ∫ dτ σz / β, and then Σ length² and Σ (signed length)².
SQUARES, SIGNED_SQUARES = 4, 5


class Colours(NamedTuple):
    plain: bool  # there is no freeze and no field, so each loop is a cluster that leans nowhere
    field: float  # β h_z / 2, if that is uniform
    biased: bool  # by any field
    member: Array  # of each ring, unless they are plain
    joined: Array  # their number, and then the loops that share a cluster
    sums: Array  # over the rings of each level, and then over the clusters


def allocate_colours(rings: Rings, linked: LinkedFrame) -> Colours:
    plain, h_z = linked.is_plain, linked.frame.h_z
    member = np.zeros(1 if plain else len(rings.ring), MEMBER)
    member["lean"][GHOST] = member["lean_alone"][GHOST] = np.sign(h_z)
    joined = np.zeros(2 * rings.level["room"][-1] + 1, np.int64)
    sums = np.zeros((len(rings.level) + 1, 6))
    return Colours(plain, linked.field, h_z != 0, member, joined, sums)


@inline
def cluster_of(colours: Colours, code: int) -> int:
    return wide(code) >> 1 if colours.plain else colours.member[at(code >> 1)].root


@inline
def coin(label: int, salt: int) -> int:
    return shift_right(scramble(label, salt), 63)


@inline
def colour_of(colours: Colours, code: int, salt: int) -> int:
    """Draws it by a heat bath, and the same again for the same cluster and salt. 1 is up."""
    if colours.plain:
        return coin(wide(code) >> 1, salt)
    member = colours.member[at(code >> 1)]
    return wide(scramble(member.root, salt) * 2.0**-63 < member.lean)


@inline
def _lean(x: float) -> float:
    """Returns tanh x. Most loops are so short that its series will do."""
    x2 = x * x
    if x2 > 4e-4:
        return tanh(x)
    return x * (1 - x2 * (1 / 3 - x2 * (2 / 15 - x2 * (17 / 315))))


@inline
def cumulants_at(colours: Colours, level: int) -> Cumulants:
    sums = colours.sums[level]
    return sums[0], sums[1], sums[2], sums[3]


@inline
def _store(colours: Colours, level: int, total: Cumulants) -> None:
    sums = colours.sums[level]
    sums[0], sums[1], sums[2], sums[3] = total


@inline
def _weigh_level(links: Links, rings: Rings, colours: Colours, k: int) -> None:
    unit, plain, first_new = 1 / (1 << rings.time_bits), colours.plain, 1
    total, squares, signed_squares = (0.0, 0.0, 0.0, 0.0), 0.0, 0.0
    if k:
        below, total = rings.level[k - 1], cumulants_at(colours, k - 1)
        squares, signed_squares = colours.sums[k - 1, SQUARES], colours.sums[k - 1, SIGNED_SQUARES]
        first_new, places = below.rings, links.place[2 * below.first_link :]
        for e in range(2 * below.count, below.ends, 2):
            label = at(places[at(e)].code >> 1)
            ring, lean = rings.ring[label], 0.0 if plain else colours.member[label].lean_alone
            total = plus(total, -1.0, cumulants(unit * ring.length, lean))
            squares -= (unit * ring.length) ** 2
            signed_squares -= (unit * ring.signed) ** 2
    for new in range(first_new, rings.level[k].rings):
        ring, lean = rings.ring[at(new)], 0.0
        if not plain:
            member, lean = colours.member[at(new)], _lean(colours.field * unit * ring.length)
            member.root, member.mass, member.lean, member.lean_alone = new, 0, lean, lean
        total = plus(total, 1.0, cumulants(unit * ring.length, lean))
        squares += (unit * ring.length) ** 2
        signed_squares += (unit * ring.signed) ** 2
    _store(colours, k, total)
    colours.sums[k, SQUARES], colours.sums[k, SIGNED_SQUARES] = squares, signed_squares


@inline
def root_of(member: Array, label: int) -> int:
    while member[at(label)].root != label:
        this = member[at(label)]
        this.root = label = member[at(this.root)].root
    return label


@inline
def _join(colours: Colours, rings: Rings, first: Struct, second: Struct) -> None:
    member, joined = colours.member, colours.joined
    a, b = root_of(member, wide(first.code) >> 1), root_of(member, wide(second.code) >> 1)
    if a == b:
        return
    for label in (a, b):
        if member[at(label)].mass == 0:
            joined[0] += 1
            joined[at(joined[0])], member[at(label)].mass = label, rings.ring[at(label)].length
    if b == GHOST or (a != GHOST and member[at(a)].mass < member[at(b)].mass):
        a, b = b, a
    member[at(b)].root = a
    member[at(a)].mass += member[at(b)].mass


@routine
def _freeze(links: Links, rings: Rings, colours: Colours) -> None:
    """Joins the loops by union-find. Afterwards each names its root, and has that one's lean."""
    top, member, joined = top_of(rings), colours.member, colours.joined
    for label in joined[1 : joined[0] + 1]:
        old = member[at(label)]
        old.root, old.mass, old.lean = label, 0, old.lean_alone
    joined[0], level = 0, rings.level[top]
    for v in range(level.first_link, level.first_link + level.count):
        _join(colours, rings, links.place[at(2 * v)], links.place[at(2 * v + 1)])

    unit, total = 1 / (1 << rings.time_bits), cumulants_at(colours, top)
    for label in joined[1 : joined[0] + 1]:
        loop = member[at(label)]
        total = plus(total, -1.0, cumulants(unit * rings.ring[at(label)].length, loop.lean_alone))
        if loop.root == label:
            if label != GHOST:
                loop.lean = _lean(colours.field * unit * loop.mass)
            total = plus(total, 1.0, cumulants(unit * loop.mass, loop.lean))
    for label in joined[1 : joined[0] + 1]:
        loop = member[at(label)]
        loop.root = root_of(member, label)
        loop.lean = member[at(loop.root)].lean
    _store(colours, top + 1, total)


@kernel
def weigh_from(links: Links, rings: Rings, colours: Colours, start: int) -> None:
    """Follows new rings from level `start` on. The freezes must have their places on the loops."""
    for k in range(start, top_of(rings) + 1):
        _weigh_level(links, rings, colours, k)
    if not colours.plain:
        _freeze(links, rings, colours)


@inline
def order_of(colours: Colours) -> Cumulants:
    """Returns the cumulants of Σ ∫ dτ σz / β over all colourings."""
    return cumulants_at(colours, len(colours.sums) - 1 - colours.plain)
