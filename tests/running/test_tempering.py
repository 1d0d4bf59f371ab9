"""Tempering must leave every point's distribution as it is."""

from itertools import pairwise

import numpy as np
import pytest
from diagonalisation import Exact
from helpers import EXACT, assert_close, exact_campaign, long_case, two_bath, write
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.campaign.spacing import SwapStep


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
    [
        ("xxz easy plane", "alpha_z"),
        long_case("two-bath in h_xy", "alpha"),
        long_case("dicke-ising", "alpha_x"),
    ],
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


@pytest.mark.parametrize("h_z", [0.0, long_case(0.3)])
@pytest.mark.slow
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


@pytest.mark.long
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


MODE = {"spectrum": "modes", "omega": [1.5], "gamma": [1.0]}
OPEN = {"kind": "chain", "length": 3, "periodic": False}
CLOSED = {"kind": "spin-boson", "alpha": 0}
# The table and the key that vary, their values, and the rest of the campaign.
BIASED = {
    "model": {"kind": "spin-boson", "alpha": 1.0, "h_x": 0.5, "h_z": 0.3},
    "run": {"update": "clusters"},
}
LADDERS = {
    "a field on the bonds' vertices": (
        ("model", "h_z", [-0.2, 0.3, 0.8]),
        {"model": CLOSED, "lattice": OPEN | {"j_xy": 1, "j_z": 0.7}},
    ),
    "a transverse field": (
        ("model", "h_x", [0.4, 0.6, 0.9]),
        {"model": CLOSED | {"h_z": 0.3}, "lattice": OPEN | {"j_z": 1}},
    ),
    "a field that turns the frame": (
        ("model", "h_z", [0.2, 0.6, 1.2]),
        {"model": {"kind": "bose-kondo", "alpha": 0.1, "h_x": 0.4}},
    ),
    "an Ising bond": (
        ("lattice", "j_z", [-1.6, -1.0, -0.6]),
        {"model": CLOSED | {"h_x": 0.5}, "lattice": OPEN},
    ),
    "a bond whose shape changes": (
        ("lattice", "j_xy", [1.0, 1.4, 2.0]),
        {"model": CLOSED, "lattice": OPEN | {"j_z": 0.5}},
    ),
    "beta, directed loops": (
        ("run", "beta", [2.0, 3.0, 4.5]),
        {"model": {"kind": "spin-boson", "alpha": 1.0, "h_x": 0.5, "h_z": 0.8}},
    ),
    "beta, rotating wave": (
        ("run", "beta", [2.0, 3.0, 4.5]),
        {"model": {"kind": "jaynes-cummings", "alpha": 0.5, "h_z": 0.4}},
    ),
    "a field in a potential": (
        ("model", "h_z", [0.3, 0.8, 1.3]),
        {"model": CLOSED | {"h_x": 0.4}, "lattice": OPEN | {"j_z": 1}},
    ),
    "beta, in a potential": (
        ("run", "beta", [2.0, 3.5, 6.0]),
        {"model": CLOSED | {"h_x": 0.4, "h_z": 0.6}, "lattice": OPEN | {"j_z": 1}},
    ),
    "bonds in a potential": (
        ("lattice", "j_z", [0.6, 1.2, 2.0]),
        {"model": CLOSED | {"h_x": 0.4, "h_z": 0.6}, "lattice": OPEN},
    ),
    "beta, multilevel loops": (
        ("run", "beta", [2.0, 3.0, 4.5]),
        {"model": {"kind": "two-bath", "alpha": 1.0}},
    ),
    "from an easy plane to an easy axis": (
        ("model", "alpha_z", [0.3, 0.5, 0.7]),
        {"model": {"kind": "xxz", "alpha_xy": 0.5}},
    ),
    "a field, multilevel loops": (
        ("model", "h_z", [-0.3, 0.0, 0.5]),
        {"model": {"kind": "xxz", "alpha_xy": 0.3, "alpha_z": 0.6}},
    ),
    "unlike bonds, multilevel loops": (
        ("lattice", "j_z", [0.6, 0.9, 1.3]),
        {
            "model": CLOSED,
            "lattice": {
                "kind": "bonds",
                "length": 3,
                "bonds": [[0, 1], [1, 2, 0.5, 1.0]],
                "j_xy": 0.4,
            },
            "run": {"update": "loops"},
        },
    ),
    "d_z, multilevel loops": (
        ("model", "d_z", [-0.2, 0.0, 0.3]),
        {
            "model": CLOSED | {"spin": 1},
            "lattice": OPEN | {"j_xy": 0.5, "j_z": 0.5},
            "run": {"update": "loops"},
        },
    ),
    "d_z, directed loops": (
        ("model", "d_z", [0.2, 0.4, 0.7]),
        {"model": CLOSED | {"spin": 1.5, "alpha": 0.1, "h_x": 0.5}},
    ),
    "beta, spin 1 in clusters": (
        ("run", "beta", [2.0, 3.0, 4.5]),
        BIASED | {"model": BIASED["model"] | {"spin": 1, "alpha": 0.3}},
    ),
    "alpha, clusters": (("model", "alpha", [0.5, 1.0, 1.8]), BIASED),
    "beta, clusters": (("run", "beta", [2.0, 3.0, 4.5]), BIASED),
    "tunnelling, clusters": (("model", "h_x", [0.3, 0.6, 1.1]), BIASED),
    "a bias, clusters": (("model", "h_z", [-0.4, 0.0, 0.5]), BIASED),
    "bonds, clusters": (
        ("lattice", "j_z", [0.6, 1.0, 1.6]),
        {"model": CLOSED | {"h_x": 0.5}, "lattice": OPEN, "run": {"update": "clusters"}},
    ),
}


