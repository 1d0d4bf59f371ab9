"""The first stage of a search: find where the flow changes its direction, or that it never does.

A *column* is one coupling at a row of sizes. It is settled once its flow is clear and is not dying
out. Time goes to the columns that are not, and to new ones where something may hide between two.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import log

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.campaign.searches import Search, round_coupling
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.evidence.gaps import CLEAR
from sbqmc_mpi.critical.evidence.smoothing import Axis
from sbqmc_mpi.rounds.ledger import Ledger, Place

SATURATED = 0.03  # a ratio this close to 0 or 1 has reached its phase
STEEP = 0.2  # neighbours that differ by more are too far apart for a fit
WIDE, NARROW = 0.2, 0.03  # distances on the coupling's axis: too far for a fit, and for a dip
DIP = 0.3  # of the weakest flow: if it may fall below this between two columns, look there


@dataclass(frozen=True)
class Column:
    coupling: float
    sizes: list[float]
    values: Array  # scaled, and as logarithms where they have a power
    errors: Array
    is_ratio: bool

    @property
    def rates(self) -> Array:
        return np.diff(self.values) / np.diff(np.log(self.sizes))

    @property
    def last_error(self) -> float:
        """Returns the error of the last rate."""
        return float(np.hypot(*self.errors[-2:]) / log(self.sizes[-1] / self.sizes[-2]))

    @property
    def is_clear(self) -> bool:
        return len(self.sizes) > 1 and bool(abs(self.rates[-1]) > CLEAR * self.last_error)

    @property
    def is_saturated(self) -> bool:
        return self.is_ratio and abs(self.values[-1] - 0.5) > 0.5 - SATURATED

    @property
    def sign(self) -> int:
        """Returns the sign of its flow, or 0 while that is not settled."""
        if len(self.sizes) < LEAST_SIZES:
            return 0
        if self.is_saturated:
            towards = 1 if self.values[-1] > 0.5 else -1
            if towards * (self.values[-1] - self.values[0]) > -2 * self.errors[[0, -1]].sum():
                return towards
        sign = int(np.sign(self.rates[-1]))
        before, last = sign * self.rates[-2:]
        # Were it to fall for two more steps as in the last, it would still keep its sign.
        outlook = last - 2 * (before - last)
        return sign * bool(self.is_clear and outlook > 3 * self.last_error)

    @property
    def leaning(self) -> int:
        """Returns its sign, or the one that its last two steps suggest."""
        if self.sign or len(self.sizes) < LEAST_SIZES:
            return self.sign
        change = self.values[-1] - self.values[-3]
        agrees = change * self.rates[-1] > 0
        resolved = abs(change) > 3 * np.hypot(*self.errors[[-3, -1]])
        return int(np.sign(change)) if agrees and resolved else 0

    def value_at(self, size: float) -> float:
        return float(np.interp(log(size), np.log(self.sizes), self.values))


def bracket(ledger: Ledger, seconds: float) -> dict[Place, float]:
    """Further seconds for some places; none, once the range is known to hold no transition."""
    search, columns = ledger.search, _columns(ledger)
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


def deepen(ledger: Ledger, seconds: float) -> dict[Place, float]:
    """Takes the columns to one more size, so as not to rule a transition out from the smallest."""
    search, wishes = ledger.search, dict[Place, float]()
    for column in (shallow := [each for each in _columns(ledger) if _is_shallow(each, search)]):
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
    price = seconds if column.is_clear else seconds / 4
    grows = search.allows(*place) and ledger.least_seconds(place) < price
    return search.strides[: count + grows]


def flow_direction(ledger: Ledger) -> int:
    """The sign that all columns share, or 0."""
    signs = {column.sign for column in _columns(ledger)}
    return signs.pop() if len(signs) == 1 else 0


def _is_shallow(column: Column, search: Search) -> bool:
    if len(search.strides) <= LEAST_SIZES:
        return False
    size = search.strides[LEAST_SIZES]
    return column.sizes[-1:] < [size] and search.allows(column.coupling, size)


def _columns(ledger: Ledger) -> list[Column]:
    search, known = ledger.search, ledger.search.universality
    columns = []
    for coupling in sorted(
        {place.coupling for place in ledger.entries} | {*search.first_couplings}
    ):
        rows = [_row(ledger, Place(coupling, size)) for size in search.strides]
        table = np.reshape([row for row in rows if row], (-1, 3))
        if len(table) >= LEAST_SIZES or coupling in search.first_couplings:
            is_ratio = not known.power and bool(np.all(abs(table[:, 1] - 0.5) < 0.6))
            sizes, values, errors = table.T
            columns.append(Column(coupling, sizes.tolist(), values, errors, is_ratio))
    return columns


def _row(ledger: Ledger, place: Place) -> tuple[float, float, float] | None:
    """The size, the value and its error."""
    entry, known = ledger.entries.get(place), ledger.search.universality
    if entry is None or (datum := entry.datum) is None:
        return None
    error = datum.error * datum.distrust
    if not known.power:
        reach = 1 - known.disordered  # so that every ratio runs from 0 to 1
        return place.size, (datum.mean - known.disordered) / reach, error / reach
    alpha = datum.parameters[known.factor] if known.factor else 1.0
    if not alpha or datum.mean <= 0:
        return None
    return place.size, log(alpha * datum.mean / place.size**known.power), error / datum.mean


def _open_questions(columns: list[Column], axis: Axis) -> tuple[list[Column], dict[float, float]]:
    """The columns that need more time, and new couplings, each with its largest size."""
    leaning = [index for index, column in enumerate(columns) if column.leaning]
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
    settled, stable = [index for index, column in enumerate(columns) if column.sign], set[int]()
    for low, high in pairwise(settled):
        if columns[low].sign != columns[high].sign:
            stable.update(range(low, high))
    unsettled = [c for index, c in enumerate(columns) if not c.sign and index not in stable]
    return unsettled, {} if unsettled else _dips(columns, axis)


def _leads_away(left: Column, right: Column) -> bool:
    return left.leaning != right.leaning and right.leaning * _rise(left, right) > 0


def _dips(columns: list[Column], axis: Axis) -> dict[float, float]:
    """New couplings where the flow is weakest, and could change its sign twice unseen.

    Round a minimum the flow is convex, so it stays above the lines through the next columns.
    """
    settled = [column for column in columns if column.sign and not column.is_saturated]
    if len(settled) < 3:
        return {}
    x = axis.position(np.array([column.coupling for column in settled]))
    rates, new = np.array([column.rates[-1] for column in settled]), dict[float, float]()
    slopes, weakest = np.diff(rates) / np.diff(x), int(np.argmin(abs(rates)))
    for i in (i for i in (weakest - 1, weakest) if 0 <= i < len(slopes)):
        left, right, between = settled[i], settled[i + 1], np.linspace(x[i], x[i + 1], 33)
        lines = [
            rates[j] + slopes[j] * (between - x[j]) for j in (i - 1, i + 1) if 0 <= j < len(slopes)
        ]
        floor = np.max(left.sign * np.array(lines), axis=0).min()
        if (
            left.sign == right.sign
            and floor < DIP * abs(rates[weakest])
            and np.ptp(between) > NARROW
        ):
            new |= _divide(left, right, axis, 2)
    return new


def _rise(left: Column, right: Column) -> float:
    """Compares them at the largest size that both have."""
    if not (left.sizes and right.sizes):
        return 0.0
    size = min(left.sizes[-1], right.sizes[-1])
    return right.value_at(size) - left.value_at(size)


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
