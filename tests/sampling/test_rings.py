"""The rings of the multilevel loops against a naive loop tracer."""

from bisect import bisect
from collections import Counter
from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sbqmc_mpi.sampling.jit import kernel
from sbqmc_mpi.sampling.loops import state
from sbqmc_mpi.sampling.loops.colours import SIGNED_SQUARES, SQUARES, allocate_colours, weigh_from
from sbqmc_mpi.sampling.loops.rings import lay_out_lines, locate, rebuild_from
from sbqmc_mpi.sampling.times import TICKS

# Few distinct times, so that many are equal: within a link, within a range and across ranges.
CROWDED = [0, 32, 64, 96, TICKS // 3, TICKS // 2, TICKS // 2 + 32, TICKS - 64, TICKS - 32]
NO_FREEZE_OR_FIELD = SimpleNamespace(is_plain=True, field=0.0, frame=SimpleNamespace(h_z=0.0))
times = st.one_of(st.sampled_from(CROWDED), st.integers(0, TICKS - 1))
link_lists = st.lists(st.tuples(times, times, st.booleans(), st.integers(0, 3)), max_size=40)


@kernel
def find_loops(rings, ticks, places):
    locate(rings, ticks, places, len(rings.level) - 1)


def trace(ticks, turns):
    """The sorted cuts, and for the segment after each its loop and direction."""
    cuts = sorted(ticks.ravel().tolist())
    other = {}
    for (a, b), turn in zip(ticks.tolist(), turns, strict=True):
        other[cuts.index(a)], other[cuts.index(b)] = (cuts.index(b), turn), (cuts.index(a), turn)
    found = {}
    for first in range(len(cuts)):
        segment, forward = first, True
        while segment not in found:
            found[segment] = first, 1 if forward else -1
            end, turn = other[(segment + forward) % len(cuts)]
            forward ^= bool(turn)
            segment = end if forward else (end - 1) % len(cuts)
    return cuts, found


def contracted(link_list):
    table = np.array(link_list, np.int64).reshape(-1, 4)
    links, rings = state.allocate(np.full(5, len(table) + 1), 1)
    state.fill(links, rings, table[:, :2].copy(), table[:, 2], table[:, 3])
    lay_out_lines(rings)
    rebuild_from(links, rings, 0)
    return links, rings


def check_against_tracer(link_list):
    links, rings = contracted(link_list)
    ticks, turns = state.extract(links, rings)
    given_ticks = np.array(sorted(link_list, key=lambda link: link[3]), np.int64).reshape(-1, 4)[
        :, :2
    ]
    assert len(set(ticks.ravel())) == ticks.size
    moved = (ticks - (given_ticks & -state.SLOT)) % TICKS
    assert np.all(moved <= state.SLOT * ticks.size), "equal times move by a few slots at most"

    cuts, found = trace(ticks, turns)
    lengths, signed = Counter({} if cuts else {0: TICKS}), Counter({} if cuts else {0: TICKS})
    for segment, (loop, direction) in found.items():
        length = (cuts[(segment + 1) % len(cuts)] - cuts[segment]) % TICKS
        lengths[loop] += length
        signed[loop] += direction * length
    colours = allocate_colours(rings, NO_FREEZE_OR_FIELD)
    weigh_from(links, rings, colours, 0)
    for column, sums in ((SQUARES, lengths), (SIGNED_SQUARES, signed)):
        assert abs(colours.sums[-2, column] - sum((x / TICKS) ** 2 for x in sums.values())) < 1e-13

    probes = np.array([cut + side for cut in cuts for side in (-1, 1)], np.int64)
    places = np.zeros(len(probes), state.PLACE)
    find_loops(rings, probes, places)
    names = {}
    for probe, code in zip(probes.tolist(), places["code"].tolist(), strict=True):
        loop, direction = found[(bisect(cuts, probe) - 1) % len(cuts)]
        ring, sense = names.setdefault(loop, (code >> 1, direction * (-1) ** (code & 1)))
        assert (code >> 1, direction * (-1) ** (code & 1)) == (ring, sense)
        assert rings.ring[ring]["length"] == lengths[loop]
        assert rings.ring[ring]["signed"] == sense * signed[loop]
    assert len({ring for ring, _ in names.values()}) == len(names)


@given(link_lists)
def test_small_configurations_with_equal_times(link_list):
    check_against_tracer(link_list)


@given(st.integers(0, 10**6))
def test_configurations_with_spans_like_a_real_chain(seed):
    rng = np.random.default_rng(seed)
    ranges = rng.choice(4, 300, p=[0.7, 0.2, 0.07, 0.03])
    first = rng.integers(0, 2048, 300)
    second = (first + rng.integers(0, 4 * 5**ranges)) % 2048
    step = TICKS // 2048
    check_against_tracer(
        np.c_[first * step, second * step, rng.integers(0, 2, 300), ranges].tolist()
    )
