"""A model prepared for the multilevel loops: its costs, and where its chains start."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbqmc_mpi._arrays import Arrays
from sbqmc_mpi.physics.frames import ranked_frames
from sbqmc_mpi.physics.graphs import FREEZE, GRAPH, LinkedFrame
from sbqmc_mpi.physics.model import X, Y, Z
from sbqmc_mpi.sampling import columns
from sbqmc_mpi.sampling.dense.setup import Dense
from sbqmc_mpi.sampling.estimators import Estimators
from sbqmc_mpi.sampling.loops import measure, swaps
from sbqmc_mpi.sampling.loops.chain import LoopChain, WarmUp
from sbqmc_mpi.sampling.loops.estimators import loop_estimators, sources_of
from sbqmc_mpi.sampling.loops.schedule import Workload
from sbqmc_mpi.sampling.loops.survey import NO_AXIS, SurveyPlan
from sbqmc_mpi.sampling.sampler import XYZ_PARTS, Sampler
from sbqmc_mpi.sampling.starts import FREEZING
from sbqmc_mpi.sampling.times import BITS, MASK

SECONDS_PER_CANDIDATE, SECONDS_PER_SURVEYED = 1.4e-7, 5e-8  # the second for each axis
LINKS_PER_CANDIDATE = 1.05
TILE_LINKS = 30_000  # a single spin with more starts as a row of configurations of this size
COLD = 2.0  # β times the largest coupling
MOST_LINKS = 1e8  # beyond which a lattice has the fewer vertices of the directed loops
MOST_COMBED = 400  # freezes and links of the ghost
LINKS_PER_STAR, LINKS_PER_SLICE, INTEGRATED_LAGS = 120, 2, 8


@dataclass(frozen=True)
class LoopSampler(Sampler):
    """Every visit colours all clusters afresh, and nothing competes, so its chains cannot stick."""

    most_ranges: int | None = None  # 1 gives the plain loop algorithm
    name = "loops"
    takes = XYZ_PARTS
    needs = (
        "couplings that rank the axes alike and do not compete, and any field along the strongest"
    )
    frames = staticmethod(ranked_frames)

    @cached_property
    def linked(self) -> LinkedFrame:
        return LinkedFrame(self.frame)

    @cached_property
    def workload(self) -> Workload:
        model, counts = self.frame.model, self.linked.candidates
        drawn = {kind: counts[kind] for kind in counts if kind not in self.linked.rarer_twins}
        freezing = sum(count for kind, count in drawn.items() if kind & GRAPH == FREEZE)
        return Workload(
            cutting=sum(count for kind, count in drawn.items() if kind & GRAPH != FREEZE),
            freezing=freezing,
            labelled=freezing + self.linked.ghost_links,
            size=self.vertices + model.lines,
            on_lattice=model.lattice.sites > 1,
            most_ranges=self.most_ranges,
        )

    @cached_property
    def vertices(self) -> float:
        return LINKS_PER_CANDIDATE * sum(self.linked.candidates.values()) + self.linked.ghost_links

    @property
    def is_fastest(self) -> bool:
        """The levels pay where there are giant loops, and the clusters where an axis is easy.

        Short loops are as well run one by one, which measures more along the way.
        """
        model, linked = self.frame.model, self.linked
        if not linked.densities:
            return not (linked.field or model.on_lattice)
        if model.lattice.sites == 1:
            return True
        if self.frame.conserves(Z):  # the directed loops need no vertices for such bonds
            return model.beta * model.largest_coupling < FREEZING
        return self.vertices < MOST_LINKS and (not linked.is_plain or self._may_order)

    @property
    def _may_order(self) -> bool:
        """Tells whether a lattice with no easy axis is cold, and not a chain of small spins."""
        model, axis = self.frame.model, self.frame.axes[Z]
        bonds, bath = abs(model.exchange(axis)).max(initial=0.0), self.frame.couplings[Z].strength
        spans_sites = model.shared or model.has_decay
        neighbours = 2 * len(model.bonds.pairs) / model.lattice.sites
        is_a_chain = neighbours <= 3 and not spans_sites  # or a ladder
        is_ferromagnet = bool(np.all(model.bonds.distinct <= 0) and model.alike(X, Z))
        is_stiff = model.spin > 1 or model.lines_per_site * bath >= bonds / 2
        is_cold = model.beta * model.largest_coupling >= COLD
        return is_cold and (not is_a_chain or is_ferromagnet or is_stiff)

    def basis_key(self, tempered: str) -> None:
        """Links mean the same in any frame."""

    def distance_to(self, other: "LoopSampler") -> float:
        return swaps.distance(self.linked, other.linked)

    @cached_property
    def _axes(self) -> tuple[int, ...]:
        """Returns those that are measured, with z first."""
        return tuple(sorted(set(sources_of(self.frame)), reverse=True))

    @cached_property
    def dense(self) -> Dense:
        first = columns.width(columns.probes_of(self.frame, self.grids)) + measure.WIDTH
        return Dense(self.grids, self.frame.model, first, self._axes, self._bare_seconds)

    @property
    def _bare_seconds(self) -> float:
        workload = self.workload
        surveyed = workload.surveys * (workload.size + 10) * (1 + len(self._axes))
        linked = workload.visiting + workload.glances * workload.labelled
        seconds = SECONDS_PER_CANDIDATE * linked + SECONDS_PER_SURVEYED * surveyed
        return seconds * (1 + self.vertices / 1e4) ** 0.13

    @property
    def sweep_variance(self) -> float:
        return 1.2 * (self.vertices + 600) ** -0.65

    @property
    def halvings(self) -> int:
        """Returns how often β must be halved for a configuration to be a tile."""
        return int(self.vertices / TILE_LINKS).bit_length() if self.frame.model.lines == 1 else 0

    @property
    def warm_up_sweeps(self) -> int:
        """The number of links is slowest: a sweep removes 20% to 50% of its deviation."""
        own = 8 if self.halvings else int(45 + min(200, 0.003 / self.sweep_seconds))
        return own + self.extra_warm_up

    @property
    def _is_combed(self) -> bool:
        """Combs follow the last range, but need clusters that span much of β."""
        model = self.frame.model
        is_loose = self.workload.labelled < MOST_COMBED and model.anisotropy <= 0
        return model.lattice.sites == 1 and is_loose

    def estimators(self) -> Estimators:
        return loop_estimators(self.linked, self.workload, self.dense, self._is_combed)

    @property
    def _survey_plan(self) -> SurveyPlan:
        frame, model, size = self.frame, self.frame.model, self.workload.size
        flipped = [model.on_lines(frame.signs_of(axis) < 0) for axis in (X, Y, Z)]
        twisted = sources_of(frame)[int(np.argmax(abs(frame.rotation[Z])))]
        integrated = INTEGRATED_LAGS if self.workload.labelled or model.anisotropy else 2
        lags = columns.probes_of(frame, self.grids).lags
        rare = self.workload.links_are_rare
        return SurveyPlan(
            axes=np.array(self._axes, np.int64),
            flipped=np.array(flipped, np.uint8),
            is_combed=self._is_combed,
            winding_axis=twisted if model.has_stiffness else NO_AXIS,
            integrated_lags=0 if self._is_combed else min(integrated, lags),
            stars=1 if rare else 3 + int(size / LINKS_PER_STAR),
            slices=int(np.clip(size / model.lines / LINKS_PER_SLICE, 2, 64)),
        )

    def start(self, seed: np.random.SeedSequence) -> LoopChain:
        tiles = self._tiles if self.halvings else None
        warm_up = WarmUp(self.warm_up_sweeps, self.sweeps_per_step, tiles)
        return LoopChain(self.linked, self.workload, self._survey_plan, self.dense, warm_up, seed)

    def _tiles(self, seed: np.random.SeedSequence) -> Arrays:
        """Lays configurations of a hotter chain end to end. Only the long links are wrong."""
        frame, halvings = self.frame, self.halvings
        hotter = replace(frame, model=replace(frame.model, beta=frame.model.beta / 2**halvings))
        chain = LoopSampler(hotter, most_ranges=1).start(seed)
        while not chain.warm:
            chain.warm_up()
        ticks, kinds = [], []
        for tile in range(1 << halvings):
            chain.advance(1)
            configuration = chain.configuration()
            times = configuration["ticks"]
            times[:, 1] = times[:, 0] + ((times[:, 1] - times[:, 0]) & MASK)
            ticks.append(((tile << (BITS - halvings)) + (times >> halvings)) & MASK)
            kinds.append(configuration["turns"])
        return {"ticks": np.concatenate(ticks), "turns": np.concatenate(kinds)}
