"""The crossing analysis: pairs of curves, their crossings, and the critical coupling."""

import logging
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from itertools import combinations, pairwise
from math import hypot, isclose
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.crossings.extrapolation import (
    FASTEST,
    SLOWEST,
    DriftWindow,
    RunawayError,
    extrapolate,
    loose_exponent_warning,
)
from sbqmc_mpi.critical.crossings.intersection import Intersection, NoCrossingError, intersect
from sbqmc_mpi.critical.data.noise import resample, spread
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.evidence.dynamics import measure_dynamics, objection_to_rule
from sbqmc_mpi.critical.evidence.flow import Flow
from sbqmc_mpi.critical.evidence.gaps import Gap, sign_changes
from sbqmc_mpi.critical.outcome import Extrapolated, NoFitError, sentences, with_message
from sbqmc_mpi.stats.records import describe

log = logging.getLogger("sbqmc")
USUAL_RATIO = {"beta": 10.0, "length": 2.0}
USUAL_OMEGA = 0.3  # a cautious one
FAINT = 1.0  # σ: enough for a pair's two signs, once some pair has shown them clearly
ROUGH = 0.1  # a relative error
RATIO_TOLERANCE = 0.015  # so that 3.2e-3 pairs with 3.16e-4


@dataclass(frozen=True)
class Crossing:
    """The curves of `size` and a larger one meet here. `slope` is the larger's less its own."""

    size: float
    mean: float
    error: float
    value: float
    value_error: float
    slope: float
    slope_error: float


@dataclass(frozen=True)
class CrossingAnalysis:
    """`alpha_c` is None where the data supports no fit. `message` says why, or voices a doubt."""

    observable: str
    coupling: str
    size: str  # what a size is: "beta" or "length"
    power: float
    ratio: float
    crossings: list[Crossing]
    skipped: list[tuple[float, str]]
    alpha_c: Extrapolated | None
    windows: list[DriftWindow]
    message: str | None
    stable_fixed_point: float | None
    _scaling: Scaling = field(repr=False)

    def __str__(self) -> str:
        result = f"{self.coupling}_c = {self.alpha_c}" if self.alpha_c else None
        return with_message(result, self.message)

    def label(self, size: float) -> dict[str, float]:
        """A size as it is shown: a temperature or a length."""
        return self._scaling.label(size)

    def to_json(self) -> dict[str, Any]:
        def labelled(item: Crossing | DriftWindow, key: str) -> dict[str, Any]:
            values = asdict(item)
            return self.label(values.pop(key)) | values

        return {
            "alpha_c": asdict(self.alpha_c) if self.alpha_c else None,
            "message": self.message,
            **{key: getattr(self, key) for key in ("observable", "coupling", "power", "ratio")},
            "stable_fixed_point": self.stable_fixed_point,
            "crossings": [labelled(crossing, "size") for crossing in self.crossings],
            "skipped": [self.label(size) | {"reason": reason} for size, reason in self.skipped],
            "windows": [labelled(window, "smallest_size") for window in self.windows],
        }


def pair_up(
    sizes: Sequence[float], usual: float, ratio: float | None
) -> tuple[float, list[tuple[int, int]]]:
    """Pairs of sizes in a fixed ratio: the usual one or, failing that, the commonest."""

    def pairs(ratio: float) -> list[tuple[int, int]]:
        return [
            (i, j)
            for i, small in enumerate(sizes)
            for j, large in enumerate(sizes)
            if j > i and isclose(large / small, ratio, rel_tol=RATIO_TOLERANCE)
        ]

    if ratio is None and not pairs(usual) and len(sizes) > 1:
        steps = Counter(float(f"{large / small:.3g}") for small, large in pairwise(sizes))
        ratio = steps.most_common(1)[0][0]
    return ratio or usual, pairs(ratio or usual)


def analyse(scaling: Scaling, ratio: float | None, exponent: float | None) -> CrossingAnalysis:
    curves, flow, power = scaling.curves, Flow(scaling), scaling.universality.power
    ratio, pairs = pair_up([curve.size for curve in curves], USUAL_RATIO[scaling.size], ratio)
    if doubtful := [datum for datum in scaling.data if not datum.reliable]:
        log.warning(
            "the error of %s is unreliable at %d of the points, such as %s.",
            *(scaling.observable, len(doubtful), describe(doubtful[0].parameters)),
        )
    resampled = resample(scaling.data)
    crossings, samples, skipped = [], [], []
    for small, large in ((curves[i], curves[j]) for i, j in pairs):
        own = [resampled[:, curve.members] / curve.size**power for curve in (small, large)]
        try:
            near = _measured_place(flow, flow.gap(small.size, large.size), scaling.coupling)
            found = intersect(small, large, own, near)
        except NoCrossingError as reason:
            skipped.append((small.size, str(reason)))
            continue
        crossings.append(_crossing(small.size, found))
        samples.append(found.x)

    alpha_c, windows, message = None, list[DriftWindow](), None
    try:
        if not pairs:
            present = ", ".join(f"{curve.size:.7g}" for curve in curves)
            raise NoFitError(f"the data has only {scaling.size} = {present}, which makes no pair")
        absent = flow.objection or flow.runaway
        if absent := absent or objection_to_rule(scaling, measure_dynamics(scaling, flow)):
            raise NoFitError(absent)
        _check_steepening(crossings)
        alpha_c, windows, loose = _limit(crossings, np.array(samples).T, exponent)
        _check_fixed(alpha_c, scaling)
        message = sentences(
            _doubt_on_kind(crossings, scaling),
            scaling.universality.caveat,
            flow.other_crossings,
            loose,
        )
    except NoFitError as reason:
        alpha_c, message = None, f"no critical {scaling.coupling}: {reason}."
    return CrossingAnalysis(
        observable=scaling.observable,
        coupling=scaling.coupling,
        size=scaling.size,
        power=power,
        ratio=ratio,
        crossings=crossings,
        skipped=skipped,
        alpha_c=alpha_c,
        windows=windows,
        message=sentences(message, scaling.universality.dispute),
        stable_fixed_point=flow.stable,
        _scaling=scaling,
    )


