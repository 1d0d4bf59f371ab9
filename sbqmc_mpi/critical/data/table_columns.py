"""What the columns of a scaling table mean: sizes, parameters, measurements or remarks."""

import logging
from collections import defaultdict
from collections.abc import Collection, Sequence
from difflib import get_close_matches
from fractions import Fraction
from functools import partial
from math import isclose
from typing import Any
from unicodedata import normalize

import numpy as np

from sbqmc_mpi._errors import InputError, quoted, suggestion
from sbqmc_mpi.critical.data import families
from sbqmc_mpi.critical.hamiltonian import Hamiltonian
from sbqmc_mpi.physics.parameters import Scans, declared
from sbqmc_mpi.stats.records import Parameters, varying
from sbqmc_mpi.stats.results import RUN_COLUMNS
from sbqmc_mpi.text.headers import ROLES, Vocabulary, name_columns, spelling_of
from sbqmc_mpi.text.numbers import listed, parse_number
from sbqmc_mpi.text.tables import MISSING, Line, Table, below_header

log = logging.getLogger("sbqmc")

COUNTS = ("n", "sites", "n_sites", "nsites")  # of the sites, or of the cells along one direction
VAGUE_SIZES = ("size", "system_size", "lattice_size")
SCALING: Vocabulary = {
    "length": ("l", "linear_size", "len", "lx", "l_x", *VAGUE_SIZES, *COUNTS),
    "beta": ("β", "inverse_temperature", "inv_temp", "1/t"),
    "temperature": ("temp", "t", "kt", "kbt"),
    "alpha": ("α",),
    **{f"{stem}_{axis}": (stem + axis,) for stem in ("h", "j") for axis in ("x", "y", "z", "xy")},
}
SIZES = ("length", "beta", "temperature")
NOTES = (*RUN_COLUMNS, "replicas", "unreliable", "doubt")  # on how a point was run
# A column whose name starts so says how hard a point was worked on, and never what it is.
EFFORTS = ("seed", "sample", "n_sample", "nsample", "step", "n_step", "sweep", "n_sweep", "bins")
SMALLEST, LARGEST = 1e-30, 1e30  # a fit takes high powers of its numbers
LEAST_ROWS = 4  # of a family: two sizes at two couplings


def read_measured(
    path: str, lines: list[Line], observable: str | None, asked: Collection[str]
) -> Table:
    """Its header names a quantity and its error. What the user has `asked` for keeps its name."""
    example = observable or "chi_xy"

    def names_of(headings: list[str]) -> list[str]:
        if "T" in headings:  # then t is something else
            headings = ["t'" if each == "t" else each for each in headings]
        if "χ" not in example:
            headings = [each.replace("χ", "chi") for each in headings]
        names = name_columns(headings, SCALING, [*asked, example])
        # What is set has no error, so a "sigma" behind it is a parameter of its own.
        of_a_setting = {f"{name}_{role}" for name in (*SCALING, "s") for role in ROLES}
        pairs = zip(names, headings, strict=True)
        names = [spelling_of(own) if name in of_a_setting else name for name, own in pairs]
        found = measured_in(names)
        return names if (observable in found if observable else found) else []

    if not (table := below_header(path, lines, names_of)):
        columns = "the columns" if observable else "columns such as"
        raise InputError(f"{path}: no header line names {columns} {example}, {example}_error.")
    if not set(SIZES) & set(table.names):
        raise InputError(f"{path}: needs a column length, beta or temperature.")
    return table


def measured_in(names: Sequence[str]) -> list[str]:
    known = set(names)
    return [name for name in names if any(f"{name}_{role}" in known for role in ROLES)]


def as_headed(name: str, table: Table) -> str:
    """The user may call a column by any of its usual names."""
    usual = (usual for usual, others in SCALING.items() if name in others)
    return name if name in table.names else next(usual, name)


def is_known(name: str) -> bool:
    """Any other column is judged by its values."""
    return declared(name) is not None