def along(name, values=None, **run):
    (table, key, usual), tables = LADDERS[name]
    campaign = {"bath": MODE} | tables | {"run": {"beta": 3.0, **tables.get("run", {}), **run}}
    return campaign | {table: campaign[table] | {key: usual if values is None else values}}


QUICK = ("a transverse field", "beta, multilevel loops", "from an easy plane to an easy axis")


@pytest.mark.parametrize("name", [name if name in QUICK else long_case(name) for name in LADDERS])
@pytest.mark.slow
def test_exact_values_hold_in_a_field_a_bond_and_beta(name, tmp_path):
    key, campaign = LADDERS[name][0][1], along(name, sweeps=5000)
    tempering = {
        "tempering": {"parameter": key.removesuffix("_z") if "alpha" in key else key, "every": 1}
    }
    sbqmc.run(campaign | tempering, tmp_path)
    points, planned = sbqmc.results(tmp_path).points, sbqmc.plan(campaign | tempering).points
    for point in points[::2]:  # at the ends, so that a bias would show
        exact, _ = Exact(along(name, point.parameters[key])).solve(point)
        for observable in ("chi_x", "chi_z", "m_x", "m_z", "energy_spin", "energy_coupling"):
            precision = 0.03 if observable.startswith("chi") else None
            assert_close(point[observable], exact[observable], precision=precision, name=observable)
    assert points[0].swap_rate == pytest.approx(planned[0].swap_rate, abs=0.15)
    assert points[0].round_trips > 50


@pytest.mark.parametrize(
    ("key", "values", "tables"),
    [
        ("beta", [300, 330], two_bath()),
        ("beta", [300, 330], two_bath(model={"h_z": 0.1})),
        (
            "h_x",
            [0.5, 0.56],
            {"model": CLOSED, "lattice": {"kind": "chain", "length": 16, "j_z": -1}},
        ),
    ],
)
@pytest.mark.slow
def test_the_spacing_that_plan_gives_swaps_30_percent(key, values, tables, tmp_path):
    def campaign(values):
        run, model = {"beta": 30, "sweeps": 2000}, dict(tables["model"])
        (run if key == "beta" else model)[key] = values
        return tables | {"model": model, "run": run, "tempering": {"parameter": key}}

    spacing = sbqmc.plan(campaign(values)).points[0].spacing
    sbqmc.run(campaign([values[0], values[0] + spacing]), tmp_path)
    print(sbqmc.results(tmp_path).points[0].swap_rate)
    assert 0.15 < sbqmc.results(tmp_path).points[0].swap_rate < 0.45


def test_a_point_is_on_one_ladder_only():
    scans = [{"tempering": {"parameter": key}} for key in ("alpha", "temperature")]
    with pytest.raises(sbqmc.InputError, match="in alpha and in beta"):
        load_campaign(two_bath(beta=1, sweeps=1) | {"scan": scans})


def test_swap_rates_are_as_predicted(tmp_path):
    campaign = two_bath([0.7, 0.77], beta=300, sweeps=3000)
    ((low, high),) = pairwise(load_campaign(campaign).points)
    assert tempered(campaign, tmp_path, every=4).points[0].swap_rate == pytest.approx(
        SwapStep(low, high).swap_rate, abs=0.1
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
    noises = [point._with_noise(["chi_xy"])["chi_xy"][1] for point in points]
    assert len({name for noise in noises for name in noise}) == 1
    assert all(noises)
    assert all(np.isclose(walk[1, -1], 0) for noise in noises for walk in noise.values())
