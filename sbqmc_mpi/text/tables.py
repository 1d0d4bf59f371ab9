"""Tables of numbers as spreadsheets, Fortran programs and people write them."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import dropwhile, product
from pathlib import Path
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError, quoted
from sbqmc_mpi.text.decoding import read_text

LARGEST_FILE, MOST_LINES, LONGEST_LINE = 64 << 20, 1_000_000, 1_000_000
MOST_TITLES = 10_000  # lines above the header
SEPARATORS = (";", "\t", "|", ",", " ")
SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?]|#{3,}\s*[,;])"  # looks like a comment, but is a cell
COMMENT = re.compile(rf"""^[\s"']*(?!{SPREADSHEET_ERROR})(#|%|!|//)+""")
TRAILING_COMMENT = re.compile(rf"\s(?!{SPREADSHEET_ERROR})(#|!|//).*")
# Fortran writes 1.0D-3, and drops the letter before an exponent of three digits.
NUMBER = re.compile(r"([+-]?(?:\d++[.,]?\d*+|[.,]\d++))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.I)
MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
GROUPED = re.compile(
    r"(?<![\d.])[1-9]\d{0,2}"
    r"(?:(?:,\d{3}){1,6}\.\d+|(?:\.\d{3}){1,6},\d+|(?:[,.]\d{3}){2,6}|(?:['’_]\d{3}){1,6})"
)
STARTS_LIKE_NUMBER = re.compile(r"""[\s"',;|]*[+-]?[.,]?\d""")

Line = tuple[int, str]


@dataclass(frozen=True)
class Text:
    """A table that is in no file."""

    name: str
    text: str

    def __str__(self) -> str:
        return self.name


Source = Path | Text


def text_of_frame(frame: Any) -> Text:
    """Of a pandas DataFrame. An index without a name becomes a column that nobody asks for."""
    return Text(
        "the DataFrame", frame.to_csv(index_label=None if any(frame.index.names) else "row")
    )


@dataclass(frozen=True)
class Table:
    path: Source
    names: list[str]
    rows: list[list[str]]
    lines: list[int]

    @property
    def measured(self) -> list[str]:
        return _with_errors(self.names)

    def subset(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[r] for r in rows], lines=[self.lines[r] for r in rows])

    def cells(self, name: str) -> list[str]:
        if self.names.count(name) > 1:
            raise InputError(f'{self.path}: two columns are named "{name}". Keep one.')
        column = self.names.index(name)
        return [row[column] for row in self.rows]

    def numbers(self, name: str) -> Array:
        values = []
        for line, cell in zip(self.lines, self.cells(name), strict=True):
            value = parse_number(cell)
            if value is None:
                found = f"is {quoted(cell)}" if cell else "is empty"
                raise InputError(
                    f"{self.path}, line {line}: {name} {found}, not a finite number."
                    + _thousands_hint(cell)
                )
            values.append(value)
        return np.array(values)


def _thousands_hint(text: str) -> str:
    grouped = GROUPED.search(text)
    return f' Write "{grouped[0]}" without the separator of its thousands.' if grouped else ""


def parse_number(cell: str) -> float | None:
    match = NUMBER.fullmatch(cell)
    if match is None:
        return None
    value = float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    return value if np.isfinite(value) else None


def read_named(path: Source, required: Sequence[str]) -> Table:
    """A table whose header holds the required names."""
    return _read_below_header(path, set(required).issubset, f"the columns {', '.join(required)}")


def read_measured(path: Source) -> Table:
    """A table whose header names some quantity and its error."""
    return _read_below_header(path, _with_errors, "columns such as chi_xy and chi_xy_error")


def _with_errors(names: list[str]) -> list[str]:
    known = set(names)
    return [name for name in names if f"{name}_error" in known]


def _read_below_header(
    path: Source, is_header: Callable[[list[str]], object], wanted: str
) -> Table:
    """Lines above the header are titles."""
    lines = _lines(path)
    for position, (_, text) in enumerate(lines[:MOST_TITLES]):
        for separator in SEPARATORS:
            names = _names(text, separator)
            if is_header(names):
                body = [
                    line
                    for line in _data(lines[position + 1 :])
                    if _names(line[1], separator) != names
                ]
                return _table(path, names, body, [separator, *SEPARATORS])
    raise InputError(f"{path}: no header line names {wanted}.")


