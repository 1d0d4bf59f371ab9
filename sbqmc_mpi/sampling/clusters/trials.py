"""Correlations of σx and σy where couplings compete, from flipping a trial stretch of a worldline.

There the spins with two more jumps can obey graphs that are frustrated without them, and that
`cycles.py` would miss.

Over a short time the stretch lies between the two operators. Otherwise two jumps stand for them,
and the stretch moves the second to the exact time, which a histogram would only come near.
No stretch crosses the seam, where a worldline may go on as another.
"""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import X, Y
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.clusters.links import draw_partner
from sbqmc_mpi.sampling.clusters.state import Lines
from sbqmc_mpi.sampling.clusters.tables import ClusterTables
from sbqmc_mpi.sampling.columns import (
    NO_SUMS,
    Probes,
    add_equal_time,
    block_of,
    lines_beside,
    lines_per_site,
    site_count,
    with_site,
)
from sbqmc_mpi.sampling.geometry import ALONE, OUTSIDE, Geometry
from sbqmc_mpi.sampling.jit import abs_squared, at, inline, routine
from sbqmc_mpi.sampling.random import Random, below, exponential, top_bits, uniform
from sbqmc_mpi.sampling.segments.state import Segments, segment_at, spin_at
from sbqmc_mpi.sampling.spans import draw_span
from sbqmc_mpi.sampling.times import HARMONICS, MASK, TICK, TICKS, add_harmonics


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
def jump_sign(lines: Lines, site: int, number: int) -> int:
    """1 if the site's jump of this number goes down, and -1 if it goes up."""
    return 2 * ((lines.first_spin[site] + number) & 1) - 1


@inline
def jump_weight(tables: ClusterTables, probes: Probes, line: int) -> float:
    """Returns 2/βh_x, which turns a worldline's jumps into σx."""
    return probes.sign[line] * tables.spacing * TICK / probes.x_factors[line]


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
    low, high = max(tick - radius, 0), min(tick + radius, TICKS)
    k = segment_at(segments, site, low) + 1
    total = signed = 0.0
    while segments.start[at(k)] < high:
        offset = segments.start[at(k)] - tick
        if segments.spin[at(k)] != segments.spin[at(k - 1)]:
            begin = tick + min(offset, 0)
            ratio = flip_ratio(segments, tables, geometry, site, begin, abs(offset), rng)
            # The spin on the far side of the moved jump stays as it is.
            goes_up = spin_at(segments, site, tick) == (offset < 0)
            total, signed = total + ratio, signed + (ratio if goes_up else -ratio)
        k += 1
    return total / ((high - low) * TICK), signed / ((high - low) * TICK)


@inline
def stretch_products(
    segments: Segments, tables: ClusterTables, geometry: Geometry, line: int, lag: int, rng: Random
) -> tuple[float, float]:
    """Samples σx σx and σy σy on one worldline, over a short lag."""
    tick = int(uniform(rng) * (TICKS - lag))
    ratio = flip_ratio(segments, tables, geometry, line, tick, lag, rng)
    alike = spin_at(segments, line, tick) == spin_at(segments, line, min(tick + lag, MASK))
    return ratio, ratio if alike else -ratio


@routine
def density_on_site(
    segments: Segments,
    tables: ClusterTables,
    geometry: Geometry,
    probes: Probes,
    origin: int,
    tick: int,
    lag: int,
    rng: Random,
) -> tuple[float, float]:
    """Sums `jump_density` over a jump's site, at a lag from -β/2 to β/2.

    At a short lag its own worldline is left to `stretch_products`. The seam is avoided as there.
    """
    is_short, total, signed = abs(lag) <= tables.reach, 0.0, 0.0
    if is_short and not 0 <= tick + lag < TICKS:
        return total, signed
    for line in lines_beside(probes, origin):
        if is_short and line == origin:
            continue
        radius = min(tables.reach, abs(lag) // 2 if line == origin else TICKS // 4)
        own, up = jump_density(segments, tables, geometry, line, (tick + lag) & MASK, radius, rng)
        total, signed = total + own, signed + up
    share = 1 / (1 - TICK * abs(lag)) if is_short else 1.0
    return share * total, share * signed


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
    share = weight * lines_per_site(probes) / stars
    for n in range(probes.lags):
        lag = TICKS >> (n + 1)
        if lag > tables.reach:
            continue
        for _ in range(stars):
            line = below(rng, len(probes.home))
            along_x, along_y = stretch_products(segments, tables, geometry, line, lag, rng)
            x[col.LAGS + n] += share * along_x
            y[col.LAGS + n] += share * along_y


@inline
def _jump_sums(
    lines: Lines, tables: ClusterTables, probes: Probes, sums: Array, row: Array, share: float
) -> None:
    """Measures χ_x from all pairs of different jumps."""
    x = block_of(row, probes, X)
    total, staggered, alone, waves = 0.0, 0.0, 0.0, NO_SUMS
    for site in range(site_count(probes)):
        first = probes.first_line[site]
        sums[:], count, size = 0, 0, jump_weight(tables, probes, first)
        for line in lines_beside(probes, first):
            for j in range(lines.first_jump[line], lines.first_jump[line + 1] - 1):
                add_harmonics(sums, lines.jumps[j], size)
                count += 1
        sums[0] = moment = size * count
        for m in range(HARMONICS + 1):
            x[col.LOCAL + m] += share * (abs_squared(sums[m]) - size * moment)
        total, staggered = total + moment, staggered + probes.stagger[first] * moment
        alone += size * moment
        waves = with_site(waves, probes, first, moment, sums[1])
    for k in range(col.sum_count(probes)):
        x[col.SQUARE_OF_SUM[k]] += share * (abs_squared(waves[k]) - alone)
    x[col.UNIFORM] += share * (total * total - alone)
    x[col.STAGGERED] += share * (staggered * staggered - alone)
    row[col.BARE_PATH] += share * total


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
    per_site = weight / site_count(probes)
    _jump_sums(lines, tables, probes, sums, row, per_site)
    _short_lags(segments, tables, geometry, probes, stars, row, weight, rng)
    stride, widest = 1 + sites // 4, min(tables.reach, TICKS // 4)
    for site in range(sites):
        first, size = lines.first_jump[site], jump_weight(tables, probes, site)
        share = stride * per_site * size
        for j in range(first + below(rng, stride), lines.first_jump[site + 1] - 1, stride):
            down, tick = jump_sign(lines, site, j - first), lines.jumps[j]
            for n in range(probes.lags):
                lag = TICKS >> (n + 1)
                total, up = density_on_site(
                    segments, tables, geometry, probes, site, tick, lag, rng
                )
                x[col.LAGS + n] += share * size * total
                y[col.LAGS + n] += share * size * down * up
            for other in range(sites):
                if other != site:
                    total, up = jump_density(segments, tables, geometry, other, tick, widest, rng)
                    both = share * jump_weight(tables, probes, other)
                    add_equal_time(x, geometry, probes, site, other, both * total)
                    add_equal_time(y, geometry, probes, site, other, both * down * up)
