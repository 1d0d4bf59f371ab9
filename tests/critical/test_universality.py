"""The observable and its power follow the model."""

import made_up
import numpy as np
import pytest
from helpers import DATA, refusal

import sbqmc_mpi as sbqmc
from sbqmc_mpi.critical.hamiltonian import Hamiltonian
from sbqmc_mpi.critical.observables import usual_observable
from sbqmc_mpi.critical.universality import universality_of

NO_FIELD = {"h_x": 0.0, "h_y": 0.0, "h_z": 0.0}
SPIN_BOSON = {"kind": "spin-boson", "alpha": 0.3, "s": 0.8, "h_x": 0.1}
RING = {
    "kind": "spin-boson",
    "alpha": 0.0,
    "lattice": "chain",
    "length": 4,
    "j_xy": 0.0,
    "j_z": 0.0,
}
DICKE = RING | {"alpha": 1.0, "h_x": 1.0, "shared": True, "spectrum": "modes"}


@pytest.mark.parametrize(
    ("model", "coupling", "observable", "power"),
    [
        ({"kind": "two-bath", "alpha": 0.7, "s": 0.8}, "alpha", "chi_xy", 0.8),
        ({"kind": "two-bath", "alpha": 0.7, "s": 0.8, "h_x": 0.1}, "alpha", "chi_y", 0.8),
        ({"kind": "two-bath", "alpha": 0.7, "s": 0.3, "h_z": 0.1}, "h_z", "chi_xy", 0.5),
        ({"kind": "bose-kondo", "alpha": 0.7, "s": 0.4}, "alpha", "chi_xy", 0.4),
        (SPIN_BOSON, "h_x", "chi_z", 0.8),
        (SPIN_BOSON | {"s": 0.25}, "alpha", "chi_z", 0.5),
        (
            {"kind": "xxz", "alpha_xy": 1, "alpha_z": 0.5, "s_xy": 0.9, "s_z": 0.7},
            "alpha_z",
            "chi_z",
            0.7,
        ),
        (
            {"kind": "xyz", "alpha_x": 1, "alpha_y": 0, "alpha_z": 0, "h_z": 1, "s": 0.6},
            "h_z",
            "chi_x",
            0.6,
        ),
        (RING | {"j_z": -1, "h_x": 0.5}, "h_x", "correlation_ratio_uniform_z", 0),
        (RING | {"j_z": 1, "h_x": 0.5}, "h_x", "correlation_ratio_staggered_z", 0),
        (RING | {"j_xy": -1, "h_z": 0.5}, "h_z", "correlation_ratio_uniform_xy", 0),
        (RING | {"j_xy": 1, "j_z": 1, "alpha": 0.1}, "alpha", "correlation_ratio_staggered_z", 0),
        (DICKE, "alpha", "chi_uniform_z", 0.5),
    ],
)
def test_what_is_crossed(model, coupling, observable, power):
    point, size = Hamiltonian(NO_FIELD | model), "length" if "lattice" in model else "beta"
    assert usual_observable(point, coupling, size) == observable
    known = universality_of(point, observable, size, 0.0, None)
    assert (known.power, known.obstacle) == (power, None)


def test_spin_boson_results_are_crossed_in_chi_z(tmp_path):
    campaign = {
        "model": {"kind": "spin-boson", "alpha": [0.25, 0.3, 0.35, 0.4], "h_x": 0.1},
        "bath": {"s": 0.8},
        "run": {"beta": [100, 1000], "sweeps": 1000},
    }
    sbqmc.run(campaign, tmp_path)
    found, reference = sbqmc.crossing(tmp_path), sbqmc.crossing(DATA / "spin_boson_s0.8.csv")
    (crossing,) = found.crossings
    assert (found.observable, found.power, reference.observable) == ("chi_z", 0.8, "chi_z")
    assert abs(crossing.mean - reference.crossings[0].mean) < 4 * crossing.error < 0.03
    assert sbqmc.plot(tmp_path).axes[0].get_ylabel() == r"$\chi_{xy}$"
    campaign["run"]["beta"] = [10, 30, 100, 300, 1000]
    assert sbqmc.plan(campaign, budget=1).observable == "chi_z"


@pytest.mark.parametrize(
    ("s", "analysis", "message"),
    [
        (1, sbqmc.crossing, "Kosterlitz-Thouless"),
        (1.2, sbqmc.crossing, "s > 1"),
        (1.2, sbqmc.scaling, "s > 1"),
    ],
)
def test_what_is_no_power_law_is_said(s, analysis, message, tmp_path):
    case = made_up.with_transition("fast", 0)
    for datum in case.data:
        own = datum.parameters
        own["beta"], own["s"] = own["beta"] ** (own["s"] / s), s
    case.observable = "chi_z"
    found = analysis(made_up.as_table(tmp_path / "t.csv", case))
    assert message in found.message and found.alpha_c is None


@pytest.mark.parametrize(
    ("lattice", "area"), [("square", 1), ("bilayer", 1 / 2), ("triangular", 3**0.5 / 2)]
)
def test_the_stiffness_of_a_unit_of_area_jumps_by_2_t_over_pi(lattice, area):
    plane = Hamiltonian(NO_FIELD | RING | {"lattice": lattice, "j_xy": -1.0, "temperature": 0.3})
    assert usual_observable(plane, "temperature", "length") == "stiffness"
    known = universality_of(plane, "stiffness", "length", 0.0, None)
    assert (known.jump, known.obstacle) == (pytest.approx(2 / np.pi * area, rel=3e-4), None)


def test_an_unknown_power_is_asked_for(tmp_path):
    case = made_up.with_transition("lattice", 0)
    case.observable = "chi_uniform_z"
    table = made_up.as_table(tmp_path / "t.csv", case)
    assert "--power" in refusal("scaling", table)
    assert sbqmc.scaling(table, power=0).alpha_c.mean == pytest.approx(case.alpha_c, rel=0.01)
