"""The samplers against exact diagonalisation: stored values, and the tests' own."""

import json
import tomllib

import numpy as np
import pytest
from exact_values import exact_values
from helpers import (
    DATA,
    EXACT,
    ROOT,
    assert_close,
    exact_campaign,
    long_case,
    sample,
    slow_among,
    slow_case,
    warm_walker,
)
from random_models import assert_matches, pulls, random_model

GENERAL = {case["name"]: case for case in json.loads((DATA / "general.json").read_text())}
LOOP_CASES = ["two-bath", "bose-kondo", "xxz easy plane"]
QUICK = ["xyz in h_x", "jaynes-cummings", "dimer with baths", "dicke-ising"]
LONG_DIRECTED = ["two-bath", "dicke-ising"]


@pytest.mark.parametrize(
    ("name", "update", "precision"),
    [slow_case(name, "loops", 2.5e-3) for name in LOOP_CASES]
    + [slow_case(name, "directed-loops", 5e-3) for name in EXACT if name not in LONG_DIRECTED]
    + [long_case(name, "directed-loops", 5e-3) for name in LONG_DIRECTED],
)
def test_stored_values(name, update, precision):
    exact = EXACT[name]["exact"]
    targets = {key: 0.95 * precision for key, value in exact.items() if value}
    del targets["specific_heat"]
    campaign = exact_campaign(name, update=update, precision=targets)
    point = sample(campaign, walker := warm_walker(campaign))
    if point["specific_heat"].error >= 0.05:  # it is too small for a relative target
        point = sample(exact_campaign(name, update=update, sweeps=2 * point.sweeps), walker)
    for key, value in exact.items():
        assert_close(point[key], value, precision=precision if key in targets else None, name=key)
        assert value or point[key].error == 0, "symmetry fixes it"
    assert point["specific_heat"].error < 0.05


@pytest.mark.parametrize(
    ("name", "update"),
    [
        *((name, "directed-loops") for name in GENERAL),
        *((name, "loops") for name in ("spin 1, bose-kondo", "spin 1 ring", "honeycomb")),
        *((name, "clusters") for name in ("spin 3/2, biased", "two spins, one bath, a bias")),
    ],
)
def test_stored_values_of_spins_sites_and_cells(name, update):
    case = GENERAL[name]
    tables = {
        key: case[key] for key in ("model", "bath", "lattice", "sites", "measure") if key in case
    }
    sweeps = 4000 if update == "clusters" else 20_000
    point = sample(tables | {"run": {"beta": case["beta"], "sweeps": sweeps, "update": update}})
    for key, value in case["exact"].items():
        assert_close(point[key], value, name=key)
        assert point[key].error < 0.02 * max(abs(value), 0.2), key


@pytest.mark.parametrize("name", [name if name in QUICK else long_case(name) for name in EXACT])
def test_own_diagonalisation_gives_the_stored_values(name):
    """The first ones came from another program, so each checks the other."""
    assert exact_values(name, 0 if name in QUICK else 3) == pytest.approx(
        EXACT[name]["exact"], abs=1e-5
    )


@pytest.mark.parametrize("on_lattice", [False, True])
@pytest.mark.parametrize("seed", [*slow_among(range(4), 2), *map(long_case, range(4, 18))])
def test_random_models(seed, on_lattice):
    assert_matches(*random_model(seed, on_lattice, sweeps=12_000, update="directed-loops"))


def modes(omega, gamma=1.0):
    return {"omega": [omega], "gamma": [gamma]}


MANY_BONDS = [
    [i, j, -0.1 - 0.07 * j, 0.2 * (i - 2) + 0.013 * j] for j in range(7) for i in range(j)
]
RABI = {"kind": "jaynes-cummings", "alpha": 0.3, "h_z": 0.6}
SPECIAL = {
    "loops with turned axes": (
        {"kind": "xyz", "alpha_x": 0.8, "alpha_y": 0.3, "alpha_z": 0.8},
        {},
        None,
    ),
    "loops with two spectra": (
        {"kind": "xxz", "alpha_xy": 1.0, "alpha_z": 0.6},
        {"z": modes(2.5)},
        None,
    ),
    "loops of a free spin": ({"kind": "two-bath", "alpha": 0.0}, {}, None),
    "free spin in a field": (
        {"kind": "two-bath", "alpha": 0.0, "h_x": 0.3, "h_y": -0.4, "h_z": 0.2},
        {},
        None,
    ),
    "stiffness in local baths": (
        {"kind": "two-bath", "alpha": 0.3},
        modes(3.0),
        {"length": 2, "j_xy": 1.0, "j_z": 0.3},
    ),
    "stiffness in a field": (
        {"kind": "spin-boson", "alpha": 0, "h_z": 0.4},
        {},
        {"length": 5, "j_xy": -1.0, "j_z": 1.4},
    ),
    "isotropic ring": (
        {"kind": "spin-boson", "alpha": 0},
        {},
        {"length": 6, "j_xy": 1.0, "j_z": 1.0},
    ),
    "isotropic but frustrated": (
        {"kind": "spin-boson", "alpha": 0},
        {},
        {"length": 5, "j_xy": -1.0, "j_z": 1.0},
    ),
    "isotropic shared bath": (
        {"kind": "bose-kondo", "alpha": 0.5},
        {"shared": True, **modes(2.0)},
        {"length": 2, "j_xy": -1.0, "j_z": -1.0},
    ),
    "anisotropic Rabi": (RABI | {"counter_rotating": 0.5, "h_x": 0.3}, {}, None),
    "Rabi": (RABI | {"counter_rotating": 1, "alpha": 0.15}, {}, None),
    "mainly counter-rotating": (
        RABI | {"counter_rotating": -1.6, "alpha": 0.1, "h_y": 0.3},
        {},
        None,
    ),
    "anisotropic Dicke": (
        RABI | {"counter_rotating": -0.4},
        {"shared": True},
        {"length": 3, "j_xy": -0.3, "j_z": 0.4},
    ),
    "Tavis-Cummings": (RABI, {"shared": True, "profile": [1, -0.6]}, {"length": 2}),
    "loops with shared modes": (
        {"kind": "xyz", "alpha_x": 0.5, "alpha_y": 0.5, "alpha_z": 0, "h_x": 0.3},
        {"shared": True},
        {"length": 2},
    ),
    "many different bonds": (
        {"kind": "spin-boson", "alpha": 0, "h_z": 0.3},
        {},
        {"kind": "bonds", "length": 7, "bonds": MANY_BONDS},
    ),
}


