"""Hands out work. It runs in a thread of the root, which samples meanwhile."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from pathlib import Path

from sbqmc_mpi._errors import explain
from sbqmc_mpi.campaign.advice import Misgiving
from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.campaign.points import Point
from sbqmc_mpi.campaign.stopping import progress
from sbqmc_mpi.running.mpi import World
from sbqmc_mpi.running.rank import FINISH, Report
from sbqmc_mpi.running.scheduler import Cost, Scheduler
from sbqmc_mpi.running.team import HALT, REPORT, WORK
from sbqmc_mpi.storage.folder import Folder, Stored

GRACE_SECONDS = 10.0  # after a failure, for the other ranks to store their work


@dataclass(frozen=True)
class Progress:
    fraction: float
    seconds_left: float  # of wall time
    unfinished: int  # chains
    note: str = ""  # shown in their place


class Dispatcher(threading.Thread):
    def __init__(
        self,
        world: World,
        ladders: list[Ladder],
        folder: Folder,
        stored: Stored,
        signalled: threading.Event,
        show: Callable[[Progress], None],
        advise: Callable[[Point, Misgiving], None],
    ) -> None:
        super().__init__(daemon=True)
        self._world, self._ladders, self._folder = world, ladders, folder
        self._signalled, self._show, self._advise = signalled, show, advise
        self._sources: list[list[Path | None]] = [
            [stored.checkpoints.get(key, (None, None))[1] for key in ladder.chains]
            for ladder in ladders
        ]
        costs = [
            cost_of(number, ladder, stored, world.size) for number, ladder in enumerate(ladders)
        ]
        self._scheduler = Scheduler(costs, world.size)
        self._unfinished = sum(cost.chains for cost in costs)
        self._idle: list[int] = []
        self._busy: dict[int, tuple[int, ...]] = dict.fromkeys(range(world.size), ())  # teams
        self._parting = set(self._busy)  # busy ranks whose team has begun to report back
        self._deadline = float("inf")
        self._halted = False
        self.sampling_seconds = self.saving_seconds = 0.0
        self.failure: tuple[str, int] | None = None

    def run(self) -> None:
        try:
            self._dispatch()
        except Exception as error:
            self.failure = explain(error), 1
        if self.failure and self._world.size > 1:
            self._world.abort(*self.failure)
        self._halt()
        for rank in range(self._world.size):
            self._world.send(FINISH, rank, WORK)

    def _dispatch(self) -> None:
        world, scheduler, start = self._world, self._scheduler, time.monotonic()
        while self._busy or not (self._halted or self.finished):
            # A team's ranks become idle together, and are offered work together.
            timeout = 0.2
            while (report := world.receive(REPORT, timeout=timeout)) is not None:
                self._note(report)
                timeout = 0.2 if self._parting else 0.0
            if time.monotonic() > self._deadline:
                return
            if self._signalled.is_set():
                self._halt()
            if not self._halted:
                for given in scheduler.assign(self._idle):
                    for rank in given.ranks:
                        self._busy[rank] = given.ranks
                        world.send((given, self._sources[given.ladder]), rank, WORK)
            spent = (time.monotonic() - start) * world.size
            left = 0.0 if self.finished else max(scheduler.seconds, 0.0)
            self._show(Progress(spent / (spent + left), left / world.size, self._unfinished))

    @property
    def finished(self) -> bool:
        return self._scheduler.unfinished == 0

    def _note(self, report: Report) -> None:
        self.sampling_seconds += report.sampling_seconds
        self.saving_seconds += report.saving_seconds
        if report.idle:
            team = self._busy.pop(report.rank, ())
            self._idle.append(report.rank)
            if report.failure:
                self._deadline = min(self._deadline, time.monotonic() + GRACE_SECONDS)
                for rank in team:  # they wait for it in vain
                    self._busy.pop(rank, None)
            self._parting = self._parting.union(team).intersection(self._busy)
        if report.ladder is not None:
            self._scheduler.revise(report.ladder, *report.seconds)
        if report.ladder is not None and report.idle:
            ladder = self._ladders[report.ladder]
            self._scheduler.give_back(report.ladder, report.done)
            self._unfinished -= report.done * len(ladder.points)
            own = self._folder.checkpoints / ladder.file_name
            self._sources[report.ladder] = [own] * len(ladder.points)
        for number, misgiving in report.misgivings:
            self._advise(self._ladders[number].points[misgiving.rung], misgiving)
        self.failure = self.failure or report.failure
        if report.halt or report.failure:
            self._halt()

    def _halt(self) -> None:
        """Every rank hears this exactly once."""
        if not self._halted:
            self._halted = True
            for rank in range(self._world.size):
                self._world.send(True, rank, HALT)


def cost_of(number: int, ladder: Ladder, stored: Stored, ranks: int) -> Cost:
    records = [stored.records.get(key) for key in ladder.chains]
    pairs = zip(ladder.points, records, strict=True)
    share = min(progress(point.stops, record) if record else 0.0 for point, record in pairs)
    seconds = ladder.seconds
    if share > 0:
        seconds = sum(r.cpu_seconds for r in records if r) * max(1 / share - 1, 0.01)
    family = number if any(records) else tuple(point.key for point in ladder.points)
    setup = 0.3 * ladder.sweep_seconds + 0.005 * len(records)
    narrowest = ceil(len(records) / ladder.chains_per_rank(ranks))
    return Cost(number, len(records), seconds, setup, narrowest, family)
