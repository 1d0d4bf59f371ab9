"""The first stage of a search: find where the flow changes its direction, or that it never does.

A *column* is one coupling at a row of sizes. It is settled once its flow is clear and is not dying
out. Time goes to the columns that are not, and to new ones where something may hide between two.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sbqmc_mpi.campaign.searches import Search, round_coupling
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.evidence.flow import Flow, Reading
from sbqmc_mpi.critical.evidence.smoothing import Axis
from sbqmc_mpi.rounds.ledger import Ledger, Place

STEEP = 0.2  # neighbours that differ by more are too far apart for a fit
WIDE, NARROW = 0.2, 0.03  # distances on the coupling's axis: too far for a fit, and for a dip
DIP = 0.3  # of the weakest flow: if it may fall below this between two columns, look there


class Column(NamedTuple):
    coupling: float
    sizes: list[float]
    flow: Reading


def bracket(ledger: Ledger, flow: Flow | None, seconds: float) -> dict[Place, float]:
    """Further seconds for some places; none, once the range is known to hold no transition."""
    search, columns = ledger.search, _columns(ledger, flow)
    axis = Axis.spanning(np.array(search.first_couplings))
    unsettled, new = _open_questions(columns, axis)
    if not (unsettled or new):  # so as not to rule a transition out from the smallest sizes
        unsettled = [column for column in columns if _is_shallow(column, search)]
    wishes: dict[Place, float] = {}
    share = seconds / max(len(unsettled) + len(new), 1)
    for column in unsettled:
        sizes = _sizes_for(column, ledger, share)
        wishes |= _spread(ledger, column.coupling, sizes[-LEAST_SIZES - 1 :], share)
    for coupling, largest in new.items():
        sizes = [size for size in search.strides if size <= largest]
        wishes |= _spread(ledger, coupling, sizes[-LEAST_SIZES - 1 :], share)
    return wishes


def deepen(ledger: Ledger, flow: Flow | None, seconds: float) -> dict[Place, float]:
    """Takes the columns to one more size, so as not to rule a transition out from the smallest."""
    search, wishes = ledger.search, dict[Place, float]()
    for column in (
        shallow := [each for each in _columns(ledger, flow) if _is_shallow(each, search)]
    ):
        sizes = search.strides[: LEAST_SIZES + 1]
        wishes |= _spread(ledger, column.coupling, sizes, seconds / len(shallow))
    return wishes


def _sizes_for(column: Column, ledger: Ledger, seconds: float) -> list[float]:
    """Returns those that it has or must have, and one more if that is cheap enough."""
    search = ledger.search
    count = sum(size <= max(column.sizes, default=0) for size in search.strides)
    if count < LEAST_SIZES or count == len(search.strides):
        return search.strides[: max(count, LEAST_SIZES)]
    place = Place(column.coupling, search.strides[count])
    # Until the last step is resolved, precision is worth more than a further, rougher size.
    price = seconds if column.flow.is_clear else seconds / 4
    grows = search.allows(*place) and ledger.least_seconds(place) < price
    return search.strides[: count + grows]


def flow_direction(ledger: Ledger, flow: Flow | None) -> int:
    """The sign that all columns share, or 0."""
    signs = {column.flow.sign for column in _columns(ledger, flow)}
    return signs.pop() if len(signs) == 1 else 0


def _is_shallow(column: Column, search: Search) -> bool:
    if len(search.strides) <= LEAST_SIZES:
        return False
    size = search.strides[LEAST_SIZES]
    return column.sizes[-1:] < [size] and search.allows(column.coupling, size)


def _columns(ledger: Ledger, flow: Flow | None) -> list[Column]:
    search, columns = ledger.search, []
    measured = {place for place, entry in ledger.entries.items() if entry.datum}
    for coupling in sorted({*(place.coupling for place in measured), *search.first_couplings}):
        sizes = [size for size in search.strides if Place(coupling, size) in measured]
        if len(sizes) >= LEAST_SIZES or coupling in search.first_couplings:
            columns.append(Column(coupling, sizes, flow.at(coupling, sizes) if flow else Reading()))
    return columns


def _open_questions(columns: list[Column], axis: Axis) -> tuple[list[Column], dict[float, float]]:
    """The columns that need more time, and new couplings, each with its largest size."""
    leaning = [index for index, column in enumerate(columns) if column.flow.leaning]
    for low, high in pairwise(leaning):
        left, *between, right = columns[low : high + 1]
        if _leads_away(left, right):  # all else can wait
            new: dict[float, float] = {}
            for pair in pairwise(columns[low : high + 1]):
                if abs(_rise(*pair)) > STEEP or _distance(*pair, axis) > WIDE:
                    new |= _divide(*pair, axis, 3 if abs(_rise(*pair)) > 2 * STEEP else 2)
            # The ends carry the evidence for a transition, so they always get time.
            return [left, *between[:: max(len(between) - 1, 1)], right], new
    # At a stable fixed point the flow never gets clear.
    settled, stable = (
        [index for index, column in enumerate(columns) if column.flow.sign],
        set[int](),
    )
    for low, high in pairwise(settled):
        if columns[low].flow.sign != columns[high].flow.sign:
            stable.update(range(low, high))
    unsettled = [c for index, c in enumerate(columns) if not c.flow.sign and index not in stable]
    return unsettled, {} if unsettled else _dips(columns, axis)


def _leads_away(left: Column, right: Column) -> bool:
    return left.flow.leaning != right.flow.leaning and right.flow.leaning * _rise(left, right) > 0


def _dips(columns: list[Column], axis: Axis) -> dict[float, float]:
    """New couplings where the flow is weakest, and could change its sign twice unseen.

    Round a minimum the flow is convex, so it stays above the lines through the next columns.
    """
    settled = [column for column in columns if column.flow.sign and not column.flow.is_saturated]
    if len(settled) < 3:
        return {}
    x = axis.position(np.array([column.coupling for column in settled]))
    rates, new = np.array([column.flow.rate for column in settled]), dict[float, float]()
    slopes, weakest = np.diff(rates) / np.diff(x), int(np.argmin(abs(rates)))
    for i in (i for i in (weakest - 1, weakest) if 0 <= i < len(slopes)):
        left, right, between = settled[i], settled[i + 1], np.linspace(x[i], x[i + 1], 33)
        lines = [
            rates[j] + slopes[j] * (between - x[j]) for j in (i - 1, i + 1) if 0 <= j < len(slopes)
        ]
        floor = np.max(left.flow.sign * np.array(lines), axis=0).min()
        if (
            left.flow.sign == right.flow.sign
            and floor < DIP * abs(rates[weakest])
            and np.ptp(between) > NARROW
        ):
            new |= _divide(left, right, axis, 2)
    return new


def _rise(left: Column, right: Column) -> float:
    """Compares them at the largest size that both have."""
    shared = left.flow.values.keys() & right.flow.values.keys()
    return right.flow.values[max(shared)] - left.flow.values[max(shared)] if shared else 0.0


def _distance(first: Column, second: Column, axis: Axis) -> float:
    return float(abs(axis.position(first.coupling) - axis.position(second.coupling)))


def _divide(first: Column, second: Column, axis: Axis, parts: int) -> dict[float, float]:
    ends = axis.position(first.coupling), axis.position(second.coupling)
    resolution = abs(first.coupling - second.coupling) / parts / 4
    largest = min([*first.sizes[-1:], *second.sizes[-1:]], default=0.0)
    couplings = axis.coupling(np.linspace(*ends, parts + 1)[1:-1]).tolist()
    return {round_coupling(each, resolution) or resolution: largest for each in couplings}


def _spread(
    ledger: Ledger, coupling: float, sizes: list[float], seconds: float
) -> dict[Place, float]:
    """Dearer sizes get more of a column's time. Those that are missing get what they need."""
    places = [Place(coupling, size) for size in sizes]
    weights = np.array(sizes) ** (0.25 if ledger.search.size == "beta" else 1.0)
    wishes = {}
    for place, weight in zip(places, weights / weights.sum(), strict=True):
        least = ledger.least_seconds(place)
        if place not in ledger.entries or place == places[-1] or weight * seconds > least:
            wishes[place] = max(weight * seconds, least)
    return wishes
