"""The data for a crossing analysis, from results or from a table."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sbqmc_mpi._errors import InputError, suggestion
from sbqmc_mpi.critical.scaling import Datum
from sbqmc_mpi.stats.records import describe
from sbqmc_mpi.stats.results import PointResult, Results, points_where
from sbqmc_mpi.stats.selection import no_match, pick
from sbqmc_mpi.text.tables import Table, parse_number, read_named

log = logging.getLogger("sbqmc")
# The columns of a table that describe a point. Any others are passed over.
PARAMETERS = ("kind", "alpha", "h", "s", "omega", "width", "j", "length", "lattice", "spectrum")


def points_with(
    results: Results, name: str, where: Mapping[str, Any], curve: bool = False
) -> list[PointResult]:
    points = points_where(results, where)
    for point in points:
        if name not in (point.curves if curve else point.observables):
            hint = _hint(point, name, curve)
            raise InputError(f'{describe(point.parameters)} has no "{name}". {hint}')
    return points


def _hint(point: PointResult, name: str, curve: bool) -> str:
    if curve:
        archived = "It was merged with --no-curves."
        return suggestion(name, point.curves) if point.curves else archived
    if name in point.curves:
        return "That is a curve, which `sbqmc plot --curve` draws."
    return suggestion(name, point.observables)


def from_results(results: Results, observable: str, where: Mapping[str, Any]) -> list[Datum]:
    points = points_with(results, observable, where)
    if doubtful := [point for point in points if not point[observable].reliable]:
        log.warning(
            "the error of %s is unreliable at %d points, such as %s.",
            *(observable, len(doubtful), describe(doubtful[0].parameters)),
        )
    return [
        Datum(
            point.parameters,
            point[observable].mean,
            point[observable].error,
            point._noise(observable),
        )
        for point in points
    ]


def from_table(
    path: Path, observable: str, where: Mapping[str, Any], coupling: str | None
) -> list[Datum]:
    table = read_named(path, [observable, f"{observable}_error"])
    if not {"beta", "temperature", "length"} & set(table.names):
        raise InputError(f"{path}: needs a column beta or temperature.")
    columns: dict[str, list[Any]] = {}
    for name in table.names:
        is_parameter = name.split("_")[0] in PARAMETERS or name in (coupling, *where)
        if name in ("alpha", "s", "length", coupling):
            columns[name] = table.numbers(name).tolist()
        elif is_parameter and not name.endswith("_error") and name not in ("beta", "temperature"):
            cells = table.cells(name)
            columns[name] = [
                c.lower() if parse_number(c) is None else parse_number(c) for c in cells
            ]
    columns |= _betas(table)
    if "swap_rate" in table.names and any(table.cells("swap_rate")):
        log.warning(
            "%s comes from a tempered run, but a table's rows count as independent. "
            "Use the results folder to account for the correlation along a ladder.",
            path,
        )
    means, errors = table.numbers(observable), _positive(table, f"{observable}_error")
    data, lines = [], dict[str, int]()
    for row, line in enumerate(table.lines):
        parameters = {name: values[row] for name, values in columns.items()}
        identity = repr((parameters, means[row], errors[row]))
        if lines.setdefault(identity, line) != line:
            log.warning(
                "%s: line %d repeats line %d, and counts once.", path, line, lines[identity]
            )
        else:
            data.append(Datum(parameters, means[row], errors[row]))
    described = [datum.parameters for datum in data]
    if picked := pick(described, where):
        return [data[index] for index in picked]
    raise InputError(f"{path}: {no_match(described, where)}")


def _positive(table: Table, name: str) -> list[float]:
    values = table.numbers(name)
    for line, value in zip(table.lines, values, strict=True):
        if value <= 0:
            raise InputError(
                f"{table.path}, line {line}: {name} is {value:g}, but must be positive."
            )
    return values.tolist()


def _betas(table: Table) -> dict[str, list[float]]:
    if "temperature" not in table.names:
        return {"beta": _positive(table, "beta")} if "beta" in table.names else {}
    betas = [1 / temperature for temperature in _positive(table, "temperature")]
    if "beta" not in table.names:
        return {"beta": betas}
    for line, beta, given in zip(table.lines, betas, _positive(table, "beta"), strict=True):
        if abs(given / beta - 1) > 0.01:
            raise InputError(f"{table.path}, line {line}: beta and temperature disagree.")
    return {"beta": _positive(table, "beta")}
