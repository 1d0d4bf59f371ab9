"""Real searches that are told nothing of the kind of transition, or of z."""

import tomllib

import numpy as np
import pytest
from counted_work import run_a_few_chains
from helpers import ISING, ROOT, long_case, records

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign

pytestmark = pytest.mark.usefixtures("counted_clock")
OHMIC = {"model": {"kind": "spin-boson", "h_x": 0.1}, "bath": {"s": 1}}
DAMPED = ISING | {"model": {"kind": "spin-boson", "alpha": 0.5}, "bath": {"s": 1}}
SQUARE = ISING | {"lattice": {"kind": "square", "j_z": -1}}
XY = ISING | {"lattice": {"kind": "square", "j_xy": -1}}
BILAYER = ISING | {"lattice": {"kind": "bilayer", "j_xy": 1, "j_z": 1}}
HEISENBERG = {"j_xy": 1, "j_z": 1}
DICKE = {
    "model": {"kind": "spin-boson", "alpha": 1.313035, "h_x": 1},
    "bath": {"spectrum": "modes", "omega": [1.0], "gamma": [1.0], "shared": True},
    "lattice": {"kind": "chain"},
}
ONSAGER = {"beta": (1 / 8, 0, 0.01), "gamma": (7 / 4, 0, 0.1), "delta": (15, 0, 1)}
IMPURITY = OHMIC | {"bath": {"s": 0.8}, "lattice": {"kind": "chain", "length": 2}}
IMPURITY |= {"sites": [{"at": [1], "alpha": 0}], "measure": {"sites": [0]}}


def xxz(s):
    return {"model": {"kind": "xxz", "alpha_xy": 0.3}, "bath": {"s": s}}


def searching(model, coupling, low, core_hours, factor=4, **tables):
    search = {"coupling": coupling, "range": [low, factor * low], "core_hours": core_hours}
    return model | {"search": search} | tables


def found_by(campaign, folder):
    sbqmc.run(campaign, folder)
    found = sbqmc.scaling(folder)
    print(found.transition, found, found.exponents)
    return found


def assert_agrees(found, **references):
    """Each reference is a value, its error, and the largest total error that may be found."""
    for name, (value, error, largest) in references.items():
        own = found.exponents[name] if name in (found.exponents or ()) else getattr(found, name)
        assert abs(own.mean - value) < 3 * np.hypot(own.total, error), (name, own)
        assert own.total <= largest, (name, own)


CASES = {
    "ohmic": (
        searching(OHMIC, "alpha", 0.5, 0.05),
        "kosterlitz-thouless",
        {"alpha_c": (1.0552, 6e-4, 0.003)},
    ),
    # Werner, Völker, Troyer and Chakravarty, Phys. Rev. Lett. 94, 047201.
    "damped ring": (
        searching(DAMPED, "h_x", 0.5, 0.25),
        "continuous",
        {"z": (1.985, 0.015, 0.08), "inverse_nu": (1.567, 0.007, 0.1), "eta": (0.015, 0.02, 0.1)},
    ),
    "ring": (
        searching(ISING, "h_x", 0.22, 0.1),
        "continuous",
        {
            "alpha_c": (0.5, 0, 1e-3),
            "inverse_nu": (1, 0, 0.1),
            "z": (1, 0, 0.05),
            "eta": (0.25, 0, 0.05),
        }
        | ONSAGER,
    ),
    # Blöte and Deng, Phys. Rev. E 66, 066110, and the three-dimensional Ising exponents.
    "square": (
        searching(SQUARE, "h_x", 0.7, 0.1),
        "continuous",
        {
            "alpha_c": (1.52219, 1e-5, 3e-3),
            "inverse_nu": (1.5874, 0, 0.1),
            "z": (1, 0, 0.05),
            "eta": (0.0363, 0, 0.05),
        },
    ),
    # Wang, Beach and Sandvik, Phys. Rev. B 73, 014431, and the exponents of the O(3) class.
    "bilayer": (
        searching(BILAYER, "g", 1.0, 0.25),
        "continuous",
        {"alpha_c": (2.5220, 1e-4, 0.005), "inverse_nu": (1.405, 0.001, 0.1), "z": (1, 0, 0.05)},
    ),
    # The spin-boson model, with a free spin beside it.
    "impurity": (
        IMPURITY
        | {"search": {"range": [0.15, 0.6], "core_hours": 0.03, "observable": "site0_chi_z"}},
        "continuous",
        {"alpha_c": (0.3617, 3e-4, 0.003)},
    ),
    "thermal Ising": (
        searching(SQUARE | {"model": ISING["model"] | {"h_x": 0.02}}, "temperature", 0.25, 0.1),
        "continuous",
        {"alpha_c": (0.567296, 6e-5, 0.0017), "inverse_nu": (1, 0, 0.1), "eta": (0.25, 0, 0.1)}
        | ONSAGER,
    ),
    "thermal Dicke": (
        searching(DICKE, "beta", 0.9, 0.1),
        "continuous",
        {"alpha_c": (2, 0, 0.006), "beta": (0.5, 1e-9, 0), "gamma": (1, 1e-9, 0)},
    ),
    "XY": (
        searching(XY, "temperature", 0.15, 0.1),
        "kosterlitz-thouless",
        {"alpha_c": (0.34303, 8e-5, 0.005 * 0.34303)},
    ),
    "xxz 0.5": (
        searching(xxz(0.5), "alpha_z", 0.14, 0.05),
        "first-order",
        {"alpha_c": (0.3, 0, 5e-4)},
    ),
    "xxz 0.8": (
        searching(xxz(0.8), "alpha_z", 0.14, 0.05),
        "continuous",
        {"alpha_c": (0.3, 0, 5e-4)},
    ),
}


