"""One spin, beside the paper's algorithm in C++. All at s = 0.8."""

import json
from typing import Any

import numpy as np

from benchmarks.running import BUILD, ROOT, cost, measure, peer, row, two_bath, vertices
from sbqmc_mpi.report.style import new_figure, save
from sbqmc_mpi.text.numbers import with_error

SECONDS = {10: 4, 1e2: 4, 1e3: 6, 1e4: 10, 1e5: 25, 1e6: 180}
REFERENCE = json.loads((ROOT / "tests" / "data" / "reference.json").read_text())["two_bath"]


def baseline(beta: float, seconds: float, h_z: float = 0.0) -> dict[str, Any]:
    return peer("published_algorithm", 0.8, 0.76, 0, h_z, beta, seconds)


def _against_reference(point: Any) -> str:
    mean, error = next(c["chi_xy"] for c in REFERENCE if c["beta"] == point.parameters["beta"])
    own = point["chi_xy"]
    pull = (own.mean - mean) / np.hypot(own.error, error)
    return f"{with_error(own.mean, own.error)}, {pull:+.1f}σ"


def cost_against_baseline() -> None:
    """The cost of chi_xy at α = 0.76, with all default observables measured."""
    row("β", "baseline", "sbqmc", "ratio", "chi_xy, and from the reference")
    costs = []
    for beta, seconds in SECONDS.items():
        theirs = baseline(beta, seconds)["cost"]
        point = measure(two_bath(beta=beta, seconds=seconds))[0]
        costs.append((theirs, cost(point, "chi_xy")))
        row(f"{beta:g}", *costs[-1], round(theirs / costs[-1][1]), _against_reference(point))
    betas, (theirs, ours) = np.array(list(SECONDS)), np.transpose(costs)
    cold = betas >= 1e3
    powers = np.polyfit(np.log(betas[cold]), np.log(costs)[cold], 1)[0]
    print("From β = 1e3 on, the costs grow as β^{:.2f} and β^{:.2f}.".format(*powers))
    _plot_costs(betas, theirs, ours)


def _plot_costs(betas: Any, theirs: Any, ours: Any) -> None:
    figure, (axes,) = new_figure(1)
    axes.loglog(betas, theirs, "s--", color="0.55", label="the paper's algorithm, C++")
    axes.loglog(betas, ours, "o-", color="navy", label="sbqmc, multilevel loops")
    axes.set(xlabel=r"$\beta$", ylabel=r"CPU seconds $\times$ (relative error of $\chi_{xy}$)$^2$")
    axes.legend(frameon=False)
    save(figure, BUILD / "cost.png")
    print(f"The plot is {(BUILD / 'cost.png').relative_to(ROOT)}.")


def cost_in_a_field() -> None:
    """Directed loops at α = 0.76 and h_z = 0.05."""
    theirs, point = baseline(1e4, 30, 0.05), measure(two_bath(h_z=0.05, beta=1e4, seconds=30))[0]
    names = ("chi_xy", "chi_z", "m_z")
    row("β = 1e4", "cost", *names)
    row("baseline", theirs["cost"], *(with_error(*theirs[name]) for name in names))
    row("sbqmc", cost(point, "chi_xy"), *(with_error(point[n].mean, point[n].error) for n in names))
    row("β", "ns a sweep / β")
    for beta in (1e3, 1e4, 1e5, 1e6):
        point = measure(two_bath(h_z=0.05, beta=beta, seconds=2))[0]
        row(f"{beta:g}", round(1e9 * point.cpu_seconds / point.sweeps / beta))


def largest_sizes() -> None:
    """Peak memory of a whole run at β = 1e7, with its checkpoint."""
    row("α", "h_z", "update", "vertices", "s a sweep", "GB", "chi_xy")
    for alpha, h_z, sweeps in ((0.76, 0.0, 6), (1.6, 0.0, 1), (0.76, 0.05, 1)):
        point, usage = measure(two_bath(alpha, h_z, beta=1e7, sweeps=sweeps))
        value = _against_reference(point) if sweeps > 1 else ""
        pace = point.cpu_seconds / sweeps
        row(alpha, h_z, point.update, vertices(point), pace, usage.gigabytes, value)


def cost_of_dense_curves() -> None:
    """The cost of χ at β = 1e3 with 200 times, over that without. Runs take turns."""
    tunnelling = {"model": {"kind": "spin-boson", "alpha": 0.3617, "h_x": 0.1}}
    cases = [({}, 0.0, "chi_xy"), ({}, 0.05, "chi_xy"), (tunnelling, 0.0, "chi_z")]
    row("update", "cost", "time of a sweep")
    for tables, h_z, name in cases:
        plain = two_bath(h_z=h_z, beta=1e3, seconds=0.5, replicas=4) | tables
        both = (plain, plain | {"measure": {"tau": 200}})
        runs = [[measure(each | {"seed": seed})[0] for each in both] for seed in range(3)]
        values = [[(cost(p, name), p.cpu_seconds / p.sweeps) for p in pair] for pair in runs]
        without, dense = np.mean(values, axis=0)
        row(runs[0][0].update, *(dense / without).tolist())


def cost_of_the_entropy() -> None:
    """The Bose Kondo model at s = 0.8 and α = 0.1, with its path, over several seeds."""
    row("β", "seconds", "seeds", "entropy", "error of a seed", "scatter", "core-minutes for 0.003")
    for beta, seconds, seeds in ((1e2, 120, 1), (1e2, 10, 12), (1e3, 10, 2), (1e4, 10, 2)):
        campaign = {"model": {"kind": "bose-kondo", "alpha": 0.1}, "bath": {"s": 0.8}}
        campaign |= {"run": {"beta": beta, "seconds": seconds}, "measure": {"thermodynamics": True}}
        found = [measure(campaign | {"seed": seed})[0]["entropy"] for seed in range(seeds)]
        means, error = [each.mean for each in found], np.mean([each.error for each in found])
        scatter = np.std(means, ddof=1) if seeds > 1 else ""
        minutes = seconds / 60 * (error / 0.003) ** 2
        row(beta, seconds, seeds, np.mean(means), error, scatter, minutes)
