"""The cells of a table, as spreadsheets, Fortran programs and people write them."""

import csv
import logging
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import mode
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError, quoted
from sbqmc_mpi.text.decoding import read_text
from sbqmc_mpi.text.headers import BRACKETS, unit_of
from sbqmc_mpi.text.numbers import NUMBER, listed, parse_number

log = logging.getLogger("sbqmc")
LARGEST_FILE, MOST_LINES, LONGEST_LINE = 64 << 20, 1_000_000, 1_000_000
MOST_TITLES, SAMPLED_ROWS = 10_000, 50  # lines above the header, and rows that tell the separator
SEPARATORS = (";", "\t", "|", " ", ",")  # the last may also be a decimal mark
REMARK = r"(?!#(?:N/A|NV|[A-Z/0]+[!?]|#{3,}\s*[,;]))(?:#|!|//)"  # but #N/A and #DIV/0! are cells
COMMENT = re.compile(rf"""^[\s"']*(?:{REMARK}|%)+""")
TRAILING_COMMENT = re.compile(rf"\s{REMARK}.*")
MISSING = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|missing|-*|\?|#.*", re.I)
THOUSANDS, WORD = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}"), re.compile(r"\w+")
ON_NUMBERS = "A number needs one decimal mark throughout, and no separator of its thousands."
Line = tuple[int, str]


class Table(NamedTuple):
    path: str
    headings: list[str]  # as they were typed
    names: list[str]  # as the reader knows them
    rows: list[list[str]]
    lines: list[int]

    def subset(self, rows: Sequence[int]) -> "Table":
        return self._replace(rows=[self.rows[r] for r in rows], lines=[self.lines[r] for r in rows])

    def cells(self, name: str) -> list[str]:
        if self.names.count(name) > 1:
            raise InputError(f'{self.path}: two columns stand for "{name}". Keep one.')
        column = self.names.index(name)
        return [row[column] for row in self.rows]

    def numbers(self, name: str, with_gaps: bool = False) -> Array:
        """With gaps, a cell that is empty or says that it has no value gives NaN."""
        cells = self.cells(name)
        values = np.array([parse_number(cell) for cell in cells], float)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if not (with_gaps and MISSING.fullmatch(cells[row])):
                hint = f" {ON_NUMBERS}" * bool(re.search(r"\d[,' ]\d", cells[row]))
                raise self.refusal(row, f"{name} is {quoted(cells[row])}, not a number.{hint}")
        return values

    def has_errors(self, name: str) -> bool:
        """A spread is no error of a mean, and a relative error has another unit than its value."""
        headings = dict(zip(self.names, self.headings, strict=False))
        error, units = headings.get(f"{name}_error"), ("", unit_of(headings.get(name, "")))
        doubtful = error or headings.get(f"{name}_spread")
        if doubtful and (not error or unit_of(error) not in units):
            problem = f"{quoted(doubtful)} may be a scatter or a share, and no error of the mean"
            raise InputError(f"{self.path}: {problem}. Give that error in a column {name}_error.")
        return bool(error)

    def refusal(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def warn_of_rows(self, rows: Sequence[int], problem: str) -> None:
        if lines := listed([str(self.lines[row]) for row in rows]):
            log.warning("%s, line%s %s: %s.", self.path, "s" * (len(rows) > 1), lines, problem)


def read_lines(path: Path) -> list[Line]:
    """Numbers them, and leaves out those that are empty or only rule the table."""
    text = read_text(path, LARGEST_FILE, "a table")
    if text.count("\n") > 2 * MOST_LINES or len(lines := numbered(text)) > MOST_LINES + MOST_TITLES:
        raise InputError(f"{path}: has more than the limit of {MOST_LINES:,} lines. Thin it out.")
    for number in (number for number, line in lines if len(line) > LONGEST_LINE):
        raise InputError(f"{path}, line {number}: passes the limit of {LONGEST_LINE:,} characters.")
    return lines


def numbered(text: str) -> list[Line]:
    return [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;|\"'-:")]


def without_comments(lines: Sequence[Line]) -> list[Line]:
    return [(n, TRAILING_COMMENT.sub("", text)) for n, text in lines if not COMMENT.match(text)]


