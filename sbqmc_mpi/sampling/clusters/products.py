"""Samples of σx σx and σy σy at any lag: from labels, or from trials if couplings compete."""

from typing import NamedTuple

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.clusters.cycles import Graph, pieces_of, y_product
from sbqmc_mpi.sampling.clusters.state import Lines
from sbqmc_mpi.sampling.clusters.tables import ClusterTables
from sbqmc_mpi.sampling.clusters.trials import (
    density_on_site,
    jump_density,
    jump_sign,
    jump_weight,
    stretch_products,
)
from sbqmc_mpi.sampling.columns import Probes, lines_beside, lines_per_site, overlap, site_count
from sbqmc_mpi.sampling.geometry import Geometry
from sbqmc_mpi.sampling.jit import at, inline, routine
from sbqmc_mpi.sampling.operators import operator_before
from sbqmc_mpi.sampling.random import Random, below, top_bits, uniform
from sbqmc_mpi.sampling.segments.state import Segments
from sbqmc_mpi.sampling.times import BITS, HALF, HARMONICS, MASK, TICK, TICKS, phase


class Transverse(NamedTuple):
    """It holds all from which σx and σy are sampled. The pieces must have their labels."""

    graph: Graph
    lines: Lines
    segments: Segments
    tables: ClusterTables
    geometry: Geometry
    probes: Probes


@inline
def random_jump(lines: Lines, line: int, tick: int) -> tuple[int, int]:
    """Turns a random time into the number of a random jump, and also counts the jumps."""
    jumps = lines.first_jump[line + 1] - 1 - lines.first_jump[line]
    return min(int(tick * TICK * jumps), max(jumps - 1, 0)), jumps


@inline
def _by_labels(
    view: Transverse, origin: int, tick: int, other: int, lag: int
) -> tuple[float, float]:
    graph, pieces, x, y = view.graph, pieces_of(view.graph), 0.0, 0.0
    i, sign = operator_before(graph.lines, origin, tick), view.probes.sign
    for line in lines_beside(view.probes, other):
        j = operator_before(graph.lines, line, (tick + lag) & MASK)
        if pieces[at(i)].label == pieces[at(j)].label:
            x, y = x + 1, y + y_product(graph, i, j)
    return sign[origin] * sign[other] * x, sign[origin] * sign[other] * y


@inline
def _by_trials(
    view: Transverse, origin: int, tick: int, other: int, lag: int, rng: Random
) -> tuple[float, float]:
    """Short lags start from a random time, and all others from a random jump."""
    _, lines, segments, tables, geometry, probes = view
    nearest, is_local = lag if lag <= HALF else lag - TICKS, origin in lines_beside(probes, other)
    x = y = total = up = 0.0
    if is_local and abs(nearest) <= tables.reach:
        x, y = stretch_products(segments, tables, geometry, origin, abs(nearest), rng)
    number, jumps = random_jump(lines, origin, tick)
    if not jumps:
        return x, y
    jump = lines.jumps[lines.first_jump[origin] + number]
    if is_local:
        total, up = density_on_site(segments, tables, geometry, probes, origin, jump, nearest, rng)
    else:
        later, radius = (jump + lag) & MASK, min(tables.reach, TICKS // 4)
        for line in lines_beside(probes, other):
            own, signed = jump_density(segments, tables, geometry, line, later, radius, rng)
            total, up = total + own, up + signed
    share = jumps * jump_weight(tables, probes, origin) * jump_weight(tables, probes, other)
    return x + share * total, y + share * jump_sign(lines, origin, number) * up


@routine
def sample_products(
    view: Transverse, origin: int, tick: int, site: int, lag: int, rng: Random
) -> tuple[float, float]:
    """Pairs a worldline at a random `tick` with all of a site's, a lag later."""
    other = view.probes.first_line[site]
    if len(view.tables.touching):
        return _by_trials(view, origin, tick, other, lag, rng)
    return _by_labels(view, origin, tick, other, lag)


@inline
def draw_lag(stratum: int, strata: int, rng: Random) -> tuple[int, float]:
    """Each stratum has half the lags of the one before. Also returns its share of all, of ± β/2."""
    high = HALF >> stratum
    low = high >> 1 if stratum < strata - 1 else 0
    return low + int(uniform(rng) * (high - low)), 2 * TICK * (high - low)


@routine
def probe_y(view: Transverse, stars: int, block: Array, weight: float, rng: Random) -> None:
    """Measures χ_y(iΩ) on a site, and what the other sites add to χ_y(Q, iΩ_1).

    Their C_y has no static part, so they enter with cos Ωτ - 1, which hides the short lags.
    """
    probes = view.probes
    share, sites = weight * lines_per_site(probes) / stars, site_count(probes)
    for _ in range(stars):
        origin, tick = below(rng, len(probes.home)), top_bits(rng, BITS)
        home = probes.home[origin]
        for stratum in range(probes.lags + 1):
            lag, width = draw_lag(stratum, probes.lags + 1, rng)
            y = sample_products(view, origin, tick, home, lag, rng)[1]
            for m in range(HARMONICS + 1 if y else 0):
                block[col.LOCAL + m] += share * width * y * phase(m * lag).real
        stride = 1 + sites // (probes.lags + 1)
        for site in range(below(rng, stride), sites, stride):
            if site != home:
                lag, line = top_bits(rng, BITS), probes.first_line[site]
                y = sample_products(view, origin, tick, site, lag, rng)[1]
                y *= share * stride * (phase(lag).real - 1)
                block[col.CHI_FIRST] += y
                block[col.CHI_FIRST + 1] += y * probes.stagger[origin] * probes.stagger[line]
                if col.has_order(probes):
                    block[col.CHI_FIRST_OF[2]] += y * overlap(probes, origin, line, col.ORDER_WAVE)