def _limit(
    crossings: Sequence[Crossing], samples: Array, exponent: float | None
) -> tuple[Extrapolated, list[DriftWindow], str | None]:
    """The crossings drift with the exponent 1/ν + ω, which is above that of their slopes."""
    sizes, steepening = np.array([crossing.size for crossing in crossings]), _steepening(crossings)
    if exponent is not None:
        return *extrapolate(sizes, samples, exponent), None
    if steepening > SLOWEST:
        with suppress(NoFitError):
            alpha_c, windows = extrapolate(sizes, samples, None, steepening)
            return alpha_c, windows, loose_exponent_warning(windows, steepening)
    try:
        alpha_c, windows = extrapolate(sizes, samples, None)
    except NoFitError as reason:
        if isinstance(reason, RunawayError) or steepening <= 0:
            raise
        guess = steepening + USUAL_OMEGA
        doubt = f"{reason}, so the last two are roughly extrapolated, with e = {guess:.2g}."
        return *extrapolate(sizes[-2:], samples[:, -2:], guess), doubt
    return alpha_c, windows, loose_exponent_warning(windows, SLOWEST)


def _steepening(crossings: Sequence[Crossing]) -> float:
    """Returns a lower bound on the power of the size with which the curves' slopes part."""
    if len(crossings) < 2:
        return 0.0
    size, slope, error = np.transpose([(c.size, abs(c.slope), c.slope_error) for c in crossings])
    line, covariance = np.polyfit(np.log(size), np.log(slope), 1, w=slope / error, cov="unscaled")
    return float(min(0.8 * (line[0] - np.sqrt(covariance[0, 0])), FASTEST / 2))


def _check_fixed(alpha_c: Extrapolated, scaling: Scaling) -> None:
    """Refuses a result whose three errors to either side cover a wide range."""
    span = np.ptp(np.concatenate([curve.x for curve in scaling.curves]))
    covers_the_range = 2 * 3 * alpha_c.total > span
    if covers_the_range and alpha_c.total > ROUGH * abs(alpha_c.mean):
        raise NoFitError("the crossings are too rough to fix their limit. Measure more precisely")


def _doubt_on_kind(crossings: Sequence[Crossing], scaling: Scaling) -> str | None:
    volume = min((each for each in scaling.volume_exponents if each >= 2), default=1.0)
    if _steepening(crossings) < 2 / 3 * volume:
        return None
    return "the curves steepen so fast that the transition may be of first order. See `scaling`."


def _crossing(size: float, found: Intersection) -> Crossing:
    return Crossing(
        size=size,
        mean=float(found.x[0]),
        error=spread(found.x),
        value=float(found.y[0]),
        value_error=spread(found.y),
        slope=float(found.opening[0]),
        slope_error=spread(found.opening),
    )


def _measured_place(flow: Flow, gap: Gap | None, coupling: str) -> float:
    """About where a pair's difference changes sign as it does at a critical point."""
    if gap is None:
        raise NoCrossingError(f"the two curves share no range of {coupling}")
    changes = sign_changes(gap)
    critical = [change.place for change in changes if change.critical]
    if flow.critical:
        faint = [change.place for change in sign_changes(gap, FAINT) if change.critical]
        critical = sorted(critical or faint, key=lambda x: abs(x - flow.critical[0].place))
    if critical:
        return critical[0]
    if changes:
        raise NoCrossingError(f"a stable fixed point near {coupling} = {changes[0].place:.3g}")
    if not gap.signs().any():
        raise NoCrossingError("the curves are nearly parallel, and do not clearly cross")
    low, high = gap.x[0], gap.x[-1]
    if low == high:
        raise NoCrossingError(f"the two curves share only {coupling} = {low:g}")
    if side := _side_of_crossing(gap):
        end = low if side == "below" else high
        raise NoCrossingError(f"a crossing, if there is one, lies {side} {coupling} = {end:g}")
    raise NoCrossingError(f"the curves do not cross between {coupling} = {low:g} and {high:g}")


def _side_of_crossing(gap: Gap) -> str | None:
    """Finds the end where the curves draw together, if they would meet not far beyond it."""
    near, far = (0, -1) if abs(gap.rate[0]) < abs(gap.rate[-1]) else (-1, 0)
    size = abs(gap.rate)
    closest = size[near] <= np.min(size + 2 * np.hypot(gap.error, gap.error[near]))
    if not closest or size[far] - size[near] < 3 * np.hypot(gap.error[far], gap.error[near]):
        return None
    beyond = np.ptp(gap.x) * size[near] / (size[far] - size[near])
    return None if beyond > abs(gap.x[near]) / 2 else "below" if near == 0 else "above"


def _check_steepening(crossings: Sequence[Crossing]) -> None:
    """At a critical point the curves cross ever more steeply. After a near miss they level out."""
    for earlier, later in combinations(crossings, 2):
        loss = abs(earlier.slope) / 2 - abs(later.slope)
        if loss > 3 * hypot(earlier.slope_error / 2, later.slope_error):
            raise NoFitError("the curves cross ever more flatly, so there may be no transition")
