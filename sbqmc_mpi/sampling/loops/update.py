"""The Gibbs step for the links of one range."""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.jit import Struct, at, inline, routine, shift_right, wide
from sbqmc_mpi.sampling.loops.rings import contract, find_legs, lift, locate, rebuild_from
from sbqmc_mpi.sampling.loops.state import BATCH, SLOT, Links, Rings, place_in_slot
from sbqmc_mpi.sampling.random import (
    Random,
    poisson,
    random_bits,
    scramble,
    split_poisson,
    top_bits,
    uniform,
)
from sbqmc_mpi.sampling.spans import Spans, draw_span, kernel_at
from sbqmc_mpi.sampling.times import BITS, MASK, span_between

CROSS, TURN = range(2)
BY_SPAN = -1.0
RANGE = np.dtype(
    [("rate", np.float64), *((name, np.int64) for name in ("most", "first_cell", "first_alias"))]
)


class Weights(NamedTuple):
    spans: Spans  # (K_xy + K_z)/4 for a cross and (K_xy - K_z)/4 for a turn
    turn_ratio: float  # the second over the first, or BY_SPAN if it depends on the span
    range: Array  # the mean and the largest number of new links, and where their tables start
    alias: Array


@inline
def spin_at(place: Struct, orientation: int) -> int:
    """A random spin for each loop, reversed where the loop runs against time."""
    code = wide(place.code)
    return shift_right(scramble(code >> 1, orientation), 63) ^ (code & 1)


@inline
def _turn_ratio(weights: Weights, first: int, second: int) -> float:
    if weights.turn_ratio != BY_SPAN:
        return weights.turn_ratio
    span = span_between(first, second)
    return kernel_at(weights.spans, TURN, span) / max(kernel_at(weights.spans, CROSS, span), 1e-300)


@inline
def _move_link(links: Links, source: int, target: int) -> None:
    for side in range(2):
        old, new = at(2 * source + side), at(2 * target + side)
        links.tick[new] = links.tick[old]
        links.place[new] = links.place[old]


@inline
def keep_spin_flips(
    links: Links, rings: Rings, weights: Weights, k: int, orientation: int, work: Array, rng: Random
) -> None:
    """Drops the diagonal links, and gives each of the others a new graph."""
    level = rings.level[k]
    kept, stop = level.first_link, level.first_link + level.count
    for start in range(level.first_link, stop, BATCH // 2):
        legs = work[: min(BATCH, 2 * (stop - start))]
        find_legs(links, rings, k, start, legs)
        for v in range(len(legs) >> 1):
            _move_link(links, start + v, kept)
            ratio = _turn_ratio(weights, links.tick[at(2 * kept)], links.tick[at(2 * kept + 1)])
            links.turn[at(kept)] = uniform(rng) * (1 + ratio) < ratio
            kept += spin_at(legs[2 * v], orientation) ^ spin_at(legs[2 * v + 1], orientation)
    level.count = kept - level.first_link


@inline
def _draw_times(ticks: Array, weights: Weights, k: int, rng: Random) -> int:
    """A Poisson process of links with the weight of a cross, roughly in time order."""
    this = weights.range[k]
    alias = weights.alias[this.first_alias : weights.range[k + 1].first_alias]
    halvings, chance_of_none = split_poisson(this.rate)
    count = 0
    for block in range(1 << halvings):
        for _ in range(min(poisson(rng, chance_of_none), this.most - count)):
            first = (block << (BITS - halvings)) + (top_bits(rng, BITS - halvings) & -SLOT)
            span = draw_span(rng, weights.spans, CROSS, alias, this.first_cell) & -SLOT
            ticks[at(2 * count)] = first + place_in_slot(k)
            ticks[at(2 * count + 1)] = ((first + span) & MASK) + place_in_slot(k)
            count += 1
    return count


@inline
def insert_diagonal_links(
    links: Links, rings: Rings, weights: Weights, k: int, orientation: int, work: Array, rng: Random
) -> None:
    """Crosses between parallel spins and turns between antiparallel ones, thinned to weight."""
    level = rings.level[k]
    kept = level.first_link + level.count
    stop = kept + _draw_times(links.tick[2 * kept :], weights, k, rng)
    for start in range(kept, stop, BATCH // 2):
        ends = work[: min(BATCH, 2 * (stop - start))]
        places = links.place[2 * start : 2 * start + len(ends)]
        locate(rings, links.tick[2 * start : 2 * start + len(ends)], places, k)
        for e in range(len(ends)):
            ends[e] = places[e]
        lift(rings, ends, k, len(rings.level) - 1)
        for v in range(len(ends) >> 1):
            turn = spin_at(ends[2 * v], orientation) ^ spin_at(ends[2 * v + 1], orientation)
            links.turn[at(kept)] = turn
            if weights.turn_ratio == 1:
                kept += 1
                continue
            _move_link(links, start + v, kept)
            ratio = _turn_ratio(weights, links.tick[at(2 * kept)], links.tick[at(2 * kept + 1)])
            is_cross, survives_as_turn = 1 - turn, uniform(rng) < ratio
            kept += is_cross | survives_as_turn
    level.count = kept - level.first_link


@routine
def update_range(
    links: Links, rings: Rings, weights: Weights, k: int, work: Array, rng: Random
) -> None:
    """Gibbs step for the links of range k, with all other links held fixed."""
    orientation = random_bits(rng)
    keep_spin_flips(links, rings, weights, k, orientation, work, rng)
    insert_diagonal_links(links, rings, weights, k, orientation, work, rng)
    contract(links, rings, k)
    if k + 2 < len(rings.level):
        rebuild_from(links, rings, k + 1)
