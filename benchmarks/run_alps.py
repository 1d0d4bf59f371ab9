"""Prints the cost of each observable of one ALPS program. It runs in ALPS' own environment."""

import json
import resource
import subprocess
import sys
from pathlib import Path

import pyalps

WARM_UP, SWEEPS = 1000, 60_000

program = sys.argv[1]
model = {"LATTICE": "chain lattice", "MODEL": "spin", "local_S": 0.5, "L": 64, "J": 1, "T": 1 / 64}
run = {"THERMALIZATION": WARM_UP, "SWEEPS": SWEEPS, "ALGORITHM": "loop"}
job = pyalps.writeInputFiles(program, [model | run])
subprocess.run([Path(sys.executable).with_name(program), "--Tmin", "1", job], check=True)
seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime * SWEEPS / (WARM_UP + SWEEPS)

costs = {}
for data in pyalps.flatten(pyalps.loadMeasurements(pyalps.getResultFiles(prefix=program))):
    if data.y[0].mean:
        costs[data.props["observable"]] = seconds * (data.y[0].error / data.y[0].mean) ** 2
print(json.dumps(costs))
