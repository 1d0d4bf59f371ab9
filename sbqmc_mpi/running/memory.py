"""The memory that the ranks really have, and whether their ladders fit into it."""

import heapq
import os
import resource
import socket
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.ladders import Ladder, one_of_each
from sbqmc_mpi.stats.records import describe

LEAST_PROCESS_BYTES = 1.5e8
OWN_GROUPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class Limit(NamedTuple):
    """Ranks with equal limits share that memory."""

    host: str
    scope: str
    size: int  # bytes


def own_limits() -> list[Limit]:
    host, machine = socket.gethostname(), os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = [Limit(host, "the machine", machine)]
    limits += [
        Limit(host, f"the cgroup {path}", size) for path, size in _groups() if size < machine
    ]
    if (size := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(Limit(host, f"ulimit -v of process {os.getpid()}", size))
    return limits


def _groups() -> Iterator[tuple[Path, int]]:
    """The limits of this process's control group and of those above it, in either version."""
    with suppress(OSError, ValueError):
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                file = "memory.limit_in_bytes" if controllers else "memory.max"
                for group in (Path(name), *Path(name).parents):
                    with suppress(OSError, ValueError):  # "max" is no limit
                        path = GROUPS / controllers / group.relative_to("/") / file
                        yield group, int(path.read_text())


def check_memory(ladders: list[Ladder], limits: list[list[Limit]]) -> None:
    """`limits` has those of each rank. The dearest ladders start together, on any ranks."""
    ranks, copies = len(limits), Counter(ladder.family for ladder in ladders)
    dearest = heapq.nlargest(ranks, one_of_each(ladders), key=lambda each: each.memory(ranks))
    shares: list[float] = []
    for ladder in dearest:
        width = len(ladder.points) // ladder.chains_per_rank(ranks)
        shares += [ladder.memory(ranks)] * min(ranks, copies[ladder.family] * width)
    for limit, sharing in Counter(limit for own in limits for limit in own).items():
        total = sum(shares[:sharing]) + sharing * LEAST_PROCESS_BYTES
        if total > limit.size and sum(shares[:sharing]) > LEAST_PROCESS_BYTES:
            together = f", and {sharing} ranks together {total / 1e9:.1f} GB" * (sharing > 1)
            raise InputError(
                f"{describe(dearest[0].points[-1].parameters)}: a rank would need about "
                f"{(shares[0] + LEAST_PROCESS_BYTES) / 1e9:.1f} GB of memory{together}, but on "
                f"{limit.host} {limit.scope} has {limit.size / 1e9:.1f} GB. Ask for more memory, "
                "or use fewer ranks on a node, a higher temperature or, for a ladder, more nodes."
            )
