"""Fits the scaling form under every model and smallest size, and weighs the fits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, product
from math import sqrt

import numpy as np
from scipy.special import softmax

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.data.points import Points
from sbqmc_mpi.critical.outcome import (
    DROP_PENALTY,
    POOR_FIT,
    Extrapolated,
    NoFitError,
    misfit_of,
    p_value_of,
)
from sbqmc_mpi.critical.power_law.fitting import Fits, fit, with_free_power, with_stretching
from sbqmc_mpi.critical.power_law.form import (
    CRITICAL,
    INVERSE_NU,
    NONLINEAR,
    CorrectionModel,
    make_form,
)
from sbqmc_mpi.critical.power_law.pilot import Pilot, best_pilot, with_others
from sbqmc_mpi.critical.priors import TINY_STEP
from sbqmc_mpi.critical.universality import Universality

# The exponents of a further correction, with their prior chances; in the rest there is none.
OMEGAS = {0.15: 0.04, 0.25: 0.1, 0.4: 0.14, 0.65: 0.14, 1.05: 0.14, 1.7: 0.14}
SLOW_OMEGAS = {0.15: 0.3, 0.25: 0.35, 0.4: 0.3, 0.65: 0.04}  # where one is known to be there
EXPECTED, UNEXPECTED_OMEGAS = 0.96, {0.4: 0.01, 1.7: 0.02}  # where theory expects one exponent
STRENGTHS, WEAK = (0.1, 0.3), 0.025
# Several observables would rule a correction out at those sizes, although a weaker one is there.
JOINT_STRENGTHS = (0.01, 0.04, 0.2)
# Where a slow correction is known to be there, a narrower prior lets it pass for other exponents.
SLOW_JOINT_STRENGTH = 0.4
ROUGH_OMEGAS, ROUGH_STRENGTHS = (0.25, 1.05), (0.04, 0.2)  # enough to plan a search's next round
# A slow correction trades off against 1/ν, which can give a second minimum. So such fits start
# from several multiples of the pilot's 1/ν, and every minimum counts.
STARTS = (1.0, 0.8, 1.2)
MOST_WINDOWS = 8
LARGEST_SLACK, FEW_POINTS = 0.01, 20
POWER_WIDTH, LEAST_WEIGHT = 0.3, 1e-3  # of the prior of a freed power; and of a window for it
GAIN_OF_A_DROP = 1.5  # the most that χ² is expected to fall for each point that is left out
NEGLIGIBLE = 9.0  # a score that is worse by this much has 1% of the weight


Among = Callable[[CorrectionModel], bool]


@dataclass(frozen=True)
class FitWindow:
    """The fits of all models to the points from one size on."""

    models: list[CorrectionModel]
    points: Points
    slack: Array
    fits: Fits
    weights: Array  # of the models; they add up to 1
    score: float  # Akaike's

    @property
    def counts(self) -> Array:
        """Far out, a point's slack outweighs its error, and it hardly counts."""
        excess = self.slack / self.points.error
        return excess <= max(2, np.median(excess))

    @property
    def best_parameters(self) -> Array:
        """Returns those of the model with the most weight, as one row."""
        return self.fits.parameters[[np.argmax(self.weights)]]

    @property
    def influence(self) -> Array:
        """Each point's share in the variance of the critical coupling, in the best fit."""
        best, points = int(np.argmax(self.weights)), self.points
        slopes = self.fits.form.jacobian(self.best_parameters, points.places)
        pull = slopes[0] @ self.fits.covariance[best, CRITICAL] / np.hypot(points.error, self.slack)
        return pull**2 / np.sum(pull**2)

    @property
    def has_slow_correction(self) -> bool:
        slow = [model.is_slow for model in self.models]
        return bool(self.weights @ slow > 0.5)

    def differs_from(self, other: "FitWindow") -> bool:
        """Tells whether the same fits have ended in another minimum."""
        gaps = (self.fits.parameters - other.fits.parameters)[:, INVERSE_NU] ** 2
        return bool(self.weights @ (gaps / self.fits.covariance[:, INVERSE_NU, INVERSE_NU]) > 1)

    @property
    def chi_squared(self) -> float:
        return float(self.weights @ self.fits.chi_squared)

    @property
    def freedom(self) -> float:
        return len(self.slack) - float(self.weights @ self.fits.fitted)

    @property
    def misfit(self) -> float:
        return misfit_of(self.chi_squared, self.freedom)

    @property
    def p_value(self) -> float:
        return p_value_of(self.chi_squared, self.freedom)


