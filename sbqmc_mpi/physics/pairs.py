"""The pairs of spins on which a term acts.

A spin S counts as 2S spins ½ here. So the `sites` of a term are numbers of worldlines.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.bonds import Bonds
from sbqmc_mpi.physics.lattices import Lattice
from sbqmc_mpi.physics.model import Model


class Pairing(IntEnum):
    """It says how a vertex finds its second site."""

    ALONE = 0  # it has none
    LISTED = 1  # `partners` names it
    DRAWN = 2  # from `chances` over the sites
    DISPLACED = 3  # from `chances`, which are laid out as the lattice's distances


@dataclass(frozen=True, eq=False)
class Pairs:
    """The vertex at first site `sites[r]` has the weight `amplitudes[r]`, over all its partners."""

    pairing: Pairing
    sites: Array
    amplitudes: Array
    total: float  # of the amplitudes, less what would leave an open lattice
    partners: Array | None = None
    chances: Array | None = None

    @cached_property
    def pattern(self) -> tuple[bytes, ...]:
        """The sites, and their amplitudes up to a factor."""
        shares = np.round(self.amplitudes / (self.amplitudes.max(initial=0.0) or 1.0), 9)
        arrays = [self.sites, shares, *([] if self.partners is None else [self.partners])]
        return tuple(array[shares > 0].tobytes() for array in arrays)

    def times(self, factor: float) -> "Pairs":
        return replace(self, amplitudes=factor * self.amplitudes, total=factor * self.total)

    @property
    def listed_partners(self) -> Array:
        """Gives the site itself where no partner is listed."""
        return self.sites if self.partners is None else self.partners

    @property
    def joins_sites(self) -> bool:
        if self.partners is not None:
            return bool(np.any(self.partners != self.sites))
        return self.pairing is not Pairing.ALONE and len(self.sites) > 1

    def coverage(self, sites: int) -> Array:
        """Each site's share of a field that is spread over the vertices' two ends."""
        first = np.bincount(self.sites, self.amplitudes, sites)
        if self.chances is not None:
            return (first + self.total * self.chances / self.chances.sum()) / 2
        assert self.partners is not None
        return (first + np.bincount(self.partners, self.amplitudes, sites)) / 2


def alone(amplitudes: Array) -> Pairs:
    sites = np.flatnonzero(amplitudes > 0)
    return Pairs(Pairing.ALONE, sites, amplitudes[sites], float(amplitudes[sites].sum()))


def listed(first: Array, second: Array, amplitudes: Array) -> Pairs:
    return Pairs(Pairing.LISTED, first, amplitudes, float(amplitudes.sum()), partners=second)


def between_sites(lines: Array, first: Array, second: Array, amplitudes: Array) -> Pairs:
    """Couples each of a site's `lines` to each of its partner's."""
    starts, counts = np.cumsum(lines) - lines, lines[first] * lines[second]
    pair = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(pair)) - (np.cumsum(counts) - counts)[pair]
    own, other = np.divmod(within, lines[second][pair])
    return listed(starts[first][pair] + own, starts[second][pair] + other, amplitudes[pair])


def within_sites(model: Model) -> Pairs:
    """Couples any two worldlines of a site, once."""
    sites = np.arange(model.lattice.sites)
    both_ways = between_sites(model.site_lines, sites, sites, np.ones(len(sites)))
    once = both_ways.sites < both_ways.listed_partners
    return listed(both_ways.sites[once], both_ways.listed_partners[once], np.ones(once.sum()))


def _displaced(lattice: Lattice, lines: Array, couplings: Array, chances: Array) -> Pairs:
    """Every target is proposed as if it were the heaviest, and is then accepted by its weight."""
    weights = lines * couplings
    total = float(weights @ lattice.summed_around(chances)(weights))
    amplitudes = np.repeat(couplings * weights.max() * chances.sum(axis=1)[lattice.origins], lines)
    sites = np.flatnonzero(amplitudes)
    return Pairs(Pairing.DISPLACED, sites, amplitudes[sites], total, chances=chances)


def decayed(distances: Array, power: float) -> Array:
    """Returns 1/r^power, or 0 where there is no other site."""
    is_a_pair = (distances > 0) & np.isfinite(distances)
    return np.where(is_a_pair, distances, 1.0) ** -power * is_a_pair


def decaying_bonds(bonds: Bonds, lines: Array) -> Pairs:
    """Each bond is there in both orders, at half its strength."""
    assert bonds.decay is not None
    chances = decayed(bonds.lattice.distances, bonds.decay) / 2
    return _displaced(bonds.lattice, lines, np.ones(len(lines)), chances)


def bond_pairs(model: Model, amplitudes: Array) -> Pairs:
    """There is one amplitude for each listed bond, or one for all that decay."""
    bonds, lines = model.bonds, model.site_lines
    if bonds.decay is not None:
        return decaying_bonds(bonds, lines).times(float(amplitudes[0]))
    first, second = bonds.pairs[amplitudes > 0].T
    return between_sites(lines, first, second, amplitudes[amplitudes > 0])


def bath_pairs(model: Model, signed: bool) -> Iterator[tuple[Pairs, int]]:
    """Yields the pairs that a bath couples, in groups with one sign of the sites' couplings."""
    lattice, lines = model.lattice, model.site_lines
    if model.bath_decay is not None:
        chances = decayed(1 + lattice.distances, model.bath_decay)
        yield _displaced(lattice, lines, model.site_couplings, chances), 1
    elif not model.shared:
        factors = model.on_sites(model.bath_factors)
        sites = np.flatnonzero(factors)
        yield between_sites(lines, sites, sites, factors[sites]), 1
    else:
        profile = model.on_lines(model.site_couplings if signed else abs(model.site_couplings))
        groups = [(np.maximum(s * profile, 0), s) for s in (1, -1) if np.any(s * profile > 0)]
        for first, first_sign in groups:
            for second, second_sign in groups:
                rows = first[first > 0] * second.sum() / lattice.sites
                sites, total = np.flatnonzero(first), float(rows.sum())
                pairs = Pairs(Pairing.DRAWN, sites, rows, total, chances=second)
                yield pairs, first_sign * second_sign
