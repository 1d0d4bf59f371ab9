"""Worldlines as their jumps, and the segments into which an update cuts them."""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi.sampling.jit import at, inline, kernel, routine, wide
from sbqmc_mpi.sampling.random import Random, exponential
from sbqmc_mpi.sampling.times import BITS, TICKS


class Lines(NamedTuple):
    jumps: Array  # ticks, site by site. Each site's end with TICKS
    first_jump: Array  # of each site
    first_spin: Array  # at time 0; 1 is up


class Segments(NamedTuple):
    """Each site's start at tick 0, and are closed by an empty one at TICKS."""

    start: Array
    spin: Array
    first: Array  # of each site
    bucket: Array  # [site, stretch of time] → the segment in which that starts
    bucket_bits: int
    cuts: Array  # of one site


def allocate(room: int, sites: int, bucket_bits: int) -> tuple[Lines, Segments]:
    lines = Lines(
        np.zeros(room, np.int64), np.zeros(sites + 1, np.int64), np.zeros(sites, np.uint8)
    )
    segments = Segments(
        start=np.zeros(room + 2, np.int64),
        spin=np.zeros(room, np.uint8),
        first=np.zeros(sites + 1, np.int64),
        bucket=np.zeros((sites << bucket_bits) + 1, np.uint32),
        bucket_bits=bucket_bits,
        cuts=np.zeros(room, np.int64),
    )
    return lines, segments


def straight_lines(spins: Array) -> Arrays:
    sites = len(spins)
    return Lines(np.full(sites, TICKS), np.arange(sites + 1), spins.astype(np.uint8))._asdict()


@inline
def count_jumps(lines: Lines) -> int:
    return lines.first_jump[-1] - len(lines.first_spin)


@inline
def segment_at(segments: Segments, site: int, tick: int) -> int:
    bits, start = segments.bucket_bits, segments.start
    k = wide(segments.bucket[at((site << bits) + (tick >> (BITS - bits)))])
    k += start[at(k + 1)] <= tick  # without a branch, since it is as likely as not
    k += start[at(k + 1)] <= tick
    while start[at(k + 1)] <= tick:
        k += 1
    return k


@inline
def spin_at(segments: Segments, site: int, tick: int) -> int:
    return wide(segments.spin[at(segment_at(segments, site, tick))])


@inline
def _draw_cuts(cuts: Array, spacing: float, rng: Random) -> None:
    count, tick = 0, spacing * exponential(rng)
    while tick < TICKS:
        cuts[at(count)] = int(tick)
        count, tick = count + 1, tick + spacing * exponential(rng)
    cuts[at(count)] = TICKS


@inline
def _fill_buckets(segments: Segments, site: int, first: int, last: int) -> None:
    bits = segments.bucket_bits
    base, shift = site << bits, BITS - bits
    for b in range(base, base + (1 << bits)):
        segments.bucket[at(b)] = first
    for k in range(first, last):
        segments.bucket[at(base + 1 + ((segments.start[at(k)] - 1) >> shift))] = k
    k = first
    for b in range(base, base + (1 << bits)):
        k = max(k, wide(segments.bucket[at(b)]))
        segments.bucket[at(b)] = k


@kernel
def cut(lines: Lines, segments: Segments, spacing: float, rng: Random) -> None:
    """Keeps the jumps, and adds cuts that are `spacing` ticks apart on average."""
    k, start, spins, cuts = 0, segments.start, segments.spin, segments.cuts
    for site in range(len(lines.first_spin)):
        _draw_cuts(cuts, spacing, rng)
        segments.first[site] = first = k
        j, c, tick, spin = lines.first_jump[site], 0, 0, wide(lines.first_spin[site])
        while tick < TICKS:
            start[at(k)], spins[at(k)] = tick, spin
            jump, next_cut = lines.jumps[at(j)], cuts[at(c)]
            jumps = wide(jump <= next_cut)
            tick, spin = min(jump, next_cut), spin ^ jumps
            j, c, k = j + jumps, c + 1 - jumps, k + 1
        start[at(k)], spins[at(k)] = TICKS, spins[at(first)]
        _fill_buckets(segments, site, first, k)
        k += 1
    segments.first[-1] = k


@routine
def turn(lines: Lines, segments: Segments, cluster: Array, turns: Array) -> None:
    """Flips the clusters that turn, and keeps the jumps."""
    j = 0
    for site in range(len(lines.first_spin)):
        first, last = segments.first[site], segments.first[site + 1] - 1
        before = segments.spin[first] ^ turns[cluster[first]]
        lines.first_jump[site], lines.first_spin[site] = j, before
        for k in range(first + 1, last):
            spin = segments.spin[at(k)] ^ turns[cluster[at(k)]]
            lines.jumps[at(j)] = segments.start[at(k)]
            j, before = j + wide(spin ^ before), spin
        lines.jumps[at(j)] = TICKS
        j += 1
    lines.first_jump[-1] = j
