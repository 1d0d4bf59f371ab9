"""An observable against one coupling at several sizes, divided by its power of the size.

The size is β for one spin, or the length of a lattice.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data import families
from sbqmc_mpi.critical.data.families import Rule
from sbqmc_mpi.critical.data.noise import CorrelationMatrix, Datum, correlation, restricted
from sbqmc_mpi.critical.hamiltonian import Hamiltonian
from sbqmc_mpi.critical.universality import Universality, universality_of
from sbqmc_mpi.physics.parameters import THERMAL
from sbqmc_mpi.stats.records import Parameters, describe

MOST_SIZES = 100  # every pair of them is compared
MOST_POINTS = 50_000  # of a family
LONG_REVERSALS = 0.03  # about their share in the drop of χ


class Natural(NamedTuple):
    value: float
    error: float
    bend: float  # f''/f'², of the function f that has made the value
    is_resolved: bool  # it is clear of its bounds


@dataclass(frozen=True)
class ScaledCurve:
    """Its points are in order of the coupling `x`."""

    size: float
    x: Array
    mean: Array
    error: Array
    correlation: CorrelationMatrix
    members: list[int]  # their positions in the data


@dataclass(frozen=True)
class Scaling:
    """Its `curves` are those of the first observable, at the points that follow the rule for β."""

    parameters: Parameters  # that these points share
    hamiltonian: Hamiltonian  # at a typical coupling
    channels: dict[str, Universality]  # the observables
    coupling: str
    size: str  # "beta" or "length"
    data: Sequence[Datum]
    curves: list[ScaledCurve]

    @property
    def observable(self) -> str:
        return next(iter(self.channels))

    @property
    def universality(self) -> Universality:
        return self.channels[self.observable]

    @property
    def rule(self) -> Rule | None:
        return families.rule_of(self.parameters)

    @property
    def volume_exponents(self) -> list[float]:
        """Returns the powers of the size with which the volume in space and time may grow."""
        if self.size == "beta":
            return [1.0]
        dimension, z = self.hamiltonian.dimension, self.rule.exponent if self.rule else 0.0
        possible = (2, 3) if self.coupling in THERMAL else (1, 2, 3)  # a warm chain never orders
        return [each + z for each in ([dimension] if dimension else possible)]

    def size_of(self, datum: Datum) -> float:
        return _size_of(datum, self.size)

    def aspect_of(self, datum: Datum) -> float:
        return self.rule.aspect(datum.parameters) if self.rule else 0.0

    def with_values(
        self, value: Callable[[Datum], tuple[float, float] | None]
    ) -> list[ScaledCurve]:
        """Returns its curves with other means and errors. None leaves a point out."""
        curves = []
        for curve in self.curves:
            values = [value(self.data[index]) for index in curve.members]
            if kept := [n for n, each in enumerate(values) if each]:
                mean, error = np.transpose([each for each in values if each])
                members = [curve.members[n] for n in kept]
                matrix = restricted(curve.correlation, kept)
                curves.append(ScaledCurve(curve.size, curve.x[kept], mean, error, matrix, members))
        return curves

    def scaled(self, name: str, datum: Datum) -> tuple[float, float]:
        """Scales any of its observables, with the factor α where that makes it universal."""
        known, point = self.channels[name], datum.parameters
        if "temperature" in point:
            point = {"beta": 1 / point["temperature"], **point}
        factor = (point[known.factor] if known.factor else 1.0) / self.size_of(datum) ** known.power
        return factor * (datum.mean - datum.bias), abs(factor) * self._error_of(datum)

    def _error_of(self, datum: Datum) -> float:
        """In an ohmic bath, reversals of all lengths lower χ, but the longest make its noise.

        A short run meets none of those, so both its drop of χ and its error come out too small.
        """
        model = self.hamiltonian.model
        if not (self.universality.jump and self.size == "beta" and model and datum.sweeps):
            return datum.error
        most = self.size_of(datum) ** self.universality.power * model.spin**2
        variance = LONG_REVERSALS * most * max(most - datum.mean, 0)
        return max(datum.error, (variance / datum.sweeps) ** 0.5)

    def natural(self, name: str, datum: Datum) -> Natural:
        """Takes its logarithm, its log-odds, or its asinh, so that priors need no units."""
        known, unit = self.channels[name], self._units[name]
        value, error = self.scaled(name, datum)
        if not error:
            return Natural(0.0, 0.0, 0.0, is_resolved=False)
        if not known.is_logarithm:
            reach = np.hypot(value, unit)
            return Natural(np.arcsinh(value / abs(unit)), error / reach, -value / reach, True)
        value, rest = (value, 1 - value) if known.is_bounded else (value * np.sign(unit), np.inf)
        is_resolved = min(value, rest) > 2 * error
        value, rest = max(value, 2 * error), max(rest, 2 * error) if known.is_bounded else 1.0
        bend = 2 * value - 1 if known.is_bounded else -1.0
        return Natural(np.log(value / rest), error / (value * rest), bend, is_resolved)

    def unnatural(self, value: Any) -> Any:
        """Undoes that, for the first observable."""
        known, unit = self.universality, self._units[self.observable]
        if not known.is_logarithm:
            return abs(unit) * np.sinh(value)
        return expit(value) if known.is_bounded else np.sign(unit) * np.exp(value)

    @cached_property
    def natural_curves(self) -> list[ScaledCurve]:
        def value(datum: Datum) -> tuple[float, float] | None:
            mean, error, *_ = self.natural(self.observable, datum)
            return (mean, error) if error else None

        return self.with_values(value)

    @cached_property
    def _units(self) -> dict[str, float]:
        """Returns the typical value of each observable, as it is scaled."""
        values = defaultdict(list)
        for datum in self.data:
            for name, own in {self.observable: datum, **datum.others}.items():
                if name in self.channels:
                    values[name].append(self.scaled(name, own))
        tables = {name: np.transpose(own) for name, own in values.items()}
        return {k: np.copysign(np.median(np.hypot(*v)), np.median(v[0])) for k, v in tables.items()}

    @cached_property
    def renormalised(self) -> list[ScaledCurve]:
        """Returns the curves with that factor. Where it is 0, a point is left out."""

        def value(datum: Datum) -> tuple[float, float] | None:
            mean, error = self.scaled(self.observable, datum)
            return (mean, error) if error else None

        return self.with_values(value)

    def label(self, size: float) -> dict[str, float]:
        """A size as it is shown: a temperature or a length."""
        if self.size == "beta":
            return {"temperature": float(f"{1 / size:.9g}")}
        return {"length": round(size)}


def _channel(model: Hamiltonian, name: str, size: str, z: float) -> Universality:
    """A further observable's power is fitted, where theory does not give it."""
    try:
        return universality_of(model, name, size, z, None)
    except InputError:
        return Universality(knows_power=False)


