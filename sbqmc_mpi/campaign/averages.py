"""When the samples of an average have run enough for its precision.

A sample that stopped by its own error would bias the average. So samples are judged in fixed
*groups*, all of whose chains double their sweeps together. No group needs to hear of another.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from sbqmc_mpi.campaign.stopping import FIRST_CHECK, Stop
from sbqmc_mpi.stats.tallies import Tally, precisions_of

GROUP = 32  # samples. The last group also takes those that are left over
FIRST_SECONDS = 0.05  # nominal. It takes a fifth of that to set a sample up and to store it
MARGIN = 0.7  # on the error that one group predicts for the average
NOISE = 0.35  # of the error. With less from the chains, more sweeps would gain under 7%


def group_of(sample: int, samples: int) -> int:
    """The probes run along with the first."""
    return max(min(sample // GROUP, samples // GROUP - 1), 0)


def first_level(sweep_seconds: float) -> int:
    return level_above(FIRST_CHECK, ceil(float(f"{FIRST_SECONDS / sweep_seconds:.6g}")))


def level_above(level: int, sweeps: int) -> int:
    """Doubles it until it holds so many."""
    return level << (max(sweeps - 1, 0) // level).bit_length()


def group_progress(stop: Stop, tallies: Sequence[Tally]) -> float:
    """Returns the share of the group's work that is done: 1 exactly if it may stop."""
    level = level_above(stop.level, max(tally.sweeps for tally in tallies))
    limits = replace(stop, level=0, precision=())
    by_limits = min(map(limits.progress, tallies))
    of_round = min(map(replace(stop, level=level).progress, tallies))
    return max(by_limits, _share_of_sweeps(stop, tallies) if of_round == 1 else of_round / 2)


def has_sweeps_enough(stop: Stop, tallies: Sequence[Tally]) -> bool:
    """Tells whether twice as many would hardly lower the error of the whole average."""
    return _share_of_sweeps(stop, tallies) > 0.5


def sweeps_needed(stop: Stop, tallies: Sequence[Tally]) -> int:
    """Predicts after how many `has_sweeps_enough` will hold."""
    share = max(_share_of_sweeps(stop, tallies), 1e-9)
    return ceil(max(tally.sweeps for tally in tallies) / share / 2)


def _share_of_sweeps(stop: Stop, tallies: Sequence[Tally]) -> float:
    tallies = [tally for tally in tallies if tally.sweeps >= FIRST_CHECK and tally.replica >= 0]
    shares = [1.0]
    if not tallies:
        return 0.0
    for name, precision in stop.precision:
        found = [precisions_of(tally, [name])[name] for tally in tallies]
        means, errors = np.nan_to_num([(each.mean, each.error) for each in found]).T
        noise = np.mean(errors**2) / stop.replicas
        total = max(means.var(ddof=1) / stop.replicas if len(means) > 1 else 0.0, noise)
        wanted = (precision * means.mean()) ** 2
        if noise and total > MARGIN**2 * wanted:
            shares.append(NOISE**2 * max(wanted, total) / noise)
    return float(min(shares))
