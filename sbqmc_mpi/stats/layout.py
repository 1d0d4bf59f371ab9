"""What the columns of a chain's bins mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array

USUAL_BINS = 256
BINS_PER_VALUE = 4  # of a curve, since a covariance needs more bins than values
LONGEST_CURVE = 1000


def bins_for(values: int) -> int:
    """At which a chain merges neighbouring bins, given its longest curve in time or frequency."""
    return max(USUAL_BINS, 1 << (BINS_PER_VALUE * values - 1).bit_length())


def wave_vectors(shape: Sequence[int]) -> Array:
    """q = 2πn/L from 0 to π in every direction."""
    return 2 * np.pi * np.array(list(np.ndindex(*(extent // 2 + 1 for extent in shape)))) / shape


@dataclass(frozen=True)
class CurveLayout:
    axis: str
    grid: list[float]
    columns: list[int]
    chosen: bool = False  # the campaign has asked for this grid
    resolved: bool = False  # the columns run through the grid for each wave vector


@dataclass(frozen=True)
class Layout:
    """Names that symmetry makes equal share a column. Scalars come before curves.

    A scalar whose name starts with an underscore is only an ingredient of an observable.
    """

    scalars: dict[str, int]
    curves: dict[str, CurveLayout] = field(default_factory=dict)
    exact: list[int] = field(default_factory=list)  # columns that symmetry fixes
    shape: list[int] = field(default_factory=list)  # of the lattice
    pairs: list[Any] = field(default_factory=list)  # of sites, at each (|Δx|, |Δy|, ...)

    @property
    def scalar_width(self) -> int:
        return max(self.scalars.values()) + 1

    @property
    def most_bins(self) -> int:
        return bins_for(max((len(curve.grid) for curve in self.curves.values()), default=0))

    @cached_property
    def width(self) -> int:
        return max([self.scalar_width, *(max(c.columns) + 1 for c in self.curves.values())])

    def without_curves(self) -> "Layout":
        return replace(self, curves={}, pairs=[])

    def to_json(self) -> dict[str, Any]:
        curves = {
            name: {key: value for key, value in vars(curve).items() if value is not False}
            for name, curve in self.curves.items()
        }
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"curves": curves}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Layout":
        curves = {name: CurveLayout(**curve) for name, curve in data["curves"].items()}
        return cls(**{**data, "curves": curves})
