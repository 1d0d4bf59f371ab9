"""A clock that shows counted work, under which a search does the same on any machine."""

from sbqmc_mpi.rounds import ledger, portions


def count_work_as_time(monkeypatch):
    def forecast(ledger, goal):
        cost = ledger.cost(goal.place)
        return cost.sweep, 0.0 if portions.done_of(ledger, goal)[0] else cost.sweep * cost.warm_up

    monkeypatch.setattr(ledger.Entry, "cpu_seconds", ledger.Entry.work)
    monkeypatch.setattr(portions, "_forecast", forecast)
    monkeypatch.setattr(portions, "SLOWER", float("inf"))
