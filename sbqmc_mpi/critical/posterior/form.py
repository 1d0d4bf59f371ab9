"""What a kind of transition says of the points: how their values depend on size and coupling.

    y = mean + Σ_k factor_k G_k(u)

Each observable has its own functions G_k. They are Gaussian processes with the kernel exp(u u'),
which is to say that G = Σ_j w_j u^j / √j!, where each coefficient w_j has the prior 0 ± 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import factorial

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.points import Places

Values = dict[str, float]
Parameters = Mapping[str, Any]  # values, or arrays of them as [trial, 1]
STEP = 1e-7  # of a difference quotient


class Prior(NamedTuple):
    centre: float
    width: float  # 0 fixes the parameter


class Part(NamedTuple):
    factor: Any
    powers: int  # of u, in its G
    scale: float = 1.0  # of u

    def times(self, more: Any) -> "Part":
        return self._replace(factor=self.factor * more)


class Parts(NamedTuple):
    """Each array is [trial, point], or can be broadcast to that."""

    mean: Array | float
    u: Array
    factors: list[Part]


class ScalingForm(ABC):
    chance: float  # its own prior
    # A plain form has hardly any corrections. It counts for its kind, but gives no errors.
    is_plain: bool = False

    @cached_property
    @abstractmethod
    def priors(self) -> dict[str, Prior]:
        """ "place" is that of the transition, on the coupling's axis."""

    @abstractmethod
    def terms(self, p: Parameters, at: Places) -> Parts: ...

    @abstractmethod
    def starts(self, places: Array) -> list[list[Values]]:
        """Returns values from which to search for a mode: a list for each that it may have."""

    @abstractmethod
    def window(self, values: Values, size: float) -> tuple[float, float]:
        """Returns the middle of the positions that are worth measuring, and half their range."""

    @abstractmethod
    def slack(self, values: Values, at: Places) -> Array:
        """Returns what it may miss, which grows with the distance from the transition."""

    @property
    def bands(self) -> list[tuple[float, float]]:
        """Returns the ranges of a fitted 1/ν that suit its kind. Only its evidence heeds them."""
        return []


class Tangent:
    """It holds a form at one set of parameters, and how it changes with each of them."""

    def __init__(self, form: ScalingForm, values: Values, free: list[str], at: Places) -> None:
        steps = STEP * np.eye(1 + len(free))[:, :, None]
        trials = {name: np.full((1, 1), value) for name, value in values.items()}
        trials |= {name: values[name] + steps[n] for n, name in enumerate(free, start=1)}
        terms = form.terms(trials, at)
        parts = [terms.mean, terms.u, *(each.factor for each in terms.factors)]
        stack = np.empty((len(parts), len(steps), len(at.size)))
        for row, each in zip(stack, parts, strict=True):
            row[:] = each
        self.mean, self.u, factors = stack[0, 0], stack[1, 0], stack[2:, 0].T
        self._changes = (stack[:, 1:] - stack[:, :1]) / STEP

        counts = [each.powers for each in terms.factors]
        self.term_of = np.repeat(np.arange(len(counts)), counts)  # for each column
        power_of = np.concatenate([*map(np.arange, counts)])
        scales = np.array([each.scale for each in terms.factors])[self.term_of] ** power_of
        j = np.arange(power_of.max() + 1)
        basis = np.vander(self.u, len(j), increasing=True) / np.sqrt(factorial(j))
        self._basis = scales * basis[:, power_of]
        self.columns = factors[:, self.term_of] * self._basis
        self._by_u = (
            factors[:, self.term_of] * (scales * np.sqrt(power_of)) * basis[:, power_of - 1]
        )

    def slopes(self, coefficients: Array, of_mean: Array | float = 1.0) -> Array:
        """Returns ∂y/∂parameter as [point, parameter]. `coefficients` is [point, column]."""
        in_term = self.term_of == np.arange(len(self._changes) - 2)[:, None]
        by_u = np.einsum("nc,nc->n", coefficients, self._by_u)
        by_factor = in_term @ (coefficients * self._basis).T
        return np.einsum("kn,kpn->np", np.r_[[of_mean + 0 * by_u, by_u], by_factor], self._changes)
