"""What a search does next, or why it ends. It knows neither the clock, the ranks nor the budget."""

from dataclasses import dataclass
from math import log

from sbqmc_mpi.campaign.searches import FIRST_SECONDS, least_seconds
from sbqmc_mpi.critical.analysis import ScalingAnalysis, analyse_scaling
from sbqmc_mpi.critical.data.families import LEAST_SIZES, Rule
from sbqmc_mpi.critical.data.scaling import scale
from sbqmc_mpi.rounds.bracketing import bracket, deepen, flow_direction
from sbqmc_mpi.rounds.ledger import Goal, Ledger, Place
from sbqmc_mpi.rounds.refining import refine

SHORTEST_ROUND = 4.0  # core-seconds
LEAST_GROWTH, GROWTH = 0.3, 0.7  # a round's work, over all the work before it
LARGER = (1, 4, 16, 64)  # times that, where a round is too small for any point that would help
SIZES_TO_TRUST = 5  # in the fit, before its error may end a search
# With no budget, a search gives up once it has spent this long, and either has no bracket, or
# eight times the time has not bought a third off its error.
PATIENCE, LONGER, BETTER = 3600.0, 8, 2 / 3
EARLY = 100.0  # seconds, up to which the rule for β may change
LARGEST_IMBALANCE = 0.5  # in ln β, that the rule is left with
OUT_OF_REACH = "no point that would help lies within the range, at a size that it can afford"


@dataclass(frozen=True)
class Decision:
    analysis: ScalingAnalysis | None
    goals: list[Goal]
    ending: str | None = None  # where there are no goals
    needed: float = float("inf")  # the work that should reach the error, these goals included
    rule: Rule | None = None  # for β, where the search changes it


def decide(ledger: Ledger, history: list[list[float]]) -> Decision:
    """`history` holds the work done and the total error, after each earlier round."""
    if (decision := _decide(ledger, history, analyse(ledger, rough=True))).goals:
        return decision
    return _decide(ledger, history, analyse(ledger))  # only this may end it


def analyse(ledger: Ledger, rough: bool = False) -> ScalingAnalysis | None:
    search = ledger.search
    sizes = {
        place.size for place, entry in ledger.entries.items() if entry.datum and not place.beta
    }
    if len(sizes) < LEAST_SIZES:
        return None
    scaling = scale(
        ledger.data, ledger.observable, search.coupling, search.table.power, search.rule
    )
    return analyse_scaling(scaling, rough)


def _decide(
    ledger: Ledger, history: list[list[float]], analysis: ScalingAnalysis | None
) -> Decision:
    search, spent, first = ledger.search, ledger.spent, _first_scan(ledger)
    if rule := _better_rule(ledger, analysis):
        return Decision(analysis, _first_scan(ledger.with_rule(rule)), rule=rule)
    if (obstacle := search.obstacle) and not first:
        return Decision(analysis, [], obstacle)
    if (needed := _still_needed(ledger, analysis)) == 0:
        return Decision(analysis, [], "the error is reached")
    if first and not (analysis and analysis._guide and analysis.alpha_c):
        return Decision(analysis, first)
    seconds = max(SHORTEST_ROUND, GROWTH * spent)
    seconds = needed if needed < 1.4 * seconds else seconds  # rather than a short last round
    wishes = next(filter(None, (_wishes(ledger, analysis, n * seconds) for n in LARGER)), None)
    if not wishes:
        has_a_guide = analysis and analysis._guide
        return Decision(analysis, [], OUT_OF_REACH if has_a_guide else _no_transition(ledger))
    if not search.table.core_hours and _is_stuck(spent, analysis, history):
        return Decision(analysis, [], "more time no longer helps; with core_hours it would go on")
    return Decision(analysis, ledger.goals(wishes), needed=needed)


def _wishes(ledger: Ledger, analysis: ScalingAnalysis | None, seconds: float) -> dict[Place, float]:
    is_ohmic = ledger.search.universality.jump is not None
    if not (analysis and (guide := analysis._guide)):
        return (deepen if is_ohmic else bracket)(ledger, seconds)
    if analysis.alpha_c or is_ohmic:
        return refine(ledger, guide, seconds) or bracket(ledger, seconds)
    # The fit is too rough for a result, and may mislead, but it knows what it lacks.
    return bracket(ledger, seconds / 3) | refine(ledger, guide, 2 * seconds / 3)


def _better_rule(ledger: Ledger, analysis: ScalingAnalysis | None) -> Rule | None:
    """Early on, β moves until the order ranges as far in time as in space, at all lengths.

    The search then starts afresh, and the fit takes those of the earlier points that are near.
    """
    search, dynamics = ledger.search, analysis and analysis._dynamics
    if not (search.rule and dynamics) or ledger.spent > EARLY:
        return None
    z = round(dynamics.z, 1) if dynamics.contradicts_rule else search.rule.exponent
    rule = Rule(float(f"{dynamics.balanced(z).beta:.2g}"), z)
    if z == search.rule.exponent and abs(log(rule.beta / search.rule.beta)) < LARGEST_IMBALANCE:
        return None
    moved, couplings = search.with_rule(rule), search.first_couplings
    if not all(moved.allows(each, search.strides[LEAST_SIZES - 1]) for each in couplings):
        return None
    is_cheap = sum(map(least_seconds, moved.first_points)) < max(ledger.spent, SHORTEST_ROUND)
    return rule if is_cheap and _first_scan(ledger.with_rule(rule)) else None


def _first_scan(ledger: Ledger) -> list[Goal]:
    places = [ledger.place(point.parameters) for point in ledger.search.first_points]
    missing = (place for place in places if place not in ledger.entries)
    return ledger.goals({place: FIRST_SECONDS + ledger.work_of(place, 0) for place in missing})


def _still_needed(ledger: Ledger, analysis: ScalingAnalysis | None) -> float:
    """The seconds that should bring the error down to the goal; 0 once it is there."""
    search = ledger.search
    if not (search.table.error and analysis and analysis.alpha_c and analysis._guide):
        return float("inf")
    excess = (analysis.alpha_c.total / search.table.error) ** 2
    sizes = analysis._guide.sizes if analysis.transition else ()
    trusted = len(sizes) >= min(SIZES_TO_TRUST, len(search.sizes) - 1) or ledger.spent > PATIENCE
    if excess <= 1 and trusted:
        return 0.0
    with_a_margin = 1.1 * (excess - 1)
    return max(max(with_a_margin, LEAST_GROWTH) * ledger.spent, SHORTEST_ROUND)


def _is_stuck(spent: float, analysis: ScalingAnalysis | None, history: list[list[float]]) -> bool:
    if spent < PATIENCE:
        return False
    if not (analysis and analysis.alpha_c):
        return True
    earlier = [error for time, error in history if time < spent / LONGER]
    return bool(earlier) and analysis.alpha_c.total > BETTER * earlier[-1]


def _no_transition(ledger: Ledger) -> str:
    search = ledger.search
    low, *_, high = search.first_couplings
    ending = f"there is no transition from {search.coupling} = {low:g} to {high:g}"
    largest = min(max(p.size for p in ledger.entries if p.coupling == end) for end in (low, high))
    ending += f", up to {search.size} = {largest:g}"
    if not search.universality.jump and (direction := flow_direction(ledger)):
        moves = "rises" if direction > 0 else "falls"
        ending += f": all along, the scaled {ledger.observable} {moves} with it"
    return ending
