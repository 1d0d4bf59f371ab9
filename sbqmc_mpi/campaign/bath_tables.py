"""Finds the two columns of a spectrum or a kernel: by their headings, or else by their order."""

import logging
import re
from collections.abc import Collection
from itertools import dropwhile, pairwise
from pathlib import Path

import numpy as np

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.text import tables
from sbqmc_mpi.text.headers import Vocabulary, name_columns
from sbqmc_mpi.text.numbers import NUMBER, listed
from sbqmc_mpi.text.tables import MOST_TITLES, SEPARATORS, Line, Table, counts_rows, split

log = logging.getLogger("sbqmc")
SMALLEST, LARGEST = 1e-100, 1e100  # of a column's largest value
PROSE = {"and", "of", "vs", "vs.", "versus", "against", "over"}  # words of a title
TRANSFORMED = re.compile(r"^(?:log\d*|ln|lg)[_( ]|/ ?(?:ω|w|omega)\b", re.I)
SPECTRUM: Vocabulary = {
    "omega": (
        *("ω", "w", "frequency", "freq", "angular_frequency", "wavenumber", "nu", "ν"),
        *("energy", "e", "hw", "hbar_omega", "ħω"),
    ),
    "j": (
        *("j_omega", "j_w", "jw", "jomega", "spectral_density", "spectraldensity"),
        *("spectral_function", "spectrum", "density", "re_j", "rej"),
    ),
}
KERNEL: Vocabulary = {
    "tau": ("τ", "t", "time", "imaginary_time"),
    "k": (
        *("kernel", "k_tau", "ktau", "re_k", "rek", "k_re", "k_real", "real_k", "re_kernel"),
        *("re", "real"),
    ),
}
MATSUBARA: Vocabulary = {
    "matsubara": (
        *("m", "n", "matsubara_frequency", "frequency", "freq"),
        *(
            f"{prefix}{stem}{index}"
            for stem in ("omega", "ω", "w", "nu", "ν")
            for prefix in ("", "i", "i_")
            for index in ("", "_m", "_n", "m", "n")
        ),
    ),
    "k": (*KERNEL["k"], "k_iw", "k_iomega", "k_m", "k_n"),
}


def read_pairs(path: Path, *vocabularies: Vocabulary) -> Table:
    """Takes the first vocabulary that the header fits. Without a header, that is the first."""
    lines = tables.read_lines(path)
    last_row = "".join(text for _, text in tables.without_comments(lines[-MOST_TITLES:])[-1:])
    widest = max(len(split(last_row, each, len(last_row))) for each in SEPARATORS)

    def names_of(headings: list[str]) -> list[str]:
        if len(headings) > widest or PROSE.intersection(headings):
            return []
        named = ((words, name_columns(headings, words, ())) for words in vocabularies)
        return next((names for words, names in named if words.keys() <= {*names}), [])

    return tables.below_header(str(path), lines, names_of) or _by_order(path, lines, vocabularies)


def _by_order(path: Path, lines: list[Line], vocabularies: tuple[Vocabulary, ...]) -> Table:
    body, (first, second) = _below_titles(tables.without_comments(lines)), vocabularies[0]
    separator, width = tables.layout_of(body)
    if separator == "," and not any("." in text for _, text in body):
        width = 2  # any more might be decimal commas
    names = [first, second, *(f"number {column + 1}" for column in range(2, width))]
    table = tables.table_of(str(path), body, [], names)
    advice = f"Give each column one heading, with {first} and {second} among them."
    above = [line for line in lines if line[0] < body[0][0]]
    if above and _denies_the_order(above[-1][1], separator, names, vocabularies):
        raise InputError(
            f"{path}, line {above[-1][0]}: does not say which column is which. {advice}"
        )
    if width > 2 and counts_rows(table.cells(first)) and np.all(np.diff(table.numbers(second)) > 0):
        raise InputError(f"{path}: its first column may be {first}, or count the rows. {advice}")
    return table


def _below_titles(lines: list[Line]) -> list[Line]:
    """The rows start with two numbers. A damaged first one must not pass for a title."""

    def is_title(line: Line) -> bool:
        starts = ([*filter(None, split(line[1], each))][:2] for each in SEPARATORS)
        return not any(cells and all(map(NUMBER.fullmatch, cells)) for cells in starts)

    body = list(dropwhile(is_title, lines))
    if body and (titles := lines[: -len(body)]):
        (separator, width), text = tables.layout_of(body), titles[-1][1]
        cells = split(text, separator, width)
        is_numbered = re.fullmatch(r"[^\W\d]{4,} \d+", text.strip())  # as "Sample 3" is
        if len(cells) == width and any(map(NUMBER.fullmatch, cells)) and not is_numbered:
            return [titles[-1], *body]
    return body


def _denies_the_order(
    title: str, separator: str, names: list[str], vocabularies: tuple[Vocabulary, ...]
) -> bool:
    """A header that is understood only in part may still move a column, or transform it."""
    headings = split(tables.COMMENT.sub("", title), separator)
    may_be_words = separator == " " and len(names) == 2 and tables.COMMENT.match(title)
    is_a_remark = may_be_words or PROSE.intersection(headings)
    if len(headings) == len(names) and any(map(TRANSFORMED.search, headings[:2])):
        return True
    for words in vocabularies:
        named = name_columns(headings, words, ())
        if (names[1], names[0]) in pairwise(named):
            return True
        known = [(name, own) for name, own in zip(named, names, strict=False) if name in words]
        if len(named) == len(names) and not is_a_remark and any(a != b for a, b in known):
            return True
    return False


def warn_of_unread(table: Table, read: Collection[str]) -> None:
    """Names the other columns, unless they are empty or only number the rows."""
    columns = ((n, name, [row[n] for row in table.rows]) for n, name in enumerate(table.names))
    unread = [
        name or f"number {n + 1}"
        for n, name, cells in columns
        if name not in read and any(cells) and (name or not counts_rows(cells))
    ]
    if unread:
        log.warning(
            "%s: %sthe columns %s are read. Passed over: %s.",
            *(table.path, "has no known header, so by their order " * (not table.headings)),
            *(" and ".join(read), listed(unread)),
        )
