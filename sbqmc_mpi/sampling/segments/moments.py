"""Moments of the order. The clusters are independent, so their cumulants add up."""

from math import tanh

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import Z
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.columns import Probes, block_of, site_count
from sbqmc_mpi.sampling.jit import at, inline, routine
from sbqmc_mpi.sampling.segments.state import Clusters, Segments, moment_of

Cumulants = tuple[float, float, float, float]


@inline
def cumulants(moment: float, lean: float) -> Cumulants:
    """Returns the first four of ±moment, whose sign has the mean `lean`."""
    mean, variance = moment * lean, moment * moment * (1 - lean * lean)
    fourth = variance * moment * moment * (6 * lean * lean - 2)
    return mean, variance, -2 * variance * mean, fourth


@inline
def plus(total: Cumulants, factor: float, term: Cumulants) -> Cumulants:
    a, b, c, d = total
    return a + factor * term[0], b + factor * term[1], c + factor * term[2], d + factor * term[3]


@inline
def even_moments(total: Cumulants) -> tuple[float, float]:
    """Returns the means of M² and M⁴."""
    mean, variance, third, fourth = total
    square = mean * mean
    rest = 3 * variance * variance + 6 * variance * square + square * square
    return variance + square, fourth + 4 * third * mean + rest


@routine
def weigh(segments: Segments, clusters: Clusters, count: int, stagger: Array, field: float) -> None:
    """Finds the moments of `count` clusters, and their lean in the field β h / 2."""
    moments = clusters.moments
    for c in range(count):
        moments[c, 0] = moments[c, 1] = 0.0
    for line in range(len(stagger)):
        sign = stagger[line]
        for k in range(segments.first[line], segments.first[line + 1] - 1):
            cluster, moment = clusters.of[at(k)], moment_of(segments, k)
            moments[cluster, 0] += moment
            moments[cluster, 1] += sign * moment
    if field:
        for c in range(count):
            if moments[c, 0]:
                clusters.lean[c] = tanh(field * moments[c, 0])
            else:
                clusters.lean[c] = 0.0


@routine
def lean_in_uneven_field(
    segments: Segments, clusters: Clusters, count: int, factors: Array, field: float
) -> tuple[float, float]:
    """Returns the sum of the moments times their factors: as it is, and its mean over the turns."""
    lean, total, mean = clusters.lean, 0.0, 0.0
    lean[:count] = 0
    for line in range(len(factors)):
        for k in range(segments.first[line], segments.first[line + 1] - 1):
            lean[clusters.of[at(k)]] += factors[line] * moment_of(segments, k)
    for c in range(count):
        moment = lean[c]
        if moment:
            lean[c] = tanh(field * moment)
            total, mean = total + moment, mean + moment * lean[c]
    return total, mean


@inline
def _cumulants_of(clusters: Clusters, count: int, wave: int, biased: bool) -> Cumulants:
    if biased:
        total = (0.0, 0.0, 0.0, 0.0)
        for c in range(count):
            total = plus(total, 1.0, cumulants(clusters.moments[c, wave], clusters.lean[c]))
        return total
    squares = fourths = 0.0
    for c in range(count):
        square = clusters.moments[c, wave] ** 2
        squares, fourths = squares + square, fourths + square * square
    return 0.0, squares, 0.0, -2 * fourths


@routine
def measure_order(
    clusters: Clusters,
    count: int,
    probes: Probes,
    axis: int,
    biased: bool,
    row: Array,
    weight: float,
) -> None:
    """Measures χ of the uniform and the staggered wave, and along z also their other moments."""
    sites, block = site_count(probes), block_of(row, probes, axis)
    for wave in range(1 + probes.on_lattice):
        total, share = _cumulants_of(clusters, count, wave, biased), weight / sites
        square, fourth = even_moments(total)
        block[col.UNIFORM + wave] += share * square
        if axis == Z:
            row[col.UNIFORM_FOURTH + wave] += share * fourth / sites
            row[col.POLARISATION] += share * total[0] * (wave == 0)
