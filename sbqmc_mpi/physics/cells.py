"""Unit cells. Each entry of CELLS is a kind of lattice."""

from dataclasses import dataclass

import numpy as np

Vector = tuple[float, ...]
CellBond = tuple[int, int, tuple[int, ...]]  # from, to, and the step to the other's cell


@dataclass(frozen=True)
class Cell:
    """A lattice repeats it `length` times along each of its `vectors`."""

    vectors: tuple[Vector, ...]
    basis: tuple[Vector, ...]  # the positions of its sites
    bonds: tuple[CellBond, ...]

    @property
    def dimension(self) -> int:
        return len(self.vectors)

    @property
    def is_a_box(self) -> bool:
        """Tells whether its vectors are unit steps at right angles, which its bonds follow."""
        if not self.vectors:
            return False
        vectors, steps = np.array(self.vectors), [step for _, _, step in self.bonds]
        are_units = np.allclose(vectors @ vectors.T, np.eye(self.dimension))
        return are_units and all(min(step) >= 0 and sum(step) <= 1 for step in steps)


def listed_cell(sites: int, pairs: list[tuple[int, int]]) -> Cell:
    """Returns a graph of any shape, as one cell that is not repeated."""
    return Cell((), tuple((site,) for site in range(sites)), tuple((i, j, ()) for i, j in pairs))


LISTED = "bonds"  # the kind of lattice whose cell the campaign lists
CELLS = {
    "chain": Cell(vectors=((1,),), basis=((0,),), bonds=((0, 0, (1,)),)),
    "ladder": Cell(
        vectors=((1, 0),),
        basis=((0, 0), (0, 1)),
        bonds=((0, 0, (1,)), (1, 1, (1,)), (0, 1, (0,))),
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
}
