"""How often a sweep measures the dense curves, and the arrays with which it does."""

from dataclasses import dataclass
from functools import cached_property
from math import log2

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import Model
from sbqmc_mpi.physics.separations import separations_of
from sbqmc_mpi.sampling.dense.columns import LOCAL, Columns, first_column
from sbqmc_mpi.sampling.dense.combs import AT_RANDOM, COMB, REFERENCE, SHIFTED, Combs
from sbqmc_mpi.sampling.dense.fourier import new_transform
from sbqmc_mpi.sampling.dense.grids import Grids
from sbqmc_mpi.sampling.dense.passes import BUCKET_BITS, Passes
from sbqmc_mpi.sampling.estimators import Form, RawBlocks, raw
from sbqmc_mpi.sampling.grains import Grains, in_frequency
from sbqmc_mpi.sampling.times import BITS, MASK, TICKS

SHARE = 0.08  # of a sweep's work goes to combs, and as much to stars, unless one costs more
SECONDS_PER_PROBE, SECONDS_PER_PRODUCT, SECONDS_PER_BUTTERFLY = 1.5e-8, 1.5e-10, 2e-9
SECONDS_PER_COLUMN = 1e-8
LISTED_TEETH = 8
NEAREST = 64  # ticks: the lag that stands for 0, which a stretch that starts there must cover


