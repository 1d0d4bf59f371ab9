"""The data for an analysis, from results."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data import families
from sbqmc_mpi.critical.data.families import Rule
from sbqmc_mpi.critical.data.noise import Datum, jackknife_bias
from sbqmc_mpi.critical.data.scaling import Scaling, scale
from sbqmc_mpi.critical.observables import companions_of
from sbqmc_mpi.physics.parameters import DISORDER, without_implied
from sbqmc_mpi.stats.doubts import FAR_OFF
from sbqmc_mpi.stats.observables import meaning_of
from sbqmc_mpi.stats.records import Parameters, describe, with_slopes
from sbqmc_mpi.stats.results import PointResult, check_measured, points_where
from sbqmc_mpi.stats.selection import check_where

log = logging.getLogger("sbqmc")


@dataclass(frozen=True)
class Choice:
    """It says what to analyse. None leaves that to the data and the model."""

    observable: str | None = None
    coupling: str | None = None
    power: float | None = None
    others: tuple[str, ...] | None = None  # the observables to fit beside the first
    find_z: bool = False  # whether all β of a length belong to one family

    @property
    def wants_companions(self) -> bool:
        """Tells whether the usual others are fitted too. A given power holds for one alone."""
        return self.others is None and self.power is None

    def guided_by(self, searches: Sequence[Mapping[str, Any]]) -> "Choice":
        """Fills in what is left open, where the searches that made the points agree on it."""
        searches = [each for each in searches if self.coupling in (None, each["coupling"])]
        coupling = self.coupling or _agreed(searches, "coupling")
        observable = self.observable or _agreed(searches, "observable")
        searches = [each for each in searches if each["observable"] == observable]
        power = _agreed(searches, "power") if self.power is None else self.power
        return replace(self, observable=observable, coupling=coupling, power=power)


def _agreed(searches: Sequence[Mapping[str, Any]], key: str) -> Any:
    values = {search[key] for search in searches}
    return values.pop() if len(values) == 1 else None


def from_results(
    results: Sequence[PointResult], asked: Choice, where: Mapping[str, Any]
) -> list[Scaling]:
    """Returns one for each family of points."""
    where, exponent = without_exponent(where)
    points, scalings = points_where(results, where), []
    searches, parameters = points[0]._searches, [with_slopes(point) for point in points]
    if asked.guided_by(searches).coupling == "temperature":
        parameters = [families.in_temperature(each) for each in parameters]
    coupling = families.choose_coupling(parameters, asked.guided_by(searches).coupling)
    kept = families.not_superseded(parameters, coupling)
    points, parameters = [points[i] for i in kept], [parameters[i] for i in kept]
    found = _families(parameters, coupling, exponent, searches, asked.find_z)
    for indices, rule, its_search in found:
        own, members = [points[i] for i in indices], [parameters[i] for i in indices]
        choice = replace(asked, coupling=coupling).guided_by(its_search or searches)
        observable, *others = _observables(own, members, choice, coupling)
        kept = not_stuck([point.doubt for point in own])
        data = [
            datum for i in kept if (datum := datum_of(own[i], [observable, *others], members[i]))
        ]
        if not data:
            raise InputError(f"{describe(own[0].parameters)}: {observable} has no error to fit.")
        if len(data) < len(kept) and not meaning_of(observable).is_share:  # symmetry may fix that
            log.warning(
                "%s has no error at %d of the points, which are left out.",
                *(observable, len(kept) - len(data)),
            )
        scalings.append(scale(data, observable, coupling, choice.power, rule))
    return scalings


def _families(
    points: Sequence[Parameters],
    coupling: str,
    exponent: Any,
    searches: Sequence[Mapping[str, Any]],
    find_z: bool,
) -> Iterator[tuple[list[int], Rule | None, list[Mapping[str, Any]]]]:
    """Yields the positions of each family's points, its rule for β, and the search that made it.

    A search that finds z has several β for a length, which all belong to its one family.
    """
    left = list(range(len(points)))
    for search in (each for each in searches if each.get("rule") and exponent is None):
        model, rule = search["parameters"], Rule(*search["rule"])
        own = [
            i
            for i in left
            if without_implied(families.hamiltonian_of(points[i], coupling))
            == without_implied(model)
        ]
        lengths = {points[i]["length"] for i in own if not rule.aspect(points[i])}
        if search["coupling"] == coupling and len(lengths) > 1:
            left = sorted({*left} - {*own})
            yield own, rule, [search]
    rest = [points[i] for i in left]
    for indices, own_rule in (
        families.ruled_families(rest, coupling, exponent, find_z) if rest else ()
    ):
        shared = families.shared_parameters([rest[i] for i in indices], coupling)
        its_search = [each for each in searches if each.get("parameters") == shared]
        yield [left[i] for i in indices], own_rule, its_search


def _observables(
    points: Sequence[PointResult], members: Sequence[Parameters], choice: Choice, coupling: str
) -> list[str]:
    """Returns the one to cross, and those to fit beside it."""
    suitable = (
        [choice.observable] if choice.observable else families.observables_for(members, coupling)
    )
    first = next((name for name in suitable if all(p._has(name) for p in points)), suitable[-1])
    if choice.others is not None:
        for name in choice.others:
            check_measured([point for point in points if not point._has(name)], name)
        return [first, *choice.others]
    model, size = families.typical(members, coupling), families.size_name(members)
    return [first, *(companions_of(first, model, size) if choice.wants_companions else ())]


def without_exponent(where: Mapping[str, Any]) -> tuple[Mapping[str, Any], Any]:
    """Sets `beta_exponent` apart, since it belongs to a family and not to a point."""
    check_where(where)
    return {k: v for k, v in where.items() if k != "beta_exponent"}, where.get("beta_exponent")


def not_stuck(doubts: Sequence[str | None]) -> list[int]:
    kept = [index for index, doubt in enumerate(doubts) if doubt not in FAR_OFF]
    if not kept:
        raise InputError("the chains are stuck at every point, so there is nothing to fit.")
    if len(kept) < len(doubts):
        log.warning(
            "chains are stuck at %d of the points, which are left out.", len(doubts) - len(kept)
        )
    return kept


def datum_of(point: PointResult, names: Sequence[str], parameters: Parameters) -> Datum | None:
    """Returns the first observable with the others, unless a chain is stuck.

    One that never changed is left out, as deep in an ordered phase.
    """
    data = {
        name: Datum(parameters, own.mean, own.error, noise, own.reliable, own.tau_int)
        for name, (own, noise) in point._with_noise(names).items()
        if own.error > 0 or (name == names[0] and not isfinite(own.mean))
    }
    if point.doubt in FAR_OFF or names[0] not in data:
        return None
    if not (point.doubt or DISORDER in parameters):  # its noise is then that of its sweeps alone
        data |= {
            name: replace(own, sweeps=point.sweeps, bias=jackknife_bias(own.noise, own.error))
            for name, own in data.items()
            if own.noise
        }
    return replace(data.pop(names[0]), others=data)
