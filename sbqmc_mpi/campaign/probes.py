"""Probes: hidden samples from the rare parts of a distribution, which few samples would miss.

A factor is the quantile of a *chance*, which is uniform from 0 to 1. A probe is an ordinary sample,
but for some chances that are forced into a narrow window. Stored probes rely on all that is here.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import ceil, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr

from sbqmc_mpi._arrays import Array, Arrays

WIDTHS = 4.0 ** -np.arange(1, 6)  # of the windows round one chance
OF_A_SITE, OF_A_FACTOR = WIDTHS[:2], WIDTHS[[1, 3]]  # the few that each of those gets
RAREST = 10  # listed values, each of which is a window
USUAL_PROBES = 24  # of the scattered kind
SIGMAS = 3  # by which such a probe has more factors in its window than a sample has
BONDS = "j"

Distribution = Mapping[str, Sequence[float]]


class Window(NamedTuple):
    key: str
    low: float
    high: float

    def holds(self, chances: Arrays) -> Array:
        return (chances[self.key] >= self.low) & (chances[self.key] < self.high)

    def take(self, chances: Arrays, chosen: Array, rng: np.random.Generator) -> None:
        chances[self.key][chosen] = self.low + (self.high - self.low) * rng.random(len(chosen))


class Scattered(NamedTuple):
    """It forces some factors of one key, anywhere among these."""

    window: Window
    among: Array
    forced: int

    def force(self, chances: Arrays, rng: np.random.Generator) -> None:
        chosen = np.argsort(rng.random(len(self.among)))[: self.forced]
        self.window.take(chances, self.among[chosen], rng)

    def rarity(self, chances: Arrays) -> float:
        """With k of N forced into the width w, and h found there, it is C(h, k) / C(N, k) w^k."""
        hits = np.count_nonzero(self.window.holds(chances)[self.among])
        if hits < self.forced:
            return 0.0
        ways = np.array([hits, len(self.among)]) + 1
        found, of_all = gammaln(ways) - gammaln(ways - self.forced)
        return float(_exp(found - of_all - self.forced * log(self.window.high - self.window.low)))


class AtASite(NamedTuple):
    """It forces all factors of some keys at one of these sites, as sets a spin free."""

    windows: list[Window]
    among: Array
    sites_of: Arrays  # [factor, end], for each key

    def force(self, chances: Arrays, rng: np.random.Generator) -> None:
        site = self.among[int(rng.random() * len(self.among))]
        for window in self.windows:
            window.take(
                chances, np.flatnonzero((self.sites_of[window.key] == site).any(axis=1)), rng
            )

    def rarity(self, chances: Arrays) -> float:
        logarithms = np.zeros(self.among.max() + 1)
        for window in self.windows:
            ends = self.sites_of[window.key]
            own = np.where(window.holds(chances), -log(window.high - window.low), -np.inf)
            sums = np.bincount(ends.ravel(), own.repeat(ends.shape[1]), len(logarithms))
            logarithms += sums[: len(logarithms)]
        return float(np.mean(_exp(logarithms[self.among])))


Probe = Scattered | AtASite


def _exp(logarithm: Array) -> Array:
    return np.exp(np.minimum(logarithm, 600))


def rarity_of(chances: Arrays, probes: Sequence[Probe]) -> float:
    """Returns how much likelier these chances are in a probe than in a sample."""
    return sum(probe.rarity(chances) for probe in probes) / max(len(probes), 1)


def probes_of(
    distributions: Mapping[str, Distribution], sites: int, edges: Array, measured: Sequence[int]
) -> list[Probe]:
    """Those of the `measured` sites come last, so that a path has the others too."""
    everywhere = np.arange(sites)
    sites_of = {
        key: edges if key == BONDS else everywhere[:, None] for key in sorted(distributions)
    }
    sites_of = {key: ends for key, ends in sites_of.items() if len(ends)}
    together = _together(distributions, sites_of)
    probes: list[Probe] = [*_scattered(distributions, sites_of)]
    probes += [AtASite(windows, everywhere, sites_of) for windows in together] * min(sites, 2)
    for key, ends in sites_of.items():
        for factor in np.argwhere(np.isin(ends, measured).any(axis=1) & (len(ends) > 1)):
            windows = _windows(key, distributions[key], OF_A_FACTOR)
            probes += [Scattered(window, factor, 1) for window in windows]
    return probes + [
        AtASite(own, np.array([site]), sites_of) for site in measured for own in together
    ]


def _scattered(distributions: Mapping[str, Distribution], sites_of: Arrays) -> Iterator[Scattered]:
    """A window with several probes also gets the least count that few samples may miss."""
    windows = [window for key in sites_of for window in _windows(key, distributions[key], WIDTHS)]
    for window in windows:
        count, width = len(sites_of[window.key]), window.high - window.low
        spread = sqrt(count * width / (1 - width))
        least, unusual = (max(ceil(round(each * spread, 6)), 1) for each in (1, SIGMAS))
        counts, among = (unusual, least, unusual + 1), np.arange(count)
        for turn in range(min(max(USUAL_PROBES // len(windows), 1), len(counts) * count)):
            yield Scattered(window, among, min(counts[turn % len(counts)], count))


def _together(distributions: Mapping[str, Distribution], sites_of: Arrays) -> list[list[Window]]:
    """A site's bonds share each of their windows. Its keys go towards 0, with or without those."""
    found = []
    if len(sites_of.get(BONDS, ())) > 1:
        found += [[window] for window in _windows(BONDS, distributions[BONDS], OF_A_SITE)]
    for width in OF_A_SITE:
        weak = [_at_zero(key, distributions[key], width) for key in sites_of]
        for windows in (weak, [window for window in weak if window.key != BONDS]):
            if len(windows) > 1 and windows not in found:
                found.append(windows)
    return found


