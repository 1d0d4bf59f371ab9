"""Loop estimators. Times are in units of β, and correlations in units of 1/4."""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.estimators import RawBlocks
from sbqmc_mpi.sampling.grains import Grains, in_frequency
from sbqmc_mpi.sampling.jit import (
    Struct,
    abs_squared,
    at,
    inline,
    routine,
    scaled,
    shift_right,
    wide,
)
from sbqmc_mpi.sampling.loops.rings import find_legs, lift, put_on_circle
from sbqmc_mpi.sampling.loops.state import BATCH, PLACE, Links, Rings
from sbqmc_mpi.sampling.random import Random, random_bits, scramble, top_bits
from sbqmc_mpi.sampling.spans import Spans, log_derivatives
from sbqmc_mpi.sampling.times import BITS, HARMONICS, MASK, TICK, TICKS, phase, span_between

# The columns of a sweep's row. Those from ORDER on come from `survey`.
SQUARES, SIGNED_SQUARES, LINKS = range(3)
FAR_XY, FAR_Z = 3, 5  # C(β/2) and C(β/4)
HARMONICS_XY = 7
ORDER = HARMONICS_XY + HARMONICS
HEAT, BATH = ORDER + 1, ORDER + 2
HARMONICS_Z = ORDER + 3
NEAR = HARMONICS_Z + HARMONICS  # C_xy and C_z in turn, at β/8, β/16, ...

COMB_BITS = 5
COMB = 1 << COMB_BITS
GROUP_BITS = 4
_COMB_PHASES = np.exp(2j * np.pi / COMB * np.outer(np.arange(1, HARMONICS + 1), np.arange(COMB)))


class LoopScratch(NamedTuple):
    places: Array
    loops: Array
    matches: Array
    amplitudes: Array


def raw_blocks(
    grains: Grains, visits: float, combs: float, surveys: float, width: int
) -> RawBlocks:
    """A sweep measures at so many visits, with so many combs, and in so many surveys."""
    spin, harmonics = grains.along, in_frequency(grains.along, HARMONICS + 1)[1:]
    return {
        "squares": np.full(2, spin / visits),
        "links": np.array([1 / visits]),
        "far": np.full(4, spin / combs),
        "xy.harmonics": harmonics / combs,
        "energies": np.array([0.0, grains.heat, 1.0]) / surveys,
        "z.harmonics": harmonics / surveys,
        "near": np.full(width - NEAR, spin / surveys),
    }


def new_scratch() -> LoopScratch:
    return LoopScratch(
        np.zeros(BATCH, PLACE),
        np.zeros(3 * COMB, np.uint32),
        np.zeros(COMB, np.int32),
        np.zeros((1 << GROUP_BITS, HARMONICS), np.complex128),
    )


@inline
def measure_lengths(rings: Rings, row: Array, weight: float) -> None:
    """χ_xy = Σ length² / 4β, and χ_z likewise from lengths signed by their direction."""
    loops = rings.level[len(rings.level) - 1]
    row[SQUARES] += weight * TICK * TICK * loops.squares
    row[SIGNED_SQUARES] += weight * TICK * TICK * loops.signed_squares
    for k in range(len(rings.level) - 1):
        row[LINKS] += weight * rings.level[k].count


@inline
def _correlate(first: Struct, second: Struct) -> tuple[int, int]:
    """⟨σx σx⟩ and ⟨σz σz⟩ between two places, averaged over the loops' orientations."""
    difference = wide(first.code ^ second.code)
    return wide(difference < 2), wide(difference == 0) - wide(difference == 1)


@routine
def measure_combs(
    rings: Rings, scratch: LoopScratch, row: Array, weight: float, rng: Random
) -> None:
    """Compares the loops under two combs of evenly spaced probes.

    Within a comb this gives C(β/2) and C(β/4). One comb would alias χ(iΩ), but between two with
    independent offsets every lag is equally likely, so their Fourier sum has no bias.
    """
    probes, loops, matches = scratch.places[: 2 * COMB], scratch.loops, scratch.matches
    one, other = top_bits(rng, BITS - COMB_BITS) | 1, top_bits(rng, BITS - COMB_BITS) | 1
    for j in range(COMB):
        put_on_circle(probes[j], one + (j << (BITS - COMB_BITS)))
        put_on_circle(probes[COMB + j], other + (j << (BITS - COMB_BITS)))
    lift(rings, probes, 0, len(rings.level) - 1)

    for lag in range(2):
        xy = z = 0
        for j in range(2 * COMB):
            partner = (j & COMB) + ((j + (COMB >> (lag + 1))) & (COMB - 1))
            same, signed = _correlate(probes[j], probes[at(partner)])
            xy, z = xy + same, z + signed
        row[FAR_XY + lag] += weight / (2 * COMB) * xy
        row[FAR_Z + lag] += weight / (2 * COMB) * z

    for j in range(COMB):
        loops[j] = probes[j].code >> 1
        loops[COMB + j] = loops[2 * COMB + j] = probes[COMB + j].code >> 1
    for lag in range(COMB):
        count = np.int32(0)
        for j in range(COMB):
            count = np.int32(count + (loops[j] == loops[at(COMB + j + lag)]))
        matches[lag] = count
    step, offset = phase(other - one), complex(weight / COMB**2, 0.0)
    for m in range(HARMONICS):
        real = imag = 0.0
        for lag in range(COMB):
            real += matches[lag] * _COMB_PHASES[m, lag].real
            imag += matches[lag] * _COMB_PHASES[m, lag].imag
        offset *= step
        row[HARMONICS_XY + m] += real * offset.real - imag * offset.imag


