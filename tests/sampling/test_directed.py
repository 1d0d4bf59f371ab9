"""The directed loops' halts, pauses and potential, and the classical start."""

from itertools import product

import numpy as np
import pytest
from hard_systems import spins
from helpers import long_case, sample, slow_among, warm_walker
from hypothesis import given
from hypothesis import strategies as st
from random_models import assert_matches, random_model
from site_graphs import SiteGraph

from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.physics import terms
from sbqmc_mpi.running.walker import Walker
from sbqmc_mpi.sampling import starts
from sbqmc_mpi.sampling.directed import sampler
from sbqmc_mpi.sampling.ground_states import ground_state


@pytest.mark.parametrize(("seed", "on_lattice"), [(3, False), (0, True), (3, True), (5, True)])
def test_loops_that_halt_all_the_time_are_unbiased(seed, on_lattice, monkeypatch):
    monkeypatch.setattr(sampler, "UPDATES_PER_HALT", 0.1)
    assert_matches(*random_model(seed, on_lattice, sweeps=4000))


def ising(*arguments, lattice=(), beta=5.0, sweeps=6000, **model):
    campaign = spins(*arguments) | {"run": {"beta": beta, "sweeps": sweeps}}
    campaign["model"] |= model
    campaign["lattice"] |= dict(lattice)
    return campaign


UNEVEN = [[0, 1, 0, 1.0], [1, 2, -0.1, -0.6], [0, 2, 0, 0.8], [2, 3, 0.1, 1.3], [3, 4, 0, 0.5]]
IN_A_POTENTIAL = {
    "both fields": ising(6, 0, 1, h_x=0.4, h_z=0.7),
    "a ring of two": ising(2, 0, 1, h_x=0.3, h_z=0.8, alpha_z=0.3),
    "no flips": ising(5, 0, 1, h_z=0.6),
    "exchange": ising(6, 0.2, 1, h_z=0.8),
    "a cavity": ising(4, 0, 0.8, h_z=0.66, alpha_x=0.3),
    "a ladder": ising(3, -0.1, 1, h_x=0.5, lattice={"kind": "ladder"}),
    "uneven bonds": ising(5, 0, 0, h_z=0.3, lattice={"kind": "bonds", "bonds": UNEVEN}),
}


@pytest.mark.parametrize("halts", [0.2, long_case(4.0)])
@pytest.mark.parametrize("name", slow_among(IN_A_POTENTIAL, "a ladder", "uneven bonds"))
def test_a_potential_gives_the_exact_values(name, halts, monkeypatch):
    monkeypatch.setattr(sampler, "UPDATES_PER_HALT", halts)
    assert load_campaign(IN_A_POTENTIAL[name]).points[0].sampler.expansion.potential
    assert_matches(IN_A_POTENTIAL[name], 12)


@pytest.mark.parametrize("name", ["both fields", "exchange", "a cavity"])
@pytest.mark.slow
def test_bins_with_and_without_a_potential_can_be_pooled(name, monkeypatch):
    """Format 1 had no potential, so even the specific heat's ingredients must be the same."""
    (new,) = sample(IN_A_POTENTIAL[name])._records
    monkeypatch.setattr(terms, "ISING_LIKE", np.inf)
    monkeypatch.setattr(terms, "MOST_NEIGHBOURS", 0)
    (old,) = sample(IN_A_POTENTIAL[name])._records
    assert new.layout == old.layout
    errors = np.hypot(*(r.bins.std(axis=0) / np.sqrt(len(r.bins)) for r in (new, old)))
    assert np.all(abs(new.bins.mean(axis=0) - old.bins.mean(axis=0)) <= 4.5 * errors + 1e-12)
    order = new.layout.scalars["_order"]
    assert errors[order] < 0.01 * new.bins[:, order].mean()


@pytest.mark.parametrize(
    "campaign", [IN_A_POTENTIAL["a cavity"], long_case(ising(6, 1, 1, h_z=0.7, beta=40))]
)
@pytest.mark.slow
def test_a_chain_can_be_stored_inside_any_loop_or_scout(campaign, monkeypatch):
    campaign = campaign | {"run": campaign["run"] | {"sweeps": 34}}
    monkeypatch.setattr(starts, "MOST_SCOUTS", 2)
    whole = warm_walker(campaign)
    sample(campaign, whole)

    monkeypatch.setattr(sampler, "STEP_SECONDS", 1e-5)  # a fraction of a sweep
    (point,) = load_campaign(campaign).points
    walker, steps = Walker(point, 1, 0), 0
    while walker.record.sweeps < 34:
        if not walker.chain.warm:
            walker.warm_up()
        else:
            walker.catch_up() if walker.record.busy else walker.advance(1)
            steps += 1
        record, state = walker.record, walker.state()
        walker = Walker(point, 1, 0)
        walker.restore(record, state)
    assert steps > 2 * 34
    np.testing.assert_array_equal(walker.record.bins, whole.record.bins)
    for name in ("scouts.ledger", "scouts.sums"):
        np.testing.assert_array_equal(walker.state()[name], whole.state()[name])


@given(
    shape=st.sampled_from([("chain", 5), ("chain", 8), ("chain", 9), ("ladder", 4), ("square", 3)]),
    periodic=st.booleans(),
    j_z=st.sampled_from([-1.0, 1.0]),
    h_z=st.floats(-2.5, 2.5),
    decay=st.sampled_from([None, None, 3.0]),
    bath=st.sampled_from([{}, {"shared": True}, {"decay": 1.0}]),
)
def test_the_ordered_start_is_near_the_classical_ground_state(
    shape, periodic, j_z, h_z, decay, bath
):
    lattice = {"kind": shape[0], "length": shape[1], "periodic": periodic, "j_z": j_z}
    lattice |= {"decay": decay} if decay else {}
    campaign = {
        "model": {"kind": "spin-boson", "alpha": 0.4, "h_z": h_z},
        "bath": {"spectrum": "modes", "omega": [1.0], "gamma": [1.0], **bath},
        "lattice": lattice,
        "run": {"beta": 1, "sweeps": 1},
    }
    graph = SiteGraph(lattice)
    bonds, distance = graph.bonds, graph.distances
    static = 0.4 / (1 + distance) if "decay" in bath else 0.4 * bool(bath) / graph.n + 0 * distance

    def energy(up):
        s = np.asarray(up) - 0.5
        return sum(z * s[i] * s[j] for i, j, _, z in bonds) - h_z * s.sum() - s @ static @ s

    system = load_campaign(campaign).points[0].sampler.frame.model
    energies = sorted({round(energy(up), 9) for up in product((0, 1), repeat=graph.n)})
    frustrated = j_z > 0 and (decay or bath or (periodic and shape[1] % 2))
    assert energy(ground_state(system, 2, h_z)) <= energies[0] + (0.25 if frustrated else 1e-8)
