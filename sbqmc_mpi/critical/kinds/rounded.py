"""No transition: a perturbation grows with the size, as the square of a field on the order does.

Small sizes still cross and collapse, but the crossings run off ever faster.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.points import Places, Points
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.kinds import continuous
from sbqmc_mpi.critical.kinds.continuous import LEARNT, MIMICKING, Continuous
from sbqmc_mpi.critical.posterior.form import Parameters, Part, Prior, ScalingForm

CHANCE = 0.15  # beside that of a continuous transition
GROWTH = Prior(3, 0.5)  # in most classes, that square grows as the size to about 3/ν


@dataclass(frozen=True)
class Rounded(Continuous):
    @cached_property
    def priors(self) -> dict[str, Prior]:
        own = {"growth": GROWTH, "growing": LEARNT, "growing_shift": Prior(0, MIMICKING)}
        return super().priors | own

    def _growth(self, p: Parameters, size: Array) -> Array:
        return (size / self.points.size.max()) ** abs(p["growth"] * p["inverse_nu"])

    def shift(self, p: Parameters, size: Array) -> Array:
        return super().shift(p, size) + p["growing_shift"] * self._growth(p, size)

    def further_terms(self, p: Parameters, at: Places) -> list[Part]:
        return [Part(np.exp(p["growing"]) * self._growth(p, at.size), 3)]


def forms(scaling: Scaling, points: Points) -> list[ScalingForm]:
    if scaling.hamiltonian.model:  # which has no hidden field
        return []
    return [
        Rounded(scaling, points, each.omega, CHANCE * each.chance, each.mimicking, each.is_plain)
        for each in continuous.forms(scaling, points)
    ]
