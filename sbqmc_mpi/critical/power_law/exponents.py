"""The exponents β, γ and δ, which follow from those of the fit by scaling relations.

Let the volume in space and time grow as size^D, and χ at the transition as size^p. For one spin
D = 1 and p = x; on a lattice D = d + z and p = 2 - η. Then

    β = ν (D - p) / 2        γ = ν p        δ = (D + p) / (D - p)

with the ν of the curves' width. That holds in mean-field theory too, where p = 1/ν = D/2.
"""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.critical.power_law.averaging import Average
from sbqmc_mpi.critical.power_law.form import EXCESS_Z, INVERSE_NU
from sbqmc_mpi.critical.power_law.global_fit import PowerLaw
from sbqmc_mpi.critical.universality import universality_of
from sbqmc_mpi.physics.parameters import THERMAL
from sbqmc_mpi.stats.observables import Kind, meaning_of

MEASURED, RELATIONS, THEORY = "measured", "scaling relations", "theory"
RELATED: dict[str, Callable[[Array, Array, Array], Array]] = {
    "beta": lambda inverse_nu, volume, power: (volume - power) / (2 * inverse_nu),
    "gamma": lambda inverse_nu, volume, power: power / inverse_nu,
    "delta": lambda inverse_nu, volume, power: (volume + power) / (volume - power),
}
MEAN_FIELD = {"beta": 0.5, "gamma": 1.0, "delta": 3.0}
UPPER_CRITICAL = 3.9  # d + z, for couplings of short range
LOOSEST_X = 0.1  # with a larger error, the data does not fix x
ROUNDING = 1e-12
CLEAR_POLE = 2.0  # errors, by which D - p must lie above 0 for δ to have an error


class Exponents(dict[str, Extrapolated | None]):
    """Its keys are attributes too. `origins` says where each value comes from."""

    def __init__(self, values: dict[str, Extrapolated | None], origins: dict[str, str]) -> None:
        super().__init__(values)
        vars(self).update(values)
        self.origins = {name: origins[name] for name, value in values.items() if value}

    def to_json(self) -> dict[str, Any]:
        return {name: value and asdict(value) for name, value in self.items()}


class Fitted(NamedTuple):
    """It is a known number, plus one of the fit's parameters if that is not None."""

    known: float
    parameter: int | None = None


def exponents_of(fit: PowerLaw) -> Exponents:
    return _of_one_spin(fit) if fit.scaling.size == "beta" else _of_a_lattice(fit)


def _related(
    average: Average, volume: Fitted | None, power: Fitted | None
) -> dict[str, Extrapolated | None]:
    """γ needs no volume."""
    values: dict[str, Extrapolated | None] = dict.fromkeys(RELATED)
    if power is None:
        return values
    parts = Fitted(0.0, INVERSE_NU), volume or Fitted(0.0), power

    def estimate(formula: Callable[..., Array]) -> Extrapolated:
        def of_parameters(*fitted: Array) -> Array:
            pairs = zip(parts, fitted, strict=True)
            return formula(*(p.known + own * (p.parameter is not None) for p, own in pairs))

        found = average.derived(of_parameters, [part.parameter or 0 for part in parts])
        return found if found.total > ROUNDING else Extrapolated(found.mean, 0.0, 0.0)

    gap = estimate(lambda _, volume, power: volume - power)
    values["gamma"] = estimate(RELATED["gamma"])
    if volume:
        values["beta"] = estimate(RELATED["beta"])
    if volume and gap.mean > CLEAR_POLE * gap.total:
        values["delta"] = estimate(RELATED["delta"])
    return values


def _of_one_spin(fit: PowerLaw) -> Exponents:
    """x is measured by freeing the power of β. The other results keep the known one."""
    channels, origins = fit.scaling.channels, dict.fromkeys(RELATED, RELATIONS)
    in_time = {Kind.SUSCEPTIBILITY: 0, Kind.CORRELATION: 1}  # χ is the integral of C over β
    powers = {
        name: known.power + in_time[meaning_of(name).kind]
        for name, known in channels.items()
        if known.knows_power and meaning_of(name).kind in in_time and known.power
    }
    known = next(iter(powers.values()), None) or _known_x(fit.scaling)
    if known is None:
        return Exponents(dict.fromkeys([*RELATED, "x"]), origins)
    if powers:
        free = fit.average.with_free_power(np.array([name in powers for name in channels]))
        x = free.derived(lambda excess: known + excess, [-1])
        if x.total < LOOSEST_X:
            related = _related(free, Fitted(1.0), Fitted(known, -1))
            return Exponents(related | {"x": x}, origins | {"x": MEASURED})
    related = _related(fit.average, Fitted(1.0), Fitted(known))
    return Exponents(related | {"x": Extrapolated(known, 0.0, 0.0)}, origins | {"x": THEORY})


def _known_x(scaling: Scaling) -> float | None:
    name = f"chi_{meaning_of(scaling.observable).axis or 'z'}"
    try:
        return universality_of(scaling.hamiltonian, name, "beta", 0.0, None).power or None
    except InputError:
        return None


def _of_a_lattice(fit: PowerLaw) -> Exponents:
    scaling, origins = fit.scaling, dict.fromkeys(RELATED, RELATIONS)
    hamiltonian, dimension = scaling.hamiltonian, scaling.hamiltonian.dimension
    z = 0.0 if scaling.coupling in THERMAL or not scaling.rule else scaling.rule.exponent
    volume = Fitted(dimension + z, EXCESS_Z if fit.z else None) if dimension else None
    power = Fitted(0.0, fit.power_of_chi) if fit.eta else None
    if meaning_of(scaling.observable).kind is Kind.SUSCEPTIBILITY and scaling.universality.power:
        power = Fitted(scaling.universality.power)

    if hamiltonian.is_shared:  # only a classical uniform mode fills the whole volume
        is_classical = volume and power and np.isclose(2 * power.known, volume.known)
        volume = volume if is_classical else None
    elif not z and scaling.coupling not in THERMAL:  # one β may stand for the ground state
        volume = None
    elif volume and not hamiltonian.has_decay:
        excess = fit.z.mean - z - fit.z.total if fit.z else 0.0
        if volume.known + excess > UPPER_CRITICAL:
            exact = {name: Extrapolated(value, 0.0, 0.0) for name, value in MEAN_FIELD.items()}
            return Exponents({**exact}, dict.fromkeys(MEAN_FIELD, THEORY))
    return Exponents(_related(fit.average, volume, power), origins)
