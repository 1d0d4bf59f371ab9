"""The classes of places between which σx and σy are correlated, where there are freezes or a field.

σx at two places flips the colour between them. That needs one loop, and every closed path along
loops and freezes must pass both places or neither. So each independent path gets a random word,
and an arc's *label* is the XOR of those that pass through it. A *class* is the arcs of one loop
with one label. The field counts as freezes to a *ghost* of fixed colour.

The classes are one more level above the loops, so `lift` finds them.
"""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.jit import at, bit_length, inline, routine, shift_right, wide
from sbqmc_mpi.sampling.loops.candidates import draw_candidates
from sbqmc_mpi.sampling.loops.colours import SIGNED_SQUARES, SQUARES, Colours, colour_of, root_of
from sbqmc_mpi.sampling.loops.rings import locate, sort_ends
from sbqmc_mpi.sampling.loops.state import GHOST, UNTOUCHED, Links, Rings, place_in_slot, top_of
from sbqmc_mpi.sampling.loops.tables import LinkTables
from sbqmc_mpi.sampling.loops.update import move_link
from sbqmc_mpi.sampling.random import GOLDEN, Random, random_bits

# A loop in a spanning forest of the freezes. `edges` and `word` are XORs over those that it has.
NODE = np.dtype([(name, np.int64) for name in ("root", "degree", "edges", "word")])


class Forest(NamedTuple):
    node: Array  # of each ring
    word: Array  # of each freeze
    table: Array  # a hash table of the first arc in each class
    lengths: Array  # [class, plain or signed]


class Classes(NamedTuple):
    ghosts: int  # links
    numbers: int  # that the classes take
    squares: float  # Σ length², in units of β
    signed_squares: float


def allocate_forest(rings: Rings, colours: Colours) -> Forest:
    room = int(rings.level["room"][-1])
    return Forest(
        node=np.zeros(len(colours.member), NODE),
        word=np.zeros(room, np.int64),
        table=np.zeros(8 * room + 8, np.uint32),
        lengths=np.zeros((2 * room, 2), np.int64),
    )


@inline
def _link_to_ghost(
    links: Links, rings: Rings, colours: Colours, tables: LinkTables, rng: Random
) -> int:
    """Puts its links after the freezes, with the density h wherever a fresh colour follows h."""
    top, salt = top_of(rings), random_bits(rng)
    first = kept = rings.level[top].first_link + rings.level[top].count
    addresses, kinds, in_slot = links.address[2 * first :], links.kind[first:], place_in_slot(top)
    count = draw_candidates(addresses, kinds, tables, top + 1, in_slot, rings.time_bits, rng)
    locate(rings, addresses[: 2 * count], links.place[2 * first :], top)
    for v in range(first, first + count):
        move_link(links, v, kept)
        ghost = links.place[at(2 * kept + 1)]
        follows = colour_of(colours, ghost.code, salt) == (colours.field > 0)
        ghost.x, ghost.code, kept = 0, 2 * GHOST, kept + follows
    return kept - first


@inline
def _draw_words(forest: Forest, places: Array, rng: Random) -> None:
    """Gives each freeze a word, such that those on any loop cancel.

    A freeze that closes a path takes a random one. The others form trees, whose leaves fix them.
    """
    node = forest.node
    for e in range(len(places)):
        label = wide(places[e].code) >> 1
        loop = node[at(label)]
        loop.root, loop.degree, loop.edges, loop.word = label, 0, 0, 0
    for v in range(len(places) >> 1):
        a, b = wide(places[at(2 * v)].code) >> 1, wide(places[at(2 * v + 1)].code) >> 1
        if a == b:
            forest.word[v] = random_bits(rng)
            continue
        tree, other_tree = root_of(node, a), root_of(node, b)
        joins = wide(tree != other_tree)
        forest.word[v] = 0 if joins else random_bits(rng)
        node[at(max(tree, other_tree))].root = min(tree, other_tree)
        for label in (a, b):
            loop = node[at(label)]
            loop.degree, loop.edges = loop.degree + joins, loop.edges ^ (v * joins)
            loop.word ^= forest.word[v]
    for e in range(len(places)):
        label = wide(places[e].code) >> 1
        while node[at(label)].degree == 1:
            leaf = node[at(label)]
            v, leaf.degree = leaf.edges, 0
            label ^= wide(places[at(2 * v)].code ^ places[at(2 * v + 1)].code) >> 1
            stem, forest.word[v] = node[at(label)], leaf.word
            stem.degree, stem.edges, stem.word = (
                stem.degree - 1,
                stem.edges ^ v,
                stem.word ^ leaf.word,
            )


