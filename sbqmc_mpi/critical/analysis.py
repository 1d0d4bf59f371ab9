"""The scaling analysis: what kind of transition there is, where it lies, and its exponents."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.design import Guide
from sbqmc_mpi.critical.evidence.dynamics import Dynamics, measure_dynamics, objection_to_rule
from sbqmc_mpi.critical.evidence.flow import Flow
from sbqmc_mpi.critical.exponents import (
    MEASURED,
    THEORY,
    Exponents,
    exponents_of,
    inverse_nu_of,
    power_of_chi,
)
from sbqmc_mpi.critical.kinds.continuous import Continuous
from sbqmc_mpi.critical.outcome import (
    POOR_FIT,
    Extrapolated,
    NoFitError,
    p_value_of,
    sentences,
    with_message,
)
from sbqmc_mpi.critical.posterior.checks import Checked
from sbqmc_mpi.critical.posterior.guide import linearised
from sbqmc_mpi.critical.posterior.likelihood import Fit
from sbqmc_mpi.critical.rivals import CONTINUOUS, FIRST_ORDER, Rivals, compare
from sbqmc_mpi.stats.observables import Kind, meaning_of
from sbqmc_mpi.stats.records import Parameters, describe, varying

RESULTS = ("alpha_c", "inverse_nu", "z", "eta", "value")
WORST_NOISE = 2.0  # the factor on the errors beyond which the points follow no form
SLOW = 0.5  # an ω
WORTH = {"beta": 0.05, "length": 0.7}  # to a search, of a gain on an exponent; the place's is 1


@dataclass(frozen=True)
class Corrections:
    """It holds what the posterior's part with a fast or with a slow correction gives alone."""

    name: str
    alpha_c: Extrapolated
    inverse_nu: Extrapolated
    weight: float


@dataclass(frozen=True)
class ScalingAnalysis:
    """`alpha_c` is None where the data shows no transition. `message` says why, or has a doubt.

    `transition` is None also where the data cannot tell its kind.
    """

    parameters: Parameters  # those that its points share
    observable: str
    coupling: str
    size: str  # what a size is: "beta" or "length"
    power: float
    stable_fixed_point: float | None
    _scaling: Scaling = field(repr=False)
    _flow: Flow = field(repr=False)
    transition: str | None = None
    evidence: str | None = None  # for its kind
    alpha_c: Extrapolated | None = None
    message: str | None = None
    observables: Sequence[str] = ()  # all that the result rests on
    # Of a continuous transition:
    inverse_nu: Extrapolated | None = None
    z: Extrapolated | None = None
    eta: Extrapolated | None = None
    exponents: Exponents | None = None
    value: Extrapolated | None = None  # of the scaled observable at the critical point
    corrections: Sequence[Corrections] = ()
    # Of the form with the most weight:
    fitted_points: int = 0
    chi_squared: float | None = None
    freedom: float | None = None
    # For the figure, and for planning more points:
    _rivals: Rivals | None = field(default=None, repr=False)
    _checked: Checked | None = field(default=None, repr=False)
    _dynamics: Dynamics | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return with_message(self._result, self.message)

    @property
    def _exponents(self) -> dict[str, Extrapolated]:
        exponents = {"1/nu": self.inverse_nu, "z": self.z, "eta": self.eta}
        return {name: each for name, each in exponents.items() if each}

    @property
    def origins(self) -> dict[str, str]:
        """Says of each exponent whether it was measured, or where else it comes from."""
        fitted = {name: getattr(self, name) for name in ("inverse_nu", "z", "eta")}
        origins = {
            name: MEASURED if each.total else THEORY for name, each in fitted.items() if each
        }
        return origins | (self.exponents.origins if self.exponents else {})

    @property
    def _result(self) -> str | None:
        if self.alpha_c is None:
            return None
        parts = [f"{name} = {each}" for name, each in self._exponents.items()]
        parts = parts or [self.transition or "of an open kind"]
        return ", ".join([f"{self.coupling}_c = {self.alpha_c}", *parts])

    @property
    def _guide(self) -> Guide | None:
        """The likeliest kind that has a place gives it, also where there is no result yet."""
        if not (rivals := self._rivals):
            return None
        kind = next((each for each in rivals.contenders if each.evidence), CONTINUOUS)
        posterior, exponents = rivals.posteriors[kind].cautious, ["inverse_nu"]
        if power := power_of_chi(self._scaling):
            exponents += ["excess_z", power]
        worth = {"place": 1.0} | dict.fromkeys(exponents, WORTH[self.size if power else "beta"])
        # Two phases need chains that tunnel, and so whole curves at the sizes that have them.
        fit = None if FIRST_ORDER in rivals.contenders else linearised(posterior, worth)
        best, sizes = posterior.best, np.unique(posterior.best.likelihood.points.size)
        return Guide(rivals.axis, sizes, partial(best.form.window, best.values), fit)

    def to_json(self) -> dict[str, Any]:
        public = {name: value for name, value in vars(self).items() if name[0] != "_"}
        results = {name: public.pop(name) for name in RESULTS}
        return {
            "transition": self.transition,
            **{name: each and asdict(each) for name, each in results.items()},
            **public,
            "exponents": self.exponents and self.exponents.to_json(),
            "origins": self.exponents and self.origins,
            "corrections": [asdict(each) for each in self.corrections],
        }


