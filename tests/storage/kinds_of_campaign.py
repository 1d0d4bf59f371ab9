"""Every kind of campaign, with the format of the first release that had it.

`tests/data/released/` holds their folders. So add kinds, but never edit one.
"""

from typing import NamedTuple

import numpy as np

TAU = np.linspace(0, 2, 41)
OMEGA = 2 * np.pi / 4 * np.arange(40)
FILES = {
    "spectrum.csv": "omega,J\n0,0\n0.5,2\n1,3\n1.01,0\n",
    "kernel.dat": "".join(f"{tau:.2f} {np.cosh(2 - tau) / np.sinh(2) / 2:.8f}\n" for tau in TAU),
}


class Kind(NamedTuple):
    since: int
    campaign: dict
    as_file: bool = True
    tasks: int = 1


def gaussian(omega):
    return 2 * np.pi * omega * np.exp(-omega * omega)


def of_a_mode(tau):
    return np.cosh(2 - tau) / np.sinh(2) / 2


def campaign(model, run, bath=None, **tables):
    return {"seed": 7, "model": model, "bath": bath or {"s": 0.8}, "run": run, **tables}


def ring(length, **keys):
    return {"kind": "chain", "length": length, **keys}


TWO_BATH = {"kind": "two-bath", "alpha": [0.5, 0.55]}
SPIN_BOSON = {"kind": "spin-boson", "alpha": 0.3, "h_x": [0.5, 0.6]}
NO_BATH = {"kind": "spin-boson", "alpha": 0, "h_x": 0.6}
GLASS = {"spectrum": "self-consistent", "j": 1}
RANDOM_FIELDS = {"samples": 20, "h_x": {"uniform": [0.5, 1.5]}}
PATH = {"thermodynamics": True}

KINDS = {
    "sweeps": Kind(
        1,
        campaign(
            {"kind": "spin-boson", "alpha": 0.3},
            {"beta": 4, "sweeps": 100},
            scan=[
                {"model": {"kind": "bose-kondo"}, "run": {"replicas": 2}},
                {"model": {"kind": "jaynes-cummings", "h_z": 0.4}, "bath": {"spectrum": "drude"}},
                {"model": {"h_x": 0.5}, "bath": {"spectrum": "table", "file": "spectrum.csv"}},
                {"model": {"h_x": 0.5}, "lattice": ring(4, j_z=-1, decay=2), "bath": {"decay": 2}},
                {
                    "model": {"kind": "xyz", "alpha_x": 0.3, "alpha_y": 0, "alpha_z": 0, "h_z": 1},
                    "bath": {"spectrum": "modes", "omega": [1], "gamma": [1], "shared": True},
                    "lattice": {"kind": "bonds", "bonds": [[0, 1], [1, 2]], "j_z": 0.5},
                },
            ],
        ),
    ),
    "precision": Kind(1, campaign(TWO_BATH, {"beta": 20, "precision": {"chi_xy": 0.01}})),
    "seconds": Kind(1, campaign(SPIN_BOSON, {"beta": 20, "seconds": 0.05})),
    "ladder": Kind(
        1,
        campaign(
            TWO_BATH, {"beta": 20, "precision": {"chi_xy": 0.01}, "replicas": 2}, tempering={}
        ),
    ),
    "array": Kind(1, campaign(TWO_BATH, {"beta": 5, "sweeps": 100, "replicas": 2}), tasks=2),
    "function": Kind(
        1,
        campaign(
            TWO_BATH, {"beta": 5, "sweeps": 100}, {"spectrum": "function", "function": gaussian}
        ),
        as_file=False,
    ),
    "curves": Kind(
        2,
        campaign(
            SPIN_BOSON,
            {"beta": 20, "sweeps": 100, "replicas": 2},
            lattice=ring(4, j_z=-1),
            measure={"tau": 3, "matsubara": 3, "wave_vectors": True},
            tempering={"parameter": "h_x"},
        ),
    ),
    "kernel": Kind(
        2,
        campaign(
            SPIN_BOSON,
            {"beta": 4, "sweeps": 100},
            {"spectrum": "kernel"},
            scan=[
                {"bath": {"file": "kernel.dat"}},
                {"bath": {"function": of_a_mode}, "model": {"kind": "two-bath", "h_x": 0}},
            ],
        ),
        as_file=False,
    ),
    "glass": Kind(
        2, campaign({"kind": "bose-kondo", "alpha": 1}, {"beta": 3, "sweeps": 128}, GLASS)
    ),
    "search": Kind(
        2,
        campaign(
            {"kind": "two-bath"},
            {"beta": [30, 100, 300]},
            search={"range": [0.5, 1.1], "core_hours": 0.001},
        ),
    ),
    "lattice-search": Kind(
        2,
        campaign(
            {"kind": "spin-boson", "alpha": 0},
            {},
            lattice=ring([4, 6, 8], j_z=-1),
            search={"coupling": "h_x", "range": [0.3, 0.8], "core_hours": 0.001},
        ),
    ),
    "thermal-search": Kind(
        3,
        campaign(
            {"kind": "spin-boson", "alpha": 0},
            {},
            lattice={"kind": "square", "length": [4, 6, 8], "j_z": -1},
            search={"coupling": "temperature", "range": [0.4, 0.8], "core_hours": 0.001},
        ),
    ),
    "sites": Kind(
        3,
        campaign(
            {"kind": "bose-kondo", "alpha": [0.1, 0.2]},
            {"beta": 4, "sweeps": 100},
            lattice={
                **{"kind": "cell", "length": 2, "vectors": [[2]], "basis": [[0], [1]]},
                **{"bonds": [[0, 1, [0]], [1, 0, [1], "g"]], "g": 0.5, "j_xy": 1, "j_z": 1},
            },
            sites=[{"at": [0], "spin": 1}],
            measure={"sites": [1, 2]},
        ),
    ),
    "samples": Kind(
        3,
        campaign(
            NO_BATH, {"beta": 2, "sweeps": 64}, lattice=ring(2, j_z=-1), disorder=RANDOM_FIELDS
        ),
    ),
    "average": Kind(
        3, campaign(NO_BATH, {"beta": 2, "precision": {"m_x": 0.1}}, disorder=RANDOM_FIELDS)
    ),
    "path": Kind(
        3, campaign(NO_BATH, {"beta": [1, 2], "precision": {"entropy": 0.01}}, measure=PATH)
    ),
    "kernel-path": Kind(
        3,
        campaign(
            NO_BATH | {"alpha": 0.3},
            {"beta": 4, "sweeps": 64},
            {"spectrum": "kernel", "matsubara": (1 / (1 + OMEGA**2)).tolist()},
            measure=PATH,
        ),
    ),
    "sampled-path": Kind(
        3,
        campaign(
            NO_BATH,
            {"beta": 1, "sweeps": 64},
            measure=PATH,
            disorder=RANDOM_FIELDS | {"samples": 3},
        ),
    ),
}
