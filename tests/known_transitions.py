"""Models whose transitions are known, for the collection of real searches.

A heuristic may be changed against the TUNING models. The JUDGING ones only say how good it is:
one that prompts a change moves to the first table, and a new one takes its place.
"""

from math import log, sinh, sqrt
from typing import NamedTuple

from scipy.optimize import brentq

CONTINUOUS, FIRST_ORDER, KOSTERLITZ = "continuous", "first-order", "kosterlitz-thouless"
WIDTH = 4  # the factor between the ends of a range


class Known(NamedTuple):
    campaign: dict
    coupling: str
    near: float  # the place, roughly
    seconds: float  # of counted work
    kind: str | None
    values: dict = {}  # each with its error  # noqa: RUF012

    def search(self, seed):
        """Each seed has another range, so that the place lies elsewhere among the first points."""
        low = float(f"{self.near / WIDTH ** (0.25 + 0.5 * (0.618 * seed % 1)):.2g}")
        search = {"coupling": self.coupling, "range": [low, WIDTH * low]}
        return self.campaign | {
            "seed": seed,
            "search": search | {"core_hours": self.seconds / 3600},
        }


def at(campaign, coupling, place, error, seconds, kind=CONTINUOUS, **exponents):
    return Known(campaign, coupling, place, seconds, kind, {"alpha_c": (place, error)} | exponents)


def spin(kind, s, **model):
    return {"model": {"kind": kind} | model, "bath": {"s": s}}


def magnet(kind, model=(), **lattice):
    return {
        "model": {"kind": "spin-boson", "alpha": 0} | dict(model),
        "lattice": {"kind": kind} | lattice,
    }


def cell(vectors, basis, bonds, **couplings):
    return magnet("cell", vectors=vectors, basis=basis, bonds=bonds, **couplings)


def cavity(j_z, **model):
    bath = {"spectrum": "modes", "omega": [1.0], "gamma": [1.0], "shared": True}
    model = {"kind": "xyz", "alpha_y": 0, "alpha_z": 0} | model
    return {"model": model, "bath": bath, "lattice": {"kind": "chain", "j_z": j_z}}


HEISENBERG = {"j_xy": 1, "j_z": 1}
ONSAGER = {"inverse_nu": (1, 0), "eta": (0.25, 0)}
ISING_3D = {"inverse_nu": (1.5874, 0), "eta": (0.0363, 0)}
O3 = {"inverse_nu": (1.405, 0.001), "eta": (0.0378, 0.0003)}
LORENTZ = {"z": (1, 0)}
STAGGERED_DIMERS = cell(
    [[1, 1], [1, -1]],
    [[0, 0], [1, 0]],
    [[0, 1, [0, 0], "g"], [1, 0, [1, 1]], [1, 0, [1, 0]], [1, 0, [0, 1]]],
    **HEISENBERG,
)
COUPLED_LADDERS = cell(
    [[2, 0], [0, 1]],
    [[0, 0], [1, 0]],
    [[0, 1, [0, 0], "g"], [1, 0, [1, 0]], [0, 0, [0, 1]], [1, 1, [0, 1]]],
    **HEISENBERG,
)
RECTANGLE = cell([[1, 0], [0, 1]], [[0, 0]], [[0, 0, [1, 0]], [0, 0, [0, 1], "g"]], j_z=-1, g=0.5)
T_OF_RECTANGLE = brentq(lambda t: sinh(0.5 / t) * sinh(0.25 / t) - 1, 0.1, 1)
ALTERNATING = cell([[2]], [[0], [1]], [[0, 1, [0]], [1, 0, [1], "g"]], j_z=-1, g=0.36)
DAMPED_RING = magnet("chain", {"alpha": 0.5}, j_z=-1) | {"bath": {"s": 1}}

