"""The Fourier sums of two real series at once. NumPy's transform cannot be called in a kernel."""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.jit import at, inline, routine

TEETH_PER_FREQUENCY = 8  # so that a tooth's width adds little noise


class Transform(NamedTuple):
    values: Array  # one series is the real part, and the other the imaginary part
    place: Array  # at which to put each term: its number, with the bits reversed
    roots: Array  # of unity, for each stage in turn


def new_transform(frequencies: int) -> Transform:
    """Its length is a power of two."""
    stages = (TEETH_PER_FREQUENCY * frequencies - 1).bit_length() if frequencies else 0
    place, roots = np.zeros(1 if frequencies else 0, np.int64), [np.ones(1, complex)]
    for stage in range(stages):
        place = np.r_[2 * place, 2 * place + 1]
        roots.append(np.exp(1j * np.pi * np.arange(1 << stage) / (1 << stage)))
    return Transform(np.zeros(len(place), complex), place, np.concatenate(roots))


@routine
def run_transform(transform: Transform) -> None:
    values, half = transform.values, 1
    while half < len(values):
        for start in range(0, len(values), 2 * half):
            for k in range(half):
                low, high = at(start + k), at(start + half + k)
                turned = transform.roots[at(half + k)] * values[high]
                values[low], values[high] = values[low] + turned, values[low] - turned
        half *= 2


@inline
def harmonics(transform: Transform, m: int) -> tuple[complex, complex]:
    """The mean of x_j e^(2πi m j / length), for both series."""
    values, half = transform.values, 0.5 / len(transform.values)
    own, mirrored = values[at(m)], values[at(-m & (len(values) - 1))].conjugate()
    return (own + mirrored) * half, (own - mirrored) * (-1j * half)
