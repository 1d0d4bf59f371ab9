"""Places the transition by fits of the flow, from each smallest β on."""

from dataclasses import astuple, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.data.points import Places, Points, points_of
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.design import Guide, Linearised
from sbqmc_mpi.critical.evidence.flow import Flow
from sbqmc_mpi.critical.evidence.smoothing import Axis
from sbqmc_mpi.critical.kosterlitz.form import (
    CRITICAL,
    OF_C,
    OF_START,
    SCALE,
    WIDTHS,
    FlowForm,
    is_mirrored,
    slack_of,
    unmirrored,
)
from sbqmc_mpi.critical.outcome import (
    DROP_PENALTY,
    WORST_MISFIT,
    Extrapolated,
    NoFitError,
    lies_within,
    poor_fit,
)
from sbqmc_mpi.critical.priors import PriorFit, fit_with_priors, jacobian_of

NEAR = 0.35  # the largest |x| that is fitted
FARTHEST_T = 3.0
MOST_WINDOWS = 4
WINDOW = 0.7  # half the range that is worth measuring, in the form's unit of the coupling


class FlowWindow(NamedTuple):
    form: FlowForm
    points: Points
    fit: PriorFit
    score: float  # Akaike's


@dataclass(frozen=True)
class FlowFit:
    """`alpha_c` is None where the fits support no result. `message` says why, or has a doubt."""

    guide: Guide
    best: FlowWindow | None = None
    alpha_c: Extrapolated | None = None
    message: str | None = None


def order_margin(x: Array, rate: Array) -> Array:
    """To lowest order it is positive on the ordered side. `rate` is dx/d ln β."""
    return x - np.sqrt(np.maximum(-rate, 0))


def fit_flow(scaling: Scaling, flow: Flow) -> FlowFit:
    """Raises NoFitError if the flow shows no transition at all."""
    assert scaling.universality.jump
    axis, points = points_of(scaling)
    jump = scaling.universality.jump
    points = points.subset(points.channel == 0)
    points = points._replace(value=points.value / jump - 1, error=points.error / jump)
    centre, reach = _first_guess(scaling, flow, axis, points)
    guide = Guide(axis, np.unique(points.size), lambda _: (centre, WINDOW * abs(reach)))
    try:
        windows = _windows(points, centre, reach)
    except NoFitError as error:
        return FlowFit(guide, message=str(error))
    weights = softmax([-window.score / 2 for window in windows])
    best = windows[int(np.argmax(weights))]
    found = [window.fit.estimate(CRITICAL) for window in windows]
    means, noise, unknown = np.transpose([astuple(each) for each in found])
    spread = weights @ (unknown**2 + (means - weights @ means) ** 2)
    errors = abs(reach) * np.sqrt([weights @ noise**2, spread])
    position = Extrapolated(float(centre + reach * weights @ means), *errors.tolist())
    fit = best.fit
    if fit.freedom < 1:
        return FlowFit(guide, message="too few points lie near it for a fit")
    if fit.is_poor and fit.misfit > WORST_MISFIT:
        reason = f"the points do not follow its flow (χ² = {fit.misfit:.1f} a degree of freedom)"
        return FlowFit(guide, message=reason)
    if not lies_within(position, best.points.position):
        reason = "the fit does not place it inside the points. Add some near it, on both sides"
        return FlowFit(guide, best, message=reason)
    guide = Guide(
        axis,
        np.unique(best.points.size),
        lambda _: (position.mean, WINDOW * abs(reach)),
        _linearised(best),
    )
    return FlowFit(
        guide, best, axis.as_coupling(position), poor_fit(fit.misfit) if fit.is_poor else None
    )


