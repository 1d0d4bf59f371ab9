"""How well a table fixes a kernel at the short times that its rows do not reach.

A spin that jumps, and jumps back after τ, has the weight exp[-α W(τ)], where W is the integral of
K between that stretch and the rest of the circle. W is linear in the heights of the modes, so its
range over all baths that follow a table is a linear programme.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.mode_fits import mode_grid, shapes_in_time

TIMES = 4.0 ** np.arange(-2, 2)  # over the shortest that the rows resolve
MOST_ROWS = 60  # from either end of a table, where they are taken densely
SIGMAS = 3
UNBOUNDED = 3  # a status of linprog
UNSEEN = 1e3  # the fastest mode that a bath may have, times the shortest time


class Modes(NamedTuple):
    omega: Array
    heights: Array  # each one's part of K(0)


class Rows(NamedTuple):
    shapes: Callable[[Array], Array]  # of some modes, as [row, mode]
    bands: Array  # by which each row may be off
    noise: float  # relative to the largest values
    shortest: float  # the time that they resolve
    fastest: float  # the mode that they may hide


class ActionBounds(NamedTuple):
    used: Array  # W of the modes that the samplers get, at some short times and last at β/2
    leeway: Array  # by which another bath's may differ, beyond what the table's noise does anyway

    def uncertainty(self, alpha: float) -> float:
        """Returns that of a weight, or of its logarithm where the jumps are rare or hardly felt."""
        scales = np.maximum(self.used[:-1], min(1 / alpha, self.used[-1]))
        return float(np.max(self.leeway / scales))


def jump_actions(beta: float, tau: Array, omega: Array) -> Array:
    """Returns W as [time, mode]."""
    return 2 * (1 - shapes_in_time(beta, tau, omega)) / omega**2


def action_bounds(rows: Rows, best: Modes, used: Modes, beta: float) -> ActionBounds:
    """Other baths follow the `best` fit within the rows' bands."""
    from scipy.optimize import linprog  # which is slow to import

    times = np.r_[np.minimum(TIMES * rows.shortest, beta / 2), beta / 2]
    omega = np.r_[mode_grid(beta, rows.fastest), best.omega]
    kept = np.unique(np.geomspace(1, len(rows.bands), MOST_ROWS).astype(int)) - 1
    kept = np.union1d(kept, len(rows.bands) - 1 - kept)
    fitted, bands = rows.shapes(best.omega)[kept] @ best.heights, rows.bands[kept]
    sizes = fitted + bands
    design = rows.shapes(omega)[kept] / sizes[:, None]
    norms = design.max(axis=0) + 1e-300
    limits = {
        "A_ub": np.r_[design, -design] / norms,
        "b_ub": np.r_[np.ones(len(kept)), (bands - fitted) / sizes],
    }
    own, leeway = jump_actions(beta, times, used.omega) @ used.heights, []
    for actions, value in zip(jump_actions(beta, times[:-1], omega) / norms, own, strict=False):
        ends = [linprog(sign * actions / value, **limits) for sign in (1, -1)]
        # The solver loses its digits where the bands are so narrow that they leave nothing open.
        miss = max((abs(abs(end.fun) - 1) for end in ends if end.success), default=0.0)
        miss = np.inf if any(end.status == UNBOUNDED for end in ends) else miss
        leeway.append(value * (miss - SIGMAS * rows.noise))
    return ActionBounds(own, np.array(leeway))
