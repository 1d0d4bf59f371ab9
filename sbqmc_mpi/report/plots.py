"""Plots of observables and curves."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError, suggestion
from sbqmc_mpi.report.style import legend_label, new_figure, series_style, symbol
from sbqmc_mpi.stats.records import Parameters, is_coupling, varying
from sbqmc_mpi.stats.results import PointResult

MOST_LABELS = 16
Series = tuple[str, Array, Array, Array]  # a label, x, y and its error


def _shown(point: PointResult) -> Parameters:
    parameters = {**point.parameters, "update": point.update}
    parameters["temperature"] = 1 / parameters.pop("beta")
    return parameters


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
        groups[legend_label(parameters, others)].append(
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
        label = legend_label(parameters, varying(shown))
        series.append((label, grid[on_axis, 0], curve.mean[on_axis], curve.error[on_axis]))
    return _draw(series, curve.axis, name)
