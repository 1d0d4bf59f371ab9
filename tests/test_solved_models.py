"""The solved models that the analysis is judged on are right themselves."""

import numpy as np
import pytest
import solved_models as solved
from diagonalisation import Exact


@pytest.mark.parametrize("h", [0.7, 1.3])
def test_free_fermions_agree_with_diagonalisation(h):
    ring = {
        "model": {"kind": "spin-boson", "alpha": 0, "h_x": 2 * h},
        "bath": {"omega": [1], "gamma": [1]},
        "lattice": {"kind": "chain", "length": 6, "j_z": -4},
        "run": {"beta": 1.1},
    }
    exact = Exact(ring)
    expected = [4 * exact.mean(exact.s["z"][0] @ other) for other in exact.s["z"]]
    np.testing.assert_allclose(solved.ising_ring_correlations(6, 1.1, h), expected, 1e-9)
    cold = solved.ising_ring_correlations(8, 500, h)
    np.testing.assert_allclose(solved.biased_ring_correlations(8, h, 1e-9), cold, 1e-5)


def test_the_mean_field_ratios_reach_their_universal_value():
    assert solved.curie_weiss(10**6, 1.0) == pytest.approx(0.45695, abs=1e-3)
    place = solved.blume_capel_transition(-1.0)
    assert solved.blume_capel(1000, place, -1.0) == pytest.approx(0.45695, abs=0.01)
