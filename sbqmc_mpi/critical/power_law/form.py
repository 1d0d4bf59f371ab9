"""The scaling form that is fitted to all points and observables at once.

With t the distance from the critical coupling and L a size, each observable is a sum of terms

    c t^i z^j a^n (L / L_smallest)^-ω      z = x / (1 - m x)      x = k g(t) (L / L_middle)^(1/ν)

On a lattice, a is ln(β / L^z) with the dynamical exponent, less a constant. The observables share
x, a and the exponents, and each has its own coefficients.

The terms with ω = 0 and i = 0 are the scaling function F. Its pole, and one in g, make the form
exact for a coupling that flows between two close fixed points, where polynomials converge slowly.
A correction to F's shape, with j > 0, is counted from its value at the middle size. Otherwise a
slow one could rescale F to suit the priors, and 1/ν would come out low to make up for it.
Each coefficient has a Gaussian prior of its natural size, so there may be more than the data fixes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import hypot
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.points import Places
from sbqmc_mpi.critical.universality import Universality

# The parameters that the form is not linear in. g(t) = (t + G3 t³ + G4 t⁴) / (1 + G2 t); M is m.
# EXCESS_Z is the dynamical exponent, less that of the family's rule for β.
CRITICAL, INVERSE_NU, LOG_SLOPE, G2, G3, G4, M, LOG_OMEGA, EXCESS_Z = range(9)
NONLINEAR = 9
VALUE = NONLINEAR  # the first coefficient, F(0)
# The priors of F's coefficients, by their power of z. m stands for that of z².
F_WIDTHS = {3: 1.5, 4: 2.5, 5: 4.0, 6: 4.0}
ORDER = max(F_WIDTHS)
CORRECTION_WIDTHS = (1.0, 1.4, 2.0, 2.0, 2.0)  # likewise for the further correction, from z⁰ on
KNOWN_STRENGTH = 0.3  # the natural size of a known correction at the smallest size, over `height`
# Where theory expects a correction, it has at least these sizes in F's value and slope. Those mimic
# other exponents, so the rest of F says little about them.
DRIFTING = (0.17, 0.3)
SHIFT_STRENGTH = 1.0  # of a known shift of the place at the smallest size, in widths of the curve
METRIC_STRENGTH = 0.4  # likewise, for a change of the coupling by 1 on its axis
OMEGA_WIDTH = 0.25  # of the prior of ln ω: half the distance between the models' exponents
# For a, a² and a³: their natural size, and how many powers of z they come with.
ASPECT_WIDTHS = ((0.7, 4), (0.3, 3), (0.1, 2))


class FormTerm(NamedTuple):
    t_power: int
    z_power: int
    omega: float = 0.0  # the known part of its exponent
    free_omegas: int = 0  # how often it holds the free exponent
    a_power: int = 0
    is_power: bool = False  # then it is ln L, whose coefficient is the observable's power


class Scales(NamedTuple):
    """The units that make the coefficients' natural size 1."""

    level: float  # about the observable's critical value
    bend: float  # the change of the observable over which F bends; its sign is that of F'
    reach: float  # the distance t over which g bends
    middle_size: float
    is_logarithm: bool = False

    @property
    def height(self) -> float:
        """Returns what a correction of 100% would change the observable by."""
        if self.is_logarithm:
            return 1.0
        return min(max(abs(self.level), abs(self.bend)), 3 * abs(self.bend))


SLOW_OMEGA = 0.5  # up to which a correction trades off against 1/ν


class CorrectionModel(NamedTuple):
    """It is one set of corrections, beyond those that are known."""

    omega: float  # the centre of the free exponent's prior
    strength: float  # that correction's natural size; 0 leaves it out
    amplitude: bool  # whether F has a factor that depends on t
    growth: float = 0.0  # the power of L of a perturbation that grows, if there is one
    growing_strength: float = 0.0  # its natural size, at the smallest size

    @property
    def is_slow(self) -> bool:
        return self.strength > 0 and self.omega <= SLOW_OMEGA


