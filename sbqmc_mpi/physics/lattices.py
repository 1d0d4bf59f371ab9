"""The graph of sites and bonds that a unit cell makes. It knows no couplings."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.cells import Cell
from sbqmc_mpi.physics.signs import Signs

MOST_SITES = 65_536  # an operator holds its site in 16 bits


class Displacements(NamedTuple):
    """These are all differences between the coordinates of two sites."""

    vectors: Array
    pairs: Array  # how many ordered ones each joins


@dataclass(frozen=True)
class Lattice:
    """A site's coordinates are those of its cell, and then its place there, if a cell has several.

    Sites are numbered with the last coordinate running fastest.
    """

    cell: Cell
    length: int = 1
    periodic: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return lattice_of, (self.cell, self.length, self.periodic)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        cells, places = (self.length,) * self.cell.dimension, len(self.cell.basis)
        return (*cells, places) if places > 1 or not cells else cells

    @property
    def sites(self) -> int:
        return prod(self.shape)

    @property
    def wraps(self) -> tuple[bool, ...]:
        """Tells for each coordinate whether it is periodic."""
        wraps = self.periodic and self.length > 1
        return tuple(wraps and axis < self.cell.dimension for axis in range(len(self.shape)))

    @cached_property
    def coordinates(self) -> Array:
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    @cached_property
    def edges(self) -> Array:
        """Returns each bond's two sites, and its number in the cell. A ring of two has it twice.

        They are sorted by their steps, and then by their first sites. Stored chains rely on that.
        """
        cell, length, places = self.cell, self.length, len(self.cell.basis)
        table = np.array([(i, j, *step) for i, j, step in cell.bonds], int)
        table = table.reshape(-1, 2 + cell.dimension)
        cells = self.coordinates[::places, : cell.dimension]
        targets = cells + table[:, None, 2:]
        inside = any(self.wraps) | np.all((targets >= 0) & (targets < length), axis=2)
        strides = places * length ** np.arange(cell.dimension)[::-1]
        number, origin = np.nonzero(inside)
        first = cells[origin] @ strides + table[number, 0]
        second = targets[number, origin] % length @ strides + table[number, 1]
        order = np.lexsort([first, *-table[number, :1:-1].T])
        return np.c_[first, second, number][order]

    @cached_property
    def staggering(self) -> Array | None:
        """Returns the signs of the two sublattices, if the infinite lattice has two."""
        cell = self.cell
        for alternates in product((1, 0), repeat=cell.dimension):
            signs = Signs(len(cell.basis))
            turns = (
                (i, j, sum(map(prod, zip(alternates, step, strict=True))))
                for i, j, step in cell.bonds
            )
            if all(signs.relate(i, j, 1 if steps % 2 else -1) for i, j, steps in turns):
                of_cells = self.coordinates[:, : cell.dimension] @ np.array(alternates, int) % 2
                return (1 - 2 * of_cells) * np.resize(signs.values(), self.sites)
        return None

    @cached_property
    def displacements(self) -> Displacements:
        steps, counts = [], []
        for extent, wraps in zip(self.shape, self.wraps, strict=True):
            step = np.arange(extent) - extent // 2 if wraps else np.arange(1 - extent, extent)
            steps.append(step)
            counts.append(np.full(extent, extent) if wraps else extent - abs(step))
        vectors = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, len(steps))
        return Displacements(vectors, np.prod(np.meshgrid(*counts, indexing="ij"), axis=0).ravel())

    @property
    def has_distances(self) -> bool:
        """With more than two sites in a cell, a displacement would not fix the distance."""
        return self.cell.dimension > 0 and len(self.cell.basis) <= 2

    @cached_property
    def distances(self) -> Array:
        """Returns the length of each displacement, to the nearest image."""
        cell = self.cell
        units = np.array([*cell.vectors, *np.diff(cell.basis, axis=0)], float)
        images = product(*((0, -self.length, self.length) if w else (0,) for w in self.wraps))
        vectors = self.displacements.vectors
        return np.min([np.linalg.norm((vectors + each) @ units, axis=1) for each in images], axis=0)

    @cached_property
    def separations(self) -> Array:
        """Counts the ordered pairs at each (|Δx|, |Δy|, ...), in an array over those."""
        vectors, pairs = self.displacements
        counts = np.zeros(abs(vectors).max(axis=0) + 1)
        np.add.at(counts, tuple(abs(vectors).T), pairs)
        return counts


@lru_cache(maxsize=256)
def lattice_of(cell: Cell, length: int, periodic: bool) -> Lattice:
    """Its arrays are worked out once for all points."""
    return Lattice(cell, length, periodic)
