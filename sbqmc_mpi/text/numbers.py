"""Numbers as they are typed and shown."""

import re
from collections.abc import Sequence
from math import floor, isfinite, log10

# Fortran writes 1.0D-3, and drops the letter before an exponent of three digits.
NUMBER = re.compile(r"([+-]?(?:\d*+[.,]\d++|\d++\.?))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.I)


def parse_number(text: str) -> float | None:
    """Returns None unless it is a finite number. A comma is a decimal mark."""
    if not (match := NUMBER.fullmatch(text)):
        return None
    value = float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    return value if isfinite(value) else None


def with_error(mean: float, error: float) -> str:
    """8.5713(52), with two digits of the error."""
    if not (isfinite(mean) and isfinite(error) and error > 1e-13 * abs(mean)):
        return f"{mean:.8g}"
    decimals = max(0, 1 - floor(log10(error)))
    return f"{mean:.{decimals}f}({error * 10**decimals:.0f})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def listed(words: Sequence[str], most: int = 6) -> str:
    """Joins the first few words, and counts the rest."""
    more = f" and {len(words) - most:,} more" * (len(words) > most)
    return ", ".join(words[:most]) + more


def formatted(mean: float, text: str, specification: str) -> str:
    """A format for numbers, such as .3f, gives the mean. Any other lays out the text."""
    is_numeric = re.search(r"([eEfFgGn%]|\.\d+)$", specification)
    return format(mean if is_numeric else text, specification)
