"""χ(iΩ) of S_z over all choices of the clusters, and that of S_y, its rate of change."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import Y, Z
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.clusters.order import Clusters, moment_of, z_product
from sbqmc_mpi.sampling.clusters.state import Segments
from sbqmc_mpi.sampling.columns import Probes, block_of
from sbqmc_mpi.sampling.jit import at, inline, routine, scaled
from sbqmc_mpi.sampling.times import HARMONICS, add_harmonics, power

WAVE, MEAN, COLLECTIVE = range(3)  # rows of scratch


@inline
def _transform(segments: Segments, clusters: Clusters, site: int, wave: Array) -> float:
    """Adds the site's part to each cluster's Fourier sums. Returns its mean number of jumps."""
    first, last = segments.first[site], segments.first[site + 1] - 1
    jumps = 0.0
    for k in range(first, last):
        own, before = clusters.of[at(k)], clusters.of[at(max(k - 1, first))]
        clusters.fourier[own, 0] += moment_of(segments, k)
        if own == before and segments.spin[at(k)] == segments.spin[at(max(k - 1, first))]:
            continue
        jumps += (1 - z_product(segments, clusters, k - 1, k)) / 2
        wave[:] = 0
        add_harmonics(wave, segments.start[at(k)], 1.0)
        starts, ends = 2.0 * segments.spin[at(k)] - 1, 1 - 2.0 * segments.spin[at(k - 1)]
        for m in range(1, HARMONICS + 1):
            clusters.fourier[own, m] += scaled(starts, wave[m])
            clusters.fourier[before, m] += scaled(ends, wave[m])
    return jumps


@routine
def measure_harmonics(
    segments: Segments,
    clusters: Clusters,
    probes: Probes,
    scratch: Array,
    row: Array,
    weight: float,
) -> float:
    """The block of y gets the mean number of jumps. Returns the sum of the sites' mean σz."""
    y, z, share = block_of(row, probes, Y), block_of(row, probes, Z), weight / len(probes.sign)
    mean, collective, total = scratch[MEAN], scratch[COLLECTIVE], 0.0
    collective[:] = 0
    for site in range(len(probes.sign)):
        y[col.LOCAL] += share * _transform(segments, clusters, site, scratch[WAVE])
        mean[:] = 0
        for k in range(segments.first[site], segments.first[site + 1] - 1):
            sums, lean = clusters.fourier[clusters.of[at(k)]], clusters.lean[clusters.of[at(k)]]
            if sums[0] == 0:  # it has been counted
                continue
            total += sums[0].real
            for m in range(HARMONICS + 1):
                z[col.LOCAL + m] += share * (1 - lean * lean) * power(sums[m], m)
                if lean or probes.shared:
                    mean[m] += lean * sums[m]
                    collective[m] += probes.profile[site] * sums[m]
                sums[m] = 0
        for m in range(HARMONICS + 1):
            z[col.LOCAL + m] += share * power(mean[m], m)
    for m in range(HARMONICS + 1):
        z[col.COLLECTIVE + m] += share * power(collective[m], m)
    return total
