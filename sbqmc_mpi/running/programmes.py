"""Turns a campaign into batches. Each kind of campaign only says which ladders come next."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from contextlib import closing, nullcontext
from dataclasses import replace

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.ladders import Ladder, in_stored_bases
from sbqmc_mpi.campaign.loading import Campaign
from sbqmc_mpi.campaign.points import Point, as_begun
from sbqmc_mpi.campaign.status import goals_of
from sbqmc_mpi.checks.advice import ChainDoubt
from sbqmc_mpi.running.dispatcher import Batch, Progress
from sbqmc_mpi.running.driver import Batches, Resources
from sbqmc_mpi.running.memory import check_memory
from sbqmc_mpi.storage.checkpoints import CheckpointWriter
from sbqmc_mpi.storage.claims import claim
from sbqmc_mpi.storage.folder import Folder
from sbqmc_mpi.storage.stored import Stored

UNKNOWN_ROUNDS = 3.0  # times the work so far is expected, until a goal's cost is known
LEAST_LATER = 0.2  # of a round, since one that is planned as the last may fall short


class Programme(ABC):
    """It decides what one task of a campaign runs, round by round."""

    claims: Collection[str]  # its chains, or whatever stands for those that it will choose
    foreign: Collection[str] = ()  # checkpoints of other tasks, which it need not look at
    later = 0.0  # the work that it expects after the present round, over that round's

    def __init__(self, campaign: Campaign, task: tuple[int, int], resources: Resources) -> None:
        self.campaign, self.task, self.resources = campaign, task, resources

    @abstractmethod
    def begin(self, folder: Folder, stored: Stored) -> CheckpointWriter:
        """Takes up what is stored, and returns where its chains go."""

    @abstractmethod
    def next_ladders(self) -> list[Ladder]:
        """Returns none once it has ended. It is only asked when the last ones are done."""

    def overall(self, progress: Progress, earlier: float) -> Progress:
        """Turns the progress of a round into that of the run. `earlier` rounds took so long."""
        spent = earlier + progress.seconds_spent
        left = progress.seconds_left + self.later * (progress.seconds_spent + progress.seconds_left)
        return replace(progress, fraction=spent / (spent + left), seconds_left=left)

    def advise(self, point: Point, doubt: ChainDoubt) -> None:  # noqa: B027
        """Hears of a chain that has ended in doubt."""

    def close(self) -> None:  # noqa: B027
        """Says what is left to say."""


def batches_of(programme: Programme, folder: Folder, show: Callable[[Progress], None]) -> Batches:
    campaign, (limits, must_stop) = programme.campaign, programme.resources
    seconds: list[float] = []  # of each round

    def show_overall(progress: Progress) -> None:
        seconds[-1] = progress.seconds_spent
        show(programme.overall(progress, sum(seconds[:-1])))

    folder.create()
    with claim(folder.claims, programme.claims, must_stop=must_stop) as own, closing(programme):
        stored = folder.survey(programme.foreign)
        _check_seed(campaign, folder, stored)
        writer = programme.begin(folder, stored)
        folder.save_campaign(campaign.text, goals_of(campaign))
        while wanted := programme.next_ladders():
            begun = writer.stored.checkpoints
            ladders = (
                [part for each in wanted for part in in_stored_bases(each, begun)]
                if begun
                else wanted
            )
            check_memory(ladders, limits)
            chains = {key for ladder in ladders for key in ladder.chains}
            more = chains.difference(programme.claims)
            with (
                claim(folder.claims, more, must_stop=must_stop)
                if more
                else nullcontext(own) as held
            ):
                writer.tidy(chains, (ladder.file_name for ladder in ladders))
                seconds.append(0.0)
                yield Batch(ladders, writer, held, show_overall, programme.advise)


def with_stored_samplers(folder: Folder, campaign: Campaign) -> Campaign:
    """Returns it with the samplers that its points began with."""
    if not any(point.automatic for point in campaign.points):
        return campaign
    return replace(campaign, points=as_begun(campaign.points, folder.points_begun()))


def _check_seed(campaign: Campaign, folder: Folder, stored: Stored) -> None:
    seeds = {tally.seed for tally in stored.tallies.values()}
    if seeds and campaign.seed not in seeds:
        raise InputError(
            f"{folder.path}: holds chains of seed {min(seeds)}, but the campaign has seed "
            f"{campaign.seed}. Choose another --output; `sbqmc merge` can pool the two."
        )
