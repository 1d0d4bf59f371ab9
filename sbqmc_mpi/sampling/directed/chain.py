"""A chain of the directed loops: its warm-up, its sweeps and its state."""

from math import ceil, log2
from typing import Any, NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.terms import Expansion
from sbqmc_mpi.sampling import columns
from sbqmc_mpi.sampling.chain import STEP_SECONDS, State
from sbqmc_mpi.sampling.codes import TERM_SHIFT
from sbqmc_mpi.sampling.dense.setup import Dense
from sbqmc_mpi.sampling.directed import tables
from sbqmc_mpi.sampling.directed.diagonal import redraw_diagonal
from sbqmc_mpi.sampling.directed.measure import new_scratch
from sbqmc_mpi.sampling.directed.path import new_tally
from sbqmc_mpi.sampling.directed.swaps import ExpandedModel, log_weight_ratio
from sbqmc_mpi.sampling.directed.sweep import PLACE, DirectedPace, run_sweeps
from sbqmc_mpi.sampling.geometry import geometry_of
from sbqmc_mpi.sampling.operators import OPERATOR, allocate, arrange, bare_worldlines, doubled
from sbqmc_mpi.sampling.random import new_random
from sbqmc_mpi.sampling.spans import finest_cell

UNLIMITED = 1 << 62
# Where the warm-up stands. It has a stage for each halving of β. At the full β it counts loops
# until their number has settled, and ends with a stage at that pace. A scout is given the number.
HALVINGS, LEFT, LOOPS, COUNTED_LOOPS, COUNTED_SWEEPS, LAST_COUNT, GIVEN_LOOPS = range(7)
SETTLED = 1.5  # loops grow longer while order builds up; their count may fall by this factor


class DirectedSchedule(NamedTuple):
    """It says how a chain divides its work, at the full β."""

    operators: float  # that are expected
    updates: int  # in a sweep
    steps: float  # of the loops in an update
    free_path: float  # of a loop's head between two halts, in units of β
    toll: float  # the part of it that a bounce off the potential takes
    allowance: int  # steps in one call, at most
    stage_sweeps: int
    settling: int  # the sweeps of a stage, for a scout
    warm_up_sweeps: int
    sweep_seconds: float


def first_state(
    spins: Array,
    halvings: int,
    schedule: DirectedSchedule,
    seed: np.random.SeedSequence,
    tuned: Arrays | None = None,
) -> State:
    """Bare worldlines. With the tuning of a warm chain, they are a scout for it."""
    progress = np.zeros(GIVEN_LOOPS + 1, np.int64)
    progress[[HALVINGS, LEFT]] = halvings, schedule.stage_sweeps
    if tuned is not None:
        progress[[LEFT, GIVEN_LOOPS]] = schedule.settling, tuned["progress"][LOOPS]
    tuning = {"generator": new_random(seed), "progress": progress, "place": np.zeros(1, PLACE)}
    return State(_fields(bare_worldlines(spins)), tuning)


def _fields(operators: Array) -> Arrays:
    return {name: operators[name].copy() for name in OPERATOR.names or ()}


def renumbered(codes: Array, stored: Array, present: Array) -> Array:
    """Operators name their terms by number. Raises ValueError unless the terms are the same."""
    if not np.array_equal(np.sort(stored), np.sort(present)):
        raise ValueError("the model has other terms")
    numbers = np.arange(len(present) + 2)  # the seam comes first, and the marker last
    numbers[1 + np.argsort(stored, kind="stable")] = 1 + np.argsort(present, kind="stable")
    return (numbers[codes >> TERM_SHIFT] << TERM_SHIFT) | (codes & ((1 << TERM_SHIFT) - 1))


