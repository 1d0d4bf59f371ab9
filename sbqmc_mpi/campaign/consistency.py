"""A self-consistent bath: its first guesses, and the ordinary points of its rounds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.points import Point, point_key
from sbqmc_mpi.campaign.stopping import Stop
from sbqmc_mpi.physics.mode_fits import SLOWEST, fitted_spectrum
from sbqmc_mpi.physics.model import AXES, Coupling, Model
from sbqmc_mpi.physics.parameters import SELF_CONSISTENT, without_implied
from sbqmc_mpi.sampling.choice import sampler_like
from sbqmc_mpi.stats.records import Parameters, bath_key, describe

# For each group of axes, the frequencies of C(τ) and their parts of C(0). JSON can hold this.
Correlation = dict[str, tuple[list[float], list[float]]]
FAST = 8  # the decay rate of the weak first guess, over the largest coupling


def solved_by(parameters: Parameters) -> str:
    """Returns a name that a point shares with all its rounds."""
    return repr(
        [item for item in without_implied(parameters).items() if item[0] not in ("round", "loop")]
    )


@dataclass(frozen=True)
class ConsistentPoint:
    point: Point  # as results name it. Its sampler has the strong first guess

    @property
    def _model(self) -> Model:
        return self.point.sampler.frame.model

    def _j(self, axis: str) -> float:
        spectrum = self._model.couplings[AXES.index(axis)].spectrum
        return spectrum.fitted_rate if spectrum else 0.0

    @cached_property
    def groups(self) -> list[str]:
        """The axes with such a bath. Those that symmetry makes equal share one kernel."""
        groups: list[str] = []
        for axis in AXES:
            spectrum = bath_key(self.point.parameters, "spectrum", axis)
            if self._j(axis) and spectrum == SELF_CONSISTENT:
                same = next((g for g in groups if self._are_equal(g[0], axis)), "")
                groups = sorted([*(group for group in groups if group != same), same + axis])
        return groups

    def _are_equal(self, first: str, second: str) -> bool:
        model, a, b = self._model, AXES.index(first), AXES.index(second)
        return model.alike(a, b) and abs(model.field[a]) == abs(model.field[b])

    @property
    def first_guesses(self) -> list[Correlation]:
        """A spin that never relaxes, and one that does at once. The solution lies between."""
        model, guesses = self._model, []
        rates = *map(abs, model.field), *map(self._j, AXES), 1 / model.beta
        for omega in (SLOWEST / model.beta, FAST * max(rates)):
            guesses.append({group: ([omega], [model.spin**2]) for group in self.groups})
        return guesses

    def _parameters(self, number: int, replica: int) -> Parameters:
        return self.point.parameters | {"round": number, "loop": replica}

    def key_in_round(self, number: int, replica: int) -> str:
        return point_key(self._parameters(number, replica), self.update)

    def in_round(self, number: int, replica: int, correlation: Correlation, sweeps: int) -> Point:
        """Returns the ordinary point whose kernel is K = α j² C / 2."""
        model, old = self._model, self.point.sampler
        couplings = list(model.couplings)
        for group, (omega, heights) in correlation.items():
            j = self._j(group[0])
            spectrum = fitted_spectrum(model.beta, np.array(omega), np.array(heights) * j**2 / 2, j)
            for axis in map(AXES.index, group):
                couplings[axis] = Coupling(spectrum, couplings[axis].alpha)
        parameters = self._parameters(number, replica)
        try:
            sampler = sampler_like(old, replace(model, couplings=tuple(couplings)), self.update)
        except InputError as error:
            raise InputError(f"{describe(parameters)}: {error}") from None
        key, stop = self.key_in_round(number, replica), Stop(sweeps, None, (), 1)
        return Point(key, parameters, sampler, (stop,), swap_every=None)

    @property
    def update(self) -> str:
        """Where the kernels are not all equal, a round may change how they rank."""
        coupled = {axis for axis, own in zip(AXES, self._model.couplings, strict=True) if own}
        may_change = any(set(group) != coupled for group in self.groups)
        name = self.point.sampler.name
        return "directed-loops" if name == "loops" and may_change and self.point.automatic else name
