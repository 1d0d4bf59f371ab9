"""An observable against one coupling at several sizes, divided by its power of the size.

The size is β for one spin, or the length of a lattice.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data import families
from sbqmc_mpi.critical.data.families import Rule
from sbqmc_mpi.critical.data.noise import CorrelationMatrix, Datum, correlation, restricted
from sbqmc_mpi.critical.hamiltonian import Hamiltonian
from sbqmc_mpi.critical.universality import Universality, universality_of
from sbqmc_mpi.stats.records import Parameters, describe

MOST_SIZES = 100  # every pair of them is compared
MOST_POINTS = 50_000  # of a family. A fit takes 50 kB for each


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
        known = self.channels[name]
        factor = datum.parameters[known.factor] if known.factor else 1.0
        factor /= self.size_of(datum) ** known.power
        return factor * datum.mean, factor * datum.error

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
