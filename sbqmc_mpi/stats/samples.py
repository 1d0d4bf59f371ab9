"""Averages over disordered samples, with errors from the scatter that their distribution gives."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.parameters import SAMPLE
from sbqmc_mpi.stats.doubts import SHARE_OF_REPLICAS
from sbqmc_mpi.stats.estimates import INDEPENDENT_BINS, Errors, Estimate, Pool, is_spread_out
from sbqmc_mpi.stats.layout import Layout, common_layout
from sbqmc_mpi.stats.observables import Kind, Observable, columns_of, observables_of
from sbqmc_mpi.stats.records import Record

BLOCKS, BINS_OF_ONE = 4, 64  # of a sample in memory: for its average, and where it is shown itself
# Fewer samples give no reliable error anyway, and more reach further than the probes.
PROBED = range(INDEPENDENT_BINS, 100_001)
ALL_SAMPLES = 0  # stands for their common layout, among the identities of others
SAMPLES = "samples"  # starts the name of the noise that points with the same samples share


def for_the_average(record: Record) -> Record:
    """Keeps little of a sample, since there may be very many."""
    if not (record.is_averaged and record.sweeps):
        return record
    no_moments = np.broadcast_to(0.0, record.comoments.shape)
    return replace(record.in_fewer_bins(BLOCKS), comoments=no_moments)


def for_itself(record: Record) -> Record:
    return record.in_fewer_bins(BINS_OF_ONE) if record.is_averaged and record.sweeps else record


def as_points(records: Sequence[Record]) -> list[Record]:
    """Makes each sample a point of its own. If they come from several seeds, it names those."""
    several_seeds = len({record.seed for record in records if record.is_averaged}) > 1

    def alone(record: Record) -> Record:
        names = {"seed": record.seed} if several_seeds else {}
        parameters = record.parameters | names | {SAMPLE: record.replica}
        return replace(record, point=record.key, parameters=parameters)

    return [alone(each) if each.is_averaged else each for each in records if not each.is_probe]


def lacks_probes(chains: Sequence[Record]) -> bool:
    """So it is for a campaign that is not done, for merged small ones, and up to format 3."""
    probes = sum(record.is_probe and record.sweeps > 0 for record in chains)
    due = max((record.probes for record in chains if record.probes is not None), default=inf)
    return chains[0].is_averaged and len(chains) - probes in PROBED and probes < due


class SamplePool(Pool):
    """Each sample is one bin, and all have the same weight, however long they have run.

    The probes are further bins, with no weight in a mean. They only tell how large the scatter is.
    """

    def __init__(self, records: Sequence[Record], all_chains: Sequence[Record] = ()) -> None:
        """`all_chains` also has the probes that lack its observables."""
        self._chains = sorted((each for each in records if each.sweeps), key=lambda r: r.is_probe)
        super().__init__([record.in_fewer_bins(1) for record in self._chains])
        self.records = [record for record in self.records if not record.is_probe]
        self.sweeps, count = sum(record.sweeps for record in self.records), len(self.records)
        self.shares = (np.arange(len(self.bins)) < count)[:, None] / count
        self._cuts = np.zeros(0, int)
        # Each one's share of the distribution, among all that could have drawn it.
        rarities = np.array([record.rarity for record in self._chains])
        weights = 1 / (count + (len(self.bins) - count) * rarities)
        self._weights = weights[:, None] / weights.sum()
        self._lacks_probes = lacks_probes(all_chains or self._chains)

    def linear(self, series: Array) -> tuple[Array, Array]:
        """The sign makes the jackknife step towards a probe, where every formula has a value."""
        (means, noise), count = super().linear(series), len(self.records)
        noise[count:] = np.sqrt(self._weights[count:] / count) * (means - series[count:])
        return means, noise

    def covering(self, noise: Array) -> Array:
        """Returns rows whose squares add up to the variance of the means.

        That follows from the samples' scatter, or from the whole distribution's if it is larger.
        It also covers the distance to the means that samples and probes give together.
        """
        count = len(self.records)
        own, probed = noise[:count], np.nan_to_num(noise[count:])
        of_samples, of_probes = np.split(count * self._weights, [count])
        in_the_tails = np.sum(probed**2, axis=0)
        whole = np.sum(of_samples * own**2, axis=0) + in_the_tails
        distance = np.sum(of_samples * own, axis=0) - np.sum(np.sqrt(of_probes) * probed, axis=0)
        missed = np.maximum(whole, distance**2) - np.sum(own**2, axis=0)
        factors = np.sqrt(np.maximum(missed, 0) / np.where(in_the_tails, in_the_tails, np.inf))
        return np.r_[own, factors * probed] * np.sqrt(count / max(count - 1, 1))

    def errors(self, noise: Array) -> Errors:
        count, agree = len(self.records), np.full(noise.shape[1], True)
        errors = np.linalg.norm(self.covering(noise), axis=0)
        return Errors(
            errors, agree & (count >= INDEPENDENT_BINS), is_spread_out(noise[:count]), agree
        )

    def jackknife(self, observables: Sequence[Observable]) -> tuple[Array, Array, Array]:
        """Ratios are ratios of averages. Any other formula is taken in each sample."""
        values, noise, gradients = super().jackknife(observables)
        for n, observable in enumerate(observables):
            if observable.formula and observable.kind is not Kind.RATIO:
                unbiased = np.subtract(*self._in_each_sample(observable))
                values[n : n + 1], noise[:, n : n + 1] = self.linear(unbiased[:, None])
        return values, noise, gradients

    def _in_each_sample(self, observable: Observable) -> tuple[Array, Array]:
        """Also returns the bias from each one's noise, which no number of samples would lower."""
        formula = self.formula_of(observable)
        assert formula
        owners, shares, blocks = self._blocks
        columns = columns_of(observable, self.layout)
        means, values = self.bins[owners][:, columns], formula(*self.bins[:, columns].T)
        others = (
            means + (means - blocks[:, columns]) * (shares / np.maximum(1 - shares, 1e-9))[:, None]
        )
        changes = (1 - shares) * (formula(*others.T) - values[owners])
        return values, np.bincount(owners, changes)

    def noise_of_chains(self, observable: Observable) -> float:
        """Returns the error that the average would have if all samples were alike."""
        formula, (owners, shares, blocks) = self.formula_of(observable), self._blocks
        assert formula
        columns = columns_of(observable, self.layout)
        gaps = formula(*blocks[:, columns].T) - formula(*self.bins[owners][:, columns].T)
        freedom = np.maximum(np.bincount(owners) - 1, 1)[owners]
        return float(np.sqrt(np.sum(self.shares[owners, 0] ** 2 * shares * gaps**2 / freedom)))

    @cached_property
    def _blocks(self) -> tuple[Array, Array, Array]:
        """Returns the sample of each, its share of that one's sweeps, and its scalars."""
        samples = [each.in_layout(self.layout).in_fewer_bins(BLOCKS) for each in self._chains]
        return (
            np.repeat(range(len(samples)), [len(each.bins) for each in samples]),
            np.concatenate([each.bin_sweeps / each.sweeps for each in samples]),
            np.concatenate([each.bins[:, : self.layout.scalar_width] for each in samples]),
        )

    def _at_a_kink(self, observable: Observable, linear: Estimate) -> Estimate:
        """There the bias falls more slowly than the jackknife assumes, so it counts as an error."""
        bias = self._in_each_sample(observable)[1] @ self.shares[:, 0]
        mean, error = max(linear.mean, 0.0), float(np.hypot(linear.error, bias))
        return Estimate(mean, error, linear.tau_int, linear.reliable or not error)

    @property
    def doubted(self) -> set[str]:
        if self._lacks_probes:  # then even a value that no sample has changed is in doubt
            return set(observables_of(self.layout, hidden=True)) | self.layout.scalars.keys()
        counts = Counter(name for record in self.records for name in record.doubted)
        return {name for name in counts if counts[name] >= SHARE_OF_REPLICAS * len(self.records)}

    def walks(self, noise: Array) -> dict[str, Array]:
        """A scan follows the same samples and probes, so their number takes the place of time."""
        seeds, numbers = np.array([(record.seed, record.replica) for record in self._chains]).T
        noise, walks = self.covering(noise[:, None])[:, 0], {}
        for seed, is_probe in sorted({*zip(seeds.tolist(), (numbers < 0).tolist(), strict=True)}):
            own = (seeds == seed) & ((numbers < 0) == is_probe)
            steps = np.bincount(abs(numbers[own]), noise[own])
            walk = np.array([np.arange(len(steps) + 1), np.r_[0, steps.cumsum()]])
            walks[self.ensemble(seed) + "-probes" * is_probe] = walk
        return walks

    def ensemble(self, seed: int) -> str:
        return "-".join(map(str, [SAMPLES, seed, *self.layout.shape]))


def pool_of(records: Sequence[Record]) -> Pool:
    return SamplePool(records) if records[0].is_averaged else Pool(records)


def pools_of(
    records: Sequence[Record], names_in: Callable[[Layout], Iterable[str]]
) -> Iterator[tuple[Pool, list[str]]]:
    """Pools each name over the replicas that have it, since an older chain may lack some.

    An average has only the names that all its samples have, and takes the probes that have them.
    """
    records = [record for record in records if record.sweeps]
    samples = [record for record in records if record.is_averaged and not record.is_probe]
    layouts = {id(each.layout): each.layout for each in records if not samples or each.is_probe}
    if samples:
        layouts[ALL_SAMPLES] = common_layout([sample.layout for sample in samples])
    holders, names_of = defaultdict(set), defaultdict(list)
    for identity, layout in layouts.items():
        for name in names_in(layout):
            holders[name].add(identity)
    for name, identities in holders.items():
        if not samples or ALL_SAMPLES in identities:
            names_of[frozenset(identities)].append(name)
    for group, names in names_of.items():
        others = (each for each in records if not samples or each.is_probe)
        own = [*samples, *(each for each in others if id(each.layout) in group)]
        yield SamplePool(own, records) if samples else Pool(own), names
