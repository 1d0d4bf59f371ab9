"""Where a path needs more nodes, and how many sweeps each of its chains should have."""

from collections.abc import Sequence
from math import ceil, log2

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.campaign.averages import NOISE
from sbqmc_mpi.stats.paths import STEP, BetaPath

FINEST = 1 / 16  # of a step, which is 2% in β
MOST_NODES = 200
ROUGH = 0.4  # of the noise. A larger error of the rule asks for more nodes
MARGIN = 0.93  # on a precision, so that one more round mostly reaches it


def missing_numbers(paths: Sequence[BetaPath], numbers: Sequence[float]) -> list[float]:
    """Halves the gaps beside each node that its neighbours fail to predict."""
    new = set()
    for path in paths:
        errors, is_abrupt = path.roughness
        noise = (
            path.noise("entropy")
            if "entropy" in path.factors
            else path.beta * path.noise("free_energy")
        )
        edges = np.r_[0, np.round(path.places / STEP * 2**30) / 2**30]
        for node in np.flatnonzero(is_abrupt | (errors > ROUGH * noise)):
            for low, high in (edges[node : node + 2], edges[node + 1 : node + 3]):
                step = 2.0 ** round(log2((high - low) / 2))
                if step >= FINEST * min(1.0, edges[-1] / 8):
                    new.add(float(low + step))
    return sorted(new - {*numbers})[: max(MOST_NODES - len(numbers), 0)]


def amplitudes(path: BetaPath, name: str) -> Array:
    """Returns the error that each node would add with one sweep of each of its chains."""
    sweeps = [node.pool.sweeps / len(node.records) for node in path.nodes]
    return abs(path.factors[name]) * [node.noise for node in path.nodes] * np.sqrt(sweeps)


def sweeps_for(path: BetaPath, name: str, precision: float, costs: Array) -> list[int] | None:
    """Shares the work out at the least cost. Returns None if more sweeps are of no use."""
    found, own = path.estimates[name], amplitudes(path, name)
    noise = np.linalg.norm(path.factors[name] * [node.noise for node in path.nodes])
    wanted = precision * abs(found.mean)
    if found.error <= wanted or noise <= NOISE * found.error:
        return None
    rest = found.error**2 - noise**2  # from the rule, or from the scatter between samples
    variance = max(
        (MARGIN * wanted) ** 2 - rest, (MARGIN * NOISE) ** 2 * max(rest, wanted**2), 1e-300
    )
    return [
        ceil(min(each, 1e15)) for each in own / np.sqrt(costs) * (own @ np.sqrt(costs)) / variance
    ]


def within_seconds(weights: Array, done: Array, paces: Array, seconds: float) -> Array:
    """Returns sweeps in proportion to the weights that take so long in all. None has fewer than
    it has done."""
    low, high = 0.0, seconds / (weights @ paces)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (
            (middle, high)
            if np.maximum(middle * weights, done) @ paces < seconds
            else (low, middle)
        )
    return np.maximum(low * weights, done)
