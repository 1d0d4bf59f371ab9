"""The measured sites and their pairs: σz from probes, and σx and σy from the head's path."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import X, Y
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.columns import Probes, block_of, lines_beside, site_column, site_count
from sbqmc_mpi.sampling.directed.potential import look_ahead
from sbqmc_mpi.sampling.jit import Struct, inline, routine
from sbqmc_mpi.sampling.operators import Worldlines, spin_at
from sbqmc_mpi.sampling.random import Random, top_bits, uniform
from sbqmc_mpi.sampling.times import BITS, HALF, MASK, TICK


@inline
def _total_at(lines: Worldlines, probes: Probes, site: int, tick: int) -> int:
    total = 0
    for line in lines_beside(probes, probes.first_line[site]):
        total += 2 * spin_at(lines, line, tick) - 1
    return total


@routine
def probe_measured_sites(
    lines: Worldlines, probes: Probes, totals: Array, block: Array, weight: float, rng: Random
) -> None:
    """Takes C(β/2) and the pairs at evenly spaced times, about one for every four operators."""
    bits = min(max(lines.sizes[0].bucket_bits - 2, 1), 10)
    start, share = top_bits(rng, BITS - bits), weight / (1 << bits)
    for tick in range(start, MASK, 1 << (BITS - bits)):
        for slot, site in enumerate(probes.measured):
            totals[slot] = total = _total_at(lines, probes, site, tick)
            opposite = _total_at(lines, probes, site, (tick + HALF) & MASK)
            block[site_column(probes, slot, col.SITE_HALF)] += share * total * opposite
            for other in range(slot):
                block[col.pair_column(probes, slot, other)] += share * total * totals[other]


@inline
def _add(x: Array, y: Array, column: int, parity: int, value: float) -> None:
    x[column] += value
    y[column] += value * (1 - 2 * parity)


@routine
def tally_measured_site(
    lines: Worldlines,
    probes: Probes,
    loop: Struct,
    stretch: tuple[int, int, int, int],
    transverse: float,
    row: Array,
    weight: float,
    rng: Random,
) -> None:
    """The stretch is the head's worldline, its parity and its two ends. `transverse` is β h_x/2."""
    line, parity, low, high = stretch
    x, y, tail_line = block_of(row, probes, X), block_of(row, probes, Y), loop.tail_site
    slot, of_tail, weight = probes.slot[line], probes.slot[tail_line], weight * site_count(probes)
    if of_tail == slot:
        static = site_column(probes, slot, col.SITE_STATIC)
        half = site_column(probes, slot, col.SITE_HALF)
        _add(x, y, static, parity, weight * TICK * (high - low))
        _add(x, y, half, parity, weight * (low <= loop.tail ^ HALF < high))
    elif of_tail >= 0 and low <= loop.tail < high:
        sign = probes.sign[line] * probes.sign[tail_line]
        _add(x, y, col.pair_column(probes, slot, of_tail), parity, weight * sign / 2)

    # As in `tally_uneven_field`, the head is a σx if the tail is one of the field's flips.
    pull = transverse * probes.x_factors[tail_line] / (lines.sizes[0].transverse_flips + 1)
    if not pull or low == high:
        return
    mean = weight * probes.sign[line] * pull * TICK * (high - low)
    x[site_column(probes, slot, col.SITE_MEAN)] += mean
    tick = min(low + int(uniform(rng) * (high - low)), high - 1)
    for other, site in enumerate(probes.measured):
        if other != slot:
            for partner in lines_beside(probes, probes.first_line[site]):
                spin = look_ahead(lines, loop, partner, tick, 1)[0]
                x[col.mixed_column(probes, slot, other)] += mean * (2 * spin - 1)
