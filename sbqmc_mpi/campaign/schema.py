"""The tables of a campaign file, and the values that their keys may take."""

import math
import numbers
from collections.abc import Callable
from fractions import Fraction
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, create_model

from sbqmc_mpi.physics import parameters
from sbqmc_mpi.physics.cells import MARK
from sbqmc_mpi.physics.lattices import MOST_SITES
from sbqmc_mpi.physics.orders import EXCHANGES
from sbqmc_mpi.physics.parameters import (
    LARGEST_POWER,
    MOST_SPIN,
    REQUIRED,
    SELF_CONSISTENT,
    TABLE,
    Parameter,
    Scans,
)
from sbqmc_mpi.physics.sites import PARITIES
from sbqmc_mpi.sampling.choice import SAMPLERS
from sbqmc_mpi.stats.layout import LONGEST_CURVE

MOST_POINTS = 100_000
MOST_CHAINS = 1_000_000
MOST_SCANS = 100_000
MOST_MODES = 100_000
MOST_VALUES = 10_000  # of a distribution
MOST_DIMENSIONS = 3
MOST_MEASURED = 16  # sites. The covariances of their pairs grow as the fourth power
SPINS = f"one of 0.5, 1, 1.5, ..., {MOST_SPIN}"
MOST_CONSISTENT_REPLICAS = 10_000  # the root fits a kernel for each, in every round
FITTED = ("kernel", SELF_CONSISTENT)  # spectra that give K(τ) at one temperature
TEMPERED = tuple(parameter.key for parameter in TABLE if parameter.tempered)


class Scanned(tuple[Any, ...]):
    """The values of a key that may be scanned."""


def rounded(value: float) -> float:
    """A point's parameters count to 12 significant digits."""
    return float(f"{value:.12g}") + 0.0


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        hint = ", without quotes" if isinstance(value, str) else ""
        raise ValueError(f"must be a number{hint}")
    if not -1e100 < value < 1e100:  # type: ignore[operator]
        raise ValueError("must be a finite number")
    return float(value)


def _real_part(value: Any) -> Any:
    """A Fourier transform leaves complex numbers, although an even kernel is real."""
    is_real = isinstance(value, complex) and abs(value.imag) <= 1e-6 * abs(value.real) + 1e-12
    return value.real if is_real else value


def _whole(value: Any) -> int:
    number = rounded(_number(value))
    if number != round(number) or abs(number) >= 2**63:
        raise ValueError("must be a whole number below 2^63")
    return int(value) if isinstance(value, numbers.Integral) else round(value)


def _range(table: dict[str, Any]) -> list[float]:
    if not {"start", "stop", "num"} <= table.keys() <= {"start", "stop", "num", "log"}:
        raise ValueError(
            "must be a range { start = ..., stop = ..., num = ... }, or with log = true"
        )
    start, stop, num = _number(table["start"]), _number(table["stop"]), _whole(table["num"])
    if not 1 <= num <= MOST_POINTS:
        raise ValueError(f"must have num between 1 and the limit of {MOST_POINTS:,} points")
    if not isinstance(table.get("log", False), bool):
        raise ValueError("must have log = true or log = false")
    if not table.get("log"):
        values = np.linspace(start, stop, num)
        return np.where(abs(values) < 1e-14 * max(abs(start), abs(stop)), 0.0, values).tolist()
    if start * stop <= 0:
        raise ValueError("must have start and stop of one sign, and not 0, with log = true")
    return np.geomspace(start, stop, num).tolist()


def _scanned(check: Callable[[float], bool], rule: str, parse: Any = _number) -> Any:
    def expand(value: Any) -> Scanned:
        values = _range(value) if isinstance(value, dict) else value
        if isinstance(values, list) and len(values) > MOST_POINTS:
            raise ValueError(f"must keep to the limit of {MOST_POINTS:,} points")
        values = [parse(v) for v in (values if isinstance(values, list) else [values])]
        if not values:
            raise ValueError("must hold at least one value")
        if not all(map(check, values)):
            raise ValueError(f"must be {rule}")
        return Scanned(values)

    return BeforeValidator(expand)


