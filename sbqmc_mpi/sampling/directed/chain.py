"""The directed loops behind the chain protocol."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, log, log2

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.terms import Expansion, expand
from sbqmc_mpi.physics.vertices import DIAGONAL
from sbqmc_mpi.sampling.chain import STEP_SECONDS
from sbqmc_mpi.sampling.directed import columns, state, tables
from sbqmc_mpi.sampling.directed.estimators import directed_estimators
from sbqmc_mpi.sampling.directed.measure import new_scratch
from sbqmc_mpi.sampling.directed.path import new_tally
from sbqmc_mpi.sampling.directed.sweep import Pace, run_sweeps
from sbqmc_mpi.sampling.estimators import Estimators
from sbqmc_mpi.sampling.random import new_random
from sbqmc_mpi.sampling.reweight import KERNEL_STIFFNESS, log_kernel_ratio
from sbqmc_mpi.sampling.spans import finest_cell

SECONDS_PER_OPERATOR, SECONDS_PER_STEP = 4e-8, 1.2e-8
BYTES_PER_VERTEX = 190
LEAST_OPERATORS = 400  # small systems repeat their update, so that a sweep's overhead is small
FIRST_OPERATORS = 64  # on a site, when β-doubling starts
UNLIMITED = 1 << 62
# Where the warm-up stands. It has a stage for each halving of β, and a last at a fixed pace.
HALVINGS, LEFT, LOOPS, COUNTED_LOOPS, COUNTED_SWEEPS = range(5)


@dataclass(frozen=True)
class DirectedSampler:
    frame: Frame
    extra_warm_up: int = 0
    name = "directed-loops"

    @cached_property
    def expansion(self) -> Expansion:
        return expand(self.frame)

    @property
    def swap_key(self) -> object:
        return self.name, tuple(term.skeleton for term in self.expansion.terms)

    def distance_to(self, other: "DirectedSampler") -> float:
        """As if the vertices were independent, and the spins followed each one's own weights."""
        betas, distance = (self.frame.system.beta, other.frame.system.beta), 0.0
        for pair in zip(self.expansion.terms, other.expansion.terms, strict=True):
            chances = np.full(16, 1 / 4)
            diagonal = pair[0].vertex.weights[list(DIAGONAL)]
            chances[list(DIAGONAL)] = diagonal / diagonal.sum()
            own, new = (
                beta * term.weight * term.vertex.weights * chances
                for beta, term in zip(betas, pair, strict=True)
            )
            both = (own > 0) & (new > 0)
            squares = (own + new)[both] @ np.log(new[both] / own[both]) ** 2 / 2
            stiffness = KERNEL_STIFFNESS if pair[0].kernel and betas[0] != betas[1] else 1.0
            distance += stiffness * float(squares + 4 * (own + new)[~both].sum())
        return distance

    @cached_property
    def vertices(self) -> float:
        return self.frame.system.beta * sum(
            term.weight * (term.vertex.weights[list(DIAGONAL)].max() + term.vertex.flip_weight / 2)
            for term in self.expansion.terms
        )

    @property
    def operators(self) -> float:
        return 2 * (self.vertices + self.frame.system.lattice.sites)

    @property
    def memory(self) -> float:
        return BYTES_PER_VERTEX * self.operators / 2

    @cached_property
    def steps_per_operator(self) -> float:
        """Of the loops in an update. On long worldlines they are few, and each is noisy."""
        sites = self.frame.system.lattice.sites
        if self.expansion.isotropic and sites > 1:
            return 0.5
        return float(np.clip(1.2 * log2(self.operators / sites) - 4, 3, 12))

    @property
    def updates(self) -> int:
        return ceil(LEAST_OPERATORS / (self.operators + 10))

    @cached_property
    def sweep_seconds(self) -> float:
        each = SECONDS_PER_OPERATOR + self.steps_per_operator * SECONDS_PER_STEP
        return 5e-6 + self.updates * (self.operators + 10) * each

    @property
    def sweep_variance(self) -> float:
        return 0.3 / self.updates

    @property
    def stage_sweeps(self) -> int:
        return ceil(np.clip(0.5 / self.sweep_seconds, 10, 300 / self.updates))

    @property
    def warm_up_sweeps(self) -> int:
        """At the full β; the stages before it together cost about one more."""
        return 3 * self.stage_sweeps + self.extra_warm_up

    def estimators(self) -> Estimators:
        return directed_estimators(self.frame, self.expansion)

    def start(self, seed: np.random.SeedSequence) -> "DirectedChain":
        return DirectedChain(self, seed)


