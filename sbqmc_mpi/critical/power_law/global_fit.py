"""A continuous transition: the critical coupling and the exponents, from one fit of all points."""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.data.points import Places, points_of
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.design import Guide, Linearised
from sbqmc_mpi.critical.evidence.smoothing import Axis
from sbqmc_mpi.critical.outcome import WORST_MISFIT, Extrapolated, NoFitError, lies_within, poor_fit
from sbqmc_mpi.critical.power_law.averaging import Among, Average, average
from sbqmc_mpi.critical.power_law.form import CRITICAL, EXCESS_Z, INVERSE_NU, VALUE, FormTerm
from sbqmc_mpi.critical.power_law.outliers import without_outliers
from sbqmc_mpi.critical.power_law.pilot import best_pilot
from sbqmc_mpi.stats.observables import Kind, meaning_of
from sbqmc_mpi.stats.records import describe

LEAST_SIGMAS = 3.0  # by which 1/ν must be above 0
NOTICEABLE = 0.1  # a share of the variance that unreliable points must not carry in silence
CORRECTIONS: dict[str, Among] = {
    "known": lambda model: not model.strength,
    "fast": lambda model: bool(model.strength) and not model.is_slow,
    "slow": lambda model: model.is_slow,
}
LOOSEST_EXPONENT = 0.35  # z or η with a larger error is not fixed by the data
# For planning more points. Relative gains on the exponents count less than one on the coupling.
MOST_MODELS, WORTH_OF_NU, WORTH_ON_A_LATTICE = 8, 0.05, 0.7
WINDOW = 0.38  # half the range of x that is worth measuring. F bends at about 1


@dataclass(frozen=True)
class Corrections:
    """It holds what the fits with one kind of corrections give on their own."""

    name: str
    alpha_c: Extrapolated
    inverse_nu: Extrapolated
    weight: float


