"""A transition of first order: the curves' step narrows as the inverse of the volume V.

The two phases' weights differ by the exponential of V t (Borgs and Kotecký, J. Stat. Phys. 61, 79).
Their values differ by powers of V, so the step's height and its place in x change as ln V.
Where the dimension is unknown, so is V. Only those changes can then speak for this kind.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.points import Places, Points
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.kinds.continuous import LIKE_THE_VOLUME, PLAIN, Continuous
from sbqmc_mpi.critical.posterior.form import Parameters, Part, Prior, ScalingForm

# Small sizes do not yet hold two phases. The slower that crossover, the larger is its correction.
# For each ω, over the volume's exponent: that correction's size, and its chance.
CROSSOVERS = {0.3: (1.2, 0.5), 0.1: (3.0, 0.03)}


@dataclass(frozen=True)
class FirstOrder(Continuous):
    changes: bool = True  # with ln V. In a ratio of moments they may be hidden in the step's tail

    @cached_property
    def priors(self) -> dict[str, Prior]:
        usual, (volume, *others) = super().priors, self.scaling.volume_exponents
        can_shift = self.changes and not self.scaling.universality.is_symmetric
        return usual | {
            "inverse_nu": usual["inverse_nu"] if others else Prior(volume, 0),
            "offset": Prior(0, 2 * can_shift),
            "with_volume": Prior(0, 0.5 * can_shift),
            "surface": Prior(0, 2 * can_shift * bool(self._surface_exponent)),
            "growing": Prior(-3, 2 * self.changes),
        }

    @property
    def bands(self) -> list[tuple[float, float]]:
        margin = 1 - LIKE_THE_VOLUME
        return [(each - margin, each + margin) for each in self.scaling.volume_exponents]

    @cached_property
    def _surface_exponent(self) -> float:
        """Returns the power of 1/L with which the phases' energies differ from their limits.

        With short bonds on a torus they reach those faster than the step narrows, and it is 0.
        """
        hamiltonian = self.scaling.hamiltonian
        if self.scaling.size == "beta":
            return 0
        if hamiltonian.is_shared:  # its zero-point energy does not grow with the lattice
            return hamiltonian.dimension or 1
        return float(hamiltonian.parameters.get("periodic") is False or hamiltonian.has_decay)

    def shift(self, p: Parameters, size: Array) -> Array:
        surface = (size / self.smallest) ** (p["inverse_nu"] - self._surface_exponent)
        own = p["offset"] + p["with_volume"] * p["inverse_nu"] * np.log(size)
        return super().shift(p, size) + own + p["surface"] * surface

    def power(self, p: Parameters, at: Places) -> Array:
        """In the ordered phase χ grows as the volume, and the order itself does not fall."""
        critical = self.theory("power", at)
        return super().power(p, at) + p["inverse_nu"] * (critical > 0) - critical

    def further_terms(self, p: Parameters, at: Places) -> list[Part]:
        growth = np.exp(p["growing"]) * p["inverse_nu"] * np.log(at.size / self.middle)
        return [Part(growth, 7), Part(growth**2 / 2, 5)] * self.changes


def forms(scaling: Scaling, points: Points) -> list[ScalingForm]:
    volume = scaling.volume_exponents[0]
    usual: dict[str, Any] = {"omega": volume, "chance": 0.5}
    settled = (
        FirstOrder(scaling, points, **keys, changes=changes)
        for changes in (False, True)
        for keys in (PLAIN, usual)
    )
    crossing_over = (
        FirstOrder(scaling, points, share * volume, chance, size)
        for share, (size, chance) in CROSSOVERS.items()
    )
    return [*settled, *crossing_over]
