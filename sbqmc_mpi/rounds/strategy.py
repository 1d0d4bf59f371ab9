"""What a search does next, or why it ends."""

from dataclasses import dataclass
from math import isfinite

from sbqmc_mpi.campaign.searches import FIRST_SECONDS, LEAST_SWEEPS
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.data.scaling import scale
from sbqmc_mpi.critical.power_law.global_fit import ScalingAnalysis, analyse_scaling
from sbqmc_mpi.rounds.bracketing import bracket, flow_direction
from sbqmc_mpi.rounds.ledger import Goal, Ledger, affordable
from sbqmc_mpi.rounds.refining import refine

SHORTEST_ROUND = 4.0  # core-seconds
GROWTH = 0.7  # a round's time, over all the time before it
OVERRUN = 0.02  # of the budget, since a chain cannot be stopped at once
SIZES_TO_TRUST = 5  # in the fit, before its error may end a search
# With no budget, a search gives up once it has spent this long, and either has no bracket, or
# eight times the time has not bought a third off its error.
PATIENCE = 3600.0


@dataclass(frozen=True)
class Decision:
    analysis: ScalingAnalysis | None
    goals: list[Goal]
    ending: str | None = None  # where there are no goals
    seconds_left: float = 0.0  # about, these goals included


def decide(ledger: Ledger, ranks: int, history: list[list[float]]) -> Decision:
    """`history` holds the time spent and the total error, after each earlier round."""
    search, spent = ledger.search, ledger.spent
    analysis = None
    if len({datum.parameters[search.size] for datum in ledger.data}) >= LEAST_SIZES:
        scaling = scale(ledger.data, search.observable, search.coupling, search.table.power)
        analysis = analyse_scaling(scaling)
    budget, needed = search.seconds - spent, _still_needed(ledger, analysis)
    if needed == 0:
        return Decision(analysis, [], "the error is reached")
    left = min(budget, needed)
    seconds = max(SHORTEST_ROUND, GROWTH * spent)
    seconds = max(left, 0.0) if left < 1.4 * seconds else seconds  # rather than a short last round
    outlook = left if isfinite(left) else seconds

    if analysis and analysis._solution and analysis.alpha_c:
        wishes = refine(ledger, analysis._solution, seconds, ranks)
    elif analysis and analysis._solution and not _first_scan(ledger):
        # The fit is too rough for a result, and may mislead, but it knows what it lacks.
        wishes = bracket(ledger, seconds / 3)
        wishes |= refine(ledger, analysis._solution, 2 * seconds / 3, ranks)
    elif first := _first_scan(ledger):
        if budget > 0:
            return Decision(analysis, first, seconds_left=outlook)
        wishes = {}
    elif not (wishes := bracket(ledger, seconds)):
        return Decision(analysis, [], _no_transition(ledger))

    wishes = affordable(wishes, budget + OVERRUN * spent)
    if budget < OVERRUN * spent / 2 or not wishes:
        return Decision(analysis, [], "the core-hours are spent")
    if not search.table.core_hours and _is_stuck(spent, analysis, history):
        return Decision(analysis, [], "more time no longer helps; with core_hours it would go on")
    return Decision(analysis, ledger.goals(wishes, ranks), seconds_left=outlook)


def _first_scan(ledger: Ledger) -> list[Goal]:
    places = [ledger.place(point.parameters) for point in ledger.search.first_points]
    missing = {place: FIRST_SECONDS for place in places if place not in ledger.entries}
    return [
        goal._replace(seconds=FIRST_SECONDS, sweeps=LEAST_SWEEPS)
        for goal in ledger.goals(missing, 1)
    ]


def _still_needed(ledger: Ledger, analysis: ScalingAnalysis | None) -> float:
    """The seconds that should bring the error down to the goal; 0 once it is there."""
    search = ledger.search
    if not (search.table.error and analysis and analysis.alpha_c and analysis._solution):
        return float("inf")
    excess = (analysis.alpha_c.total / search.table.error) ** 2
    sizes = set(analysis._solution.average.best.points.size)
    trusted = len(sizes) >= min(SIZES_TO_TRUST, len(search.sizes) - 1) or ledger.spent > PATIENCE
    if excess <= 1 and trusted:
        return 0.0
    return max(1.1 * (excess - 1) * ledger.spent, 0.3 * ledger.spent, SHORTEST_ROUND)


def _is_stuck(spent: float, analysis: ScalingAnalysis | None, history: list[list[float]]) -> bool:
    if spent < PATIENCE:
        return False
    if not (analysis and analysis.alpha_c):
        return True
    earlier = [error for time, error in history if time < spent / 8]
    return bool(earlier) and analysis.alpha_c.total > 2 / 3 * earlier[-1]


def _no_transition(ledger: Ledger) -> str:
    search = ledger.search
    low, *_, high = search.first_couplings
    ending = f"there is no transition from {search.coupling} = {low:g} to {high:g}"
    largest = min(max(p.size for p in ledger.entries if p.coupling == end) for end in (low, high))
    ending += f", up to {search.size} = {largest:g}"
    if direction := flow_direction(ledger):
        moves = "rises" if direction > 0 else "falls"
        ending += f": all along, the scaled {search.observable} {moves} with it"
    return ending