def _zero(distribution: Distribution) -> float | None:
    """Returns the chance of the factor that is nearest to 0, or None if all factors are equal."""
    if "values" in distribution:
        nearest, weights = int(np.argmin(np.abs(distribution["values"]))), distribution["weights"]
        return sum(weights[:nearest]) + weights[nearest] / 2
    if "normal" in distribution:
        mean, spread = distribution["normal"]
        return float(ndtr(-mean / spread)) if spread else None
    first, last = distribution["uniform"]
    return first / (first - last) if first < last else None


def _around(key: str, distribution: Distribution, chance: float, width: float) -> Window:
    """In a list, it takes the value at that chance, and all others that lie wholly within it."""
    low = float(np.clip(chance - width / 2, 0, 1 - width))
    if "values" not in distribution:
        return Window(key, low, low + width)
    edges = np.r_[0, np.cumsum(distribution["weights"])[:-1], 1]
    own = min(int(np.searchsorted(edges, chance, "right")), len(edges) - 1)
    inside = edges[(edges >= low) & (edges <= low + width)]
    return Window(key, float(min([edges[own - 1], *inside])), float(max([edges[own], *inside])))


def _at_zero(key: str, distribution: Distribution, width: float) -> Window:
    zero = _zero(distribution)
    return Window(key, 0.0, 1.0) if zero is None else _around(key, distribution, zero, width)


def _windows(key: str, distribution: Distribution, widths: Array) -> list[Window]:
    """They close in on both ends, and on the factor 0, where a gap closes."""
    if (zero := _zero(distribution)) is None:
        return []
    windows = {_around(key, distribution, at, width) for at in (0, zero, 1) for width in widths}
    weights = np.array(distribution.get("weights", ()))
    middles = np.cumsum(weights) - weights / 2
    windows |= {
        _around(key, distribution, at, 0)
        for at in middles[np.argsort(weights, kind="stable")[:RAREST]]
    }
    return sorted(each for each in windows if 0 < each.high - each.low <= 0.5)
