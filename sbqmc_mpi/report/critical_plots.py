"""Plots of the crossings, the scaling fit and a phase boundary."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from sbqmc_mpi.critical.analysis import PhaseBoundary, ScalingAnalysis
from sbqmc_mpi.critical.crossings.crossing import CrossingAnalysis
from sbqmc_mpi.critical.data.points import Places
from sbqmc_mpi.critical.data.scaling import ScaledCurve, Scaling
from sbqmc_mpi.critical.evidence.smoothing import smooth_values
from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.critical.posterior.checks import Checked
from sbqmc_mpi.critical.posterior.mixture import Posterior
from sbqmc_mpi.report.style import (
    TICKS,
    Figure,
    add_legend,
    legend_label,
    new_figure,
    series_style,
    symbol,
    with_index,
)
from sbqmc_mpi.stats.records import numeric_in

Analysis = CrossingAnalysis | ScalingAnalysis | PhaseBoundary
EXPONENTS = {"1/nu": r"1/\nu", "z": "z", "eta": r"\eta"}


def analysis_figure(analysis: Analysis) -> Figure:
    if isinstance(analysis, CrossingAnalysis):
        return _crossing_figure(analysis)
    if isinstance(analysis, PhaseBoundary):
        return _boundary_figure(analysis)
    if analysis._checked:
        return _fit_figure(analysis, analysis._checked)
    return _flow_figure(analysis)


def _scaled_symbol(scaling: Scaling, renormalised: bool) -> str:
    known = scaling.universality
    factor = symbol(known.factor) + r"\," if renormalised and known.factor else ""
    power = f"T^{{{known.power:g}}}" if scaling.size == "beta" else f"L^{{{-known.power:g}}}"
    return factor + (power + r"\," if known.power else "") + symbol(scaling.observable)


def _size_label(scaling: Scaling, size: float) -> str:
    label = scaling.label(size)
    return legend_label(label, list(label))


def _critical_symbol(coupling: str) -> str:
    name = symbol(coupling)
    return f"{name}^c" if "_{" in name and "^" not in name else with_index(name, "c")


def _critical_label(coupling: str, result: Extrapolated) -> str:
    return f"${_critical_symbol(coupling)}$ = {result}"


def _draw_curves(
    axes: Any, scaling: Scaling, renormalised: bool, low: float = -np.inf, high: float = np.inf
) -> None:
    """The points within a range of couplings, with a smooth line to guide the eye."""
    curves = scaling.renormalised if renormalised else scaling.curves
    for index, curve in enumerate(curves):
        style = series_style(index, len(curves))
        _draw_points(axes, scaling, curve, (low <= curve.x) & (curve.x <= high), style)
        start, stop = max(low, curve.x[0]), min(high, curve.x[-1])
        if start < stop:
            x = np.linspace(start, stop, 200)
            axes.plot(x, smooth_values(curve, x)[0], color=style["color"], linewidth=0.8)
    bottom, top = axes.dataLim.intervaly
    axes.set_yscale("log" if bottom > 0 and top > 10 * bottom else "linear")
    ylabel = _scaled_symbol(scaling, renormalised)
    axes.set(xlabel=f"${symbol(scaling.coupling)}$", ylabel=f"${ylabel}$")
    add_legend(axes)


def _draw_points(
    axes: Any, scaling: Scaling, curve: ScaledCurve, shown: Any, style: dict[str, Any]
) -> None:
    if shown.any():
        rows = curve.x[shown], curve.mean[shown], curve.error[shown]
        axes.errorbar(*rows, linestyle="none", label=_size_label(scaling, curve.size), **style)


def _draw_crossings(analysis: CrossingAnalysis, axes: Any) -> None:
    name = symbol(analysis.coupling)
    axes.set(xlabel="$T$" if analysis.size == "beta" else "$1/L$", ylabel=f"${name}{{}}^*$")
    if not analysis.crossings:
        axes.text(0.5, 0.5, "no crossings", ha="center", transform=axes.transAxes)
        return
    size, mean, error = np.array([(c.size, c.mean, c.error) for c in analysis.crossings]).T
    axes.errorbar(1 / size, mean, error, linestyle="none", label="crossings", **series_style(0, 1))
    axes.set_xscale("log")
    if result := analysis.alpha_c:
        fit = max(analysis.windows, key=lambda window: window.weight)
        sizes = np.geomspace(fit.smallest_size, 5 * size.max())
        total = result.total
        curve = fit.alpha_c + fit.amplitude * sizes**-fit.exponent
        axes.plot(
            1 / sizes,
            curve,
            "--",
            color="tab:red",
            linewidth=1,
            label=f"fit, $e = {fit.exponent:.2f}$",
        )
        axes.axhspan(
            result.mean - total,
            result.mean + total,
            color="0.7",
            alpha=0.6,
            linewidth=0,
            label=_critical_label(analysis.coupling, result),
        )
    axes.legend(frameon=False, fontsize="small")


def _crossing_figure(analysis: CrossingAnalysis) -> Figure:
    figure, (left, right) = new_figure(2)
    low, high = -np.inf, np.inf
    if result := analysis.alpha_c:
        # A search's first, wide scans would squeeze the crossings into a dot.
        drift = max(abs(crossing.mean - result.mean) for crossing in analysis.crossings)
        reach = max(0.22 * abs(result.mean), 1.5 * drift)
        low, high = result.mean - reach, result.mean + reach
        left.axvline(result.mean, color="0.5", linewidth=0.6, linestyle=":")
    _draw_curves(left, analysis._scaling, False, low, high)
    _draw_crossings(analysis, right)
    return figure


def _flow_figure(analysis: ScalingAnalysis) -> Figure:
    """Draws curves that show no transition, and how they move from each size to the next."""
    figure, (left, right) = new_figure(2)
    scaling, sizes = analysis._scaling, [curve.size for curve in analysis._scaling.renormalised]
    _draw_curves(left, scaling, True)
    for index, pair in enumerate(pairwise(sizes), start=1):
        if gap := analysis._flow.gap(*pair):
            style = series_style(index, len(sizes))
            right.errorbar(gap.x, gap.rate, gap.error, linewidth=0.8, **style)
    right.axhline(0, color="0.5", linewidth=0.6)
    right.set(xlabel=left.get_xlabel(), ylabel=f"growth with $\\ln {symbol(scaling.size)}$")
    right.set_title(f"no critical ${symbol(scaling.coupling)}$", fontsize="medium")
    return figure


def _fit_figure(analysis: ScalingAnalysis, checked: Checked) -> Figure:
    """All that it draws is a mean over the posterior, as the result is."""
    assert analysis.alpha_c and analysis._rivals
    growth = analysis.inverse_nu if analysis.inverse_nu and analysis.inverse_nu.total else None
    figure, panels = new_figure(2, rows=2) if growth else new_figure(3)
    curves, collapse, places, *growths = panels
    scaling, axis = analysis._scaling, analysis._rivals.axis
    residuals = _strip_below(collapse)
    _draw_fit(analysis, checked.posterior, curves, collapse, residuals)
    scaled, exponents = _scaled_symbol(scaling, True), analysis._exponents.items()
    curves.set(xlabel=f"${symbol(scaling.coupling)}$", ylabel=f"${scaled}$")
    collapse.set(ylabel="the same, collapsed")
    residuals.set(xlabel="scaling variable $x$", ylabel="misfit / error")
    title = ", ".join(f"${EXPONENTS[name]}$ = {each}" for name, each in exponents)
    curves.set_title(_critical_label(analysis.coupling, analysis.alpha_c), fontsize="medium")
    collapse.set_title(title or analysis.transition or "the kind is open", fontsize="medium")

    sizes = checked.posterior.best.likelihood.points.size
    windows = {(sizes.min(), sizes.max()): checked.posterior} | checked.windows
    found = {key: axis.as_coupling(each.estimate("place")) for key, each in windows.items()}
    _draw_windows(places, scaling, found, analysis.alpha_c, _critical_symbol(scaling.coupling))
    if growth:
        found = {key: each.estimate("inverse_nu") for key, each in windows.items()}
        _draw_windows(growths[0], scaling, found, growth, EXPONENTS["1/nu"])
    return figure


def _strip_below(axes: Any) -> Any:
    grid = axes.get_subplotspec().subgridspec(2, 1, height_ratios=[5, 2], hspace=0)
    axes.set_subplotspec(grid[0])
    axes.tick_params(labelbottom=False)
    strip = axes.get_figure().add_subplot(grid[1], sharex=axes)
    strip.tick_params(**TICKS)
    return strip


def _draw_fit(
    analysis: ScalingAnalysis, posterior: Posterior, curves: Any, collapse: Any, residuals: Any
) -> None:
    assert analysis.alpha_c and analysis._rivals
    scaling, axis, data = analysis._scaling, analysis._rivals.axis, posterior.best.likelihood
    is_drawn = data.points.is_first_on_the_rule & data.is_described
    points = data.points.subset(is_drawn)
    errors = np.hypot(points.error, data.slack[is_drawn])
    u, fitted = posterior.predict(points.places)
    # The collapse moves each point along its residual onto the curve of the largest size.
    line = np.quantile(data.points.position, np.linspace(0, 1, 2000))
    along, shape = posterior.predict(Places.on_the_rule(line, data.points.size.max()))
    along, shape = np.sort(along), shape[np.argsort(along)]
    moved = points.value - fitted + np.interp(u, along, shape)

    for index, curve in enumerate(scaling.renormalised):
        style = series_style(index, len(scaling.renormalised))
        if (own := points.size == curve.size).any():
            _draw_points(curves, scaling, curve, np.isin(curve.members, points.member), style)
            line = np.linspace(points.position[own].min(), points.position[own].max(), 100)
            values = scaling.unnatural(posterior.predict(Places.on_the_rule(line, curve.size))[1])
            curves.plot(axis.coupling(line), values, color=style["color"], linewidth=0.8)
            x, y = np.sinh(u[own]), scaling.unnatural(moved[own])
            bars = abs(scaling.unnatural(moved[own] + errors[own]) - y)
            collapse.errorbar(x, y, bars, linestyle="none", **style)
            residuals.errorbar(
                x, ((points.value - fitted) / errors)[own], linestyle="none", **style
            )
    grid = np.linspace(u.min(), u.max(), 200)
    values = scaling.unnatural(np.interp(grid, along, shape))
    collapse.plot(np.sinh(grid), values, color="0.4", linewidth=0.8, zorder=0)
    residuals.axhspan(-1, 1, color="0.92", zorder=0)
    curves.axvline(analysis.alpha_c.mean, color="0.5", linewidth=0.6, linestyle=":")
    add_legend(curves)


def _draw_windows(
    axes: Any,
    scaling: Scaling,
    windows: dict[tuple[float, float], Extrapolated],
    result: Extrapolated,
    name: str,
) -> None:
    """Draws how a result moves as sizes are left out."""
    band = result.mean - result.total, result.mean + result.total
    axes.axhspan(*band, color="0.88", linewidth=0, label="result")
    smallest, largest, mean, error = np.transpose(
        [(*k, v.mean, v.total) for k, v in windows.items()]
    )
    own = largest == largest.max()
    look = {"linestyle": "none", **series_style(0, 1)}
    axes.errorbar(smallest[own], mean[own], error[own], label="up to the largest size", **look)
    if not own.all():
        beside = smallest[~own] * (smallest.min() / smallest.max()) ** 0.06
        look |= {"color": "tab:red", "mfc": "white", "label": "without the largest"}
        axes.errorbar(beside, mean[~own], error[~own], **look)
    axes.set(xscale="log", xlabel=f"smallest ${symbol(scaling.size)}$", ylabel=f"${name}$")
    if scaling.size == "length":
        axes.set_xticks(smallest[own], [f"{size:g}" for size in smallest[own]])
        axes.set_xticks([], minor=True)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(frameon=False, fontsize="small")


def _boundary_figure(found: PhaseBoundary) -> Figure:
    """Against the parameter with the most values, and one line for each choice of the others."""
    figure, panels = new_figure(2)
    points = [analysis.parameters for analysis in found.boundary]
    numeric = [name for name in found.differing if name in numeric_in(points)]
    against = max(numeric, key=lambda n: len({p[n] for p in points}), default=None)
    lines = defaultdict(list)
    for index, analysis in enumerate(found.boundary):
        label = legend_label(analysis.parameters, [n for n in found.differing if n != against])
        lines[label].append((analysis.parameters[against] if against else index, analysis))
    names = {"alpha_c": _critical_symbol(found.boundary[0].coupling), "inverse_nu": r"1/\nu"}
    for axes, (name, ylabel) in zip(panels, names.items(), strict=True):
        for index, (label, line) in enumerate(lines.items()):
            style = series_style(index, len(lines))
            results = sorted(((x, getattr(each, name)) for x, each in line), key=lambda row: row[0])
            rows = np.reshape([(x, r.mean, r.total) for x, r in results if r], (-1, 3))
            axes.errorbar(*rows.T, linewidth=0.8, label=label, **style)
            if absent := [x for x, result in results if not result]:
                on_axis = {"transform": axes.get_xaxis_transform(), "label": "none found"}
                axes.plot(absent, [0.03] * len(absent), "x", color=style["color"], **on_axis)
        axes.set(xlabel=f"${symbol(against)}$" if against else "search", ylabel=f"${ylabel}$")
    add_legend(panels[-1])
    return figure
