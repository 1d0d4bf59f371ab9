"""The dense curves of the clusters: σz under combs, and σx and σy from stars of probes."""

from sbqmc_mpi.sampling.clusters.cycles import Graph, pieces_of, y_product
from sbqmc_mpi.sampling.clusters.state import Lines
from sbqmc_mpi.sampling.clusters.tables import ClusterTables
from sbqmc_mpi.sampling.clusters.trials import (
    density_on_site,
    jump_density,
    jump_sign,
    stretch_products,
)
from sbqmc_mpi.sampling.columns import Probes, lines_beside
from sbqmc_mpi.sampling.dense.combs import combing
from sbqmc_mpi.sampling.dense.passes import Passes, lag_of, mark_count, tally_mark
from sbqmc_mpi.sampling.geometry import Geometry, separation
from sbqmc_mpi.sampling.jit import at, inline, routine
from sbqmc_mpi.sampling.operators import operator_before
from sbqmc_mpi.sampling.random import Random, below, top_bits
from sbqmc_mpi.sampling.segments.state import Segments, spin_at
from sbqmc_mpi.sampling.times import BITS, HALF, MASK, TICK, TICKS

comb_segments = combing(spin_at)


@inline
def _targets(passes: Passes, probes: Probes, origin: int) -> range:
    return range(len(probes.home)) if passes.separations > 1 else lines_beside(probes, origin)


@routine
def star_by_labels(
    graph: Graph, geometry: Geometry, probes: Probes, passes: Passes, rng: Random
) -> None:
    origin, tick, pieces = below(rng, len(probes.sign)), top_bits(rng, BITS), pieces_of(graph)
    i = operator_before(graph.lines, origin, tick)
    for site in _targets(passes, probes, origin):
        apart = separation(geometry, origin, site)
        for mark in range(mark_count(passes)):
            j = operator_before(graph.lines, site, (tick + lag_of(passes, mark)) & MASK)
            if pieces[at(i)].label == pieces[at(j)].label:
                tally_mark(passes, apart, mark, 1.0, float(y_product(graph, i, j)))


@routine
def star_by_trials(
    lines: Lines,
    segments: Segments,
    tables: ClusterTables,
    geometry: Geometry,
    probes: Probes,
    passes: Passes,
    rng: Random,
) -> None:
    """Short lags start from a random time, and all others from a random jump."""
    origin = below(rng, len(probes.sign))
    jumps = lines.first_jump[origin + 1] - 1 - lines.first_jump[origin]
    chosen, share = below(rng, max(jumps, 1)), jumps * (tables.spacing * TICK) ** 2
    jump = lines.jumps[lines.first_jump[origin] + chosen]
    down = jump_sign(lines, origin, chosen)
    for site in _targets(passes, probes, origin):
        apart = separation(geometry, origin, site)
        for mark in range(mark_count(passes)):
            lag = lag_of(passes, mark)
            nearest, total, up = lag if lag <= HALF else lag - TICKS, 0.0, 0.0
            if site == origin and abs(nearest) <= tables.reach:
                x, y = stretch_products(segments, tables, geometry, site, abs(nearest), rng)
                tally_mark(passes, apart, mark, x, y)
            if jumps and site == origin:
                total, up = density_on_site(
                    segments, tables, geometry, probes, site, jump, nearest, rng
                )
            elif jumps and apart:
                later, radius = (jump + lag) & MASK, min(tables.reach, TICKS // 4)
                total, up = jump_density(segments, tables, geometry, site, later, radius, rng)
            tally_mark(passes, apart, mark, share * total, share * down * up)
