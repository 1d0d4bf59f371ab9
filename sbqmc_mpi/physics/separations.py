"""The separations of pairs of sites, over which correlations are averaged, and their waves."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.lattices import Lattice

MOST_SEPARATIONS = 500_000  # each is a column of every bin, for each axis


@dataclass(frozen=True, eq=False)
class Separations(ABC):
    """The first is that of a site from itself."""

    lattice: Lattice

    @cached_property
    def _steps(self) -> Array:
        """Returns all differences between the cells of two sites, with no regard to the seam."""
        length, dimension = self.lattice.length, self.lattice.cell.dimension
        differences = np.indices((2 * length - 1,) * dimension) + 1 - length
        return differences.reshape(dimension, (2 * length - 1) ** dimension).T

    @property
    def _nearest_steps(self) -> Array:
        length, steps = self.lattice.length, self._steps
        return (steps + length // 2) % length - length // 2 if any(self.lattice.wraps) else steps

    @cached_property
    def keys(self) -> Array:
        """Returns [site, first or second]. The sum of two sites' keys is their pair's *offset*."""
        lattice, dimension = self.lattice, self.lattice.cell.dimension
        strides = (2 * lattice.length - 1) ** np.arange(dimension)[::-1]
        cells = lattice.coordinates[:, :dimension] @ strides
        first, second, per_step = self._keys_of_places
        within = np.c_[first[lattice.places], second[lattice.places]]
        return per_step * np.c_[len(self._steps) // 2 - cells, cells] + within

    @property
    @abstractmethod
    def _keys_of_places(self) -> tuple[Array, Array, int]:
        """Also returns how many sums the two can have."""

    @property
    @abstractmethod
    def numbers(self) -> Array:
        """Returns the separation at each offset."""

    @cached_property
    def _cells(self) -> Array:
        """Counts the ordered pairs of cells at each step."""
        return np.prod(self.lattice.length - abs(self._steps), axis=1)

    @property
    def offsets(self) -> int:
        return len(self._steps) * self._keys_of_places[2]

    @property
    @abstractmethod
    def most(self) -> int:
        """Bounds their number, at little cost."""

    @property
    @abstractmethod
    def counts(self) -> Array:
        """Counts the ordered pairs of sites at each separation."""

    @property
    @abstractmethod
    def vectors(self) -> Array: ...

    @property
    @abstractmethod
    def wave_vectors(self) -> Array: ...

    @abstractmethod
    def standing_waves(self, q: Array) -> Iterator[Array]:
        """Yields values on the sites whose products at two of them add up to the `cosines`."""

    @abstractmethod
    def cosines(self) -> Array:
        """Returns the factors of the Fourier transform, as [wave vector, separation]."""

    @abstractmethod
    def cosines_of(self, wave: Array) -> Array:
        """Returns them for one wave, given in periods for each of the cell's `directions`."""

    @abstractmethod
    def transform(self, correlations: Array) -> Array:
        """Turns rows of C(r) into rows of S(q), faster than the `cosines` would."""


