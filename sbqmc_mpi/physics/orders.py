"""The wave of an order: a wave vector, or the pattern of signs that satisfies some bonds."""

from fractions import Fraction
from math import lcm

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.bonds import Bonds
from sbqmc_mpi.physics.cells import Cell, Pattern, Vector

EXCHANGES = ("j_xy", "j_z")
Order = Vector | str  # in units of the reciprocal lattice vectors, or one of the EXCHANGES
LONGEST_PERIOD = 100_000  # cells. A fraction is stored with 12 digits


def favoured_signs(bonds: Bonds, exchange: str) -> Array:
    """Returns for each bond of the cell the product of signs that it favours, or 0."""
    return -np.sign(bonds.of_cell[:, EXCHANGES.index(exchange)])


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
        return lattice.signs_of(_pattern_of(bonds, order)).astype(complex)
    if not cell.dimension <= len(order) <= len(cell.directions):
        raise InputError(
            f"[measure] order needs one number for each of the lattice's {cell.dimension} "
            f"directions, and has {len(order)}."
        )
    steps = lattice.positions @ np.linalg.inv(cell.directions)
    return np.exp(2j * np.pi * steps[:, : len(order)] @ order)


def _pattern_of(bonds: Bonds, exchange: str) -> Pattern:
    if not favoured_signs(bonds, exchange).any():
        raise InputError(f'[measure] order = "{exchange}" needs bonds with a {exchange}.')
    if (pattern := satisfying_pattern(bonds, exchange)) is None:
        example = ", ".join(['"1/3"'] * bonds.lattice.cell.dimension)
        raise InputError(
            f'[measure] order = "{exchange}": no signs that repeat within two cells satisfy all '
            f"these bonds. Give a wave vector, such as [{example}]."
        )
    return pattern


def period_of(order: Order, cell: Cell) -> int:
    """Counts the cells that hold whole periods of a wave vector in all directions."""
    along = () if isinstance(order, str) else order[: cell.dimension]
    return lcm(*(Fraction(each).limit_denominator(LONGEST_PERIOD).denominator for each in along))
