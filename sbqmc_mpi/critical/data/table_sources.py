"""The data for an analysis, from a table: which columns describe a point, and which rows count."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isnan
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data import families
from sbqmc_mpi.critical.data.noise import Datum
from sbqmc_mpi.critical.data.scaling import Scaling, scale
from sbqmc_mpi.critical.data.sources import Choice, not_stuck, without_exponent
from sbqmc_mpi.critical.observables import companions_of
from sbqmc_mpi.physics.model import KINDS
from sbqmc_mpi.physics.parameters import declared
from sbqmc_mpi.stats.observables import meaning_of
from sbqmc_mpi.stats.records import Parameters, varying
from sbqmc_mpi.stats.results import RUN_COLUMNS
from sbqmc_mpi.stats.selection import check_where, no_match, pick
from sbqmc_mpi.text.headers import SCALING, usual_column, usual_name
from sbqmc_mpi.text.numbers import listed
from sbqmc_mpi.text.tables import MISSING, Source, Table, parse_number, read_measured

log = logging.getLogger("sbqmc")

SIZES = ("length", "beta", "temperature")
NOTES = (*RUN_COLUMNS, "replicas", "unreliable", "doubt")  # on how a point was run
# A column whose name starts so says how hard a point was worked on, and never what it is.
EFFORTS = ("seed", "sample", "n_sample", "nsample", "step", "n_step", "sweep", "n_sweep", "bins")
SMALLEST, LARGEST = 1e-30, 1e30  # a fit takes high powers of its numbers
LEAST_ROWS = 4  # of a family: two sizes at two couplings


def from_table(path: Source, choice: Choice, where: Mapping[str, Any]) -> list[Scaling]:
    """Returns one for each family of rows."""
    check_where(where)
    others = choice.others or ()
    table = read_measured(path, choice.observable, [*filter(None, [choice.coupling]), *others])
    if not set(SIZES) & set(table.names):
        raise InputError(f"{path}: needs a column length, beta or temperature.")
    given = choice.coupling and _as_headed(choice.coupling, table)
    exponent = None
    if "beta_exponent" not in table.names:
        where, exponent = without_exponent(where)
    where = {_as_headed(name, table): value for name, value in where.items()}
    points = _points(table, {given, *where})
    if not (picked := pick(points, where)):
        raise InputError(f"{path}: {no_match(points, where)}")
    table, points = table.subset(picked), [points[row] for row in picked]
    if given == "temperature":
        points = [families.in_temperature(point) for point in points]
    table, points = _without_gaps(table, points, given)
    points, coupling = _with_telling_columns(table, points, given)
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
        usual = companions_of(observable, members[0], size) if choice.wants_companions else []
        names = [*others, *(name for name in usual if name in table.measured)]
        data = _data(table.subset(rows), members, observable, names)
        scalings.append(scale(data, observable, coupling, choice.power, rule))
    return scalings


def _as_headed(name: str, table: Table) -> str:
    """The user may call a column by any of its usual names."""
    return name if name in table.names else usual_name(name, SCALING)


def _is_known(name: str) -> bool:
    """Any other column is judged by its values."""
    return declared(name) is not None


def _points(table: Table, asked: set[str | None]) -> list[Parameters]:
    """Takes every column that holds neither a measurement nor a note. An empty cell is no value."""
    measured = {*table.measured, *(f"{name}_error" for name in table.measured)} - {*SCALING, "s"}
    labels = {name.replace("digest", "file") for name in table.names if name.startswith("digest")}
    skipped = (measured | labels | {*NOTES, ""}) - asked
    columns: dict[str, list[Any]] = {}
    for name in dict.fromkeys(table.names):
        if name in SIZES:
            columns[name] = _positive(table, name)
        elif name in ("alpha", "s") or (
            name in asked and name not in labels | set(NOTES) and _has_numbers(table, name)
        ):
            columns[name] = table.numbers(name, with_gaps=True).tolist()
        elif name not in skipped:
            columns[name] = [_value(cell) for cell in table.cells(name)]
    if temperatures := columns.pop("temperature", None):
        betas = columns.setdefault("beta", [1 / each for each in temperatures])
        for line, beta, temperature in zip(table.lines, betas, temperatures, strict=True):
            if abs(beta * temperature - 1) > 0.01:
                raise InputError(f"{table.path}, line {line}: beta and temperature disagree.")
    rows = (zip(columns, values, strict=True) for values in zip(*columns.values(), strict=True))
    return [{name: value for name, value in row if value == value} for row in rows]  # not NaN


def _has_numbers(table: Table, name: str) -> bool:
    cells = table.cells(name)
    return 2 * sum(parse_number(cell) is not None for cell in cells) > len(cells)


def _value(cell: str) -> float | str:
    number = np.nan if MISSING.fullmatch(cell) else parse_number(cell)
    return cell.lower() if number is None else number


def _positive(table: Table, name: str) -> list[float]:
    values = table.numbers(name, with_gaps=True).tolist()
    for line, value in zip(table.lines, values, strict=True):
        if not (SMALLEST < value < LARGEST or isnan(value)):
            rule = "be positive" if value <= 0 else f"lie between {SMALLEST:g} and {LARGEST:g}"
            raise InputError(f"{table.path}, line {line}: {name} is {value:g}, but must {rule}.")
    return values


def _without_gaps(
    table: Table, points: list[Parameters], coupling: str | None
) -> tuple[Table, list[Parameters]]:
    """Leaves out the rows that lack a parameter, unless enough do so to be another model."""
    alike = defaultdict(list)
    for row, point in enumerate(points):
        alike[frozenset(name for name in point if _is_known(name) or name == coupling)].append(row)
    usual = max(alike, key=lambda names: len(alike[names]))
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


def _with_telling_columns(
    table: Table, points: list[Parameters], given: str | None
) -> tuple[list[Parameters], str]:
    """Chooses the coupling, and drops the unknown columns that tell no families apart."""

    def without(names: Sequence[str]) -> list[Parameters]:
        return [{k: v for k, v in point.items() if k not in names} for point in points]

    unknown = [name for name in varying(points) if not _is_known(name) and name != given]
    # Something that differs in every row is a measurement, or numbers the rows.
    one_each = [n for n in unknown if 1.2 * len({p.get(n) for p in points}) > len(points)]
    coupling = families.choose_coupling(without(one_each), given)
    unread = [n for n in unknown if n != coupling and not _marks_families(points, n, coupling)]
    if unread:
        log.warning(
            "%s: the rows differ in %s. That is taken to be no parameter of the model, and is "
            "passed over. If it is one, pick a value with --where.",
            *(table.path, listed(unread)),
        )
    return without(unread), coupling


def _marks_families(points: Sequence[Parameters], name: str, coupling: str) -> bool:
    """Tells whether some value of it holds a family, and it follows neither size nor coupling."""
    size = families.size_name(points)

    def count(*names: str) -> int:
        return len({tuple(point.get(each) for each in names) for point in points})

    places = defaultdict(list)
    for point in points:
        places[point.get(name)].append((point.get(size), point[coupling]))
    largest = max(places.values(), key=len)
    holds_a_family = all(len(set(values)) > 1 for values in zip(*largest, strict=True))
    return (
        holds_a_family
        and len(largest) >= max(LEAST_ROWS, len(points) / len(places) / 2)
        and count(size, name) > count(size)
        and count(coupling, name) > count(coupling)
        and not name.startswith(EFFORTS)
    )


def _by_columns(table: Table, points: Sequence[Parameters], coupling: str) -> str:
    name = usual_column(table.measured, families.size_name(points))
    if points[0].get("kind") in KINDS:
        suitable = families.observables_for(points, coupling)
        name = next((each for each in suitable if _holds(table, each)), suitable[-1])
    _check_holds(table, name)
    return name


def _holds(table: Table, name: str) -> bool:
    return set(meaning_of(name).needs) <= set(table.measured)


def _check_holds(table: Table, name: str) -> None:
    if not _holds(table, name):
        raise InputError(
            f"{table.path}: has no columns {name} and {name}_error. Name others with --observable: "
            f"{', '.join(table.measured)}."
        )


def _column(table: Table, name: str) -> tuple[Array, Array]:
    """Returns means and errors. A share is formed from its two χ, with the worst correlation."""
    _check_holds(table, name)
    if not meaning_of(name).is_share:
        return table.numbers(name, with_gaps=True), table.numbers(f"{name}_error", with_gaps=True)
    (b, b_error), (a, a_error) = (_column(table, each) for each in meaning_of(name).inputs)
    with np.errstate(all="ignore"):
        return a / (a + b), (abs(b) * a_error + abs(a) * b_error) / (a + b) ** 2


def _data(
    table: Table, points: Sequence[Parameters], observable: str, others: Sequence[str]
) -> list[Datum]:
    (means, errors), beside = _column(table, observable), {n: _column(table, n) for n in others}
    if np.any(errors < 0):
        row = int(np.argmax(errors < 0))
        raise InputError(
            f"{table.path}, line {table.lines[row]}: {observable}_error is {errors[row]:g}, but "
            "must be positive."
        )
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
    data, repeated = dict[str, Datum](), []
    for row in np.flatnonzero(~is_empty & ~is_exact).tolist():
        flagged = doubted[row].split()
        own = {
            name: Datum(points[row], float(mean[row]), float(error[row]), {}, name not in flagged)
            for name, (mean, error) in {observable: (means, errors), **beside}.items()
            if (np.isfinite(mean[row]) and error[row] > 0) or name == observable
        }
        datum = replace(own.pop(observable), others=own)
        if data.setdefault(repr((datum.parameters, datum.mean, datum.error)), datum) is not datum:
            repeated.append(row)
    table.warn_of_rows(repeated, "the same as an earlier row, and counted once")
    return list(data.values())
