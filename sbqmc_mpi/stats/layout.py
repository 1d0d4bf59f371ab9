"""What the columns of a chain's bins mean."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.cells import Cell
from sbqmc_mpi.physics.lattices import Lattice, lattice_of
from sbqmc_mpi.physics.separations import (
    FoldedSeparations,
    Separations,
    VectorSeparations,
    separations_of,
)

USUAL_BINS = 256
BINS_PER_VALUE = 4  # of a curve, since a covariance needs more bins than values
LONGEST_CURVE = 1000


def bins_for(values: int) -> int:
    """A chain merges neighbouring bins at this count, which grows with its longest curve."""
    return max(USUAL_BINS, 1 << (BINS_PER_VALUE * values - 1).bit_length())


def lattice_fields(lattice: Lattice) -> dict[str, Any]:
    """Returns what a layout keeps of its lattice."""
    separations, cell = separations_of(lattice), lattice.cell
    if isinstance(separations, FoldedSeparations):
        pairs = separations.counts.reshape(separations.shape)
        return {"shape": list(lattice.shape), "pairs": pairs.tolist()}
    own = {"vectors": [*map(list, cell.vectors)], "basis": [*map(list, cell.basis)]}
    return {"shape": list(lattice.shape), "cell": own | {"periodic": lattice.periodic}}


@dataclass(frozen=True)
class CurveLayout:
    axis: str
    grid: list[float]
    columns: list[int]
    chosen: bool = False  # the campaign has asked for this grid
    resolved: bool = False  # the columns run through the grid for each wave vector


@dataclass(frozen=True)
class Layout:
    """Names that symmetry makes equal share a column. Scalars come before curves."""

    scalars: dict[str, int]
    curves: dict[str, CurveLayout] = field(default_factory=dict)
    exact: list[int] = field(default_factory=list)  # columns that symmetry fixes
    shape: list[int] = field(default_factory=list)  # of the lattice
    pairs: list[Any] = field(default_factory=list)  # of sites in a box, at each (|Δx|, |Δy|, ...)
    cell: dict[str, Any] = field(default_factory=dict)  # of any other lattice. Since format 3
    # For each column, how much one rare event may change a sweep's value. Since format 3.
    grains: list[float] = field(default_factory=list, compare=False)

    @property
    def scalar_width(self) -> int:
        return max(self.scalars.values()) + 1

    @cached_property
    def measured_sites(self) -> list[int]:
        found = (re.fullmatch(r"site(\d+)_m_z", name) for name in self.scalars)
        return sorted(int(each[1]) for each in found if each)

    @property
    def most_bins(self) -> int:
        return bins_for(max((len(curve.grid) for curve in self.curves.values()), default=0))

    @cached_property
    def width(self) -> int:
        return max([self.scalar_width, *(max(c.columns) + 1 for c in self.curves.values())])

    @cached_property
    def separations(self) -> Separations:
        if self.cell:
            vectors, basis = (tuple(map(tuple, self.cell[key])) for key in ("vectors", "basis"))
            lattice = lattice_of(Cell(vectors, basis, ()), self.shape[0], self.cell["periodic"])
            return VectorSeparations(lattice)
        return FoldedSeparations(_box_with(self.shape, np.array(self.pairs)))

    def without_curves(self) -> "Layout":
        return replace(self, curves={}, pairs=[], grains=self.grains[: self.scalar_width])

    def columns_in(self, other: "Layout") -> Array:
        """Returns where another layout, which has all these names, keeps each column."""
        columns = np.zeros(self.width, np.int64)
        for name, curve in reversed(self.curves.items()):
            columns[curve.columns] = other.curves[name].columns
        for name, column in reversed(self.scalars.items()):
            columns[column] = other.scalars[name]
        return columns

    def has_curve(self, name: str, like: CurveLayout) -> bool:
        own = self.curves.get(name)
        return own is not None and len(own.columns) == len(like.columns)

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


def _box_with(shape: list[int], pairs: Array) -> Lattice:
    """Returns a box of this shape that has so many pairs at each separation."""
    dimension = len(shape) - (shape[-1] != shape[0])
    periodic = pairs.shape[0] < shape[0]  # at a length of 2, that makes no difference
    units = np.eye(len(shape))
    basis = np.outer(range(prod(shape[dimension:])), units[-1])
    cell = Cell(tuple(map(tuple, units[:dimension])), tuple(map(tuple, basis)), ())
    return lattice_of(cell, shape[0], periodic)


def common_layout(layouts: Sequence[Layout]) -> Layout:
    """Returns the names that all have. Two share a column only if they do so everywhere."""
    first = layouts[0]
    if all(each is first or each == first for each in layouts):
        return first
    numbers: dict[tuple[int, ...], int] = {}

    def column(places: Iterable[int]) -> int:
        return numbers.setdefault(tuple(places), len(numbers))

    scalars = {
        name: column(each.scalars[name] for each in layouts)
        for name in first.scalars
        if all(name in each.scalars for each in layouts)
    }
    curves = {}
    for name, curve in first.curves.items():
        if all(each.has_curve(name, curve) for each in layouts):
            places = zip(*(each.curves[name].columns for each in layouts), strict=True)
            curves[name] = replace(curve, columns=list(map(column, places)))
    sources = np.array(list(numbers)).T
    pairs = list(zip(layouts, sources, strict=True))
    is_exact = np.all([np.isin(own, each.exact) for each, own in pairs], axis=0)
    grains = [np.array(each.grains)[own] for each, own in pairs if each.grains]
    return replace(
        first,
        scalars=scalars,
        curves=curves,
        exact=np.flatnonzero(is_exact).tolist(),
        grains=np.max(grains, axis=0).tolist() if grains else [],
    )
