"""Worldlines as their jumps, and the segments into which an update cuts them."""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi.sampling.jit import at, inline, kernel, routine, wide
from sbqmc_mpi.sampling.random import Random, exponential, random_bits, shuffle_alike, uniform
from sbqmc_mpi.sampling.segments.state import Clusters, Segments
from sbqmc_mpi.sampling.times import BITS, TICKS


class Lines(NamedTuple):
    jumps: Array  # ticks, site by site. A TICKS closes those of each site
    first_jump: Array  # of each site
    first_spin: Array  # at time 0; 1 is up
    next_line: Array  # as which each goes on at β


def allocate_lines(room: int, sites: int) -> Lines:
    return Lines(
        np.zeros(room, np.int64),
        np.zeros(sites + 1, np.int64),
        np.zeros(sites, np.uint8),
        np.arange(sites),
    )


def straight_lines(spins: Array) -> Arrays:
    sites = len(spins)
    jumps = np.full(sites, TICKS)
    return Lines(jumps, np.arange(sites + 1), spins.astype(np.uint8), np.arange(sites))._asdict()


@inline
def count_jumps(lines: Lines) -> int:
    return lines.first_jump[-1] - len(lines.first_spin)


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
def cut(
    lines: Lines, segments: Segments, cuts: Array, spacing: float, factors: Array, rng: Random
) -> None:
    """Keeps the jumps, and adds cuts that are `spacing` ticks apart, over a site's factor."""
    k, start, spins = 0, segments.start, segments.spin
    for site in range(len(lines.first_spin)):
        _draw_cuts(cuts, spacing / factors[site], rng)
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
def draw_turns(clusters: Clusters, turns: Array, count: int, biased: bool, rng: Random) -> None:
    """Decides by a heat bath which clusters turn. Each is named after its first segment."""
    if biased:
        for k in range(count):
            if clusters.of[k] == k:
                turns[k] = 2 * uniform(rng) < 1 - clusters.lean[k]
        return
    for k in range(0, count, 64):
        word = random_bits(rng)
        for bit in range(64):
            turns[at(k + bit)] = (word >> bit) & 1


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


@routine
def permute_ends(lines: Lines, first_line: Array, rng: Random) -> None:
    """At β, each worldline goes on as any of its site's that begin with its spin."""
    for site in range(len(first_line) - 1):
        following, ups = lines.next_line[first_line[site] : first_line[site + 1]], 0
        for n in range(len(following)):
            ups |= wide(lines.first_spin[following[n]]) << n
            other = shuffle_alike(rng, ups, n)
            following[n], following[other] = following[other], following[n]
