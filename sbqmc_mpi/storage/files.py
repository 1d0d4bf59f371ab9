"""Writes that a crash or a full disk cannot leave half done."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from sbqmc_mpi._errors import SbqmcError

PARTIAL = ".partial"


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")


def link_atomically(source: Path, path: Path) -> None:
    """Or copies, where the file system cannot link."""
    temporary = _beside(path)
    try:
        os.link(source, temporary)
        temporary.replace(path)
    except OSError:
        write_atomically(path, source.read_bytes())


def write_atomically(path: Path, data: bytes | memoryview) -> None:
    temporary = _beside(path)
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
