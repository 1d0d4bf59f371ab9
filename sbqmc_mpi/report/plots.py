"""Plots of observables, curves and crossings."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError, suggestion
from sbqmc_mpi.critical.crossing import CrossingAnalysis
from sbqmc_mpi.critical.intersection import fit_curve
from sbqmc_mpi.report.style import new_figure, number, series_style, symbol
from sbqmc_mpi.report.tables import with_error
from sbqmc_mpi.stats.records import Parameters, is_coupling, varying
from sbqmc_mpi.stats.results import PointResult

MOST_LABELS = 16
Series = tuple[str, Array, Array, Array]  # a label, x, y and its error


def _shown(point: PointResult) -> Parameters:
    parameters = {**point.parameters, "update": point.update}
    parameters["temperature"] = 1 / parameters.pop("beta")
    return parameters


def _label(parameters: Parameters, names: Sequence[str]) -> str:
    return ", ".join(f"${symbol(name)} = {number(parameters.get(name))}$" for name in names)


def _draw(series: Sequence[Series], x_name: str, y_name: str) -> Figure:
    figure, (axes,) = new_figure(1)
    for index, (label, x, y, error) in enumerate(series):
        axes.errorbar(x, y, error, label=label, linewidth=0.8, **series_style(index, len(series)))
    for column, set_scale in ((1, axes.set_xscale), (2, axes.set_yscale)):
        values = np.concatenate([each[column] for each in series])
        set_scale("log" if values.min() > 0 and values.max() > 30 * values.min() else "linear")
    axes.set(xlabel=f"${symbol(x_name)}$", ylabel=f"${symbol(y_name)}$")
    if 1 < len(series) <= MOST_LABELS:
        axes.legend(frameon=False, fontsize="x-small")
    return figure


def observable_figure(
    points: Sequence[PointResult], observable: str, against: str | None
) -> Figure:
    """One line for each combination of the other scanned parameters."""
    shown = [
        _shown(point) | ({"beta": point.parameters["beta"]} if against == "beta" else {})
        for point in points
    ]
    numeric = [name for name in shown[0] if all(type(p.get(name)) in (int, float) for p in shown)]
    scanned = [name for name in varying(shown) if name in numeric]
    against = against or next(filter(is_coupling, scanned), None) or [*scanned, "temperature"][0]
    if against not in numeric:
        raise InputError(f'the points have no number "{against}". {suggestion(against, numeric)}')
    others = [n for n in varying(shown) if n != against and (n, against) != ("temperature", "beta")]
    groups = defaultdict(list)
    for parameters, point in zip(shown, points, strict=True):
        estimate = point[observable]
        groups[_label(parameters, others)].append(
            (parameters[against], estimate.mean, estimate.error)
        )
    series: list[Any] = [(label, *np.array(sorted(rows)).T) for label, rows in groups.items()]
    return _draw(series, against, observable)


def curve_figure(points: Sequence[PointResult], name: str) -> Figure:
    """Curves over vectors are drawn along the lattice's first direction."""
    shown, series = [_shown(point) for point in points], []
    for parameters, point in zip(shown, points, strict=True):
        curve = point.curves[name]
        grid = curve.grid.reshape(len(curve.grid), -1)
        on_axis = ~grid[:, 1:].any(axis=1)
        label = _label(parameters, varying(shown))
        series.append((label, grid[on_axis, 0], curve.mean[on_axis], curve.error[on_axis]))
    return _draw(series, curve.axis, name)


def _draw_scaled_curves(analysis: CrossingAnalysis, axes: Any) -> None:
    curves = analysis._scaling.curves
    for index, curve in enumerate(curves):
        style, label = series_style(index, len(curves)), analysis.label(curve.size)
        axes.errorbar(
            curve.x,
            curve.samples[0],
            curve.error,
            linestyle="none",
            label=_label(label, list(label)),
            **style,
        )
        if np.ptp(curve.x):
            fit = fit_curve(curve, float(np.median(curve.x)))
            x = np.linspace(fit.low, fit.high, 200)
            axes.plot(x, fit.data(x), color=style["color"], linewidth=0.8)
    factor = (
        f"T^{{{analysis.power:g}}}" if analysis.size == "beta" else f"L^{{{-analysis.power:g}}}"
    )
    ylabel = (factor if analysis.power else "") + r"\," + symbol(analysis.observable)
    axes.set(xlabel=f"${symbol(analysis.coupling)}$", ylabel=f"${ylabel}$")
    if result := analysis.alpha_c:
        axes.axvline(result.mean, color="0.5", linewidth=0.6, linestyle=":")
    axes.legend(frameon=False, fontsize="x-small", ncols=1 + (len(curves) > 6))


def _draw_crossings(analysis: CrossingAnalysis, axes: Any) -> None:
    name = symbol(analysis.coupling)
    axes.set(xlabel="$T$" if analysis.size == "beta" else "$1/L$", ylabel=f"${{{name}}}^*$")
    if not analysis.crossings:
        axes.text(0.5, 0.5, "no crossings", ha="center", transform=axes.transAxes)
        return
    size, mean, error = np.array([(c.size, c.mean, c.error) for c in analysis.crossings]).T
    axes.errorbar(1 / size, mean, error, linestyle="none", label="crossings", **series_style(0, 1))
    axes.set_xscale("log")
    if result := analysis.alpha_c:
        fit = max(analysis.windows, key=lambda window: window.weight)
        sizes = np.geomspace(fit.smallest_size, 5 * size.max())
        total = float(np.hypot(result.error, result.systematic))
        curve = fit.alpha_c + fit.amplitude * sizes**-fit.exponent
        axes.plot(
            1 / sizes,
            curve,
            "--",
            color="tab:red",
            linewidth=1,
            label=f"fit, $e = {fit.exponent:.2f}$",
        )
        label = f"${{{name}}}_c$ = {with_error(result.mean, total)}"
        axes.axhspan(
            result.mean - total,
            result.mean + total,
            color="0.7",
            alpha=0.6,
            linewidth=0,
            label=label,
        )
    axes.legend(frameon=False, fontsize="small")


def crossing_figure(analysis: CrossingAnalysis) -> Figure:
    figure, (left, right) = new_figure(2)
    _draw_scaled_curves(analysis, left)
    _draw_crossings(analysis, right)
    return figure
