"""Observables as functions of the means of a layout's scalar columns."""

from collections.abc import Callable
from typing import NamedTuple

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.stats.layout import Layout


class Formula(NamedTuple):
    value: Callable[[Array, Array], Array]
    gradient: Callable[[Array, Array], tuple[Array | float, Array | float]]


class Observable(NamedTuple):
    formula: Formula
    columns: tuple[int, int]


PLAIN = Formula(lambda a, b: a, lambda a, b: (1.0, 0.0))
RATIO = Formula(lambda a, b: a / b, lambda a, b: (1 / b, -a / b**2))
DEFICIT = Formula(lambda a, b: 1 - a / b, lambda a, b: (-1 / b, a / b**2))
BINDER = Formula(lambda a, b: a * a / b, lambda a, b: (2 * a / b, -((a / b) ** 2)))
VARIANCE = Formula(lambda a, b: a - b * b, lambda a, b: (1.0, -2 * b))
QUOTIENTS = (RATIO, DEFICIT, BINDER)

# A name, its formula and its two ingredients; {} stands for x, y, z and xy.
DERIVED = (
    ("r_{}", RATIO, "_chi_1_{}", "chi_{}"),
    ("r_{}", RATIO, "_chi_1_{}", "_chi_0_{}"),  # where that is stored
    ("c_ratio_{}", RATIO, "c_half_{}", "_c_quarter_{}"),
    ("correlation_ratio_uniform_{}", DEFICIT, "_near_uniform_{}", "structure_uniform_{}"),
    ("correlation_ratio_staggered_{}", DEFICIT, "_near_staggered_{}", "structure_staggered_{}"),
    ("binder_{}", BINDER, "_square_{}", "_fourth_{}"),
    ("specific_heat", VARIANCE, "_heat", "_order"),
)


def observables_of(layout: Layout) -> dict[str, Observable]:
    columns = layout.scalars
    found = {name: Observable(PLAIN, (c, c)) for name, c in columns.items() if name[0] != "_"}
    for name, formula, first, second in DERIVED:
        for axis in ("x", "y", "z", "xy"):
            a, b = first.format(axis), second.format(axis)
            if a in columns and b in columns:
                found[name.format(axis)] = Observable(formula, (columns[a], columns[b]))
    return dict(sorted(found.items()))