@inline
def _measure_near(rings: Rings, scratch: LoopScratch, row: Array, stars: int, rng: Random) -> None:
    """C(τ) at the shorter lags, from stars of probes round random times."""
    lags = (len(row) - NEAR) >> 1
    probes = scratch.places[: lags + 1]
    for _ in range(stars):
        centre = top_bits(rng, BITS) | 1
        put_on_circle(probes[lags], centre)
        for j in range(lags):
            put_on_circle(probes[j], (centre + (TICKS >> (j + 3))) & MASK)
        lift(rings, probes, 0, len(rings.level) - 1)
        for j in range(lags):
            same, signed = _correlate(probes[lags], probes[j])
            row[NEAR + 2 * j] += same / stars
            row[NEAR + 2 * j + 1] += signed / stars


@inline
def _measure_energies(links: Links, rings: Rings, spans: Spans, row: Array) -> None:
    """Derivatives of the links' weights β² K(βx) by the modes' frequencies and by β."""
    count, bath, curvature = 0, 0.0, 0.0
    for k in range(len(rings.level) - 1):
        level = rings.level[k]
        count += level.count
        for v in range(level.first_link, level.first_link + level.count):
            span = span_between(links.tick[at(2 * v)], links.tick[at(2 * v + 1)])
            first, second, _ = log_derivatives(spans, links.turn[at(v)], span)
            bath, curvature = bath + first, curvature + second
    order = 2 * count + bath
    row[ORDER], row[HEAT], row[BATH] = order, order * order + curvature - 2 * count, bath


@inline
def _group_and_sign(code: int, salt: int) -> tuple[int, float]:
    """A random group for the loop at a place, and its random σz there."""
    bits = shift_right(scramble(code >> 1, salt), 63 - GROUP_BITS)
    return bits >> 1, 1.0 - 2 * ((bits ^ code) & 1)


@inline
def _measure_z_harmonics(
    links: Links, rings: Rings, scratch: LoopScratch, row: Array, rng: Random
) -> None:
    """Σ |∫ dτ σz e^(iΩτ)|² over the loops, from the spin's jumps at the ends of links.

    The loops are oriented at random and summed in 16 groups. That has the same mean as a sum
    over single loops, and needs no memory for each.
    """
    salt, amplitudes = random_bits(rng), scratch.amplitudes
    for group in range(len(amplitudes)):
        for m in range(HARMONICS):
            amplitudes[group, m] = 0
    for k in range(len(rings.level) - 1):
        stop = rings.level[k].first_link + rings.level[k].count
        for start in range(rings.level[k].first_link, stop, BATCH // 2):
            legs = scratch.places[: min(BATCH, 2 * (stop - start))]
            find_legs(links, rings, k, start, legs)
            for v in range(len(legs) >> 1):
                before, after = wide(legs[2 * v].code), wide(legs[2 * v + 1].code)
                if before == after:
                    continue
                group_a, sign_a = _group_and_sign(before, salt)
                group_b, sign_b = _group_and_sign(after, salt)
                first = step_1 = phase(links.tick[at(2 * (start + v))])
                second = step_2 = phase(links.tick[at(2 * (start + v) + 1)])
                for m in range(HARMONICS):
                    jump = first - second
                    amplitudes[at(group_a), m] += scaled(sign_a, jump)
                    amplitudes[at(group_b), m] -= scaled(sign_b, jump)
                    first, second = first * step_1, second * step_2
    for group in range(len(amplitudes)):
        for m in range(HARMONICS):
            amplitude, omega = amplitudes[group, m], 2 * np.pi * (m + 1)
            row[HARMONICS_Z + m] += abs_squared(amplitude) / (omega * omega)


@routine
def survey(
    links: Links,
    rings: Rings,
    spans: Spans,
    scratch: LoopScratch,
    row: Array,
    stars: int,
    rng: Random,
) -> None:
    """The measurements that cost as much as all links do."""
    for column in range(ORDER, len(row)):
        row[column] = 0
    _measure_energies(links, rings, spans, row)
    _measure_z_harmonics(links, rings, scratch, row, rng)
    _measure_near(rings, scratch, row, stars, rng)


@routine
def measure_in_full(
    links: Links,
    rings: Rings,
    spans: Spans,
    scratch: LoopScratch,
    surveyed: Array,
    row: Array,
    weight: float,
    rng: Random,
) -> None:
    """Where links are rare, no visit that has one may go unseen. The others cost nothing."""
    if rings.level[0].count == 0:
        for column in range(FAR_XY, HARMONICS_XY):
            row[column] += weight
        for column in range(NEAR, len(surveyed)):
            row[column] += weight
        return
    measure_combs(rings, scratch, row, weight, rng)
    survey(links, rings, spans, scratch, surveyed, 1, rng)
    for column in range(ORDER, len(surveyed)):
        row[column] += weight * surveyed[column]
