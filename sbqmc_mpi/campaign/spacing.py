"""How often neighbours on a ladder will swap, and how far apart they should be."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import erfc, log, sqrt

from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.campaign.points import Point
from sbqmc_mpi.physics.parameters import is_strength
from sbqmc_mpi.stats.records import describe

LEAST_SWAP_RATE = 0.05
GOOD_DISTANCE = 1.47**2  # at which 30% of the swaps are accepted


def _bath_vertices(point: Point) -> list[float]:
    """About how many vertices scale with each axis' α."""
    model = point.sampler.frame.model
    each = point.sampler.bath_vertices * model.beta * model.lines * model.lines_per_site
    return [each * coupling.strength for coupling in model.couplings]


def _distance(low: Point, high: Point) -> float:
    """The variance of a configuration's log weight at one point over that at the other."""
    if low.tempered != "alpha":
        return low.sampler.distance_to(high.sampler)
    pairs = zip(_bath_vertices(low), _bath_vertices(high), strict=True)
    return sum((a + b) / 2 * log(a / b) ** 2 if a and b else 4 * (a + b) for a, b in pairs)


@dataclass(frozen=True)
class SwapStep:
    """It joins two neighbouring rungs. `factor` is their distance as measured, over the guess."""

    low: Point
    high: Point
    factor: float = 1.0

    @cached_property
    def distance(self) -> float:
        return self.factor * _distance(self.low, self.high)

    @property
    def swap_rate(self) -> float:
        """Takes the log weight to be Gaussian."""
        return erfc(sqrt(self.distance) / 2)

    @property
    def good_spacing(self) -> float:
        """The step from `low` at which 30% of the swaps would be accepted."""
        low, name = self.low, self.low.tempered
        if name == "alpha":
            alpha = max(value for key, value in low.parameters.items() if is_strength(key))
            return alpha * sqrt(GOOD_DISTANCE / max(sum(_bath_vertices(low)), 1.0))
        here, there = low.parameters[name], self.high.parameters[name]
        step = here * log(there / here) if name == "beta" else there - here
        return float(step * sqrt(GOOD_DISTANCE / max(self.distance, 1e-12)))


def steps_of(ladders: list[Ladder]) -> list[list[SwapStep]]:
    """Only the ladders of the first replica count."""
    return [
        [SwapStep(a, b) for a, b in pairwise(ladder.points)]
        for ladder in ladders
        if ladder.replica == 0 and len(ladder.points) > 1
    ]


def coarse_ladder_warnings(steps: list[list[SwapStep]]) -> list[str]:
    warnings = []
    for widest in (max(own, key=lambda step: step.distance) for own in steps):
        if widest.swap_rate < LEAST_SWAP_RATE:
            name = {"alpha": "α", "beta": "β"}.get(widest.low.tempered, widest.low.tempered)
            warnings.append(
                f"{describe(widest.low.parameters)}: the ladder is too coarse to swap (expected "
                f"rate {widest.swap_rate:.1%}). A spacing of Δ{name} = {widest.good_spacing:.2g} "
                "would swap 30% of the time. The results are right either way."
            )
    return warnings
