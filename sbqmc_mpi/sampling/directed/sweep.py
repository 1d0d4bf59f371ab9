"""A sweep of the directed loops."""

from typing import NamedTuple

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.directed.clusters import flip_all_loops
from sbqmc_mpi.sampling.directed.columns import Probes
from sbqmc_mpi.sampling.directed.diagonal import redraw_diagonal
from sbqmc_mpi.sampling.directed.loop import run_loop
from sbqmc_mpi.sampling.directed.measure import Scratch, measure_configuration
from sbqmc_mpi.sampling.directed.path import COMB_SHIFT, Tally, read_tally
from sbqmc_mpi.sampling.directed.state import Worldlines
from sbqmc_mpi.sampling.directed.tables import Geometry, Tables
from sbqmc_mpi.sampling.directed.worldline_flips import flip_worldlines
from sbqmc_mpi.sampling.jit import kernel
from sbqmc_mpi.sampling.random import Random, top_bits


class Pace(NamedTuple):
    updates: int  # in a sweep
    loops: int  # in an update
    steps: int  # ends an update's loops early. That is a bias, so only the warm-up sets it


@kernel
def run_sweeps(
    lines: Worldlines,
    tables: Tables,
    geometry: Geometry,
    probes: Probes,
    tally: Tally,
    scratch: Scratch,
    pace: Pace,
    rng: Random,
    rows: Array,
    start: int,
) -> tuple[int, int]:
    """Fills a row of measurements in each sweep, starting at update `start`.

    Returns the update reached, since it stops where the list may overflow, and the loops run.
    """
    loops, weight = 0, 1 / pace.updates
    for update in range(start, len(rows) * pace.updates):
        sizes, row = lines.sizes[0], rows[update // pace.updates]
        if sizes.count + tables.most_new >= len(lines.work):
            return update, loops
        if update % pace.updates == 0:
            tally.offset[0] = top_bits(rng, COMB_SHIFT)
        steps, share = 0, weight / pace.loops
        for _ in range(pace.loops):
            steps += 1 + run_loop(lines, tables, geometry, probes, tally, row, share, rng)
            loops += 1
            if steps > pace.steps:
                break
        if tables.isotropic:
            flip_all_loops(lines, tables, probes, row, weight, rng)
        measure_configuration(lines, tables, geometry, probes, scratch, row, weight, rng)
        if tables.flips_worldlines:
            flip_worldlines(lines, tables, scratch.moments, scratch.clusters, rng)
        redraw_diagonal(lines, tables, geometry, rng)
        if (update + 1) % pace.updates == 0:
            read_tally(tally, row, probes, share)
    return len(rows) * pace.updates, loops
