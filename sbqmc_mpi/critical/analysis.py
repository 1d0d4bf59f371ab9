"""The scaling analysis: it decides what kind of transition there is, and has that one placed."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.design import Guide
from sbqmc_mpi.critical.evidence.dynamics import (
    Dynamics,
    doubt_on_fitted_z,
    doubt_on_z,
    measure_dynamics,
)
from sbqmc_mpi.critical.evidence.flow import Flow, measure_flow, other_crossings, why_no_transition
from sbqmc_mpi.critical.evidence.steps import latest, trend
from sbqmc_mpi.critical.first_order.place import Jump, place_jump
from sbqmc_mpi.critical.first_order.signs import (
    FirstOrder,
    FirstOrderSigns,
    falls_below_zero,
    read_signs,
    steepest_place,
    with_fit,
)
from sbqmc_mpi.critical.kosterlitz.flow_fit import FlowFit, fit_flow
from sbqmc_mpi.critical.outcome import Extrapolated, NoFitError, sentences, with_message
from sbqmc_mpi.critical.power_law.exponents import MEASURED, THEORY, Exponents, exponents_of
from sbqmc_mpi.critical.power_law.global_fit import Corrections, PowerLaw, fit_power_law
from sbqmc_mpi.critical.power_law.rounding import doubt_on_rounding
from sbqmc_mpi.stats.records import Parameters, varying

CONTINUOUS, FIRST_ORDER, KOSTERLITZ_THOULESS = "continuous", "first-order", "kosterlitz-thouless"
RESULTS = ("alpha_c", "inverse_nu", "z", "eta", "value")
# At a Kosterlitz-Thouless transition of a lattice, slopes grow only as (ln L)². That looks like a
# small 1/ν, which falls with the size, or which needs large corrections.
LIKE_A_LOGARITHM, SLOW = 0.33, 0.8  # a 1/ν that is suspect in itself; and one that is with a sign
VAGUE = 0.8  # of a fitted 1/ν: a lower bound below this leaves it open
LARGE_DRIFT, ROUGH = 0.15, 0.06  # of the critical value over its range; and the error of 1/ν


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
    # Of the fits with the most weight:
    smallest_size: float | None = None
    fitted_points: int = 0
    chi_squared: float | None = None
    freedom: float | None = None
    # For the figure, and for planning more points:
    _fit: PowerLaw | FlowFit | Jump | None = field(default=None, repr=False)
    _signs: FirstOrderSigns | None = field(default=None, repr=False)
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
        return self._fit.guide if self._fit else None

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
    """A `rough` analysis takes fewer fits and checks, which is enough to plan more points."""
    known = scaling.universality
    if not known.knows_power:
        raise InputError(
            f"the power of the length with which {scaling.observable} grows at the critical point "
            "is not known. Give it with --power, or take a ratio, which has none."
        )
    flow = measure_flow(scaling)
    blank = ScalingAnalysis(
        parameters=scaling.parameters,
        observable=scaling.observable,
        coupling=scaling.coupling,
        size=scaling.size,
        power=known.power,
        stable_fixed_point=flow.stable.place if flow.stable and not known.jump else None,
        observables=[scaling.observable],
        _scaling=scaling,
        _flow=flow,
    )
    found = _ohmic(blank) if known.jump and not known.obstacle else _decide(blank, rough)
    return replace(found, message=sentences(found.message, known.dispute))


def _without_result(blank: ScalingAnalysis, reason: object) -> ScalingAnalysis:
    return replace(blank, message=f"no critical {blank.coupling}: {reason}.")


def _ohmic(blank: ScalingAnalysis) -> ScalingAnalysis:
    """Theory allows only one kind here, and the fit tests it."""
    try:
        fit = fit_flow(blank._scaling, blank._flow)
    except NoFitError as error:
        return _without_result(blank, error)
    if not (fit.alpha_c and fit.best):
        reason = f"a transition of Kosterlitz-Thouless type may lie in the range, but {fit.message}"
        return _without_result(replace(blank, _fit=fit), reason)
    return replace(
        blank,
        transition=KOSTERLITZ_THOULESS,
        evidence="the bath is ohmic, and the points follow the flow of Anderson and Yuval",
        alpha_c=fit.alpha_c,
        message=fit.message,
        smallest_size=float(fit.best.points.size.min()),
        fitted_points=len(fit.best.points.size),
        chi_squared=fit.best.fit.chi_squared,
        freedom=fit.best.fit.freedom,
        _fit=fit,
    )


def _decide(blank: ScalingAnalysis, rough: bool) -> ScalingAnalysis:
    scaling, flow = blank._scaling, blank._flow
    reason, crossing = why_no_transition(flow, scaling), next(iter(flow.critical), flow.lapsed)
    near = crossing.place if crossing else None
    if falls_below_zero(scaling):  # its dip may hide the crossings
        near = steepest_place(scaling)
    if near is None or scaling.universality.obstacle:
        return _without_result(blank, reason)
    signs = read_signs(scaling, near)
    blank = replace(blank, _signs=signs, _dynamics=measure_dynamics(scaling, near))
    if signs.verdict is FirstOrder.YES:
        return _first_order(blank, signs)
    if reason and _may_be_logarithmic(blank):
        reason += ". A transition of Kosterlitz-Thouless type cannot be excluded"
    continuous = (
        _without_result(blank, reason)
        if reason
        else _continuous(blank, flow.critical[0].place, rough)
    )
    signs = with_fit(signs, scaling, continuous.inverse_nu)
    if signs.verdict is not FirstOrder.NO:
        return _either(blank, continuous, _first_order(blank, signs), signs)
    if continuous.alpha_c and _may_be_logarithmic(continuous):
        return _without_result(
            replace(blank, _fit=continuous._fit),
            f"the curves steepen so slowly that a transition of Kosterlitz-Thouless type cannot be "
            f"excluded, which would lie further into the ordered phase. If it is continuous, "
            f"{continuous._result}",
        )
    return continuous


def _continuous(blank: ScalingAnalysis, guess: float, rough: bool) -> ScalingAnalysis:
    scaling = blank._scaling
    on_z = doubt_on_z(scaling, blank._dynamics)
    try:
        blank = replace(blank, _fit=(fit := fit_power_law(scaling, guess, rough)))
        fit.check(guess)
    except NoFitError as reason:
        found = _without_result(blank, reason)
        return replace(found, message=sentences(found.message, on_z))
    best, rounding = fit.average.best, None if rough else doubt_on_rounding(scaling, fit.average)
    doubts = [scaling.universality.caveat, other_crossings(blank._flow, scaling), *fit.doubts]
    return replace(
        blank,
        transition=CONTINUOUS,
        evidence="the crossings settle, and the curves collapse with a power of the size",
        alpha_c=fit.alpha_c(),
        message=sentences(
            rounding, doubt_on_fitted_z(scaling, fit.z.mean) if fit.z else on_z, *doubts
        ),
        observables=[name.lstrip("_") for name in fit.observables],
        inverse_nu=fit.inverse_nu(),
        z=fit.z,
        eta=fit.eta if fit.z or not on_z else None,
        exponents=None if rough else exponents_of(fit),
        value=fit.value,
        corrections=fit.corrections,
        smallest_size=float(best.points.size.min()),
        fitted_points=len(set(best.points.member)),
        chi_squared=best.chi_squared * fit.average.misfit,
        freedom=best.freedom,
    )


def _first_order(blank: ScalingAnalysis, signs: FirstOrderSigns) -> ScalingAnalysis:
    try:
        jump = place_jump(signs)
    except NoFitError as reason:
        return _without_result(blank, f"the transition may be of first order, but {reason}")
    has_dip = any(any(step.overshoots) for step in signs.shape.steps)  # where curves cross again
    return replace(
        blank,
        transition=FIRST_ORDER,
        evidence=signs.evidence,
        alpha_c=jump.alpha_c,
        message=None if has_dip else other_crossings(blank._flow, blank._scaling),
        smallest_size=float(jump.guide.sizes.min()),
        _fit=jump,
    )


def _either(
    blank: ScalingAnalysis,
    continuous: ScalingAnalysis,
    first_order: ScalingAnalysis,
    signs: FirstOrderSigns,
) -> ScalingAnalysis:
    """The error of the place covers both kinds."""
    if not (first_order.alpha_c and blank._flow.critical):
        found = first_order if continuous.alpha_c else continuous
        return replace(found, _fit=found._fit or continuous._fit or first_order._fit)
    places = [each.alpha_c for each in (continuous, first_order) if each.alpha_c]
    low = min(each.mean - each.total for each in places)
    high = max(each.mean + each.total for each in places)
    error = min(each.error for each in places)
    systematic = max(((high - low) / 2) ** 2 - error**2, 0) ** 0.5
    message = (
        f"the data cannot tell whether the transition is continuous or of first order: "
        f"{signs.evidence}. Larger sizes would tell."
    )
    place = Extrapolated((low + high) / 2, error, systematic)
    return replace(first_order, transition=None, alpha_c=place, message=message)


def _may_be_logarithmic(found: ScalingAnalysis) -> bool:
    """A shared bath makes a lattice one of mean-field type."""
    if found.size != "length" or found._scaling.hamiltonian.is_shared:
        return False
    narrowings, fitted = found._signs.narrowings if found._signs else [], found.inverse_nu
    if not (fitted and isinstance(found._fit, PowerLaw)):
        return bool(narrowings) and latest(narrowings)[0] < SLOW
    rise, error = trend(narrowings)
    falls = rise + 3 * error < -(fitted.mean**2) / 8  # a quarter of what (ln L)² would give
    is_vague = fitted.mean - 2 * fitted.total < min(LIKE_A_LOGARITHM, VAGUE * fitted.mean)
    is_strained = found._fit.drift > LARGE_DRIFT and fitted.total > ROUGH * fitted.mean
    return is_vague or (fitted.mean < SLOW and (falls or is_strained))
