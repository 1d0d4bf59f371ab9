"""Correlations of σx and σy where couplings compete, from flipping a trial stretch of a worldline.

There the spins with two more jumps can obey graphs that are frustrated without them, and that
`cycles.py` would miss.

Over a short time the stretch lies between the two operators. Otherwise two jumps stand for them,
and the stretch moves the second to the exact time, which a histogram would only come near.
"""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import X, Y
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.clusters.links import draw_partner
from sbqmc_mpi.sampling.clusters.state import Lines, Segments, segment_at, spin_at
from sbqmc_mpi.sampling.clusters.tables import ClusterTables
from sbqmc_mpi.sampling.columns import Probes, add_equal_time, block_of
from sbqmc_mpi.sampling.geometry import ALONE, OUTSIDE, Geometry
from sbqmc_mpi.sampling.jit import abs_squared, at, inline, routine
from sbqmc_mpi.sampling.random import Random, below, exponential, top_bits
from sbqmc_mpi.sampling.spans import draw_span
from sbqmc_mpi.sampling.times import BITS, HARMONICS, MASK, TICK, TICKS, add_harmonics


@routine
def flip_ratio(
    segments: Segments,
    tables: ClusterTables,
    geometry: Geometry,
    site: int,
    begin: int,
    length: int,
    rng: Random,
) -> float:
    """A number whose mean is the weight with this stretch flipped, over the present weight.

    That is exp(broken - satisfied), for the mean numbers of links out of the stretch. So draw such
    links, and take a factor of 2 for each that is broken, and 0 for each that is satisfied.
    """
    ratio = 1.0
    for r in range(tables.first_touching[site], tables.first_touching[site + 1]):
        row = tables.touching[r]
        spacing = TICKS / row.rate
        along = spacing * exponential(rng)
        while along < length:
            there = tick = (begin + int(along)) & MASK
            along += spacing * exponential(rng)
            partner, other = draw_partner(tables, geometry, row, rng), 1
            if row.retarded:
                span = draw_span(rng, tables.bath.spans, 0, tables.bath.whole, 0)
                there = (tick + (2 * top_bits(rng, 1) - 1) * span) & MASK
            if row.pairing != ALONE:
                if partner == OUTSIDE or (partner == site and (there - begin) & MASK < length):
                    continue
                other = spin_at(segments, partner, there)
            if spin_at(segments, site, tick) ^ other == row.opposite:
                return 0.0
            ratio *= 2
    return ratio


@inline
def y_sign(segments: Segments, site: int, begin: int, length: int) -> int:
    """Compares σy σy at the ends of a trial stretch with σx σx."""
    alike = spin_at(segments, site, begin) == spin_at(segments, site, (begin + length) & MASK)
    return 1 if alike else -1


@inline
def jump_sign(lines: Lines, site: int, number: int) -> int:
    """1 if the site's jump of this number goes down, and -1 if it goes up."""
    return 2 * ((lines.first_spin[site] + number) & 1) - 1


@inline
def jump_density(
    segments: Segments,
    tables: ClusterTables,
    geometry: Geometry,
    site: int,
    tick: int,
    radius: int,
    rng: Random,
) -> tuple[float, float]:
    """Jumps in 1/β at exactly this time, from those within `radius`: all, and up less down."""
    low = (tick - radius) & MASK
    k, centre = segment_at(segments, site, low) + 1, low + radius
    total = signed = 0.0
    while segments.start[at(k)] < centre + radius:
        offset = segments.start[at(k)] - centre
        if segments.start[at(k)] == TICKS:
            k, centre = segments.first[site], centre - TICKS
        elif segments.spin[at(k)] != segments.spin[at(k - 1)]:
            begin = (tick + min(offset, 0)) & MASK
            ratio = flip_ratio(segments, tables, geometry, site, begin, abs(offset), rng)
            # The spin on the far side of the moved jump stays as it is.
            goes_up = spin_at(segments, site, tick) == (offset < 0)
            total, signed = total + ratio, signed + (ratio if goes_up else -ratio)
        k += 1
    return total / (2 * radius * TICK), signed / (2 * radius * TICK)


@inline
def _short_lags(
    segments: Segments,
    tables: ClusterTables,
    geometry: Geometry,
    probes: Probes,
    stars: int,
    row: Array,
    weight: float,
    rng: Random,
) -> None:
    x, y = block_of(row, probes, X), block_of(row, probes, Y)
    for n in range(probes.lags):
        lag = TICKS >> (n + 1)
        if lag > tables.reach:
            continue
        for _ in range(stars):
            site, tick = below(rng, len(probes.sign)), top_bits(rng, BITS)
            ratio = weight / stars * flip_ratio(segments, tables, geometry, site, tick, lag, rng)
            x[col.LAGS + n] += ratio
            y[col.LAGS + n] += ratio * y_sign(segments, site, tick, lag)


@inline
def _jump_sums(lines: Lines, probes: Probes, sums: Array, x: Array, per_pair: float) -> None:
    """χ_x, from all pairs of different jumps."""
    total = staggered = 0.0
    for site in range(len(probes.sign)):
        first, last = lines.first_jump[site], lines.first_jump[site + 1] - 1
        sums[:], sums[0] = 0, last - first
        for j in range(first, last):
            add_harmonics(sums, lines.jumps[j], 1.0)
        for m in range(HARMONICS + 1):
            x[col.LOCAL + m] += per_pair * (abs_squared(sums[m]) - (last - first))
        total, staggered = total + last - first, staggered + probes.stagger[site] * (last - first)
    x[col.UNIFORM] += per_pair * (total * total - total)
    x[col.STAGGERED] += per_pair * (staggered * staggered - total)


@routine
def measure_by_trials(
    lines: Lines,
    segments: Segments,
    tables: ClusterTables,
    geometry: Geometry,
    probes: Probes,
    stars: int,
    sums: Array,
    row: Array,
    weight: float,
    rng: Random,
) -> None:
    x, y, sites = block_of(row, probes, X), block_of(row, probes, Y), len(probes.sign)
    per_pair = weight * (tables.spacing * TICK) ** 2 / sites  # 4 / (β h_x)² turns jumps into σx σx
    _jump_sums(lines, probes, sums, x, per_pair)
    _short_lags(segments, tables, geometry, probes, stars, row, weight, rng)
    stride, widest = 1 + sites // 4, min(tables.reach, TICKS // 4)
    for site in range(sites):
        first, share = lines.first_jump[site], stride * per_pair
        for j in range(first + below(rng, stride), lines.first_jump[site + 1] - 1, stride):
            down, tick = jump_sign(lines, site, j - first), lines.jumps[j]
            for n in range(probes.lags):
                lag = TICKS >> (n + 1)
                if lag > tables.reach:
                    later, radius = (tick + lag) & MASK, min(widest, lag // 2)
                    total, up = jump_density(segments, tables, geometry, site, later, radius, rng)
                    x[col.LAGS + n] += share * total
                    y[col.LAGS + n] += share * down * up
            for other in range(sites):
                if other != site:
                    total, up = jump_density(segments, tables, geometry, other, tick, widest, rng)
                    add_equal_time(x, geometry, probes, site, other, share * total)
                    add_equal_time(y, geometry, probes, site, other, share * down * up)
