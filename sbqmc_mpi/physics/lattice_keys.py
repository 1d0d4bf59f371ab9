"""From the keys of [lattice] to a lattice with its couplings."""

from functools import lru_cache
from typing import Any

import numpy as np

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.bonds import Bonds, bonds_on
from sbqmc_mpi.physics.cells import CELLS, LISTED, MARK, OWN_CELL, Cell, Vector, listed_cell
from sbqmc_mpi.physics.lattices import MOST_SITES, Lattice, lattice_of
from sbqmc_mpi.physics.parameters import without_implied
from sbqmc_mpi.physics.separations import MOST_SEPARATIONS, separations_of
from sbqmc_mpi.text.numbers import counted

Values = dict[str, Any]
Row = tuple[Any, ...]  # of `bonds`
MOST_PLACES, MOST_CELL_BONDS = 64, 1000  # in a cell


def bonds_of(keys: Values) -> tuple[Values, Bonds]:
    """Also returns the parameters that name the lattice."""
    kind, exchange = keys["kind"], (keys["j_xy"], keys["j_z"])
    cell, length = cell_of(keys), keys.get("length", sites_reached(keys))
    if length < (least := max(sites_reached(keys), 1)):
        raise InputError(f"[lattice] needs a length of at least {least}.")
    if (length if kind == LISTED else Lattice(cell, length).sites) > MOST_SITES:
        raise InputError(
            f"[lattice] length = {length} is beyond the limit of {MOST_SITES:,} sites."
        )
    if keys["g"] != 1 and (not cell.marked or "decay" in keys):
        raise InputError(
            "[lattice] g multiplies the rungs of a ladder or a bilayer, and the bonds of a cell "
            f'that end in "{MARK}". This lattice has no such bond.'
        )
    periodic = keys["periodic"] and kind != LISTED
    parameters = {"lattice": kind, "length": length, "periodic": periodic}
    parameters |= without_implied({key: keys[key] for key in ("j_xy", "j_z", "g")})
    if kind == OWN_CELL:
        parameters |= {"vectors": _as_lists(cell.vectors), "basis": _as_lists(cell.basis)}
    if "bonds" in keys:
        parameters["bonds"] = _as_lists(_in_order(keys["bonds"]))
    if "decay" in keys:
        parameters["bond_decay"] = keys["decay"]
    if kind == LISTED:
        listed = sorted((*bond, *exchange)[:4] for bond in keys["bonds"])
        listed = [bond for bond in listed if any(bond[2:])] or listed  # these fix the sublattices
        lattice = lattice_of(listed_cell(length, [bond[:2] for bond in listed]), 1, False)
        return parameters, bonds_on(lattice, tuple(bond[2:] for bond in listed), None)

    lattice = lattice_of(cell, length, periodic)
    if (separations := separations_of(lattice).most) > MOST_SEPARATIONS:
        raise InputError(
            f"[lattice] length = {length} gives about {separations:,} different vectors between "
            f"sites; the limit is {MOST_SEPARATIONS:,}. Choose a smaller length, or a basis that "
            "repeats its distances."
        )
    for i, j in np.argwhere(cell.stacked) if "decay" in keys else ():
        raise InputError(
            f"[lattice] decay needs distances, but basis puts site {j} on top of site {i}, or of "
            "its copy in another cell."
        )
    own = [own_exchange(row) for row in _in_order(keys.get("bonds", ()))] or [()] * len(cell.bonds)
    if "decay" in keys and any(own):
        raise InputError("[lattice] decay takes j_xy and j_z, so no bond may have its own.")
    if "decay" not in keys and np.any(lattice.edges[:, 0] == lattice.edges[:, 1]):
        raise InputError(
            f"[lattice] length = {length} is so short that a bond leads round to its own site."
        )
    factors = [keys["g"] if number in cell.marked else 1.0 for number in range(len(own))]
    exchanges = (
        (factor * j_xy, factor * j_z)
        for factor, (j_xy, j_z) in zip(factors, (each or exchange for each in own), strict=True)
    )
    return parameters, bonds_on(lattice, tuple(exchanges), keys.get("decay"))


