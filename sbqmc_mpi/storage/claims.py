"""Who may write what in an output folder.

File locks fail on cluster file systems, so a run lists its chains in a file of its own, and then
looks for others that overlap. While it lives, it keeps writing the time into that file. A claim is
void once its process is gone or, seen from another host, once it has not been renewed for a while.
"""

import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sbqmc_mpi._errors import InputError, SbqmcError
from sbqmc_mpi._retries import is_there, reading
from sbqmc_mpi.storage.files import discard, finished_files, remove, write_atomically

log = logging.getLogger("sbqmc")
BEAT_SECONDS = 5.0
LEASE_SECONDS = 60.0
QUIET_SECONDS = 1.0  # a shorter wait needs no word
GRACE_SECONDS = 3.0  # for the ranks of a run that was just killed to go


class Holder(NamedTuple):
    """It is what a claim says of the run that has made it."""

    host: str
    namespace: str
    pid: int
    started: str  # tells a process from a later one with its number
    names: list[str]
    modified: float  # by the file system, which may report it minutes late
    renewed: int = 0  # in ms, by the holder's clock. Claims of format 2 do not say

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


class GaveUpError(Exception):
    """The run had to stop while it waited for a claim."""


@contextmanager
def claim(
    folder: Path,
    names: Collection[str],
    wait: bool = False,
    must_stop: Callable[[], bool] = lambda: False,
) -> Iterator[Path]:
    path = folder / f"{uuid.uuid4().hex}.json"
    body = json.dumps({**_identity(os.getpid()), "names": list(names)}).encode()[1:]
    released = threading.Event()

    def beat() -> None:
        while not released.wait(BEAT_SECONDS):
            with suppress(OSError), path.open("r+b") as file:  # which revives no lost claim
                file.write(_head())

    threading.Thread(target=beat, daemon=True).start()
    try:
        _acquire(path, body, set(names), wait, must_stop)
        yield path
    finally:
        released.set()
        try:
            remove(path)
        except SbqmcError as error:  # it lapses when this process ends
            log.warning(error)


def _head() -> bytes:
    """Returns the start of a claim. Its width is fixed, so that it can be renewed in place."""
    return f'{{"renewed": {int(1000 * time.time()):13d}, '.encode()


def check_held(path: Path) -> None:
    if not is_there(path):
        raise SbqmcError(
            f"{path.parents[1]}: this run's claim is gone, so it writes no more. The folder was "
            "removed, or another run took over while this one was suspended."
        )


def live_claims(folder: Path) -> list[Holder]:
    """Returns the claims that look alive now. This changes nothing."""
    return [holder for _, holder in _claims(folder) if _is_alive(holder, time.time())]


def _acquire(
    path: Path, body: bytes, names: set[str], wait: bool, must_stop: Callable[[], bool]
) -> None:
    """Nobody waits with a claim in place, or those who wait would block each other."""
    start, pause, told = time.monotonic(), 0.1, False
    watched: dict[Path, list[tuple[float, float, float]]] = defaultdict(list)
    while True:
        write_atomically(path, _head() + body)
        now = reading(path, path.stat).st_mtime  # the file server's time, not the host's
        rivals = {}
        for other, holder in _claims(path.parent, but=path):
            if names.isdisjoint(holder.names):
                continue
            beats = watched[other]
            if not beats or beats[-1][1:] != (holder.modified, holder.renewed):
                beats.append((time.monotonic(), holder.modified, holder.renewed))
            # The clock of a dead host may have been ahead.
            has_stopped = time.monotonic() - beats[-1][0] > LEASE_SECONDS and not _is_local(holder)
            if _is_alive(holder, now) and not has_stopped:
                rivals[other] = holder
            else:
                discard(other)
        if not rivals:
            return
        remove(path)
        for other, holder in rivals.items():
            certain = len(watched[other]) > 1 or _is_local(holder)
            if certain and not wait and time.monotonic() - start > GRACE_SECONDS:
                raise InputError(
                    f"{path.parents[1]}: another run ({holder}) is writing these "
                    "chains. Wait for it, stop it, or choose another --output."
                )
        if not told and time.monotonic() - start > QUIET_SECONDS and (wait or not certain):
            told = True
            log.warning(
                "waiting for %s, which has claimed the same %s. If it has died, its claim lapses "
                "within %.0f s.",
                *(holder, "results" if wait else "chains", LEASE_SECONDS),
            )
        time.sleep(random.uniform(0, pause))
        if time.monotonic() - start > QUIET_SECONDS and must_stop():
            raise GaveUpError
        pause = min(1.5 * pause, BEAT_SECONDS / 4)


def _claims(folder: Path, but: Path | None = None) -> Iterator[tuple[Path, Holder]]:
    for path in finished_files(folder, ".json"):
        if path != but:
            with suppress(FileNotFoundError, ValueError, TypeError):  # a damaged one is void
                yield path, reading(path, partial(_holder, path))


def _holder(path: Path) -> Holder:
    with path.open("rb") as file:  # opening makes NFS look again
        holder = Holder(**json.load(file), modified=os.fstat(file.fileno()).st_mtime)
    return holder._replace(
        pid=int(holder.pid), names=list(holder.names), renewed=int(holder.renewed)
    )


def _is_alive(holder: Holder, server_time: float) -> bool:
    """From another host, either of two clocks may show that it lives."""
    if _is_local(holder):
        return _runs(holder)
    silence = min(server_time - holder.modified, time.time() - holder.renewed / 1000)
    return silence < LEASE_SECONDS


def _identity(pid: int) -> dict[str, Any]:
    try:
        namespace = str(Path("/proc/self/ns/pid").readlink())
        state, *rest = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        started = "ended" if state == "Z" else rest[18]
    except OSError:
        namespace = started = ""
    return {"host": socket.gethostname(), "namespace": namespace, "pid": pid, "started": started}


def _is_local(holder: Holder) -> bool:
    own = _identity(os.getpid())
    return (holder.host, holder.namespace) == (own["host"], own["namespace"])


def _runs(holder: Holder) -> bool:
    try:
        os.kill(holder.pid, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        return True
    return bool(_identity(holder.pid)["started"] == holder.started)
