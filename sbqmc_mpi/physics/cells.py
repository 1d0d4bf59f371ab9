"""Unit cells. Each entry of CELLS is a kind of lattice."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import sqrt
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.signs import Signs

Vector = tuple[float, ...]
CellBond = tuple[int, int, tuple[int, ...]]  # from, to, and the step to the other's cell


class Pattern(NamedTuple):
    """Signs on the sites of an infinite lattice."""

    alternates: tuple[int, ...]  # 1 for each direction along which the cells' signs do
    of_places: tuple[int, ...]


@dataclass(frozen=True)
class Cell:
    """A lattice repeats it `length` times along each of its `vectors`."""

    vectors: tuple[Vector, ...]
    basis: tuple[Vector, ...]  # the positions of its sites
    bonds: tuple[CellBond, ...]
    marked: tuple[int, ...] = ()  # the numbers of the bonds that g multiplies

    @property
    def dimension(self) -> int:
        return len(self.vectors)

    @cached_property
    def is_a_box(self) -> bool:
        """Tells whether its sites lie unit steps apart at right angles, and its bonds take one."""
        if not self.vectors or len(self.basis) > 2:
            return False
        units = np.array([*self.vectors, *np.diff(self.basis, axis=0)])
        are_units = np.allclose(units @ units.T, np.eye(len(units)))
        steps = ((*step, abs(j - i)) for i, j, step in self.bonds)
        return are_units and all(sum(map(abs, step)) == 1 for step in steps)

    @cached_property
    def fractions(self) -> Array:
        """Returns the sites' positions in units of the vectors, less any part across those."""
        if not self.vectors:
            return np.zeros((len(self.basis), 0))
        return np.round(np.array(self.basis) @ np.linalg.pinv(self.vectors), 12)

    @cached_property
    def directions(self) -> Array:
        """Returns its vectors, and then a step to the next layer for each direction across them."""
        found = [*np.array(self.vectors, float)]
        for axis in np.eye(len(self.basis[0])):
            across = axis - axis @ np.linalg.pinv(found) @ found
            if (size := np.linalg.norm(across)) > 1e-6:
                heights = np.unique(np.round(self.basis @ across / size, 9))
                found.append(across / size * min(np.diff(heights), default=1.0))
        return np.array(found)

    @cached_property
    def stacked(self) -> Array:
        """Marks [earlier, later] for the sites at one place, or at one of its copies."""
        vectors, basis = np.array(self.vectors), np.array(self.basis)
        cells = np.round(self.fractions - self.fractions[:, None])
        apart = np.linalg.norm(basis - basis[:, None] - cells @ vectors, axis=2)
        return np.triu(apart < 1e-6 * np.max(np.abs(vectors)), 1)

    def pattern_with(self, products: Array) -> Pattern | None:
        """Finds signs with these products across its bonds. A product of 0 asks nothing."""
        rules = [(*bond, int(own)) for bond, own in zip(self.bonds, products, strict=True) if own]
        for alternates in product((1, 0), repeat=self.dimension):
            signs = Signs(len(self.basis))
            if all(
                signs.relate(i, j, -own if np.dot(alternates, step) % 2 else own)
                for i, j, step, own in rules
            ):
                return Pattern(alternates, tuple(signs.values().tolist()))
        return None

    @property
    def is_connected(self) -> bool:
        """Tells whether bonds lead from any site of the infinite lattice to any other."""
        reached = {0: np.zeros(self.dimension, int)}  # the cell in which a path finds each place
        for _ in self.basis:
            for i, j, step in self.bonds:
                if i in reached:
                    reached.setdefault(j, reached[i] + step)
                elif j in reached:
                    reached[i] = reached[j] - step
        if len(reached) < len(self.basis):
            return False
        rounds = [reached[i] + step - reached[j] for i, j, step in self.bonds]
        return _make_every_step(rounds, self.dimension)


def _make_every_step(steps: list[Array], dimension: int) -> bool:
    """Runs Euclid's algorithm on each direction in turn. It must leave a step of one."""
    for axis in range(dimension):
        while len(moving := [step for step in steps if step[axis]]) > 1:
            shortest = min(moving, key=lambda step: abs(step[axis]))
            others = (step for step in steps if step is not shortest)
            steps = [shortest, *(step - step[axis] // shortest[axis] * shortest for step in others)]
        if not moving or abs(moving[0][axis]) != 1:
            return False
        steps = [step for step in steps if not step[axis]]
    return True


def listed_cell(sites: int, pairs: list[tuple[int, int]]) -> Cell:
    """Returns a graph of any shape, as one cell that is not repeated."""
    return Cell((), tuple((site,) for site in range(sites)), tuple((i, j, ()) for i, j in pairs))


LISTED, OWN_CELL = "bonds", "cell"  # the kinds of lattice that a campaign describes itself
MARK = "g"  # of the bonds of its own cell that this key multiplies
ROOT_3 = sqrt(3)
# Neighbours are a unit apart.
CELLS = {
    "chain": Cell(vectors=((1,),), basis=((0,),), bonds=((0, 0, (1,)),)),
    "ladder": Cell(
        vectors=((1, 0),),
        basis=((0, 0), (0, 1)),
        bonds=((0, 0, (1,)), (1, 1, (1,)), (0, 1, (0,))),
        marked=(2,),
    ),
    "square": Cell(
        vectors=((1, 0), (0, 1)),
        basis=((0, 0),),
        bonds=((0, 0, (1, 0)), (0, 0, (0, 1))),
    ),
    "cubic": Cell(
        vectors=((1, 0, 0), (0, 1, 0), (0, 0, 1)),
        basis=((0, 0, 0),),
        bonds=((0, 0, (1, 0, 0)), (0, 0, (0, 1, 0)), (0, 0, (0, 0, 1))),
    ),
    "honeycomb": Cell(
        vectors=((ROOT_3, 0), (ROOT_3 / 2, 1.5)),
        basis=((0, 0), (ROOT_3 / 2, 0.5)),
        bonds=((0, 1, (0, 0)), (1, 0, (1, 0)), (1, 0, (0, 1))),
    ),
    "triangular": Cell(
        vectors=((1, 0), (0.5, ROOT_3 / 2)),
        basis=((0, 0),),
        bonds=((0, 0, (1, 0)), (0, 0, (0, 1)), (0, 0, (1, -1))),
    ),
    "kagome": Cell(
        vectors=((2, 0), (1, ROOT_3)),
        basis=((0, 0), (1, 0), (0.5, ROOT_3 / 2)),
        bonds=(
            *((0, 1, (0, 0)), (0, 2, (0, 0)), (1, 2, (0, 0))),
            *((1, 0, (1, 0)), (2, 0, (0, 1)), (1, 2, (1, -1))),
        ),
    ),
    "bilayer": Cell(
        vectors=((1, 0, 0), (0, 1, 0)),
        basis=((0, 0, 0), (0, 0, 1)),
        bonds=((0, 0, (1, 0)), (0, 0, (0, 1)), (1, 1, (1, 0)), (1, 1, (0, 1)), (0, 1, (0, 0))),
        marked=(4,),
    ),
}
