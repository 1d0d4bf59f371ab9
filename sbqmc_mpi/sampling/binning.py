"""Folds a chain's sweeps into a bounded number of bins."""

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.estimators import CONSTANT, Estimators
from sbqmc_mpi.sampling.jit import inline, kernel


class Bins:
    """Sweeps are added one by one, so the bits do not depend on how they arrive."""

    def __init__(self, estimators: Estimators) -> None:
        self._estimators, layout = estimators, estimators.layout
        self._means = np.zeros((layout.most_bins + 1, layout.width))
        self._sweeps = np.zeros(layout.most_bins + 1, np.int64)
        self._count = 0
        self.running_mean = np.zeros(layout.scalar_width)
        self.comoments = np.zeros((layout.scalar_width, layout.scalar_width))

    @property
    def means(self) -> Array:
        return self._means[: self._count]

    @property
    def sweeps(self) -> Array:
        return self._sweeps[: self._count]

    def restore(self, means: Array, sweeps: Array, running_mean: Array, comoments: Array) -> None:
        self._count = len(sweeps)
        self.means[:], self.sweeps[:] = means, sweeps
        self.running_mean[:], self.comoments[:] = running_mean, comoments

    def add(self, rows: Array) -> None:
        matrix = self._estimators.starts, self._estimators.columns, self._estimators.factors
        moments = self.running_mean, self.comoments, int(self.sweeps.sum())
        self._count = _fold(rows, matrix, self._means, self._sweeps, self._count, moments)


@inline
def _merge_neighbours(means: Array, sweeps: Array) -> None:
    for b in range(len(means) // 2):
        for c in range(means.shape[1]):
            means[b, c] = (means[2 * b, c] + means[2 * b + 1, c]) / 2
        sweeps[b] = sweeps[2 * b] + sweeps[2 * b + 1]


@kernel
def _fold(
    rows: Array,
    matrix: tuple[Array, Array, Array],
    means: Array,
    sweeps: Array,
    count: int,
    moments: tuple[Array, Array, int],
) -> int:
    """Welford's updates, which never form ⟨x²⟩ - ⟨x⟩². The row after the last bin is scratch."""
    (starts, columns, factors), (mean, comoments, total) = matrix, moments
    most_bins = len(means) - 1
    values = means[most_bins]
    for r in range(len(rows)):
        for c in range(len(values)):
            value = 0.0
            for t in range(starts[c], starts[c + 1]):
                value += factors[t] * (1.0 if columns[t] == CONSTANT else rows[r, columns[t]])
            values[c] = value

        if count == 0 or sweeps[count - 1] == sweeps[0]:
            if count == most_bins:
                _merge_neighbours(means, sweeps)
                count = most_bins // 2
            for c in range(len(values)):
                means[count, c] = 0
            sweeps[count] = 0
            count += 1
        sweeps[count - 1] += 1
        last, share = means[count - 1], 1 / sweeps[count - 1]
        for c in range(len(values)):
            last[c] += (values[c] - last[c]) * share

        total += 1
        for a in range(len(mean)):
            values[a] -= mean[a]
            mean[a] += values[a] / total
        for a in range(len(mean)):
            scaled = values[a] * (1 - 1 / total)
            for b in range(len(mean)):
                comoments[a, b] += scaled * values[b]
    return count
