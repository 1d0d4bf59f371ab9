"""Where every vertex is isotropic, the entrance fixes the exit and the loops never overlap.

Then each loop can be run just once and flipped with chance 1/2. That reaches the many short
loops, which a random start seldom does, and sums the susceptibilities over all loops.
"""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.codes import (
    AFTER,
    BEFORE,
    term_of,
)
from sbqmc_mpi.sampling.columns import Probes, site_count
from sbqmc_mpi.sampling.directed.tables import VertexTables
from sbqmc_mpi.sampling.jit import at, routine, wide
from sbqmc_mpi.sampling.operators import Worldlines, operators_of
from sbqmc_mpi.sampling.random import Random, top_bits
from sbqmc_mpi.sampling.times import TICK, TICKS


@routine
def flip_all_loops(
    lines: Worldlines, tables: VertexTables, probes: Probes, row: Array, weight: float, rng: Random
) -> None:
    """A segment is named after the operator before it."""
    operators, count, seen = operators_of(lines), lines.sizes[0].count, lines.work
    for i in range(count):
        seen[i] = operators[i].tick == TICKS
    share = weight * TICK * TICK / site_count(probes)
    for first in range(count):
        if seen[first]:
            continue
        segment, forward, flip = first, 1, top_bits(rng, 1)
        uniform = staggered = 0.0
        while True:
            early, late = operators[at(segment)], operators[at(segment + 1)]
            ahead = operators[at(segment + forward)]
            partner, turns = wide(ahead.partner), tables.term[term_of(ahead.code)].turns
            length = probes.sign[early.site] * (late.tick - early.tick)
            uniform, staggered = uniform + length, staggered + probes.stagger[early.site] * length
            seen[at(segment)] = 1
            early.code ^= AFTER * flip
            late.code ^= BEFORE * flip
            forward ^= turns
            segment = partner - 1 + forward
            if segment == first:
                break
        row[col.ALL_UNIFORM] += share * uniform * uniform
        row[col.ALL_STAGGERED] += share * staggered * staggered