@pytest.mark.parametrize(
    ("name", "seed"), [long_case(name, n) for name in CASES for n in (1, 2, 3)]
)
def test_the_kind_the_place_and_the_exponents_are_found(name, seed, tmp_path):
    campaign, kind, references = CASES[name]
    found = found_by(campaign | {"seed": seed}, tmp_path)
    assert (found.transition, found.message) == (kind, None)
    assert_agrees(found, **references)
    if kind == "continuous":
        crossed = sbqmc.crossing(tmp_path).alpha_c
        assert abs(crossed.mean - found.alpha_c.mean) < 4 * np.hypot(
            crossed.total, found.alpha_c.total
        )


@pytest.mark.parametrize(
    ("s", "low"), [long_case(0.3, 0.015), long_case(0.6, 0.07), long_case(0.8, 0.17)]
)
def test_the_measured_x_is_that_of_theory(s, low, tmp_path):
    found = found_by(searching(OHMIC | {"bath": {"s": s}}, "alpha", low, 0.03, seed=2), tmp_path)
    assert found.origins["x"] == "measured"
    assert_agrees(found, x=(max(s, 0.5), 0, 0.04))
    if s < 0.5:
        assert_agrees(found, beta=(0.5, 0, 0.05), gamma=(1, 0, 0.1), delta=(3, 0, 0.3))
    else:  # from the numerical renormalisation group; see docs/studies.md
        assert_agrees(found, inverse_nu=({0.6: 0.517, 0.8: 0.4704}[s], 0.001, 0.03))


@pytest.mark.parametrize(
    ("kind", "reason"), [("chain", "a chain"), long_case("square", "a Heisenberg magnet")]
)
def test_no_critical_temperature_is_claimed_where_there_is_none(kind, reason, tmp_path):
    magnet = ISING | {"lattice": {"kind": kind} | HEISENBERG}
    found = found_by(searching(magnet, "temperature", 0.15, 0.1), tmp_path)
    assert (found.transition, found.alpha_c, found.exponents) == (None, None, None)
    assert reason in found.message


@pytest.mark.parametrize("j_xy", [long_case(-0.5), long_case(-0.9)])
def test_an_easy_axis_is_not_taken_for_an_xy_plane(j_xy, tmp_path):
    magnet = ISING | {"lattice": {"kind": "square", "j_xy": j_xy, "j_z": -1}}
    found = found_by(searching(magnet, "temperature", 0.22, 0.006), tmp_path)
    assert found.transition == "continuous"
    assert_agrees(found, inverse_nu=(1, 0, 0.3))


@pytest.mark.long
def test_the_dicke_ising_chain_has_a_transition_of_first_order(tmp_path):
    campaign = tomllib.loads((ROOT / "jobs" / "dicke_ising_search.toml").read_text())
    found = found_by(campaign, tmp_path)
    assert found.transition == "first-order"
    assert_agrees(found, alpha_c=(0.669267, 0, 0.005 * 0.669267))


@pytest.mark.parametrize(
    "name", [long_case(name) for name in ("damped ring", "wrong z", "anisotropy")]
)
def test_half_a_minute_gives_nothing_false(name, tmp_path):
    if name == "damped ring":
        found = found_by(searching(DAMPED, "h_x", 0.4, 0.012, 5), tmp_path)
        assert_agrees(found, z=(1.985, 0.015, 0.3), inverse_nu=(1.567, 0.007, 0.3))
    elif name == "wrong z":
        lattice = ISING["lattice"] | {"length": [8, 12, 16, 24, 32, 48]}
        run = {"beta": 8, "beta_exponent": 0.5}
        found = found_by(
            searching(ISING, "h_x", 0.3, 0.008, 8 / 3, lattice=lattice, run=run), tmp_path
        )
        assert found.alpha_c is None and "β grows as L^0.5" in found.message
    else:
        found = found_by(searching(xxz(0.5), "alpha_z", 0.1, 0.008, 6), tmp_path)
        is_open = found.transition is None and "of first order" in found.message
        assert found.transition == "first-order" or is_open
        assert_agrees(found, alpha_c=(0.3, 0, 0.003))


