"""An observable against one coupling at several sizes, divided by its power of the size.

The size is β for one spin, or the length of a lattice.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data import families
from sbqmc_mpi.critical.data.noise import Correlation, Datum, correlation, restricted
from sbqmc_mpi.critical.universality import Universality, universality_of
from sbqmc_mpi.stats.records import describe

MOST_SIZES = 100  # every pair of them is compared
MOST_POINTS = 50_000  # of a family. A fit takes 50 kB for each


@dataclass(frozen=True)
class ScaledCurve:
    """Its points are in order of the coupling `x`."""

    size: float
    x: Array
    mean: Array
    error: Array
    correlation: Correlation
    members: list[int]  # their positions in the data


@dataclass(frozen=True)
class Scaling:
    observable: str
    coupling: str
    size: str  # "beta" or "length"
    universality: Universality
    data: Sequence[Datum]
    correlation: Correlation
    curves: list[ScaledCurve]

    @cached_property
    def renormalised(self) -> list[ScaledCurve]:
        """The curves with the factor α that makes them universal, where there is one."""
        if (name := self.universality.factor) is None:
            return self.curves
        curves = []
        for curve in self.curves:
            alpha = np.array([self.data[index].parameters[name] for index in curve.members])
            kept = np.flatnonzero(alpha)
            mean, error = (alpha * curve.mean)[kept], (alpha * curve.error)[kept]
            members = [curve.members[index] for index in kept]
            curves.append(
                ScaledCurve(
                    size=curve.size,
                    x=curve.x[kept],
                    mean=mean,
                    error=error,
                    correlation=restricted(curve.correlation, kept),
                    members=members,
                )
            )
        return [curve for curve in curves if curve.members]

    def label(self, size: float) -> dict[str, float]:
        """A size as it is shown: a temperature or a length."""
        if self.size == "beta":
            return {"temperature": float(f"{1 / size:.9g}")}
        return {"length": round(size)}


def scale(
    data: Sequence[Datum], observable: str, coupling: str | None, power: float | None
) -> Scaling:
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
    points = [datum.parameters for datum in data]
    coupling, size = families.choose_coupling(points, coupling), families.size_name(points)
    families.check_single(points, coupling)
    if size not in points[0]:
        raise InputError("the data needs several lengths, or several temperatures as its sizes.")
    if coupling == size:
        raise InputError(f"{size} is the size of these points, so it cannot be their --coupling.")
    z = families.beta_exponent(points) if coupling != "beta" else 0.0
    universality = universality_of(families.typical(points, coupling), observable, size, z, power)

    matrix, by_size = correlation(data), defaultdict(list)
    for index in sorted(range(len(data)), key=lambda i: points[i][coupling]):
        by_size[float(f"{points[index][size]:.9g}")].append(index)
    if len(by_size) > MOST_SIZES:
        raise InputError(
            f"the data has {len(by_size):,} values of {size}; the limit is {MOST_SIZES}. "
            "The points of one curve must have the same."
        )
    curves = [
        ScaledCurve(
            size=value,
            x=np.array([points[i][coupling] for i in members], float),
            mean=np.array([data[i].mean for i in members]) / value**universality.power,
            error=np.array([data[i].error for i in members]) / value**universality.power,
            correlation=restricted(matrix, members),
            members=members,
        )
        for value, members in sorted(by_size.items())
    ]
    return Scaling(observable, coupling, size, universality, data, matrix, curves)
