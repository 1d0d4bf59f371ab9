"""Signs in a chain's own means of states that it cannot reach."""

from dataclasses import dataclass
from math import inf, prod, sqrt

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.stats.records import Record, spin_of

STATIC = 0.05  # of the spins' square, beyond that of their mean, makes a pattern
SHORT_LIFE = 3.0  # updates, of an event whose walls do not diffuse
BAND_SITES = 8  # from which on the magnons form a band
CLASSICAL = 0.6  # C(β/2) / S², above which spins only flip virtually


@dataclass(frozen=True)
class ChainMeans:
    record: Record
    columns: Array

    def __getitem__(self, name: str) -> float:
        return float(self.columns[self.record.layout.scalars[name]])

    @property
    def sites(self) -> int:
        return prod(self.record.layout.shape)

    @property
    def beta(self) -> float:
        return float(self.record.parameters["beta"])

    @property
    def spin(self) -> float:
        return spin_of(self.record)


def pattern_motion(means: ChainMeans) -> tuple[str, float]:
    """The axis along which the spins keep a pattern, and how many of them move across β.

    That is N χ(iΩ_1) over Curie's β S². Each spin that tunnels adds about 0.2, and virtual flips
    next to nothing. Without a pattern it is infinite.
    """
    static = {a: (means[f"c_half_{a}"] - means[f"m_{a}"] ** 2) / means.spin**2 for a in "xyz"}
    axis = max(static, key=lambda a: static[a])
    moving = means.sites * means[f"_chi_1_{axis}"] / (means.beta * means.spin**2)
    return axis, moving if static[axis] > STATIC else inf


def unseen_tunnelling(
    means: ChainMeans, axis: str, flips: float, updates: int, diffuses: bool
) -> float:
    """Returns how likely a frozen pattern may be to turn over for part of β, unseen in so many
    updates.

    That has the weight (βΔ)². In an Ising chain the splitting Δ is the gap times g^flips, with
    g² = 1 - (C(β/2) / S²)⁴, and virtual flips give χ = 2 × their share of the time / gap. One such
    event could be missing. If its walls in time diffuse, it would last (β × gap)² updates.
    """
    frozen, response = min(means[f"c_half_{axis}"] / means.spin**2, 1.0), means[f"_chi_1_{axis}"]
    if response <= 0 or frozen < CLASSICAL:
        return 0.0
    depth = 2 * means.spin * means.beta * (1 - sqrt(frozen)) / response
    weight, lifetime = depth**2 * (1 - frozen**4) ** flips, depth**2 if diffuses else SHORT_LIFE
    return float(min(weight, lifetime / updates))


def neighbouring_sector(means: ChainMeans, axis: str) -> float:
    """About the weight p of the next magnetisation along a conserved axis.

    A flipped spin lives on as a magnon, so C(τ) across that axis is p^(τ/β) S / 2N. On large
    lattices a band of magnons makes up for the N.
    """
    across = max(means[f"_c_quarter_{other}"] for other in "xyz" if other != axis)
    return min(2 / means.spin * min(means.sites, BAND_SITES) * across, 1.0) ** 4
