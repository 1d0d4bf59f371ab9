"""From the parameters that name a point to its model."""

from collections.abc import Mapping, Sequence
from typing import Any

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.bonds import ONE_SITE, Bonds
from sbqmc_mpi.physics.lattices import MOST_SITES
from sbqmc_mpi.physics.model import FIELDS, Coupling, Model, X
from sbqmc_mpi.physics.parameters import TABLE
from sbqmc_mpi.physics.sites import site_values, with_site_values


def model_of(parameters: Mapping[str, Any], couplings: tuple[Coupling, ...], bonds: Bonds) -> Model:
    # Any further key of [model] must be a field of its own, which samplers refuse by default.
    further = {
        each.name: parameters.get(each.name, each.default)
        for each in TABLE
        if "model" in each.tables and not (each.is_strength or each.name in ("kind", *FIELDS))
    }
    rotating_wave = parameters["kind"] == "jaynes-cummings" and bool(couplings[X])
    further["counter_rotating"] = further["counter_rotating"] * rotating_wave + 0.0
    on_lattice = bonds is not ONE_SITE
    return Model(
        parameters.get("beta", 1.0),
        couplings,
        tuple(parameters.get(name, 0.0) for name in FIELDS),
        rotating_wave,
        bonds,
        on_lattice=on_lattice,
        shared=on_lattice and bool(parameters.get("shared")),
        profile=tuple(parameters["profile"]) if "profile" in parameters else None,
        bath_decay=parameters.get("bath_decay"),
        **further,
    )


def with_unequal_sites(model: Model, tables: Sequence[Mapping[str, Any]]) -> Model:
    sites = model.lattice.sites
    model = with_site_values(model, site_values(tables, sites, model.spin)) if tables else model
    if model.lines > MOST_SITES:
        raise InputError(
            f"{sites:,} sites of spin {model.lines_per_site / 2:.3g} are beyond the limit: "
            f"2 × spin × sites may be {MOST_SITES:,} at most."
        )
    return model
