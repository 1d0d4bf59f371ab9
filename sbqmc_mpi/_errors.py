"""Failures, each with one complete message."""

import difflib
import json
import traceback
from collections.abc import Iterable
from typing import NamedTuple

WORK_LEFT = 75  # the exit status of a run that was stopped
RANK_LOST = 69  # and of one that has lost a rank
LONGEST_QUOTE = 60


class SbqmcError(Exception):
    """A failure that the user can mend, such as a full disk."""

    exit_status = 1


class InputError(SbqmcError, ValueError):
    """Bad input, refused before any sampling starts."""

    exit_status = 2


class LocalError(InputError):
    """A lack of one node, of which the ranks on other nodes may know nothing."""


def is_told_by_the_root(error: BaseException) -> bool:
    return isinstance(error, SbqmcError) and not isinstance(error, LocalError)


class Failure(NamedTuple):
    """An error as it travels between ranks."""

    message: str
    exit_status: int

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        return cls(explain(error), getattr(error, "exit_status", 1))

    def as_error(self) -> SbqmcError:
        is_input = self.exit_status == InputError.exit_status
        error = InputError(self.message) if is_input else SbqmcError(self.message)
        error.exit_status = self.exit_status
        return error


def explain(error: BaseException) -> str:
    """Puts any failure into one message. A bug gets its traceback, to be reported."""
    if isinstance(error, SbqmcError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. `sbqmc plan` says what a rank needs; use fewer ranks on a node."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'the system reports'}: {error.strerror}."
    return "unexpected failure\n" + "".join(traceback.format_exception(error)).rstrip()


def suggestion(word: str, known: Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(word[:LONGEST_QUOTE], known, n=1)
    return f'Did you mean "{close[0]}"?' if close else f"Choose from: {', '.join(known)}."


def quoted(text: str) -> str:
    """A user's text, on one line and of a length that fits into a message."""
    return json.dumps(
        text[:LONGEST_QUOTE] + "..." * (len(text) > LONGEST_QUOTE), ensure_ascii=False
    )
