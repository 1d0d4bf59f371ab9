"""What a campaign will cost, from short trial runs."""

from collections import defaultdict
from dataclasses import dataclass
from math import ceil

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.ladders import Ladder, build_ladders, expected_sweeps, one_of_each
from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.paths import PathPlan, hidden_work, paths_of
from sbqmc_mpi.campaign.searches import Search
from sbqmc_mpi.campaign.spacing import coarse_ladder_warnings, steps_of
from sbqmc_mpi.campaign.stopping import FIRST_CHECK
from sbqmc_mpi.critical.crossings.crossing import CrossingAnalysis
from sbqmc_mpi.physics.model import AXES
from sbqmc_mpi.physics.parameters import SELF_CONSISTENT
from sbqmc_mpi.physics.spectra import Spectrum
from sbqmc_mpi.planning.budget import Allocation, crossed_observable, share_budget
from sbqmc_mpi.planning.trials import measure_steps, run_trials
from sbqmc_mpi.stats.records import Parameters, bath_key, describe

PROCESS_BYTES, COMPILING_BYTES = 2.3e8, 1.4e8
POINT_BYTES, CHAIN_BYTES = 4e3, 3e3  # on the root
NODE_BYTES, RECORD_BYTES = 4e3, 8e3  # of a path, whose rounds read all its chains
CHAIN_MARGIN = 1.15  # their vertices are only estimated
SEARCH_GROWTH = 6
CONVERGING_COST, CONVERGING_CHAINS = 3, 100  # of a self-consistent bath
RANKS_ON_A_NODE = 16  # at least


@dataclass(frozen=True)
class PointPlan:
    parameters: Parameters
    update: str
    replicas: int
    vertices: float
    sweeps: float  # of each replica
    core_hours: float
    swap_rate: float | None  # with the next point of its ladder
    spacing: float | None  # of the ladder there, at which 30% of the swaps would be accepted
    labels: dict[str, str]


@dataclass(frozen=True)
class BathPlan:
    """It gives a bath's energies, to check the units by. With S = σ/2, the first two are equal."""

    axes: str
    spectrum: str
    alpha: float
    strength: float  # λ = ∫ dω J / πω
    reorganisation_energy: float  # of the bath, after the spin has flipped
    polaron_shift: float  # by which the bath lowers the energy of a fixed spin


@dataclass(frozen=True)
class SearchPlan:
    parameters: Parameters
    coupling: str
    range: tuple[float, float]
    observable: str
    power: float
    core_hours: float | None
    error: float | None


@dataclass(frozen=True)
class Plan:
    points: list[PointPlan]
    ranks: int
    core_hours: float
    wall_hours: float
    memory_per_rank: float  # bytes
    warnings: list[str]
    budget: list[Allocation]
    alpha_c_error: float | None
    observable: str | None  # to which the budget's precisions apply
    baths: list[BathPlan]
    searches: list[SearchPlan]  # with these, the points are only those of the first round


def ladders_to_expect(campaign: Campaign) -> list[Ladder]:
    """A search comes to several times its first points, and to larger ones."""
    ladders = build_ladders(campaign)
    largest = [Ladder((search.largest_point,), campaign.seed, 0) for search in campaign.searches]
    return ladders * (SEARCH_GROWTH if largest else 1) + largest


def memory_per_rank(ladders: list[Ladder], ranks: int) -> float:
    """Includes a share of what the root needs for the campaign, since a node's ranks pool it."""
    distinct = one_of_each(ladders)
    books = POINT_BYTES * sum(len(ladder.points) for ladder in distinct)
    books += CHAIN_BYTES * sum(len(ladder.points) for ladder in ladders)
    nodes, on_paths = hidden_work(point for ladder in distinct for point in ladder.points)
    books += NODE_BYTES * nodes + (CHAIN_BYTES + RECORD_BYTES) * on_paths
    chains = max(ladder.memory(ranks) for ladder in distinct)
    return (
        PROCESS_BYTES
        + CHAIN_MARGIN * chains
        + max(books, COMPILING_BYTES) / min(ranks, RANKS_ON_A_NODE)
    )


