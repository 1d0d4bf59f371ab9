"""JSON and CSV, for programs."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from math import isfinite
from typing import TYPE_CHECKING, Any

import numpy as np

from sbqmc_mpi.stats.results import RUN_COLUMNS, PointResult

if TYPE_CHECKING:
    from sbqmc_mpi.campaign.status import Status


def to_json(data: Any) -> str:
    """Strict JSON, in which what is not a finite number is null."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(each) for key, each in value.items()}
        if isinstance(value, np.ndarray):
            return strict(value.tolist())
        if isinstance(value, list | tuple):
            return [strict(each) for each in value]
        return None if isinstance(value, float) and not isfinite(value) else value

    return json.dumps(strict(data))


def status_json(status: "Status") -> str:
    points = [vars(point) for point in status.points]  # asdict would take seconds to copy many
    data = asdict(replace(status, points=[])) | {"points": points, "finished": status.finished}
    return json.dumps(data) if not status.searches else to_json(data)


def results_json(points: Sequence[PointResult], names: Sequence[str]) -> str:
    keys = ("parameters", "replicas", *RUN_COLUMNS, "doubt")
    entries = (
        {key: getattr(point, key) for key in keys}
        | {"observables": _only(point.observables, names)}
        | {"curves": {} if names else _only(point.curves, ())}
        for point in points
    )
    return '{"points": [\n' + ",\n".join(map(to_json, entries)) + "\n]}"


def _only(measured: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    return {name: vars(each) for name, each in measured.items() if name in names or not names}


def results_csv(points: Sequence[PointResult], names: Sequence[str]) -> str:
    rows, text = [point.row(names) for point in points], io.StringIO()
    columns = [name for point in points for name in point.parameters]
    columns += [name for row in rows for name in row]
    writer = csv.DictWriter(text, list(dict.fromkeys(columns)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().rstrip("\n")
