"""Probes: hidden samples from the rare parts of a distribution, which few samples would miss.

A factor is the quantile of a *chance*, which is uniform from 0 to 1. A probe is an ordinary sample,
but for some chances that are forced into a narrow window. Stored probes rely on all that is here.
"""

from collections.abc import Mapping, Sequence
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr

from sbqmc_mpi._arrays import Arrays

WIDTHS = 4.0 ** -np.arange(1, 6)  # of the windows round one chance
RAREST = 10  # listed values, each of which is a window
USUAL_PROBES = 24
SIGMAS = 3  # by which a probe has more factors in its window than a sample has
STEPS = 3  # a window that has several probes forces up to so many different counts

Distribution = Mapping[str, Sequence[float]]


class Probe(NamedTuple):
    key: str
    low: float
    high: float
    forced: int  # factors


def probes_of(distributions: Mapping[str, Distribution], counts: Mapping[str, int]) -> list[Probe]:
    """`counts` says how many factors a sample has of each key."""
    windows = [(key, *each) for key in sorted(counts) for each in _windows(distributions[key])]
    turns = max(USUAL_PROBES // max(len(windows), 1), 1)
    probes = []
    for key, low, high in windows:
        count, width = counts[key], high - low
        unusual = ceil(round(SIGMAS * sqrt(count * width / (1 - width)), 6))
        steps = (turn % STEPS for turn in range(min(turns, STEPS * count)))
        probes += [Probe(key, low, high, min(max(unusual, 1) + step, count)) for step in steps]
    return probes


def _windows(distribution: Distribution) -> list[tuple[float, float]]:
    """They close in on both ends, and on the factor 0, where a gap closes."""
    if "values" in distribution:
        values, weights = np.array(distribution["values"]), np.array(distribution["weights"])
        zero = weights[values < 0].sum()
    elif "normal" in distribution:
        mean, spread = distribution["normal"]
        zero = ndtr(-mean / spread) if spread else None
    else:
        first, last = distribution["uniform"]
        zero = first / (first - last) if first < last else None
    if zero is None:
        return []
    lows = np.clip(np.array([[0], [zero], [1]]) - WIDTHS / 2, 0, 1 - WIDTHS)
    lows, highs = lows.ravel(), (lows + WIDTHS).ravel()
    if "values" in distribution:  # a window takes whole values
        edges, rarest = np.r_[0, np.cumsum(weights)[:-1], 1], np.argsort(weights, kind="stable")
        lows = edges[np.r_[np.searchsorted(edges, lows, "right") - 1, rarest[:RAREST]]]
        highs = edges[np.r_[np.searchsorted(edges, highs), rarest[:RAREST] + 1]]
    windows = {*zip(lows.tolist(), highs.tolist(), strict=True)}
    return sorted((low, high) for low, high in windows if 0 < high - low <= 0.5)


def force(probe: Probe, chances: Arrays, rng: np.random.Generator) -> None:
    own = chances[probe.key]
    chosen = np.argsort(rng.random(len(own)))[: probe.forced]
    own[chosen] = probe.low + (probe.high - probe.low) * rng.random(probe.forced)


def rarity_of(chances: Arrays, probes: Sequence[Probe]) -> float:
    """Returns how much likelier these chances are in a probe than in a sample.

    With k of N forced into a window of width w, and h found there, that is C(h, k) / C(N, k) w^k.
    """
    total = 0.0
    for key, low, high, forced in probes:
        own = chances[key]
        if (hits := np.count_nonzero((own >= low) & (own < high))) >= forced:
            ways = np.array([hits, len(own)]) + 1
            found, of_all = gammaln(ways) - gammaln(ways - forced)
            total += np.exp(min(found - of_all - forced * np.log(high - low), 600))
    return float(total) / max(len(probes), 1)
