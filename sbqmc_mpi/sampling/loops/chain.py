"""A chain of the multilevel loops: its warm-up, its sweeps and its state."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi.physics.graphs import LinkedFrame
from sbqmc_mpi.sampling import columns
from sbqmc_mpi.sampling.dense.setup import Dense
from sbqmc_mpi.sampling.loops import state
from sbqmc_mpi.sampling.loops.colours import allocate_colours, weigh_from
from sbqmc_mpi.sampling.loops.labels import allocate_forest
from sbqmc_mpi.sampling.loops.measure import new_scratch
from sbqmc_mpi.sampling.loops.rings import lay_out_lines, locate_freezes, rebuild_from
from sbqmc_mpi.sampling.loops.schedule import VisitSchedule, Workload
from sbqmc_mpi.sampling.loops.survey import SurveyPlan, allocate_survey
from sbqmc_mpi.sampling.loops.swaps import log_weight_ratio
from sbqmc_mpi.sampling.loops.sweep import LoopArrays, run_sweeps
from sbqmc_mpi.sampling.loops.tables import RangeDivision
from sbqmc_mpi.sampling.random import new_random

ROOM_PER_CANDIDATE = 3.4  # for the links, and for the candidates of a visit beside them


class WarmUp(NamedTuple):
    sweeps: int
    step: int  # sweeps in one short call
    first_links: Callable[[np.random.SeedSequence], Arrays] | None  # if it does not start empty


class LoopChain:
    """Its configuration calls the addresses "ticks" and the kinds "turns", as one spin ½ has it."""

    def __init__(
        self,
        linked: LinkedFrame,
        workload: Workload,
        plan: SurveyPlan,
        dense: Dense,
        warm_up: WarmUp,
        seed: np.random.SeedSequence,
    ) -> None:
        self._linked, self._workload, self._plan, self._warm_up = linked, workload, plan, warm_up
        self._rng, self._age = new_random(seed), -warm_up.sweeps  # from the end of the warm-up
        self._held, self._combs = np.zeros(dense.width), dense.combs()
        self._probes = columns.probes_of(linked.frame, dense.grids)
        self._division = RangeDivision(linked, workload.shares)
        self._tables = self._division.tables()
        *of_ranges, _freezes, _ghosts, _end = self._tables.range["rate"]
        cutting = np.cumsum(of_ranges[::-1])[::-1]
        shares = cutting / (cutting[0] or 1.0)
        self._schedule, self._warm_up_schedule = (
            workload.schedule(shares, w) for w in (False, True)
        )
        self._arrays = self._allocate(np.zeros(len(shares) + 1, np.int64))
        self.load({"ticks": np.zeros((0, 2), np.int64), "turns": np.zeros(0, np.uint8)})

    @property
    def warm(self) -> bool:
        return self._age >= 0

    def warm_up(self) -> None:
        sweeps, step, first_links = self._warm_up
        if first_links and self._age == -sweeps:
            self.load(first_links(np.random.SeedSequence(self._rng.tolist())))
        self._run(self._warm_up_schedule, min(step, -self._age))

    def advance(self, sweeps: int) -> Array:
        return self._run(self._schedule, sweeps)

    def _run(self, schedule: VisitSchedule, sweeps: int) -> Array:
        rows, visit = np.zeros((sweeps, len(self._held))), 0
        while True:
            fixed = self._tables, self._probes, schedule, self._plan
            visit = run_sweeps(self._arrays, *fixed, self._rng, rows, self._held, self._age, visit)
            if visit == sweeps * len(schedule.visits):
                self._age += sweeps
                return rows
            self.load(self.configuration())  # which makes room

    def configuration(self) -> Arrays:
        links, rings = self._arrays[:2]
        addresses, kinds = state.extract(links, rings)
        return {"ticks": addresses, "turns": kinds, "next_lines": rings.line["next"].copy()}

    def tuning(self) -> Arrays:
        age = np.array([self._age], np.int64)
        return {"generator": self._rng.copy(), "age": age, "across": self._held.copy()}

    def load(self, configuration: Arrays, tuning: Arrays | None = None) -> None:
        if tuning is not None:
            self._rng[:], self._age = tuning["generator"], int(tuning["age"][0])
            self._held[:] = tuning.get("across", 0.0)
            if "across" not in tuning:  # formats 1 and 2 hold other columns, so a survey is due
                self._age = min(self._age, 0)
        addresses, kinds = configuration["ticks"], configuration["turns"]
        ranges, most = self._division.ranges_of(addresses, kinds), self._tables.range["most"]
        counts = np.bincount(ranges, minlength=len(most) - 2)
        # New freezes replace the old ones, and the ghost's links follow them.
        of_ranges, (freezes, ghosts, _end) = most[:-3], most[-3:]
        needed = np.r_[counts[:-1] + of_ranges, max(counts[-1], freezes) + ghosts]
        if np.any(needed > self._arrays.rings.level["room"]):
            del self._arrays
            room = np.maximum(1.15 * needed, np.r_[ROOM_PER_CANDIDATE * of_ranges, 0])
            self._arrays = self._allocate(room.astype(np.int64))
        links, rings, colours = self._arrays[:3]
        rings.line["next"] = configuration.get("next_lines", np.arange(len(rings.line)))
        state.fill(links, rings, addresses, kinds, ranges)
        lay_out_lines(rings)
        rebuild_from(links, rings, 0)
        locate_freezes(links, rings)
        weigh_from(links, rings, colours, 0)

    def _allocate(self, room: Array) -> LoopArrays:
        frame, workload = self._linked.frame, self._workload
        links, rings = state.allocate(room, frame.model.lines)
        colours = allocate_colours(rings, self._linked)
        surveyed = allocate_survey(rings, colours, workload.size, self._probes)
        forest = allocate_forest(rings, colours)
        return LoopArrays(
            links, rings, colours, forest, surveyed, new_scratch(len(room)), self._combs
        )

    def log_weight_at(self, other: Any) -> float:
        links, rings, colours = self._arrays[:3]
        return log_weight_ratio(
            links, rings, colours, self._tables.spans, self._linked, other.linked
        )
