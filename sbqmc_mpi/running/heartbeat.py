"""Notices ranks that fall silent.

The root and each other rank send one another beats from a thread. Kernels and file operations
let that thread run, so neither a long sweep nor a slow disk looks like a loss.
"""

import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

from sbqmc_mpi._errors import RANK_LOST
from sbqmc_mpi.running.mpi import HEARTBEAT, World
from sbqmc_mpi.text.numbers import listed

TICK_SECONDS = 0.5
TICKS_PER_BEAT = 6
SILENT_TICKS = 50  # counted, not clocked, so that a job that was suspended has lost nobody
GRACE_SECONDS = 20.0  # after a failure, for the other ranks to store their work
MOST_NAMED = 3


def new_marker(folder: Path) -> Path:
    """Ranks that have lost the root choose their speaker there. Earlier runs' markers go."""
    with suppress(OSError):
        for old in folder.glob(".lost-*"):
            old.unlink()
    return folder / f".lost-{uuid.uuid4().hex}"


class Heartbeat:
    def __init__(self, world: World, hosts: dict[int, str], marker: Path, stop: threading.Event):
        """`hosts` are those of the ranks to listen to. Whoever makes the `marker` speaks."""
        self._world, self._hosts, self._marker, self._stop = world, hosts, marker, stop
        self._silence = dict.fromkeys(hosts, 0)
        self._parted: set[int] = set()
        self._closing, self._closed = threading.Event(), threading.Event()
        jobs = (self._beat, self._watch) if hosts else ()
        self._threads = [threading.Thread(target=job, daemon=True) for job in jobs]
        self.lost: list[int] = []

    def __enter__(self) -> "Heartbeat":
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join()

    def _beat(self) -> None:
        """Goes on until every peer has said that it ends too, so that no message is left over."""
        ticks = 0
        while not self._closing.is_set():
            if ticks % TICKS_PER_BEAT == 0:
                self._send(last=False)
            self._listen(0.0)
            self._closing.wait(TICK_SECONDS)
            ticks += 1
        self._send(last=True)
        while len(self._parted) < len(self._hosts):
            self._listen(0.002)
        self._world.flush()
        self._closed.set()

    def _send(self, last: bool) -> None:
        for peer in self._hosts:
            self._world.send_off((self._world.rank, last), peer, HEARTBEAT)

    def _listen(self, seconds: float) -> None:
        while beat := self._world.receive(HEARTBEAT, timeout=seconds):
            peer, last = beat
            self._silence[peer] = 0
            if last:
                self._parted.add(peer)

    def _watch(self) -> None:
        """It calls no MPI, which may hang."""
        while not self._closed.wait(TICK_SECONDS):
            for peer in self._hosts.keys() - (self._parted if self._closing.is_set() else set()):
                self._silence[peer] += 1
            if max(self._silence.values()) > SILENT_TICKS:
                self._give_up()

    def _give_up(self) -> None:
        # Ranks that were lost together have sent their last beats at different times.
        long = SILENT_TICKS - 2 * TICKS_PER_BEAT
        self.lost = [peer for peer, ticks in self._silence.items() if ticks > long]
        self._stop.set()
        speaks = threading.Event()
        if self._world.rank == 0:
            speaks.set()
        threading.Thread(target=self._ask_to_speak, args=[speaks], daemon=True).start()
        time.sleep(GRACE_SECONDS + 1)  # the dispatcher ends the run sooner, if it can
        self._world.abort(self.message if speaks.is_set() else None, RANK_LOST)

    def _ask_to_speak(self, speaks: threading.Event) -> None:
        """Asks in a thread, since the file system may be lost too. The root has the first word."""
        time.sleep(GRACE_SECONDS / 2 if self._world.rank else 0.0)
        with suppress(FileExistsError):
            with suppress(FileNotFoundError, PermissionError):
                self._marker.touch(exist_ok=False)
            speaks.set()

    @property
    def message(self) -> str:
        named = listed([f"rank {peer} on {self._hosts[peer]}" for peer in self.lost], MOST_NAMED)
        cause = f" (MPI reports: {self._world.error})" if self._world.error else ""
        return (
            f"lost {named}: no answer for {SILENT_TICKS * TICK_SECONDS:.0f} s"
            f"{cause}. The others have stored what they could. The same command resumes."
        )
