"""The graph of all links, and the cycles through each piece of a worldline.

σx at some times forces jumps there. The spins can obey all links with those jumps, and in as many
ways as without them, exactly if every cycle of the graph passes an even number of them. So each
independent cycle gets a random word, and a piece's label is the XOR of those that pass through it.
Then ⟨σx⟩ is the chance of the label 0, and ⟨σx σx⟩ that of equal labels.
"""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.clusters.links import draw_partner
from sbqmc_mpi.sampling.clusters.tables import ClusterTables
from sbqmc_mpi.sampling.codes import (
    SEAM,
    TRANSVERSE,
    code_of,
    spin_before,
    term_of,
)
from sbqmc_mpi.sampling.geometry import ALONE, OUTSIDE, Geometry
from sbqmc_mpi.sampling.jit import at, inline, kernel, routine, view, wide
from sbqmc_mpi.sampling.operators import Worldlines, allocate, arrange, operators_of, write_operator
from sbqmc_mpi.sampling.random import Random, most_events, poisson, random_bits, scramble, top_bits
from sbqmc_mpi.sampling.segments.state import Segments, spin_at
from sbqmc_mpi.sampling.spans import draw_span
from sbqmc_mpi.sampling.times import BITS, MASK, TICKS

# The operators' terms. Seams and cuts end a segment, and a link round the seam closes the circle.
CUT, ROUND, BIAS, FIRST_TERM = TRANSVERSE, 2, 3, 4
# A piece follows each operator. The search passes it at the time `entered`, in one `run` from where
# it entered the segment to one of its ends: twice the segment's number, plus 1 if that is forward.
PIECE = np.dtype([("label", np.int64), ("entered", np.uint32), ("run", np.uint32)])
RUN = np.dtype([("label", np.int64), ("left", np.int64)])
UNSEEN = -1


class Graph(NamedTuple):
    lines: Worldlines
    spare: Array  # its buffers as pieces: they take the one that sorting has left
    runs: Array
    tree: Array  # of each segment
    stack: Array  # for each segment on the search's path: its entrance, an operator and a direction


def allocate_graph(tables: ClusterTables, room: int, sites: int) -> Graph:
    """`room` is for the segments."""
    ends = 2 * tables.every_link["rate"].sum()
    operators = room + 2 * sites + 2 * int(most_events(ends / 2))
    bucket_bits = int(np.log2(1 + (ends + tables.most_cuts) / sites / 2))
    lines = allocate(operators, room, sites, bucket_bits)
    return Graph(
        lines=lines,
        spare=lines.buffers.view(PIECE),
        runs=np.zeros(2 * room, RUN),
        tree=np.zeros(room, np.int32),
        stack=np.zeros((room, 3), np.uint32),
    )


@view
def pieces_of(graph: Graph) -> Array:
    return graph.spare[1 - graph.lines.sizes[0].buffer]


@inline
def _code(term: int, spin: int) -> int:
    return code_of(term, spin, spin)


@kernel
def draw_every_link(
    segments: Segments,
    tables: ClusterTables,
    geometry: Geometry,
    operators: Array,
    count: int,
    rng: Random,
) -> int:
    """Appends the ends of the links that the spins satisfy. Those of the bias have only one."""
    for row in tables.every_link:
        bits, site = BITS - row.halvings, row.site
        for block in range(1 << row.halvings):
            for _ in range(poisson(rng, row.chance_of_none)):
                later = tick = (block << bits) + top_bits(rng, bits)
                spin = spin_at(segments, site, tick)
                if row.pairing == ALONE:
                    write_operator(operators[at(count)], tick, count, site, _code(BIAS, spin))
                    count += spin ^ row.opposite
                    continue
                partner = draw_partner(tables, geometry, row, rng)
                if partner == OUTSIDE:
                    continue
                if row.retarded:
                    span = draw_span(rng, tables.bath.spans, 0, tables.bath.whole, 0)
                    later = (tick + span) & MASK
                other, term = spin_at(segments, partner, later), FIRST_TERM + row.term
                write_operator(operators[at(count)], tick, count + 1, site, _code(term, spin))
                write_operator(operators[at(count + 1)], later, count, partner, _code(term, other))
                count += 2 * (spin ^ other == row.opposite)
    return count


@inline
def _write_segments(segments: Segments, next_line: Array, operators: Array) -> int:
    count = 0
    for site in range(len(next_line)):
        first, last = segments.first[site], segments.first[site + 1] - 1
        for k in range(first, last + 1):
            code = _code(CUT if first < k < last else SEAM, wide(segments.spin[k]))
            write_operator(operators[count], segments.start[k], count, site, code)
            count += 1
    for site, following in enumerate(next_line):
        code = _code(ROUND, wide(segments.spin[segments.first[following]]))
        write_operator(operators[count], 0, count + 1, following, code)
        last = TICKS - 16  # leaves room to part operators with equal ticks
        write_operator(operators[count + 1], last, count, site, code)
        count += 2
    return count


