"""Prints the mean, error and cost of what an ALPS program measures, in ALPS' own environment."""

import json
import resource
import subprocess
import sys
from pathlib import Path

import pyalps

program, kind, *numbers = sys.argv[1:]
length, beta, warm_up, sweeps = map(int, numbers)
lattice = {"LATTICE": f"{kind} lattice", "L": length}
model = lattice | {"MODEL": "spin", "local_S": 0.5, "J": 1, "T": 1 / beta}
run = {"THERMALIZATION": warm_up, "SWEEPS": sweeps, "ALGORITHM": "loop"}
job = pyalps.writeInputFiles(program, [model | run])
subprocess.run([Path(sys.executable).with_name(program), "--Tmin", "1", job], check=True)
seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime * sweeps / (warm_up + sweeps)

found = {}
for data in pyalps.flatten(pyalps.loadMeasurements(pyalps.getResultFiles(prefix=program))):
    if mean := float(data.y[0].mean):
        error = float(data.y[0].error)
        found[data.props["observable"]] = mean, error, seconds * (error / mean) ** 2
print(json.dumps(found))
