"""From the bins of a point's replicas to means and errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.stats.autocorrelation import variance_of_sum
from sbqmc_mpi.stats.doubts import doubt_of
from sbqmc_mpi.stats.layout import Layout
from sbqmc_mpi.stats.observables import PLAIN, QUOTIENTS, Observable, observables_of
from sbqmc_mpi.stats.records import Record
from sbqmc_mpi.text.numbers import formatted, with_error

INDEPENDENT_BINS = 20  # fewer make an estimate unreliable
CARRYING_BINS = 8  # so does a variance that comes from a few rare events
REPLICA_SIGMAS = 4.5  # and a larger disagreement between replicas
DENOMINATOR_SIGMAS = 10  # and a ratio whose denominator is closer to 0
ROUNDING = 1e-13  # a relative scatter of the sweeps


@dataclass(frozen=True)
class Estimate:
    """`tau_int` is in sweeps, and is 0.5 where they are uncorrelated."""

    mean: float
    error: float
    tau_int: float
    reliable: bool

    def __str__(self) -> str:
        """3.595(12), and a ? if it is not reliable."""
        return with_error(self.mean, self.error) + "?" * (not self.reliable)

    def __format__(self, specification: str) -> str:
        return formatted(self.mean, str(self), specification)


class Pool:
    """The bins of several replicas, each bin weighted by its sweeps."""

    def __init__(self, records: Sequence[Record]) -> None:
        self.records = [record for record in records if record.sweeps]
        self.layout: Layout = min((r.layout for r in self.records), key=lambda each: each.width)
        bins = [record.bins[:, : self.layout.width] for record in self.records]
        self.bins = bins[0] if len(bins) == 1 else np.concatenate(bins)
        self.sweeps = sum(record.sweeps for record in self.records)
        self.shares = np.concatenate([r.bin_sweeps for r in self.records])[:, None] / self.sweeps
        self._cuts = np.cumsum([len(record.bins) for record in self.records])[:-1]

    def split(self, series: Array) -> list[Array]:
        return np.split(series, self._cuts)

    def linear(self, series: Array) -> tuple[Array, Array]:
        """The means of some columns, and each bin's contribution to their noise."""
        # Measured from the first bin, so that a large mean costs a small spread no digits.
        offsets = series - series[0]
        offset = np.sum(self.shares * offsets, axis=0)
        return series[0] + offset, self.shares * (offsets - offset)

    def jackknife(self, observables: Sequence[Observable]) -> tuple[Array, Array, Array]:
        """As `linear` for functions of the means, with their gradients [observable, column]."""
        width = self.layout.scalar_width
        means, noise = self.linear(self.bins[:, :width])
        rest = np.maximum(1 - self.shares, 1e-300)
        without = means - noise / rest
        values, noises, gradients = [], [], np.zeros((len(observables), width))
        for (formula, (a, b)), gradient in zip(observables, gradients, strict=True):
            values.append(formula.value(means[a], means[b]))
            np.add.at(gradient, [a, b], np.array(formula.gradient(means[a], means[b])))
            change = rest[:, 0] * (values[-1] - formula.value(without[:, a], without[:, b]))
            linear = noise[:, [*{a, b}]] @ gradient[[*{a, b}]]
            # Without some bin, a denominator may be 0, or 0 but for rounding.
            usable = formula is not PLAIN and abs(change).max() <= 1e6 * abs(linear).max()
            noises.append(change if usable else linear)
        return np.array(values), np.array(noises).T, gradients

    def errors(self, noise: Array) -> tuple[Array, Array, Array]:
        """Errors, whether they rest on enough independent bins, and whether replicas agree."""
        shares = np.array([share.sum() for share in self.split(self.shares)])[:, None]
        totals = np.array([part.sum(axis=0) for part in self.split(noise)])
        parts = zip(self.split(noise), self.split(self.shares), totals / shares, strict=True)
        analysed = [variance_of_sum(part - share * offset) for part, share, offset in parts]
        variances, independent = map(np.array, zip(*analysed, strict=True))
        variance, freedom = variances.sum(axis=0), len(shares) - 1
        squares = (noise / np.maximum(abs(noise).max(axis=0), 1e-300)) ** 2
        carriers = min(len(noise) / 10, CARRYING_BINS)
        spread_out = squares.sum(axis=0) ** 2 >= carriers * np.sum(squares**2, axis=0)
        enough = np.sum(shares * (independent >= INDEPENDENT_BINS), axis=0) > 0.5
        if freedom == 0:
            return np.sqrt(variance), enough & spread_out, np.full(len(variance), True)
        # Short replicas cannot see their own autocorrelation, but their scatter shows it.
        scatter = np.sum(totals**2 / shares, axis=0) / freedom
        spread = 2 / (9 * freedom)  # Wilson and Hilferty's normal form of χ²
        agree = ~enough | (scatter <= variance * (1 - spread + REPLICA_SIGMAS * spread**0.5) ** 3)
        variance = np.where(enough & agree, variance, np.maximum(variance, scatter))
        return np.sqrt(variance), (enough | (len(shares) >= INDEPENDENT_BINS)) & spread_out, agree

    def estimates(
        self, names: Sequence[str] | None = None
    ) -> tuple[dict[str, Estimate], list[str]]:
        """The estimates, and the names on which the replicas disagree."""
        known = observables_of(self.layout)
        wanted = {name: known[name] for name in (known if names is None else names)}
        exact = np.array([set(each.columns) <= set(self.layout.exact) for each in wanted.values()])
        with np.errstate(all="ignore"):
            means, noise, gradients = self.jackknife(list(wanted.values()))
            errors, enough, agree = self.errors(noise)
            comoments = sum(record.comoments for record in self.records)
            squares = np.einsum("oa,ab,ob->o", gradients, comoments, gradients)
            taus = np.where(squares > 0, (errors * self.sweeps) ** 2 / (2 * squares), 0.5)
            errors = np.where(errors < self._rounding(wanted, means, gradients), 0.0, errors)
        errors = np.where(exact, 0.0, errors if len(self.bins) > 1 else np.nan)
        trusted = self._trusted(wanted)
        reliable = exact | (enough & agree & trusted & (errors > 0) & np.isfinite(errors))
        estimates = {
            name: Estimate(float(means[n]), float(errors[n]), float(taus[n]), bool(reliable[n]))
            for n, name in enumerate(wanted)
        }
        doubted = ~agree & ~exact & np.isfinite(errors)
        return estimates, [name for name, doubt in zip(wanted, doubted, strict=True) if doubt]

    def _rounding(self, wanted: dict[str, Observable], means: Array, gradients: Array) -> Array:
        """The errors below which the observables have not fluctuated.

        Their bins then differ only in the last bits, or a ratio's two parts are in proportion.
        """
        units = np.maximum(abs(means), [self._unit(name) for name in wanted])
        is_ratio = np.array([each.formula in QUOTIENTS for each in wanted.values()])
        terms = abs(gradients) @ abs(self.bins[:, : self.layout.scalar_width]).mean(axis=0)
        return ROUNDING * np.fmax(units / np.sqrt(self.sweeps), np.where(is_ratio, terms, np.nan))

    def _trusted(self, wanted: dict[str, Observable]) -> Array:
        """What speaks against an observable, apart from its own noise."""
        if doubt_of(self.records):
            return np.full(len(wanted), False)
        doubted = {name for record in self.records for name in record.doubted}
        ratios = {name: b for name, (formula, (_, b)) in wanted.items() if formula in QUOTIENTS}
        if ratios:
            with np.errstate(all="ignore"):
                means, noise = self.linear(self.bins[:, list(ratios.values())])
                clear = abs(means) >= DENOMINATOR_SIGMAS * self.errors(noise)[0]
            doubted |= {name for name, is_clear in zip(ratios, clear, strict=True) if not is_clear}
        return np.array([name not in doubted for name in wanted])

    def _unit(self, name: str) -> float:
        """The size of the terms that an observable sums: that of its largest relative."""
        stem = name.partition("_")[0]
        if stem == "m":
            return 0.5
        columns = [c for other, c in self.layout.scalars.items() if other.startswith(f"{stem}_")]
        return float(abs(self.bins[0, columns]).max(initial=0.0))
