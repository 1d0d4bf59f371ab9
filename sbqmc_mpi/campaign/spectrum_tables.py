"""Reads a table of J(ω), and warns of what would be read wrongly in silence."""

import logging
from pathlib import Path

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign.bath_tables import LARGEST, SMALLEST, SPECTRUM, read_pairs, warn_of_unread
from sbqmc_mpi.text.headers import unit_of
from sbqmc_mpi.text.tables import Table

log = logging.getLogger("sbqmc")
NOTICEABLE = 0.02  # of λ
ROUNDING = 1e-7  # of the largest J, where only 0 can be meant


def read_spectrum_table(path: Path) -> tuple[Array, Array]:
    """Returns ω and J in order of ω. An ω that is there twice marks a step."""
    table = read_pairs(path, SPECTRUM)
    omega, values = table.numbers("omega"), table.numbers("j")
    warn_of_unread(table, list(SPECTRUM))
    _check_scales(table, omega, values)
    omega = np.where((omega < 0) & (omega > -1e-14 * omega.max()), 0.0, omega)
    is_tiny = abs(values) <= ROUNDING * values.max()
    values = np.where(is_tiny & ((values < 0) | (omega <= 0)), 0.0, values)
    stray, rows = _stray_row(omega, values), _rows_in_order(table, omega, values)
    is_padded = omega.min() < 0 < omega[rows].min(initial=np.inf)
    omega, values = omega[rows], values[rows]
    for bad, problem in (
        (omega < 0, "ω is negative, and J is not 0 there. List ω ≥ 0 only"),
        (values < 0, "J is negative, but it is a sum of squares. Set noise below 0 to 0"),
        (_are_no_steps(omega, values, rows), "this ω is listed twice. Keep one row"),
        (
            (omega == 0) & (values > 0),
            "J(0) > 0 cannot be normalised, as ∫ dω J/ω diverges. Set J(0) to 0",
        ),
    ):
        if bad.any():
            raise table.refusal(rows[bad][0], f"{problem}.")
    if len(omega) < 2:
        raise InputError(f'{path}: needs two rows or more. For one line, use spectrum = "modes".')
    if stray is not None:
        table.warn_of_rows(
            [stray],
            "this row does not fit in with the others, but counts as data. If it is none, such as "
            "a count of rows and columns, start it with #",
        )
    return (np.r_[0, omega], np.r_[0, values]) if is_padded else (omega, values)


def _check_scales(table: Table, omega: Array, values: Array) -> None:
    for name, column in (("ω", omega), ("J", values)):
        if (size := abs(column).max()) and not SMALLEST < size < LARGEST:
            raise InputError(
                f"{table.path}: the largest {name} is {size:g}, but must lie between "
                f"{SMALLEST:g} and {LARGEST:g}. Choose another unit."
            )
    headings = dict(zip(table.names, table.headings, strict=False))
    units = [unit_of(headings.get(name, "")) for name in SPECTRUM]
    if all(units) and units[0] != units[1]:
        log.warning(
            "%s: ω is headed with the unit %s, and J with %s. Both are energies, and are read in "
            "one unit, that of the fields and the temperature.",
            *(table.path, *units),
        )


def _rows_in_order(table: Table, omega: Array, values: Array) -> Array:
    """Leaves out the padding below ω = 0, and rows that are repeated."""
    rows = np.arange(len(omega))
    rows = rows[::-1] if omega[0] > omega[-1] else rows  # so that a step keeps its direction
    rows = rows[np.argsort(omega[rows], kind="stable")]
    is_padding = (omega[rows] < 0) & (values[rows] == 0)
    table.warn_of_rows(np.sort(rows[is_padding]).tolist(), "left out, since ω < 0 and J = 0")
    rows = rows[~is_padding]
    is_repeated = (np.diff(omega[rows], prepend=-1) == 0) & (np.diff(values[rows], prepend=0) == 0)
    table.warn_of_rows(rows[is_repeated].tolist(), "the same as another row, and counted once")
    return rows[~is_repeated]


def _are_no_steps(omega: Array, values: Array, rows: Array) -> Array:
    """Marks each ω that is listed again. Two neighbouring rows make a step, unless most ω are
    listed twice with slopes in between: those are two spectra."""
    again = np.diff(omega, prepend=-1) == 0
    is_step = again & ~np.roll(again, 1) & (abs(np.diff(rows, prepend=0)) == 1)
    sloping = np.count_nonzero(np.diff(values)[~again[1:]])
    are_two = again.sum() > max(2, len(omega) / 3) and sloping > again.sum() / 2
    return again if are_two or not np.ptp(omega if len(omega) else [0]) else again & ~is_step


def _stray_row(omega: Array, values: Array) -> int | None:
    """The first or the last, if it counts the others or alone breaks their order."""

    def is_ordered(column: Array) -> bool:
        return len(set(np.sign(np.diff(column))) - {0}) == 1

    count = len(omega) - 1
    if count < 3:
        return None
    for row in (0, count):
        others = np.delete(omega, row)
        counts_them = row == 0 and {omega[0], values[0]} == {count, 2}
        if counts_them or (is_ordered(others) and not is_ordered(omega)):
            return row
    return None


def warn_of_cut_ends(path: Path, omega: Array, values: Array, strength: float) -> None:
    """J is 0 outside the table. A power law through its last two rows says what that may drop."""
    for end, inner, where, remedy in (
        (0, 1, "starts", "Add the row 0 0 to continue it down"),
        (-1, -2, "ends", "Extend the table"),
    ):
        if omega[inner] == omega[end]:
            continue  # a step says that the edge is meant
        decays = 0 < values[end] < values[inner] and omega[inner] > 0
        if not decays and (end == -1 or values[end] == 0):
            continue  # a J that rises to its end has a cutoff there
        power = 1.0
        if decays:
            power = np.log(values[inner] / values[end]) / abs(np.log(omega[inner] / omega[end]))
        missing = values[end] / np.pi / max(power, 0.2)
        share = missing / (strength + missing)
        if share > NOTICEABLE:
            log.warning(
                "%s: J is %g where the table %s, at ω = %g, and 0 beyond. That may drop %.0f%% of "
                "λ. %s or, if the edge is meant, add a row with J = 0 just beyond it.",
                *(path, values[end], where, omega[end], 100 * share, remedy),
            )
