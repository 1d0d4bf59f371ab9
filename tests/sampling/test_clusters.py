"""The clusters against exact diagonalisation, the directed loops and the textbook algorithm."""

import json

import numpy as np
import pytest
from diagonalisation import Exact
from helpers import (
    DATA,
    assert_agree,
    assert_can_be_stored_after_any_step,
    assert_close,
    long_case,
    sample,
    slow_among,
)
from random_models import assert_matches, random_model
from scipy import stats

from sbqmc_mpi import InputError
from sbqmc_mpi.campaign.ladders import build_ladders
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.sampling import random
from sbqmc_mpi.sampling.jit import kernel

TEXTBOOK = json.loads((DATA / "reference.json").read_text())["cluster_algorithm"]


def spin_boson(alpha, beta, h_x=0.1, s=0.8, ring=None, model=(), **run):
    model = {"kind": "spin-boson", "alpha": alpha, "h_x": h_x, **dict(model)}
    lattice = {"lattice": {"kind": "chain", "j_z": -1, **ring}} if ring else {}
    return {"model": model, "bath": {"s": s}, **lattice, "run": {"beta": beta, **run}}


@pytest.mark.parametrize("on_lattice", [False, True])
@pytest.mark.parametrize("seed", [*slow_among(range(4), 2, 3), *map(long_case, range(4, 24))])
def test_random_models(seed, on_lattice):
    assert_matches(*random_model(seed, on_lattice, sweeps=4000, update="clusters"))


MODE = {"spectrum": "modes", "omega": [1.6], "gamma": [1.0]}
SPECIAL = {
    "no tunnelling": ({"alpha": 0.8, "h_x": 0.0, "h_z": 0.3}, {}, None),
    "a classical ring": ({"alpha": 0, "h_x": 0.0}, {}, {"length": 5, "j_z": -1.0}),
    "a weak field": ({"alpha": 0, "h_x": 0.05}, {}, {"length": 4, "j_z": -1.5}),
    "a strong field": ({"alpha": 0.2, "h_x": 3.0}, {}, None),
    "antiferromagnet": ({"alpha": 0, "h_x": 0.5}, {}, {"kind": "ladder", "length": 3, "j_z": 0.8}),
    "long bonds": ({"alpha": 0, "h_x": 0.7}, {}, {"length": 6, "j_z": -0.6, "decay": 1.5}),
    "odd ring": ({"alpha": 0, "h_x": 0.6}, {}, {"length": 5, "j_z": 0.7}),
    "cavity": ({"alpha": 0.6, "h_x": 0.6}, {"shared": True}, {"length": 4, "j_z": -0.4}),
    "decaying baths": ({"alpha": 0.4, "h_x": 0.6}, {"decay": 1.0}, {"length": 2, "j_z": -0.4}),
}


@pytest.mark.parametrize("name", SPECIAL)
def test_special_models(name):
    model, bath, lattice = SPECIAL[name]
    campaign = {"model": {"kind": "spin-boson"} | model, "bath": MODE | bath}
    campaign["run"] = {"beta": 4.0, "sweeps": 2500, "update": "clusters"}
    assert_matches(campaign | ({"lattice": {"kind": "chain"} | lattice} if lattice else {}), 9)


@pytest.mark.parametrize(
    "campaign",
    [
        spin_boson(0.3, 1e3, sweeps=14_000),
        long_case(spin_boson(0.1, 1e3, s=0.6, model={"h_z": 0.002}, sweeps=24_000)),
        long_case(spin_boson(0.1, 1e3, 0.7, 1.0, ring={"length": 8}, sweeps=8000)),
    ],
)
@pytest.mark.slow
def test_they_agree_with_the_directed_loops(campaign):
    clusters, loops = (
        sample(campaign | {"run": campaign["run"] | {"update": update}})
        for update in ("clusters", "directed-loops")
    )
    assert_agree(loops, clusters, {"chi_z": 0.03, "m_x": 0.01, "energy_coupling": 0.003})


@pytest.mark.parametrize("ring", [None, {"length": 8}])
def test_the_connected_chi_is_the_slope_of_m_x(ring):
    h_x, step = (0.5, 0.02) if ring else (0.1, 0.01)
    below, point, above = (
        sample(spin_boson(0.5, 300, field, ring=ring, sweeps=2000, update="clusters"))
        for field in (h_x - step, h_x, h_x + step)
    )
    slope = (above["m_x"].mean - below["m_x"].mean) / (2 * step)
    error = np.hypot(above["m_x"].error, below["m_x"].error) / (2 * step)
    assert_close(point["chi_connected_x"], slope, error, precision=0.05)


