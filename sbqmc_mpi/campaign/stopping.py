"""When a chain has done enough."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf, sqrt
from typing import Any

from sbqmc_mpi.stats import doubts
from sbqmc_mpi.stats.records import Record
from sbqmc_mpi.stats.tallies import Tally, precisions_of

LEAST_LEFT = 0.01  # the work that an unfinished chain is expected to need, over what it has done
FIRST_CHECK = 64  # sweeps
FROZEN_SWEEPS = 1 << 17  # an observable that has not changed in so many holds no chain up
# A chain that is still in doubt after so many sweeps gives up its precision.
PATIENCE = {
    doubts.APART: 1 << 14,
    doubts.FROZEN: 1 << 14,
    doubts.SECTOR: 1 << 14,
    doubts.RARE: FROZEN_SWEEPS,
    doubts.SLOW: FROZEN_SWEEPS,
}
# Replicas stop at unequal lengths, which makes their pooled error a little larger than planned.
REPLICA_MARGIN = 0.93


def next_check(clock: int) -> int:
    """Precision is judged at fixed sweeps, eight to a doubling, so a restart changes nothing."""
    step = 1 << max(clock.bit_length() - 4, 0)
    return max(FIRST_CHECK, (clock // step + 1) * step)


def judges_precision(clock: int | None) -> bool:
    """With a clock, precision counts only at a check."""
    return clock is None or next_check(clock - 1) == clock


@dataclass(frozen=True)
class Stop:
    """Limits for each of `replicas` chains; the first that is reached stops it."""

    sweeps: int | None
    seconds: float | None
    precision: tuple[tuple[str, float], ...]
    replicas: int
    least_sweeps: int = 0  # of all replicas, before a precision counts: a covariance needs them
    rounds: int | None = None  # in which a self-consistent bath must converge
    level: int = 0  # the sweeps of a round, where the precision is that of an average over samples

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "level" or value}

    def targets(self) -> dict[str, float]:
        """The relative errors that one replica must reach."""
        factor = 1.0 if self.replicas == 1 else REPLICA_MARGIN * sqrt(self.replicas)
        return {name: factor * error for name, error in self.precision}

    def progress(self, record: Record | Tally, precision: bool = True) -> float:
        """The share of the work that is done: 1 exactly if the chain may stop."""
        shares = [
            record.sweeps / self.sweeps if self.sweeps else 0.0,
            record.cpu_seconds / self.seconds if self.seconds and record.sweeps > 1 else 0.0,
        ]
        if self.level:
            shares.append(record.sweeps / self.level)
        elif precision and self.precision and record.sweeps >= FIRST_CHECK:
            targets, parts = self.targets(), []
            for name, each in precisions_of(record, targets).items():
                part = (targets[name] * each.mean / each.error) ** 2 if each.error > 0 else 1.0
                frozen = each.stays_so and record.sweeps >= FROZEN_SWEEPS
                parts.append(part if each.reliable or frozen else min(0.5, part))
            if self.least_sweeps:
                parts.append(record.sweeps * self.replicas / self.least_sweeps)
            shares += [min(parts), record.sweeps / PATIENCE.get(record.doubt, inf)]
        return min(0.99 if record.busy else 1.0, max(shares))

    def sweeps_left(self, record: Record) -> float:
        """Returns how far the chain may go before it passes a limit on sweeps or seconds."""
        left = [limit - record.sweeps for limit in (self.sweeps, self.level) if limit]
        if self.seconds:
            pace = record.sweeps / record.cpu_seconds if record.cpu_seconds else 0.0
            left.append(int((self.seconds - record.cpu_seconds) * pace) + 1)
        return min(left) if left and self.progress(record, precision=False) < 1 else inf


def finest(stops: Iterable[Stop]) -> dict[str, float]:
    """Returns the smallest relative error that any of them asks of each observable."""
    return dict(sorted((each for stop in stops for each in stop.precision), reverse=True))


def judged_by(stops: Iterable[Stop]) -> set[str]:
    return {name for stop in stops for name, _ in stop.precision}


def unmeasured(stops: Iterable[Stop], tally: Tally) -> set[str]:
    """The observables whose precision `progress` would miss in the tally."""
    return judged_by(stops) - tally.precisions.keys() if tally.sweeps >= FIRST_CHECK else set()


def progress(stops: tuple[Stop, ...], record: Record | Tally, clock: int | None = None) -> float:
    """The least progress under several rules."""
    return min(stop.progress(record, judges_precision(clock)) for stop in stops)
