"""The paper's second figure: the scaled curves, their crossings, and α_c."""

import tempfile

import numpy as np
from common import DATA, S, decades, plt, save, series, style, temperature_label
from matplotlib.axes import Axes

import sbqmc_mpi as sbqmc

MATRIX_PRODUCT = 0.765058  # within 1%, as quoted in arXiv:2108.01131
CROSSED = {
    "chi_xy": (r"$T^s\chi_{xy}$", {"color": "k", "marker": "o", "zorder": 3}),
    "r_xy": ("$R_{xy}$", {"color": "tab:blue", "marker": "s", "markerfacecolor": "w", "ms": 6}),
    "c_ratio_xy": (r"$C_{xy}(\beta/2)/C_{xy}(\beta/4)$", {"color": "tab:orange", "marker": "^"}),
}


def draw_curves(
    axes: Axes, results: sbqmc.Results, observable: str, low: float = 0.7, high: float = 0.83
) -> None:
    curves = decades(series(results, observable, "beta", "alpha"))
    curves = {beta: rows for beta, rows in curves.items() if 10 <= beta <= 1e6}
    for index, (beta, (alpha, mean, error)) in enumerate(curves.items()):
        scale, shown = beta**-S if observable == "chi_xy" else 1, (low <= alpha) & (alpha <= high)
        rows = alpha[shown], scale * mean[shown], scale * error[shown]
        axes.errorbar(*rows, label=temperature_label(beta), **style(index, len(curves)))
    axes.set(xlabel=r"$\alpha$", ylabel=CROSSED[observable][0])


def draw_crossings(axes: Axes, analyses: dict[str, sbqmc.CrossingAnalysis]) -> None:
    band = 0.99 * MATRIX_PRODUCT, 1.01 * MATRIX_PRODUCT
    axes.axhspan(*band, color="0.9", label="matrix product states")
    axes.axhline(MATRIX_PRODUCT, color="0.6")
    for observable, analysis in analyses.items():
        size, mean, error = np.array([(c.size, c.mean, c.error) for c in analysis.crossings]).T
        label, look = CROSSED[observable]
        axes.errorbar(1 / size, mean, error, linestyle="none", label=label, **look)
    fit = max(analyses["chi_xy"].windows, key=lambda window: window.weight)
    sizes = np.geomspace(fit.smallest_size, 3e5)
    curve = fit.alpha_c + fit.amplitude * sizes**-fit.exponent
    axes.plot(1 / sizes, curve, "--", color="tab:red", linewidth=1.2, label=r"$\alpha_c + A\,T^e$")
    axes.set(
        xscale="log", xlabel="$T$", ylabel=r"$\alpha_*(T)$", xlim=(2e-6, 2e-2), ylim=(0.735, 0.785)
    )


def draw() -> None:
    results = sbqmc.results(DATA / "alpha_c")
    analyses = {name: sbqmc.crossing(results, name) for name in ("chi_xy", "r_xy")}
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.7))
    draw_curves(panels[0], results, "chi_xy")
    draw_curves(panels[1], results, "r_xy")
    draw_crossings(panels[2], analyses)
    panels[0].legend()
    panels[2].legend(loc="lower center")
    save(figure, panels, "crossings")


def draw_scaling_fit() -> None:
    fit = sbqmc.scaling(DATA / "alpha_c")
    print(f"The scaling fit: {fit}")
    save(sbqmc.plot(fit), (), "scaling")


def draw_c_ratio() -> None:
    """This ratio changes so slowly with α that its slopes need a campaign of outer points."""
    with tempfile.TemporaryDirectory() as scratch:
        results = sbqmc.results(sbqmc.merge([DATA / "alpha_c", DATA / "c_ratio"], scratch))
    analysis = sbqmc.crossing(results, "c_ratio_xy")
    print(
        "C ratio:",
        *(f"{c.mean:.3f} ± {c.error:.3f} at T = {1 / c.size:.2g};" for c in analysis.crossings),
    )
    figure, panels = plt.subplots(1, 2, figsize=(7.4, 3.7))
    draw_curves(panels[0], results, "c_ratio_xy", 0.5, 1.0)
    draw_crossings(panels[1], {"chi_xy": sbqmc.crossing(DATA / "alpha_c"), "c_ratio_xy": analysis})
    panels[1].set(xlim=(2e-6, 5e-2), ylim=(0.71, 0.84))
    panels[0].legend()
    panels[1].legend(loc="upper left")
    save(figure, panels, "c_ratio")
