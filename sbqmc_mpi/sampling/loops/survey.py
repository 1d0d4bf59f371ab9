"""The measurements that cost as much as all links do.

The worldlines are cut into segments at every end of a link. For σz their clusters are those of
the colours. For σx they are the loops or their classes, and σy also changes sign with a loop's
direction in time.
"""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.graphs import BONDS, GRAPH
from sbqmc_mpi.physics.model import Y, Z
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.columns import Probes, block_of
from sbqmc_mpi.sampling.geometry import Geometry, hop
from sbqmc_mpi.sampling.jit import at, inline, routine, wide
from sbqmc_mpi.sampling.loops.colours import Colours, cluster_of, coin, colour_of, order_of
from sbqmc_mpi.sampling.loops.labels import Classes
from sbqmc_mpi.sampling.loops.measure import sum_derivatives
from sbqmc_mpi.sampling.loops.rings import lift, put_on_line
from sbqmc_mpi.sampling.loops.state import BATCH, GHOST, Links, Rings, address_of, tick_of, top_of
from sbqmc_mpi.sampling.loops.tables import LinkTables
from sbqmc_mpi.sampling.random import Random, random_bits
from sbqmc_mpi.sampling.segments.correlations import (
    correlate_measured_sites,
    integrate_lags,
    measure_slices,
    probe_lags,
    probe_photons,
)
from sbqmc_mpi.sampling.segments.harmonics import measure_harmonics
from sbqmc_mpi.sampling.segments.moments import measure_order, weigh
from sbqmc_mpi.sampling.segments.state import (
    Clusters,
    Segments,
    SegmentScratch,
    allocate_clusters,
    allocate_scratch,
    allocate_segments,
    segment_at,
    sign_of,
)
from sbqmc_mpi.sampling.spans import Spans
from sbqmc_mpi.sampling.times import TICKS

NO_AXIS = -1


class SurveyPlan(NamedTuple):
    axes: Array  # that symmetry does not give
    flipped: Array  # [axis, worldline]: 1 where the frame has turned that component over
    is_combed: bool  # then χ_x(iΩ) and χ_z(iΩ) are measured between the surveys
    winding_axis: int
    integrated_lags: int
    stars: int
    slices: int


class SurveyArrays(NamedTuple):
    segments: Segments
    codes: Array  # [loop or class, segment]
    clusters: Clusters
    no_lean: Array
    scratch: SegmentScratch


def allocate_survey(
    rings: Rings, colours: Colours, expected_links: float, probes: Probes
) -> SurveyArrays:
    lines, room = len(rings.line), rings.level["room"]
    segments, numbers = 2 * (room.sum() + lines), len(rings.ring) + 2 * room[-1]
    bucket_bits = int(np.log2(1 + 2 * expected_links / lines))
    clusters = allocate_clusters(segments, numbers)
    clusters.lean[GHOST] = 1
    return SurveyArrays(
        segments=allocate_segments(segments, lines, bucket_bits),
        codes=np.zeros((1 if colours.plain else 2, segments), np.uint32),
        clusters=clusters,
        no_lean=np.zeros(numbers),
        scratch=allocate_scratch(segments, numbers, probes),
    )


@routine
def _cut_lines(links: Links, rings: Rings, ghosts: int, segments: Segments) -> None:
    """Sorts all ends by buckets of their addresses."""
    bucket, start, bits = segments.bucket, segments.start, segments.bucket_bits
    time_bits, top = rings.time_bits, top_of(rings)
    bucket[:] = 0
    for k in range(top + 1):
        first, count = 2 * rings.level[k].first_link, 2 * rings.level[k].count
        for e in range(first, first + count + 2 * ghosts * (k == top)):
            bucket[at(links.address[at(e)] >> (time_bits - bits))] += 1
    last = -1
    for line in range(len(rings.line)):
        segments.first[line] = last = last + 1
        start[at(last)] = 0
        for b in range(line << bits, (line + 1) << bits):
            bucket[at(b)] = last = last + wide(bucket[at(b)])
        last += 1
        start[at(last)] = TICKS
    segments.first[-1] = last + 1
    for k in range(top + 1):
        first, count = 2 * rings.level[k].first_link, 2 * rings.level[k].count
        for e in range(first, first + count + 2 * ghosts * (k == top)):
            b = at(links.address[at(e)] >> (time_bits - bits))
            start[bucket[b]] = tick_of(time_bits, links.address[at(e)])
            bucket[b] -= 1
    for line in range(len(rings.line)):
        for i in range(segments.first[line] + 2, segments.first[line + 1] - 1):
            tick, j = start[at(i)], i
            while start[at(j - 1)] > tick:
                start[at(j)] = start[at(j - 1)]
                j -= 1
            start[at(j)] = tick


@routine
def _find_codes(rings: Rings, segments: Segments, codes: Array, work: Array) -> None:
    top = top_of(rings)
    for line in range(len(rings.line)):
        closing = segments.first[line + 1] - 1
        for first in range(segments.first[line], closing, BATCH):
            places = work[: min(BATCH, closing - first)]
            for j in range(len(places)):
                address = address_of(rings.time_bits, line, segments.start[at(first + j)])
                put_on_line(places[j], rings, address + 1)
            for above in range(len(codes)):
                lift(rings, places, top * above, top + above)
                for j in range(len(places)):
                    codes[above, at(first + j)] = places[j].code