@pytest.mark.slow
def test_a_search_on_a_lattice_finds_z_and_crossing_takes_its_folder(tmp_path):
    lattice = ISING["lattice"] | {"length": [6, 8, 12, 16, 24]}
    found = found_by(searching(ISING, "h_x", 0.35, 0.004, 2, lattice=lattice), tmp_path)
    assert found.transition == "continuous" and len(found.observables) == 4
    assert abs(found.z.mean - 1) < 5 * found.z.total < 1
    assert abs(found.alpha_c.mean - 0.5) < 5 * found.alpha_c.total < 0.05
    assert len({p.parameters["beta"] for p in sbqmc.results(tmp_path).select(length=8)}) > 1
    assert sbqmc.crossing(tmp_path).alpha_c.mean == pytest.approx(0.5, abs=0.05)
    archive = sbqmc.merge([tmp_path], tmp_path / "archive", curves=False)
    assert sbqmc.scaling(archive).z == found.z


@pytest.mark.slow
def test_a_coarse_scan_does_not_take_z_from_the_ordered_phase(tmp_path):
    """There the imbalance collapses, which once looked like z = 1.4."""
    campaign = DAMPED | {"run": {"beta": 0.12, "beta_exponent": 2, "sweeps": 600}}
    campaign["model"] = DAMPED["model"] | {"h_x": [0.89, 1.09, 1.34, 1.64]}
    campaign["lattice"] = DAMPED["lattice"] | {"length": [8, 16, 32]}
    sbqmc.run(campaign, tmp_path)
    dynamics = sbqmc.scaling(tmp_path)._dynamics
    assert not dynamics.contradicts_rule and dynamics.error < 0.15 and dynamics.z > 1.6


def test_the_first_guess_of_z_comes_from_theory_unless_the_file_has_one():
    def rule(model, **run):
        (search,) = load_campaign(searching(model, "h_x", 0.5, 1, run=run)).searches
        return search.rule and search.rule.exponent, search.setting.run["beta_exponent"]

    assert (rule(ISING), rule(DAMPED)) == ((1, 1), (2, 2))
    assert (rule(DAMPED, beta_exponent=1), rule(DAMPED, beta=4)) == ((None, 1), (None, 0))


@pytest.mark.slow
def test_stored_points_with_no_note_keep_their_rule_for_beta(tmp_path):
    campaign = searching(DAMPED, "h_x", 0.5, 1)
    run_a_few_chains(campaign | {"run": {"beta_exponent": 1}}, tmp_path)
    before = records(tmp_path)
    run_a_few_chains(campaign, tmp_path)
    after = records(tmp_path)
    assert before and len(after) > len(before) and len(sbqmc.status(tmp_path).searches) == 1
    assert all(each.parameters["beta"] == each.parameters["length"] for each in after.values())


@pytest.mark.parametrize(
    ("model", "coupling", "ends", "observable"),
    [
        (xxz(0.5), "alpha_z", [0.1, 0.6], "share_z_xy"),
        (xxz(0.5), "alpha_z", [0.4, 0.6], "chi_z"),
        (xxz(0.5) | {"bath": {"s": 0.5, "z": {"s": 0.7}}}, "alpha_z", [0.1, 0.6], "chi_z"),
        (
            {"model": {"kind": "xyz", "alpha_y": 0.3, "alpha_z": 0}, "bath": {"s": 0.5}},
            "alpha_x",
            [0.1, 0.6],
            "share_x_y",
        ),
        (
            {"model": {"kind": "bose-kondo", "alpha": 0.3, "spin": 1}, "bath": {"s": 0.5}},
            "d_z",
            [-0.1, 0.2],
            "share_z_xy",
        ),
        (
            ISING | {"lattice": {"kind": "square", "j_xy": 1}},
            "j_z",
            [0.5, 2],
            "share_staggered_z_xy",
        ),
    ],
)
def test_a_search_through_a_symmetry_compares_the_two_orders(model, coupling, ends, observable):
    campaign = model | {"search": {"coupling": coupling, "range": ends, "core_hours": 1}}
    assert load_campaign(campaign).searches[0].observable == observable