class Distances(NamedTuple):
    """They are measured from the critical point, as [model, point]."""

    t: Array
    stretch: Array  # dx/dt at t = 0
    above: Array  # the numerator of x
    below: Array  # and its denominator
    m: Array
    a: Array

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

    units: Sequence[Scales]  # of each observable
    smallest_size: float
    terms: list[FormTerm]  # that any observable has
    coefficients: Array  # [observable or term, coefficient]: whose each is
    centres: Array
    widths: Array
    is_centred: bool  # not where a slow correction is known to be there, and to rescale F

    @property
    def scales(self) -> Scales:
        return self.units[0]

    @cached_property
    def _exponents(self) -> list[Array]:
        return [np.array(each) for each in zip(*self.terms, strict=True)]

    def distances(self, p: Array, at: Places) -> Distances:
        t = (at.position - p[:, [CRITICAL]]) / self.scales.reach
        log_size = np.log(at.size / self.scales.middle_size)
        stretch = np.exp(p[:, [LOG_SLOPE]] + p[:, [INVERSE_NU]] * log_size)
        above = stretch * t * (1 + t * t * (p[:, [G3]] + t * p[:, [G4]]))
        a = at.aspect - p[:, [EXCESS_Z]] * log_size
        return Distances(t, stretch, above, 1 + p[:, [G2]] * t, p[:, [M]], a)

    def index_of(self, channel: int, term: FormTerm) -> int | None:
        """Returns the place of this coefficient among the parameters, if there is one."""
        for index, (own, number) in enumerate(self.coefficients.T):
            if own == channel and self.terms[number] == term:
                return NONLINEAR + index
        return None

    def coefficients_of_f(self, p: Array) -> Array:
        """Returns the first observable's from z⁰ on, for one model's parameters."""
        indices = (self.index_of(0, FormTerm(0, j)) for j in range(ORDER + 1))
        return np.array([p[index] if index else 0.0 for index in indices])

    def columns(self, p: Array, at: Places) -> Array:
        """Each term without its coefficient, as [model, point, coefficient]."""
        return self._spread(self._factors(p, at)[0], at)

    def values(self, p: Array, at: Places) -> Array:
        return np.sum(self._factors(p, at)[0] * self._of_rows(p, at), axis=2)

    def jacobian(self, p: Array, at: Places) -> Array:
        """∂ value / ∂ parameter, as [model, point, parameter]."""
        d, coefficients = self.distances(p, at), self._of_rows(p, at)
        terms, *slopes = self._factors(p, at, slopes=True)
        by_t, by_z, by_a, by_omega = (
            np.einsum("mpt,mpt->mp", each, coefficients) for each in slopes
        )
        by_above, by_below = by_z * d.below / d.denominator**2, -by_z * d.z / d.denominator
        t, log_size = d.t, np.log(at.size / self.scales.middle_size)
        above_slope = d.stretch * (1 + t * t * (3 * p[:, [G3]] + 4 * t * p[:, [G4]]))
        nonlinear = [
            -(by_t + by_above * above_slope + by_below * p[:, [G2]]) / self.scales.reach,
            by_above * d.above * log_size,
            by_above * d.above,
            by_below * t,
            by_above * d.stretch * t**3,
            by_above * d.stretch * t**4,
            by_z * d.z**2,
            by_omega * np.exp(p[:, [LOG_OMEGA]]),
            -by_a * log_size,
        ]
        return np.concatenate([np.stack(nonlinear, axis=2), self._spread(terms, at)], axis=2)

    def _spread(self, terms: Array, at: Places) -> Array:
        """A row has only the coefficients of its own observable."""
        if len(self.units) == 1:
            return terms
        channels, numbers = self.coefficients
        return np.take(terms, numbers, axis=2) * (at.channel[:, None] == channels)

    def _of_rows(self, p: Array, at: Places) -> Array:
        """Returns the coefficients as [model, point, term]."""
        if len(self.units) == 1:
            return np.broadcast_to(p[:, None, NONLINEAR:], (len(p), len(at.size), len(self.terms)))
        table = np.zeros((len(p), len(self.units), len(self.terms)))
        table[:, self.coefficients[0], self.coefficients[1]] = p[:, NONLINEAR:]
        return table[:, at.channel]

    def _factors(self, p: Array, at: Places, slopes: bool = False) -> list[Array]:
        """The terms and, with `slopes`, their derivatives by t, z, a and the free exponent."""
        i, j, known, free, n, is_power = self._exponents
        d, (sizes, which) = self.distances(p, at), np.unique(at.size, return_inverse=True)
        omegas = known + free * np.exp(p[:, [LOG_OMEGA]])
        logs = np.log(np.r_[sizes, self.scales.middle_size] / self.smallest_size)[:, None]
        decay = np.exp(-logs * omegas[:, None, :])
        reshapes = (j > 0) & (omegas[0] != 0) & self.is_centred
        decay, fading = (v[:, :-1] - reshapes * v[:, -1:] for v in (decay, -free * logs * decay))
        decay[..., is_power] = logs[:-1] - logs[-1]
        in_size, by_omega = decay[:, which], fading[:, which] if slopes else 0
        (in_t, by_t), (in_z, by_z) = _monomials(d.t, i, slopes), _monomials(d.z, j, slopes)
        in_a, by_a = _monomials(d.a, n, slopes) if n.any() else (1.0, 0.0)
        with_t, z_and_a = in_size * in_t, in_z * in_a if n.any() else in_z
        if not slopes:
            return [with_t * z_and_a]
        return [
            with_t * z_and_a,
            in_size * by_t * z_and_a,
            with_t * by_z * in_a,
            with_t * in_z * by_a,
            by_omega * in_t * z_and_a,
        ]


