"""The field h_z and the bonds' J_z as a potential, where they are not expanded in vertices.

A worldline then has the factor exp ∫ dτ σ_i (h_z/2 + Σ_j J_z σ_j / 4). Near saturation its
parts nearly cancel. A head feels their sum here, while vertices would make it fight each in turn.
"""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.terms import Potential
from sbqmc_mpi.sampling.codes import (
    spin_after,
)
from sbqmc_mpi.sampling.jit import Struct, at, inline, kernel, routine
from sbqmc_mpi.sampling.operators import Worldlines, operator_before, operators_of
from sbqmc_mpi.sampling.random import Random, exponential
from sbqmc_mpi.sampling.times import TICK, TICKS

NEIGHBOUR = np.dtype([("site", np.int64), ("coupling", np.float64)])
NO_BOUNCE = TICKS + 1


class Landscape(NamedTuple):
    """A potential times β. Without one, there are no neighbours."""

    field: float  # β h_z / 2
    z_factors: Array  # on it
    constant: float
    first_neighbour: Array  # of each site
    neighbours: Array  # each bond is here twice, with β J_z / 4


def landscape_of(potential: Potential | None, beta: float, sites: int) -> Landscape:
    if potential is None:
        no_neighbours = np.zeros(sites + 1, np.int64), np.zeros(0, NEIGHBOUR)
        return Landscape(0.0, np.zeros(0), 0.0, *no_neighbours)
    here, there = np.r_[potential.pairs, potential.pairs[:, ::-1]].T
    neighbours = np.zeros(len(here), NEIGHBOUR)
    neighbours["site"], neighbours["coupling"] = there, np.tile(beta * potential.j_z / 4, 2)
    first = np.r_[0, np.cumsum(np.bincount(here, minlength=sites))]
    by_site = neighbours[np.argsort(here, kind="stable")]
    return Landscape(
        beta * potential.h_z / 2, potential.z_factors, beta * potential.shift, first, by_site
    )


@inline
def look_ahead(
    lines: Worldlines, loop: Struct, site: int, tick: int, forward: int
) -> tuple[int, int]:
    """Another site's spin just ahead of the head, and the ticks for which that is certain."""
    operators, tick = operators_of(lines), tick - 1 + forward
    i = operator_before(lines, site, tick)
    spin = spin_after(operators[at(i)].code)
    start, stop = operators[at(i)].tick, operators[at(i + 1)].tick
    if i == loop.below_tail:
        if tick < loop.tail:
            spin, stop = loop.charge ^ 1, loop.tail
        else:
            spin, start = loop.charge, loop.tail
    return spin, stop - tick if forward else tick + 1 - start


@routine
def path_to_bounce(
    lines: Worldlines,
    landscape: Landscape,
    loop: Struct,
    site: int,
    head: int,
    forward: int,
    spin: int,
    length: int,
    rng: Random,
) -> int:
    """The ticks after which a head that flips `spin` turns back, if it does within `length`.

    It does so at the rate at which the weight falls, and never where that rises.
    """
    first, last = landscape.first_neighbour[site], landscape.first_neighbour[site + 1]
    gone, reserve = 0, exponential(rng)
    while gone < length:
        field, stretch = landscape.field * landscape.z_factors[site], length - gone
        for n in range(first, last):
            neighbour, tick = landscape.neighbours[at(n)], head + (2 * forward - 1) * gone
            other, lasts = look_ahead(lines, loop, neighbour.site, tick, forward)
            field, stretch = field + neighbour.coupling * (2 * other - 1), min(stretch, lasts)
        rate = max(2 * (2 * spin - 1) * field * TICK, 0.0)
        if rate * stretch > reserve:
            return gone + int(reserve / rate)
        gone, reserve = gone + stretch, reserve - rate * stretch
    return NO_BOUNCE


@inline
def _overlap(lines: Worldlines, site: int, other: int) -> float:
    """The mean of σ σ' over time."""
    operators = operators_of(lines)
    i, j = operator_before(lines, site, 0), operator_before(lines, other, 0)
    tick = opposite = 0
    while tick < TICKS:
        next_i, next_j = operators[at(i + 1)].tick, operators[at(j + 1)].tick
        stop = min(next_i, next_j)
        opposite += (stop - tick) * spin_after(operators[at(i)].code ^ operators[at(j)].code)
        i, j, tick = i + (next_i == stop), j + (next_j == stop), stop
    return 1 - 2 * TICK * opposite


@kernel
def bond_action(lines: Worldlines, landscape: Landscape, actions: Array) -> float:
    """ln of the bonds' factor. `actions` gets each bond's part, at its lower site."""
    total = 0.0
    for site in range(len(landscape.first_neighbour) - 1):
        for n in range(landscape.first_neighbour[site], landscape.first_neighbour[site + 1]):
            neighbour = landscape.neighbours[n]
            if neighbour.site > site:
                actions[n] = neighbour.coupling * _overlap(lines, site, neighbour.site)
                total += actions[n]
    return total
