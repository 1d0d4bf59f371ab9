"""Heisenberg lattices: beside ALPS, and at growing sizes."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.running import BUILD, cost, measure, row
from sbqmc_mpi.text.numbers import with_error

# Our names for what ALPS measures. dirloop_sse has no staggered susceptibility.
ALPS_NAMES = {
    "energy_spin": "Energy Density",
    "chi_staggered_z": "Staggered Susceptibility",
    "structure_staggered_z": "Staggered Magnetization^2",
}


def ring(length: int, beta: float, alpha: float, **run: Any) -> dict[str, Any]:
    return {
        "model": {"kind": "bose-kondo", "alpha": alpha},
        "bath": {"s": 1},
        "lattice": {"kind": "chain", "length": length, "j_xy": 1, "j_z": 1},
        "run": {"beta": beta, **run},
    }


def _alps_python() -> Path:
    """ALPS gets an environment of its own, being no dependency."""
    python = BUILD / "alps" / "bin" / "python"
    if not python.with_name("dirloop_sse").exists():
        subprocess.run([sys.executable, "-m", "venv", BUILD / "alps"], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "pyalps"], check=True)
    return python


def _alps(program: str, *words: Any) -> dict[str, list[float]]:
    with tempfile.TemporaryDirectory() as folder:
        command = [
            _alps_python(),
            Path(__file__).with_name("run_alps.py"),
            program,
            *map(str, words),
        ]
        output = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
    return json.loads(output.splitlines()[-1])


def against_alps() -> None:
    """Costs on the closed ring at L = 64 and β = 64."""
    row("", *ALPS_NAMES)
    for program in ("dirloop_sse", "loop"):
        found = _alps(program, "chain", 64, 64, 1000, 60_000)
        costs = (
            found[name][2] if name in found else "not measured" for name in ALPS_NAMES.values()
        )
        row(f"ALPS {program}", *costs)
    point = measure(ring(64, 64, 0, seconds=20))[0]
    row("sbqmc", *(cost(point, name) for name in ALPS_NAMES))


def square_against_alps() -> None:
    """The square lattice at L = 32 and β = 64."""
    names, campaign = ("energy_spin", "chi_staggered_z"), ring(32, 64, 0, seconds=60)
    campaign["lattice"]["kind"] = "square"
    found, point = _alps("loop", "square", 32, 64, 200, 3000), measure(campaign)[0]
    theirs = [found[ALPS_NAMES[name]] for name in names]
    ours = [(point[name].mean, point[name].error, cost(point, name)) for name in names]
    row("", *(cell for name in names for cell in (name, "cost")))
    for label, values in (("ALPS loop", theirs), ("sbqmc", ours)):
        row(label, *(cell for *value, own in values for cell in (with_error(*value), own)))


def scaling_with_volume() -> None:
    """Rings in ohmic baths: with β = L at α = 0.1, and an ordered one with β = L²."""
    row("L", "β", "α", "update", "ns a sweep / Lβ", "GB")
    for length, beta, alpha in [*((n, n, 0.1) for n in (16, 64, 256, 1024)), (128, 16_384, 0.5)]:
        point, usage = measure(ring(length, beta, alpha, seconds=2))
        pace = round(1e9 * point.cpu_seconds / point.sweeps / (length * beta))
        row(length, beta, alpha, point.update, pace, usage.gigabytes)


def written_in_other_ways() -> None:
    """µs a sweep of one ring: as a chain, as a unit cell, and with all its sites in [[sites]]."""
    row("sampler", "chain", "cell", "sites")
    for update, kind, bonds in (
        ("loops", {"kind": "bose-kondo"}, {"j_xy": 1, "j_z": 1}),
        ("directed-loops", {"kind": "bose-kondo"}, {"j_xy": 1, "j_z": 1}),
        ("clusters", {"kind": "spin-boson", "h_x": 0.6}, {"j_z": -1}),
    ):
        chain = {"kind": "chain", "length": 32} | bonds
        cell = chain | {"kind": "cell", "vectors": [[1]], "basis": [[0]], "bonds": [[0, 0, [1]]]}
        plain = {"model": kind | {"alpha": 0.1}, "bath": {"s": 1}, "lattice": chain}
        plain["run"] = {"beta": 64, "seconds": 2, "update": update}
        halved = {"model": kind | {"alpha": 0.05}, "sites": [{"at": [*range(32)], "alpha": 2}]}
        points = [measure(plain | way)[0] for way in ({}, {"lattice": cell}, halved)]
        row(update, *(1e6 * point.cpu_seconds / point.sweeps for point in points))
