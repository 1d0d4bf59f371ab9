"""An expansion's terms as the arrays that the kernels read.

The first term is the seam, and the last is the marker of a halted loop.
"""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.kernels import Side
from sbqmc_mpi.physics.pairs import Pairing
from sbqmc_mpi.physics.terms import Expansion, Term
from sbqmc_mpi.physics.vertices import DIAGONAL
from sbqmc_mpi.sampling.directed.exits import exit_weights
from sbqmc_mpi.sampling.directed.potential import Landscape, landscape_of
from sbqmc_mpi.sampling.geometry import partner_aliases
from sbqmc_mpi.sampling.random import most_events, split_poisson
from sbqmc_mpi.sampling.spans import Spans, masses, stack_aliases, tabulate

CHANCE_BITS = 62
TERM = np.dtype(
    [(name, np.int64) for name in ("pairing", "direction", "turns", "kernel", "first_row")]
    + [("first_span_alias", np.int64), ("first_partner_alias", np.int64)]
)
ROW = np.dtype(
    [*((n, np.int64) for n in ("site", "partner", "halvings")), ("chance_of_none", np.float64)]
)


class VertexTables(NamedTuple):
    term: Array  # `direction` is where the second end lies: +1 later, -1 earlier, 0 at once
    row: Array  # a Poisson process of vertices at one first site
    acceptance: Array  # [term, spins] for a diagonal vertex
    exits: Array  # [code, partner's legs, side of entry, exit]: cumulative chances
    spans: Spans
    span_alias: Array
    partner_alias: Array
    isotropic: bool  # then a loop reverses at the terms with `turns`, and at no others
    most_new: int  # operators in one update
    field: float  # β h_z
    transverse: float  # β h_x / 2
    flips_worldlines: bool  # which a rotating-wave vertex would notice
    site_clusters: bool  # otherwise the loops do well enough, and all sites flip together
    binding: Array  # [term, spins]: the share of a diagonal vertex's weight that is due to J_z
    landscape: Landscape


def spans_of(expansion: Expansion, beta: float, finest: int) -> Spans:
    return tabulate([term.kernel for term in expansion.terms if term.kernel], beta, finest)


def build_tables(frame: Frame, expansion: Expansion, beta: float, finest: int) -> VertexTables:
    terms, spans = expansion.terms, spans_of(expansion, beta, finest)
    table = np.zeros(len(terms) + 2, TERM)
    body = table[1:-1]
    body["kernel"] = np.cumsum([term.kernel is not None for term in terms]) - 1
    body["pairing"] = [term.pairs.pairing for term in terms]
    body["turns"] = [term.vertex.z < 0 for term in terms]
    body["direction"] = [_direction(term) for term in terms]
    cells = [masses(spans, each["kernel"]) if each["direction"] else np.ones(1) for each in body]
    span_alias, starts = stack_aliases(cells)
    table["first_span_alias"][1:] = starts[:-1]
    partner_alias, starts = partner_aliases(term.pairs for term in terms)
    table["first_partner_alias"][1:] = starts[:-1]
    table["first_row"][2:] = np.cumsum([len(term.pairs.sites) for term in terms])

    diagonal = np.array([term.vertex.weights[list(DIAGONAL)] for term in terms])
    heaviest = diagonal.max(axis=1)
    rates = [
        beta * mass.sum() * weight * term.pairs.amplitudes
        for term, mass, weight in zip(terms, cells, heaviest, strict=True)
    ]
    ising = np.array([term.vertex.z for term in terms])[:, None] * [1, -1, -1, 1]
    binding = np.maximum(ising / 2, 0) / np.maximum(diagonal, 1e-300)
    sites = frame.model.lines
    ising_like = any(abs(term.vertex.z) > term.vertex.x for term in terms)
    return VertexTables(
        term=table,
        row=np.concatenate([_rows(term, rate) for term, rate in zip(terms, rates, strict=True)]),
        acceptance=_thresholds(np.r_[np.zeros((1, 4)), diagonal / heaviest[:, None]]),
        exits=np.concatenate([_passing([3, 2, 1, 0]), *map(_exits, terms), _passing([1, 0, 3, 2])]),
        spans=spans,
        span_alias=span_alias,
        partner_alias=partner_alias,
        isotropic=expansion.isotropic,
        most_new=2 * int(most_events(sum(rate.sum() for rate in rates))),
        field=beta * frame.h_z,
        transverse=beta * frame.h_x / 2,
        flips_worldlines=not frame.model.rotating_wave,
        site_clusters=sites > 1 and (ising_like or expansion.potential is not None),
        binding=_thresholds(np.r_[np.ones((1, 4)), np.minimum(binding, 1)]),
        landscape=landscape_of(expansion.potential, beta, sites),
    )


def _direction(term: Term) -> int:
    if term.kernel is None:
        return 0
    return -1 if term.kernel.side is Side.BACKWARD else 1


def _rows(term: Term, rates: Array) -> Array:
    rows = np.zeros(len(rates), ROW)
    rows["site"] = term.pairs.sites
    rows["partner"] = term.pairs.listed_partners
    for row, rate in zip(rows, rates, strict=True):
        row["halvings"], row["chance_of_none"] = split_poisson(rate)
    return rows


def _thresholds(chances: Array) -> Array:
    return np.round(chances * 2.0**CHANCE_BITS).astype(np.int64)


def _exits(term: Term) -> Array:
    weights = term.vertex.weights
    if term.pairs.pairing is Pairing.ALONE:
        flows = np.zeros((16, 4, 4))
        for legs, other in ((0b0000, 0b1111), (0b1111, 0b0000)):
            through = min(weights[legs], weights[other])
            flows[legs, :2, :2] = through + np.eye(2) * (weights[legs] - 2 * through)
    else:
        flows = exit_weights(weights)
    return _by_operator(flows)


def _passing(exits: list[int]) -> Array:
    """A vertex that always takes each entrance to the same exit."""
    return _by_operator(np.tile(np.eye(4)[exits], (16, 1, 1)))


def _by_operator(flows: Array) -> Array:
    """Exit tables as each end sees them, with its own legs first."""
    exits = np.zeros((2, 4, 4, 2, 4))
    for own in range(4):
        for other in range(4):
            exits[0, own, other] = flows[own | other << 2, :2]
            exits[1, own, other] = np.roll(flows[other | own << 2, 2:], 2, axis=1)
    exits[exits.sum(axis=-1) == 0] = [1, 0, 0, 0]  # vertices without weight never occur
    cumulative = np.cumsum(exits, axis=-1)
    return _thresholds(cumulative / cumulative[..., -1:]).reshape(8, 4, 2, 4)
