"""A chain with its bins and counters: all that a checkpoint holds of it."""

import time

import numpy as np

from sbqmc_mpi._arrays import Arrays
from sbqmc_mpi._errors import SbqmcError
from sbqmc_mpi._version import VERSION
from sbqmc_mpi.campaign.points import Point
from sbqmc_mpi.sampling.binning import Bins
from sbqmc_mpi.stats.records import Record, describe


def stream(seed: int, name: str, *numbers: int) -> np.random.SeedSequence:
    """Random numbers that depend on these values alone. Each has a fixed width, so none collide."""
    words = [int(name[:24], 16) >> shift for shift in (0, 32, 64)]
    words += [number >> shift for number in (seed, *numbers) for shift in (0, 32)]
    return np.random.SeedSequence([len(words), *(word & 0xFFFFFFFF for word in words)])


class Walker:
    def __init__(self, point: Point, seed: int, replica: int) -> None:
        estimators = point.sampler.estimators()
        self.point = point
        self.chain = point.sampler.start(stream(seed, point.key, replica))
        self._bins = bins = Bins(estimators)
        identity = point.key, point.parameters, point.sampler.name, estimators.layout, seed, replica
        self.record = Record(*identity, bins.means, bins.sweeps, bins.comoments, VERSION)
        self.record.extra_warm_up = point.sampler.extra_warm_up

    def warm_up(self) -> None:
        start = time.thread_time()
        self.chain.warm_up()
        self.record.warm_up_steps += 1
        self.record.warm_up_seconds += time.thread_time() - start

    def advance(self, sweeps: int) -> None:
        start = time.thread_time()
        self._bins.add(self.chain.advance(sweeps))
        self.record.bins, self.record.bin_sweeps = self._bins.means, self._bins.sweeps
        self.record.cpu_seconds += time.thread_time() - start

    def state(self) -> Arrays:
        parts = {"configuration": self.chain.configuration(), "tuning": self.chain.tuning()}
        state = {f"{part}.{k}": v for part, arrays in parts.items() for k, v in arrays.items()}
        return state | {"running_mean": self._bins.running_mean}

    def restore(self, record: Record, state: Arrays) -> None:
        def part(prefix: str) -> Arrays:
            return {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)}

        if record.layout.scalars != self.record.layout.scalars:
            raise SbqmcError(
                f"{describe(record.parameters)}: sbqmc {record.code_version} stored other columns "
                "than this version measures, so the chain cannot go on. Its results are intact."
            )
        self.chain.load(part("configuration."), part("tuning."))
        self._bins.restore(record.bins, record.bin_sweeps, state["running_mean"], record.comoments)
        self.record = record
        record.comoments = self._bins.comoments
