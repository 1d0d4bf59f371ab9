"""The links of each range as Poisson processes, in the arrays that the kernels read.

Retarded links are sorted into ranges by their span. Instantaneous ones have none, and go by the
last *digits* of their time instead. That picks them at random, and needs nothing to be stored.
"""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.graphs import (
    DENSITIES,
    INSTANTANEOUS,
    TURN,
    LinkedFrame,
    bath_kernels,
    kernel_of,
)
from sbqmc_mpi.physics.pairs import Pairing, Pairs
from sbqmc_mpi.sampling.geometry import Geometry, geometry_of, partner_aliases
from sbqmc_mpi.sampling.loops.state import SLOT, SLOT_BITS, tick_of, time_bits_for
from sbqmc_mpi.sampling.random import THRESHOLD_BITS, alias_table, most_events, split_poisson
from sbqmc_mpi.sampling.spans import Spans, cell_edges, finest_cell, masses, stack_aliases, tabulate
from sbqmc_mpi.sampling.times import BITS, HALF, TICKS

DIGITS = 1 << 26
CERTAIN = 1 << THRESHOLD_BITS
PROCESS = np.dtype(
    [
        *((name, np.int64) for name in ("kind", "kernel", "pairing", "halvings")),
        ("chance_of_none", np.float64),
        *((name, np.int64) for name in ("first", "stop")),  # of its cells, or of its digits
        *((name, np.int64) for name in ("first_span", "last_span")),  # in the alias tables
        *((name, np.int64) for name in ("first_partner", "last_partner")),
        *((name, np.int64) for name in ("first_row", "row_bits", "uneven")),
    ]
)
# The pairs of a kind, which are an alias table too.
ROW = np.dtype(
    [("threshold", np.int64), *((name, np.uint32) for name in ("other", "line", "partner"))],
    align=True,
)
# With σy: the chances that a candidate is `accepted`, and that a jump `changes` its graph.
TWIN = np.dtype([("accepted", np.int64), ("changes", np.int64)])
RANGE = np.dtype([("rate", np.float64), ("most", np.int64), ("first_process", np.int64)])


class LinkTables(NamedTuple):
    range: Array  # those that cut; then the freezes, the ghost's links, and an empty one
    process: Array
    rows: Array
    spans: Spans  # of each graph
    span_alias: Array
    partner_alias: Array
    geometry: Geometry
    draws_y: bool  # a visit draws σy, and not the colour
    twins: Array  # of each kind
    accepts_all: bool  # as with two baths, whose cross and turn have one density
    has_bonds: bool  # or other instantaneous links


KERNELS = np.array([kernel_of(kind) for kind in range(256)], np.uint8)


def graph_spans(frame: Frame) -> Spans:
    model, kernels = frame.model, bath_kernels(frame)
    slot = SLOT_BITS + BITS - time_bits_for(model.lines)
    shapes = [kernel.normalised() if kernel.strength > 0 else None for kernel in kernels]
    return tabulate(shapes, model.beta, max(finest_cell(model, model.beta), slot))


