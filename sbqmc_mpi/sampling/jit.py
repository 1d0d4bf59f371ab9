"""How kernels are compiled and cached."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import binding, ir
from numba.extending import intrinsic

from sbqmc_mpi.physics import kernels

Function = TypeVar("Function", bound=Callable[..., Any])
Struct = Any  # one element of a structured array, whose fields Numba shows as attributes
wide: Callable[[Any], int] = numba.int64  # Numba would mix unsigned and signed into a float

# Kernels never allocate, so they need no reference counts, which would cost more than small
# visits do. Without the GIL, the root rank can hand out work while it samples.
OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False}
INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@cache
def cache_folder() -> Path | None:
    """A writable folder keyed on all kernels' source, since Numba ignores edits to a callee."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {__file__}".encode())
    digest.update(binding.get_host_cpu_name().encode())
    for source in sorted([*Path(__file__).parent.rglob("*.py"), Path(kernels.__file__)]):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    private = Path(tempfile.gettempdir(), f"sbqmc-{os.getuid()}")
    for base in (os.environ.get("NUMBA_CACHE_DIR"), home, private):
        if not base:
            continue
        folder = Path(base, "sbqmc", digest.hexdigest()[:16])
        try:
            if base is private:  # the cache holds code: another user's folder will not do
                private.mkdir(mode=0o700, exist_ok=True)
                if private.stat().st_uid != os.getuid():
                    continue
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def kernel(function: Function) -> Function:
    """A compiled function that Python calls. It is cached on disk."""
    folder, users = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return numba.njit(cache=folder is not None, no_cfunc_wrapper=True, **OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users


def routine(function: Function) -> Function:
    """A compiled function that only kernels call."""
    return numba.njit(**OPTIONS, **INTERNAL)(function)


def inline(function: Function) -> Function:
    """A small routine that is expanded where it is called."""
    return numba.njit(forceinline=True, **OPTIONS, **INTERNAL)(function)


def view(function: Function) -> Function:
    """A routine that returns part of an array, which only works if Numba itself expands it."""
    return numba.njit(inline="always", **OPTIONS)(function)


def _instruction(arity: int, emit: Callable[..., Any]) -> Callable[..., int]:
    """A machine instruction on 64-bit integers."""
    signature = numba.int64(*[numba.int64] * arity)

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return emit(builder, context.get_constant(numba.boolean, False), *arguments)

    typers = {1: lambda _, a: (signature, lower), 2: lambda _, a, b: (signature, lower)}
    return intrinsic(typers[arity])


leading_zeros = _instruction(1, lambda builder, false, a: builder.ctlz(a, false))
count_ones = _instruction(1, lambda builder, _, a: builder.ctpop(a))
shift_right = _instruction(2, lambda builder, _, a, n: builder.lshr(a, n))


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Starts to load array[index] into the cache."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        address = builder.bitcast(builder.gep(data, [arguments[1]]), byte)
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return numba.void(array, numba.int64), lower


@inline
def bit_length(value: int) -> int:
    return 64 - leading_zeros(value)


@inline
def at(index: int) -> int:
    """An index that is known not to be negative, which spares Numba's test for one."""
    return numba.uint64(index)
