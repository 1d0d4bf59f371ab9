"""A posterior over rival forms: a Gaussian round the mode of each, weighted by its evidence."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.special import log_ndtr, logsumexp, softmax

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.points import Places
from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.critical.posterior.form import STEP, ScalingForm, Values
from sbqmc_mpi.critical.posterior.likelihood import Fit, Likelihood, find_mode

Quantity = str | Callable[[Values], float]  # a parameter, or a function of them


@dataclass(frozen=True)
class Posterior:
    fits: list[Fit]

    @classmethod
    def of(cls, data: Likelihood, forms: Iterable[ScalingForm], start: Values) -> "Posterior":
        """Each form starts from the mode of the one before."""
        fits = []
        for form in forms:
            fits.append(find_mode(data, form, start))
            start = fits[-1].values if np.isfinite(fits[-1].cost) else start
        return cls(fits)

    def restarted(self, start: Values) -> "Posterior":
        """Keeps the better of two modes, for each form."""
        other = self.of(self.fits[0].likelihood, (fit.form for fit in self.fits), start)
        pairs = zip(self.fits, other.fits, strict=True)
        return Posterior([max(pair, key=lambda fit: fit.log_evidence) for pair in pairs])

    def refitted(self, data: Likelihood) -> "Posterior":
        return Posterior([find_mode(data, fit.form, fit.values) for fit in self.fits])

    @cached_property
    def _log_weights(self) -> Array:
        return np.array([np.log(fit.form.chance) + fit.log_evidence for fit in self.fits])

    @property
    def weights(self) -> Array:
        return np.asarray(softmax(self._log_weights))

    @property
    def best(self) -> Fit:
        return self.fits[int(np.argmax(self.weights))]

    @property
    def likely(self) -> "Posterior":
        """Leaves out the forms that are not worth the time."""
        return Posterior([*compress(self.fits, self.weights > 1e-3)])

    @property
    def cautious(self) -> "Posterior":
        """Returns the part that gives the errors."""
        return Posterior([f for f in self.fits if np.isfinite(f.cost) and not f.form.is_plain])

    def part(self, kept: list[bool]) -> tuple["Posterior", float]:
        """Returns that of some forms alone, and its weight."""
        return Posterior([*compress(self.fits, kept)]), float(self.weights @ kept)

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(np.add(self._log_weights, [*map(_log_within_bands, self.fits)])))

    def predict(self, at: Places) -> Array:
        """Returns u and the fitted value."""
        return np.average([fit.predict(at) for fit in self.fits], axis=0, weights=self.weights)

    def estimate(self, quantity: Quantity) -> Extrapolated:
        """The statistical error is what the data's noise does. The rest is systematic."""
        means, variances, noises = np.transpose([_moments(fit, quantity) for fit in self.fits])
        mean, noise = self.weights @ means, self.weights @ noises
        variance = self.weights @ (variances + (means - mean) ** 2)
        if np.ptp(means) == 0 and not variances.any():  # theory fixes it
            return Extrapolated(float(means[0]), 0.0, 0.0)
        return Extrapolated(float(mean), *np.sqrt([noise, max(variance - noise, 0)]).tolist())


def _moments(fit: Fit, quantity: Quantity) -> tuple[float, float, float]:
    """Returns the value, its variance, and the part of that which comes from noise.

    Beside the parameters, it may depend on "constant": the first coefficient of all.
    """
    value_at = (lambda values: values[quantity]) if isinstance(quantity, str) else quantity
    values, names = fit.values | {"constant": fit.coefficients[0, 0]}, [*fit.free[:-1], "constant"]
    moved = np.array([value_at(values | {name: values[name] + STEP}) for name in names])
    slopes = (moved - value_at(values)) / STEP * np.r_[fit.widths[:-1], 1]
    covariances = fit.joint_covariance[:, : len(names)] @ slopes
    response = fit.jacobian @ covariances
    return value_at(values), slopes @ covariances[: len(names)], response @ response


def _log_within_bands(fit: Fit) -> float:
    if not (fit.form.bands and "inverse_nu" in fit.free and np.isfinite(fit.log_evidence)):
        return 0.0
    mean, variance, _ = _moments(fit, "inverse_nu")
    inside = (np.array(fit.form.bands) - mean) * [-1, 1] / np.sqrt(variance)
    return float(logsumexp(log_ndtr(inside).sum(axis=1)))
