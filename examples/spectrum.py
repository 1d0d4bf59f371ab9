"""From χ(iΩ) to real frequencies: the two lines of a spin that is in resonance with one mode.

    pip install ".[spectra]"
    python examples/spectrum.py runs/spectrum

The continuation is the minimal pole method of L. Zhang and E. Gull, Phys. Rev. B 110, 035154.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from mini_pole import MiniPole

import sbqmc_mpi as sbqmc

CAMPAIGN = {
    "model": {"kind": "spin-boson", "alpha": 1, "h_x": 1},
    "bath": {"spectrum": "modes", "omega": [1.0], "gamma": [0.8]},
    # Cold enough that several frequencies lie below the first line, and they reach far above it.
    "run": {"beta": 40, "sweeps": 50_000},
    "measure": {"matsubara": 60},
}
LINES, RESAMPLES, BROADENING = 2, 20, 0.03


def lines_of(curve: sbqmc.Curve, values: np.ndarray) -> np.ndarray:
    """Frequencies and weights, from -χ(z) = Σ weight / (z - ω) with poles at ±ω."""
    options = {"M": 2 * LINES, "symmetry": True, "n0": 1, "err": curve.error.max()}
    poles = MiniPole(-values.astype(complex), curve.grid, **options)
    positive = np.argsort(poles.pole_location.real)[-LINES:]
    return np.array([poles.pole_location[positive].real, poles.pole_weight.ravel()[positive].real])


folder = Path(sys.argv[1])
sbqmc.run(CAMPAIGN, folder)
(point,) = sbqmc.results(folder)
chi = point.curves["chi_z"]
omega, weight = lines_of(chi, chi.mean)

# The covariance says which other curves the run might have given.
others = np.random.default_rng(1).multivariate_normal(chi.mean, chi.covariance, RESAMPLES)
errors = np.std([lines_of(chi, values)[0] for values in others], axis=0)
for frequency, error, height in zip(omega, errors, weight, strict=True):
    print(f"omega = {frequency:.4f} ± {error:.4f}, weight {height:.3f}")

axis = np.linspace(0, 2.5, 500)
peaks = weight * BROADENING / np.pi / ((axis[:, None] - omega) ** 2 + BROADENING**2)
pyplot.plot(axis, peaks.sum(axis=1))
pyplot.xlabel(r"$\omega$")
pyplot.ylabel(r"$\mathrm{Im}\,\chi_z(\omega) / \pi$, broadened")
pyplot.savefig(folder / "spectrum.png")
