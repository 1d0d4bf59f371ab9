"""Which way the curves move as the size grows, and where that is measured to change.

This is the evidence for a transition. It assumes no scaling form, so no fit can talk it into one.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from math import hypot, sqrt

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.evidence.gaps import (
    CLEAR,
    Gap,
    Grid,
    SignChange,
    gaps_of,
    on_one_grid,
    sign_changes,
)
from sbqmc_mpi.critical.evidence.smoothing import Axis
from sbqmc_mpi.critical.evidence.steps import latest, narrowings, steps_of, trend
from sbqmc_mpi.critical.universality import NO_POWER_LAW

FASTEST_DECAY = 1.0  # that the leading correction is taken to have
SECOND_ORDER = 0.03  # the natural size of that correction's square, at the smallest size
# Crossings that drift as a smaller power of the size than this do not converge.
SLOWEST_DRIFT = {"beta": 0.2, "length": 0.6}
SATURATING = 0.6  # of a ratio's way to its bound, at most, is left at some larger size
SMALL_DRIFT, LARGE_DRIFT = 0.03, 0.1  # of the coupling
HUMP = 0.6  # of its first distance from the transition, at most, is left to a hump
STEADY = 0.35  # the least exponent with which the step of a lattice must then narrow
HINT = 2.0  # σ, for larger sizes to side with smaller ones


@dataclass(frozen=True)
class Flow:
    gaps: list[Gap]
    critical: list[SignChange]  # of the largest sizes that have any; the best supported first
    stable: SignChange | None
    lapsed: SignChange | None  # a critical one that larger sizes do not share
    drifting: bool = False  # the crossings move on as the size grows, with no end in sight
    logarithm: bool = False  # whether the gaps are those of the curves' logarithms

    def gap(self, small: float, large: float) -> Gap | None:
        return next((gap for gap in self.gaps if (gap.small, gap.large) == (small, large)), None)


def measure_flow(scaling: Scaling) -> Flow:
    if not scaling.renormalised:
        return Flow(gaps=[], critical=[], stable=None, lapsed=None)
    grid = on_one_grid(scaling.renormalised)
    gaps = gaps_of(scaling.renormalised, grid)
    lasting = _lasting_signs(grid, min(scaling.universality.regular, FASTEST_DECAY))
    if not scaling.universality.power:
        lasting = np.where(
            lasting, lasting, _saturating_signs(grid, scaling.universality.disordered)
        )
    changes = [change for gap in gaps for change in sign_changes(gap)]
    changes.sort(key=lambda change: (change.gap.small, change.gap.large), reverse=True)

    @cache
    def narrows_steadily() -> bool:
        """Few sizes cannot show that a flow lasts. But a near miss does not steepen."""
        if scaling.size != "length" or scaling.universality.power:
            return False
        axis = Axis.spanning(grid.x[grid.x != 0])
        near = next(change.place for change in changes if change.critical)
        if len(found := narrowings(steps_of(scaling.curves, axis, near), scaling.size)) < 3:
            return False
        (exponent, error), (rise, rise_error) = latest(found), trend(found)
        return exponent - 3 * error > STEADY and rise > -2 * rise_error

    upheld, lapsed = list[SignChange](), list[SignChange]()
    for change in changes:
        larger = [g for g in gaps if g.small > change.gap.small and g.large >= change.gap.large]
        holds = not any(_denies(gap, change) for gap in larger)
        if holds and change.critical and len(grid.sizes) > 2:
            holds = _lasts(change, grid.x, lasting) or narrows_steadily()
        (upheld if holds else lapsed).append(change)
    critical = [change for change in upheld if change.critical]
    usual_place = np.median([change.place for change in critical]) if critical else 0.0
    critical = [change for change in critical if change.gap is critical[0].gap]
    critical.sort(key=lambda change: abs(change.place - usual_place))
    slowest = SLOWEST_DRIFT[scaling.size]
    stable = [change for change in upheld if not change.critical]
    if critical and _is_a_hump([change for change in changes if not change.critical], critical[0]):
        critical, stable = critical[:1], []
    return Flow(
        gaps=gaps,
        critical=critical,
        stable=stable[0] if stable else None,
        lapsed=next((change for change in lapsed if change.critical), None),
        drifting=bool(critical) and _keeps_drifting(changes, critical[0], grid.x, slowest),
        logarithm=grid.logarithm,
    )


def _is_a_hump(stable: list[SignChange], critical: SignChange) -> bool:
    """Curves with a hump cross on its far side too. Unlike a fixed point, that moves inwards."""
    if not stable:
        return False
    newest, earliest = (abs(change.place - critical.place) for change in (stable[0], stable[-1]))
    return newest < HUMP * earliest


def _lasting_signs(grid: Grid, omega: float) -> Array:
    """Returns the sign of r in y = a + r ln L + b L^-ω at each coupling, or 0 if it is unclear.

    After a near miss, the correction alone can make small sizes cross.
    """
    signs = np.zeros(len(grid.x))
    for column, (values, errors) in enumerate(zip(grid.values.T, grid.errors.T, strict=True)):
        known = np.isfinite(values)
        if known.sum() < 3:
            continue
        size = grid.sizes[known] / grid.sizes[known][0]
        second = SECOND_ORDER * (1.0 if grid.logarithm else abs(values[known]).max())
        terms = np.c_[np.log(size), size**0, size**-omega, second * size ** (-2 * omega)]
        design = np.r_[terms / errors[known, None], [[0, 0, 0, 1]]]
        response = np.linalg.pinv(design)[0]
        rate = response[:-1] @ (values / errors)[known]
        signs[column] = np.sign(rate) * (abs(rate) >= CLEAR * np.linalg.norm(response))
    return signs


def _saturating_signs(grid: Grid, disordered: float) -> Array:
    """Finds where a ratio goes most of the way to a bound. It then slows as a correction would."""
    values = np.exp(grid.values) if grid.logarithm else grid.values
    errors = grid.errors * values if grid.logarithm else grid.errors
    signs = np.zeros(len(grid.x))
    if np.nanmin(values + CLEAR * errors) < 0 or np.nanmax(values - CLEAR * errors) > 1:
        return signs
    for column, (value, error) in enumerate(zip(values.T, errors.T, strict=True)):
        value, error = value[np.isfinite(value)], error[np.isfinite(value)]
        for sign, way in ((1, 1 - value), (-1, value - disordered)):
            if np.any(way[1:] + CLEAR * error[1:] < (way[0] - CLEAR * error[0]) * SATURATING):
                signs[column] = sign
    return signs


def _lasts(change: SignChange, x: Array, lasting: Array) -> bool:
    """Tells whether both signs outlast the correction, in their order; their places may shift."""
    first = change.gap.signs()[change.gap.x == change.low][0]
    before, after = x[lasting == first], x[lasting == -first]
    return bool(len(before) and len(after) and before.min() < after.max())


def _denies(larger: Gap, change: SignChange) -> bool:
    """Tells whether larger sizes lack one of the two signs, where the smaller ones show it best."""
    gap, signs = change.gap, change.gap.signs()
    for end, outwards in ((change.low, -1), (change.high, 1)):
        sign = signs[gap.x == end][0]
        beyond = outwards * (gap.x - end)
        reach = np.min(beyond[(beyond > 0) & (signs == -sign)], initial=np.inf)
        side = (beyond >= 0) & (beyond < reach) & (signs == sign)
        best = gap.x[side & (abs(gap.rate) >= abs(gap.rate[side]).max() / 2)]
        other_end = change.high if outwards < 0 else change.low
        on_side = (outwards * (larger.x - other_end) > 0) & (outwards * (larger.x - end) < reach)
        if np.any(larger.signs(HINT)[on_side] == sign):
            continue
        there = (best.min() <= larger.x) & (larger.x <= best.max())
        expected, error = (np.interp(larger.x[there], gap.x, v) for v in (gap.rate, gap.error))
        shortfall = sign * (expected - larger.rate[there])
        if np.any(shortfall > CLEAR * np.hypot(error, larger.error[there])):
            return True
    return False


def _keeps_drifting(changes: list[SignChange], last: SignChange, x: Array, slowest: float) -> bool:
    """A crossover has crossings too, but they do not converge."""
    by_ratio: dict[float, dict[float, SignChange]] = defaultdict(dict)
    for change in sorted(changes, key=lambda change: -abs(change.place - last.place)):
        if change.critical:
            ratio = float(f"{change.gap.large / change.gap.small:.2g}")
            by_ratio[ratio][sqrt(change.gap.small * change.gap.large)] = change
    series = sorted(max(by_ratio.values(), key=len).items())[-5:]
    if len(series) < 2:
        return False
    picked = [series[0], series[(len(series) - 1) // 2], series[-1]]
    sizes, (first, middle, end) = zip(*picked, strict=True)
    places = np.array([first.place, middle.place, end.place])
    spans_zero = x[0] < 0 < x[-1]
    step = abs(end.place - middle.place)
    magnitude = np.ptp(x) if spans_zero else abs(places[1:]).max()
    if step < max(3 * hypot(middle.error, end.error), SMALL_DRIFT * magnitude):
        return False
    if len(series) == 2:
        return bool(step > LARGE_DRIFT * magnitude)
    if not spans_zero and abs(end.place) < abs(first.place):
        places = np.log(abs(places))  # a drift towards 0 has no end either
    early, late = np.diff(places) / np.diff(np.log(sizes))
    return bool(early * late > 0 and abs(late) > abs(early) * sqrt(sizes[0] / sizes[2]) ** slowest)


def other_crossings(flow: Flow, scaling: Scaling) -> str | None:
    if len(flow.critical) < 2:
        return None
    name, place = scaling.coupling, flow.critical[1].place
    return f"the curves also cross near {name} = {place:.3g}; --where {name}=LOW:HIGH picks one."


def why_no_transition(flow: Flow, scaling: Scaling) -> str | None:
    """Returns None if there is evidence for one."""
    name = scaling.coupling
    if scaling.universality.obstacle:
        return scaling.universality.obstacle
    if scaling.universality.jump:
        return f"{NO_POWER_LAW}. `scaling` places it"
    if flow.drifting:
        return (
            f"the curves cross near {name} = {flow.critical[0].place:.3g}, but the crossings keep "
            "drifting as the size grows. That may be a crossover; larger sizes would tell"
        )
    if flow.critical:
        return None
    if len(scaling.curves) < 2:
        return f"the data has only one size, {scaling.size} = {scaling.curves[0].size:.7g}"
    if not flow.gaps:
        return f"the curves share no range of {name}"
    if flow.lapsed:
        return (
            f"small sizes cross near {name} = {flow.lapsed.place:.3g}, but the larger ones do not "
            "show that this lasts. The crossing may have left the range, the data may be too "
            "rough, or there is no transition"
        )
    if flow.stable:
        return (
            f"the curves cross near {name} = {flow.stable.place:.3g}, but the flow leads towards "
            "that point: it is a stable fixed point, not a transition"
        )
    x = np.concatenate([gap.x for gap in flow.gaps])
    if x.min() == x.max():
        return f"the curves share only {name} = {x.min():g}"
    where = f"between {name} = {x.min():g} and {x.max():g}"
    if not any(gap.signs().any() for gap in flow.gaps):
        return f"the curves do not differ beyond their errors {where}. Measure more precisely"
    return f"the curves do not cross {where}, beyond their errors. There may be no transition"