def _is_a_spin(value: float) -> bool:
    return 0 < value <= MOST_SPIN and rounded(2 * value) % 1 == 0


def _vector(row: Any) -> tuple[float, ...]:
    parts = row if isinstance(row, list) else [row]
    if not 1 <= len(parts) <= MOST_DIMENSIONS:
        raise ValueError(f"must have from 1 to the limit of {MOST_DIMENSIONS} components")
    return tuple(rounded(_number(part)) for part in parts)


def _bond_of_a_cell(row: list[Any]) -> tuple[Any, ...]:
    i, j, step, *rest = row
    is_marked = bool(rest) and isinstance(rest[-1], str)
    if len(rest) - is_marked not in (0, 2) or (is_marked and as_name(rest[-1]) != MARK):
        raise ValueError(f'must be [i, j, [step]]. Then j_xy and j_z may follow, and then "{MARK}"')
    steps = tuple(_whole(each) for each in _vector(step))
    if max(map(abs, steps)) >= MOST_SITES:
        raise ValueError(f"must keep to the limit of {MOST_SITES:,} sites")
    exchange = (rounded(_number(value)) for value in rest[: len(rest) - is_marked])
    return (_whole(i), _whole(j), steps, *exchange, *[MARK] * is_marked)


def _bond(row: Any) -> tuple[Any, ...]:
    if isinstance(row, list) and len(row) > 2 and isinstance(row[2], list):
        return _bond_of_a_cell(row)
    if not isinstance(row, list) or len(row) not in (2, 4) or MARK in row:
        raise ValueError("must be [i, j] or [i, j, j_xy, j_z]; in a cell, [i, j, [step]]")
    i, j = sorted(map(_whole, row[:2]))
    if not 0 <= i < j:
        raise ValueError("must join two different sites, counted from 0")
    if j >= MOST_SITES:
        raise ValueError(f"must keep to the limit of {MOST_SITES:,} sites, counted from 0")
    return (i, j, *(rounded(_number(value)) for value in row[2:]))


def _site_numbers(value: Any) -> list[int]:
    numbers = value if isinstance(value, list) else [value]
    if isinstance(value, str):
        raise ValueError("must be a list of site numbers, such as [0, -1]")
    if not numbers:
        raise ValueError("must name at least one site")
    return sorted({_whole(number) for number in numbers})


def _measured_sites(value: Any) -> list[int]:
    if len(numbers := _site_numbers(value)) > MOST_MEASURED:
        raise ValueError(f"must keep to the limit of {MOST_MEASURED} sites")
    return numbers


def _chosen_sites(value: Any) -> str | list[int]:
    if isinstance(value, str) and as_name(value) not in PARITIES:
        raise ValueError('must be "even", "odd" or a list of site numbers, such as [0, -1]')
    return as_name(value) if isinstance(value, str) else _site_numbers(value)


def _distribution(table: Any) -> dict[str, list[float]]:
    """Equal distributions get equal tables, since those name a point."""
    forms = {"uniform"}, {"normal"}, {"values"}, {"values", "weights"}
    if not isinstance(table, dict) or table.keys() not in forms:
        raise ValueError(
            "must be { uniform = [low, high] }, { normal = [mean, width] } or "
            "{ values = [...], weights = [...] }"
        )
    if not all(isinstance(each, list) and 0 < len(each) <= MOST_VALUES for each in table.values()):
        raise ValueError(f"must hold lists of numbers, with 1 to the limit of {MOST_VALUES:,}")
    lists = {key: [rounded(_number(each)) for each in own] for key, own in table.items()}
    if "values" in lists:
        weights = lists.get("weights", [1.0] * len(lists["values"]))
        if len(weights) != len(lists["values"]) or min(weights) < 0 or not any(weights):
            raise ValueError("must have one weight for each value, with none below 0 and not all 0")
        pairs = sorted(pair for pair in zip(lists["values"], weights, strict=True) if pair[1])
        shares = [rounded(weight / sum(weights)) for _, weight in pairs]
        return {"values": [value for value, _ in pairs], "weights": shares}
    ((form, pair),) = lists.items()
    if len(pair) != 2 or (form == "normal" and pair[1] < 0):
        raise ValueError("must have two numbers: the two ends, or a mean and a width of 0 or more")
    return {form: sorted(pair) if form == "uniform" else pair}


