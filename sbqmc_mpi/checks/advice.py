"""What to add to the campaign file, for a point that is in doubt."""

import logging
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from math import ceil, copysign, sqrt
from typing import NamedTuple

import numpy as np

from sbqmc_mpi.campaign.points import Point
from sbqmc_mpi.campaign.spacing import GOOD_DISTANCE
from sbqmc_mpi.campaign.stopping import FIRST_CHECK
from sbqmc_mpi.checks.verdict import dynamic_ratios
from sbqmc_mpi.physics.model import AXES, Model, X
from sbqmc_mpi.sampling.choice import choose_sampler
from sbqmc_mpi.stats import doubts
from sbqmc_mpi.stats.records import describe

log = logging.getLogger("sbqmc")
MOST_WARNINGS = 3  # in full, for each cause
HOT = 5.0  # β times the largest coupling, at which nothing sticks
LOOSE = 0.3  # a transverse field, over the largest coupling, in which no pattern is frozen
MOST_LISTED = 40  # rungs
LONGER = 32  # times the sweeps so far


class ChainDoubt(NamedTuple):
    """It says what speaks against a chain that has ended, or was stopped."""

    rung: int
    doubt: str
    doubted: list[str]
    sweeps: int


class Adviser:
    """Warns once of each point, by the rule that flags it. Of many it only gives the number."""

    def __init__(self) -> None:
        self._replicas, self._causes = Counter[str](), Counter[str]()

    def hear(self, point: Point, chain_doubt: ChainDoubt) -> None:
        only_r = not chain_doubt.doubt and dynamic_ratios("xyz") >= {*chain_doubt.doubted}
        if only_r or chain_doubt.sweeps < FIRST_CHECK:  # nobody expects much of so few
            return
        self._replicas[point.key] += 1
        if self._replicas[point.key] == ceil(doubts.SHARE_OF_REPLICAS * point.replicas):
            self._causes[chain_doubt.doubt] += 1
            if self._causes[chain_doubt.doubt] <= MOST_WARNINGS:
                log.warning(_warning(point, chain_doubt))

    def close(self) -> None:
        if more := sum(max(count - MOST_WARNINGS, 0) for count in self._causes.values()):
            log.warning(
                "Values are unreliable at %d more of the points; see `sbqmc results`.", more
            )


def _warning(point: Point, chain_doubt: ChainDoubt) -> str:
    doubt = chain_doubt.doubt or doubts.RARE
    values = "all values" if chain_doubt.doubt else f"{len(chain_doubt.doubted)} of the values"
    return (
        f"{describe(point.parameters)}: {values} are marked unreliable: {doubts.CAUSES[doubt]}. "
        + _remedy(point, doubt, chain_doubt.sweeps)
    )


def _remedy(point: Point, doubt: str, sweeps: int) -> str:
    checks = point.sampler.checks
    if checks is None:
        return "Run it longer, or temper it."  # of all samples, only some can stick
    if doubt not in (doubts.APART, doubts.FROZEN):
        needed = LONGER * sweeps
        if doubt == doubts.SHORT and checks.tunnelling:
            needed = LONGER * checks.tunnelling.sweeps
        return f"Run it longer, with this as its only rule to stop:\n  [run]\n  sweeps = {needed}"
    if point.swap_every is not None:
        return (
            "Tempering frees it once some rung is free and configurations have made enough round "
            "trips. Run it longer, extend the ladder, or add rungs where swaps are rare."
        )
    ordered = '\n  [run]\n  start = "ordered"'
    if doubt == doubts.APART and point.parameters.get("start") == "random":
        return f"Start from a classical ground state:{ordered}"
    if ladder := _ladder(point, needs_tunnelling=doubt == doubts.FROZEN):
        remedy = f"Temper it:{ladder}"
    else:
        remedy = "Temper it in the coupling that flips the spins, up to where they move freely."
    if doubt == doubts.APART and checks.order_can_be_given and not checks.order_is_given:
        return f"{remedy}\nOr, if you know that it is ordered, say so:{ordered}"
    return remedy


def _ladder(point: Point, needs_tunnelling: bool) -> str | None:
    """The lines for the shortest ladder that would do. Heat brings no tunnelling."""
    model, axis = point.sampler.frame.model, point.sampler.frame.axes[X]
    field, scale = model.field[axis], model.largest_coupling
    ends = {} if needs_tunnelling else {"beta": (model.beta, min(HOT / scale, model.beta / 2))}
    if field:
        ends[f"h_{AXES[axis]}"] = field, copysign(max(LOOSE * scale, 2 * abs(field)), field)
    if not ends:
        return None
    ladders = {name: _rungs(point, name, *ends[name]) for name in ends}
    name = min(ladders, key=lambda name: len(ladders[name]))
    typed = point.parameters[name] / ends[name][0]  # before any factor of [[sites]]
    rungs, (first, last) = typed * np.array(ladders[name]), typed * np.array(ends[name])
    values = f"[{first:.12g}, {', '.join(f'{value:.3g}' for value in rungs[1:])}]"
    if len(rungs) > MOST_LISTED:
        steps = abs(np.diff(np.log(np.abs(rungs))))
        count = ceil(steps.sum() / steps.min()) + 1
        values = f"{{ start = {first:.12g}, stop = {last:.3g}, num = {count}, log = true }}"
    lines = ["[run]" if name == "beta" else "[model]", f"{name} = {values}"]
    lines += ["[tempering]", f'parameter = "{name}"', "every = 1"]
    return "".join(f"\n  {line}" for line in lines)


def _rungs(point: Point, name: str, first: float, last: float) -> list[float]:
    """Values that swap some 30% of the time, from the distances along a coarse grid."""
    grid, model = np.geomspace(first, last, 9), point.sampler.frame.model
    samplers = [choose_sampler(_with(model, name, value), point.sampler.name) for value in grid]
    steps = [
        sqrt(low.distance_to(high) / GOOD_DISTANCE) if low.swap_key == high.swap_key else 1.0
        for low, high in pairwise(samplers)
    ]
    along = np.r_[0, np.cumsum(steps)]
    places = np.linspace(0, along[-1], max(ceil(along[-1]), 3) + 1)
    return list(np.sign(first) * np.exp(np.interp(places, along, np.log(abs(grid)))))


def _with(model: Model, name: str, value: float) -> Model:
    if name == "beta":
        return replace(model, beta=value)
    fields = zip(AXES, model.field, strict=True)
    return replace(model, field=tuple(value if name == f"h_{a}" else old for a, old in fields))
