"""A model prepared for the directed loops: its costs, and where its chains start."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf, log2

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi.physics.frames import Frame, sign_free_frames
from sbqmc_mpi.physics.model import Model, X, Z
from sbqmc_mpi.physics.terms import Expansion, expand
from sbqmc_mpi.physics.vertices import DIAGONAL
from sbqmc_mpi.sampling import columns, starts
from sbqmc_mpi.sampling.chain import STEP_SECONDS, CheckPlan, State, Tunnelling
from sbqmc_mpi.sampling.dense.setup import Dense
from sbqmc_mpi.sampling.directed import swaps
from sbqmc_mpi.sampling.directed.chain import DirectedChain, DirectedSchedule, first_state
from sbqmc_mpi.sampling.directed.estimators import directed_estimators
from sbqmc_mpi.sampling.estimators import Estimators
from sbqmc_mpi.sampling.sampler import XYZ_PARTS, Sampler

SECONDS_PER_OPERATOR, SECONDS_PER_STEP = 4e-8, 1.2e-8
STEP_IN_POTENTIAL = 4  # costs as much as so many others
BYTES_PER_VERTEX = 190
# Small systems repeat their update, so that a sweep's overhead is small. In a potential they have
# few operators even when they are cold, and then need many updates to change their state.
LEAST_OPERATORS, LEAST_IN_POTENTIAL = 400, 3000
UPDATES_PER_HALT, FOR_ONE_SPIN = 4.0, 32.0  # whose head has no neighbours to trap it
BOUNCES_PER_HALT = 0.25  # for each operator
# Operators on a site, when β-doubling starts. Defects need a hot start to heal before they are
# copied, and order needs a cold one to survive.
HOT, MILD, COLD = 4, 64, 4096
EASY_AXIS = 1.4  # a bath that is so much stronger than both others
UPDATE_OVERHEAD = 10  # in operators
SETTLING_OPERATORS, TUNNELLING_OPERATORS = 4e3, 3e6  # work, in operators that are updated


@dataclass(frozen=True)
class DirectedSampler(Sampler):
    name = "directed-loops"
    takes = XYZ_PARTS | {"rotating_wave", "counter_rotating"}
    needs = "terms that it knows"

    @staticmethod
    def frames(model: Model) -> list[Frame]:
        return sorted(sign_free_frames(model), key=_drawbacks)

    @cached_property
    def expansion(self) -> Expansion:
        return expand(self.frame)

    @property
    def swap_key(self) -> object:
        skeletons = tuple(term.skeleton for term in self.expansion.terms)
        return self.name, skeletons, self.expansion.potential is None

    def distance_to(self, other: "DirectedSampler") -> float:
        return swaps.distance(self.expanded, other.expanded)

    @property
    def expanded(self) -> swaps.ExpandedModel:
        return swaps.ExpandedModel(self.frame.model, self.expansion)

    @cached_property
    def vertices(self) -> float:
        return self.frame.model.beta * sum(
            term.weight * (term.vertex.weights[list(DIAGONAL)].max() + term.vertex.flip_weight / 2)
            for term in self.expansion.terms
        )

    @property
    def _lines(self) -> int:
        return self.frame.model.lines

    @property
    def operators(self) -> float:
        return 2 * (self.vertices + self._lines)

    @property
    def state_bytes(self) -> float:
        return BYTES_PER_VERTEX * self.operators / 2

    @cached_property
    def _steps_per_operator(self) -> float:
        """Counts the loops' steps in an update.

        On long worldlines loops are few, and each is noisy. For one spin in a field along z, half
        as many cost S_x nothing, and measure S_z and the energies more often.
        """
        if self.expansion.isotropic and self._lines > 1:
            return 0.5
        steps = float(np.clip(1.2 * log2(self.operators / self._lines) - 4, 3, 12))
        is_polarised = self._lines == 1 and self.frame.h_z and not self.frame.h_x
        return steps / 2 if is_polarised else steps

    @property
    def _step_seconds(self) -> float:
        return SECONDS_PER_STEP * (STEP_IN_POTENTIAL if self.expansion.potential else 1)

    @property
    def _updates(self) -> int:
        frozen = self.expansion.potential and starts.can_freeze(self.frame.model)
        least = LEAST_IN_POTENTIAL if frozen else LEAST_OPERATORS
        return ceil(least / (self.operators + UPDATE_OVERHEAD))

    @property
    def _work(self) -> float:
        """The operators that a sweep updates, with some for each update's overhead."""
        return self._updates * (self.operators + UPDATE_OVERHEAD)

    @cached_property
    def dense(self) -> Dense:
        first = columns.width(columns.probes_of(self.frame, self.grids))
        return Dense(self.grids, self.frame.model, first, (Z,), self._bare_seconds)

    @property
    def _bare_seconds(self) -> float:
        each = SECONDS_PER_OPERATOR + self._steps_per_operator * self._step_seconds
        return 5e-6 + self._work * each

    @property
    def sweep_variance(self) -> float:
        return 0.3 / self._updates

    @property
    def _stage_sweeps(self) -> int:
        return ceil(np.clip(0.5 / self._bare_seconds, 10, 300 / self._updates))

    @property
    def warm_up_sweeps(self) -> int:
        """Counts those at the full β. The stages before it together cost about one more."""
        return 3 * self._stage_sweeps + self.extra_warm_up

    @cached_property
    def schedule(self) -> DirectedSchedule:
        between_halts = UPDATES_PER_HALT if self._lines > 1 else FOR_ONE_SPIN
        free_path = between_halts * self._steps_per_operator * self._lines
        return DirectedSchedule(
            operators=self.operators,
            updates=self._updates,
            steps=self._steps_per_operator * self.operators,
            free_path=inf if self.expansion.isotropic else free_path,
            toll=free_path / (BOUNCES_PER_HALT * (self.operators + 100)),
            allowance=int(2 * STEP_SECONDS / self._step_seconds),
            stage_sweeps=self._stage_sweeps,
            settling=ceil(max(8 / self._updates, SETTLING_OPERATORS / self._work)),
            warm_up_sweeps=self.warm_up_sweeps,
            sweep_seconds=self.sweep_seconds,
        )

    def estimators(self) -> Estimators:
        return directed_estimators(self.frame, self.expansion, self.dense, self._updates)

    def start(self, seed: np.random.SeedSequence) -> DirectedChain:
        if self._starts_ordered:
            spins, operators = self._ground_state, COLD
        else:
            spins = starts.random_spins(self.frame, seed)
            operators = HOT if self.expansion.has_walls else MILD
        state = first_state(spins, self._halvings(operators), self.schedule, seed)
        return DirectedChain(self.frame, self.expansion, self.schedule, self.dense, state)

    @cached_property
    def checks(self) -> CheckPlan | None:
        expansion, settling = self.expansion, self.schedule.settling
        if expansion.isotropic:  # a cluster algorithm, with no barrier to cross
            return None
        checks = starts.check_plan(self, self._scout, self._updates, settling, expansion.has_walls)
        flips = [term.pairs for term in expansion.terms if term.vertex.x and term.weight]
        is_classical = self.frame.conserves(X)  # its vertices flip σz, but nothing tunnels
        if is_classical or not (flips and starts.can_freeze(self.frame.model)):
            return checks
        tunnelling = Tunnelling(
            flips=self._lines / (2 if any(pairs.joins_sites for pairs in flips) else 1),
            frustrated=expansion.frustrated,
            diffuses=True,
            sweeps=ceil(TUNNELLING_OPERATORS / self._work),
            always_slow=expansion.has_walls and self.frame.model.lattice.sites <= starts.SMALL,
        )
        return checks._replace(tunnelling=tunnelling)

    def _scout(self, number: int, seed: np.random.SeedSequence, tuning: Arrays) -> State:
        spins = starts.scout_spins(self.frame, number, seed, self._starts_ordered)
        cooled = number == starts.FIRST_RANDOM or (number == 0 and self._starts_ordered)
        halvings = self._halvings(HOT if cooled else COLD)
        return first_state(spins, halvings, self.schedule, seed, tuning)

    @property
    def _starts_ordered(self) -> bool:
        if self.first_spins == "auto":
            return self.expansion.has_walls
        return self.first_spins == "ordered"

    @cached_property
    def _ground_state(self) -> Array:
        return starts.ordered_spins(self.frame)

    def _halvings(self, first_operators: int) -> int:
        operators = self.operators
        if (potential := self.expansion.potential) and first_operators == HOT:
            operators += 2 * self.frame.model.beta * abs(potential.j_z).sum()
        return int(operators / self._lines / first_operators).bit_length()


def _drawbacks(frame: Frame) -> tuple[bool, bool, bool, bool, float]:
    """Ranks the frames as the benchmarks do.

    A field or an easy axis across z makes the loops long, and costs up to 1,000 times as much.
    Next, loops bounce where a coupling along z outweighs that along x.
    """
    model, (x, y, z) = frame.model, frame.axes
    along_x, along_y, along_z = (coupling.strength for coupling in frame.couplings)
    is_easy = along_x > EASY_AXIS * max(along_y, along_z) > 0
    bounces = along_z > along_x or bool(np.any(abs(model.exchange(z)) > abs(model.exchange(x))))
    # Of two frames that are otherwise as good, that with a U(1) symmetry has fewer vertices.
    unequal = (not model.alike(x, y)) + 1e-9 * np.sign(along_z - along_x)
    return not frame.has_stiffness, frame.h_x != 0, is_easy and not frame.h_x, bounces, unequal
