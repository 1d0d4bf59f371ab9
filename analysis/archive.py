"""Copies a run into analysis/data: a table of its results, and its bins without the curves.

python analysis/archive.py runs/alpha_c
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import sbqmc_mpi as sbqmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", type=Path)
parser.add_argument("--table", action="store_true", help="Leave the bins out.")
arguments = parser.parse_args()
target = Path(__file__).parent / "data" / arguments.run.name
if not arguments.table:
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copyfile(sbqmc.merge([arguments.run], scratch, curves=False), target / "results.h5")
with target.with_suffix(".csv").open("w") as table:
    command = [sys.executable, "-m", "sbqmc_mpi", "results", arguments.run, "--csv"]
    subprocess.run(command, stdout=table, check=True)
