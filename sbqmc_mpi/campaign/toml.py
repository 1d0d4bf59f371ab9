"""A campaign's text, and the plain dictionary that stands for it."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sbqmc_mpi._errors import InputError, quoted

Raw = dict[str, Any]
LARGEST_FILE = 16 << 20  # bytes
DEEPEST = 20  # arrays, tables and dotted keys
LONGEST_WORD = 400  # characters of a number or a key
# Each runs on to the end if it is not closed, so that no text takes more than one pass.
TEXT_OR_COMMENT = re.compile(
    r'''"""(?:[^\\"]|\\.|"(?!""))*+(?:"{3,5})?|"(?:[^\\"\n]|\\.)*+"?|'''
    r"""'''(?:[^']|'(?!''))*+(?:'{3,5})?|'[^'\n]*+'?|#[^\n]*+""",
    re.S,
)
TEXT_OR_BOOLEAN = re.compile(rf"{TEXT_OR_COMMENT.pattern}|(=[ \t]*(?:true|false)\b)", re.S | re.I)
TOO_DEEP = f"nests more than the limit of {DEEPEST} levels"


def parse_toml(text: str) -> Raw:
    _check_limits(text)
    try:
        return tomllib.loads(_with_lower_case_booleans(text))
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+), column \d+\)$", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1].strip()[:80]}" if line else ""
        raise InputError(
            " ".join(f"is not valid TOML: {error}{shown}.".split())
            + " Text needs straight quotes, numbers look like 0.5 or 1e-3, and a path with "
            "backslashes needs single quotes."
        ) from None


def _with_lower_case_booleans(text: str) -> str:
    return TEXT_OR_BOOLEAN.sub(lambda match: match[1].lower() if match[1] else match[0], text)


def _check_limits(text: str) -> None:
    """Beyond them, the parser would exhaust its stack, or take time as the square."""
    bare = TEXT_OR_COMMENT.sub(lambda match: "_" + "\n" * match[0].count("\n"), text)

    def refuse(position: int, problem: str) -> None:
        raise InputError(f"line {bare.count(chr(10), 0, position) + 1} {problem}.")

    if long := re.search(rf"(?<!\w)\w{{{LONGEST_WORD + 1}}}", bare):
        refuse(long.start(), f"has a number or a key beyond the limit of {LONGEST_WORD} characters")
    if dotted := re.search(rf"(?:\.[\w \t-]*+){{{DEEPEST}}}", bare):
        refuse(dotted.start(), TOO_DEEP)
    symbols = np.frombuffer(bare.encode("ascii", "replace"), np.uint8)
    steps = np.isin(symbols, list(b"[{")).astype(np.int8) - np.isin(symbols, list(b"]}"))
    if (too_deep := np.cumsum(steps, dtype=np.int32) > DEEPEST).any():
        refuse(int(too_deep.argmax()), TOO_DEEP)


def plain(value: Any, depth: int = 0) -> Any:
    """Lower-case keys, and lists and Python numbers in place of NumPy's."""
    if depth > DEEPEST:
        raise InputError(f"it {TOO_DEEP}.")
    if isinstance(value, Mapping):
        table = {}
        for key, each in value.items():
            name = str(key).strip().lower().replace("-", "_")
            if name in table:
                raise InputError(
                    f"the key {quoted(name)} is given twice: letter case, - and _ do not count."
                )
            table[name] = plain(each, depth + 1)
        return table
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, range) and value[LARGEST_FILE:]:
        raise InputError(f"a range has more than the limit of {LARGEST_FILE:,} values.")
    if isinstance(value, list | tuple | range):
        return [plain(each, depth + 1) for each in value]
    if isinstance(value, int) and abs(value).bit_length() > 4 * LONGEST_WORD:
        raise InputError(f"a number is beyond the limit of {LONGEST_WORD} digits.")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def to_toml(raw: Raw) -> str:
    """Returns the text that is stored for a campaign given as a dictionary."""

    def entries(table: Raw) -> list[str]:
        return [f"{key} = {inline(value)}" for key, value in table.items() if value is not None]

    def inline(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(entries(value)) + " }"
        if isinstance(value, list):
            return "[" + ", ".join(map(inline, value)) + "]"
        name = f"<function {getattr(value, '__name__', '')}>"
        return json.dumps(name if callable(value) else value, default=str, ensure_ascii=False)

    text = "".join(f"{entry}\n" for entry in entries(raw))
    return text.encode(errors="replace").decode()  # a path may hold bytes that are no text
