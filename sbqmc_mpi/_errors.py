"""The failures that a user can mend. Each carries one complete message."""


class SbqmcError(Exception):
    """A failure with a message for the user, such as a full disk."""

    exit_status = 1


class InputError(SbqmcError, ValueError):
    """Bad input, refused before any sampling starts."""

    exit_status = 2
