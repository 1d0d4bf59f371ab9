"""The scheduler, on a simulated clock."""

import heapq
from math import ceil

import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st

from sbqmc_mpi.campaign.ladders import build_ladders
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.running.dispatcher import costs_of
from sbqmc_mpi.running.scheduler import Cost, Scheduler
from sbqmc_mpi.storage.stored import Stored


def finishing_time(guesses, ranks, costs):
    scheduler, idle, running, now, left = (
        Scheduler(guesses, ranks),
        list(range(ranks)),
        [],
        0.0,
        list(costs),
    )
    while scheduler.unfinished:
        for handed in scheduler.assign(idle):
            guess = guesses[handed.ladder]
            assert guess.narrowest <= len(handed.ranks) <= guess.chains
            assert all(
                handed.ladder != other and not set(handed.ranks) & set(team)
                for _, other, team in running
            )
            speed = guess.chains / ceil(guess.chains / len(handed.ranks))
            done = min(left[handed.ladder], handed.seconds * speed)
            left[handed.ladder] -= done
            heapq.heappush(running, (now + done / speed, handed.ladder, handed.ranks))
        now, number, team = heapq.heappop(running)
        idle += team
        scheduler.revise(number, left[number], costs[number] - left[number])
        scheduler.give_back(number, left[number] == 0)
    assert not any(left)
    return now


@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.floats(0.01, 100), st.floats(0.01, 100), st.integers(1, 3)),
        min_size=1,
        max_size=12,
    ),
    st.integers(1, 40),
)
def test_all_work_is_done_and_no_rank_has_two_ladders(rows, ranks):
    guesses = [
        Cost(n, chains, guess, 0.0, ceil(chains / max(least, ceil(chains / ranks))), n % 3)
        for n, (chains, guess, _, least) in enumerate(rows)
    ]
    costs = [cost for _, _, cost, _ in rows]
    assert finishing_time(guesses, ranks, costs) <= sum(costs) * (1 + 1e-9)


def test_three_equal_chains_share_two_ranks():
    guesses = [Cost(n, 1, 100.0, 0.0, 1, n) for n in range(3)]
    assert finishing_time(guesses, 2, [100.0] * 3) < 152


def test_a_long_ladder_spreads_over_the_ranks():
    guesses = [Cost(0, 8, 800.0, 0.0, 1, 0), *(Cost(n, 1, 10.0, 0.0, 1, n) for n in range(1, 9))]
    assert finishing_time(guesses, 4, [guess.seconds for guess in guesses]) < 1.05 * 880 / 4


@pytest.mark.parametrize(("chains", "ranks"), [(3, 2), (5, 2), (5, 4), (7, 3)])
def test_replicas_keep_a_rank_each_where_a_split_ladder_would_wait(chains, ranks):
    costs = [1000.0 + 10 * n for n in range(ranks)] + [20.0] * 10
    guesses = [Cost(n, chains if n < ranks else 1, cost, 0.0, 1, n) for n, cost in enumerate(costs)]
    assert finishing_time(guesses, ranks, costs) < 1.02 * sum(costs) / ranks


def test_the_papers_campaign_keeps_two_ranks_busy():
    """Its coldest ladder has three rungs, which must be allowed to share a rank's memory."""
    ladders = build_ladders(load_campaign(ROOT / "jobs/paper_alpha_c.toml"))
    guesses = costs_of(ladders, Stored(), 2)
    costs = [guess.seconds for guess in guesses]
    assert finishing_time(guesses, 2, costs) < 1.03 * sum(costs) / 2
