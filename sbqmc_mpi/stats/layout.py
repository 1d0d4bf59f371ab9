"""What the columns of a chain's bins mean."""

from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class CurveLayout:
    axis: str
    grid: list[float]
    columns: list[int]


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
    def width(self) -> int:
        return max([self.scalar_width, *(max(c.columns) + 1 for c in self.curves.values())])

    def without_curves(self) -> "Layout":
        return replace(self, curves={}, pairs=[])

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "curves": {name: vars(c) for name, c in self.curves.items()}}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Layout":
        curves = {name: CurveLayout(**curve) for name, curve in data["curves"].items()}
        return cls(**{**data, "curves": curves})