def _one_spin(value: float) -> float:
    if not _is_a_spin(value):
        raise ValueError(f"must be {SPINS}")
    return value


def _modes(value: Any) -> Any:
    if isinstance(value, list) and len(value) > MOST_MODES:
        raise ValueError(f"must keep to the limit of {MOST_MODES:,} modes")
    return value if isinstance(value, list) else [value]


def _times(value: Any) -> int | list[float]:
    """A count, or a list in order."""
    if not isinstance(value, list | dict):
        if not (2 <= _number(value) <= LONGEST_CURVE and value % 1 == 0):
            raise ValueError(f"must be a number of times from 2 to {LONGEST_CURVE:,}, or a list")
        return int(value)
    listed = _range(value) if isinstance(value, dict) else value
    if not 1 <= len(listed) <= LONGEST_CURVE:
        raise ValueError(f"must list from 1 to the limit of {LONGEST_CURVE:,} times")
    times = sorted({rounded(_number(each)) for each in listed})
    if times[0] < 0 or times[-1] > 1:
        raise ValueError("must list τ/β, from 0 to 1")
    return times


def _order(value: Any) -> str | list[float]:
    if _key(value) in EXCHANGES:
        return str(_key(value))
    try:
        parts = value if isinstance(value, list) else [value]
        return [*_vector([Fraction(each) if isinstance(each, str) else each for each in parts])]
    except (ValueError, ZeroDivisionError):
        raise ValueError(
            'must be a wave vector, such as [0.5, 0] or ["1/3", "2/3"], or else "j_z" or "j_xy"'
        ) from None


def _ends(value: Any) -> tuple[float, float]:
    if isinstance(value, dict) and value.keys() == {"start", "stop"}:
        value = [value["start"], value["stop"]]
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("must be two numbers, such as [0.3, 1.5]")
    low, high = sorted(rounded(_number(end)) for end in value)
    if high - low <= 1e-6 * max(abs(low), abs(high), 1e-90):
        raise ValueError("must have two ends that differ")
    return low, high


def _key(value: Any) -> Any:
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


def as_name(value: Any) -> Any:
    """Names are the same in any letter case, and with _ for -."""
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


Name = BeforeValidator(as_name)
Real = Annotated[float, BeforeValidator(_number), AfterValidator(rounded)]
Positive = Annotated[Real, Field(gt=0)]
Count = Annotated[int, BeforeValidator(_whole), Field(ge=1)]
SYNTAX: dict[Scans | str, Any] = {
    Scans.NUMBERS: Annotated[Any, _scanned(math.isfinite, "finite")],
    Scans.POSITIVE: Annotated[Any, _scanned(lambda v: v > 1e-100, "positive, and above 1e-100")],
    Scans.NOT_NEGATIVE: Annotated[Any, _scanned(lambda v: v >= 0, "0 or more")],
    Scans.WHOLE: Annotated[Any, _scanned(lambda v: v >= 1, "1 or more", _whole)],
    Scans.SPINS: Annotated[Any, _scanned(_is_a_spin, SPINS)],
    "flag": Annotated[bool, Field(strict=True)],
    "list": list[Real] | None,
    "frequencies": Annotated[list[Positive], BeforeValidator(_modes), Field(min_length=1)],
    "couplings": Annotated[list[Real], BeforeValidator(_modes), Field(min_length=1)],
    "vectors": Annotated[list[Annotated[Any, BeforeValidator(_vector)]], Field(min_length=1)]
    | None,
    "bonds": list[Annotated[Any, BeforeValidator(_bond)]] | None,
    "site numbers": Annotated[Any, BeforeValidator(_measured_sites)],
    "order": Annotated[Any, BeforeValidator(_order)],
    "times": Annotated[Any, BeforeValidator(_times)],
    "count of frequencies": Annotated[Count, Field(le=LONGEST_CURVE)] | None,
}


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


