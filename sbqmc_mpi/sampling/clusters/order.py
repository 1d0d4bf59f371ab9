"""Weighs the clusters, decides which of them turn, and measures S_z over all those choices.

Given the clusters, each is independent: it stays as it is with the mean `lean`, which only a bias
makes other than 0. So cumulants of any sum over the spins add up, cluster by cluster.
"""

from math import tanh
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import Z
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.clusters.state import Segments, segment_at
from sbqmc_mpi.sampling.columns import Probes, block_of
from sbqmc_mpi.sampling.geometry import Geometry, separation
from sbqmc_mpi.sampling.jit import abs_squared, at, inline, routine, scaled, wide
from sbqmc_mpi.sampling.random import Random, below, random_bits, top_bits, uniform
from sbqmc_mpi.sampling.times import BITS, HARMONICS, MASK, TICK, TICKS


class Clusters(NamedTuple):
    """All arrays but `of` are indexed by a cluster's first segment."""

    of: Array  # each segment's cluster
    moments: Array  # [cluster, uniform or staggered]: Σ ∫ dτ σ / β
    lean: Array
    turns: Array
    fourier: Array  # [cluster, m]: sums that are all 0 between uses
    slice: Array  # each site's segment at one time


def allocate_clusters(room: int, sites: int) -> Clusters:
    return Clusters(
        of=np.zeros(room, np.uint32),
        moments=np.zeros((room, 2)),
        lean=np.zeros(room),
        turns=np.zeros(room + 64, np.uint8),
        fourier=np.zeros((room, HARMONICS + 1), np.complex128),
        slice=np.zeros(sites, np.int64),
    )


@inline
def moment_of(segments: Segments, k: int) -> float:
    length = segments.start[at(k + 1)] - segments.start[at(k)]
    return TICK * (length * (2 * wide(segments.spin[at(k)]) - 1))


@routine
def weigh(
    segments: Segments, clusters: Clusters, stagger: Array, field: float, rng: Random
) -> None:
    """A heat bath for each cluster."""
    moments, count = clusters.moments, segments.first[-1]
    for site in range(len(stagger)):
        sign, last = stagger[site], segments.first[site + 1] - 1
        for k in range(segments.first[site], last):
            root, moment = clusters.of[at(k)], moment_of(segments, k)
            moments[at(k), 0] = moments[at(k), 1] = 0.0
            moments[root, 0] += moment
            moments[root, 1] += sign * moment
        moments[last, 0] = moments[last, 1] = 0.0
    if field:
        for k in range(count):
            if clusters.of[k] == k:
                clusters.lean[k] = tanh(field * moments[k, 0])
                clusters.turns[k] = 2 * uniform(rng) < 1 - clusters.lean[k]
        return
    for k in range(0, count, 64):
        word = random_bits(rng)
        for bit in range(64):
            clusters.turns[at(k + bit)] = (word >> bit) & 1


@inline
def _biased_powers(clusters: Clusters, count: int, wave: int) -> tuple[float, float, float]:
    """The means of M, M² and M⁴."""
    first = second = third = fourth = 0.0
    for k in range(count):
        moment, lean = clusters.moments[k, wave], clusters.lean[k]
        variance = moment * moment * (1 - lean * lean)
        first, second = first + moment * lean, second + variance
        third -= 2 * variance * moment * lean
        fourth += variance * moment * moment * (6 * lean * lean - 2)
    square = first * first
    return (
        first,
        second + square,
        fourth + 4 * third * first + 3 * second * second + 6 * second * square + square * square,
    )


@routine
def measure_order(
    clusters: Clusters, count: int, probes: Probes, biased: bool, row: Array, weight: float
) -> None:
    """χ and the ingredients of the Binder ratio, for the uniform and the staggered wave."""
    sites, block = len(probes.sign), block_of(row, probes, Z)
    mean = uniform_2 = uniform_4 = staggered_2 = staggered_4 = 0.0
    if biased:
        mean, uniform_2, uniform_4 = _biased_powers(clusters, count, 0)
        if probes.on_lattice:
            _, staggered_2, staggered_4 = _biased_powers(clusters, count, 1)
    else:
        for k in range(count):
            a, b = clusters.moments[k, 0] ** 2, clusters.moments[k, 1] ** 2
            uniform_2, uniform_4 = uniform_2 + a, uniform_4 + a * a
            staggered_2, staggered_4 = staggered_2 + b, staggered_4 + b * b
        uniform_4 = 3 * uniform_2**2 - 2 * uniform_4
        staggered_4 = 3 * staggered_2**2 - 2 * staggered_4
    share = weight / sites
    row[col.POLARISATION] += share * mean
    block[col.UNIFORM] += share * uniform_2
    block[col.STAGGERED] += share * staggered_2
    row[col.UNIFORM_FOURTH] += share * uniform_4 / sites
    row[col.STAGGERED_FOURTH] += share * staggered_4 / sites


@inline
def z_product(segments: Segments, clusters: Clusters, k: int, other: int) -> float:
    """The mean of σ σ' on two segments."""
    a, b = clusters.of[at(k)], clusters.of[at(other)]
    sign = 1 - 2 * wide(segments.spin[at(k)] ^ segments.spin[at(other)])
    together = 1.0 * (a == b)
    return sign * (together + (1 - together) * clusters.lean[a] * clusters.lean[b])


@inline
def _take_variance(clusters: Clusters, k: int) -> float:
    """Returns what a segment's cluster adds to the variance of its sum; 0 if asked again."""
    root = clusters.of[at(k)]
    total, clusters.fourier[root, 0] = clusters.fourier[root, 0], 0
    return abs_squared(total) * (1 - clusters.lean[root] ** 2)


@inline
def _slice_square(segments: Segments, clusters: Clusters, waves: Array, w: int) -> float:
    mean, variance = 0j, 0.0
    for site, k in enumerate(clusters.slice):
        root, sign, wave = clusters.of[at(k)], 2.0 * segments.spin[at(k)] - 1, waves[site, w]
        clusters.fourier[root, 0] += scaled(sign, wave)
        mean += scaled(sign * clusters.lean[root], wave)
    for k in clusters.slice:
        variance += _take_variance(clusters, k)
    return variance + abs_squared(mean)


@routine
def measure_correlations(
    segments: Segments,
    clusters: Clusters,
    geometry: Geometry,
    probes: Probes,
    stars: int,
    slices: int,
    row: Array,
    weight: float,
    rng: Random,
) -> None:
    """C(τ) from random places, and on a lattice whole slices of equal time."""
    sites, block = len(probes.sign), block_of(row, probes, Z)
    for _ in range(stars):
        site, tick = below(rng, sites), top_bits(rng, BITS)
        k = segment_at(segments, site, tick)
        for j in range(probes.lags):
            other = segment_at(segments, site, (tick + (TICKS >> (j + 1))) & MASK)
            block[col.LAGS + j] += weight / stars * z_product(segments, clusters, k, other)
    if not probes.on_lattice:
        return
    share = weight / slices
    for _ in range(slices):
        tick, origin = top_bits(rng, BITS), below(rng, sites)
        for site in range(sites):
            clusters.slice[site] = segment_at(segments, site, tick)
        for w in range(probes.waves.shape[1]):
            square = _slice_square(segments, clusters, probes.waves, w)
            block[col.STRUCTURE + w] += share * square / sites
        for site, k in enumerate(clusters.slice):
            column = col.LAGS + probes.lags + separation(geometry, probes.strides, origin, site)
            block[column] += share * z_product(segments, clusters, clusters.slice[origin], k)