@dataclass(frozen=True)
class PhaseBoundary:
    """The analyses of several families of points. It has no single result of its own."""

    boundary: list[ScalingAnalysis]
    transition = alpha_c = inverse_nu = z = eta = exponents = None

    @property
    def differing(self) -> list[str]:
        return varying([each.parameters for each in self.boundary])

    @property
    def message(self) -> str:
        return f"the points differ in {', '.join(self.differing)}; --where picks one value."

    def __str__(self) -> str:
        lines = []
        for each in self.boundary:
            values = (f"{name} = {each.parameters.get(name)}" for name in self.differing)
            lines.append(f"{', '.join(values)}: {each}")
        return "\n".join(lines)

    def to_json(self) -> dict[str, Any]:
        rows = [each.to_json() for each in self.boundary]
        absent = dict.fromkeys(("transition", "alpha_c", "inverse_nu", "z", "eta", "exponents"))
        return absent | {"message": self.message, "boundary": rows}


def analyse_scaling(scaling: Scaling, rough: bool = False) -> ScalingAnalysis:
    """A `rough` analysis leaves out the checks by sizes, which is enough to plan more points."""
    known = scaling.universality
    if not known.knows_power:
        raise InputError(
            f"the power of the length with which {scaling.observable} grows at the critical point "
            "is not known. Give it with --power, or take a ratio, which has none."
        )
    flow = Flow(scaling)
    found = ScalingAnalysis(
        parameters=scaling.parameters,
        observable=scaling.observable,
        coupling=scaling.coupling,
        size=scaling.size,
        power=known.power,
        stable_fixed_point=flow.stable,
        observables=[scaling.observable],
        _scaling=scaling,
        _flow=flow,
        _dynamics=measure_dynamics(scaling, flow),
    )
    try:
        if objection := known.obstacle or (not known.jump and flow.objection):
            raise NoFitError(objection)
        found = replace(found, _rivals=(rivals := compare(scaling, flow)))
        found = _with_results(found, rivals, rough)
    except NoFitError as reason:
        found = replace(found, message=f"no critical {scaling.coupling}: {reason}.")
    except np.linalg.LinAlgError:  # only a form that misses them by far has a singular matrix
        message = f"no critical {scaling.coupling}: the points follow no scaling form."
        found = replace(found, message=message, _rivals=None)
    return replace(found, message=sentences(found.message, known.dispute))


def _with_results(blank: ScalingAnalysis, rivals: Rivals, rough: bool) -> ScalingAnalysis:
    scaling, kinds = blank._scaling, rivals.contenders
    choice = " or ".join(kind.noun for kind in kinds)
    if runaway := blank._flow.runaway:
        raise NoFitError(runaway)
    # A continuous form fits z, and so knows better.
    is_measured = blank._dynamics and kinds != [CONTINUOUS]
    if is_measured and (objection := objection_to_rule(scaling, blank._dynamics)):
        raise NoFitError(objection)
    if not all(kind.evidence for kind in kinds):
        raise NoFitError(
            f"the curves cross near {scaling.coupling} = {blank._flow.critical[0].place:.4g}, but "
            f"the transition may be {choice}. Larger sizes, or smaller errors, would tell"
            + _if_continuous(scaling, rivals, rough).removesuffix(".")
        )
    checked = [Checked(rivals.posteriors[kind].cautious.likely, rough) for kind in kinds]
    place = _covering([each.estimate("place") for each in checked])
    fit = checked[0].posterior.best
    _check_support(scaling, rivals, place, fit)
    found = replace(
        blank,
        alpha_c=rivals.axis.as_coupling(place),
        message=sentences(blank._flow.other_crossings, *_doubts(scaling, rivals, fit)),
        observables=[name.lstrip("_") for name in scaling.channels],
        fitted_points=len(set(fit.likelihood.points.member[fit.likelihood.is_near])),
        chi_squared=fit.chi_squared,
        freedom=fit.freedom,
        _checked=checked[0],
    )
    if len(kinds) > 1:
        remedy = "Larger sizes would tell"
        if len(scaling.volume_exponents) > 1:
            remedy = "The dimension would help: give the table a column `lattice`"
        message = f"the data cannot tell whether the transition is {choice}. {remedy}"
        message += _if_continuous(scaling, rivals, rough)
        evidence = f"it may be {choice}, and the error covers each"
        return replace(found, evidence=evidence, message=sentences(message, found.message))
    found = replace(found, transition=kinds[0].name, evidence=kinds[0].evidence)
    return _with_exponents(found, rivals, checked[0]) if kinds == [CONTINUOUS] else found


