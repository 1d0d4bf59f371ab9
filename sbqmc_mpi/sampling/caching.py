"""Where compiled kernels are kept. A full folder or a damaged file stops nothing."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from stat import S_ISDIR
from typing import Any

import numba
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from sbqmc_mpi._digest import digest
from sbqmc_mpi.sampling.fingerprints import fingerprint

ONLY_ENTRY = "kernel"  # of a file, whose name says all
ROOM = 4 << 20  # bytes, about what one sampler's kernels take


_after_a_miss: ContextVar[Callable[[], None] | None] = ContextVar("after_a_miss", default=None)


@cache
def _key() -> str:
    """Returns a name for the compiler, and for the processor that Numba compiles for."""
    config, target = numba.config, cpu_target.target_context.codegen().magic_tuple()
    options = config.BOUNDSCHECK, config.OPT, config.LOOP_VECTORIZE, config.SLP_VECTORIZE
    return digest(repr((sys.version, numba.__version__, options, target)))


def cache_folders(create: bool) -> Iterator[Path]:
    """They come in order of preference. A user's own choice is not mixed with the home folder."""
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
    """Tries to write, since a quota does not show in the free space."""
    with suppress(OSError), tempfile.TemporaryFile(dir=folder) as file:
        file.write(bytes(ROOM))
        file.flush()
        os.fsync(file.fileno())
        return True
    return False


@contextmanager
def before_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Acts when the first kernel is not found. The cache is then asked once more."""
    token = _after_a_miss.set(cache(action))
    try:
        yield
    finally:
        _after_a_miss.reset(token)


class KernelCache(NullCache):
    """Numba's files, named by a fingerprint, in the first folder in which they work."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _files(self, signature: Any, create: bool) -> Iterator[Any]:
        name = f"{self._function.__name__}-{fingerprint(self._function, signature)}"
        return (IndexDataCacheFile(str(folder), name, name) for folder in cache_folders(create))

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = self._load(signature, context)
        if compiled is None and (action := _after_a_miss.get()):
            action()
            return self._load(signature, context)
        return compiled

    def _load(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for file in self._files(signature, create=False):
            try:
                if stored := file.load(ONLY_ENTRY):
                    return CompileResult._rebuild(context, *stored)
            except Exception:  # Numba renames without a sync, so a crash can leave a file empty
                with suppress(OSError):
                    file.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # their addresses hold in this process alone
            return
        for file in self._files(signature, create=True):
            with suppress(Exception):
                file.save(ONLY_ENTRY, compiled._reduce())
                return