@pytest.mark.parametrize("case", TEXTBOOK["values"], ids=lambda case: f"{case['sites']} sites")
def test_they_agree_with_the_textbook_algorithm(case):
    ring = {"length": case["sites"]} if case["sites"] > 1 else None
    keys = (case[key] for key in ("alpha", "beta", "h_x", "s"))
    point = sample(spin_boson(*keys, ring=ring, sweeps=8000, update="clusters"))
    names = {"chi": "chi_uniform_z" if ring else "chi_z", "binder": "binder_z", "m_x": "m_x"}
    for key, name in names.items():
        assert_close(point[name], *case[key], precision=0.01, name=name)


def test_the_binder_ratio_tells_the_phases_apart():
    free, localised = (
        sample(spin_boson(alpha, 1e4, sweeps=300, update="clusters"))["binder_z"]
        for alpha in (0.01, 0.9)
    )
    assert (free.mean, localised.mean) == pytest.approx((1 / 3, 1), abs=0.004)


@pytest.mark.parametrize("ring", [None, {"length": 4}, {"length": 3, "j_z": 1}])
def test_a_chain_can_be_stored_after_any_step(ring):
    campaign = spin_boson(0.3, 300, 0.4, ring=ring, sweeps=20, update="clusters")
    assert_can_be_stored_after_any_step(campaign, 20)


def samplers(campaign):
    campaign["run"].setdefault("sweeps", 10)
    return [point.sampler.name for point in load_campaign(campaign).points]


@pytest.mark.parametrize(
    ("campaign", "expected"),
    [
        (spin_boson(0.3617, 1e4), "clusters"),
        (spin_boson(0.9, 1e4, h_x=1e-4), "clusters"),
        (spin_boson(0.1, 512, 0.6, 1.0, ring={"length": 64}), "clusters"),
        (spin_boson(0, 16, 1.52, ring={"kind": "square", "length": 8, "j_z": 1}), "clusters"),
        (spin_boson(0.3, 1), "directed-loops"),
        (spin_boson(0.3, 1, precision={"binder_z": 0.01}), "clusters"),
        (spin_boson(0.1, 64, 2.0, ring={"length": 16}), "directed-loops"),
        (spin_boson(0.1, 64, 0.3, ring={"length": 15, "j_z": 1}), "directed-loops"),
        (spin_boson(0.1, 64, 0.3, ring={"length": 16, "j_xy": -0.1}), "directed-loops"),
    ],
)
def test_auto_takes_the_faster_sampler(campaign, expected):
    assert samplers(campaign) == [expected]


@pytest.mark.parametrize(
    ("campaign", "parameter"),
    [(spin_boson(0.3, [5, 20, 80]), "beta"), (spin_boson(0.1, 200, h_x=[0.1, 0.2, 0.4]), "h_x")],
)
def test_the_rungs_of_a_ladder_share_a_sampler(campaign, parameter):
    assert len(set(samplers(campaign))) == 2
    campaign |= {"tempering": {"parameter": parameter}}
    assert samplers(campaign) == ["clusters"] * 3
    assert len(build_ladders(load_campaign(campaign))) == 1


@pytest.mark.parametrize(
    "campaign",
    [
        spin_boson(0.3, 10, model={"kind": "two-bath"}),
        spin_boson(0.3, 10, ring={"length": 4, "j_xy": -0.5}),
        spin_boson(0.3, 10, h_x=0, ring={"length": 3, "j_z": 1}),
    ],
)
def test_other_models_are_refused(campaign):
    campaign["run"]["update"] = "clusters"
    with pytest.raises(InputError, match='update = "clusters" needs'):
        samplers(campaign)


def test_the_users_axes_do_not_matter():
    turned = {"kind": "xyz", "alpha_x": 0, "alpha_y": 0.7, "alpha_z": 0}
    turned |= {"h_x": 0.2, "h_y": -0.1, "h_z": -0.3}
    campaign = {"model": turned, "bath": MODE, "run": {"beta": 5, "sweeps": 2000}}
    campaign["run"]["update"] = "clusters"
    assert_matches(campaign, 10)
    exact = Exact(campaign, 10).binder("y")
    assert_close(sample(campaign)["binder_y"], exact, precision=0.003)


@kernel
def _exponentials(rng, values):
    for k in range(len(values)):
        values[k] = random.exponential(rng)


def test_waiting_times_are_exponential():
    values = np.zeros(4_000_000)
    _exponentials(random.new_random(np.random.SeedSequence(1)), values)
    edges = np.r_[np.linspace(0, 11, 400), np.inf]
    expected = len(values) * -np.diff(np.exp(-edges))
    assert stats.chisquare(np.histogram(values, edges)[0], expected).pvalue > 1e-3
