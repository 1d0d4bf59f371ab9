"""Correlations of σx and σy from the loop's path.

Head and tail are σx operators, so C_x(τ) is the mean number of times that the head passes τ. For
C_y a pass counts negative where both raise or both lower the spin: the path's parity is odd.
Passes are tallied as steps up and down over two grids, so a stretch of any length costs the same.
"""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.columns import Probes, add_equal_time, block_of, overlap
from sbqmc_mpi.sampling.geometry import Geometry
from sbqmc_mpi.sampling.jit import at, bit_length, inline, routine
from sbqmc_mpi.sampling.photons import SharedModes, density_of_lags, draw_rate, has_modes
from sbqmc_mpi.sampling.random import Random
from sbqmc_mpi.sampling.times import BITS, HALF, HARMONICS, MASK, TICK, phase

TEETH_BITS = 6
TEETH, COMB_SHIFT = 1 << TEETH_BITS, BITS - TEETH_BITS
# Sums over the head's sites. Those of the order come last, and are there only with one.
OWN_SITE, BATH_WEIGHTED, UNIFORM, STAGGERED, NEAR, STAGGERED_NEAR, ORDER, ORDER_NEAR = range(8)
AT_WAVE, NEAR_WAVE = (UNIFORM, STAGGERED, ORDER), (NEAR, STAGGERED_NEAR, ORDER_NEAR)
# An open loop with n flips by h_x stands for a closed one with n + 2, in (n + 2)(n + 1) ways.
SHARE_OF_PATH = np.r_[1 / np.arange(1, col.FEW_FLIPS), 0.0]


class PathTally(NamedTuple):
    offset: Array  # of the even grid: random in each sweep, so that χ(iΩ) is not aliased
    length: Array  # [parity, sum]
    comb: Array  # [sum, parity + 2 × charge, point]
    ruler: Array  # [parity, point] at 1, 2, 4, ... ticks from the tail on either side


def new_tally(probes: Probes) -> PathTally:
    sums, combs = (ORDER_NEAR + 1, ORDER + 1) if col.has_order(probes) else (ORDER, STAGGERED + 1)
    comb, ruler = np.zeros((combs, 4, TEETH + 1)), np.zeros((2, 2 * BITS))
    return PathTally(np.zeros(1, np.int64), np.zeros((2, sums)), comb, ruler)


@inline
def _ruler_points_up_to(lag: int) -> int:
    return bit_length(lag) if lag < HALF else 2 * BITS - 1 - bit_length(max(MASK - lag, 0))


@inline
def _tally_comb(
    tally: PathTally, which: int, kind: int, start: int, stop: int, weight: float
) -> None:
    ahead = (1 << COMB_SHIFT) - 1 - tally.offset[0]
    tally.comb[which, at(kind), at((start + ahead) >> COMB_SHIFT)] += weight
    tally.comb[which, at(kind), at((stop + ahead) >> COMB_SHIFT)] -= weight


@inline
def _misses_the_comb(tally: PathTally, start: int, stop: int) -> bool:
    offset = tally.offset[0] + 1
    return ((start - offset) ^ (stop - offset)) >> COMB_SHIFT == 0


@inline
def tally_own_site(tally: PathTally, kind: int, start: int, length: int) -> None:
    """A stretch that starts `start` ticks after the tail. `kind` is parity + 2 × charge."""
    stop = start + length
    tally.length[at(kind & 1), OWN_SITE] += length
    misses_the_ruler = start ^ stop < min(start, MASK - stop)
    if not (_misses_the_comb(tally, start, stop) & misses_the_ruler):
        _tally_comb(tally, OWN_SITE, kind, start, stop, 1.0)
        tally.ruler[at(kind & 1), at(_ruler_points_up_to(start))] += 1
        tally.ruler[at(kind & 1), at(_ruler_points_up_to(stop))] -= 1


@inline
def tally_other_line(tally: PathTally, kind: int, start: int, length: int) -> None:
    """On another worldline of the tail's site, a stretch may cross the tail's time."""
    tally_own_site(tally, kind, start, min(length, MASK - start))
    if start + length > MASK:
        tally_own_site(tally, kind, 0, start + length - MASK)


@inline
def tally_any_site(
    tally: PathTally, probes: Probes, tail: int, site: int, kind: int, start: int, length: int
) -> None:
    sign = probes.sign[at(tail)] * probes.sign[at(site)]
    stagger = probes.stagger[at(tail)] * probes.stagger[at(site)]
    near = sign * length * overlap(probes, tail, site, col.TWIST)
    lengths, order = tally.length[at(kind & 1)], 0.0
    lengths[UNIFORM] += sign * length
    lengths[STAGGERED] += sign * length * stagger
    lengths[NEAR] += near
    lengths[STAGGERED_NEAR] += near * stagger
    if col.has_order(probes):
        order = sign * overlap(probes, tail, site, col.ORDER_WAVE)
        lengths[ORDER] += order * length
        lengths[ORDER_NEAR] += sign * length * overlap(probes, tail, site, col.ORDER_WAVE + 1)
    weight = sign * probes.profile[at(tail)] * probes.profile[at(site)] if probes.shared else 0.0
    lengths[BATH_WEIGHTED] += weight * length
    if _misses_the_comb(tally, start, start + length):
        return
    shares = (BATH_WEIGHTED, weight), (UNIFORM, sign), (STAGGERED, sign * stagger), (ORDER, order)
    for which, share in shares:
        if not share:
            continue
        _tally_comb(tally, which, kind, start, min(start + length, MASK), share)
        if start + length > MASK:  # on another site, a stretch may cross the tail's time
            _tally_comb(tally, which, kind, 0, start + length - MASK, share)


