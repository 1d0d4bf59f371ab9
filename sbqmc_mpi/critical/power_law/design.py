"""Which further measurements lower the errors of the scaling fit most, for their cost."""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.power_law.averaging import Average
from sbqmc_mpi.critical.power_law.form import CRITICAL, INVERSE_NU

PORTIONS = 48
MOST_MODELS = 8
EXPONENT_WORTH = 0.05  # of a gain on 1/ν, beside the same relative gain on the critical coupling


class Offers(NamedTuple):
    """Points that could be measured. Times are in seconds."""

    position: Array
    size: Array
    cost: Array  # time × error²
    stored: Array  # the time that the fit has already seen
    granted: Array  # and more that is decided on
    least: Array  # to start measuring there
    warm_up: Array  # the part of that which measures nothing


def choose(average: Average, offers: Offers, seconds: float) -> Array:
    """The time for each offer. Portion by portion, it goes where the variance falls most.

    The variance is a mean over the linearised models. Their weights are evened out, so that the
    data comes to tell the unlikely ones from the likely.
    """
    window = average.best
    models = np.argsort(-window.weights)[:MOST_MODELS]
    weights, covariance = np.sqrt(window.weights[models]), window.fits.covariance[models].copy()
    slopes = window.fits.form.jacobian(window.fits.parameters[models], offers.position, offers.size)
    slack = average.pilot.slack(offers.position, offers.size)
    targets = [CRITICAL, INVERSE_NU]
    variances = weights @ covariance[:, targets, targets]
    worth = np.array([1.0, EXPONENT_WORTH]) / np.where(variances > 0, variances, np.inf)

    def information(time: Array) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / (offers.cost / time + slack**2)

    def learn(offer: int, gained: float) -> None:
        moved = covariance @ slopes[:, offer, :, None]
        share = gained / (1 + gained * slopes[:, [offer]] @ moved)
        covariance[:] -= share * moved @ moved.mT

    measured = offers.stored + offers.granted
    for offer in np.flatnonzero(offers.granted).tolist():
        learn(offer, (information(measured) - information(offers.stored))[offer])
    times = np.zeros(len(measured))
    while (left := seconds - times.sum()) > 1e-6 * seconds:
        portion = np.maximum(min(seconds / PORTIONS, left), np.where(times, 0.0, offers.least))
        useful = portion - np.where(times, 0.0, offers.warm_up)
        gained = information(measured + useful) - information(measured)
        moved = slopes @ covariance
        fall = (
            gained * (moved[..., targets] ** 2 @ worth) / (1 + gained * np.sum(moved * slopes, 2))
        )
        merit = np.where(portion <= left, weights @ fall / portion, 0.0)
        best = int(np.argmax(merit))
        if merit[best] <= 0:
            break
        learn(best, gained[best])
        times[best] += portion[best]
        measured[best] += useful[best]
    return times
