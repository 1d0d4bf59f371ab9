"""Ranges of spans, and the order in which a sweep visits them, from expected link counts."""

from math import ceil, log, log10
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array

# Found by minimising the cost of χ_xy at s = 0.8 between β = 1e3 and 1e5; the minimum is flat.
TOP_LINKS = 20.0  # new links in a visit of the longest range
RATIO = 8.0  # of the link counts of neighbouring ranges
CACHED_LINKS = 5e4  # beyond this, long links are slow to locate and are visited a little less
WARM_UP_POWER = 0.45  # only the shortest range is slow to fill

LEAST_LINKS = 160.0  # small systems repeat their cycle, so that measuring stays a small share
VISIT_OVERHEAD = 2.0  # the fixed cost of a visit, in links
COMB_EVERY = 60.0  # links' worth of visits of the longest range between two combs
STAR_EVERY = 60.0  # links for each star of probes
SURVEY_EVERY = 4  # sweeps, where there are several ranges
RARE_LINKS = 0.1  # new ones in a visit, below which every visit is measured in full


class VisitSchedule(NamedTuple):
    visits: Array  # the range of each visit of a sweep
    comb_every: int  # visits
    survey_every: int  # sweeps
    stars: int
    links_are_rare: bool


def link_counts(total: float, most_ranges: int | None = None) -> Array:
    """The wanted number of new links in each range and those above it: a geometric series."""
    extra = max(0, round(log(max(total, 1.0) / TOP_LINKS) / log(RATIO)))
    extra = extra if most_ranges is None else min(extra, most_ranges - 1)
    return total * (TOP_LINKS / max(total, TOP_LINKS)) ** (np.arange(extra + 1) / max(extra, 1))


def first_cells(rates: Array, most_ranges: int | None) -> Array:
    """The cell at which each range starts, given the rate of new links in every cell."""
    beyond = np.cumsum(rates[::-1])[::-1]
    cells = np.searchsorted(-beyond, -link_counts(rates.sum(), most_ranges)[1:])
    return np.unique(np.r_[0, cells[(cells < len(rates))]])


def visit_power(total: float) -> float:
    """A range with 1/r of the links is visited r^power times as often."""
    return 1 - 0.08 * log10(max(total / CACHED_LINKS, 1.0))


def visit_counts(links: Array, power: float) -> Array:
    """Returns how often a sweep visits each range, given the new links in it and above it."""
    cost = links + VISIT_OVERHEAD
    counts = np.cumprod(np.r_[1, np.maximum(1, np.round((cost[:-1] / cost[1:]) ** power))])
    return (counts * ceil(LEAST_LINKS / (counts @ cost))).astype(np.int64)


def sweep_work(total: float, most_ranges: int | None) -> float:
    """Counts it in links, given the new ones of all ranges."""
    if total <= TOP_LINKS:  # the same, but quick enough for 100,000 points
        return ceil(LEAST_LINKS / (total + VISIT_OVERHEAD)) * (total + VISIT_OVERHEAD)
    links = link_counts(total, most_ranges)
    return float(visit_counts(links, visit_power(links[0])) @ (links + VISIT_OVERHEAD))


def plan_sweep(links: Array, power: float) -> VisitSchedule:
    counts = visit_counts(links, power)
    visits = np.zeros(0, np.uint8)
    for k in reversed(range(len(counts))):
        visits = np.tile(np.r_[np.uint8(k), visits], counts[k] // (counts[k - 1] if k else 1))
    every = min(len(visits), ceil(COMB_EVERY / (links[-1] + VISIT_OVERHEAD)))
    stars = ceil(max(links[0], LEAST_LINKS) / STAR_EVERY)
    survey_every = SURVEY_EVERY if len(links) > 1 else 1
    return VisitSchedule(visits, every, survey_every, stars, bool(links[0] < RARE_LINKS))
