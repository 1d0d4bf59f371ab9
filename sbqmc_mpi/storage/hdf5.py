"""The HDF5 format of results and checkpoints; docs/file-format.md describes it.

A checkpoint is a results file whose chains also have a state.
"""

import errno
import io
import json
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi._errors import InputError
from sbqmc_mpi._version import VERSION
from sbqmc_mpi.stats.layout import Layout
from sbqmc_mpi.stats.records import Record
from sbqmc_mpi.storage.files import write_atomically

FORMAT, FORMAT_VERSION = "sbqmc", 2
ARRAYS = ("bins", "bin_sweeps", "comoments")
POINT_FIELDS = ("point", "parameters", "update", "layout")


@dataclass(frozen=True)
class Contents:
    records: list[Record]
    campaigns: dict[str, str]  # the texts, by their digests


def write(
    path: Path, chains: Iterable[tuple[Record, Arrays | None]], campaigns: Mapping[str, str]
) -> None:
    # Built in memory, because HDF5 does not recover from a write that fails.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, code_version=VERSION)
        for digest, text in campaigns.items():
            file[f"campaigns/{digest}"] = text
        points = file.create_group("points")
        for record, state in chains:
            _write_chain(points, record, state)
    write_atomically(path, image.getbuffer())


def _write_chain(points: Any, record: Record, state: Arrays | None) -> None:
    layout = json.dumps(record.layout.to_json(), separators=(",", ":"))
    if record.point not in points:
        point = points.create_group(record.point)
        point.attrs.update(parameters=json.dumps(record.parameters), update=record.update)
        point.attrs["layout"] = layout
    chain = points.create_group(record.key)
    if points[record.point].attrs["layout"] != layout:
        chain.attrs["layout"] = layout
    counts = {k: v for k, v in vars(record).items() if k not in ARRAYS + POINT_FIELDS}
    chain.attrs["run"] = json.dumps(counts)
    for name in ARRAYS:
        chain[name] = getattr(record, name)
    if state is not None:
        group = chain.create_group("state")
        group.update(state)
        # Kernels check no index, so a damaged configuration must never reach them.
        group.attrs["crc32"] = _checksum({**state, "bins": record.bins})


def _checksum(arrays: Mapping[str, Array]) -> int:
    checksum = 0
    for name in sorted(arrays):
        checksum = zlib.crc32(np.ascontiguousarray(arrays[name]).ravel().view(np.uint8), checksum)  # type: ignore[arg-type]
    return checksum


def _signed(stream: BinaryIO, path: Path) -> BinaryIO:
    if path.suffix != ".h5" and stream.read(4) != b"\x89HDF":
        raise InputError(f"{path}: is not a results file. Give the --output folder of a run.")
    return stream


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    try:
        # Through Python's file, HDF5 takes no lock. None is needed: files are replaced whole.
        with path.open("rb") as stream, h5py.File(_signed(stream, path), "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path}: is an HDF5 file, but not one that sbqmc wrote.")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format {file.attrs['format_version']}, from sbqmc "
                    f"{file.attrs['code_version']}. Upgrade sbqmc to read it."
                )
            yield file
    except (FileNotFoundError, InputError):
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        if isinstance(error, OSError) and error.errno == errno.ESTALE:  # NFS, when it is replaced
            raise FileNotFoundError(errno.ESTALE, error.strerror, str(path)) from None
        if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EIO, errno.EISDIR):
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
        raise InputError(
            f"{path}: is damaged ({error}). Nothing was changed. Restore it from a copy, or move "
            "it away: a run then repeats whatever work only this file held."
        ) from None


def read(path: Path, skipped_points: Collection[str] = ()) -> Contents:
    with _open(path) as file:
        points = [file["points"][key] for key in file["points"] if key not in skipped_points]
        records = [_read_record(point[name]) for point in points for name in point]
        texts = file.get("campaigns", {})
        return Contents(records, {name: texts[name].asstr()[()] for name in texts})


def _read_record(chain: Any) -> Record:
    point = chain.parent.attrs
    return Record(
        point=chain.name.split("/")[2],
        parameters=json.loads(point["parameters"]),
        update=point["update"],
        layout=_layout(chain.attrs.get("layout") or point["layout"]),
        **{name: chain[name][()] for name in ARRAYS},
        **json.loads(chain.attrs["run"]),
    )


@lru_cache(maxsize=256)
def _layout(text: str) -> Layout:
    return Layout.from_json(json.loads(text))


def read_chain(path: Path, key: str) -> tuple[Record, Arrays]:
    """A chain of a checkpoint, with its state."""
    with _open(path) as file:
        chain = file[f"points/{key}"]
        record, group = _read_record(chain), chain["state"]
        state = {name: group[name][()] for name in group}
        if _checksum({**state, "bins": record.bins}) != group.attrs["crc32"]:
            raise ValueError("a chain fails its checksum")
        return record, state
