"""The scaling analysis: the critical coupling and 1/ν from one fit of all points."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data.families import LEAST_SIZES, shared_parameters
from sbqmc_mpi.critical.data.noise import restricted
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.evidence.flow import Flow, measure_flow, other_crossings, why_no_transition
from sbqmc_mpi.critical.evidence.smoothing import Axis
from sbqmc_mpi.critical.outcome import Extrapolated, NoFitError, sentences, with_message
from sbqmc_mpi.critical.power_law.averaging import Among, Average, average
from sbqmc_mpi.critical.power_law.fitting import Points
from sbqmc_mpi.critical.power_law.form import CRITICAL, INVERSE_NU, VALUE
from sbqmc_mpi.stats.records import Parameters, describe, varying

WORST_MISFIT = 4.0  # the χ² per degree of freedom above which a poor fit gives no result
LEAST_SIGMAS = 3.0  # by which 1/ν must be above 0
NOTICEABLE = 0.1  # a share of the variance that unreliable points must not carry in silence
SLOW_OMEGA = 0.5
CORRECTIONS: dict[str, Among] = {
    "known": lambda model: not model.strength,
    "fast": lambda model: bool(model.strength) and model.omega > SLOW_OMEGA,
    "slow": lambda model: bool(model.strength) and model.omega <= SLOW_OMEGA,
}


@dataclass(frozen=True)
class Corrections:
    """It holds what the fits with one kind of corrections give on their own."""

    name: str
    alpha_c: Extrapolated
    inverse_nu: Extrapolated
    weight: float


@dataclass(frozen=True)
class Solution:
    """The fits, for the figure and for planning more points. They may support no result yet."""

    axis: Axis
    average: Average


@dataclass(frozen=True)
class ScalingAnalysis:
    """`alpha_c` is None where the data shows no transition. `message` says why, or has a doubt."""

    parameters: Parameters  # those that its points share
    observable: str
    coupling: str
    size: str  # what a size is: "beta" or "length"
    power: float
    stable_fixed_point: float | None
    _scaling: Scaling = field(repr=False)
    _flow: Flow = field(repr=False)
    alpha_c: Extrapolated | None = None
    inverse_nu: Extrapolated | None = None
    value: Extrapolated | None = None  # of the scaled observable at the critical point
    message: str | None = None
    corrections: Sequence[Corrections] = ()
    # Of the fits with the most weight:
    smallest_size: float | None = None
    fitted_points: int = 0
    chi_squared: float | None = None
    freedom: float | None = None
    _solution: Solution | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return with_message(self._result, self.message)

    @property
    def _result(self) -> str | None:
        if self.alpha_c is None:
            return None
        return f"{self.coupling}_c = {self.alpha_c}, 1/nu = {self.inverse_nu}"

    def to_json(self) -> dict[str, Any]:
        public = {name: value for name, value in vars(self).items() if name[0] != "_"}
        results = {name: public.pop(name) for name in ("alpha_c", "inverse_nu", "value")}
        return {
            **{name: each and asdict(each) for name, each in results.items()},
            **public,
            "corrections": [asdict(each) for each in self.corrections],
        }


@dataclass(frozen=True)
class PhaseBoundary:
    """The analyses of several families of points. It has no single result of its own."""

    boundary: list[ScalingAnalysis]
    alpha_c = inverse_nu = None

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
        return {"alpha_c": None, "inverse_nu": None, "message": self.message, "boundary": rows}


def analyse_scaling(scaling: Scaling) -> ScalingAnalysis:
    if not scaling.universality.knows_power:
        raise InputError(
            f"the power of the length with which {scaling.observable} grows at the critical point "
            "is not known. Give it with --power, or take a ratio, which has none."
        )
    flow, solution = measure_flow(scaling), None
    try:
        if reason := why_no_transition(flow, scaling):
            raise NoFitError(reason)
        solution = _solve(scaling, flow.critical[0].place)
        found = _results(scaling, flow, solution)
    except NoFitError as error:
        found = {"message": f"no critical {scaling.coupling}: {error}."}
    found["message"] = sentences(found["message"], scaling.universality.dispute)
    points = [datum.parameters for datum in scaling.data]
    return ScalingAnalysis(
        parameters=shared_parameters(points, scaling.coupling),
        observable=scaling.observable,
        coupling=scaling.coupling,
        size=scaling.size,
        power=scaling.universality.power,
        stable_fixed_point=flow.stable.place if flow.stable else None,
        _scaling=scaling,
        _flow=flow,
        _solution=solution,
        **found,
    )


def points_of(scaling: Scaling) -> tuple[Axis, Points]:
    curves = scaling.renormalised
    members = np.concatenate([curve.members for curve in curves])
    distrust = np.array([scaling.data[index].distrust for index in members])
    x = np.concatenate([curve.x for curve in curves])
    axis = Axis.spanning(x[x != 0])
    with np.errstate(divide="ignore"):
        points = Points(
            position=axis.position(x),
            size=np.concatenate([np.full(len(curve.x), curve.size) for curve in curves]),
            value=np.concatenate([curve.mean for curve in curves]),
            error=np.concatenate([curve.error for curve in curves]) * distrust,
            member=members,
            correlation=restricted(scaling.correlation, members),
        )
    return axis, points.subset(np.isfinite(points.position))


def _solve(scaling: Scaling, guess: float) -> Solution:
    if len(scaling.curves) < LEAST_SIZES:
        raise NoFitError(
            f"the curves cross near {guess:.4g}, but a fit needs {LEAST_SIZES} sizes or more"
        )
    axis, points = points_of(scaling)
    return Solution(axis, average(points, scaling.universality, float(axis.position(guess))))


def _results(scaling: Scaling, flow: Flow, solution: Solution) -> dict[str, Any]:
    fits, axis, known = solution.average, solution.axis, scaling.universality

    def alpha_c(among: Among | None = None) -> Extrapolated:
        position = fits.estimate(CRITICAL, among)
        mean = float(axis.coupling(position.mean))
        stretch = axis.stretch(mean)
        return Extrapolated(mean, stretch * position.error, stretch * position.systematic)

    def inverse_nu(among: Among | None = None) -> Extrapolated:
        if known.inverse_nu is not None:
            return Extrapolated(known.inverse_nu, 0.0, 0.0)
        return fits.estimate(INVERSE_NU, among)

    _check(scaling, solution, flow.critical[0].place)
    doubts = [known.caveat, other_crossings(flow, scaling), *_doubts(scaling, fits)]
    return {
        "alpha_c": alpha_c(),
        "inverse_nu": inverse_nu(),
        "value": fits.estimate(VALUE),
        "message": sentences(*doubts),
        "corrections": [
            Corrections(name, alpha_c(among), inverse_nu(among), fits.weight_of(among))
            for name, among in CORRECTIONS.items()
        ],
        "smallest_size": float(fits.best.points.size.min()),
        "fitted_points": len(fits.best.slack),
        "chi_squared": fits.best.chi_squared * fits.misfit,
        "freedom": fits.best.freedom,
    }


def _check(scaling: Scaling, solution: Solution, guess: float) -> None:
    """A crossing is not yet a critical point: the fit must bear it out."""
    fits, best = solution.average, solution.average.best
    crossing = f"the curves cross near {scaling.coupling} = {guess:.4g}, but"
    critical, growth = fits.estimate(CRITICAL), fits.estimate(INVERSE_NU)
    if not np.isfinite([critical.total, growth.total]).all() or best.freedom < 1:
        raise NoFitError(f"{crossing} too few points lie near there for a fit")
    if fits.excess > WORST_MISFIT:
        raise NoFitError(
            f"{crossing} they follow no scaling form (χ² = {fits.excess:.1f} a degree of freedom)"
        )
    if growth.mean < LEAST_SIGMAS * growth.total:
        raise NoFitError(
            f"{crossing} they are not seen to steepen with the size (1/ν = {growth.mean:.3f} ± "
            f"{growth.total:.3f}). Measure more precisely, and at larger sizes"
        )
    margin, measured = 2 * critical.total, best.points.position
    if not measured.min() + margin < critical.mean < measured.max() - margin:
        raise NoFitError(f"{crossing} the crossings may drift out of the range. Add points beyond")


def _doubts(scaling: Scaling, fits: Average) -> list[str]:
    best, doubts = fits.best, []
    if fits.excess > 1:
        doubts.append(
            f"the fit is poor (χ² = {fits.excess:.1f} a degree of freedom), so its errors are "
            "widened, and may still be too small."
        )
    unreliable = np.array([not scaling.data[member].reliable for member in best.points.member])
    if best.influence[unreliable].sum() > NOTICEABLE:
        doubtful = [scaling.data[member] for member in best.points.member[unreliable]]
        doubts.append(
            f"the error is unreliable at {len(doubtful)} of the fitted points, such as "
            f"{describe(doubtful[0].parameters)}; the fit doubles it there."
        )
    return doubts
