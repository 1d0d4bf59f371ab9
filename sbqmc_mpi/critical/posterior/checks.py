"""A posterior, checked against itself: by its points one at a time, and by its sizes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt

import numpy as np
from scipy.special import chdtr

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.data.points import Points
from sbqmc_mpi.critical.outcome import POOR_FIT, Extrapolated
from sbqmc_mpi.critical.posterior.likelihood import Fit, Likelihood, find_mode
from sbqmc_mpi.critical.posterior.mixture import Posterior, Quantity

FAR_OFF = 5.5  # σ, of a point from what all others predict
MOST_OUTLIERS = 3
EXPECTED_MOVE = 2.5  # σ, of a result when some sizes are left out


def with_enough_slack(fit: Fit) -> Fit:
    """Where the form misses the far points, they count less until it no longer does."""
    data = fit.likelihood
    looser = find_mode(Likelihood(data.points, 5 * data.slack), fit.form, fit.values)
    return with_enough_slack(looser) if looser.log_evidence > fit.log_evidence else fit


def without_slips(fitted: Callable[[Points], Fit], points: Points) -> tuple[Fit, list[int]]:
    """A gross slip can bend a fit until it hides. So spikes must face a fit made without them."""

    def without(members: Array) -> Fit:
        return fitted(points.subset(~np.isin(points.member, members)))

    fit, suspects = fitted(points), points.subset(np.array(points.spikes[:MOST_OUTLIERS], int))
    if not len(suspects.member):
        return fit, []
    other = without(suspects.member)
    at, slopes = suspects.places, other.jacobian_at(suspects.places)
    variances = np.sum(slopes @ other.joint_covariance * slopes, axis=1)
    variances += suspects.error**2 + other.form.slack(other.values, at) ** 2
    misses = abs(suspects.value - other.predict(at)[1]) / np.sqrt(variances)
    if len(slips := np.unique(suspects.member[misses > FAR_OFF])):
        other = without(slips)
        if other.log_evidence > fit.log_evidence + len(slips) * FAR_OFF**2 / 2:
            return other, slips.tolist()
    return fit, []


def without_outliers(fit: Fit) -> tuple[Fit, list[int]]:
    """Also returns the positions in the data of the points that it leaves out."""
    found: list[int] = []
    while len(found) < MOST_OUTLIERS and (surprises := abs(fit.surprises)).max() > FAR_OFF:
        member = fit.likelihood.points.member
        found.append(int(member[np.argmax(surprises)]))
        fit = find_mode(fit.likelihood.subset(member != found[-1]), fit.form, fit.values)
    return fit, found


def with_tied_rows(fit: Fit) -> Fit:
    """Rows that scatter less than their errors say share their noise, as after tempering.

    Their correlation is then taken to fall by one factor from each row of a curve to the next.
    """
    if chdtr(fit.freedom, fit.chi_squared) > POOR_FIT:
        return fit
    data = fit.likelihood
    tied = (Likelihood(data.points.tied(1 - 0.4**n), data.slack) for n in range(1, 7))
    fits = (find_mode(each, fit.form, fit.values) for each in tied)
    return max([fit, *fits], key=lambda each: each.log_evidence)


@dataclass(frozen=True)
class Checked:
    posterior: Posterior
    is_rough: bool  # then it takes no windows

    @cached_property
    def windows(self) -> dict[tuple[float, float], Posterior]:
        """Returns it without ever more of the smallest sizes, and then without the largest."""
        data = self.posterior.best.likelihood
        size, sizes = data.points.size, np.unique(data.points.size)
        most = min(len(sizes) // 2, len(sizes) - LEAST_SIZES)
        if self.is_rough or most < 1:
            return {}
        ranges = [(each, sizes[-1]) for each in sizes[1 : most + 1 : 1 + most // 7]]
        return {
            (low, high): self.posterior.refitted(data.subset((low <= size) & (size <= high)))
            for low, high in [*ranges, (sizes[0], sizes[-2])]
        }

    def estimate(self, quantity: Quantity) -> Extrapolated:
        """The error covers any move of a window that its own, larger error does not explain."""
        whole = self.posterior.estimate(quantity)
        systematic = whole.systematic
        for part in (window.estimate(quantity) for window in self.windows.values()):
            expected = EXPECTED_MOVE * sqrt(max(part.total**2 - whole.total**2, 0))
            systematic = max(systematic, abs(part.mean - whole.mean) - expected)
        return replace(whole, systematic=systematic)