class DirectedChain:
    def __init__(self, sampler: DirectedSampler, seed: np.random.SeedSequence) -> None:
        frame, sites = sampler.frame, sampler.frame.system.lattice.sites
        self._sampler, self._rng = sampler, new_random(seed)
        self._geometry = tables.geometry_of(frame, sampler.expansion)
        self._probes = columns.probes_of(frame, sampler.expansion)
        self._tally = new_tally()
        halvings = int(sampler.operators / sites / FIRST_OPERATORS).bit_length()
        self._progress = np.array([halvings, sampler.stage_sweeps, 0, 0, 0], np.int64)
        self._halvings: int | None = None  # of the tables
        spins = np.random.default_rng(seed.spawn(1)[0]).integers(2, size=sites)
        self._lines = state.allocate(0, 0, 0, 0)
        self._load(state.bare_worldlines(spins))

    @property
    def warm(self) -> bool:
        return bool(self._progress[LOOPS] and not self._progress[LEFT])

    def warm_up(self) -> None:
        """Doubles β stage by stage, and counts how many loops make up an update's steps."""
        sampler, progress = self._sampler, self._progress
        scale = 2 ** int(progress[HALVINGS])
        sweeps = min(int(progress[LEFT]), ceil(STEP_SECONDS * scale / sampler.sweep_seconds))
        if progress[LOOPS]:
            self.advance(sweeps)
        else:
            steps = ceil(sampler.steps_per_operator * sampler.operators / scale)
            progress[COUNTED_LOOPS] += self._run(Pace(sampler.updates, UNLIMITED, steps), sweeps)[1]
            progress[COUNTED_SWEEPS] += sweeps
        progress[LEFT] -= sweeps
        if progress[LEFT] or progress[LOOPS]:
            return
        if progress[HALVINGS]:
            progress[:] = progress[HALVINGS] - 1, sampler.stage_sweeps, 0, 0, 0
            self._load(state.doubled(self._operators))
        else:
            updates = progress[COUNTED_SWEEPS] * sampler.updates
            progress[LOOPS] = max(1, round(progress[COUNTED_LOOPS] / updates))
            progress[LEFT] = sampler.warm_up_sweeps - sampler.stage_sweeps

    def advance(self, sweeps: int) -> Array:
        pace = Pace(self._sampler.updates, max(1, int(self._progress[LOOPS])), UNLIMITED)
        return self._run(pace, sweeps)[0]

    def _run(self, pace: Pace, sweeps: int) -> tuple[Array, int]:
        rows = np.zeros((sweeps, columns.BLOCKS + 3 * self._probes.block))
        update = loops = 0
        while True:
            update, more = run_sweeps(
                self._lines,
                self._tables,
                self._geometry,
                self._probes,
                self._tally,
                self._scratch,
                pace,
                self._rng,
                rows,
                update,
            )
            loops += more
            if update == sweeps * pace.updates:
                return rows, loops
            self._load(self._operators.copy())  # which makes room

    @property
    def _operators(self) -> Array:
        sizes = self._lines.sizes[0]
        return self._lines.buffers[sizes["buffer"], : sizes["count"]]

    def configuration(self) -> Arrays:
        operators = self._operators
        return {name: operators[name].copy() for name in state.OPERATOR.names or ()}

    def tuning(self) -> Arrays:
        return {"generator": self._rng.copy(), "progress": self._progress.copy()}

    def load(self, configuration: Arrays, tuning: Arrays | None = None) -> None:
        if tuning is not None:
            self._rng[:], self._progress[:] = tuning["generator"], tuning["progress"]
        operators = np.empty(len(configuration["tick"]), state.OPERATOR)
        for name, values in configuration.items():
            operators[name] = values
        self._load(operators)

    def _load(self, operators: Array) -> None:
        sampler, system = self._sampler, self._sampler.frame.system
        halvings, sites = int(self._progress[HALVINGS]), system.lattice.sites
        new_stage = halvings != self._halvings
        if new_stage:
            self._halvings, beta = halvings, system.beta / 2**halvings
            finest = finest_cell(system, beta)
            self._tables = tables.build_tables(sampler.frame, sampler.expansion, beta, finest)
            self._scratch = new_scratch(self._tables, sites)
        needed = len(operators) + self._tables.most_new + 2
        if new_stage or needed > len(self._lines.work):
            del self._lines
            room = int(1.15 * needed)
            bits = max(0, round(log2(sampler.operators / sites)) - halvings)
            self._lines = state.allocate(room, room if sampler.frame.h_x else 0, sites, bits)
        self._lines.buffers[self._lines.sizes[0]["buffer"], : len(operators)] = operators
        state.arrange(self._lines, 0, len(operators))

    def log_weight_at(self, other: DirectedSampler) -> float:
        operators, total = self._operators, 0.0
        first = operators[operators["code"] & (1 << state.END_BIT) == 0]
        second, terms = operators[first["partner"]], first["code"] >> state.TERM_SHIFT
        legs = 16 * terms.astype(np.int64) + (first["code"] & 3) + 4 * (second["code"] & 3)
        census = np.bincount(legs, minlength=16 * len(self._tables.term)).reshape(-1, 16)
        system = other.frame.system
        colder = system.beta / self._sampler.frame.system.beta
        pairs = zip(self._sampler.expansion.terms, other.expansion.terms, strict=True)
        for t, (own, new) in enumerate(pairs, start=1):
            if not (count := census[t].sum()):
                continue
            total += count * log(colder * new.pairs.total / own.pairs.total)
            if t == state.TRANSVERSE:  # all its operators have one weight
                continue
            present = census[t] > 0
            ratios = new.vertex.weights[present] / own.vertex.weights[present]
            if not ratios.all():
                return -np.inf
            total += float(census[t, present] @ np.log(ratios))
            if own.kernel and (colder != 1 or new.kernel != own.kernel):
                spans, kernel = self._tables.spans, int(self._tables.term[t]["kernel"])
                finest = finest_cell(system, system.beta)
                others = tables.spans_of(other.expansion, system.beta, finest)
                ticks = np.c_[first["tick"], second["tick"]][terms == t]
                total += log_kernel_ratio(others, spans, kernel, ticks)
        return float(total)
