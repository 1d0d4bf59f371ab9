"""The kinds of transition as rival posteriors of the same points, compared by their evidence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.data.points import Points, points_of
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.evidence.flow import Flow
from sbqmc_mpi.critical.evidence.smoothing import Axis
from sbqmc_mpi.critical.kinds import continuous, first_order, kosterlitz, rounded
from sbqmc_mpi.critical.outcome import NoFitError
from sbqmc_mpi.critical.posterior.checks import (
    FAR_OFF,
    with_enough_slack,
    with_tied_rows,
    without_outliers,
    without_slips,
)
from sbqmc_mpi.critical.posterior.form import ScalingForm, Values
from sbqmc_mpi.critical.posterior.likelihood import Fit, Likelihood, find_mode, first_values
from sbqmc_mpi.critical.posterior.mixture import Posterior

DECISIVE = 10.0  # odds


class Transition(NamedTuple):
    name: str
    forms: Callable[[Scaling, Points], Sequence[ScalingForm]]  # none, where theory rules it out
    noun: str
    evidence: str | None  # goes with its result. None where it has no place to give


CONTINUOUS = Transition(
    "continuous",
    continuous.forms,
    "continuous",
    "the curves collapse with a power of the size, and their corrections fade",
)
FIRST_ORDER = Transition(
    "first-order",
    first_order.forms,
    "of first order",
    "the step narrows as the inverse of the volume",
)
KOSTERLITZ_THOULESS = Transition(
    "kosterlitz-thouless",
    kosterlitz.forms,
    "of Kosterlitz-Thouless type",
    "the points follow its flow",
)
ROUNDED = Transition("rounded", rounded.forms, "rounded off", None)
KINDS = (CONTINUOUS, FIRST_ORDER, KOSTERLITZ_THOULESS, ROUNDED)


@dataclass(frozen=True)
class Rivals:
    axis: Axis
    posteriors: dict[Transition, Posterior]
    outliers: list[int]  # positions in the data
    has_tied_rows: bool

    @property
    def contenders(self) -> list[Transition]:
        """Returns the likeliest kind, and those that it does not beat decisively."""
        evidence = {kind: each.log_evidence for kind, each in self.posteriors.items()}
        least = max(evidence.values()) - np.log(DECISIVE)
        return sorted((k for k in evidence if evidence[k] > least), key=lambda k: -evidence[k])


@np.errstate(all="ignore")  # a start may overflow, and is then passed over
def compare(scaling: Scaling, flow: Flow) -> Rivals:
    """Of very many rows it first fits some, and then the means of all."""
    axis, points = points_of(scaling)
    rivals = _compare(scaling, flow, axis, some := points.thinned)
    if len(some.size) == len(points.size) or rivals.has_tied_rows:
        return rivals
    residuals = points.value - _best(rivals.posteriors).predict(points.places)[1]
    is_suspect = abs(residuals) > FAR_OFF * points.error
    return _compare(scaling, flow, axis, points.averaged(residuals, is_suspect))


def _compare(scaling: Scaling, flow: Flow, axis: Axis, points: Points) -> Rivals:
    first = points.subset(points.is_first_on_the_rule)
    if len(np.unique(first.size)) < LEAST_SIZES or len(np.unique(first.position)) < 3:
        raise NoFitError(f"a fit needs {LEAST_SIZES} sizes or more, and as many couplings")
    if scaling.universality.jump:
        forms = {KOSTERLITZ_THOULESS: KOSTERLITZ_THOULESS.forms(scaling, points)}
        places = np.quantile(first.position, np.linspace(0, 1, 17))
        leader = forms[KOSTERLITZ_THOULESS][0]
    else:
        forms = {kind: own for kind in KINDS if (own := kind.forms(scaling, points))}
        places = axis.position(np.array([flow.usual_place, *(c.place for c in flow.critical)]))
        leader = continuous.Continuous(scaling, points, frees=("inverse_nu",))

    is_a_table = not any(datum.knows_its_covariance for datum in scaling.data)
    fitted = partial(_lead, leader, places)
    lead, slips = without_slips(fitted, points) if is_a_table else (fitted(points), [])
    if not np.isfinite(lead.log_evidence):
        raise NoFitError("the points follow no scaling form")
    found = {kind: Posterior.of(lead.likelihood, own, lead.values) for kind, own in forms.items()}
    if type((best := _best(found)).form) is not type(leader):  # it may know a better start
        found = {kind: each.restarted(best.values) for kind, each in found.items()}

    fit, outliers = without_outliers(best := _best(found))
    final = with_tied_rows(fit) if is_a_table else fit
    if final is not best:
        found = {kind: each.refitted(final.likelihood) for kind, each in found.items()}
    return Rivals(axis, found, slips + outliers, has_tied_rows=final is not fit)


def _best(posteriors: dict[Transition, Posterior]) -> Fit:
    return max(posteriors.values(), key=lambda each: each.log_evidence).best


def _lead(form: ScalingForm, places: Array, points: Points) -> Fit:
    """Returns a fit from which all forms start. It fixes the slack that they share.

    Which points are far follows from the fit, and the fit from those that are near.
    """

    def on(own: Points, values: Values) -> Fit:
        return Fit(Likelihood(own, form.slack(values, own.places)), form, values)

    def settled(starts: list[Values]) -> Fit:
        tried = (on(first, first_values(form, start | {"excess": 0.0})) for start in starts)
        fit = min(tried, key=lambda each: each.cost)
        fit = on(first, find_mode(fit.likelihood, form, fit.values).values)
        return find_mode(fit.likelihood, form, fit.values)

    first = points.subset(points.is_first_on_the_rule)
    fit = on(points, max(map(settled, form.starts(places)), key=lambda f: f.log_evidence).values)
    return with_enough_slack(find_mode(fit.likelihood, form, fit.values))