@dataclass(frozen=True)
class Dense:
    grids: Grids
    model: Model
    first: int  # column
    axes: tuple[int, ...]  # that the combs measure
    bare_seconds: float  # of a sweep without all this
    sweeps_per_star: float = 0.0  # between two measurements by stars, if there are any

    @cached_property
    def columns(self) -> Columns:
        grids = self.grids
        channels = grids.channels(self.model.lattice)
        return Columns(self.first, channels, len(grids.times), grids.frequencies)

    @property
    def width(self) -> int:
        """Counts the columns of the whole row."""
        return int(first_column(self.columns, 3, LOCAL))

    def forms(self, axis: int) -> list[list[Form]]:
        """Gives each channel's C(τ), and then its χ(iΩ)."""
        units = [0.25] * self.columns.times + [self.model.beta / 4] * self.columns.frequencies
        starts = (first_column(self.columns, axis, c) for c in range(self.columns.channels))
        return [[raw(start + n, unit) for n, unit in enumerate(units)] for start in starts]

    def raw_blocks(self, grains: Grains, updates: float, keeps_total_z: bool = False) -> RawBlocks:
        columns, blocks = self.columns, RawBlocks()
        for axis, grain in zip("xyz", (grains.across, grains.across, grains.along), strict=True):
            channel = np.r_[np.full(columns.times, grain), in_frequency(grain, columns.frequencies)]
            block = np.tile(channel / updates, (columns.channels, 1))
            if axis == "z" and keeps_total_z:
                block[1:2, columns.times + 1 :] = 0  # nothing can move χ(q = 0, iΩ) from 0
            blocks[f"{axis}.dense"] = block.ravel()
        return blocks

    @property
    def seconds(self) -> float:
        sites, repeats = self._comb_counts
        reading = self.width - self.first + self._separations * self._marks
        stars = self._stars * self._star_seconds / self.sweeps_per_star if self._stars else 0.0
        return sites * repeats * self._site_seconds + stars + SECONDS_PER_COLUMN * reading

    @cached_property
    def _ticks(self) -> Array:
        return np.round(np.array(self.grids.times) * TICKS).astype(np.int64) & MASK

    @cached_property
    def _teeth(self) -> int:
        """Counts the teeth of the comb for the frequencies."""
        return len(new_transform(self.grids.frequencies).values)

    def _combs(self) -> Array:
        """Each row is its kind, teeth, shift, start, first time and times."""
        times, rows = len(self.grids.times), []
        if self.grids.evenly:
            rows += [(REFERENCE, 2 * (times - 1), 0, 0, 0, times)]
        elif times:
            rows += [(REFERENCE, LISTED_TEETH, 0, 0, 0, 0)]
            rows += [(SHIFTED, LISTED_TEETH, tick, 0, n, 1) for n, tick in enumerate(self._ticks)]
        if self._teeth:
            rows += [(kind, self._teeth, 0, 0, 0, 0) for kind in (REFERENCE, AT_RANDOM)]
        return np.array(rows, COMB)

    @cached_property
    def _site_seconds(self) -> float:
        """Covers all combs on one site."""
        combs, waves = self._combs(), self.grids.wave_vectors * self.model.lattice.sites
        series = SECONDS_PER_PRODUCT * float(combs["teeth"] @ combs["times"])
        series += SECONDS_PER_BUTTERFLY * self._teeth * log2(self._teeth + 1) / 2
        probe = SECONDS_PER_PROBE * self.model.lines_per_site + SECONDS_PER_PRODUCT * waves
        return len(self.axes) * (probe * int(combs["teeth"].sum()) + series * (2 if waves else 1))

    @cached_property
    def _comb_counts(self) -> tuple[int, int]:
        """The sites that are probed at once, and how often in a sweep."""
        if not self.grids:
            return 0, 0
        affordable = max(1, int(SHARE * self.bare_seconds / self._site_seconds))
        sites = self.model.lattice.sites
        sites = sites if self.grids.wave_vectors else min(sites, affordable)
        return sites, max(1, affordable // sites)

    def combs(self) -> Combs:
        (sites, repeats), combs = self._comb_counts, self._combs()
        waves, channels = self._standing_waves()
        shares = [1 / max(sites * repeats, 1)] * (sites + len(waves))
        teeth = int(combs["teeth"].max(initial=0))
        return Combs(
            columns=self.columns,
            repeats=repeats,
            combs=combs,
            axes=np.array(self.axes, np.int64),
            sites=np.zeros(sites, np.int64),
            waves=waves,
            channel=np.array([LOCAL] * sites + channels, np.int64),
            share=np.array(shares, float),
            ticks=np.zeros(teeth, np.int64),
            values=np.zeros((len(self.axes), len(shares), 2 * teeth)),
            reference=np.zeros((len(self.axes), len(shares), teeth)),
            transform=new_transform(self.grids.frequencies),
        )

    def _standing_waves(self) -> tuple[Array, list[int]]:
        """Also returns the channel of each."""
        separations, waves, channels = separations_of(self.model.lattice), [], []
        vectors = separations.wave_vectors if self.grids.wave_vectors else ()
        for channel, q in enumerate(vectors, start=1):
            for wave in separations.standing_waves(q):
                if abs(wave).max() > 1e-9:
                    waves.append(wave)
                    channels.append(channel)
        return np.array(waves, float).reshape(len(waves), self.model.lattice.sites), channels

    @property
    def _separations(self) -> int:
        waves = self.grids.wave_vectors
        return len(separations_of(self.model.lattice).counts) if waves else int(bool(self.grids))

    @property
    def _marks(self) -> int:
        return 2 * len(self.grids.times) + self._teeth

    @property
    def _star_seconds(self) -> float:
        sites = self.model.lattice.sites if self.grids.wave_vectors else 1
        return SECONDS_PER_PROBE * self._marks * sites * self.model.lines_per_site

    @property
    def _stars(self) -> int:
        if not (self.grids and self.sweeps_per_star):
            return 0
        return max(1, int(SHARE * self.bare_seconds * self.sweeps_per_star / self._star_seconds))

    def passes(self) -> Passes:
        columns, lattice = self.columns, self.model.lattice
        lags = np.clip(np.r_[self._ticks, TICKS - self._ticks], NEAREST, TICKS - NEAREST)
        order = np.argsort(lags, kind="stable")
        edges = np.arange((1 << BUCKET_BITS) + 1 if self.grids else 0) << (BITS - BUCKET_BITS)
        cosines = np.eye(columns.channels, self._separations)
        if self.grids.wave_vectors:
            cosines[1:] = separations_of(lattice).cosines()
        return Passes(
            columns=columns,
            separations=self._separations,
            stars=self._stars,
            lags=np.r_[lags[order], TICKS + 1],
            time_of=order % max(columns.times, 1),
            bucket=np.searchsorted(lags[order], edges).astype(np.uint16),
            tooth_bits=BITS - max(self._teeth.bit_length() - 1, 0),
            offset=np.zeros(1, np.int64),
            steps=np.zeros((self._separations, 2, self._marks + 2)),
            cosines=cosines,
            curves=np.zeros((2, columns.times + columns.frequencies)),
            transform=new_transform(self.grids.frequencies),
        )
