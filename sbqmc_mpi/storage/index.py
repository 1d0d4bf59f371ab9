"""Lists of what each stored file holds, so that nobody need open them all.

They are only a cache: a listing counts while its file has not changed, and any other file is read.
Each run appends to a journal of its own, and each line starts with its checksum.
"""

import json
import os
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import fields
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from sbqmc_mpi._errors import SbqmcError
from sbqmc_mpi._retries import reading
from sbqmc_mpi.stats.records import Parameters, Record
from sbqmc_mpi.stats.tallies import Tally, tally_of
from sbqmc_mpi.storage import hdf5
from sbqmc_mpi.storage.files import finished_files, make_folder, read_if_there, write_atomically

SUFFIX = ".v2.jsonl"  # journals of another layout are passed over
SMALL_FILE = 1 << 20  # bytes. A copy has another time, but its checksum is cheaper than HDF5
FLUSH_SECONDS = 2.0
_row_of = attrgetter(*(field.name for field in fields(Tally) if field.name != "file"))


class Listing(NamedTuple):
    name: str  # of the file, within the output folder
    size: int
    modified: int
    checksum: int | None
    tallies: list[Tally]
    parameters: dict[str, Parameters]  # by point


def checksum_of(data: bytes | memoryview) -> int | None:
    return zlib.crc32(data) if len(data) <= SMALL_FILE else None


def status_of(path: str) -> os.stat_result:
    with suppress(OSError):  # the usual case, without the cost of a Path
        return os.stat(path)  # noqa: PTH116
    return reading(Path(path), Path(path).stat)


def list_file(path: Path, name: str, keep: Callable[[Record], object] | None = None) -> Listing:
    """Reads it. If it is replaced meanwhile, the listing merely looks out of date."""
    status, parameters = status_of(str(path)), {}
    small = status.st_size <= SMALL_FILE
    checksum = checksum_of(reading(path, path.read_bytes)) if small else None

    def tally(record: Record) -> Tally:
        parameters[record.point] = record.parameters
        if keep:
            keep(record)
        return tally_of(record)

    tallies = hdf5.read_each(path, tally)
    return Listing(name, status.st_size, status.st_mtime_ns, checksum, tallies, parameters)


class _Row(NamedTuple):
    """A listing in a journal, after the file's name."""

    size: int
    modified: int
    checksum: int | None
    tallies: list[list]


def _line(row: list) -> bytes:
    data = json.dumps(row).encode()
    return b"[%d, %b]\n" % (zlib.crc32(data), data)


def _verified(line: bytes) -> list:
    checksum, _, data = line[1:-1].partition(b", ")
    if int(checksum) != zlib.crc32(data):
        raise ValueError
    return list(json.loads(data))


class Index:
    """It joins all journals of a folder."""

    def __init__(self, folder: Path) -> None:
        self._rows: dict[str, list[_Row]] = defaultdict(list)
        self._parameters: dict[str, Parameters] = {}
        for path in finished_files(folder, SUFFIX):
            for line in (read_if_there(path) or b"").splitlines():
                with suppress(ValueError, TypeError):  # it may be damaged, or half written
                    name, *row = _verified(line)
                    if len(row) == 1:
                        self._parameters[name] = row[0]
                    else:
                        self._rows[name].append(_Row._make(row))

    def find(self, path: str, name: str) -> Listing | None:
        """Returns what the file holds now, if that is known."""
        status = status_of(path)
        size, modified = status.st_size, status.st_mtime_ns
        alike = [row for row in self._rows.pop(name, ()) if row.size == size]
        rows = [row for row in alike if row.modified == modified]
        if alike and not rows and size <= SMALL_FILE:
            checksum = checksum_of(reading(Path(path), Path(path).read_bytes))
            rows = [row for row in alike if row.checksum == checksum]
        with suppress(IndexError, KeyError, TypeError):
            tallies = [Tally(*each) for each in rows[-1].tallies]
            parameters = {tally.point: self._parameters[tally.point] for tally in tallies}
            return Listing(name, size, modified, rows[-1].checksum, tallies, parameters)
        return None


class Journal:
    """Nothing depends on it, so a write that fails is no error."""

    def __init__(self, folder: Path, name: str, listings: Iterable[Listing]) -> None:
        """Replaces the journal of this name."""
        self._path, self._points = folder / f"{name}{SUFFIX}", set[str]()
        self._lines: list[bytes] = []
        self._flushed = float("inf")
        for listing in listings:
            self.add(listing)
        with suppress(SbqmcError):
            make_folder(folder)
            write_atomically(self._path, self._take())

    @classmethod
    def replace(cls, folder: Path, name: str, listing: Listing) -> None:
        """Writes one that holds this listing alone."""
        cls(folder, name, [listing])

    def add(self, listing: Listing) -> None:
        for point in listing.parameters.keys() - self._points:
            self._lines.append(_line([point, listing.parameters[point]]))
            self._points.add(point)
        self._lines.append(_line([*listing[:4], list(map(_row_of, listing.tallies))]))
        if time.monotonic() - self._flushed > FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        with suppress(OSError), self._path.open("ab") as file:
            file.write(self._take())

    def _take(self) -> bytes:
        lines, self._lines, self._flushed = self._lines, [], time.monotonic()
        return b"".join(lines)
