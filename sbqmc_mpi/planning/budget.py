"""The precision at each temperature that makes the most of a number of core-hours."""

from collections import defaultdict
from dataclasses import dataclass
from math import sqrt

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.points import Campaign
from sbqmc_mpi.critical.allocation import Drift, allocate, forecast_error
from sbqmc_mpi.critical.crossing import USUAL_RATIO, CrossingAnalysis, pair_up

# Without a pilot run, those of T^s χ_xy in the two-bath model at s = 0.8.
USUAL_SLOPE, USUAL_AMPLITUDE, USUAL_EXPONENT = 0.45, -0.8, 0.85


@dataclass(frozen=True)
class Allocation:
    temperature: float
    precision: float  # of chi_xy at each of its points
    core_hours: float


def share_budget(
    campaign: Campaign,
    costs: dict[str, float],
    pace: dict[str, float],
    seconds: float,
    pilot: CrossingAnalysis | None,
) -> tuple[list[Allocation], float | None]:
    """With the statistical error on α_c to expect. `pace` is in seconds a sweep."""
    by_beta = defaultdict(list)
    for point in campaign.points:
        by_beta[point.parameters["beta"]].append(point)
    betas = np.array(sorted(by_beta))
    pairs = pair_up(betas.tolist(), USUAL_RATIO["beta"], None)[1]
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
    drift = _expected_drift(betas, pairs, pilot)
    times = allocate(drift, cost, seconds - warm_up.sum())
    return [
        Allocation(1 / beta, sqrt(c * len(by_beta[beta]) / t), (t + w) / 3600)
        for beta, c, t, w in zip(betas.tolist(), cost, times, warm_up, strict=True)
    ], forecast_error(drift, cost / times)


def _expected_drift(
    betas: Array, pairs: list[tuple[int, int]], pilot: CrossingAnalysis | None
) -> Drift:
    if pilot is None:
        slopes = np.full(len(pairs), USUAL_SLOPE)
        return Drift(betas, pairs, slopes, USUAL_AMPLITUDE, USUAL_EXPONENT)
    if not pilot.alpha_c:
        raise InputError(f"the pilot run gives {pilot.message}")
    known = np.log([[c.size, abs(c.slope / c.value)] for c in pilot.crossings])
    slopes = np.exp(np.interp(np.log([betas[hot] for hot, _ in pairs]), *known.T))
    fit = max(pilot.windows, key=lambda window: window.weight)
    return Drift(betas, pairs, slopes, fit.amplitude, fit.exponent)
