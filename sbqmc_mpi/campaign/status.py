"""How far a campaign has come, from its output folder alone."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sbqmc_mpi._digest import digest
from sbqmc_mpi.campaign.averages import group_of, group_progress
from sbqmc_mpi.campaign.stopping import Stop, progress, unmeasured
from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.physics.parameters import PATH
from sbqmc_mpi.stats.paths import path_name
from sbqmc_mpi.stats.records import Parameters, chain_key, point_order
from sbqmc_mpi.stats.tallies import Tally
from sbqmc_mpi.storage.claims import live_claims
from sbqmc_mpi.storage.folder import Folder, while_files_vanish
from sbqmc_mpi.storage.notes import Note
from sbqmc_mpi.storage.stored import ASIDE, Stored

if TYPE_CHECKING:  # that module loads Numba
    from sbqmc_mpi.campaign.loading import Campaign


@dataclass(frozen=True)
class PointStatus:
    parameters: Parameters
    sweeps: int
    cpu_seconds: float
    progress: float | None  # from 0 to 1 at the last checkpoint; None if no goal is known
    labels: dict[str, str]


@dataclass(frozen=True)
class SearchStatus:
    """It describes a search as that stood when its last round began."""

    parameters: Parameters
    coupling: str
    core_hours: float  # spent
    alpha_c: Extrapolated | None
    inverse_nu: Extrapolated | None
    ending: str | None  # why it is finished


@dataclass(frozen=True)
class Status:
    points: list[PointStatus]
    running: list[str]  # the runs that hold a claim
    searches: list[SearchStatus]

    @property
    def finished(self) -> bool:
        done = [point.progress == 1 for point in self.points if point.progress is not None]
        return set(done + [search.ending is not None for search in self.searches]) == {True}


def goals_of(campaign: "Campaign") -> dict[str, Any]:
    if campaign.searches:
        return {
            search.key: {"parameters": search.parameters, "asked": search.asked}
            for search in campaign.searches
        }
    from sbqmc_mpi.campaign.paths import paths_of  # which loads Numba

    paths = {
        point.key: {"path": [plan.key, _digest_of(plan.asked)]}
        for plan in paths_of(campaign.points)
        for point in plan.points
    }
    return {
        point.key: {
            "parameters": point.parameters,
            "seed": campaign.seed,
            "stops": [stop.to_json() for stop in point.stops],
        }
        | ({"probes": point.probes} if point.probes else {})
        | ({"labels": point.labels} if point.labels else {})
        | ({"in_rounds": True} if campaign.self_consistent else {})
        | paths.get(point.key, {})
        for point in campaign.points
    }


def measure_precisions(
    stored: Stored, chains: Iterable[str], stops: Mapping[str, tuple[Stop, ...]]
) -> None:
    """Reads those chains whose tallies lack a precision that their points' rules now ask for."""
    tallies = (stored.tallies[key] for key in chains)
    missing = ((tally.key, unmeasured(stops[tally.point], tally)) for tally in tallies)
    stored.measure({key: names for key, names in missing if names})


def read_status(folder: Folder) -> Status:
    """Progress towards the goals of the last run, or of the merged ones."""
    folder.check_exists()
    goals = folder.goals()
    searched = {key: goals.pop(key) for key in list(goals) if "asked" in goals[key]}
    stops = {key: tuple(Stop(**stop) for stop in goal["stops"]) for key, goal in goals.items()}

    def counts(tally: Tally) -> bool:
        goal = goals.get(tally.point)
        if goal is None or "in_rounds" in goal:
            return False
        numbers = range(-goal.get("probes", 0), stops[tally.point][0].replicas)
        return tally.seed == goal["seed"] and tally.replica in numbers

    def survey() -> Stored:
        stored = folder.survey()
        measure_precisions(stored, [k for k, each in stored.tallies.items() if counts(each)], stops)
        return stored

    stored, by_point = while_files_vanish(survey), defaultdict(list)
    for tally in stored.tallies.values():
        by_point[tally.point].append(tally)
    points, path_seconds, notes = [], _shares_of_paths(stored), defaultdict(list)
    for name, note in stored.rounds.items():
        notes[name.partition(ASIDE)[0]].append(note)
    for key in {**goals, **by_point}:
        goal, own = goals.get(key, {}), by_point[key]
        if PATH in stored.parameters.get(key, ()):
            continue
        share = None
        if "in_rounds" in goal:
            state = _furthest(notes[key], goal["seed"], _digest_of(goal["stops"]))
            share = state.get("progress", 0.0)
            first_replica = stored.tallies.get(chain_key(key, goal["seed"], 0))
            if share == 1 and not holds_solution(state, first_replica):
                share = 0.0
        elif goal:
            share = _share_done(stops[key], goal.get("probes", 0), list(filter(counts, own)))
            if "path" in goal:
                path, asked = goal["path"]
                share = (share + _furthest(notes[path], goal["seed"], asked).get("progress", 0)) / 2
        status = PointStatus(
            parameters=goal["parameters"] if goal else stored.parameters[key],
            sweeps=sum(tally.sweeps for tally in own if tally.replica >= 0),
            cpu_seconds=sum(tally.cpu_seconds for tally in own) + path_seconds.get(key, 0.0),
            progress=share,
            labels=goal.get("labels", {}),
        )
        points.append(status)
    points.sort(key=lambda point: point_order(point.parameters))
    searches = [
        _search_status(goal, [each for each in notes[key] if _is_backed(each, by_point)])
        for key, goal in searched.items()
    ]
    holders = [] if folder.is_file else map(str, live_claims(folder.claims))
    return Status(points, list(dict.fromkeys(holders)), searches)


