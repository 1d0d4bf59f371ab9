"""The paper's first figure: the order parameter, and the susceptibilities against temperature."""

import numpy as np
from common import DATA, S, plt, save, series, style, temperature_label

import sbqmc_mpi as sbqmc


def draw() -> None:
    results = sbqmc.results(DATA / "susceptibilities")
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.7))
    order, in_plane, along_z = panels

    curves = {b: rows for b, rows in series(results, "c_half_xy", "beta", "alpha").items() if b > 1}
    for index, (beta, rows) in enumerate(curves.items()):
        order.errorbar(*rows, label=temperature_label(beta), **style(index, len(curves)))
    alpha_c = sbqmc.scaling(DATA / "alpha_c").alpha_c.mean
    order.axvline(alpha_c, color="0.4", linestyle=":")
    order.annotate(r"$\alpha_c$", (alpha_c, 0.09), xytext=(3, 0), textcoords="offset points")
    order.set(xlabel=r"$\alpha$", ylabel=r"$C_{xy}(\beta/2)$", ylim=(0, None))
    order.legend(ncols=2)

    temperatures = np.array([1e-7, 10])
    for axes, axis, low, high in ((in_plane, "xy", 0.7, 1.5), (along_z, "z", 0.1, 0.9)):
        curves = series(results, f"chi_{axis}", "alpha", "beta")
        curves = {alpha: rows for alpha, rows in curves.items() if low <= alpha <= high}
        for index, (alpha, (beta, mean, error)) in enumerate(curves.items()):
            label = rf"$\alpha = {alpha:.1f}$"
            axes.errorbar(1 / beta, mean, error, label=label, **style(index, len(curves)))
        axes.plot(temperatures, 0.25 / temperatures, "k-", label="$1/4T$")
        axes.set(xscale="log", yscale="log", xlabel="$T$", ylabel=rf"$\chi_{{{axis}}}$")
    in_plane.plot(temperatures, 0.09 * temperatures**-S, "k--", label=r"$\propto T^{-s}$")
    in_plane.legend(loc="lower left", ncols=2)
    along_z.set_ylim(0.015, 3e3)
    along_z.legend(loc="upper right")

    inset = in_plane.inset_axes((0.62, 0.62, 0.35, 0.35))
    curves = {a: rows for a, rows in series(results, "chi_xy", "alpha", "beta").items() if a >= 0.7}
    for index, (beta, mean, error) in enumerate(curves.values()):
        inset.errorbar(
            1 / beta, mean / beta, error / beta, markersize=1.5, **style(index, len(curves))
        )
    inset.set(xscale="log", yscale="log", xticks=[1e-6, 1e-3, 1])
    inset.set_ylabel(r"$T\chi_{xy}$", fontsize=8, labelpad=-2)
    inset.tick_params(labelsize=7)
    save(figure, panels, "susceptibilities")
