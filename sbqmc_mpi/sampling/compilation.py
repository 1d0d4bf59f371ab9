"""Compiles the kernels before any clock runs, and in one process at a time."""

import fcntl
import logging
import threading
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import cache, partial

import numpy as np

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.model import Coupling, Model
from sbqmc_mpi.physics.spectra import listed_modes
from sbqmc_mpi.sampling.binning import Bins
from sbqmc_mpi.sampling.caching import before_compiling, cache_folders, has_room
from sbqmc_mpi.sampling.choice import choose_sampler
from sbqmc_mpi.sampling.sampler import Sampler

log = logging.getLogger("sbqmc")


_ONE_THREAD_AT_A_TIME = threading.Lock()


def compile_kernels(updates: Iterable[str]) -> None:
    with _ONE_THREAD_AT_A_TIME:
        for update in sorted(updates):
            _compile(update)


@cache
def _compile(update: str) -> None:
    with ExitStack() as locks, before_compiling(partial(_take_turn, update, locks)):
        sampler = _example(update)
        chain = sampler.start(np.random.SeedSequence(0))
        Bins(sampler.estimators()).add(chain.advance(1))
        chain.load(chain.configuration())
        chain.log_weight_at(sampler)


def _take_turn(update: str, locks: ExitStack) -> None:
    """Waits for any process that compiles the same kernels, and else says that this one does."""
    folder = next(filter(has_room, cache_folders(create=True)), None)
    if folder:
        with suppress(OSError):  # where locks fail, processes only compile side by side
            lock = locks.enter_context((folder / f"{update}.lock").open("w"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return fcntl.flock(lock, fcntl.LOCK_EX)
    kept = f"once, into {folder.parent}" if folder else "in each run: no folder has room"
    duration = "which takes a minute or two"
    return log.info('compiling the kernels of "%s", %s; this is done %s', update, duration, kept)


def _example(update: str) -> Sampler:
    bath, none = Coupling(listed_modes([1.0], [1.0]), 1.0), Coupling()
    with suppress(InputError):
        return choose_sampler(Model(1.0, (bath, bath, none)), update)
    return choose_sampler(Model(1.0, (none, none, bath), (1.0, 0.0, 0.0)), update)
