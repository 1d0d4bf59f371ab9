"""Correlations from the spin's values under combs of evenly spaced times.

A reference comb starts at a random time. Evenly spaced lags are multiples of its spacing, and any
other lag takes a comb that is shifted by it. One comb would alias χ(iΩ), but against a second with
a random shift every lag is equally likely.

For each comb a sampler calls `place_comb`, writes σ into `values`, and calls `read_comb`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.dense.columns import Columns, first_column
from sbqmc_mpi.sampling.dense.fourier import Transform, harmonics, run_transform
from sbqmc_mpi.sampling.jit import inline, routine
from sbqmc_mpi.sampling.random import Random, below, top_bits
from sbqmc_mpi.sampling.times import BITS, MASK, TICKS, phase

REFERENCE, SHIFTED, AT_RANDOM = range(3)
# A comb gives `times` lags from `first_time` on, one tooth apart.
COMB = np.dtype(
    [(name, np.int64) for name in ("kind", "teeth", "shift", "start", "first_time", "times")]
)


class Combs(NamedTuple):
    """A *series* is the spin of one chosen site or, after those, a standing wave of all."""

    columns: Columns
    repeats: int  # in a sweep; 0 if nothing is asked for
    combs: Array
    axes: Array  # of the frame, whose spins the sampler gives
    sites: Array
    waves: Array  # [wave, site]
    channel: Array  # of each series
    share: Array
    ticks: Array
    values: Array  # [axis, series, tooth], with room to go twice round
    reference: Array
    transform: Transform


@inline
def repeats_at(combs: Combs, step: int, steps: int) -> int:
    """Spreads them over the steps of a sweep."""
    return (step + 1) * combs.repeats // steps - step * combs.repeats // steps


@inline
def choose_sites(combs: Combs, sites: int, rng: Random) -> None:
    first = below(rng, sites) if len(combs.sites) < sites else 0
    for n in range(len(combs.sites)):
        combs.sites[n] = (first + n * sites // len(combs.sites)) % sites


@routine
def place_comb(combs: Combs, number: int, rng: Random) -> int:
    """Fills `ticks`, and returns how many."""
    comb = combs.combs[number]
    if comb.kind == AT_RANDOM:
        comb.shift = top_bits(rng, BITS)
    comb.start = top_bits(rng, BITS) if comb.kind == REFERENCE else combs.combs[number - 1].start
    spacing = TICKS // comb.teeth
    for j in range(comb.teeth):
        combs.ticks[j] = (comb.start + comb.shift + j * spacing) & MASK | 1  # probes are odd
    return comb.teeth


@inline
def _add_multiple(total: Array, factor: float, terms: Array) -> None:
    for n in range(len(total)):
        total[n] += factor * terms[n]


@inline
def _form_waves(combs: Combs, values: Array, teeth: int) -> None:
    for w in range(len(combs.waves)):
        wave = values[len(combs.sites) + w, :teeth]
        wave[:] = 0
        for site in range(len(combs.sites)):
            _add_multiple(wave, combs.waves[w, site], values[site])


@inline
def _add_cross_spectrum(
    transform: Transform, first: Array, second: Array, shift: int, sums: Array, share: float
) -> None:
    for j in range(len(transform.values)):
        transform.values[transform.place[j]] = complex(first[j], second[j])
    run_transform(transform)
    step, delay = phase(shift), complex(share, 0.0)
    for m in range(len(sums)):
        a, b = harmonics(transform, m)
        sums[m] += (a.conjugate() * b * delay).real
        delay *= step


@routine
def read_comb(combs: Combs, number: int, row: Array) -> None:
    comb, columns = combs.combs[number], combs.columns
    for a, axis in enumerate(combs.axes):
        _form_waves(combs, combs.values[a], comb.teeth)
        for series, channel in enumerate(combs.channel):
            values, reference = combs.values[a, series], combs.reference[a, series]
            curves, share = row[first_column(columns, axis, channel) :], combs.share[series]
            if comb.kind == REFERENCE:
                for j in range(comb.teeth):
                    reference[j] = values[comb.teeth + j] = values[j]
            if comb.times:
                sums = curves[comb.first_time : comb.first_time + comb.times]
                for j in range(comb.teeth):
                    _add_multiple(sums, share / comb.teeth * reference[j], values[j:])
            if comb.kind == AT_RANDOM:
                sums = curves[columns.times : columns.times + columns.frequencies]
                _add_cross_spectrum(combs.transform, reference, values, comb.shift, sums, share)


def combing(spin_at: Callable[[Any, int, int], int]) -> Callable[..., None]:
    """A routine that measures σz on worldlines whose spin this function gives."""

    @routine
    def comb_worldlines(
        lines: Any, first_line: Array, combs: Combs, row: Array, rng: Random
    ) -> None:
        choose_sites(combs, len(first_line) - 1, rng)
        for number in range(len(combs.combs)):
            teeth = place_comb(combs, number, rng)
            for n, site in enumerate(combs.sites):
                values = combs.values[0, n, :teeth]
                values[:] = 0
                for line in range(first_line[site], first_line[site + 1]):
                    for j in range(teeth):
                        values[j] += 2 * spin_at(lines, line, combs.ticks[j]) - 1
            read_comb(combs, number, row)

    return comb_worldlines
