"""Runs any kind of campaign on the ranks that this process belongs to."""

from collections.abc import Callable
from typing import NamedTuple

from sbqmc_mpi.campaign.loading import Source, load_campaign
from sbqmc_mpi.running.dispatcher import Progress
from sbqmc_mpi.running.driver import Batches, Outcome, Resources, run_batches
from sbqmc_mpi.running.listed_points import ListedPoints
from sbqmc_mpi.running.mpi import own_world
from sbqmc_mpi.running.programmes import Programme, batches_of, with_stored_samplers
from sbqmc_mpi.storage.folder import Folder


class Request(NamedTuple):
    campaign: Source
    folder: Folder
    task: tuple[int, int]
    time_limit: float
    checkpoint_every: float


def run_here(
    request: Request, show: Callable[[Progress], None], begin: Callable[[], None] = lambda: None
) -> Outcome:
    """The root calls `begin` once it hears signals."""

    def batches(resources: Resources) -> Batches:
        begin()
        campaign = with_stored_samplers(request.folder, load_campaign(request.campaign))
        kind: type[Programme] = ListedPoints
        if campaign.searches:  # only these wait for the analysis to be imported
            from sbqmc_mpi.rounds.search import Searches

            kind = Searches
        elif campaign.self_consistent:
            from sbqmc_mpi.rounds.feedback import ConsistentBaths

            kind = ConsistentBaths
        elif any(point.with_path for point in campaign.points):
            from sbqmc_mpi.rounds.thermodynamics import PointsWithPaths

            kind = PointsWithPaths
        yield from batches_of(kind(campaign, request.task, resources), request.folder, show)

    with own_world() as world:
        return run_batches(
            world, batches, request.folder, request.time_limit, request.checkpoint_every
        )
