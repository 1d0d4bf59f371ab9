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

    # Only the covariance of the offers' parts with each other and with the targets is needed.
    modes = _root_of(fit.covariance)
    moved = slopes.reshape(len(slopes), -1, slopes.shape[-1]) @ modes
    with_targets, between = moved @ modes[:, targets].mT, moved @ moved.mT
    rows = np.arange(moved.shape[1]).reshape(len(slack), -1)
    own, unit = between[:, rows[:, :, None], rows[:, None, :]], np.eye(rows.shape[1])
    lessons = np.zeros((*between.shape[:2], 0))  # `between` has since fallen by their squares

    def information(time: Array) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / (offers.cost / time + slack**2)

    def learn(offer: int, gained: float) -> None:
        nonlocal lessons
        column = between[:, :, rows[offer]] - lessons @ lessons[:, rows[offer]].mT
        values, vectors = np.linalg.eigh(own[:, offer])
        root = vectors * np.sqrt(gained / (1 + gained * np.maximum(values, 0)))[:, None, :]
        lesson = column @ root
        with_targets[:] -= lesson @ root.mT @ with_targets[:, rows[offer]]
        own[:] -= lesson[:, rows] @ lesson[:, rows].mT
        lessons = np.concatenate([lessons, lesson], axis=2)

    measured = offers.stored + offers.granted
    for offer in np.flatnonzero(offers.granted).tolist():
        learn(offer, (information(measured) - information(offers.stored))[offer])
    times = np.zeros(len(measured))
    while (left := seconds - times.sum()) > 1e-6 * seconds:
        portion = np.maximum(min(seconds / PORTIONS, left), np.where(times, 0.0, offers.least))
        useful = portion - np.where(times, 0.0, offers.warm_up)
        gained, pull = information(measured + useful) - information(measured), with_targets[:, rows]
        solved = np.linalg.solve(unit + gained[:, None, None] * own, pull)
        fall = gained * (np.sum(pull * solved, axis=2) @ worth)
        merit = np.where(portion <= left, weights @ fall / portion, 0.0)
        best = int(np.argmax(merit))
        if merit[best] <= 0:
            break
        learn(best, gained[best])
        times[best] += portion[best]
        measured[best] += useful[best]
    return times