def _size_of(datum: Datum, size: str) -> float:
    """Rounds it, since a β may come from a temperature."""
    return float(f"{datum.parameters[size]:.9g}")


def scale(
    data: Sequence[Datum],
    observable: str,
    coupling: str | None,
    power: float | None,
    rule: Rule | None = None,
) -> Scaling:
    """Without a `rule` for β, the points must all follow one."""
    if len(data) > MOST_POINTS:
        raise InputError(
            f"the data has {len(data):,} points; the limit is {MOST_POINTS:,}. Average rows that "
            "belong to one point, or pick a range with --where."
        )
    for datum in data:
        if not (np.isfinite(datum.mean) and np.isfinite(datum.error) and datum.error > 0):
            raise InputError(
                f"{describe(datum.parameters)}: {observable} is {datum.mean:g} ± {datum.error:g}, "
                "but a fit needs a finite value and an error above 0."
            )
    on_rule = [
        index for index, datum in enumerate(data) if not (rule and rule.aspect(datum.parameters))
    ]
    points = [data[index].parameters for index in on_rule]
    coupling, size = families.choose_coupling(points, coupling), families.size_name(points)
    families.check_single(points, coupling)
    if size not in points[0]:
        raise InputError("the data needs several lengths, or several temperatures as its sizes.")
    if coupling == size:
        raise InputError(f"{size} is the size of these points, so it cannot be their --coupling.")
    z = families.beta_exponent(points) if coupling != "beta" else 0.0
    model = families.typical(points, coupling)
    universality = universality_of(model, observable, size, z, power)
    # Another program's correlation ratio may have other bounds.
    if observable.startswith("correlation_ratio") and not universality.power:
        is_within = all(abs(each.mean - 0.5) < 0.5 + 5 * each.error for each in data)
        universality = replace(universality, is_bounded=universality.is_bounded or is_within)
    others = [*dict.fromkeys(name for datum in data for name in datum.others)]
    # At one β the order fills all of it, and its range in time is no ratio.
    if size == "length" and z <= 0:
        others = [name for name in others if not name.startswith("r_")]
    channels = {observable: universality} | {
        name: _channel(model, name, size, z) for name in others
    }

    matrix, by_size = correlation(data), defaultdict(list)
    for index in sorted(on_rule, key=lambda i: data[i].parameters[coupling]):
        by_size[_size_of(data[index], size)].append(index)
    if len(by_size) > MOST_SIZES:
        raise InputError(
            f"the data has {len(by_size):,} values of {size}; the limit is {MOST_SIZES}. "
            "The points of one curve must have the same."
        )
    curves = [
        ScaledCurve(
            size=value,
            x=np.array([data[i].parameters[coupling] for i in members], float),
            mean=np.array([data[i].mean for i in members]) / value**universality.power,
            error=np.array([data[i].error for i in members]) / value**universality.power,
            correlation=restricted(matrix, members),
            members=members,
        )
        for value, members in sorted(by_size.items())
    ]
    shared = families.shared_parameters(points, coupling)
    return Scaling(shared, model, channels, coupling, size, data, curves)
