"""What a compiled kernel depends on, as a digest.

Numba's own cache looks at one file and its path. So it misses an edit to a callee, and compiles
again in every checkout. Here a kernel is named by its code and by all that the code refers to.
"""

import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from sbqmc_mpi._digest import digest

PACKAGE = __name__.partition(".")[0]


def fingerprint(function: Callable[..., Any], signature: Any) -> str:
    parts = [_of_function(function), *map(_of_type, signature)]
    return digest(" ".join(parts))


@cache
def _of_function(function: FunctionType) -> str:
    codes = list(_nested(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    referred = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [each for each in referred if isinstance(each, ModuleType)]:
        if module.__name__.startswith(PACKAGE):
            referred += [vars(module)[name] for name in names if name in vars(module)]
    referred += [cell.cell_contents for cell in function.__closure__ or ()]
    referred += [(code.co_code, code.co_names, code.co_consts) for code in codes]
    return digest(" ".join(map(_of_value, referred)), 64)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _of_value(value: Any) -> str:
    if hasattr(value, "py_func"):  # a compiled function
        return f"{_of_function(value.py_func)} {sorted(value.targetoptions.items())}"
    if isinstance(function := getattr(value, "_defn", value), FunctionType):  # or an intrinsic
        return _of_function(function) if function.__module__.startswith(PACKAGE) else "foreign"
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_of_value, value))})"
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
        return repr(value)
    return f"{getattr(value, '__name__', type(value).__name__)} {getattr(value, '_fields', '')}"


def _of_type(kind: Any) -> str:
    """Numba's name of a named tuple leaves out its module and its fields."""
    if not hasattr(kind, "instance_class"):
        return str(kind)
    members = ", ".join(map(_of_type, kind.types))
    return f"{kind.instance_class.__module__}.{kind} {kind.fields} ({members})"
