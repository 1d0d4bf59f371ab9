"""Picking points by the values of their parameters."""

from collections.abc import Mapping, Sequence
from math import inf, isclose
from numbers import Real
from typing import Any

import numpy as np

from sbqmc_mpi._errors import InputError, suggestion
from sbqmc_mpi.physics.parameters import IMPLIED
from sbqmc_mpi.stats.records import Parameters
from sbqmc_mpi.text.numbers import parse_number

LEAST_DIGITS = 4  # of a value that may stand for a longer one
MOST_SHOWN = 12


def check_where(wanted: object) -> None:
    if not isinstance(wanted, Mapping):
        raise InputError(f'where must be a dictionary, such as {{"s": 0.8}}, not {wanted!r}.')


def pick(points: Sequence[Parameters], wanted: Mapping[str, Any]) -> list[int]:
    """The positions of the points with these values, exactly or else as a table rounds them."""
    check_where(wanted)
    kept = set(range(len(points)))
    for name, value in wanted.items():
        found = _values(points, name)
        if (ends := _range(name, value)) is not None:
            kept &= {i for i, each in enumerate(found) if _is_within(each, *ends)}
            continue
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        matches = _matches(found, value)
        if not matches and isinstance(value, list | set | frozenset | range):  # any one of them
            matches = matches.union(*(_matches(found, each) for each in value))
        kept &= matches
    return sorted(kept)


def _matches(found: list[Any], value: Any) -> set[int]:
    equal = {i for i, each in enumerate(found) if _equal(each, value)}
    return equal or {i for i, each in enumerate(found) if _rounds_to(each, value)}


def no_match(points: Sequence[Parameters], wanted: Mapping[str, Any]) -> str:
    """Why nothing was picked."""
    for name, value in wanted.items():
        if points and not pick(points, {name: value}):
            known = list(dict.fromkeys(_shown(each) for each in _values(points, name)))
            listed = ", ".join(known[:MOST_SHOWN]) + ", ..." * (len(known) > MOST_SHOWN)
            return f"no point has {name} = {_shown(value)}. Its values are {listed}."
    conditions = " and ".join(f"{name} = {_shown(value)}" for name, value in wanted.items())
    return f"no point has {conditions}." if points else "no point is measured yet."


def _values(points: Sequence[Parameters], name: str) -> list[Any]:
    known = dict.fromkeys(key for point in points for key in point)
    if "beta" in known:
        if name == "temperature":
            return [1 / point["beta"] if "beta" in point else None for point in points]
        known["temperature"] = None
    if name in IMPLIED:
        return [point.get(name, IMPLIED[name]) for point in points]
    if points and name not in known:
        raise InputError(f'no point has a parameter "{name}". {suggestion(name, known)}')
    return [point.get(name) for point in points]


def _range(name: str, value: Any) -> tuple[float, float] | None:
    """Reads (low, high) or "low:high". Either end may be left open."""
    if isinstance(value, str) and ":" in value and not value.startswith("sha256"):
        value = tuple(_end(text.strip()) for text in value.split(":"))
    if not isinstance(value, tuple):
        return None
    if len(value) != 2 or not all(end is None or isinstance(end, Real) for end in value):
        raise InputError(f"a range of {name} needs two numbers, as in {name}=0.7:0.8.")
    low, high = -inf if value[0] is None else value[0], inf if value[1] is None else value[1]
    return min(low, high), max(low, high)


def _end(text: str) -> float | str | None:
    number = parse_number(text)
    return (text or None) if number is None else number


def _is_within(found: Any, low: float, high: float) -> bool:
    at_an_end = any(_equal(found, end) or _rounds_to(found, end) for end in (low, high))
    return isinstance(found, int | float) and (low <= found <= high or at_an_end)


def _equal(found: Any, value: Any) -> bool:
    if isinstance(found, int | float) and isinstance(value, Real):
        return isclose(found, value, rel_tol=1e-9)
    if isinstance(found, str) and isinstance(value, str):
        return found.lower() == value.lower()
    if isinstance(found, list) and isinstance(value, str | Real):  # as a command line has it
        numbers = [parse_number(each.strip()) for each in str(value).strip("[]").split(",")]
        pairs = zip(found, numbers, strict=False)
        return len(found) == len(numbers) and all(_equal(*p) or _rounds_to(*p) for p in pairs)
    return bool(found == value)


def _rounds_to(found: Any, value: Any) -> bool:
    if not (isinstance(found, float) and isinstance(value, int | float)):
        return False
    return any(float(f"{found:.{digits}g}") == value for digits in range(LEAST_DIGITS, 10))


def _shown(value: Any) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)
