"""Least squares with Gaussian priors, for a form that is cheap enough to differentiate blindly."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.outcome import POOR_FIT, Extrapolated, misfit_of, p_value_of

Formula = Callable[[Array], Array]  # from rows of parameters to rows of values; it must be analytic
TINY_STEP = 1e-30


class PriorFit(NamedTuple):
    parameters: Array
    covariance: Array
    noise: Array  # the part of each variance that comes from the data, not from the priors
    chi_squared: float
    freedom: float
    score: float  # Akaike's, with the priors' share of χ²

    @property
    def misfit(self) -> float:
        return misfit_of(self.chi_squared, self.freedom)

    @property
    def is_poor(self) -> bool:
        return not p_value_of(self.chi_squared, self.freedom) > POOR_FIT

    def estimate(self, index: int) -> Extrapolated:
        noise, unknown = self.noise[index], self.covariance[index, index] - self.noise[index]
        errors = np.sqrt(np.maximum([max(self.misfit, 1) * noise, unknown], 0))
        return Extrapolated(float(self.parameters[index]), *errors.tolist())


def jacobian_of(form: Formula, parameters: Array) -> Array:
    """Returns ∂ value / ∂ parameter as [value, parameter], by a complex step."""
    return form(parameters + 1j * TINY_STEP * np.eye(len(parameters))).imag.T / TINY_STEP


def fit_with_priors(
    form: Formula, values: Array, whiten: Callable[[Array], Array], priors: Array, start: Array
) -> PriorFit:
    """`priors` is [centre or width, parameter]. Inside, a parameter is measured in that width."""
    centres, widths = priors

    def residuals(z: Array) -> Array:
        misses = form((centres + widths * z)[None])[0] - values
        return np.r_[whiten(misses[:, None])[:, 0], z]

    def design(z: Array) -> Array:
        return np.r_[whiten(jacobian_of(form, centres + widths * z)) * widths, np.eye(len(z))]

    first = (start - centres) / np.where(widths > 0, widths, np.inf)
    found = least_squares(residuals, first, design, method="lm", ftol=1e-4, max_nfev=60)
    root = np.linalg.pinv(design(found.x))
    inverse, from_data = root @ root.T, root[:, : len(values)]
    fitted = len(widths) - np.trace(inverse)
    return PriorFit(
        parameters=centres + widths * found.x,
        covariance=inverse * np.outer(widths, widths),
        noise=np.sum(from_data**2, axis=1) * widths**2,
        chi_squared=float(np.sum(found.fun[: len(values)] ** 2)),
        freedom=float(len(values) - fitted),
        score=float(2 * found.cost + 2 * fitted),
    )
