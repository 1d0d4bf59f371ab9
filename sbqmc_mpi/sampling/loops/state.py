"""The links of a configuration, and the rings that they are contracted into.

Level 0 is the time circle. Cutting the rings of level k at the links of range k and joining them
anew gives the rings of level k + 1; those of the last level are the loops. All rings lie side by
side on one line of integer places, and a ring that no link touches keeps its place.

The rule for equal times: an end's tick is the start of a slot plus a number that its range fixes,
so ends of different ranges are ordered by range. Of two ends of one range in the same slot, the
later in the list moves on to the next slot. Ends have even ticks and probes odd ones.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.times import HALF, MASK, TICKS

SLOT = 32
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
UNTOUCHED = 0  # the code of a piece that covers no cut ring; ring 0 is nobody's image
LEVEL = np.dtype(
    [
        *((name, np.int64) for name in ("count", "room", "first_link", "first_piece")),
        *((name, np.int64) for name in ("first_bucket", "bucket_room", "shift", "top", "rings")),
        ("squares", np.float64),  # Σ length² over the rings
        ("signed_squares", np.float64),
    ]
)


class Links(NamedTuple):
    """Link v has the ends 2v and 2v + 1. Those of range k start at level[k].first_link."""

    tick: Array
    turn: Array  # 1 for the graph "turn", 0 for "cross"
    place: Array  # of each end, on the rings of its own level
    piece: Array  # the piece that starts at each end


class Rings(NamedTuple):
    level: Array
    ring: Array
    piece: Array
    bucket: Array  # the last piece that starts before each bucket of places


@register_jitable
def place_in_slot(k: int) -> int:
    """The tick of every end of range k, counted from the start of its slot."""
    return 2 * k + 2


def allocate(room: Array) -> tuple[Links, Rings]:
    """Empty ranges, with room for so many links in each."""
    level = np.zeros(len(room) + 1, LEVEL)
    depth = np.arange(len(room))
    # Each ring that a range cuts adds one link's worth of ends, and level 0 has a single ring.
    entries = np.where(depth == 0, room + 2, 3 * room + 2)
    level["room"][:-1] = room
    level["first_link"][1:] = np.cumsum(entries)
    level["first_piece"][1:] = np.cumsum(2 * entries + 4)
    level["bucket_room"][:-1] = 2 * BUCKETS_PER_END * room * (depth + 1)
    level["first_bucket"][1:] = np.cumsum(level["bucket_room"][:-1] + 4)
    last = level[-1]
    ends = 2 * last["first_link"]
    links = Links(
        np.empty(ends, np.int64),
        np.empty(ends // 2, np.uint8),
        np.empty(ends, PLACE),
        np.empty(ends, np.uint32),
    )
    rings = Rings(
        level,
        np.empty(last["first_link"] + 1, RING),
        np.empty(last["first_piece"], PIECE),
        np.empty(last["first_bucket"], np.uint32),
    )
    rings.ring[0] = (0, TICKS, TICKS, 0)
    level["top"][0], level["rings"][0] = TICKS + 2, 1
    level["squares"][0] = level["signed_squares"][0] = float(TICKS) ** 2
    return links, rings


def ranges_of(ticks: Array, edges: Array) -> Array:
    """The range of each link [link, end], given the spans at which ranges meet."""
    gap = ((ticks[:, 1] & -SLOT) - (ticks[:, 0] & -SLOT)) & MASK
    np.subtract(TICKS, gap, out=gap, where=gap > HALF)
    return np.searchsorted(edges, gap, side="right").astype(np.uint8)


def fill(links: Links, rings: Rings, ticks: Array, turns: Array, ranges: Array) -> None:
    for k, level in enumerate(rings.level[:-1]):
        inside, first = ranges == k, level["first_link"]
        level["count"] = count = np.count_nonzero(inside)
        stored = links.tick[2 * first : 2 * (first + count)]
        np.compress(inside, ticks, axis=0, out=stored.reshape(-1, 2))
        stored &= -SLOT
        stored += place_in_slot(k)
        links.turn[first : first + count] = turns[inside]


def extract(links: Links, rings: Rings) -> tuple[Array, Array]:
    """The ticks [link, end] and graphs of all links."""
    used = [slice(first, first + count) for first, count in rings.level[["first_link", "count"]]]
    pairs = links.tick.reshape(-1, 2)
    return np.concatenate([pairs[s] for s in used]), np.concatenate([links.turn[s] for s in used])
