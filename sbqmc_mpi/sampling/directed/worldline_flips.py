"""The updates of whole worldlines, which no loop makes: turning them over, and joining them anew.

With the diagonal vertices summed out, a worldline's own bath does not notice a turn. That is a
Swendsen-Wang step over the worldlines, and the diagonal vertices must be redrawn after it.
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
from sbqmc_mpi.sampling.operators import Worldlines, last_operator, operators_of
from sbqmc_mpi.sampling.random import Random, exponential, shuffle_alike, top_bits, uniform


@inline
def _root(cluster: Array, site: int) -> int:
    while cluster[site] != site:
        cluster[site] = cluster[cluster[site]]
        site = cluster[site]
    return site


@inline
def _bind_sites(lines: Worldlines, tables: VertexTables, cluster: Array, rng: Random) -> None:
    """They are bound by a seam, a vertex that flips both, or the J_z part of a diagonal one."""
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


@routine
def permute_seams(lines: Worldlines, first_line: Array, rng: Random) -> None:
    """At β, each worldline goes on as any of its site's that begin with its spin."""
    operators = operators_of(lines)
    for site in range(len(first_line) - 1):
        first, ups = first_line[site], 0
        for n in range(first_line[site + 1] - first):
            end = last_operator(lines, first + n)
            ups |= spin_before(operators[end].code) << n
            other = last_operator(lines, first + shuffle_alike(rng, ups, n))
            a, b = wide(operators[end].partner), wide(operators[other].partner)
            operators[end].partner, operators[b].partner = b, end
            operators[other].partner, operators[a].partner = a, other