class DirectedChain:
    def __init__(
        self,
        frame: Frame,
        expansion: Expansion,
        schedule: DirectedSchedule,
        dense: Dense,
        first: State,
    ) -> None:
        self._frame, self._expansion, self._schedule = frame, expansion, schedule
        self._terms = np.array([term.fingerprint for term in expansion.terms], np.int64)
        self._geometry = geometry_of(frame.model)
        self._probes = columns.probes_of(frame, dense.grids)._replace(
            folded_field=expansion.folded_field
        )
        self._rng, self._progress = np.zeros(4, np.uint64), np.zeros(GIVEN_LOOPS + 1, np.int64)
        self._tally, self._place = new_tally(self._probes), np.zeros(1, PLACE)
        self._combs, self._passes = dense.combs(), dense.passes()
        self._row = np.zeros(dense.width)  # of an unfinished sweep
        self._halvings: int | None = None  # of the tables
        self._stages: dict[int, tables.VertexTables] = {}
        self._lines = allocate(0, 0, 0, 0)
        self.load(*first)

    @property
    def warm(self) -> bool:
        return bool(self._progress[LOOPS] and not self._progress[LEFT])

    def warm_up(self) -> None:
        """Doubles β stage by stage, and counts how many loops make up an update's steps."""
        schedule, progress = self._schedule, self._progress
        scale = 2 ** int(progress[HALVINGS])
        sweeps = min(int(progress[LEFT]), ceil(STEP_SECONDS * scale / schedule.sweep_seconds))
        if progress[LOOPS]:
            progress[LEFT] -= len(self.advance(sweeps))
            return
        rows, loops = self._run(UNLIMITED, ceil(schedule.steps / scale), sweeps)
        progress[[LEFT, COUNTED_LOOPS, COUNTED_SWEEPS]] += -len(rows), loops, len(rows)
        if not progress[LEFT]:
            self._next_stage()

    def _next_stage(self) -> None:
        schedule, progress = self._schedule, self._progress
        updates = progress[COUNTED_SWEEPS] * schedule.updates
        count = max(1, round(progress[COUNTED_LOOPS] / updates))
        stage = schedule.settling if progress[GIVEN_LOOPS] else schedule.stage_sweeps
        progress[[LEFT, COUNTED_LOOPS, COUNTED_SWEEPS]] = stage, 0, 0
        if progress[HALVINGS]:
            progress[HALVINGS] -= 1
            self._load(doubled(self._operators))
        elif progress[GIVEN_LOOPS]:
            progress[[LOOPS, LEFT]] = progress[GIVEN_LOOPS], 0
        elif 0 < progress[LAST_COUNT] < SETTLED * count:
            progress[[LOOPS, LEFT]] = count, schedule.warm_up_sweeps - 2 * stage
        else:
            progress[LAST_COUNT] = count

    def advance(self, sweeps: int) -> Array:
        return self._run(max(1, int(self._progress[LOOPS])), UNLIMITED, sweeps)[0]

    def _run(self, loops: int, steps: int, sweeps: int) -> tuple[Array, int]:
        """The rows of the sweeps that were completed, and the number of loops."""
        schedule = self._schedule
        pace = DirectedPace(schedule.updates, loops, steps, schedule.free_path, schedule.toll)
        rows = np.zeros((sweeps + 1, len(self._row)))
        rows[0], done, closed, allowance = self._row, 0, 0, schedule.allowance
        while True:
            more_sweeps, more_loops, allowance = run_sweeps(
                self._lines,
                self._tables,
                self._geometry,
                self._probes,
                self._tally,
                self._scratch,
                self._combs,
                self._passes,
                pace,
                self._place,
                self._rng,
                rows[done:sweeps],
                allowance,
            )
            done, closed = done + more_sweeps, closed + more_loops
            if done == sweeps or allowance <= 0:
                self._row[:] = rows[done]
                return rows[:done], closed
            self._load(self._operators.copy())  # which makes room

    @property
    def _operators(self) -> Array:
        sizes = self._lines.sizes[0]
        return self._lines.buffers[sizes["buffer"], : sizes["count"]]

    @property
    def _unfinished_sweep(self) -> Arrays:
        arrays, passes = {"place": self._place, "row": self._row}, self._passes
        if passes.separations:
            arrays |= {"passes": passes.steps, "offset_of_passes": passes.offset}
        return arrays | self._tally._asdict()

    def configuration(self) -> Arrays:
        return _fields(self._operators)

    def tuning(self) -> Arrays:
        arrays = {"generator": self._rng, "progress": self._progress, "place": self._place}
        arrays["terms"] = self._terms
        if self._place["updates"] or self._place["steps"]:
            arrays |= self._unfinished_sweep
        return {name: array.copy() for name, array in arrays.items()}

    def load(self, configuration: Arrays, tuning: Arrays | None = None) -> None:
        if tuning is not None:
            self._rng[:], self._progress[:] = tuning["generator"], 0
            self._progress[: len(tuning["progress"])] = tuning["progress"]  # shorter in format 1
            for name, array in self._unfinished_sweep.items():
                array[...] = tuning.get(name, 0)
        operators = np.empty(len(configuration["tick"]), OPERATOR)
        for name, values in configuration.items():
            operators[name] = values
        if tuning is not None and not np.array_equal(tuning.get("terms", self._terms), self._terms):
            operators["code"] = renumbered(operators["code"], tuning["terms"], self._terms)
        self._load(operators)
        # Format 1 stored no place, and had vertices instead of a potential.
        if tuning is not None and "place" not in tuning and self._expansion.potential:
            redraw_diagonal(self._lines, self._tables, self._geometry, self._rng)

    def _load(self, operators: Array) -> None:
        frame, model = self._frame, self._frame.model
        halvings, sites = int(self._progress[HALVINGS]), model.lines
        new_stage = halvings != self._halvings
        if new_stage:
            self._halvings, self._tables = halvings, self._tables_at(halvings)
            self._scratch = new_scratch(self._tables, self._probes)
        needed = len(operators) + self._tables.most_new + 4
        if new_stage or needed > len(self._lines.work):
            del self._lines
            room = int(1.15 * needed)
            bits = max(0, round(log2(self._schedule.operators / sites)) - halvings)
            self._lines = allocate(room, room if frame.h_x else 0, sites, bits)
        self._lines.buffers[self._lines.sizes[0]["buffer"], : len(operators)] = operators
        arrange(self._lines, 0, len(operators))

    def _tables_at(self, halvings: int) -> tables.VertexTables:
        """Kept, because scouts pass through the same stages."""
        if halvings not in self._stages:
            model, beta = self._frame.model, self._frame.model.beta / 2**halvings
            finest = finest_cell(model, beta)
            self._stages[halvings] = tables.build_tables(self._frame, self._expansion, beta, finest)
        return self._stages[halvings]

    def log_weight_at(self, other: Any) -> float:
        own = ExpandedModel(self._frame.model, self._expansion)
        return log_weight_ratio(self._lines, self._operators, self._tables, own, other.expanded)
