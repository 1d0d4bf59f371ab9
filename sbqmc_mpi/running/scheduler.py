"""Decides which ranks run which ladder, and for how long. It keeps no clock and does no I/O.

The ladder with the longest way to go runs first, for a slice of the time that the whole campaign
still needs. Slices shrink towards the end, so the ranks finish together even where costs were
guessed wrong. Between slices a ladder is a checkpoint, which any ranks can take up.
"""

import heapq
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from math import ceil, inf

SLICES = 3  # to the horizon
SLACK = 1.5  # a ladder gets the ranks to be done well before the horizon
LEAST_SLICE = 0.5  # seconds
SLICE_OVER_SETUP = 30
MANY_RANKS = 8  # times a ladder's width: then it waits for its team, since ranks come free often


@dataclass(slots=True)
class Cost:
    """It holds all that the scheduler knows of a ladder."""

    number: int
    chains: int
    seconds: float  # CPU time that is left
    setup: float  # CPU time to store it and take it up again
    narrowest: int  # on fewer ranks it would need more memory than was planned
    family: Hashable  # replicas that are yet to start, and so cost about the same


@dataclass(frozen=True)
class Slice:
    ladder: int
    ranks: tuple[int, ...]
    seconds: float


class Scheduler:
    def __init__(self, costs: list[Cost], ranks: int) -> None:
        self._ranks = ranks
        self._costs = {cost.number: cost for cost in costs}
        self._untried: dict[Hashable, list[Cost]] = defaultdict(list)
        for cost in costs:
            self._untried[cost.family].append(cost)
        # One replica goes first and briefly, to learn what the others cost.
        pioneers = {family[0].number for family in self._untried.values() if len(family) > 1}
        self._keys = {
            cost.number: -inf if cost.number in pioneers else -cost.seconds for cost in costs
        }
        self._waiting = sorted((key, number) for number, key in self._keys.items())
        self.seconds = sum(cost.seconds for cost in costs)

    @property
    def unfinished(self) -> int:
        return len(self._costs)

    def assign(self, idle: list[int]) -> list[Slice]:
        """Work for the idle ranks, which are taken off that list."""
        slices = []
        while idle and self._keys:
            key, number = self._waiting[0]
            if self._keys.get(number) != key:  # it has been queued anew, or has started
                heapq.heappop(self._waiting)
                continue
            cost = self._costs[number]
            horizon = max(self.seconds, cost.seconds, 1e-9) / self._ranks
            wanted = ceil(SLACK * cost.seconds / horizon) if len(self._keys) > 1 else cost.chains
            wanted = min(max(wanted, cost.narrowest), cost.chains)
            if len(idle) < (wanted if MANY_RANKS * wanted <= self._ranks else cost.narrowest):
                break
            del self._keys[number]
            width = self._narrowed(cost, _even_width(cost.chains, wanted, len(idle)))
            seconds = 0.0 if key == -inf else horizon / SLICES
            if width < min(cost.chains, self._ranks):  # come back before others run out of work
                seconds = min(seconds, (self.seconds - cost.seconds) / (self._ranks - width) / 2)
            seconds = max(seconds, LEAST_SLICE, SLICE_OVER_SETUP * cost.setup / width)
            ranks = tuple(sorted(idle.pop() for _ in range(width)))
            slices.append(Slice(number, ranks, seconds if self._ranks > 1 else inf))
        return slices

    def revise(self, number: int, left: float, spent: float) -> None:
        """A running ladder's own estimate of its CPU time."""
        cost = self._costs[number]
        if spent:
            for replica in self._untried.pop(cost.family, ()):
                if replica.number in self._keys:
                    self._estimate(replica, left + spent)
                    self._queue(replica)
        self._estimate(cost, left)

    def give_back(self, number: int, done: bool) -> None:
        if done:
            self._estimate(self._costs.pop(number), 0.0)
        else:
            self._queue(self._costs[number])

    def _narrowed(self, cost: Cost, width: int) -> int:
        """Fewer ranks, if the waiting in an uneven team would delay the campaign more."""

        def end(ranks: int) -> float:
            busiest = ceil(cost.chains / ranks)
            waiting = cost.seconds * (ranks * busiest - cost.chains) / cost.chains
            return max(cost.seconds * busiest / cost.chains, (self.seconds + waiting) / self._ranks)

        return min(range(width, min(cost.narrowest, width) - 1, -1), key=end)

    def _estimate(self, cost: Cost, seconds: float) -> None:
        self.seconds += seconds - cost.seconds
        cost.seconds = seconds

    def _queue(self, cost: Cost) -> None:
        self._keys[cost.number] = -cost.seconds
        heapq.heappush(self._waiting, (-cost.seconds, cost.number))


def _even_width(chains: int, wanted: int, idle: int) -> int:
    """A ladder waits for its busiest rank, so choose a width that gives all an equal share."""
    widths = range(min(wanted, idle, chains), min(2 * wanted - 1, idle, chains) + 1)
    best = min(widths, key=lambda width: width * ceil(chains / width))
    return ceil(chains / ceil(chains / best))
