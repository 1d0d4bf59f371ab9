"""Writes a release's folders of every kind of campaign, ended and stopped half-way.

PYTHONPATH=<a checkout of the release> python tests/storage/write_release.py <its format>
"""

import json
import multiprocessing
import os
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import tomli_w
from kinds_of_campaign import FILES, KINDS

import sbqmc_mpi as sbqmc

RELEASED = Path(__file__).parents[1] / "data" / "released"


def run(name, folder, checkpoints=None):
    """Dies as a killed job does, once it has written so many checkpoints."""
    kind, written, replace = KINDS[name], [], os.replace

    def counted(source, target, **options):
        replace(source, target, **options)
        written.extend([target] * ("checkpoints" in str(target)))
        if len(written) == checkpoints:
            os._exit(0)

    os.replace = counted
    source = Path(f"{name}.toml") if kind.as_file else kind.campaign
    for task in range(kind.tasks):
        sbqmc.run(source, folder, task=(task, kind.tasks), checkpoint_every=1e-3)
    Path("count").write_text(str(len(written)))


def in_a_process(*arguments):
    process = multiprocessing.get_context("spawn").Process(target=run, args=arguments)
    process.start()
    process.join()
    assert process.exitcode == 0


def what_it_shows(folder):
    return [
        {
            "parameters": point.parameters,
            "sweeps": point.sweeps,
            "observables": {name: each.mean for name, each in point.observables.items()},
            "curves": {name: each.mean.tolist() for name, each in point.curves.items()},
        }
        for point in sbqmc.results(folder).points
    ]


def write(name):
    if KINDS[name].as_file:
        Path(f"{name}.toml").write_text(tomli_w.dumps(KINDS[name].campaign))
    in_a_process(name, f"{name}/ended")
    # Most rounds of a self-consistent bath only converge, and the last ones measure.
    share = 0.9 if name == "glass" else 0.5
    in_a_process(name, f"{name}/stopped", max(int(share * int(Path("count").read_text())), 1))
    for state in ("ended", "stopped"):
        assert sbqmc.status(f"{name}/{state}").finished == (state == "ended")
        Path(name, f"{state}.json").write_text(json.dumps(what_it_shows(f"{name}/{state}")))


def portable(member):
    """A claim names the host and the process that held it."""
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return None if "/claims/" in member.name else member


if __name__ == "__main__":
    version = int(sys.argv[1])
    target = (RELEASED / f"format-{version}.tar.xz").absolute()
    names = [name for name, kind in KINDS.items() if kind.since <= version]
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for file, text in FILES.items():
            Path(file).write_text(text)
        with tarfile.open(target, "x:xz", preset=9) as archive:
            for name in names:
                start = time.monotonic()
                write(name)
                archive.add(name, filter=portable)
                print(f"{name}: {time.monotonic() - start:.0f} s", flush=True)