@dataclass(frozen=True)
class Average:
    pilot: Pilot
    windows: list[FitWindow]
    weights: Array
    misfit: float = 1.0  # the factor by which the data's variances had to be widened

    @property
    def best(self) -> FitWindow:
        return self.windows[int(np.argmax(self.weights))]

    @property
    def excess(self) -> float:
        """χ² per degree of freedom with the errors as given, if the fit is poor; otherwise 1."""
        return self.misfit * (self.best.misfit if self.best.p_value < POOR_FIT else 1.0)

    def weight_of(self, among: Among) -> float:
        return float(self._weights(among).sum())

    def estimate(self, parameter: int, among: Among | None = None) -> Extrapolated:
        return self.derived(lambda value: value, [parameter], among)

    def derived(
        self, formula: Callable[..., Array], parameters: list[int], among: Among | None = None
    ) -> Extrapolated:
        """Estimates an analytic function of some parameters, with their covariance.

        The systematic error holds what the priors leave open, and the spread of the fits.
        """
        rows, steps = [], 1j * TINY_STEP * np.eye(len(parameters))
        for window in self.windows:
            fits, own = window.fits, window.fits.estimates[:, parameters]
            slopes = np.transpose([formula(*(own + step).T).imag / TINY_STEP for step in steps])
            noise, whole = (
                np.einsum("ma,mab,mb->m", slopes, each[:, parameters][:, :, parameters], slopes)
                for each in (fits.noise_covariance, fits.covariance)
            )
            rows.append([formula(*own.T), max(1.0, window.misfit) * noise, whole - noise])
        means, noise, unknown = np.concatenate(rows, axis=1)
        weights = self._weights(among) / self._weights(among).sum()
        mean = weights @ means
        statistical, systematic = weights @ noise, weights @ (unknown + (means - mean) ** 2)
        return Extrapolated(float(mean), sqrt(max(statistical, 0)), sqrt(max(systematic, 0)))

    def with_free_power(self, are_scaled: Array) -> "Average":
        """Lets the observables that `are_scaled` share one more power of the size.

        That is the last parameter. The fits keep their weights. If they were weighed anew, another
        power would stand in for a slow correction, and would seem far more exact than it is.
        """
        windows, matters = [], self.weights >= LEAST_WEIGHT
        for window in compress(self.windows, matters):
            points, form = window.points, window.fits.form
            slopes = form.values(window.fits.parameters, points.places) * are_scaled[points.channel]
            slopes *= np.log(points.size / form.scales.middle_size)
            fits = with_free_power(window.fits, points, window.slack, slopes, POWER_WIDTH)
            windows.append(replace(window, fits=fits))
        return replace(self, windows=windows, weights=self.weights[matters])

    def _weights(self, among: Among | None) -> Array:
        """Weighs every fit, window by window. A model that is left out gets 0."""
        chosen = [among is None or among(model) for model in self.best.models]
        table = self.weights[:, None] * [window.weights for window in self.windows]
        return ((table + 1e-300) * chosen).ravel()


def average(points: Points, theories: Sequence[Universality], pilot: Pilot, rough: bool) -> Average:
    found = _average(points, theories, pilot, rough)
    # Errors that are too small spoil every window, and the scores would only leave points out.
    enough = [w for w in found.windows if w.freedom >= found.windows[0].freedom / 3]
    closest = min(enough or found.windows, key=lambda window: window.misfit)
    if closest.p_value > POOR_FIT:
        return found
    widened = points._replace(error=points.error * np.sqrt(closest.misfit))
    pilot = best_pilot(widened, theories[0], pilot.parameters[0, CRITICAL])
    return replace(_average(widened, theories, pilot, rough), misfit=closest.misfit)


