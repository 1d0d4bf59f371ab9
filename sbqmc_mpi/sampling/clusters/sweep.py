"""A sweep of the clusters."""

from typing import NamedTuple

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import Y, Z
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.clusters.cycles import Graph, label_pieces
from sbqmc_mpi.sampling.clusters.dense import comb_segments, probe_marks
from sbqmc_mpi.sampling.clusters.energies import measure_energies
from sbqmc_mpi.sampling.clusters.links import ClusterLinks, draw_links, join
from sbqmc_mpi.sampling.clusters.products import Transverse, probe_y
from sbqmc_mpi.sampling.clusters.sites import probe_measured_sites
from sbqmc_mpi.sampling.clusters.state import (
    Lines,
    count_jumps,
    cut,
    draw_turns,
    permute_ends,
    turn,
)
from sbqmc_mpi.sampling.clusters.tables import ClusterTables
from sbqmc_mpi.sampling.clusters.transverse import integrate_x, probe_labels, probe_slices
from sbqmc_mpi.sampling.clusters.trials import measure_by_trials
from sbqmc_mpi.sampling.columns import Probes, block_of, lines_per_site, site_count
from sbqmc_mpi.sampling.dense.combs import Combs, repeats_at
from sbqmc_mpi.sampling.dense.passes import Passes, read_passes, shift_comb
from sbqmc_mpi.sampling.geometry import Geometry
from sbqmc_mpi.sampling.jit import inline, kernel, routine
from sbqmc_mpi.sampling.random import Random
from sbqmc_mpi.sampling.segments.correlations import (
    correlate_measured_sites,
    measure_slices,
    probe_lags,
    probe_photons,
)
from sbqmc_mpi.sampling.segments.harmonics import measure_harmonics
from sbqmc_mpi.sampling.segments.moments import lean_in_uneven_field, measure_order, weigh
from sbqmc_mpi.sampling.segments.state import Clusters, Segments, SegmentScratch, mean_product


class ClusterArrays(NamedTuple):
    lines: Lines
    segments: Segments
    links: ClusterLinks
    clusters: Clusters
    cuts: Array  # of one worldline
    turns: Array  # of each cluster
    graph: Graph
    scratch: SegmentScratch
    combs: Combs
    passes: Passes


class ClusterPace(NamedTuple):
    """The order is measured in every update, and the rest of S_z and the energies in *surveys*.

    S_x and S_y cost more, and their values stand for as many sweeps as they are apart.
    """

    updates: int  # in a sweep
    between_surveys: int  # updates
    between_graphs: int  # updates: a divisor or a multiple of those in a sweep
    stars: int  # places from which a survey probes C(τ)
    slices: int  # of equal time


@inline
def _mean_jumps(segments: Segments, clusters: Clusters) -> float:
    total = 0.0
    for line in range(len(segments.first) - 1):
        for k in range(segments.first[line] + 1, segments.first[line + 1] - 1):
            total += 1 - mean_product(segments, clusters, k - 1, k)
    return total / 2


@routine
def _survey(
    work: ClusterArrays,
    geometry: Geometry,
    probes: Probes,
    pace: ClusterPace,
    row: Array,
    rng: Random,
) -> None:
    segments, clusters, weight = work.segments, work.clusters, pace.between_surveys / pace.updates
    y, z, scratch = block_of(row, probes, Y), block_of(row, probes, Z), work.scratch
    if not probes.is_uneven_in_x:
        y[col.LOCAL] += weight * _mean_jumps(segments, clusters) / site_count(probes)
    measure_harmonics(segments, clusters, segments.first[-1], probes, scratch, z, weight)
    probe_lags(segments, clusters, probes, 0, pace.stars, z, weight, rng)
    probe_photons(segments, probes, Z, row, weight, rng)
    correlate_measured_sites(segments, clusters, probes, z, weight, rng)
    if probes.on_lattice:
        measure_slices(segments, clusters, geometry, probes, scratch, pace.slices, z, weight, rng)