# docs/benchmarks.md names the sources.
TUNING = {
    "two-bath": at(spin("two-bath", 0.8), "alpha", 0.76213, 6e-5, 40),
    "two-bath-s0.6": Known(spin("two-bath", 0.6), "alpha", 0.8, 10, None),
    "spin-boson-s0.6": at(
        spin("spin-boson", 0.6, h_x=0.1), "alpha", 0.1559, 1e-4, 15, inverse_nu=(0.517, 0.001)
    ),
    "spin-boson-s0.75": Known(
        spin("spin-boson", 0.75, h_x=0.3),
        "alpha",
        0.4,
        15,
        CONTINUOUS,
        {"inverse_nu": (0.49433, 1e-4)},
    ),
    "spin-boson-s0.8": at(
        spin("spin-boson", 0.8, h_x=0.1), "alpha", 0.3617, 3e-4, 15, inverse_nu=(0.4704, 1e-4)
    ),
    # The place is that of first order in h_x.
    "ohmic": at(spin("spin-boson", 1, h_x=0.1), "alpha", 1.0561, 1e-3, 20, KOSTERLITZ),
    "xxz-s0.5": at(spin("xxz", 0.5, alpha_xy=0.3), "alpha_z", 0.3, 0, 25, FIRST_ORDER),
    "xxz-s0.8": at(spin("xxz", 0.8, alpha_xy=0.3), "alpha_z", 0.3, 0, 15),
    "ring": at(magnet("chain", j_z=-1), "h_x", 0.5, 0, 12, **ONSAGER, **LORENTZ),
    "square": at(magnet("square", j_z=-1), "h_x", 1.52219, 1e-5, 20, **ISING_3D, **LORENTZ),
    "square-thermal": at(magnet("square", j_z=-1), "temperature", 0.567296, 1e-6, 10, **ONSAGER),
    "bilayer-thermal": at(magnet("bilayer", j_z=-1), "temperature", 0.8019, 1e-3, 10, **ONSAGER),
    "square-xy": at(magnet("square", j_xy=-1), "temperature", 0.34303, 8e-5, 40, KOSTERLITZ),
    "damped-ring": Known(
        DAMPED_RING,
        *("h_x", 1.15, 35, CONTINUOUS),
        {"inverse_nu": (1.567, 0.007), "z": (1.985, 0.015), "eta": (0.015, 0.02)},
    ),
    "bilayer": at(magnet("bilayer", **HEISENBERG), "g", 2.5220, 1e-4, 25, **O3, **LORENTZ),
    "staggered-dimers": at(STAGGERED_DIMERS, "g", 2.5196, 2e-4, 25, **O3, **LORENTZ),
    "dicke-thermal": at(cavity(0, alpha_x=1.313035, h_z=1), "beta", 2, 0, 12, inverse_nu=(0.5, 0)),
    "dicke-ising": at(cavity(0.8, h_z=1.2), "alpha_x", 0.4, 0, 35, inverse_nu=(2 / 3, 0)),
    "dicke-ising-no-field": at(cavity(-0.8), "alpha_x", 0.669267, 1e-6, 60, FIRST_ORDER),
}
JUDGING = {
    "spin-boson-s0.9": at(
        spin("spin-boson", 0.9, h_x=0.1), "alpha", 0.5583, 6e-4, 20, inverse_nu=(0.3779, 1e-4)
    ),
    "rectangle-thermal": at(RECTANGLE, "temperature", T_OF_RECTANGLE, 0, 10, **ONSAGER),
    "honeycomb-thermal": at(
        magnet("honeycomb", j_z=-1), "temperature", 0.5 / log(2 + sqrt(3)), 0, 10, **ONSAGER
    ),
    "triangular-thermal": at(
        magnet("triangular", j_z=-1), "temperature", 1 / log(3), 0, 10, **ONSAGER
    ),
    "cubic-thermal": at(magnet("cubic", **HEISENBERG), "temperature", 0.946, 1e-3, 20, **O3),
    "alternating-ring": at(ALTERNATING, "h_x", 0.3, 0, 12, **ONSAGER, **LORENTZ),
    "triangular": at(
        magnet("triangular", j_z=-1), "h_x", 2.384055, 4.5e-5, 20, **ISING_3D, **LORENTZ
    ),
    "coupled-ladders": at(COUPLED_LADDERS, "g", 1.90948, 4e-5, 25, **O3, **LORENTZ),
    "long-range-ring": at(
        magnet("chain", j_z=-1, decay=2.2), "h_x", 1.06982, 2e-4, 20, z=(0.6259, 0.0024)
    ),
    # Neither side of its transition has a local order, so none should be found.
    "spin-1-ring": Known(magnet("chain", {"spin": 1}, **HEISENBERG), "d_z", 0.97, 15, None),
}
MODELS = TUNING | JUDGING
