"""Messages between ranks. `make test` runs this file under mpiexec."""

import numpy as np
import pytest

from sbqmc_mpi import InputError
from sbqmc_mpi.running.mpi import connect
from sbqmc_mpi.running.team import Team

pytestmark = [pytest.mark.mpi(min_size=3), pytest.mark.timeout(120)]


def test_the_root_decides_for_all():
    world = connect()
    assert world.on_root(lambda: world.rank + 7) == 7

    def refuse():
        raise InputError("no")

    with pytest.raises(InputError, match="no"):
        world.on_root(refuse)


def test_a_team_shares_exchanges_and_collects():
    world = connect()
    team = Team(world, (0, 1, 2), chains=6)
    assert team.share(world.rank) == [0, 1, 2]
    for pairs in ({1: 2, 2: 1, 3: 4, 4: 3}, {0: 1, 1: 0}):
        outgoing = {pairs[rung]: np.full(10**6, rung) for rung in team.rungs if rung in pairs}
        incoming = team.exchange(outgoing)
        assert {rung: array.mean() for rung, array in incoming.items()} == {
            rung: pairs[rung] for rung in team.rungs if rung in pairs
        }
    assert list(team.collect(iter(team.rungs))) == (list(range(6)) if team.leads else [])
