"""The HDF5 format of results and checkpoints; docs/file-format.md describes it.

A checkpoint is a results file whose chains also have a state.
"""

import errno
import io
import json
import zlib
from collections.abc import Callable, Iterable, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import h5py
import numpy as np
from h5py import h5a, h5d, h5g, h5p, h5s, h5t

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi._digest import digest
from sbqmc_mpi._errors import InputError
from sbqmc_mpi._retries import reading
from sbqmc_mpi._version import VERSION
from sbqmc_mpi.stats.layout import Layout
from sbqmc_mpi.stats.records import PROBE, Record
from sbqmc_mpi.storage.files import replacing

T = TypeVar("T")
FORMAT, FORMAT_VERSION = "sbqmc", 4
ARRAYS = ("bins", "bin_sweeps", "comoments")
POINT_FIELDS = ("point", "parameters", "update", "layout")
# HDF5 checks the header of an object. So texts have a fixed length, which puts them there, and
# texts and arrays up to this size stand there. All else gets a checksum of its own.
COMPACT_BYTES = 16_000


class Preamble(NamedTuple):
    """It is what a results file holds besides its chains."""

    campaigns: dict[str, str]  # their texts, by their digests
    choices: dict[str, Any]  # what each search has analysed


def checkpoint_image(chains: Iterable[tuple[Record, Arrays]]) -> memoryview:
    image = io.BytesIO()
    with _create(image) as file:
        for record, state in chains:
            group = h5g.create(_write_chain(file.id, record), b"state")
            for name, array in state.items():
                _put_array(group, name, array)
            # Kernels check no index, so a damaged configuration must never reach them.
            h5py.Group(group).attrs["crc32"] = _checksum({**state, "bins": record.bins})
    return image.getbuffer()


def write_results(path: Path, records: Iterable[Record], preamble: Preamble) -> None:
    """Holds one record at a time."""
    with replacing(path) as stream:
        guarded = _Guarded(stream)
        try:
            with _create(guarded) as file:
                for name, text in preamble.campaigns.items():
                    file[f"campaigns/{name}"] = text
                if preamble.choices:
                    _put_text(file.id, "searches", json.dumps(preamble.choices))
                for record in records:
                    guarded.check()
                    _write_chain(file.id, record)
        finally:
            guarded.check()  # what the file system said outweighs what HDF5 made of it


class _Guarded:
    """Keeps the file system's errors from HDF5, which would garble them, and does not recover
    from a write that fails."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        # Not the exception: HDF5 holds this object, so its traceback would never be freed.
        self._error: tuple[Any, ...] | None = None

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._stream, name)

        def call(*arguments: Any) -> Any:
            try:
                return 0 if self._error else method(*arguments)
            except OSError as error:
                if error.errno == errno.EINVAL:  # a damaged file has sent it to no place
                    raise
                self._error = error.args
                return 0

        setattr(self, name, call)
        return call

    def check(self) -> None:
        if self._error:
            raise OSError(*self._error)


def _create(stream: Any) -> Any:
    file = h5py.File(stream, "w", libver=("v110", "v110"))
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, code_version=VERSION)
    file.create_group("points")
    return file


def _place(key: str) -> bytes:
    """Probes stand apart, so that a reader of all the points' chains never counts them."""
    return f"{'probes' if PROBE in key else 'points'}/{key}".encode()


def _write_chain(file: Any, record: Record) -> Any:
    layout = json.dumps(record.layout.to_json(), separators=(",", ":"))
    name = _place(record.key).rpartition(b"/")[0]
    if record.is_probe and not file.links.exists(b"probes"):
        h5g.create(file, b"probes")
    if file.links.exists(name):
        differs = _text(h5g.open(file, name), "layout") != layout
    else:
        point, differs = h5g.create(file, name), False
        _put_text(point, "parameters", json.dumps(record.parameters))
        h5py.Group(point).attrs["update"] = record.update  # readers expect a str, not bytes
        _put_checksum(point, "update", record.update.encode())
        _put_text(point, "layout", layout)
    chain = h5g.create(file, _place(record.key))
    if differs:
        _put_text(chain, "layout", layout)
    counts = {k: v for k, v in vars(record).items() if k not in ARRAYS + POINT_FIELDS}
    _put_text(chain, "run", json.dumps(counts))
    for key in ARRAYS:
        _put_array(chain, key, getattr(record, key), checked=True)
    return chain


# h5py's low level is several times faster on small objects.


def _put_attribute(group: Any, name: str, data: Array) -> None:
    h5a.create(group, name.encode(), _type_of(data.dtype), h5s.create(h5s.SCALAR)).write(data)


def _attribute(group: Any, name: str) -> Any:
    attribute = h5a.open(group, name.encode())
    value = np.empty((), attribute.dtype)
    attribute.read(value)
    return value.item()


def _put_checksum(group: Any, name: str, data: bytes) -> None:
    _put_attribute(group, f"{name}_crc32", np.array(zlib.crc32(data)))


def _put_text(group: Any, name: str, text: str) -> None:
    data = text.encode()
    _put_attribute(group, name, np.array(data))
    if len(data) > COMPACT_BYTES:
        _put_checksum(group, name, data)


