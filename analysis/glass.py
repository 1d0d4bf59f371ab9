"""The Heisenberg spin glass freezes where j χ = 1."""

import numpy as np
from common import columns, plt, save

import sbqmc_mpi as sbqmc

WINDOW = (0.13, 0.17)  # of the temperatures to which a parabola is fitted
# C(β/2) against T, from the data of github.com/przembien00/spindmft_matsubara.
OTHERS = {1 / 2: 0.2067, 1 / 5: 0.1368, 1 / 12: 0.0855}


def draw():
    names = "beta", "chi_z", "chi_z_error", "c_half_z", "c_half_z_error"
    beta, chi, error, *moments = columns("glass_temperature", *names)
    temperature = 1 / beta
    near = (WINDOW[0] < temperature) & (temperature < WINDOW[1])
    centre, weights = temperature[near].mean(), 1 / error[near]
    fit, covariance = np.polyfit(
        temperature[near] - centre, chi[near] - 1, 2, w=weights, cov="unscaled"
    )
    root = min(np.roots(fit), key=abs)
    gradient = root ** np.arange(2, -1, -1) / np.polyval(np.polyder(fit), root)
    frozen = sbqmc.Extrapolated(centre + root, np.sqrt(gradient @ covariance @ gradient), 0.0)
    pulls = (chi[near] - 1 - np.polyval(fit, temperature[near] - centre)) * weights
    print(f"T_g = {frozen} j, χ² = {pulls @ pulls:.2f} for {near.sum() - 3}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.5))
    grid = np.linspace(temperature.min(), temperature.max(), 200)
    left.errorbar(temperature, chi, error, color="k", marker="o", label="self-consistent")
    left.plot(grid, 1 / (4 * grid), ":", color="0.4", label="free spin")
    left.axhline(1, color="0.6", zorder=0)
    left.plot(frozen.mean, 1, "s", color="tab:red", zorder=3, label=f"$T_g$ = {frozen} $j$")
    left.set(xlabel="$T / j$", ylabel=r"$j\chi$", ylim=(0, 2))
    left.legend()
    right.errorbar(temperature, *moments, color="k", marker="o", label="self-consistent")
    look = {"color": "tab:red", "markerfacecolor": "none", "markersize": 8}
    right.plot(list(OTHERS), list(OTHERS.values()), "s", label="spindmft_matsubara", **look)
    right.set(xlabel="$T / j$", ylabel=r"$C(\beta / 2)$", ylim=(0, 0.25))
    right.legend(loc="lower right")
    save(figure, (left, right), "glass")
