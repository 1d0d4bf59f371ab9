"""The XXZ model: where an easy plane gives way to an easy axis, and by what kind of transition."""

import numpy as np
from common import DATA, columns, plt, save
from flow import PUBLISHED
from matplotlib.axes import Axes

import sbqmc_mpi as sbqmc

S_STAR = PUBLISHED["flow_bose_kondo"][0]  # below it, the isotropic model is always localised
KINDS = {
    "first-order": {"marker": "s", "label": "first order", "markerfacecolor": "k"},
    None: {"marker": "D", "label": "undecided", "markerfacecolor": "0.6"},
    "continuous": {"marker": "o", "label": "continuous", "markerfacecolor": "w"},
}


def draw_plane(axes: Axes, fits: list[sbqmc.ScalingAnalysis]) -> None:
    names = "alpha_z", "alpha_xy", "s", "chi_z", "chi_xy"
    alpha_z, alpha_xy, s, chi_z, chi_xy = columns("xxz_plane", *names)
    ratio, order = alpha_z / alpha_xy, np.lexsort((alpha_z, s))
    shares = (chi_z / (chi_z + chi_xy))[order].reshape(len(np.unique(s)), -1)
    look = {"cmap": "coolwarm", "vmin": 0, "vmax": 1, "rasterized": True}
    mesh = axes.pcolormesh(np.unique(ratio), np.unique(s), shares, **look)
    axes.figure.colorbar(mesh, label=r"$\chi_z / (\chi_z + \chi_{xy})$ at $T = 10^{-4}$")
    for kind, marker in KINDS.items():
        own = [fit for fit in fits if fit.transition == kind]
        places = [(fit.alpha_c.mean / alpha_xy[0], fit.parameters["s"]) for fit in own]
        axes.plot(*np.transpose(places), color="k", linestyle="none", markersize=6, **marker)
    axes.axhline(S_STAR, color="k", linestyle=":", label="$s^*$")
    axes.set(xlabel=r"$\alpha_z / \alpha_{xy}$", ylabel="$s$")
    axes.legend(loc="lower left", frameon=True, framealpha=0.9)


def draw_exponents(axes: Axes, fits: list[sbqmc.ScalingAnalysis]) -> None:
    own = [fit for fit in fits if fit.transition == "continuous"]
    rows = [(fit.parameters["s"], fit.inverse_nu.mean, fit.inverse_nu.total) for fit in own]
    axes.errorbar(*np.transpose(rows), color="k", linestyle="none", **KINDS["continuous"])
    axes.axvspan(0.6, S_STAR, color="0.9", label="isotropic model localised")
    axes.set(xlabel="$s$", ylabel=r"$1/\nu$", xlim=(0.6, 1), ylim=(0, 0.35))
    axes.legend(loc="upper right")


def draw() -> None:
    fits = sbqmc.scaling(DATA / "xxz_line.csv", coupling="alpha_z").boundary
    for fit in fits:
        print(f"XXZ, s = {fit.parameters['s']}: {fit.transition}, {fit}")
    figure, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.4), width_ratios=(1.3, 1))
    draw_plane(left, fits)
    draw_exponents(right, fits)
    save(figure, (left, right), "xxz")
