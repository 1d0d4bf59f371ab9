"""What a configuration shows without a loop: σz along the worldlines, and the vertices."""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import Z
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.codes import (
    code_of,
    is_first_end,
    shapes_worldline,
    spin_after,
    spin_before,
    term_of,
)
from sbqmc_mpi.sampling.columns import (
    NO_SUMS,
    Probes,
    add_squares,
    block_of,
    lines_beside,
    lines_per_site,
    site_count,
    with_site,
)
from sbqmc_mpi.sampling.directed.potential import bond_action
from sbqmc_mpi.sampling.directed.sites import probe_measured_sites
from sbqmc_mpi.sampling.directed.tables import VertexTables
from sbqmc_mpi.sampling.geometry import ALONE, Geometry, hop, separation
from sbqmc_mpi.sampling.jit import abs_squared, at, count_ones, inline, routine, scaled, wide
from sbqmc_mpi.sampling.operators import Worldlines, operators_of, spin_at
from sbqmc_mpi.sampling.photons import has_modes, probing_photons
from sbqmc_mpi.sampling.random import Random, below, top_bits
from sbqmc_mpi.sampling.spans import log_derivatives
from sbqmc_mpi.sampling.times import (
    BITS,
    HARMONICS,
    MASK,
    TICK,
    TICKS,
    add_harmonics,
    power,
    span_between,
)

LEAST_STARS, OPERATORS_PER_STAR = 4, 200
_at_modes = probing_photons(spin_at)


class DirectedScratch(NamedTuple):
    census: Array  # operators by code
    amplitudes: Array  # [one site's or the bath-weighted sum, m]
    moments: Array  # each worldline's mean σz, times its factor on h_z
    clusters: Array
    snapshots: Array  # each worldline's spins at up to 64 times, as bits
    totals: Array  # σz of each measured site at one time
    actions: Array  # of the bonds in a potential


def new_scratch(tables: VertexTables, probes: Probes) -> DirectedScratch:
    sites = len(probes.home)
    amplitudes = np.zeros((2, HARMONICS + 1), np.complex128)
    return DirectedScratch(
        census=np.zeros(len(tables.exits), np.int64),
        amplitudes=amplitudes,
        moments=np.zeros(sites),
        clusters=np.zeros(sites, np.int64),
        snapshots=np.zeros(sites, np.int64),
        totals=np.zeros(len(probes.measured), np.int64),
        actions=np.zeros(len(tables.landscape.neighbours)),
    )


@inline
def _count_vertices(
    lines: Worldlines, tables: VertexTables, scratch: DirectedScratch, row: Array, weight: float
) -> None:
    """Energies, from derivatives of the weights: β for an instant, β² K(βx) for a retarded one.

    The logarithm of a potential's factor is linear in β.
    """
    operators, census, retarded = operators_of(lines), scratch.census, 0
    census[:] = 0
    for i in range(lines.sizes[0].count):
        code = wide(operators[i].code)
        census[at(code)] += 1
        lines.work[at(retarded)] = i
        retarded += (tables.term[at(term_of(code))].direction != 0) & is_first_end(code)
    bath = curvature = photons = 0.0
    for v in range(retarded):
        operator = operators[lines.work[v]]
        span = span_between(operator.tick, operators[operator.partner].tick)
        kernel = tables.term[at(term_of(operator.code))].kernel
        first, second, shifted = log_derivatives(tables.spans, kernel, span)
        bath, curvature, photons = bath + first, curvature + second, photons + shifted
    instant = bonds = 0
    for t in range(1, len(tables.term) - 1):
        if tables.term[t].direction == 0:
            vertices = census[code_of(t, 0, 0) : code_of(t, 1, 1) + 1].sum()  # by their first ends
            instant += vertices
            bonds += vertices * (tables.term[t].pairing != ALONE)
    landscape, summed_bonds, action = tables.landscape, 0.0, 0.0
    if len(landscape.neighbours):
        summed_bonds = bond_action(lines, landscape, scratch.actions)
        action = landscape.constant + summed_bonds + landscape.field * scratch.moments.sum()
    order = 2 * retarded + bath + instant + action
    row[col.ORDER] += weight * order
    row[col.HEAT] += weight * (order * order + curvature - 2 * retarded - instant)
    row[col.BATH] += weight * bath
    row[col.PHOTONS] += weight * photons
    row[col.BATH_VERTICES] += weight * retarded
    row[col.BONDS] += weight * (bonds + summed_bonds)
    if lines.sizes[0].transverse_flips > col.FEW_FLIPS:
        row[col.TRANSVERSE_FLIPS] += weight * lines.sizes[0].transverse_flips


@inline
def _list_flips(lines: Worldlines) -> int:
    """Lists the seams and the operators that flip the spin in `work`."""
    operators, count = operators_of(lines), 0
    for i in range(lines.sizes[0].count):
        lines.work[at(count)] = i
        count += shapes_worldline(operators[i].code)
    return count


@inline
def _winding(lines: Worldlines, geometry: Geometry, count: int) -> float:
    """Sums the square of the hops' net distance over the directions."""
    operators, total = operators_of(lines), 0.0
    for direction in range(geometry.hops.steps.shape[1]):
        net = 0.0
        for f in range(count):
            operator = operators[lines.work[f]]
            code, there = wide(operator.code), operators[operator.partner].site
            sign = (2 * spin_before(code) - 1) * is_first_end(code)
            net += sign * hop(geometry, operator.site, there, direction)
        total += net * net
    return total


@inline
def _snapshot_bits(lines: Worldlines) -> int:
    return min(6, max(0, lines.sizes[0].bucket_bits - 2))


