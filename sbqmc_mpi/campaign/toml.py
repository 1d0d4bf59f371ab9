"""A campaign's text, and the plain dictionary that stands for it."""

import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from sbqmc_mpi._errors import InputError, quoted

Raw = dict[str, Any]
LARGEST_FILE = 16 << 20  # bytes
DEEPEST = 20  # arrays, tables and dotted keys
LONGEST_NUMBER = 400  # digits
TOO_DEEP = f"nests more than the limit of {DEEPEST} levels."
TOO_LONG = f"a number is beyond the limit of {LONGEST_NUMBER} digits."
# tomllib takes time and memory as the square of a key's parts, so it must not see very many.
ENDLESS_KEY = re.compile(r"""(?:\.[\w "'\t-]++){100}""")
TEXT_OR_BOOLEAN = re.compile(r""""[^"\n]*"|'[^'\n]*'|(=[ \t]*(?:true|false)\b)""", re.I)


def parse_toml(text: str) -> Raw:
    """Takes True and FALSE too, since letter case counts nowhere else."""
    if ENDLESS_KEY.search(text):
        raise InputError(TOO_DEEP)
    text = TEXT_OR_BOOLEAN.sub(lambda match: match[0].lower() if match[1] else match[0], text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+), column \d+\)$", str(error))
        shown = f": {text.split(chr(10))[int(line[1]) - 1].strip()[:80]}" if line else ""
        raise InputError(
            " ".join(f"is not valid TOML: {error}{shown}.".split())
            + " Text needs straight quotes, numbers look like 0.5 or 1e-3, and a path with "
            "backslashes needs single quotes."
        ) from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except ValueError:  # Python's own limit on the digits of an integer
        raise InputError(TOO_LONG) from None


def plain(value: Any, depth: int = 0) -> Any:
    """Lower-case keys, and lists and Python numbers in place of NumPy's."""
    if depth > DEEPEST:
        raise InputError(TOO_DEEP)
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
    if isinstance(value, int) and abs(value) >= 10**LONGEST_NUMBER:
        raise InputError(TOO_LONG)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def to_toml(raw: Raw) -> str:
    """Returns the text that is stored for a campaign given as a dictionary."""
    text = tomli_w.dumps(_writable(raw))
    return text.encode(errors="replace").decode()  # a path may hold bytes that are no text


def _writable(value: Any) -> Any:
    """TOML has no None, no functions and no complex numbers."""
    if isinstance(value, dict):
        return {key: _writable(each) for key, each in value.items() if each is not None}
    if isinstance(value, list):
        return [_writable(each) for each in value]
    if callable(value):
        return f"<function {getattr(value, '__name__', '')}>"
    return value if isinstance(value, int | float) else str(value)
