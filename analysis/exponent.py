"""1/ν from the slopes at the crossings, and the data collapse that it gives.

Near α_c, T^s χ = a(α) f[(α - α_c) T^(-1/ν)]. The amplitude a adds the same slope at every T, which
is no small correction where 1/ν is small. It cancels in the difference of a pair's slopes.
"""

import numpy as np
from common import DATA, plt, save, series, style, temperature_label

import sbqmc_mpi as sbqmc

HOTTEST = 1e-3  # colder than this, the curves cross within 1% of α_c


def draw():
    results = sbqmc.results(DATA / "alpha_c")
    analysis = sbqmc.crossing(results)
    rows = [(c.size, c.slope / c.value, c.slope_error / c.value) for c in analysis.crossings]
    beta, slope, error = np.array(rows).T
    cold = beta > 0.99 / HOTTEST
    (inverse_nu, level), covariance = np.polyfit(
        np.log(beta[cold]), np.log(slope[cold]), 1, w=(slope / error)[cold], cov="unscaled"
    )
    text = rf"$1/\nu = {inverse_nu:.3f} \pm {np.sqrt(covariance[0, 0]):.3f}$"
    print(text)

    figure, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.7))
    left.errorbar(1 / beta, slope, error, color="k", marker="o", linestyle="none")
    line = np.exp(level) * beta[cold] ** inverse_nu
    left.plot(1 / beta[cold], line, "--", color="tab:red", label=text)
    left.set(xscale="log", yscale="log", xlabel="$T$")
    left.set_ylabel(r"$\partial_\alpha \ln [\chi_{xy}(T/10) / \chi_{xy}(T)]$ at $\alpha_*$")
    left.legend()

    # R is a ratio, so it has no amplitude to remove.
    curves = {
        b: r for b, r in series(results, "r_xy", "beta", "alpha").items() if b > 0.99 / HOTTEST
    }
    for index, (size, (alpha, mean, error)) in enumerate(curves.items()):
        x, look = (alpha - analysis.alpha_c.mean) * size**inverse_nu, style(index, len(curves))
        right.errorbar(x, mean, error, linestyle="none", label=temperature_label(size), **look)
    right.set(xlabel=r"$(\alpha - \alpha_c)\,T^{-1/\nu}$", ylabel="$R_{xy}$")
    right.legend()
    save(figure, (left, right), "exponent")
