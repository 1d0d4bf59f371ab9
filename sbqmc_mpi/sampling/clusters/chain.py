"""A chain of the clusters: its sweeps and its state."""

from math import inf, log, log2
from typing import Any, NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.model import Z
from sbqmc_mpi.physics.terms import Term
from sbqmc_mpi.sampling import columns
from sbqmc_mpi.sampling.chain import State
from sbqmc_mpi.sampling.clusters import state
from sbqmc_mpi.sampling.clusters.cycles import FIRST_TERM, allocate_graph, draw_every_link
from sbqmc_mpi.sampling.clusters.links import allocate_links
from sbqmc_mpi.sampling.clusters.sweep import ClusterArrays, ClusterPace, run_sweeps
from sbqmc_mpi.sampling.clusters.tables import SEGMENTS_PER_FIELD, bath_spans, build_tables
from sbqmc_mpi.sampling.codes import TERM_SHIFT
from sbqmc_mpi.sampling.dense.setup import Dense
from sbqmc_mpi.sampling.geometry import geometry_of
from sbqmc_mpi.sampling.random import new_random
from sbqmc_mpi.sampling.reweight import log_kernel_ratio
from sbqmc_mpi.sampling.segments.state import allocate_clusters, allocate_scratch, allocate_segments
from sbqmc_mpi.sampling.times import TICK


class ClusterModel(NamedTuple):
    frame: Frame
    terms: list[Term]
    couplings_compete: bool


def first_state(spins: Array, warm_up_sweeps: int, seed: np.random.SeedSequence) -> State:
    tuning = {"generator": new_random(seed), "age": np.array([-warm_up_sweeps], np.int64)}
    return State(state.straight_lines(spins), tuning)


class ClusterChain:
    def __init__(
        self, linked: ClusterModel, pace: ClusterPace, dense: Dense, step: int, first: State
    ) -> None:
        """`step` is the sweeps of one short call."""
        frame, terms = linked.frame, linked.terms
        self._frame, self._terms, self._pace, self._step = frame, terms, pace, step
        self._tables, self._geometry = build_tables(*linked), geometry_of(frame.model)
        self._probes = columns.probes_of(frame, dense.grids)
        self._rng, self._age = np.zeros(4, np.uint64), 0  # from the end of the warm-up
        self._across = np.zeros(dense.width)
        self._combs, self._passes = dense.combs(), dense.passes()
        self._work = self._allocate(len(first.configuration["jumps"]))
        self.load(*first)

    @property
    def warm(self) -> bool:
        return self._age >= 0

    def warm_up(self) -> None:
        self.advance(min(self._step, -self._age))

    def advance(self, sweeps: int) -> Array:
        rows, update = np.zeros((sweeps, len(self._across))), 0
        while True:
            arrays = self._work, self._tables, self._geometry, self._probes
            update = run_sweeps(
                *arrays, self._pace, self._rng, rows, self._across, self._age, update
            )
            if update == sweeps * self._pace.updates:
                self._age += sweeps
                return rows
            self.load(self.configuration())  # which makes room

    def configuration(self) -> Arrays:
        lines = self._work.lines
        used = lines._replace(jumps=lines.jumps[: lines.first_jump[-1]])
        return {name: array.copy() for name, array in used._asdict().items()}

    def tuning(self) -> Arrays:
        age = np.array([self._age], np.int64)
        return {"generator": self._rng.copy(), "age": age, "across": self._across.copy()}

    def load(self, configuration: Arrays, tuning: Arrays | None = None) -> None:
        if tuning is not None:
            self._rng[:], self._age = tuning["generator"], int(tuning["age"][0])
            self._across[:] = tuning.get("across", 0.0)
        if self._needed(len(configuration["jumps"])) > len(self._work.lines.jumps):
            del self._work
            self._work = self._allocate(len(configuration["jumps"]))
        unpermuted = {"next_line": np.arange(self._frame.model.lines)}  # as in formats 1 and 2
        for name, stored in (unpermuted | configuration).items():
            getattr(self._work.lines, name)[: len(stored)] = stored

    def _needed(self, jumps: int) -> int:
        return jumps + self._frame.model.lines + self._tables.most_cuts + 2

    def _allocate(self, jumps: int) -> ClusterArrays:
        model, room = self._frame.model, int(1.2 * self._needed(jumps))
        bits = round(log2(1 + SEGMENTS_PER_FIELD * model.beta * self._frame.h_x) + 0.5)
        return ClusterArrays(
            lines=state.allocate_lines(room, model.lines),
            segments=allocate_segments(room, model.lines, bits),
            links=allocate_links(self._tables, room, model.lines),
            clusters=allocate_clusters(room, room),
            cuts=np.zeros(room, np.int64),
            turns=np.zeros(room + 64, np.uint8),
            graph=allocate_graph(self._tables, room, model.lines),
            scratch=allocate_scratch(room, room, self._probes),
            combs=self._combs,
            passes=self._passes,
        )

    def log_weight_at(self, other: Any) -> float:
        """The action would cost the square of the jumps. So a swap takes all links along."""
        own, new, segments = self._frame, other.frame, self._work.segments
        colder = new.model.beta / own.model.beta
        # A stream of its own, so that asking changes nothing.
        rng = new_random(np.random.SeedSequence(self._rng.tolist()))
        state.cut(self._work.lines, segments, self._work.cuts, inf, self._probes.x_factors, rng)
        ends = self._work.graph.lines.buffers[0]
        ends = ends[: draw_every_link(segments, self._tables, self._geometry, ends, 0, rng)]
        total = 0.0
        for t, (old, term) in enumerate(zip(self._terms, other.terms, strict=True)):
            ticks = ends["tick"][ends["code"] >> TERM_SHIFT == FIRST_TERM + t].reshape(-1, 2)
            ratio = colder * term.vertex.z * term.weight / (old.vertex.z * old.weight)
            total += len(ticks) * log(ratio)
            if old.kernel and (colder != 1 or term.kernel != old.kernel):
                spans = bath_spans(new, other.terms)
                total += log_kernel_ratio(spans, self._tables.bath.spans, 0, ticks)

        count = segments.first[-1]
        lengths = np.maximum(np.diff(segments.start[:count]), 0) * TICK  # 0 between two sites
        factors = (own if own.h_z else new).line_factors(Z)  # a field of 0 has no factors
        lengths *= np.repeat(factors, np.diff(segments.first))[:-1]
        moment = np.sum(lengths * (2.0 * segments.spin[: count - 1] - 1))
        total += (new.model.beta * new.h_z / 2 - self._tables.field) * moment
        jumps = count - 2 * own.model.lines
        return float(total + (jumps * log(colder * new.h_x / own.h_x) if jumps else 0.0))
