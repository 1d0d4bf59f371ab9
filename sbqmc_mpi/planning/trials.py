"""Short runs that measure what the points of a campaign cost."""

from collections import defaultdict
from dataclasses import dataclass, replace
from math import ceil, log

import numpy as np

from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.points import Point
from sbqmc_mpi.campaign.spacing import SwapStep
from sbqmc_mpi.campaign.stopping import judged_by
from sbqmc_mpi.running.walker import Walker
from sbqmc_mpi.sampling.choice import choose_sampler, sampler_like
from sbqmc_mpi.sampling.compilation import compile_kernels
from sbqmc_mpi.stats.estimates import Pool

MOST_TRIALS = 8
TRIAL_SECONDS = 0.4
SWAP_SAMPLES = 200
LONGEST_TRIAL_SWEEP = 0.006  # dearer points are tried at a higher temperature, and scaled


@dataclass(frozen=True)
class Trial:
    """Measured over nominal: a sweep's time, and the relative variance of some observables."""

    pace: float
    variances: dict[str, float]


def run_trials(campaign: Campaign, also: list[str]) -> dict[str, Trial]:
    """Runs one trial for each class of points of like size. Classes widen until few remain."""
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
        names = judged_by(stop for point in points for stop in point.stops)
        trials |= dict.fromkeys(
            (p.key for p in points), _try(typical, campaign.seed, {*names, *also})
        )
    return trials


def measure_steps(ladders: list[list[SwapStep]], seed: int) -> list[list[SwapStep]]:
    """Corrects the guesses at the distances, which in a field or a bond depend on the state.

    A few steps are tried, and the others follow the nearest of those.
    """
    guessed = [step for steps in ladders for step in steps if step.low.tempered != "alpha"]
    factors: dict[str, float] = {}
    for part in np.array_split(np.arange(len(guessed)), MOST_TRIALS):
        if len(part):
            factor = _swap_factor(guessed[part[len(part) // 2]], seed)
            factors |= {guessed[index].low.key: factor for index in part}
    return [[replace(s, factor=factors.get(s.low.key, 1.0)) for s in steps] for steps in ladders]


def _swap_factor(step: SwapStep, seed: int) -> float:
    walker = _warm_walker(step.low, seed)
    low, model = walker.point.sampler, step.high.sampler.frame.model
    hotter = low.frame.model.beta / step.low.parameters["beta"]
    high = choose_sampler(replace(model, beta=model.beta * hotter), low.name)
    if high.swap_key != low.swap_key or not low.distance_to(high):
        return 1.0
    log_weights = []
    for _ in range(SWAP_SAMPLES):
        walker.advance(ceil(TRIAL_SECONDS / SWAP_SAMPLES / low.sweep_seconds))
        log_weights.append(walker.chain.log_weight_at(high))
    if not np.isfinite(log_weights).all():
        return 1.0
    return float(np.var(log_weights)) / low.distance_to(high)


def _warm_walker(point: Point, seed: int) -> Walker:
    sampler = replace(point.sampler, extra_warm_up=0)
    for _ in range(40):
        model = sampler.frame.model
        if sampler.sweep_seconds <= LONGEST_TRIAL_SWEEP or sampler.vertices < model.lattice.sites:
            break
        sampler = sampler_like(sampler, replace(model, beta=model.beta / 2))
    walker = Walker(replace(point, sampler=sampler, disorder=None), seed, 0)
    while not walker.chain.warm:
        walker.warm_up()
    return walker


def _try(point: Point, seed: int, names: set[str]) -> Trial:
    walker = _warm_walker(point, seed)
    sampler = walker.point.sampler
    while walker.record.cpu_seconds < TRIAL_SECONDS:
        walker.advance(sampler.sweeps_per_step)
    record = walker.record
    variances = {
        name: record.sweeps * (each.error / each.mean) ** 2 / sampler.sweep_variance
        for name, each in Pool([record]).estimates().estimates.items()
        if name in names and each.mean and np.isfinite(each.error)
    }
    return Trial(record.cpu_seconds / record.sweeps / sampler.sweep_seconds, variances)
