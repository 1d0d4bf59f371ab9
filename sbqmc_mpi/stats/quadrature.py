"""Integrals over β of values at nodes, which are smooth in u = ln(1 + β/unit)."""

import numpy as np

from sbqmc_mpi._arrays import Array

STENCIL = 6  # nodes, through which a polynomial in u is laid
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _lagrange(nodes: Array, at: Array) -> Array:
    """Returns the weight of each node in the value at each place, as [place, node]."""
    others = np.array([np.delete(nodes, n) for n in range(len(nodes))])
    return np.prod((at[:, None, None] - others) / (nodes[:, None] - others), axis=2)


def _around(gap: int, count: int) -> slice:
    """Picks the nodes nearest to the gap before this one."""
    first = max(min(gap - STENCIL // 2, count - STENCIL), 0)
    return slice(first, first + STENCIL)


def integration_weights(nodes: Array) -> Array:
    """They integrate over β/unit, from 0 to the last node."""
    weights = np.zeros(len(nodes))
    for gap, (low, high) in enumerate(zip(np.r_[0, nodes], nodes, strict=False)):
        places, own = low + (high - low) * (_ROOTS + 1) / 2, _around(gap, len(nodes))
        weights[own] += (high - low) / 2 * _WEIGHTS * np.exp(places) @ _lagrange(nodes[own], places)
    return weights


def surprises(nodes: Array) -> Array:
    """Returns the matrix that gives each value less what its neighbours predict for it.

    The last node has none, since its neighbours all lie on one side.
    """
    matrix = np.eye(len(nodes))[:-1]
    for n, row in enumerate(matrix):
        others = np.delete(np.arange(len(nodes)), n)[_around(n, len(nodes) - 1)]
        row[others] -= _lagrange(nodes[others], nodes[[n]])[0]
    return matrix
