"""Quantum Monte Carlo for spin-boson models with wormhole updates, run as MPI campaigns.

The names below are the public API, with the attributes that docs/python-api.md lists for what
they return. The subpackages are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sbqmc_mpi._api import crossing, init, merge, plan, plot, results, run, scaling, slurm, status
from sbqmc_mpi._errors import InputError, SbqmcError
from sbqmc_mpi._version import VERSION as __version__
from sbqmc_mpi.running.launchers import use_one_thread_if_launched as _use_one_thread_if_launched

_use_one_thread_if_launched()

if TYPE_CHECKING:
    from sbqmc_mpi.campaign.status import Status
    from sbqmc_mpi.critical.analysis import PhaseBoundary, ScalingAnalysis
    from sbqmc_mpi.critical.crossings.crossing import CrossingAnalysis
    from sbqmc_mpi.critical.outcome import Extrapolated
    from sbqmc_mpi.planning.plan import Plan
    from sbqmc_mpi.report.critical_plots import Analysis
    from sbqmc_mpi.report.style import Figure
    from sbqmc_mpi.running.driver import Outcome
    from sbqmc_mpi.stats.curves import Curve
    from sbqmc_mpi.stats.estimates import Estimate
    from sbqmc_mpi.stats.qubits import DensityMatrix
    from sbqmc_mpi.stats.results import PointResult, Results

# Imported on first use, so that reading results does not wait for Numba or Matplotlib.
_CLASSES = {
    "Analysis": "report.critical_plots",
    "CrossingAnalysis": "critical.crossings.crossing",
    "Curve": "stats.curves",
    "DensityMatrix": "stats.qubits",
    "Estimate": "stats.estimates",
    "Extrapolated": "critical.outcome",
    "Figure": "report.style",
    "Outcome": "running.driver",
    "PhaseBoundary": "critical.analysis",
    "Plan": "planning.plan",
    "PointResult": "stats.results",
    "Results": "stats.results",
    "ScalingAnalysis": "critical.analysis",
    "Status": "campaign.status",
}
__all__ = [
    "Analysis",
    "CrossingAnalysis",
    "Curve",
    "DensityMatrix",
    "Estimate",
    "Extrapolated",
    "Figure",
    "InputError",
    "Outcome",
    "PhaseBoundary",
    "Plan",
    "PointResult",
    "Results",
    "SbqmcError",
    "ScalingAnalysis",
    "Status",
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


def __getattr__(name: str) -> Any:
    if name not in _CLASSES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_CLASSES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
