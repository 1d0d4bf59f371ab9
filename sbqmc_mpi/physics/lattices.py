"""The graph of sites and bonds that a unit cell makes. It knows no couplings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.cells import Cell, Pattern

MOST_SITES = 65_536  # an operator holds its site in 16 bits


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
    def places(self) -> Array:
        """Returns each site's place in its cell."""
        return np.arange(self.sites) % len(self.cell.basis)

    @property
    def positions(self) -> Array:
        cell = self.cell
        vectors = np.reshape(cell.vectors, (cell.dimension, len(cell.basis[0])))
        return self.coordinates[:, : cell.dimension] @ vectors + np.array(cell.basis)[self.places]

    @cached_property
    def longest_wave(self) -> Array:
        """Returns e^(iqr) for one period along the first direction."""
        within = self.cell.fractions[self.places, 0] if self.cell.dimension else 0
        return np.exp(2j * np.pi * (self.coordinates[:, 0] + within) / self.shape[0])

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
        pattern = self.cell.pattern_with(np.full(len(self.cell.bonds), -1))
        return None if pattern is None else self.signs_of(pattern)

    def signs_of(self, pattern: Pattern) -> Array:
        cells = self.coordinates[:, : self.cell.dimension]
        of_cells = 1 - 2 * (cells @ np.array(pattern.alternates, int) % 2)
        return of_cells * np.resize(pattern.of_places, self.sites)

    @cached_property
    def displacements(self) -> Array:
        """Returns all differences between the coordinates of two sites."""
        steps = [
            np.arange(extent) - extent // 2 if wraps else np.arange(1 - extent, extent)
            for extent, wraps in zip(self.shape, self.wraps, strict=True)
        ]
        return np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, len(steps))

    @cached_property
    def origins(self) -> Array:
        """Returns each site's row of the `distances`. Two places need only one row."""
        return self.places * (len(self.cell.basis) > 2)

    @cached_property
    def distances(self) -> Array:
        """Returns the length of each displacement to the nearest image, as [origin, displacement].

        It is infinite where the cell has no such place.
        """
        cell, basis = self.cell, np.array(self.cell.basis, float)
        cells, within = np.split(self.displacements, [cell.dimension], axis=1)
        if len(basis) <= 2:
            offsets = (within @ np.diff(basis, axis=0))[None]
        else:
            targets = np.arange(len(basis))[:, None] + within.T
            offsets = basis[targets % len(basis)] - basis[:, None]
            offsets[targets % len(basis) != targets] = np.inf
        shifts = (0, -self.length, self.length) if any(self.wraps) else (0,)
        images = product(shifts, repeat=cell.dimension)
        vectors = ((cells + image) @ np.array(cell.vectors, float) + offsets for image in images)
        return np.min([np.linalg.norm(each, axis=2) for each in vectors], axis=0)

    def summed_around(self, couplings: Array) -> Callable[[Array], Array]:
        """Returns the map from rows of v to Σ_j J_ij v_j. J is laid out as the `distances`."""
        box = [n if wraps else 2 * n for n, wraps in zip(self.shape, self.wraps, strict=True)]
        kernels, axes = np.zeros((len(couplings), *box)), range(-len(box), 0)
        kernels[(slice(None), *self.displacements.T)] = couplings
        spectra = np.fft.rfftn(kernels, box, axes).conj()

        def summed(values: Array) -> Array:
            modes = np.fft.rfftn(values.reshape(-1, 1, *self.shape), box, axes)
            inside = (slice(None), slice(None), *map(slice, self.shape))
            padded = np.fft.irfftn(modes * spectra, box, axes)[inside]
            by_origin = padded.reshape(len(modes), len(couplings), self.sites)
            return by_origin[:, self.origins, np.arange(self.sites)].reshape(values.shape)

        return summed


@lru_cache(maxsize=256)
def lattice_of(cell: Cell, length: int, periodic: bool) -> Lattice:
    """Its arrays are worked out once for all points."""
    return Lattice(cell, length, periodic)
