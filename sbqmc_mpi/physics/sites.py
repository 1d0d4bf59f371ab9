"""Sites that differ: the tables of [[sites]], and a model with their values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.model import FIELDS, Coupling, Factors, Model
from sbqmc_mpi.text.numbers import counted

PARITIES = {"even": slice(0, None, 2), "odd": slice(1, None, 2)}


def site_numbers(numbers: Sequence[int], sites: int, where: str) -> list[int]:
    """Negative ones count from the end."""
    if missing := [number for number in numbers if not -sites <= number < sites]:
        raise InputError(
            f"{where} names site {missing[0]}, which does not exist: the model has "
            f"{counted(sites, 'site')}, counted from 0."
        )
    return [number % sites for number in numbers]


def site_values(tables: Sequence[Mapping[str, Any]], sites: int, spin: float) -> Arrays:
    """Returns each site's value of the keys that the tables set. A later table overrides."""
    values: Arrays = {}
    for table in tables:
        at = table.get("at", range(sites))
        chosen = PARITIES[at] if isinstance(at, str) else site_numbers(at, sites, "[[sites]] at")
        for key in table.keys() - {"at"}:
            values.setdefault(key, np.full(sites, spin if key == "spin" else 1.0))
            values[key][chosen] = table[key]
    return values


def with_site_values(model: Model, values: Arrays) -> Model:
    """Sets the spins, and multiplies the fields and α. What all sites share is no exception."""
    if "spin" in values:
        spin, spins = float(values["spin"].max()), tuple(values["spin"].tolist())
        model = replace(model, spin=spin, spins=spins if min(spins) < spin else None)
    field, factors = list(model.field), list(model.field_factors)
    for axis, key in enumerate(FIELDS):
        if key in values and field[axis]:
            common, factors[axis] = _parted(model.on_sites(factors[axis]) * values[key])
            field[axis] = field[axis] * common + 0.0
    model = replace(model, field=tuple(field), field_factors=tuple(factors))
    if "alpha" in values and any(model.couplings):
        common, own = _parted(model.on_sites(model.bath_factors) * values["alpha"])
        couplings = tuple(coupling.times(common) for coupling in model.couplings)
        model = replace(model, couplings=couplings, bath_factors=own)
    if not model.site_couplings.any():  # the profile is 0 wherever the factor is not
        model = replace(model, couplings=(Coupling(),) * 3, bath_factors=None)
    return model


def _parted(factors: Array) -> tuple[float, Factors]:
    return (1.0, tuple(factors.tolist())) if np.ptp(factors) else (float(factors[0]), None)
