"""The free energy and the entropy, from the energy along a path in β.

For each site, and less the free baths, ln Z = ln(2S + 1) - ∫ E dβ from β = 0. The *nodes* of the
path are hidden points with the same Hamiltonian, and the point itself is the last.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.parameters import KERNEL_BETA, PATH, TABLE, without_implied
from sbqmc_mpi.stats.doubts import doubt_of
from sbqmc_mpi.stats.estimates import Estimate
from sbqmc_mpi.stats.observables import Observable, observables_of
from sbqmc_mpi.stats.quadrature import STENCIL, integration_weights, surprises
from sbqmc_mpi.stats.records import Parameters, Record, spins_of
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
        self.records, self.beta = records, float(records[0].parameters["beta"])
        self.pool = pool_of(records)

    @cached_property
    def estimate(self) -> Estimate:
        return self.pool.estimates(["_energy"]).estimates["_energy"]

    @property
    def _observable(self) -> Observable:
        return observables_of(self.pool.layout, hidden=True)["_energy"]

    @cached_property
    def of_samples(self) -> Array:
        """Returns each sample's part of the noise, which other nodes share."""
        count = len(self.records)
        return self.pool.jackknife([self._observable])[1][:, 0] * np.sqrt(count / max(count - 1, 1))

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
        errors = np.array([node.estimate.error for node in self.nodes])
        if not isinstance(self.nodes[0].pool, SamplePool):
            return np.diag(errors**2)
        noise = np.array([node.of_samples for node in self.nodes])
        return noise @ noise.T + np.diag(np.maximum(errors**2 - np.sum(noise**2, axis=1), 0))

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
        return float(np.sqrt(np.maximum(factors @ self._covariance @ factors, 0.0)))

    @property
    def doubt(self) -> str | None:
        """Says what speaks against all its values."""
        for node in self.nodes[:-1]:
            if doubt := doubt_of(node.records):
                return f'at β = {node.beta:.4g}, a chain on its path has the doubt "{doubt}"'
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
        self._energies: dict[tuple[str, int], NodeEnergy] = {}

    def seconds(self, name: str) -> float:
        """Returns the CPU time that has gone into a path."""
        nodes = self._records.get(name, {}).values()
        return sum(each.cpu_seconds + each.warm_up_seconds for own in nodes for each in own)

    def path_to(self, records: Sequence[Record]) -> BetaPath | None:
        """Returns None unless the nodes lead all the way to the point with these records."""
        records = [
            each for each in records if "_energy" in observables_of(each.layout, hidden=True)
        ]
        if not records or not (known := self._records.get(path_name(records[0].parameters))):
            return None
        end, by_beta = NodeEnergy(records), dict[float, NodeEnergy]()
        unit = min(own[0].parameters[PATH] for own in known.values())
        for own in sorted(known.values(), key=lambda own: sum(each.sweeps for each in own)):
            if own[0].parameters["beta"] < end.beta and (node := self._like(end, own)):
                by_beta[node.beta] = node
        nodes = [by_beta[beta] for beta in sorted(by_beta)]
        steps = np.diff(np.log1p(np.array([0, *sorted(by_beta), end.beta]) / unit))
        if len(nodes) <= STENCIL or steps.max() > (1 + NEAREST) * STEP:
            return None
        return BetaPath([*(nodes[:-1] if steps[-1] < NEAREST * steps[-2] else nodes), end], unit)

    def _like(self, end: NodeEnergy, records: list[Record]) -> NodeEnergy | None:
        """With disorder, a node must have the point's samples, and no others."""
        samples = [(each.seed, each.replica) for each in end.records if each.is_averaged]
        if samples:
            by_sample = {(each.seed, each.replica): each for each in records}
            if not by_sample.keys() >= {*samples}:
                return None
            records = [by_sample[sample] for sample in samples]
        key = records[0].point, hash(tuple(samples))
        if key not in self._energies:
            self._energies[key] = NodeEnergy(records)
        return self._energies[key]
