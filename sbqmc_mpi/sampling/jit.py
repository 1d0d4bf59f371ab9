"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.extending import intrinsic

from sbqmc_mpi.sampling.caching import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
Struct = Any  # one element of a structured array, whose fields Numba shows as attributes
wide: Callable[[Any], int] = numba.int64  # Numba would mix unsigned and signed into a float

# Kernels never allocate, so they need no reference counts, which would cost more than small
# visits do. Without the GIL, the root rank can hand out work while it samples.
OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False}
INTERNAL = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """A compiled function that Python calls. It is cached on disk."""
    compiled = numba.njit(no_cfunc_wrapper=True, **OPTIONS)(function)
    compiled._cache = KernelCache(function)
    return compiled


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
def either(condition: int, if_so: int, if_not: int) -> int:
    """Chooses without a branch, for a condition that the processor cannot foresee."""
    mask = -wide(condition)
    return (if_so & mask) | (if_not & ~mask)


@inline
def scaled(factor: float, value: complex) -> complex:
    """Numba would make the factor complex, and multiply four times."""
    return complex(factor * value.real, factor * value.imag)


@inline
def abs_squared(value: complex) -> float:
    return value.real**2 + value.imag**2


@inline
def at(index: int) -> int:
    """An index that is known not to be negative, which spares Numba's test for one."""
    return numba.uint64(index)
