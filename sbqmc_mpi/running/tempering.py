"""Parallel tempering: neighbours on a ladder exchange their configurations.

Even and odd pairs take turns. Every choice follows from the ladder's clock, the sweeps of its
longest chain, so there is no state of its own to lose in a restart.
"""

import numpy as np

from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.running.team import Team
from sbqmc_mpi.running.walker import Walker, stream
from sbqmc_mpi.stats import doubts

FROM_BOTTOM, FROM_TOP = 1, 2  # a configuration's heading; 0 until it has been at the bottom
ROUND_TRIPS = 20  # through a rung that is free, after which all others count as free


def partners(ladder: Ladder, clock: int) -> dict[int, int]:
    """Who tries to swap with whom at this time, if anybody does."""
    turn, rest = divmod(clock, ladder.swap_interval(clock))
    first = turn % 2 if len(ladder.points) > 2 else 0
    lower = range(first, len(ladder.points) - 1, 2) if rest == 0 else ()
    return {rung + side: rung + 1 - side for rung in lower for side in (0, 1)}


def swap(
    ladder: Ladder,
    team: Team,
    walkers: dict[int, Walker],
    log_weights: dict[int, float],
    clock: int,
) -> None:
    """Metropolis swaps, given each configuration's log weight at its partner's couplings."""
    dice = np.random.default_rng(stream(ladder.seed, ladder.name, ladder.replica, clock))
    thresholds = dice.exponential(size=len(ladder.points))
    outgoing = {}
    for rung, partner in partners(ladder, clock).items():
        if walker := walkers.get(rung):
            walker.record.swaps_tried += 1
            if log_weights[rung] + log_weights[partner] > -thresholds[min(rung, partner)]:
                walker.record.swaps_accepted += 1
                outgoing[partner] = walker.chain.configuration(), walker.record.heading
    for rung, (configuration, heading) in team.exchange(outgoing).items():
        walkers[rung].chain.load(configuration)
        walkers[rung].record.heading = heading

    if bottom := walkers.get(0):
        bottom.record.round_trips += bottom.record.heading == FROM_TOP
        bottom.record.heading = FROM_BOTTOM
    top = walkers.get(len(ladder.points) - 1)
    if top and top.record.heading == FROM_BOTTOM:
        top.record.heading = FROM_TOP


def judge(ladder: Ladder, team: Team, walkers: dict[int, Walker]) -> None:
    """Judges each chain. Scouts do not swap, so their doubts lapse on a ladder that works."""
    for walker in walkers.values():
        walker.judge()
    own = [(walker.record.doubt, walker.record.round_trips) for walker in walkers.values()]
    causes, trips = zip(*(rung for part in team.share(own) for rung in part), strict=True)
    if all(causes) or max(trips) < ROUND_TRIPS:
        return
    lapsed = doubts.OF_LONE_CHAINS
    if ladder.points[0].tempered in ("beta", "h_z", "j_z"):  # which bring no tunnelling
        lapsed = lapsed - {doubts.FROZEN}
    for walker in walkers.values():
        walker.judge(lapsed)
