"""A team takes a ladder up, advances it in short steps, and stores it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, inf
from pathlib import Path

from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.campaign.stopping import (
    LEAST_LEFT,
    judged_by,
    judges_precision,
    next_check,
    progress,
)
from sbqmc_mpi.checks.advice import ChainDoubt
from sbqmc_mpi.running import tempering
from sbqmc_mpi.running.team import Team
from sbqmc_mpi.running.walker import Walker
from sbqmc_mpi.sampling.chain import STEP_SECONDS
from sbqmc_mpi.stats.doubts import stuck_in
from sbqmc_mpi.storage import hdf5
from sbqmc_mpi.storage.checkpoints import write_checkpoint
from sbqmc_mpi.storage.claims import check_held
from sbqmc_mpi.storage.folder import Folder
from sbqmc_mpi.storage.index import Listing


@dataclass(frozen=True)
class Rung:
    """It holds what the team knows of a chain after each step."""

    warm: bool
    busy: bool  # with the last step
    sweeps: int  # once it is not
    done: bool
    sweeps_left: float
    seconds_left: float
    seconds_spent: float  # 0 while what is left is only the first guess
    log_weight: float  # at its partner's couplings, if a swap is due


@dataclass(frozen=True)
class Storage:
    folder: Folder
    claim: Path
    checkpoint_every: float


class RunningLadder:
    def __init__(
        self, ladder: Ladder, team: Team, sources: list[Path | None], target: str, storage: Storage
    ) -> None:
        ladder = ladder.for_its_sample()
        self._ladder, self._team, self._storage = ladder, team, storage
        self._target = target
        self.listing: Listing | None = None
        self._walkers: dict[int, Walker] = {}
        self._totals: dict[int, float] = {}  # the sweeps that each chain is expected to need
        self.sampling_seconds = self.saving_seconds = 0.0
        for rung in team.rungs:
            self._walkers[rung] = walker = Walker(ladder.points[rung], ladder.seed, ladder.replica)
            if source := sources[rung]:
                record, state = hdf5.read_chain(source, ladder.chains[rung])
                if ladder.restarts(stuck_in(record)):
                    walker.start_again(record)
                else:
                    walker.restore(record, state)
            walker.record.ladder = ladder.name if len(ladder.points) > 1 else ""
            walker.record.labels = walker.point.labels
            if disorder := walker.point.disorder:
                walker.record.rarity = disorder.rarity(ladder.seed, ladder.replica)
                walker.record.probes = len(disorder.probes)

    def run(self, must_leave: Callable[[], bool], tell: Callable[[float, float], None]) -> bool:
        """Returns whether the ladder is done. `tell` hears the CPU seconds left and spent."""
        rungs, _, _ = self._confer(None, False, False)
        if self._was_done(rungs):
            self._save()
            return True
        saved = time.monotonic()
        while True:
            start = time.monotonic()
            clock = self._step(rungs)
            self.sampling_seconds += time.monotonic() - start
            due = time.monotonic() - saved >= self._storage.checkpoint_every
            if clock is not None and self._ladder.has_precision and judges_precision(clock):
                self._judge()
            rungs, leave, save = self._confer(clock, must_leave(), due)
            settled = not any(rung.busy for rung in rungs.values())
            if clock is not None and settled and tempering.partners(self._ladder, clock):
                log_weights = {rung: each.log_weight for rung, each in rungs.items()}
                tempering.swap(self._ladder, self._team, self._walkers, log_weights, clock)
            done = all(rung.done for rung in rungs.values())
            left = len(rungs) * max(rung.seconds_left for rung in rungs.values())
            tell(left, sum(rung.seconds_spent for rung in rungs.values()))
            if done or leave or save:
                self._save()
                saved = time.monotonic()
            if done or leave:
                return done

    def _was_done(self, rungs: dict[int, Rung]) -> bool:
        """The index may lag behind the checkpoint, and one more step would change the bits."""
        clock = max(rung.sweeps for rung in rungs.values())
        own = (progress(w.point.stops, w.record, clock) == 1 for w in self._walkers.values())
        return clock > 0 and all(self._team.share(all(own)))

    def _step(self, rungs: dict[int, Rung]) -> int | None:
        """Returns the clock that it aims at, or None during the warm-up."""
        ladder = self._ladder
        if not all(rung.warm for rung in rungs.values()):
            cold = [walker for walker in self._walkers.values() if not walker.chain.warm]
            if cold:
                cold[0].warm_up()
            return None
        clock = max(rung.sweeps for rung in rungs.values())
        if any(rung.busy for rung in rungs.values()):
            for walker in self._walkers.values():
                if walker.record.busy:
                    walker.catch_up()
            return clock
        limits = [
            ceil(STEP_SECONDS * self._team.size / ladder.sweep_seconds),
            next_check(clock) - clock if ladder.has_precision else inf,
            *(rung.sweeps_left for rung in rungs.values()),
        ]
        if len(rungs) > 1:
            limits.append(ladder.swap_interval(clock) - clock % ladder.swap_interval(clock))
        sweeps = int(min(limits))
        for walker in self._walkers.values():
            walker.advance(sweeps)
        return clock + sweeps

    def _confer(
        self, clock: int | None, leave: bool, save: bool
    ) -> tuple[dict[int, Rung], bool, bool]:
        partners = {} if clock is None else tempering.partners(self._ladder, clock)
        own = {rung: self._look(rung, clock, partners.get(rung)) for rung in self._walkers}
        views, leaves, saves = zip(*self._team.share((own, leave, save)), strict=True)
        return {k: v for view in views for k, v in view.items()}, any(leaves), any(saves)

    def _look(self, rung: int, clock: int | None, partner: int | None) -> Rung:
        walker, points = self._walkers[rung], self._ladder.points
        record, stops = walker.record, walker.point.stops
        # A chain that is taken up again gets a fresh estimate, but is only judged after a step.
        share = progress(stops, record, clock) if record.sweeps and not record.busy else 0.0
        if share > 0 and (judges_precision(clock) or not self._ladder.has_precision):
            self._totals[rung] = record.sweeps / share
        left = self._ladder.seconds / len(points)
        if rung in self._totals:
            pace = record.cpu_seconds / record.sweeps
            left = pace * max(self._totals[rung] - record.sweeps, LEAST_LEFT * record.sweeps)
        log_weight = 0.0
        if partner is not None and not record.busy:
            log_weight = walker.chain.log_weight_at(points[partner].sampler)
        return Rung(
            warm=walker.chain.warm,
            busy=record.busy,
            sweeps=record.sweeps + walker.owed,
            done=share == 1 and clock is not None,
            sweeps_left=min(walker.free_sweeps, *(stop.sweeps_left(record) for stop in stops)),
            seconds_left=left,
            seconds_spent=record.cpu_seconds + record.warm_up_seconds
            if rung in self._totals
            else 0.0,
            log_weight=log_weight,
        )

    def _judge(self) -> None:
        if any(point.sampler.checks for point in self._ladder.points):
            tempering.judge(self._ladder, self._team, self._walkers)

    @property
    def chain_doubts(self) -> list[ChainDoubt]:
        """Covers this rank's chains, as they were last stored."""
        return [
            ChainDoubt(rung, record.doubt, record.doubted, record.sweeps)
            for rung, walker in self._walkers.items()
            if ((record := walker.record).doubt or record.doubted) and not record.busy
        ]

    def _save(self) -> None:
        """The whole ladder goes into one file, so its chains are always of one generation."""
        self._judge()
        start = time.monotonic()
        chains = self._team.collect((w.record, w.state()) for w in self._walkers.values())
        if self._team.leads:
            check_held(self._storage.claim)
            judged = {name for point in self._ladder.points for name in judged_by(point.stops)}
            self.listing = write_checkpoint(self._storage.folder, self._target, chains, judged)
        else:
            list(chains)
        self.saving_seconds += time.monotonic() - start
