"""Who may write what in an output folder.

File locks fail on cluster file systems, so a run lists its chains in a file of its own, and then
looks for others that overlap. It touches that file while it lives. A claim is void once its
process is gone or, seen from another host, once it has not been touched for a while.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sbqmc_mpi._errors import InputError, SbqmcError
from sbqmc_mpi.storage.files import write_atomically

BEAT_SECONDS = 5.0
LEASE_SECONDS = 60.0
GRACE_SECONDS = 3.0  # for the ranks of a run that was just killed to go


@contextmanager
def claim(folder: Path, names: Collection[str], wait: bool = False) -> Iterator[Path]:
    path = folder / f"{uuid.uuid4().hex}.json"
    text = json.dumps({**_identity(os.getpid()), "names": list(names)}).encode()
    released = threading.Event()

    def beat() -> None:
        while not released.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=beat, daemon=True).start()
    try:
        deadline = time.monotonic() + GRACE_SECONDS
        while True:
            write_atomically(path, text)
            holder = _live_rival(path, set(names))
            if holder is None:
                break
            path.unlink()
            if not wait and time.monotonic() > deadline:
                raise InputError(
                    f"{folder.parent}: another run (process {holder['pid']} on {holder['host']}) "
                    "is writing these chains. Wait for it, stop it, or choose another --output."
                )
            time.sleep(random.uniform(0.02, 0.4))
        yield path
    finally:
        released.set()
        with suppress(OSError):
            path.unlink()


def check_held(path: Path) -> None:
    if not path.exists():
        raise SbqmcError(
            f"{path.parents[1]}: this run's claim is gone, so it writes no more. The folder was "
            "removed, or another run took over while this one was suspended."
        )


def live_claims(folder: Path) -> list[dict[str, Any]]:
    """The claims that look alive now, without waiting or changing anything."""
    holders = []
    for path in folder.glob("*.json"):
        with suppress(OSError, ValueError):
            holder = json.loads(path.read_bytes())
            fresh = time.time() - path.stat().st_mtime < LEASE_SECONDS
            if _runs(holder) if _is_local(holder) else fresh:
                holders.append(holder)
    return holders


def _live_rival(own: Path, names: set[str]) -> dict[str, Any] | None:
    for path in set(own.parent.glob("*.json")) - {own}:
        with suppress(FileNotFoundError, ValueError):
            holder = json.loads(path.read_bytes())
            if names.isdisjoint(holder["names"]):
                continue
            if _runs(holder) if _is_local(holder) else _beats(path, own):
                return holder
            path.unlink()
    return None


def _beats(path: Path, own: Path) -> bool:
    """Waits for the next beat. Both times are the file server's, whatever the hosts' clocks."""
    last = path.stat().st_mtime
    while own.stat().st_mtime - last < LEASE_SECONDS:
        time.sleep(0.25)
        os.utime(own)
        with path.open() as file:  # opening makes NFS look again
            if os.fstat(file.fileno()).st_mtime != last:
                return True
    return False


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
