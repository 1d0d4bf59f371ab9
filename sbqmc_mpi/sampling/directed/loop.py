"""One directed loop. An exit at the vertex's other end is the wormhole move."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.directed.columns import BARE_PATH, Probes
from sbqmc_mpi.sampling.directed.path import Tally, pass_equal_time, tally_any_site, tally_own_site
from sbqmc_mpi.sampling.directed.state import (
    TERM_SHIFT,
    TRANSVERSE,
    Worldlines,
    flips,
    operator_before,
    operators_of,
)
from sbqmc_mpi.sampling.directed.tables import CHANCE_BITS, Geometry, Tables
from sbqmc_mpi.sampling.jit import at, inline, wide
from sbqmc_mpi.sampling.random import Random, below, top_bits
from sbqmc_mpi.sampling.times import BITS, MASK, TICK


@inline
def _scatter(
    lines: Worldlines, exits: Array, operators: Array, i: int, side: int, rng: Random
) -> tuple[int, int]:
    """Enters operator i on one side, flips the entrance and the exit, and returns the exit.

    The transverse field's operators act as one vertex with equal weights on all its legs.
    """
    code, partner = wide(operators[at(i)].code), wide(operators[at(i)].partner)
    if code >> TERM_SHIFT == TRANSVERSE:
        leg = below(rng, 2 * lines.sizes[0].transverse)
        out = wide(lines.transverse[leg >> 1])
        if out != i:
            lines.sizes[0].transverse_flips += 2 - 2 * (
                flips(code) + flips(wide(operators[out].code))
            )
    else:
        chances = exits[at(code), at(operators[at(partner)].code & 3), at(side)]
        dice = top_bits(rng, CHANCE_BITS)
        far = wide(dice >= chances[1])
        leg = wide(dice >= chances[0]) + far + wide(dice >= chances[2])
        out = i + ((partner - i) & -far)
    operators[at(i)].code = code ^ (1 << side)
    operators[at(out)].code ^= 1 << (leg & 1)
    return out, leg & 1


@inline
def run_loop(
    lines: Worldlines,
    tables: Tables,
    geometry: Geometry,
    probes: Probes,
    tally: Tally,
    row: Array,
    weight: float,
    rng: Random,
) -> int:
    """Moves the head from a random site and time until it meets the tail. Returns its steps."""
    operators = operators_of(lines)
    tail_site, tail = below(rng, len(probes.sign)), top_bits(rng, BITS)
    below_tail, forward = operator_before(lines, tail_site, tail), top_bits(rng, 1)
    # The head's charge is the spin just before it in time: 1 if it lowers the spin.
    spin = wide(operators[at(below_tail)].code >> 1) & 1
    charge, i, head, site, steps = spin ^ forward, below_tail + forward, tail, tail_site, 0
    target, closing, bare = operators[at(i)].tick, False, 0.0
    while True:
        low, high = min(head, target), max(head, target)
        kind = (spin ^ forward ^ charge) + 2 * charge
        if site == tail_site:
            tally_own_site(tally, kind, (low - tail) & MASK, high - low)
        if probes.on_lattice:
            tally_any_site(tally, probes, tail_site, site, kind, (low - tail) & MASK, high - low)
            if (low <= tail) & (tail < high) & (site != tail_site):
                pass_equal_time(row, geometry, probes, tail_site, site, kind & 1, weight)
        bare += (high - low) * (lines.sizes[0].transverse_flips == 0)
        if closing:
            row[BARE_PATH] += weight * TICK * bare
            return steps
        out, forward = _scatter(lines, tables.exits, operators, i, 1 - forward, rng)
        head, site = operators[at(out)].tick, wide(operators[at(out)].site)
        spin = (wide(operators[at(out)].code) >> forward) & 1 ^ 1
        i, steps = out + 2 * forward - 1, steps + 1
        target = operators[at(i)].tick
        if out + forward - 1 == below_tail:
            target, closing = tail, True
