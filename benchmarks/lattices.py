"""The Heisenberg ring: beside ALPS, and at growing sizes."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.running import BUILD, cost, measure, row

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


def against_alps() -> None:
    """Costs on the closed ring at L = 64 and β = 64."""
    row("", *ALPS_NAMES)
    for program in ("dirloop_sse", "loop"):
        with tempfile.TemporaryDirectory() as folder:
            words = [_alps_python(), Path(__file__).with_name("run_alps.py"), program]
            output = subprocess.run(words, cwd=folder, capture_output=True, check=True).stdout
        costs = json.loads(output.splitlines()[-1])
        row(f"ALPS {program}", *(costs.get(name, "not measured") for name in ALPS_NAMES.values()))
    point = measure(ring(64, 64, 0, seconds=20))[0]
    row("sbqmc", *(cost(point, name) for name in ALPS_NAMES))


def scaling_with_volume() -> None:
    """A ring with β = L in an ohmic bath, α = 0.1."""
    row("L", "ns a sweep / Lβ", "GB")
    for length in (16, 64, 256, 1024):
        point, usage = measure(ring(length, length, 0.1, seconds=2))
        row(length, round(1e9 * point.cpu_seconds / point.sweeps / length**2), usage.gigabytes)
