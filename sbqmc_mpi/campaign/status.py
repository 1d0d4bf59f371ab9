"""How far a campaign has come, from its output folder alone."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from sbqmc_mpi.campaign.stopping import Stop, progress
from sbqmc_mpi.stats.records import Parameters, chain_key, point_order
from sbqmc_mpi.storage.claims import live_claims
from sbqmc_mpi.storage.folder import Folder

if TYPE_CHECKING:  # that module loads Numba
    from sbqmc_mpi.campaign.points import Campaign


@dataclass(frozen=True)
class PointStatus:
    parameters: Parameters
    sweeps: int
    cpu_seconds: float
    progress: float | None  # from 0 to 1 at the last checkpoint; None if no goal is known


@dataclass(frozen=True)
class Status:
    points: list[PointStatus]
    running: list[str]  # the runs that hold a claim

    @property
    def finished(self) -> bool:
        return {point.progress for point in self.points} - {None} == {1}


def goals_of(campaign: "Campaign") -> dict[str, Any]:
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
    records, goals = stored.records, stored.goals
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
    running = [f"process {each['pid']} on {each['host']}" for each in live_claims(folder.claims)]
    return Status(sorted(points, key=lambda point: point_order(point.parameters)), running)
