"""Seeded random models that are small enough to diagonalise, and their comparison with it."""

from contextlib import suppress
from math import comb

import numpy as np
from diagonalisation import Exact, modes, on_sites, stiffness
from helpers import sample
from site_graphs import SiteGraph

from sbqmc_mpi import InputError
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.stats.estimates import Pool
from sbqmc_mpi.stats.observables import OBSERVABLES, columns_with_twin

KINDS = ("spin-boson", "two-bath", "bose-kondo", "jaynes-cummings", "xxz", "xyz")
LARGEST = 900  # states
TRUNCATION = 2e-5  # bounds the error from the cutoff on the quanta


def _spectrum(rng, count=1):
    return {
        "omega": rng.uniform(1.2, 2.0, count).tolist(),
        "gamma": rng.uniform(0.8, 1.3, count).tolist(),
    }


def _model(rng, kind):
    keys = {"xxz": ["alpha_xy", "alpha_z"], "xyz": ["alpha_x", "alpha_y", "alpha_z"]}.get(
        kind, ["alpha"]
    )
    pool = [*rng.uniform(0.2, 1.0, 3), 0.0] if len(keys) > 1 else rng.uniform(0.2, 1.0, 1)
    model = {"kind": kind} | {key: float(rng.choice(pool)) for key in keys}
    for axis in "xyz":
        model[f"h_{axis}"] = float(rng.choice([0, 0, 0, -1, 1]) * rng.uniform(0.1, 0.9))
    return model


def _lattice(rng):
    kind = str(rng.choice(["chain", "chain", "chain", "ladder", "square", "bonds"]))
    j_xy, j_z = rng.choice([-1, 1], 2) * rng.choice([0.0, 0.7, 0.7, rng.uniform(0.3, 1.2)], 2)
    length = int(rng.integers(2, 5)) if kind in ("chain", "bonds") else 2
    lattice = {
        "kind": kind,
        "length": length,
        "periodic": bool(rng.integers(2)),
        "j_xy": j_xy,
        "j_z": j_z,
    }
    if kind == "bonds":  # bipartite by the parity of the site's number
        pairs = [(i, j) for j in range(length) for i in range(j) if (j - i) % 2]
        lattice["bonds"] = [[*pair, *rng.uniform(-1, 1, 2).tolist()] for pair in pairs]
    elif rng.random() < 0.25:
        lattice["decay"] = rng.uniform(0.5, 3)
    return lattice


def _campaign(rng, kind, on_lattice):
    campaign = {"model": _model(rng, kind), "bath": _spectrum(rng, rng.choice([1, 1, 2]))}
    campaign["bath"]["spectrum"] = "modes"
    campaign["run"] = {"beta": rng.uniform(2.5, 5.0)}
    if kind in ("xxz", "xyz") and rng.random() < 0.4:
        campaign["bath"][str(rng.choice(["x", "y", "z", "xy"]))] = _spectrum(rng)
    if on_lattice:
        campaign["lattice"] = _lattice(rng)
        sites = SiteGraph(campaign["lattice"]).n
        profile = {"shared": True, "profile": rng.uniform(-0.7, 1.3, sites).tolist()}
        campaign["bath"] |= ({}, {}, {"decay": 1.5}, {"shared": True}, profile)[rng.integers(5)]
    return campaign


def _on_one_axis(rng, campaign):
    """Keeps one bath, the bonds along it, and a field across it."""
    lattice = campaign.get("lattice", {})
    axis = "z" if lattice and rng.random() < 0.8 else str(rng.choice(list("xyz")))
    model = campaign["model"]
    model |= {f"alpha_{each}": 0.0 for each in "xyz" if each != axis}
    model[f"h_{rng.choice([each for each in 'xyz' if each != axis])}"] = rng.uniform(0.5, 1.5)
    model[f"alpha_{axis}"] = model[f"alpha_{axis}"] or 0.6 * (not lattice)
    campaign["bath"] = {k: v for k, v in campaign["bath"].items() if k not in ("x", "y", "z", "xy")}
    if lattice:
        lattice |= {"j_xy": 0.0, "j_z": lattice["j_z"] * (axis == "z")}
        for bond in lattice.get("bonds", ()):
            bond[2:] = 0.0, bond[3] if axis == "z" else 0.0
    return campaign


def _with_a_spin(rng, campaign):
    model = campaign["model"]
    model["spin"] = float(rng.choice([1, 1, 1.5, 2]))
    model["d_z"] = float(rng.choice([0, -1, 1]) * rng.uniform(0.1, 0.6))
    for key in (key for key in model if key.startswith("alpha")):
        model[key] /= (2 * model["spin"]) ** 2  # or the modes would need more quanta
    if "lattice" in campaign:
        campaign["run"]["beta"] /= 2 * model["spin"]
        # The modes stay as cold as before, or their thermal quanta would exceed the cutoff.
        for bath in (campaign["bath"], *campaign["bath"].values()):
            if isinstance(bath, dict):
                bath["omega"] = [2 * model["spin"] * omega for omega in bath["omega"]]
                bath["gamma"] = [(2 * model["spin"]) ** 0.5 * gamma for gamma in bath["gamma"]]
    return campaign


