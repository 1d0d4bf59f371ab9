"""The multilevel loops on lattices, with easy axes and in fields."""

import json

import numpy as np
import pytest
from helpers import (
    DATA,
    assert_agree,
    assert_can_be_stored_after_any_step,
    long_case,
    sample,
    slow_among,
    slow_case,
)
from random_models import assert_matches, random_model

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign

COLD = json.loads((DATA / "reference.json").read_text())["cold_lattices"]
MODE = {"spectrum": "modes", "omega": [1.6], "gamma": [1.0]}


def xyz(x=0, y=0, z=0, lattice=None, bath=(), beta=1e3, sweeps=1, update="loops", **model):
    campaign = {
        "model": {"kind": "xyz", "alpha_x": x, "alpha_y": y, "alpha_z": z, **model},
        "bath": dict(bath) or {"s": 0.8},
        "run": {"beta": beta, "sweeps": sweeps, "update": update},
    }
    return campaign | ({"lattice": lattice} if lattice else {})


def box(length, j_xy=1.0, j_z=1.0, kind="chain", **keys):
    return {"kind": kind, "length": length, "j_xy": j_xy, "j_z": j_z, **keys}


def with_run(campaign, **keys):
    return campaign | {"run": campaign["run"] | keys}


@pytest.mark.parametrize("on_lattice", [False, True])
@pytest.mark.parametrize("seed", [slow_case(2), 3, slow_case(4), *map(long_case, range(5, 25))])
def test_random_models(seed, on_lattice):
    assert_matches(*random_model(seed, on_lattice, sweeps=8000, update="loops"))


SHARED = MODE | {"shared": True, "profile": [-0.7, 1.1]}
SPECIAL = {
    "stiffness about an easy axis, in a field": xyz(lattice=box(5, -0.8, -1.2), h_z=0.3),
    "stiffness in an easy plane": xyz(lattice=box(6, 1.0, 0.4)),
    "a frustrated weakest axis": xyz(lattice=box(5, -1.0, 0.8)),
    "an antiferromagnetic plane round a ferromagnetic axis": xyz(
        lattice=box(4, 0.7, -1.0), h_z=-0.2
    ),
    "a shared bath of both signs": xyz(0.5, 0.5, 0.6, box(2, 0.5, 0.7, periodic=False), SHARED),
    "decaying baths": xyz(0, 0, 0.4, box(2, -0.3, -0.5), MODE | {"decay": 1.0}, h_z=0.2),
    "decaying bonds": xyz(lattice=box(5, -0.6, -0.4, periodic=False, decay=1.5), h_x=0.3),
    "a tilted field": xyz(0.3, 0.3, 0.3, h_x=0.3, h_y=-0.2, h_z=0.4),
    "a free spin in a field": xyz(h_y=0.6),
    "a classical ring": xyz(lattice=box(5, 0.0, -1.0), h_z=0.1),
}


@pytest.mark.parametrize("name", slow_among(SPECIAL, "a free spin in a field"))
def test_special_models(name):
    campaign = with_run(SPECIAL[name], beta=3.0, sweeps=10_000)
    assert_matches(campaign if "spectrum" in campaign["bath"] else campaign | {"bath": MODE}, 7)


# Each has several ranges, which the small models above lack.
WITH_LEVELS = {
    "an easy axis in a field": xyz(0.3, 0.3, 0.31, h_z=3e-3, sweeps=8000),
    "three unequal baths": xyz(0.32, 0.3, 0.1, sweeps=8000),
    "a field in the plane of two baths": xyz(0.5, 0.5, 0, h_x=0.01, sweeps=8000),
    "a strong field": xyz(0.2, 0.2, 0.2, h_z=0.6, sweeps=8000),
    "spin 1": xyz(0.05, 0.05, 0.05, spin=1, sweeps=8000),
    "spin 3/2 in an easy plane": xyz(0.05, 0.05, 0, spin=1.5, d_z=0.02, sweeps=8000),
    "a ring in baths": xyz(0.1, 0.1, 0.1, box(4), {"s": 0.5}, sweeps=4000),
    "an easy axis on a ring": xyz(lattice=box(4, -1, -1.002), sweeps=4000),
    "an easy plane in a shared bath": xyz(
        0.2, 0.2, 0, box(3, -0.2, 0.1), {"s": 1, "shared": True}, sweeps=4000
    ),
}


def quick_first(names, count=1):
    return [name if n < count else long_case(name) for n, name in enumerate(names)]


@pytest.mark.parametrize("name", quick_first(WITH_LEVELS))
@pytest.mark.slow
def test_they_agree_with_the_directed_loops(name):
    campaign = WITH_LEVELS[name]
    directed = with_run(
        campaign, update="directed-loops", sweeps=3 * campaign["run"]["sweeps"] // 2
    )
    precision = {"chi_x": 0.03, "chi_z": 0.05, "energy_coupling": 0.005}
    assert_agree(sample(campaign), sample(directed), precision)


def test_a_lattice_with_levels_equals_one_range():
    campaign = xyz(0.1, 0.1, 0.12, box(4, 1, 1.02, "square"), {"s": 1}, beta=12, sweeps=3000)
    assert len(load_campaign(campaign).points[0].sampler.workload.shares) > 1
    precision = {"chi_staggered_z": 0.01, "chi_staggered_x": 0.02, "energy_spin": 0.004}
    assert_agree(sample(campaign), sample(campaign | {"seed": 2}, most_ranges=1), precision)