@inline
def _integrate_spins(
    lines: Worldlines, probes: Probes, scratch: DirectedScratch, row: Array, weight: float
) -> None:
    """∫ dτ σz e^(iΩτ) on each site, from its jumps."""
    operators, sites = operators_of(lines), site_count(probes)
    block = block_of(row, probes, Z)
    own, collective = scratch.amplitudes[0], scratch.amplitudes[1]
    shift, share = BITS - _snapshot_bits(lines), weight / sites
    uniform, staggered, waves = 0.0, 0.0, NO_SUMS
    collective[:] = 0
    f = 0
    for site in range(sites):
        own[:] = 0
        for line in range(probes.first_line[site], probes.first_line[site + 1]):
            first = spin_after(operators[lines.work[f]].code)
            moment, snapshot = 2.0 * first - 1, -first
            f += 1
            while operators[lines.work[at(f)]].tick < TICKS:
                operator = operators[lines.work[at(f)]]
                jump = 2.0 - 4.0 * spin_before(operator.code)
                moment += jump * (1 - operator.tick * TICK)
                snapshot ^= -2 << (operator.tick >> shift)
                add_harmonics(own, operator.tick, jump)
                f += 1
            f += 1
            scratch.moments[line] = probes.z_factors[line] * moment
            scratch.snapshots[line] = snapshot
            row[col.ALONG_FIELD] += share * scratch.moments[line]
            own[0] += moment
            uniform, staggered = uniform + moment, staggered + probes.stagger[line] * moment
            row[col.FOLDED_FIELD] += weight * probes.folded_field[line] * moment
        for m in range(HARMONICS + 1):
            block[col.LOCAL + m] += share * power(own[m], m)
            collective[m] += probes.profile[probes.first_line[site]] * own[m]
        slot, moment = probes.slot[probes.first_line[site]], own[0].real
        if slot >= 0:
            block[col.site_column(probes, slot, col.SITE_MEAN)] += weight * moment
            block[col.site_column(probes, slot, col.SITE_STATIC)] += weight * moment * moment
        waves = with_site(waves, probes, probes.first_line[site], own[0].real, own[1])
    add_squares(block, probes, waves, share)
    for m in range(HARMONICS + 1):
        block[col.COLLECTIVE + m] += share * power(collective[m], m)
    block[col.UNIFORM] += share * uniform * uniform
    block[col.STAGGERED] += share * staggered * staggered
    row[col.POLARISATION] += share * uniform


@inline
def _probe_lags(
    lines: Worldlines, probes: Probes, stars: int, block: Array, weight: float, rng: Random
) -> None:
    share = weight * lines_per_site(probes) / stars
    for _ in range(stars):
        origin, tick = below(rng, len(probes.home)), top_bits(rng, BITS)
        spin = spin_at(lines, origin, tick)
        for line in lines_beside(probes, origin):
            for j in range(probes.lags):
                other = spin_at(lines, line, (tick + (TICKS >> (j + 1))) & MASK)
                block[col.LAGS + j] += share * (1 - 2 * (spin ^ other))


@inline
def _correlate_snapshots(
    snapshots: Array,
    times: int,
    geometry: Geometry,
    probes: Probes,
    block: Array,
    weight: float,
    rng: Random,
) -> None:
    """S(q) from every snapshot, and C(r) from a few random sites to all others."""
    sites, mask = len(snapshots), (2 << (times - 1)) - 1
    weight *= lines_per_site(probes)
    for w in range(probes.waves.shape[1]):
        for time in range(0, times, max(1, times >> 4)):
            amplitude = 0j
            for site in range(sites):
                spin, wave = 2.0 * (snapshots[site] >> time & 1) - 1, probes.waves[site, w]
                amplitude += scaled(spin, wave)
            block[col.STRUCTURE + w] += weight * abs_squared(amplitude) / (sites * min(times, 16))
    origins = min(sites, max(2, times >> 2))
    for _ in range(origins):
        origin = below(rng, sites)
        for site in range(sites):
            opposite = count_ones((snapshots[origin] ^ snapshots[site]) & mask)
            column = col.LAGS + probes.lags + separation(geometry, origin, site)
            block[column] += weight / origins * (1 - 2 * opposite / times)


@routine
def measure_configuration(
    lines: Worldlines,
    tables: VertexTables,
    geometry: Geometry,
    probes: Probes,
    scratch: DirectedScratch,
    row: Array,
    weight: float,
    rng: Random,
) -> None:
    """Adds all diagonal measurements to the row."""
    block = block_of(row, probes, Z)
    count = _list_flips(lines)
    if probes.winds:
        row[col.WINDING] += weight * _winding(lines, geometry, count)
    _integrate_spins(lines, probes, scratch, row, weight)
    _count_vertices(lines, tables, scratch, row, weight)
    # The bucket count stands for the number of operators, but does not depend on the state.
    stars = LEAST_STARS + len(lines.bucket) // OPERATORS_PER_STAR
    _probe_lags(lines, probes, stars, block, weight, rng)
    if has_modes(probes.modes, Z):
        count = 4 + (1 << lines.sizes[0].bucket_bits) // 4
        mean = _at_modes(lines, probes.profile, probes.modes, Z, count, rng)
        row[col.AT_MODES + Z] += weight * mean / site_count(probes)
    if len(probes.measured):
        probe_measured_sites(lines, probes, scratch.totals, block, weight, rng)
    if probes.on_lattice:
        times = 1 << _snapshot_bits(lines)
        _correlate_snapshots(scratch.snapshots, times, geometry, probes, block, weight, rng)
