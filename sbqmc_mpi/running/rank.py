"""What every rank does, the root included: ask for work, and do it."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sbqmc_mpi._errors import Failure
from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.checks.advice import ChainDoubt
from sbqmc_mpi.running.mpi import HALT, REPORT, WORK, World
from sbqmc_mpi.running.scheduler import Slice
from sbqmc_mpi.running.stepping import RunningLadder, Storage
from sbqmc_mpi.running.team import Team
from sbqmc_mpi.storage.index import Listing

SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
TELL_SECONDS = 0.5
FINISH = "finish"  # in place of a slice


class Work(NamedTuple):
    """It brings its ladder along, so that no rank holds the others."""

    given: Slice
    ladder: Ladder
    sources: list[Path | None]  # the checkpoint of each chain
    target: str  # of the whole ladder, within the folder


@dataclass(frozen=True)
class Report:
    rank: int
    idle: bool = False
    ladder: int | None = None  # set by a team's leader
    seconds: tuple[float, float] = (0.0, 0.0)  # the ladder's CPU time: left, and spent
    done: bool = False
    halt: bool = False
    sampling_seconds: float = 0.0
    saving_seconds: float = 0.0
    listing: Listing | None = None  # of the checkpoint that it has left
    failure: Failure | None = None
    chain_doubts: tuple[tuple[int, ChainDoubt], ...] = ()  # each with its ladder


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


class Rank:
    def __init__(
        self,
        world: World,
        storage: Storage,
        deadline: float,
        signalled: threading.Event,
    ) -> None:
        self._world, self._storage = world, storage
        self._deadline, self._signalled = deadline, signalled
        self._halted = False

    def serve(self) -> None:
        world, report = self._world, Report(self._world.rank, idle=True)
        while True:
            world.send(report, 0, REPORT)
            work = world.receive(WORK)
            if work == FINISH:
                break
            try:
                report = self._run(work)
            except Exception as error:
                report = Report(world.rank, idle=True, failure=Failure.of(error))
        if not self._halted:
            world.receive(HALT)

    def _must_stop(self, margin: float = 0.0) -> bool:
        if self._signalled.is_set() or time.monotonic() + margin > self._deadline:
            return True
        self._halted = self._halted or self._world.receive(HALT, timeout=0) is not None
        return self._halted

    def _run(self, work: Work) -> Report:
        world, (given, ladder, sources, target) = self._world, work
        number = given.ladder
        team = Team(world, given.ranks, len(ladder.points))
        running = RunningLadder(ladder, team, sources, target, self._storage)
        started = stepped = told = time.monotonic()
        latest, stop = (0.0, 0.0), False

        def must_leave() -> bool:
            nonlocal stepped, stop
            step, stepped = time.monotonic() - stepped, time.monotonic()
            stop = stop or self._must_stop(margin=step)
            return stop or stepped - started > given.seconds

        def tell(left: float, spent: float) -> None:
            nonlocal latest, told
            latest = left, spent
            if team.leads and time.monotonic() - told > TELL_SECONDS:
                told = time.monotonic()
                world.send_off(Report(world.rank, ladder=number, seconds=latest), 0, REPORT)

        done = running.run(must_leave, tell)
        chain_doubts = running.chain_doubts if done or stop else []
        return Report(
            rank=world.rank,
            idle=True,
            ladder=number if team.leads else None,
            seconds=latest,
            done=done,
            halt=stop,
            sampling_seconds=running.sampling_seconds,
            saving_seconds=running.saving_seconds,
            listing=running.listing,
            chain_doubts=tuple((number, each) for each in chain_doubts),
        )
