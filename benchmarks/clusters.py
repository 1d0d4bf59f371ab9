"""Ising-like models, beside the textbook cluster algorithm in C++ and the directed loops."""

from typing import Any

import numpy as np

from benchmarks.running import cost, measure, peer, row
from sbqmc_mpi.text.numbers import with_error

RING_CRITICAL = 0.6535  # h_x, from a search with β = 8 L
# s, α, h_x, β and the sites of a ring with j_z = -1; then the seconds that each program gets.
POINTS = [
    ((0.8, 0.3617, 0.1, 1e4, 1), 8),
    ((0.8, 0.3617, 0.1, 1e5, 1), 30),
    ((0.5, 0.0994, 0.1, 1e4, 1), 8),
    ((0.9, 0.6, 0.1, 1e4, 1), 8),
    ((1.0, 0.1, 0.6, 512, 64), 20),
    ((1.0, 0.1, RING_CRITICAL, 512, 64), 20),
]


def campaign(s: float, alpha: float, h_x: float, beta: float, sites: int, **run: Any) -> Any:
    ring = {"lattice": {"kind": "chain", "length": sites, "j_z": -1}} if sites > 1 else {}
    model = {"kind": "spin-boson", "alpha": alpha, "h_x": h_x}
    return {"model": model, "bath": {"s": s}, **ring, "run": {"beta": beta, **run}}


def _baseline(point: tuple[float, ...], seconds: float, runs: int = 4) -> dict[str, float]:
    """Its errors come from 32 bins, so several runs are pooled."""
    *model, sites = point
    seeds = range(1, runs + 1)
    outputs = [peer("cluster_algorithm", *model, seconds / runs, sites, -1, seed) for seed in seeds]
    pooled = {}
    for key in outputs[0]:
        values = np.array([output[key] for output in outputs])
        pooled[key] = np.linalg.norm(values) / runs if "error" in key else values.mean()
    return pooled


def against_the_textbook() -> None:
    """The cost of χ_z with update = "auto", and both programs' values."""
    row("s", "α", "h_x", "β", "L", "baseline", "sbqmc", "ratio", "χ_z", "binder_z", "m_x")
    for point, seconds in POINTS:
        theirs, ours = _baseline(point, seconds), measure(campaign(*point, seconds=seconds))[0]
        chi = "chi_uniform_z" if point[-1] > 1 else "chi_z"
        values = [
            f"{with_error(theirs[key], theirs[f'{key}_error'])}, "
            + with_error(ours[name].mean, ours[name].error)
            for key, name in (("chi", chi), ("binder", "binder_z"), ("m_x", "m_x"))
        ]
        ratio = float(theirs["cost"] / cost(ours, chi))
        row(*map("{:g}".format, point), float(theirs["cost"]), cost(ours, chi), ratio, *values)


def dearest_observables(point: tuple[float, ...], seconds: float) -> dict[str, float]:
    """CPU time × error², with the clusters over that with the directed loops, dearest first."""
    new, old = (
        measure(campaign(*point, seconds=seconds, update=update))[0]
        for update in ("clusters", "directed-loops")
    )
    ratios = {
        name: (new[name].error / each.error) ** 2 * new.cpu_seconds / old.cpu_seconds
        for name, each in old.observables.items()
        if each.error > 0 and each.reliable and name in new.observables
    }
    return dict(sorted(ratios.items(), key=lambda item: -item[1]))


def against_directed_loops() -> None:
    """The observables that gain least from the clusters, and the largest size."""
    row("s", "α", "h_x", "β", "L", "cost over that with directed loops")
    for point, seconds in POINTS[:1] + POINTS[2:5]:
        worst = list(dearest_observables(point, seconds).items())[:3]
        row(*map("{:g}".format, point), ", ".join(f"{name} {ratio:.2g}" for name, ratio in worst))
    point, usage = measure(campaign(0.8, 0.3617, 0.1, 1e7, 1, sweeps=20))
    print(f"β = 1e7: {usage.gigabytes:.2f} GB, {point.cpu_seconds / point.sweeps:.2g} s a sweep.")
