"""Whether `auto` takes the cheaper of the two kinds of loops."""

from typing import Any

import numpy as np

from benchmarks.running import cost, measure, row
from sbqmc_mpi.campaign.loading import load_campaign

SECONDS = 3


def _magnet(
    kind: str, length: int, beta: float, j_xy: float = 1, j_z: float = 1, **model: float
) -> dict[str, Any]:
    return {
        "model": {"kind": "bose-kondo", "alpha": 0, **model},
        "bath": {"s": 1},
        "lattice": {"kind": kind, "length": length, "j_xy": j_xy, "j_z": j_z},
        "run": {"beta": beta, "seconds": SECONDS},
    }


# The rules were fitted to other models than these.
MODELS = {
    "ring of 48": _magnet("chain", 48, 96),
    "ring of 24, α = 0.05": _magnet("chain", 24, 48, alpha=0.05),
    "ring of 24, α = 0.35": _magnet("chain", 24, 100, alpha=0.35),
    "XY ladder of 12": _magnet("ladder", 12, 20, j_z=0),
    "ring of 24, spin 1": _magnet("chain", 24, 12, spin=1),
    "ring of 12, spin 3/2": _magnet("chain", 12, 12, spin=1.5),
    "ring of 24, easy axis": _magnet("chain", 24, 24, j_z=1.5),
    "square of 12": _magnet("square", 12, 6),
    "square of 24, hot": _magnet("square", 24, 0.7),
    "square of 12, easy plane": _magnet("square", 12, 6, -1, -0.5),
    "cube of 6, ferromagnet in a field": _magnet("cubic", 6, 3, -1, -1, h_z=0.01),
}


def against_the_other_loops() -> None:
    """The cost with the other sampler over that with the one that `auto` takes."""
    row("model", "auto", "the largest χ", "energy", "median")
    for label, campaign in MODELS.items():
        chosen = load_campaign(campaign).points[0].sampler.name
        other = "loops" if chosen == "directed-loops" else "directed-loops"
        own, theirs = (
            measure(campaign | {"run": campaign["run"] | {"update": update}})[0]
            for update in (chosen, other)
        )
        ratios = {
            name: cost(theirs, name) / cost(own, name)
            for name, each in own.observables.items()
            if name in theirs and each.error and each.mean and theirs[name].mean
        }
        largest = max((name for name in ratios if "chi" in name), key=lambda name: own[name].mean)
        row(label, chosen, ratios[largest], ratios["energy_spin"], np.median([*ratios.values()]))
