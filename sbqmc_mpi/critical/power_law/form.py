"""The scaling form that is fitted to all points at once.

With t the distance from the critical coupling and L a size, it is a sum of terms

    c t^i z^j (L / L_smallest)^-ω        z = x / (1 - m x)        x = k g(t) (L / L_middle)^(1/ν)

The terms with ω = 0 and i = 0 are the scaling function F. Its pole, and one in g, make the form
exact for a coupling that flows between two close fixed points, where polynomials converge slowly.
Each coefficient has a Gaussian prior of its natural size, so there may be more than the data fixes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.universality import Universality

# The parameters that the form is not linear in. g(t) = (t + G3 t³ + G4 t⁴) / (1 + G2 t); M is m.
CRITICAL, INVERSE_NU, LOG_SLOPE, G2, G3, G4, M, LOG_OMEGA = range(8)
NONLINEAR = 8
VALUE = NONLINEAR  # the first coefficient, F(0)
# The priors of F's coefficients, by their power of z. m stands for that of z².
F_WIDTHS = {3: 1.5, 4: 2.5, 5: 4.0, 6: 4.0}
ORDER = max(F_WIDTHS)
CORRECTION_WIDTHS = (1.0, 1.4, 2.0, 2.0, 2.0)  # likewise for the further correction, from z⁰ on
KNOWN_STRENGTH = 0.3  # the natural size of a known correction at the smallest size, over `height`
OMEGA_WIDTH = 0.25  # of the prior of ln ω: half the distance between the models' exponents


class FormTerm(NamedTuple):
    t_power: int
    z_power: int
    omega: float = 0.0  # the known part of its exponent
    free_omegas: int = 0  # how often it holds the free exponent


class Scales(NamedTuple):
    """The units that make the coefficients' natural size 1."""

    level: float  # about the observable's critical value
    bend: float  # the change of the observable over which F bends; its sign is that of F'
    reach: float  # the distance t over which g bends
    middle_size: float

    @property
    def height(self) -> float:
        return min(max(abs(self.level), abs(self.bend)), 3 * abs(self.bend))


class CorrectionModel(NamedTuple):
    """It is one set of corrections, beyond those that are known."""

    omega: float  # the centre of the free exponent's prior
    strength: float  # that correction's natural size; 0 leaves it out
    amplitude: bool  # whether F has a factor that depends on t


class Distances(NamedTuple):
    """They are measured from the critical point, as [model, point]."""

    t: Array
    stretch: Array  # dx/dt at t = 0
    above: Array  # the numerator of x
    below: Array  # and its denominator
    m: Array

    @property
    def x(self) -> Array:
        return self.above / self.below

    @property
    def z(self) -> Array:
        return self.above / self.denominator

    @property
    def denominator(self) -> Array:
        return self.below - self.m * self.above


@dataclass(frozen=True)
class ScalingForm:
    """Several models with the same terms. Parameters and their priors are [model, parameter]."""

    scales: Scales
    smallest_size: float
    terms: list[FormTerm]
    centres: Array
    widths: Array

    def distances(self, p: Array, position: Array, size: Array) -> Distances:
        t = (position - p[:, [CRITICAL]]) / self.scales.reach
        log_size = np.log(size / self.scales.middle_size)
        stretch = np.exp(p[:, [LOG_SLOPE]] + p[:, [INVERSE_NU]] * log_size)
        above = stretch * t * (1 + t * t * (p[:, [G3]] + t * p[:, [G4]]))
        return Distances(t, stretch, above, 1 + p[:, [G2]] * t, p[:, [M]])

    def coefficients_of_f(self, p: Array) -> Array:
        """Returns them from z⁰ on, for one model's parameters."""
        coefficients = np.zeros(ORDER + 1)
        for term, value in zip(self.terms, p[NONLINEAR:], strict=True):
            if term == FormTerm(0, term.z_power):
                coefficients[term.z_power] = value
        return coefficients

    def columns(self, p: Array, position: Array, size: Array) -> Array:
        """Each term without its coefficient, as [model, point, term]."""
        return self._factors(p, position, size)[0]

    def values(self, p: Array, position: Array, size: Array) -> Array:
        return _weighted(self.columns(p, position, size), p[:, NONLINEAR:])

    def jacobian(self, p: Array, position: Array, size: Array) -> Array:
        """∂ value / ∂ parameter, as [model, point, parameter]."""
        d = self.distances(p, position, size)
        columns, by_t, by_z = self._factors(p, position, size, slopes=True)
        t, coefficients = d.t, p[:, NONLINEAR:]
        by_t, by_z = _weighted(by_t, coefficients), _weighted(by_z, coefficients)
        by_above, by_below = by_z * d.below / d.denominator**2, -by_z * d.z / d.denominator
        above_slope = d.stretch * (1 + t * t * (3 * p[:, [G3]] + 4 * t * p[:, [G4]]))
        free = _weighted(columns, coefficients * [term.free_omegas for term in self.terms])
        nonlinear = [
            -(by_t + by_above * above_slope + by_below * p[:, [G2]]) / self.scales.reach,
            by_above * d.above * np.log(size / self.scales.middle_size),
            by_above * d.above,
            by_below * t,
            by_above * d.stretch * t**3,
            by_above * d.stretch * t**4,
            by_z * d.z**2,
            -free * np.exp(p[:, [LOG_OMEGA]]) * np.log(size / self.smallest_size),
        ]
        return np.concatenate([np.stack(nonlinear, axis=2), columns], axis=2)

    def _factors(self, p: Array, position: Array, size: Array, slopes: bool = False) -> list[Array]:
        """The terms and, with `slopes`, their derivatives by t and by z."""
        i, j, known, free = map(np.array, zip(*self.terms, strict=True))
        d = self.distances(p, position, size)
        t_powers, z_powers = _powers(d.t, i.max()), _powers(d.z, j.max())
        omegas = known + free * np.exp(p[:, [LOG_OMEGA]])
        sizes, which = np.unique(size, return_inverse=True)
        decay = np.exp(-np.log(sizes / self.smallest_size)[:, None] * omegas[:, None, :])[:, which]
        with_t, in_z = t_powers[..., i] * decay, z_powers[..., j]
        if not slopes:
            return [with_t * in_z]
        by_t, by_z = i * t_powers[..., i - 1] * decay * in_z, j * z_powers[..., j - 1] * with_t
        return [with_t * in_z, by_t, by_z]


