"""Numbers as they are shown."""

import re
from collections.abc import Sequence
from math import floor, isfinite, log10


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
