"""The data for an analysis, from results."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.data import families
from sbqmc_mpi.critical.data.noise import Datum
from sbqmc_mpi.critical.data.scaling import Scaling, scale
from sbqmc_mpi.stats.doubts import FAR_OFF
from sbqmc_mpi.stats.records import describe
from sbqmc_mpi.stats.results import PointResult, points_where

log = logging.getLogger("sbqmc")


@dataclass(frozen=True)
class Choice:
    """It says what to analyse. None leaves that to the data and the model."""

    observable: str | None = None
    coupling: str | None = None
    power: float | None = None

    def guided_by(self, searches: Sequence[Mapping[str, Any]]) -> "Choice":
        """Fills in what is left open, where the searches that made the points agree on it."""
        searches = [each for each in searches if self.coupling in (None, each["coupling"])]
        coupling = self.coupling or _agreed(searches, "coupling")
        observable = self.observable or _agreed(searches, "observable")
        searches = [each for each in searches if each["observable"] == observable]
        power = _agreed(searches, "power") if self.power is None else self.power
        return Choice(observable, coupling, power)


def _agreed(searches: Sequence[Mapping[str, Any]], key: str) -> Any:
    values = {search[key] for search in searches}
    return values.pop() if len(values) == 1 else None


def from_results(
    results: Sequence[PointResult], asked: Choice, where: Mapping[str, Any]
) -> list[Scaling]:
    """Returns one for each family of points."""
    where, exponent = without_exponent(where)
    points, scalings = points_where(results, where), []
    searches, parameters = points[0]._searches, [point.parameters for point in points]
    if asked.coupling == "temperature":
        parameters = [families.in_temperature(each) for each in parameters]
    coupling = families.choose_coupling(parameters, asked.guided_by(searches).coupling)
    for indices in families.families_where(parameters, coupling, exponent):
        own, members = [points[i] for i in indices], [parameters[i] for i in indices]
        shared = families.shared_parameters(members, coupling)
        its_search = [each for each in searches if each.get("parameters") == shared]
        choice = replace(asked, coupling=coupling).guided_by(its_search or searches)
        observable = choice.observable or families.observable_for(members, coupling)
        kept = not_stuck([point.doubt for point in own])
        found = ((datum_of(own[i], observable), members[i]) for i in kept)
        data = [replace(datum, parameters=named) for datum, named in found if datum]
        if not data:
            raise InputError(f"{describe(own[0].parameters)}: {observable} has no error to fit.")
        if len(data) < len(kept):
            log.warning(
                "%s has no error at %d of the points, which are left out.",
                *(observable, len(kept) - len(data)),
            )
        scalings.append(scale(data, observable, coupling, choice.power))
    return scalings


def without_exponent(where: Mapping[str, Any]) -> tuple[Mapping[str, Any], Any]:
    """Sets `beta_exponent` apart, since it belongs to a family and not to a point."""
    if not isinstance(where, Mapping):
        return where, None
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


def datum_of(point: PointResult, observable: str) -> Datum | None:
    """Returns None where the observable never changed, as deep in an ordered phase, or a chain is
    stuck.
    """
    estimate = point._estimate(observable)
    if point.doubt in FAR_OFF or estimate is None:
        return None
    if isfinite(estimate.mean) and not estimate.error > 0:
        return None
    noise = point._noise(observable)
    return Datum(point.parameters, estimate.mean, estimate.error, noise, estimate.reliable)