@pytest.mark.parametrize("case", [*map(long_case, COLD)], ids=lambda case: case["kind"])
def test_cold_lattices_have_their_ground_state_energies(case):
    lattice = box(case["length"], kind=case["kind"])
    campaign = xyz(lattice=lattice, spin=case["spin"], beta=case["beta"], sweeps=None)
    target = 9.5e-5 / abs(case["energy"])
    point = sample(with_run(campaign, precision={"energy_spin": target}))
    print(point["energy_spin"], point["chi_staggered_z"], point.cpu_seconds)
    assert abs(point["energy_spin"].mean - case["energy"]) < 3 * point["energy_spin"].error < 3e-4


ORDERED = {
    "a deep easy axis in a weak field": xyz(0.1, 0.1, 0.6, h_z=1e-3),
    "an Ising-like antiferromagnet": xyz(lattice=box(4, 0.3, 1, "square"), beta=8),
    "a weakly ordered ring": xyz(0.3, 0.3, 0.3, box(8), {"s": 1}, beta=16),
    "a large spin with an easy axis": xyz(0.01, 0.01, 0.01, spin=3, d_z=-0.3, h_z=5e-3, beta=30),
}


@pytest.mark.parametrize("name", quick_first(ORDERED, 2))
def test_ordered_phases_do_not_stick(name):
    """Short chains forget their starts within a few sweeps, and scatter as their errors say."""
    points = [sample(with_run(ORDERED[name], sweeps=256) | {"seed": seed}) for seed in range(16)]
    order = "chi_staggered_z" if "lattice" in ORDERED[name] else "chi_z"
    for observable in (order, "binder_z", "chi_x"):
        means, errors, times = np.transpose(
            [(p[observable].mean, p[observable].error, p[observable].tau_int) for p in points]
        )
        assert 0.5 < means.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.6, observable
        assert times.mean() < 4 and errors.mean() < 0.05 * means.mean(), observable


@pytest.mark.parametrize(
    "campaign",
    [
        xyz(0.3, 0.3, 0.32, h_z=0.01, beta=300),
        xyz(0.1, 0.1, 0, box(3, -1, 0.3), spin=1, d_z=0.2, beta=20),
        xyz(lattice=box(4, -1, -1.1, "square"), spin=1.5, h_z=0.1, beta=3),
    ],
)
def test_a_chain_can_be_stored_after_any_step(campaign):
    assert_can_be_stored_after_any_step(campaign)


@pytest.mark.parametrize(
    ("campaign", "reason"),
    [
        (xyz(0.5, 0.5, 0, h_z=0.1), "a field across its strongest axis"),
        (xyz(0.2, 0.2, 0.5, box(4, 1, 0.5)), "ranks the axes differently"),
        (xyz(0.2, 0.2, 0.5, spin=1, d_z=0.1), "ranks the axes differently"),
        (xyz(0.5, 0.5, 0, spin=1, d_z=-0.1), "ranks the axes differently"),
        (xyz(lattice=box(4, 1, 2), h_z=0.1), "compete"),
        (xyz(lattice=box(3, 0, 1)), "compete"),
        (xyz(0, 0, 0.5, box(4, 0.5, 1), {"s": 1, "shared": True}), "compete"),
    ],
)
def test_other_models_are_refused_and_left_to_the_directed_loops(campaign, reason):
    with pytest.raises(sbqmc.InputError, match=f'update = "loops" needs .* this model .*{reason}'):
        load_campaign(campaign)
    (point,) = load_campaign(with_run(campaign, update="auto")).points
    assert point.sampler.name == "directed-loops"


@pytest.mark.parametrize(
    ("campaign", "update"),
    [
        (xyz(0.3, 0.3, 0.6, h_z=0.3), "loops"),
        (xyz(lattice=box(32, kind="square"), beta=32), "loops"),
        (xyz(0.5, 0.5, 0.5, box(32), {"s": 1}), "loops"),
        (xyz(lattice=box(64), beta=64), "directed-loops"),
        (xyz(lattice=box(32, kind="square"), beta=0.5), "directed-loops"),
        (xyz(lattice=box(16, 0, -1, "square"), beta=1e3), "directed-loops"),
        (xyz(0, 0, 0.4, h_x=0.1), "clusters"),
    ],
)
def test_what_auto_chooses(campaign, update):
    assert load_campaign(with_run(campaign, update="auto")).points[0].sampler.name == update


@pytest.mark.parametrize(
    ("campaign", "z_axis"),
    [(xyz(0.3, 0.3, 0.6), "z"), (xyz(0.3, 0.3, 0.6, h_x=0.1), "x"), (xyz(0.6, 0.6, 0.3), "z")],
)
def test_directed_loops_take_the_basis_of_the_field_or_the_easy_axis(campaign, z_axis):
    (point,) = load_campaign(with_run(campaign, update="directed-loops")).points
    assert point.sampler.frame.basis[-1] == z_axis


def test_a_ladder_that_leaves_their_reach_stays_whole():
    campaign = xyz(0.3, 0.3, [0.2, 0.3, 0.4], h_z=0.1, update="auto") | {"tempering": {}}
    assert {point.sampler.name for point in load_campaign(campaign).points} == {"directed-loops"}
