"""Sites with their own spins, fields and baths, in each sampler."""

import numpy as np
import pytest
from diagonalisation import Exact
from helpers import (
    assert_can_be_stored_after_any_step,
    long_case,
    sample,
    slow_among,
    slow_case,
    warm_walker,
)
from random_models import assert_matches, random_model

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign

UPDATES = ["loops", "clusters", "directed-loops"]
MODE = {"spectrum": "modes", "omega": [1.6], "gamma": [1.0]}


def chain(sites, j_xy=0.0, j_z=-0.8, length=3, run=(), **model):
    return {
        "model": {"kind": "spin-boson", "alpha": 0, **model},
        "bath": MODE,
        "lattice": {"kind": "chain", "length": length, "j_xy": j_xy, "j_z": j_z, "periodic": False},
        "sites": sites,
        "measure": {"sites": [0, 1, -1]},
        "run": {"beta": 3.0, "sweeps": 6000, **dict(run)},
    }


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("seed", [slow_case(0), 1, *map(long_case, range(2, 30))])
def test_random_models(seed, update):
    assert_matches(*random_model(seed, True, 12_000, update, unequal=True))


STAGGERED = [{"at": "odd", "h_z": -0.7}, {"at": [0], "h_x": 0.4}]
SPECIAL = {
    "a field on the end of an antiferromagnet": (
        chain([{"h_z": 0}, {"at": [-1], "h_z": 1}], 1, 1, 4, h_z=-0.9),
        "loops",
    ),
    "a staggered field": (chain(STAGGERED, 0, 0.8, h_x=0.9, h_z=0.4), "clusters"),
    "a field that competes": (chain(STAGGERED, 0, -0.8, h_x=0.9, h_z=0.4), "clusters"),
    "fields in a potential": (chain(STAGGERED, -0.1, 1.2, h_x=0.5, h_z=0.4), "directed-loops"),
}


@pytest.mark.parametrize("name", slow_among(SPECIAL, "a field that competes", "a staggered field"))
def test_special_models(name):
    campaign, update = SPECIAL[name]
    assert_matches(campaign | {"run": campaign["run"] | {"update": update}}, 0)


@pytest.mark.parametrize("name", SPECIAL)
def test_a_chain_can_be_stored_after_any_step(name):
    campaign, update = SPECIAL[name]
    assert_can_be_stored_after_any_step(campaign | {"run": campaign["run"] | {"update": update}})


def test_what_all_sites_share_is_the_uniform_model():
    written = chain([{"alpha": 0}, {"alpha": 0.5, "h_x": 2, "spin": 1}], alpha=0.4, h_x=0.25)
    plain = chain([], alpha=0.2, h_x=0.5, spin=1)
    first, second = (load_campaign(each).points[0].sampler for each in (written, plain))
    assert first.frame.model.parts == second.frame.model.parts
    assert (first.name, first.vertices) == (second.name, second.vertices)
    assert first.estimators().layout == second.estimators().layout


@pytest.mark.parametrize("update", UPDATES)
def test_a_site_without_a_bath_has_no_vertices_for_it(update):
    def vertices(sites, alpha):
        campaign = chain(sites, length=50, run={"update": update}, alpha=alpha)
        return load_campaign(campaign).points[0].sampler.memory

    none, everywhere = vertices([], 0), vertices([], 1)
    at_the_end = vertices([{"alpha": 0}, {"at": 0, "alpha": 1}], 1)
    assert (at_the_end - none) / (everywhere - none) == pytest.approx(1 / 50, rel=0.05)


@pytest.mark.parametrize("parameter", ["alpha", "h_z"])
@pytest.mark.parametrize("update", slow_among(UPDATES, "clusters", "directed-loops"))
def test_tempering(update, parameter, tmp_path):
    sites = [{"at": [0], "alpha": 0, "h_z": 1.5}, {"at": [1], "h_z": 0, "h_x": 0.5}]
    values = {"alpha": 0.4, "h_z": 0.3, "h_x": 0.0 if update == "loops" else 0.8}
    campaign = chain(sites, -0.3 * (update != "clusters"), length=2, **values)
    campaign["run"] |= {"update": update, "sweeps": 1500}
    ladder = campaign["model"] | {parameter: [values[parameter], 0.7]}
    tempering = {"parameter": parameter, "every": 1}
    sbqmc.run(campaign | {"model": ladder, "tempering": tempering}, tmp_path)
    point, alone = sbqmc.results(tmp_path)[0], sample(campaign)
    assert 0.2 < point.swap_rate < 0.97
    for name in ("m_z", "energy_spin", "energy_coupling"):
        error = np.hypot(point[name].error, alone[name].error)
        assert abs(point[name].mean - alone[name].mean) < 4 * error < 0.02, name


def test_the_clusters_weigh_an_uneven_field_from_a_rung_with_none():
    """The mean weight at the other rung is the ratio of the partition functions."""
    sites, run = [{"at": [0], "h_z": 4}, {"at": [1], "h_z": 0}], {"update": "clusters"}
    low, high = (chain(sites, 0, -0.1, 2, run, h_x=0.8, h_z=h_z) for h_z in (0, 0.15))
    walker, other, weights = warm_walker(low), load_campaign(high).points[0].sampler, []
    for _ in range(3000):
        walker.advance(1)
        weights.append(np.exp(walker.chain.log_weight_at(other)))
    z_low, z_high = (np.exp(-3 * Exact(each).free_energy) for each in (low, high))
    error = np.std(weights) / np.sqrt(len(weights))
    assert abs(np.mean(weights) - z_high / z_low) < 4 * error < 0.07


@pytest.mark.parametrize(
    ("campaign", "message"),
    [
        (chain([{"at": [3], "alpha": 0}]), "site 3, which does not exist.*3 sites, counted from 0"),
        (chain([{"at": [-4], "alpha": 0}]), "site -4, which does not exist"),
        (chain([{"at": [5], "alpha": 0}], length=[4, 8]), "length = 4.*site 5"),
        (chain([{"at": "ends", "alpha": 0}]), '"even", "odd" or a list'),
        (chain([{"at": [], "alpha": 0}]), "at least one site"),
        (chain([{"at": [0]}]), "sets nothing"),
        (chain([{"h_x": [1, 0, 1]}]), "must be one number"),
        (chain([{"alpha": -1}]), "greater than or equal to 0"),
        (chain([{"spin": 0.7}]), "one of 0.5, 1"),
        (chain([{"alpha_z": 1}]), 'no key "alpha_z". Did you mean "alpha"'),
        (chain([{"spin": 15}], length=3000), "beyond the limit"),
        (chain([{"at": [1], "h_x": -1}], -1, 0.3, h_x=1, h_z=1), "sign problem"),
        (
            chain([{"at": [1], "h_x": 0, "h_z": -1}], run={"update": "clusters"}, h_x=1, h_z=1),
            "a field across them on every site",
        ),
    ],
)
def test_faulty_sites_are_refused_with_their_cause(campaign, message):
    with pytest.raises(sbqmc.InputError, match=message):
        load_campaign(campaign)
