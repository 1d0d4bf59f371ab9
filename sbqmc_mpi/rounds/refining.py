"""The second stage of a search: spend where the fit gains most."""

from collections import defaultdict

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.campaign.searches import STRIDE, round_coupling
from sbqmc_mpi.critical.power_law.design import Offers, choose
from sbqmc_mpi.critical.power_law.form import CRITICAL
from sbqmc_mpi.critical.power_law.global_fit import Solution
from sbqmc_mpi.rounds.ledger import Ledger, Place, affordable

# Values of the scaling variable x, in which the scaling function bends at about 1.
EVEN_X = (0.0, -0.1, 0.1, -0.22, 0.22)
OFFERED_X = (*EVEN_X, -0.38, 0.38)
SAME_X = 0.045  # a stored point this close serves in place of a new one
EVEN_SHARE = 0.08  # is spread over all sizes: the bare optimum has too few points to test the fit
LONGEST_START, MOST_RANKS = 0.5, 16
REPAIR_SHARE = 0.2  # of a round, at most, for points whose errors are unreliable


def refine(ledger: Ledger, solution: Solution, seconds: float, ranks: int) -> dict[Place, float]:
    """Further seconds for some places."""
    # A chain whose start takes much of the round would leave the other ranks idle.
    longest = max(LONGEST_START * seconds / min(ranks, MOST_RANKS), 1.0)
    places = _candidates(ledger, solution)
    places = {place: x for place, x in places.items() if ledger.least_seconds(place) < longest}
    wishes = _repairs(ledger, solution, REPAIR_SHARE * seconds)
    even = [place for place, x in places.items() if x in EVEN_X]
    wishes |= _even_share(ledger, even, seconds)
    offered = list(places)
    if offered and (left := seconds - sum(wishes.values())) > 0:
        offers = _offers(ledger, solution, offered, wishes)
        for place, more in zip(offered, choose(solution.average, offers, left), strict=True):
            if more:
                wishes[place] = wishes.get(place, 0.0) + float(more)
    return wishes


def _candidates(ledger: Ledger, solution: Solution) -> dict[Place, float]:
    """Places round the critical point, each with the x that it stands for."""
    search, fits, axis = ledger.search, solution.average, solution.axis
    critical, form = fits.estimate(CRITICAL).mean, fits.pilot.form
    measured = fits.best.points.position
    fitted, (low, high) = fits.best.points.size, search.table.range
    critical = np.clip(np.nan_to_num(critical), measured.min(), measured.max())
    largest = 1.02 * STRIDE[search.size] * fitted.max()
    places = {}
    for size in (size for size in search.sizes if 0.99 * fitted.min() < size < largest):
        if not search.allows(round_coupling(axis.coupling(critical), 1e-9 * (high - low)), size):
            break
        stretch = form.distances(fits.pilot.parameters, np.zeros(1), np.array([size])).stretch
        width = min(form.scales.reach / float(stretch[0, 0]), 1.0)  # of a unit of x, on the axis
        stored = [place.coupling for place in ledger.entries if place.size == size]
        for x in OFFERED_X:
            wanted = float(axis.coupling(critical + x * width))
            leeway = SAME_X * width * axis.stretch(wanted)
            near = [each for each in stored if abs(each - wanted) < leeway]
            longest = max(near, key=lambda c: ledger.entries[Place(c, size)].seconds, default=None)
            coupling = longest or round_coupling(wanted, leeway / 2)
            if low <= coupling <= high and coupling:
                places[Place(coupling, size)] = x
    return places


def _repairs(ledger: Ledger, solution: Solution, seconds: float) -> dict[Place, float]:
    """Doubles the time of the unreliable points that the fit leans on, the cheapest first."""
    window, data = solution.average.best, ledger.data
    doubled = {}
    for datum in (data[member] for member in window.points.member[window.counts]):
        if not datum.reliable:
            place = ledger.place(datum.parameters)
            doubled[place] = max(ledger.entries[place].seconds, ledger.least_seconds(place))
    return affordable(doubled, seconds)


def _even_share(ledger: Ledger, places: list[Place], seconds: float) -> dict[Place, float]:
    """Tops up the places that have less than half of their share."""
    quota = EVEN_SHARE * (ledger.spent + seconds) / max(len(places), 1)
    wishes = {}
    for place in places:
        has = ledger.entries[place].seconds if place in ledger.entries else 0.0
        least = ledger.least_seconds(place)
        if has < quota / 2 and least < (4 if has == 0 else 1) * quota + 0.2:
            wishes[place] = max(quota - has, least)
    return affordable(wishes, seconds / 2)


def _offers(
    ledger: Ledger, solution: Solution, places: list[Place], wishes: dict[Place, float]
) -> Offers:
    coupling, size = np.transpose(places)
    stored = [ledger.entries[place].seconds if place in ledger.entries else 0.0 for place in places]
    begun = np.array([place in wishes for place in places])
    least = np.array([ledger.least_seconds(place) for place in places])
    warm_up = np.array([ledger.warm_up_seconds(place) for place in places])
    return Offers(
        position=solution.axis.position(coupling),
        size=size,
        cost=_costs(ledger, solution, size),
        stored=np.array(stored),
        granted=np.array([wishes.get(place, 0.0) for place in places]),
        least=np.where(begun, 0.0, least),
        warm_up=np.where(begun, 0.0, warm_up),
    )


def _costs(ledger: Ledger, solution: Solution, sizes: Array) -> Array:
    """Seconds × error² near the critical point, as measured, and continued as a power."""
    window, data = solution.average.best, ledger.data
    points, by_size = window.points.subset(window.counts), defaultdict(list)
    for member, size, error in zip(points.member, points.size, points.error, strict=True):
        datum = data[member]
        place = ledger.place(datum.parameters)
        by_size[size].append(ledger.entries[place].seconds * (error / datum.distrust) ** 2)
    known, costs = np.log([(size, np.median(own)) for size, own in sorted(by_size.items())]).T
    growth = np.polyfit(known[-4:], costs[-4:], 1)[0] if len(known) > 1 else 1.0
    beyond = np.maximum(np.log(sizes) - known[-1], 0)
    return np.exp(np.interp(np.log(sizes), known, costs) + max(growth, 0.5) * beyond)
