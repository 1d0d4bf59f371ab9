"""Where couplings compete, a search takes its order from the peak of S(q) in a first scan."""

from collections.abc import Sequence
from itertools import product
from math import ceil

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.campaign.schema import rounded
from sbqmc_mpi.physics.cells import Vector
from sbqmc_mpi.physics.lattices import Lattice
from sbqmc_mpi.physics.separations import separations_of
from sbqmc_mpi.stats.results import PointResult

AS_HIGH = 0.9  # of the peak. The uniform or the staggered wave is then taken for it
ACROSS = (0.0, 1 / 2, 1 / 4)  # periods from one layer to the next
MOST_ZONES = 5  # along a direction


def highest_wave(points: Sequence[PointResult], lattice: Lattice, axis: str, guess: str) -> Vector:
    """Returns the wave vector of the peak, or nothing if that is the wave of the `guess`.

    S(q) is summed over the points. What a field along the axis adds at q = 0 is no order.
    """
    separations, waves = separations_of(lattice), _waves(lattice)
    polarised = sum(point[f"m_{axis}"].mean ** 2 for point in points)
    connected = sum(point.curves[f"correlation_{axis}"].mean for point in points) - polarised
    weights = connected * separations.counts / lattice.sites
    heights = np.array([separations.cosines_of(wave) @ weights for wave in waves])
    if guess != "order":
        guessed = sum(point[f"structure_{guess}_{axis}"].mean for point in points)
        if guessed - lattice.sites * polarised * (guess == "uniform") > AS_HIGH * heights.max():
            return ()
    return tuple(map(rounded, waves[np.argmax(np.isclose(heights, heights.max()))]))


def _waves(lattice: Lattice) -> Array:
    """Returns the shortest first. With several sites in a cell, S(q) differs between the zones."""
    places, dimension = len(lattice.cell.basis), lattice.cell.dimension
    zones = min(ceil(places ** (1 / dimension)) + (places > 1), MOST_ZONES)
    reach = zones * lattice.length // 2
    along = np.arange(reach, -reach - 1, -1) / lattice.length
    across = [ACROSS if places > 1 else [0.0]] * (len(lattice.cell.directions) - dimension)
    waves = product(*[along] * dimension, *across)
    return np.array(sorted(waves, key=lambda each: np.dot(each, each)))
