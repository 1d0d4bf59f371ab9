"""The wave of an order: a wave vector, or the pattern of signs that satisfies some bonds."""

from fractions import Fraction
from math import lcm

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.bonds import Bonds
from sbqmc_mpi.physics.cells import Pattern, Vector

EXCHANGES = ("j_xy", "j_z")
Order = Vector | str  # in units of the reciprocal lattice vectors, or one of the EXCHANGES
LONGEST_PERIOD = 100_000  # cells. A fraction is stored with 12 digits


def favoured_signs(bonds: Bonds, exchange: str) -> Array:
    """Returns for each bond of the cell the product of signs that it favours, or 0."""
    return -np.sign(np.reshape(bonds.exchanges, (-1, 2))[:, EXCHANGES.index(exchange)])


def satisfying_pattern(bonds: Bonds, exchange: str) -> Pattern | None:
    """Returns None where the bonds compete, as those of a long-range antiferromagnet do."""
    favoured = favoured_signs(bonds, exchange)
    if bonds.decay is not None and np.any(favoured < 0):
        return None
    return bonds.lattice.cell.pattern_with(favoured)


def wave_on_sites(bonds: Bonds, order: Order) -> Array:
    lattice, cell = bonds.lattice, bonds.lattice.cell
    if not cell.vectors:
        raise InputError("[measure] order needs a [lattice] with a unit cell.")
    if isinstance(order, str):
        if (pattern := satisfying_pattern(bonds, order)) is None:
            raise InputError(
                f'[measure] order = "{order}": these bonds compete, so no signs satisfy them all. '
                f"Give a wave vector, such as {['1/3'] * cell.dimension}.".replace("'", '"')
            )
        return lattice.signs_of(pattern).astype(complex)
    if len(order) != cell.dimension:
        raise InputError(
            f"[measure] order needs one number for each of the lattice's {cell.dimension} "
            f"directions, and has {len(order)}."
        )
    positions = lattice.coordinates[:, : cell.dimension] + cell.fractions[lattice.places]
    return np.exp(2j * np.pi * positions @ order)


def period_of(order: Order) -> int:
    """Counts the cells after which its wave repeats in all directions. Signs may alternate."""
    if isinstance(order, str):
        return 2
    return lcm(*(Fraction(each).limit_denominator(LONGEST_PERIOD).denominator for each in order))
