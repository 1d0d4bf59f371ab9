"""Shared file systems fail for a moment, above all while a file is being replaced."""

import errno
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
    """The same, with a message for any error but that the file is not there."""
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
