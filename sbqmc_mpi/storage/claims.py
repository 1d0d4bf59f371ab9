"""Who may write what in an output folder.

File locks fail on cluster file systems, so a run lists its chains in a file of its own, and then
looks for others that overlap. It touches that file while it lives. A claim is void once its
process is gone or, seen from another host, once it has not been touched for a while.
"""

import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from sbqmc_mpi._errors import InputError, SbqmcError
from sbqmc_mpi._retries import is_there, reading
from sbqmc_mpi.storage.files import discard, finished_files, remove, write_atomically

log = logging.getLogger("sbqmc")
BEAT_SECONDS = 5.0
LEASE_SECONDS = 60.0
QUIET_SECONDS = 1.0  # a shorter wait needs no word
GRACE_SECONDS = 3.0  # for the ranks of a run that was just killed to go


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
    text = json.dumps({**_identity(os.getpid()), "names": list(names)}).encode()
    released = threading.Event()

    def beat() -> None:
        while not released.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=beat, daemon=True).start()
    try:
        _acquire(path, text, set(names), wait, must_stop)
        yield path
    finally:
        released.set()
        try:
            remove(path)
        except SbqmcError as error:  # it lapses when this process ends
            log.warning(error)


def check_held(path: Path) -> None:
    if not is_there(path):
        raise SbqmcError(
            f"{path.parents[1]}: this run's claim is gone, so it writes no more. The folder was "
            "removed, or another run took over while this one was suspended."
        )


def live_claims(folder: Path) -> list[dict[str, Any]]:
    """The claims that look alive now. This changes nothing."""
    return [holder for _, holder in _claims(folder) if _is_alive(holder, time.time())]


def holder_name(holder: dict[str, Any]) -> str:
    return f"process {holder['pid']} on {holder['host']}"


def _acquire(
    path: Path, text: bytes, names: set[str], wait: bool, must_stop: Callable[[], bool]
) -> None:
    """Nobody waits with a claim in place, or those who wait would block each other."""
    start, pause, first_seen = time.monotonic(), 0.1, dict[Path, float]()
    told = False
    while True:
        write_atomically(path, text)
        now = reading(path, path.stat).st_mtime  # the file server's time, not the host's
        rivals = {}
        for other, holder in _claims(path.parent, but=path):
            if not names.isdisjoint(holder["names"]):
                if _is_alive(holder, now):
                    rivals[other] = holder
                else:
                    discard(other)
        if not rivals:
            return
        remove(path)
        for other, holder in rivals.items():
            renewed = first_seen.setdefault(other, holder["touched"]) != holder["touched"]
            certain = renewed or _is_local(holder)
            if certain and not wait and time.monotonic() - start > GRACE_SECONDS:
                raise InputError(
                    f"{path.parents[1]}: another run ({holder_name(holder)}) is writing these "
                    "chains. Wait for it, stop it, or choose another --output."
                )
        if not told and time.monotonic() - start > QUIET_SECONDS and (wait or not certain):
            told = True
            log.warning(
                "waiting for %s, which has claimed the same %s. If it has died, its claim lapses "
                "within %.0f s.",
                *(holder_name(holder), "results" if wait else "chains", LEASE_SECONDS),
            )
        time.sleep(random.uniform(0, pause))
        if time.monotonic() - start > QUIET_SECONDS and must_stop():
            raise GaveUpError
        pause = min(1.5 * pause, BEAT_SECONDS / 4)


def _claims(folder: Path, but: Path | None = None) -> Iterator[tuple[Path, dict[str, Any]]]:
    for path in finished_files(folder, ".json"):
        if path != but:
            with suppress(FileNotFoundError, ValueError):
                yield path, reading(path, partial(_holder, path))


def _holder(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:  # opening makes NFS look again
        return dict(json.load(file), touched=os.fstat(file.fileno()).st_mtime)


def _is_alive(holder: dict[str, Any], now: float) -> bool:
    return _runs(holder) if _is_local(holder) else bool(now - holder["touched"] < LEASE_SECONDS)


def _identity(pid: int) -> dict[str, Any]:
    """Enough to tell a process from a later one with its number."""
    try:
        namespace = str(Path("/proc/self/ns/pid").readlink())
        state, *rest = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        started = "ended" if state == "Z" else rest[18]
    except OSError:
        namespace = started = ""
    return {"host": socket.gethostname(), "namespace": namespace, "pid": pid, "started": started}


def _is_local(holder: dict[str, Any]) -> bool:
    own = _identity(os.getpid())
    return (holder["host"], holder["namespace"]) == (own["host"], own["namespace"])


def _runs(holder: dict[str, Any]) -> bool:
    try:
        os.kill(holder["pid"], 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        return True
    return bool(_identity(holder["pid"])["started"] == holder["started"])
