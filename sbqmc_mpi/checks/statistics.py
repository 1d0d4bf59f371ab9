"""What one chain has measured in each scalar column, and how that varies."""

from math import prod

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.stats.autocorrelation import variance_of_sum
from sbqmc_mpi.stats.estimates import Pool
from sbqmc_mpi.stats.observables import meaning_of
from sbqmc_mpi.stats.records import Record

SLOW_TAU = 2.0  # sweeps


class ChainStatistics:
    def __init__(self, record: Record) -> None:
        pool, self.sweeps = Pool([record]), record.sweeps
        self.mean, noise = pool.linear(pool.bins[:, : record.layout.scalar_width])
        self.variance, self._independent = variance_of_sum(noise)
        self._noise = noise
        self._spread = np.sqrt(np.diag(record.comoments) / self.sweeps)
        self.rounding = 1e-9 * (abs(self.mean) + 1e-3)
        self.varies = self._spread > self.rounding
        # Rare walls in time carry χ(Q, iΩ_1) even in a healthy chain. Its ratio is judged alone.
        self._shows_state = self.varies.copy()
        if prod(record.layout.shape) > 1:
            scalars = record.layout.scalars
            names = [
                name for name in scalars if name.startswith("_chi_1") and meaning_of(name).wave
            ]
            self._shows_state[[scalars[name] for name in names]] = False

    @property
    def changes(self) -> float:
        """Counts the changes of the slowest column, where rare stays count as few changes."""
        slow = self._shows_state & (self.variance * self.sweeps > 2 * SLOW_TAU * self._spread**2)
        squares = self._noise[:, slow] ** 2
        kurtosis = np.mean(squares**2, axis=0) / np.mean(squares, axis=0) ** 2
        return float(np.min(self._independent[slow] * np.minimum(1, 3 / kurtosis), initial=np.inf))

    def scatter(self, sweeps: int) -> Array:
        """Returns how far another chain's mean over so many sweeps may lie from this one's."""
        own = np.minimum(self._spread**2, self.variance * self.sweeps / sweeps)
        return np.sqrt(own + self.variance)
