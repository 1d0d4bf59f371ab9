"""Systems in which little happens, so that a short run may miss the events that matter."""

from collections import defaultdict

import numpy as np
from diagonalisation import Exact, stiffness
from helpers import sample

SEEDS = 40


def system(kind, beta, omega=2.0, lattice=None, **model):
    """With one mode for each bath, so that it can be diagonalised."""
    bath = {"spectrum": "modes", "omega": [omega], "gamma": [1.0]}
    campaign = {"model": {"kind": kind} | model, "bath": bath, "run": {"beta": beta}}
    return campaign | ({"lattice": {"kind": "chain"} | lattice} if lattice else {})


ISING, XXZ = {"length": 4, "j_z": -1}, {"length": 4, "j_xy": 1, "j_z": 0.5}
WITHOUT_A_FIELD = {
    "warm two-bath": system("two-bath", 0.3, omega=5, alpha=1),
    "weak two-bath": system("two-bath", 5, alpha=0.01),
    "warm Kondo": system("bose-kondo", 0.5, omega=6, alpha=2),
    "weak XXZ": system("xxz", 3, alpha_xy=0.05, alpha_z=0.02),
}
ON_ONE_AXIS = {
    "warm, with a weak bias": system("spin-boson", 1, omega=1, alpha=0.64, h_x=1, h_z=0.2),
    "warmer": system("spin-boson", 0.3, omega=3, alpha=1, h_x=1, h_z=0.5),
    "weak bath": system("spin-boson", 3, alpha=0.01, h_x=1, h_z=0.3),
    "weak tunnelling": system("spin-boson", 4, omega=1, alpha=0.5, h_x=0.1, h_z=0.1),
    "polarised along the bath": system("spin-boson", 5, alpha=0.3, h_x=0.3, h_z=1),
    "polarised across the bath": system("spin-boson", 5, alpha=0.1, h_x=1.2),
    "warm Ising ring": system("spin-boson", 0.5, lattice=ISING, alpha=0, h_x=0.5, h_z=0.1),
    "polarised Ising ring": system("spin-boson", 3, lattice=ISING, alpha=0, h_x=0.3, h_z=0.7),
}
OTHERS = {
    "warm Jaynes-Cummings": system("jaynes-cummings", 1, alpha=0.3, h_x=0.3, h_z=0.3),
    "polarised Jaynes-Cummings": system("jaynes-cummings", 5, alpha=0.1, h_z=1),
    "polarised two-bath": system("two-bath", 4, alpha=0.1, h_x=0.1, h_z=1.2),
    "warm XXZ ring": system("spin-boson", 0.3, lattice=XXZ, alpha=0, h_z=0.5),
    "polarised XXZ ring": system("spin-boson", 3, lattice=XXZ, alpha=0, h_z=2.5),
}
CASES = {
    "loops": WITHOUT_A_FIELD,
    "clusters": ON_ONE_AXIS,
    "directed-loops": WITHOUT_A_FIELD | ON_ONE_AXIS | OTHERS,
}
# Here most values must be flagged, so these count apart.
NEARLY_FREE = {
    "hot two-bath": system("two-bath", 0.01, omega=200, alpha=10),
    "all but no bath": system("two-bath", 2, alpha=1e-4),
}
NEARLY_CLASSICAL = {
    "hot spin": system("spin-boson", 1e-3, alpha=0, h_x=1, h_z=1),
    "hot spin in a bath": system("spin-boson", 0.02, omega=100, alpha=50, h_x=1),
    "polarised spin": system("spin-boson", 10, alpha=0.01, h_x=0.03, h_z=1),
    "hot ring": system("spin-boson", 0.01, lattice=ISING, alpha=0, h_x=0.5, h_z=0.1),
    "polarised ring": system("spin-boson", 6, lattice=ISING, alpha=0, h_x=0.05, h_z=0.7),
}
EXTREME = {
    "loops": NEARLY_FREE,
    "clusters": NEARLY_CLASSICAL,
    "directed-loops": NEARLY_FREE | NEARLY_CLASSICAL,
}


def exact_values(campaign, point):
    baths = sum(name.startswith("propagator") for name in point.curves)
    scalars, _ = Exact(campaign, {2: 16, 3: 9}.get(baths, 40)).solve(point)
    if "stiffness" in point:
        scalars["stiffness"] = stiffness(campaign, 0, 0.003)
    return scalars


def survey(campaign, update, sweeps=2000, seeds=range(SEEDS)):
    """Returns the pulls of each observable that symmetry leaves open. A flagged one is NaN."""
    campaign = campaign | {"run": campaign["run"] | {"update": update, "sweeps": sweeps}}
    points = [sample(campaign | {"seed": seed}) for seed in seeds]
    exact, pulls = exact_values(campaign, points[0]), defaultdict(list)
    for point in points:
        for name, estimate in point.observables.items():
            if not estimate.reliable:
                pulls[name].append(np.nan)
            elif estimate.error:
                pulls[name].append((estimate.mean - exact[name]) / estimate.error)
            else:
                assert abs(estimate.mean - exact[name]) < 1e-5, name
    return {name: np.array(values) for name, values in pulls.items()}
