"""JSON and CSV, for programs."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from math import isfinite
from typing import TYPE_CHECKING, Any

import numpy as np

from sbqmc_mpi.stats.curves import Curve
from sbqmc_mpi.stats.results import RUN_COLUMNS, PointResult, curve_rows

if TYPE_CHECKING:
    from sbqmc_mpi.campaign.status import Status


def to_json(data: Any) -> str:
    """Strict JSON, in which what is not a finite number is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(each) for key, each in value.items()}
        if isinstance(value, np.ndarray):
            return value.tolist() if np.isfinite(value).all() else strict(value.tolist())
        if isinstance(value, list | tuple):
            return [strict(each) for each in value]
        return None if isinstance(value, float) and not isfinite(value) else value

    return json.dumps(strict(data))


def status_json(status: "Status") -> str:
    points = [vars(point) for point in status.points]  # asdict would take seconds to copy many
    data = asdict(replace(status, points=[])) | {"points": points, "finished": status.finished}
    return json.dumps(data) if not status.searches else to_json(data)


def results_json(points: Sequence[PointResult], names: Sequence[str]) -> str:
    keys = ("parameters", "labels", "replicas", *RUN_COLUMNS, "doubt")
    entries = (
        {key: getattr(point, key) for key in keys}
        | {"observables": _only(point.observables, names)}
        | {"curves": {} if names else {k: _curve(v) for k, v in point.curves.items()}}
        for point in points
    )
    return _points_json(entries)


def curve_json(points: Sequence[PointResult], name: str) -> str:
    def entry(point: PointResult) -> dict[str, Any]:
        curve = _curve(point.curves[name]) | {"covariance": point.curves[name].covariance}
        return {"parameters": point.parameters, "labels": point.labels, "curves": {name: curve}}

    return _points_json(map(entry, points))


def _points_json(entries: Iterable[dict[str, Any]]) -> str:
    return '{"points": [\n' + ",\n".join(map(to_json, entries)) + "\n]}"


def _curve(curve: Curve) -> dict[str, Any]:
    keys = "axis", "grid", "wave_vectors", "mean", "error", "bins", "reliable"
    return {key: value for key in keys if (value := getattr(curve, key)) is not None}


def _only(measured: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: vars(each) for name, each in measured.items() if name in names or not names}


def results_csv(points: Sequence[PointResult], names: Sequence[str]) -> str:
    return _csv(points, [point.row(names) for point in points])


def curve_csv(points: Sequence[PointResult], name: str) -> str:
    return _csv(points, curve_rows(points, name))


def _csv(points: Sequence[PointResult], rows: list[dict[str, Any]]) -> str:
    """The parameters come first, also those that only some points have."""
    given = [name for point in points for name in point.parameters if name != "tau"]
    columns, text = dict.fromkeys([*given, *(name for row in rows for name in row)]), io.StringIO()
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _as_text(cell) for name, cell in row.items()} for row in rows)
    return text.getvalue().rstrip("\n")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a label such as =1+1 as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell
