"""A sweep of the clusters."""

from typing import NamedTuple

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.clusters.cycles import Graph, label_pieces
from sbqmc_mpi.sampling.clusters.dense import comb_segments, star_by_labels, star_by_trials
from sbqmc_mpi.sampling.clusters.energies import measure_energies
from sbqmc_mpi.sampling.clusters.harmonics import measure_harmonics
from sbqmc_mpi.sampling.clusters.links import ClusterLinks, draw_links, join
from sbqmc_mpi.sampling.clusters.order import Clusters, measure_correlations, measure_order, weigh
from sbqmc_mpi.sampling.clusters.state import Lines, Segments, count_jumps, cut, turn
from sbqmc_mpi.sampling.clusters.tables import ClusterTables
from sbqmc_mpi.sampling.clusters.transverse import integrate_x, probe_lags, probe_slices
from sbqmc_mpi.sampling.clusters.trials import measure_by_trials
from sbqmc_mpi.sampling.columns import Probes
from sbqmc_mpi.sampling.dense.combs import Combs, repeats_at
from sbqmc_mpi.sampling.dense.passes import Passes, read_passes, shift_comb
from sbqmc_mpi.sampling.geometry import Geometry
from sbqmc_mpi.sampling.jit import kernel, routine
from sbqmc_mpi.sampling.random import Random


class ClusterArrays(NamedTuple):
    lines: Lines
    segments: Segments
    links: ClusterLinks
    clusters: Clusters
    graph: Graph
    fourier_sums: Array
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


@routine
def _survey(
    work: ClusterArrays,
    tables: ClusterTables,
    geometry: Geometry,
    probes: Probes,
    pace: ClusterPace,
    row: Array,
    rng: Random,
) -> None:
    segments, clusters, weight = work.segments, work.clusters, pace.between_surveys / pace.updates
    moment = measure_harmonics(segments, clusters, probes, work.fourier_sums, row, weight)
    measure_energies(work.lines, work.links, tables, moment, row, weight)
    measure_correlations(
        segments, clusters, geometry, probes, pace.stars, pace.slices, row, weight, rng
    )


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
        sums = work.fourier_sums[0]
        measure_by_trials(
            work.lines, work.segments, tables, geometry, probes, stars, sums, row, weight, rng
        )
        for _ in range(passes.stars):
            star_by_trials(work.lines, work.segments, tables, geometry, probes, passes, rng)
    else:
        label_pieces(graph, work.segments, tables, geometry, rng)
        integrate_x(graph, probes, work.fourier_sums[0], row, weight)
        probe_lags(graph, probes, stars, row, weight, rng)
        if probes.on_lattice:
            probe_slices(graph, geometry, probes, slices, work.clusters.slice, row, weight, rng)
        for _ in range(passes.stars):
            star_by_labels(graph, geometry, probes, passes, rng)
    read_passes(passes, row, weight / max(passes.stars, 1))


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
        cut(lines, segments, tables.spacing, rng)
        draw_links(segments, links, tables, geometry, rng)
        join(links, clusters.of, segments.first[-1])
        weigh(segments, clusters, probes.stagger, tables.field, rng)

        measure_order(clusters, segments.first[-1], probes, tables.field != 0, row, weight)
        row[col.TRANSVERSE_FLIPS] += weight * count_jumps(lines)
        if update % pace.between_surveys == 0:
            _survey(work, tables, geometry, probes, pace, row, rng)
        for _ in range(repeats_at(work.combs, update % pace.updates, pace.updates)):
            comb_segments(segments, len(probes.sign), work.combs, row, rng)
        clock = age * pace.updates + update
        if clock >= 0 and clock % pace.between_graphs == 0:  # not in the warm-up
            if update % pace.updates == 0:
                across[:] = 0
            _measure_across(work, tables, geometry, probes, pace, across, rng)
        turn(lines, segments, clusters.of, clusters.turns)
        if (update + 1) % pace.updates == 0:
            for column in range(len(row)):
                row[column] += across[column]
    return len(rows) * pace.updates
