"""Whether a chain can be believed, from its scouts and from its own bins."""

from collections.abc import Collection
from math import inf

import numpy as np

from sbqmc_mpi.checks.barriers import (
    ChainMeans,
    neighbouring_sector,
    pattern_motion,
    unseen_tunnelling,
)
from sbqmc_mpi.checks.scouts import FIRST_SCOUTING, Scouts
from sbqmc_mpi.checks.statistics import ChainStatistics
from sbqmc_mpi.sampling.chain import CheckPlan, Tunnelling
from sbqmc_mpi.stats import doubts
from sbqmc_mpi.stats.observables import WAVES, Kind, columns_with_twin, observables_of
from sbqmc_mpi.stats.records import Record

MATTERS = 2.5  # errors, by which what the chain has missed would move a mean
HOPELESS = 12  # a longer run only brings that down as its square root
TURN_TAKES, TURN_ADDS = 1 / 6, 1 / 5  # of χ: off χ(0) and to χ(iΩ_1), by a turn at random times
OF_THE_STATE = (Kind.MAGNETISATION, Kind.ENERGY)
FEW_CHANGES, SHOWS_CHANGES = 20, 128  # of the state; and the sweeps that can tell
SLUGGISH, IMMOBILE = 0.1, 0.03  # spins that move across β


def verdict(
    record: Record, scouts: Scouts, checks: CheckPlan, lapsed: Collection[str]
) -> tuple[str, list[str]]:
    """The gravest doubt about the whole chain, and the observables that are in doubt alone."""
    if record.sweeps < FIRST_SCOUTING:
        return doubts.SHORT, []
    statistics = scouts.statistics_of(record)
    means = ChainMeans(record, statistics.mean)
    errors = ChainMeans(record, np.sqrt(statistics.variance))
    tunnelling = checks.tunnelling or Tunnelling(0, frustrated=False)
    axis, moving = pattern_motion(means) if checks.tunnelling else ("", inf)
    is_glassy = tunnelling.frustrated and moving < IMMOBILE

    missed = missed_in_r = 0.0  # in their errors
    if moving < SLUGGISH and errors[f"chi_{axis}"] > 0 and errors[f"_chi_1_{axis}"] > 0:
        updates = checks.updates * record.sweeps
        chance = unseen_tunnelling(means, axis, tunnelling.flips, updates, tunnelling.diffuses)
        missed = TURN_TAKES * chance * means[f"chi_{axis}"] / errors[f"chi_{axis}"]
        missed_in_r = TURN_ADDS * chance * means[f"chi_{axis}"] / errors[f"_chi_1_{axis}"]

    # The chain may just have missed an excursion like a scout's.
    matters = scouts.excursion / record.sweeps > MATTERS * errors.columns + statistics.rounding
    matters &= doubts.RARE not in lapsed
    observables = observables_of(record.layout)
    of_the_state = {name for name, each in observables.items() if each.kind in OF_THE_STATE}
    moved = {
        name
        for name, each in observables.items()
        if matters[columns_with_twin(each, record.layout)].any()
    }
    other_state = bool(moved & of_the_state)

    found = {
        doubts.APART: scouts.one_is_away,
        doubts.SECTOR: any(_misses_a_sector(means, errors, statistics, each) for each in "xyz"),
        doubts.FROZEN: is_glassy or missed > HOPELESS,
        doubts.RARE: other_state and np.any(matters & statistics.varies),
        doubts.SLOW: statistics.changes < FEW_CHANGES and record.sweeps >= SHOWS_CHANGES,
        doubts.SHORT: (tunnelling.always_slow or moving < SLUGGISH)
        and record.sweeps < tunnelling.sweeps,
    }
    if missed > MATTERS and doubts.FROZEN not in lapsed:  # the pattern's equals share its state
        moved |= observables.keys() - of_the_state
    if missed_in_r > 1 or is_glassy:
        moved |= dynamic_ratios(axis) & observables.keys()
    causes = (cause for cause, holds in found.items() if holds and cause not in lapsed)
    return next(causes, ""), sorted(moved)


def dynamic_ratios(axes: str) -> set[str]:
    """Names the ratios χ(iΩ_1)/χ(0) of these axes."""
    stems = "r", *(f"r_{wave}" for wave in WAVES)
    return {f"{stem}_{axis}" for stem in stems for axis in axes}


def _misses_a_sector(
    means: ChainMeans, errors: ChainMeans, statistics: ChainStatistics, axis: str
) -> bool:
    """Tells whether a component of the total spin is constant, but its next value shows in χ."""
    layout = means.record.layout
    column = layout.scalars.get(f"chi_uniform_{axis}")
    if column is None or column in layout.exact or statistics.varies[column]:
        return False
    if layout.scalars[f"chi_{axis}"] in layout.exact:  # each spin is conserved, and turns freely
        return False
    shift = neighbouring_sector(means, axis) * means.beta / (4 * means.sites)
    is_saturated = not statistics.varies[layout.scalars[f"chi_{axis}"]]
    # Values that never changed are marked one by one, so only the others are in question.
    seen_along = "xyz".replace(axis, "") if is_saturated else axis
    return shift > min(errors[f"chi_{each}"] for each in seen_along)
