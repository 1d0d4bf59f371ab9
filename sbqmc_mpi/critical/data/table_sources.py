"""The data for an analysis, from a table: which of its rows count, and in which families."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data import families
from sbqmc_mpi.critical.data.noise import Datum
from sbqmc_mpi.critical.data.scaling import Scaling, scale
from sbqmc_mpi.critical.data.sources import Choice, not_stuck, without_exponent
from sbqmc_mpi.critical.data.table_columns import (
    LARGEST,
    LEAST_ROWS,
    SMALLEST,
    as_headed,
    is_known,
    measured_in,
    points_in,
    read_measured,
    with_telling_columns,
)
from sbqmc_mpi.critical.observables import companions_of
from sbqmc_mpi.physics.parameters import DISORDER
from sbqmc_mpi.stats.observables import meaning_of
from sbqmc_mpi.stats.records import Parameters
from sbqmc_mpi.stats.selection import check_where, no_match, pick
from sbqmc_mpi.text.tables import Line, Table

log = logging.getLogger("sbqmc")

# How the headings start of what is analysed in a table that names no model, for each kind of size.
USUAL_OBSERVABLES = {
    "beta": ("chi_xy", "chi_z", "chi_x", "chi_y", "binder", "r_", "c_ratio"),
    "length": ("binder", "correlation_ratio", "chi_xy"),
}


def from_table(
    path: str, lines: list[Line], choice: Choice, where: Mapping[str, Any]
) -> list[Scaling]:
    """Returns one for each family of rows."""
    check_where(where)
    others = choice.others or ()
    asked = [*filter(None, [choice.coupling]), *others]
    table = read_measured(path, lines, choice.observable, asked)
    given = choice.coupling and as_headed(choice.coupling, table)
    exponent = None
    if "beta_exponent" not in table.names:
        where, exponent = without_exponent(where)
    where = {as_headed(name, table): value for name, value in where.items()}
    points = points_in(table, {given, *where})
    if not (picked := pick(points, where)):
        raise InputError(f"{path}: {no_match(points, where)}")
    table, points = table.subset(picked), [points[row] for row in picked]
    if given == "temperature":
        points = [families.in_temperature(point) for point in points]
    table, points = _without_gaps(table, points, given)
    points, coupling = with_telling_columns(table, points, given, where)
    kept = families.not_superseded(points, coupling)
    table, points = table.subset(kept), [points[row] for row in kept]
    if coupling not in (given, *table.names):  # the answer is in the table's own terms
        points, coupling = [families.in_temperature(point) for point in points], "temperature"
    if "swap_rate" in table.names and any(table.cells("swap_rate")):
        log.warning(
            "%s comes from a tempered run, but a table's rows count as independent. "
            "Use the results folder to account for the correlation along a ladder.",
            path,
        )
    scalings = []
    for rows, rule in families.ruled_families(points, coupling, exponent, choice.find_z):
        if "doubt" in table.names:
            rows = [rows[index] for index in not_stuck(table.subset(rows).cells("doubt"))]
        members = [points[row] for row in rows]
        observable = choice.observable or _by_columns(table, members, coupling)
        # For one spin, further columns add nothing without their covariance. A share needs its χ.
        size = families.size_name(members) if meaning_of(observable).is_share else "length"
        model = families.typical(members, coupling)
        usual = companions_of(observable, model, size) if choice.wants_companions else []
        names = [*others, *(name for name in usual if f"{name}_error" in table.names)]
        data = _data(table.subset(rows), members, observable, names)
        scalings.append(scale(data, observable, coupling, choice.power, rule))
    return scalings


def _without_gaps(
    table: Table, points: list[Parameters], coupling: str | None
) -> tuple[Table, list[Parameters]]:
    """Leaves out the rows that lack a parameter, unless enough do so to be another model."""
    alike = defaultdict(list)
    for row, point in enumerate(points):
        alike[frozenset(name for name in point if is_known(name) or name == coupling)].append(row)
    usual = max(alike, key=lambda names: len(alike[names]))
    for names in (each for each in alike if each > usual and "kind" not in each):
        problem = f"{min(names - usual)} is empty here, as in most rows. Fill it in every row."
        raise table.refusal(alike[usual][0], problem)
    # Another model lacks other keys, but never the sizes, nor a coupling that the user has named.
    needed = usual & {"beta", "temperature", coupling}
    kept = sorted(
        row
        for names, rows in alike.items()
        if names >= usual or (len(rows) >= LEAST_ROWS and names >= needed and "kind" in names)
        for row in rows
    )
    table.warn_of_rows(sorted({*range(len(points))} - {*kept}), "left out, for lack of a parameter")
    return table.subset(kept), [points[row] for row in kept]


def _by_columns(table: Table, points: Sequence[Parameters], coupling: str) -> str:
    measured, starts = measured_in(table.names), USUAL_OBSERVABLES[families.size_name(points)]
    usual = (name for start in starts for name in measured if name.startswith(start))
    name = next(usual, measured[0] if len(measured) == 1 else "chi_xy")
    if families.typical(points, coupling).model:
        suitable = families.observables_for(points, coupling)
        name = next((each for each in suitable if _holds(table, each)), suitable[-1])
    _check_holds(table, name)
    return name


def _holds(table: Table, name: str) -> bool:
    return all(each in table.names and table.has_errors(each) for each in meaning_of(name).needs)


def _check_holds(table: Table, name: str) -> None:
    if not _holds(table, name):
        raise InputError(
            f"{table.path}: has no columns {name} and {name}_error. Name others with --observable: "
            f"{', '.join(measured_in(table.names))}."
        )


def _column(table: Table, name: str) -> tuple[Array, Array]:
    """Returns means and errors. A share is formed from its two χ, with the worst correlation."""
    _check_holds(table, name)
    if not meaning_of(name).is_share:
        return table.numbers(name, with_gaps=True), table.numbers(f"{name}_error", with_gaps=True)
    (b, b_error), (a, a_error) = (_column(table, each) for each in meaning_of(name).inputs)
    with np.errstate(all="ignore"):
        return a / (a + b), (abs(b) * a_error + abs(a) * b_error) / (a + b) ** 2


def _sweeps(table: Table, points: Sequence[Parameters]) -> list[int]:
    """Returns them where the table is sbqmc's own, and a row's noise is that of its sweeps."""
    if not {"sweeps", "doubt"} <= {*table.names}:
        return [0] * len(points)
    rows = zip(points, table.cells("sweeps"), table.cells("doubt"), strict=True)
    return [int(n) if n.isdecimal() and not (doubt or DISORDER in p) else 0 for p, n, doubt in rows]


def _data(
    table: Table, points: Sequence[Parameters], observable: str, others: Sequence[str]
) -> list[Datum]:
    (means, errors), beside = _column(table, observable), {n: _column(table, n) for n in others}
    if np.any(errors < 0):
        row = int(np.argmax(errors < 0))
        raise table.refusal(row, f"{observable}_error is {errors[row]:g}, but must be positive.")
    is_empty, largest = np.isnan(means + errors), np.nanmax(abs(np.r_[means, 0]))
    is_exact = errors <= 1e-14 * largest
    if np.all(is_empty | is_exact):
        raise InputError(f"{table.path}: no row has a value of {observable} with an error above 0.")
    if not SMALLEST < largest < LARGEST or np.nanmax(errors) > LARGEST:
        raise InputError(
            f"{table.path}: {observable} and its error must be of a size between {SMALLEST:g} and "
            f"{LARGEST:g}. Choose another unit."
        )
    table.warn_of_rows(
        np.flatnonzero(is_empty).tolist(), f"left out, for lack of {observable} or its error"
    )
    table.warn_of_rows(
        np.flatnonzero(is_exact & ~is_empty).tolist(),
        f"left out, since the error of {observable} is 0",
    )
    doubted = table.cells("unreliable") if "unreliable" in table.names else [""] * len(points)
    data, repeated, sweeps = dict[str, Datum](), [], _sweeps(table, points)
    for row in np.flatnonzero(~is_empty & ~is_exact).tolist():
        flagged = doubted[row].split()
        own = {
            name: Datum(points[row], float(mean[row]), float(error[row]), {}, name not in flagged)
            for name, (mean, error) in {observable: (means, errors), **beside}.items()
            if (np.isfinite(mean[row]) and error[row] > 0) or name == observable
        }
        datum = replace(own.pop(observable), others=own, sweeps=sweeps[row])
        if data.setdefault(repr((datum.parameters, datum.mean, datum.error)), datum) is not datum:
            repeated.append(row)
    table.warn_of_rows(repeated, "the same as an earlier row, and counted once")
    return list(data.values())
