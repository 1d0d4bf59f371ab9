"""A measured value with its noise, and how noise is correlated within points, ladders and scans."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.stats.autocorrelation import variance_of_sum
from sbqmc_mpi.stats.records import Parameters
from sbqmc_mpi.stats.samples import SAMPLES

RESAMPLES = 2000
BLOCKS = 32  # of a ladder's history
BLOCKS_OF_SAMPLES = 512  # which are independent
LEAST_PART = 1e-3  # of an observable's variance is its own, whatever the others explain

CorrelationMatrix = Array | None  # None for independent points, of which there may be very many


@dataclass(frozen=True)
class Datum:
    parameters: Parameters
    mean: float
    error: float
    # For each ladder or lone chain behind it: sweeps from the end, and its noise summed over them.
    noise: dict[str, Array] = field(default_factory=dict)
    reliable: bool = True
    tau_int: float = 0.5
    others: dict[str, "Datum"] = field(default_factory=dict)  # observables of the same sweeps
    sweeps: int = 0  # where its variance is that of one sweep over their number
    bias: float = 0.0  # of its mean, where that is a function of other means
    # Of it with its others, where that is known without their noise.
    correlation: Array | None = None

    @property
    def knows_its_covariance(self) -> bool:
        return bool(self.noise) or self.correlation is not None

    @cached_property
    def parts(self) -> tuple[Array, list["Datum"]]:
        """Splits its noise and that of its `others` into independent parts, by Gram and Schmidt.

        Returns how much each has of each part, in units of its error, and the parts.
        """
        members = [self, *self.others.values()]
        if self.correlation is not None:
            return np.linalg.cholesky(self.correlation), members
        if not (self.noise and self.others):
            return np.eye(len(members)), members
        steps = [np.diff([m.noise[name][1] for m in members]).T for name in self.noise]
        bins = np.concatenate(steps) / [member.error for member in members]
        products = bins.T @ bins
        products += np.diag(LEAST_PART * np.diag(products) + 1e-12)
        mixing = np.linalg.cholesky(products)
        unmix = np.linalg.inv(mixing).T / np.array([[member.error] for member in members])
        steps = [each @ unmix for each in steps]
        variances = sum(variance_of_sum(each - each.mean(axis=0))[0] for each in steps)
        # Few bins happen to explain too much of one observable by the others.
        explained = np.minimum(2 * np.arange(len(members)) / len(bins), 0.8)
        mixing = mixing * np.sqrt(np.maximum(variances, 1.0) / (1 - explained))
        parts = []
        for column in range(len(members)):
            walks = {
                name: np.array([walk[0], np.r_[0, np.cumsum(own[:, column])]])
                for (name, walk), own in zip(self.noise.items(), steps, strict=True)
            }
            parts.append(Datum(self.parameters, 0.0, 1.0, walks))
        return mixing / np.linalg.norm(mixing, axis=1, keepdims=True), parts

    @property
    def distrust(self) -> float:
        """The factor by which a fit widens its error."""
        return 1.0 if self.reliable else 2.0


def jackknife_bias(noise: dict[str, Array], error: float) -> float:
    """Returns it from a jackknife's noise. Autocorrelation raises it as it raises the variance."""
    steps = np.concatenate([np.diff(sums) for _, sums in noise.values()])
    return float(-steps.sum() * error**2 / (steps @ steps or 1.0))


def _blocks(data: Sequence[Datum]) -> Iterator[tuple[list[int], Array]]:
    """Returns the points of each ladder or lone chain, and their noise in aligned blocks."""
    members = defaultdict(list)
    for index, datum in enumerate(data):
        for name in datum.noise:
            members[name].append(index)
    for name, indices in sorted(members.items()):
        walks = [data[index].noise[name] for index in indices]
        end = max(sweeps[-1] for sweeps, _ in walks)
        count = min(int(end), BLOCKS_OF_SAMPLES) if name.startswith(SAMPLES) else BLOCKS
        edges = np.linspace(0, end, count + 1)
        yield indices, np.array([np.diff(np.interp(edges, *walk)) for walk in walks])


def resample(data: Sequence[Datum]) -> Array:
    """The data, and below it rows with Gaussian noise that is correlated as the blocks are."""
    rng = np.random.default_rng(0)
    samples, squares = np.zeros((1 + RESAMPLES, len(data))), np.zeros(len(data))
    noise = samples[1:]
    for indices, blocks in _blocks(data):
        noise[:, indices] += rng.normal(size=(RESAMPLES, blocks.shape[1])) @ blocks.T
        squares[indices] += np.sum(blocks**2, axis=1)
    order = sorted(range(len(data)), key=lambda i: (data[i].mean, data[i].error))
    for index in (index for index in order if squares[index] == 0):
        noise[:, index], squares[index] = rng.normal(size=RESAMPLES), 1.0
    samples *= np.array([datum.error for datum in data]) / np.sqrt(squares)
    samples += np.array([datum.mean for datum in data])
    return samples


def correlation(data: Sequence[Datum]) -> CorrelationMatrix:
    """Returns the correlation matrix, fit to be inverted.

    From few blocks, its small eigenvalues come out too small, and a fit would trust them. So each
    ladder's part is drawn towards its mean correlation, which keeps the noise that all share.
    """
    ladders = list(_blocks(data))
    if all(len(indices) == 1 for indices, _ in ladders):
        return None
    products = np.zeros((len(data), len(data)))
    counts = np.zeros(len(data))
    for indices, blocks in ladders:
        products[np.ix_(indices, indices)] += blocks @ blocks.T
        counts[indices] = np.maximum(counts[indices], blocks.shape[1])
    scale = np.sqrt(np.where(np.diag(products) > 0, np.diag(products), 1.0))
    matrix = products / np.outer(scale, scale)
    np.fill_diagonal(matrix, 1.0)
    labels = connected_components(matrix != 0)[1]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        part = np.ix_(labels == label, labels == label)
        count = len(matrix[part])
        mean = np.clip((matrix[part].sum() - count) / (count * (count - 1)), 0, 0.98)
        even = mean + (1 - mean) * np.eye(count)
        share = 2 * count / (2 * count + counts[labels == label].min())
        matrix[part] = share * even + (1 - share) * matrix[part]
    return matrix


def joint_correlation(data: Sequence[Datum], within: Sequence[Array]) -> Any:
    """Returns a sparse matrix over each datum and its others in turn.

    `within` has that of each point. Along a ladder, each of their parts is correlated as
    `correlation` finds.
    """
    mixings, parts = [*map(np.linalg.cholesky, within)], [datum.parts[1] for datum in data]
    counts = np.array([len(own) for own in parts])
    starts, between = np.cumsum(counts) - counts, sparse.eye_array(counts.sum(), format="csr")
    for rank in range(counts.max()):
        holders = np.flatnonzero(counts > rank)
        if (matrix := correlation([parts[index][rank] for index in holders])) is not None:
            i, j = np.nonzero(matrix - np.eye(len(matrix)))
            rows = starts[holders] + rank
            between += sparse.csr_array((matrix[i, j], (rows[i], rows[j])), between.shape)
    mixing = sparse.csr_array(sparse.block_diag(mixings))
    return mixing @ between @ mixing.T


def restricted(matrix: CorrelationMatrix, kept: Array | list[int]) -> CorrelationMatrix:
    return None if matrix is None else matrix[kept][:, kept]


def spread(samples: Array) -> float:
    """Half the central 68% of the resamples, which a few wild fits cannot distort."""
    low, high = np.nanpercentile(samples[1:], [15.865, 84.135])
    return float(high - low) / 2
