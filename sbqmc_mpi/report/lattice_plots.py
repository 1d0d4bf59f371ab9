"""A drawing of a lattice with its site numbers and couplings, to check before a run."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.lattices import Lattice
from sbqmc_mpi.physics.model import AXES, Model
from sbqmc_mpi.report.style import Figure

MOST_NUMBERED, MOST_KINDS = 400, 8  # sites; and kinds of sites or bonds that the legend lists
OBLIQUE = np.array([[1, 0], [0, 1], [0.36, 0.28]])  # how x, y and z lie on the page
STUB = 0.45  # of a bond that crosses the seam is drawn at either end, and paler


def lattice_figure(model: Model, title: str) -> Figure:
    lattice, places = model.lattice, _places(model.lattice)
    spacing = _spacing(model, places)
    extents = np.ptp(places, axis=0) / spacing + 2
    inches = float(np.clip(9 / extents.max(), 0.12, 0.8))  # between two neighbours
    figure = Figure(
        figsize=np.maximum(inches * extents, 2) + np.array([3.6, 0.5]), layout="constrained"
    )
    axes = figure.subplots()
    handles = _draw_bonds(axes, model, places) + _draw_sites(axes, model, places, 40 * inches)
    for site, place in enumerate(places if lattice.sites <= MOST_NUMBERED else ()):
        size = min(10, 19 * inches)
        axes.text(
            place[0],
            place[1],
            str(site),
            ha="center",
            va="center_baseline",
            fontsize=size,
            zorder=3,
        )
    low, high = places.min(axis=0) - spacing, places.max(axis=0) + spacing
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    figure.suptitle(title, fontsize="medium")
    figure.legend(handles=handles, loc="outside right center", frameon=False, fontsize="small")
    return figure


def _on_the_page(vectors: Array) -> Array:
    return vectors @ OBLIQUE[: vectors.shape[-1]]


def _nudges(lattice: Lattice) -> Array:
    """Moves the sites of a cell apart that lie at one place."""
    shortest = np.linalg.norm(lattice.cell.vectors, axis=1).min()
    return np.outer(lattice.cell.stacked.sum(axis=0), [0.2, 0.45]) * shortest


def _places(lattice: Lattice) -> Array:
    if lattice.cell.vectors:
        return _on_the_page(lattice.positions) + _nudges(lattice)[lattice.places]
    angles = 2 * np.pi * np.arange(lattice.sites) / lattice.sites  # listed sites go on a circle
    return np.c_[np.sin(angles), np.cos(angles)]


def _spacing(model: Model, places: Array) -> float:
    first_cells = places[: 2 * len(model.lattice.cell.basis), None]
    distances = np.linalg.norm(places[:5000] - first_cells[:200], axis=2)
    return float(distances[distances > 1e-9].min(initial=np.ptp(places) or 1.0))


def _kinds(traits: Iterable[Hashable]) -> tuple[list[Any], Array]:
    """Returns the distinct ones, and the number of each."""
    numbers: dict[Hashable, int] = {}
    each = np.array([numbers.setdefault(trait, len(numbers)) for trait in traits], int)
    return list(numbers), each


def _draw_bonds(axes: Any, model: Model, places: Array) -> list[Line2D]:
    lattice, bonds = model.lattice, model.bonds
    first, second, number = lattice.edges.T
    couplings = (
        np.reshape(bonds.exchanges, (-1, 2))[number] * np.array(bonds.factors or [1])[:, None]
    )
    kinds, kind = _kinds(map(tuple, couplings.tolist()))
    starts, ends = places[first], places[second]
    steps = ends - starts
    if lattice.cell.vectors:
        cell = lattice.cell
        own = [
            np.dot(step, cell.vectors) + cell.basis[j] - np.array(cell.basis[i])
            for i, j, step in cell.bonds
        ]
        nudges = _nudges(lattice)[lattice.places]
        steps = _on_the_page(np.array(own))[number] + nudges[second] - nudges[first]
    reach = np.where(np.isclose(steps, ends - starts).all(axis=1), 0.5, STUB)[:, None]
    halves = np.r_[
        np.stack([starts, starts + reach * steps], 1), np.stack([ends, ends - reach * steps], 1)
    ]
    sizes = abs(couplings).max(axis=1, initial=0.0)
    widths = 3 * sizes / (sizes.max(initial=0.0) or 1.0) + 0.6 * (sizes > 0)
    colours = colormaps["Dark2"](kind if len(kinds) <= MOST_KINDS else 1 * (couplings[:, 1] > 0))
    shaded = np.c_[colours[:, :3], np.where(reach == STUB, 0.4, 1.0)]
    options = {"colors": np.r_[shaded, shaded], "linewidths": np.r_[widths, widths]}
    axes.add_collection(LineCollection(halves, zorder=1, **options))
    if len(kinds) > MOST_KINDS:
        return [
            Line2D(
                [], [], color="grey", label=f"bonds of size {sizes.min():.3g} to {sizes.max():.3g}"
            )
        ]
    decay = "" if bonds.decay is None else f", for all pairs as $1/r^{{{bonds.decay:g}}}$"
    return [
        Line2D(
            [],
            [],
            color=colours[n],
            lw=widths[n],
            label=f"$j_{{xy}}$ = {j_xy:.4g}, $j_z$ = {j_z:.4g}{decay}",
        )
        for n, (j_xy, j_z) in zip(np.unique(kind, return_index=True)[1], kinds, strict=True)
        if j_xy or j_z
    ]


def _draw_sites(axes: Any, model: Model, places: Array, size: float) -> list[Line2D]:
    """The two sublattices are circles and squares."""
    fields = np.broadcast_to(model.site_fields, (3, model.lattice.sites)).T.tolist()
    alphas = max(each.alpha for each in model.couplings) * model.site_couplings**2
    kinds, kind = _kinds(map(_described, model.site_lines / 2, alphas, fields))
    colours = (
        colormaps["Pastel1"](kind) if 1 < len(kinds) <= MOST_KINDS else np.ones((len(kind), 4))
    )
    staggering = (
        model.on_sites(None) if model.lattice.staggering is None else model.lattice.staggering
    )
    for sign, marker in ((1, "o"), (-1, "s")):
        own = staggering == sign
        axes.scatter(
            *places[own].T,
            (size * (0.95 + sign / 20)) ** 2,
            colours[own],
            marker=marker,
            edgecolors="k",
            lw=0.7,
            zorder=2,
        )
    labels = kinds if len(kinds) <= MOST_KINDS else [f"sites of {len(kinds)} kinds"]
    firsts = np.unique(kind, return_index=True)[1]
    keys = [("o", colours[first], label) for first, label in zip(firsts, labels, strict=False)]
    if np.any(staggering < 0):
        keys.append(("s", "white", "a square: the second sublattice"))
    return [
        Line2D([], [], ls="", marker=marker, ms=9, mec="k", mfc=colour, label=label)
        for marker, colour, label in keys
    ]


def _described(spin: float, alpha: float, field: list[float]) -> str:
    values = {"S": spin, r"\alpha": alpha} | {f"h_{a}": h for a, h in zip(AXES, field, strict=True)}
    return ", ".join(f"${name}$ = {value:.4g}" for name, value in values.items() if value)
