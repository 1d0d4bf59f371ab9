"""Reduced states, and the errors of what has a kink at a pure or a separable one."""

import numpy as np
import pytest
from diagonalisation import Exact
from helpers import sample, slow_among
from hypothesis import given
from hypothesis import strategies as st

import sbqmc_mpi as sbqmc
from sbqmc_mpi.stats.estimates import Pool
from sbqmc_mpi.stats.layout import Layout
from sbqmc_mpi.stats.observables import qubit_inputs
from sbqmc_mpi.stats.qubits import PAULI, concurrence, linear_state, physical_state
from sbqmc_mpi.stats.records import Record

PAIR = {
    "model": {"kind": "spin-boson", "alpha": 0.6, "h_x": 0.6, "h_y": -0.5, "h_z": 0.3},
    "bath": {"spectrum": "modes", "omega": [1.0], "gamma": [1.0], "shared": True},
    "lattice": {"kind": "chain", "length": 2, "periodic": False, "j_z": -0.3},
    "sites": [{"at": [1], "h_x": 0.5, "h_y": 0.5}],
    "measure": {"sites": [0, -1]},
    "run": {"beta": 5, "sweeps": 3000},
}


@pytest.mark.parametrize("update", ["clusters", "directed-loops"])
def test_the_state_of_two_biased_qubits(update):
    point, exact = sample(PAIR | {"run": PAIR["run"] | {"update": update}}), Exact(PAIR, 14)
    for sites in ((0,), (1,), (0, 1), (1, 0)):
        state = point.density_matrix(*sites)
        assert np.all(abs(state.mean - exact.reduced(*sites)) <= 4 * state.error), sites
        assert state.reliable and 0 < state.error.max() < 0.01
    np.testing.assert_array_equal(point.density_matrix(-1), point.density_matrix(1).mean)
    for sites in ((), (0, 0), (2,)):
        with pytest.raises(sbqmc.InputError, match="density_matrix"):
            point.density_matrix(*sites)


def test_the_only_spin_needs_no_measure():
    campaign = {key: PAIR[key] for key in ("model", "bath", "run")}
    state = sample(campaign).density_matrix()
    assert np.all(abs(state.mean - Exact(campaign, 14).reduced(0)) <= 4 * state.error)
    with pytest.raises(sbqmc.InputError, match="spins ½ only"):
        sample(campaign | {"model": PAIR["model"] | {"spin": 1}}).density_matrix()


@given(st.lists(st.floats(-0.6, 0.6), min_size=15, max_size=15))
def test_any_means_give_a_physical_state(means):
    state, linear = physical_state(np.array(means)), linear_state(np.array(means))
    assert np.trace(state) == pytest.approx(1) and np.linalg.eigvalsh(state).min() > -1e-12
    assert np.linalg.eigvalsh(linear).min() < 0 or np.allclose(state, linear)
    assert 0 <= concurrence(*np.array(means)) <= 1 + 1e-6


def means_of(state):
    one = np.eye(2)
    singles = [*(np.kron(a, one) / 2 for a in PAULI), *(np.kron(one, a) / 2 for a in PAULI)]
    pairs = [np.kron(a, b) / 4 for a in PAULI for b in PAULI]
    return np.array([np.trace(state @ each).real for each in (*singles, *pairs)])


def pure(*amplitudes):
    return np.outer(amplitudes, amplitudes) / np.sum(np.square(amplitudes))


SINGLET = pure(0, 1, -1, 0)
STATES = {  # with the first spin's entanglement, and the concurrence
    "product": (pure(4, 2, 2, 1), 0, 0),
    "singlet": (SINGLET, np.log(2), 1),
    "pure": (pure(0.6, 0, 0, 0.8), -0.36 * np.log(0.36) - 0.64 * np.log(0.64), 0.96),
    "on the edge of separable": (SINGLET / 3 + np.eye(4) / 6, np.log(2), 0),
    "mixed": (0.8 * SINGLET + np.eye(4) / 20, np.log(2), 0.7),
}


@pytest.mark.parametrize("name", slow_among(STATES, "product", "pure", "mixed"))
def test_errors_stay_honest_at_the_kinks(name):
    state, *exact = STATES[name]
    names = [*qubit_inputs(0, 1), "site0_m_z", "site1_m_z"]
    layout = Layout(dict(zip(names, [*range(15), 2, 5], strict=True)), grains=[0.0] * 15)
    rng, pulls = np.random.default_rng(3), []
    for _ in range(40):
        bins = means_of(state) + 0.01 * rng.normal(size=(100, 15))
        record = Record("", {}, "", layout, 0, 0, bins, np.ones(100, int), np.eye(15))
        found = Pool([record]).estimates(["site0_entanglement", "pair0_1_concurrence"]).estimates
        assert all(0 <= each.mean <= 1 and each.error < 0.02 for each in found.values())
        pulls.append(
            [
                abs(e.mean - v) / max(e.error, 1e-12)
                for e, v in zip(found.values(), exact, strict=True)
            ]
        )
    assert np.max(pulls) < 4 and np.all(np.mean(np.square(pulls), axis=0) < 1.6)
    assert np.all(np.mean(np.square(pulls), axis=0) > 0.05)