@inline
def draw_component(colours: Colours, axis: int, code: int, salt: int) -> int:
    """Draws a component at a place, whose code is that of its loop for z, and else of its class."""
    if axis == Z:
        return colour_of(colours, code, salt)
    return coin(wide(code) >> 1, salt) ^ (wide(code) & (axis == Y))


@routine
def _group(colours: Colours, arrays: SurveyArrays, flipped: Array, axis: int, rng: Random) -> None:
    segments, of, salt = arrays.segments, arrays.clusters.of, random_bits(rng)
    codes = arrays.codes[0 if axis == Z else len(arrays.codes) - 1]
    for line in range(len(flipped)):
        sign = flipped[line]
        for k in range(segments.first[line], segments.first[line + 1] - 1):
            code = codes[at(k)]
            of[at(k)] = cluster_of(colours, code) if axis == Z else code >> 1
            segments.spin[at(k)] = draw_component(colours, axis, code, salt) ^ sign


@routine
def _winding(
    links: Links,
    rings: Rings,
    geometry: Geometry,
    segments: Segments,
    clusters: Clusters,
    count: int,
) -> float:
    """Sums the mean square of the hops' net distance over the directions."""
    total, hops, time_bits = 0.0, clusters.moments[:count], rings.time_bits
    for direction in range(geometry.hops.steps.shape[1]):
        hops[:] = 0
        for level in rings.level[:-1]:
            for v in range(level.first_link, level.first_link + level.count):
                address = links.address[at(2 * v)]
                line, other = address >> time_bits, links.address[at(2 * v + 1)] >> time_bits
                along = hop(geometry, line, other, direction)
                if along and links.kind[at(v)] & ~GRAPH == BONDS:
                    after = segment_at(segments, line, tick_of(time_bits, address))
                    hops[clusters.of[at(after - 1)], 0] += along * sign_of(segments, after - 1) / 2
                    hops[clusters.of[at(after)], 0] -= along * sign_of(segments, after) / 2
        mean = 0.0
        for c in range(count):
            mean += hops[c, 0] * clusters.lean[c]
            total += hops[c, 0] ** 2 * (1 - clusters.lean[c] ** 2)
        total += mean * mean
    return total


@routine
def _measure_energies(
    links: Links,
    rings: Rings,
    colours: Colours,
    spans: Spans,
    probes: Probes,
    row: Array,
    weight: float,
) -> None:
    """Takes derivatives of the weights: β for an instantaneous link, and β² K(βx) for any other."""
    powers, bath, curvature, photons = 0, 0.0, 0.0, 0.0
    for k, level in enumerate(rings.level):
        powers += 2 * level.count - level.instantaneous
        first, second, shifted = sum_derivatives(links, rings, spans, k)
        bath, curvature, photons = bath + first, curvature + second, photons + shifted
    mean, variance, _, _ = order_of(colours)
    order = powers + bath + colours.field * mean
    row[col.ORDER] += weight * order
    row[col.HEAT] += weight * (order * order + colours.field**2 * variance + curvature - powers)
    row[col.BATH] += weight * bath * (not probes.follows_energy)
    row[col.PHOTONS] += weight * photons


@routine
def survey(
    links: Links,
    rings: Rings,
    colours: Colours,
    classes: Classes,
    tables: LinkTables,
    probes: Probes,
    plan: SurveyPlan,
    arrays: SurveyArrays,
    work: Array,
    row: Array,
    weight: float,
    rng: Random,
) -> None:
    segments, scratch, geometry = arrays.segments, arrays.scratch, tables.geometry
    _measure_energies(links, rings, colours, tables.spans, probes, row, weight)
    _cut_lines(links, rings, classes.ghosts, segments)
    _find_codes(rings, segments, arrays.codes, work)

    for axis in plan.axes:
        clusters, count, field = arrays.clusters, rings.level[top_of(rings)].rings, colours.field
        if axis != Z:
            clusters = Clusters(clusters.of, clusters.moments, arrays.no_lean)
            count, field = classes.numbers, 0.0
        block = block_of(row, probes, axis)
        _group(colours, arrays, plan.flipped[axis], axis, rng)
        if probes.on_lattice or field:
            weigh(segments, clusters, count, probes.stagger, field)
        if axis == Y or len(probes.measured) or not plan.is_combed:
            measure_harmonics(segments, clusters, count, probes, scratch, block, weight)
        integrated = plan.integrated_lags if colours.plain or axis != Z else 0
        if integrated:
            integrate_lags(segments, clusters, probes, integrated, block, weight, rng)
        probe_lags(segments, clusters, probes, integrated, plan.stars, block, weight, rng)
        probe_photons(segments, probes, axis, row, weight, rng)
        correlate_measured_sites(segments, clusters, probes, block, weight, rng)
        if probes.on_lattice:
            measure_order(clusters, count, probes, axis, axis == Z and colours.biased, row, weight)
            measure_slices(
                segments, clusters, geometry, probes, scratch, plan.slices, block, weight, rng
            )
        if axis == plan.winding_axis:
            row[col.WINDING] += weight * _winding(links, rings, geometry, segments, clusters, count)
