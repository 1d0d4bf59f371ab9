"""The probability of the points under a form, with all its functions integrated out exactly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.points import Places, Points
from sbqmc_mpi.critical.posterior.form import Prior, ScalingForm, Tangent, Values

# The logarithm of a further noise, in units of the errors. As a rule there is none.
EXCESS = {"excess": Prior(-2.5, 1.5)}
LARGEST_SLACK = 0.03
ROUNDING = 1e-14  # added to a matrix's diagonal, so that it stays positive
SETTLED = 0.01  # the cost that a further step may gain
MOST_STEPS = 60


class Likelihood:
    """No form holds far from the transition. So `slack` is added to the errors, for each row."""

    def __init__(self, points: Points, slack: Array) -> None:
        self.points, self.slack = points, slack
        self.channels = points.channel.max() + 1
        self.whitening, self.log_volume = points.whitening(slack)
        self.unwhitening = sparse.csr_array(self.whitening.T)
        # A row has the columns of its own observable only. This spreads them out as it whitens.
        entries = self.whitening.tocoo()
        rows = entries.row * self.channels + points.channel[entries.col]
        shape = (len(slack) * self.channels, len(slack))
        self.spreading = sparse.csr_array((entries.data, (rows, entries.col)), shape)
        self.gathering = sparse.csr_array(self.spreading.T)

    @property
    def is_near(self) -> Array:
        """Marks the rows that count with most of their weight."""
        return np.asarray(self.slack < self.points.error)

    @property
    def is_described(self) -> Array:
        """Marks those that a form must follow closely, if not within their errors."""
        return np.asarray(self.slack < np.maximum(self.points.error, LARGEST_SLACK))

    def subset(self, kept: Array) -> "Likelihood":
        return Likelihood(self.points.subset(kept), self.slack[kept])


@dataclass
class Fit:
    """It is a form at one set of parameters, with the likeliest functions for those.

    Derivatives are by the `free` parameters, each in units of its prior's width.
    """

    likelihood: Likelihood
    form: ScalingForm
    values: Values

    def __post_init__(self) -> None:
        data, self.priors = self.likelihood, self.form.priors | EXCESS
        self.free = [name for name, prior in self.priors.items() if prior.width]
        centres, self.widths = np.transpose([self.priors[name] for name in self.free])
        self.pulls = (np.array([self.values[name] for name in self.free]) - centres) / self.widths
        self.tangent = self._tangent_at(data.points.places)

        self.noise = float(np.hypot(1, np.exp(self.values["excess"])))
        self.design = (data.spreading @ self.tangent.columns).reshape(len(data.slack), -1)
        self.design /= self.noise
        measured = self.whiten(data.points.value - self.tangent.mean)
        precision = self.design.T @ self.design
        precision += np.diag(1 + ROUNDING * np.diag(precision))
        self._root, has_failed = dpotrf(precision, lower=True)
        self._weights = dpotrs(self._root, self.design.T @ measured, lower=True)[0]
        self.coefficients = self._weights.reshape(data.channels, -1)
        self.residuals = measured - self.design @ self._weights

        squares = sum(each @ each for each in (self.residuals, self._weights, self.pulls))
        volume = np.log(np.diag(self._root)).sum() + len(measured) * np.log(self.noise)
        cost = float(squares / 2 + volume + data.log_volume)
        self.cost = np.inf if has_failed or np.isnan(cost) else cost  # -ln of the posterior

    def whiten(self, columns: Array) -> Array:
        return np.asarray(self.likelihood.whitening @ columns / self.noise)

    @cached_property
    def _response(self) -> Array:
        """Returns ∂ coefficient / ∂ whitened value, as [row, coefficient]."""
        lower = np.tril(dpotri(self._root, lower=True)[0])
        return np.asarray(self.design @ (lower + np.tril(lower, -1).T))

    @cached_property
    def _freedoms(self) -> Array:
        """Returns each row's share of the degrees of freedom."""
        return np.asarray(1 - np.einsum("nc,nc->n", self._response, self.design))

    @property
    def freedom(self) -> float:
        """Returns that of the near rows. The slack of the others is no noise."""
        return float(self._freedoms[self.likelihood.is_near].sum())

    @property
    def chi_squared(self) -> float:
        return float(np.sum(self.residuals[self.likelihood.is_near] ** 2) * self.noise**2)

    @property
    def is_tested(self) -> bool:
        """Slack can make any form fit. So each size must leave it a degree of freedom."""
        data = self.likelihood
        return bool(self._freedoms[data.is_described].sum() > len(set(data.points.size)))

    @property
    def surprises(self) -> Array:
        """Returns by how many errors each row misses what all the others predict for it."""
        back = self.likelihood.unwhitening
        explained = np.einsum("nc,nc->n", back @ self._response, back @ self.design)
        pulls = back @ self.residuals / np.sqrt((back**2).sum(axis=1) - explained)
        others = (self.chi_squared - (self.noise * pulls) ** 2) / max(self.freedom - 1, 1)
        return np.asarray(self.noise * pulls / np.sqrt(np.clip(others, 1, self.noise**2)))

    def _tangent_at(self, at: Places) -> Tangent:
        return Tangent(self.form, self.values, self.free[:-1], at)

    def predict(self, at: Places) -> tuple[Array, Array]:
        """Returns u and the fitted value at any places."""
        there = self._tangent_at(at)
        return there.u, there.mean + np.sum(there.columns * self.coefficients[at.channel], axis=1)

    @cached_property
    def slopes(self) -> Array:
        """Returns how the whitened values move with the form's parameters."""
        own = self.tangent.slopes(self.coefficients[self.likelihood.points.channel])
        return self.whiten(own) * self.widths[:-1]

    @cached_property
    def unabsorbed(self) -> Array:
        """Returns the part of `slopes` that the functions do not make up for."""
        return np.asarray(self.slopes - self._response @ (self.design.T @ self.slopes))

    @cached_property
    def gradient(self) -> Array:
        data = self.likelihood
        by_design = (self._response - np.outer(self.residuals, self._weights)) / self.noise
        by_column = data.gathering @ by_design.reshape(data.gathering.shape[1], -1)
        by_mean = -data.unwhitening @ (self.residuals / self.noise)
        of_form = self.tangent.slopes(by_column, by_mean).sum(axis=0)
        of_excess = (self._freedoms.sum() - self.residuals @ self.residuals) * (1 - self.noise**-2)
        return np.asarray(np.r_[of_form, of_excess] * self.widths + self.pulls)

    @cached_property
    def curvature(self) -> Array:
        """Returns that of the cost, as Gauss and Newton approximate it."""
        of_excess = (1 - self.noise**-2) * self.widths[-1]
        curvature = np.eye(len(self.free))
        curvature[:-1, :-1] += self.slopes.T @ self.unabsorbed
        curvature[-1, -1] += (self._freedoms.sum() + self.residuals @ self.residuals) * of_excess**2
        return curvature

    @cached_property
    def jacobian(self) -> Array:
        """Returns `slopes`, and then those by the coefficients."""
        return np.c_[self.slopes, self.design]

    def jacobian_at(self, at: Places) -> Array:
        """Returns that of the values at any places, which is not whitened."""
        there = self._tangent_at(at)
        is_own = at.channel[:, None, None] == np.arange(len(self.coefficients))[:, None]
        by_coefficient = (is_own * there.columns[:, None]).reshape(len(at.size), -1)
        return np.c_[there.slopes(self.coefficients[at.channel]) * self.widths[:-1], by_coefficient]

    @cached_property
    def joint_covariance(self) -> Array:
        precision = self.jacobian.T @ self.jacobian
        return np.linalg.inv(precision + np.diag(1 + ROUNDING * np.diag(precision)))

    def influence(self, name: str) -> Array:
        """Returns each row's share in what noise does to a parameter."""
        squares = (self.jacobian @ self.joint_covariance[self.free.index(name)]) ** 2
        return np.asarray(squares / squares.sum())

    @cached_property
    def log_evidence(self) -> float:
        """Returns Laplace's approximation, which holds at a mode."""
        return float(np.fmax(-self.cost - np.linalg.slogdet(self.curvature)[1] / 2, -np.inf))

    def moved(self, step: Array) -> "Fit":
        changes = zip(self.free, step * self.widths, strict=True)
        values = {name: self.values[name] + change for name, change in changes}
        return Fit(self.likelihood, self.form, self.values | values)


def first_values(form: ScalingForm, start: Values) -> Values:
    """What `start` lacks begins at its prior's centre."""
    priors = form.priors | EXCESS
    given = {name: start[name] for name in priors if name in start and priors[name].width}
    return {name: prior.centre for name, prior in priors.items()} | given


@np.errstate(all="ignore")  # a step may overflow, and is then not taken
def find_mode(likelihood: Likelihood, form: ScalingForm, start: Values) -> Fit:
    """Takes Levenberg's steps."""
    fit, damping = Fit(likelihood, form, first_values(form, start)), 1.0
    for _ in range(MOST_STEPS):
        if not fit.gradient @ np.linalg.solve(fit.curvature, fit.gradient) > 2 * SETTLED:
            break
        step = -np.linalg.solve(fit.curvature + damping * np.eye(len(fit.free)), fit.gradient)
        step /= max(1.0, abs(step).max())
        other = fit.moved(step)
        gain = (fit.cost - other.cost) / (-fit.gradient @ step)
        if other.cost < fit.cost:
            fit = other
        damping = damping / 4 if gain > 0.3 else damping * 4 + 1
    return fit
