"""The Kosterlitz-Thouless line of the ohmic spin-boson model, beside its first order in h_x."""

import numpy as np
from common import DATA, fitted, plt, save

import sbqmc_mpi as sbqmc

SLOPE = np.exp(-np.euler_gamma)  # from the flow of Anderson and Yuval, for a hard cutoff


def draw() -> None:
    fits = sbqmc.scaling(DATA / "ohmic_line.csv", coupling="alpha").boundary
    for fit in fits:
        print(f"ohmic, h_x = {fit.parameters['h_x']}: {fit}")
    rows = [
        (fit.parameters["h_x"], fit.alpha_c.mean, fit.alpha_c.total) for fit in fits if fit.alpha_c
    ]
    field, alpha_c, error = np.transpose(sorted(rows))
    (slope, bend), errors = fitted(np.c_[field, field**2], alpha_c - 1, error)
    print(f"ohmic: α_c = 1 + ({slope:.4f} ± {errors[0]:.4f}) h + ({bend:.3f} ± {errors[1]:.3f}) h²")

    figure, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.3))
    grid = np.linspace(0, 1.07 * field.max())
    look = {"color": "k", "marker": "o", "linestyle": "none", "label": "sbqmc"}
    left.errorbar(field, alpha_c, error, **look)
    left.plot(grid, 1 + SLOPE * grid, ":", color="tab:red", label=r"$1 + e^{-\gamma} h_x$")
    left.text(0.7, 0.25, "delocalised", transform=left.transAxes, ha="center")
    left.text(0.25, 0.6, "localised", transform=left.transAxes, ha="center")
    left.set(xlabel=r"$h_x / \omega_c$", ylabel=r"$\alpha_c$", xlim=grid[[0, -1]])
    right.errorbar(field, (alpha_c - 1) / field, error / field, **look)
    right.axhline(SLOPE, linestyle=":", color="tab:red", label=r"$e^{-\gamma}$")
    right.plot(grid, slope + bend * grid, color="0.4", label="fit")
    right.set(xlabel=r"$h_x / \omega_c$", ylabel=r"$(\alpha_c - 1) / h_x$", xlim=grid[[0, -1]])
    for axes in (left, right):
        axes.legend()
    save(figure, (left, right), "ohmic")
