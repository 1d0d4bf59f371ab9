"""The XXZ couplings on the bonds of a lattice."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.cells import CELLS
from sbqmc_mpi.physics.lattices import Lattice

Exchange = tuple[float, float]  # j_xy and j_z


@dataclass(frozen=True)
class Bonds:
    """With a `decay`, one exchange joins all pairs of sites as 1/r^decay, and none is listed."""

    lattice: Lattice
    exchanges: tuple[Exchange, ...]  # one for each bond of the cell
    decay: float | None = None
    factors: tuple[float, ...] | None = None  # on each of the lattice's edges

    def __reduce__(self) -> tuple[Any, ...]:
        return bonds_on, (self.lattice, self.exchanges, self.decay, self.factors)

    @cached_property
    def _listed(self) -> tuple[Array, Array]:
        edges = self.lattice.edges if self.decay is None else np.zeros((0, 3), int)
        couplings = self.of_cell[edges[:, 2]] * np.array(self.factors or [1.0])[:, None] + 0.0
        is_there = couplings.any(axis=1)
        return edges[is_there, :2], couplings[is_there]

    @property
    def of_cell(self) -> Array:
        """Returns the j_xy and j_z of each bond of the cell."""
        return np.array(self.exchanges, float).reshape(-1, 2)

    @property
    def pairs(self) -> Array:
        """Returns the two sites of each bond that is not 0."""
        return self._listed[0]

    @property
    def couplings(self) -> Array:
        """Returns the j_xy and j_z of each of the `pairs`."""
        return self._listed[1]

    @cached_property
    def distinct(self) -> Array:
        """Returns each (j_xy, j_z) that occurs."""
        if self.decay is not None and self.lattice.sites > 1 and any(self.exchanges[0]):
            return self.of_cell[:1]
        return np.unique(self.couplings, axis=0)

    @property
    def is_isotropic(self) -> bool:
        """Tells whether Σ |J| r r over the cell's bonds is the same in all its directions."""
        cell = self.lattice.cell
        steps = [cell.fractions[j] + step - cell.fractions[i] for i, j, step in cell.bonds]
        r = np.array(steps) @ cell.vectors
        sums = np.linalg.eigvalsh(np.einsum("bj,bm,bn->jmn", abs(self.of_cell), r, r))
        return bool(np.allclose(sums[:, -cell.dimension], sums[:, -1], rtol=0.01))


@lru_cache(maxsize=256)
def bonds_on(
    lattice: Lattice,
    exchanges: tuple[Exchange, ...],
    decay: float | None,
    factors: tuple[float, ...] | None = None,
) -> Bonds:
    """Their arrays are worked out once for all points."""
    return Bonds(lattice, exchanges, decay, factors)


ONE_SITE = Bonds(Lattice(CELLS["chain"]), ((0.0, 0.0),))
