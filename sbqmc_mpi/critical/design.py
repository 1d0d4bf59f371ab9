"""Where further measurements should go, and which lower a fit's errors most for their cost."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.points import Places, Points
from sbqmc_mpi.critical.evidence.smoothing import Axis

PORTIONS = 48


@dataclass(frozen=True)
class Linearised:
    """It holds the likely fits, as linear functions of their parameters."""

    points: Points  # those that count in the fits
    weights: Array
    covariance: Array  # [fit, parameter, parameter]
    worth: dict[int, float]  # of a relative gain on a parameter
    jacobian: Callable[[Places], Array]  # [fit, place, parameter]
    slack: Callable[[Places], Array]  # what the form may miss there


@dataclass(frozen=True)
class Guide:
    """It is what an analysis knows of where to measure. It may support no result yet."""

    axis: Axis
    sizes: Array  # that it rests on
    # For a size: the middle of the range that is worth measuring, and half its width, on the axis.
    window: Callable[[float], tuple[float, float]]
    fit: Linearised | None = None


class Offers(NamedTuple):
    """Points that could be measured. Times are in seconds."""

    places: Places  # of the first observable
    cost: Array  # time × error², of the first observable
    whitening: Array  # [offer, part, observable]: gives independent parts with the first's error
    stored: Array  # the time that the fit has already seen
    granted: Array  # and more that is decided on
    least: Array  # to start measuring there
    warm_up: Array  # the part of that which measures nothing


def _root_of(covariance: Array) -> Array:
    """Drops the rounding of a nearly singular fit, whose negative variances would grow."""
    errors = np.sqrt(np.einsum("fpp->fp", covariance).clip(1e-100))[:, :, None]
    values, vectors = np.linalg.eigh((covariance + covariance.mT) / (2 * errors * errors.mT))
    return errors * vectors * np.sqrt(np.maximum(values, 0))[:, None, :]


def choose(fit: Linearised, offers: Offers, seconds: float) -> Array:
    """Returns the time for each offer. Portion by portion, it goes where the variance falls most.

    The variance is a mean over the fits. Their weights are evened out, so that the data comes to
    tell the unlikely ones from the likely.
    """
    weights, targets, at = np.sqrt(fit.weights), [*fit.worth], offers.places
    channels = range(offers.whitening.shape[2])
    jacobians = [fit.jacobian(at._replace(channel=at.channel + each)) for each in channels]
    slopes = offers.whitening @ np.stack(jacobians, axis=2)  # [fit, offer, part, parameter]
    slack, variances = fit.slack(at), weights @ fit.covariance[:, targets, targets]
    worth = np.array([*fit.worth.values()]) / np.where(variances > 0, variances, np.inf)

    # The offers' parts, and last the targets, in terms of independent modes of the fit's noise.
    modes = _root_of(fit.covariance)
    moved = np.concatenate(
        [slopes.reshape(len(modes), -1, modes.shape[1]) @ modes, modes[:, targets]], 1
    )
    parts = moved[:, : -len(targets)].reshape(slopes.shape)
    of_targets = moved[:, None, -len(targets) :]

    def information(time: Array) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / (offers.cost / time + slack**2)

    def learn(offer: int, gained: float) -> None:
        """Shrinks the modes that it measures. Subtracting covariances would lose all digits."""
        _, sizes, directions = np.linalg.svd(parts[:, offer], full_matrices=False)
        lost = 1 - 1 / np.sqrt(1 + gained * sizes**2)
        moved[:] -= moved @ directions.mT @ (lost[:, :, None] * directions)

    measured = offers.stored + offers.granted
    for offer in np.flatnonzero(offers.granted).tolist():
        learn(offer, (information(measured) - information(offers.stored))[offer])
    times = np.zeros(len(measured))
    while (left := seconds - times.sum()) > 1e-6 * seconds:
        portion = np.maximum(min(seconds / PORTIONS, left), np.where(times, 0.0, offers.least))
        useful = portion - np.where(times, 0.0, offers.warm_up)
        gained = information(measured + useful) - information(measured)
        values, vectors = np.linalg.eigh(parts @ parts.mT)
        pulls = (vectors.mT @ parts @ of_targets.mT) ** 2 @ worth
        fall = np.sum(pulls * gained[:, None] / (1 + gained[:, None] * abs(values)), axis=2)
        merit = np.where(portion <= left, weights @ fall / portion, 0.0)
        best = int(np.argmax(merit))
        if merit[best] <= 0:
            break
        learn(best, gained[best])
        times[best] += portion[best]
        measured[best] += useful[best]
    return times