class FoldedSeparations(Separations):
    """In a box they are (|Δx|, |Δy|, ...). Listed sites have their numbers as a coordinate."""

    @property
    def _keys_of_places(self) -> tuple[Array, Array, int]:
        places = np.arange(len(self.lattice.cell.basis))
        return places[::-1], places, 2 * len(places) - 1

    @property
    def _gaps_of_places(self) -> Array:
        places = len(self.lattice.cell.basis)
        return abs(np.arange(1 - places, places))

    @property
    def most(self) -> int:
        return prod(self.shape)

    @cached_property
    def counts(self) -> Array:
        places = len(self.lattice.cell.basis) - self._gaps_of_places
        return np.bincount(self.numbers, np.outer(self._cells, places).ravel())

    @property
    def shape(self) -> tuple[int, ...]:
        extents = zip(self.lattice.shape, self.lattice.wraps, strict=True)
        return tuple(extent // 2 + 1 if wraps else extent for extent, wraps in extents)

    @cached_property
    def numbers(self) -> Array:
        dimension = self.lattice.cell.dimension
        cells = (
            np.ravel_multi_index(abs(self._nearest_steps).T, self.shape[:dimension])
            if dimension
            else 0
        )
        return (
            np.reshape(cells, (-1, 1)) * len(self.lattice.cell.basis) + self._gaps_of_places
        ).ravel()

    @property
    def vectors(self) -> Array:
        return np.array(list(np.ndindex(self.shape)))

    @cached_property
    def wave_vectors(self) -> Array:
        """They are 2πn/L from 0 to π in every direction."""
        shape = self.lattice.shape
        return 2 * np.pi * np.array(list(np.ndindex(*(n // 2 + 1 for n in shape)))) / shape

    def standing_waves(self, q: Array) -> Iterator[Array]:
        factors = [(np.cos(angle), np.sin(angle)) for angle in (q * self.lattice.coordinates).T]
        return (np.prod(chosen, axis=0) for chosen in product(*factors))

    def cosines(self) -> Array:
        return np.cos(self.wave_vectors[:, None] * self.vectors).prod(axis=2)

    def cosines_of(self, wave: Array) -> Array:
        # The last coordinate of a box with two places in its cell is the layer.
        cell, vectors = self.lattice.cell, self.vectors
        in_steps = np.diff(cell.basis, axis=0) @ np.linalg.inv(cell.directions)
        along = np.r_[wave[: cell.dimension], in_steps @ wave]
        return np.cos(2 * np.pi * along * vectors).prod(axis=1)

    def transform(self, correlations: Array) -> Array:
        values = (correlations * self.counts / self.lattice.sites).reshape(-1, *self.shape)
        for axis, extent in enumerate(self.lattice.shape, start=1):
            values = np.fft.rfft(values, extent, axis=axis).real
        return values.reshape(len(correlations), -1)


class VectorSeparations(Separations):
    """They are the vectors between two sites, up to their sign, in order of their length."""

    @property
    def _keys_of_places(self) -> tuple[Array, Array, int]:
        places = np.arange(len(self.lattice.cell.basis))
        return len(places) * places, places, len(places) ** 2

    @cached_property
    def _within(self) -> Array:
        """Returns the vector between each ordered pair of places."""
        basis = np.array(self.lattice.cell.basis, float)
        return (basis - basis[:, None]).reshape(-1, basis.shape[1])

    @cached_property
    def _distinct(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Returns the different steps, and the different vectors within a cell, each with the
        number of all among those. A vector's last entry tells whether it joins two places."""
        joins = 1 - np.eye(len(self.lattice.cell.basis)).ravel()
        rounded = np.c_[np.round(self._within, 12) + 0.0, joins]
        _, first, of_pairs = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        steps, of_steps = np.unique(self._nearest_steps, axis=0, return_inverse=True)
        return (steps, of_steps.ravel()), (np.c_[self._within, joins][first], of_pairs.ravel())

    @property
    def most(self) -> int:
        (steps, _), (within, _) = self._distinct
        return (len(steps) * len(within) + 1) // 2

    @cached_property
    def _classes(self) -> tuple[Array, Array]:
        """Returns their vectors, and the number of each different step and vector within a cell."""
        lattice, units = self.lattice, np.array(self.lattice.cell.vectors, float)
        (steps, _), (within, _) = self._distinct
        apart = ((steps @ units)[:, None] + within[:, :-1]).reshape(-1, units.shape[1])
        shifts = (0, -lattice.length, lattice.length) if any(lattice.wraps) else (0,)
        best = np.full((len(apart), 1 + units.shape[1]), np.inf)
        # Of all images of ±r the shortest stands for them, and of those the most positive.
        for sign, image in product((1, -1), product(shifts, repeat=len(units))):
            vectors = sign * apart + image @ units
            own = np.round(np.c_[np.linalg.norm(vectors, axis=1), -vectors] + 1e-11, 8)
            deciding = np.arange(len(own)), np.argmax(own != best, axis=1)
            best = np.where((own[deciding] < best[deciding])[:, None], own, best)
        # Two sites at one place are still two.
        are_stacked = (best[:, 0] == 0) * np.tile(within[:, -1], len(steps))
        distinct, numbers = np.unique(np.c_[best, are_stacked], axis=0, return_inverse=True)
        return 0.0 - distinct[:, 1:-1], numbers.reshape(len(steps), -1).astype(np.uint32)

    @cached_property
    def numbers(self) -> Array:
        (_, of_steps), (_, of_pairs) = self._distinct
        return self._classes[1][np.ix_(of_steps, of_pairs)].ravel()

    @cached_property
    def counts(self) -> Array:
        (_, of_steps), (_, of_pairs) = self._distinct
        pairs = np.outer(np.bincount(of_steps, self._cells), np.bincount(of_pairs))
        return np.bincount(self._classes[1].ravel(), pairs.ravel())

    @property
    def vectors(self) -> Array:
        return self._classes[0]

    @cached_property
    def _periods(self) -> Array:
        """Counts the periods of each wave along each direction. Of q and -q only one is kept."""
        length, dimension = self.lattice.length, self.lattice.cell.dimension
        periods = product(range(-((length - 1) // 2), length // 2 + 1), repeat=dimension)
        kept = [n for n in periods if n >= tuple(-each for each in n) or length / 2 in n]
        return np.array(sorted(kept, key=any))

    @cached_property
    def wave_vectors(self) -> Array:
        reciprocal = 2 * np.pi * np.linalg.pinv(self.lattice.cell.vectors).T
        return np.round(self._periods / self.lattice.length @ reciprocal, 13) + 0.0

    def standing_waves(self, q: Array) -> Iterator[Array]:
        angles = self.lattice.positions @ q
        return iter((np.cos(angles), np.sin(angles)))

    def cosines(self) -> Array:
        return np.cos(self.wave_vectors @ self.vectors.T)

    def cosines_of(self, wave: Array) -> Array:
        return np.cos(2 * np.pi * self.vectors @ np.linalg.inv(self.lattice.cell.directions) @ wave)

    def transform(self, correlations: Array) -> Array:
        length, dimension = self.lattice.length, self.lattice.cell.dimension
        box, axes = (2 * length,) * dimension, range(1, dimension + 1)
        # The steps count from 1 - L, and a box of twice the length has every second wave.
        origin = np.exp(2j * np.pi * self._periods.sum(axis=1) * (length - 1) / length)
        (_, of_steps), (distinct, of_pairs) = self._distinct
        shares, total = self._cells / self.lattice.sites, np.zeros(1)
        for kind, (within, pairs) in enumerate(
            zip(distinct[:, :-1], np.bincount(of_pairs), strict=True)
        ):
            values = correlations[:, self._classes[1][of_steps, kind]] * (pairs * shares)
            modes = np.fft.fftn(values.reshape(-1, *(2 * length - 1,) * dimension), box, axes)
            phases = origin * np.exp(-1j * self.wave_vectors @ within)
            total = total + (modes[(slice(None), *2 * self._periods.T)] * phases).real
        return total


@lru_cache(maxsize=256)
def separations_of(lattice: Lattice) -> Separations:
    folds = lattice.cell.is_a_box or not lattice.cell.vectors
    return FoldedSeparations(lattice) if folds else VectorSeparations(lattice)


class Hops(NamedTuple):
    """They say how far a spin moves along a bond, which a twist multiplies."""

    bond_at: Array  # each offset: the number of its bond in the cell, or -1
    steps: Array  # [bond, Cartesian direction], and then a row of 0


@lru_cache(maxsize=256)
def hops_of(lattice: Lattice) -> Hops | None:
    """Returns None if the lattice is so short that two sites do not tell how a bond joins them.

    Only the steps between cells count, since the rest cancels round a closed path.
    """
    cell, separations = lattice.cell, separations_of(lattice)
    upright = np.linalg.cholesky(np.array(cell.vectors) @ np.transpose(cell.vectors))
    steps = np.array([*(step for _, _, step in cell.bonds), (0,) * cell.dimension]) @ upright
    first, second, bond = lattice.edges.T
    offsets = separations.keys[first, 0] + separations.keys[second, 1]
    bond_at = np.full(separations.offsets, -1, np.int32)
    bond_at[offsets] = bond
    return Hops(bond_at, steps) if np.array_equal(steps[bond_at[offsets]], steps[bond]) else None
