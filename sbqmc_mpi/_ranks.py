"""Starts a launcher for a run, and hands its ranks' messages back to this process.

The ranks run this module. Their root reports in marked lines on its standard output.
"""

import base64
import logging
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle

from sbqmc_mpi._errors import Failure, InputError, SbqmcError, explain
from sbqmc_mpi._run import Request, run_here
from sbqmc_mpi.running.dispatcher import Progress
from sbqmc_mpi.running.driver import Outcome
from sbqmc_mpi.running.launchers import (
    STATUS_FILE,
    fail_alone,
    is_launched,
    launcher_rank,
    on_this_node_alone,
)
from sbqmc_mpi.running.rank import catching_signals
from sbqmc_mpi.storage.files import read_if_there

log = logging.getLogger("sbqmc")
MARK, BEGUN = "sbqmc-message:", "begun"
LAST_LINES = 12


def run_on_ranks(request: Request, ranks: int, show: Callable[[Progress], None]) -> Outcome:
    words = [*_launcher(ranks), sys.executable, "-m", __name__]
    with tempfile.TemporaryDirectory() as scratch, catching_signals() as signalled:
        job, status_file = Path(scratch, "request"), Path(scratch, "status")
        try:
            job.write_bytes(cloudpickle.dumps(request))  # which can hold a notebook's functions
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"the campaign cannot be sent to other ranks: {error}.") from None
        paths = os.pathsep.join(sys.path)
        with subprocess.Popen(
            [*words, str(job)],
            env=on_this_node_alone() | {"PYTHONPATH": paths, STATUS_FILE: str(status_file)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,  # or Ctrl-C would make the launcher kill them
        ) as launcher:
            ending, lines = _listen(launcher, signalled, show)
        status = int(read_if_there(status_file) or launcher.returncode)
    if isinstance(ending, Outcome):
        return ending
    raise ending or _failure(lines, status)


def _launcher(ranks: int) -> list[str]:
    if is_launched():
        raise InputError("a launcher has started this run already. Leave out --ranks.")
    found = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if found is None:
        raise InputError(
            '--ranks needs mpiexec. Load an MPI module, or install one: pip install ".[mpich]".'
        )
    version = subprocess.run([found, "--version"], capture_output=True, text=True).stdout
    is_open_mpi = "Open MPI" in version or "OpenRTE" in version
    flags = ["--oversubscribe", "--allow-run-as-root", "--bind-to", "none"] if is_open_mpi else []
    return [found, *flags, "-n", str(ranks)]


def _listen(
    launcher: subprocess.Popen[str], signalled: threading.Event, show: Callable[[Progress], None]
) -> tuple[Outcome | SbqmcError | None, list[str]]:
    """Returns how the run has ended, if the root could tell, and all else that was printed."""

    def pass_signals_on() -> None:
        while launcher.poll() is None:
            if signalled.wait(0.2):
                return launcher.send_signal(signal.SIGUSR1)
        return None

    ending, lines = None, []
    for line in launcher.stdout or ():
        text, _, code = line.partition(MARK)
        lines += [text.rstrip()] if text.strip() else []
        message = pickle.loads(base64.b64decode(code)) if code else None
        if isinstance(message, Progress):
            show(message)
        elif isinstance(message, tuple):
            log.log(*message)
        elif message == BEGUN:
            threading.Thread(target=pass_signals_on, daemon=True).start()
        else:
            ending = message or ending
    return ending, lines


def _failure(lines: list[str], status: int) -> SbqmcError:
    _, said, message = "\n".join(lines).partition("sbqmc: ")
    if said:
        return Failure(message, status or 1).as_error()
    ending = f"the ranks have ended with status {status}."
    error = SbqmcError("\n".join([ending, *lines[-LAST_LINES:]]))
    error.exit_status = status or 1
    return error


def _tell(message: Any) -> None:
    if launcher_rank() == 0:
        os.write(1, f"{MARK}{base64.b64encode(pickle.dumps(message)).decode()}\n".encode())


class _Relay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell((record.levelno, record.getMessage()))


def _serve(job: Path) -> None:
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # until the run takes it over
    log.addHandler(_Relay())
    log.setLevel(logging.INFO)
    try:
        _tell(run_here(pickle.loads(job.read_bytes()), _tell, begin=lambda: _tell(BEGUN)))
    except Exception as error:
        fail_alone(error)
        _tell(error if isinstance(error, SbqmcError) else SbqmcError(explain(error)))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
