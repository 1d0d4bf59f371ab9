"""What the figure scripts share."""

import csv
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import sbqmc_mpi as sbqmc

matplotlib.use("Agg")
from matplotlib import pyplot as plt

HERE = Path(__file__).parent
DATA = HERE / "data"
S = 0.8
MARKERS = "osD^v<>ph*X"
OTHERS_LOOK = {"color": "tab:red", "markerfacecolor": "none", "markersize": 8}  # published values
Series = dict[float, np.ndarray]

plt.rcParams.update(
    {
        "font.family": "serif",
        "mathtext.fontset": "cm",
        "font.size": 10,
        "axes.labelsize": 11,
        "legend.fontsize": 8,
        "legend.frameon": False,
        "legend.handletextpad": 0.2,
        "legend.columnspacing": 0.8,
        "lines.markersize": 3.5,
        "lines.linewidth": 0.8,
        "errorbar.capsize": 1.5,
        "figure.constrained_layout.use": True,
        **{f"{axis}tick.direction": "in" for axis in "xy"},
        "xtick.top": True,
        "ytick.right": True,
    }
)


def columns(name: str, *keys: str) -> np.ndarray:
    """Of a stored table."""
    with (DATA / f"{name}.csv").open() as file:
        return np.array([[float(row[key]) for key in keys] for row in csv.DictReader(file)]).T


def fitted(design: np.ndarray, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Returns a linear fit's coefficients and their errors, which a poor fit widens."""
    inverse = np.linalg.pinv(design / errors[:, None])
    coefficients = inverse @ (values / errors)
    misses = (design @ coefficients - values) / errors
    misfit = max(1, misses @ misses / (len(values) - len(coefficients)))
    return np.array([coefficients, np.sqrt(misfit) * np.linalg.norm(inverse, axis=1)])


def series(results: sbqmc.Results, observable: str, by: str, against: str) -> Series:
    """For each value of one parameter: the other parameter, the means and the errors."""
    rows = defaultdict(list)
    for point in results.points:
        x, estimate = point.parameters[against], point[observable]
        rows[point.parameters[by]].append((x, estimate.mean, estimate.error))
    return {key: np.array(sorted(values)).T for key, values in sorted(rows.items())}


def decades(by_beta: Series) -> Series:
    return {beta: rows for beta, rows in by_beta.items() if np.log10(beta).round(6).is_integer()}


def style(index: int, count: int) -> dict[str, Any]:
    """Darker and of another shape for each series, so that they differ in grey too."""
    colour = plt.cm.viridis(0.88 * (1 - index / (count - 1)))
    return {"color": colour, "marker": MARKERS[index % len(MARKERS)]}


def temperature_label(beta: float) -> str:
    return f"$T = 10^{{{-np.log10(beta):.2g}}}$"


def save(figure: Figure, panels: Iterable[Axes], name: str) -> None:
    for letter, axes in zip("abcd", panels, strict=False):
        axes.set_title(f"({letter})", loc="left", fontsize=10)
    (HERE / "figures").mkdir(exist_ok=True)
    figure.savefig(HERE / "figures" / f"{name}.png", dpi=170)
    figure.savefig(HERE / "figures" / f"{name}.pdf", metadata={"CreationDate": None})
