"""Where a fit wants further time."""

import numpy as np
import pytest

from sbqmc_mpi.critical.data.points import Places
from sbqmc_mpi.critical.design import Linearised, Offers, choose

OFFERS, PARTS, PARAMETERS = 30, 4, 40


def times_for(covariance, slopes):
    fit = Linearised(
        points=None,
        weights=np.ones(1),
        covariance=covariance[None],
        worth={0: 1.0},
        jacobian=lambda at: slopes[at.channel[0]][None],
        slack=lambda at: np.zeros(OFFERS),
    )
    none, places = np.zeros(OFFERS), Places.on_the_rule(np.arange(OFFERS, dtype=float), 8.0)
    whitening = np.broadcast_to(np.eye(PARTS), (OFFERS, PARTS, PARTS))
    return choose(fit, Offers(places, none + 1e-4, whitening, none, none, none, none), 10.0)


def test_the_rounding_of_a_nearly_singular_fit_changes_nothing():
    """Its covariance comes from an inversion, and is symmetric to only six digits."""
    rng = np.random.default_rng(1)
    root, noise = rng.normal(size=(2, PARAMETERS, PARAMETERS))
    root *= np.geomspace(1, 1e-6, PARAMETERS)
    slopes = 1e3 * rng.normal(size=(PARTS, OFFERS, PARAMETERS))
    exact = times_for(root @ root.T, slopes)
    assert exact.sum() == pytest.approx(10)
    assert times_for(root @ root.T + 1e-6 * (noise - noise.T), slopes) == pytest.approx(exact)


def test_points_that_say_far_more_than_the_fit_knows_do_not_overflow():
    rng = np.random.default_rng(2)
    slopes = 1e8 * rng.normal(size=(PARTS, OFFERS, 3)) @ rng.normal(size=(3, PARAMETERS))
    with np.errstate(over="raise", invalid="raise"):
        times = times_for(np.eye(PARAMETERS), slopes + rng.normal(size=slopes.shape))
    assert times.sum() == pytest.approx(10) and np.count_nonzero(times) > 5
