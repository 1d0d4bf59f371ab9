"""The exponents β, γ and δ, which follow from those of the fit by scaling relations.

Let the volume in space and time grow as size^D, and χ at the transition as size^p. For one spin
D = 1 and p = x; on a lattice D = d + z and p = 2 - η. Then

    β = ν (D - p) / 2        γ = ν p        δ = (D + p) / (D - p)

with the ν of the curves' width. That holds in mean-field theory too, where p = 1/ν = D/2.
"""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.kinds.continuous import Continuous
from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.critical.posterior.checks import Checked
from sbqmc_mpi.critical.posterior.form import Values
from sbqmc_mpi.critical.posterior.mixture import Posterior
from sbqmc_mpi.critical.universality import universality_of
from sbqmc_mpi.physics.parameters import THERMAL
from sbqmc_mpi.stats.observables import Kind, meaning_of

MEASURED, RELATIONS, THEORY = "measured", "scaling relations", "theory"
MEAN_FIELD = {"beta": 0.5, "gamma": 1.0, "delta": 3.0}
UPPER_CRITICAL = 4  # d + z, for couplings of short range

Exponent = Callable[[Values], float]


class Exponents(dict[str, Extrapolated | None]):
    """Its keys are attributes too. `origins` says where each value comes from."""

    def __init__(self, values: dict[str, Extrapolated | None], origins: dict[str, str]) -> None:
        super().__init__(values)
        vars(self).update(values)
        self.origins = {name: origins.get(name, RELATIONS) for name in values if values[name]}

    def to_json(self) -> dict[str, Any]:
        return {name: value and asdict(value) for name, value in self.items()}


def power_of_chi(scaling: Scaling) -> str | None:
    """Names the parameter that is 2 - η, where that is fitted."""
    for number, (name, known) in enumerate(scaling.channels.items()):
        if meaning_of(name).kind is Kind.SUSCEPTIBILITY and not known.knows_power:
            return f"power_{number}" if scaling.size == "length" else None
    return None


def inverse_nu_of(scaling: Scaling, source: Checked | Posterior) -> Extrapolated:
    if known := scaling.universality.inverse_nu:
        return Extrapolated(known, 0.0, 0.0)
    return source.estimate("inverse_nu")


def exponents_of(scaling: Scaling, checked: Checked) -> Exponents:
    return (_of_one_spin if scaling.size == "beta" else _of_a_lattice)(scaling, checked)


def _related(
    checked: Checked, volume: Exponent | None, power: Exponent | None
) -> dict[str, Extrapolated | None]:
    """γ needs no volume, and δ has no error close to its pole."""
    found: dict[str, Extrapolated | None] = dict.fromkeys(MEAN_FIELD)
    if power:
        found["gamma"] = checked.estimate(lambda p: power(p) / p["inverse_nu"])
    if power and volume:
        found["beta"] = checked.estimate(lambda p: (volume(p) - power(p)) / 2 / p["inverse_nu"])
        gap = checked.estimate(lambda p: volume(p) - power(p))
        if gap.mean > 2 * gap.total:
            found["delta"] = checked.estimate(lambda p: 2 * volume(p) / (volume(p) - power(p)) - 1)
    return found


def _of_one_spin(scaling: Scaling, checked: Checked) -> Exponents:
    """x is measured by freeing the power of β. The other results keep the known one."""
    name = f"chi_{meaning_of(scaling.observable).axis or 'z'}"
    try:
        known = universality_of(scaling.hamiltonian, name, "beta", 0.0, None).power
    except InputError:
        known = 0.0
    known = scaling.universality.power if scaling.observable == name else known
    if not known:
        return Exponents(dict.fromkeys([*MEAN_FIELD, "x"]), {})
    if is_measured := any(each.power for each in scaling.channels.values()):
        own, best = checked.posterior.fits, checked.posterior.best
        forms = (replace(cast(Continuous, fit.form), frees=("excess_power",)) for fit in own)
        checked = replace(checked, posterior=Posterior.of(best.likelihood, forms, best.values))

    def x(p: Values) -> float:
        return known + p["excess_power"]

    found = _related(checked, lambda _: 1.0, x) | {"x": checked.estimate(x)}
    return Exponents(found, {"x": MEASURED if is_measured else THEORY})


def _of_a_lattice(scaling: Scaling, checked: Checked) -> Exponents:
    hamiltonian, known, fitted = scaling.hamiltonian, scaling.universality, power_of_chi(scaling)
    by_rule, *others = scaling.volume_exponents
    is_chi = meaning_of(scaling.observable).kind is Kind.SUSCEPTIBILITY and known.power

    def volume(p: Values) -> float:
        return by_rule + p["excess_z"]

    def power(p: Values) -> float:
        return known.power if is_chi else p[fitted or ""]

    if hamiltonian.is_shared:  # only a classical uniform mode fills the whole volume
        has_volume = bool(np.isclose(2 * known.power, by_rule))
    else:  # one β may stand for the ground state
        knows_time = scaling.coupling in THERMAL or by_rule != hamiltonian.dimension
        has_volume, found = knows_time and not others, checked.estimate(volume)
        is_mean_field = found.mean + 2 * found.total >= UPPER_CRITICAL and not hamiltonian.has_decay
        if has_volume and is_mean_field:
            exact = {name: Extrapolated(value, 0.0, 0.0) for name, value in MEAN_FIELD.items()}
            return Exponents({**exact}, dict.fromkeys(MEAN_FIELD, THEORY))
    known_power = power if is_chi or fitted else None
    return Exponents(_related(checked, volume if has_volume else None, known_power), {})
