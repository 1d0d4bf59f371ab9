"""Copies a run into analysis/data: its bins without the curves, and a table of its results.

python analysis/archive.py runs/alpha_c
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import sbqmc_mpi as sbqmc

run = Path(sys.argv[1])
target = Path(__file__).parent / "data" / run.name
target.mkdir(parents=True, exist_ok=True)
with tempfile.TemporaryDirectory() as scratch:
    shutil.copyfile(sbqmc.merge([run], scratch, curves=False), target / "results.h5")
with target.with_suffix(".csv").open("w") as table:
    command = [sys.executable, "-m", "sbqmc_mpi", "results", target, "--csv"]
    subprocess.run(command, stdout=table, check=True)
