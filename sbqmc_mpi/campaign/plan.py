"""What a campaign will cost, from short trial runs."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, log, sqrt

import numpy as np

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.ladders import (
    Ladder,
    build_ladders,
    coarse_ladder_warnings,
    expected_swap_rate,
    expected_sweeps,
)
from sbqmc_mpi.campaign.points import Campaign, Point
from sbqmc_mpi.campaign.walker import Walker
from sbqmc_mpi.sampling.binning import MOST_BINS
from sbqmc_mpi.sampling.chain import Sampler, sweeps_per_step
from sbqmc_mpi.sampling.choice import choose_sampler
from sbqmc_mpi.sampling.compilation import compile_kernels
from sbqmc_mpi.stats.allocation import allocate
from sbqmc_mpi.stats.crossing import USUAL_RATIO, CrossingAnalysis, pair_up
from sbqmc_mpi.stats.estimates import Pool
from sbqmc_mpi.stats.records import Parameters

MOST_TRIALS = 8
TRIAL_SECONDS = 0.4
LONGEST_TRIAL_SWEEP = 0.006  # dearer points are tried at a higher temperature, and scaled
PROCESS_BYTES = 3e8
RANKS_ON_A_NODE = 16  # at least
# Without a pilot run, those of T^s χ_xy in the two-bath model at s = 0.8.
USUAL_SLOPE, USUAL_EXPONENT = 0.45, 0.5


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
class Allocation:
    temperature: float
    precision: float  # of chi_xy at each of its points
    core_hours: float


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


@dataclass(frozen=True)
class Trial:
    """Measured over nominal: a sweep's time, and the relative variance of some observables."""

    pace: float
    variances: dict[str, float]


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
    ladders, trials = build_ladders(campaign), _trials(campaign, ["chi_xy"] if budget else [])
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
        *(_share_budget(campaign, costs, pace, 3600 * budget, pilot) if budget else ([], None)),
    )


def _trials(campaign: Campaign, also: list[str]) -> dict[str, Trial]:
    """One trial for each class of points of about the same size; classes widen until few remain."""
    classes: dict[tuple[str, int], list[Point]] = {}
    factor = 2.0
    while not classes or (len(classes) > MOST_TRIALS and factor < 1e6):
        factor, classes = factor * 1.5, defaultdict(list)
        for point in campaign.points:
            size = min(point.sampler.sweep_seconds, 10 * LONGEST_TRIAL_SWEEP)
            classes[point.sampler.name, round(log(size, factor))].append(point)
    compile_kernels(name for name, _ in classes)
    trials: dict[str, Trial] = {}
    for points in classes.values():
        typical = sorted(points, key=lambda point: point.sampler.sweep_seconds)[len(points) // 2]
        names = {name for p in points for stop in p.stops for name, _ in stop.precision}
        trials |= dict.fromkeys(
            (p.key for p in points), _try(typical, campaign.seed, {*names, *also})
        )
    return trials


def _try(point: Point, seed: int, names: set[str]) -> Trial:
    sampler: Sampler = replace(point.sampler, extra_warm_up=0)  # type: ignore[type-var]
    for _ in range(40):
        system = sampler.frame.system
        if sampler.sweep_seconds <= LONGEST_TRIAL_SWEEP or sampler.vertices < system.lattice.sites:
            break
        sampler = choose_sampler(replace(system, beta=system.beta / 2), sampler.name)
    walker = Walker(replace(point, sampler=sampler), seed, 0)
    while not walker.chain.warm:
        walker.warm_up()
    while walker.record.cpu_seconds < TRIAL_SECONDS:
        walker.advance(sweeps_per_step(sampler))
    record = walker.record
    variances = {
        name: record.sweeps * (each.error / each.mean) ** 2 / sampler.sweep_variance
        for name, each in Pool([record]).estimates()[0].items()
        if name in names and each.mean and np.isfinite(each.error)
    }
    return Trial(record.cpu_seconds / record.sweeps / sampler.sweep_seconds, variances)


def _share_budget(
    campaign: Campaign,
    costs: dict[str, float],
    pace: dict[str, float],
    seconds: float,
    pilot: CrossingAnalysis | None,
) -> tuple[list[Allocation], float]:
    by_beta = defaultdict(list)
    for point in campaign.points:
        by_beta[point.parameters["beta"]].append(point)
    betas = np.array(sorted(by_beta))
    pairs = pair_up(betas.tolist(), USUAL_RATIO["beta"], None)[1]
    slopes, exponent = np.full(len(pairs), USUAL_SLOPE), USUAL_EXPONENT
    if pilot is not None:
        if not pilot.alpha_c:
            raise InputError(f"the pilot run gives {pilot.message}")
        exponent = max(pilot.windows, key=lambda window: window.weight).exponent
        known = np.log([[c.size, abs(c.slope / c.value)] for c in pilot.crossings])
        slopes = np.exp(np.interp(np.log([betas[hot] for hot, _ in pairs]), *known.T))
    cost = np.array([np.mean([costs[p.key] for p in by_beta[beta]]) for beta in betas])
    if len(pairs) < 3 or not cost.all():
        raise InputError(
            "--budget needs a fluctuating chi_xy, and three pairs of temperatures T, T/10."
        )
    warm_up = np.array(
        [
            sum(p.replicas * p.sampler.warm_up_sweeps * pace[p.key] for p in by_beta[b])
            for b in betas
        ]
    )
    if warm_up.sum() >= seconds:
        raise InputError(
            f"--budget does not cover the warm-up, {warm_up.sum() / 3600:.2g} core-hours."
        )
    times, error = allocate(betas, cost, pairs, slopes, exponent, seconds - warm_up.sum())
    return [
        Allocation(1 / beta, sqrt(c * len(by_beta[beta]) / t), (t + w) / 3600)
        for beta, c, t, w in zip(betas.tolist(), cost, times, warm_up, strict=True)
    ], error
