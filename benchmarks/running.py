"""Runs the product as users do, in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.toml import to_toml

ROOT = Path(__file__).parents[1]
BUILD = ROOT / "build" / "benchmarks"
MPIEXEC = Path(sys.executable).with_name("mpiexec")
# A child's peak memory starts at its parent's, so a small parent stands between it and us.
PEAK_KILOBYTES = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


class Usage(NamedTuple):
    seconds: float
    gigabytes: float  # the peak resident memory of the largest process

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def two_bath(alpha: Any = 0.76, h_z: float = 0.0, **run: Any) -> dict[str, Any]:
    return {
        "model": {"kind": "two-bath", "alpha": alpha, "h_z": h_z},
        "bath": {"s": 0.8},
        "run": run,
    }


@cache
def compiled(baseline: str) -> Path:
    BUILD.mkdir(parents=True, exist_ok=True)
    source, program = Path(__file__).with_name(f"{baseline}.cpp"), BUILD / baseline
    compiler = os.environ.get("CXX", "g++")
    subprocess.run([compiler, "-O3", "-march=native", "-o", program, source], check=True)
    return program


def peer(program: str, *words: Any) -> dict[str, Any]:
    """Runs one of the programs in C++, and returns what it prints."""
    done = subprocess.run([compiled(program), *map(str, words)], capture_output=True, check=True)
    return json.loads(done.stdout)


@contextmanager
def campaign_file(campaign: dict[str, Any]) -> Iterator[Path]:
    BUILD.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=BUILD) as folder:
        path = Path(folder, "campaign.toml")
        path.write_text(to_toml(campaign))
        yield path


def command(
    *arguments: Any,
    ranks: int = 1,
    meanwhile: Callable[[], None] = lambda: None,
    wrapper: Sequence[Any] = (),
    statuses: tuple[int, ...] = (0,),
) -> Usage:
    launcher = [*wrapper, MPIEXEC, "-n", ranks] if ranks > 1 else wrapper
    words = [str(word) for word in (*launcher, sys.executable, "-m", "sbqmc_mpi", *arguments)]
    start = time.monotonic()
    with tempfile.TemporaryFile("w+") as log:
        watched = [sys.executable, "-c", PEAK_KILOBYTES, *words]
        process = subprocess.Popen(watched, stdout=subprocess.PIPE, stderr=log)
        meanwhile()
        kilobytes, _ = process.communicate()
        log.seek(0)
        if process.returncode not in statuses:
            sys.exit(log.read())
    return Usage(time.monotonic() - start, int(kilobytes) * 1024 / 1e9)


def measure(campaign: dict[str, Any], ranks: int = 1) -> tuple[Any, Usage]:
    """The campaign's first point."""
    with campaign_file(campaign) as path:
        usage = command("run", path, "--output", path.parent, ranks=ranks)
        return sbqmc.results(path.parent).points[0], usage


def cost(point: Any, name: str) -> float:
    """CPU seconds × (error / mean)², which does not depend on the length of a run."""
    return point.cpu_seconds * (point[name].error / point[name].mean) ** 2


def vertices(point: Any) -> float:
    """Of the two-bath model: the constant shift's, and those that carry the coupling."""
    beta, alpha, s = (point.parameters[name] for name in ("beta", "alpha", "s"))
    return beta * (alpha / (2 * s) - point["energy_coupling"].mean / 2)


def row(*cells: Any) -> None:
    shown = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(shown)} |", flush=True)
