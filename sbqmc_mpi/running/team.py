"""The ranks that run one ladder together. The first of them leads."""

from collections.abc import Iterator
from typing import Any, TypeVar

from sbqmc_mpi.running.mpi import TEAM, World

T = TypeVar("T")


class Team:
    def __init__(self, world: World, ranks: tuple[int, ...], chains: int) -> None:
        self._world, self._ranks = world, ranks
        self._owners = [ranks[rung * len(ranks) // chains] for rung in range(chains)]
        self.leads = world.rank == ranks[0]
        self.rungs = [rung for rung, rank in enumerate(self._owners) if rank == world.rank]
        self.size = len(ranks)

    def share(self, value: T) -> list[T]:
        """Everybody's value, for everybody."""
        if not self.leads:
            self._world.send(value, self._ranks[0], TEAM)
            return list(self._world.receive(TEAM, self._ranks[0]))
        values = [value, *(self._world.receive(TEAM, rank) for rank in self._ranks[1:])]
        for request in [self._world.post(values, rank, TEAM) for rank in self._ranks[1:]]:
            self._world.complete(request)
        return values

    def exchange(self, outgoing: dict[int, Any]) -> dict[int, Any]:
        """Delivers values to the rungs that they are keyed by, and returns those for this rank."""
        world, owners = self._world, self._owners
        away = sorted(rung for rung in outgoing if owners[rung] != world.rank)
        requests = [world.post((rung, outgoing[rung]), owners[rung], TEAM) for rung in away]
        incoming = {rung: value for rung, value in outgoing.items() if rung not in away}
        incoming.update(world.receive(TEAM, owners[rung]) for rung in away)
        for request in requests:
            world.complete(request)
        return incoming

    def collect(self, values: Iterator[T]) -> Iterator[T]:
        """Gives the leader every rung's value, one at a time. The others send theirs."""
        for owner in self._owners:
            if owner != self._world.rank:
                if self.leads:
                    yield self._world.receive(TEAM, owner)
            elif self.leads:
                yield next(values)
            else:
                self._world.send(next(values), self._ranks[0], TEAM)