def _in_a_cell(rng, campaign):
    """A ring or a chain of two cells, or one cell on its own, with two or three places."""
    old, places = campaign["lattice"], int(rng.choice([2, 2, 3]))
    basis = np.c_[np.arange(places), np.zeros(places)] + rng.uniform(-0.2, 0.2, (places, 2))
    bonds = [[n, n + 1, [0], *["g"] * (n == 0)] for n in range(places - 1)] + [[places - 1, 0, [1]]]
    cell = {"kind": "cell", "vectors": [[places, 0.3]], "basis": basis.tolist(), "bonds": bonds}
    cell |= {"length": int(rng.integers(1, 3)), **{k: old[k] for k in ("periodic", "j_xy", "j_z")}}
    cell |= {"decay": old["decay"]} if "decay" in old else {"g": rng.uniform(0.3, 1.5)}
    campaign["bath"].pop("profile", None)
    return campaign | {"lattice": cell}


def _with_unequal_sites(rng, campaign):
    campaign = _in_a_cell(rng, campaign) if rng.random() < 0.5 else campaign
    count = SiteGraph(campaign["lattice"]).n
    tables = [{"at": [site]} for site in range(count)]
    for key in ("h_x", "h_y", "h_z", "alpha", "spin"):
        pool = [0.0, 0.0, 1.0, *rng.uniform(0.3, 1.3, 2), *[-0.8] * key.startswith("h")]
        pool = [0.5, 0.5, 0.5, 1.0] if key == "spin" else pool
        for table in tables if rng.random() < 0.7 else ():
            table[key] = float(rng.choice(pool))
            table["alpha"] = table.get("alpha", 1.0) / 3 ** (table.get("spin") == 1)
    campaign["model"]["d_z"] = float(rng.choice([0, 0, -0.4, 0.3]))
    measure = {"sites": rng.permutation(count)[:3].tolist()}
    return campaign | {"sites": [table for table in tables if len(table) > 1], "measure": measure}


def random_model(seed, on_lattice, sweeps, update="auto", any_spin=False, unequal=False):
    """A campaign that has no sign problem, and the most quanta that can be diagonalised."""
    rng, one_axis = np.random.default_rng([seed, on_lattice]), update == "clusters"
    kinds = [kind for kind in KINDS if update != "loops" or kind != "jaynes-cummings"]
    for attempt in range(20_000):
        kind = kinds[(seed + attempt // 2000) % len(kinds)]  # some are too large with a higher spin
        campaign = _campaign(rng, "xyz" if one_axis else kind, on_lattice)
        campaign = (_on_one_axis(rng, campaign) if one_axis else campaign) | {"seed": seed}
        campaign = _with_a_spin(rng, campaign) if any_spin else campaign
        campaign = _with_unequal_sites(rng, campaign) if unequal else campaign
        campaign["run"] |= {"sweeps": sweeps, "update": update}
        graph = SiteGraph(campaign.get("lattice"))
        if on_lattice and campaign["lattice"]["kind"] != "bonds":
            # Its own generator leaves the models as they are.
            order = np.random.default_rng(seed).uniform(-1, 1, len(graph.vectors)).tolist()
            campaign["measure"] = campaign.get("measure", {}) | {"order": order}
        count = len(modes(campaign, graph))
        states = np.prod(2 * on_sites(campaign, "spin", graph.n) + 1)
        quanta = max((q for q in range(13) if comb(q + count, q) * states <= LARGEST), default=0)
        if quanta < (9 if campaign["bath"].get("shared") else 7):
            continue
        with suppress(InputError):
            load_campaign(campaign)
            return campaign, quanta
    raise AssertionError("no model of this kind is small enough")


def pulls(campaign, quanta):
    """(measured - exact) / error for every observable and curve, and the measured point."""
    point = sample(campaign)
    scalars, curves = Exact(campaign, quanta).solve(point)
    if "stiffness" in point.observables:
        scalars["stiffness"] = stiffness(campaign, quanta)
    found = {}
    for name, estimate in point.observables.items():
        slack = TRUNCATION * (30 if name == "specific_heat" else 1)
        found[name] = np.array([(estimate.mean - scalars[name]) / np.hypot(estimate.error, slack)])
    if "photon_number" in point:  # it shows only the better of two estimators
        pool = Pool(point._records)
        columns = columns_with_twin(OBSERVABLES["photon_number"], pool.layout)
        means, noise = pool.linear(pool.bins[:, columns])
        errors = np.hypot(pool.errors(noise).values, TRUNCATION)
        found["estimators of the photons"] = (means - scalars["photon_number"]) / errors
    for name, curve in point.curves.items():
        slack = TRUNCATION if name.startswith("propagator") else 1e-6
        found[f"{name} curve"] = (curve.mean - curves[name]) / np.hypot(curve.error, slack)
    return found, point


def assert_matches(campaign, quanta):
    found, point = pulls(campaign, quanta)
    # Some 5,000 values are compared in all, so the bound is 5σ.
    assert not {name: pull for name, pull in found.items() if not np.all(abs(pull) < 5)}, campaign
    assert all(point[f"chi_{axis}"].error < 0.01 * point[f"chi_{axis}"].mean for axis in "xyz")
    assert point["energy_coupling"].error < 0.01
    return point
