"""Where chains and their scouts start, and how many scouts go out."""

from collections.abc import Callable

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.model import Model, Z
from sbqmc_mpi.sampling.chain import CheckPlan, State
from sbqmc_mpi.sampling.ground_states import ground_state
from sbqmc_mpi.sampling.sampler import Sampler

SMALL = 16  # sites. On more, a quench leaves defects that equilibrium does not have
MOST_SCOUTS, FEW_SCOUTS, SCOUTING_SECONDS = 12, 4, 0.1
ALONG_THE_FIELD, AGAINST_THE_FIELD, FIRST_RANDOM = 1, 2, 3  # the numbers of these scouts
FREEZING = 15  # β times the largest coupling


def ordered_spins(frame: Frame) -> Array:
    model = frame.model
    field = frame.h_z * (1.0 if frame.z_factors is None else frame.z_factors) / model.lines_per_site
    return model.on_lines(ground_state(model, frame.axes[Z], field))


def random_spins(frame: Frame, seed: np.random.SeedSequence) -> Array:
    return np.random.default_rng(seed.spawn(1)[0]).integers(2, size=frame.model.lines)


def scout_spins(frame: Frame, number: int, seed: np.random.SeedSequence, ordered: bool) -> Array:
    """First the start that the chain did not have, then the extremes, then random ones."""
    if number == 0 and not ordered:
        return ordered_spins(frame)
    if number in (ALONG_THE_FIELD, AGAINST_THE_FIELD):
        up = (frame.h_z >= 0) == (number == ALONG_THE_FIELD)
        return np.full(frame.model.lines, int(up))
    return random_spins(frame, seed)


def can_freeze(model: Model) -> bool:
    return model.lines > 1 and model.beta * model.largest_coupling > FREEZING


def check_plan(
    sampler: Sampler,
    start: Callable[[int, np.random.SeedSequence, Arrays], State],
    updates: int,
    settling: int,
    has_walls: bool,
) -> CheckPlan:
    """The scouts. What a sampler knows of tunnelling is left to it."""
    sites = sampler.frame.model.lattice.sites
    small = sites <= SMALL
    return CheckPlan(
        starts=min(MOST_SCOUTS, 2 * sites) if small else FEW_SCOUTS,
        start=start,
        updates=updates,
        settling=settling,
        grace=0 if small else 4 * settling,
        first_sweeps=max(2 * settling, int(SCOUTING_SECONDS / sampler.sweep_seconds)),
        order_can_be_given=has_walls and not small,
        order_is_given=has_walls and not small and sampler.first_spins == "ordered",
    )
