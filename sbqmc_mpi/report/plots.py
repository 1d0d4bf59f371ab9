"""Plots of observables and curves."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError, suggestion
from sbqmc_mpi.physics.parameters import is_strength
from sbqmc_mpi.report.style import (
    Figure,
    add_legend,
    legend_label,
    new_figure,
    series_style,
    symbol,
)
from sbqmc_mpi.stats.curves import Curve
from sbqmc_mpi.stats.observables import CURVES
from sbqmc_mpi.stats.records import Parameters, numeric_in, point_order, varying
from sbqmc_mpi.stats.results import PointResult, by_labels_and_sampler

MOST_MARKERS = 60  # a longer curve is a line in its band of errors
WIDE, WIDE_IN_SPACE = 30, 4  # ratios of the values, beyond which an axis is logarithmic
AXIS_SYMBOLS = {"tau": r"\tau", "omega": r"\Omega_m", "r": "r", "q": "q"}


class PlottedLine(NamedTuple):
    parameters: Parameters  # that set it apart
    x: Array
    y: Array
    error: Array


def _shown(points: Sequence[PointResult]) -> list[Parameters]:
    shown = by_labels_and_sampler(points)
    for parameters in shown:
        parameters["temperature"] = 1 / parameters.pop("beta")
    return shown


def _draw(
    series: list[PlottedLine],
    labels: tuple[str, str],
    wide: float = WIDE,
    has_tail: bool = True,
    unreliable: Sequence[tuple[float, float]] = (),
) -> Figure:
    """A curve's tail may be lost in the noise. It then does not decide the scale."""
    figure, (axes,) = new_figure(1)
    for index, each in enumerate(sorted(series, key=lambda each: point_order(each.parameters))):
        style = series_style(index, len(series))
        label = legend_label(each.parameters, each.parameters)
        if len(each.x) <= MOST_MARKERS:
            axes.errorbar(each.x, each.y, each.error, label=label, linewidth=0.8, **style)
        else:
            axes.plot(each.x, each.y, label=label, linewidth=1, color=style["color"])
            low, high = each.y - each.error, each.y + each.error
            axes.fill_between(each.x, low, high, color=style["color"], alpha=0.3, linewidth=0)
    x, y, error = (np.concatenate(values) for values in list(zip(*series, strict=True))[1:])
    axes.set_xscale("log" if x.min() > 0 and x.max() > wide * x.min() else "linear")
    clear = y[abs(y) > 2 * error] if has_tail else y
    if len(clear) and clear.min() > 0 and clear.max() > wide * clear.min():
        axes.set_yscale("log")
        axes.set_ylim(bottom=clear.min() / 3)
    if unreliable:
        axes.plot(*np.transpose(unreliable), "o", ms=8, mfc="none", mec="red")
        axes.set_title("red rings: unreliable", loc="right", fontsize="small", color="red")
    axes.set(xlabel=f"${labels[0]}$", ylabel=f"${labels[1]}$")
    add_legend(axes)
    return figure


def observable_figure(
    points: Sequence[PointResult], observable: str, against: str | None
) -> Figure:
    """Draws one line for each combination of the other scanned parameters."""
    shown, is_inverse = _shown(points), bool(against and against.startswith("1/"))
    against = against and against.removeprefix("1/").replace("L", "length")
    if against == "beta":
        for parameters, point in zip(shown, points, strict=True):
            parameters["beta"] = point.parameters["beta"]
    numeric = numeric_in(shown)
    scanned = [name for name in varying(shown) if name in numeric]
    against = against or next(filter(is_strength, scanned), None) or [*scanned, "temperature"][0]
    if against not in numeric:
        raise InputError(f'the points have no number "{against}". {suggestion(against, numeric)}')
    others = [n for n in varying(shown) if n != against and (n, against) != ("temperature", "beta")]
    groups, apart, unreliable = defaultdict(list), {}, []
    for parameters, point in zip(shown, points, strict=True):
        own, estimate = {name: parameters.get(name) for name in others}, point[observable]
        apart[repr(own)] = own
        if is_inverse and not parameters[against]:
            raise InputError(f"{against} is 0 at a point, so it has no inverse. Leave that out.")
        x = 1 / parameters[against] if is_inverse else parameters[against]
        groups[repr(own)].append((x, estimate.mean, estimate.error))
        if not estimate.reliable:
            unreliable.append((x, estimate.mean))
    series = [PlottedLine(apart[key], *np.array(sorted(rows)).T) for key, rows in groups.items()]
    labels = "1/" * is_inverse + symbol(against), symbol(observable)
    figure = _draw(series, labels, has_tail=False, unreliable=unreliable)
    if is_inverse and min(each.x.min() for each in series) > 0:  # one extrapolates to 0
        figure.axes[0].set(xscale="linear")
        figure.axes[0].set_xlim(left=0)
    return figure


def set_scales(figure: Figure, log: str) -> None:
    """Makes the axes that are named logarithmic, and the others linear."""
    if log not in ("x", "y", "xy", "none"):
        raise InputError(f'--log "{log}" must be x, y, xy or none.')
    for axes, name in product(figure.axes, "xy"):
        if name in log and getattr(axes.dataLim, f"interval{name}")[1] <= 0:
            raise InputError(f"--log {log}: no value on the {name} axis is above 0.")
        axes.set(**{f"{name}scale": "log" if name in log else "linear"})
        axes.autoscale()


def curve_figure(points: Sequence[PointResult], name: str) -> Figure:
    """Vectors are taken along the lattice's first direction."""
    shown, series = _shown(points), list[PlottedLine]()
    differing, axis = varying(shown), points[0].curves[name].axis
    for parameters, point in zip(shown, points, strict=True):
        series += _lines({key: parameters.get(key) for key in differing}, point.curves[name])
    labels = AXIS_SYMBOLS[axis], _curve_symbol(name, points[0].curves[name])
    if axis != "r" or all(len(each.x) < 2 for each in series):
        return _draw(series, labels)
    # r = 0 has no place on a logarithmic axis.
    series = [
        PlottedLine(each.parameters, each.x[1:], each.y[1:], each.error[1:]) for each in series
    ]
    are_whole = all(np.all(each.x % 1 == 0) for each in series)
    if are_whole and all(each.y[0] < -2 * each.error[0] for each in series if len(each.x)):
        series = [each._replace(y=each.y * (-1.0) ** each.x) for each in series]
        labels = labels[0], rf"(-1)^r\,{labels[1]}"
    return _draw(series, labels, WIDE_IN_SPACE)


def _lines(parameters: Parameters, curve: Curve) -> list[PlottedLine]:
    if curve.wave_vectors is None:
        grid = curve.grid.reshape(len(curve.grid), -1)
        on_axis = np.flatnonzero(~grid[:, 1:].any(axis=1))
        on_axis = on_axis[np.argsort(grid[on_axis, 0], kind="stable")]
        return [
            PlottedLine(parameters, grid[on_axis, 0], curve.mean[on_axis], curve.error[on_axis])
        ]
    rows = zip(curve.wave_vectors.tolist(), curve.mean, curve.error, strict=True)
    return [
        PlottedLine(parameters | {"q": q}, curve.grid, mean, error)
        for (q, *across), mean, error in rows
        if not any(across)
    ]


def _curve_symbol(name: str, curve: Curve) -> str:
    argument = "i" * (curve.axis == "omega") + AXIS_SYMBOLS[curve.axis]
    return f"{CURVES[name].symbol}({'q, ' * (curve.wave_vectors is not None)}{argument})"
