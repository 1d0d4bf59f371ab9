"""Sites and their XXZ bonds."""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array

MOST_SITES = 65_536  # an operator holds its site in 16 bits
Bond = tuple[int, int, float, float]  # the two sites, j_xy and j_z


def shape_of(kind: str, length: int) -> tuple[int, ...]:
    shapes = {"ladder": (length, 2), "square": (length,) * 2, "cubic": (length,) * 3}
    return shapes.get(kind, (length,))


class Displacements(NamedTuple):
    """Every vector between two sites."""

    vectors: Array
    lengths: Array
    pairs: Array  # how many ordered ones it joins


@dataclass(frozen=True)
class Lattice:
    """A box of sites, numbered with the last coordinate running fastest.

    Its bonds join neighbours, or all pairs as 1/r^decay, or are listed.
    """

    kind: str = "chain"
    length: int = 1
    periodic: bool = False
    j_xy: float = 0.0
    j_z: float = 0.0
    decay: float | None = None
    listed: tuple[Bond, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return same_lattice, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.kind, self.length)

    @property
    def sites(self) -> int:
        return prod(self.shape)

    @property
    def wraps(self) -> tuple[bool, ...]:
        """For each direction, whether it is periodic. A ladder's rungs never are."""
        wraps = self.periodic and self.kind != "bonds" and self.length > 1
        return (wraps, False) if self.kind == "ladder" else (wraps,) * len(self.shape)

    @cached_property
    def coordinates(self) -> Array:
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    @cached_property
    def bonds(self) -> tuple[Array, Array]:
        """The pairs of sites and their (j_xy, j_z). Bonds that decay are not among them."""
        if self.kind == "bonds":
            table = np.array(self.listed, float).reshape(-1, 4)
            pairs, exchange = table[:, :2].astype(int), table[:, 2:]
        else:
            pairs = self._neighbours() if self.decay is None else np.zeros((0, 2), int)
            exchange = np.tile([self.j_xy, self.j_z], (len(pairs), 1))
        present = exchange.any(axis=1)
        return pairs[present], exchange[present]

    def _neighbours(self) -> Array:
        """Each site with the next in every direction, so that a ring of two has its bond twice."""
        index, pairs = np.arange(self.sites).reshape(self.shape), []
        for axis, wraps in enumerate(self.wraps):
            inside = wraps | (self.coordinates[:, axis] < self.shape[axis] - 1)
            pairs.append(np.c_[index.ravel(), np.roll(index, -1, axis).ravel()][inside])
        return np.concatenate(pairs)

    @cached_property
    def exchanges(self) -> Array:
        """The distinct (j_xy, j_z) that occur."""
        if self.decay is not None and self.sites > 1 and (self.j_xy or self.j_z):
            return np.array([[self.j_xy, self.j_z]])
        return np.unique(self.bonds[1], axis=0)

    @cached_property
    def staggering(self) -> Array | None:
        """(-1)^(sum of coordinates); for listed bonds the sublattices, if there are two."""
        if self.kind != "bonds":
            return 1 - 2 * (self.coordinates.sum(axis=1) % 2)
        signs = Signs(self.sites)
        if all(
            signs.relate(i, j, -1)
            for i, j, *exchange in self.listed
            if any(exchange) or not self.exchanges.size
        ):
            return signs.values()
        return None

    @cached_property
    def displacements(self) -> Displacements:
        steps, counts = [], []
        for extent, wraps in zip(self.shape, self.wraps, strict=True):
            step = np.arange(extent) - extent // 2 if wraps else np.arange(1 - extent, extent)
            steps.append(step)
            counts.append(np.full(extent, extent) if wraps else extent - abs(step))
        vectors = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, len(steps))
        pairs = np.prod(np.meshgrid(*counts, indexing="ij"), axis=0).ravel()
        return Displacements(vectors, np.linalg.norm(vectors, axis=1), pairs)

    @cached_property
    def separations(self) -> Array:
        """The number of ordered pairs at each (|Δx|, |Δy|, ...), as an array over those."""
        vectors, _, pairs = self.displacements
        counts = np.zeros(abs(vectors).max(axis=0) + 1)
        np.add.at(counts, tuple(abs(vectors).T), pairs)
        return counts


@lru_cache(maxsize=256)
def same_lattice(*keys: Any) -> Lattice:
    """Its bonds are worked out once for all points."""
    return Lattice(*keys)


class Signs:
    """A sign for each site, under constraints on their products: union-find with parity."""

    def __init__(self, sites: int) -> None:
        self._parent = list(range(sites))
        self._sign = [1] * sites

    def _root(self, site: int) -> tuple[int, int]:
        sign = 1
        while (parent := self._parent[site]) != site:
            self._sign[site] *= self._sign[parent]
            self._parent[site] = self._parent[parent]
            sign *= self._sign[site]
            site = self._parent[site]
        return site, sign

    def relate(self, i: int, j: int, product: int) -> bool:
        """Asks for sign_i sign_j = product. False if earlier constraints forbid it."""
        (low, a), (high, b) = sorted([self._root(i), self._root(j)])
        if low != high:
            self._parent[high], self._sign[high] = low, a * b * product
        return low != high or a * b == product

    def values(self) -> Array:
        return np.array([self._root(site)[1] for site in range(len(self._parent))])
