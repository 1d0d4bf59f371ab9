"""What a campaign will cost, from short trial runs."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from math import ceil

from sbqmc_mpi.campaign.ladders import (
    Ladder,
    build_ladders,
    coarse_ladder_warnings,
    expected_swap_rate,
    expected_sweeps,
)
from sbqmc_mpi.campaign.points import Campaign
from sbqmc_mpi.critical.crossing import CrossingAnalysis
from sbqmc_mpi.planning.budget import Allocation, share_budget
from sbqmc_mpi.planning.trials import run_trials
from sbqmc_mpi.sampling.binning import MOST_BINS
from sbqmc_mpi.stats.records import Parameters

PROCESS_BYTES = 3e8
RANKS_ON_A_NODE = 16  # at least


@dataclass(frozen=True)
class PointPlan:
    parameters: Parameters
    update: str
    replicas: int
    vertices: float
    sweeps: float  # of each replica
    core_hours: float
    swap_rate: float | None  # with the next point of its ladder


@dataclass(frozen=True)
class Plan:
    points: list[PointPlan]
    ranks: int
    core_hours: float
    wall_hours: float
    memory_per_rank: float  # bytes
    warnings: list[str]
    budget: list[Allocation]
    alpha_c_error: float | None


def memory_per_rank(ladders: list[Ladder], ranks: int) -> float:
    """With a share of what the root needs to gather all bins, since a node's ranks pool theirs."""
    points = [point for ladder in ladders for point in ladder.points]
    largest = max(points, key=lambda point: point.sampler.vertices).sampler
    bins = 2.5 * 8 * MOST_BINS * largest.estimators().layout.width * len(points)
    chains = max(ladder.memory(ranks) for ladder in ladders)
    return PROCESS_BYTES + max(chains, bins / min(ranks, RANKS_ON_A_NODE))


def make_plan(
    campaign: Campaign, ranks: int, budget: float | None, pilot: CrossingAnalysis | None
) -> Plan:
    ladders, trials = build_ladders(campaign), run_trials(campaign, ["chi_xy"] if budget else [])
    pace = {p.key: trials[p.key].pace * p.sampler.sweep_seconds for p in campaign.points}
    variances = {
        p.key: {name: v * p.sampler.sweep_variance for name, v in trials[p.key].variances.items()}
        for p in campaign.points
    }
    sweeps: dict[str, float] = {}
    seconds: dict[str, float] = defaultdict(float)
    rates: dict[str, float] = {}
    longest = 0.0
    for ladder in ladders:
        length = max(expected_sweeps(p, pace[p.key], variances[p.key]) for p in ladder.points)
        costs = {p.key: (length + p.sampler.warm_up_sweeps) * pace[p.key] for p in ladder.points}
        for key, cost in costs.items():
            sweeps[key], seconds[key] = length, seconds[key] + cost
        longest = max(longest, max(costs.values()) * ceil(len(costs) / ranks))
        if ladder.replica == 0:
            rates |= {a.key: expected_swap_rate(a, b) for a, b in pairwise(ladder.points)}
    points = [
        PointPlan(
            p.parameters,
            p.sampler.name,
            p.replicas,
            p.sampler.vertices,
            sweeps[p.key],
            seconds[p.key] / 3600,
            rates.get(p.key),
        )
        for p in campaign.points
    ]
    total = sum(seconds.values())
    costs = {key: pace[key] * each.get("chi_xy", 0.0) for key, each in variances.items()}
    return Plan(
        points,
        ranks,
        total / 3600,
        max(total / ranks, longest) / 3600,
        memory_per_rank(ladders, ranks),
        coarse_ladder_warnings(ladders),
        *(share_budget(campaign, costs, pace, 3600 * budget, pilot) if budget else ([], None)),
    )
