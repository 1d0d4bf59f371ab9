"""Tempering must leave every point's distribution as it is."""

from itertools import pairwise

import numpy as np
import pytest
from diagonalisation import Exact
from helpers import EXACT, assert_close, exact_campaign, long_case, two_bath, write
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.ladders import expected_swap_rate
from sbqmc_mpi.campaign.loading import load_campaign


def tempered(campaign, folder, ranks=None, every=1):
    cli(
        "run",
        write(folder, campaign | {"tempering": {"every": every}}),
        "--output",
        folder,
        ranks=ranks,
    )
    return sbqmc.results(folder)


@pytest.mark.parametrize("ranks", [None, long_case(2)])
@pytest.mark.parametrize(
    ("name", "key"),
    [("xxz easy plane", "alpha_z"), ("two-bath in h_xy", "alpha"), ("dicke-ising", "alpha_x")],
)
def test_exact_values_hold(name, key, ranks, tmp_path):
    campaign = exact_campaign(name, sweeps=6000) | {"seed": ranks or 1}
    alpha = campaign["model"][key]
    campaign["model"][key] = [alpha, 1.5 * alpha, 3 * alpha]  # at an end, so that a bias would show
    (point,) = tempered(campaign, tmp_path, ranks).select(**{key: alpha})
    for observable, value in EXACT[name]["exact"].items():
        precision = 0.015 if observable in ("chi_x", "energy_coupling") else None
        assert_close(point[observable], value, precision=precision, name=observable)
    assert 0.2 < point.swap_rate < 0.98
    assert point.round_trips > 50


@pytest.mark.parametrize("h_z", [0.0, 0.3])
def test_kernels_whose_shape_changes_along_the_ladder(h_z, tmp_path):
    bath = {
        "spectrum": "modes",
        "omega": [1.5],
        "gamma": [1.0],
        "z": {"omega": [3.0], "gamma": [1.5]},
    }
    model = {"kind": "xyz", "alpha_x": 1.0, "alpha_y": 1.0, "alpha_z": [0.05, 0.4], "h_z": h_z}
    if h_z:
        bath["y"], model["alpha_y"], model["alpha_z"] = bath.pop("z"), model["alpha_z"], 0
    campaign = {"model": model, "bath": bath, "run": {"beta": 3.0, "sweeps": 5000}}
    for point in tempered(campaign, tmp_path).points:
        own = campaign | {"model": {key: point.parameters[key] for key in model}}
        exact, _ = Exact(own).solve(point)
        assert 0.2 < point.swap_rate < 0.98
        for name in ("chi_x", "chi_y", "chi_z", "energy_coupling"):
            assert_close(point[name], exact[name], precision=0.02, name=name)


def test_a_bond_whose_shift_changes_along_the_ladder(tmp_path):
    model = {"kind": "xxz", "alpha_xy": 0.3, "alpha_z": 0}
    campaign = {
        "model": model,
        "bath": {"spectrum": "modes", "omega": [1.5], "gamma": [1], "shared": True},
        "lattice": {"kind": "chain", "length": 2, "periodic": False, "j_xy": -1, "j_z": 1},
        "run": {"beta": 4, "sweeps": 10_000},
    }
    point = tempered(campaign | {"model": model | {"alpha_z": [0, 0.02]}}, tmp_path).points[0]
    assert_close(
        point["energy_spin"], Exact(campaign).solve(point)[0]["energy_spin"], precision=0.004
    )


def test_swap_rates_are_as_predicted(tmp_path):
    campaign = two_bath([0.7, 0.77], beta=300, sweeps=3000)
    ((low, high),) = pairwise(load_campaign(campaign).points)
    assert tempered(campaign, tmp_path, every=4).points[0].swap_rate == pytest.approx(
        expected_swap_rate(low, high), abs=0.1
    )


def test_a_coarse_ladder_gets_a_warning(tmp_path, caplog):
    sbqmc.run(two_bath([0.5, 0.8], beta=1e3, sweeps=40, tables={"tempering": {}}), tmp_path)
    assert "too coarse to swap" in caplog.text
    assert "A spacing of Δα = 0.029" in caplog.text
    assert sbqmc.results(tmp_path).points[0].swap_rate == 0


def test_noise_is_aligned_after_a_ladder_gains_a_point(tmp_path):
    for alphas in ([0.7, 0.72], [0.7, 0.71, 0.72]):
        sbqmc.run(two_bath(alphas, beta=30, sweeps=300, tables={"tempering": {}}), tmp_path)
    points = sbqmc.results(tmp_path).points
    assert [point.sweeps for point in points] == [600, 300, 600]
    noises = [point._noise("chi_xy") for point in points]
    assert len({name for noise in noises for name in noise}) == 1
    assert all(np.isclose(walk[1, -1], 0) for noise in noises for walk in noise.values())
