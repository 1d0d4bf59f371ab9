"""Least squares with Gaussian priors, for all the models of a form at once."""

from dataclasses import dataclass, replace

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.points import Points
from sbqmc_mpi.critical.power_law.form import NONLINEAR, ScalingForm

MOST_STEPS = 40
CONVERGED = 0.01  # the χ² that a further step would gain
STEP = 1e-3  # of a numerical derivative, over the parameter's error


@dataclass(frozen=True)
class Fits:
    """It holds one fit for each model of the form."""

    form: ScalingForm
    parameters: Array
    covariance: Array  # of the parameters
    noise_covariance: Array  # the part of it that comes from the data's noise, not from the priors
    chi_squared: Array
    fitted: Array  # how many parameters the data fixes
    score: Array  # -2 ln of the evidence, in Laplace's approximation
    stretching: Array  # the force of the priors on each nonlinear parameter; see `with_stretching`

    @property
    def estimates(self) -> Array:
        """Returns the parameters as they would be without that force."""
        shift = self.covariance[:, :, :NONLINEAR] @ self.stretching[..., None]
        return self.parameters - shift[..., 0]


def fit(form: ScalingForm, points: Points, slack: Array, start: Array) -> Fits:
    """Takes damped Gauss-Newton steps, and solves for the linear coefficients at each.

    `slack` is added to the points' errors: what the polynomials may miss there. `start` holds the
    nonlinear parameters. Inside, every parameter is measured in the width of its prior.
    """
    whiten, noise_volume = points.whitening(slack)
    where, widths = points.places, form.widths

    def complete(nonlinear: Array) -> tuple[Array, Array, Array]:
        """Returns all parameters, the residuals, and χ² with the priors' share."""
        z = np.zeros_like(widths)
        z[:, :NONLINEAR] = nonlinear
        p = form.centres + widths * z
        columns = whiten(form.columns(p, where))
        rest = whiten(points.value[:, None]) - columns @ p[:, NONLINEAR:, None]
        design = np.nan_to_num(columns * widths[:, None, NONLINEAR:]).clip(-1e7, 1e7)
        linear = np.linalg.solve(_curvature(design), design.mT @ rest)
        z[:, NONLINEAR:] = linear[..., 0]
        residuals = (rest - design @ linear)[..., 0]
        return z, residuals, np.sum(residuals**2, axis=1) + np.sum(z**2, axis=1)

    def linearise(z: Array) -> Array:
        return whiten(form.jacobian(form.centres + widths * z, where)) * widths[:, None, :]

    offset, free = start - form.centres[:, :NONLINEAR], widths[:, :NONLINEAR]
    with np.errstate(all="ignore"):
        z, residuals, cost = complete(np.where(free > 0, offset / free, 0.0))
        step_size, design = np.ones(len(z)), linearise(z)
        for _ in range(MOST_STEPS):
            downhill = design.mT @ residuals[..., None] - z[..., None]
            step = np.linalg.solve(_curvature(design), downhill)
            if np.all(step_size * np.sum(step * downhill, axis=(1, 2)) < CONVERGED):
                break
            trial = complete((z + step_size[:, None] * step[..., 0])[:, :NONLINEAR])
            better = trial[2] < cost
            z[better], residuals[better], cost[better] = (each[better] for each in trial)
            step_size = np.where(better, np.minimum(2 * step_size, 1.0), step_size / 4)
            design = linearise(z) if better.any() else design

    # Where 1/ν is small, F and g trade off along a bent valley, and the volume changes along it.
    # Taken at the first model's place for all, it measures only the freedom that a model adds.
    first = linearise(np.broadcast_to(z[0], z.shape)) if len(z) > 1 else design
    volume, inverse = np.linalg.slogdet(_curvature(first))[1], np.linalg.inv(_curvature(design))
    units = widths[:, :, None] * widths[:, None, :]
    return Fits(
        form=form,
        parameters=form.centres + widths * z,
        covariance=inverse * units,
        noise_covariance=(inverse - inverse @ inverse) * units,
        chi_squared=np.sum(residuals**2, axis=1),
        fitted=z.shape[1] - np.trace(inverse, axis1=1, axis2=2),
        score=cost + volume + noise_volume,
        stretching=np.zeros((len(z), NONLINEAR)),
    )


def with_stretching(fits: Fits, points: Points, slack: Array, chosen: Array) -> Fits:
    """Finds how hard the priors pull on the nonlinear parameters of the `chosen` models.

    Larger terms need smaller coefficients, which the priors like. So a best fit stretches x where
    the data is most exact. That is at small sizes on a lattice, and 1/ν comes out low.
    The force is the mean slope of -χ²/2, priors included, at the true parameters. The mean is over
    the noise, and over coefficients that fill their priors as far as the fitted ones do. If they
    filled them wholly, this would be the same as integrating the coefficients out.
    """
    form, (whiten, _) = fits.form, points.whitening(slack)
    widths = form.widths[:, NONLINEAR:]

    def terms(parameters: Array) -> Array:
        return whiten(form.columns(parameters, points.places)) * widths[:, None, :]

    design, unit = terms(fits.parameters), np.eye(widths.shape[1])
    left_open = np.linalg.inv(_curvature(design))
    found = (fits.parameters - form.centres)[:, NONLINEAR:] / np.where(widths > 0, widths, 1.0)
    filling = np.sum(found**2, axis=1) / np.trace(unit - left_open, axis1=1, axis2=2)
    response = (filling[:, None, None] * (unit - left_open) + left_open) @ left_open @ design.mT
    forces = np.zeros_like(fits.stretching)
    for index in np.flatnonzero(form.widths[0, :NONLINEAR]):
        step, moved = STEP * np.sqrt(fits.covariance[:, index, index]), fits.parameters.copy()
        moved[:, index] += step
        forces[:, index] = np.einsum("mcp,mpc->m", response, terms(moved) - design) / step
    return replace(fits, stretching=np.where(chosen[:, None], forces, 0.0))


def with_free_power(fits: Fits, points: Points, slack: Array, slopes: Array, width: float) -> Fits:
    """Adds a last parameter with this prior width, on which the values depend with these slopes.

    It takes one Gauss-Newton step from the fits, which is enough while that parameter is small.
    """
    form, (whiten, _) = fits.form, points.whitening(slack)
    widths = np.c_[form.widths, np.full(len(slopes), width)]
    columns = np.concatenate([form.jacobian(fits.parameters, points.places), slopes[..., None]], 2)
    design = np.nan_to_num(whiten(columns) * widths[:, None, :])
    residuals = whiten((points.value - form.values(fits.parameters, points.places))[..., None])
    offsets = np.pad(fits.parameters - form.centres, ((0, 0), (0, 1)))
    downhill = design.mT @ residuals - (offsets / np.where(widths > 0, widths, 1.0))[..., None]
    inverse, units = np.linalg.inv(_curvature(design)), widths[:, :, None] * widths[:, None, :]
    step = (inverse @ downhill)[..., 0]
    return replace(
        fits,
        parameters=np.pad(fits.parameters, ((0, 0), (0, 1))) + widths * step,
        covariance=inverse * units,
        noise_covariance=(inverse - inverse @ inverse) * units,
    )


def _curvature(design: Array) -> Array:
    """The priors add 1. A trace of damping keeps it regular where the data is very precise."""
    squares = design.mT @ design
    return squares + np.eye(design.shape[2]) * (1 + 1e-14 * squares)
