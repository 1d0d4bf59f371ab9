"""Which sampler runs a model."""

from contextlib import suppress

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.frames import choose_frame, easy_plane_frame, ising_frame
from sbqmc_mpi.physics.model import Model
from sbqmc_mpi.sampling.chain import Sampler
from sbqmc_mpi.sampling.clusters.sampler import ClusterSampler
from sbqmc_mpi.sampling.dense.grids import NO_GRIDS, Grids
from sbqmc_mpi.sampling.directed.sampler import DirectedSampler
from sbqmc_mpi.sampling.loops.chain import LoopSampler

HOTTEST = 16  # β times the gap. Above that temperature the clusters measure S_y poorly


def choose_sampler(
    model: Model,
    update: str,
    extra_warm_up: int = 0,
    start: str = "auto",
    grids: Grids = NO_GRIDS,
) -> Sampler:
    """For "auto", the fastest that applies."""
    if update == "loops":
        return LoopSampler(easy_plane_frame(model), extra_warm_up, grids=grids)
    if update == "clusters":
        clusters = ClusterSampler(ising_frame(model), extra_warm_up, start, grids)
        if clusters.couplings_compete and not clusters.frame.h_x:
            raise InputError(
                'where couplings compete, update = "clusters" needs a field across them. '
                'Use update = "auto" or "directed-loops".'
            )
        return clusters
    if update == "auto":
        with suppress(InputError):
            return LoopSampler(easy_plane_frame(model), extra_warm_up, grids=grids)
        suitable = suitable_clusters(model, extra_warm_up, start, grids)
        if suitable and _are_faster(suitable):
            return suitable
    return DirectedSampler(choose_frame(model), extra_warm_up, start, grids)


def sampler_like(old: Sampler, model: Model, update: str | None = None) -> Sampler:
    """With the other choices that the old one has."""
    return choose_sampler(model, update or old.name, old.extra_warm_up, old.first_spins, old.grids)


def suitable_clusters(
    model: Model, extra_warm_up: int, start: str, grids: Grids
) -> ClusterSampler | None:
    """The clusters, if they apply, have something to join, and turn freely."""
    with suppress(InputError):
        clusters = ClusterSampler(ising_frame(model), extra_warm_up, start, grids)
        if clusters.terms and not clusters.couplings_compete:
            return clusters
    return None


def _are_faster(clusters: ClusterSampler) -> bool:
    """In a paramagnet they are small, and a directed loop's path measures more.

    With z neighbours, order is lost about where h_x is 1 - 1/z of their field.
    """
    model, h_x = clusters.frame.model, clusters.frame.h_x
    neighbours = 2 * len(model.bonds.pairs) / model.lattice.sites
    spans_sites = model.shared or model.bath_decay is not None
    strongest = 1.0 if spans_sites or not neighbours else 1 - 0.8 / max(neighbours, 2)
    return 0 < h_x <= strongest * clusters.stiffness and model.beta * clusters.gap >= HOTTEST
