"""Looks for a perturbation that grows with the size, as a field on the order does.

It makes the crossings turn round or run off, or stops the curves from steepening. Corrections to
scaling can only fade, so a fit would strain them, and report a transition that is not there.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtrc, softmax

from sbqmc_mpi.critical.data.points import Places
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.power_law.averaging import Average, models_of
from sbqmc_mpi.critical.power_law.fitting import fit
from sbqmc_mpi.critical.power_law.form import CRITICAL, INVERSE_NU, NONLINEAR, make_form
from sbqmc_mpi.critical.universality import Universality

GROWTHS = (1.8, 3.5)  # its powers of the size, over 1/ν
STRENGTH = 0.1  # its natural size, at the largest size
CLEAR_ODDS = 3.0  # the logarithm of a Bayes factor
LATE = {"beta": 400.0, "length": 6.5}  # crossings count from so many times below the largest size
SLOWEST_DRIFT = 0.8  # of 1/ν: a correction that fades makes the crossings drift as a larger power
TURNING = 0.06  # the p-value of a turn


def doubt_on_rounding(scaling: Scaling, average: Average) -> str | None:
    # A known model has no hidden field, but it has known corrections that compete.
    is_known = scaling.hamiltonian.model or scaling.universality.factor
    if not is_known and chance_of_turn(average, LATE[scaling.size]) < TURNING:
        sign = "the crossings of the largest sizes turn round, or do not slow down"
    elif odds_of_growth(average, scaling.universality) > CLEAR_ODDS:
        sign = "the largest sizes depart from the scaling of the smaller ones"
    else:
        return None
    return f"{sign}. The transition may be rounded off or of first order; larger sizes would tell."


def chance_of_turn(average: Average, reach: float) -> float:
    """Returns the p-value of the crossings, if they drift one way and ever more slowly.

    The fit lends only its shape: a size's value at the transition is shifted by its residuals.
    """
    window, critical = average.windows[0], average.estimate(CRITICAL).mean
    form, p = window.fits.form, window.best_parameters
    own = window.points.is_first_on_the_rule
    points, slack = window.points.subset(own), window.slack[own]
    residuals, rows = points.value - form.values(p, points.places)[0], []
    for size in np.unique(points.size[points.size * reach > points.size.max()]):
        curve, step = points.size == size, 1e-7
        whiten = points.subset(curve).whitening(slack[curve])[0]
        ones, misses = whiten(np.c_[np.ones(curve.sum()), residuals[curve]]).T
        value, beside = form.values(p, Places.on_the_rule(critical + np.array([0, step]), size))[0]
        shift, error = ones @ misses / (ones @ ones), (ones @ ones) ** -0.5
        rows.append((np.log(size), value + shift, error, (beside - value) / step))
    if len(rows) < 4:
        return 1.0
    log_size, value, error, slope = np.transpose(rows)
    differences = np.diff(np.eye(len(rows)), axis=0) / -np.diff(slope)[:, None]
    moves = np.diff(differences, axis=0)  # from each crossing to the next
    whiten_moves = np.linalg.inv(np.linalg.cholesky(moves * error**2 @ moves.T))
    power = SLOWEST_DRIFT * abs(average.estimate(INVERSE_NU).mean)
    slowest = (log_size[2:] - log_size[:-2]) * np.exp(-power * (log_size[1:-1] - log_size[0]))
    # Each column drifts as slowly as is allowed, and then stops. Any sum of them is allowed.
    allowed = whiten_moves @ (np.triu(np.ones((len(slowest),) * 2)) * slowest[:, None])
    found = (nnls(sign * allowed, whiten_moves @ moves @ value) for sign in (1, -1))
    used, distance = min(found, key=lambda each: each[1])
    freedom = max(len(used) - np.count_nonzero(used), 1)
    return float(chdtrc(freedom, distance**2 / max(average.best.misfit, 1)))


def odds_of_growth(average: Average, known: Universality) -> float:
    """Returns the logarithm of the Bayes factor for it, from the first observable."""
    window, pilot = average.best, average.pilot
    own = window.points.channel == 0
    points, slack = window.points.subset(own), window.slack[own]
    smallest, inverse_nu = points.size.min(), abs(pilot.parameters[0, INVERSE_NU])
    rows = [
        (model, chance)
        for model, chance in models_of(known)
        if not model.amplitude or known.amplitude == 1
    ]
    models = [model for model, _ in rows]
    for growth in np.array(GROWTHS) * inverse_nu:
        strength = STRENGTH * (smallest / points.size.max()) ** growth
        models += [model._replace(growth=growth, growing_strength=strength) for model, _ in rows]
    form = make_form([known], pilot.units[:1], smallest, models, bool(points.aspect.any()))
    start = pilot.parameters[:, :NONLINEAR].copy()
    start[:, INVERSE_NU] = average.estimate(INVERSE_NU).mean  # the pilot may be in a second minimum
    scores = fit(form, points, slack, start).score
    weights = softmax(np.log([chance for _, chance in rows]) - scores.reshape(-1, len(rows)) / 2)
    without, *with_growth = weights.sum(axis=1) + 1e-300
    return float(np.log(np.mean(with_growth) / without))
