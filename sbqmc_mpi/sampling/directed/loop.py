"""One directed loop. An exit at the vertex's other end is the wormhole move.

Among fixed vertices a head can be trapped for a time that grows exponentially with their disorder.
So at the events of a Poisson process along its path it halts, and the diagonal vertices are drawn
anew. That Gibbs step keeps the distribution of open loops, and so biases no estimator, as long as
the rate of the halts does not depend on those vertices.
"""

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.codes import (
    LEGS,
    SECOND_END,
    TRANSVERSE,
    code_of,
    flips,
    spin_after,
    spin_on,
    term_of,
)
from sbqmc_mpi.sampling.columns import BARE_PATH, FEW_FLIPS, Probes
from sbqmc_mpi.sampling.dense.passes import Passes
from sbqmc_mpi.sampling.directed.dense import tally_path
from sbqmc_mpi.sampling.directed.diagonal import redraw_diagonal
from sbqmc_mpi.sampling.directed.path import (
    SHARE_OF_PATH,
    PathTally,
    pass_equal_time,
    tally_any_site,
    tally_other_line,
    tally_own_site,
    tally_uneven_field,
)
from sbqmc_mpi.sampling.directed.potential import path_to_bounce
from sbqmc_mpi.sampling.directed.sites import tally_measured_site
from sbqmc_mpi.sampling.directed.tables import CHANCE_BITS, VertexTables
from sbqmc_mpi.sampling.geometry import Geometry
from sbqmc_mpi.sampling.jit import Struct, at, either, inline, routine, wide
from sbqmc_mpi.sampling.operators import (
    Worldlines,
    arrange,
    operator_before,
    operators_of,
    write_operator,
)
from sbqmc_mpi.sampling.random import Random, below, exponential, top_bits
from sbqmc_mpi.sampling.times import BITS, MASK, TICK, TICKS

CLOSED, OPEN, HALTED = range(3)
LOOP = np.dtype(
    [
        ("phase", np.int64),
        ("tail_site", np.int64),
        ("tail", np.int64),
        ("below_tail", np.int64),  # the operator before it
        ("charge", np.int64),  # the spin just after the tail: 1 if the tail raises it
        ("site", np.int64),
        ("head", np.int64),
        ("forward", np.int64),
        ("ahead", np.int64),  # the operator that the head moves towards
        ("spin", np.int64),  # between the two
        ("closing", np.int64),  # whether the tail comes first
        ("free_path", np.float64),  # ticks until the head halts
        ("bare", np.float64),  # its path, weighted by SHARE_OF_PATH
    ]
)


@inline
def _scatter(
    lines: Worldlines, exits: Array, operators: Array, i: int, side: int, rng: Random
) -> tuple[int, int]:
    """Enters operator i on one side, flips the entrance and the exit, and returns the exit.

    The transverse field's operators act as one vertex with equal weights on all its legs.
    """
    code, partner = wide(operators[at(i)].code), wide(operators[at(i)].partner)
    if term_of(code) == TRANSVERSE:
        leg = below(rng, 2 * lines.sizes[0].transverse)
        out = wide(lines.transverse[leg >> 1])
        if out != i:
            flipping = flips(code) + flips(operators[out].code)
            lines.sizes[0].transverse_flips += 2 - 2 * flipping
    else:
        chances = exits[at(code), at(operators[at(partner)].code & LEGS), at(side)]
        dice = top_bits(rng, CHANCE_BITS)
        far = wide(dice >= chances[1])
        leg = wide(dice >= chances[0]) + far + wide(dice >= chances[2])
        out = either(far, partner, i)
    operators[at(i)].code = code ^ (1 << side)
    operators[at(out)].code ^= 1 << (leg & 1)
    return out, leg & 1


@inline
def draw_free_path(loop: Struct, mean: float, rng: Random) -> None:
    """`mean` is in units of β."""
    loop.free_path = mean * TICKS * exponential(rng)


@inline
def open_loop(lines: Worldlines, loop: Struct, sites: int, rng: Random) -> None:
    """Puts head and tail at a random site and time."""
    loop.site = loop.tail_site = below(rng, sites)
    loop.head = loop.tail = top_bits(rng, BITS)
    loop.below_tail, loop.forward = operator_before(lines, loop.site, loop.tail), top_bits(rng, 1)
    loop.spin = spin_after(operators_of(lines)[at(loop.below_tail)].code)
    loop.charge, loop.ahead = loop.spin ^ loop.forward, loop.below_tail + loop.forward
    loop.phase, loop.closing, loop.bare = OPEN, 0, 0.0


