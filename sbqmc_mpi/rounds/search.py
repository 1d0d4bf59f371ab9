"""Runs searches round by round. All those of one task share each round."""

import logging
from dataclasses import asdict, replace
from fractions import Fraction
from math import inf
from typing import Any

from threadpoolctl import threadpool_limits

from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.points import as_begun
from sbqmc_mpi.campaign.searches import Search
from sbqmc_mpi.campaign.stopping import Stop
from sbqmc_mpi.critical.analysis import ScalingAnalysis
from sbqmc_mpi.rounds.ledger import Goal, Ledger
from sbqmc_mpi.rounds.portions import done_of, is_spent, next_portion
from sbqmc_mpi.rounds.strategy import analyse, decide
from sbqmc_mpi.running.dispatcher import Progress
from sbqmc_mpi.running.driver import Resources
from sbqmc_mpi.running.programmes import LEAST_LATER, UNKNOWN_ROUNDS, Programme
from sbqmc_mpi.stats.doubts import CAUSES, FAR_OFF
from sbqmc_mpi.stats.records import varying
from sbqmc_mpi.storage.checkpoints import CheckpointWriter
from sbqmc_mpi.storage.folder import Folder
from sbqmc_mpi.storage.stored import Stored
from sbqmc_mpi.text.durations import format_duration
from sbqmc_mpi.text.numbers import counted, listed

