"""Models with easy axes, fields and bonds, beside two programs in C++."""

from itertools import product
from typing import Any

import numpy as np

from benchmarks.running import cost, measure, peer, row
from sbqmc_mpi.text.numbers import with_error

# The arguments of general_loops.cpp, whose strongest axis is x.
MODELS: dict[str, dict[str, float]] = {
    "ring in ohmic baths": {"s": 1, "ax": 0.5, "ay": 0.5, "az": 0.5, "length": 32, "beta": 1024},
    "ring far from order": {"s": 1, "ax": 0.1, "ay": 0.1, "az": 0.1, "length": 64, "beta": 512},
    "square lattice": {"length": 32, "dimensions": 2, "beta": 32},
    "Bose Kondo, spin 1": {"s": 0.8, "ax": 0.3, "ay": 0.3, "az": 0.3, "spin": 1, "beta": 1e4},
    "slight easy axis": {"s": 0.8, "ax": 0.303, "ay": 0.3, "az": 0.3, "beta": 1e4},
    "deep easy axis": {"s": 0.8, "ax": 0.6, "ay": 0.3, "az": 0.3, "beta": 1e4},
    "Bose Kondo in a field": {"s": 0.8, "ax": 0.3, "ay": 0.3, "az": 0.3, "h": 1e-3, "beta": 1e4},
    "two baths in a field": {"s": 0.8, "ax": 0.76, "ay": 0.76, "h": 1e-3, "beta": 1e4},
}
SECONDS = 15
XXZ = {"alpha_xy": (0.1, 0.3, 1.2), "alpha_z": (0, 0.3, 0.6), "h_z": (0, 0.01, 0.3)}
XXZ_SECONDS = {1e2: 1, 1e4: 6}  # at each β


def _as_campaign(keys: dict[str, float]) -> dict[str, Any]:
    couplings = {f"alpha_{axis}": keys.get(f"a{axis}", 0) for axis in "xyz"}
    campaign = {
        "model": {
            "kind": "xyz",
            **couplings,
            "h_x": keys.get("h", 0),
            "spin": keys.get("spin", 0.5),
        },
        "bath": {"s": keys.get("s", 1)},
        "run": {"beta": keys["beta"], "seconds": SECONDS},
    }
    if "length" in keys:
        kind = "square" if keys.get("dimensions") == 2 else "chain"
        campaign["lattice"] = {"kind": kind, "length": keys["length"], "j_xy": 1, "j_z": 1}
    return campaign


def against_general_loops() -> None:
    """The cost of χ along the strongest axis, staggered on a lattice, with update = "auto"."""
    row("model", "update", "peer", "sbqmc", "ratio", "χ of the peer", "of sbqmc")
    for label, keys in MODELS.items():
        words = (f"{key}={value}" for key, value in (keys | {"seconds": SECONDS}).items())
        theirs, ours = peer("general_loops", *words), measure(_as_campaign(keys))[0]
        name = "chi_staggered_x" if "length" in keys else "chi_x"
        costs = float(theirs["cost"]), cost(ours, name)
        own = with_error(ours[name].mean, ours[name].error) + "?" * (not ours[name].reliable)
        row(label, ours.update, *costs, costs[0] / costs[1], with_error(*theirs["chi"]), own)


def across_the_xxz_model() -> None:
    """The cost in the paper's algorithm over that in sbqmc, at s = 0.8."""
    ratios = []
    row("β", *XXZ, "update", "chi_xy", "chi_z")
    for (beta, seconds), *values in product(XXZ_SECONDS.items(), *XXZ.values()):
        update, own = _xxz_ratios(values, beta, seconds)
        if min(own) < 1:  # the worst of a hundred short runs would be mostly noise
            update, own = _xxz_ratios(values, beta, SECONDS)
        row(f"{beta:g}", *values, update, *own)
        ratios += own
    print(f"The worst ratio is {min(ratios):.2g}, and the median {np.median(ratios):.2g}.")


def _xxz_ratios(values: list[float], beta: float, seconds: float) -> tuple[str, list[float]]:
    theirs = peer("published_algorithm", 0.8, *values, beta, seconds)
    model = {"kind": "xxz", **dict(zip(XXZ, values, strict=True))}
    run = {"beta": beta, "seconds": seconds / 4, "replicas": 4}
    ours = measure({"model": model, "bath": {"s": 0.8}, "run": run})[0]
    # Both are relative to one mean, which the peer may not even resolve.
    return ours.update, [
        theirs["seconds"] * (theirs[name][1] / ours[name].mean) ** 2 / cost(ours, name)
        for name in ("chi_xy", "chi_z")
    ]