@inline
def move_head(
    lines: Worldlines,
    tables: VertexTables,
    geometry: Geometry,
    probes: Probes,
    tally: PathTally,
    passes: Passes,
    loop: Struct,
    most_steps: int,
    toll: float,
    row: Array,
    weight: float,
    rng: Random,
    plain: bool,
) -> int:
    """Moves until it meets the tail, halts, or has made so many steps, and returns its steps.

    A bounce off the potential takes `toll` off the free path, or a head that is bound to the tail's
    time would pass it so often that the equal-time correlations had heavy tails.
    `plain` promises that there is no potential, no [measure], no spin above ½, and one h_x.
    """
    operators = operators_of(lines)
    tail_site, tail, below_tail, charge = loop.tail_site, loop.tail, loop.below_tail, loop.charge
    site, head, forward, ahead, spin = loop.site, loop.head, loop.forward, loop.ahead, loop.spin
    closing, free_path, steps = loop.closing != 0, loop.free_path, 0
    target, bare = tail if closing else operators[at(ahead)].tick, loop.bare
    while steps < most_steps:
        low, high = min(head, target), max(head, target)
        path = free_path
        if not plain and len(tables.landscape.neighbours):
            bounce = path_to_bounce(
                lines, tables.landscape, loop, site, head, forward, spin, high - low, rng
            )
            path = min(path, bounce)
        stops_short = (path < high - low) & (high - low > 1)
        halts = stops_short & (path == free_path)
        if stops_short:  # strictly between two operators
            head += (2 * forward - 1) * max(1, min(int(path), high - low - 1))
            low, high = (low, head) if forward else (head, high)
        free_path = max(free_path - (high - low), 0.0)
        parity = spin ^ forward ^ charge  # 1 if head and tail both raise, or both lower
        kind = parity + 2 * charge
        if site == tail_site:
            tally_own_site(tally, kind, (low - tail) & MASK, high - low)
        elif not plain and probes.home[at(site)] == probes.home[at(tail_site)]:
            tally_other_line(tally, kind, (low - tail) & MASK, high - low)
        if probes.on_lattice:
            tally_any_site(tally, probes, tail_site, site, kind, (low - tail) & MASK, high - low)
            if (low <= tail) & (tail < high) & (site != tail_site):
                pass_equal_time(row, geometry, probes, tail_site, site, parity, weight)
        if not plain and passes.separations:
            ends = tail_site, site
            tally_path(passes, geometry, probes, ends, parity, (low - tail) & MASK, high - low)
        if not plain and probes.slot[at(site)] >= 0:
            stretch = site, parity, low, high
            tally_measured_site(lines, probes, loop, stretch, tables.transverse, row, weight, rng)
        flipped = lines.sizes[0].transverse_flips
        if plain or not probes.is_uneven_in_x:
            bare += (high - low) * SHARE_OF_PATH[at(min(flipped, FEW_FLIPS - 1))]
        else:
            tally_uneven_field(row, probes, tail_site, site, flipped, weight * TICK * (high - low))
        steps += 1
        if not plain and stops_short and not halts:
            closing ^= ahead - forward == below_tail
            ahead, forward, spin = ahead + 1 - 2 * forward, forward ^ 1, spin ^ 1
            target = tail if closing else operators[at(ahead)].tick
            free_path = max(free_path - toll * TICKS, 0.0)
            continue
        if closing | halts:
            loop.phase = HALTED if halts else CLOSED
            break
        out, forward = _scatter(lines, tables.exits, operators, ahead, 1 - forward, rng)
        head, site = operators[at(out)].tick, wide(operators[at(out)].site)
        spin = 1 - spin_on(operators[at(out)].code, forward)  # as it was before the exit flipped it
        ahead = out + 2 * forward - 1
        target = operators[at(ahead)].tick
        if out + forward - 1 == below_tail:
            target, closing = tail, True
    if loop.phase == CLOSED:
        row[BARE_PATH] += weight * TICK * bare
    loop.site, loop.head, loop.forward, loop.ahead, loop.spin = site, head, forward, ahead, spin
    loop.closing, loop.free_path, loop.bare = closing, free_path, bare
    return steps


@routine
def redraw_around(
    lines: Worldlines, tables: VertexTables, geometry: Geometry, loop: Struct, rng: Random
) -> None:
    """New diagonal vertices for a halted loop.

    Two markers hold the jumps of the spin at the tail and the head meanwhile. They then stay as
    diagonal operators that any head passes, until the next redraw drops them.
    """
    count, operators = lines.sizes[0].count, operators_of(lines)
    marker = len(tables.term) - 1
    before_tail, before_head = loop.charge ^ 1, loop.spin ^ loop.forward
    tail_code = code_of(marker, before_tail, 1 - before_tail)
    head_code = code_of(marker, before_head, 1 - before_head) + SECOND_END
    write_operator(operators[count], loop.tail, count, loop.tail_site, tail_code)
    write_operator(operators[count + 1], loop.head, count + 1, loop.site, head_code)
    arrange(lines, count, count + 2)
    redraw_diagonal(lines, tables, geometry, rng)

    operators, behind_head = operators_of(lines), 0
    for i in range(lines.sizes[0].count):
        if operators[i].code == head_code:
            operators[i].code = code_of(marker, 1 - loop.spin, 1 - loop.spin) + SECOND_END
            behind_head = i
        elif operators[i].code == tail_code:
            operators[i].code = code_of(marker, before_tail, before_tail)
            loop.below_tail = i
    loop.tail, loop.head = operators[loop.below_tail].tick, operators[behind_head].tick
    loop.ahead = behind_head + 2 * loop.forward - 1
    loop.phase, loop.closing = OPEN, behind_head + loop.forward - 1 == loop.below_tail
