"""The measurements that cost little, and so follow the ranges that are visited most often.

Their columns come after those that all samplers share.
"""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.graphs import INSTANTANEOUS
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.jit import at, inline, routine, wide
from sbqmc_mpi.sampling.loops.colours import SIGNED_SQUARES, Colours, cluster_of, order_of
from sbqmc_mpi.sampling.loops.rings import lift, put_on_line
from sbqmc_mpi.sampling.loops.state import BATCH, PLACE, Links, Rings, address_of, tick_of, top_of
from sbqmc_mpi.sampling.loops.tables import KERNELS
from sbqmc_mpi.sampling.random import Random, below, top_bits
from sbqmc_mpi.sampling.segments.moments import even_moments
from sbqmc_mpi.sampling.spans import Spans, log_derivatives
from sbqmc_mpi.sampling.times import BITS, HARMONICS, phase, span_between

# M = Σ ∫ dτ σz / β in the turned frame: its mean, M² and M⁴. Then M² of σx and of σy.
MEAN, SQUARE, FOURTH, SQUARE_X, SQUARE_Y = range(5)
FAR_Z, FAR_X, FAR_Y = 5, 7, 9  # C(β/2) and C(β/4) of a single spin
HARMONICS_Z = 11
HARMONICS_X = HARMONICS_Z + HARMONICS
WIDTH = HARMONICS_X + HARMONICS

TEETH_BITS = 5
TEETH = 1 << TEETH_BITS
_ANGLES = 2 * np.pi / TEETH * np.outer(np.arange(TEETH), np.arange(1, HARMONICS + 1))
_COMB_WAVES = np.ascontiguousarray(np.c_[np.cos(_ANGLES), np.sin(_ANGLES)])


class LoopScratch(NamedTuple):
    places: Array
    clusters: Array  # under both combs, and again under the second
    leans: Array
    matches: Array  # at each lag between the combs
    sums: Array  # of those, with cosines and with sines
    slopes: Array  # of each range: Σ ∂ ln K / ∂ ln ω over its links


def new_scratch(ranges: int) -> LoopScratch:
    return LoopScratch(
        np.zeros(BATCH, PLACE),
        np.zeros(3 * TEETH, np.uint32),
        np.zeros(3 * TEETH),
        np.zeros(TEETH),
        np.zeros(2 * HARMONICS),
        np.zeros(ranges),
    )


@inline
def measure_sums(rings: Rings, colours: Colours, row: Array, own: Array, weight: float) -> None:
    order = order_of(colours)
    square, fourth = even_moments(order)
    own[MEAN] += weight * order[0]
    own[SQUARE] += weight * square
    own[FOURTH] += weight * fourth
    if colours.plain:
        own[SQUARE_X] += weight * square
        own[SQUARE_Y] += weight * colours.sums[top_of(rings), SIGNED_SQUARES]
    links = instantaneous = 0
    for level in rings.level:
        links, instantaneous = links + level.count, instantaneous + level.instantaneous
    row[col.BONDS] += weight * instantaneous
    row[col.BATH_VERTICES] += weight * (links - instantaneous)


@routine
def sum_derivatives(links: Links, rings: Rings, spans: Spans, k: int) -> tuple[float, float, float]:
    """Sums the `log_derivatives` of the kernel over the retarded links of range k."""
    level, slopes, curvature, photons = rings.level[k], 0.0, 0.0, 0.0
    for v in range(level.first_link, level.first_link + level.count):
        kind = links.kind[at(v)]
        if not kind & INSTANTANEOUS:
            apart = links.address[at(2 * v + 1)] - links.address[at(2 * v)]
            span = span_between(0, tick_of(rings.time_bits, apart))
            first, second, shifted = log_derivatives(spans, KERNELS[kind], span)
            slopes, curvature, photons = slopes + first, curvature + second, photons + shifted
    return slopes, curvature, photons


@inline
def _product(scratch: LoopScratch, i: int, j: int) -> float:
    same = scratch.clusters[at(i)] == scratch.clusters[at(j)]
    return 1.0 if same else scratch.leans[at(i)] * scratch.leans[at(j)]