@inline
def _ends_segment(operators: Array, i: int) -> bool:
    return term_of(operators[at(i)].code) <= CUT


@routine
def _search(graph: Graph, entrance: int, tree: int, clock: int, salt: int) -> int:
    """Depth first through one cluster. A link to a segment that was seen closes a cycle."""
    operators, pieces, segment = operators_of(graph.lines), pieces_of(graph), graph.lines.work
    graph.tree[segment[entrance]] = tree
    i, forward, depth, label = entrance, 1, 0, 0
    while True:
        piece = pieces[at(i - 1 + forward)]
        run = 2 * wide(segment[at(i - 1 + forward)]) + forward
        piece.label, piece.entered, piece.run = label, clock, run
        i, clock = i + 2 * forward - 1, clock + 1
        if not _ends_segment(operators, i):
            other = wide(operators[at(i)].partner)
            if graph.tree[segment[at(other)]] != UNSEEN:
                label ^= scramble(min(i, other), salt)
                continue
            graph.tree[segment[at(other)]], way_back = tree, graph.stack[at(depth)]
            way_back[0], way_back[1], way_back[2] = entrance, i, forward
            entrance, i, forward, depth = other, other, 1, depth + 1
            continue
        graph.runs[at(run)].label, graph.runs[at(run)].left = label, clock
        if forward and not _ends_segment(operators, entrance):
            i, forward = entrance, 0
        elif depth == 0:
            return clock
        else:
            depth -= 1
            way_back = graph.stack[at(depth)]
            entrance, i, forward = wide(way_back[0]), wide(way_back[1]), wide(way_back[2])


@routine
def label_pieces(
    graph: Graph,
    segments: Segments,
    next_line: Array,
    tables: ClusterTables,
    geometry: Geometry,
    rng: Random,
) -> None:
    lines = graph.lines
    count = _write_segments(segments, next_line, operators_of(lines))
    count = draw_every_link(segments, tables, geometry, operators_of(lines), count, rng)
    arrange(lines, 0, count)
    operators, pieces, segment = operators_of(lines), pieces_of(graph), -1
    for i in range(count):
        segment += _ends_segment(operators, i)
        lines.work[i] = segment
    graph.tree[: segment + 1] = UNSEEN

    clock, salt = 0, random_bits(rng)
    if tables.field:  # the bias is one spin, and the root of tree 0
        for i in range(count):
            if term_of(operators[i].code) == BIAS and graph.tree[lines.work[i]] == UNSEEN:
                clock = _search(graph, i, 0, clock, salt)
    for i in range(count):
        if graph.tree[lines.work[i]] == UNSEEN and operators[i].tick < TICKS:
            clock = _search(graph, i, 1 + wide(lines.work[i]), clock, salt)
    for i in range(count):  # the cycles through a piece are those with one end beyond it
        if operators[i].tick < TICKS:
            pieces[i].label ^= graph.runs[pieces[i].run].label


@inline
def y_product(graph: Graph, i: int, j: int) -> int:
    """σy σy on two pieces with equal labels.

    Its sign is that of σz σz, reversed if the way between them passes them in opposite directions.
    """
    operators, pieces = operators_of(graph.lines), pieces_of(graph)
    a, b = pieces[at(i)], pieces[at(j)]
    same_tree = graph.tree[a.run >> 1] == graph.tree[b.run >> 1]
    nested = (a.entered < graph.runs[b.run].left) & (b.entered < graph.runs[a.run].left)
    spins_differ = spin_before(operators[at(i)].code ^ operators[at(j)].code)
    runs_differ = wide(a.run ^ b.run) & 1
    return same_tree * (2 * (spins_differ ^ runs_differ ^ nested) - 1)


@inline
def z_beside_a_jump(graph: Graph, i: int, j: int) -> int:
    """Returns the mean σz on piece j, once piece i has a jump. That must have the label 0.

    Only the bias holds spins in place, and the jump turns over those that it parts from the bias.
    """
    a, b = pieces_of(graph)[at(i)], pieces_of(graph)[at(j)]
    if graph.tree[b.run >> 1] != 0:
        return 0
    is_beyond = (a.entered < b.entered) & (b.entered < graph.runs[a.run].left)
    return 2 * (spin_before(operators_of(graph.lines)[at(j)].code) ^ is_beyond) - 1