@inline
def tally_uneven_field(
    row: Array, probes: Probes, tail: int, site: int, flips: int, path: float
) -> None:
    """The head is a σx, and the tail stands for one of flips + 1 factors h_x σx.

    That gives ⟨σx⟩ also on a site that has no field of its own, and so no flips to count.
    """
    pull = path * probes.x_factors[at(tail)]
    row[col.BARE_PATH] += probes.sign[at(site)] * pull / (flips + 1)
    few = SHARE_OF_PATH[at(min(flips, col.FEW_FLIPS - 1))]
    row[col.ACROSS_FIELD] += probes.x_factors[at(site)] * pull * few


@routine
def pass_equal_time(
    row: Array, geometry: Geometry, probes: Probes, tail: int, site: int, parity: int, weight: float
) -> None:
    weight *= probes.sign[tail] * probes.sign[site]
    for axis in range(2):
        signed = weight * (1 - 2 * axis * parity)
        add_equal_time(block_of(row, probes, axis), geometry, probes, tail, site, signed)


@inline
def _read_comb(tally: PathTally, which: int, row: Array, probes: Probes, weight: float) -> None:
    """χ(iΩ) = χ(0) - ∫ C (1 - cos Ωτ), which stays precise where C decays between the points."""
    first = col.BLOCKS + (col.COLLECTIVE if which == BATH_WEIGHTED else col.LOCAL)
    x, y = row[first:], row[first + probes.block :]
    chiral = weight if probes.shared == (which == BATH_WEIGHTED) else 0.0
    even, odd = weight * TICK * tally.length[0, which], weight * TICK * tally.length[1, which]
    for m in range(HARMONICS + 1):
        x[m], y[m] = even + odd, even - odd
    steps, even, odd, charge = tally.comb[which], 0.0, 0.0, 0.0
    for j in range(TEETH):
        even += (steps[0, j] + steps[2, j]) * weight / TEETH
        odd += (steps[1, j] + steps[3, j]) * weight / TEETH
        charge += (steps[2, j] - steps[0, j]) * chiral / TEETH
        wave = step = phase(tally.offset[0] + (j << COMB_SHIFT))
        for m in range(1, HARMONICS + 1):
            x[m] -= (even + odd) * (1 - wave.real)
            y[m] -= (even - odd) * (1 - wave.real)
            row[col.CHIRAL + m] += charge * wave.imag
            wave *= step


@inline
def _first_harmonic(tally: PathTally, which: int, parity: int) -> float:
    """Works as `_read_comb` does, for Ω_1 alone."""
    total, passes, steps = TICK * tally.length[parity, which], 0.0, tally.comb[which]
    for j in range(TEETH):
        passes += steps[parity, j] + steps[parity + 2, j]
        total -= passes / TEETH * (1 - phase(tally.offset[0] + (j << COMB_SHIFT)).real)
    return total


@inline
def _at_modes(tally: PathTally, modes: SharedModes, axis: int, rng: Random) -> float:
    """Integrates the shared bath's correlation over the comb, for one of its modes."""
    r, steps = modes.counter_rotating, tally.comb[BATH_WEIGHTED]
    of_kinds = (
        (4.0, 4 * r, 4 * r * r, 4 * r) if r >= 0 else (1.0, 1.0 - 2 * axis, 1.0, 1.0 - 2 * axis)
    )
    rate, passes, total = draw_rate(modes, axis, rng), 0.0, 0.0
    for j in range(TEETH):
        for kind in range(4):
            passes += of_kinds[kind] * steps[kind, j]
        total += passes * density_of_lags(rate, TICK * (tally.offset[0] + (j << COMB_SHIFT)))
    return total / TEETH


@routine
def read_tally(tally: PathTally, row: Array, probes: Probes, weight: float, rng: Random) -> None:
    """Moves the sweep's tally into its row."""
    _read_comb(tally, OWN_SITE, row, probes, weight)
    if probes.shared:
        _read_comb(tally, BATH_WEIGHTED, row, probes, weight)
    for axis in range(2):
        if has_modes(probes.modes, axis):
            row[col.AT_MODES + axis] += weight * _at_modes(tally, probes.modes, axis, rng)
    ruler = tally.ruler
    for parity in range(2):
        for point in range(1, ruler.shape[1]):
            ruler[parity, point] += ruler[parity, point - 1]
        for axis in range(2):
            block = block_of(row, probes, axis)
            signed = weight * (1 - 2 * axis * parity)
            for wave in range(2 * probes.on_lattice + col.has_order(probes)):
                lengths, first = tally.length[parity], _first_harmonic(tally, AT_WAVE[wave], parity)
                block[col.CHI_OF[wave]] += signed * TICK * lengths[AT_WAVE[wave]]
                block[col.CHI_NEAR_OF[wave]] += signed * TICK * lengths[NEAR_WAVE[wave]]
                block[col.CHI_FIRST_OF[wave]] += signed * first
            for j in range(probes.lags):
                passes = ruler[parity, BITS - 1 - j] + ruler[parity, BITS - 1 + j]
                block[col.LAGS + j] += signed * passes / 2
    tally.length[:] = 0
    tally.comb[:] = 0
    ruler[:] = 0
