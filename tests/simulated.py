"""A search whose chains are made up: the real strategy, on a simulated clock."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.rounds.ledger import Ledger
from sbqmc_mpi.rounds.portions import done_of, is_spent, next_portion
from sbqmc_mpi.rounds.search import SPENT
from sbqmc_mpi.rounds.strategy import Decision, analyse, decide
from sbqmc_mpi.stats.layout import Layout
from sbqmc_mpi.stats.records import Record
from sbqmc_mpi.stats.tallies import tally_of
from sbqmc_mpi.storage.stored import Stored

BINS = 64
PLANNING_SECONDS = 1.0  # of a round, during which the ranks wait


def flowing(alpha_c, stable, inverse_nu, lift=0.0):
    """χ of a coupling with fixed points at `stable` and 1; enough `lift` removes both."""

    def rate(_, u):
        between = inverse_nu * (u - 1) * (u - stable) / (1 - stable)
        return (between + lift) * 2 * u / (u + u * u / 2 + 0.5 * u ** (1 / 2))

    @cache
    def chi(alpha, beta, s):
        start, times = [(alpha / alpha_c) ** 1.07], (0, np.log(beta / 10) + 1e-12)
        u = solve_ivp(rate, times, start, rtol=1e-9, atol=1e-12).y[0, -1]
        return 0.165 * (u - 0.2 * alpha / alpha_c * beta**-s) / alpha * beta**s

    return lambda p: chi(p["alpha"], p["beta"], p["s"])


def run(campaign, truth, seed, ranks=2):
    """Returns the last decision, the ledger, and the share of the time that all ranks had work."""
    (search,) = load_campaign(campaign).searches
    rng, stored, history, wall = np.random.default_rng(seed), Stored(), [], 0.0
    ledger = Ledger(search, 1, stored, None)
    while (decision := decide(ledger, history)).goals:
        wall += PLANNING_SECONDS
        if decision.analysis and decision.analysis.alpha_c:
            history.append([ledger.spent, decision.analysis.alpha_c.total])
        while any(done_of(ledger, goal)[0] < goal.sweeps for goal in decision.goals):
            if is_spent(ledger) or not (stops := next_portion(ledger, decision.goals).stops):
                return Decision(analyse(ledger), [], SPENT), ledger, ledger.spent / ranks / wall
            times = [_reach(*each, search, truth, stored, rng) for each in stops.items()]
            wall += max(*times, sum(times) / ranks)
            ledger = Ledger(search, 1, stored, ledger)
    return decision, ledger, ledger.spent / ranks / wall


def _reach(goal, stop, search, truth, stored, rng):
    """Returns the seconds that it took."""
    point = search.point(goal.coupling, goal.size)
    sampler, layout = point.sampler, Layout({search.observable: 0})
    empty = np.zeros((0, 1)), np.zeros(0, int), np.zeros((1, 1))
    record = Record(point.key, point.parameters, sampler.name, layout, 1, goal.replica, *empty)
    record = replace(stored.records.get(record.key, record))
    before, more = record.cpu_seconds + record.warm_up_seconds, stop.sweeps - record.sweeps
    sweeps = np.diff(np.linspace(0, more, min(more, BINS) + 1).astype(int))
    value = truth(point.parameters)
    variance = value**2 * sampler.sweep_variance
    bins = value + np.sqrt(variance / sweeps) * rng.normal(size=len(sweeps))
    record.bins, record.bin_sweeps = (
        np.r_[record.bins, bins[:, None]],
        np.r_[record.bin_sweeps, sweeps],
    )
    record.comoments = np.array([[variance * record.sweeps]])
    record.cpu_seconds = record.sweeps * sampler.sweep_seconds
    record.warm_up_seconds = sampler.warm_up_sweeps * sampler.sweep_seconds
    stored.records[record.key] = record
    stored.checkpoints[record.key] = tally_of(record)
    return record.cpu_seconds + record.warm_up_seconds - before
