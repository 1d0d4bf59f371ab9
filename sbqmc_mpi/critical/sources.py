"""The data for an analysis, from results or from a table."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical import families
from sbqmc_mpi.critical.noise import Datum
from sbqmc_mpi.critical.scaling import Scaling, scale
from sbqmc_mpi.critical.universality import usual_column
from sbqmc_mpi.physics.system import KINDS
from sbqmc_mpi.stats.doubts import FAR_OFF
from sbqmc_mpi.stats.records import Parameters, describe
from sbqmc_mpi.stats.results import PointResult, Results, check_measured, points_where
from sbqmc_mpi.stats.selection import no_match, pick
from sbqmc_mpi.text.tables import Source, Table, parse_number, read_measured, read_named

log = logging.getLogger("sbqmc")
# The columns of a table that describe a point. Any others are passed over.
PARAMETERS = (
    *("kind", "alpha", "h", "j", "length", "lattice"),
    *("spectrum", "s", "omega", "width", "digest"),
)
WHOLE_NAMES = ("shared", "bond_decay", "bath_decay", "cutoff", "periodic")


@dataclass(frozen=True)
class Choice:
    """What to analyse. None leaves it to the data and the model."""

    observable: str | None = None
    coupling: str | None = None
    power: float | None = None

    def guided_by(self, search: "Choice") -> "Choice":
        """What is left open follows the search that made the points, unless they part ways."""
        if self.coupling not in (None, search.coupling):
            return self
        observable = self.observable or search.observable
        same = self.power is None and observable == search.observable
        return Choice(observable, search.coupling, search.power if same else self.power)


def from_results(results: Results, choice: Choice, where: Mapping[str, Any]) -> list[Scaling]:
    """One for each family of points."""
    points, scalings = points_where(results, where), []
    coupling = families.choose_coupling([point.parameters for point in points], choice.coupling)
    for indices in families.split([point.parameters for point in points], coupling):
        own = [points[index] for index in indices]
        observable = choice.observable or families.observable_for(
            [p.parameters for p in own], coupling
        )
        own = [own[index] for index in _not_stuck([point.doubt for point in own])]
        data = [datum for point in own if (datum := datum_of(point, observable))]
        if not data:
            raise InputError(f"{describe(own[0].parameters)}: {observable} has no error to fit.")
        if len(data) < len(own):
            log.warning(
                "%s has no error at %d of the points, which are left out.",
                *(observable, len(own) - len(data)),
            )
        scalings.append(scale(data, observable, coupling, choice.power))
    return scalings


def _not_stuck(doubts: Sequence[str | None]) -> list[int]:
    kept = [index for index, doubt in enumerate(doubts) if doubt not in FAR_OFF]
    if not kept:
        raise InputError("the chains are stuck at every point, so there is nothing to fit.")
    if len(kept) < len(doubts):
        log.warning(
            "chains are stuck at %d of the points, which are left out.", len(doubts) - len(kept)
        )
    return kept


def datum_of(point: PointResult, observable: str) -> Datum | None:
    """None where the observable never changed, as deep in an ordered phase, or a chain is stuck."""
    if not point._measures(observable):
        check_measured([point], observable)
    estimate = point._estimate(observable)
    if point.doubt in FAR_OFF or estimate is None:
        return None
    if isfinite(estimate.mean) and not estimate.error > 0:
        return None
    noise = point._noise(observable)
    return Datum(point.parameters, estimate.mean, estimate.error, noise, estimate.reliable)


def from_table(path: Source, choice: Choice, where: Mapping[str, Any]) -> list[Scaling]:
    wanted = choice.observable
    table = read_named(path, [wanted, f"{wanted}_error"]) if wanted else read_measured(path)
    points = _parameters(table, choice.coupling, where)
    picked = pick(points, where)
    if not picked:
        raise InputError(f"{path}: {no_match(points, where)}")
    coupling, scalings = families.choose_coupling([points[i] for i in picked], choice.coupling), []
    for indices in families.split([points[i] for i in picked], coupling):
        rows = [picked[index] for index in indices]
        if "doubt" in table.names:
            rows = [rows[index] for index in _not_stuck(table.subset(rows).cells("doubt"))]
        observable = wanted or _by_columns(table, [points[row] for row in rows], coupling)
        data = _data(table.subset(rows), [points[row] for row in rows], observable)
        scalings.append(scale(data, observable, coupling, choice.power))
    return scalings


def _by_columns(table: Table, points: Sequence[Parameters], coupling: str) -> str:
    name = usual_column(table.measured, families.size_name(points))
    if points[0].get("kind") in KINDS:
        name = families.observable_for(points, coupling)
    if name not in table.measured:
        raise InputError(
            f"{table.path}: has no columns {name} and {name}_error. Name others with --observable: "
            f"{', '.join(table.measured)}."
        )
    return name


def _parameters(table: Table, coupling: str | None, where: Mapping[str, Any]) -> list[Parameters]:
    path = table.path
    if not {"beta", "temperature", "length"} & set(table.names):
        raise InputError(f"{path}: needs a column beta or temperature.")
    columns: dict[str, list[Any]] = {}
    for name in table.names:
        is_parameter = name.split("_")[0] in PARAMETERS or name in (*WHOLE_NAMES, coupling, *where)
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
    return [{name: cells[row] for name, cells in columns.items()} for row in range(len(table.rows))]


def _data(table: Table, points: Sequence[Parameters], observable: str) -> list[Datum]:
    means, errors = table.numbers(observable), _positive(table, f"{observable}_error")
    doubted = table.cells("unreliable") if "unreliable" in table.names else [""] * len(points)
    data, lines = [], dict[str, int]()
    for row, line in enumerate(table.lines):
        identity = repr((points[row], means[row], errors[row]))
        if lines.setdefault(identity, line) != line:
            log.warning(
                "%s: line %d repeats line %d, and counts once.", table.path, line, lines[identity]
            )
        else:
            reliable = observable not in doubted[row].split()
            data.append(Datum(points[row], means[row], errors[row], reliable=reliable))
    return data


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
