"""The likelihood and the flow against plain linear algebra and plain integration."""

from functools import cache

import collection
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from sbqmc_mpi.critical.kinds.kosterlitz import flowed


@cache
def modes(name):
    rivals = collection.refit(collection.stored_searches(name)[0])._rivals
    return [each.best for each in rivals.posteriors.values()]


def near_a_mode(name, seed):
    rng = np.random.default_rng(seed)
    fit = modes(name)[rng.integers(len(modes(name)))]
    return fit.moved(
        np.linalg.solve(np.linalg.cholesky(fit.curvature).T, rng.normal(size=len(fit.free)))
    )


SEARCHES = st.sampled_from(["square-thermal", "ohmic", "xxz-s0.5"])


@settings(max_examples=10)
@given(SEARCHES, st.integers(0, 1000))
def test_the_cost_is_that_of_one_gaussian_over_all_rows(name, seed):
    fit = near_a_mode(name, seed)
    points, columns = fit.likelihood.points, fit.tangent.columns
    noise = points.correlation.toarray() * np.outer(points.error, points.error)
    noise = fit.noise**2 * (noise + np.diag(fit.likelihood.slack**2))
    covariance = noise + columns @ columns.T * (points.channel[:, None] == points.channel)
    root = np.linalg.cholesky(covariance)
    pulls = np.linalg.solve(root, points.value - fit.tangent.mean)
    cost = (pulls @ pulls + fit.pulls @ fit.pulls) / 2 + np.log(np.diag(root)).sum()
    assert fit.cost == pytest.approx(cost, abs=1e-3)


@settings(max_examples=10)
@given(SEARCHES, st.integers(0, 1000))
def test_the_gradient_is_the_derivative_of_the_cost(name, seed):
    fit = near_a_mode(name, seed)
    errors = np.diag(fit.curvature) ** -0.5
    slopes = [
        (fit.moved(step).cost - fit.moved(-step).cost) / 0.02 for step in np.diag(errors / 100)
    ]
    np.testing.assert_allclose(fit.gradient * errors, slopes, rtol=0.01, atol=0.01)


@given(st.floats(-0.1, 0.5), st.floats(-0.02, 0.2), st.floats(0.1, 4))
def test_the_closed_flow_solves_its_equation(x, c, time):
    exact = solve_ivp(lambda _, x: c - x * x, (0, time), [x], rtol=1e-9, atol=1e-11).y[0, -1]
    assert np.divide(*flowed(x, c, time)) == pytest.approx(exact, abs=1e-6)
