"""What every rank does, the root included: ask for work, and do it."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from sbqmc_mpi._errors import explain
from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.running.mpi import World
from sbqmc_mpi.running.scheduler import Assignment
from sbqmc_mpi.running.shift import Shift, Storage
from sbqmc_mpi.running.team import HALT, ORDER, REPORT, Team

SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
TELL_SECONDS = 0.5


@dataclass(frozen=True)
class Order:
    assignment: Assignment
    sources: list[Path | None]  # each chain's checkpoint


@dataclass(frozen=True)
class Report:
    rank: int
    idle: bool = False
    job: int | None = None  # set by a team's leader
    seconds: tuple[float, float] = (0.0, 0.0)  # the job's CPU time: left, and spent
    done: bool = False
    halt: bool = False
    sampling_seconds: float = 0.0
    saving_seconds: float = 0.0
    failure: tuple[str, int] | None = None  # a message and an exit status


@contextmanager
def catching_signals() -> Iterator[threading.Event]:
    """An event that is set when the run is asked to stop."""
    asked = threading.Event()
    numbers = SIGNALS if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, lambda *_: asked.set()) for number in numbers}
    try:
        yield asked
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class Worker:
    def __init__(
        self,
        world: World,
        ladders: list[Ladder],
        storage: Storage,
        deadline: float,
        signalled: threading.Event,
    ) -> None:
        self._world, self._ladders, self._storage = world, ladders, storage
        self._deadline, self._signalled = deadline, signalled
        self._halted = False

    def serve(self) -> None:
        world, report = self._world, Report(self._world.rank, idle=True)
        while True:
            world.send(report, 0, REPORT)
            order = world.receive(ORDER)
            if not isinstance(order, Order):
                break
            try:
                report = self._carry_out(order)
            except Exception as error:
                failure = explain(error), getattr(error, "exit_status", 1)
                report = Report(world.rank, idle=True, failure=failure)
        if not self._halted:
            world.receive(HALT)

    def _must_stop(self, margin: float = 0.0) -> bool:
        self._halted = self._halted or self._world.receive(HALT, timeout=0) is not None
        return (
            self._halted or self._signalled.is_set() or time.monotonic() + margin > self._deadline
        )

    def _carry_out(self, order: Order) -> Report:
        world, job = self._world, order.assignment.job
        ladder = self._ladders[job]
        team = Team(world, order.assignment.ranks, len(ladder.points))
        shift = Shift(ladder, team, order.sources, self._storage)
        started = stepped = told = time.monotonic()
        latest, stop = (0.0, 0.0), False

        def must_leave() -> bool:
            nonlocal stepped, stop
            step, stepped = time.monotonic() - stepped, time.monotonic()
            stop = stop or self._must_stop(margin=step)
            return stop or stepped - started > order.assignment.seconds

        def tell(left: float, spent: float) -> None:
            nonlocal latest, told
            latest = left, spent
            if team.leads and time.monotonic() - told > TELL_SECONDS:
                told = time.monotonic()
                world.send(Report(world.rank, job=job, seconds=latest), 0, REPORT)

        done = shift.run(must_leave, tell)
        times = shift.sampling_seconds, shift.saving_seconds
        return Report(world.rank, True, job if team.leads else None, latest, done, stop, *times)
