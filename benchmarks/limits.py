"""Campaigns just below and just above the limits, under caps on memory and time."""

import json
import tempfile
from collections.abc import Callable, Iterable
from itertools import combinations, product
from typing import Any

import numpy as np

from benchmarks.running import Usage, campaign_file, command, row

MOST_BYTES, MOST_SECONDS, TIME_LIMIT = 16 << 30, 600, 20
SPIN = {"kind": "spin-boson", "alpha": 0, "h_x": 1}
RANDOM = {"h_x": {"uniform": [0.5, 1]}}


def magnet(lattice: dict[str, Any], **model: Any) -> dict[str, Any]:
    run = {"beta": 0.05, "sweeps": 300}
    return {"model": SPIN | model, "lattice": {"j_z": -1} | lattice, "run": run}


def cell(length: int, basis: list[Any], bonds: int = 0) -> dict[str, Any]:
    """Its sites form a ring, with further bonds up to this number."""
    places, steps = len(basis), np.eye(3, dtype=int).tolist()
    pairs = sorted(combinations(range(places), 2), key=lambda pair: pair[1] - pair[0])
    listed = [[i, j, [0, 0, 0]] for i, j in pairs[: max(bonds - 3, places - 1)]]
    listed += [[places - 1, 0, step] for step in steps]
    keys = {"vectors": np.eye(3).tolist(), "basis": basis, "bonds": listed}
    return magnet({"kind": "cell", "length": length} | keys)


def grid(places: int) -> list[Any]:
    return [[x / 4, y / 4, z / 4.1] for z, y, x in product(range(5), range(4), range(4))][:places]


def scattered(places: int) -> list[Any]:
    return np.random.default_rng(0).random((places, 3)).tolist()


def spins(sweeps: int = 64, model: dict[str, Any] = SPIN, **tables: Any) -> dict[str, Any]:
    return {"model": model, "run": {"beta": 1, "sweeps": sweeps} | tables.pop("run", {})} | tables


def fields(count: int) -> dict[str, Any]:
    return SPIN | {"h_x": {"start": 0.5, "stop": 1, "num": count}}


# Each takes 0 for just below the limit, and 1 for just above it.
CASES: dict[str, Callable[[int], dict[str, Any]]] = {
    "sites of a cell": lambda above: cell(10, grid(64 + above)),
    "bonds of a cell": lambda above: cell(10, grid(64), 1000 + above),
    "vectors between sites": lambda above: cell(6 + above, scattered(64)),
    "sites of a square lattice": lambda above: magnet({"kind": "square", "length": 256 + above}),
    "sites of an open chain": lambda above: magnet(
        {"kind": "chain", "length": 65_536 + above, "periodic": False}
    ),
    "sites of an open kagome lattice": lambda above: magnet(
        {"kind": "kagome", "length": 147 + above, "periodic": False}
    ),
    "sites with long ranges": lambda above: magnet(
        {"kind": "cubic", "length": 40 + above, "decay": 4}
    ),
    "listed sites": lambda above: magnet(
        {"kind": "bonds", "bonds": [[n, n + 1] for n in range(65_535 + above)]}
    ),
    "sites of spin 15": lambda above: magnet({"kind": "chain", "length": 2184 + above}, spin=15),
    "samples": lambda above: spins(disorder=RANDOM | {"samples": 1_000_000 + above}),
    "samples with signs": lambda above: spins(
        lattice={"kind": "chain", "length": 24, "periodic": False, "j_xy": 1},
        model=SPIN | {"h_x": 0},
        disorder={"j": {"values": [-1, 1]}, "samples": 1_000_000 + above},
    ),
    "replicas": lambda above: spins(run={"replicas": 1_000_000 + above}),
    "points and chains": lambda above: spins(model=fields(100_000 + above), run={"replicas": 10}),
    "samples on a path": lambda above: spins(
        disorder=RANDOM | {"samples": 99_978 + above}, measure={"thermodynamics": True}
    ),
    "points with paths": lambda above: spins(
        model=fields(9_500 + 200 * above), measure={"thermodynamics": True}
    ),
}


def capped(*arguments: Any, statuses: tuple[int, ...]) -> tuple[Usage, str]:
    """Also returns what the command prints."""
    caps = ["prlimit", f"--as={MOST_BYTES}", "timeout", "--signal=KILL", MOST_SECONDS]
    with tempfile.NamedTemporaryFile("r") as output:
        printing = ["sh", "-c", '"$@" > "$0"', output.name, *caps]
        return command(*arguments, wrapper=printing, statuses=statuses), output.read()


def at_the_limits(names: Iterable[str] = CASES) -> None:
    """Below each limit, `plan` and a short run, and the memory that `plan` states; then above."""
    row("limit", "stated GB", "plan", "run", "refusal")
    for name in names:
        with campaign_file(CASES[name](0)) as path:
            planning, plan = capped("plan", path, "--json", statuses=(0,))
            briefly = "--output", path.parent / "out", "--time-limit", TIME_LIMIT
            running, _ = capped("run", path, *briefly, statuses=(0, 75))
        with campaign_file(CASES[name](1)) as path:
            refusing, _ = capped("run", path, "--output", path.parent / "out", statuses=(2,))
        row(name, json.loads(plan)["memory_per_rank"] / 1e9, planning, running, refusing)