def _field(parameter: Parameter) -> tuple[Any, Any]:
    takes, default = parameter.takes, parameter.default
    if isinstance(takes, tuple):
        return Annotated[Literal[takes], Name], default
    is_scanned = isinstance(takes, Scans) and default not in (None, REQUIRED)
    return SYNTAX[takes], Scanned([default]) if is_scanned else default


def _declared(table: str, **others: Any) -> Any:
    """Returns a class with the table's parameters, and with these other keys."""
    own: dict[str, Any] = {each.key: _field(each) for each in TABLE if table in each.tables}
    return create_model(table, __base__=Keys, **others | own)


Function = Callable[[float], float]
_SOURCES: dict[str, dict[str, Any]] = {
    "table": {"file": (str, REQUIRED)},
    "function": {"function": (Function, REQUIRED)},
    "kernel": {
        "file": (str | None, None),
        "array": (list[Any] | None, None),
        "function": (Function | None, None),
        "matsubara": (list[Annotated[Real, BeforeValidator(_real_part)]] | None, None),
        "matsubara_error": (list[Real] | None, None),
    },
}
SPECTRA: dict[str, type[Keys]] = {
    name: _declared(name, **_SOURCES.get(name, {})) for name in parameters.SPECTRA
}
ModelKeys, BathKeys, LatticeKeys, MeasureKeys = map(
    _declared, ("model", "bath", "lattice", "measure")
)


class RunKeys(_declared("run")):  # type: ignore[misc]
    beta_exponent: Real = 0.0
    sweeps: Count | None = None
    seconds: Positive | None = None
    precision: (
        Annotated[dict[str, Annotated[Positive, Field(lt=1)]], Field(min_length=1)] | None
    ) = None
    extra_warm_up: Annotated[int, BeforeValidator(_whole), Field(ge=0)] = 0
    replicas: Annotated[Count, Field(le=MOST_CHAINS)] = 1
    rounds: Count | None = None
    update: Annotated[Literal[("auto", *SAMPLERS)], Name] = "auto"  # type: ignore[valid-type]


class SiteKeys(Keys):
    at: Annotated[Any, BeforeValidator(_chosen_sites)] = None
    spin: Annotated[Real, AfterValidator(_one_spin)] | None = None
    alpha: Annotated[Real, Field(ge=0)] | None = None
    h_x: Real | None = None
    h_y: Real | None = None
    h_z: Real | None = None


Distribution = Annotated[Any, BeforeValidator(_distribution)]


class DisorderKeys(Keys):
    samples: Annotated[Count, Field(le=MOST_CHAINS)]
    alpha: Distribution = None
    h_x: Distribution = None
    h_y: Distribution = None
    h_z: Distribution = None
    j: Distribution = None


class TemperingKeys(Keys):
    every: Count | None = None
    parameter: Annotated[Literal[TEMPERED], BeforeValidator(_key)] = "alpha"  # type: ignore[valid-type]


class SearchKeys(Keys):
    coupling: Annotated[str, BeforeValidator(_key)] = "alpha"
    range: Annotated[tuple[float, float], BeforeValidator(_ends)]
    core_hours: Annotated[Positive, Field(le=1e7)] | None = None
    error: Positive | None = None
    observable: Annotated[str, BeforeValidator(_key)] | None = None
    power: Annotated[Real, Field(gt=-LARGEST_POWER, lt=LARGEST_POWER)] | None = None


class TopKeys(Keys):
    seed: Annotated[int, BeforeValidator(_whole), Field(ge=0)] = 1
    model: Any = None
    bath: Any = None
    lattice: Any = None
    sites: Any = None
    disorder: Any = None
    run: Any = None
    measure: Any = None
    tempering: Any = None
    search: Any = None
    scan: Any = None
