"""Runs batches of ladders on all ranks, one after the other, and gathers the results."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from sbqmc_mpi._errors import InputError, SbqmcError
from sbqmc_mpi.campaign.advice import Misgiving
from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.campaign.points import Point
from sbqmc_mpi.running.dispatcher import Dispatcher, Progress
from sbqmc_mpi.running.mpi import World, connect
from sbqmc_mpi.running.rank import Rank, catching_signals
from sbqmc_mpi.running.stepping import Storage
from sbqmc_mpi.sampling.compilation import compile_kernels
from sbqmc_mpi.storage.folder import Folder, Stored

LEAST_SECONDS = 1.0  # of sampling under a time limit, however long the start took


@dataclass(frozen=True)
class Batch:
    ladders: list[Ladder]
    stored: Stored
    claim: Path  # which holds their chains
    show: Callable[[Progress], None]
    advise: Callable[[Point, Misgiving], None] = lambda *_: None


# Only the root runs it. It is resumed once its last batch is done, and closed if the run stops.
Batches = Generator[Batch, None, None]


@dataclass(frozen=True)
class Outcome:
    """How a run ended. The shares are of all ranks' time while there was work."""

    finished: bool
    sampling_share: float = 0.0
    checkpoint_share: float = 0.0


def run_batches(
    batches_for: Callable[[int], Batches],
    folder: Folder,
    time_limit: float,
    checkpoint_every: float,
) -> Outcome:
    """`batches_for` is told the number of ranks."""
    deadline, world = time.monotonic() + time_limit, connect()
    with catching_signals() as signalled, closing(batches_for(world.size)) as batches:
        root, least = _Root(world, batches, folder, signalled), None
        while work := world.on_root(root.next_batch):
            ladders, claim = work
            with world.all_or_none():
                _compile_for(ladders)
            world.on_root(lambda: None)  # so that no rank is late for the first slices
            least = least or time.monotonic() + min(time_limit, LEAST_SECONDS)
            storage = Storage(folder.checkpoints, claim, checkpoint_every)
            rank = Rank(world, ladders, storage, max(deadline, least), signalled)
            if world.rank == 0:
                root.dispatch()
            rank.serve()
        return world.on_root(root.finish)


class _Root:
    def __init__(self, world: World, batches: Batches, folder: Folder, signalled: Event) -> None:
        self._world, self._batches = world, batches
        self._folder, self._signalled = folder, signalled
        self._batch: Batch | None = None
        self._dispatcher: Dispatcher | None = None
        self._finished = False
        self._start = self._end = self._sampling = self._saving = 0.0

    def next_batch(self) -> tuple[list[Ladder], Path] | None:
        if self._dispatcher and not self._join(self._dispatcher):
            return None
        self._batch = next(self._batches, None)
        if self._batch is None:
            self._finished = True
            return None
        _compile_for(self._batch.ladders)  # here first, so that the other ranks find the cache
        return self._batch.ladders, self._batch.claim

    def dispatch(self) -> None:
        batch, self._batch = self._batch, None  # which frees the stored bins
        assert batch
        self._start = self._start or time.monotonic()
        self._dispatcher = Dispatcher(
            self._world,
            batch.ladders,
            self._folder,
            batch.stored,
            self._signalled,
            batch.show,
            batch.advise,
        )
        self._dispatcher.start()

    def finish(self) -> Outcome:
        self._batches.close()  # which gives up the claims
        self._folder.gather_if_last()
        spent = (self._end - self._start) * self._world.size or 1.0
        return Outcome(self._finished, self._sampling / spent, self._saving / spent)

    def _join(self, dispatcher: Dispatcher) -> bool:
        """Whether its batch is done."""
        dispatcher.join()
        if dispatcher.failure:
            message, status = dispatcher.failure
            raise (InputError if status == InputError.exit_status else SbqmcError)(message)
        self._end = time.monotonic()
        self._sampling += dispatcher.sampling_seconds
        self._saving += dispatcher.saving_seconds
        return dispatcher.finished


def _compile_for(ladders: list[Ladder]) -> None:
    compile_kernels({point.sampler.name for ladder in ladders for point in ladder.points})