@pytest.mark.parametrize(
    "name",
    slow_among(
        SPECIAL, "isotropic shared bath", "loops of a free spin", "stiffness in local baths"
    ),
)
def test_special_models(name):
    model, bath, lattice = SPECIAL[name]
    campaign = {"model": model, "bath": modes(1.3) | bath, "run": {"beta": 3.0, "sweeps": 20_000}}
    campaign["run"]["update"] = "loops" if name.startswith("loops") else "directed-loops"
    campaign["bath"]["spectrum"] = "modes"
    if lattice:
        campaign["lattice"] = {"kind": "chain"} | lattice
    quanta = 14 if "counter_rotating" in model else 8
    assert_matches(campaign, 5 if name == "stiffness in local baths" else quanta)


@pytest.mark.long
@pytest.mark.parametrize("update", ["loops", "clusters", "directed-loops"])
@pytest.mark.parametrize(
    ("on_lattice", "models", "variety"),
    [
        *((False, 210, variety) for variety in ("spin ½", "higher spins")),
        *((True, 90, variety) for variety in ("spin ½", "higher spins", "unequal sites")),
    ],
)
def test_pulls_have_mean_0_and_width_1(on_lattice, models, variety, update):
    options = {"any_spin": variety == "higher spins", "unequal": variety == "unequal sites"}
    by_name, sweeps = {}, 1000 if update == "clusters" else 8000
    for seed in range(100, 100 + models):
        found, point = pulls(*random_model(seed, on_lattice, sweeps, update, **options))
        for name, estimate in point.observables.items():
            by_name.setdefault(name, []).extend(found[name] if estimate.error > 1e-4 else [])
        assert max(abs(pull).max() for pull in found.values()) < 5.5, seed
    everything = np.concatenate(list(by_name.values()))
    print(f"{len(everything)} pulls: mean {everything.mean():.3f}, width {everything.std():.3f}")
    assert abs(everything.mean()) < 0.1
    assert 0.9 < everything.std() < 1.1
    for name, values in by_name.items():  # one pull a model, so these are independent
        assert len(values) < 2 or abs(np.mean(values)) < 4 / np.sqrt(len(values)), name


@pytest.mark.parametrize("update", ["clusters", "directed-loops"])
@pytest.mark.slow
def test_the_few_photons_of_the_normal_phase(update):
    """For large N the spins are one more oscillator, and the two have normal modes."""
    omega, field, alpha, beta = 1.0, 1.0, 0.5, 20.0
    model = {"kind": "xyz", "alpha_x": alpha, "alpha_y": 0, "alpha_z": 0, "h_z": field}
    campaign = {"model": model, "bath": modes(omega) | {"spectrum": "modes", "shared": True}}
    campaign["lattice"] = {"kind": "chain", "length": 128}
    point = sample(campaign | {"run": {"beta": beta, "sweeps": 4000, "update": update}})
    mixing = np.sqrt(alpha * omega * field)
    squares, vectors = np.linalg.eigh([[omega**2, mixing], [mixing, field**2]])
    normal = np.sqrt(squares)
    quanta = (
        vectors[0] ** 2 / np.tanh(beta * normal / 2) @ (omega / normal + normal / omega) / 4 - 0.5
    )
    found = point["photon_number"]
    assert abs(128 * found.mean - quanta) < 4 * 128 * found.error + quanta / 40  # of order 1/N
    assert found.error < 0.02 * found.mean


@pytest.mark.slow
def test_the_many_photons_of_a_cold_superradiant_phase():
    """One cold mode has the energy ω n, which the vertices give more precisely than the path."""
    campaign = tomllib.loads((ROOT / "jobs" / "dicke_ising.toml").read_text())
    campaign["lattice"]["length"], campaign["model"]["alpha_x"] = 16, 3
    campaign["run"] = {"beta": 256, "sweeps": 1000, "update": "directed-loops"}
    point = sample(campaign)
    photons, energy = point["photon_number"], point["energy_bath"]
    assert photons.reliable and photons.error < min(1.5 * energy.error, 0.01 * photons.mean)
    assert abs(photons.mean - energy.mean) < 4 * energy.error
