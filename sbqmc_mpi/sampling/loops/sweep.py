"""A sweep of the multilevel loops."""

from typing import NamedTuple

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.columns import BATH, Probes
from sbqmc_mpi.sampling.dense.combs import Combs, repeats_at
from sbqmc_mpi.sampling.jit import kernel, wide
from sbqmc_mpi.sampling.loops.colours import Colours
from sbqmc_mpi.sampling.loops.dense import comb_loops
from sbqmc_mpi.sampling.loops.labels import Forest, find_classes
from sbqmc_mpi.sampling.loops.measure import (
    SQUARE_X,
    SQUARE_Y,
    WIDTH,
    LoopScratch,
    measure_combs,
    measure_sums,
    sum_derivatives,
)
from sbqmc_mpi.sampling.loops.schedule import VisitSchedule
from sbqmc_mpi.sampling.loops.state import Links, Rings, top_of
from sbqmc_mpi.sampling.loops.survey import SurveyArrays, SurveyPlan, survey
from sbqmc_mpi.sampling.loops.tables import LinkTables
from sbqmc_mpi.sampling.loops.update import update_range
from sbqmc_mpi.sampling.random import Random


class LoopArrays(NamedTuple):
    links: Links
    rings: Rings
    colours: Colours
    forest: Forest
    surveyed: SurveyArrays
    scratch: LoopScratch
    combs: Combs


@kernel
def run_sweeps(
    arrays: LoopArrays,
    tables: LinkTables,
    probes: Probes,
    schedule: VisitSchedule,
    plan: SurveyPlan,
    rng: Random,
    rows: Array,
    held: Array,
    age: int,
    start: int,
) -> int:
    """Fills a row of measurements in each sweep, `age` sweeps after the warm-up has ended.

    A survey's values are `held` for as many sweeps as there are until the next. The call starts at
    visit `start`, and returns the visit reached: it stops where a range may overflow.
    """
    links, rings, colours, forest, surveyed, scratch, combs = arrays
    visits, work = len(schedule.visits), scratch.places
    glance_count = visits // schedule.between_glances
    per_glance, per_survey = 1 / glance_count, 1 / max(1, visits // schedule.between_surveys)
    for k in range(len(scratch.slopes) * probes.follows_energy):
        scratch.slopes[k] = sum_derivatives(links, rings, tables.spans, k)[0]
    sweep, first = divmod(start, visits)
    while sweep < len(rows):
        row = rows[sweep]
        own = row[combs.columns.first - WIDTH :]
        for visit in range(first, visits):
            k, clock = wide(schedule.visits[visit]), (age + sweep) * visits + visit
            if rings.level[k].count + tables.range[k].most > rings.level[k].room:
                return sweep * visits + visit
            update_range(links, rings, colours, tables, k, work, rng)
            if probes.follows_energy:  # the last range redraws the freezes too
                for drawn in range(k, k + 1 + (k == top_of(rings) - 1)):
                    scratch.slopes[drawn] = sum_derivatives(links, rings, tables.spans, drawn)[0]
                row[BATH] += scratch.slopes.sum() / visits
            if clock < 0:
                continue
            measure_sums(rings, colours, row, own, 1 / visits)
            glances = (visit + 1) % schedule.between_glances == 0
            surveys = clock % schedule.between_surveys == 0
            dense = repeats_at(combs, visit, visits) if combs.repeats and colours.plain else 0
            if not (glances or surveys or dense):
                continue
            classes = find_classes(links, rings, colours, tables, forest, rng)
            if glances and not colours.plain:
                own[SQUARE_X] += per_glance * classes.squares
                own[SQUARE_Y] += per_glance * classes.signed_squares
            if glances and plan.is_combed:
                measure_combs(rings, colours, scratch, own, per_glance, rng)
            if surveys:
                if visit == 0:
                    held[:] = 0
                state = links, rings, colours, classes
                survey(*state, tables, probes, plan, surveyed, work, held, per_survey, rng)
            if glances and not colours.plain:
                dense = repeats_at(combs, visit // schedule.between_glances, glance_count)
            for _ in range(dense):
                comb_loops(rings, colours, plan.flipped, probes.first_line, work, combs, row, rng)
        for column in range(len(row)):
            row[column] += held[column]
        sweep, first = sweep + 1, 0
    return len(rows) * visits