@routine
def _measure_across(
    work: ClusterArrays,
    tables: ClusterTables,
    geometry: Geometry,
    probes: Probes,
    pace: ClusterPace,
    row: Array,
    rng: Random,
) -> None:
    graph, weight = work.graph, min(pace.between_graphs / pace.updates, 1.0)
    surveys = pace.between_graphs // pace.between_surveys
    stars, slices = surveys * (4 + pace.stars // 4), surveys * (3 + pace.slices)
    passes = work.passes
    if passes.stars:
        shift_comb(passes, rng)
    if len(tables.touching):
        sums = work.scratch.sums[0]
        measure_by_trials(
            work.lines, work.segments, tables, geometry, probes, stars, sums, row, weight, rng
        )
    else:
        label_pieces(graph, work.segments, work.lines.next_line, tables, geometry, rng)
        integrate_x(graph, probes, work.scratch.sums[0], row, weight)
        probe_labels(graph, probes, stars, row, weight, rng)
        if probes.on_lattice:
            probe_slices(graph, geometry, probes, slices, work.scratch.slice, row, weight, rng)
    view = Transverse(graph, work.lines, work.segments, tables, geometry, probes)
    for _ in range(passes.stars):
        probe_marks(view, passes, rng)
    if probes.is_uneven_in_x:
        probe_y(view, stars, block_of(row, probes, Y), weight, rng)
    if len(probes.measured):
        probe_measured_sites(view, 2 * surveys + stars // site_count(probes), row, weight, rng)
    read_passes(passes, row, weight * lines_per_site(probes) / max(passes.stars, 1))


@kernel
def run_sweeps(
    work: ClusterArrays,
    tables: ClusterTables,
    geometry: Geometry,
    probes: Probes,
    pace: ClusterPace,
    rng: Random,
    rows: Array,
    across: Array,
    age: int,
    start: int,
) -> int:
    """Fills a row of measurements in each sweep, starting at update `start`.

    `across` keeps the last measurement of S_x and S_y, and `age` counts the sweeps before these.
    Returns the update reached, since it stops where the segments may overflow.
    """
    lines, segments, links, clusters = work[:4]
    weight = 1 / pace.updates
    for update in range(start, len(rows) * pace.updates):
        if lines.first_jump[-1] + len(lines.first_jump) + tables.most_cuts >= len(lines.jumps):
            return update
        row = rows[update // pace.updates]
        cut(lines, segments, work.cuts, tables.spacing, probes.x_factors, rng)
        draw_links(segments, lines.next_line, links, tables, geometry, rng)
        count, biased = segments.first[-1], tables.field != 0
        join(links, clusters.of, count)
        weigh(segments, clusters, count, probes.stagger, tables.field * (not probes.is_uneven_in_z))
        moment = mean = 0.0
        if probes.is_uneven_in_z:
            moment, mean = lean_in_uneven_field(
                segments, clusters, count, probes.z_factors, tables.field
            )
            row[col.ALONG_FIELD] += weight * mean / site_count(probes)
        draw_turns(clusters, work.turns, count, biased, rng)

        measure_order(clusters, count, probes, Z, biased, row, weight)
        jumps = count_jumps(lines)
        row[col.TRANSVERSE_FLIPS] += weight * jumps
        row[col.JUMP_PAIRS] += weight * jumps * (jumps - 1)
        between_energies = 1 if probes.follows_energy else pace.between_surveys
        if update % between_energies == 0:
            moment = moment if probes.is_uneven_in_z else clusters.moments[:count, 0].sum()
            measure_energies(lines, links, tables, moment, row, weight * between_energies)
        if update % pace.between_surveys == 0:
            _survey(work, geometry, probes, pace, row, rng)
        for _ in range(repeats_at(work.combs, update % pace.updates, pace.updates)):
            comb_segments(segments, probes.first_line, work.combs, row, rng)
        clock = age * pace.updates + update
        if clock >= 0 and clock % pace.between_graphs == 0:  # not in the warm-up
            if update % pace.updates == 0:
                across[:] = 0
            _measure_across(work, tables, geometry, probes, pace, across, rng)
        turn(lines, segments, clusters.of, work.turns)
        if lines_per_site(probes) > 1:
            permute_ends(lines, probes.first_line, rng)
        if (update + 1) % pace.updates == 0:
            for column in range(len(row)):
                row[column] += across[column]
    return len(rows) * pace.updates