@dataclass(frozen=True)
class PowerLaw:
    """It holds the fits. They may support no result yet, which `check` tells."""

    scaling: Scaling
    axis: Axis
    average: Average
    observables: list[str]  # that were fitted
    outliers: list[int]  # positions in the data

    def alpha_c(self, among: Among | None = None) -> Extrapolated:
        return self.axis.as_coupling(self.average.estimate(CRITICAL, among))

    def inverse_nu(self, among: Among | None = None) -> Extrapolated:
        if (known := self.scaling.universality.inverse_nu) is not None:
            return Extrapolated(known, 0.0, 0.0)
        return self.average.estimate(INVERSE_NU, among)

    @property
    def value(self) -> Extrapolated:
        """Returns the first observable at the critical point, as it is scaled."""
        fitted = self.average.estimate(VALUE)
        if not self.scaling.universality.is_bounded:
            return fitted
        mean = float(expit(fitted.mean))
        return Extrapolated(mean, *(mean * (1 - mean) * each for each in astuple(fitted)[1:]))

    @property
    def z(self) -> Extrapolated | None:
        """It takes two ratios, and more than one β for a length."""
        ratios = [name for name in self.observables if meaning_of(name).kind is Kind.RATIO]
        if not (self.scaling.rule and self.average.best.points.aspect.any() and len(ratios) > 1):
            return None
        return _if_fixed(self.average.estimate(EXCESS_Z), self.scaling.rule.exponent, 1)

    @property
    def eta(self) -> Extrapolated | None:
        index = self.power_of_chi
        return _if_fixed(self.average.estimate(index), 2, -1) if index else None

    @property
    def power_of_chi(self) -> int | None:
        """Returns the place of that among the parameters, where it is fitted."""
        for channel, name in enumerate(self.observables):
            if meaning_of(name).kind is Kind.SUSCEPTIBILITY and self.scaling.size == "length":
                return self.average.best.fits.form.index_of(channel, FormTerm(0, 0, is_power=True))
        return None

    @property
    def drift(self) -> float:
        """Returns how far corrections move the critical value, over the range of the values."""
        window, critical = self.average.windows[0], self.average.estimate(CRITICAL).mean
        points, p = window.points, window.best_parameters
        at = Places.on_the_rule(
            np.full(2, critical), np.array([points.size.min(), points.size.max()])
        )
        return float(
            np.ptp(window.fits.form.values(p, at)) / np.ptp(points.value[points.channel == 0])
        )

    @property
    def corrections(self) -> list[Corrections]:
        return [
            Corrections(name, self.alpha_c(own), self.inverse_nu(own), self.average.weight_of(own))
            for name, own in CORRECTIONS.items()
            if any(map(own, self.average.best.models))
        ]

    @cached_property
    def guide(self) -> Guide:
        pilot, best = self.average.pilot, self.average.best
        measured, form = best.points.position, best.fits.form
        critical = np.nan_to_num(self.average.estimate(CRITICAL).mean)
        critical = float(np.clip(critical, measured.min(), measured.max()))

        def window(size: float) -> tuple[float, float]:
            at = Places.on_the_rule(np.zeros(1), size)
            stretch = float(pilot.form.distances(pilot.parameters, at).stretch[0, 0])
            return critical, WINDOW * min(form.scales.reach / stretch, 1.0)

        worth = {CRITICAL: 1.0, INVERSE_NU: WORTH_OF_NU}
        if index := self.power_of_chi:
            worth |= dict.fromkeys((INVERSE_NU, EXCESS_Z, index), WORTH_ON_A_LATTICE)
        models = np.argsort(-best.weights)[:MOST_MODELS]
        fit = Linearised(
            points=best.points.subset(best.counts),
            weights=best.weights[models],
            covariance=best.fits.covariance[models],
            worth=worth,
            jacobian=lambda at: form.jacobian(best.fits.parameters[models], at),
            slack=pilot.slack,
        )
        return Guide(self.axis, np.unique(best.points.size), window, fit)

    def check(self, guess: float) -> None:
        """A crossing is not yet a critical point: the fit must bear it out."""
        average, best = self.average, self.average.best
        crossing = f"the curves cross near {self.scaling.coupling} = {guess:.4g}, but"
        critical, growth = average.estimate(CRITICAL), average.estimate(INVERSE_NU)
        if not np.isfinite([critical.total, growth.total]).all() or best.freedom < 1:
            raise NoFitError(f"{crossing} too few points lie near there for a fit")
        if average.excess > WORST_MISFIT:
            raise NoFitError(
                f"{crossing} they follow no scaling form "
                f"(χ² = {average.excess:.1f} a degree of freedom)"
            )
        if growth.mean < LEAST_SIGMAS * growth.total:
            raise NoFitError(
                f"{crossing} they are not seen to steepen with the size (1/ν = {growth.mean:.3f} ± "
                f"{growth.total:.3f}). Measure more precisely, and at larger sizes"
            )
        if not lies_within(critical, best.points.position):
            raise NoFitError(
                f"{crossing} the crossings may drift out of the range. Add points beyond"
            )

    @property
    def doubts(self) -> list[str]:
        best, data = self.average.best, self.scaling.data
        doubts = [poor_fit(self.average.excess)] if self.average.excess > 1 else []
        for datum in (data[member] for member in self.outliers):
            doubts.append(
                f"the value {datum.mean:.6g} at {describe(datum.parameters)} is far from what all "
                "other points give, and is left out."
            )
        unreliable = np.array([not data[member].reliable for member in best.points.member])
        if best.influence[unreliable].sum() > NOTICEABLE:
            doubtful = np.unique(best.points.member[unreliable])
            doubts.append(
                f"the error is unreliable at {len(doubtful)} of the fitted points, such as "
                f"{describe(data[doubtful[0]].parameters)}; the fit doubles it there."
            )
        return doubts


def _if_fixed(fitted: Extrapolated, offset: float, sign: int) -> Extrapolated | None:
    found = Extrapolated(offset + sign * fitted.mean, fitted.error, fitted.systematic)
    return found if found.total < LOOSEST_EXPONENT else None


def fit_power_law(scaling: Scaling, guess: float, rough: bool) -> PowerLaw:
    """`guess` is the coupling at which the curves were seen to cross."""
    if len(scaling.curves) < LEAST_SIZES:
        raise NoFitError(
            f"the curves cross near {guess:.4g}, but a fit needs {LEAST_SIZES} sizes or more"
        )
    (axis, points), theories = points_of(scaling), [*scaling.channels.values()]
    position = float(axis.position(guess))
    pilot, outliers = best_pilot(points, theories[0], position), list[int]()
    if not rough:
        points, pilot, outliers = without_outliers(points, pilot, theories[0])
    return PowerLaw(
        scaling, axis, average(points, theories, pilot, rough), [*scaling.channels], outliers
    )
