"""How much of a round the budget pays for. No other part of a search looks at the clock.

A round's *portion* runs from 0 to 1, and each chain's sweeps only grow with it. So whatever the
clock says, a search only ever does a first part of the same work.
"""

from collections.abc import Sequence
from math import inf, isinf
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.campaign.stopping import Stop
from sbqmc_mpi.rounds.ledger import Goal, Ledger

AIM = 0.75  # of what is left, so that a wrong forecast does no harm
LAST_SHARE, LAST_SECONDS = 0.1, 4.0  # of the budget. So little is spent in one go
SLOWER = 1.3  # than its forecast, a chain is stopped
NEGLIGIBLE_SHARE, NEGLIGIBLE_SECONDS = 0.02, 0.3
PORTIONS = np.linspace(0, 1, 1001)[1:, None]


class Portion(NamedTuple):
    stops: dict[Goal, Stop]  # of the chains that have work
    seconds: float  # of CPU time, as forecast


def is_spent(ledger: Ledger) -> bool:
    budget = ledger.search.seconds
    negligible = max(NEGLIGIBLE_SHARE * budget, min(NEGLIGIBLE_SECONDS, budget / 10))
    return not isinf(budget) and budget - ledger.cpu_seconds < negligible


def done_of(ledger: Ledger, goal: Goal) -> tuple[int, float]:
    """Returns the sweeps that its chain has, and their CPU time."""
    record = ledger.record_of(goal)
    return (record.sweeps - record.busy, record.cpu_seconds) if record else (0, 0.0)


def _forecast(ledger: Ledger, goal: Goal) -> tuple[float, float]:
    """Returns the CPU time of a sweep, and of the warm-up that is left."""
    if (record := ledger.record_of(goal)) and record.sweeps:
        return record.cpu_seconds / record.sweeps + 1e-9, 0.0
    cost, nearest = ledger.cost(goal.place), ledger.nearest(goal.place)
    entry = nearest and ledger.entries[nearest]
    pace = cost.sweep * (entry.cpu_seconds / entry.work if entry else 1.0) + 1e-9
    return pace, pace * cost.warm_up


def next_portion(ledger: Ledger, goals: Sequence[Goal]) -> Portion:
    """It is empty if the budget is nearer to what is spent than to any more."""
    budget, left = ledger.search.seconds, ledger.search.seconds - ledger.cpu_seconds
    done, spent = np.array([done_of(ledger, goal) for goal in goals]).T
    pace, warm_up = np.array([_forecast(ledger, goal) for goal in goals]).T
    sweeps = _sweeps_by_portion(ledger, goals)
    seconds = np.where(sweeps > done, (sweeps - done) * pace + warm_up, 0.0)
    totals = seconds.sum(axis=1)
    aim = left if left <= max(LAST_SHARE * budget, LAST_SECONDS) else AIM * left
    row = -1 if totals[-1] <= aim else np.argmin(np.where(totals > 0, abs(totals - aim), inf))
    if totals[row] > 2 * left:
        return Portion({}, 0.0)
    leeway = max(SLOWER, left / totals[row])
    stops = {
        goal: Stop(int(own), None if isinf(leeway) else float(before + leeway * more), (), 1)
        for goal, own, before, more in zip(goals, sweeps[row], spent, seconds[row], strict=True)
        if more
    }
    return Portion(stops, float(totals[row]))


def _sweeps_by_portion(ledger: Ledger, goals: Sequence[Goal]) -> Array:
    """Returns [portion, goal]. New chains start in turn, as each needs its least sweeps whole."""
    first, least, last = np.array([(goal.first, goal.least, goal.sweeps) for goal in goals]).T
    costs = np.array([ledger.work_of(goal.place, goal.least) for goal in goals]) * (first == 0)
    order, turns = np.argsort(costs, kind="stable"), np.zeros(len(goals))
    turns[order] = np.cumsum(costs[order]) / (costs.sum() or 1.0)
    sweeps = np.maximum(np.floor(first + PORTIONS * (last - first)), np.where(first, 0, least))
    starts = np.minimum(turns * least / last, 1.0)
    return np.where(starts <= PORTIONS, sweeps, 0)