def _monomials(values: Array, powers: Array, slopes: bool) -> tuple[Array, Array | float]:
    """Returns each power of the values as [model, point, term], and with `slopes` its slope."""
    table = np.ones((*values.shape, powers.max() + 1))
    for n in range(powers.max()):
        table[..., n + 1] = table[..., n] * values
    return table.take(powers, axis=2), powers * table.take(powers - 1, axis=2) if slopes else 0.0


def make_form(
    theories: Sequence[Universality],
    units: Sequence[Scales],
    smallest_size: float,
    models: list[CorrectionModel],
    has_aspects: bool = False,
) -> ScalingForm:
    """`theories` and `units` are those of each observable. Only several aspects can show z."""
    terms, coefficients, centres, widths = dict[FormTerm, int](), [], [], []
    for channel, (known, scales) in enumerate(zip(theories, units, strict=True)):
        priors = [_term_widths(known, scales, model, channel, has_aspects) for model in models]
        expected = {FormTerm(0, 0): scales.level, FormTerm(0, 1): scales.bend * (channel == 0)}
        for term in dict.fromkeys(term for prior in priors for term in prior):
            sizes = [prior.get(term, 0.0) for prior in priors]
            if any(sizes) or expected.get(term):
                coefficients.append((channel, terms.setdefault(term, len(terms))))
                centres.append(expected.get(term, 0.0))
                widths.append(sizes)
    centre = np.tile(np.r_[np.zeros(NONLINEAR), centres], (len(models), 1))
    width = np.c_[np.zeros((len(models), NONLINEAR)), np.transpose(widths)]
    # The first three are wide enough to leave everything to the data.
    width[:, [CRITICAL, INVERSE_NU, LOG_SLOPE]] = 10, 3, 10
    width[:, [G2, G3, G4, M, LOG_OMEGA, EXCESS_Z]] = 1.5, 1.5, 2.5, 0.8, OMEGA_WIDTH, has_aspects
    centre[:, LOG_OMEGA] = np.log([model.omega for model in models])
    if (fixed := theories[0].width_exponent) is not None:
        centre[:, INVERSE_NU], width[:, INVERSE_NU] = fixed, 0
    return ScalingForm(
        units,
        smallest_size,
        [*terms],
        np.transpose(coefficients),
        centre,
        width,
        not theories[0].slow,
    )


