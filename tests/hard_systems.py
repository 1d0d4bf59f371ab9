"""Seeded small systems on which chains tend to stick, and easy ones on which they should not."""

from contextlib import suppress

import numpy as np
from diagonalisation import Exact
from random_models import random_model
from scipy.linalg import eigh

from sbqmc_mpi import InputError
from sbqmc_mpi.campaign.loading import load_campaign

QUANTA = 14


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def spins(length, j_xy, j_z, periodic=True, **fields):
    lattice = {"kind": "chain", "length": int(length), "periodic": bool(periodic)}
    return {
        "model": {"kind": "xyz", "alpha_x": 0, "alpha_y": 0, "alpha_z": 0, **fields},
        "bath": {"spectrum": "modes", "omega": [1.0], "gamma": [1.0], "shared": True},
        "lattice": lattice | {"j_xy": float(j_xy), "j_z": float(j_z)},
    }


def _perhaps_a_mode(rng, campaign, axes, strongest):
    if campaign["lattice"]["length"] <= 5 and rng.random() < 0.6:
        campaign["model"][f"alpha_{rng.choice(list(axes))}"] = _between(rng, 0.02, strongest)
    return campaign


def _at_a_step(rng, campaign):
    """Sets h_z a few T from where the ground state's magnetisation passes a random value."""
    exact = Exact(campaign | {"model": campaign["model"] | {"h_z": 0}}, QUANTA)
    rest = (exact.spin + exact.bath + exact.coupling).toarray().real
    moment = sum(exact.s["z"]).toarray().real

    def magnetisation(field):
        state = eigh(rest - field * moment, subset_by_index=[0, 0])[1][:, 0]
        return state @ moment @ state

    low, high = 0.01, 3.0
    wanted = rng.uniform(*sorted([magnetisation(low), magnetisation(high)]))
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if magnetisation(middle) < wanted else (low, middle)
    campaign["model"]["h_z"] = round(low + rng.uniform(-10, 10) / campaign["run"]["beta"], 4)
    return campaign


def step(rng, run):
    j_z = rng.choice([1, 1, rng.uniform(0, 2.5)])
    campaign = spins(rng.integers(3, 9), rng.choice([1, 1, -1]), j_z, rng.random() < 0.7)
    return _at_a_step(rng, _perhaps_a_mode(rng, campaign, "z", 0.5) | run)


def saturation(rng, run):
    j_xy = rng.choice([0, 0, -1, 1]) * _between(rng, 0.02, 0.4)
    h_x = _between(rng, 0.01, 0.15) * (j_xy <= 0) * (rng.random() < 0.8)
    h_z = rng.uniform(0.7, 1.1)
    campaign = spins(rng.choice([4, 4, 6, 8]), j_xy, 1, rng.random() < 0.8, h_x=h_x, h_z=h_z)
    return _perhaps_a_mode(rng, campaign, "xz", 0.4) | run


def frustrated(rng, run):
    fields = {"h_x": _between(rng, 0.01, 0.3), "h_z": rng.choice([0, 1, 1]) * rng.uniform(0, 1.1)}
    campaign = spins(rng.choice([3, 5, 5, 7]), rng.choice([0, 0, -0.1]), 1, **fields)
    if rng.random() < 0.4:  # a ring with second neighbours, or with uneven bonds
        length, second = int(rng.integers(5, 9)), rng.choice([0, 0.5, 1])
        strengths = 1 + rng.choice([0, 0.3]) * rng.uniform(-1, 1, (length, 2))
        bonds = [
            [i, (i + gap) % length, 0.0, float(j_z * strengths[i, gap - 1])]
            for i in range(length)
            for gap, j_z in ((1, 1), (2, second))
        ]
        campaign["lattice"] = {"kind": "bonds", "length": length, "bonds": bonds}
    return _perhaps_a_mode(rng, campaign, "xz", 0.3) | run


def level_crossing(rng, run):
    if rng.random() < 0.5:
        campaign = spins(
            rng.integers(3, 9), 0, 1, rng.random() < 0.4, h_x=_between(rng, 0.005, 0.1)
        )
        return _at_a_step(rng, _perhaps_a_mode(rng, campaign, "xz", 0.3) | run)
    campaign = spins(rng.integers(1, 4), rng.choice([0, -0.2]), rng.choice([0, 0.4]), False)
    alpha = rng.uniform(0.1, 0.8)
    # One spin's first excitation costs nothing at h_z = -α.
    h_z = -alpha + rng.uniform(-10, 10) / run["run"]["beta"]
    return campaign | {"model": {"kind": "jaynes-cummings", "alpha": alpha, "h_z": h_z}} | run


def ordered(rng, run):
    length, j_xy = rng.integers(2, 9), rng.choice([0, 0, 1, -1]) * _between(rng, 0.05, 0.8)
    fields = {
        "h_x": _between(rng, 0.02, 0.4) * (j_xy <= 0),
        "h_z": rng.choice([0, 1, 1]) * _between(rng, 0.3, 30) / (length * run["run"]["beta"]),
    }
    campaign = spins(length, j_xy, rng.choice([-1, -1, 1]), rng.random() < 0.7, **fields)
    return _perhaps_a_mode(rng, campaign, "xzz", 1.0) | run


KINDS = (step, saturation, frustrated, level_crossing, ordered)


def hard_system(seed):
    """A campaign without a stopping rule, and the most quanta for its diagonalisation."""
    rng = np.random.default_rng([seed, 11])
    while True:
        run = {"run": {"beta": round(_between(rng, 20, 500))}, "seed": seed}
        campaign = KINDS[seed % len(KINDS)](rng, run)
        with suppress(InputError):  # a sign problem
            load_campaign(campaign | {"run": campaign["run"] | {"sweeps": 1}})
            return campaign, QUANTA


def easy_system(seed):
    """Warm models of every kind, and common rings down to T = 1/16."""
    if seed % 2:
        campaign, quanta = random_model(1000 + seed // 2, seed % 3 > 0, sweeps=1)
        return campaign | {"run": {"beta": campaign["run"]["beta"]}}, quanta
    rng = np.random.default_rng([seed, 12])
    length, field = rng.choice([4, 6, 8]), rng.uniform(0.1, 1.2)
    rings = (
        spins(length, 1, rng.uniform(-0.5, 1.5)),
        spins(length, 1, 1, h_z=field),
        spins(length, 0, rng.choice([-1, 1]), h_x=field),
        spins(length, 0, rng.choice([-1, 1]), h_x=field + 0.2, h_z=rng.uniform(0, 1)),
    )
    run = {"run": {"beta": rng.uniform(2, 16)}, "seed": seed}
    return _perhaps_a_mode(rng, rings[rng.integers(4)], "z", 0.5) | run, QUANTA
