"""Segments of worldlines, and the clusters that they belong to."""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.columns import Probes, sum_count
from sbqmc_mpi.sampling.jit import at, inline, wide
from sbqmc_mpi.sampling.times import BITS, HARMONICS, TICK


class Segments(NamedTuple):
    """A worldline's segments start at tick 0. An empty one at TICKS closes them."""

    start: Array
    spin: Array
    first: Array  # of each worldline
    bucket: Array  # [worldline, stretch of time] → the segment in which that starts
    bucket_bits: int


class Clusters(NamedTuple):
    """A cluster stays as it is with the mean `lean`, which only a field makes other than 0."""

    of: Array  # each segment's cluster
    moments: Array  # [cluster, uniform or staggered]: Σ ∫ dτ σ / β
    lean: Array


class SegmentScratch(NamedTuple):
    mark: Array  # of each cluster; all 0 between uses
    runs: Array  # the segments at which the cluster or the spin changes
    next_run: Array  # of the same cluster
    sums: Array  # [a cluster's, their mean, or the shared bath's; m]
    slice: Array  # each worldline's segment at one time
    amplitudes: Array  # [cluster in a slice, wave]
    wave_sums: Array  # of each cluster on a lattice, and last their mean; all 0 between uses


def allocate_segments(room: int, lines: int, bucket_bits: int) -> Segments:
    return Segments(
        start=np.zeros(room + 2, np.int64),
        spin=np.zeros(room, np.uint8),
        first=np.zeros(lines + 1, np.int64),
        bucket=np.zeros((lines << bucket_bits) + 1, np.uint32),
        bucket_bits=bucket_bits,
    )


def allocate_clusters(segments: int, clusters: int) -> Clusters:
    return Clusters(np.zeros(segments, np.uint32), np.zeros((clusters, 2)), np.zeros(clusters))


def allocate_scratch(segments: int, clusters: int, probes: Probes) -> SegmentScratch:
    lines, waves = probes.waves.shape
    return SegmentScratch(
        mark=np.zeros(clusters, np.uint32),
        runs=np.zeros(segments + 1, np.uint32),
        next_run=np.zeros(segments + 1, np.uint32),
        sums=np.zeros((3, HARMONICS + 1), np.complex128),
        slice=np.zeros(lines, np.int64),
        amplitudes=np.zeros((lines + 1, waves), np.complex128),
        wave_sums=np.zeros((clusters * probes.on_lattice + 1, sum_count(probes)), np.complex128),
    )


@inline
def segment_at(segments: Segments, line: int, tick: int) -> int:
    bits, start = segments.bucket_bits, segments.start
    k = wide(segments.bucket[at((line << bits) + (tick >> (BITS - bits)))])
    k += start[at(k + 1)] <= tick  # without a branch, since it is as likely as not
    k += start[at(k + 1)] <= tick
    while start[at(k + 1)] <= tick:
        k += 1
    return k


@inline
def spin_at(segments: Segments, line: int, tick: int) -> int:
    return wide(segments.spin[at(segment_at(segments, line, tick))])


@inline
def sign_of(segments: Segments, k: int) -> float:
    return 2.0 * segments.spin[at(k)] - 1


@inline
def moment_of(segments: Segments, k: int) -> float:
    length = segments.start[at(k + 1)] - segments.start[at(k)]
    return TICK * (length * (2 * wide(segments.spin[at(k)]) - 1))


@inline
def mean_product(segments: Segments, clusters: Clusters, k: int, other: int) -> float:
    """Returns the mean of σ σ' on two segments."""
    a, b = clusters.of[at(k)], clusters.of[at(other)]
    sign = 1 - 2 * wide(segments.spin[at(k)] ^ segments.spin[at(other)])
    together = 1.0 * (a == b)
    return sign * (together + (1 - together) * clusters.lean[a] * clusters.lean[b])
