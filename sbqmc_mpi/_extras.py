"""Libraries that only some users install."""

from importlib import import_module
from typing import Any

from sbqmc_mpi._errors import SbqmcError


def extra(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise SbqmcError(
            f'this export needs {name} ({error}). In the clone, run: pip install ".[{name}]"'
        ) from None
