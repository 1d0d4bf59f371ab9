"""JSON and CSV, for programs."""

import csv
import io
import json
from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np

from sbqmc_mpi.stats.results import RUN_COLUMNS, PointResult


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


def results_json(points: Sequence[PointResult]) -> str:
    keys = ("parameters", "replicas", *RUN_COLUMNS)
    entries = (
        {key: getattr(point, key) for key in keys}
        | {"observables": {name: vars(each) for name, each in point.observables.items()}}
        | {"curves": {name: vars(each) for name, each in point.curves.items()}}
        for point in points
    )
    return '{"points": [\n' + ",\n".join(map(to_json, entries)) + "\n]}"


def results_csv(points: Sequence[PointResult]) -> str:
    rows, text = [point.row() for point in points], io.StringIO()
    names = [name for point in points for name in point.parameters]
    names += [name for row in rows for name in row]
    writer = csv.DictWriter(text, list(dict.fromkeys(names)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().rstrip("\n")