def sites_reached(keys: Values) -> int:
    """Follows its listed bonds, each of which names its higher site second."""
    listed = keys.get("bonds", ()) if keys.get("kind") == LISTED else ()
    return max((bond[1] + 1 for bond in listed), default=0)


def cell_of(keys: Values) -> Cell:
    """Checks the keys that describe it. For listed bonds it returns an empty one."""
    kind, rows = keys["kind"], keys.get("bonds", ())
    if kind == OWN_CELL:
        if not ("vectors" in keys and rows):
            raise InputError(f'[lattice] kind = "{OWN_CELL}" needs vectors and bonds.')
        vectors = tuple(keys["vectors"])
        basis = tuple(keys.get("basis", [(0.0,) * len(vectors[0])]))
        return _own_cell(vectors, basis, tuple(rows))
    if keys.keys() & {"vectors", "basis"} or any(map(_has_a_step, rows)):
        raise InputError(
            f'[lattice] vectors, basis and bonds with a [step] need kind = "{OWN_CELL}".'
        )
    if (kind == LISTED) != ("bonds" in keys) or {"bonds", "decay"} <= keys.keys():
        raise InputError('[lattice] kind = "bonds" goes with a list bonds = [...], and no decay.')
    return Cell((), (), ()) if kind == LISTED else CELLS[kind]


@lru_cache(maxsize=64)
def _own_cell(
    vectors: tuple[Vector, ...], basis: tuple[Vector, ...], rows: tuple[Row, ...]
) -> Cell:
    if len(basis) > MOST_PLACES or len(rows) > MOST_CELL_BONDS:
        raise InputError(
            f"[lattice] a cell with {counted(len(basis), 'site')} and {counted(len(rows), 'bond')} "
            f"is beyond the limits of {MOST_PLACES} and {MOST_CELL_BONDS:,}."
        )
    if len({len(each) for each in (*vectors, *basis)}) > 1:
        raise InputError("[lattice] all rows of vectors and basis need equally many components.")
    if np.linalg.matrix_rank(vectors, 1e-6 * np.max(np.abs(vectors))) < len(vectors):
        raise InputError(
            "[lattice] vectors must point in independent directions, as [[1, 0], [0, 1]] do."
        )
    _check_bonds(rows, len(basis), len(vectors))
    rows = _in_order(rows)
    marked = tuple(number for number, row in enumerate(rows) if row[-1] == MARK)
    cell = Cell(vectors, basis, tuple(row[:3] for row in rows), marked)
    if not cell.is_connected:
        raise InputError(
            "[lattice] the cell is not connected: its bonds do not lead from every site to every "
            "other. Each site needs a bond, and each direction one with a step along it."
        )
    return cell


def _check_bonds(rows: tuple[Row, ...], places: int, dimension: int) -> None:
    seen = set()
    for row in rows:
        bond = f"[lattice] the bond {_as_lists(row)}".replace("'", '"')
        if not _has_a_step(row) or len(row[2]) != dimension:
            raise InputError(
                f"{bond} needs a step with one whole number for each vector, as in "
                f"{[0, 1, [0] * dimension]}."
            )
        i, j, step = row[:3]
        if missing := {i, j} - set(range(places)):
            raise InputError(
                f"{bond} names site {min(missing)}, which does not exist: the basis has "
                f"{counted(places, 'site')}, counted from 0."
            )
        backwards = (j, i, tuple(-each for each in step))
        if (i, j, step) == backwards:
            raise InputError(f"{bond} joins a site to itself.")
        if backwards in seen or (i, j, step) in seen:
            raise InputError(f"{bond} is listed twice. Give each once, in either direction.")
        seen.add((i, j, step))


def _has_a_step(row: Row) -> bool:
    return len(row) > 2 and isinstance(row[2], tuple)


def own_exchange(row: Row) -> Row:
    return row[3:5] if len(row) > 4 else ()


def _in_order(rows: Any) -> tuple[Row, ...]:
    """The order in which bonds are typed is no part of a point's name."""
    return tuple(sorted(rows, key=lambda row: row[:3] if _has_a_step(row) else row))


def _as_lists(rows: Any) -> Any:
    return [_as_lists(each) for each in rows] if isinstance(rows, tuple) else rows
