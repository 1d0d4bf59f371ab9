"""What a search does next, or why it ends. It knows neither the clock, the ranks nor the budget."""

from dataclasses import dataclass, replace
from math import log

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.searches import FIRST_SECONDS, Search, least_seconds
from sbqmc_mpi.critical.analysis import ScalingAnalysis, analyse_scaling
from sbqmc_mpi.critical.data.families import LEAST_SIZES, Rule
from sbqmc_mpi.critical.data.scaling import scale
from sbqmc_mpi.rounds.bracketing import bracket, deepen, flow_direction
from sbqmc_mpi.rounds.ledger import Goal, Ledger, Place, affordable
from sbqmc_mpi.rounds.peaks import highest_wave
from sbqmc_mpi.rounds.refining import refine
from sbqmc_mpi.stats.observables import meaning_of
from sbqmc_mpi.stats.results import PointResult

SHORTEST_ROUND = 4.0  # core-seconds
LEAST_GROWTH, GROWTH = 0.3, 0.7  # a round's work, over all the work before it
LARGER = (1, 4, 16, 64)  # times that, where a round is too small for any point that would help
LENGTHENING_SHARE = 0.3  # of a round, at most, for points that are too short to count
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
    search: Search | None = None  # where it has chosen its order, or another rule for β


def decide(ledger: Ledger, history: list[list[float]]) -> Decision:
    """`history` holds the work done and the total error, after each earlier round."""
    if ledger.search.is_order_open:
        return _find_the_order(ledger, history)
    if (decision := _decide(ledger, history, analyse(ledger, rough=True))).goals:
        return decision
    return _decide(ledger, history, analyse(ledger))  # only this may end it


def _find_the_order(ledger: Ledger, history: list[list[float]]) -> Decision:
    search, length = ledger.search, ledger.search.length_for_the_order
    places = [Place(coupling, length) for coupling in search.first_couplings]
    if goals := _scan(ledger, places):
        return Decision(None, goals)
    points = [PointResult(ledger.entries[place].records) for place in places]
    lattice, crossed = search.point(*places[0]).sampler.frame.model.lattice, search.suitable[-1]
    order = highest_wave(points, lattice, meaning_of(crossed).axis, meaning_of(crossed).wave)
    try:
        search = search.with_order(order)
    except InputError as error:
        return Decision(None, [], str(error).removesuffix("."))
    decision = decide(ledger.of(search), history)
    return replace(decision, search=decision.search or search)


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
    if moved := _with_a_better_rule(ledger, analysis):
        return Decision(analysis, _first_scan(ledger.of(moved)), search=moved)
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
        return Decision(
            analysis, [], OUT_OF_REACH if has_a_guide else _no_transition(ledger, analysis)
        )
    if not search.table.core_hours and _is_stuck(spent, analysis, history):
        return Decision(analysis, [], "more time no longer helps; with core_hours it would go on")
    wishes = _lengthening(ledger, analysis, LENGTHENING_SHARE * seconds) | wishes
    return Decision(analysis, ledger.goals(wishes), needed=needed)


def _wishes(ledger: Ledger, analysis: ScalingAnalysis | None, seconds: float) -> dict[Place, float]:
    flow, guide = (analysis._flow, analysis._guide) if analysis else (None, None)
    if analysis and analysis.alpha_c and guide:
        return refine(ledger, guide, seconds) or bracket(ledger, flow, seconds)
    if ledger.search.universality.jump:  # its curves need not cross
        return (refine(ledger, guide, seconds) if guide else {}) or deepen(ledger, flow, seconds)
    if not guide:
        return bracket(ledger, flow, seconds)
    # The fit is too rough for a result, and may mislead, but it knows what it lacks.
    return bracket(ledger, flow, seconds / 3) | refine(ledger, guide, 2 * seconds / 3)


def _lengthening(
    ledger: Ledger, analysis: ScalingAnalysis | None, seconds: float
) -> dict[Place, float]:
    """Runs points until they count, beginning with those nearest to the transition."""
    lacking = {place: ledger.least_seconds(place) for place in ledger.too_short}
    if not (found := analysis and analysis.alpha_c):
        return affordable(lacking, seconds)
    return affordable(lacking, seconds, lambda place: abs(place.coupling - found.mean))


def _with_a_better_rule(ledger: Ledger, analysis: ScalingAnalysis | None) -> Search | None:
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
    return moved if is_cheap and _first_scan(ledger.of(moved)) else None


def _first_scan(ledger: Ledger) -> list[Goal]:
    return _scan(ledger, [ledger.place(point.parameters) for point in ledger.search.first_points])


def _scan(ledger: Ledger, places: list[Place]) -> list[Goal]:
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


def _no_transition(ledger: Ledger, analysis: ScalingAnalysis | None) -> str:
    search = ledger.search
    low, *_, high = search.first_couplings
    ending = f"there is no transition from {search.coupling} = {low:g} to {high:g}"
    largest = min(max(p.size for p in ledger.entries if p.coupling == end) for end in (low, high))
    ending += f", up to {search.size} = {largest:g}"
    direction = flow_direction(ledger, analysis._flow if analysis else None)
    if direction and not search.universality.jump:
        moves = "rises" if direction > 0 else "falls"
        ending += f": all along, the scaled {ledger.observable} {moves} with it"
    return ending
