"""The dense curves of the clusters: σz under combs, and σx and σy from stars of probes."""

from sbqmc_mpi.sampling.clusters.products import Transverse, sample_products
from sbqmc_mpi.sampling.columns import site_count
from sbqmc_mpi.sampling.dense.combs import combing
from sbqmc_mpi.sampling.dense.passes import Passes, lag_of, mark_count, tally_mark
from sbqmc_mpi.sampling.geometry import separation
from sbqmc_mpi.sampling.jit import routine
from sbqmc_mpi.sampling.random import Random, below, top_bits
from sbqmc_mpi.sampling.segments.state import spin_at
from sbqmc_mpi.sampling.times import BITS

comb_segments = combing(spin_at)


@routine
def probe_marks(view: Transverse, passes: Passes, rng: Random) -> None:
    probes = view.probes
    origin, tick = below(rng, len(probes.home)), top_bits(rng, BITS)
    home = probes.home[origin]
    for site in range(site_count(probes)) if passes.separations > 1 else range(home, home + 1):
        apart = separation(view.geometry, origin, probes.first_line[site])
        for mark in range(mark_count(passes)):
            x, y = sample_products(view, origin, tick, site, lag_of(passes, mark), rng)
            if x or y:
                tally_mark(passes, apart, mark, x, y)
