"""Decides which ranks run which ladder, and for how long. It keeps no clock and does no I/O.

The job with the longest way to go runs first, for a slice of the time that the whole campaign
still needs. Slices shrink towards the end, so the ranks finish together even where costs were
guessed wrong. Between slices a job is a checkpoint, which any ranks can take up.
"""

import heapq
from dataclasses import dataclass
from math import ceil, inf

SLICES = 3  # to the horizon
LEAST_SLICE = 0.5  # seconds
SLICE_OVER_SETUP = 100


@dataclass
class Job:
    number: int
    chains: int
    seconds: float  # CPU time that is left
    setup: float  # CPU time to store it and take it up again
    narrowest: int = 1  # on fewer ranks it would need more memory than was planned


@dataclass(frozen=True)
class Assignment:
    job: int
    ranks: tuple[int, ...]
    seconds: float


class Scheduler:
    def __init__(self, jobs: list[Job], ranks: int) -> None:
        self._ranks = ranks
        self._jobs = {job.number: job for job in jobs}
        self._waiting = sorted((-job.seconds / job.chains, job.number) for job in jobs)
        self.seconds = sum(job.seconds for job in jobs)

    @property
    def unfinished(self) -> int:
        return len(self._jobs)

    def assign(self, idle: list[int]) -> list[Assignment]:
        """Work for the idle ranks, which are taken off that list."""
        assignments = []
        while idle and self._waiting:
            job = self._jobs[self._waiting[0][1]]
            if len(idle) < job.narrowest:
                break
            heapq.heappop(self._waiting)
            horizon = max(self.seconds, job.seconds, 1e-9) / self._ranks
            wanted = ceil(job.seconds / horizon) if self._waiting else job.chains
            width = _even_width(job.chains, max(wanted, job.narrowest), len(idle))
            seconds = horizon / SLICES
            if width < min(job.chains, self._ranks):  # come back before others run out of work
                seconds = min(seconds, (self.seconds - job.seconds) / (self._ranks - width) / 2)
            seconds = max(seconds, LEAST_SLICE, SLICE_OVER_SETUP * job.setup / width)
            ranks = tuple(sorted(idle.pop() for _ in range(width)))
            assignments.append(Assignment(job.number, ranks, seconds if self._ranks > 1 else inf))
        return assignments

    def revise(self, number: int, seconds: float) -> None:
        """A new estimate of what is left of a running job."""
        job = self._jobs[number]
        self.seconds += seconds - job.seconds
        job.seconds = seconds

    def give_back(self, number: int, done: bool) -> None:
        job = self._jobs[number]
        if done:
            self.revise(number, 0.0)
            del self._jobs[number]
        else:
            heapq.heappush(self._waiting, (-job.seconds / job.chains, number))


def _even_width(chains: int, wanted: int, idle: int) -> int:
    """A ladder waits for its busiest rank, so choose a width that gives all an equal share."""
    widths = range(min(wanted, idle, chains), min(2 * wanted - 1, idle, chains) + 1)
    best = min(widths, key=lambda width: width * ceil(chains / width))
    return ceil(chains / ceil(chains / best))
