"""How far a campaign has come, from its output folder alone."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from sbqmc_mpi.campaign.stopping import Stop, progress
from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.stats.records import Parameters, chain_key, point_order
from sbqmc_mpi.storage.claims import live_claims
from sbqmc_mpi.storage.folder import Folder

if TYPE_CHECKING:  # that module loads Numba
    from sbqmc_mpi.campaign.loading import Campaign


@dataclass(frozen=True)
class PointStatus:
    parameters: Parameters
    sweeps: int
    cpu_seconds: float
    progress: float | None  # from 0 to 1 at the last checkpoint; None if no goal is known


@dataclass(frozen=True)
class SearchStatus:
    """As it stood when its last round began."""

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
    return {
        point.key: {
            "parameters": point.parameters,
            "seed": campaign.seed,
            "stops": [asdict(stop) for stop in point.stops],
        }
        for point in campaign.points
    }


def read_status(folder: Folder) -> Status:
    """Progress towards the goals of the last run, or of the merged ones."""
    stored = folder.read_existing()
    records, goals, searches = stored.records, {}, []
    for key, goal in stored.goals.items():
        if "asked" in goal:
            searches.append(_search_status(goal, stored.searches.get(key, {})))
        else:
            goals[key] = goal
    by_point = defaultdict(list)
    for record in records.values():
        by_point[record.point].append(record)
    points = []
    for key in goals.keys() | by_point.keys():
        own, share = by_point[key], None
        if goal := goals.get(key):
            stops = tuple(Stop(**stop) for stop in goal["stops"])
            chains = [
                records.get(chain_key(key, goal["seed"], r)) for r in range(stops[0].replicas)
            ]
            share = sum(progress(stops, chain) for chain in chains if chain) / len(chains)
        parameters = goal["parameters"] if goal else own[0].parameters
        totals = sum(r.sweeps for r in own), sum(r.cpu_seconds for r in own)
        points.append(PointStatus(parameters, *totals, share))
    holders = (f"process {each['pid']} on {each['host']}" for each in live_claims(folder.claims))
    points.sort(key=lambda point: point_order(point.parameters))
    return Status(points, list(dict.fromkeys(holders)), searches)


def _search_status(goal: dict[str, Any], state: dict[str, Any]) -> SearchStatus:
    alpha_c, inverse_nu = (state.get(name) for name in ("alpha_c", "inverse_nu"))
    return SearchStatus(
        parameters=goal["parameters"],
        coupling=goal["asked"]["coupling"],
        core_hours=state.get("seconds", 0.0) / 3600,
        alpha_c=Extrapolated(**alpha_c) if alpha_c else None,
        inverse_nu=Extrapolated(**inverse_nu) if inverse_nu else None,
        ending=state.get("ending") if state.get("asked") == goal["asked"] else None,
    )
