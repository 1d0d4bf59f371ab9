"""Runs self-consistent baths round by round. All those of one task share each round.

The rounds' chains are kept in a folder of their own, so that results show only the solution.
"""

import json
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from math import ceil
from typing import TypeVar

import numpy as np

from sbqmc_mpi._arrays import Arrays
from sbqmc_mpi.campaign.consistency import ConsistentPoint, solved_by
from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.status import holds_solution
from sbqmc_mpi.campaign.stopping import FIRST_CHECK
from sbqmc_mpi.rounds.convergence import GROWTH, Iteration, share_done, sweeps_wanted
from sbqmc_mpi.rounds.iterates import as_one_bin, iterate_of
from sbqmc_mpi.running.dispatcher import Progress
from sbqmc_mpi.running.driver import Resources
from sbqmc_mpi.running.programmes import Programme
from sbqmc_mpi.stats import doubts
from sbqmc_mpi.stats.curves import SPARE_BINS
from sbqmc_mpi.stats.layout import common_layout
from sbqmc_mpi.stats.records import Record, chain_key, describe
from sbqmc_mpi.stats.tallies import Tally
from sbqmc_mpi.storage.checkpoints import CheckpointWriter, write_checkpoint
from sbqmc_mpi.storage.claims import GaveUpError
from sbqmc_mpi.storage.folder import Folder
from sbqmc_mpi.storage.stored import Stored, groups_to_read, read_chains
from sbqmc_mpi.text.numbers import counted

log = logging.getLogger("sbqmc")
T = TypeVar("T")

LEAST_REPLICAS = 24  # whose scatter gives an error to 15%
LEAST_SECONDS = 0.01  # nominal, of a chain: it takes as long to store one
PATIENCE = 3.0  # seconds. Shorter work is not given up, so that short runs get on
USUAL_ROUNDS, USUAL_CHAINS = 200, 150


class ConsistentBaths(Programme):
    def __init__(self, campaign: Campaign, task: tuple[int, int], resources: Resources) -> None:
        super().__init__(campaign, task, resources)
        self._own = campaign.points[task[0] :: task[1]]
        self.claims = {point.key for point in self._own}

    def begin(self, folder: Folder, stored: Stored) -> CheckpointWriter:
        inner, count = Folder(folder.path / "rounds"), len(self.campaign.points)
        inner.create()
        chains, solved = inner.survey(), {solved_by(point.parameters) for point in self._own}

        def is_own(tally: Tally) -> bool:
            return solved_by(chains.parameters[tally.point]) in solved

        results = CheckpointWriter(
            folder, stored, self.task, count, lambda t: t.point in self.claims
        )
        rounds = CheckpointWriter(inner, chains, self.task, USUAL_CHAINS * count, is_own)
        seed, must_stop = self.campaign.seed, self.resources.must_stop
        self._loops = [
            _Loop(ConsistentPoint(p), seed, results, rounds, must_stop) for p in self._own
        ]
        return rounds

    def next_ladders(self) -> list[Ladder]:
        return [ladder for loop in self._loops for ladder in loop.next_ladders()]

    def overall(self, progress: Progress, earlier: float) -> Progress:
        done = sum(loop.progress for loop in self._loops) / len(self._loops)
        note = f"round {max(loop.round for loop in self._loops) + 1} of the baths"
        return replace(progress, fraction=done, note=note)


