"""Reads a table of J(ω), and warns of what would be read wrongly in silence."""

import logging
from pathlib import Path

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.text.tables import read_pairs

log = logging.getLogger("sbqmc")
NOTICEABLE = 0.02  # of λ


def read_spectrum_table(path: Path) -> tuple[Array, Array]:
    table = read_pairs(path, ("omega", "j"), synonyms=("w", "ω", "frequency", "freq"))
    omega, values = table.numbers("omega"), table.numbers("j")
    stray = _stray_row(omega, values)
    order = np.argsort(omega, kind="stable")
    omega, values, lines = omega[order], values[order], np.array(table.lines)[order]
    for bad, problem in (
        (omega < 0, "ω is negative. List ω ≥ 0 only"),
        (values < 0, "J is negative, but it is a sum of squares. Set noise below 0 to 0"),
        (np.r_[False, np.diff(omega) == 0], "this ω is listed twice. Keep one row"),
        (
            (omega == 0) & (values > 0),
            "J(0) > 0 cannot be normalised, as ∫ dω J/ω diverges. Set J(0) to 0",
        ),
    ):
        if bad.any():
            raise InputError(f"{path}, line {lines[bad][0]}: {problem}.")
    if len(omega) < 2:
        raise InputError(f'{path}: needs two rows or more. For one line, use spectrum = "modes".')
    if stray is not None:
        log.warning(
            "%s, line %d: this row does not fit in with the others, but counts as data. If it is "
            "none, such as a count of rows and columns, start it with #.",
            *(path, table.lines[stray]),
        )
    return omega, values


def _stray_row(omega: Array, values: Array) -> int | None:
    """The first or the last, if it counts the others or alone breaks their order."""

    def is_ordered(column: Array) -> bool:
        return len(set(np.sign(np.diff(column)))) == 1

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
