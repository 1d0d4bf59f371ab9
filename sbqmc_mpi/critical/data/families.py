"""Sorts points into families, which differ only in one coupling and in size."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

from sbqmc_mpi._errors import InputError, suggestion
from sbqmc_mpi.critical.hamiltonian import Hamiltonian
from sbqmc_mpi.critical.observables import suitable_observables
from sbqmc_mpi.physics.parameters import OHMIC_SLOPE, is_searched, is_strength
from sbqmc_mpi.stats.records import Parameters, numeric_in, point_order, varying
from sbqmc_mpi.stats.selection import no_match, pick

log = logging.getLogger("sbqmc")

LEAST_SIZES = 3  # for a fit, and so for a search
SIZES = ("length", "beta")
MOST_GUESSES = 30  # pairs of a length and β, through which a rule for β is sought


class Size(NamedTuple):
    length: float
    beta: float


class Rule(NamedTuple):
    """On a lattice, β is `beta` × length^`exponent`."""

    beta: float
    exponent: float

    def beta_at(self, length: Any) -> Any:
        return self.beta * length**self.exponent

    def aspect(self, point: Parameters) -> float:
        """Returns the logarithm of the point's β over the rule's."""
        aspect = math.log(point["beta"] / self.beta_at(point["length"]))
        return aspect if abs(aspect) > 1e-4 else 0.0  # a rule has only six digits


def choose_coupling(points: Sequence[Parameters], given: str | None) -> str:
    """By default it is the parameter that is scanned most finely."""
    numbers = numeric_in(points)
    scanned = [name for name in varying(points) if name in numbers and name not in SIZES]
    candidates = [name for name in scanned if is_searched(name)] or scanned
    if not candidates and _scans_beta_on_a_lattice(points):
        candidates = ["beta"]
    if not (given or candidates):
        candidates = [name for name in numbers if is_strength(name)][:1]
    if not (given or candidates):
        raise InputError("no coupling is scanned. Name its column or key with --coupling.")
    coupling = given or max(candidates, key=lambda name: len({p[name] for p in points}))
    if coupling not in numbers:
        raise InputError(
            f'--coupling "{coupling}" is not a number at every point. '
            + suggestion(coupling, [*numbers, *["temperature"] * ("beta" in numbers)])
        )
    return coupling


def in_temperature(point: Parameters) -> Parameters:
    """Names the point by T in place of β, for an analysis whose coupling that is."""
    if "beta" not in point:
        return point
    others = {name: value for name, value in point.items() if name != "beta"}
    return others | {"temperature": float(f"{1 / point['beta']:.10g}")}


def typical(points: Sequence[Parameters], coupling: str) -> Hamiltonian:
    """The model inside the range of the coupling, off its centre, which may be a special point."""
    values = [point[coupling] for point in points]
    weak, strong = sorted([min(values), max(values)], key=abs)
    model = points[0] | {coupling: 0.4 * weak + 0.6 * strong}
    # Only the model of a thermal transition has a temperature.
    return Hamiltonian(model | in_temperature(model) if coupling == "beta" else model)


def observables_for(points: Sequence[Parameters], coupling: str) -> list[str]:
    """Returns those that suit their model, the best first. Older results may lack some."""
    values = [point[coupling] for point in points]
    ends = min(values), max(values)
    return suitable_observables(typical(points, coupling), coupling, ends, size_name(points))


def size_name(points: Sequence[Parameters]) -> str:
    return "length" if "length" in varying(points) else "beta"


def beta_exponent(points: Sequence[Parameters]) -> float:
    """The z that leaves the fewest values of β / length^z."""
    if size_name(points) == "beta" or "beta" not in points[0]:
        return 0.0
    (short, hot), *others = sorted({(p["length"], p["beta"]) for p in points})
    length, beta = next(pair for pair in others if pair[0] > short)
    guesses = 0.0, 1.0, math.log(beta / hot) / math.log(length / short)
    return min(guesses, key=lambda z: len({_beta_over_length(point, z) for point in points}))


def _beta_over_length(point: Parameters, z: float) -> float:
    return float(f"{point['beta'] / point['length'] ** z:.6g}")


def split(points: Sequence[Parameters], coupling: str) -> list[list[int]]:
    """Returns the positions of each family's points.

    On a lattice a family has one rule for β. A point may obey two rules, or none.
    """
    families: list[list[int]] = []
    for indices in _by_hamiltonian(points, coupling):
        if coupling == "beta" or not _scans_beta_on_a_lattice([points[i] for i in indices]):
            families.append(indices)
            continue
        sizes = {index: Size(points[index]["length"], points[index]["beta"]) for index in indices}
        for rule in _rules_for_beta(set(sizes.values())):
            families.append([index for index in indices if sizes[index] in rule])
    return sorted(families, key=lambda own: point_order(hamiltonian_of(points[own[0]], coupling)))


def _by_hamiltonian(points: Sequence[Parameters], coupling: str) -> list[list[int]]:
    groups = defaultdict(list)
    for index, point in enumerate(points):
        groups[repr(sorted(hamiltonian_of(point, coupling).items()))].append(index)
    return list(groups.values())


def _rules_for_beta(sizes: set[Size]) -> list[set[Size]]:
    """Covers the sizes with few rules β ∝ length^z, each of which holds several lengths."""

    def rules(z: float) -> list[set[Size]]:
        by_aspect = defaultdict(set)
        for size in sorted(sizes):
            by_aspect[_beta_over_length(size._asdict(), z)].add(size)
        return list(by_aspect.values())

    with_one_z = rules(beta_exponent([size._asdict() for size in sizes]))
    if all(len(rule) > 1 for rule in with_one_z):
        return with_one_z
    slopes = {
        math.log(b.beta / a.beta) / math.log(b.length / a.length)
        for a, b in combinations(sorted(sizes)[:MOST_GUESSES], 2)
        if b.length > a.length
    }
    # Any two sizes obey some rule, so they count only if its z is a whole number.
    candidates = [rule for z in range(3) for rule in rules(z) if len(rule) > 1]
    candidates += [rule for z in sorted(slopes) for rule in rules(z) if len(rule) >= LEAST_SIZES]
    chosen, left = [], set(sizes)
    while left & (best := max(candidates, key=lambda r: (len(r & left), len(r)), default=set())):
        chosen.append(best)
        left -= best
    return chosen or with_one_z


def ruled_families(
    points: Sequence[Parameters], coupling: str, exponent: Any, find_z: bool
) -> list[tuple[list[int], Rule | None]]:
    """Returns each family's positions, and its rule for β if some of its points lie off that.

    To find z, a family takes all points of a Hamiltonian, under the rule that most of them follow.
    """
    if not find_z:
        return [(own, None) for own in _families_where(points, coupling, exponent)]
    found: list[tuple[list[int], Rule | None]] = []
    for indices in _by_hamiltonian(points, coupling):
        own = [points[index] for index in indices]
        if coupling == "beta" or not _scans_beta_on_a_lattice(own):
            raise InputError("--find-z needs several lengths, and more than one β for a length.")
        most = max(_with_exponent(own, split(own, coupling), coupling, exponent), key=len)
        found.append((indices, rule_of(shared_parameters([own[i] for i in most], coupling))))
    return found


def _families_where(points: Sequence[Parameters], coupling: str, exponent: Any) -> list[list[int]]:
    found = split(points, coupling)
    if strays := len(points) - len({index for family in found for index in family}):
        log.warning(
            "at %d of the points, β follows no rule that other lengths share. They are left out.",
            strays,
        )
    return _with_exponent(points, found, coupling, exponent)


def _with_exponent(
    points: Sequence[Parameters], found: list[list[int]], coupling: str, exponent: Any
) -> list[list[int]]:
    """Keeps the families whose β grows with this `beta_exponent`, or by default all."""
    if exponent is None:
        return found
    shared = [shared_parameters([points[index] for index in own], coupling) for own in found]
    if picked := pick(shared, {"beta_exponent": exponent}):
        return [found[index] for index in picked]
    raise InputError(no_match(shared, {"beta_exponent": exponent}))


def shared_parameters(points: Sequence[Parameters], coupling: str) -> Parameters:
    """The points are one family. On a lattice, `beta` stands for β / length^z, as in a campaign."""
    first, shared = points[0], hamiltonian_of(points[0], coupling)
    if size_name(points) == "beta":
        return shared | ({"length": first["length"]} if "length" in first else {})
    if coupling != "beta" and "beta" in first:
        z = beta_exponent(points)
        if len({_beta_over_length(point, z) for point in points}) == 1:
            return shared | {
                "beta": _beta_over_length(first, z),
                "beta_exponent": float(f"{z:.6g}"),
            }
    return shared


def hamiltonian_of(point: Parameters, coupling: str) -> Parameters:
    """Returns all that is fixed within a family. A spectrum's slope only describes its digest."""
    free = (coupling, "beta", "length")
    return {k: v for k, v in point.items() if k not in free and not k.startswith(OHMIC_SLOPE)}


