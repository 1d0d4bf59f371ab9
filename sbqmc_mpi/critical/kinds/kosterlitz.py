"""A Kosterlitz-Thouless transition: the points follow a running coupling x, which flows as

    dx/d ln L = -n (x² - c)(1 + b x)

with n = 1 for one spin (Anderson, Yuval and Hamann, Phys. Rev. B 1, 4464), and n = 2 for a plane.
c changes its sign at the transition. Where there is order, x settles at √c. Elsewhere it runs away.

Where an observable has a universal value at the transition, its logarithm over that is x, to first
order. Any other observable is an unknown function of x.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.points import Places, Points
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.kinds.continuous import LEARNT
from sbqmc_mpi.critical.posterior.form import Parameters, Part, Parts, Prior, ScalingForm, Values

BEND = 0.3  # the x over which the terms beyond the first order begin to count
CHANCE = 0.1  # on either side, beside that of a continuous transition


def flowed(x: Array, c: Array, time: Array) -> tuple[Array, Array]:
    """Solves dx/d time = c - x². The result is a numerator and a denominator, which stay finite."""
    root = np.sqrt(c + 1e-12j)
    phase = root * np.minimum(time, np.pi / abs(root))
    even, odd = np.cosh(phase).real, (np.sinh(phase) / root).real
    return x * even + c * odd, even + x * odd


@dataclass(frozen=True)
class Kosterlitz(ScalingForm):
    scaling: Scaling
    points: Points
    chance: float
    slope: float  # of x along the coupling's axis, roughly. Its sign is that of the way to order

    @cached_property
    def priors(self) -> dict[str, Prior]:
        is_free = not self.scaling.universality.jump
        return {
            "place": Prior(np.median(self.points.position), 1 + np.ptp(self.points.position)),
            "log_x_0": Prior(np.log(BEND / 2), 1.5),
            "log_x_1": Prior(0, 1.5),
            "log_c_1": Prior(0, 0.5),
            "c_2": Prior(1, 1),
            **dict.fromkeys(("c_3", "x_2", "x_3", "b"), Prior(0, 2)),
            "c_4": Prior(0, 4),
            "known": LEARNT._replace(width=2),
            "height": Prior(-1, 1.5 * is_free),
            "log_slope": Prior(-np.log(BEND), is_free),
        }

    def _distance(self, p: Parameters, at: Places) -> Array:
        """It is about the change of x at the smallest size."""
        return self.slope * np.exp(p["log_x_1"]) * (at.position - p["place"])

    def x(self, p: Parameters, at: Places) -> tuple[Array, Array]:
        """Returns arctan x, which goes on smoothly where x runs away; and c."""
        t, x_0 = self._distance(p, at), np.exp(p["log_x_0"])
        c = t * (2 * x_0 * np.exp(p["log_c_1"]) + t * (p["c_2"] + t * (p["c_3"] + t * p["c_4"])))
        first = x_0 + t * (1 + t * (p["x_2"] + t * p["x_3"]))
        time = np.log(at.size / self.points.size.min()) * (1 if self.scaling.size == "beta" else 2)
        # The denominator is the exponential of ∫ x, by which b changes the pace.
        above, below = flowed(first, c, time)
        integral = np.log(np.hypot(above, below) / np.hypot(first, 1))
        above, below = flowed(first, c, time + p["b"] * integral)
        return np.pi / 2 - np.arctan2(below, above) % (2 * np.pi), c

    def terms(self, p: Parameters, at: Places) -> Parts:
        (x, c), known = self.x(p, at), self.scaling.universality
        fading = self.points.size.min() / at.size
        regular, t = np.exp(p["known"]) * fading**known.regular, self._distance(p, at)
        factors = [Part(regular, 3), Part(regular * t / BEND, 2), Part(regular * fading, 2)]
        factors.append(Part(regular * np.log(fading), 2))
        u = np.arcsinh(np.exp(p["log_slope"]) * x)
        if known.jump:
            return Parts(np.log(known.jump) + x, u, [*factors, Part(x * x, 5), Part(c, 4)])
        small = np.exp(p["known"])
        factors += [Part(1.0, 10), Part(small * fading**0.8, 6), Part(small * t, 4)]
        levels = np.median(self.points.value)
        return Parts(levels, u, [each.times(np.exp(p["height"])) for each in factors])

    def starts(self, places: Array) -> list[list[Values]]:
        """Only a form with a jump leads. Its x at the smallest size is measured."""
        own = self.points.subset(self.points.size == self.points.size.min())
        order, jump = np.argsort(own.position), self.scaling.universality.jump or 1.0
        x = np.interp(places, own.position[order], own.value[order]) - np.log(jump)
        pairs = zip(places, np.log(np.maximum(x, 0.01)), strict=True)
        return [[{"place": place, "log_x_0": log_x} for place, log_x in pairs]]

    def window(self, values: Values, size: float) -> tuple[float, float]:
        reach = max(np.exp(values["log_x_0"]), BEND / 4) * 0.7
        return values["place"], float(reach / abs(self.slope) / np.exp(values["log_x_1"]))

    def slack(self, values: Values, at: Places) -> Array:
        """It misses far more where x runs away than where it settles."""
        x, t = self.x(values, at)[0], self._distance(values, at)
        return np.where(x < 0, 10.0, 0.3) * abs(x) ** 5 + abs(t) ** 5


def forms(scaling: Scaling, points: Points) -> list[ScalingForm]:
    """With no known jump, a ratio may have this kind in two dimensions of space and time."""
    if jump := scaling.universality.jump:
        own = points.subset(points.size == points.size.min())
        weights = 1 / (BEND / 3 + abs(own.value - np.log(jump)))
        slope = np.polyfit(own.position, own.value, 1, w=weights)[0]
        return [Kosterlitz(scaling, points, 1.0, np.copysign(max(abs(slope), BEND / 3), slope))]
    is_possible = scaling.size == "length" and not scaling.universality.width_exponent
    is_a_plane = any(abs(each - 2) < 0.5 for each in scaling.volume_exponents)
    if is_possible and is_a_plane and len(scaling.channels) == 1:
        return [Kosterlitz(scaling, points, CHANCE, sign) for sign in (1, -1)]
    return []
