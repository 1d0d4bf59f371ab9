"""σx and σy of the measured sites and their pairs, from stars of probes."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import X, Y
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.clusters.cycles import pieces_of, z_beside_a_jump
from sbqmc_mpi.sampling.clusters.products import Transverse, draw_lag, random_jump, sample_products
from sbqmc_mpi.sampling.clusters.trials import jump_weight
from sbqmc_mpi.sampling.columns import block_of, lines_beside, site_column
from sbqmc_mpi.sampling.jit import at, inline, routine
from sbqmc_mpi.sampling.operators import operator_before
from sbqmc_mpi.sampling.random import Random, below, top_bits
from sbqmc_mpi.sampling.segments.state import spin_at
from sbqmc_mpi.sampling.times import BITS, HALF


@inline
def _probe_mean(view: Transverse, origin: int, tick: int, x: Array, share: float) -> None:
    """σx is a jump: one that the labels allow at this time, or else one that is there."""
    graph, lines, segments, tables, _, probes = view
    slot, by_trials, piece = probes.slot[origin], len(tables.touching) > 0, 0
    if by_trials:
        number, jumps = random_jump(lines, origin, tick)
        tick = lines.jumps[lines.first_jump[origin] + number]
        share *= jumps * jump_weight(tables, probes, origin)
    else:
        piece = operator_before(graph.lines, origin, tick)
        share *= probes.sign[origin] * (pieces_of(graph)[at(piece)].label == 0)
    x[site_column(probes, slot, col.SITE_MEAN)] += share
    for other in range(len(probes.measured) if share and tables.field else 0):
        for line in lines_beside(probes, probes.first_line[probes.measured[other]]):
            if by_trials:
                z = 2 * spin_at(segments, line, tick) - 1
            else:
                z = z_beside_a_jump(graph, piece, operator_before(graph.lines, line, tick))
            x[col.mixed_column(probes, slot, other)] += share * z


@inline
def _add(x: Array, y: Array, column: int, share: float, products: tuple[float, float]) -> None:
    x[column] += share * products[0]
    y[column] += share * products[1]


@routine
def probe_measured_sites(
    view: Transverse, stars: int, row: Array, weight: float, rng: Random
) -> None:
    probes = view.probes
    x, y = block_of(row, probes, X), block_of(row, probes, Y)
    for slot, site in enumerate(probes.measured):
        own = lines_beside(probes, probes.first_line[site])
        share, static = weight * len(own) / stars, site_column(probes, slot, col.SITE_STATIC)
        for _ in range(stars):
            origin, tick = own.start + below(rng, len(own)), top_bits(rng, BITS)
            _probe_mean(view, origin, tick, x, share)
            half = site_column(probes, slot, col.SITE_HALF)
            _add(x, y, half, share, sample_products(view, origin, tick, site, HALF, rng))
            for stratum in range(probes.lags + 1):
                lag, width = draw_lag(stratum, probes.lags + 1, rng)
                _add(
                    x, y, static, share * width, sample_products(view, origin, tick, site, lag, rng)
                )
            for other, partner in enumerate(probes.measured):
                if other != slot:
                    products = sample_products(view, origin, tick, partner, 0, rng)
                    _add(x, y, col.pair_column(probes, slot, other), share / 2, products)