def _is_scanned(name: str) -> bool:
    """A key such as `order` is never one number, so with an error it is a measurement."""
    return (parameter := declared(name)) is not None and isinstance(parameter.takes, Scans)


def points_in(table: Table, asked: Collection[str | None]) -> list[Parameters]:
    """Takes every column that holds neither a measurement nor a note. An empty cell is no value."""
    measured = [name for name in measured_in(table.names) if not _is_scanned(name)]
    skipped = {*measured, *NOTES, ""}.difference(asked)
    skipped |= {f"{name}_{role}" for name in table.names for role in ROLES}
    labels = {name.replace("digest", "file") for name in table.names if name.startswith("digest")}
    skipped |= labels.difference(asked)
    names = [name for name in dict.fromkeys(table.names) if name not in skipped]
    columns = {name: _values(table, name, name in asked) for name in names}
    if temperatures := columns.pop("temperature", None):
        betas = columns.setdefault("beta", [1 / each for each in temperatures])
        for row in np.flatnonzero(abs(np.multiply(betas, temperatures) - 1) > 0.01).tolist():
            raise table.refusal(row, "beta and temperature disagree.")
    rows = (zip(columns, values, strict=True) for values in zip(*columns.values(), strict=True))
    points = [{name: value for name, value in row if value == value} for row in rows]  # not NaN
    if "length" in table.names:
        _check_length(table, points)
    return points


def _values(table: Table, name: str, is_asked: bool) -> list[Any]:
    """A parameter that sbqmc knows takes what it takes in a campaign."""
    takes = parameter.takes if (parameter := declared(name)) else None
    cells = table.cells(name)
    values = [np.nan if MISSING.fullmatch(cell) else parse_number(cell) for cell in cells]
    has_numbers = 2 * values.count(None) < len(values)
    if isinstance(takes, Scans) or (is_asked and has_numbers):
        numbers = table.numbers(name, with_gaps=True)
        is_absurd = (numbers <= SMALLEST) | (numbers >= LARGEST)
        for row in np.flatnonzero(is_absurd & (name in SIZES)).tolist():
            rule = "be positive" if numbers[row] <= 0 else f"lie between {SMALLEST} and {LARGEST}"
            raise table.refusal(row, f"{name} is {numbers[row]:g}, but must {rule}.")
        return list(numbers.tolist())
    pairs = zip(cells, values, strict=True)
    words = [normalize("NFC", cell.lower()) if value is None else value for cell, value in pairs]
    if isinstance(takes, tuple) or takes == "flag":
        _check_words(table, name, words, takes if isinstance(takes, tuple) else ("true", "false"))
    return words


def _check_words(table: Table, name: str, words: list[Any], choices: Sequence[str]) -> None:
    """Another code may have other models and lattices, but then not nearly sbqmc's."""
    distinct = [word for word in dict.fromkeys(words) if isinstance(word, str)]
    is_ours = any(word in choices for word in distinct)
    for word in (word for word in distinct if word not in choices):
        if get_close_matches(word, choices, cutoff=0.75) or (is_ours and words.count(word) == 1):
            problem = f"{name} is {quoted(word)}. {suggestion(word, choices)}"
            raise table.refusal(words.index(word), problem)


def _check_length(table: Table, points: Sequence[Parameters]) -> None:
    """A count of the sites in its place would divide 1/ν by the dimension."""
    heading = table.headings[table.names.index("length")]
    stem = name_columns([heading], {}, ())[0]
    sizes = sorted({point["length"] for point in points if "length" in point})
    dimension = Hamiltonian(points[0]).dimension
    if stem not in (*COUNTS, *VAGUE_SIZES) or dimension == 1 or len(sizes) < 2:
        return
    are_volumes = any(_are_powers(sizes, power) for power in ([dimension] if dimension else (2, 3)))
    may_be_one_spin = "s" in points[0] and "lattice" not in points[0]
    if are_volumes or may_be_one_spin or (stem in COUNTS and dimension):
        raise InputError(
            f"{table.path}: {quoted(heading)} may count the sites or something else, or may be the "
            "length of the lattice. Give the length in a column L, or else rename this one."
        )
    if stem in COUNTS:
        log.warning(
            "%s: %s is read as a length, not as a count of sites.", table.path, quoted(heading)
        )


