"""What a sampler must supply, and the defaults for all else."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from math import log
from typing import Any, ClassVar

import numpy as np

from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.model import Model
from sbqmc_mpi.physics.separations import separations_of
from sbqmc_mpi.sampling.chain import STEP_SECONDS, Chain, CheckPlan
from sbqmc_mpi.sampling.dense.grids import NO_GRIDS, Grids, bins_bytes
from sbqmc_mpi.sampling.dense.setup import Dense
from sbqmc_mpi.sampling.estimators import Estimators
from sbqmc_mpi.sampling.reweight import KERNEL_STIFFNESS
from sbqmc_mpi.stats.layout import bins_for

BYTES_PER_VERTEX = 230
BYTES_PER_PAIR, BYTES_PER_OFFSET = 500, 12  # two worldlines that may interact; a pair's lookup
# The parts of a `Model` with baths on the three axes, which every sampler takes in some form.
XYZ_PARTS = frozenset(
    {"field", "bonds", "on_lattice", "shared", "profile", "bath_decay", "spin", "d_z"}
    | {"spins", "field_factors", "bath_factors"}
)


@dataclass(frozen=True)
class Sampler(ABC):
    """A model prepared for one algorithm. It is cheap to make, and the same on every rank."""

    frame: Frame
    extra_warm_up: int = 0
    first_spins: str = "auto"  # the key `start` of the campaign
    grids: Grids = NO_GRIDS

    name: ClassVar[str]
    takes: ClassVar[frozenset[str]]  # the `Model.parts` that it knows. Any other is refused
    needs: ClassVar[str]  # the same in words, for that refusal

    @staticmethod
    @abstractmethod
    def frames(model: Model) -> list[Frame]:
        """Returns each basis in which it can run the model, the best first, or refuses that."""

    @property
    @abstractmethod
    def vertices(self) -> float:
        """Guesses how many vertices a configuration has."""

    @property
    @abstractmethod
    def dense(self) -> Dense:
        """Lays out the curves of [measure], given the nominal seconds of a sweep without them."""

    @abstractmethod
    def estimators(self) -> Estimators: ...

    @abstractmethod
    def start(self, seed: np.random.SeedSequence) -> Chain: ...

    # When `auto` takes it.

    @property
    def suits(self) -> bool:
        """Tells whether it works well enough to be used for a whole ladder or search."""
        return True

    @property
    def is_fastest(self) -> bool:
        """Tells whether it beats the samplers that follow it in the table."""
        return True

    # Costs. They are counted and never clocked, so that all ranks and tasks agree on them.

    bath_vertices: ClassVar[float] = 0.25  # that a swap in α weighs, in units of β N λ

    @cached_property
    def sweep_seconds(self) -> float:
        """Returns the work of a sweep, as its time on a nominal core."""
        return self.dense.bare_seconds + (self.dense.seconds if self.grids else 0.0)

    @property
    def sweeps_per_step(self) -> int:
        return max(1, int(STEP_SECONDS / self.sweep_seconds))

    @property
    def sweep_variance(self) -> float:
        """Guesses the relative variance of a sweep's susceptibility, to balance work by."""
        return 0.3

    @property
    def state_bytes(self) -> float:
        return BYTES_PER_VERTEX * self.vertices

    @property
    def memory(self) -> float:
        """Guesses how many bytes a chain needs."""
        model = self.frame.model
        of_lattice = _lattice_bytes(model, bins_for(self.grids.longest))
        return self.state_bytes + self.grids.memory(model.lattice) + of_lattice

    @property
    def warm_up_sweeps(self) -> int:
        return 100 + self.extra_warm_up

    @property
    def dense_sweeps(self) -> int:
        """Returns the sweeps between two measurements of all curves."""
        return 1

    # Tempering, and the checks for stuck chains.

    @property
    def swap_key(self) -> Hashable:
        """Samplers with equal keys can exchange configurations."""
        return self.name

    def basis_key(self, tempered: str) -> Hashable:
        """Tells apart the frames that a swap cannot mix.

        A field may turn the frame as it grows, which a configuration does not notice.
        """
        return self.frame.key if tempered == "alpha" else self.frame.axes

    def distance_to(self, other: Any) -> float:
        """Guesses the variance of `Chain.log_weight_at` for another sampler with its key."""
        count = (self.vertices + other.vertices) / 2
        return KERNEL_STIFFNESS * count * log(other.vertices / self.vertices) ** 2 if count else 0.0

    @property
    def checks(self) -> CheckPlan | None:
        """Returns None if its chains cannot stick."""
        return None


def _lattice_bytes(model: Model, bins: int) -> float:
    """Counts what even a hot chain needs: its tables, and the bins of its correlations."""
    if not model.on_lattice:
        return 0.0
    separations, lines = separations_of(model.lattice), model.lines_per_site
    links = (len(model.bonds.pairs) + model.lattice.sites) * lines**2
    stored = bins_bytes(len(separations.counts), bins)
    return BYTES_PER_PAIR * links + BYTES_PER_OFFSET * separations.offsets + stored
