"""Which way the curves move as the size grows, and where they change their order.

This gate assumes no scaling form, so no fit can talk it into a transition.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.families import LEAST_SIZES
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
from sbqmc_mpi.critical.universality import NO_POWER_LAW
from sbqmc_mpi.stats.observables import Kind, meaning_of

STEEPENING = 0.3  # a power of the size. Curves that only nearly meet steepen more slowly
FAR_DRIFT = 0.1  # of the coupling
SATURATED = 0.03  # a ratio this close to a bound has reached its phase


@dataclass(frozen=True)
class Reading:
    """It is the flow at one coupling."""

    values: dict[float, float] = field(default_factory=dict)  # by size. A ratio is plain in them
    rate: float = 0.0  # between the last two sizes
    is_clear: bool = False
    is_saturated: bool = False
    sign: int = 0  # 0, unless it is known to last
    leaning: int = 0  # that sign, or the one which the last sizes suggest


class Flow:
    def __init__(self, scaling: Scaling) -> None:
        self._scaling = scaling
        self.grid = on_one_grid(scaling.natural_curves)
        self.gaps = gaps_of(scaling.natural_curves, self.grid)
        changes = [change for gap in self.gaps for change in sign_changes(gap)]
        changes.sort(key=lambda change: (change.gap.small, change.gap.large), reverse=True)
        self.changes = changes  # the largest sizes come first

    def gap(self, small: float, large: float) -> Gap | None:
        return next((gap for gap in self.gaps if (gap.small, gap.large) == (small, large)), None)

    @cached_property
    def lasting(self) -> Array:
        """Returns for each coupling the sign of r in y = a + r ln L + b L^-ω, or 0 if unclear."""
        omega = min(self._scaling.universality.regular, 1.0)
        return np.array([_lasting(self.grid, column, omega) for column in range(len(self.grid.x))])

    def at(self, coupling: float, sizes: Sequence[float]) -> Reading:
        scaling, grid = self._scaling, self.grid
        column = np.argmin(abs(grid.x - coupling))
        rows = np.isclose(grid.sizes[:, None], sizes).any(axis=1) & np.isfinite(
            grid.values[:, column]
        )
        own, values, errors = grid.sizes[rows], grid.values[rows, column], grid.errors[rows, column]
        if len(own) < LEAST_SIZES:
            return Reading()
        meaning, is_saturated, sign = meaning_of(scaling.observable), False, self.lasting[column]
        last, longer = (values[-1] - values[-2:-4:-1]) / np.hypot(errors[-1], errors[-2:-4:-1])
        rate = (values[-1] - values[-2]) / np.log(own[-1] / own[-2])
        if meaning.kind is Kind.RATIO:
            values = (scaling.unnatural(values) - meaning.disordered) / (1 - meaning.disordered)
            towards = np.sign(values[-1] - 0.5)
            is_saturated = min(values[-1], 1 - values[-1]) < SATURATED and towards * longer > -CLEAR
            sign = towards if is_saturated else sign
        leaning = sign or np.sign(longer) * (abs(longer) > CLEAR and longer * last > 0)
        by_size = dict(zip(own, values, strict=True))
        return Reading(by_size, rate, abs(last) > CLEAR, is_saturated, int(sign), int(leaning))

    @cached_property
    def upheld(self) -> list[SignChange]:
        """Returns the changes of order that larger sizes do not deny."""
        return [
            change
            for change in self.changes
            if not any(_denies(gap, change) for gap in self.gaps if gap.is_beyond(change.gap))
        ]

    @cached_property
    def critical(self) -> list[SignChange]:
        """Returns those of the largest sizes from which the flow leads away, the best first.

        After a near miss, a fading correction alone can make sizes cross.
        """
        found = [change for change in self.upheld if change.critical]
        steepens = len(self.grid.sizes) < 3 or any(each.steepening > STEEPENING for each in found)
        found = [change for change in found if steepens or self._lasts(change)]
        largest = [change for change in found if change.gap is found[0].gap]
        largest.sort(key=lambda change: abs(change.place - self.usual_place))
        return largest[:1] + [each for each in largest[1:] if not self._closes_in(each, largest[0])]

    @cached_property
    def usual_place(self) -> float:
        """Returns where most pairs cross. There must be one."""
        return float(np.median([change.place for change in self.changes if change.critical]))

    @property
    def runaway(self) -> str | None:
        """Objects if the larger sizes move the crossing far, and as fast as the smaller do."""
        if not self.critical:
            return None
        last, own = self.critical[0].place, [each for each in self.changes if each.critical]
        own.sort(key=lambda change: -abs(change.place - last))
        places = {change.gap.small * change.gap.large: change.place for change in own}
        if len(places) < LEAST_SIZES:
            return None
        trend = Polynomial.fit(np.log([*places]), [*places.values()], 2)
        early, late = np.diff(trend.linspace(3)[1])
        unit = abs(last) if self.grid.x[0] * self.grid.x[-1] > 0 else np.ptp(self.grid.x)
        runs_off = abs(late) > FAR_DRIFT * unit and 0 < early / late < 2
        return "the crossings run off as the size grows, as in a crossover" if runs_off else None

    @property
    def stable(self) -> float | None:
        """Returns a fixed point to which the flow leads."""
        found = next((change for change in self.upheld if not change.critical), None)
        is_hump = found and self.critical and self._closes_in(found, self.critical[0])
        return found.place if found and not (is_hump or self._scaling.universality.jump) else None

    def _closes_in(self, other: SignChange, critical: SignChange) -> bool:
        """Curves with a hump cross beside it too. Unlike a fixed point, that moves inwards."""
        places = [change.place for change in self.changes]
        return bool(np.ptp(places) > 1.5 * abs(other.place - critical.place))

    def _lasts(self, change: SignChange) -> bool:
        """Tells whether both signs outlast the correction, in their order."""
        before, after = (self.grid.x[self.lasting == sign] for sign in (-change.rise, change.rise))
        return bool(len(before) and len(after) and before.min() < after.max())

    @property
    def other_crossings(self) -> str | None:
        if len(self.critical) < 2:
            return None
        name, place = self._scaling.coupling, self.critical[1].place
        return (
            f"the curves also cross near {name} = {place:.3g}; --where {name}=LOW:HIGH picks one."
        )

    @property
    def objection(self) -> str | None:
        """Says why the curves show no transition with a power law. None lets a fit look for one."""
        scaling, name = self._scaling, self._scaling.coupling
        if scaling.universality.obstacle:
            return scaling.universality.obstacle
        if scaling.universality.jump:
            return f"{NO_POWER_LAW}. `scaling` places it"
        if self.critical:
            return None
        if len(scaling.curves) < 2:
            return f"the data has only one size, {scaling.size} = {scaling.curves[0].size:.7g}"
        if not self.gaps:
            return f"the curves share no range of {name}"
        if lapsed := next((change for change in self.changes if change.critical), None):
            return (
                f"small sizes cross near {name} = {lapsed.place:.3g}, but the larger ones do not "
                "show that this lasts. The crossing may have left the range, the data may be too "
                "rough, or there is no transition"
            )
        if self.stable is not None:
            return (
                f"the curves cross near {name} = {self.stable:.3g}, but the flow leads "
                "towards that point: it is a stable fixed point, not a transition"
            )
        x = np.concatenate([gap.x for gap in self.gaps])
        if x.min() == x.max():
            return f"the curves share only {name} = {x.min():g}"
        where = f"between {name} = {x.min():g} and {x.max():g}"
        if not any(gap.signs().any() for gap in self.gaps):
            return f"the curves do not differ beyond their errors {where}. Measure more precisely"
        return f"the curves do not cross {where}, beyond their errors. There may be no transition"


def _lasting(grid: Grid, column: int, omega: float) -> float:
    known = np.isfinite(grid.values[:, column])
    if known.sum() < 3:
        return 0.0
    size, errors = grid.sizes[known] / grid.sizes[known][0], grid.errors[known, column]
    # The correction's square is there too, with a prior of 3%.
    terms = np.c_[np.log(size), size**0, size**-omega, 0.03 * size ** (-2 * omega)]
    response = np.linalg.pinv(np.r_[terms / errors[:, None], [[0, 0, 0, 1]]])[0]
    rate = response[:-1] @ (grid.values[known, column] / errors)
    return float(np.sign(rate) * (abs(rate) >= CLEAR * np.linalg.norm(response)))


def _denies(larger: Gap, change: SignChange) -> bool:
    """Tells whether larger sizes lack one of the two signs, where the smaller ones show it best."""
    gap, signs = change.gap, change.gap.signs()
    for end, other_end, outwards in ((change.low, change.high, -1), (change.high, change.low, 1)):
        sign, beyond = outwards * change.rise, outwards * (gap.x - end)
        reach = np.min(beyond[(beyond > 0) & (signs == -sign)], initial=np.inf)
        on_side = (outwards * (larger.x - other_end) > 0) & (outwards * (larger.x - end) < reach)
        if np.any(larger.signs(CLEAR / 2)[on_side] == sign):
            continue
        side = (beyond >= 0) & (beyond < reach) & (signs == sign)
        best = gap.x[side & (abs(gap.rate) >= abs(gap.rate[side]).max() / 2)]
        there = (best.min() <= larger.x) & (larger.x <= best.max())
        expected, error = (np.interp(larger.x[there], gap.x, v) for v in (gap.rate, gap.error))
        shortfall = sign * (expected - larger.rate[there])
        if np.any(shortfall > CLEAR * np.hypot(error, larger.error[there])):
            return True
    return False
