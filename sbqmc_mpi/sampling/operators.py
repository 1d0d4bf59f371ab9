"""Worldlines as one list of operators, sorted by site and then by time.

A leg's neighbour is simply the next operator in the list. Each site's run starts and ends with a
seam, a vertex that leads every loop from β back to 0, so no loop tests for the end of time. The
worldlines of a spin above ½ count as sites here, and a seam may lead from one to another.
Of two operators at the same tick, the later in the list moves on by one tick.
"""

from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.codes import (
    AFTER,
    LEGS,
    SEAM,
    SECOND_END,
    TERM_SHIFT,
    TRANSVERSE,
    flips,
    shapes_worldline,
    spin_after,
    term_of,
)
from sbqmc_mpi.sampling.jit import Struct, at, either, inline, kernel, view, wide
from sbqmc_mpi.sampling.times import BITS, HALF, TICKS

# An operator on one site is its own partner.
OPERATOR = np.dtype(
    [("tick", np.int64), ("partner", np.uint32), ("site", np.uint16), ("code", np.uint16)]
)
SIZES = np.dtype(
    [
        (name, np.int64)
        for name in ("buffer", "count", "transverse", "transverse_flips", "bucket_bits")
    ]
)


class Worldlines(NamedTuple):
    buffers: Array  # [2, room]: sorting moves the operators from one row to the other
    sizes: Array
    bucket: Array  # [site, stretch of time] → its first operator
    transverse: Array  # the operators of the transverse field
    work: Array


def allocate(room: int, transverse_room: int, sites: int, bucket_bits: int) -> Worldlines:
    sizes = np.zeros(1, SIZES)
    sizes["bucket_bits"] = bucket_bits
    return Worldlines(
        buffers=np.empty((2, room + 1), OPERATOR),
        sizes=sizes,
        bucket=np.zeros(sites * ((1 << bucket_bits) + 1) + 3, np.uint32),
        transverse=np.empty(transverse_room + 1, np.uint32),
        work=np.empty(room + 1, np.uint32),
    )


def bare_worldlines(spins: Array) -> Array:
    operators = np.zeros(2 * len(spins), OPERATOR)
    operators["site"] = np.arange(len(operators)) // 2
    operators["code"] = np.repeat(LEGS * spins, 2)
    operators["partner"] = np.arange(len(operators)) ^ 1
    operators["tick"][1::2] = TICKS
    operators["code"][1::2] |= SECOND_END
    return operators


def doubled(operators: Array) -> Array:
    """Two copies end to end, for twice the β. A vertex across the seam joins the two copies."""
    seam = operators["code"] >> TERM_SHIFT == SEAM
    inner = operators[~seam]
    wraps = abs(inner["tick"] - operators["tick"][inner["partner"]]) > HALF
    partner = (np.cumsum(~seam) - 1)[inner["partner"]] + np.count_nonzero(seam)
    starts, ends = operators[seam][::2], operators[seam][1::2]
    following = operators["site"][ends["partner"]].astype(np.int64)
    copies = [bare_worldlines(starts["code"] & AFTER != 0), inner, inner.copy()]
    for copy, half in enumerate(copies[1:]):
        half["tick"] = (half["tick"] >> 1) + copy * HALF
        half["partner"] = partner + len(inner) * (wraps ^ copy)
    # Each worldline goes on as the one that followed it, and so ends as that one did.
    copies[2]["site"] = np.argsort(following)[inner["site"]]
    seams, ends_at = copies[0], 2 * np.arange(len(following)) + 1
    seams["code"][ends_at] = ends["code"][following]
    seams["partner"][ends_at] = 2 * following[following]
    seams["partner"][2 * following[following]] = ends_at
    return np.concatenate(copies)


@view
def operators_of(lines: Worldlines) -> Array:
    return lines.buffers[lines.sizes[0].buffer]


@inline
def write_operator(operator: Struct, tick: int, partner: int, site: int, code: int) -> None:
    operator.tick, operator.partner, operator.site, operator.code = tick, partner, site, code


@inline
def _bucket_of(site: int, tick: int, bits: int) -> int:
    return site * ((1 << bits) + 1) + (tick >> (BITS - bits))


@inline
def operator_before(lines: Worldlines, site: int, tick: int) -> int:
    operators = operators_of(lines)
    i = wide(lines.bucket[at(_bucket_of(site, tick, lines.sizes[0].bucket_bits))])
    i += operators[at(i)].tick <= tick
    while operators[at(i)].tick <= tick:
        i += 1
    return i - 1


@inline
def last_operator(lines: Worldlines, site: int) -> int:
    """Returns the seam at β."""
    return wide(lines.bucket[at(_bucket_of(site, TICKS, lines.sizes[0].bucket_bits))])


@inline
def spin_at(lines: Worldlines, site: int, tick: int) -> int:
    return spin_after(operators_of(lines)[at(operator_before(lines, site, tick))].code)


@kernel
def arrange(lines: Worldlines, expendable: int, total: int) -> None:
    """Sorts the first `total` operators by buckets, stably and in linear time.

    Diagonal vertices among the first `expendable` are dropped.
    """
    sizes, bucket, slot = lines.sizes[0], lines.bucket, lines.work
    old, new = lines.buffers[sizes.buffer], lines.buffers[1 - sizes.buffer]
    bits, dustbin = sizes.bucket_bits, len(bucket) - 3

    for b in range(len(bucket)):
        bucket[b] = 0
    for i in range(total):
        keep = shapes_worldline(old[i].code) | (i >= expendable)
        b = either(keep, _bucket_of(wide(old[i].site), old[i].tick, bits), dustbin)
        slot[i] = b
        bucket[at(b + 2)] += 1
    count = 0
    for b in range(len(bucket) - 1):
        count += bucket[b]
        bucket[b] = count
    for i in range(total):
        b = wide(slot[i])
        j = bucket[at(b + 1)]
        bucket[at(b + 1)] = j + (b != dustbin)
        new[j] = old[i]
        new[j].partner = i

    for i in range(1, count):
        if (new[at(i - 1)].tick > new[i].tick) & (new[at(i - 1)].site == new[i].site):
            new[at(count)] = new[i]
            j = i
            while new[at(j - 1)].tick > new[at(count)].tick:  # the site's seam ends this
                new[at(j)] = new[at(j - 1)]
                j -= 1
            new[at(j)] = new[at(count)]

    transverse = 0
    for i in range(count):
        slot[new[i].partner] = i
        lines.transverse[at(transverse)] = i
        transverse += term_of(new[i].code) == TRANSVERSE
    for i in range(count):
        new[i].partner = slot[old[new[i].partner].partner]
        if i and new[at(i - 1)].tick >= new[i].tick and new[at(i - 1)].site == new[i].site:
            new[i].tick = new[at(i - 1)].tick + 1
    sizes.transverse_flips = 0
    for i in lines.transverse[:transverse]:
        sizes.transverse_flips += flips(new[i].code)
    sizes.buffer, sizes.count, sizes.transverse = 1 - sizes.buffer, count, transverse