def read_pairs(path: Source, names: tuple[str, str], synonyms: Collection[str]) -> Table:
    """The columns of these names, or else the only two. `synonyms` are those of the first name."""
    lines = _lines(path)
    body = _data(lines)
    body = list(dropwhile(lambda line: _is_title(line[1]), body))
    above = [line for line in lines if body and line[0] < body[0][0]]
    for (number, text), separator in product(reversed(above[-MOST_TITLES:]), SEPARATORS):
        header = [name.partition("(")[0].strip("_") for name in _names(text, separator)]
        header = [names[0] if name in synonyms else name for name in header]
        if set(names) <= set(header) and number == above[-1][0]:
            with suppress(InputError):
                return _table(path, header, body, [separator, *SEPARATORS])
        elif set(names) < set(header) and len(_split(body[0][1], separator)) == len(header):
            # What follows it is no title, but a damaged row.
            rows = _data(line for line in lines if line[0] > number)
            return _table(path, header, rows, [separator, *SEPARATORS])
    return _table(path, list(names), body, SEPARATORS)


def _lines(path: Source) -> list[Line]:
    whole = path.text if isinstance(path, Text) else read_text(path, LARGEST_FILE, "a table")
    too_many = f"{path}: has more than the limit of {MOST_LINES:,} lines. Thin it out."
    if whole.count("\n") > 2 * (MOST_LINES + MOST_TITLES):  # some put an empty line after each
        raise InputError(too_many)
    numbered = list(enumerate(whole.split("\n"), start=1))
    if long := next((number for number, text in numbered if len(text) > LONGEST_LINE), None):
        raise InputError(
            f"{path}, line {long}: is beyond the limit of {LONGEST_LINE:,} characters."
        )
    lines = [(number, text) for number, text in numbered if text.strip(" \t,;|\"'-")]
    if len(lines) > MOST_LINES + MOST_TITLES:
        raise InputError(too_many)
    return lines


def _data(lines: Iterable[Line]) -> list[Line]:
    return [(n, TRAILING_COMMENT.sub("", text)) for n, text in lines if not COMMENT.match(text)]


def _is_title(text: str) -> bool:
    """A damaged first row must not pass for a title: it starts or ends with a number."""
    for separator in SEPARATORS:
        cells = _split(text, separator)
        if len(cells) == 2 and NUMBER.fullmatch(cells[1]):
            return separator == " " and cells[0].isalpha() and cells[1].isdigit()  # "Sample 3"
    return not STARTS_LIKE_NUMBER.match(text)


def _split(text: str, separator: str) -> list[str]:
    text = text.replace("\t", " ").strip() if separator == " " else text
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [text]
    return [cell.strip(" \t'") for cell in cells]


def _names(text: str, separator: str) -> list[str]:
    cells = _split(COMMENT.sub("", text), separator)
    names = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _fit(cells: list[str], names: list[str]) -> list[str] | None:
    """The cells, less any empty ones at the margins, if there is one for each name."""
    while len(cells) > len(names) and not cells[-1]:
        cells.pop()
    while len(cells) > len(names) and not cells[0]:
        del cells[0]
    return cells if len(cells) == len(names) else None


def _table(path: Source, names: list[str], body: list[Line], separators: Sequence[str]) -> Table:
    if not body:
        raise InputError(f"{path}: has no rows of numbers.")

    def numeric_cells(separator: str) -> int:
        rows = (_fit(_split(text, separator), names) or [] for _, text in body[:50])
        return sum(parse_number(cell) is not None for row in rows for cell in row)

    separator, rows = max(separators, key=numeric_cells), []
    for number, text in body:
        cells = _fit(_split(text, separator), names)
        if cells is None:
            raise InputError(
                f"{path}, line {number}: expected {len(names)} columns ({', '.join(names)}), but "
                f"found {quoted(text.strip())}. With decimal commas, separate the columns by "
                f"semicolons; start a remark with #.{_thousands_hint(text)}"
            )
        rows.append(cells)
    table = Table(path, names, rows, [number for number, _ in body])
    _check_decimal_marks(table)
    return table


def _check_decimal_marks(table: Table) -> None:
    numbers = [
        (line, cell)
        for line, row in zip(table.lines, table.rows, strict=True)
        for cell in row
        if NUMBER.fullmatch(cell)
    ]
    commas = [(line, cell) for line, cell in numbers if "," in cell]
    points = [(line, cell) for line, cell in numbers if "." in cell]
    if commas and (points or all(MAYBE_THOUSANDS.fullmatch(cell) for _, cell in commas)):
        line, cell = (points if 0 < len(points) < len(commas) else commas)[0]
        raise InputError(
            f'{table.path}, line {line}: "{cell}" is ambiguous: its mark may be a decimal mark or '
            "may separate thousands. Use one decimal mark throughout, and no separators."
        )
