"""The paths in β that a campaign's thermodynamics needs, and the points that are their nodes."""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, expm1, inf, log1p, log2
from typing import Any

import numpy as np

from sbqmc_mpi._digest import KEY_DIGITS, digest
from sbqmc_mpi.campaign.points import OWN_SHARE, Point, point_key, with_checked_samples
from sbqmc_mpi.campaign.schema import rounded
from sbqmc_mpi.campaign.stopping import Stop, finest
from sbqmc_mpi.physics.model import Model
from sbqmc_mpi.physics.pairs import bath_pairs, bond_pairs
from sbqmc_mpi.physics.parameters import PATH
from sbqmc_mpi.sampling.choice import sampler_like
from sbqmc_mpi.sampling.dense.grids import Grids
from sbqmc_mpi.sampling.times import fastest_rate, lag_count
from sbqmc_mpi.stats.paths import OF_A_PATH, STEP, hamiltonian_of_path, path_name
from sbqmc_mpi.stats.records import Parameters

LEAST_NODES = 9  # below each point
COARSEST = 4  # times the best unit. A stored path keeps its own up to there


@dataclass(frozen=True, eq=False)
class PathPlan:
    """Its points differ only in β. A node's *number* is its u = ln(1 + β/unit) in steps."""

    points: list[Point]
    stored_unit: float = inf  # of the nodes that a folder has already

    @property
    def name(self) -> str:
        return path_name(self.points[0].parameters)

    @cached_property
    def key(self) -> str:
        return f"path-{digest(self.name, KEY_DIGITS)}"

    @cached_property
    def unit(self) -> float:
        """Returns a β below which the energy is nearly straight, in every sample."""
        point = self.points[0]
        model = point.disorder.strongest if point.disorder else point.sampler.frame.model
        unit = 2.0 ** -round(log2(_total_rate(model) or 1 / model.beta))
        return self.stored_unit if self.stored_unit <= COARSEST * unit else unit

    def number_of(self, beta: float) -> float:
        return log1p(beta / self.unit) / STEP

    @property
    def first_numbers(self) -> list[float]:
        """They do not depend on the points' β, so a later campaign finds them done."""
        numbers = set()
        for end in (self.number_of(point.parameters["beta"]) for point in self.points):
            step = 2.0 ** -max(ceil(log2(LEAST_NODES / end)), 0)
            numbers |= {step / 2, *(step * n for n in range(1, ceil(end / step)))}
        return sorted(numbers)

    def node(self, number: float, seed: int, stop: Stop) -> Point:
        """It is an ordinary point, with nothing of [measure] and no tempering."""
        point, beta = self.points[0], rounded(self.unit * expm1(STEP * number))
        model, disorder = replace(point.sampler.frame.model, beta=beta), point.disorder
        bare = replace(
            point.sampler, grids=Grids(energy=True, lags=lag_count(model) if disorder else 0)
        )
        sampler = sampler_like(bare, model, "auto" if point.automatic else None)
        parameters = hamiltonian_of_path(point.parameters) | {"beta": beta, PATH: self.unit}
        if disorder:
            disorder = replace(disorder, clean=replace(disorder.clean, beta=beta), measured=())
        key = point_key(parameters, sampler.name)
        node = Point(
            key, parameters, sampler, (stop,), None, automatic=point.automatic, disorder=disorder
        )
        return with_checked_samples(node, seed)

    @cached_property
    def _rules(self) -> list[Stop]:
        return [stop for point in self.points for stop in point.with_path]

    @property
    def replicas(self) -> int:
        return max(point.replicas for point in self.points)

    @cached_property
    def chains(self) -> int:
        """Counts those of each node."""
        point = max(self.points, key=lambda point: point.replicas)
        disorder = point.disorder and replace(point.disorder, measured=())
        return len(replace(point, disorder=disorder).chain_numbers)

    @property
    def most_sweeps(self) -> float:
        """Returns the limit for each chain on it."""
        return max(stop.sweeps or inf for stop in self._rules)

    @property
    def seconds(self) -> float:
        """Returns the CPU time that its points leave for its nodes, for each replica."""
        return sum(point.own_seconds for point in self.points) * (1 - OWN_SHARE) / OWN_SHARE

    @property
    def has_precision(self) -> bool:
        return all(stop.precision for stop in self._rules)

    def targets(self, point: Point) -> dict[str, float]:
        """Returns the relative errors that the path must give this point."""
        return {name: error for name, error in finest(point.with_path).items() if name in OF_A_PATH}

    @property
    def asked(self) -> list[Any]:
        """Returns what the file asks of it, as JSON holds that."""
        rules = [[p.key, [stop.to_json() for stop in p.with_path]] for p in self.points]
        return list(json.loads(json.dumps(rules)))


def _total_rate(model: Model) -> float:
    """Adds up what all its partners exert on a worldline."""
    bonds = model.bonds
    neighbours = max(len(bonds.pairs) / model.lattice.sites, 1.0)
    rates = [fastest_rate(model) * neighbours]
    if bonds.decay is not None and bonds.distinct.size:
        total = bond_pairs(model, np.ones(1)).total
        rates.append(abs(bonds.distinct).max() * total / model.lines)
    if strength := max(coupling.strength for coupling in model.couplings):
        total = sum(pairs.total for pairs, _ in bath_pairs(model, signed=False))
        rates.append(strength * total / model.lines)
    return float(max(rates))


def paths_of(points: Iterable[Point], stored: Iterable[Parameters] = ()) -> list[PathPlan]:
    """`stored` has the parameters of a folder's points."""
    on_path, units = defaultdict(list), defaultdict[str, float](lambda: inf)
    for node in (each for each in stored if PATH in each):
        name = path_name(node)
        units[name] = min(units[name], node[PATH])
    for point in (point for point in points if point.with_path):
        on_path[path_name(point.parameters)].append(point)
    return [PathPlan(own, units[name]) for name, own in on_path.items()]


def hidden_work(points: Iterable[Point]) -> tuple[int, int]:
    """Counts the nodes with which their paths begin, and the chains of those."""
    counts = [(len(plan.first_numbers), plan.chains) for plan in paths_of(points)]
    return sum(nodes for nodes, _ in counts), sum(nodes * chains for nodes, chains in counts)
