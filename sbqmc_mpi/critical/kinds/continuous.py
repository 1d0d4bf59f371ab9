"""A continuous transition: all sizes lie on one curve, once the distance t from it is stretched.

    y = F(u) + corrections        u = asinh x        x = k g(t) L^(1/ν) e^stretch + shift

The slowest correction fades as L^-ω. It acts on each scaling variable: it stretches and shifts x,
changes β/L^z, and rescales χ. These mimic another ν, place, z and η, so the data cannot say that
they are small, and their priors are fixed. How far it bends F is learnt from the data.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.special import softmax

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.points import Places, Points
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.posterior.form import Parameters, Part, Parts, Prior, ScalingForm, Values

OMEGAS = np.array([1.6, 0.8, 0.4, 0.2])  # each is a form of its own
USUAL_OMEGA, OMEGA_FROM_THEORY = Prior(1.0, 0.8), 0.35  # the widths are those of ln ω
MIMICKING = 0.4  # the size of a correction to a scaling variable, at the smallest size
LEARNT = Prior(-2.0, 0.7)  # the logarithm of the size of other corrections
FAINT = Prior(-4.0, 2.0)  # likewise, for a term that may be absent
PLAIN: dict[str, Any] = {"omega": 1.2, "mimicking": MIMICKING / 2, "is_plain": True}
LIKE_THE_VOLUME = 0.8  # a larger share of its exponent makes a transition one of first order
SLACK, FAR_X, FAR_T = 0.05, 3.0, 0.5  # what the form may miss, at this x or t
RIPPLE = 2.5  # how much finer than F's bend the peaks of an unknown observable may be
WINDOW = 0.5  # the x up to which points are worth measuring


@dataclass(frozen=True)
class Continuous(ScalingForm):
    scaling: Scaling
    points: Points  # they give it its units
    omega: float = 1.0
    chance: float = 1.0
    mimicking: float = MIMICKING
    is_plain: bool = False
    frees: tuple[str, ...] = ()  # parameters that it fits although theory knows them

    @cached_property
    def priors(self) -> dict[str, Prior]:
        known, channels = self.scaling.universality, self.scaling.channels.values()
        has_aspects, learnt = self.points.aspect.any(), FAINT if self.is_plain else LEARNT
        width_exponent = None if "inverse_nu" in self.frees else known.width_exponent
        absent = Prior(0, 0)
        priors = {
            "place": Prior(np.median(self.points.position), 1 + np.ptp(self.points.position)),
            "inverse_nu": Prior(width_exponent, 0) if width_exponent else Prior(1, 1),
            "log_slope": Prior(1, 3),
            **dict.fromkeys(("g_2", "g_3", "g_4"), Prior(0, 0.6)),
            "excess_z": Prior(0, has_aspects / 2),
            "excess_power": Prior(0, "excess_power" in self.frees),
            # The logarithms of the sizes of F, and of the terms beside it.
            "height": Prior(-1.5, not all(each.is_logarithm for each in channels)),
            "ripple": absent if self.scaling.hamiltonian.model else FAINT,
            "amplitude": Prior(learnt.centre + 0.5, learnt.width)
            if known.has_amplitude
            else absent,
            "known": learnt,
            "further": learnt,
        }
        priors |= {f"power_{n}": Prior(0, 3 * (not c.knows_power)) for n, c in enumerate(channels)}
        shares = {"stretch": 1, "shift": not known.is_symmetric, "velocity": 0.75 * has_aspects}
        for name, share in shares.items():
            priors[name] = Prior(0, self.mimicking * share)
            priors[f"fast_{name}"] = absent if self.is_plain else priors[name]
        return priors

    @property
    def bands(self) -> list[tuple[float, float]]:
        return [(0, LIKE_THE_VOLUME * max(self.scaling.volume_exponents))]

    @cached_property
    def levels(self) -> Array:
        """Returns about the middle of each observable's values."""
        numbers = range(len(self.scaling.channels))
        values = (self.points.value[self.points.channel == n] for n in numbers)
        return np.array([np.median(own) if len(own) else 0.0 for own in values])

    @cached_property
    def smallest(self) -> float:
        return float(self.points.size.min())

    @cached_property
    def middle(self) -> float:
        return float(np.sqrt(self.smallest * self.points.size.max()))

    def theory(self, name: str, at: Places) -> Array:
        """Returns a field of each place's `Universality`."""
        values = [getattr(each, name) for each in self.scaling.channels.values()]
        return np.array(values)[at.channel]

    def correction(self, p: Parameters, name: str, size: Array) -> Array:
        """Returns that to a scaling variable, counted from the middle size."""
        own, middle = ((self.smallest / each) ** self.omega for each in (size, self.middle))
        return p[name] * (own - middle) + p[f"fast_{name}"] * (own**3 - middle**3)

    def slope(self, p: Parameters, size: Array) -> Array:
        """Returns dx/dt at the transition."""
        growth = p["inverse_nu"] * np.log(size / self.middle)
        return np.exp(p["log_slope"] + growth + self.correction(p, "stretch", size))

    def shift(self, p: Parameters, size: Array) -> Array:
        return self.correction(p, "shift", size)

    def power(self, p: Parameters, at: Places) -> Array:
        """Returns that of the size with which the scaled observables still grow."""
        fitted = sum(p[f"power_{n}"] * (at.channel == n) for n in range(len(self.levels)))
        return fitted + p["excess_power"] * (self.theory("power", at) != 0)

    def further_terms(self, p: Parameters, at: Places) -> list[Part]:
        return []

    def terms(self, p: Parameters, at: Places) -> Parts:
        t, log_size = at.position - p["place"], np.log(at.size / self.middle)
        s = 2 * np.tanh(t / 2)  # so that far points stay finite
        g = t * np.exp(s * (p["g_2"] + s * (p["g_3"] + s * p["g_4"])))
        u = np.arcsinh(self.slope(p, at.size) * g + self.shift(p, at.size))
        terms = [Part(1.0, 10)]
        if self.priors["ripple"].width:
            terms.append(Part(np.exp(p["ripple"] - (RIPPLE * u) ** 2 / 2), 24, RIPPLE))
        corrections = self._corrections(p, at, t) + self.further_terms(p, at)
        if self.scaling.universality.is_symmetric:  # then none changes the value at the transition
            free = np.where(self.theory("is_symmetric", at), u, 1.0)
            corrections = [each.times(free) for each in corrections]
        terms += corrections
        if self.priors["height"].width:
            height = np.where(self.theory("is_logarithm", at), 1.0, np.exp(p["height"]))
            terms = [each.times(height) for each in terms]
        return Parts(self.levels[at.channel] + self.power(p, at) * log_size, u, terms)

    def _corrections(self, p: Parameters, at: Places, t: Array) -> list[Part]:
        fading, further = self.smallest / at.size, np.exp(p["further"])
        # Many faint terms must not teach it that the few large ones are small too.
        known = np.hypot(np.exp(p["known"]), 0 if self.is_plain else self.mimicking / 4)
        regular = known * fading ** self.theory("regular", at)
        slowest = further * fading**self.omega
        terms = [Part(slowest, 7), Part(slowest**2, 4)]
        terms += [Part(regular, 6), Part(regular * t, 2), Part(regular**2, 3)]
        terms += [Part(known * fading ** self.theory("analytic", at), 5)]
        terms += [Part((known + further) / 3 * fading**4, 3)]  # the smallest size has it alone
        rescaling = ~self.theory("knows_power", at) / 2 + 1.5 * ("excess_power" in self.frees)
        terms += [Part(rescaling * self.mimicking * fading**self.omega, 1)]
        amplitude = np.exp(p["amplitude"]) * t
        if self.priors["amplitude"].width:
            terms += [Part(amplitude, 4), Part(amplitude * t, 2)]
        if self.priors["excess_z"].width:
            a = at.aspect - p["excess_z"] * np.log(at.size / self.middle)
            a = a + self.correction(p, "velocity", at.size)
            terms += [Part(a, 6), Part(a**2 / 2, 4), Part(a**3 / 6, 2)]
            terms += [Part(a * regular, 4), Part(a * slowest, 3), Part(a * amplitude, 2)]
        return terms

    def value(self, p: Parameters) -> float:
        """Returns the first observable at the transition, as it is scaled."""
        height = 1.0 if self.scaling.universality.is_logarithm else np.exp(p["height"])
        return float(self.scaling.unnatural(self.levels[0] + height * p["constant"]))

    def starts(self, places: Array) -> list[list[Values]]:
        grid = [*product(places, np.arange(0, 8, 1.5))]
        return [
            [{"place": place, "log_slope": slope, "inverse_nu": growth} for place, slope in grid]
            for growth in (0.15, 0.6, 1.3, 2.5)
        ]

    def window(self, values: Values, size: Any) -> tuple[float, float]:
        slope, shift = self.slope(values, size), self.shift(values, size)
        return float(values["place"] - shift / slope), WINDOW * min(1 / float(slope), FAR_T)

    def slack(self, values: Values, at: Places) -> Array:
        t = at.position - values["place"]
        x = self.slope(values, at.size) * t + self.shift(values, at.size)
        return SLACK * ((x / FAR_X) ** 2 + (t / FAR_T) ** 2 + (2 * at.aspect / FAR_X) ** 2) ** 2


def forms(scaling: Scaling, points: Points) -> list[Continuous]:
    expected = scaling.universality.omega
    centre, width = USUAL_OMEGA if expected is None else (expected, OMEGA_FROM_THEORY)
    distances = np.log(OMEGAS / np.clip(centre, OMEGAS.min(), OMEGAS.max())) / width
    chances = softmax(-(distances**2) / 2)
    found = (Continuous(scaling, points, *each) for each in zip(OMEGAS, chances, strict=True))
    return [*found, Continuous(scaling, points, **PLAIN)]