def make_plan(
    campaign: Campaign, ranks: int, budget: float | None, pilot: CrossingAnalysis | None
) -> Plan:
    if campaign.searches and budget:
        raise InputError("a search shares out its own budget. Set [search] core_hours instead.")
    observable = crossed_observable(campaign, pilot) if budget else None
    ladders = build_ladders(campaign)
    trials = run_trials(campaign, [observable] if observable else [])
    pace = {p.key: trials[p.key].pace * p.sampler.sweep_seconds for p in campaign.points}
    variances = {
        p.key: {name: v * p.sampler.sweep_variance for name, v in trials[p.key].variances.items()}
        for p in campaign.points
    }
    sweeps: dict[str, float] = {}
    seconds: dict[str, float] = defaultdict(float)
    steps = measure_steps(steps_of(ladders), campaign.seed)
    above = {step.low.key: step for own in steps for step in own}
    longest = 0.0
    for ladder in ladders:
        length = max(expected_sweeps(p, pace[p.key], variances[p.key]) for p in ladder.points)
        costs = {p.key: (length + p.sampler.warm_up_sweeps) * pace[p.key] for p in ladder.points}
        for key, cost in costs.items():
            sweeps[key], seconds[key] = length, seconds[key] + cost
        longest = max(longest, max(costs.values()) * ceil(len(costs) / ranks))
    for path in paths_of(campaign.points):
        _add_path(path, campaign.seed, seconds)
    if campaign.self_consistent:
        for p in campaign.points:
            least = 0.03 + (p.sampler.warm_up_sweeps + FIRST_CHECK) * pace[p.key]
            seconds[p.key] = CONVERGING_COST * seconds[p.key] + CONVERGING_CHAINS * least
        longest = 0.0  # its replicas fill the ranks
    points = [
        PointPlan(
            parameters=p.parameters,
            update=p.sampler.name,
            replicas=p.replicas,
            vertices=p.sampler.vertices,
            sweeps=sweeps[p.key],
            core_hours=seconds[p.key] / 3600,
            swap_rate=above[p.key].swap_rate if p.key in above else None,
            spacing=above[p.key].good_spacing if p.key in above else None,
            labels=p.labels,
        )
        for p in campaign.points
    ]
    total = sum(seconds.values())
    warnings, shares, error = coarse_ladder_warnings(steps), list[Allocation](), None
    if any(path.targets(p) for path in paths_of(campaign.points) for p in path.points):
        warnings.append(
            "the time leaves out what a precision of free_energy or entropy costs, which is not "
            "known before their path has run. [run] seconds would bound it."
        )
    if budget and observable:
        costs = {key: pace[key] * each.get(observable, 0.0) for key, each in variances.items()}
        shares, error = share_budget(campaign, observable, costs, pace, 3600 * budget, pilot)
    hopeless = {search: why for search in campaign.searches if (why := search.obstacle)}
    warnings += [
        f"{describe(search.parameters)}: the search will end after its first scan: {why}."
        for search, why in hopeless.items()
    ]
    going_on = [search for search in campaign.searches if search not in hopeless]
    if all(search.table.core_hours for search in going_on):
        total = max(total, sum(search.seconds for search in going_on))
    else:
        warnings.append(
            "the time is that of the first round alone: what an error costs is not known before "
            "the transition is found. [search] core_hours would bound it."
        )
    return Plan(
        points=points,
        ranks=ranks,
        core_hours=total / 3600,
        wall_hours=max(total / ranks, longest) / 3600,
        memory_per_rank=memory_per_rank(ladders_to_expect(campaign), ranks),
        warnings=warnings,
        budget=shares,
        alpha_c_error=error,
        observable=observable,
        baths=_bath_plans(campaign),
        searches=[_search_plan(search) for search in campaign.searches],
    )


def _add_path(path: PathPlan, seed: int, seconds: dict[str, float]) -> None:
    """Each node runs as many sweeps as the coldest point, and all points share that time."""
    coldest = max(path.points, key=lambda point: point.parameters["beta"])
    nodes = (path.node(number, seed, coldest.stops[0]) for number in path.first_numbers)
    ratio = sum(node.sampler.sweep_seconds for node in nodes) / coldest.sampler.sweep_seconds
    total = min(ratio * seconds[coldest.key], path.seconds * path.chains)
    for point in path.points:
        seconds[point.key] += total / len(path.points)


def _bath_plans(campaign: Campaign) -> list[BathPlan]:
    """Each spectrum at its weakest and its strongest α."""
    found: dict[tuple[str, Spectrum], dict[float, BathPlan]] = defaultdict(dict)
    for point in campaign.points:
        model = point.sampler.frame.model
        couplings = dict(zip(AXES, model.couplings, strict=True))
        for coupling in couplings.values():
            if coupling.spectrum is not None:
                axes = "".join(axis for axis in AXES if couplings[axis] == coupling)
                if bath_key(point.parameters, "spectrum", axes[0]) == SELF_CONSISTENT:
                    continue  # its λ is not known yet
                name = _spectrum_name(point.parameters | point.labels, axes[0])
                strength = coupling.strength
                shift = strength * model.spin**2
                plan = BathPlan(axes, name, coupling.alpha, strength, strength, shift)
                found[axes, coupling.spectrum][coupling.alpha] = plan
    return [own[alpha] for own in found.values() for alpha in sorted({min(own), max(own)})]


def _spectrum_name(parameters: Parameters, axis: str) -> str:
    numbers = {key: bath_key(parameters, key, axis) for key in ("s", "omega_c", "omega_0", "width")}
    shown = [f"{key} = {value:g}" for key, value in numbers.items() if value is not None]
    shown += ["exponential"] * (bath_key(parameters, "cutoff", axis) == "exponential")
    shown += filter(None, [bath_key(parameters, "file", axis)])
    return ", ".join([str(bath_key(parameters, "spectrum", axis)), *shown])


def _search_plan(search: Search) -> SearchPlan:
    return SearchPlan(
        parameters=search.parameters,
        coupling=search.coupling,
        range=search.table.range,
        observable=search.observable,
        power=search.universality.power,
        core_hours=search.table.core_hours,
        error=search.table.error,
    )