def _average(
    points: Points, theories: Sequence[Universality], pilot: Pilot, rough: bool
) -> Average:
    universality = theories[0]
    pilot = with_others(pilot, points, theories)
    slack = pilot.slack(points.places)
    # The slack is itself a guess, so a point that would rest on it alone is better left out.
    near = slack < np.maximum(LARGEST_SLACK * pilot.bends[points.channel], 3 * points.error)
    near = near if near[points.channel == 0].sum() >= FEW_POINTS else np.isfinite(slack)
    points, slack = points.subset(near), slack[near]
    models, priors = zip(*models_of(universality, len(theories) > 1, rough), strict=True)
    windows: list[FitWindow] = []
    has_aspects = bool(points.aspect.any())
    # A slow correction leaves a bent valley, along which a straight step does more harm than good.
    is_straight = np.array([not model.is_slow for model in models])
    for smallest in _smallest_sizes(points.size):
        kept = points.size >= smallest
        dropped = np.count_nonzero(~kept)
        if windows and _is_hopeless(windows, int(kept.sum())):
            break
        form = make_form(theories, pilot.units, smallest, list(models), has_aspects)
        own, minima = points.subset(kept), list[FitWindow]()
        for factor in STARTS:
            start = pilot.parameters[:, :NONLINEAR].copy()
            start[:, INVERSE_NU] *= factor
            fits = fit(form, own, slack[kept], start)
            fits = fits if rough else with_stretching(fits, own, slack[kept], is_straight)
            weights = softmax(np.log(priors) - fits.score / 2)
            score = weights @ (fits.chi_squared + 2 * fits.fitted) + DROP_PENALTY * dropped
            window = FitWindow(list(models), own, slack[kept], fits, weights, score)
            if not minima or (np.isfinite(score) and all(map(window.differs_from, minima))):
                minima.append(window)
            if (
                rough
                or len(theories) > 1
                or universality.width_exponent
                or not minima[0].has_slow_correction
            ):
                break
        if windows and minima[0].freedom < 1:  # nothing tests such a fit
            break
        windows += sorted(minima, key=lambda each: -each.score)
    if not windows:
        raise NoFitError(f"fewer than {LEAST_SIZES} sizes have points near the crossing")
    return Average(pilot, windows, softmax([-window.score / 2 for window in windows]))


def _is_hopeless(windows: list[FitWindow], kept: int) -> bool:
    """Tells whether so small a window would have no weight, unless the last one fits badly."""
    last = windows[-1]
    dropped = len(last.slack) - kept
    gain = max(last.chi_squared - last.freedom, 0) + GAIN_OF_A_DROP * dropped
    return last.score + DROP_PENALTY * dropped - gain > min(w.score for w in windows) + NEGLIGIBLE


def models_of(
    universality: Universality, joint: bool = False, rough: bool = False
) -> Iterator[tuple[CorrectionModel, float]]:
    """Returns them with their prior chances."""
    omegas = SLOW_OMEGAS if universality.slow else OMEGAS
    strengths: tuple[float, ...] = JOINT_STRENGTHS if joint else STRENGTHS
    if universality.has_irrelevant and not joint:
        omegas = {
            omega: chance * EXPECTED / sum(omegas.values()) for omega, chance in omegas.items()
        }
        strengths = (WEAK, *STRENGTHS)
    if rough and joint:
        omegas, strengths = (
            {each: 3 * omegas.get(each, 0.01) for each in ROUGH_OMEGAS},
            ROUGH_STRENGTHS,
        )
    if universality.omega:
        omegas = {universality.omega: EXPECTED} | ({} if rough else UNEXPECTED_OMEGAS)
    if universality.slow:
        strengths = (SLOW_JOINT_STRENGTH,) if joint else strengths[-1:]
    corrections = [(1.0, 0.0, max(1 - sum(omegas.values()), 0.01))]
    corrections += [(w, b, omegas[w] / len(strengths)) for w, b in product(omegas, strengths)]
    amplitudes = {False: 1 - universality.amplitude, True: universality.amplitude}
    for (omega, strength, chance), amplitude in product(corrections, amplitudes):
        if amplitudes[amplitude]:
            yield CorrectionModel(omega, strength, amplitude), chance * amplitudes[amplitude]


def _smallest_sizes(size: Array) -> Array:
    sizes = np.unique(size)[: 1 - LEAST_SIZES]
    picked = np.linspace(0, len(sizes) - 1, min(len(sizes), MOST_WINDOWS))
    return sizes[np.round(picked).astype(int)]
