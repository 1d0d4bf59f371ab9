"""Correlations of σx and σy, from the labels of the pieces.

The lowest bit of the labels is a sample of σx along the worldlines.
"""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import X, Y
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.clusters.cycles import Graph, pieces_of, y_product
from sbqmc_mpi.sampling.columns import (
    NO_SUMS,
    Probes,
    add_equal_time,
    add_squares,
    block_of,
    lines_beside,
    lines_per_site,
    site_count,
    with_site,
)
from sbqmc_mpi.sampling.geometry import Geometry, separation
from sbqmc_mpi.sampling.jit import abs_squared, at, inline, routine, scaled
from sbqmc_mpi.sampling.operators import operator_before, operators_of
from sbqmc_mpi.sampling.random import Random, below, top_bits
from sbqmc_mpi.sampling.times import BITS, HARMONICS, MASK, TICK, TICKS, add_harmonics, power

MOST_ORIGINS = 32  # in a slice


@routine
def integrate_x(graph: Graph, probes: Probes, sums: Array, row: Array, weight: float) -> None:
    operators, pieces, block = operators_of(graph.lines), pieces_of(graph), block_of(row, probes, X)
    share, i = weight / site_count(probes), 0
    uniform, staggered, waves = 0.0, 0.0, NO_SUMS
    for site in range(site_count(probes)):
        sums[:] = 0
        for line in range(probes.first_line[site], probes.first_line[site + 1]):
            bit = free = down = 0  # the pieces at the seam have the label 0
            sign = probes.sign[line]
            while operators[at(i)].tick < TICKS:
                label, tick = pieces[at(i)].label, operators[at(i)].tick
                length = operators[at(i + 1)].tick - tick
                if label & 1 != bit:
                    bit ^= 1
                    add_harmonics(sums, tick, sign * (2 - 4 * bit))
                free, down, i = free + length * (label == 0), down + length * bit, i + 1
            i += 1
            moment = sign * (1 - 2 * TICK * down)
            uniform, staggered = uniform + moment, staggered + probes.stagger[line] * moment
            sums[0] += moment
            row[col.BARE_PATH] += share * sign * TICK * free
        for m in range(HARMONICS + 1):
            block[col.LOCAL + m] += share * power(sums[m], m)
        waves = with_site(waves, probes, probes.first_line[site], sums[0].real, sums[1])
    add_squares(block, probes, waves, share)
    block[col.UNIFORM] += share * uniform * uniform
    block[col.STAGGERED] += share * staggered * staggered


@routine
def probe_labels(
    graph: Graph, probes: Probes, stars: int, row: Array, weight: float, rng: Random
) -> None:
    x, y, pieces = block_of(row, probes, X), block_of(row, probes, Y), pieces_of(graph)
    share = weight * lines_per_site(probes) / stars
    for _ in range(stars):
        origin, tick = below(rng, len(probes.home)), top_bits(rng, BITS)
        i = operator_before(graph.lines, origin, tick)
        for line in lines_beside(probes, origin):
            for n in range(probes.lags):
                j = operator_before(graph.lines, line, (tick + (TICKS >> (n + 1))) & MASK)
                if pieces[at(i)].label == pieces[at(j)].label:
                    x[col.LAGS + n] += share
                    y[col.LAGS + n] += share * y_product(graph, i, j)


@inline
def _from_origin(
    graph: Graph,
    geometry: Geometry,
    probes: Probes,
    at_site: Array,
    origin: int,
    row: Array,
    weight: float,
) -> None:
    x, y, pieces = block_of(row, probes, X), block_of(row, probes, Y), pieces_of(graph)
    i = at_site[origin]
    for site, j in enumerate(at_site):
        if site == origin or pieces[at(j)].label != pieces[at(i)].label:
            continue
        share = weight * probes.sign[origin] * probes.sign[site]
        x[col.LAGS + probes.lags + separation(geometry, origin, site)] += share
        sign = y_product(graph, i, j)
        if sign:
            add_equal_time(y, geometry, probes, origin, site, share * sign)


@routine
def probe_slices(
    graph: Graph,
    geometry: Geometry,
    probes: Probes,
    slices: int,
    at_site: Array,
    row: Array,
    weight: float,
    rng: Random,
) -> None:
    """S_x(q) from every slice of equal time, and the rest from a few sites in every fourth."""
    x, pieces, sites = block_of(row, probes, X), pieces_of(graph), len(at_site)
    origins, with_origins = min(sites, MOST_ORIGINS), (slices + 3) // 4
    weight *= lines_per_site(probes)
    for number in range(slices):
        tick = top_bits(rng, BITS)
        for site in range(sites):
            at_site[site] = operator_before(graph.lines, site, tick)
        for w in range(probes.waves.shape[1]):
            total = 0j
            for site, i in enumerate(at_site):
                spin, wave = 1.0 - 2 * (pieces[at(i)].label & 1), probes.waves[site, w]
                total += scaled(probes.sign[site] * spin, wave)
            x[col.STRUCTURE + w] += weight / slices * (abs_squared(total) / sites - 1)
        first = below(rng, sites)
        if number >= with_origins:
            continue
        share = weight / (origins * with_origins)
        for n in range(origins):
            origin = (first + n * sites // origins) % sites
            _from_origin(graph, geometry, probes, at_site, origin, row, share)
