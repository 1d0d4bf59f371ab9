"""Writes that a crash or a full disk cannot leave half done."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sbqmc_mpi._errors import SbqmcError
from sbqmc_mpi._retries import PASSING, is_folder, patiently, reading

PARTIAL = ".partial"


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")


def meant_for(temporary: str) -> str:
    """The name that a file of a killed writer was to get."""
    return temporary[1:].rsplit(".", 2)[0]


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole."""
    temporary = _beside(path)
    try:
        with temporary.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        discard(temporary)


def discard(path: Path) -> None:
    """Deletes a file that would do no harm if it stayed."""
    with suppress(OSError):
        path.unlink()


def remove(path: Path) -> None:
    with writing(path):
        patiently(lambda: path.unlink(missing_ok=True))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SbqmcError(
            f"{path}: cannot be written: {error.strerror}. What was stored before is intact; "
            "mend this and run the same command again."
        ) from None


def write_atomically(path: Path, data: bytes | memoryview) -> None:
    def write() -> None:
        with replacing(path) as file:
            file.write(data)

    with writing(path):
        patiently(write)


def link_atomically(source: Path, path: Path) -> None:
    """Copies instead where the file system cannot link."""
    temporary = _beside(path)
    try:
        os.link(source, temporary)
        temporary.replace(path)
    except OSError:
        write_atomically(path, reading(source, source.read_bytes))
    finally:
        discard(temporary)  # which is also left if both were one file already


def make_folder(path: Path) -> None:
    """It fails if the folder above is gone, which should stop a run."""
    with writing(path):
        patiently(lambda: create_folder(path))


def create_folder(path: Path, parents: bool = False) -> None:
    """Raises the system's own error. `Path.mkdir` would hide that of its second look."""
    try:
        os.mkdir(path)  # noqa: PTH102
    except FileExistsError:
        if not is_folder(path):
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR)) from None
    except FileNotFoundError:
        if not parents or path.parent == path:
            raise
        create_folder(path.parent, parents=True)
        create_folder(path)
    except OSError as error:
        if error.errno in PASSING or not is_folder(path):  # a read-only parent may hide EEXIST
            raise


def read_if_there(path: Path) -> bytes | None:
    with suppress(FileNotFoundError):
        return reading(path, path.read_bytes)
    return None


def names_in(folder: Path) -> list[str]:
    """Sorted; none if the folder is not there."""
    with suppress(FileNotFoundError):
        return sorted(reading(folder, lambda: os.listdir(folder)))  # noqa: PTH208
    return []


def finished_files(folder: Path, suffix: str) -> list[Path]:
    return [folder / name for name in names_in(folder) if name.endswith(suffix) and name[0] != "."]