def _text(group: Any, name: str) -> str:
    data, checksum = _attribute(group, name), f"{name}_crc32"
    if h5a.exists(group, checksum.encode()) and zlib.crc32(data) != _attribute(group, checksum):
        raise ValueError(f'the text "{name}" fails its checksum')
    return str(data.decode())


def _put_array(group: Any, name: str, array: Array, checked: bool = False) -> None:
    is_compact = array.nbytes <= COMPACT_BYTES
    options = _options(is_compact)
    if checked and not is_compact:
        options = options.copy()
        options.set_chunk(array.shape)
        options.set_fletcher32()
    kind, shape = _type_of(array.dtype), h5s.create_simple(array.shape)
    dataset = h5d.create(group, name.encode(), kind, shape, options)
    dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(array), kind)


def _array(group: Any, name: str) -> Array:
    dataset = h5d.open(group, name.encode())
    array = np.empty(dataset.shape, dataset.dtype)
    dataset.read(h5s.ALL, h5s.ALL, array)
    return array


@cache
def _options(is_compact: bool) -> Any:
    options = h5p.create(h5p.DATASET_CREATE)
    options.set_obj_track_times(False)
    options.set_layout(h5d.COMPACT if is_compact else h5d.CONTIGUOUS)
    return options


@lru_cache(maxsize=256)
def _type_of(dtype: np.dtype[Any]) -> Any:
    return h5t.py_create(dtype, logical=True)


def _checksum(arrays: Mapping[str, Array]) -> int:
    checksum = 0
    for name in sorted(arrays):
        checksum = zlib.crc32(np.ascontiguousarray(arrays[name]).ravel().view(np.uint8), checksum)  # type: ignore[arg-type]
    return checksum


def _read(path: Path, function: Callable[[Any], T]) -> T:
    """Calls the function on the open file, and again if the file system fails for a moment."""

    def attempt() -> T:
        # Through Python's file, HDF5 takes no lock. None is needed: files are replaced whole.
        with path.open("rb") as stream:
            if path.suffix != ".h5" and stream.read(4) != b"\x89HDF":
                raise InputError(
                    f"{path}: is not a results file. Give the --output folder of a run."
                )
            watched = _Guarded(stream)
            try:
                with h5py.File(watched, "r") as file:
                    _check_format(path, file)
                    return function(file)
            except InputError:
                raise
            except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
                raise InputError(
                    f"{path}: is damaged ({error}). Nothing was changed. Restore it from a copy, "
                    "or move it away: a run then repeats whatever work only this file held."
                ) from None
            finally:
                watched.check()  # what the file system said outweighs what HDF5 made of it

    return reading(path, attempt)


def _check_format(path: Path, file: Any) -> None:
    if file.attrs.get("format") != FORMAT:
        if "format_version" in file.attrs and "points" in file:
            raise ValueError("it does not name its format")
        raise InputError(f"{path}: is an HDF5 file, but not one that sbqmc wrote.")
    if file.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format {file.attrs['format_version']}, from sbqmc "
            f"{file.attrs['code_version']}. Upgrade sbqmc to read it."
        )


def read_each(path: Path, function: Callable[[Record], T]) -> list[T]:
    """The function's value for every chain. Only one is held at a time."""

    def scan(file: Any) -> list[T]:
        groups = [file[name] for name in file if name in ("points", "probes")]
        keys = (f"{point}/{chain}" for own in groups for point in own for chain in own[point])
        return [function(_record(file.id, key)) for key in keys]

    return _read(path, scan)


def read_records(path: Path, keys: Iterable[str]) -> list[Record]:
    return _read(path, lambda file: [_record(file.id, key) for key in keys])


def read_points(path: Path) -> list[str]:
    return _read(path, lambda file: list(file["points"]))


def read_preamble(path: Path) -> Preamble:
    def preamble(file: Any) -> Preamble:
        texts = {name: text.asstr()[()] for name, text in file.get("campaigns", {}).items()}
        if any(digest(text) != name for name, text in texts.items()):
            raise ValueError("a campaign's text fails its checksum")
        choices = json.loads(_text(file.id, "searches")) if "searches" in file.attrs else {}
        return Preamble(texts, choices)

    return _read(path, preamble)


def _record(file: Any, key: str) -> Record:
    point, chain = (h5g.open(file, each) for each in (_place(key).rpartition(b"/")[0], _place(key)))
    return Record(
        point=key.partition("/")[0],
        parameters=json.loads(_text(point, "parameters")),
        update=_text(point, "update"),
        layout=_layout(_text(chain if h5a.exists(chain, b"layout") else point, "layout")),
        **json.loads(_text(chain, "run")) | {key: _array(chain, key) for key in ARRAYS},
    )


@lru_cache(maxsize=256)
def _layout(text: str) -> Layout:
    return Layout.from_json(json.loads(text))


def read_chain(path: Path, key: str) -> tuple[Record, Arrays]:
    """A chain of a checkpoint, with its state."""

    def chain(file: Any) -> tuple[Record, Arrays]:
        record, group = _record(file.id, key), file[_place(key)]["state"]
        state = {name: _array(group.id, name) for name in group}
        if _checksum({**state, "bins": record.bins}) != group.attrs["crc32"]:
            raise ValueError("a chain fails its checksum")
        return record, state

    return _read(path, chain)