log = logging.getLogger("sbqmc")
USUAL_CHAINS = 300  # of a search
SPENT = "the core-hours are spent"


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
        points = {key for key, point in parameters.items() if any(s.pays_for(point) for s in own)}
        differing = varying([search.parameters for search in searches])
        self._rounds = [_Rounds(search, seed, folder, stored, differing) for search in own]
        self._stored = stored
        self._changed = [key for key, tally in stored.tallies.items() if tally.point in points]
        expected = USUAL_CHAINS * len(searches)
        return CheckpointWriter(folder, stored, self.task, expected, lambda t: t.point in points)

    def next_ladders(self) -> list[Ladder]:
        self._stored.load(self._changed)
        with threadpool_limits(1):  # more threads would round the fits in another way
            ladders = [ladder for each in self._rounds for ladder in each.next_ladders()]
        self._rounds = [each for each in self._rounds if not each.ended]
        self._changed = [key for ladder in ladders for key in ladder.chains]
        if ladders:
            now, to_go = map(sum, zip(*(each.outlook for each in self._rounds), strict=True))
            self.later = max(to_go / now - 1, LEAST_LATER)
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
        self.outlook = 0.0, 0.0  # the CPU time of the present chains, and of all that is left
        state = stored.rounds.get(search.key, {})
        # After an edit, the round that was under way may not be the one that is wanted.
        is_wanted = _without_budget(state.get("asked", {})) == _without_budget(search.asked)
        self._state: dict[str, Any] = state if is_wanted and "round" in state else {}

    @property
    def ended(self) -> bool:
        return self._state["ending"] is not None

    @property
    def summary(self) -> str:
        is_interim = self._state["alpha_c"] and not self.ended
        return "so far " * bool(is_interim) + str(self._state["summary"])

    def next_ladders(self) -> list[Ladder]:
        self._ledger = ledger = Ledger(self._search, self._seed, self._stored, self._ledger)
        if not (self._unfinished(ledger) or is_spent(ledger)):
            ledger = self._plan(ledger)
            if self.ended:
                return []
        goals = [Goal(*row) for row in self._state.get("round", ())]
        if is_spent(ledger) or not (portion := next_portion(ledger, goals)).stops:
            self._note(ledger, analyse(ledger), SPENT)
            return []
        if self.ended or self._state["asked"] != self._search.asked:  # it has a larger budget now
            self._save({"ending": None})
        self.outlook = portion.seconds, self._seconds_to_go(ledger, portion.seconds)
        return [self._ladder(goal, stop) for goal, stop in portion.stops.items()]

    def _unfinished(self, ledger: Ledger) -> bool:
        goals = (Goal(*row) for row in self._state.get("round", ()))
        return any(done_of(ledger, goal)[0] < goal.sweeps for goal in goals)

    def _plan(self, ledger: Ledger) -> Ledger:
        """Stores the next round. Returns the ledger of the search as that goes on."""
        history = self._state.get("history", [])
        decision = decide(ledger, history)
        if decision.search:
            self._tell_of_changes(decision.search)
            self._search = decision.search
            self._ledger = ledger = ledger.of(decision.search)
        if decision.goals and decision.analysis and decision.analysis.alpha_c:
            history = [*history, [ledger.spent, decision.analysis.alpha_c.total]]
        needed = None if decision.needed == inf else ledger.spent + decision.needed
        self._state |= {"round": decision.goals, "history": history, "needed": needed}
        self._note(ledger, decision.analysis, decision.ending)
        return ledger

    def _note(self, ledger: Ledger, analysis: ScalingAnalysis | None, ending: str | None) -> None:
        alpha_c, inverse_nu = (analysis.alpha_c, analysis.inverse_nu) if analysis else (None, None)
        self._save(
            {
                "parameters": self._search.parameters,
                "rule": self._search.rule,
                "order": self._search.order,
                "sweeps": ledger.sweeps,
                "seconds": ledger.cpu_seconds,
                "alpha_c": alpha_c and asdict(alpha_c),
                "inverse_nu": inverse_nu and asdict(inverse_nu),
                "summary": _summary(analysis, ledger.spent),
                "ending": ending,
            }
        )
        self._tell(ledger, analysis, ending)

    def _save(self, changes: dict[str, Any]) -> None:
        self._state |= {"asked": self._search.asked} | changes
        self._folder.save_round(self._search.key, self._state)

    def _seconds_to_go(self, ledger: Ledger, now: float) -> float:
        """Without a budget or an estimate, it is a guess."""
        budget = self._search.seconds - ledger.cpu_seconds
        if needed := self._state["needed"]:
            return min(budget, (needed / ledger.spent - 1) * ledger.cpu_seconds)
        return budget if budget < inf else now + UNKNOWN_ROUNDS * (ledger.cpu_seconds + now)

    def _ladder(self, goal: Goal, stop: Stop) -> Ladder:
        point = replace(self._search.point(*goal.place), stops=(stop,))
        return Ladder(tuple(as_begun([point], self._stored.parameters)), self._seed, goal.replica)

    def _tell_of_changes(self, search: Search) -> None:
        if search.order and search.order != self._search.order:
            wave = ", ".join(str(Fraction(each).limit_denominator()) for each in search.order)
            log.info("%sS(q) peaks at Q = (%s), so that order is crossed.", self._prefix, wave)
        if search.rule and search.rule != self._search.rule:
            log.info("%sβ now follows %g L^%g.", self._prefix, *search.rule)

    def _tell(self, ledger: Ledger, analysis: ScalingAnalysis | None, ending: str | None) -> None:
        spent = f"{self._prefix}after {format_duration(self._state['seconds'])} of CPU time"
        if self._state["seconds"] and (ending is None or self._state["alpha_c"]):
            log.info("%s: %s", spent, self.summary)
        if ending is None:
            return
        log.info("%sthe search ends: %s.", self._prefix, ending)
        for doubt, sizes in ledger.doubted.items():
            log.info(
                "%s%s of %s = %s, %s: %s.",
                *(self._prefix, counted(len(sizes), "point"), self._search.size),
                listed([f"{size:g}" for size in sorted({*sizes})]),
                *("left out" if doubt in FAR_OFF else "given less weight, or none", CAUSES[doubt]),
            )
        if analysis and analysis.message:
            log.warning("%s%s", self._prefix, analysis.message)


def _without_budget(asked: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in asked.items() if key != "core_hours"}


def _summary(analysis: ScalingAnalysis | None, spent: float) -> str:
    if analysis and analysis._result:
        return analysis._result
    return "no transition in sight yet" if spent else "scanning the range"
