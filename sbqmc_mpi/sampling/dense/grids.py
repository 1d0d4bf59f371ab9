"""The grids that a campaign asks for, and what they need of a chain."""

from dataclasses import dataclass

from sbqmc_mpi.physics.lattices import Lattice
from sbqmc_mpi.physics.orders import Order
from sbqmc_mpi.physics.separations import separations_of
from sbqmc_mpi.stats.layout import bins_for

COPIES = 3


def bins_bytes(values: int, bins: int) -> int:
    """The most that the bins of x, y, z and xy take, while they are stored."""
    return COPIES * 8 * 4 * values * bins


@dataclass(frozen=True)
class Grids:
    times: tuple[float, ...] = ()  # τ/β
    evenly: bool = False  # from 0 to 1/2
    frequencies: int = 0
    wave_vectors: bool = False
    sites: tuple[int, ...] = ()  # that are measured one by one, and in pairs
    energy: bool = False  # all its parts are measured in every update, as a path needs them
    lags: int = 0  # of the usual C(τ), unless the model's own count will do
    order: Order = ()  # a wave that is measured beside the uniform and the staggered one

    def __bool__(self) -> bool:
        """Tells whether it has dense curves."""
        return bool(self.times or self.frequencies)

    @property
    def longest(self) -> int:
        return max(len(self.times), self.frequencies)

    def channels(self, lattice: Lattice) -> int:
        return 1 + (len(separations_of(lattice).wave_vectors) if self.wave_vectors else 0)

    def values(self, lattice: Lattice) -> int:
        """Counts those of one spin component."""
        return self.channels(lattice) * (len(self.times) + self.frequencies)

    def memory(self, lattice: Lattice) -> int:
        return bins_bytes(self.values(lattice), bins_for(self.longest)) if self else 0


NO_GRIDS = Grids()