@inline
def _opposite(j: int, lag: int) -> int:
    """Returns the probe of the same comb that is β/2 or β/4 later."""
    return (j & TEETH) + ((j + (TEETH >> (lag + 1))) & (TEETH - 1))


@inline
def _match_combs(scratch: LoopScratch, biased: bool) -> None:
    clusters, matches = scratch.clusters, scratch.matches
    for j in range(TEETH):
        clusters[2 * TEETH + j], scratch.leans[2 * TEETH + j] = (
            clusters[TEETH + j],
            scratch.leans[TEETH + j],
        )
    if biased:
        matches[:] = 0.0
        for j in range(TEETH):
            for lag in range(TEETH):
                matches[lag] += _product(scratch, j, TEETH + j + lag)
        return
    for lag in range(TEETH):
        count = np.int32(0)
        for j in range(TEETH):
            count = np.int32(count + (clusters[j] == clusters[at(TEETH + j + lag)]))
        matches[lag] = count


@routine
def _correlate(
    scratch: LoopScratch, biased: bool, shift: int, far: Array, harmonics: Array, weight: float
) -> None:
    for lag in range(2):
        same, products = 0, 0.0
        for j in range(2 * TEETH):
            same += scratch.clusters[j] == scratch.clusters[at(_opposite(j, lag))]
        for j in range(2 * TEETH if biased else 0):
            products += _product(scratch, j, _opposite(j, lag))
        total = products if biased else float(same)
        far[lag] += weight / (2 * TEETH) * total
    _match_combs(scratch, biased)
    sums = scratch.sums
    sums[:] = 0.0
    for lag in range(TEETH):
        matches = scratch.matches[lag]
        for n in range(2 * HARMONICS):
            sums[n] += matches * _COMB_WAVES[lag, n]
    step, delay = phase(shift), complex(weight / TEETH**2, 0.0)
    for m in range(HARMONICS):
        delay *= step
        harmonics[m] += sums[m] * delay.real - sums[HARMONICS + m] * delay.imag


@routine
def measure_combs(
    rings: Rings, colours: Colours, scratch: LoopScratch, own: Array, weight: float, rng: Random
) -> None:
    """Compares the clusters, and then the classes, of a single spin under two combs of probes.

    Within a comb this gives C(β/2) and C(β/4). One comb would alias χ(iΩ), but between two with
    independent offsets every lag is equally likely, so their Fourier sum has no bias.
    """
    probes, lines, top = scratch.places[: 2 * TEETH], len(rings.line), top_of(rings)
    first, second = top_bits(rng, BITS - TEETH_BITS), top_bits(rng, BITS - TEETH_BITS)
    for j in range(2 * TEETH):
        line = below(rng, lines) if lines > 1 else 0
        tick = (first if j < TEETH else second) + ((j & (TEETH - 1)) << (BITS - TEETH_BITS))
        put_on_line(probes[j], rings, address_of(rings.time_bits, line, tick) | 1)
    weight, biased = weight * lines * lines, colours.field != 0

    lift(rings, probes, 0, top)
    for j in range(2 * TEETH):
        scratch.clusters[j] = cluster_of(colours, probes[j].code)
        scratch.leans[j] = colours.member[at(probes[j].code >> 1)].lean if biased else 0.0
    _correlate(scratch, biased, second - first, own[FAR_Z:], own[HARMONICS_Z:], weight)

    if not colours.plain:
        lift(rings, probes, top, top + 1)
        for j in range(2 * TEETH):
            scratch.clusters[j], scratch.leans[j] = probes[j].code >> 1, 0.0
        unbiased = bool(colours.plain)  # False. For a literal, Numba would compile another copy
        _correlate(scratch, unbiased, second - first, own[FAR_X:], own[HARMONICS_X:], weight)
    for lag in range(2):
        total = 0
        for j in range(2 * TEETH):
            difference = wide(probes[j].code ^ probes[at(_opposite(j, lag))].code)
            total += wide(difference == 0) - wide(difference == 1)
        own[FAR_Y + lag] += weight / (2 * TEETH) * total
