"""A first fit, which finds the scaling form's natural units and the points that are near enough."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.data.points import Places, Points
from sbqmc_mpi.critical.outcome import NoFitError
from sbqmc_mpi.critical.power_law.fitting import fit
from sbqmc_mpi.critical.power_law.form import (
    CRITICAL,
    G3,
    INVERSE_NU,
    LOG_SLOPE,
    NONLINEAR,
    ORDER,
    CorrectionModel,
    M,
    Scales,
    ScalingForm,
    make_form,
)
from sbqmc_mpi.critical.universality import Universality

BENDS = (1.0, 0.5, 0.25, 0.1, 0.03)  # over the observable's level
LOG_UNIT = 4.0  # in place of that level, for a logarithm
REACHES = (1.0, 0.3)
LARGEST_M = 1.4  # a nearer pole means that F bends sooner than its unit says
FARTHEST_Z, FARTHEST_T, FARTHEST_A = 1.1, 0.8, 1.2  # beyond, the polynomials say nothing
MISSED_IN_A = 0.01  # the natural size of the term a⁴


@dataclass(frozen=True)
class Pilot:
    form: ScalingForm
    parameters: Array  # [1, parameter]
    score: float
    others: tuple[Scales, ...] = ()  # the units of the further observables

    @property
    def units(self) -> list[Scales]:
        return [self.form.scales, *self.others]

    def slack(self, at: Places) -> Array:
        """The first terms that the polynomials leave out; infinite where they do not converge."""
        d = self.form.distances(self.parameters, at)
        # A stray g or pole may bring z back to 0 far away, which brings no point nearer.
        z = np.where(d.denominator > 0, np.maximum(abs(d.z), d.stretch * abs(d.t) / 2), np.inf)[0]
        # Coefficients that grow with their order mean that a series converges only so far.
        p, bend = abs(self.parameters[0]), abs(self.form.scales.bend)
        f = self.form.coefficients_of_f(p) / bend
        z_growth = max(1.0, f[3] ** (1 / 2), f[4] ** (1 / 3))
        t_growth = max(1.0, p[G3] ** (1 / 2))
        z, t = np.minimum(z * z_growth, FARTHEST_Z), abs(d.t[0]) * t_growth
        missed = np.hypot(z ** (ORDER + 1) / z_growth, d.stretch[0] * t**5 / t_growth)
        missed = np.hypot(missed, MISSED_IN_A * at.aspect**4) * self.bends[at.channel]
        is_near = (z < FARTHEST_Z) & (t < FARTHEST_T) & (abs(at.aspect) < FARTHEST_A)
        return np.where(is_near, missed, np.inf)

    @property
    def bends(self) -> Array:
        return abs(np.array([each.bend for each in self.units]))


def pilot_model(known: Universality) -> CorrectionModel:
    """Returns one with a broad correction, which can stand in for any."""
    return CorrectionModel(omega=0.5, strength=0.3, amplitude=known.amplitude == 1)


def best_pilot(points: Points, universality: Universality, guess: float) -> Pilot:
    """The units with the largest evidence, judged on the first observable at the larger sizes."""
    points = points.subset(points.is_first_on_the_rule)
    sizes = np.unique(points.size)
    points = points.subset(points.size >= sizes[min(len(sizes) // 4, max(len(sizes) - 4, 0))])
    level, slope, inverse_nu, middle = _first_guess(points, guess)
    unit = max(abs(level), np.ptp(points.value[np.argsort(abs(points.position - guess))[:9]]))
    unit = LOG_UNIT if universality.is_logarithm else unit
    model = pilot_model(universality)
    pilots = []
    for reach, bend in product(REACHES, BENDS):
        scales = Scales(
            level, np.sign(slope) * bend * unit, reach, middle, universality.is_logarithm
        )
        form = make_form([universality], [scales], points.size.min(), [model])
        start = form.centres.copy()
        start[0, [CRITICAL, LOG_SLOPE]] = guess, np.log(abs(slope) * reach / (bend * unit))
        start[0, INVERSE_NU] = universality.width_exponent or inverse_nu
        if pilot := _refine(Pilot(form, start, np.inf), points, unit):
            pilots.append(pilot)
    if not pilots:
        raise NoFitError("too few points lie near the crossing")
    # Too large a unit keeps more points, but strains the priors, which a correction then relieves.
    return min(pilots, key=lambda pilot: (abs(pilot.parameters[0, M]) > LARGEST_M, pilot.score))


def with_others(pilot: Pilot, points: Points, theories: Sequence[Universality]) -> Pilot:
    """Finds the units of the further observables, from a low polynomial through the near points."""
    first, others = pilot.form.scales, []
    slack = pilot.slack(points.places._replace(channel=0 * points.channel)) / abs(first.bend)
    for channel, known in enumerate(theories[1:], start=1):
        rows = (points.channel == channel) & np.isfinite(slack)
        own = points.subset(rows)
        z, log_size = pilot.form.distances(pilot.parameters, own.places).z[0], np.log(own.size)
        terms = np.c_[z**0, z, z * z, own.aspect, log_size - np.log(first.middle_size)]
        weights = 1 / (0.03 + slack[rows])
        level, slope, curvature, *_ = np.linalg.lstsq(
            terms * weights[:, None], own.value * weights
        )[0]
        # A logarithm changes by 1 where the observable changes by its own size.
        is_log = known.is_logarithm
        magnitude = 1.0 if is_log else abs(level)
        own_unit = 1.0 if first.is_logarithm else max(abs(first.level), 1e-300)
        least = 0.3 * magnitude * min(abs(first.bend) / own_unit, 1.0)
        bend = max(abs(slope), abs(curvature), least, 1e-300)
        others.append(first._replace(level=float(level), bend=float(bend), is_logarithm=is_log))
    return replace(pilot, others=tuple(others))


def _refine(pilot: Pilot, points: Points, unit: float) -> Pilot | None:
    """The slack follows from the fit, and the fit from the slack."""
    for _ in range(3):
        slack = pilot.slack(points.places)
        near = np.isfinite(slack)
        if near.sum() <= LEAST_SIZES or len(np.unique(points.size[near])) < 2:
            return None
        fits = fit(pilot.form, points.subset(near), slack[near], pilot.parameters[:, :NONLINEAR])
        # A point that is left out is only known to be of the observable's order of magnitude.
        left_out = np.count_nonzero(~near) * (1 + 2 * np.log(unit / 2))
        pilot = Pilot(pilot.form, fits.parameters, float(fits.score[0]) + left_out)
    return pilot if np.isfinite(pilot.score) else None


def _first_guess(points: Points, guess: float) -> tuple[float, float, float, float]:
    """The value and the slope at the middle size, 1/ν, and that size; from each curve's secant."""
    rows = []
    for size in np.unique(points.size):
        curve = points.subset(points.size == size)
        x, y, error = curve.position, curve.value, curve.error
        order = np.argsort(abs(x - guess))
        for count in range(2, len(x) + 1):
            used = order[:count]
            if np.ptp(x[used]) > 0 and np.ptp(y[used]) > 10 * error[used].max():
                slope, level = np.polyfit(x[used] - guess, y[used], 1)
                rows.append((size, level, slope))
                break
    if len(rows) < 2:
        raise NoFitError("the slopes of fewer than two curves are resolved")
    sizes, levels, slopes = np.transpose(rows)
    middle = float(np.exp(np.mean(np.log(sizes))))
    growth, log_slope = np.polyfit(np.log(sizes / middle), np.log(abs(slopes) + 1e-300), 1)
    sign = np.sign(np.median(slopes))
    return (
        float(np.median(levels)),
        sign * np.exp(log_slope),
        float(np.clip(growth, 0.05, 3)),
        middle,
    )
