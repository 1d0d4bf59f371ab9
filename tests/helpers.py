"""Short ways to describe, run and compare campaigns."""

import io
import json
import logging
import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from sbqmc_mpi import cli
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.campaign.stopping import next_check, progress
from sbqmc_mpi.campaign.toml import to_toml
from sbqmc_mpi.running.walker import Walker
from sbqmc_mpi.stats.results import PointResult
from sbqmc_mpi.storage.folder import Folder

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
BIN = Path(sys.executable).parent
ISING = {"model": {"kind": "spin-boson", "alpha": 0}, "lattice": {"kind": "chain", "j_z": -1}}
EXACT = {case["name"]: case for case in json.loads((DATA / "exact.json").read_text())}


def long_case(*values):
    """A test's case that only `make validate` runs."""
    return pytest.param(*values, marks=pytest.mark.long)


def slow_case(*values):
    """A test's case that `make test` leaves to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def slow_among(cases, *slow):
    assert all(each in cases for each in slow)
    return [slow_case(each) if each in slow else each for each in cases]


def two_bath(alpha=0.76, seed=1, model=(), tables=(), **run):
    model = {"kind": "two-bath", "alpha": alpha, **dict(model)}
    return {"seed": seed, "model": model, "bath": {"s": 0.8}, "run": run, **dict(tables)}


def search(**keys):
    table = {"range": [0.3, 1.5], "core_hours": 0.1, **keys}
    table = {key: value for key, value in table.items() if value is not None}
    return {"model": {"kind": "two-bath"}, "bath": {"s": 0.8}, "search": table}


def exact_campaign(name, **run):
    case = EXACT[name]
    tables = {key: dict(case[key]) for key in ("model", "bath", "lattice") if key in case}
    return {**tables, "run": {"beta": case["beta"], **run}}


def warm_walker(campaign, **sampler_options):
    loaded = load_campaign(campaign)
    (point,) = loaded.points
    walker = Walker(
        replace(point, sampler=replace(point.sampler, **sampler_options)), loaded.seed, 0
    )
    while not walker.chain.warm:
        walker.warm_up()
    return walker


def sample(campaign, walker=None, **sampler_options):
    """A campaign of one point, without the files."""
    walker = walker or warm_walker(campaign, **sampler_options)
    record, stops = walker.record, load_campaign(campaign).points[0].stops
    while progress(stops, record, record.sweeps) < 1:
        limits = next_check(record.sweeps) - record.sweeps, stops[0].sweeps_left(record)
        walker.advance(min(walker.point.sampler.sweeps_per_step, walker.free_sweeps, *limits))
        while record.busy:
            walker.catch_up()
        walker.judge()
    return PointResult([record])


def assert_can_be_stored_after_any_step(campaign, sweeps=9):
    whole = warm_walker(campaign)
    sample(campaign | {"run": campaign["run"] | {"sweeps": sweeps}}, whole)
    walker = Walker(whole.point, whole.record.seed, 0)
    while walker.record.sweeps < sweeps:
        walker.advance(1) if walker.chain.warm else walker.warm_up()
        stored, walker = (walker.record, walker.state()), Walker(whole.point, whole.record.seed, 0)
        walker.restore(*stored)
    np.testing.assert_array_equal(walker.record.bins, whole.record.bins)


def assert_close(estimate, value, error=0.0, precision=None, name=""):
    """Within 4σ, and with an error small enough for that to mean something."""
    sigma = np.hypot(estimate.error, error)
    allowed = 4 * sigma + 1e-7 * (1 + abs(value))
    assert abs(estimate.mean - value) <= allowed, (name, estimate, value)
    assert estimate.reliable, (name, estimate)
    if precision is not None:
        assert estimate.error <= precision * abs(value) + 1e-12, (name, estimate, value)


def assert_agree(first, second, precision):
    """Two runs of one point, on every observable and every curve."""
    assert all("binder" in name for name in first.observables.keys() ^ second.observables.keys())
    for name in first.observables.keys() & second.observables.keys():
        estimate, other = first[name], second[name]
        if "ratio" in name and estimate.error > 0.1:  # its denominator is lost in the noise
            continue
        assert_close(estimate, other.mean, other.error, precision.get(name), name)
    assert first.curves.keys() == second.curves.keys()
    for name, curve in first.curves.items():
        other = second.curves[name]
        np.testing.assert_array_equal(curve.grid, other.grid)
        allowed = 4.5 * np.hypot(curve.error, other.error)
        assert np.all(abs(curve.mean - other.mean) <= allowed), name


def write(folder, campaign, name="campaign.toml"):
    path = folder / name
    path.write_text(to_toml(campaign))
    return path


def command(*arguments, ranks=None, program=("-m", "sbqmc_mpi")):
    launcher = [] if ranks is None else [BIN / "mpiexec", "-n", ranks]
    return [str(word) for word in (*launcher, sys.executable, *program, *arguments)]


def sbqmc(*arguments, status=0, **process):
    """Runs a command. It gets a process of its own only if an option needs one."""
    done = _in_a_process(arguments, **process) if process else _in_this_process(arguments)
    assert done.returncode == status, done.stderr
    return done


def _in_a_process(arguments, ranks=None, program=("-m", "sbqmc_mpi"), env=(), **options):
    words = command(*arguments, ranks=ranks, program=program)
    env = os.environ | dict(env)
    return subprocess.run(words, capture_output=True, text=True, timeout=300, env=env, **options)


def _in_this_process(arguments):
    words, log = ["sbqmc", *map(str, arguments)], logging.getLogger("sbqmc")
    level = log.level
    with (
        mock.patch.multiple(log, handlers=[], propagate=False),
        mock.patch.object(sys, "argv", words),
        mock.patch.dict(os.environ),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
        warnings.catch_warnings(record=True) as warned,
        pytest.raises(SystemExit) as ending,
    ):
        cli.main()
    log.setLevel(level)
    shown = [f"{each.message}\n" for each in warned if each.category is not ResourceWarning]
    messages = "".join([stderr.getvalue(), *shown])
    return subprocess.CompletedProcess(words, ending.value.code, stdout.getvalue(), messages)


def patched(statement):
    return "-c", f"import os, signal, sbqmc_mpi.cli as cli\n{statement}\ncli.main()"


def refusal(*arguments, status=2, **options):
    """The one message with which a command fails."""
    done = sbqmc(*arguments, status=status, **options)
    assert done.stdout == ""
    assert len(done.stderr.strip().splitlines()) == 1, done.stderr
    return done.stderr


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.005)


def kill_all(process, marker):
    """The launcher and every rank, as a batch system would."""
    for entry in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            if str(marker).encode() in entry.read_bytes():
                os.kill(int(entry.parent.name), signal.SIGKILL)
    process.wait()


def records(folder):
    """None before a run has begun."""
    has_begun = Path(folder).is_file() or any(Path(folder).glob("campaigns/*.toml"))
    return Folder(Path(folder)).read().records if has_begun or files(folder) else {}


def bits(folder):
    """Everything in a results file that must not depend on how the campaign was run."""
    return {
        key: (
            r.bins.tobytes(),
            r.bin_sweeps.tobytes(),
            r.comoments.tobytes(),
            r.swaps_tried,
            r.swaps_accepted,
            r.round_trips,
        )
        for key, r in records(Path(folder) / "results.h5").items()
    }


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*.h5")}
