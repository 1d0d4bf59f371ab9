"""The ranks of a run. This is the only module that imports mpi4py, and only under a launcher."""

import atexit
import os
import queue
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NoReturn, TypeVar, cast

from sbqmc_mpi._errors import RANK_LOST, InputError, LocalError, SbqmcError, explain
from sbqmc_mpi.running.launchers import (
    abort_without_mpi,
    end_open_mpi_soon,
    forget_mpich_memory,
    has_mpich_wheel,
    is_launched,
    launched_copies,
    leave_status,
)

T = TypeVar("T")
REPORT, WORK, HALT, TEAM, SHARED, HEARTBEAT = range(6)  # the tags of all messages
SPIN_SECONDS, LONGEST_PAUSE = 1e-4, 4e-3
LONGEST_START = 600  # seconds that MPI may take to find all ranks
LAST_WORDS = 3.0  # seconds for ending the other ranks, which a cut link can hold up for ever


class World:
    """Messages between ranks. Every wait sleeps, since MPI's own would spin at full load.

    After an error of MPI no message arrives any more, so that all ranks notice their loss.
    """

    def __init__(self, comm: Any = None, mpi_error: type[Exception] = OSError) -> None:
        self._comm, self._mpi_error = comm, mpi_error
        self.rank: int = comm.Get_rank() if comm else 0
        self.size: int = comm.Get_size() if comm else 1
        self.error = ""
        self._shared: Exception | None = None  # the last failure of which all ranks know
        self._lock = threading.Lock()  # several threads call MPI
        self._ending = threading.Lock()
        # Not SimpleQueue, whose get can wait for ever if its timeout is a few microseconds.
        self._own: dict[int, queue.Queue[Any]] = {
            tag: queue.Queue() for tag in range(HEARTBEAT + 1)
        }
        self._under_way: deque[Any] = deque()
        self._launcher = os.getppid()

    def _call(self, function: Callable[[], T], patience: float = -1) -> T | None:
        """Returns None if MPI has failed, or if another thread is in it for longer than the
        patience.
        """
        if self.error or not self._lock.acquire(timeout=patience):
            return None
        try:
            return function()
        except self._mpi_error as error:
            self.error = str(error).strip().splitlines()[-1]
            return None
        finally:
            self._lock.release()

    def post(self, value: Any, rank: int, tag: int) -> Any:
        """Starts to send, and returns a request for `complete`."""
        if rank == self.rank:
            return self._own[tag].put(value)
        return self._call(lambda: self._comm.isend(value, rank, tag))

    def complete(self, request: Any) -> None:
        start = time.monotonic()
        while request is not None and not self._call(lambda: request.test()[0]):
            time.sleep(self._pause(start))

    def send(self, value: Any, rank: int, tag: int) -> None:
        self.complete(self.post(value, rank, tag))

    def send_off(self, value: Any, rank: int, tag: int) -> None:
        """Does not wait, since the other rank may be lost. `flush` does."""

        def forget_those_done() -> None:
            while self._under_way and self._under_way[0].test()[0]:
                self._under_way.popleft()

        if (request := self.post(value, rank, tag)) is not None:
            self._under_way.append(request)
            self._call(forget_those_done)

    def flush(self) -> None:
        while self._under_way:
            self.complete(self._under_way.popleft())

    def receive(self, tag: int, rank: int | None = None, timeout: float = float("inf")) -> Any:
        """The next message with this tag, or None after `timeout` seconds."""
        start = time.monotonic()
        where = {"tag": tag} if rank is None else {"tag": tag, "source": rank}

        def take() -> Any:
            # Some libraries only notice a message during the probe before.
            message = self._comm.improbe(**where) or self._comm.improbe(**where)
            return message.recv() if message else None

        while True:
            if self._comm is not None and (value := self._call(take, patience=1.0)) is not None:
                return value
            left = timeout - (time.monotonic() - start)
            pause = self._pause(start) if self._comm is not None else 1.0
            try:
                return self._own[tag].get(timeout=max(0.0, min(pause, left)))
            except queue.Empty:
                if left <= 0:
                    return None

    def _pause(self, start: float) -> float:
        if os.getppid() != self._launcher:  # it was killed, and no longer ends the ranks
            os._exit(1)
        waited = time.monotonic() - start
        return 0.0 if waited < SPIN_SECONDS else min(waited / 16, LONGEST_PAUSE)

    def gather(self, value: T) -> list[T]:
        """Gives the root everybody's value, once all have come here."""
        if self.rank:
            self.send([value], 0, SHARED)
            return []
        return [value, *(self.receive(SHARED, rank)[0] for rank in range(1, self.size))]

    def on_root(self, function: Callable[[], T]) -> T:
        """Calls the function on the root, and returns its value or raises its error on all."""
        if self._comm is None:
            return function()
        outcome: tuple[Any, SbqmcError | None] = (None, None)
        if self.rank:
            outcome = self.receive(SHARED, 0)
        else:
            try:
                outcome = function(), None
            except SbqmcError as error:
                outcome = None, error
            except Exception as error:
                outcome = None, SbqmcError(explain(error))
            for request in [self.post(outcome, rank, SHARED) for rank in range(1, self.size)]:
                self.complete(request)
        value, failure = outcome
        if failure is not None:
            self._shared = failure
            raise failure
        return cast(T, value)

    @contextmanager
    def all_or_none(self) -> Iterator[None]:
        """A failure in this block ends every rank, which would otherwise wait for ever."""
        try:
            yield
        except Exception as error:
            if self._comm is None or error is self._shared:
                raise
            self.abort(f"rank {self.rank}: {explain(error)}", 1)

    def abort(self, message: str | None, status: int) -> NoReturn:
        from mpi4py import MPI

        self._ending.acquire()  # for good, so that only one thread speaks
        threading.Timer(LAST_WORDS, os._exit, [status]).start()
        if message:
            print(f"sbqmc: {message}", file=sys.__stderr__, flush=True)
        leave_status(status)
        if status == RANK_LOST:
            end_open_mpi_soon(self._launcher)
        time.sleep(0.3)  # for the launcher to pass the message on
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add one of its own
        MPI.COMM_WORLD.Abort(status)  # on a copy of it, MPICH's launcher may report another status
        os._exit(status)


