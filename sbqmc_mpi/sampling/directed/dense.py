"""The dense curves of the directed loops: σz under combs, and σx and σy along the head's path."""

from sbqmc_mpi.sampling.columns import Probes
from sbqmc_mpi.sampling.dense.combs import combing
from sbqmc_mpi.sampling.dense.passes import Passes, tally_stretch
from sbqmc_mpi.sampling.geometry import Geometry, separation
from sbqmc_mpi.sampling.jit import at, inline
from sbqmc_mpi.sampling.operators import spin_at

comb_worldlines = combing(spin_at)


@inline
def tally_path(
    passes: Passes,
    geometry: Geometry,
    probes: Probes,
    sites: tuple[int, int],
    parity: int,
    start: int,
    length: int,
) -> None:
    """`sites` are the tail's and the head's."""
    tail, head = sites
    apart, sign = 0, 1.0
    if probes.home[at(head)] != probes.home[at(tail)]:
        if passes.separations == 1:
            return
        apart = separation(geometry, tail, head)
        sign = probes.sign[at(tail)] * probes.sign[at(head)]
    tally_stretch(passes, apart, parity, start, length, sign)
