"""Contracting the links of one range into rings, and mapping places from level to level."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.graphs import CROSS, TO_THE_GHOST, TURN
from sbqmc_mpi.sampling.jit import Struct, at, bit_length, inline, kernel, prefetch, routine, wide
from sbqmc_mpi.sampling.loops.state import (
    BATCH,
    BUCKETS_PER_END,
    GHOST,
    SLOT,
    UNTOUCHED,
    Links,
    Rings,
    later,
    top_of,
)

UNTRACED = 1
PREFETCH_LINKS = 4000  # larger levels overflow the second cache
BEYOND = (1 << 63) - 1


@inline
def map_place(place: Struct, piece: Struct) -> None:
    """Onto the ring of the next level. A place on an untouched ring keeps its whole code."""
    code, image = wide(place.code), wide(piece.code)
    reversal = -(image & 1)  # all bits set, if the new ring runs against the old one
    place.x = piece.offset + (place.x ^ reversal)
    place.signed += piece.signed
    kept_bits = -wide(image == UNTOUCHED) | 1
    place.code = image ^ (code & kept_bits)


@routine
def lift(rings: Rings, places: Array, start: int, stop: int) -> None:
    """Maps places from the rings of level `start` to those of level `stop`."""
    for k in range(start, stop):
        level = rings.level[k]
        piece, bucket = rings.piece[level.first_piece :], rings.bucket[level.first_bucket :]
        shift = level.shift
        if level.count > PREFETCH_LINKS:
            for p in range(len(places)):
                prefetch(bucket, places[p].x >> shift)
            for p in range(len(places)):
                i = wide(bucket[at(places[p].x >> shift)])
                prefetch(piece, i)
                prefetch(piece, i + 2)
        for p in range(len(places)):
            place = places[p]
            x = place.x
            i = wide(bucket[at(x >> shift)])
            i += wide(piece[at(i + 1)].start <= x) + wide(piece[at(i + 2)].start <= x)
            while piece[at(i + 1)].start <= x:
                i += 1
            map_place(place, piece[at(i)])


@inline
def put_on_line(place: Struct, rings: Rings, address: int) -> None:
    line = rings.line[at(address >> rings.time_bits)]
    place.x, place.signed, place.code = address + line.shift, address + line.signed, line.code


@routine
def locate(rings: Rings, addresses: Array, places: Array, k: int) -> None:
    """Finds addresses on the rings of level k."""
    for start in range(0, len(addresses), BATCH):
        stop = min(start + BATCH, len(addresses))
        for e in range(start, stop):
            put_on_line(places[at(e)], rings, addresses[at(e)])
        lift(rings, places[start:stop], 0, k)


@kernel
def lay_out_lines(rings: Rings) -> None:
    """Makes the rings of level 0, which are the cycles of the worldlines' permutation."""
    period, top, label = 1 << rings.time_bits, 2, 1
    for number in range(len(rings.line)):
        rings.line[number].code = UNTOUCHED
    for first in range(len(rings.line)):
        number, start = first, top
        while rings.line[number].code == UNTOUCHED:
            line, origin = rings.line[number], number * period
            line.shift, line.signed, line.code = top - origin, top - start - origin, 2 * label
            number, top = wide(line.next), top + period
        if top > start:
            ring = rings.ring[label]
            ring.start, ring.length, ring.signed, ring.cut = start, top - start, top - start, 0
            top, label = top + 2, label + 1
    rings.level[0].top, rings.level[0].rings = top, label


@inline
def _mark_cut_rings(rings: Rings, k: int, places: Array, kind: Array) -> int:
    """Adds a cross link from the start to the end of each ring that is cut, which closes it.

    Returns the number of ends, these among them.
    """
    ends = total = 2 * rings.level[k].count
    telling = ends if rings.level[k].rings > 2 else min(ends, 1)  # any end finds the only ring
    for e in range(telling):
        label = places[at(e)].code >> 1
        ring = rings.ring[at(label)]
        places[at(total)].code = 2 * label
        total += 2 - 2 * wide(ring.cut)
        ring.cut = 1
    for e in range(ends, total, 2):
        start, end = places[at(e)], places[at(e + 1)]
        ring = rings.ring[at(start.code >> 1)]
        start.x, start.signed = ring.start, 0
        end.x, end.signed, end.code = ring.start + ring.length, ring.signed, start.code
        kind[at(e >> 1)], ring.cut = CROSS, 0
    return total


