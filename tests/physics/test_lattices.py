import json
import math
from itertools import product

import numpy as np
import pytest
from helpers import DATA, assert_close, long_case, sample, slow_case, two_bath

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign

HEISENBERG = json.loads((DATA / "reference.json").read_text())["heisenberg"]
NO_BATH = {"kind": "spin-boson", "alpha": 0}
MODE = {"spectrum": "modes", "omega": [1], "gamma": [1]}


def magnet(kind="chain", length=4, j_xy=1, j_z=1, model=NO_BATH, bath=None, lattice=(), **run):
    lattice = {"kind": kind, "length": length, "j_xy": j_xy, "j_z": j_z, **dict(lattice)}
    return {"model": model, "bath": bath, "lattice": lattice, "run": {"beta": 1, "sweeps": 1} | run}


@pytest.mark.parametrize(
    "case", [HEISENBERG[0], *map(slow_case, HEISENBERG[1:-1]), long_case(HEISENBERG[-1])], ids=str
)
def test_heisenberg_ground_state_energy(case):
    point = sample(magnet(case["kind"], case["length"], beta=50, sweeps=30_000))
    assert_close(point["energy_spin"], case["energy"], precision=1e-3)


@pytest.mark.slow
def test_heisenberg_ring_agrees_with_alps():
    point = sample(magnet(length=64, beta=64, sweeps=10_000))
    assert_close(point["energy_spin"], -0.44348, 0.00015, precision=1e-3)
    assert_close(point["chi_staggered_z"], 29.0, 0.3, precision=0.02)


@pytest.mark.parametrize("kind", ["ladder", slow_case("cubic")])
def test_without_bonds_each_site_is_a_single_spin(kind):
    spin = two_bath(0.5, model={"h_z": 0.2}, beta=20, sweeps=20_000)
    single, lattice = sample(spin), sample(spin | {"lattice": {"kind": kind, "length": 2}})
    for name, estimate in single.observables.items():
        assert_close(lattice[name], estimate.mean, estimate.error, name=name)
    assert_close(
        lattice["chi_uniform_x"], single["chi_x"].mean, single["chi_x"].error, precision=0.01
    )


def test_the_cubic_lattice_equals_its_list_of_bonds():
    bonds = [[site, site | bit] for site in range(8) for bit in (1, 2, 4) if not site & bit]
    cube, graph = (
        sample(magnet(kind, length, 1, 0.5, lattice=keys, beta=3, sweeps=10_000))
        for kind, length, keys in (
            ("cubic", 2, {"periodic": False}),
            ("bonds", 8, {"bonds": bonds}),
        )
    )
    for name in ("energy_spin", "chi_staggered_x", "chi_staggered_z", "structure_uniform_z"):
        assert_close(cube[name], graph[name].mean, graph[name].error, precision=0.03, name=name)


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_localised_spins_do_not_freeze(seed):
    """Without tunnelling to speak of, they are a classical Ising ring in a field."""
    model = {"kind": "spin-boson", "alpha": 0.5, "h_x": 1e-3, "h_z": 0.01}
    point = sample(
        magnet(j_xy=0, j_z=0.02, model=model, bath={"s": 0.5}, beta=100, sweeps=5000)
        | {"seed": seed}
    )
    spins = np.array(list(product([-0.5, 0.5], repeat=4)))
    weights = np.exp(np.sum(spins - 2 * spins * np.roll(spins, 1, axis=1), axis=1))
    assert_close(point["m_z"], np.average(spins.mean(axis=1), weights=weights), precision=0.05)
    staggered = np.average((spins @ [1, -1, 1, -1]) ** 2 / 4, weights=weights)
    assert_close(point["structure_staggered_z"], staggered, precision=0.02)


def test_beta_can_be_tied_to_the_length():
    points = load_campaign(magnet(length=[4, 8], beta=0.5, beta_exponent=2)).points
    assert [(p.parameters["length"], p.parameters["beta"]) for p in points] == [(4, 8), (8, 32)]


@pytest.mark.parametrize(
    ("campaign", "cause"),
    [
        (magnet(length=5), "the bond 4-0 with j_xy = 1 closes a frustrated loop"),
        (magnet(lattice={"decay": 2}), "the bond 0-2 with j_xy = 1"),
        (
            magnet(j_z=0.5, model=NO_BATH | {"h_x": 1, "h_z": 1}),
            "conflicts with the transverse field",
        ),
        (
            magnet(model={"kind": "jaynes-cummings", "alpha": 1}, bath=MODE | {"shared": True}),
            "conflicts with the shared bath on x",
        ),
        (
            magnet(
                j_xy=0,
                j_z=0,
                length=2,
                model={"kind": "jaynes-cummings", "alpha": 1, "h_x": 1},
                bath=MODE | {"shared": True, "profile": [1, -1]},
            ),
            "the shared bath on x changes sign at site 1",
        ),
    ],
)
def test_a_sign_problem_is_refused_with_its_cause(campaign, cause):
    with pytest.raises(sbqmc.InputError, match=f"sign problem.*{cause}"):
        load_campaign(campaign)


@pytest.mark.long
def test_dicke_crossing_finds_the_mean_field_coupling(tmp_path):
    (tmp_path / "dicke.toml").write_text(sbqmc.init("dicke"))
    sbqmc.run(tmp_path / "dicke.toml", tmp_path)
    found = sbqmc.crossing(tmp_path, "chi_uniform_x", power=0.5, exponent=1).alpha_c
    exact, error = 1 / math.tanh(1), math.hypot(found.error, found.systematic)
    print(found, exact)
    assert abs(found.mean - exact) < 3 * error < 0.03 * exact