@inline
def _name_classes(forest: Forest, places: Array, piece: Array, count: int) -> int:
    """The arcs with the label 0 keep their loop's number, and the others follow `count`."""
    bits = bit_length(2 * len(places) + 1)
    table, label = forest.table[: 1 << bits], 0
    table[:] = 0
    piece[0].offset, piece[0].code = 0, UNTOUCHED
    for i in range(1, len(places) + 1):
        arc = piece[i]
        label ^= forest.word[at(arc.exit >> 1)]
        arc.offset, arc.code = 0, UNTOUCHED
        if label == 0 or arc.start == 0:
            continue
        key = arc.signed = label + GOLDEN * (wide(places[arc.exit].code) >> 1)
        slot = shift_right(key, 64 - bits)
        while table[at(slot)] and piece[table[at(slot)]].signed != key:
            slot = (slot + 1) & (len(table) - 1)
        if table[at(slot)]:
            arc.code = piece[table[at(slot)]].code
        else:
            table[at(slot)], arc.code, count = i, 2 * count, count + 1
    return count


@inline
def _add_squares(
    sums: tuple[float, float], factor: float, length: int, signed: int
) -> tuple[float, float]:
    return sums[0] + factor * float(length) ** 2, sums[1] + factor * float(signed) ** 2


@inline
def _change_of_squares(
    rings: Rings, forest: Forest, places: Array, piece: Array, loops: int, count: int
) -> tuple[float, float]:
    """Compares the sums over the classes with those over the loops. A loop's arcs are in a row."""
    lengths, change, taken, signed_taken = forest.lengths[: count - loops], (0.0, 0.0), 0, 0
    lengths[:] = 0
    for i in range(1, len(places) + 1):
        arc, end = piece[i], places[piece[i].exit]
        following = places[piece[min(i + 1, len(places))].exit]
        if arc.code != UNTOUCHED:
            length, signed = following.x - end.x, following.signed - end.signed
            own = lengths[at((wide(arc.code) >> 1) - loops)]
            own[0], own[1] = own[0] + length, own[1] + signed
            taken, signed_taken = taken + length, signed_taken + signed
        elif taken and (i == len(places) or following.code >> 1 != end.code >> 1):
            loop = rings.ring[end.code >> 1]
            change = _add_squares(change, -1.0, loop.length, loop.signed)
            change = _add_squares(change, 1.0, loop.length - taken, loop.signed - signed_taken)
            taken = signed_taken = 0
    for number in range(len(lengths)):
        change = _add_squares(change, 1.0, lengths[number, 0], lengths[number, 1])
    return change


@routine
def _label_arcs(
    links: Links, rings: Rings, colours: Colours, tables: LinkTables, forest: Forest, rng: Random
) -> tuple[int, int, float, float]:
    top = top_of(rings)
    level, ghosts = rings.level[top], _link_to_ghost(links, rings, colours, tables, rng)
    places = links.place[2 * level.first_link : 2 * (level.first_link + level.count + ghosts)]
    piece = rings.piece[level.first_piece :]
    _draw_words(forest, places, rng)
    sort_ends(rings, top, places, piece)
    count = _name_classes(forest, places, piece, level.rings)
    squares, signed_squares = _change_of_squares(rings, forest, places, piece, level.rings, count)
    return ghosts, count, squares * 0.25**rings.time_bits, signed_squares * 0.25**rings.time_bits


@inline
def find_classes(
    links: Links, rings: Rings, colours: Colours, tables: LinkTables, forest: Forest, rng: Random
) -> Classes:
    """They hold until the next visit. Plain loops are their own classes."""
    sums, found = colours.sums[top_of(rings)], (0, rings.level[top_of(rings)].rings, 0.0, 0.0)
    if not colours.plain:
        found = _label_arcs(links, rings, colours, tables, forest, rng)
    return Classes(found[0], found[1], sums[SQUARES] + found[2], sums[SIGNED_SQUARES] + found[3])
