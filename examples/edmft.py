"""The transverse Ising model on the cubic lattice, in extended dynamical mean-field theory.

    python examples/edmft.py runs/edmft

H = -h Σ S_x - Σ S_z S_z over the bonds. One spin stands for all, and the others are its bath.
"""

import sys
from pathlib import Path

import numpy as np

import sbqmc_mpi as sbqmc

H, BETA, FREQUENCIES, ROUNDS = 3.0, 8.0, 48, 10

cosines = np.cos(np.pi * (np.arange(24) + 0.5) / 24)
exchange = 2 * (cosines + cosines[:, None] + cosines[:, None, None]).reshape(-1, 1)  # J(q)
omega = 2 * np.pi / BETA * np.arange(FREQUENCIES)
kernel = 3 * H / 2 / (H**2 + omega**2)  # from six free neighbours

for number in range(ROUNDS):
    campaign = {
        "seed": number,
        "model": {"kind": "spin-boson", "alpha": 1, "h_x": H},
        "bath": {"spectrum": "kernel", "matsubara": kernel},
        "run": {"beta": BETA, "sweeps": 20_000},
        "measure": {"matsubara": FREQUENCIES},
    }
    folder = Path(sys.argv[1]) / f"round{number}"
    sbqmc.run(campaign, folder)
    (point,) = sbqmc.results(folder)
    chi = point.curves["chi_z"].mean
    irreducible = chi / (1 + 2 * kernel * chi)  # 2K is the field that the spin's past exerts on it
    enhanced = 1 / (1 - exchange * irreducible)  # χ(q, iΩ) over the irreducible part
    old, kernel = kernel, np.mean(exchange * enhanced, axis=0) / np.mean(enhanced, axis=0) / 2
    print(f"chi_z = {point['chi_z']}, K changes by {abs(kernel - old).max() / old[0]:.2%}")
