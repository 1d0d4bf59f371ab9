"""Numbers as they are shown."""

from math import floor, isfinite, log10


def with_error(mean: float, error: float) -> str:
    """8.5713(52), with two digits of the error."""
    if not (isfinite(mean) and isfinite(error) and error > 1e-13 * abs(mean)):
        return f"{mean:.8g}"
    decimals = max(0, 1 - floor(log10(error)))
    return f"{mean:.{decimals}f}({error * 10**decimals:.0f})"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)
