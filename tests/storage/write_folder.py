"""Writes a folder for tests/data/, with the sbqmc that Python finds.

PYTHONPATH=<a checkout of the release> python tests/storage/write_folder.py tests/data/format-N
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

CAMPAIGNS = Path(__file__).parent / "campaigns"


def sbqmc(*words, status=0):
    done = subprocess.run([sys.executable, "-P", "-m", "sbqmc_mpi", *words], stdout=subprocess.PIPE)
    assert done.returncode == status
    return done.stdout


if __name__ == "__main__":
    folder = shutil.copytree(CAMPAIGNS, Path(sys.argv[1]))
    for name in ("campaign", "consistent", "averages"):
        sbqmc("run", folder / f"{name}.toml", "--output", folder)
    sbqmc("run", folder / "search.toml", "--output", folder, "--time-limit", "4s", status=75)
    points = json.loads(sbqmc("results", folder / "results.h5", "--json"))["points"]
    for point in points:
        for kind in ("observables", "curves"):
            point[kind] = {name: {"mean": each["mean"]} for name, each in point[kind].items()}
    (folder / "expected.json").write_text(json.dumps({"points": points}) + "\n")
