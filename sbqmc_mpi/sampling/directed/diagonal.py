"""Redraws all diagonal vertices at once. Given the spins, they are a Poisson process."""

from sbqmc_mpi.sampling.codes import (
    SECOND_END,
    code_of,
)
from sbqmc_mpi.sampling.directed.tables import CHANCE_BITS, VertexTables
from sbqmc_mpi.sampling.geometry import ALONE, DISPLACED, DRAWN, OUTSIDE, Geometry, draw_site
from sbqmc_mpi.sampling.jit import at, inline, kernel, wide
from sbqmc_mpi.sampling.operators import Worldlines, arrange, operators_of, spin_at, write_operator
from sbqmc_mpi.sampling.random import Random, poisson, top_bits
from sbqmc_mpi.sampling.spans import draw_span
from sbqmc_mpi.sampling.times import BITS, MASK

GRAIN = 16  # new ticks are multiples of this, which leaves room to separate equal ones


@inline
def _append_vertices(
    lines: Worldlines, tables: VertexTables, geometry: Geometry, t: int, total: int, rng: Random
) -> int:
    """Proposes vertices of term t at its largest weight, and thins them to the spins' weight."""
    term, after, operators = tables.term[t], tables.term[t + 1], operators_of(lines)
    span_alias = tables.span_alias[term.first_span_alias : after.first_span_alias]
    partner_alias = tables.partner_alias[term.first_partner_alias : after.first_partner_alias]
    pairing, direction, kernel = term.pairing, term.direction, term.kernel
    draws_partner = (pairing == DRAWN) | (pairing == DISPLACED)
    ends = 1 if pairing == ALONE else 2
    last = lines.sizes[0].count + tables.most_new - 2
    for r in range(term.first_row, after.first_row):
        row = tables.row[r]
        site, bits = row.site, BITS - row.halvings
        for block in range(1 << row.halvings):
            for _ in range(poisson(rng, row.chance_of_none)):
                other = row.partner
                if draws_partner:
                    other = draw_site(geometry, pairing, site, direction != 0, partner_alias, rng)
                if other == OUTSIDE or total > last:
                    continue
                first = second = ((block << bits) + top_bits(rng, bits)) & -GRAIN
                if direction:
                    span = draw_span(rng, tables.spans, kernel, span_alias, 0) & -GRAIN
                    second = (first + direction * span) & MASK
                a, b = spin_at(lines, site, first), spin_at(lines, other, second)
                first_code, second_code = code_of(t, a, a), code_of(t, b, b) + SECOND_END
                write_operator(operators[at(total)], first, total + ends - 1, site, first_code)
                write_operator(operators[at(total + 1)], second, total, other, second_code)
                accepted = top_bits(rng, CHANCE_BITS) < tables.acceptance[t, at(a + 2 * b)]
                total += ends * wide(accepted)
    return total


@kernel
def redraw_diagonal(
    lines: Worldlines, tables: VertexTables, geometry: Geometry, rng: Random
) -> None:
    total = count = lines.sizes[0].count
    for t in range(1, len(tables.term) - 1):
        total = _append_vertices(lines, tables, geometry, t, total, rng)
    arrange(lines, count, total)