def _term_widths(
    known: Universality, scales: Scales, model: CorrectionModel, channel: int, has_aspects: bool
) -> dict[FormTerm, float]:
    bend, height = abs(scales.bend), scales.height
    heights = [height, *[max(height, bend)] * ORDER]  # for each power of z
    # k is the slope of the first observable's F, and m stands for its curvature.
    own = bend * (channel > 0)
    widths = [(FormTerm(0, 0), 2 * height), (FormTerm(0, 1), 2 * own), (FormTerm(0, 2), 1.5 * own)]
    widths += [(FormTerm(0, j), bend * size) for j, size in F_WIDTHS.items()]
    widths.append((FormTerm(0, 0, is_power=True), 5.0 * (not known.knows_power)))
    regular = KNOWN_STRENGTH * height
    widths += [(FormTerm(i, 0, known.regular), regular * scales.reach**i) for i in range(4)]
    for omega in known.corrections:
        widths += [(FormTerm(0, j, omega), KNOWN_STRENGTH * heights[j]) for j in range(4)]
    if known.shift:
        widths += [(FormTerm(0, j, known.shift), SHIFT_STRENGTH * bend) for j in range(3)]
    widths.append((FormTerm(1, 0, free_omegas=1), model.strength * height * scales.reach))
    for j, size in enumerate(CORRECTION_WIDTHS):
        widths.append((FormTerm(0, j, free_omegas=1), model.strength * size * heights[j]))
        if j < 4:
            widths.append(
                (FormTerm(0, j, free_omegas=2), 2 * model.strength**2 * size * heights[j])
            )
    if known.omega and model.strength:
        widths += [(FormTerm(0, j, free_omegas=1), DRIFTING[j] * heights[j]) for j in range(2)]
    amplitude = model.amplitude if channel == 0 else known.amplitude == 1
    for i, orders in ((1, 4), (2, 2)):
        sizes = [max(abs(scales.level), bend), *[bend] * (orders - 1)]
        widths += [
            (FormTerm(i, j), amplitude * size * scales.reach**i) for j, size in enumerate(sizes)
        ]
    widths += [(FormTerm(0, j, -model.growth), model.growing_strength * height) for j in range(3)]
    if known.has_metric_factors:
        widths += [(FormTerm(1, j), METRIC_STRENGTH * heights[1] * scales.reach) for j in range(3)]
        widths.append((FormTerm(2, 0), METRIC_STRENGTH * height * scales.reach**2))
    if has_aspects:
        for n, (size, orders) in enumerate(ASPECT_WIDTHS, start=1):
            widths += [(FormTerm(0, j, a_power=n), size * heights[1]) for j in range(orders)]
        widths += [
            (FormTerm(0, j, known.regular, a_power=n), KNOWN_STRENGTH * heights[j])
            for j, n in ((0, 1), (1, 1), (2, 1), (0, 2))
        ]
        drifting = DRIFTING[0] if known.omega and model.strength else 0.0
        width = hypot(model.strength, drifting) * height
        widths.append((FormTerm(0, 0, free_omegas=1, a_power=1), width))
    summed = dict.fromkeys((term for term, _ in widths), 0.0)  # two exponents may coincide
    for term, width in widths:
        shifts_the_value = (term.omega or term.free_omegas) and term[:2] == (0, 0)
        summed[term] = (
            0.0 if known.is_symmetric and shifts_the_value else hypot(summed[term], width)
        )
    return summed
