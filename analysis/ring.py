"""The Heisenberg ring in ohmic baths: its order, and z from the dispersion of χ(q, iΩ)."""

import numpy as np
from common import columns, fitted, plt, save, style
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

import sbqmc_mpi as sbqmc

SHORTEST, OTHER_SHORTEST = 16, 24  # lengths that the fit and its check start from
WAVES, FREQUENCIES = 8, 16  # so many of the lowest are fitted


def polynomial(
    length: np.ndarray, value: np.ndarray, error: np.ndarray, shortest: int, terms: int
) -> np.ndarray:
    """Returns its coefficients in 1/L, and their errors."""
    own = length >= shortest
    return fitted(np.vander(1 / length[own], terms, True), value[own], error[own])


def limit(length: np.ndarray, value: np.ndarray, error: np.ndarray) -> sbqmc.Extrapolated:
    """Extrapolates by a parabola in 1/L. A line through the longer rings checks it."""
    mean, errors = polynomial(length, value, error, SHORTEST, 3)
    other, _ = polynomial(length, value, error, OTHER_SHORTEST, 2)
    return sbqmc.Extrapolated(mean[0], errors[0], abs(mean[0] - other[0]))


def draw_order(left: Axes, right: Axes) -> None:
    names = "chi_staggered_z", "chi_staggered_z_error", "c_half_z", "c_half_z_error"
    alpha, length, beta, *measured = columns("ring_order", "alpha", "length", "beta", *names)
    from_chi, from_c = 3 * np.array(measured[:2]) / (length * beta), 3 * np.array(measured[2:])
    couplings, grid = np.unique(alpha), np.linspace(0, 1 / SHORTEST)
    for index, own in enumerate(alpha == each for each in couplings):
        look, label = style(index, len(couplings)), rf"$\alpha = {couplings[index]:g}$"
        left.errorbar(1 / length[own], *from_chi[:, own], linestyle="none", label=label, **look)
        parabola, _ = polynomial(length[own], *from_chi[:, own], SHORTEST, 3)
        left.plot(grid, np.polyval(parabola[::-1], grid), color=look["color"])
    left.set(xlabel="$1/L$", ylabel=r"$3\chi(\pi, 0) / \beta L$", xlim=(0, 0.09), ylim=(0, 0.17))
    left.legend(ncols=3, loc="upper left")
    for index, (label, values) in enumerate(((r"\chi(\pi, 0)", from_chi), (r"C(\beta/2)", from_c))):
        found = [limit(length[alpha == each], *values[:, alpha == each]) for each in couplings]
        print(f"ring: m² from {label} at α = {couplings}:", *found)
        means, errors = np.transpose([(each.mean, each.total) for each in found])
        look = style(3 - 2 * index, 4) | {"linestyle": "none", "label": f"from ${label}$"}
        right.errorbar(couplings + 0.012 * index, means, errors, **look)
    right.axhline(0, color="0.6", zorder=0)
    right.set(xlabel=r"$\alpha$", ylabel=r"$m^2$ for $L \to \infty$", xlim=(0, 1.06))
    right.legend(loc="upper left")


def power(axes: Axes, x: np.ndarray, chi: np.ndarray, error: np.ndarray) -> sbqmc.Extrapolated:
    """Fits and draws 1/χ ∝ x^power × exp(cx). A pure power through the lower half checks it."""
    design, half = np.c_[np.log(x), np.ones(len(x)), x], len(x) // 2
    mean, errors = fitted(design, -np.log(chi), error / chi)
    other, _ = fitted(design[:half, :2], -np.log(chi[:half]), (error / chi)[:half])
    found = sbqmc.Extrapolated(mean[0], errors[0], abs(mean[0] - other[0]))
    axes.errorbar(x, 1 / chi, error / chi**2, color="k", marker="o", linestyle="none")
    axes.loglog(x, np.exp(design @ mean), color="tab:red", label=f"power {found}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper left", handletextpad=0.6)
    return found


def draw_dispersion(left: Axes, right: Axes) -> None:
    q, omega, chi, error = columns("ring_dispersion", "q", "omega", "chi_q_z", "chi_q_z_error")
    k = np.round(np.pi - q, 6)
    static = np.flatnonzero((omega == 0) & (k > 0))[::-1][:WAVES]
    ordering = np.flatnonzero((omega > 0) & (k == 0))[:FREQUENCIES]
    in_space = power(left, k[static], chi[static], error[static])
    in_time = power(right, omega[ordering], chi[ordering], error[ordering])
    left.set(xlabel=r"$\pi - q$", ylabel=r"$1 / \chi(q, 0)$")
    right.set(xlabel=r"$\Omega$", ylabel=r"$1 / \chi(\pi, i\Omega)$")
    z = in_space.mean / in_time.mean
    relative = [np.array([p.error, p.systematic]) / p.mean for p in (in_space, in_time)]
    print(f"ring: z = {in_space} / {in_time} = {sbqmc.Extrapolated(z, *z * np.hypot(*relative))}")


def draw() -> None:
    figure, panels = plt.subplots(2, 2, figsize=(7.4, 6.2))
    draw_order(*panels[0])
    draw_dispersion(*panels[1])
    save(figure, panels.ravel(), "ring")
