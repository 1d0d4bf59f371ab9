"""The links of a configuration, and the rings that they are contracted into.

The rings of level 0 are the worldlines. Cutting the rings of level k at the links of range k and
joining them anew gives the rings of level k + 1; those of the last level are the loops. All rings
lie side by side on one line of integer places, and a ring that no link touches keeps its place.
The freezes count as the range of the last level, though they cut nothing.

An *address* is a worldline's number, followed by the `time_bits` of a time on it.

The rule for equal times: an end's address is the start of a slot plus a number that its range
fixes, so ends of different ranges are ordered by range. Of two ends of one range in the same slot,
the later in the list moves on to the next slot. Ends have even addresses and probes odd ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.graphs import INSTANTANEOUS
from sbqmc_mpi.sampling.jit import inline
from sbqmc_mpi.sampling.times import BITS, MASK

SLOT_BITS = 5
SLOT = 1 << SLOT_BITS
BATCH = 256  # places are mapped in batches that stay in the first cache
BUCKETS_PER_END = 2

# `code` is 2 × ring + 1 if the ring runs against time there. `signed` is the ring's length up to
# the place, with the parts that run against time counted negative.
PLACE = np.dtype([("x", np.int64), ("signed", np.int64), ("code", np.uint32)], align=True)
RING = np.dtype(
    [("start", np.int64), ("length", np.int64), ("signed", np.int64), ("cut", np.uint8)], align=True
)
# From `start` to the next piece, x maps to offset + x, or to offset + ~x if `code` is odd.
# `exit` is 2 × the piece at the link's other end + 1 if a ring turns round there.
PIECE = np.dtype(
    [
        ("start", np.int64),
        ("offset", np.int64),
        ("signed", np.int64),
        ("code", np.uint32),
        ("exit", np.uint32),
    ]
)
GHOST = 0  # the ring that stands for the field
UNTOUCHED = 0  # the code of a piece that covers no cut ring; ring 0 is nobody's image
# An address plus `shift` is a place on level 0. At β, the worldline goes on as the `next` one.
LINE = np.dtype(
    [("shift", np.int64), ("signed", np.int64), ("code", np.uint32), ("next", np.uint32)]
)
LEVEL = np.dtype(
    [
        ("count", np.int64),  # of its links
        ("instantaneous", np.int64),  # among those
        ("ends", np.int64),  # with two for each ring that they cut
        *((name, np.int64) for name in ("room", "first_link", "first_piece", "first_bucket")),
        *((name, np.int64) for name in ("bucket_room", "shift", "top", "rings")),
    ]
)


class Links(NamedTuple):
    """Link v has the ends 2v and 2v + 1. Those of range k start at level[k].first_link."""

    address: Array
    kind: Array
    place: Array  # of each end, on the rings of its own level
    piece: Array  # the piece that starts at each end


class Rings(NamedTuple):
    level: Array
    ring: Array
    piece: Array
    bucket: Array  # the last piece that starts before each bucket of places
    line: Array
    time_bits: int


def time_bits_for(lines: int) -> int:
    return BITS - (lines - 1).bit_length()


@register_jitable
def place_in_slot(k: int) -> int:
    """Returns the address of every end of range k, counted from the start of its slot."""
    return 2 * k + 2


def allocate(room: Array, lines: int) -> tuple[Links, Rings]:
    """Makes empty ranges, with room for so many links in each. The last is that of the freezes."""
    depth = np.arange(len(room))
    # Each ring that a range cuts adds one link's worth of ends.
    cut_rings = np.select([depth == depth[-1], depth == 0], [0, lines], 2 * room)
    entries = room + cut_rings + 2
    level = np.zeros(len(room), LEVEL)
    level["room"], level["bucket_room"] = room, 2 * BUCKETS_PER_END * room * (depth + 1)
    sizes = {"first_link": entries, "first_piece": 2 * entries + 4}
    sizes["first_bucket"] = level["bucket_room"] + 4
    for name, size in sizes.items():
        level[name] = np.cumsum(size) - size
    ends = 2 * entries.sum()
    links = Links(
        np.empty(ends, np.int64),
        np.empty(ends // 2, np.uint8),
        np.empty(ends, PLACE),
        np.empty(ends, np.uint32),
    )
    rings = Rings(
        level,
        np.empty(level["first_link"][-1] + lines + 1, RING),
        np.empty(sizes["first_piece"].sum(), PIECE),
        np.empty(sizes["first_bucket"].sum(), np.uint32),
        np.zeros(lines, LINE),
        time_bits_for(lines),
    )
    rings.line["next"] = np.arange(lines)
    rings.ring[GHOST] = 0, 1, 0, 0  # a length of 0 would mark it as joined to nothing
    return links, rings


def fill(links: Links, rings: Rings, addresses: Array, kinds: Array, ranges: Array) -> None:
    for k, level in enumerate(rings.level):
        inside, first = ranges == k, level["first_link"]
        level["count"] = count = np.count_nonzero(inside)
        stored = links.address[2 * first : 2 * (first + count)]
        np.compress(inside, addresses, axis=0, out=stored.reshape(-1, 2))
        stored &= -SLOT
        stored += place_in_slot(k)
        links.kind[first : first + count] = kinds[inside]
        level["instantaneous"] = np.count_nonzero(kinds[inside] & INSTANTANEOUS)


def extract(links: Links, rings: Rings) -> tuple[Array, Array]:
    """Returns the addresses [link, end] and the kinds of all links."""
    used = [slice(first, first + count) for first, count in rings.level[["first_link", "count"]]]
    pairs = links.address.reshape(-1, 2)
    return np.concatenate([pairs[s] for s in used]), np.concatenate([links.kind[s] for s in used])


@inline
def top_of(rings: Rings) -> int:
    """Returns the level of the loops."""
    return len(rings.level) - 1


@register_jitable
def address_of(time_bits: int, line: int, tick: int) -> int:
    return (line << time_bits) + (tick >> (BITS - time_bits))


@register_jitable
def tick_of(time_bits: int, address: Any) -> Any:
    return (address << (BITS - time_bits)) & MASK


@inline
def later(time_bits: int, address: int, steps: int) -> int:
    """Moves an address round its own worldline."""
    time_mask = (1 << time_bits) - 1
    return (address & ~time_mask) | ((address + steps) & time_mask)
