"""Shared file systems fail for a moment, above all while a file is being replaced.

So a call is tried again, and its error is never taken for an answer. `Path.exists` and its kin
would do that: from Python 3.14 on, they say "no" after any error.
"""

import errno
import os
import stat
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from sbqmc_mpi._errors import InputError, SbqmcError

T = TypeVar("T")
PASSING = {
    *(errno.ESTALE, errno.EIO, errno.EAGAIN, errno.EINTR, errno.ETIMEDOUT, errno.ESHUTDOWN),
    *(errno.ENOTCONN, errno.ECONNRESET, errno.ECONNABORTED, errno.EHOSTDOWN, errno.EHOSTUNREACH),
}
PAUSES = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)  # seconds


def patiently(action: Callable[[], T]) -> T:
    """Tries again after an error that may pass."""
    for pause in PAUSES:
        try:
            return action()
        except OSError as error:
            if error.errno not in PASSING:
                raise
        time.sleep(pause)
    return action()


def reading(path: Path, action: Callable[[], T]) -> T:
    """Tries patiently, and turns any error into a message, unless the file is not there."""
    try:
        return patiently(action)
    except FileNotFoundError:
        raise
    except OSError as error:
        message = f"{path}: cannot be read: {error.strerror}."
        if error.errno in PASSING:
            advice = "The fault is the file system's, not the file's. Try again later."
            raise SbqmcError(f"{message} {advice}") from None
        raise InputError(message) from None


def _mode(path: Path, follow_links: bool = True) -> int:
    """Returns the file's type and permissions, or 0 if the system says that there is none."""

    def ask() -> int:
        try:
            return os.stat(path, follow_symlinks=follow_links).st_mode  # noqa: PTH116
        except (FileNotFoundError, NotADirectoryError):
            return 0

    return reading(path, ask)


def is_there(path: Path) -> bool:
    return _mode(path) != 0


def is_file(path: Path) -> bool:
    return stat.S_ISREG(_mode(path))


def is_folder(path: Path) -> bool:
    return stat.S_ISDIR(_mode(path))


def is_link(path: Path) -> bool:
    return stat.S_ISLNK(_mode(path, follow_links=False))