_ONE_RUN_AT_A_TIME = threading.Lock()


@contextmanager
def own_world() -> Iterator[World]:
    """Runs in several threads must not hear each other. Under MPI they would, so one is refused."""
    has_mpi = is_launched() or "mpi4py.MPI" in sys.modules
    if not has_mpi or connect().size == 1:
        yield World()
    elif _ONE_RUN_AT_A_TIME.acquire(blocking=False):
        try:
            with connect().all_or_none():
                yield connect()
        finally:
            _ONE_RUN_AT_A_TIME.release()
    else:
        raise InputError("under a launcher, a process can make only one run at a time.")


@cache
def connect() -> World:
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)  # a wrong launcher may make it abort
        from mpi4py import MPI
        from mpi4py.util import pkl5  # for messages over 2 GiB
    except (ImportError, RuntimeError):
        atexit.register(abort_without_mpi, LocalError.exit_status)  # once it has said why
        raise LocalError(
            "a launcher started this run, but mpi4py finds no MPI library. Load the cluster's MPI "
            'module, or install the extra with pip install ".[mpich]".'
        ) from None
    if not MPI.Is_initialized():
        _initialise(MPI, os.environ.get("MPI4PY_RC_THREAD_LEVEL") or mpi4py.rc.thread_level)
    if MPI.COMM_WORLD.Get_size() > 1:
        if MPI.Query_thread() < MPI.THREAD_SERIALIZED:
            raise InputError(
                "MPI must be started with MPI_THREAD_SERIALIZED or more. Set "
                "MPI4PY_RC_THREAD_LEVEL to serialized or multiple."
            )
        own = MPI.COMM_WORLD.Dup()
        own.Barrier()
        forget_mpich_memory()
        return World(pkl5.Intracomm(own), MPI.Exception)
    name, copies = launched_copies()
    if copies > 1 and is_launched():
        library = " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split())
        raise InputError(
            f"the launcher started {copies} copies ({name}), but each is alone in MPI: the "
            f"launcher does not belong to mpi4py's library ({library}). Use that library's own "
            "mpiexec, or srun with --mpi=pmi2 (MPICH) or --mpi=pmix (Open MPI)."
        )
    return World()


def _initialise(mpi: Any, thread_level: str) -> None:
    only_pmix = "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ
    if only_pmix and mpi.get_vendor()[0] == "MPICH" and has_mpich_wheel():
        raise InputError(
            "the launcher speaks PMIx, as Open MPI does, but mpi4py has loaded the mpich "
            "wheel. Use the mpiexec beside sbqmc, or srun --mpi=pmi2; or, to use the cluster's "
            "MPI, pip uninstall mpich."
        )
    level = getattr(mpi, f"THREAD_{thread_level.strip().upper()}", mpi.THREAD_MULTIPLE)
    earlier = signal.alarm(LONGEST_START)  # which ends this rank if another died before it
    try:
        with warnings.catch_warnings(action="ignore"):  # of a wrong launcher, which is told later
            mpi.Init_thread(level)
    finally:
        signal.alarm(earlier)