def without_order(point: Parameters) -> Parameters:
    return {name: value for name, value in point.items() if name != "order"}


def not_superseded(points: Sequence[Parameters], coupling: str) -> list[int]:
    """Leaves out the points without an `order`, where others of their model have one.

    A search has run them to find that order.
    """
    models = [repr(sorted(hamiltonian_of(without_order(p), coupling).items())) for p in points]
    ordered = {model for model, point in zip(models, points, strict=True) if "order" in point}
    return [i for i, point in enumerate(points) if "order" in point or models[i] not in ordered]


def rule_of(shared: Parameters) -> Rule | None:
    """Takes the `shared_parameters` of a family."""
    return Rule(shared["beta"], shared["beta_exponent"]) if "beta_exponent" in shared else None


def _scans_beta_on_a_lattice(points: Sequence[Parameters]) -> bool:
    """Tells whether the length varies, and some length has more than one β."""
    if size_name(points) != "length":
        return False
    sizes = {(point["length"], point.get("beta")) for point in points}
    return len(sizes) > len({length for length, _ in sizes})


def check_single(points: Sequence[Parameters], coupling: str) -> None:
    families = split(points, coupling)
    if len(families) > 1:
        shared = [shared_parameters([points[i] for i in own], coupling) for own in families]
        others = sorted(varying(shared), key=lambda name: name == "beta") or ["beta"]
        raise InputError(
            f"besides {coupling} and {size_name(points)}, the points differ in "
            f"{', '.join(others)}. Choose one value, as in --where "
            f"{others[0]}={shared[0].get(others[0], points[0].get(others[0]))}."
        )
