"""The Heisenberg spin glass freezes where j χ = 1."""

import numpy as np
from common import OTHERS_LOOK, columns, plt, save

import sbqmc_mpi as sbqmc

WINDOW = (0.13, 0.17)  # of the temperatures to which a parabola is fitted
# C(β/2) against T, from the data of github.com/przembien00/spindmft_matsubara.
OTHERS = {1 / 2: 0.2067, 1 / 5: 0.1368, 1 / 12: 0.0855}


def freezing(temperature: np.ndarray, chi: np.ndarray, error: np.ndarray) -> sbqmc.Extrapolated:
    """From a parabola. Its systematic error is the distance to the root of a cubic."""
    near = (WINDOW[0] < temperature) & (temperature < WINDOW[1])
    centre = temperature[near].mean()
    x, y, weights = temperature[near] - centre, chi[near] - 1, 1 / error[near]
    parabola, covariance = np.polyfit(x, y, 2, w=weights, cov="unscaled")
    cubic = np.polyfit(x, y, 3, w=weights)
    root, other = (min(np.roots(fit), key=abs).real for fit in (parabola, cubic))
    gradient = root ** np.arange(2, -1, -1) / np.polyval(np.polyder(parabola), root)
    statistical = np.sqrt(gradient @ covariance @ gradient)
    return sbqmc.Extrapolated(centre + root, statistical, abs(root - other))


def draw() -> None:
    names = "beta", "chi_z", "chi_z_error", "c_half_z", "c_half_z_error"
    beta, chi, error, *moments = columns("glass_temperature", *names)
    temperature = 1 / beta
    frozen = freezing(temperature, chi, error)
    print(f"T_g = {frozen} j")

    figure, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.5))
    grid = np.linspace(temperature.min(), temperature.max(), 200)
    left.errorbar(temperature, chi, error, color="k", marker="o", label="self-consistent")
    left.plot(grid, 1 / (4 * grid), ":", color="0.4", label="free spin")
    left.axhline(1, color="0.6", zorder=0)
    left.plot(frozen.mean, 1, "s", color="tab:red", zorder=3, label=f"$T_g$ = {frozen} $j$")
    left.set(xlabel="$T / j$", ylabel=r"$j\chi$", ylim=(0, 2))
    left.legend()
    right.errorbar(temperature, *moments, color="k", marker="o", label="self-consistent")
    right.plot(list(OTHERS), list(OTHERS.values()), "s", label="spindmft_matsubara", **OTHERS_LOOK)
    right.set(xlabel="$T / j$", ylabel=r"$C(\beta / 2)$", ylim=(0, 0.25))
    right.legend(loc="lower right")
    save(figure, (left, right), "glass")
