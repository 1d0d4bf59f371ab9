"""A sweep of the directed loops. It can be left after any step of a loop, and taken up again."""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.columns import Probes, lines_per_site
from sbqmc_mpi.sampling.dense.combs import Combs, repeats_at
from sbqmc_mpi.sampling.dense.passes import Passes, read_passes, shift_comb
from sbqmc_mpi.sampling.directed.clusters import flip_all_loops
from sbqmc_mpi.sampling.directed.dense import comb_worldlines
from sbqmc_mpi.sampling.directed.diagonal import redraw_diagonal
from sbqmc_mpi.sampling.directed.loop import (
    CLOSED,
    HALTED,
    LOOP,
    draw_free_path,
    move_head,
    open_loop,
    redraw_around,
)
from sbqmc_mpi.sampling.directed.measure import DirectedScratch, measure_configuration
from sbqmc_mpi.sampling.directed.path import COMB_SHIFT, PathTally, read_tally
from sbqmc_mpi.sampling.directed.tables import VertexTables
from sbqmc_mpi.sampling.directed.worldline_flips import flip_worldlines, permute_seams
from sbqmc_mpi.sampling.geometry import Geometry
from sbqmc_mpi.sampling.jit import kernel
from sbqmc_mpi.sampling.operators import Worldlines
from sbqmc_mpi.sampling.random import Random, top_bits

STEPS_PER_REDRAWN = 3  # the work of a redraw for each operator, in steps of a loop
# How far a sweep has come: its updates, and the loops and steps of the present one.
PLACE = np.dtype([*LOOP.descr, ("updates", np.int64), ("loops", np.int64), ("steps", np.int64)])


class DirectedPace(NamedTuple):
    updates: int  # in a sweep
    loops: int  # in an update
    steps: int  # ends an update's loops early. That is a bias, so only the warm-up sets it
    free_path: float  # the head's mean path between two halts, in units of β
    toll: float  # the part of it that a bounce off the potential takes


@kernel
def run_sweeps(
    lines: Worldlines,
    tables: VertexTables,
    geometry: Geometry,
    probes: Probes,
    tally: PathTally,
    scratch: DirectedScratch,
    combs: Combs,
    passes: Passes,
    pace: DirectedPace,
    places: Array,
    rng: Random,
    rows: Array,
    allowance: int,
) -> tuple[int, int, int]:
    """Fills a row of measurements in each sweep, until the allowance of steps is spent.

    It also stops where the list may overflow. Returns the sweeps and the loops that were
    completed, and what is left of the allowance.
    """
    place, sizes = places[0], lines.sizes[0]
    sweeps = loops = 0
    weight = 1 / pace.updates
    share = weight / pace.loops * lines_per_site(probes)
    plain = len(tables.landscape.neighbours) == 0 and passes.separations == 0
    plain &= lines_per_site(probes) == 1 and not (probes.is_uneven_in_x or len(probes.measured))
    while sweeps < len(rows) and allowance > 0:
        if sizes.count + tables.most_new + 2 >= len(lines.work):
            break
        row = rows[sweeps]
        if place.phase == HALTED:
            redraw_around(lines, tables, geometry, place, rng)
            draw_free_path(place, pace.free_path, rng)
            allowance -= STEPS_PER_REDRAWN * sizes.count
            continue
        if place.updates == 0 and place.steps == 0:
            tally.offset[0] = top_bits(rng, COMB_SHIFT)
            if passes.separations:
                shift_comb(passes, rng)
            draw_free_path(place, pace.free_path, rng)

        while place.phase != CLOSED or (place.loops < pace.loops and place.steps <= pace.steps):
            if place.phase == CLOSED:
                open_loop(lines, place, len(probes.sign), rng)
            arrays = lines, tables, geometry, probes, tally, passes, place
            if plain:  # compiled on its own, it is a third faster
                steps = move_head(*arrays, allowance, pace.toll, row, share, rng, True)
            else:
                steps = move_head(*arrays, allowance, pace.toll, row, share, rng, False)
            place.steps, allowance = place.steps + steps, allowance - steps
            if place.phase != CLOSED:
                break
            place.loops, loops = place.loops + 1, loops + 1
        if place.phase != CLOSED:
            continue

        if tables.isotropic:
            flip_all_loops(lines, tables, probes, row, weight, rng)
        measure_configuration(lines, tables, geometry, probes, scratch, row, weight, rng)
        for _ in range(repeats_at(combs, place.updates, pace.updates)):
            comb_worldlines(lines, probes.first_line, combs, row, rng)
        if tables.flips_worldlines:
            flip_worldlines(lines, tables, scratch, rng)
        if lines_per_site(probes) > 1:
            permute_seams(lines, probes.first_line, rng)
        redraw_diagonal(lines, tables, geometry, rng)
        allowance -= STEPS_PER_REDRAWN * sizes.count
        place.updates, place.loops, place.steps = (place.updates + 1) % pace.updates, 0, 0
        if place.updates == 0:
            read_tally(tally, row, probes, share, rng)
            read_passes(passes, row, share)
            sweeps += 1
    return sweeps, loops, allowance
