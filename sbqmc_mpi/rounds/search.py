"""Runs searches round by round. All those of one task share each round."""

import logging
from dataclasses import asdict, replace
from typing import Any

from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.points import as_begun
from sbqmc_mpi.campaign.searches import Search, stops_for
from sbqmc_mpi.critical.analysis import ScalingAnalysis
from sbqmc_mpi.rounds.ledger import Goal, Ledger
from sbqmc_mpi.rounds.strategy import decide
from sbqmc_mpi.running.dispatcher import Progress, costs_of
from sbqmc_mpi.running.driver import Resources
from sbqmc_mpi.running.programmes import LEAST_LATER, UNKNOWN_ROUNDS, Programme
from sbqmc_mpi.stats.records import varying
from sbqmc_mpi.storage.checkpoints import CheckpointWriter
from sbqmc_mpi.storage.folder import Folder
from sbqmc_mpi.storage.stored import Stored
from sbqmc_mpi.text.durations import format_duration

log = logging.getLogger("sbqmc")
USUAL_CHAINS = 300  # of a search


class Searches(Programme):
    def __init__(self, campaign: Campaign, task: tuple[int, int], resources: Resources) -> None:
        super().__init__(campaign, task, resources)
        self._own = campaign.searches[task[0] :: task[1]]
        self.claims = [search.key for search in self._own]

    def begin(self, folder: Folder, stored: Stored) -> CheckpointWriter:
        searches, seed, parameters = self.campaign.searches, self.campaign.seed, stored.parameters
        own = [
            each.as_begun(stored.choices.get(each.key, {}), parameters.values())
            for each in self._own
        ]
        points = {key for key, point in parameters.items() if any(each.owns(point) for each in own)}
        differing = varying([search.parameters for search in searches])
        self._rounds = [_Rounds(search, seed, folder, stored, differing) for search in own]
        self._stored = stored
        self._changed = [key for key, tally in stored.tallies.items() if tally.point in points]
        expected = USUAL_CHAINS * len(searches)
        return CheckpointWriter(folder, stored, self.task, expected, lambda t: t.point in points)

    def next_ladders(self) -> list[Ladder]:
        self._stored.load(self._changed)
        ranks = self.resources.ranks
        ranks_each = max(ranks // max(len(self._rounds), 1), 1 + (ranks > 1))
        ladders = [ladder for each in self._rounds for ladder in each.next_ladders(ranks_each)]
        self._rounds = [each for each in self._rounds if not each.ended]
        self._changed = [key for ladder in ladders for key in ladder.chains]
        if ladders:
            now = sum(cost.seconds for cost in costs_of(ladders, self._stored, ranks))
            expected = sum(each.seconds_to_go for each in self._rounds)
            self.later = max(expected / now - 1, LEAST_LATER)
        return ladders

    def overall(self, progress: Progress, earlier: float) -> Progress:
        rounds = self._rounds
        note = rounds[0].summary if len(rounds) == 1 else f"{len(rounds)} searches"
        return replace(super().overall(progress, earlier), note=note)


class _Rounds:
    """It runs one search. The folder keeps the present round, and the last estimate."""

    def __init__(
        self, search: Search, seed: int, folder: Folder, stored: Stored, differing: list[str]
    ) -> None:
        self._search, self._seed, self._folder, self._stored = search, seed, folder, stored
        values = [f"{name} = {search.parameters.get(name)}" for name in differing]
        self._prefix = f"{', '.join(values)}: " if values else ""
        self._ledger: Ledger | None = None
        state = stored.rounds.get(search.key, {})
        # After an edit, the round that was under way may not be the one that is wanted.
        self._state: dict[str, Any] = state if state.get("asked") == search.asked else {}

    @property
    def ended(self) -> bool:
        return not self._state["goals"]

    @property
    def summary(self) -> str:
        is_interim = self._state["alpha_c"] and not self.ended
        return "so far " * bool(is_interim) + str(self._state["summary"])

    @property
    def seconds_to_go(self) -> float:
        """Counts from the start of this round. Without a budget or an estimate, it is a guess."""
        spent, left = self._state["seconds"], self._state["seconds_left"]
        if budget := self._search.table.core_hours:
            return float(left if self._state["alpha_c"] else 3600 * budget - spent)
        return float(left if self._state["alpha_c"] else left + UNKNOWN_ROUNDS * (spent + left))

    def next_ladders(self, ranks: int) -> list[Ladder]:
        if unfinished := self._unfinished():
            return unfinished
        search, history = self._search, self._state.get("history", [])
        self._ledger = ledger = Ledger(search, self._seed, self._stored, self._ledger)
        decision = decide(ledger, ranks, history)
        analysis = decision.analysis
        if decision.rule:
            self._search = search.with_rule(decision.rule)
            log.info("%sβ now follows %g L^%g.", self._prefix, *decision.rule)
        alpha_c, inverse_nu = (analysis.alpha_c, analysis.inverse_nu) if analysis else (None, None)
        self._state = {
            "asked": search.asked,
            "parameters": search.parameters,
            "rule": self._search.rule,
            "sweeps": ledger.sweeps,
            "goals": decision.goals,
            "seconds": ledger.spent,
            "seconds_left": decision.seconds_left,
            "alpha_c": alpha_c and asdict(alpha_c),
            "inverse_nu": inverse_nu and asdict(inverse_nu),
            "summary": _summary(analysis, ledger.spent),
            "ending": decision.ending,
            "history": [*history, [ledger.spent, alpha_c.total]] if alpha_c else history,
        }
        self._folder.save_round(search.key, self._state)
        self._tell(analysis, decision.ending)
        return self._unfinished()

    def _unfinished(self) -> list[Ladder]:
        ladders = []
        for goal in (Goal(*row) for row in self._state.get("goals", ())):
            stops = stops_for(goal.seconds, goal.sweeps, goal.longest)
            point = self._search.point(*goal.place, stops)
            points = as_begun([point], self._stored.parameters)
            ladders.append(Ladder(tuple(points), self._seed, goal.replica))
        return [ladder for ladder in ladders if not ladder.is_done(self._stored.tallies)]

    def _tell(self, analysis: ScalingAnalysis | None, ending: str | None) -> None:
        spent = f"{self._prefix}after {format_duration(self._state['seconds'])} of CPU time"
        if self._state["seconds"] and (ending is None or self._state["alpha_c"]):
            log.info("%s: %s", spent, self.summary)
        if ending is None:
            return
        log.info("%sthe search ends: %s.", self._prefix, ending)
        if analysis and analysis.message:
            log.warning("%s%s", self._prefix, analysis.message)


def _summary(analysis: ScalingAnalysis | None, spent: float) -> str:
    if analysis and analysis._result:
        return analysis._result
    return "no transition in sight yet" if spent else "scanning the range"
