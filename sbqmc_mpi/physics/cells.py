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

    def __post_init__(self) -> None:
        places = range(len(self.basis))
        for i, j, step in self.bonds:
            if i not in places or j not in places or len(step) != self.dimension:
                raise ValueError(f"the bond {i, j, step} does not fit its cell")

    @property
    def dimension(self) -> int:
        return len(self.vectors)

    @property
    def is_a_box(self) -> bool:
        """Tells whether its sites lie unit steps apart at right angles, and its bonds take one."""
        if not self.vectors or len(self.basis) > 2:
            return False
        units = np.array([*self.vectors, *np.diff(self.basis, axis=0)])
        are_units = np.allclose(units @ units.T, np.eye(len(units)))
        steps = ((*step, abs(j - i)) for i, j, step in self.bonds)
        return are_units and all(min(step) == 0 and sum(step) == 1 for step in steps)

    @property
    def has_spatial_curves(self) -> bool:
        """They fold each coordinate onto its mirror image, which would mix unlike pairs of sites.

        Listed sites go by their numbers.
        """
        return self.is_a_box or not self.vectors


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
