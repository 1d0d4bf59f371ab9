"""The noise of a sweep, from a point and its neighbours together.

In a short run the measured variance is correlated with the mean, so weights from it alone favour
the points that happen to lie on one side. Along a curve, the logarithm of the variance is taken as
a random walk, whose pace the data chooses. So neighbours count only as far as they are alike.
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from sbqmc_mpi._arrays import Array

BINS_PER_FREEDOM = 5  # independent ones, for each degree of freedom in the Γ method's variance
MOST_BINS = 200
PACES = np.geomspace(1e-2, 1e5, 15)  # the walk's variance over the whole curve
LEAST_GAP = 1e-6  # of the curve's range


class Neighbours:
    """It averages along one curve. The points are in order of their `position`."""

    def __init__(self, position: Array, independent: Array, variances: Array) -> None:
        """`independent` counts each point's independent sweeps. `variances` has a row for each."""
        self._precision = np.minimum(independent, MOST_BINS) / BINS_PER_FREEDOM / 2
        gaps = np.diff(position) / (np.ptp(position) or 1.0) + LEAST_GAP
        walks = [self._walk(pace * gaps, np.log(variances)) for pace in PACES]
        self._root = min(walks, key=lambda walk: walk[0])[1]

    def _walk(self, steps: Array, logarithms: Array) -> tuple[float, Array]:
        """Returns -2 ln of the likelihood of steps with these variances, and its matrix's root."""
        ties = np.r_[0, 1 / steps, 0]
        root = cholesky_banded([-ties[:-1], self._precision + ties[:-1] + ties[1:]])
        pulls = self._precision[:, None] * logarithms
        misfit = np.sum(pulls * (logarithms - cho_solve_banded((root, False), pulls)))
        volume = 2 * np.log(root[1]).sum() + np.log(steps).sum()
        return misfit / logarithms.shape[1] + volume, root

    def mean(self, values: Array) -> Array:
        """Takes and returns an entry of any shape for each point."""
        pulls = self._precision[:, None] * values.reshape(len(values), -1)
        return cho_solve_banded((self._root, False), pulls).reshape(values.shape)

    def covariances(self, own: Array) -> Array:
        """Averages in units of the local errors, so that a large one does not swamp the rest."""
        errors = np.exp(self.mean(np.log(np.diagonal(own, axis1=1, axis2=2))) / 2)
        units = errors[:, :, None] * errors[:, None, :]
        return units * self.mean(own / units)
