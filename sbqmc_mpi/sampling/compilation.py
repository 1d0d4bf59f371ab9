"""Compiles the kernels before any clock runs, and in one process at a time."""

import fcntl
import logging
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import numpy as np

from sbqmc_mpi.physics.spectra import listed_modes
from sbqmc_mpi.physics.system import Coupling, System
from sbqmc_mpi.sampling.binning import Bins
from sbqmc_mpi.sampling.caching import cache_folders, has_room
from sbqmc_mpi.sampling.choice import choose_sampler

log = logging.getLogger("sbqmc")


def compile_kernels(updates: Iterable[str]) -> None:
    for update in sorted(updates):
        _compile(update)


@cache
def _compile(update: str) -> None:
    markers = (folder / f"{update}.ready" for folder in cache_folders(create=True))
    ready = next((path for path in markers if _is_marked(path) or has_room(path.parent)), None)
    with ExitStack() as stack:
        if ready and not _is_marked(ready):
            with suppress(OSError):  # where locks fail, processes only compile side by side
                fcntl.flock(
                    stack.enter_context(ready.with_suffix(".lock").open("w")), fcntl.LOCK_EX
                )
        if not (ready and _is_marked(ready)):
            kept = f"once, into {ready.parents[1]}" if ready else "in each run: no folder has room"
            log.info('compiling the kernels of "%s"; this is done %s', update, kept)
        coupling = Coupling(listed_modes([1.0], [1.0]), 1.0)
        system = System(1.0, (coupling, coupling, Coupling()))
        if update == "clusters":
            system = System(1.0, (Coupling(), Coupling(), coupling), (1.0, 0.0, 0.0))
        sampler = choose_sampler(system, update)
        chain = sampler.start(np.random.SeedSequence(0))
        Bins(sampler.estimators()).add(chain.advance(1))
        chain.load(chain.configuration())
        chain.log_weight_at(sampler)
        if ready:
            with suppress(OSError):
                ready.touch()


def _is_marked(marker: Path) -> bool:
    """A cache that cannot be read is as good as none."""
    with suppress(OSError):
        return bool(marker.stat())
    return False
