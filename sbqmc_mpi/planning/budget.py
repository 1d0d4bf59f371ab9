"""The precision at each temperature that makes the most of a number of core-hours."""

from collections import defaultdict
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.critical.crossings.allocation import Drift, allocate, forecast_error
from sbqmc_mpi.critical.crossings.crossing import USUAL_RATIO, CrossingAnalysis, pair_up
from sbqmc_mpi.critical.data import families
from sbqmc_mpi.stats.observables import meaning_of


class UsualDrift(NamedTuple):
    """It holds at some size, in units of the coupling."""

    size: float
    slope: float  # of the logarithm of a pair's ratio
    inverse_nu: float
    amplitude: float
    exponent: float


# Without a pilot run: those of the two-bath and the ordinary spin-boson model at s = 0.8, and
# about those of the Ising chain in a transverse field.
PLANAR = UsualDrift(size=10, slope=0.34, inverse_nu=0.0, amplitude=-0.15, exponent=0.85)
UNIAXIAL = UsualDrift(size=100, slope=3.0, inverse_nu=0.4, amplitude=-0.064, exponent=0.82)
LATTICE = UsualDrift(size=8, slope=0.5, inverse_nu=1.0, amplitude=-0.02, exponent=1.75)


@dataclass(frozen=True)
class Allocation:
    temperature: float
    precision: float  # of the observable at each of its points
    core_hours: float


def crossed_observable(campaign: Campaign, pilot: CrossingAnalysis | None) -> str:
    if pilot:
        return pilot.observable
    points = [point.parameters for point in campaign.points]
    return families.observables_for(points, families.choose_coupling(points, None))[-1]


def share_budget(
    campaign: Campaign,
    observable: str,
    costs: dict[str, float],
    pace: dict[str, float],
    seconds: float,
    pilot: CrossingAnalysis | None,
) -> tuple[list[Allocation], float | None]:
    """Also returns the statistical error on α_c to expect. `pace` is in seconds a sweep."""
    size, by_size = families.size_name([p.parameters for p in campaign.points]), defaultdict(list)
    for point in campaign.points:
        by_size[point.parameters[size]].append(point)
    sizes = np.array(sorted(by_size), float)
    pairs = pair_up(sizes.tolist(), USUAL_RATIO[size], None)[1]
    cost = np.array([np.mean([costs[p.key] for p in by_size[each]]) for each in sizes])
    if len(pairs) < 3 or not cost.all():
        wanted = "temperatures T, T/10" if size == "beta" else "lengths L, 2L"
        raise InputError(f"--budget needs a fluctuating {observable}, and three pairs of {wanted}.")
    warm_up = np.array(
        [
            sum(p.replicas * p.sampler.warm_up_sweeps * pace[p.key] for p in by_size[each])
            for each in sizes
        ]
    )
    if warm_up.sum() >= seconds:
        raise InputError(
            f"--budget does not cover the warm-up, {warm_up.sum() / 3600:.2g} core-hours."
        )
    if pilot:
        drift = _piloted_drift(sizes, pairs, pilot)
    else:
        drift = _usual_drift(sizes, pairs, campaign, observable)
    times = allocate(drift, cost, seconds - warm_up.sum())
    allocations = [
        Allocation(
            temperature=1 / by_size[each][0].parameters["beta"],
            precision=sqrt(cost[n] * len(by_size[each]) / times[n]),
            core_hours=float(times[n] + warm_up[n]) / 3600,
        )
        for n, each in enumerate(sizes)
    ]
    return allocations, forecast_error(drift, cost / times)


def _usual_drift(
    sizes: Array, pairs: list[tuple[int, int]], campaign: Campaign, observable: str
) -> Drift:
    points = [point.parameters for point in campaign.points]
    usual = PLANAR if meaning_of(observable).axis == "xy" else UNIAXIAL
    usual = LATTICE if families.size_name(points) == "length" else usual
    coupling = families.choose_coupling(points, None)
    unit = float(np.median([abs(point.get(coupling, 0.0)) for point in points])) or 1.0
    growth = (sizes[[small for small, _ in pairs]] / usual.size) ** usual.inverse_nu
    amplitude = usual.amplitude * unit * usual.size**usual.exponent
    return Drift(sizes, pairs, usual.slope / unit * growth, amplitude, usual.exponent)


def _piloted_drift(sizes: Array, pairs: list[tuple[int, int]], pilot: CrossingAnalysis) -> Drift:
    if not pilot.alpha_c:
        raise InputError(f"the pilot run gives {pilot.message}")
    known = np.log([[c.size, abs(c.slope / c.value)] for c in pilot.crossings])
    slopes = np.exp(np.interp(np.log([sizes[small] for small, _ in pairs]), *known.T))
    fit = max(pilot.windows, key=lambda window: window.weight)
    return Drift(sizes, pairs, slopes, fit.amplitude, fit.exponent)
