"""The second stage of a search: spend where the analysis gains most."""

from collections import defaultdict

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.campaign.schema import rounded
from sbqmc_mpi.campaign.searches import STRIDE, round_coupling
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.data.points import Places, Points
from sbqmc_mpi.critical.design import Guide, Linearised, Offers, choose
from sbqmc_mpi.rounds.ledger import Ledger, Place, affordable

# Places across a guide's window, which runs from -1 to 1. A fit picks among all that are offered.
EVEN_X = (0.0, -0.26, 0.26, -0.58, 0.58)
OFFERED_X = (*EVEN_X, -1.0, 1.0)
WITHOUT_A_FIT = (0.0, -0.4, 0.4, -0.9, 0.9, -2.0, 2.0)
SAME_X = 0.12  # a stored point this close serves in place of a new one
ASIDE = 1.6  # the factor in β, to either side of the rule, at which points show z
EVEN_SHARE = 0.08  # is spread over all sizes: the bare optimum has too few points to test the fit
TRIFLE = 0.2  # seconds
# A new chain may take a quarter of a round up to these seconds, and this share of a large round.
QUICK_START, LONGEST_START = 12.0, 0.005
# Without a fit, time goes as a power of the size, with factors for a plateau and a size in doubt.
FAVOUR, PLATEAU, IN_DOUBT = {"beta": 0.4, "length": 3.0}, 0.3, 0.6
MOST_DOUBTED = 1  # points within a step
REPAIR_SHARE = 0.2  # of a round, at most, for points whose errors are unreliable


def refine(ledger: Ledger, guide: Guide, seconds: float) -> dict[Place, float]:
    """Further seconds for some places."""
    # A chain whose start takes much of the round would leave the other ranks idle.
    longest = max(LONGEST_START * seconds, min(seconds / 4, QUICK_START))
    places = _candidates(ledger, guide)
    places = {place: x for place, x in places.items() if ledger.least_seconds(place) < longest}
    if guide.fit is None:
        return _whole_curves(ledger, places, seconds)
    wishes = _repairs(ledger, guide.fit, REPAIR_SHARE * seconds)
    even = [place for place, x in places.items() if x in EVEN_X]
    wishes |= _even_share(ledger, even, seconds)
    offered = list(places)
    if offered and (left := seconds - sum(wishes.values())) > 0:
        offers = _offers(ledger, guide, guide.fit.points, offered, wishes)
        for place, more in zip(offered, choose(guide.fit, offers, left), strict=True):
            if more:
                wishes[place] = wishes.get(place, 0.0) + float(more)
    return wishes


def _candidates(ledger: Ledger, guide: Guide) -> dict[Place, float]:
    """Places round the critical point, each with the x that it stands for."""
    search, axis, (low, high) = ledger.search, guide.axis, ledger.search.table.range
    largest, places = 1.02 * STRIDE[search.size] * guide.sizes.max(), {}
    for size in (size for size in search.sizes if 0.99 * guide.sizes.min() < size < largest):
        centre, width = guide.window(size)
        if not search.allows(round_coupling(axis.coupling(centre), 1e-9 * (high - low)), size):
            break
        wanted = [(x, 0.0) for x in (OFFERED_X if guide.fit else WITHOUT_A_FIT)]
        if (rule := search.rule) and guide.fit:
            wanted += [(0.0, rounded(rule.beta_at(size) * ASIDE**n)) for n in (-1, 1)]
        for x, beta in wanted:
            ideal = float(axis.coupling(centre + x * width))
            leeway = SAME_X * width * axis.stretch(ideal)
            near = [
                p
                for p in ledger.entries
                if p[1:] == (size, beta) and abs(p.coupling - ideal) < leeway
            ]
            place = max(near, key=lambda each: ledger.entries[each].seconds, default=None)
            place = place or Place(round_coupling(ideal, leeway / 2), size, beta)
            if low <= place.coupling <= high and place.coupling:
                places[place] = x
    return places