def _are_powers(sizes: Sequence[float], power: int) -> bool:
    """Tells whether they are c L^power, for whole lengths L and any number c of sites in a cell."""
    ratios = [(size / sizes[0]) ** (1 / power) for size in sizes]
    longest = max(round(sizes[0] ** (1 / power)), 1)  # that the smallest lattice can be
    return all(isclose(Fraction(each).limit_denominator(longest), each) for each in ratios)


def with_telling_columns(
    table: Table, points: list[Parameters], given: str | None, chosen: Collection[str]
) -> tuple[list[Parameters], str]:
    """Chooses the coupling, and drops the unknown columns that tell no families apart.

    One whose value the user has `chosen` is a parameter.
    """

    def without(names: Collection[str]) -> list[Parameters]:
        return [{k: v for k, v in point.items() if k not in names} for point in points]

    names = dict.fromkeys(name for point in points for name in point)
    differing = varying(points)
    has_numbers = {name for point in points for name in point if type(point[name]) is float}

    def is_ours(name: str) -> bool:
        """Where sbqmc's key holds a list, as `sites` and `tau` do, numbers mean something else."""
        if not (parameter := declared(name)):
            return False
        return not (isinstance(parameter.takes, str) and name in has_numbers and name in differing)

    unknown = [name for name in names if not is_ours(name) and name != given]
    ours = [name for name in names if name not in unknown]
    others = [name for name in unknown if not _may_be_the_coupling(points, name, ours)]
    coupling = families.choose_coupling(without(others), given)
    unread = [
        name
        for name in unknown
        if name not in (coupling, *chosen) and not _marks_families(points, name, coupling)
    ]
    if named := [name for name in unread if name in differing or name in has_numbers]:
        log.warning(
            "%s: passed over, as no parameter of the model: %s. If it is one, pick a value with "
            "--where.",
            *(table.path, listed(named)),
        )
    return without(unread), coupling


def _count(points: Sequence[Parameters], *names: str) -> int:
    return len({tuple(point.get(each) for each in names) for point in points})


def _tells_apart(points: Sequence[Parameters], name: str, others: Sequence[str]) -> bool:
    """Tells whether many rows would be the same point as another without it."""
    return _count(points, *others, name) >= 1.25 * _count(points, *others)


def _may_be_the_coupling(points: Sequence[Parameters], name: str, ours: Sequence[str]) -> bool:
    """Something that differs in every row is a measurement, or numbers the rows."""
    is_one_each = 1.2 * _count(points, name) > len(points)
    return _tells_apart(points, name, ours) and not (is_one_each or name.startswith(EFFORTS))


def _marks_families(points: Sequence[Parameters], name: str, coupling: str) -> bool:
    """Tells whether some value of it holds a family, and it follows neither size nor coupling.

    Words are remarks, unless they tell rows apart.
    """
    size, count = families.size_name(points), partial(_count, points)
    places = defaultdict(list)
    for point in points:
        places[point.get(name)].append((point.get(size), point[coupling]))
    known = [each for each in points[0] if is_known(each) or each == coupling]
    if any(isinstance(each, str) for each in places) and not _tells_apart(points, name, known):
        return False
    largest = max(places.values(), key=len)
    holds_a_family = all(len(set(values)) > 1 for values in zip(*largest, strict=True))
    return (
        holds_a_family
        and len(largest) >= max(LEAST_ROWS, len(points) / len(places) / 2)
        and count(size, name) > count(size)
        and count(coupling, name) > count(coupling)
        and not name.startswith(EFFORTS)
    )
