"""Where compiled kernels are kept. A full folder or a damaged file stops nothing."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from stat import S_ISDIR
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache, NullCache

from sbqmc_mpi.physics import kernels

ROOM = 4 << 20  # bytes, about what one sampler's kernels take


@cache
def _key() -> str:
    """Of all kernels' source, since Numba ignores edits to a callee."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {__file__}".encode())
    digest.update(
        f"{binding.get_host_cpu_name()} {binding.get_host_cpu_features().flatten()}".encode()
    )
    for source in sorted([*Path(__file__).parent.rglob("*.py"), Path(kernels.__file__)]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def cache_folders(create: bool) -> Iterator[Path]:
    """In order of preference. A user's own choice is not mixed with the home folder."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    private = Path(tempfile.gettempdir(), f"sbqmc-{os.getuid()}")
    for base in (os.environ.get("NUMBA_CACHE_DIR") or home, private):
        folder = Path(base, "sbqmc", _key())
        with suppress(OSError):
            if base is private:  # the cache holds code: another user's folder will not do
                if create:
                    private.mkdir(mode=0o700, exist_ok=True)
                if private.stat().st_uid != os.getuid():
                    continue
            if create:
                folder.mkdir(parents=True, exist_ok=True)
            if S_ISDIR(folder.stat().st_mode):
                yield folder


def has_room(folder: Path) -> bool:
    """By trying, since a quota does not show in the free space."""
    with suppress(OSError), tempfile.TemporaryFile(dir=folder) as file:
        file.write(bytes(ROOM))
        file.flush()
        os.fsync(file.fileno())
        return True
    return False


class KernelCache(NullCache):
    """Numba's cache, in the first folder in which it works."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _caches(self, create: bool) -> Iterator[Any]:
        for folder in cache_folders(create):
            users, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                found = FunctionCache(self._function)
            except RuntimeError:  # no place that it can write to
                continue
            finally:
                numba.config.CACHE_DIR = users
            if Path(found.cache_path).is_relative_to(folder):
                yield found

    def load_overload(self, signature: Any, context: Any) -> Any:
        for each in self._caches(create=False):
            try:
                if compiled := each.load_overload(signature, context):
                    return compiled
            except Exception:  # Numba renames without a sync, so a crash can leave a file empty
                with suppress(OSError):
                    each.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for each in self._caches(create=True):
            with suppress(Exception):
                each.save_overload(signature, compiled)
                return
