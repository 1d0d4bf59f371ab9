"""Writes that a crash or a full disk cannot leave half done."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from sbqmc_mpi._errors import SbqmcError

PARTIAL = ".partial"


def write_atomically(path: Path, data: bytes | memoryview) -> None:
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with temporary.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        raise SbqmcError(
            f"{path}: cannot be written: {error.strerror}. What was stored before is intact; "
            "mend this and run the same command again."
        ) from None


def remove_leftovers(folder: Path, names: set[str]) -> None:
    """Deletes what killed writers of these files left behind."""
    for path in folder.glob(f".*{PARTIAL}"):
        if path.name[1:].rsplit(".", 2)[0] in names:
            path.unlink(missing_ok=True)
