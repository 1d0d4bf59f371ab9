"""Decides the next round of a self-consistent bath. It does no I/O.

Two loops start on either side of the solution, and their rounds grow whenever they agree and have
stopped moving. Then they split into many replicas, each with a kernel of its own. After some
rounds in which those forget their common past, they are measured. Their scatter is then an error
that holds the bath's noise, however strongly that feeds back.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil, inf

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.campaign.consistency import Correlation
from sbqmc_mpi.campaign.stopping import Stop
from sbqmc_mpi.stats.estimates import Pool
from sbqmc_mpi.stats.records import Record

PAIR = 2
AGREE_SIGMAS, DRIFT_SIGMAS = 3.0, 4.5
GROWTH = 4  # of a round over the one before, at most
LEAST_FORGETTING, USUAL_SLOW = 2, 6  # rounds
MARGIN = 1.4  # on the sweeps that a precision seems to need


@dataclass
class Iteration:
    """It holds all that is stored between two rounds."""

    correlations: list[Correlation]  # that each loop's kernel has in this round
    sweeps: int  # of each loop in this round
    number: int = 0  # of this round
    slow: int = 0  # rounds after which the loops still moved
    forgetting: int = 0  # rounds, from this one on, that are not measured
    measured: list[int] = field(default_factory=list)  # the numbers of those that were
    history: list[list[list[float]]] = field(default_factory=list)  # of the pair, by round
    last: list[list[float]] = field(default_factory=list)  # each loop's watched means

    @property
    def is_split(self) -> bool:
        return len(self.correlations) > PAIR

    def hear(self, watched: Array, wanted: float, replicas: int) -> None:
        """Closes a round. `watched` is [loop, mean or error, value], and `wanted` the sweeps that
        each replica should measure."""
        if not self.is_split:
            self._converge(watched, wanted, replicas)
        elif self.forgetting:
            self.forgetting -= 1
            self.sweeps = self.sweeps if self.forgetting else max(self.sweeps, ceil(wanted))
        elif _drifts(watched[:, 0], np.array(self.last)):
            self.slow += 1
            self.split(replicas)
        else:
            self.measured.append(self.number)
        self.number, self.last = self.number + 1, watched[:, 0].tolist()

    def _converge(self, watched: Array, wanted: float, replicas: int) -> None:
        """A slow approach shows against an early round, and between the two starts."""
        mean, error = watched[:, 0].mean(axis=0), np.hypot(*watched[:, 1]) / 2
        self.history.append([mean.tolist(), error.tolist()])
        earlier = np.array(self.history[2 * self.number // 3])
        if not (self.number and _agree(*watched) and _agree(earlier, np.array([mean, error]))):
            self.slow += 1
        elif 2 * self.sweeps < wanted:
            self.sweeps = min(GROWTH * self.sweeps, ceil(wanted / 2))
        else:
            self.split(replicas)

    def split(self, replicas: int) -> None:
        """Even and odd replicas stem from the two starts."""
        old = self.correlations
        self.correlations = [old[n % len(old)] for n in range(max(replicas, len(old)))]
        # The slower they have converged, the longer they remember.
        self.forgetting = max(LEAST_FORGETTING, 2 * self.slow // 3, self.slow - USUAL_SLOW)
        self.measured = []


def _agree(first: Array, second: Array) -> bool:
    return bool(np.all(abs(first[0] - second[0]) <= AGREE_SIGMAS * np.hypot(first[1], second[1])))


def _drifts(means: Array, before: Array) -> bool:
    """Tells whether the replicas have moved together, or still know where they started."""
    pairs = len(means) // 2
    for changes in (means - before, means[::2][:pairs] - means[1::2]):
        error = changes.std(axis=0, ddof=1) / np.sqrt(len(changes)) + 1e-7 * abs(means).max(axis=0)
        if np.any(abs(changes.mean(axis=0)) > DRIFT_SIGMAS * error):
            return True
    return False


def share_done(stops: Sequence[Stop], records: Sequence[Record]) -> float:
    """Compares all replicas' sweeps with those that the rules ask for. It may be above 1."""
    pool, shares = Pool(records), []
    seconds = sum(record.cpu_seconds for record in records)
    for stop in stops:
        own = [pool.sweeps / stop.replicas / (stop.sweeps or inf)]
        own.append(seconds / stop.replicas / (stop.seconds or inf))
        if targets := dict(stop.precision):
            estimates = pool.estimates(list(targets)).estimates.items()
            parts = [(targets[k] * e.mean / e.error) ** 2 for k, e in estimates if e.error > 0]
            own.append(min(parts, default=inf))
        shares.append(max(own))
    return min(shares)


def sweeps_wanted(stops: Sequence[Stop], records: Sequence[Record], replicas: int) -> float:
    """Returns each replica's total, judging by these records."""
    margin = MARGIN if any(stop.precision for stop in stops) else 1.0
    sweeps = sum(record.sweeps for record in records)
    return margin * sweeps / max(share_done(stops, records), 1e-9) / replicas
