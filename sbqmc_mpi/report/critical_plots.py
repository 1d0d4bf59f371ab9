"""Plots of the crossings, the scaling fit and a phase boundary."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import expit

from sbqmc_mpi.critical.analysis import PhaseBoundary, ScalingAnalysis
from sbqmc_mpi.critical.crossings.crossing import CrossingAnalysis
from sbqmc_mpi.critical.data.points import Places
from sbqmc_mpi.critical.data.scaling import ScaledCurve, Scaling
from sbqmc_mpi.critical.evidence.smoothing import smooth_values
from sbqmc_mpi.critical.first_order.signs import FirstOrderSigns
from sbqmc_mpi.critical.kosterlitz.flow_fit import FlowFit
from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.critical.power_law.form import M
from sbqmc_mpi.critical.power_law.global_fit import PowerLaw
from sbqmc_mpi.report.style import (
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
MOST_FLOWS = 25
EXPONENTS = {"1/nu": r"1/\nu", "z": "z", "eta": r"\eta"}


def analysis_figure(analysis: Analysis) -> Figure:
    if isinstance(analysis, CrossingAnalysis):
        return _crossing_figure(analysis)
    if isinstance(analysis, PhaseBoundary):
        return _boundary_figure(analysis)
    if analysis.alpha_c is None:
        return _flow_figure(analysis)
    if isinstance(analysis._fit, PowerLaw):
        return _scaling_figure(analysis, analysis._fit)
    if isinstance(analysis._fit, FlowFit):
        return _ohmic_figure(analysis, analysis._fit)
    assert analysis._signs
    return _step_figure(analysis, analysis._signs)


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


def _scaling_figure(analysis: ScalingAnalysis, solution: PowerLaw) -> Figure:
    """The single fit with the most weight. Points that it leaves out are hollow."""
    figure, (curves, collapse, residuals) = new_figure(3)
    scaling, window, axis = analysis._scaling, solution.average.best, solution.axis
    is_drawn = window.points.is_first_on_the_rule
    form, points = window.fits.form, window.points.subset(is_drawn)
    p = window.best_parameters
    distances = form.distances(p, points.places)
    scaling_function = Polynomial(form.coefficients_of_f(p[0]))
    function = scaling_function(distances.z[0])
    corrections = form.values(p, points.places)[0] - function
    x = distances.x[0]
    errors = np.hypot(points.error, window.slack[is_drawn])
    pulls = (points.value - function - corrections) / errors
    is_regular = distances.below[0] > 0.3  # x has a pole at a stable fixed point
    counts = window.counts[is_drawn] & is_regular
    as_measured = expit if scaling.universality.is_bounded else np.asarray
    couplings, values = axis.coupling(points.position[counts]), as_measured(points.value[counts])

    for index, curve in enumerate(scaling.renormalised):
        style = series_style(index, len(scaling.renormalised))
        own = counts & (points.size == curve.size)
        fitted = np.isin(curve.members, points.member[own])
        _draw_points(curves, scaling, curve, fitted, style)
        hollow = ~fitted & _among(curve.x, couplings) & _among(curve.mean, values)
        look = {"color": style["color"], "mfc": "none", "ms": 3.5, "mew": 0.6}
        curves.plot(curve.x[hollow], curve.mean[hollow], style["marker"], **look)
        if own.any():
            line = np.linspace(points.position[own].min(), points.position[own].max(), 100)
            fit = form.values(p, Places.on_the_rule(line, curve.size))[0]
            curves.plot(axis.coupling(line), as_measured(fit), color=style["color"], linewidth=0.8)
            corrected = (points.value - corrections)[own]
            collapse.errorbar(x[own], corrected, errors[own], linestyle="none", **style)
            residuals.errorbar(x[own], pulls[own], linestyle="none", **style)

    grid = np.linspace(x[counts].min(), x[counts].max(), 200)
    shape = scaling_function(grid / (1 - p[0, M] * grid))
    collapse.plot(grid, shape, color="0.4", linewidth=0.8, zorder=0)
    residuals.axhspan(-1, 1, color="0.92", zorder=0)
    residuals.axhline(0, color="0.5", linewidth=0.6, zorder=0)
    _label_scaling(analysis, curves, collapse, residuals)
    return figure


def _among(values: Any, others: Any) -> Any:
    return abs(values - (others.max() + others.min()) / 2) <= 0.501 * np.ptp(others)


def _label_scaling(analysis: ScalingAnalysis, curves: Any, collapse: Any, residuals: Any) -> None:
    assert analysis.alpha_c and analysis.inverse_nu
    scaling, coupling = analysis._scaling, symbol(analysis.coupling)
    scaled = _scaled_symbol(scaling, True)
    exponent = scaling.universality.width_exponent or r"1/\nu"
    x = rf"$x \propto g({coupling})\,{symbol(scaling.size)}^{{{exponent}}}$"
    fitted = "log-odds of the ratio" if scaling.universality.is_bounded else "the same"
    titles = (
        _critical_label(analysis.coupling, analysis.alpha_c),
        ", ".join(f"${EXPONENTS[name]}$ = {each}" for name, each in analysis._exponents.items()),
        rf"$\chi^2$ = {analysis.chi_squared:.0f} for {analysis.freedom:.0f} degrees of freedom",
    )
    for axes, title in zip((curves, collapse, residuals), titles, strict=True):
        axes.set_title(title, fontsize="medium")
    curves.axvline(analysis.alpha_c.mean, color="0.5", linewidth=0.6, linestyle=":")
    curves.set(xlabel=f"${coupling}$", ylabel=f"${scaled}$")
    collapse.set(xlabel=x, ylabel=f"{fitted}, less its corrections")
    residuals.set(xlabel=x, ylabel="(data $-$ fit) / error")
    add_legend(curves)


def _ohmic_figure(analysis: ScalingAnalysis, found: FlowFit) -> Figure:
    """Draws the fitted points against the coupling, and their flow with β."""
    assert analysis.alpha_c and found.best
    figure, (curves, flows) = new_figure(2)
    scaling, axis, (form, points, fit, _) = analysis._scaling, found.guide.axis, found.best
    sizes, p = np.unique(points.size), fit.parameters[None]
    for index, size in enumerate(sizes):
        own, style = points.subset(points.size == size), series_style(index, len(sizes))
        label = _size_label(scaling, size)
        curves.errorbar(
            axis.coupling(own.position),
            own.value,
            own.error,
            linestyle="none",
            label=label,
            **style,
        )
        flows.errorbar(own.size, own.value, own.error, linestyle="none", **style)
        line = np.linspace(own.position.min(), own.position.max(), 100)
        values = form.values(p, Places.on_the_rule(line, size))[0]
        curves.plot(axis.coupling(line), values, color=style["color"], linewidth=0.8)

    betas = np.geomspace(sizes[0], sizes[-1], 100)

    def flow_at(position: float) -> Any:
        return form.values(p, Places.on_the_rule(np.full(len(betas), position), betas))[0]

    limits, measured = flows.get_ylim(), np.unique(points.position)
    for position in measured[:: 1 + len(measured) // MOST_FLOWS]:
        flows.plot(betas, flow_at(position), color="0.7", linewidth=0.6, zorder=0)
    flows.plot(
        betas, flow_at(axis.position(analysis.alpha_c.mean)), color="tab:red", label="critical flow"
    )
    running = r"running coupling $-\,1$"
    flows.set(
        xscale="log", xlabel=r"$\beta$", ylabel=running, ylim=limits, title="Kosterlitz-Thouless"
    )
    flows.legend(frameon=False, fontsize="small")
    _mark_place(curves, analysis)
    curves.set(xlabel=f"${symbol(scaling.coupling)}$", ylabel=running)
    add_legend(curves)
    return figure


def _step_figure(analysis: ScalingAnalysis, signs: FirstOrderSigns) -> Figure:
    """Draws the steps of the larger sizes, and how fast they narrow beside the volume's rate."""
    assert analysis._guide
    figure, (steps, rates) = new_figure(2)
    scaling, guide = analysis._scaling, analysis._guide
    centre, half = guide.window(guide.sizes[max(len(guide.sizes) - 3, 0)])
    low, high = np.sort(guide.axis.coupling(centre + 2.5 * half * np.array([-1, 1])))
    curves = [curve for curve in signs.shape.curves if curve.size >= guide.sizes[0]]
    for index, curve in enumerate(curves):
        shown, style = (low <= curve.x) & (curve.x <= high), series_style(index, len(curves))
        _draw_points(steps, scaling, curve, shown, style)
        steps.plot(curve.x[shown], curve.mean[shown], color=style["color"], linewidth=0.8)
    per_volume = " / volume" if signs.shape.is_order else ""
    steps.set(
        xlabel=f"${symbol(scaling.coupling)}$", ylabel=f"${symbol(scaling.observable)}${per_volume}"
    )
    _mark_place(steps, analysis)
    add_legend(steps)

    small, large, exponents, errors = np.reshape(signs.narrowings, (-1, 4)).T
    rates.errorbar(
        np.sqrt(small * large), exponents, errors, linestyle="none", **series_style(0, 1)
    )
    rates.axhline(signs.shape.volume, color="tab:red", linewidth=0.8, label="first order")
    rates.set(
        xscale="log",
        xlim=(scaling.curves[0].size, scaling.curves[-1].size),
        ylim=(0, 1.15 * max(signs.shape.volume, *exponents + errors, 0)),
    )
    rates.set(xlabel=f"${symbol(scaling.size)}$", ylabel="exponent of the step's width")
    rates.set_title(analysis.transition or "the kind is open", fontsize="medium")
    rates.legend(frameon=False, fontsize="small")
    return figure


def _mark_place(axes: Any, analysis: ScalingAnalysis) -> None:
    assert analysis.alpha_c
    axes.axvline(analysis.alpha_c.mean, color="0.5", linewidth=0.6, linestyle=":")
    axes.set_title(_critical_label(analysis.coupling, analysis.alpha_c), fontsize="medium")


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