def _whole_curves(ledger: Ledger, places: dict[Place, float], seconds: float) -> dict[Place, float]:
    """Gives time to every size that can be paid for: most to the largest, and within its step.

    Chains tunnel ever more seldom as the size grows. So a size whose step is still in doubt gets
    less than the one before it, and larger ones wait.
    """
    least, weights, weight = dict[Place, float](), dict[Place, float](), 0.0
    for number, size in enumerate(sorted({place.size for place in places})):
        own = {place: ledger.least_seconds(place) for place in places if place.size == size}
        if least and sum(own.values()) + sum(least.values()) > seconds:
            break
        inner = [ledger.entries.get(place) for place in own if abs(places[place]) < 1]
        doubted = sum(not (each and each.datum and each.datum.reliable) for each in inner)
        is_last = number >= LEAST_SIZES - 1 and doubted > MOST_DOUBTED
        weight = IN_DOUBT * weight if is_last else size ** FAVOUR[ledger.search.size]
        least |= own
        weights |= {place: weight * (1 if abs(places[place]) < 1 else PLATEAU) for place in own}
        if is_last:
            break
    more = max(seconds - sum(least.values()), 0) / max(sum(weights.values()), 1e-9)
    return {place: least[place] + more * weights[place] for place in least}


def _repairs(ledger: Ledger, fit: Linearised, seconds: float) -> dict[Place, float]:
    """Doubles the time of the unreliable points that the fit leans on, the cheapest first."""
    data, doubled = ledger.data, {}
    for datum in (data[member] for member in np.unique(fit.points.member)):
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
        # A new point may cost more than its quota, since the fit cannot be tested without it.
        dearest = (4 if has == 0 else 1) * quota + TRIFLE
        if has < quota / 2 and least < dearest:
            wishes[place] = max(quota - has, least)
    return affordable(wishes, seconds / 2)


def _offers(
    ledger: Ledger, guide: Guide, fitted: Points, places: list[Place], wishes: dict[Place, float]
) -> Offers:
    coupling, size, beta = np.transpose(places)
    aspect = np.zeros(len(places))
    if rule := ledger.search.rule:
        aspect[beta > 0] = np.log((beta / rule.beta_at(size))[beta > 0])
    stored = [ledger.entries[place].seconds if place in ledger.entries else 0.0 for place in places]
    begun = np.array([place in wishes for place in places])
    least = np.array([ledger.least_seconds(place) for place in places])
    warm_up = np.array([ledger.warm_up_seconds(place) for place in places])
    return Offers(
        places=Places(guide.axis.position(coupling), size, aspect, np.zeros(len(places), int)),
        cost=_costs(ledger, fitted.subset(fitted.channel == 0), size) * np.exp(aspect),
        whitening=_whitenings(fitted, size),
        stored=np.array(stored),
        granted=np.array([wishes.get(place, 0.0) for place in places]),
        least=np.where(begun, 0.0, least),
        warm_up=np.where(begun, 0.0, warm_up),
    )


def _costs(ledger: Ledger, points: Points, sizes: Array) -> Array:
    """Seconds × error² near the critical point, as measured, and continued as a power."""
    data, by_size = ledger.data, defaultdict(list)
    for member, size, error in zip(points.member, points.size, points.error, strict=True):
        datum = data[member]
        place = ledger.place(datum.parameters)
        by_size[size].append(ledger.entries[place].seconds * (error / datum.distrust) ** 2)
    known, costs = np.log([(size, np.median(own)) for size, own in sorted(by_size.items())]).T
    growth = np.polyfit(known[-4:], costs[-4:], 1)[0] if len(known) > 1 else 1.0
    beyond = np.maximum(np.log(sizes) - known[-1], 0)
    return np.exp(np.interp(np.log(sizes), known, costs) + max(growth, 0.5) * beyond)


def _whitenings(points: Points, sizes: Array) -> Array:
    """Takes how the observables' noise goes together from the best point of the nearest size."""
    count = points.channel.max() + 1
    whole = np.flatnonzero(
        (np.bincount(points.member)[points.member] == count) & (points.channel == 0)
    )
    if not len(whole):
        return np.ones((len(sizes), 1, 1))
    found = {}
    for size in np.unique(sizes):
        row = min(whole, key=lambda row: (abs(np.log(points.size[row] / size)), points.error[row]))
        own = points.subset(points.member == points.member[row])
        found[size] = own.error[0] * own.whitening(np.zeros(count))[0].toarray()
    return np.array([found[size] for size in sizes])
