"""Quantum Monte Carlo for spin-boson models with wormhole updates, run as MPI campaigns.

The names below are the public API, with the attributes that docs/python-api.md lists for what
they return. The subpackages are private.
"""

from sbqmc_mpi._api import crossing, init, merge, plan, plot, results, run, scaling, slurm, status
from sbqmc_mpi._errors import InputError, SbqmcError
from sbqmc_mpi._version import VERSION as __version__

__all__ = [
    "InputError",
    "SbqmcError",
    "__version__",
    "crossing",
    "init",
    "merge",
    "plan",
    "plot",
    "results",
    "run",
    "scaling",
    "slurm",
    "status",
]