class RangeDivision:
    """It divides the links into ranges. Each starts where a given share of them is left."""

    def __init__(self, linked: LinkedFrame, shares: Array) -> None:
        self._linked, self._frame, self.spans = linked, linked.frame, graph_spans(linked.frame)
        self._densities = list(linked.densities.values())
        self._masses = [masses(self.spans, graph) for graph in range(len(DENSITIES))]
        self._divide(shares)
        if (is_empty := self._rates.sum(axis=0)[1:-1] == 0).any():
            self._divide(shares[np.r_[True, ~is_empty]])

    def _divide(self, shares: Array) -> None:
        self._edges, self._rates = [], np.zeros((len(self._densities), len(shares) + 1))
        for density, rates in zip(self._densities, self._rates, strict=True):
            wanted = np.ones(len(shares) + 1) if density.freezes else np.r_[shares, 0.0]
            if density.kernel:
                mass = self._masses[kernel_of(density.kind)].sum(axis=1)
                beyond = np.r_[np.cumsum(mass[::-1])[::-1], 0.0]
                edges = np.searchsorted(-beyond, -beyond[0] * np.r_[wanted, 0.0])
                parts = -np.diff(beyond[edges])
            else:
                edges = np.round(DIGITS * (1 - np.r_[wanted, 0.0])).astype(np.int64)
                parts = np.diff(edges) / DIGITS
            if density.kind not in self._linked.rarer_twins:
                rates[:] = self._frame.model.beta * density.pairs.amplitudes.sum() * parts
            self._edges.append(edges)

    def ranges_of(self, addresses: Array, kinds: Array) -> Array:
        """Returns the range of each link. Raises ValueError if the model lacks its kind."""
        time_bits, count = time_bits_for(self._frame.model.lines), self._rates.shape[1]
        ranges = np.full(len(kinds), count, np.uint8)
        for density, edges in zip(self._densities, self._edges, strict=True):
            chosen = kinds == density.kind
            first, second = (addresses[chosen, end] & -SLOT for end in range(2))
            if density.kernel:
                key = tick_of(time_bits, second - first)
                np.subtract(TICKS, key, out=key, where=key > HALF)
                edges = cell_edges(self.spans.finest)[edges]
            else:
                key = (first >> SLOT_BITS) % DIGITS
            last = count - 1 if density.freezes else count - 2
            ranges[chosen] = np.searchsorted(edges[1 : last + 1], key, side="right")
        if np.any(ranges == count):
            raise ValueError("the model has other links")
        return ranges

    def tables(self) -> LinkTables:
        model, lines = self._frame.model, np.arange(self._frame.model.lines)
        on_each_line = Pairs(Pairing.ALONE, lines, np.ones(len(lines)), len(lines))
        pairs = [*(each.pairs for each in self._densities), on_each_line]
        rates = np.pad(self._rates, ((0, 1), (0, 2)))
        rates[-1, -2] = self._linked.ghost_links
        ks, numbers = np.nonzero(rates.T)

        process, cells = np.zeros(len(ks), PROCESS), []
        for own, k, number in zip(process, ks, numbers, strict=True):
            own["halvings"], own["chance_of_none"] = split_poisson(rates[number, k])
            own["kind"], own["stop"], mass = INSTANTANEOUS, DIGITS, np.ones(1)
            if number < len(self._densities):
                density = self._densities[number]
                first, stop = self._edges[number][k : k + 2]
                own["kind"], own["kernel"] = density.kind, kernel_of(density.kind)
                own["first"], own["stop"] = first, stop
                mass = self._masses[own["kernel"]][first:stop] if density.kernel else mass
            cells.append(mass)
        span_alias, starts = stack_aliases(cells)
        process["first_span"], process["last_span"] = starts[:-2], starts[1:-1]
        partner_alias, starts = partner_aliases(pairs)
        process["first_partner"], process["last_partner"] = starts[numbers], starts[numbers + 1]

        rows = [_rows(each) for each in pairs]
        sizes = np.array([len(each) for each in rows])
        uneven = np.array([each["threshold"].min() < CERTAIN for each in rows])
        process["first_row"] = (np.cumsum(sizes) - sizes)[numbers]
        process["row_bits"], process["uneven"] = np.log2(sizes)[numbers], uneven[numbers]
        process["pairing"] = np.array([each.pairing for each in pairs])[numbers]

        ranges = np.zeros(rates.shape[1], RANGE)
        ranges["rate"] = rates.sum(axis=0)
        ranges["most"] = np.where(ranges["rate"] > 0, most_events(ranges["rate"]), 0)
        ranges["first_process"] = np.searchsorted(ks, np.arange(len(ranges)))
        counts = self._linked.candidates
        return LinkTables(
            range=ranges,
            process=process,
            rows=np.concatenate(rows),
            spans=self.spans,
            span_alias=span_alias,
            partner_alias=partner_alias,
            geometry=geometry_of(model),
            draws_y=bool(self._linked.rarer_twins),
            twins=_twins(self._linked),
            accepts_all=all(counts.get(kind ^ TURN) == counts[kind] for kind in counts)
            and bool(self._linked.rarer_twins),
            has_bonds=any(kind & INSTANTANEOUS for kind in counts),
        )


def _twins(linked: LinkedFrame) -> Array:
    counts, twins = linked.candidates, np.zeros(256, TWIN)
    for kind, count in counts.items():
        twin = counts.get(kind ^ TURN, 0.0)
        twins[kind] = CERTAIN * count / max(count, twin), CERTAIN * twin / (count + twin)
    return twins


def _rows(pairs: Pairs) -> Array:
    count = len(pairs.sites)
    rows = np.zeros(1 << (count - 1).bit_length(), ROW)
    rows["line"][:count], rows["partner"][:count] = pairs.sites, pairs.listed_partners
    rows["threshold"] = CERTAIN
    if count < len(rows) or np.ptp(pairs.amplitudes):
        alias = alias_table(pairs.amplitudes)
        rows["threshold"], rows["other"] = alias["threshold"], alias["other"]
    return rows
