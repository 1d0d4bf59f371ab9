"""Lengths of time, as typed on a command line and as shown."""

import re

from sbqmc_mpi._errors import InputError

UNITS = {"d": 86400.0, "h": 3600.0, "m": 60.0, "min": 60.0, "s": 1.0, "ms": 1e-3}
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
PART = re.compile(rf"({NUMBER})\s*(ms|min|[dhms])\s*")
CLOCK = re.compile(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?")


def parse_duration(value: str | float, what: str, bare_unit: float = 1.0) -> float:
    """Seconds, from 90, 30m, 1h30m or SLURM's M:S, H:M:S and D-H[:M[:S]]."""
    text, seconds = str(value).strip().lower(), 0.0
    if re.fullmatch(NUMBER, text):
        seconds = float(text) * bare_unit
    elif text and not PART.sub("", text):
        seconds = sum(float(number) * UNITS[unit] for number, unit in PART.findall(text))
    elif match := CLOCK.fullmatch(text):
        days, *rest = match.groups()
        fields = [0, *rest[:2]] if days is None and rest[2] is None else rest
        units = (86400, 3600, 60, 1)
        seconds = sum(int(n or 0) * unit for n, unit in zip([days, *fields], units, strict=True))
    if not 0 < seconds < 1e12:
        raise InputError(f'{what}: "{value}" is not a length of time. Write 90s, 30m or 1:30:00.')
    return float(seconds)


def format_duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.2g} s"