class _Loop:
    """It solves one point, and stores its state before each round."""

    def __init__(
        self,
        model: ConsistentPoint,
        seed: int,
        results: CheckpointWriter,
        rounds: CheckpointWriter,
        must_stop: Callable[[], bool],
    ) -> None:
        self._model, self._seed, self._results, self._rounds = model, seed, results, rounds
        self._must_stop = must_stop
        self._point = point = model.point
        sampler, asked = point.sampler, json.loads(json.dumps([s.to_json() for s in point.stops]))
        enough_bins = sampler.grids.longest + SPARE_BINS if sampler.grids else 0
        self._replicas = max(LEAST_REPLICAS, point.replicas, enough_bins)
        self._most_rounds = max(stop.rounds or USUAL_ROUNDS for stop in point.stops)

        state = results.stored.rounds.get(point.key, {})
        if state.get("seed") != seed:
            least = max(FIRST_CHECK * sampler.dense_sweeps, LEAST_SECONDS / sampler.sweep_seconds)
            state = {"iteration": asdict(Iteration(model.first_guesses, ceil(least)))}
        self._iteration = Iteration(**state["iteration"])
        self._state = {"seed": seed, "asked": asked, "seconds": state.get("seconds", 0.0)}
        self.progress: float = state["progress"] if state.get("asked") == asked else 0.0
        self._published: int = state.get("published", 0)  # sweeps of each replica
        self._has_ended = state.get("progress") == 1
        first_replica = results.stored.tallies.get(chain_key(point.key, seed, 0))
        if self._has_ended and not holds_solution(state, first_replica):
            self.progress = 0.0  # it is rebuilt from its rounds, or measured again

    @property
    def round(self) -> int:
        return self._iteration.number

    def next_ladders(self) -> list[Ladder]:
        while self.progress < 1:
            if self._has_ended:  # but more is asked now, or its result is lost
                self._has_ended = False
            elif unfinished := self._unfinished():
                return unfinished
            else:
                self._close_round()
            self._decide()
        return []

    def _unfinished(self) -> list[Ladder]:
        """Judged from the tallies alone, since a point's kernel is dear to set up."""
        now, tallies = self._iteration, self._rounds.stored.tallies
        ladders = []
        for replica, correlation in self._in_time(enumerate(now.correlations)):
            tally = tallies.get(self._chain(now.number, replica))
            if tally is None or tally.sweeps < now.sweeps or tally.busy:
                point = self._model.in_round(now.number, replica, correlation, now.sweeps)
                ladders.append(Ladder((point,), self._seed, 0))
        return ladders

    def _chain(self, number: int, replica: int) -> str:
        return chain_key(self._model.key_in_round(number, replica), self._seed, 0)

    def _records(self, number: int) -> list[Record]:
        """Returns the loops' records of that round, as far as they are there.

        A merged folder has none.
        """
        tallies = self._rounds.stored.tallies
        keys = [self._chain(number, n) for n in range(len(self._iteration.correlations))]
        stored = groups_to_read(tallies[key] for key in keys if key in tallies)
        found = (record for group in stored for record in read_chains(group))
        return sorted(self._in_time(found), key=lambda record: record.parameters["loop"])

    def _in_time(self, replicas: Iterable[T]) -> Iterator[T]:
        """Gives up a long loop over the replicas if the run must stop. Its state is stored."""
        start = time.monotonic()
        for replica in replicas:
            if time.monotonic() - start > PATIENCE and self._must_stop():
                raise GaveUpError
            yield replica

    def _close_round(self) -> None:
        now, records = self._iteration, self._records(self._iteration.number)
        iterates = [iterate_of(record, self._model.groups) for record in self._in_time(records)]
        # One by one, since their columns may differ.
        wanted = np.mean([sweeps_wanted(self._point.stops, [r], self._replicas) for r in records])
        now.correlations = [iterate.correlation for iterate in iterates]
        watched = np.array([iterate.watched for iterate in iterates])
        now.hear(watched, max(float(wanted), self._published), self._replicas)
        self._state["seconds"] += sum(r.cpu_seconds + r.warm_up_seconds for r in records)

    def _decide(self) -> None:
        """Ends, or sizes the next round."""
        now, stops = self._iteration, self._point.stops
        measured = [self._records(number) for number in now.measured]
        is_whole = all(len(records) == len(now.correlations) for records in measured)
        if now.is_split and (len(now.correlations) < self._replicas or not is_whole):
            now.split(self._replicas)
            measured = []
        self.progress = 0.0
        if measured:
            replicas = self._as_replicas(measured)
            self.progress = min(share_done(stops, replicas), 1.0)
            if self.progress == 1 or doubts.doubt_of(replicas):
                self._publish(replicas)
            else:
                done = replicas[0].sweeps
                missing = sweeps_wanted(stops, replicas, len(replicas)) - done
                now.sweeps = ceil(np.clip(missing, now.sweeps / 2, GROWTH * done))
        elif now.number >= self._most_rounds and (last := self._records(now.number - 1)):
            unsettled = [replace(record, doubt=doubts.UNCONVERGED) for record in last]
            self._publish(self._as_replicas([unsettled]))
        state = {"progress": self.progress, "published": self._published, "iteration": asdict(now)}
        self._results.folder.save_round(self._point.key, self._state | state)

    def _as_replicas(self, rounds: list[list[Record]]) -> list[Record]:
        """What went into the other rounds counts as their warm-up."""
        point, count = self._point, len(rounds[0])
        measuring = sum(record.cpu_seconds for records in rounds for record in records)
        # Another kernel may give another frame, and another release other columns.
        layout = common_layout([record.layout for records in rounds[::-1] for record in records])
        model = replace(
            rounds[-1][0],
            layout=layout,
            point=point.key,
            parameters=point.parameters,
            labels=point.labels,
            warm_up_steps=self._iteration.number,
            warm_up_seconds=(self._state["seconds"] - measuring) / count,
        )
        by_replica = enumerate(zip(*rounds, strict=True))
        return [as_one_bin(own, replace(model, replica=n)) for n, own in by_replica]

    def _publish(self, replicas: list[Record]) -> None:
        self.progress, name = 1.0, describe(self._point.parameters)
        place = self._results.place_for(f"{self._point.key}-seed{self._seed}-consistent.h5")
        chains = ((record, Arrays()) for record in replicas)
        self._results.note(write_checkpoint(self._results.folder, place, chains, ()))
        self._results.journal.flush()
        self._published = replicas[0].sweeps
        doubt, rounds = doubts.doubt_of(replicas), counted(self._iteration.number, "round")
        if doubt == doubts.UNCONVERGED:
            log.warning(
                "%s: the bath has not converged in %s, so all values are marked unreliable. Near a "
                "transition it takes more: raise [run] rounds. There may also be two solutions.",
                *(name, rounds),
            )
        elif doubt:
            log.warning("%s: all values are marked unreliable: %s.", name, doubts.CAUSES[doubt])
        else:
            log.info("%s: converged and measured in %s.", name, rounds)
