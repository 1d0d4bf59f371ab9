"""C_x and C_y from the products σx σx and σy σy between an origin and other places.

They are tallied at *marks*: the lags τ and β - τ of the grid, and then a comb with a random offset
for χ(iΩ). The tally holds steps up and down, so a stretch of any length costs the same.
"""

from typing import NamedTuple

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import X, Y
from sbqmc_mpi.sampling.dense.columns import Columns, first_column
from sbqmc_mpi.sampling.dense.fourier import Transform, harmonics, run_transform
from sbqmc_mpi.sampling.jit import at, inline, routine, wide
from sbqmc_mpi.sampling.random import Random, top_bits
from sbqmc_mpi.sampling.times import BITS, TICK, TICKS, phase

BUCKET_BITS = 12
AREA = -1  # the last place of a tally holds the integral over all lags


class Passes(NamedTuple):
    columns: Columns
    separations: int  # 0 if nothing is asked for, and 1 without wave vectors
    stars: int  # origins in a measurement, for a sampler that chooses them
    lags: Array  # in order, and then one beyond β
    time_of: Array  # each lag's place in the grid
    bucket: Array  # the first lag in each stretch of time
    tooth_bits: int
    offset: Array
    steps: Array  # [separation, parity, mark]. σx σx is even + odd, and σy σy even - odd
    cosines: Array  # [channel, separation]
    curves: Array  # [axis, time or frequency] of one separation
    transform: Transform


@inline
def shift_comb(passes: Passes, rng: Random) -> None:
    passes.offset[0] = top_bits(rng, passes.tooth_bits)


@inline
def mark_count(passes: Passes) -> int:
    return len(passes.time_of) + len(passes.transform.values)


@inline
def lag_of(passes: Passes, mark: int) -> int:
    tooth = mark - len(passes.time_of)
    return passes.lags[mark] if tooth < 0 else passes.offset[0] + (tooth << passes.tooth_bits)


@inline
def tally_mark(passes: Passes, separation: int, mark: int, x: float, y: float) -> None:
    for parity in range(2):
        steps, value = passes.steps[separation, parity], (x - y if parity else x + y) / 2
        steps[mark] += value
        steps[mark + 1] -= value
        if mark >= len(passes.time_of):
            steps[AREA] += value * (1 << passes.tooth_bits)


@inline
def _lags_below(passes: Passes, lag: int) -> int:
    count = wide(passes.bucket[at(lag >> (BITS - BUCKET_BITS))])
    while passes.lags[at(count)] < lag:
        count += 1
    return count


@inline
def _tally_between(
    passes: Passes, separation: int, parity: int, start: int, stop: int, value: float
) -> None:
    steps = passes.steps[at(separation), at(parity)]
    first, end = _lags_below(passes, start), _lags_below(passes, stop)
    if first != end:
        steps[at(first)] += value
        steps[at(end)] -= value
    if passes.columns.frequencies:
        ahead, teeth = (1 << passes.tooth_bits) - 1 - passes.offset[0], len(passes.time_of)
        steps[at(teeth + ((start + ahead) >> passes.tooth_bits))] += value
        steps[at(teeth + ((stop + ahead) >> passes.tooth_bits))] -= value
        steps[AREA] += value * (stop - start)


@inline
def tally_stretch(
    passes: Passes, separation: int, parity: int, start: int, length: int, value: float
) -> None:
    _tally_between(passes, separation, parity, start, min(start + length, TICKS), value)
    if start + length > TICKS:  # on another site, it may cross the origin's time
        _tally_between(passes, separation, parity, 0, start + length - TICKS, value)


@inline
def _read_separation(passes: Passes, steps: Array) -> None:
    """χ(iΩ) is the area less ∫ C (1 - cos Ωτ), which is precise even if C falls between teeth."""
    x, y, transform = passes.curves[X], passes.curves[Y], passes.transform
    passes.curves[:] = 0
    even = odd = 0.0
    for mark in range(mark_count(passes)):
        even, odd, tooth = even + steps[0, mark], odd + steps[1, mark], mark - len(passes.time_of)
        if tooth < 0:
            x[passes.time_of[mark]] += (even + odd) / 2
            y[passes.time_of[mark]] += (even - odd) / 2
        else:
            transform.values[transform.place[tooth]] = complex(even + odd, even - odd)
    if passes.columns.frequencies == 0:
        return
    run_transform(transform)
    even, odd = TICK * steps[0, AREA], TICK * steps[1, AREA]
    mean_x, mean_y = harmonics(transform, 0)
    step, delay = phase(passes.offset[0]), complex(1.0, 0.0)
    for m in range(passes.columns.frequencies):
        wave_x, wave_y = harmonics(transform, m)
        x[passes.columns.times + m] = even + odd - (mean_x - wave_x * delay).real
        y[passes.columns.times + m] = even - odd - (mean_y - wave_y * delay).real
        delay *= step


@routine
def read_passes(passes: Passes, row: Array, weight: float) -> None:
    """Moves the tally into the row."""
    for separation in range(passes.separations):
        _read_separation(passes, passes.steps[separation])
        for channel in range(passes.columns.channels):
            share = weight * passes.cosines[channel, separation]
            for axis in range(2):
                sums = row[first_column(passes.columns, axis, channel) :]
                curve = passes.curves[axis]
                for n in range(len(curve)):
                    sums[n] += share * curve[n]
    passes.steps[:] = 0
