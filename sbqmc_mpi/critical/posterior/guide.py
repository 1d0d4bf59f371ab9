"""What a posterior knows of where to measure next."""

import numpy as np

from sbqmc_mpi.critical.design import Linearised
from sbqmc_mpi.critical.posterior.mixture import Posterior


def linearised(posterior: Posterior, worth: dict[str, float]) -> Linearised:
    """`worth` is that of a relative gain on each parameter."""
    best = posterior.best
    return Linearised(
        points=best.likelihood.points,
        weights=posterior.weights,
        covariance=np.array([fit.joint_covariance for fit in posterior.fits]),
        worth={best.free.index(name): each for name, each in worth.items() if name in best.free},
        jacobian=lambda at: np.array([fit.jacobian_at(at) for fit in posterior.fits]),
        slack=lambda at: best.form.slack(best.values, at),
    )
