"""The directed-loop equations."""

from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sbqmc_mpi.physics.vertices import DIAGONAL, Vertex
from sbqmc_mpi.sampling.directed.exits import exit_weights

EVEN = [legs for legs in range(16) if legs.bit_count() % 2 == 0]
weight = st.one_of(st.sampled_from([0.0, 1.0, 1e-9]), st.floats(1e-3, 10))
share = st.one_of(st.sampled_from([-1.0, 0.0, 1.0]), st.floats(-1, 1))


def bounces(weights):
    return np.trace(exit_weights(weights), axis1=1, axis2=2).sum() / weights.sum()


@given(st.lists(weight, min_size=8, max_size=8))
def test_equations_hold_with_the_least_bounce(values):
    weights = np.zeros(16)
    weights[EVEN] = values
    flows = exit_weights(weights)
    assert flows.min() >= 0
    np.testing.assert_allclose(flows.sum(axis=2), np.tile(weights[:, None], 4), rtol=1e-12)
    for legs, entrance, exit_ in product(EVEN, range(4), range(4)):
        assert (
            flows[legs, entrance, exit_]
            == flows[legs ^ 1 << entrance ^ 1 << exit_, exit_, entrance]
        )
    for legs, entrance in product(EVEN, range(4)):
        others = sum(
            weights[legs ^ 1 << entrance ^ 1 << leg] for leg in range(4) if leg != entrance
        )
        assert flows[legs, entrance, entrance] <= max(0, weights[legs] - others) + 1e-8 * max(
            values
        )


@given(share, share)
def test_no_bounce_without_a_field_if_z_is_not_the_strongest(y, z):
    assert bounces(Vertex(1.0, 1.0, z).weights) < 1e-9
    assert bounces(Vertex(1.0, y, z).weights) < 1e-9


@given(share)
def test_no_bounce_in_the_two_bath_model_in_a_weak_field(h):
    assert bounces(Vertex(1.0, 1.0, 0.0, h).weights) < 1e-9


def test_isotropic_loops_are_deterministic():
    for z in (1.0, -1.0):
        assert np.all(np.count_nonzero(exit_weights(Vertex(1.0, 1.0, z).weights), axis=2) <= 1)


@given(share, st.floats(-3, 3), st.floats(0.01, 3))
def test_in_a_field_every_diagonal_vertex_has_weight(y, z, h):
    assert Vertex(1.0, y, z, h).weights[list(DIAGONAL)].min() > 0
