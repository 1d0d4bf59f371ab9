"""The free energy and the entropy, from the energy along a path in β.

For each site, and less the free baths, ln Z = ln(2S + 1) - ∫ E dβ from β = 0. The *nodes* of the
path are hidden points with the same Hamiltonian, and the point itself is the last.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.parameters import KERNEL_BETA, PATH, TABLE, without_implied
from sbqmc_mpi.stats.doubts import CAUSES, doubt_of
from sbqmc_mpi.stats.estimates import Estimate
from sbqmc_mpi.stats.observables import Observable, observables_of
from sbqmc_mpi.stats.quadrature import STENCIL, integration_weights, surprises
from sbqmc_mpi.stats.records import Parameters, Record, spin_of, spins_of
from sbqmc_mpi.stats.samples import SamplePool, pool_of

OF_A_PATH = ("free_energy", "entropy")
KERNEL_FIXES_NO_ENERGY = "a kernel at one temperature does not say how the bath changes with that"
STEP = 0.3  # in u = ln(1 + β/unit), between the nodes before any is added
NEAREST = 0.4  # of the step before it. A node that is closer to the point would amplify the noise
SIGMAS = 3.0  # by which a node's surprise may be noise
RULE = 0.5  # of a surprise is the integral's error there, if the energy has a step
ABRUPT, CLEAR = 0.15, 5.0  # a step's surprise: over the fall of the energy round it, and in errors
NOTICEABLE = 0.1  # a share of the variance that unreliable nodes must not carry in silence
_NOT_PHYSICS = {"beta", PATH, *(each.name for each in TABLE if "measure" in each.tables)}

Samples = frozenset[tuple[int, int]]  # their seeds and numbers


def hamiltonian_of_path(parameters: Parameters) -> Parameters:
    """Returns what the points of one path share. A kernel's modes are only those of its own β."""
    shared = {k: v for k, v in without_implied(parameters).items() if k not in _NOT_PHYSICS}
    has_a_kernel = any(k.startswith("spectrum") and v == "kernel" for k, v in shared.items())
    return {KERNEL_BETA: parameters["beta"]} | shared if has_a_kernel else shared


def path_name(parameters: Parameters) -> str:
    return json.dumps(hamiltonian_of_path(parameters), sort_keys=True)


class NodeEnergy:
    """It is the energy of one node, or of the point at which a path ends."""

    def __init__(self, records: Sequence[Record]) -> None:
        self.pool, self.beta = pool_of(records), float(records[0].parameters["beta"])
        self.records = self.pool.records

    @cached_property
    def estimate(self) -> Estimate:
        return self.pool.estimates(["_energy"]).estimates["_energy"]

    @property
    def _observable(self) -> Observable:
        return observables_of(self.pool.layout, hidden=True)["_energy"]

    @cached_property
    def shared_noise(self) -> Array:
        """Returns each sample's part of the noise, and each probe's. Other nodes share those."""
        if not isinstance(self.pool, SamplePool):
            return np.zeros(0)
        return self.pool.jackknife([self._observable])[1][:, 0]

    @cached_property
    def own_error(self) -> float:
        """Returns the part of the error that no other node shares."""
        return float(
            np.sqrt(max(self.estimate.error**2 - self.error_of(self.shared_noise) ** 2, 0))
        )

    def error_of(self, noise: Array) -> float:
        return float(self.pool.errors(noise[:, None]).values[0]) if len(noise) else 0.0

    @cached_property
    def noise(self) -> float:
        """Returns the part of the error that more sweeps would lower."""
        if isinstance(self.pool, SamplePool):
            return self.pool.noise_of_chains(self._observable)
        return self.estimate.error


class Roughness(NamedTuple):
    """It says where the nodes do not follow the energy, for each but the last."""

    errors: Array  # of ln Z
    is_abrupt: Array


