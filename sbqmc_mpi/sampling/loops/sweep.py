"""A sweep of the multilevel loops."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.dense.combs import Combs, repeats_at
from sbqmc_mpi.sampling.jit import kernel, wide
from sbqmc_mpi.sampling.loops.dense import comb_loops
from sbqmc_mpi.sampling.loops.measure import (
    ORDER,
    LoopScratch,
    measure_combs,
    measure_in_full,
    measure_lengths,
    survey,
)
from sbqmc_mpi.sampling.loops.schedule import VisitSchedule
from sbqmc_mpi.sampling.loops.state import Links, Rings
from sbqmc_mpi.sampling.loops.update import Weights, update_range
from sbqmc_mpi.sampling.random import Random


@kernel
def run_sweeps(
    links: Links,
    rings: Rings,
    weights: Weights,
    schedule: VisitSchedule,
    scratch: LoopScratch,
    combs: Combs,
    rng: Random,
    rows: Array,
    last_survey: Array,
    age: int,
    start: int,
) -> int:
    """Fills a row of measurements in each sweep, `age` sweeps after the warm-up has ended.

    Starts at visit `start`, and returns the visit reached: it stops where a range may overflow.
    """
    visits = len(schedule.visits)
    sweep, first = divmod(start, visits)
    while sweep < len(rows):
        row = rows[sweep]
        for visit in range(first, visits):
            k = wide(schedule.visits[visit])
            if rings.level[k].count + weights.range[k].most > rings.level[k].room:
                return sweep * visits + visit
            update_range(links, rings, weights, k, scratch.places, rng)
            measure_lengths(rings, row, 1 / visits)
            if schedule.links_are_rare:
                measure_in_full(
                    links, rings, weights.spans, scratch, last_survey, row, 1 / visits, rng
                )
            elif (visit + 1) % schedule.comb_every == 0:
                measure_combs(rings, scratch, row, 1 / (visits // schedule.comb_every), rng)
            if combs.repeats and age >= 0:
                for _ in range(repeats_at(combs, visit, visits)):
                    comb_loops(rings, scratch.places, combs, row, rng)
        if not schedule.links_are_rare:
            if age >= 0 and (age + sweep) % schedule.survey_every == 0:
                survey(links, rings, weights.spans, scratch, last_survey, schedule.stars, rng)
            for column in range(ORDER, len(last_survey)):
                row[column] = last_survey[column]
        sweep, first = sweep + 1, 0
    return len(rows) * visits
