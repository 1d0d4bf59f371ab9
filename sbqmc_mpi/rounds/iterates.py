"""What a round of a self-consistent bath has measured, and what the rounds add up to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.campaign.consistency import Correlation
from sbqmc_mpi.physics.mode_fits import fit_modes, shapes_in_frequency, shapes_in_time
from sbqmc_mpi.stats.estimates import Pool
from sbqmc_mpi.stats.records import Record, spin_of

# C(0) and χ(0) are met all but exactly. A fit can only add weight, which would otherwise bias them.
STRICT = 0.02


class Iterate(NamedTuple):
    correlation: Correlation
    watched: Array  # [mean or error, value]: χ(0), χ(iΩ_1) and C(β/2) of each group


def iterate_of(record: Record, groups: Sequence[str]) -> Iterate:
    """Measured data is no positive sum of modes, so one is fitted."""
    pool, beta, correlation = Pool([record]), record.parameters["beta"], Correlation()
    watched = [np.zeros((2, 0))]
    for group in groups:
        (tau, in_time), (omega, in_frequency) = (_curve(pool, s, group) for s in ("c", "chi"))
        in_time[1] = np.maximum(in_time[1], 0.01 / record.sweeps)  # it may never have changed
        in_frequency[1] = np.maximum(in_frequency[1], 1e-6 * in_frequency[0, 0])
        watched += [in_frequency[:, :2].copy(), in_time[:, -1:]]
        in_frequency[1, 0] *= STRICT
        values, errors = np.c_[_at_zero(spin_of(record), group, in_time), in_time, in_frequency]

        def shapes(modes: Array, tau: Array = tau, omega: Array = omega) -> Array:
            times = shapes_in_time(beta, np.r_[0, tau], modes)
            return np.r_[times, shapes_in_frequency(beta, omega, modes)]

        modes, heights = fit_modes(shapes, values, errors, beta, fastest=4 / tau[0])
        correlation[group] = modes.tolist(), heights.tolist()
    return Iterate(correlation, np.concatenate(watched, axis=1))


def _at_zero(spin: float, group: str, in_time: Array) -> list[float]:
    """Returns C(0) and its error. Above spin ½, only the sum over the axes is known."""
    is_known = spin == 0.5 or len(group) == 3
    return [spin * (spin + 1) / 3, STRICT * in_time[1].min() if is_known else spin**2]


def _curve(pool: Pool, stem: str, group: str) -> tuple[Array, Array]:
    """Returns its usual grid, and its mean over the group's axes with the error of that."""
    known = pool.layout.curves
    curves = [known.get(f"_{stem}_{axis}") or known[f"{stem}_{axis}"] for axis in group]
    mean, noise = pool.linear(np.mean([pool.bins[:, curve.columns] for curve in curves], axis=0))
    with np.errstate(all="ignore"):
        return np.array(curves[0].grid), np.array([mean, pool.errors(noise).values])


def as_one_bin(rounds: Sequence[Record], model: Record) -> Record:
    """Joins one replica's rounds in a record like the model.

    Finer bins would miss the bath's noise.
    """
    sweeps, scalars = sum(record.sweeps for record in rounds), model.layout.scalar_width
    means, comoments = np.zeros(model.layout.width), np.zeros((scalars, scalars))
    for record in rounds:
        columns = model.layout.columns_in(record.layout)
        means += record.bin_sweeps @ record.bins[:, columns] / sweeps
        comoments += record.comoments[np.ix_(columns[:scalars], columns[:scalars])]
    return replace(
        model,
        bins=means[None],
        bin_sweeps=np.array([sweeps]),
        comoments=comoments,
        cpu_seconds=sum(record.cpu_seconds for record in rounds),
        doubt=rounds[-1].doubt,
        doubted=rounds[-1].doubted,
    )
