"""The gathering at the end of a run. All ranks read, and the root writes."""

import logging
from collections.abc import Callable, Iterable, Iterator

from sbqmc_mpi.campaign.status import read_status
from sbqmc_mpi.running.mpi import REPORT, WORK, World
from sbqmc_mpi.running.rank import FINISH
from sbqmc_mpi.stats.records import Record
from sbqmc_mpi.storage.claims import live_claims
from sbqmc_mpi.storage.folder import Folder
from sbqmc_mpi.storage.gathering import gather
from sbqmc_mpi.storage.stored import CHAIN_BYTES, RESULTS, ChainsByFile, read_chains, work_of

log = logging.getLogger("sbqmc")
QUICK_BYTES = 4e8  # of work: a few seconds. More is only gathered once the campaign is done


def gather_if_due(
    world: World, folder: Folder, finished: bool, must_stop: Callable[[], bool]
) -> bool:
    """Tells whether results.h5 now holds all.

    If it does not, a finished run says who will write it.
    """
    # Of runs that share a folder, only the last to give up its claim gathers.
    others = [each for each in live_claims(folder.claims) if each.names != [RESULTS]]
    if others:
        writer = f"the last run to end; {others[0]} still holds a claim"
    elif _is_quick(folder) or (finished and read_status(folder).finished):
        gather(
            folder,
            read=lambda groups: _read_together(world, groups),
            must_stop=must_stop,
        )
        return True
    else:
        writer = "the task that completes the campaign"
    if finished:
        log.info(
            "this task is done. %s will be written by %s. `sbqmc merge %s` writes it at any time.",
            *(RESULTS, writer, folder.path),
        )
    return False


def _is_quick(folder: Folder) -> bool:
    if len(folder.checkpoint_names()) * CHAIN_BYTES > QUICK_BYTES:
        return False
    return sum(map(work_of, folder.survey().tallies.values())) <= QUICK_BYTES


def _read_together(world: World, groups: Iterable[ChainsByFile]) -> Iterator[list[Record]]:
    """The root reads too, whenever no other rank has anything for it."""
    idle, waiting = list(range(1, world.size)), iter(groups)
    try:
        while True:
            while idle and (group := next(waiting, None)):
                world.send_off(group, idle.pop(), WORK)
            if (answer := world.receive(REPORT, timeout=0)) is None:
                if group := next(waiting, None):
                    yield read_chains(group)
                    continue
                if len(idle) == world.size - 1:
                    return
                answer = world.receive(REPORT)
            rank, records = answer
            idle.append(rank)
            if isinstance(records, Exception):
                raise records
            yield records
    finally:
        for _ in range(world.size - 1 - len(idle)):
            world.receive(REPORT)


def read_for_the_root(world: World) -> None:
    while (group := world.receive(WORK)) != FINISH:
        try:
            records: list[Record] | Exception = read_chains(group)
        except Exception as error:
            records = error
        world.send((world.rank, records), 0, REPORT)
