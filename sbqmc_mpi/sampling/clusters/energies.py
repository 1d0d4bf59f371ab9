"""Energies, from the links that the spins break."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.clusters.links import BROKEN, INSTANT, ClusterLinks
from sbqmc_mpi.sampling.clusters.state import Lines, count_jumps
from sbqmc_mpi.sampling.clusters.tables import ClusterTables
from sbqmc_mpi.sampling.jit import routine
from sbqmc_mpi.sampling.spans import log_derivatives


@routine
def measure_energies(
    lines: Lines,
    links: ClusterLinks,
    tables: ClusterTables,
    moment: float,
    row: Array,
    weight: float,
) -> None:
    """The weight is β^jumps exp(-the mean number of broken links), so these count negative.

    The square of a sum over Poisson events exceeds the square of its mean by the sum of squares.
    """
    jumps = count_jumps(lines)
    instant = retarded = 0
    bath = photons = slopes = squares = curvature = 0.0
    for span in links.broken[: links.counts[BROKEN]]:
        if span == INSTANT:
            instant += 1
            continue
        first, second, shifted = log_derivatives(tables.bath.spans, 0, span)
        retarded, bath, photons = retarded + 1, bath + first, photons + shifted
        slopes, squares = slopes + 2 + first, squares + (2 + first) ** 2
        curvature += second - 2
    order = jumps + tables.field * moment - slopes - instant
    row[col.ORDER] += weight * order
    row[col.HEAT] += weight * (order * order - 2 * squares - curvature - instant - jumps)
    row[col.BATH] -= weight * bath
    row[col.PHOTONS] -= weight * photons
    row[col.BATH_VERTICES] -= weight * retarded
    row[col.BONDS] -= weight * instant
