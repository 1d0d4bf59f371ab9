"""How to share CPU time between temperatures for the smallest error on α_c."""

import numpy as np

from sbqmc_mpi._arrays import Array

EVEN_SHARE = 0.15  # is spread evenly: the bare optimum uses too few crossings to test the fit


def alpha_c_weights(
    betas: Array, pairs: list[tuple[int, int]], slopes: Array, exponent: float, variances: Array
) -> Array:
    """∂α_c / ∂ln y for each temperature's curve, in the linearised fit α_c + A β^-e."""
    response = np.zeros((len(pairs), len(betas)))
    for row, (hot, cold), slope in zip(response, pairs, slopes, strict=True):
        row[hot], row[cold] = 1 / slope, -1 / slope
    sizes = betas[[hot for hot, _ in pairs]] / betas.min()
    design = np.c_[np.ones(len(pairs)), sizes**-exponent, sizes**-exponent * np.log(sizes)]
    weighted = np.linalg.solve((response * variances) @ response.T, design)
    return np.linalg.solve(design.T @ weighted, weighted.T)[0] @ response  # type: ignore[no-any-return]


def allocate(
    betas: Array,
    costs: Array,
    pairs: list[tuple[int, int]],
    slopes: Array,
    exponent: float,
    seconds: float,
) -> tuple[Array, float]:
    """The CPU time for each temperature and the error on α_c, given costs in s × (error/mean)².

    For fixed weights g the optimum is t ∝ |g| √cost. The weights depend on t, so this is iterated.
    """
    shares = np.full(len(betas), 1 / len(betas))
    for _ in range(200):
        weights = alpha_c_weights(betas, pairs, slopes, exponent, costs / shares)
        best = abs(weights) * np.sqrt(costs)
        shares = (1 - EVEN_SHARE) * best / best.sum() + EVEN_SHARE / len(betas)
    return shares * seconds, float(np.sqrt(weights**2 @ (costs / shares) / seconds))
