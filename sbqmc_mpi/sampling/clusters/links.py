"""Draws the links of an update, and joins the segments into clusters.

A link that the spins satisfy joins two segments. One that they break is only measured.
"""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.clusters.tables import ClusterTables, LinkSpans
from sbqmc_mpi.sampling.geometry import DISPLACED, DRAWN, OUTSIDE, Geometry, draw_site
from sbqmc_mpi.sampling.jit import Struct, at, either, inline, routine, wide
from sbqmc_mpi.sampling.random import (
    Random,
    most_events,
    poisson,
    split_poisson,
    top_bits,
    uniform,
)
from sbqmc_mpi.sampling.segments.state import Segments, segment_at
from sbqmc_mpi.sampling.spans import cell_end, draw_span
from sbqmc_mpi.sampling.times import BITS, MASK

INSTANT = -1  # in place of a span

JOINED, BROKEN = range(2)  # the places in `counts`


class ClusterLinks(NamedTuple):
    to_last: Array  # whether a segment is joined to the one before, as most are
    pairs: Array  # the other segments that are joined
    broken: Array  # spans
    counts: Array  # of the pairs, and of the broken links


def allocate_links(tables: ClusterTables, room: int, sites: int) -> ClusterLinks:
    most = int(most_events(tables.rows["rate"].sum() + tables.bath.per_cut.max() * room))
    pairs = np.zeros((most + sites, 2), np.uint32)
    return ClusterLinks(
        np.zeros(room, np.uint8), pairs, np.zeros(most, np.int64), np.zeros(2, np.int64)
    )


@inline
def draw_partner(tables: ClusterTables, geometry: Geometry, row: Struct, rng: Random) -> int:
    if row.pairing != DRAWN and row.pairing != DISPLACED:
        return row.partner
    alias = tables.partner_alias[row.first_alias : row.last_alias]
    return draw_site(geometry, row.pairing, row.site, row.retarded != 0, alias, rng)


@inline
def _link_across_cuts(
    segments: Segments, links: ClusterLinks, bath: LinkSpans, site: int, rng: Random
) -> None:
    """The short links of a site's own bath. Most would lie within one segment, and do nothing.

    So each is drawn at the first cut that it crosses: a span, and how far before the cut it starts.
    """
    start, spin, first = segments.start, segments.spin, segments.first[site]
    count = segments.first[site + 1] - 1 - first
    halvings, chance_of_none = split_poisson(bath.per_cut[site] * count)
    width, (pairs, broken) = count / (1 << halvings), links.counts
    for block in range(1 << halvings):
        for _ in range(poisson(rng, chance_of_none)):
            k = first + min(int((block + uniform(rng)) * width), count - 1)
            span = draw_span(rng, bath.spans, 0, bath.short, 0)
            back, end = int(uniform(rng) * cell_end(bath.spans.finest, span)), start[at(k + 1)]
            other = segment_at(segments, site, (end - 1 - back + span) & MASK)
            crosses = wide(back < min(span, end - start[at(k)]))
            breaks, adjacent = wide(spin[at(k)] ^ spin[at(other)]), wide(other == k + 1)
            joins = crosses & ~breaks
            links.to_last[at(k + 1)] |= joins & adjacent
            links.pairs[at(pairs), 0], links.pairs[at(pairs), 1] = k, other
            links.broken[at(broken)] = span
            pairs, broken = pairs + (joins & ~adjacent), broken + (crosses & breaks)
    links.counts[JOINED], links.counts[BROKEN] = pairs, broken


@inline
def _link_row(
    segments: Segments,
    links: ClusterLinks,
    tables: ClusterTables,
    geometry: Geometry,
    row: Struct,
    rng: Random,
) -> None:
    bath, spin, bits = tables.bath, segments.spin, BITS - row.halvings
    site, opposite, retarded = row.site, row.opposite, row.retarded
    alias, first_cell = (bath.long, bath.first_long) if row.long_only else (bath.whole, 0)
    pairs, broken = links.counts
    for block in range(1 << row.halvings):
        for _ in range(poisson(rng, row.chance_of_none)):
            partner = draw_partner(tables, geometry, row, rng)
            if partner == OUTSIDE:
                continue
            later = tick = (block << bits) + top_bits(rng, bits)
            span = INSTANT
            if retarded:
                span = draw_span(rng, bath.spans, 0, alias, first_cell)
                later = (tick + span) & MASK
            k, other = segment_at(segments, site, tick), segment_at(segments, partner, later)
            breaks = wide(spin[at(k)] ^ spin[at(other)]) ^ opposite
            links.pairs[at(pairs), 0], links.pairs[at(pairs), 1] = k, other
            links.broken[at(broken)] = span
            pairs, broken = pairs + 1 - breaks, broken + breaks
    links.counts[JOINED], links.counts[BROKEN] = pairs, broken


@routine
def draw_links(
    segments: Segments,
    next_line: Array,
    links: ClusterLinks,
    tables: ClusterTables,
    geometry: Geometry,
    rng: Random,
) -> None:
    sites = len(segments.first) - 1
    links.to_last[: segments.first[-1]] = 0
    for site in range(sites):  # time is a circle
        links.pairs[site, 0] = segments.first[next_line[site]]
        links.pairs[site, 1] = segments.first[site + 1] - 2
    links.counts[JOINED], links.counts[BROKEN] = sites, 0
    for site in range(sites):
        if tables.bath.per_cut[site]:
            _link_across_cuts(segments, links, tables.bath, site, rng)
    for r in range(len(tables.rows)):
        _link_row(segments, links, tables, geometry, tables.rows[r], rng)


@routine
def join(links: ClusterLinks, cluster: Array, count: int) -> None:
    """Union-find, after which each of `count` segments names the first of its cluster."""
    run = 0
    for k in range(count):
        run = max(run, either(links.to_last[k], 0, k))
        cluster[k] = run
    for p in range(links.counts[JOINED]):
        a, b = wide(cluster[links.pairs[p, 0]]), wide(cluster[links.pairs[p, 1]])
        a, b = wide(cluster[at(a)]), wide(cluster[at(b)])
        while (cluster[at(a)] != a) | (cluster[at(b)] != b):  # halving both paths
            cluster[at(a)] = a_root = cluster[cluster[at(a)]]
            cluster[at(b)] = b_root = cluster[cluster[at(b)]]
            a, b = wide(a_root), wide(b_root)
        cluster[at(max(a, b))] = cluster[links.pairs[p, 0]] = cluster[links.pairs[p, 1]] = min(a, b)
    for k in range(count):
        cluster[k] = cluster[cluster[k]]
