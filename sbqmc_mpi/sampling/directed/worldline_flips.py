"""Turns whole worldlines over, which no loop does in a localised phase.

With the diagonal vertices summed out, a site's own bath does not notice. This is a Swendsen-Wang
step over the sites, and the diagonal vertices must be redrawn after it.
"""

from math import exp

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.codes import (
    LEGS,
    flips,
    is_first_end,
    spin_before,
    term_of,
)
from sbqmc_mpi.sampling.directed.measure import DirectedScratch
from sbqmc_mpi.sampling.directed.potential import Landscape
from sbqmc_mpi.sampling.directed.tables import CHANCE_BITS, VertexTables
from sbqmc_mpi.sampling.jit import inline, routine, wide
from sbqmc_mpi.sampling.operators import Worldlines, operators_of
from sbqmc_mpi.sampling.random import Random, exponential, top_bits, uniform


@inline
def _root(cluster: Array, site: int) -> int:
    while cluster[site] != site:
        cluster[site] = cluster[cluster[site]]
        site = cluster[site]
    return site


@inline
def _bind_sites(lines: Worldlines, tables: VertexTables, cluster: Array, rng: Random) -> None:
    """Sites are bound by a vertex that flips both spins, or by the J_z part of a diagonal one."""
    operators = operators_of(lines)
    for i in range(lines.sizes[0].count):
        code, other = wide(operators[i].code), operators[operators[i].partner]
        if not is_first_end(code) or other.site == operators[i].site:
            continue
        spins = spin_before(code) + 2 * spin_before(other.code)
        if flips(code) or top_bits(rng, CHANCE_BITS) < tables.binding[term_of(code), spins]:
            cluster[_root(cluster, wide(other.site))] = _root(cluster, wide(operators[i].site))


@inline
def _bind_in_potential(landscape: Landscape, actions: Array, cluster: Array, rng: Random) -> None:
    for site in range(len(cluster)):
        for n in range(landscape.first_neighbour[site], landscape.first_neighbour[site + 1]):
            other = landscape.neighbours[n].site
            if other > site and exponential(rng) < 2 * actions[n]:
                cluster[_root(cluster, other)] = _root(cluster, site)


@routine
def flip_worldlines(
    lines: Worldlines, tables: VertexTables, measured: DirectedScratch, rng: Random
) -> None:
    """Flips each cluster by a heat bath in the field."""
    moments, cluster = measured.moments, measured.clusters
    for site in range(len(cluster)):
        cluster[site] = site if tables.site_clusters else 0
    if tables.site_clusters:
        _bind_sites(lines, tables, cluster, rng)
        _bind_in_potential(tables.landscape, measured.actions, cluster, rng)
    for site in range(len(cluster)):
        cluster[site] = _root(cluster, site)
        if cluster[site] != site:
            moments[cluster[site]] += moments[site]
    for site in range(len(cluster)):  # from here on, a root's moment says whether it flips
        if cluster[site] == site:
            moments[site] = uniform(rng) * (1 + exp(tables.field * moments[site])) < 1
    operators = operators_of(lines)
    if tables.site_clusters or moments[0]:
        for i in range(lines.sizes[0].count):
            operators[i].code ^= LEGS * wide(moments[cluster[operators[i].site]])
