"""Solves the directed-loop equations with the least bounce."""

from functools import lru_cache
from itertools import combinations

import numpy as np

from sbqmc_mpi._arrays import Array


def exit_weights(weights: Array) -> Array:
    """W_v(entrance, exit) as [v, entrance, exit], for the 16 vertex weights W_v.

    Flipping the entrance leg of v gives a vertex with one defect. The four vertices that share it
    form one assignment table, which must be symmetric with the weights as its row sums.
    """
    table = np.zeros((16, 4, 4))
    for defect in (legs for legs in range(16) if legs.bit_count() % 2):
        members = defect ^ (1 << np.arange(4))
        if scale := weights[members].max():
            order = np.argsort(-weights[members], kind="stable")
            flows = scale * _flows(tuple(weights[members[order]] / scale))
            table[members[order][:, None], order[:, None], order] = flows
    return table


@lru_cache(maxsize=4096)
def _flows(weights: tuple[float, ...]) -> Array:
    """A linear program: the most flow off the diagonal, and then the least of those flows largest.

    The second aim matters: of several solutions without bounces, some never change the vertex.
    """
    from scipy.optimize import linprog  # slow to import, and the other samplers do without

    edges = list(combinations(np.flatnonzero(weights), 2))
    flows = np.zeros((4, 4))
    if edges:
        rows = [[float(leg in edge) for edge in edges] + [0.0] for leg in range(4)]
        floors = np.c_[-np.eye(len(edges)), np.ones(len(edges))]
        gains = [-1.0] * len(edges) + [-1e-3]
        limits = [*weights, *[0.0] * len(edges)]
        options = {"primal_feasibility_tolerance": 1e-10}
        solution = linprog(gains, np.r_[rows, floors], limits, options=options).x
        for (a, b), flow in zip(edges, np.maximum(solution, 0), strict=False):
            flows[a, b] = flows[b, a] = flow
    # The solver's tolerance must not break the equations: scale down, and bounce with the rest.
    room = np.minimum(1, np.array(weights) / np.maximum(flows.sum(axis=1), 1e-300))
    flows *= np.minimum.outer(room, room)
    bounces = np.array(weights) - flows.sum(axis=1)
    return flows + np.diag(np.where(bounces > 1e-13 * np.array(weights), bounces, 0.0))