def split(text: str, separator: str, width: int = 0) -> list[str]:
    """Drops the empty cells at its end, down to this width."""
    text = text.replace("\t", " ").strip() if separator == " " else text
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [text]
    cells = [cell.strip(" \t'") for cell in cells]
    while len(cells) > width and not cells[-1]:
        cells.pop()
    return cells


def below_header(path: str, lines: list[Line], name: Callable[..., list[str]]) -> Table | None:
    """The header is the last line above the rows whose headings `name` can make sense of."""
    position, headings = 0, list[str]()
    for index, (_, text) in enumerate(lines[:MOST_TITLES]):
        if not COMMENT.match(text) and len(re.findall(r"(?:^|[\s,;|])\W{0,3}\d", text)) > 1:
            if headings:
                break
            if not re.search(r"[^\W\d]{2}", text):
                continue
        text = re.sub(r"^\s*[^\W\d]+:\s", "", COMMENT.sub("", text))  # less a label, as "columns:"
        spaced = re.sub(r"(?<=\S)[ \t]{1,8}(?=[\[(])", "_", text)  # "omega [meV]" is one heading
        spaced = BRACKETS.sub(lambda match: match[0].replace(" ", ""), spaced)
        options = (split(spaced if each == " " else text, each) for each in ";\t|, ")
        if found := next(filter(name, options), None):
            position, headings = index, found
    if not headings:
        return None
    header, body = WORD.findall(lines[position][1]), []
    for number, text in lines[position + 1 :]:  # files that were joined have the header again
        if header[-1] not in text or {*(words := WORD.findall(text))} != {*header}:
            body.append((number, text))
        elif words != header:
            raise InputError(f"{path}, line {number}: gives the columns in another order.")
    return table_of(path, without_comments(body), headings, name(headings))


def layout_of(body: list[Line], wanted: int = 0) -> tuple[str, int]:
    """Returns the separator that gives the wanted width or the most numbers, and that width."""

    def fit(separator: str) -> tuple[bool, float, int]:
        rows = [split(text, separator, wanted) for _, text in body[:SAMPLED_ROWS]]
        cells, width = [cell for row in rows for cell in row if cell], mode([*map(len, rows), 0])
        numeric = sum(NUMBER.fullmatch(cell) is not None for cell in cells) / (len(cells) or 1)
        return width == wanted and numeric > 0, numeric * (width > 1), width

    separator = max(SEPARATORS, key=lambda each: fit(each)[:2])
    return separator, fit(separator)[2]


def table_of(path: str, body: list[Line], headings: list[str], names: list[str]) -> Table:
    if not body:
        raise InputError(f"{path}: has no rows of numbers.")
    separator, width = layout_of(body, len(names))
    rows = [split(text, separator, len(names)) for _, text in body]
    if headings and width == len(names) + 1 and counts_rows([row[0] for row in rows if row]):
        headings, names = ["", *headings], ["", *names]  # R gives that column no heading
    table = Table(path, headings, names, rows, [number for number, _ in body])
    for row in (row for row, cells in enumerate(rows) if len(cells) != len(names)):
        problem = f"expected {len(names)} columns, but found {quoted(body[row][1].strip())}"
        advice = "Start a remark with #. With decimal commas, separate the columns by semicolons"
        raise table.refusal(row, f"{problem}. {advice}. {ON_NUMBERS}")
    if commas := _numbers_with(",", rows):
        points = _numbers_with(".", rows)
        if points or all(THOUSANDS.fullmatch(cell) for _, cell in commas):
            row, cell = (points if 0 < len(points) < len(commas) else commas)[0]
            raise table.refusal(row, f'"{cell}" is ambiguous. {ON_NUMBERS}')
    return table


def _numbers_with(mark: str, rows: list[list[str]]) -> list[tuple[int, str]]:
    cells = ((row, cell) for row, own in enumerate(rows) for cell in own if mark in cell)
    return [(row, cell) for row, cell in cells if NUMBER.fullmatch(cell)]


def counts_rows(cells: Sequence[str]) -> bool:
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1))
