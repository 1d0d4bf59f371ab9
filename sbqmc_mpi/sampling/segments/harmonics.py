"""χ(iΩ) on a site and beside the ordering wave, from the Fourier sums of each cluster's jumps."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.columns import (
    NO_SUMS,
    Probes,
    add_squares,
    site_column,
    site_count,
    with_site,
)
from sbqmc_mpi.sampling.jit import at, inline, routine, scaled, wide
from sbqmc_mpi.sampling.segments.state import Clusters, Segments, SegmentScratch, sign_of
from sbqmc_mpi.sampling.times import HARMONICS, TICK, TICKS, add_harmonics, power

OWN, MEAN, COLLECTIVE = range(3)  # rows of the sums


@inline
def _list_runs(segments: Segments, clusters: Clusters, first: int, last: int, runs: Array) -> int:
    """A run is a row of segments with one cluster and one spin. Each closing one is a run too."""
    count = 0
    for line in range(first, last):
        begin, closing, before = segments.first[line], segments.first[line + 1] - 1, -1
        for k in range(begin, closing):
            this = 2 * wide(clusters.of[at(k)]) + wide(segments.spin[at(k)])
            runs[at(count)] = k
            count, before = count + wide(this != before), this
        runs[at(count)] = closing
        count += 1
    return count


@inline
def _thread_runs(
    segments: Segments, clusters: Clusters, scratch: SegmentScratch, count: int
) -> None:
    """Marks each cluster with its first run, which names the next. They count from 1."""
    for r in range(count - 1, -1, -1):
        k = scratch.runs[at(r)]
        if segments.start[k] < TICKS:
            cluster = clusters.of[k]
            scratch.next_run[at(r)], scratch.mark[cluster] = scratch.mark[cluster], r + 1


@inline
def _transform(segments: Segments, scratch: SegmentScratch, r: int, sums: Array) -> None:
    """Sums the runs of one cluster, from its first on."""
    for m in range(HARMONICS + 1):
        sums[m] = 0
    while r >= 0:
        k = scratch.runs[at(r)]
        start, stop = segments.start[k], segments.start[scratch.runs[at(r + 1)]]
        sign = sign_of(segments, wide(k))
        sums[0] += sign * TICK * (stop - start)
        add_harmonics(sums, start, sign)
        add_harmonics(sums, stop, -sign)
        r = wide(scratch.next_run[at(r)]) - 1


@inline
def _square_waves(
    clusters: Clusters, count: int, probes: Probes, wave_sums: Array, block: Array, share: float
) -> None:
    mean = wave_sums[len(wave_sums) - 1]
    for cluster in range(count):
        sums, lean, is_there = wave_sums[cluster], clusters.lean[cluster], False
        for each in sums:
            is_there |= each != 0
        if is_there:  # most numbers name no cluster, and their memory stays untouched
            add_squares(block, probes, sums, share * (1 - lean * lean))
            for k in range(len(sums)):
                mean[k] += lean * sums[k]
                sums[k] = 0
    add_squares(block, probes, mean, share)
    mean[:] = 0


@routine
def measure_harmonics(
    segments: Segments,
    clusters: Clusters,
    cluster_count: int,
    probes: Probes,
    scratch: SegmentScratch,
    block: Array,
    weight: float,
) -> None:
    """The shared bath's operator is read from the spins as they are."""
    own, mean, collective = scratch.sums[OWN], scratch.sums[MEAN], scratch.sums[COLLECTIVE]
    share = weight / site_count(probes)
    collective[:] = 0
    for site in range(site_count(probes)):
        first, last = probes.first_line[site], probes.first_line[site + 1]
        count = _list_runs(segments, clusters, first, last, scratch.runs)
        _thread_runs(segments, clusters, scratch, count)
        mean[:], variance = 0, 0.0
        for r in range(count):
            k = scratch.runs[r]
            cluster = clusters.of[k]
            if segments.start[k] == TICKS or not scratch.mark[cluster]:
                continue
            scratch.mark[cluster], lean = 0, clusters.lean[cluster]
            _transform(segments, scratch, r, own)
            variance += (1 - lean * lean) * own[0].real ** 2
            for m in range(HARMONICS + 1):
                block[col.LOCAL + m] += share * (1 - lean * lean) * power(own[m], m)
            if probes.on_lattice:
                terms = with_site(NO_SUMS, probes, first, own[0].real, own[1])
                for w in range(col.sum_count(probes)):
                    scratch.wave_sums[cluster, w] += terms[w]
            if lean or probes.shared:
                for m in range(HARMONICS + 1):
                    mean[m] += scaled(lean, own[m])
                    collective[m] += scaled(probes.profile[first], own[m])
        for m in range(HARMONICS + 1):
            block[col.LOCAL + m] += share * power(mean[m], m)
        slot, moment = probes.slot[first], mean[0].real
        if slot >= 0:
            block[site_column(probes, slot, col.SITE_MEAN)] += weight * moment
            block[site_column(probes, slot, col.SITE_STATIC)] += weight * (variance + moment**2)
    for m in range(HARMONICS + 1):
        block[col.COLLECTIVE + m] += share * power(collective[m], m)
    if probes.on_lattice:
        _square_waves(clusters, cluster_count, probes, scratch.wave_sums, block, share)
