"""Draws the candidates for the links of a range, roughly in the order of their addresses."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.graphs import INSTANTANEOUS
from sbqmc_mpi.sampling.geometry import DISPLACED, DRAWN, OUTSIDE, draw_site
from sbqmc_mpi.sampling.jit import Struct, at, either, inline, routine, wide
from sbqmc_mpi.sampling.loops.state import SLOT, SLOT_BITS, address_of, later
from sbqmc_mpi.sampling.loops.tables import DIGITS, LinkTables
from sbqmc_mpi.sampling.random import THRESHOLD_BITS, Random, below, poisson, top_bits
from sbqmc_mpi.sampling.spans import draw_span
from sbqmc_mpi.sampling.times import BITS, MASK


@inline
def _draw_lines(tables: LinkTables, process: Struct, slot: int, rng: Random) -> tuple[int, int]:
    row = tables.rows[at(process.first_row + slot)]
    if process.uneven:
        slot = either(top_bits(rng, THRESHOLD_BITS) < row.threshold, slot, wide(row.other))
        row = tables.rows[at(process.first_row + slot)]
    if process.pairing != DRAWN and process.pairing != DISPLACED:
        return wide(row.line), wide(row.partner)
    alias = tables.partner_alias[process.first_partner : process.last_partner]
    line, retarded = wide(row.line), process.kind & INSTANTANEOUS == 0
    return line, draw_site(tables.geometry, process.pairing, line, retarded, alias, rng)


@routine
def draw_candidates(
    addresses: Array,
    kinds: Array,
    tables: LinkTables,
    k: int,
    in_slot: int,
    time_bits: int,
    rng: Random,
) -> int:
    """Returns how many there are. One random number gives both a pair of worldlines and a time."""
    count, most = 0, tables.range[k].most
    for p in range(tables.range[k].first_process, tables.range[k + 1].first_process):
        process = tables.process[p]
        kind, first, bits = process.kind, process.first, BITS - process.halvings
        kernel, chance_of_none = process.kernel, process.chance_of_none
        alias, row_bits = (
            tables.span_alias[process.first_span : process.last_span],
            process.row_bits,
        )
        is_single = time_bits == BITS  # one worldline needs no row
        for block in range(1 << process.halvings):
            for _ in range(min(poisson(rng, chance_of_none), most - count)):
                position = (block << bits) + top_bits(rng, bits)
                slot = position >> (BITS - row_bits)
                line, partner = (0, 0) if is_single else _draw_lines(tables, process, slot, rng)
                if partner == OUTSIDE:
                    continue
                time = address_of(time_bits, 0, (position << row_bits) & MASK) & -SLOT
                if kind & INSTANTANEOUS:
                    digits = first + below(rng, process.stop - first)
                    other = time = (time & -(DIGITS * SLOT)) + (digits << SLOT_BITS)
                else:
                    span = draw_span(rng, tables.spans, kernel, alias, first)
                    other = later(time_bits, time, address_of(time_bits, 0, span) & -SLOT)
                addresses[at(2 * count)] = (line << time_bits) + time + in_slot
                addresses[at(2 * count + 1)] = (partner << time_bits) + other + in_slot
                kinds[at(count)] = kind
                count += 1
    return count
