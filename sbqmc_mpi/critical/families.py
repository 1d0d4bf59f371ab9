"""Sorts points into families, which differ only in one coupling and in size."""

from collections import defaultdict
from collections.abc import Sequence
from math import log

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.universality import usual_observable
from sbqmc_mpi.stats.records import Parameters, is_coupling, point_order, varying

LEAST_SIZES = 3  # for a fit, and so for a search
TUNABLE = ("alpha", "h_", "j_", "bond_decay")


def choose_coupling(points: Sequence[Parameters], given: str | None) -> str:
    """By default the parameter that is scanned most finely."""
    scanned = [name for name in varying(points) if name not in ("length", "beta")]
    candidates = [name for name in scanned if name.startswith(TUNABLE)] or scanned
    if not candidates and _scans_beta_on_a_lattice(points):
        candidates = ["beta"]
    candidates = candidates or [*filter(is_coupling, points[0]), "alpha"][:1]
    coupling = given or max(candidates, key=lambda name: len({repr(p.get(name)) for p in points}))
    if not all(isinstance(point.get(coupling), int | float) for point in points):
        raise InputError(f'not every point has a number "{coupling}". Name one with --coupling.')
    return coupling


def typical(points: Sequence[Parameters], coupling: str) -> Parameters:
    """The model inside the range of the coupling, off its centre, which may be a special point."""
    values = [point[coupling] for point in points]
    return points[0] | {coupling: 0.4 * min(values) + 0.6 * max(values)}


def observable_for(points: Sequence[Parameters], coupling: str) -> str:
    """The one that suits their model."""
    return usual_observable(typical(points, coupling), coupling, size_name(points))


def size_name(points: Sequence[Parameters]) -> str:
    return "length" if "length" in varying(points) else "beta"


def beta_exponent(points: Sequence[Parameters]) -> float:
    """The z that leaves the fewest values of β / length^z."""
    if size_name(points) == "beta" or "beta" not in points[0]:
        return 0.0
    (short, hot), *others = sorted({(p["length"], p["beta"]) for p in points})
    length, beta = next(pair for pair in others if pair[0] > short)
    guesses = 0.0, 1.0, log(beta / hot) / log(length / short)
    return min(guesses, key=lambda z: len({_aspect(point, z) for point in points}))


def _aspect(point: Parameters, z: float) -> float:
    return float(f"{point['beta'] / point['length'] ** z:.6g}")


def split(points: Sequence[Parameters], coupling: str) -> list[list[int]]:
    """The positions of each family's points."""
    groups = defaultdict(list)
    for index, point in enumerate(points):
        groups[repr(sorted(_shared(point, coupling).items()))].append(index)
    families: list[list[int]] = []
    for indices in groups.values():
        members = [points[index] for index in indices]
        by_aspect = defaultdict(list)
        several = coupling != "beta" and _scans_beta_on_a_lattice(members)
        z = beta_exponent(members) if several else 0.0
        for index in indices:
            by_aspect[_aspect(points[index], z) if several else None].append(index)
        families += by_aspect.values()
    return sorted(families, key=lambda own: point_order(_shared(points[own[0]], coupling)))


def shared_parameters(points: Sequence[Parameters], coupling: str) -> Parameters:
    """Of one family. On a lattice, `beta` stands for β / length^z, as in a campaign file."""
    first, shared = points[0], _shared(points[0], coupling)
    if size_name(points) == "beta":
        return shared | ({"length": first["length"]} if "length" in first else {})
    if coupling != "beta" and "beta" in first:
        z = beta_exponent(points)
        if len({_aspect(point, z) for point in points}) == 1:
            return shared | {"beta": _aspect(first, z), "beta_exponent": float(f"{z:.6g}")}
    return shared


def _shared(point: Parameters, coupling: str) -> Parameters:
    return {k: v for k, v in point.items() if k not in (coupling, "beta", "length")}


def _scans_beta_on_a_lattice(points: Sequence[Parameters]) -> bool:
    """Whether the length varies, and some length has more than one β."""
    if size_name(points) != "length":
        return False
    sizes = {(point["length"], point.get("beta")) for point in points}
    return len(sizes) > len({length for length, _ in sizes})


def check_single(points: Sequence[Parameters], coupling: str) -> None:
    families = split(points, coupling)
    if len(families) > 1:
        others = varying([_shared(point, coupling) for point in points]) or ["beta"]
        raise InputError(
            f"besides {coupling} and {size_name(points)}, the points differ in "
            f"{', '.join(others)}. Choose one value, as in --where "
            f"{others[0]}={points[0].get(others[0])}."
        )
