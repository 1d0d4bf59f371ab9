"""A chain with its bins and counters: all that a checkpoint holds of it."""

import json
import time
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from sbqmc_mpi._arrays import Arrays
from sbqmc_mpi._digest import KEY_DIGITS
from sbqmc_mpi._errors import SbqmcError
from sbqmc_mpi._version import VERSION
from sbqmc_mpi.campaign.points import Point
from sbqmc_mpi.checks.scouts import Scouts, next_scouting
from sbqmc_mpi.checks.verdict import verdict
from sbqmc_mpi.sampling.binning import Bins
from sbqmc_mpi.sampling.chain import RAW_ROWS
from sbqmc_mpi.sampling.migrations import old_basis, old_raw_widths
from sbqmc_mpi.stats.records import Record, describe

SCOUTS = 1  # sets their random numbers apart from those of swaps


def stream(seed: int, name: str, *numbers: int) -> np.random.SeedSequence:
    """Random numbers that depend on these values alone. Each has a fixed width, so none collide."""
    words = [int(name[:KEY_DIGITS], 16) >> shift for shift in (0, 32, 64)]
    words += [number >> shift for number in (seed, *numbers) for shift in (0, 32)]
    return np.random.SeedSequence([len(words), *(word & 0xFFFFFFFF for word in words)])


class Walker:
    def __init__(self, point: Point, seed: int, replica: int) -> None:
        self.point = point = point.for_sample(seed, replica)
        estimators = point.sampler.estimators()
        if point.disorder and point.disorder.layout == estimators.layout:  # stored once for all
            estimators = replace(estimators, layout=point.disorder.layout)
        self._estimators = estimators
        self.chain = point.sampler.start(stream(seed, point.key, replica))
        self._bins = bins = Bins(estimators)
        self.record = Record(
            point=point.key,
            parameters=point.parameters,
            update=point.sampler.name,
            layout=estimators.layout,
            seed=seed,
            replica=replica,
            bins=bins.means,
            bin_sweeps=bins.sweeps,
            comoments=bins.comoments,
            code_version=VERSION,
            extra_warm_up=point.sampler.extra_warm_up,
            basis=point.sampler.frame.basis,
        )
        self.owed, self._scouts = 0, self._new_scouts()

    def _new_scouts(self) -> Scouts | None:
        record, checks = self.record, self.point.sampler.checks
        seeds = partial(stream, record.seed, record.point, record.replica, SCOUTS)
        return Scouts(checks, self._estimators, seeds) if checks else None

    def warm_up(self) -> None:
        start = time.thread_time()
        self.chain.warm_up()
        self.record.warm_up_steps += 1
        self.record.warm_up_seconds += time.thread_time() - start

    def advance(self, sweeps: int) -> None:
        """Takes a short step towards so many sweeps. If it is then busy, `catch_up` goes on."""
        self.owed = sweeps
        self.catch_up()

    def catch_up(self) -> None:
        """Takes a short step of the sweeps that are owed, or of the scouts that follow them."""
        start, record, before = time.thread_time(), self.record, self.record.sweeps
        if self.owed:
            self._bins.add(self.chain.advance(self.owed))
            record.bins, record.bin_sweeps = self._bins.means, self._bins.sweeps
            self.owed -= record.sweeps - before
        elif self._scouts:
            self._scouts.step(self.chain, record)
        record.warm_up_steps += record.sweeps == before
        record.busy = bool(self.owed or (self._scouts and self._scouts.are_due(record.sweeps)))
        record.cpu_seconds += time.thread_time() - start

    @property
    def free_sweeps(self) -> float:
        """Returns how far it may go before its scouts are due."""
        return next_scouting(self.record.sweeps) - self.record.sweeps if self._scouts else inf

    def judge(self, lapsed: Collection[str] = ()) -> None:
        """Notes in the record what speaks against the chain."""
        record, checks = self.record, self.point.sampler.checks
        if self._scouts and checks:
            record.doubt, record.doubted = verdict(record, self._scouts, checks, lapsed)

    def state(self) -> Arrays:
        parts = {"configuration": self.chain.configuration(), "tuning": self.chain.tuning()}
        parts |= self._scouts.state() if self._scouts else {}
        state = {f"{part}.{k}": v for part, arrays in parts.items() for k, v in arrays.items()}
        widths = json.dumps(self._estimators.raw_widths).encode()
        state["raw_widths"] = np.frombuffer(widths, np.uint8)
        return state | {"running_mean": self._bins.running_mean, "owed": np.array([self.owed])}

    def restore(self, record: Record, state: Arrays) -> None:
        """Goes on with the columns that the record has. Any newer observable is absent from it."""
        sampler, parts = self.point.sampler, self._parts_of(state)
        record.basis = record.basis or old_basis(sampler)
        try:
            if record.basis != sampler.frame.basis:
                raise KeyError(record.basis)
            self._estimators = self._estimators.as_stored(record.layout)
            self.chain.load(parts["configuration"], parts["tuning"])
        except (KeyError, ValueError):
            raise SbqmcError(
                f"{describe(record.parameters)}: sbqmc {record.code_version} stored a basis, "
                "terms or columns that this version lacks, so the chain cannot go on. Its results "
                "are intact."
            ) from None
        self._bins, self._scouts = Bins(self._estimators), self._new_scouts()
        self.owed = int(state.get("owed", [0])[0])
        if self._scouts:
            self._scouts.restore(parts)
        self._bins.restore(record.bins, record.bin_sweeps, state["running_mean"], record.comoments)
        self.record = record
        record.layout, record.comoments = self._estimators.layout, self._bins.comoments

    def start_again(self, stuck: Record) -> None:
        """Takes the place of a stored chain, whose time then counts as warm-up."""
        self.record.restarts = stuck.restarts + 1
        self.record.warm_up_seconds = stuck.warm_up_seconds + stuck.cpu_seconds

    def _parts_of(self, state: Arrays) -> dict[str, Arrays]:
        """Sorts the arrays by their owners, and moves raw columns to where they now stand."""
        widths = old_raw_widths(self._estimators.raw_widths)
        if "raw_widths" in state:
            widths = json.loads(state["raw_widths"].tobytes())
        parts: dict[str, Arrays] = defaultdict(dict)
        for key, array in state.items():
            part, _, name = key.partition(".")
            parts[part][name] = self._estimators.moved(array, widths) if name in RAW_ROWS else array
        return parts