def _shares_of_paths(stored: Stored) -> dict[str, float]:
    """The points of one path share its CPU time, as they do in the results."""
    if not any(PATH in parameters for parameters in stored.parameters.values()):
        return {}
    paths = {key: path_name(parameters) for key, parameters in stored.parameters.items()}
    ends = {key: path for key, path in paths.items() if PATH not in stored.parameters[key]}
    sharers, seconds = Counter(ends.values()), defaultdict[str, float](float)
    for tally in stored.tallies.values():
        if tally.point not in ends:
            seconds[paths[tally.point]] += tally.cpu_seconds
    return {key: seconds[path] / sharers[path] for key, path in ends.items()}


def _digest_of(asked: Any) -> str:
    return digest(json.dumps(asked))


def _furthest(notes: list[Note], seed: int, asked: str) -> Note:
    """A merge may bring several notes on one request of a bath or a path."""
    own = (each for each in notes if each["seed"] == seed and _digest_of(each["asked"]) == asked)
    return max(own, key=lambda note: note["progress"], default={})


def _share_done(stops: tuple[Stop, ...], probes: int, tallies: list[Tally]) -> float:
    replicas, groups = stops[0].replicas, defaultdict(list)
    plain = tuple(stop for stop in stops if not stop.level)
    for tally in tallies:
        groups[group_of(tally.replica, replicas)].append(tally)
    total = 0.0
    for group in groups.values():
        averaged = min((group_progress(stop, group) for stop in stops if stop.level), default=1.0)
        total += sum(min(averaged, progress(plain, tally) if plain else 1.0) for tally in group)
    return total / (replicas + probes)


def holds_solution(state: Mapping[str, Any], first_replica: Tally | None) -> bool:
    """Tells whether what a self-consistent point has published is still stored."""
    return first_replica is not None and first_replica.sweeps >= state["published"]


def _is_backed(state: Mapping[str, Any], by_point: Mapping[str, list[Tally]]) -> bool:
    """Tells whether the sweeps that a search has rested its estimate on are still stored."""
    if "sweeps" not in state:  # format 2 did not count them
        return any(by_point.values())
    return all(
        sum(tally.sweeps for tally in by_point.get(point, ())) >= sweeps
        for point, sweeps in state["sweeps"].items()
    )


def _search_status(goal: dict[str, Any], notes: list[Note]) -> SearchStatus:
    def advancement(note: Note) -> tuple[bool, bool, float]:
        return note["asked"] == goal["asked"], note["ending"] is not None, note["seconds"]

    state = max(notes, key=advancement, default={})
    alpha_c, inverse_nu = (state.get(name) for name in ("alpha_c", "inverse_nu"))
    return SearchStatus(
        parameters=goal["parameters"],
        coupling=goal["asked"]["coupling"],
        core_hours=state.get("seconds", 0.0) / 3600,
        alpha_c=Extrapolated(**alpha_c) if alpha_c else None,
        inverse_nu=Extrapolated(**inverse_nu) if inverse_nu else None,
        ending=state.get("ending") if state.get("asked") == goal["asked"] else None,
    )