def _first_guess(scaling: Scaling, flow: Flow, axis: Axis, points: Points) -> tuple[float, float]:
    """Returns about where the order sets in, and the distance over which x changes by SCALE."""
    if len(scaling.curves) < LEAST_SIZES:
        raise NoFitError(f"a fit of its flow needs {LEAST_SIZES} temperatures or more")
    assert scaling.universality.jump
    # The coldest of the pairs that span the most couplings, with the widest step in β.
    gaps = sorted(flow.gaps, key=lambda gap: (np.ptp(gap.x), gap.large / gap.small, gap.small))
    if not gaps or len((gap := gaps[-1]).x) < 2:
        raise NoFitError(f"the curves share no range of {scaling.coupling}")
    level = (np.exp(gap.level) if flow.logarithm else gap.level) / scaling.universality.jump
    per_rate = level if flow.logarithm else 1 / scaling.universality.jump
    margin = order_margin(level - 1, per_rate * gap.rate)
    position = axis.position(gap.x)
    turns = np.flatnonzero(np.diff(margin > 0))
    if not len(turns):
        phase = "ordered" if margin[0] > 0 else "not ordered"
        raise NoFitError(
            f"the spin is {phase} from {scaling.coupling} = {gap.x[0]:g} to {gap.x[-1]:g}"
        )
    i = turns[len(turns) // 2]
    share = margin[i] / (margin[i] - margin[i + 1])
    centre = position[i] + share * (position[i + 1] - position[i])
    slope = (level[i + 1] - level[i]) / (position[i + 1] - position[i])
    rise = np.sign(margin[i + 1] - margin[i])
    return float(centre), float(rise * SCALE / max(abs(slope), SCALE))


def _windows(points: Points, centre: float, reach: float) -> list[FlowWindow]:
    points = points.subset(abs(points.position - centre) < FARTHEST_T * abs(reach))
    points = points.subset(abs(points.value) < NEAR)
    sizes = np.unique(points.size)
    if len(sizes) < LEAST_SIZES or len(np.unique(points.position)) < 3:
        raise NoFitError("too few points lie near it for a fit")
    windows: list[FlowWindow] = []
    for smallest in sizes[: 1 - LEAST_SIZES][:MOST_WINDOWS]:
        own, form = points.subset(points.size >= smallest), FlowForm(centre, reach, smallest)
        dropped = len(points.size) - len(own.size)
        places = [windows[-1].fit.parameters[CRITICAL]] if windows else [0.0, -0.3, 0.3]
        fits = [_fit(form, own, place, dropped) for place in places]
        if fits := [window for window in fits if not is_mirrored(window.fit.parameters)]:
            windows.append(min(fits, key=lambda window: window.score))
    if not windows:
        raise NoFitError("the flow is too slow to place it. Run longer near it")
    return windows


def _fit(form: FlowForm, points: Points, place: float, dropped: int) -> FlowWindow:
    start, t = np.zeros(len(WIDTHS)), (points.position - form.centre) / form.reach
    weights = form.smallest_size / points.size
    start[OF_START][:2] = np.linalg.lstsq(np.c_[weights, weights * t], weights * points.value)[0]
    start[CRITICAL], start[OF_C][0] = place, 2 * SCALE * max(start[OF_START][0], 0.2 * SCALE)
    whiten, priors = points.whitening(slack_of(points.value))[0], np.array([0 * WIDTHS, WIDTHS])
    values = partial(form.values, at=points.places)
    fit = fit_with_priors(values, points.value, whiten, priors, start)
    if is_mirrored(fit.parameters):
        fit = fit_with_priors(values, points.value, whiten, priors, unmirrored(fit.parameters))
    return FlowWindow(form, points, fit, fit.score + DROP_PENALTY * dropped)


def _linearised(window: FlowWindow) -> Linearised:
    form, p = window.form, window.fit.parameters

    def slack(at: Places) -> Array:
        x = form.values(p[None], at)[0]
        return np.where(abs(x) < NEAR, slack_of(x), np.inf)

    return Linearised(
        points=window.points,
        weights=np.ones(1),
        covariance=window.fit.covariance[None],
        worth={CRITICAL: 1.0},
        jacobian=lambda at: jacobian_of(partial(form.values, at=at), p)[None],
        slack=slack,
    )
