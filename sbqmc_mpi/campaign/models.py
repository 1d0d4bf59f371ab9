"""From one combination of a scan's values to a Hamiltonian, and the parameters that name it."""

from dataclasses import replace
from math import log10

import numpy as np

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.baths import Bath
from sbqmc_mpi.campaign.schema import rounded
from sbqmc_mpi.physics.bonds import ONE_SITE, Bonds
from sbqmc_mpi.physics.building import model_of
from sbqmc_mpi.physics.lattice_keys import Values, bonds_of, sites_reached
from sbqmc_mpi.physics.model import AXES, KINDS, Coupling, Model
from sbqmc_mpi.physics.orders import wave_on_sites
from sbqmc_mpi.physics.parameters import TABLE, named_for, without_implied
from sbqmc_mpi.physics.sites import site_numbers
from sbqmc_mpi.sampling.dense.grids import NO_GRIDS, Grids
from sbqmc_mpi.stats.records import Parameters

MOST_RESOLVED, MOST_CURVE_BYTES = 4096, 4e9


def build_model(
    keys: Values, bath: Values, lattice: Values, run: Values, spectra: dict[str, Bath]
) -> tuple[Parameters, Model]:
    """A point's parameters and its Hamiltonian.

    The parameters name the point in every stored file, so they lack the keys that are implied.
    """
    couplings, used = [], {}
    for axis, key in zip(AXES, KINDS[keys["kind"]], strict=True):
        part = next((p for p in (axis, "xy", "") if p in spectra and (axis in p or not p)), None)
        if key is None or (part is None and keys[key] == 0):
            couplings.append(Coupling())
            continue
        if part is None:
            raise InputError(f"the bath on {axis} has no spectrum. Add a [bath] table.")
        used[part] = spectra[part]
        couplings.append(spectra[part].coupling(keys[key], bath.get("mode_frequency")))
    if unused := spectra.keys() - used.keys() - {""}:
        raise InputError(f'[bath.{min(unused)}] is unused: "{keys["kind"]}" has no bath there.')
    rotating_wave = keys["kind"] == "jaynes-cummings" and keys["alpha"] > 0
    if rotating_wave and couplings[0] != couplings[1]:
        raise InputError("jaynes-cummings has one bath: give its spectrum in [bath] itself.")
    if keys["counter_rotating"] and keys["kind"] != "jaynes-cummings":
        raise InputError('[model] counter_rotating is for kind = "jaynes-cummings".')

    parameters = without_implied(keys)
    for part, spectrum in sorted(used.items()):
        parameters |= {named_for(part, key): value for key, value in spectrum.parameters.items()}
    of_lattice, bonds = bonds_of(lattice) if lattice else ({}, ONE_SITE)
    parameters |= of_lattice
    _check_sharing(bath, bonds)
    for each in TABLE:
        if (
            "bath" in each.tables
            and each.key != "spectrum"
            and bath.get(each.key, False) is not False
        ):
            parameters[each.name] = bath[each.key]
    if run["beta_exponent"] and not lattice:
        raise InputError("[run] beta_exponent ties β to the length, so it needs a [lattice].")
    parameters["beta"] = beta_of(run, lattice)
    return parameters, model_of(parameters, tuple(couplings), bonds)


def beta_of(run: Values, lattice: Values) -> float:
    beta = run.get("beta") or 1 / run["temperature"]
    length = lattice.get("length") or sites_reached(lattice) or 1
    if abs(log10(beta) + log10(length) * run["beta_exponent"]) > 15:
        raise InputError("[run] β must lie between 1e-15 and 1e15.")
    return rounded(beta * length ** run["beta_exponent"])


def _check_sharing(bath: Values, bonds: Bonds) -> None:
    lattice = bonds.lattice
    if "profile" in bath:
        if not bath["shared"] or bonds is ONE_SITE:
            raise InputError("[bath] profile needs shared = true and a [lattice].")
        if len(bath["profile"]) != lattice.sites or not any(bath["profile"]):
            raise InputError(f"[bath] profile needs {lattice.sites} values, one a site, not all 0.")
    if "decay" in bath and (bath["shared"] or bonds is ONE_SITE or not lattice.cell.vectors):
        raise InputError("[bath] decay needs a lattice with a unit cell, and no shared = true.")


def grids_of(measure: Values, model: Model) -> Grids:
    if not measure:
        return NO_GRIDS
    tau, frequencies = measure.get("tau", ()), measure.get("matsubara", 0)
    evenly, resolved = isinstance(tau, int), measure.get("wave_vectors", False)
    times = np.linspace(0, 0.5, tau).tolist() if evenly else tau
    lattice = model.lattice
    sites = sorted({*site_numbers(measure.get("sites", ()), lattice.sites, "[measure] sites")})
    grids = Grids(
        tuple(times),
        evenly,
        frequencies,
        resolved,
        tuple(sites),
        measure.get("thermodynamics", False),
    )
    if order := measure.get("order"):
        if not model.on_lattice or model.lattice.sites == 1:
            raise InputError("[measure] order needs a [lattice] of more than one site.")
        grids = replace(grids, order=order if isinstance(order, str) else tuple(order))
        wave_on_sites(model.bonds, grids.order)  # which refuses one that the lattice cannot have
    if resolved and not (model.on_lattice and grids):
        raise InputError("[measure] wave_vectors needs a [lattice], and tau or matsubara.")
    if resolved and (lattice.sites > MOST_RESOLVED or grids.memory(lattice) > MOST_CURVE_BYTES):
        raise InputError(
            f"[measure] wave_vectors would take {grids.memory(lattice) / 1e9:.1f} GB for each "
            f"chain; the limits are {MOST_CURVE_BYTES / 1e9:.0f} GB and {MOST_RESOLVED:,} sites. "
            "Ask for fewer times and frequencies."
        )
    return grids
