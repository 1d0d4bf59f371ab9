"""The flow that is fitted (Anderson, Yuval and Hamann, Phys. Rev. B 1, 4464).

x = 4αχ/β - 1 is the running coupling, less its critical value. It obeys

    dx/d ln β = -(x² - c)(1 + b_1 x + b_2 x² + b_3 x³ + b_4 c)

c changes its sign at the transition: on the ordered side x settles at √c, and on the other it
runs away. c and the first x are polynomials in the coupling. χ also has a part that fades as 1/β.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import Polynomial, polyval

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.points import Places

CRITICAL, OF_C, OF_FLOW, OF_START, OF_REGULAR = (
    0,
    slice(1, 5),
    slice(5, 9),
    slice(9, 14),
    slice(14, 18),
)
SCALE = 0.1  # of x. The form's unit of the coupling changes the first x by so much
# The priors, in units of 1 for the place, SCALE² for c, and SCALE for x.
WIDTHS = np.r_[
    10, SCALE**2 * np.r_[10, 3, 1, 0.3], 3, 6, 10, 6, SCALE * np.r_[10, 10, 1, 0.3, 0.1, [0.2] * 4]
]
STEPS = 16
FARTHEST = 0.6  # x stops falling there, so that a trial step of a fit stays finite


@dataclass(frozen=True)
class FlowForm:
    centre: float  # near the transition, on the coupling's axis
    reach: float  # the unit of the coupling; its sign is that of the way to order
    smallest_size: float

    def values(self, p: Array, at: Places) -> Array:
        """Returns x as [row of parameters, place]."""
        t, log_size = (at.position - self.centre) / self.reach, np.log(at.size / self.smallest_size)
        beyond = t - p[:, [CRITICAL]]
        c = beyond * polyval(beyond, p[:, OF_C].T[:, :, None], tensor=False)
        x, step = polyval(t, p[:, OF_START].T), log_size / STEPS
        b_1, b_2, b_3, b_4 = p[:, OF_FLOW].T[:, :, None]
        constant = 1 + b_4 * c

        def change(x: Array) -> Array:
            x = np.where(abs(x.real) < FARTHEST, x, np.sign(x.real) * FARTHEST)
            return step * (c - x * x) * (constant + x * (b_1 + x * (b_2 + b_3 * x)))

        for _ in range(STEPS):  # Runge and Kutta's
            first = change(x)
            second = change(x + first / 2)
            third = change(x + second / 2)
            x = x + (first + 2 * (second + third) + change(x + third)) / 6
        fading = np.exp(-log_size)
        return x + p[:, OF_REGULAR] @ np.array([t**0, t, log_size, fading]) * fading


def is_mirrored(p: Array) -> bool:
    """Tells whether the place is c's other zero, at x < 0, where c falls on the way to order.

    In a weak field c is about (α - 1)² - y². The two zeros are then close, and fit equally well.
    """
    return bool(p[OF_C][0] < 0)


def unmirrored(p: Array) -> Array:
    """Expands the same c about its next zero on the way to order, if it has one."""
    c, moved = Polynomial([0, *p[OF_C]]), p.copy()
    zeros = np.roots(p[OF_C][::-1])
    if len(ahead := zeros[np.isreal(zeros) & (zeros.real > 0)].real):
        moved[CRITICAL] += ahead.min()
        moved[OF_C] = c(Polynomial([ahead.min(), 1])).coef[1:]
    return moved


def slack_of(x: Array) -> Array:
    """Returns what the form may miss. That is far more where x runs away than where it settles."""
    return np.where(x < 0, 10.0, 0.3) * abs(x) ** 5
