"""The table of parameters: the keys of a campaign that say what a point is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from sbqmc_mpi.physics.cells import CELLS, LISTED, OWN_CELL
from sbqmc_mpi.physics.model import FIELDS, KINDS

REQUIRED = ...  # in place of a default
PARTS = ("xy", "x", "y", "z")  # that may have a spectrum of their own
MOST_SPIN = 15
LARGEST_POWER = 20  # of the size, by which an observable may be scaled
THERMAL = ("beta", "temperature")  # the couplings of a thermal transition
DISORDER, SAMPLE = "disorder", "sample"  # the second marks one sample, as results show it
# They mark the nodes of a path in β: with its unit, and the β to which a kernel belongs.
PATH, KERNEL_BETA = "path", "kernel_beta"
SELF_CONSISTENT = "self-consistent"
OHMIC_SLOPE = "ohmic_slope"  # J/2πω at ω = 0 and α = 1, of a table or a function. It is a label
SPECTRA = (
    *("power-law", "drude", "lorentzian", "modes", "table", "function"),
    *("kernel", SELF_CONSISTENT),
)


class Scans(Enum):
    """A key that takes one of these can be scanned, by a list or a range."""

    NUMBERS = auto()
    POSITIVE = auto()
    NOT_NEGATIVE = auto()
    WHOLE = auto()
    SPINS = auto()


@dataclass(frozen=True)
class Parameter:
    key: str  # in a campaign file
    tables: tuple[str, ...]  # that have it. A spectrum's name stands for [bath] with that spectrum
    # Numbers, a choice of words, or else a syntax that `campaign/schema.py` names.
    takes: Scans | tuple[str, ...] | str
    default: Any = None
    searched: bool = False
    tempered: bool = False
    is_strength: bool = False  # of a bath. Tempering in "alpha" varies them all
    symbol: str = ""  # in TeX, unless it follows from the name
    renamed: str = ""  # where results call it otherwise
    implied: bool = False  # a point's name leaves it out at its default, as every new key must

    @property
    def name(self) -> str:
        return self.renamed or self.key


def _strength(key: str, symbol: str) -> Parameter:
    flags: dict[str, Any] = {"searched": True, "tempered": key == "alpha", "is_strength": True}
    return Parameter(key, ("model",), Scans.NOT_NEGATIVE, symbol=symbol, **flags)


def _coupling(key: str, table: str) -> Parameter:
    return Parameter(key, (table,), Scans.NUMBERS, 0.0, searched=True, tempered=True)


# Within a table, a point's parameters keep this order.
TABLE = (
    Parameter("kind", ("model",), tuple(KINDS), REQUIRED),
    _strength("alpha", r"\alpha"),
    *(_strength(f"alpha_{part}", rf"\alpha_{{{part}}}") for part in PARTS),
    *(_coupling(key, "model") for key in FIELDS),
    Parameter("spin", ("model",), Scans.SPINS, 0.5, symbol="S", implied=True),
    Parameter("d_z", ("model",), Scans.NUMBERS, 0.0, searched=True, tempered=True, implied=True),
    Parameter(
        "counter_rotating", ("model",), Scans.NUMBERS, 0.0, searched=True, symbol="r", implied=True
    ),
    Parameter("sites", (), "tables"),
    Parameter(DISORDER, (), "tables"),
    Parameter("spectrum", ("bath",), SPECTRA, "power-law"),
    Parameter("shared", ("bath",), "flag", False),
    Parameter("profile", ("bath",), "list"),
    Parameter("decay", ("bath",), Scans.NOT_NEGATIVE, renamed="bath_decay"),
    Parameter("mode_frequency", ("bath",), Scans.POSITIVE),
    Parameter("s", ("power-law",), Scans.POSITIVE, REQUIRED),
    Parameter(
        "omega_c", ("power-law", "drude", "function"), Scans.POSITIVE, 1.0, symbol=r"\omega_c"
    ),
    Parameter("cutoff", ("power-law",), ("hard", "exponential"), "hard"),
    Parameter("omega_0", ("lorentzian",), Scans.POSITIVE, REQUIRED, symbol=r"\omega_0"),
    Parameter("width", ("lorentzian",), Scans.POSITIVE, REQUIRED, symbol=r"\Gamma"),
    Parameter("omega", ("modes",), "frequencies", REQUIRED, symbol=r"\omega"),
    Parameter("gamma", ("modes",), "couplings", REQUIRED, symbol=r"\gamma"),
    Parameter("j", (SELF_CONSISTENT,), Scans.POSITIVE, REQUIRED),
    Parameter("digest", (), "text"),  # of a table or a function
    Parameter(OHMIC_SLOPE, (), "text"),
    Parameter("kind", ("lattice",), (*CELLS, OWN_CELL, LISTED), REQUIRED, renamed="lattice"),
    Parameter("length", ("lattice",), Scans.WHOLE, symbol="L"),
    Parameter("periodic", ("lattice",), "flag", True),
    *(_coupling(key, "lattice") for key in ("j_xy", "j_z")),
    Parameter("decay", ("lattice",), Scans.NOT_NEGATIVE, searched=True, renamed="bond_decay"),
    Parameter("g", ("lattice",), Scans.NUMBERS, 1.0, searched=True, implied=True),
    Parameter("vectors", ("lattice",), "vectors"),
    Parameter("basis", ("lattice",), "vectors"),
    Parameter("bonds", ("lattice",), "bonds"),
    Parameter("beta", ("run",), Scans.POSITIVE, searched=True, tempered=True, symbol=r"\beta"),
    Parameter("temperature", ("run",), Scans.POSITIVE, searched=True, tempered=True, symbol="T"),
    Parameter("start", ("run",), ("auto", "random", "ordered"), "auto"),
    Parameter("tau", ("measure",), "times", symbol=r"\tau"),
    Parameter("matsubara", ("measure",), "count of frequencies"),
    Parameter("wave_vectors", ("measure",), "flag", False),
    Parameter("sites", ("measure",), "site numbers", renamed="measured_sites"),
    Parameter("order", ("measure",), "order"),
    Parameter("thermodynamics", ("measure",), "flag", False),
)
PARAMETERS = {parameter.name: parameter for parameter in TABLE}
IMPLIED = {parameter.name: parameter.default for parameter in TABLE if parameter.implied}


def named_for(part: str, name: str) -> str:
    """Returns a point's name for a key of one component's spectrum. j_z would be a lattice's."""
    return f"{'bath_j' if name == 'j' else name}_{part}" if part else name


_OF_A_PART = {
    named_for(part, each.name): each
    for each in TABLE
    if each.name in ("spectrum", "digest", OHMIC_SLOPE) or set(each.tables) & set(SPECTRA)
    for part in PARTS
}


def declared(name: str) -> Parameter | None:
    return PARAMETERS.get(name) or _OF_A_PART.get(name)


def is_strength(name: str) -> bool:
    return name in PARAMETERS and PARAMETERS[name].is_strength


def is_searched(name: str) -> bool:
    return name in PARAMETERS and PARAMETERS[name].searched


def without_implied(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in parameters.items() if IMPLIED.get(name, ...) != value}


def with_implied(points: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Fills in the defaults of the keys that any of them has, so that a scan can pass through."""
    varied = [name for name in IMPLIED if any(name in point for point in points)]
    return [point | {name: point.get(name, IMPLIED[name]) for name in varied} for point in points]
