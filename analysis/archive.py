"""Copies runs into analysis/data: a table of their results, and their bins without the curves.

python analysis/archive.py runs/alpha_c
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import sbqmc_mpi as sbqmc

DATA = Path(__file__).parent / "data"


def archive_bins(run: Path) -> None:
    (DATA / run.name).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copyfile(sbqmc.merge([run], scratch, curves=False), DATA / run.name / "results.h5")


def archive_table(run: Path, curve: str | None) -> None:
    command = [sys.executable, "-m", "sbqmc_mpi", "results", run, "--csv"]
    command += ["--curve", curve] if curve else []
    table = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    (DATA / f"{run.name}.csv").write_bytes(table)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("runs", type=Path, nargs="+")
parser.add_argument("--table", action="store_true", help="Leave the bins out.")
parser.add_argument("--curve", help="Store only this curve's table.")
arguments = parser.parse_args()
for run in arguments.runs:
    archive_table(run, arguments.curve)
    if not (arguments.table or arguments.curve):
        archive_bins(run)
