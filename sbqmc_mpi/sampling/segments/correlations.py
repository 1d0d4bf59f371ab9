"""C(τ) on a site, and the correlations between sites at equal times."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.columns import Probes, lines_beside, lines_per_site, site_count
from sbqmc_mpi.sampling.geometry import Geometry, separation
from sbqmc_mpi.sampling.jit import abs_squared, at, inline, routine, scaled, wide
from sbqmc_mpi.sampling.photons import has_modes, probing_photons
from sbqmc_mpi.sampling.random import Random, below, top_bits
from sbqmc_mpi.sampling.segments.state import (
    Clusters,
    Segments,
    SegmentScratch,
    mean_product,
    segment_at,
    sign_of,
    spin_at,
)
from sbqmc_mpi.sampling.times import BITS, HALF, MASK, TICKS

_at_modes = probing_photons(spin_at)


@inline
def probe_photons(
    segments: Segments, probes: Probes, axis: int, row: Array, weight: float, rng: Random
) -> None:
    if has_modes(probes.modes, axis):
        count = 8 + (1 << segments.bucket_bits)
        mean = _at_modes(segments, probes.profile, probes.modes, axis, count, rng)
        row[col.AT_MODES + axis] += weight * mean / site_count(probes)


@inline
def _overlap(
    segments: Segments,
    clusters: Clusters,
    lines: tuple[int, int],
    start: int,
    length: int,
    lag: int,
) -> float:
    """Returns the mean product of two worldlines over a window of time, the second a lag later."""
    total, left, times = 0.0, length, (start, (start + lag) & MASK)
    while left:  # up to the next seam of either
        stretch = min(left, TICKS - max(times[0], times[1]))
        k, other = (
            segment_at(segments, lines[0], times[0]),
            segment_at(segments, lines[1], times[1]),
        )
        done = 0
        while done < stretch:
            end, other_end = (
                segments.start[at(k + 1)] - times[0],
                segments.start[at(other + 1)] - times[1],
            )
            stop = min(end, other_end, stretch)
            total += (stop - done) * mean_product(segments, clusters, k, other)
            k, other, done = k + (end == stop), other + (other_end == stop), stop
        left, times = left - stretch, ((times[0] + stretch) & MASK, (times[1] + stretch) & MASK)
    return total / length


@routine
def integrate_lags(
    segments: Segments,
    clusters: Clusters,
    probes: Probes,
    lags: int,
    block: Array,
    weight: float,
    rng: Random,
) -> None:
    """Takes the longest lags from windows of time. Probes would miss a tail of small clusters."""
    for line in range(len(probes.home)):
        beside = lines_beside(probes, line)
        share = weight * len(beside) / site_count(probes)
        for j in range(lags):
            lines = line, beside.start + below(rng, len(beside))
            start, length, lag = top_bits(rng, BITS), TICKS >> max(j - 1, 0), TICKS >> (j + 1)
            block[col.LAGS + j] += share * _overlap(segments, clusters, lines, start, length, lag)


@routine
def correlate_measured_sites(
    segments: Segments, clusters: Clusters, probes: Probes, block: Array, weight: float, rng: Random
) -> None:
    """Integrates C(β/2) of each, and the product of each pair, over all times."""
    for slot, site in enumerate(probes.measured):
        for other in range(slot, len(probes.measured)):
            partners = lines_beside(probes, probes.first_line[probes.measured[other]])
            lag, column = 0, col.pair_column(probes, slot, other)
            if other == slot:
                lag, column = HALF, col.site_column(probes, slot, col.SITE_HALF)
            for line in lines_beside(probes, probes.first_line[site]):
                lines = line, partners.start + below(rng, len(partners))
                block[column] += (
                    weight * len(partners) * _overlap(segments, clusters, lines, 0, TICKS, lag)
                )


@routine
def probe_lags(
    segments: Segments,
    clusters: Clusters,
    probes: Probes,
    first_lag: int,
    stars: int,
    block: Array,
    weight: float,
    rng: Random,
) -> None:
    """A star is a random place, and the places on its site at each lag after it."""
    share = weight * lines_per_site(probes) / stars
    for _ in range(stars):
        origin, tick = below(rng, len(probes.home)), top_bits(rng, BITS)
        k = segment_at(segments, origin, tick)
        for line in lines_beside(probes, origin):
            for j in range(first_lag, probes.lags):
                other = segment_at(segments, line, (tick + (TICKS >> (j + 1))) & MASK)
                block[col.LAGS + j] += share * mean_product(segments, clusters, k, other)


@inline
def _add_structure(
    segments: Segments,
    clusters: Clusters,
    probes: Probes,
    scratch: SegmentScratch,
    block: Array,
    share: float,
) -> None:
    """A cluster's sums over the slice gather at its last worldline there, which marks it."""
    amplitudes, waves = scratch.amplitudes, probes.waves.shape[1]
    mean = amplitudes[len(scratch.slice)]
    for line, k in enumerate(scratch.slice):
        scratch.mark[clusters.of[at(k)]] = line
    for line, k in enumerate(scratch.slice):
        sums, sign = amplitudes[scratch.mark[clusters.of[at(k)]]], sign_of(segments, k)
        for w in range(waves):
            sums[w] += scaled(sign, probes.waves[line, w])
    for line, k in enumerate(scratch.slice):
        cluster = clusters.of[at(k)]
        if wide(scratch.mark[cluster]) != line:
            continue
        scratch.mark[cluster], lean = 0, clusters.lean[cluster]
        for w in range(waves):
            block[col.STRUCTURE + w] += share * (1 - lean * lean) * abs_squared(amplitudes[line, w])
            mean[w] += scaled(lean, amplitudes[line, w])
            amplitudes[line, w] = 0
    for w in range(waves):
        block[col.STRUCTURE + w] += share * abs_squared(mean[w])
        mean[w] = 0


@routine
def measure_slices(
    segments: Segments,
    clusters: Clusters,
    geometry: Geometry,
    probes: Probes,
    scratch: SegmentScratch,
    slices: int,
    block: Array,
    weight: float,
    rng: Random,
) -> None:
    """Takes S(q) from evenly spaced slices of equal time, and C(r) from a random site in each."""
    lines, start, share = len(probes.home), top_bits(rng, BITS), weight / slices
    in_space, per_origin = block[col.LAGS + probes.lags :], share * lines_per_site(probes)
    for number in range(slices):
        tick, origin = (start + number * (TICKS // slices)) & MASK, below(rng, lines)
        for line in range(lines):
            scratch.slice[line] = segment_at(segments, line, tick)
        _add_structure(segments, clusters, probes, scratch, block, share / site_count(probes))
        for line, k in enumerate(scratch.slice):
            product = mean_product(segments, clusters, scratch.slice[origin], k)
            in_space[at(separation(geometry, origin, line))] += per_origin * product
