"""What the analyses end with: a value at infinite size, or a reason why there is none."""

from dataclasses import dataclass
from math import hypot

from scipy.special import chdtrc

from sbqmc_mpi.text.numbers import formatted, with_error

POOR_FIT = 0.003  # a p-value
DROP_PENALTY = 2.0  # Akaike's, for each point that a window leaves out


class NoFitError(Exception):
    pass


@dataclass(frozen=True)
class Extrapolated:
    mean: float
    error: float  # statistical
    systematic: float

    @property
    def total(self) -> float:
        return hypot(self.error, self.systematic)

    def __str__(self) -> str:
        return with_error(self.mean, self.total)

    def __format__(self, specification: str) -> str:
        return formatted(self.mean, str(self), specification)


def p_value_of(chi_squared: float, freedom: float) -> float:
    return float(chdtrc(max(freedom, 0.5), chi_squared))


def with_message(result: str | None, message: str | None) -> str:
    """A result is never printed without its doubt."""
    return "; ".join(filter(None, (result, message)))


def sentences(*parts: str | None) -> str | None:
    """Joins those that there are."""
    return " ".join(filter(None, parts)) or None
