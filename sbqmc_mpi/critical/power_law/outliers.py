"""Finds single points that no scaling form comes near, such as a slip of the pen in a table.

A flexible fit bends towards such a point, and then shows no misfit. So each is judged by what the
other points predict for it.
"""

from contextlib import suppress

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.data.points import Points
from sbqmc_mpi.critical.outcome import NoFitError
from sbqmc_mpi.critical.power_law.fitting import Fits, fit
from sbqmc_mpi.critical.power_law.form import CRITICAL, NONLINEAR, make_form
from sbqmc_mpi.critical.power_law.pilot import Pilot, best_pilot, pilot_model
from sbqmc_mpi.critical.universality import Universality

SUSPECT, FAR_OFF = 3.5, 5.5  # σ: in a fit with the point, and in one without it
MOST = 3


def without_outliers(
    points: Points, pilot: Pilot, known: Universality
) -> tuple[Points, Pilot, list[int]]:
    """Also returns the pilot of the points that are left, and the others' positions in the data."""
    guess, found = pilot.parameters[0, CRITICAL], list[int]()
    with suppress(NoFitError):
        while len(found) < MOST and (member := _suspect(points, pilot, known)) is not None:
            others, own = (points.subset((points.member == member) == it) for it in (False, True))
            without = best_pilot(others, known, guess)
            if not _is_far_off(own.subset(own.channel == 0), others, without, known):
                break
            points, pilot, found = others, without, [*found, member]
    return points, pilot, found


def _suspect(points: Points, pilot: Pilot, known: Universality) -> int | None:
    near, fits, variance = _fit(points, pilot, known)
    left = np.maximum(variance - _uncertainty(fits, near), 1e-3 * variance)
    pulls = abs(near.value - fits.form.values(fits.parameters, near.places)[0]) / np.sqrt(left)
    return int(near.member[np.argmax(pulls)]) if pulls.max() > SUSPECT else None


def _is_far_off(own: Points, others: Points, pilot: Pilot, known: Universality) -> bool:
    near, fits, _ = _fit(others, pilot, known)
    variance = own.error**2 + pilot.slack(own.places) ** 2 + _uncertainty(fits, own)
    misfit = max(fits.chi_squared[0] / max(len(near.value) - fits.fitted[0], 1), 1)
    deviation = own.value - fits.form.values(fits.parameters, own.places)[0]
    return bool(deviation[0] ** 2 > FAR_OFF**2 * misfit * variance[0])


def _fit(points: Points, pilot: Pilot, known: Universality) -> tuple[Points, Fits, Array]:
    """Fits the near points with one model, and returns them with their variances."""
    points = points.subset(points.is_first_on_the_rule)
    slack = pilot.slack(points.places)
    near, slack = points.subset(np.isfinite(slack)), slack[np.isfinite(slack)]
    if len(slack) <= LEAST_SIZES:
        raise NoFitError
    model = pilot_model(known)
    form = make_form([known], pilot.units, points.size.min(), [model])
    fits = fit(form, near, slack, pilot.parameters[:, :NONLINEAR])
    return near, fits, near.error**2 + slack**2


def _uncertainty(fits: Fits, points: Points) -> Array:
    """Returns the variance of the fit's values."""
    slopes = fits.form.jacobian(fits.parameters, points.places)[0]
    return np.sum(slopes @ fits.covariance[0] * slopes, axis=1)
