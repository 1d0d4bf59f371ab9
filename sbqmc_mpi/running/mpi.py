"""The ranks of a run. This is the only module that imports mpi4py, and only under a launcher."""

import os
import queue
import sys
import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from typing import Any, NoReturn, TypeVar

from sbqmc_mpi._errors import InputError, SbqmcError, explain

T = TypeVar("T")
# In this order: under mpirun inside a SLURM job, the step counts nodes rather than ranks.
SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")
SPIN_SECONDS, LONGEST_PAUSE = 1e-4, 4e-3


class World:
    """Messages between ranks. Every wait sleeps, since MPI's own would spin at full load."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm
        self.rank: int = comm.Get_rank() if comm else 0
        self.size: int = comm.Get_size() if comm else 1
        self._lock = threading.Lock()  # the root calls MPI from two threads
        # Not SimpleQueue, whose get can wait for ever if its timeout is a few microseconds.
        self._own: dict[int, queue.Queue[Any]] = defaultdict(queue.Queue)
        self._launcher = os.getppid()

    def post(self, value: Any, rank: int, tag: int) -> Any:
        """Starts to send, and returns a request for `complete`."""
        with self._lock:
            if rank != self.rank:
                return self._comm.isend(value, rank, tag)
            return self._own[tag].put(value)

    def complete(self, request: Any) -> None:
        start = time.monotonic()
        while request is not None:
            with self._lock:
                if request.test()[0]:
                    return
            time.sleep(self._pause(start))

    def send(self, value: Any, rank: int, tag: int) -> None:
        self.complete(self.post(value, rank, tag))

    def receive(self, tag: int, rank: int | None = None, timeout: float = float("inf")) -> Any:
        """The next message with this tag, or None after `timeout` seconds."""
        start = time.monotonic()
        with self._lock:
            own = self._own[tag]
        while True:
            if self._comm is not None:
                with self._lock:
                    where = {"tag": tag} if rank is None else {"tag": tag, "source": rank}
                    # Some libraries only notice a message during the probe before.
                    message = self._comm.improbe(**where) or self._comm.improbe(**where)
                    if message:
                        return message.recv()
            left = timeout - (time.monotonic() - start)
            pause = self._pause(start) if self._comm is not None else 1.0
            try:
                return own.get(timeout=max(0.0, min(pause, left)))
            except queue.Empty:
                if left <= 0:
                    return None

    def _pause(self, start: float) -> float:
        if os.getppid() != self._launcher:  # it was killed, and no longer ends the ranks
            os._exit(1)
        waited = time.monotonic() - start
        return 0.0 if waited < SPIN_SECONDS else min(waited / 16, LONGEST_PAUSE)

    def on_root(self, function: Callable[[], T]) -> T:
        """Calls the function on the root, and returns its value or raises its error on all."""
        if self._comm is None:
            return function()
        outcome: tuple[Any, SbqmcError | None] = (None, None)
        if self.rank == 0:
            try:
                outcome = function(), None
            except SbqmcError as error:
                outcome = None, error
            except Exception as error:
                outcome = None, SbqmcError(explain(error))
        self.complete(self._comm.Ibarrier())
        shared = self._comm.bcast(outcome)
        value, failure = outcome if self.rank == 0 else shared
        if failure is not None:
            raise failure
        return value

    @contextmanager
    def all_or_none(self) -> Iterator[None]:
        """A failure in this block ends every rank, which would otherwise wait for ever."""
        try:
            yield
        except Exception as error:
            if self._comm is None:
                raise
            self.abort(f"rank {self.rank}: {explain(error)}", 1)

    def abort(self, message: str, status: int) -> NoReturn:
        from mpi4py import MPI

        print(f"sbqmc: {message}", file=sys.__stderr__, flush=True)
        time.sleep(0.3)  # for the launcher to pass the message on
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add one of its own
        MPI.COMM_WORLD.Abort(status)  # on a copy of it, MPICH's launcher may report another status
        os._exit(status)


def has_mpich_wheel() -> bool:
    """Whether the `mpich` extra is installed, whose library wins over a cluster's."""
    return any(metadata.distributions(name="mpich"))


def launcher_rank() -> int:
    """This process's rank as its launcher tells it, for speaking once before MPI has started."""
    names = (*RANKS, "SLURM_PROCID") if "SLURM_STEP_NUM_TASKS" in os.environ else RANKS
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdigit()), 0)


@cache
def connect() -> World:
    name, copies = next(
        ((name, int(os.environ[name])) for name in SIZES if os.environ.get(name, "").isdigit()),
        ("", 0),
    )
    launched = copies > 1 or (copies == 0 and any(name in os.environ for name in RANKS))
    if not launched and "mpi4py.MPI" not in sys.modules:
        return World()
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)  # a wrong launcher may make it abort
        from mpi4py import MPI
        from mpi4py.util import pkl5  # for messages over 2 GiB
    except (ImportError, RuntimeError):
        raise InputError(
            "a launcher started this run, but mpi4py finds no MPI library. Load the cluster's MPI "
            'module, or install the extra with pip install ".[mpich]".'
        ) from None
    if not MPI.Is_initialized():
        only_pmix = "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ
        if only_pmix and MPI.get_vendor()[0] == "MPICH" and has_mpich_wheel():
            raise InputError(
                "the launcher speaks PMIx, as Open MPI does, but mpi4py has loaded the mpich "
                "wheel. Use the mpiexec beside sbqmc, or srun --mpi=pmi2; or, to use the cluster's "
                "MPI, pip uninstall mpich."
            )
        with warnings.catch_warnings(action="ignore"):  # of a wrong launcher, which is told below
            MPI.Init_thread(MPI.THREAD_MULTIPLE)
    if MPI.COMM_WORLD.Get_size() > 1:
        if MPI.Query_thread() < MPI.THREAD_SERIALIZED:
            raise InputError("MPI must be started with MPI_THREAD_SERIALIZED or more.")
        return World(pkl5.Intracomm(MPI.COMM_WORLD.Dup()))
    if copies > 1:
        library = " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split())
        raise InputError(
            f"the launcher started {copies} copies ({name}), but each is alone in MPI: the "
            f"launcher does not belong to mpi4py's library ({library}). Use that library's own "
            "mpiexec, or srun with --mpi=pmi2 (MPICH) or --mpi=pmix (Open MPI)."
        )
    return World()
