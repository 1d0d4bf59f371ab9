"""Runs batches of ladders on all ranks, one after the other, and gathers the results."""

import time
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event
from typing import NamedTuple

from sbqmc_mpi._errors import RANK_LOST
from sbqmc_mpi.running.dispatcher import Batch, Dispatcher
from sbqmc_mpi.running.finishing import gather_if_due, read_for_the_root
from sbqmc_mpi.running.heartbeat import Heartbeat, new_marker
from sbqmc_mpi.running.launchers import leave_status
from sbqmc_mpi.running.memory import Limit, own_limits
from sbqmc_mpi.running.mpi import WORK, World
from sbqmc_mpi.running.rank import FINISH, Rank, catching_signals
from sbqmc_mpi.running.stepping import Storage
from sbqmc_mpi.sampling.compilation import compile_kernels
from sbqmc_mpi.storage.claims import GaveUpError
from sbqmc_mpi.storage.folder import Folder
from sbqmc_mpi.storage.stored import RESULTS

LEAST_SECONDS = 1.0  # of sampling under a time limit, however long the start took

# Only the root runs it. It is resumed once its last batch is done, and closed if the run stops.
Batches = Generator[Batch, None, None]


class Resources(NamedTuple):
    """A run has these to work with."""

    limits: list[list[Limit]]  # on the memory of each rank
    must_stop: Callable[[], bool]

    @property
    def ranks(self) -> int:
        return len(self.limits)


@dataclass(frozen=True)
class Outcome:
    """It says how a run ended. The shares are of all ranks' time while there was work."""

    finished: bool
    sampling_share: float = 0.0
    checkpoint_share: float = 0.0
    results_file: Path | None = None  # if this run has brought it up to date
    interrupted: bool = False  # by Ctrl-C or another signal


def run_batches(
    world: World,
    batches_for: Callable[[Resources], Batches],
    folder: Folder,
    time_limit: float,
    checkpoint_every: float,
) -> Outcome:
    deadline = time.monotonic() + time_limit
    limits = world.gather(own_limits())
    root_host, marker = world.on_root(lambda: (limits[0][0].host, new_marker(folder.claims)))
    other_hosts = {rank: own[0].host for rank, own in enumerate(limits) if rank}
    hosts = {0: root_host} if world.rank else other_hosts  # of the ranks that this one watches

    with catching_signals() as signalled, Heartbeat(world, hosts, marker, signalled) as heartbeat:
        resources = Resources(limits, lambda: signalled.is_set() or time.monotonic() > deadline)
        with world.all_or_none(), closing(batches_for(resources)) as batches:
            root, earliest_stop = _Root(world, batches, folder, resources), None
            while work := world.on_root(root.next_batch):
                samplers, place, claim = work
                compile_kernels(samplers)
                world.gather(None)  # so that no rank is late for the first slices
                earliest_stop = earliest_stop or time.monotonic() + min(time_limit, LEAST_SECONDS)
                if world.rank == 0:
                    root.dispatch(signalled, heartbeat)
                storage = Storage(place, claim, checkpoint_every)
                Rank(world, storage, max(deadline, earliest_stop), signalled).serve()
            if world.rank:
                read_for_the_root(world)
            return world.on_root(lambda: replace(root.finish(), interrupted=signalled.is_set()))


class _Root:
    def __init__(
        self, world: World, batches: Batches, folder: Folder, resources: Resources
    ) -> None:
        self._world, self._batches = world, batches
        self._folder, self._resources = folder, resources
        self._batch: Batch | None = None
        self._dispatcher: Dispatcher | None = None
        self._finished = False
        self._start = self._end = self._sampling = self._saving = 0.0

    def next_batch(self) -> tuple[set[str], Folder, Path] | None:
        """The samplers that it needs, where it is stored, and its claim."""
        if self._dispatcher and not self._join(self._dispatcher):
            return None
        try:
            self._batch = next(self._batches, None)
        except GaveUpError:
            return None
        if self._batch is None:
            self._finished = True
            return None
        samplers = {point.sampler.name for each in self._batch.ladders for point in each.points}
        compile_kernels(samplers)  # here first, so that the other ranks find the cache
        return samplers, self._batch.writer.folder, self._batch.claim

    def dispatch(self, signalled: Event, heartbeat: Heartbeat) -> None:
        assert self._batch
        leave_status(RANK_LOST)  # unless it lives to tell otherwise
        self._start = self._start or time.monotonic()
        self._dispatcher = Dispatcher(self._world, self._batch, signalled, heartbeat)
        self._dispatcher.start()

    def finish(self) -> Outcome:
        world, finished, gathered = self._world, False, False
        try:
            self._batches.close()  # which gives up the claims
            self._batch = self._dispatcher = None  # and their memory
            with suppress(GaveUpError):
                gathered = gather_if_due(
                    world, self._folder, self._finished, self._resources.must_stop
                )
                finished = self._finished
        finally:
            for rank in range(1, world.size):
                world.send_off(FINISH, rank, WORK)
        spent = (self._end - self._start) * world.size or 1.0
        results = self._folder.path / RESULTS if gathered else None
        return Outcome(finished, self._sampling / spent, self._saving / spent, results)

    def _join(self, dispatcher: Dispatcher) -> bool:
        """Tells whether its batch is done."""
        dispatcher.join()
        if dispatcher.failure:
            raise dispatcher.failure.as_error()
        self._end = time.monotonic()
        self._sampling += dispatcher.sampling_seconds
        self._saving += dispatcher.saving_seconds
        return dispatcher.finished
