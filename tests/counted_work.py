"""A clock that shows counted work, under which a search does the same on any machine."""

from unittest import mock

from helpers import ROOT, patched, records

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.rounds import ledger, portions
from sbqmc_mpi.rounds.search import Searches
from sbqmc_mpi.storage.folder import Folder


def count_work_as_time(monkeypatch):
    def forecast(ledger, goal):
        cost = ledger.cost(goal.place)
        return cost.sweep, 0.0 if portions.done_of(ledger, goal)[0] else cost.sweep * cost.warm_up

    monkeypatch.setattr(ledger.Entry, "cpu_seconds", ledger.Entry.work)
    monkeypatch.setattr(portions, "_forecast", forecast)
    monkeypatch.setattr(portions, "SLOWER", float("inf"))


# The commands, in a process of their own.
PROGRAM = patched(
    f"import sys, pytest; sys.path.append({str(ROOT / 'tests')!r}); import counted_work\n"
    "counted_work.count_work_as_time(pytest.MonkeyPatch())"
)


def work_done(campaign, folder):
    if not records(folder):
        return 0.0
    loaded = load_campaign(campaign)
    return ledger.Ledger(*loaded.searches, loaded.seed, Folder(folder).read(), None).spent


def run_a_few_chains(campaign, folder):
    """Stops a search as a time limit would, but after the three cheapest chains of a round."""
    planned, rounds = Searches.next_ladders, iter([3])

    def next_ladders(self):
        return sorted(planned(self), key=lambda ladder: ladder.seconds)[: next(rounds, 0)]

    with mock.patch.object(Searches, "next_ladders", next_ladders):
        sbqmc.run(campaign, folder)