class BetaPath:
    """Its last node is the point."""

    def __init__(self, nodes: list[NodeEnergy], unit: float) -> None:
        self.nodes, self.unit, self.beta = nodes, unit, nodes[-1].beta
        self.places = np.log1p(np.array([node.beta for node in nodes]) / unit)
        self._energies = np.array([node.estimate.mean for node in nodes])

    @cached_property
    def _covariance(self) -> Array:
        """Returns that of these samples' energies, whatever others there might be."""
        count = len(self.nodes[-1].pool.records)
        shared = self.shared_noise[:, :count] * np.sqrt(count / max(count - 1, 1))
        return shared @ shared.T + np.diag([node.own_error**2 for node in self.nodes])

    @cached_property
    def shared_noise(self) -> Array:
        return np.array([node.shared_noise for node in self.nodes])

    @cached_property
    def factors(self) -> dict[str, Array]:
        """Returns how each observable changes with each node's energy."""
        weights = self.unit * integration_weights(self.places)
        entropy = self.beta * np.eye(len(weights))[-1] - weights
        has_energy = "energy_bath" in self.nodes[-1].pool.layout.scalars
        return {"free_energy": weights / self.beta} | ({"entropy": entropy} if has_energy else {})

    @cached_property
    def roughness(self) -> Roughness:
        matrix = surprises(self.places)
        found = abs(matrix @ (self._energies - self._energies[-1]))
        noise = np.sqrt(np.maximum(np.einsum("na,ab,nb->n", matrix, self._covariance, matrix), 0))
        noise += 1e-12 * abs(self._energies).max()
        widths = np.gradient(self.unit * np.expm1(self.places))[:-1]
        falls = np.array([np.ptp(self._energies[row != 0]) for row in matrix])
        # Beside either end, and where the spacing changes, a smooth curve surprises more.
        gain = abs(matrix).sum(axis=1) / 2.5
        clear = np.sqrt(np.maximum(found**2 - (SIGMAS * noise) ** 2, 0)) / np.maximum(gain, 1)
        is_abrupt = (clear > ABRUPT * falls) & (found > CLEAR * noise)
        return Roughness(RULE * widths * clear, is_abrupt)

    def rule_error(self, name: str) -> float:
        return float(np.linalg.norm(self.roughness.errors)) / (
            self.beta if name != "entropy" else 1
        )

    def noise(self, name: str) -> float:
        factors = self.factors[name]
        apart = np.linalg.norm(factors * [node.own_error for node in self.nodes])
        return float(np.hypot(self.nodes[-1].error_of(factors @ self.shared_noise), apart))

    @property
    def doubt(self) -> str | None:
        """Says what speaks against all its values."""
        for node in self.nodes[:-1]:
            if doubt := doubt_of(node.records):
                cause = f'the doubt "{doubt}", since {CAUSES[doubt]}'
                return f"at β = {node.beta:.4g}, a chain on its path has {cause}"
        for number in np.flatnonzero(self.roughness.is_abrupt):
            return (
                f"the energy jumps near β = {self.nodes[number].beta:.4g}, as at a transition of "
                "first order, where chains may lag behind"
            )
        return None

    @property
    def warning(self) -> str:
        return f"{' and '.join(self.factors)} cannot be trusted: {self.doubt}"

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        record, found = self.nodes[-1].records[0], {}
        free = float(np.mean(np.log(2 * spins_of(record) + 1)))
        errors = np.array([node.estimate.error for node in self.nodes])
        doubtful = np.array([not node.estimate.reliable for node in self.nodes])
        for name, factors in self.factors.items():
            mean = factors @ self._energies + (free if name == "entropy" else -free / self.beta)
            error = np.hypot(self.noise(name), self.rule_error(name))
            parts = (factors * errors) ** 2
            is_seen = parts[doubtful].sum() <= NOTICEABLE * parts.sum()
            reliable = is_seen and not (self.doubt or doubt_of(self.nodes[-1].records))
            found[name] = Estimate(float(mean), float(error), 0.5, bool(reliable))
        return found


class PathNodes:
    """It holds the nodes of all paths in a folder."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._records: dict[str, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
        names: dict[str, str] = {}
        for record in (each for each in records if each.sweeps):
            name = names.get(record.point) or names.setdefault(
                record.point, path_name(record.parameters)
            )
            self._records[name][record.point].append(record)
        self._energies: dict[tuple[str, Samples], NodeEnergy] = {}

    def seconds(self, name: str) -> float:
        """Returns the CPU time that has gone into a path."""
        nodes = self._records.get(name, {}).values()
        return sum(each.cpu_seconds + each.warm_up_seconds for own in nodes for each in own)

    def path_to(self, records: Sequence[Record]) -> BetaPath | None:
        """Returns None unless the nodes lead all the way to the point with these records.

        Nodes go together if they have one unit and, with disorder, the same samples. Of several
        such paths, that with the most samples counts, and then the finest.
        """
        records = [
            each for each in records if "_energy" in observables_of(each.layout, hidden=True)
        ]
        if not records or not (known := self._records.get(path_name(records[0].parameters))):
            return None
        beta, of_the_point = records[0].parameters["beta"], _samples_in(records)
        nodes = [own for own in known.values() if own[0].parameters["beta"] < beta]
        nodes.sort(key=lambda own: sum(each.sweeps for each in own))
        kinds = [(own[0].parameters[PATH], _samples_in(own) & of_the_point) for own in nodes]
        for unit, samples in sorted(dict.fromkeys(kinds), key=lambda k: (-len(k[1]), k[0])):
            if of_the_point and all(number < 0 for _, number in samples):
                continue
            pairs = zip(nodes, kinds, strict=True)
            alike = [own for own, kind in pairs if kind[0] == unit and kind[1] >= samples]
            energies = {own[0].parameters["beta"]: self._energy(own, samples) for own in alike}
            end = NodeEnergy(_weighted_like(_only(records, samples), _only(alike[0], samples)))
            if path := _whole_path([*map(energies.__getitem__, sorted(energies)), end], unit):
                return path
        return None

    def _energy(self, records: list[Record], samples: Samples) -> NodeEnergy:
        key = records[0].point, samples
        if key not in self._energies:
            self._energies[key] = NodeEnergy(_only(records, samples))
        return self._energies[key]


def _samples_in(records: Sequence[Record]) -> Samples:
    return frozenset((each.seed, each.replica) for each in records if each.is_averaged)


def _only(records: Sequence[Record], samples: Samples) -> list[Record]:
    kept = (
        each for each in records if not each.is_averaged or (each.seed, each.replica) in samples
    )
    return sorted(kept, key=lambda each: (each.seed, each.replica))


def _weighted_like(point: list[Record], node: list[Record]) -> list[Record]:
    """A point's measured sites have further probes, which its path has not."""
    if not point[0].is_averaged:
        return point
    pairs = zip(point, node, strict=True)
    return [replace(own, rarity=other.rarity, probes=other.probes) for own, other in pairs]


def _whole_path(nodes: list[NodeEnergy], unit: float) -> BetaPath | None:
    """It has no gap, and starts where the spins are still nearly free."""
    steps = np.diff(np.log1p(np.array([0, *(node.beta for node in nodes)]) / unit))
    if len(nodes) <= STENCIL + 1 or steps.max() > (1 + NEAREST) * STEP:
        return None
    if nodes[0].beta * abs(nodes[0].estimate.mean) > spin_of(nodes[0].records[0]) + 0.5:
        return None
    return BetaPath([*nodes[:-2], nodes[-1]] if steps[-1] < NEAREST * steps[-2] else nodes, unit)
