"""Hands out work. It runs in a thread of the root, which samples meanwhile."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from pathlib import Path

from sbqmc_mpi._errors import RANK_LOST, Failure
from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.campaign.points import Point
from sbqmc_mpi.campaign.stopping import LEAST_LEFT, progress
from sbqmc_mpi.checks.advice import ChainDoubt
from sbqmc_mpi.running.heartbeat import GRACE_SECONDS, Heartbeat
from sbqmc_mpi.running.mpi import HALT, REPORT, WORK, World
from sbqmc_mpi.running.rank import FINISH, Report, Work
from sbqmc_mpi.running.scheduler import Cost, Scheduler, Slice
from sbqmc_mpi.storage.checkpoints import CheckpointWriter
from sbqmc_mpi.storage.stored import Stored

SETUP_SWEEPS, SETUP_SECONDS = 0.3, 0.005  # to store a chain and take it up again


@dataclass(frozen=True)
class Progress:
    fraction: float
    seconds_left: float  # of wall time
    unfinished: int  # chains
    note: str = ""  # shown in their place
    seconds_spent: float = 0.0  # of wall time


@dataclass(frozen=True)
class Batch:
    ladders: list[Ladder]
    writer: CheckpointWriter
    claim: Path  # which holds their chains
    show: Callable[[Progress], None]
    advise: Callable[[Point, ChainDoubt], None]


class Dispatcher(threading.Thread):
    def __init__(
        self, world: World, batch: Batch, signalled: threading.Event, heartbeat: Heartbeat
    ) -> None:
        super().__init__(daemon=True)
        self._world, self._batch = world, batch
        self._signalled, self._heartbeat = signalled, heartbeat
        costs = costs_of(batch.ladders, batch.writer.stored, world.size)
        self._scheduler = Scheduler(costs, world.size)
        self._unfinished = sum(cost.chains for cost in costs)
        self._idle: list[int] = []
        self._busy: dict[int, tuple[int, ...]] = dict.fromkeys(range(world.size), ())  # teams
        self._parting = set(self._busy)  # busy ranks whose team has begun to report back
        self._deadline = float("inf")
        self._halted = False
        self.sampling_seconds = self.saving_seconds = 0.0
        self.failure: Failure | None = None

    def run(self) -> None:
        try:
            self._dispatch()
        except Exception as error:
            self.failure = Failure.of(error)
        self._batch.writer.journal.flush()
        if self.failure and self._world.size > 1:
            self._world.abort(*self.failure)
        self._halt()
        for rank in range(self._world.size):
            self._world.send_off(FINISH, rank, WORK)

    def _dispatch(self) -> None:
        world, scheduler, start = self._world, self._scheduler, time.monotonic()
        while self._busy or not (self._halted or self.finished):
            # A team's ranks become idle together, and are offered work together.
            timeout = 0.2
            while (report := world.receive(REPORT, timeout=timeout)) is not None:
                self._note(report)
                timeout = 0.2 if self._parting else 0.0
            for rank in self._heartbeat.lost:
                loss = Failure(self._heartbeat.message, RANK_LOST)
                self._note(Report(rank, idle=True, failure=loss))
            if time.monotonic() > self._deadline:
                return
            if self._signalled.is_set():
                self._halt()
            if not self._halted:
                self._hand_out()
            spent = time.monotonic() - start
            left = 0.0 if self.finished else max(scheduler.seconds, 0.0) / world.size
            self._batch.show(Progress(spent / (spent + left), left, self._unfinished, "", spent))

    def _hand_out(self) -> None:
        for given in self._scheduler.assign(self._idle):
            work = self._work(given)
            for rank in given.ranks:
                self._busy[rank] = given.ranks
                self._world.send_off(work, rank, WORK)

    def _work(self, given: Slice) -> Work:
        ladder, writer = self._batch.ladders[given.ladder], self._batch.writer
        stored = map(writer.stored.checkpoints.get, ladder.chains)
        sources = [Path(tally.file) if tally else None for tally in stored]
        return Work(given, ladder, sources, writer.place_for(ladder.file_name))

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
        if report.listing:
            self._batch.writer.note(report.listing)
        if report.ladder is not None:
            self._scheduler.revise(report.ladder, *report.seconds)
        if report.ladder is not None and report.idle:
            self._scheduler.give_back(report.ladder, report.done)
            self._unfinished -= report.done * len(self._batch.ladders[report.ladder].points)
        for number, chain_doubt in report.chain_doubts:
            ladder = self._batch.ladders[number]
            if ladder.replica >= 0:  # a probe adds nothing to any value
                self._batch.advise(ladder.points[chain_doubt.rung], chain_doubt)
        self.failure = self.failure or report.failure
        if report.halt or report.failure:
            self._halt()

    def _halt(self) -> None:
        """Every rank hears this exactly once."""
        if not self._halted:
            self._halted = True
            for rank in range(self._world.size):
                self._world.send_off(True, rank, HALT)


def costs_of(ladders: list[Ladder], stored: Stored, ranks: int) -> list[Cost]:
    """Replicas share their points, and with them their first guess."""
    costs, guesses = [], dict[int, tuple[float, float, int, bool]]()
    for number, ladder in enumerate(ladders):
        family, chains = ladder.family, len(ladder.points)
        if family not in guesses:
            setup = SETUP_SWEEPS * ladder.sweep_seconds + SETUP_SECONDS * chains
            narrowest = ceil(chains / ladder.chains_per_rank(ranks))
            begun = any(point.key in stored.parameters for point in ladder.points)
            guesses[family] = ladder.seconds, setup, narrowest, begun
        seconds, setup, narrowest, begun = guesses[family]
        tallies = [stored.tallies.get(key) for key in ladder.chains] if begun else []
        if any(tallies):
            pairs = zip(ladder.points, tallies, strict=True)
            share = min(progress(point.stops, tally) if tally else 0.0 for point, tally in pairs)
            family = -1 - number
            if share > 0:
                spent = sum(tally.cpu_seconds for tally in tallies if tally)
                seconds = spent * max(1 / share - 1, LEAST_LEFT)
        costs.append(Cost(number, chains, seconds, setup, narrowest, family))
    return costs
