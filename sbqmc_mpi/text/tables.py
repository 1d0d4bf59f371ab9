"""Tables of numbers as spreadsheets, Fortran programs and people write them."""

import csv
import logging
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError, quoted
from sbqmc_mpi.text.decoding import read_text
from sbqmc_mpi.text.headers import SCALING, Vocabulary, name_columns, with_units_attached
from sbqmc_mpi.text.numbers import listed

log = logging.getLogger("sbqmc")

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
DATE = re.compile(
    r"""[\s"']*(\d{1,4}([-/.])\d{1,2}\2\d{2,4}(?!\d)"""  # 2024-03-01 or 1.3.24
    r"|\d{1,2}\.?[ -][a-zä]{3,9}\.?,?[ -]\d{2,4}\b)",  # 1 March 2024
    re.I,
)
MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|missing|-*|\?|#.*", re.I)
SAMPLED_ROWS = 50  # from which the separator is chosen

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
    """Takes a pandas DataFrame. An index without a name only numbers its rows."""
    return Text("the DataFrame", frame.to_csv(index=any(frame.index.names)))


@dataclass(frozen=True)
class Table:
    path: Source
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    units: dict[str, str] = field(default_factory=dict)
    has_header: bool = True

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

    def numbers(self, name: str, with_gaps: bool = False) -> Array:
        """With gaps, a cell that is empty or says that it has no value gives NaN."""
        values = []
        for line, cell in zip(self.lines, self.cells(name), strict=True):
            value = parse_number(cell)
            if value is None and with_gaps and MISSING.fullmatch(cell):
                value = np.nan
            if value is None:
                found = f"is {quoted(cell)}" if cell else "is empty"
                raise InputError(
                    f"{self.path}, line {line}: {name} {found}, not a finite number."
                    + _thousands_hint(cell)
                )
            values.append(value)
        return np.array(values)

    def warn_of_unread(self, read: Collection[str]) -> None:
        """Names the other columns, unless they are empty or only number the rows."""
        unread = [
            name or f"number {column + 1}"
            for column, name in enumerate(self.names)
            if name not in read and _holds_data([row[column] for row in self.rows], name)
        ]
        if unread:
            log.warning(
                "%s: the columns %s are read. Passed over: %s.",
                *(self.path, " and ".join(read), listed(unread)),
            )

    def warn_of_rows(self, rows: Sequence[int], problem: str) -> None:
        """Gives one warning for all these rows."""
        if len(rows):
            lines = listed([str(self.lines[row]) for row in rows])
            log.warning("%s, line%s %s: %s.", self.path, "s" * (len(rows) > 1), lines, problem)


def _holds_data(cells: list[str], name: str) -> bool:
    return any(cells) and bool(name or not _count_the_rows(cells))


def _count_the_rows(cells: Sequence[str]) -> bool:
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1))


def _thousands_hint(text: str) -> str:
    grouped = GROUPED.search(text)
    return f' Write "{grouped[0]}" without the separator of its thousands.' if grouped else ""


def parse_number(cell: str) -> float | None:
    match = NUMBER.fullmatch(cell)
    if match is None:
        return None
    value = float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    return value if np.isfinite(value) else None


def read_measured(
    path: Source, observable: str | None = None, asked: Collection[str] = ()
) -> Table:
    """Reads a table whose header names a quantity and its error. Lines above that are titles."""

    def is_header(names: list[str]) -> bool:
        return observable in _with_errors(names) if observable else bool(_with_errors(names))

    lines, name = _lines(path), observable or "chi_xy"
    if table := _below_header(path, lines, SCALING, is_header, [*asked, name]):
        return table
    columns = "the columns" if observable else "columns such as"
    raise InputError(f"{path}: no header line names {columns} {name}, {name}_error.")


def read_headed(path: Source, vocabulary: Vocabulary) -> Table | None:
    """Reads a table only if its header has the vocabulary's columns."""
    return _below_header(path, _lines(path), vocabulary, set(vocabulary).issubset)


def read_pairs(path: Source, vocabulary: Vocabulary) -> Table:
    """Reads the two columns that the vocabulary names. Without a header they are the first two."""
    lines, names = _lines(path), list(vocabulary)
    if table := _below_header(path, lines, vocabulary, set(names).issubset):
        return table
    body = list(dropwhile(lambda line: _is_title(line[1]), _data(lines)))
    separator, width = _columns_of_numbers(body)
    names += [f"number {column + 1}" for column in range(2, width)]
    table = replace(_table(path, names, body, [separator, *SEPARATORS]), has_header=False)
    if width > 2 and _count_the_rows(table.cells(names[0])) and _rises(table.numbers(names[1])):
        raise InputError(
            f"{path}: its first column may be {names[0]}, or may count the rows. Name the columns "
            f"in a header, with {names[0]} and {names[1]} among them."
        )
    return table


