"""Which sampler runs a system."""

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.frames import choose_frame, easy_plane_frame
from sbqmc_mpi.physics.system import System
from sbqmc_mpi.sampling.chain import Sampler
from sbqmc_mpi.sampling.directed.sampler import DirectedSampler
from sbqmc_mpi.sampling.loops.chain import LoopSampler


def choose_sampler(
    system: System, update: str, extra_warm_up: int = 0, start: str = "auto"
) -> Sampler:
    """For "auto", the fastest that applies."""
    if update != "directed-loops":
        try:
            return LoopSampler(easy_plane_frame(system), extra_warm_up)
        except InputError:
            if update == "loops":
                raise
    return DirectedSampler(choose_frame(system), extra_warm_up, start)
