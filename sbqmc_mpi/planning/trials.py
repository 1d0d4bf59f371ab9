"""Short runs that measure what the points of a campaign cost."""

from collections import defaultdict
from dataclasses import dataclass, replace
from math import log

import numpy as np

from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.points import Point
from sbqmc_mpi.running.walker import Walker
from sbqmc_mpi.sampling.chain import Sampler, sweeps_per_step
from sbqmc_mpi.sampling.choice import choose_sampler
from sbqmc_mpi.sampling.compilation import compile_kernels
from sbqmc_mpi.stats.estimates import Pool

MOST_TRIALS = 8
TRIAL_SECONDS = 0.4
LONGEST_TRIAL_SWEEP = 0.006  # dearer points are tried at a higher temperature, and scaled


@dataclass(frozen=True)
class Trial:
    """Measured over nominal: a sweep's time, and the relative variance of some observables."""

    pace: float
    variances: dict[str, float]


def run_trials(campaign: Campaign, also: list[str]) -> dict[str, Trial]:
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
