"""From the bins of a point's replicas to means and errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.stats.autocorrelation import variance_of_sum
from sbqmc_mpi.stats.doubts import doubt_of
from sbqmc_mpi.stats.layout import common_layout
from sbqmc_mpi.stats.observables import (
    Kind,
    Observable,
    columns_of,
    columns_with_twin,
    formula_of,
    meaning_of,
    observables_of,
)
from sbqmc_mpi.stats.qubits import DensityMatrix, linear_state, physical_state
from sbqmc_mpi.stats.records import Record
from sbqmc_mpi.text.numbers import formatted, with_error

INDEPENDENT_BINS = 20  # fewer make an estimate unreliable
CARRYING_BINS = 8  # so does a variance that comes from a few rare events
REPLICA_SIGMAS = 4.5  # and a larger disagreement between replicas
DENOMINATOR_SIGMAS = 10  # and a ratio whose denominator is closer to 0
UNSEEN_EVENTS = 3  # and an error below what so many more rare events would add
ROUNDING = 1e-13  # a relative scatter of the sweeps
DRAWS = 2000  # for a formula that is not smooth
TINY_STEP = 1e-100  # along the imaginary axis, which differentiates with no loss of digits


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


class Errors(NamedTuple):
    """The errors of some means, and what speaks for them."""

    values: Array
    independent: Array  # whether they rest on enough independent bins
    spread_out: Array  # whether more than a few events carry them
    agree: Array  # whether the replicas do


class Findings(NamedTuple):
    estimates: dict[str, Estimate]
    disputed: list[str]  # on which the replicas disagree
    widened: list[str]  # whose errors are those of events that the run has not met


def is_spread_out(noise: Array) -> Array:
    """Tells for each column whether more than a few bins carry its variance."""
    squares = (noise / np.maximum(abs(noise).max(axis=0), 1e-300)) ** 2
    carriers = min(len(noise) / 10, CARRYING_BINS)
    return squares.sum(axis=0) ** 2 >= carriers * np.sum(squares**2, axis=0)


class Pool:
    """The bins of several replicas, each bin weighted by its sweeps. Columns go by name."""

    def __init__(self, records: Sequence[Record]) -> None:
        self.records = [record for record in records if record.sweeps]
        self.layout = common_layout([record.layout for record in self.records])
        self.records = [record.in_layout(self.layout) for record in self.records]
        bins = [record.bins for record in self.records]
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

    def formula_of(self, observable: Observable) -> Callable[..., Any] | None:
        beta = self.records[0].parameters.get("beta", np.nan)
        return formula_of(observable, beta * prod(self.layout.shape))

    def columns_of(self, observable: Observable) -> list[int]:
        """Takes the twin if its error is smaller, unless it is so for want of rare events."""
        if observable.twin not in self.layout.scalars:
            return columns_of(observable, self.layout)
        own, twin = columns_with_twin(observable, self.layout)
        with np.errstate(all="ignore"):
            found = self.errors(self.linear(self.bins[:, [own, twin]])[1])
        own_error, twin_error = found.values
        unseen = UNSEEN_EVENTS * self.grains[twin] / self.sweeps
        return [twin if unseen < twin_error < own_error and found.spread_out[1] else own]

    def walks(self, noise: Array) -> dict[str, Array]:
        """Sums the noise of each ladder or lone chain over time, as rows of sweeps and sums.

        A ladder's chains stop together, so time counts from the end.
        """
        return {
            record.ladder or record.key: np.cumsum(
                np.c_[[0, 0], [record.bin_sweeps[::-1], part[::-1]]], axis=1
            )
            for record, part in zip(self.records, self.split(noise), strict=True)
        }

    def jackknife(self, observables: Sequence[Observable]) -> tuple[Array, Array, Array]:
        """Works like `linear`, for functions of the means with gradients [observable, column]."""
        width = self.layout.scalar_width
        means, noise = self.linear(self.bins[:, :width])
        rest = np.maximum(1 - self.shares, 1e-300)
        without = means - noise / rest
        values, noises, gradients = [], [], np.zeros((len(observables), width))
        for observable, gradient in zip(observables, gradients, strict=True):
            columns, formula = self.columns_of(observable), self.formula_of(observable)
            if formula is None:
                gradient[columns] = 1.0
                values.append(means[columns[0]])
                noises.append(noise[:, columns[0]])
                continue
            values.append(formula(*means[columns]))
            if not observable.smooth:  # its slopes over the range of the noise
                steps = np.diag(np.linalg.norm(noise[:, columns], axis=0) + ROUNDING)
                change = formula(*(means[columns] + steps).T) - formula(*(means[columns] - steps).T)
                np.add.at(gradient, columns, change / 2 / np.diag(steps))
                noises.append(noise @ gradient)
                continue
            stepped = means[columns, None] + 1j * TINY_STEP * np.eye(len(columns))
            np.add.at(gradient, columns, formula(*stepped).imag / TINY_STEP)
            change = rest[:, 0] * (values[-1] - formula(*without[:, columns].T))
            linear = noise[:, [*set(columns)]] @ gradient[[*set(columns)]]
            # Without some bin, a denominator may be 0, or 0 but for rounding.
            noises.append(change if abs(change).max() <= 1e6 * abs(linear).max() else linear)
        return np.array(values), np.array(noises).T, gradients

    def errors(self, noise: Array) -> Errors:
        shares = np.array([share.sum() for share in self.split(self.shares)])[:, None]
        totals = np.array([part.sum(axis=0) for part in self.split(noise)])
        parts = zip(self.split(noise), self.split(self.shares), totals / shares, strict=True)
        analysed = [variance_of_sum(part - share * offset) for part, share, offset in parts]
        variances, independent = map(np.array, zip(*analysed, strict=True))
        variance, freedom = variances.sum(axis=0), len(shares) - 1
        spread_out = is_spread_out(noise)
        enough = np.sum(shares * (independent >= INDEPENDENT_BINS), axis=0) > 0.5
        if freedom == 0:
            return Errors(np.sqrt(variance), enough, spread_out, np.full(len(variance), True))
        # Short replicas cannot see their own autocorrelation, but their scatter shows it.
        scatter = np.sum(totals**2 / shares, axis=0) / freedom
        spread = 2 / (9 * freedom)  # Wilson and Hilferty's normal form of χ²
        agree = ~enough | (scatter <= variance * (1 - spread + REPLICA_SIGMAS * spread**0.5) ** 3)
        variance = np.where(enough & agree, variance, np.maximum(variance, scatter))
        enough |= len(shares) >= INDEPENDENT_BINS
        return Errors(np.sqrt(variance), enough, spread_out, agree)

    def judged(self, found: Errors, rounding: Array, grains: Array) -> tuple[Array, Array]:
        """Returns errors that allow for events that the run has not met, and which can be trusted.

        What has not fluctuated gets the error 0. It is trusted only if no event could move it.
        """
        errors = np.where(found.values < rounding, 0.0, found.values)
        errors = errors if len(self.bins) > 1 else np.full(len(errors), np.nan)
        unseen = UNSEEN_EVENTS * grains / self.sweeps
        is_sampled = found.spread_out & found.agree & np.isfinite(errors) & ~(errors < unseen)
        is_settled = (grains == 0) & (len(self.bins) >= INDEPENDENT_BINS)
        trusted = np.where(errors == 0, is_settled, is_sampled) & (not doubt_of(self.records))
        return np.where(errors > 0, np.fmax(errors, unseen), errors), trusted

    @property
    def grains(self) -> Array:
        """Returns how much a rare event changes each column in one sweep; NaN where that is not
        stored.
        """
        return np.array(self.layout.grains or np.full(self.layout.width, np.nan))

    def estimates(self, names: Sequence[str] | None = None) -> Findings:
        known = observables_of(self.layout, hidden=names is not None)
        wanted = {name: known[name] for name in (known if names is None else names)}
        fixed, width = set(self.layout.exact), self.layout.scalar_width
        exact = np.array([fixed.issuperset(columns_of(o, self.layout)) for o in wanted.values()])
        with np.errstate(all="ignore"):
            means, noise, gradients = self.jackknife(list(wanted.values()))
            found = self.errors(noise)
            comoments = sum(record.comoments for record in self.records)
            squares = np.einsum("oa,ab,ob->o", gradients, comoments, gradients)
            taus = np.where(squares > 0, (found.values * self.sweeps) ** 2 / (2 * squares), 0.5)
            rounding = self._rounding(wanted, means, gradients)
            grains = np.max(abs(gradients) * self.grains[:width], axis=1)
            errors, trusted = self.judged(found, rounding, grains)
        trusted &= (found.independent | (errors == 0)) & self._are_undoubted(wanted)
        errors, reliable = np.where(exact, 0.0, errors), exact | trusted
        estimates = {
            name: Estimate(float(means[n]), float(errors[n]), float(taus[n]), bool(reliable[n]))
            for n, name in enumerate(wanted)
        }
        for name, each in wanted.items():
            if not each.smooth:
                estimates[name] = self._at_a_kink(each, estimates[name])
        order, disputed = np.array(list(wanted)), ~found.agree & ~exact & np.isfinite(errors)
        return Findings(estimates, order[disputed].tolist(), order[errors > found.values].tolist())

    def _at_a_kink(self, observable: Observable, linear: Estimate) -> Estimate:
        """There a slope says nothing. So the inputs are drawn with their covariance.

        The error covers the formula's scatter, and a third of its rare deviations. It covers its
        bias threefold, since noise has moved the means off the kink, where that is largest.
        """
        assert observable.formula
        found = self.estimates(observable.inputs).estimates
        inputs = [found[name] for name in observable.inputs]
        means, errors = np.array([(each.mean, each.error) for each in inputs]).T
        columns = columns_of(observable, self.layout)
        noise = self.linear(self.bins[:, columns])[1]
        sizes = np.linalg.norm(noise, axis=0)
        mixing = np.linalg.qr(np.nan_to_num(noise) / np.where(sizes > 0, sizes, 1.0), mode="r")
        draws = np.random.default_rng(0).normal(size=(DRAWS, len(mixing))) @ mixing * errors
        value = float(observable.formula(*means))
        deviations = observable.formula(*(means + draws).T) - value
        usual = np.hypot(deviations.std(), 3 * deviations.mean())
        three_sigmas = np.quantile(abs(deviations), 0.997)
        error = max(usual, three_sigmas / 3)
        error = 0.0 if error <= ROUNDING else float(error)
        if not np.isfinite(errors).all():  # one bin has no error
            error = np.nan
        return Estimate(value, error, linear.tau_int, all(each.reliable for each in inputs))

    def density_matrix(self, inputs: Sequence[str]) -> DensityMatrix:
        found = self.estimates(inputs).estimates
        series = self.bins[:, [self.layout.scalars[name] for name in inputs]]
        states = linear_state(series)
        with np.errstate(all="ignore"):
            parts = self.errors(self.linear(states.reshape(len(series), -1).view(float))[1]).values
        mean = physical_state(np.array([found[name].mean for name in inputs]))
        error = np.hypot(*parts.reshape(-1, 2).T).reshape(mean.shape)
        return DensityMatrix(mean, error, all(each.reliable for each in found.values()))

    def _rounding(self, wanted: dict[str, Observable], means: Array, gradients: Array) -> Array:
        """The errors below which the observables have not fluctuated.

        Their bins then differ only in the last bits, or a ratio's two parts are in proportion.
        """
        units = np.maximum(abs(means), abs(gradients) @ self._units())
        is_ratio = np.array([each.kind is Kind.RATIO for each in wanted.values()])
        terms = abs(gradients) @ abs(self.bins[:, : self.layout.scalar_width]).mean(axis=0)
        return ROUNDING * np.fmax(units / np.sqrt(self.sweeps), np.where(is_ratio, terms, np.nan))

    def _units(self) -> Array:
        """Returns the size of the terms that each column sums: that of the largest of its kind."""
        kinds = {column: meaning_of(name).kind for name, column in self.layout.scalars.items()}
        largest = dict.fromkeys(Kind, 0.0) | {Kind.MAGNETISATION: 0.5}
        for column, kind in kinds.items():
            if kind is not Kind.OTHER:
                largest[kind] = max(largest[kind], abs(self.bins[0, column]))
        return np.array([largest[kinds[column]] for column in range(len(kinds))])

    @property
    def doubted(self) -> set[str]:
        """Names the observables that a check of a chain has doubted."""
        return {name for record in self.records for name in record.doubted}

    def _are_undoubted(self, wanted: dict[str, Observable]) -> Array:
        """Checks what may speak against a single observable, apart from its own noise."""
        doubted = self.doubted
        ratios = [each for each in wanted.values() if each.kind is Kind.RATIO and each.inputs]
        if ratios:
            denominators = [columns_of(ratio, self.layout)[-1] for ratio in ratios]
            with np.errstate(all="ignore"):
                means, noise = self.linear(self.bins[:, denominators])
                is_clear = abs(means) >= DENOMINATOR_SIGMAS * self.errors(noise).values
            doubted |= {ratios[index].name for index in np.flatnonzero(~is_clear)}
        return np.array([name not in doubted for name in wanted])