def _powers(values: Array, highest: int) -> Array:
    powers = np.ones((*values.shape, highest + 1))
    for n in range(highest):
        powers[..., n + 1] = powers[..., n] * values
    return powers


def _weighted(columns: Array, coefficients: Array) -> Array:
    return (columns @ coefficients[:, :, None])[:, :, 0]


def make_form(
    universality: Universality, scales: Scales, smallest_size: float, models: list[CorrectionModel]
) -> ScalingForm:
    priors = [_term_widths(universality, scales, model) for model in models]
    terms = [term for term, _ in priors[0]]
    centres, widths = np.zeros((2, len(models), NONLINEAR + len(terms)))
    widths[:, NONLINEAR:] = [[width for _, width in prior] for prior in priors]
    centres[:, NONLINEAR : NONLINEAR + 2] = scales.level, scales.bend
    # The first three are wide enough to leave everything to the data.
    widths[:, [CRITICAL, INVERSE_NU, LOG_SLOPE]] = 10, 3, 10
    widths[:, [G2, G3, G4, M, LOG_OMEGA]] = 1.5, 1.5, 2.5, 0.8, OMEGA_WIDTH
    centres[:, LOG_OMEGA] = np.log([model.omega for model in models])
    if universality.width_exponent is not None:
        centres[:, INVERSE_NU], widths[:, INVERSE_NU] = universality.width_exponent, 0
    return ScalingForm(scales, smallest_size, terms, centres, widths)


def _term_widths(
    known: Universality, scales: Scales, model: CorrectionModel
) -> list[tuple[FormTerm, float]]:
    bend, height = abs(scales.bend), scales.height
    widths = [(FormTerm(0, 0), 2 * height), (FormTerm(0, 1), 0.0)]  # k is the slope of F
    widths += [(FormTerm(0, j), bend * size) for j, size in F_WIDTHS.items()]
    regular = KNOWN_STRENGTH * height
    widths += [(FormTerm(i, 0, known.regular), regular * scales.reach**i) for i in range(4)]
    for omega in known.corrections:
        widths += [(FormTerm(0, j, omega), KNOWN_STRENGTH * height) for j in range(4)]
    widths.append((FormTerm(1, 0, free_omegas=1), model.strength * height * scales.reach))
    for j, size in enumerate(CORRECTION_WIDTHS):
        widths.append((FormTerm(0, j, free_omegas=1), model.strength * size * height))
        if j < 4:
            widths.append((FormTerm(0, j, free_omegas=2), 2 * model.strength**2 * size * height))
    for i, orders in ((1, 4), (2, 2)):
        sizes = [max(abs(scales.level), bend), *[bend] * (orders - 1)]
        widths += [
            (FormTerm(i, j), model.amplitude * size * scales.reach**i)
            for j, size in enumerate(sizes)
        ]
    return widths
