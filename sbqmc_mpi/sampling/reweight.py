"""The weight of vertices under a kernel of another shape."""

from math import inf, log

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.jit import kernel
from sbqmc_mpi.sampling.spans import Spans, kernel_at
from sbqmc_mpi.sampling.times import span_between

# The mean square of ∂ ln(β² K) / ∂ ln β over the retarded vertices. It is 1 for any others.
KERNEL_STIFFNESS = 1.6


@kernel
def log_kernel_ratio(new: Spans, old: Spans, table: int, ticks: Array) -> float:
    """Σ ln(new / old) over vertices with the times [vertex, end]."""
    total = 0.0
    for v in range(len(ticks)):
        span = span_between(ticks[v, 0], ticks[v, 1])
        weight = kernel_at(new, table, span)
        if weight == 0:
            return -inf
        total += log(weight) - log(max(kernel_at(old, table, span), 1e-300))
    return total