def _if_continuous(scaling: Scaling, rivals: Rivals, rough: bool) -> str:
    """Ends a sentence, and adds one for a user who knows the kind."""
    if CONTINUOUS not in rivals.contenders:
        return "."
    checked = Checked(rivals.posteriors[CONTINUOUS].cautious.likely, rough)
    place = rivals.axis.as_coupling(checked.estimate("place"))
    growth = inverse_nu_of(scaling, checked)
    return f". If it is continuous, it lies at {place}, with 1/ν = {growth}."


def _covering(places: list[Extrapolated]) -> Extrapolated:
    low = min(each.mean - each.total for each in places)
    high = max(each.mean + each.total for each in places)
    error = min(each.error for each in places)
    return Extrapolated((low + high) / 2, error, max((high - low) ** 2 / 4 - error**2, 0) ** 0.5)


def _check_support(scaling: Scaling, rivals: Rivals, place: Extrapolated, fit: Fit) -> None:
    name, positions = scaling.coupling, fit.likelihood.points.position
    if not positions.min() + 2 * place.total < place.mean < positions.max() - 2 * place.total:
        low, high = np.sort(rivals.axis.coupling(np.array([positions.min(), positions.max()])))
        raise NoFitError(
            f"the fit places none well inside the points, from {name} = {low:.4g} to {high:.4g}. "
            f"If there is one, it may lie near {rivals.axis.coupling(place.mean):.3g}"
        )
    if not fit.is_tested:
        raise NoFitError(
            f"no scaling form follows enough of the points round {name} = "
            f"{rivals.axis.coupling(place.mean):.3g}. If one lies there, add points near it"
        )
    if fit.noise > WORST_NOISE:
        raise NoFitError(
            f"the points miss every scaling form by {fit.noise:.1f} times their errors"
        )


def _doubts(scaling: Scaling, rivals: Rivals, fit: Fit) -> list[str]:
    data, doubts = scaling.data, []
    if p_value_of(fit.chi_squared, fit.freedom) < POOR_FIT:
        doubts.append(
            f"the fit is poor, so the errors of the points are widened {fit.noise:.1f} times."
        )
    for datum in (data[member] for member in rivals.outliers):
        doubts.append(
            f"the value {datum.mean:.6g} at {describe(datum.parameters)} is far from what all "
            "other points give, and is left out."
        )
    member = fit.likelihood.points.member
    unreliable = np.array([not data[each].reliable for each in member])
    if (shares := fit.influence("place") * unreliable).sum() > 0.1:
        doubts.append(
            f"the error is unreliable at {len(set(member[unreliable]))} of the points, such as "
            f"{describe(data[member[np.argmax(shares)]].parameters)}; the fit doubles it there."
        )
    return doubts


def _with_exponents(found: ScalingAnalysis, rivals: Rivals, checked: Checked) -> ScalingAnalysis:
    scaling, whole = found._scaling, rivals.posteriors[CONTINUOUS].cautious
    known, rule, power = scaling.universality, scaling.rule, power_of_chi(scaling)
    if (growth := inverse_nu_of(scaling, checked)).mean < 3 * growth.total:
        raise NoFitError(
            f"the curves are not seen to steepen with the size (1/ν = {growth}). Measure more "
            "precisely, and at larger sizes"
        )
    ratios = [name for name in scaling.channels if meaning_of(name).kind is Kind.RATIO]
    finds_z = rule and len(ratios) > 1 and "excess_z" in whole.best.free
    z = checked.estimate(lambda p: rule.exponent + p["excess_z"]) if rule and finds_z else None
    if objection := objection_to_rule(scaling, found._dynamics, z):
        raise NoFitError(objection)
    return replace(
        found,
        message=sentences(known.caveat, found.message),
        inverse_nu=growth,
        z=z,
        eta=checked.estimate(lambda p: 2 - p[power]) if power else None,
        exponents=None if checked.is_rough else exponents_of(scaling, checked),
        value=checked.estimate(cast(Continuous, whole.best.form).value),
        corrections=_corrections(scaling, rivals),
    )


def _corrections(scaling: Scaling, rivals: Rivals) -> list[Corrections]:
    whole, found = rivals.posteriors[CONTINUOUS].cautious, []
    for name, is_slow in (("fast", False), ("slow", True)):
        own, weight = whole.part(
            [(cast(Continuous, f.form).omega < SLOW) == is_slow for f in whole.fits]
        )
        place = rivals.axis.as_coupling(own.likely.estimate("place"))
        found.append(Corrections(name, place, inverse_nu_of(scaling, own.likely), weight))
    return found