@inline
def sort_ends(rings: Rings, k: int, places: Array, piece: Array) -> int:
    """Starts a piece at each end, in order of place, with the end's number in `exit`.

    Returns an end that shares its place with an earlier one, or -1.
    """
    level = rings.level[k]
    shift = bit_length((len(rings.line) << rings.time_bits) // (BUCKETS_PER_END * len(places) + 1))
    while level.top >> shift > level.bucket_room:
        shift += 1
    level.shift = shift
    bucket = rings.bucket[level.first_bucket : level.first_bucket + (level.top >> shift) + 1]

    for b in range(len(bucket)):
        bucket[b] = 0
    for e in range(len(places)):
        bucket[at(places[e].x >> shift)] += 1
    total = 0
    for b in range(len(bucket)):
        total += bucket[b]
        bucket[b] = total
    for e in range(len(places)):
        b = at(places[e].x >> shift)
        new = piece[bucket[b]]
        new.start, new.exit = places[e].x, e
        bucket[b] -= 1

    piece[0].start = tied = -1
    piece[len(places) + 1].start = piece[len(places) + 2].start = BEYOND
    for i in range(2, len(places) + 1):
        x, end, j = piece[i].start, piece[i].exit, i
        if piece[at(j - 1)].start < x:
            continue
        while piece[at(j - 1)].start > x:
            piece[at(j)].start, piece[at(j)].exit = piece[at(j - 1)].start, piece[at(j - 1)].exit
            j -= 1
        piece[at(j)].start, piece[at(j)].exit = x, end
        if piece[at(j - 1)].start == x:
            tied = max(tied, wide(end), wide(piece[at(j - 1)].exit))
    return tied


@inline
def _join_ends(places: Array, kind: Array, piece_at: Array, piece: Array, real: int) -> None:
    """Gives each piece its exit and, for now, its signed start in `offset` and signed length."""
    for i in range(1, len(places) + 1):
        piece_at[piece[i].exit] = i
    piece[0].offset = piece[0].signed = piece[0].code = UNTOUCHED
    following = 0
    for i in range(len(places), 0, -1):
        this = piece[at(i)]
        e = wide(this.exit)
        here, there = places[at(e)], places[at(e ^ 1)]
        opposed = (here.code ^ there.code) & 1  # the directions of the rings at the two ends
        turns_round = (kind[at(e >> 1)] & TURN) ^ opposed
        this.exit = 2 * piece_at[at(e ^ 1)] + turns_round
        this.offset, this.signed, this.code = here.signed, following - here.signed, UNTRACED
        following = here.signed
    for e in range(real + 1, len(places), 2):  # what follows a cut ring stays in place
        gap = piece[piece_at[at(e)]]
        gap.offset = gap.signed = gap.code = UNTOUCHED


@inline
def _trace(rings: Rings, k: int, piece: Array, count: int) -> None:
    """Follows the pieces round, and lays each new ring down after the last."""
    level, above = rings.level[k], rings.level[k + 1]
    top, label = level.top, level.rings
    for first in range(1, count + 1):
        if piece[first].code != UNTRACED:
            continue
        i, back, start, signed = first, 0, top, 0
        while True:
            this, after = piece[at(i)], piece[at(i + 1)]
            exit_ = wide(piece[at(i + 1 - back)].exit)
            length, mask = after.start - this.start, -back
            from_start, along = this.offset, this.signed
            this.offset = top + (length & mask) - (this.start ^ mask)
            this.signed = signed - from_start - (along & mask)
            this.code = 2 * label + back
            top += length
            signed += (along ^ mask) - mask
            back ^= exit_ & 1
            i = (exit_ >> 1) - back
            if i == first:
                break
        ring = rings.ring[at(label)]
        ring.start, ring.length, ring.signed, ring.cut = start, top - start, signed, 0
        top += 2  # so that one ring's end is not the next one's start
        label += 1
    above.top, above.rings = top, label


@routine
def contract(links: Links, rings: Rings, k: int) -> None:
    """Cuts the rings of level k at the links of range k, and joins them into level k + 1."""
    level = rings.level[k]
    first = 2 * level.first_link
    addresses, places, kind = links.address[first:], links.place[first:], links.kind[first >> 1 :]
    piece = rings.piece[level.first_piece :]
    while True:
        level.ends = _mark_cut_rings(rings, k, places, kind)
        tied = sort_ends(rings, k, places[: level.ends], piece)
        if tied < 0:
            break
        addresses[tied] = later(rings.time_bits, addresses[tied], SLOT)
        locate(rings, addresses[tied : tied + 1], places[tied : tied + 1], k)
    _join_ends(places[: level.ends], kind, links.piece[first:], piece, 2 * level.count)
    _trace(rings, k, piece, level.ends)


@inline
def locate_range(links: Links, rings: Rings, k: int) -> None:
    first = 2 * rings.level[k].first_link
    last = first + 2 * rings.level[k].count
    locate(rings, links.address[first:last], links.place[first:last], k)


@kernel
def rebuild_from(links: Links, rings: Rings, start: int) -> None:
    """Makes the rings above level `start` anew. They depend on the list of links alone."""
    for k in range(start, top_of(rings)):
        locate_range(links, rings, k)
        contract(links, rings, k)


@inline
def put_on_ghost(places: Array, kinds: Array) -> None:
    """Moves the second ends of its freezes there. No level touches that place."""
    for v in range(len(places) >> 1):
        if kinds[v] == TO_THE_GHOST:
            end = places[at(2 * v + 1)]
            end.x, end.code = 0, 2 * GHOST


@kernel
def locate_freezes(links: Links, rings: Rings) -> None:
    locate_range(links, rings, top_of(rings))
    first, count = rings.level[top_of(rings)].first_link, rings.level[top_of(rings)].count
    put_on_ghost(links.place[2 * first : 2 * (first + count)], links.kind[first:])


@routine
def find_legs(links: Links, rings: Rings, k: int, first_link: int, legs: Array) -> None:
    """The loops on either side of the first end of some links of range k, two places a link.

    The sides are those of the ring of level k, and so is the direction in each code.
    """
    piece = rings.piece[rings.level[k].first_piece :]
    for v in range(len(legs) >> 1):
        i = wide(links.piece[at(2 * (first_link + v))])
        for side in range(2):
            leg = legs[at(2 * v + side)]
            leg.x, leg.code = piece[at(i)].start - 1 + 2 * side, 0
            map_place(leg, piece[at(i - 1 + side)])
    lift(rings, legs, k + 1, top_of(rings))
