"""The Gibbs step for the links of one range."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.graphs import INSTANTANEOUS, TURN
from sbqmc_mpi.sampling.jit import at, inline, routine, wide
from sbqmc_mpi.sampling.loops.candidates import draw_candidates
from sbqmc_mpi.sampling.loops.colours import Colours, colour_of, weigh_from
from sbqmc_mpi.sampling.loops.rings import (
    contract,
    find_legs,
    lay_out_lines,
    lift,
    locate,
    locate_freezes,
    locate_range,
    put_on_ghost,
    put_on_line,
    rebuild_from,
)
from sbqmc_mpi.sampling.loops.state import BATCH, Links, Rings, place_in_slot, top_of
from sbqmc_mpi.sampling.loops.tables import LinkTables
from sbqmc_mpi.sampling.random import THRESHOLD_BITS, Random, random_bits, shuffle_alike, top_bits


@inline
def move_link(links: Links, source: int, target: int) -> None:
    links.kind[at(target)] = links.kind[at(source)]
    for side in range(2):
        old, new = at(2 * source + side), at(2 * target + side)
        links.address[new] = links.address[old]
        links.place[new] = links.place[old]


@inline
def _close_up(links: Links, start: int, stays: Array, kept: int) -> int:
    """Moves the links that stay down to `kept`. Deciding that beforehand is the faster way."""
    for v in range(len(stays)):
        move_link(links, start + v, kept)
        kept += stays[v].x
    return kept


@inline
def _spin_at(colours: Colours, tables: LinkTables, code: int, salt: int) -> int:
    """Returns the colour, or else σy, which changes sign with the loop's direction in time."""
    return colour_of(colours, code, salt) ^ (wide(code) & wide(tables.draws_y))


@inline
def _differ(colours: Colours, tables: LinkTables, places: Array, v: int, salt: int) -> int:
    first, second = places[at(2 * v)].code, places[at(2 * v + 1)].code
    return _spin_at(colours, tables, first, salt) ^ _spin_at(colours, tables, second, salt)


@inline
def keep_spin_flips(
    links: Links,
    rings: Rings,
    colours: Colours,
    tables: LinkTables,
    k: int,
    salt: int,
    work: Array,
    rng: Random,
) -> None:
    """Drops the diagonal links. Both graphs allow σy to flip, so there the graph is drawn anew."""
    level = rings.level[k]
    kept, stop = level.first_link, level.first_link + level.count
    for start in range(level.first_link, stop, BATCH // 2):
        legs = work[: min(BATCH, 2 * (stop - start))]
        find_legs(links, rings, k, start, legs)
        for v in range(len(legs) >> 1):
            legs[v].x = _differ(colours, tables, legs, v, salt)
            if tables.draws_y:
                kind = links.kind[at(start + v)]
                changes = top_bits(rng, THRESHOLD_BITS) < tables.twins[kind].changes
                links.kind[at(start + v)] = kind ^ (TURN * changes)
        kept = _close_up(links, start, legs[: len(legs) >> 1], kept)
    level.count = kept - level.first_link


@inline
def _choose_graphs(tables: LinkTables, kinds: Array, stays: Array, rng: Random) -> None:
    """A candidate becomes a cross between equal σy, and a turn between opposite ones."""
    for v in range(len(kinds)):
        kinds[v] = (kinds[v] | TURN) - stays[v].x
    for v in range(0 if tables.accepts_all else len(kinds)):
        stays[v].x = top_bits(rng, THRESHOLD_BITS) < tables.twins[kinds[v]].accepted


@inline
def insert_diagonal_links(
    links: Links,
    rings: Rings,
    colours: Colours,
    tables: LinkTables,
    k: int,
    salt: int,
    work: Array,
    rng: Random,
) -> None:
    """Adds the candidates whose ends have one colour. Freezes get places below the loops."""
    level, top = rings.level[k], top_of(rings)
    kept, placed = level.first_link + level.count, min(k, top - 1)
    addresses, kinds, in_slot = links.address[2 * kept :], links.kind[kept:], place_in_slot(k)
    stop = kept + draw_candidates(addresses, kinds, tables, k, in_slot, rings.time_bits, rng)
    for start in range(kept, stop, BATCH // 2):
        ends = work[: min(BATCH, 2 * (stop - start))]
        places = links.place[2 * start : 2 * start + len(ends)]
        locate(rings, links.address[2 * start : 2 * start + len(ends)], places, placed)
        if k == top:
            put_on_ghost(places, links.kind[start:])
        for e in range(len(ends)):
            ends[e] = places[e]
        lift(rings, ends, placed, top)
        count = len(ends) >> 1
        for v in range(count):
            ends[v].x = 1 - _differ(colours, tables, ends, v, salt)
        if tables.draws_y:
            _choose_graphs(tables, links.kind[start : start + count], ends, rng)
        kept = kept + count if tables.accepts_all else _close_up(links, start, ends[:count], kept)
    level.count, instantaneous = kept - level.first_link, 0
    for v in range(level.first_link, kept if tables.has_bonds else 0):
        instantaneous += links.kind[at(v)] & INSTANTANEOUS
    level.instantaneous = instantaneous // INSTANTANEOUS


@routine
def permute_lines(
    rings: Rings, colours: Colours, tables: LinkTables, salt: int, work: Array, rng: Random
) -> None:
    """At β, each worldline goes on as any of its site's that begin with its spin.

    The sum over those permutations projects the 2S spins ½ onto the spin S.
    """
    first_line = tables.geometry.first_line
    for site in range(len(first_line) - 1):
        lines = rings.line[first_line[site] : first_line[site + 1]]
        starts, ups = work[: len(lines)], 0
        for n in range(len(lines)):
            put_on_line(starts[n], rings, (wide(lines[n].next) << rings.time_bits) + 1)
        lift(rings, starts, 0, top_of(rings))
        for n in range(len(lines)):
            ups |= _spin_at(colours, tables, starts[n].code, salt) << n
        for n in range(1, len(lines)):
            other = shuffle_alike(rng, ups, n)
            lines[n].next, lines[other].next = lines[other].next, lines[n].next
    lay_out_lines(rings)


@inline
def update_range(
    links: Links,
    rings: Rings,
    colours: Colours,
    tables: LinkTables,
    k: int,
    work: Array,
    rng: Random,
) -> None:
    """Draws the spins, and then the links of range k, with all other links held fixed."""
    salt, top, first_line = random_bits(rng), top_of(rings), tables.geometry.first_line
    freezes, is_last = rings.level[top], k == top - 1
    has_large_spins = len(rings.line) > len(first_line) - 1
    permutes = k == 0 and has_large_spins

    keep_spin_flips(links, rings, colours, tables, k, salt, work, rng)
    redraws_freezes = is_last and tables.range[top].most > 0
    if redraws_freezes:
        freezes.count = 0
    for drawn in range(k, k + 1 + redraws_freezes):
        insert_diagonal_links(links, rings, colours, tables, drawn, salt, work, rng)
    if permutes:
        permute_lines(rings, colours, tables, salt, work, rng)
        locate_range(links, rings, 0)

    contract(links, rings, k)
    if not is_last:
        rebuild_from(links, rings, k + 1)
    if freezes.count and is_last and not permutes:
        first = 2 * freezes.first_link
        lift(rings, links.place[first : first + 2 * freezes.count], k, top)
    elif freezes.count:
        locate_freezes(links, rings)
    weigh_from(links, rings, colours, 0 if permutes else k + 1)
