"""The multilevel loops behind the chain protocol."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi.physics.frames import easy_plane_frames
from sbqmc_mpi.physics.kernels import Kernel
from sbqmc_mpi.physics.model import X, Z
from sbqmc_mpi.sampling.dense.setup import Dense
from sbqmc_mpi.sampling.estimators import (
    Component,
    Estimators,
    Form,
    RawBlocks,
    assemble,
    constant,
    raw,
)
from sbqmc_mpi.sampling.grains import grains_of
from sbqmc_mpi.sampling.loops import measure, schedule, state
from sbqmc_mpi.sampling.loops.rings import rebuild_from
from sbqmc_mpi.sampling.loops.sweep import run_sweeps
from sbqmc_mpi.sampling.loops.update import BY_SPAN, CROSS, RANGE, Weights
from sbqmc_mpi.sampling.random import most_events, new_random
from sbqmc_mpi.sampling.reweight import log_kernel_ratio
from sbqmc_mpi.sampling.sampler import Sampler
from sbqmc_mpi.sampling.spans import Spans, cell_edges, finest_cell, masses, stack_aliases, tabulate
from sbqmc_mpi.sampling.times import BITS, HARMONICS, MASK, lag_count

SECONDS_PER_NEW_LINK = 1.5e-7
LINKS_PER_NEW_LINK = 2.1  # with those that flip the spin
TILE_LINKS = 30_000  # larger configurations start as a row of ones of this size


@dataclass(frozen=True)
class LoopSampler(Sampler):
    """Every sweep orients all loops afresh, so its chains cannot stick."""

    most_ranges: int | None = None  # 1 gives the plain loop algorithm
    name = "loops"
    takes = frozenset[str]()
    needs = "one spin with no field whose two largest couplings are equal"
    bytes_per_vertex = 230
    frames = staticmethod(easy_plane_frames)

    @cached_property
    def graphs(self) -> list[Kernel]:
        """Four times the kernels of a cross and of a turn."""
        xy, _, z = self.frame.couplings
        return [xy.plus(z, 1), xy.plus(z, -1)]

    @property
    def vertices(self) -> float:
        return LINKS_PER_NEW_LINK * self.frame.model.beta * self.frame.couplings[0].strength / 4

    @cached_property
    def dense(self) -> Dense:
        model = self.frame.model
        first = measure.NEAR + 2 * (lag_count(model) - 2)
        return Dense(self.grids, model, first, (X, Z), self._bare_seconds)

    @property
    def _bare_seconds(self) -> float:
        xy, _, z = self.frame.couplings
        new_links = self.frame.model.beta * xy.plus(z, 1).strength / 4
        work = schedule.sweep_work(new_links, self.most_ranges)
        return SECONDS_PER_NEW_LINK * work * (1 + self.vertices / 1e4) ** 0.13

    @property
    def sweep_variance(self) -> float:
        return 1.2 * (self.vertices + 600) ** -0.65

    @property
    def halvings(self) -> int:
        """Returns how often β must be halved for a configuration to be a tile."""
        return int(self.vertices / TILE_LINKS).bit_length()

    @property
    def warm_up_sweeps(self) -> int:
        """The number of links is slowest: a sweep removes 20% to 50% of its deviation."""
        own = 8 if self.halvings else int(45 + min(200, 0.003 / self.sweep_seconds))
        return own + self.extra_warm_up

    def spans(self, finest: int) -> Spans:
        spans = tabulate(self.graphs, self.frame.model.beta, finest)
        return Spans(finest, spans.cubics / 4)

    def estimators(self) -> Estimators:
        beta = self.frame.model.beta
        components = [self._component(axis) for axis in (X, X, Z)]  # y is the same as x
        # The constant that makes the weights positive adds links of its own.
        shift, coupled = self.frame.couplings[0].strength / 4, bool(self.frame.couplings[0])
        scalars = {
            "energy_spin": Form(),
            "energy_coupling": raw(measure.LINKS, -2 / beta * coupled) + constant(2 * shift),
            "energy_bath": raw(measure.BATH, -1 / beta * coupled) + constant(-shift),
            "_order": raw(measure.ORDER, coupled),
            "_heat": raw(measure.HEAT, coupled),
        }
        return assemble(self.frame, self.grids, components, scalars, self._raw_blocks)

    @property
    def _raw_blocks(self) -> RawBlocks:
        grains, links = grains_of(self.frame), self.vertices / LINKS_PER_NEW_LINK
        visits = max(1.0, schedule.LEAST_LINKS / (links + schedule.VISIT_OVERHEAD))
        combs = min(visits, schedule.LEAST_LINKS / schedule.COMB_EVERY)
        combs, surveys = (visits, visits) if links < schedule.RARE_LINKS else (combs, 1)
        blocks = measure.raw_blocks(grains, visits, combs, surveys, self.dense.first)
        return blocks | self.dense.raw_blocks(grains, combs)

    def _component(self, axis: int) -> Component:
        model = self.frame.model
        if axis == Z:
            static, harmonics, far = measure.SIGNED_SQUARES, measure.HARMONICS_Z, measure.FAR_Z
        else:
            static, harmonics, far = measure.SQUARES, measure.HARMONICS_XY, measure.FAR_XY
        matsubara = [static, *range(harmonics, harmonics + HARMONICS)]
        near = range(measure.NEAR + (axis == Z), self.dense.first, 2)
        return Component(
            magnetisation=Form(),
            matsubara=[raw(column, model.beta / 4) for column in matsubara],
            lags=[raw(column, 0.25) for column in (far, far + 1, *near)],
            dense=self.dense.forms(axis),
        )

    def start(self, seed: np.random.SeedSequence) -> "LoopChain":
        return LoopChain(self, seed)


class LoopChain:
    def __init__(self, sampler: LoopSampler, seed: np.random.SeedSequence) -> None:
        model = sampler.frame.model
        self._sampler, self._rng = sampler, new_random(seed)
        self._age = -sampler.warm_up_sweeps  # counts from the end of the warm-up
        self._scratch = measure.new_scratch()
        self._last_survey, self._combs = np.zeros(sampler.dense.first), sampler.dense.combs()

        spans = sampler.spans(finest_cell(model, model.beta))
        rates = model.beta * masses(spans, CROSS)
        cells = schedule.first_cells(rates.sum(axis=1), sampler.most_ranges)
        parts = np.split(rates, cells[1:])
        ranges = np.zeros(len(parts) + 1, RANGE)
        alias, starts = stack_aliases(parts)
        ranges["first_alias"], ranges["first_cell"][:-1] = starts[:-1], cells
        ranges["rate"][:-1] = [part.sum() for part in parts]
        ranges["most"] = most_events(ranges["rate"])
        cross, turn = sampler.graphs
        ratio = turn.strength / cross.strength if len(cross.parts) == 1 else BY_SPAN
        self._weights = Weights(spans, ratio, ranges, alias)
        self._edges = cell_edges(spans.finest)[cells[1:]]
        new_links = np.cumsum(ranges["rate"][::-1])[:0:-1]
        self._schedule = schedule.plan_sweep(new_links, schedule.visit_power(new_links[0]))
        self._warm_up_schedule = schedule.plan_sweep(new_links, schedule.WARM_UP_POWER)
        self._links, self._rings = state.allocate(np.zeros(len(parts), np.int64))
        self.load({"ticks": np.zeros((0, 2), np.int64), "turns": np.zeros(0, np.uint8)})

    @property
    def warm(self) -> bool:
        return self._age >= 0

    def warm_up(self) -> None:
        if self._age == -self._sampler.warm_up_sweeps and self._sampler.halvings:
            self.load(self._tiles())
        self._run(self._warm_up_schedule, min(self._sampler.sweeps_per_step, -self._age))

    def _tiles(self) -> Arrays:
        """Successive configurations of a hotter chain, end to end: right but for the long links."""
        frame, halvings = self._sampler.frame, self._sampler.halvings
        hotter = replace(frame, model=replace(frame.model, beta=frame.model.beta / 2**halvings))
        chain = LoopSampler(hotter, most_ranges=1).start(np.random.SeedSequence(self._rng.tolist()))
        while not chain.warm:
            chain.warm_up()
        ticks, turns = [], []
        for tile in range(1 << halvings):
            chain.advance(1)
            times, graphs = chain.configuration().values()
            times[:, 1] = times[:, 0] + ((times[:, 1] - times[:, 0]) & MASK)
            ticks.append(((tile << (BITS - halvings)) + (times >> halvings)) & MASK)
            turns.append(graphs)
        return {"ticks": np.concatenate(ticks), "turns": np.concatenate(turns)}

    def advance(self, sweeps: int) -> Array:
        return self._run(self._schedule, sweeps)

    def _run(self, plan: schedule.VisitSchedule, sweeps: int) -> Array:
        rows, visit = np.zeros((sweeps, self._sampler.dense.width)), 0
        while True:
            visit = run_sweeps(
                self._links,
                self._rings,
                self._weights,
                plan,
                self._scratch,
                self._combs,
                self._rng,
                rows,
                self._last_survey,
                self._age,
                visit,
            )
            if visit == sweeps * len(plan.visits):
                self._age += sweeps
                return rows
            self.load(self.configuration())  # which makes room

    def configuration(self) -> Arrays:
        ticks, turns = state.extract(self._links, self._rings)
        return {"ticks": ticks, "turns": turns}

    def tuning(self) -> Arrays:
        return {
            "generator": self._rng.copy(),
            "age": np.array([self._age], np.int64),
            "last_survey": self._last_survey.copy(),
        }

    def load(self, configuration: Arrays, tuning: Arrays | None = None) -> None:
        if tuning is not None:
            self._rng[:] = tuning["generator"]
            self._last_survey[:] = tuning["last_survey"][: len(self._last_survey)]
            self._age = int(tuning["age"][0])
        ranges = state.ranges_of(configuration["ticks"], self._edges)
        most = self._weights.range["most"][:-1]
        needed = np.bincount(ranges, minlength=len(most)) + most
        if np.any(needed > self._rings.level["room"][:-1]):
            del self._links, self._rings
            room = np.maximum(1.15 * needed, (1.3 + LINKS_PER_NEW_LINK) * most)
            self._links, self._rings = state.allocate(room.astype(np.int64))
        state.fill(self._links, self._rings, configuration["ticks"], configuration["turns"], ranges)
        rebuild_from(self._links, self._rings, 0)

    def log_weight_at(self, other: LoopSampler) -> float:
        levels = self._rings.level[["first_link", "count"]].tolist()
        turns = sum(int(np.count_nonzero(self._links.turn[a : a + n])) for a, n in levels)
        counts = (sum(n for _, n in levels) - turns, turns)
        model = other.frame.model
        colder = model.beta / self._sampler.frame.model.beta
        total = sum(counts) * log(colder)
        for graph, count in enumerate(counts):
            own, new = self._sampler.graphs[graph], other.graphs[graph]
            if count == 0:
                continue
            if new.strength == 0:
                return -np.inf
            if colder == 1 and own.normalised() == new.normalised():
                total += count * log(new.strength / own.strength)
            else:
                ticks, graphs = state.extract(self._links, self._rings)
                others = other.spans(finest_cell(model, model.beta))
                own_ticks = ticks[graphs == graph]
                total += log_kernel_ratio(others, self._weights.spans, graph, own_ticks)
        return total