def _rises(values: Array) -> bool:
    return bool(np.all(np.diff(values) > 0))


def _columns_of_numbers(body: list[Line]) -> tuple[str, int]:
    """Returns the separator and the width, where every row has more than two numbers."""
    for separator in SEPARATORS:
        rows = [[*filter(None, _split(text, separator))] for _, text in body[:SAMPLED_ROWS]]
        cells = [cell for row in rows for cell in row]
        if len({len(row) for row in rows}) == 1 and all(map(NUMBER.fullmatch, cells)):
            may_be_decimal_commas = separator == "," and not any("." in cell for cell in cells)
            if len(rows[0]) > 1 and not may_be_decimal_commas:
                return separator, len(rows[0])
    return SEPARATORS[0], 2


def _with_errors(names: list[str]) -> list[str]:
    known = set(names)
    return [name for name in names if f"{name}_error" in known]


def _below_header(
    path: Source,
    lines: list[Line],
    vocabulary: Vocabulary,
    is_header: Callable[[list[str]], bool],
    asked: Collection[str] = (),
) -> Table | None:
    """A title may mention the columns too. So the header is the last line that fits the rows."""
    found: list[tuple[int, str, list[str], dict[str, str]]] = []
    for position, (_, text) in enumerate(lines[:MOST_TITLES]):
        if _is_row(text):
            if found:
                break
            continue
        for separator in reversed(SEPARATORS):
            names, units = name_columns(_header_cells(text, separator), vocabulary, asked)
            if is_header(names):
                found.append((position, separator, names, units))
    refusal = None
    for position, separator, names, units in reversed(found[-len(SEPARATORS) :]):
        header = lines[position][1]
        body = [line for line in _data(lines[position + 1 :]) if not _repeats(line[1], header)]
        try:
            return replace(_table(path, names, body, [separator, *SEPARATORS]), units=units)
        except InputError as error:
            first_row = next((text for _, text in body if _is_row(text)), "")
            widths = {len(_split(first_row, each)) for each in SEPARATORS}
            if len(names) in widths or vocabulary is SCALING:  # or else it was only a title
                refusal = refusal or error
    if refusal:
        raise refusal
    return None


def _is_row(text: str) -> bool:
    """Tells whether a line has two numbers or more, and more of them than words."""
    cells = [cell for cell in re.split(r"""[\s,;|"']+""", text) if cell]
    numbers = sum(NUMBER.fullmatch(cell) is not None for cell in cells)
    return not COMMENT.match(text) and numbers >= 2 and 2 * numbers > len(cells)


def _repeats(text: str, header: str) -> bool:
    """Files that were joined have their header again."""
    return text.strip().lower() == header.strip().lower()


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
    if DATE.match(text):
        return True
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


def _header_cells(text: str, separator: str) -> list[str]:
    text = COMMENT.sub("", text)
    cells = _split(with_units_attached(text) if separator == " " else text, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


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

    def numeric_cells(choice: tuple[str, list[str]]) -> int:
        rows = (_fit(_split(text, choice[0]), choice[1]) or [] for _, text in body[:SAMPLED_ROWS])
        return sum(parse_number(cell) is not None for row in rows for cell in row)

    choices = [(separator, names) for separator in separators]
    choices += [(each, ["", *names]) for each in separators if _has_row_names(body, each)]
    (separator, names), rows = max(choices, key=numeric_cells), []
    for number, text in body:
        cells = _fit(_split(text, separator), names)
        if cells is None:
            raise InputError(
                f"{path}, line {number}: expected {len(names)} columns ({', '.join(names)}), but "
                f"found {quoted(text.strip())}. {_hint_for_row(text)}"
            )
        rows.append(cells)
    table = Table(path, names, rows, [number for number, _ in body])
    _check_decimal_marks(table)
    return table


def _has_row_names(body: list[Line], separator: str) -> bool:
    """R's write.table numbers the rows in a column that has no heading."""
    firsts = [(_split(text, separator) or [""])[0] for _, text in body[:SAMPLED_ROWS]]
    are_quoted = all(text.startswith('"') and text.count('"') % 2 == 0 for _, text in body[:2])
    is_numbered = firsts == [str(n + 1) for n in range(len(firsts))]
    return is_numbered or (are_quoted and all(first.isdigit() for first in firsts))


def _hint_for_row(text: str) -> str:
    commas = "With decimal commas, separate the columns by semicolons. " * bool(
        re.search(r"\d,\d+,\d+,\d", text) and "." not in text
    )
    return (
        f"{commas}Give every row all its cells, and start a remark with #.{_thousands_hint(text)}"
    )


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
