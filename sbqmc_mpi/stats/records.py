"""What is kept of a chain, apart from its state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, Protocol

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.parameters import (
    DISORDER,
    IMPLIED,
    OHMIC_SLOPE,
    SAMPLE,
    is_strength,
    without_implied,
)
from sbqmc_mpi.physics.sites import site_values
from sbqmc_mpi.stats.layout import Layout

TELLING_AT_ZERO = ("periodic", "g", "bond_decay", "bath_decay")  # any other 0 means "none"
PROBE = "probe"

Parameters = dict[str, Any]


@dataclass
class Record:
    point: str  # a digest of the parameters and the update
    parameters: Parameters
    update: str
    layout: Layout
    seed: int
    replica: int  # negative for a probe
    bins: Array  # [bin, column]: means over consecutive sweeps
    bin_sweeps: Array  # all equal, but for the last
    comoments: Array  # Σ over sweeps of (x - mean)(x - mean)ᵀ, for the scalar columns
    code_version: str = ""
    cpu_seconds: float = 0.0
    warm_up_seconds: float = 0.0
    warm_up_steps: int = 0  # and later steps that ended no sweep
    extra_warm_up: int = 0
    ladder: str = ""  # chains with the same name here have exchanged configurations
    swaps_tried: int = 0
    swaps_accepted: int = 0
    round_trips: int = 0
    heading: int = 0  # which end of the ladder the present configuration has last seen
    busy: bool = False  # inside a step, so that it cannot be done
    doubt: str = ""  # about all its values: a key of `doubts.CAUSES`
    doubted: list[str] = field(default_factory=list)  # observables that are in doubt alone
    basis: str = ""  # the axes in which its sampler works. Formats 1 and 2 do not say
    labels: dict[str, str] = field(default_factory=dict)  # names that are no part of its identity
    restarts: int = 0  # after which it had stuck, and has dropped its bins. Since format 4
    # Of a sample, since format 4: how much likelier it is as a probe, and the number of those.
    rarity: float = 0.0
    probes: int | None = None

    def __post_init__(self) -> None:
        self.parameters = without_implied(self.parameters)

    @property
    def key(self) -> str:
        return chain_key(self.point, self.seed, self.replica)

    @property
    def sweeps(self) -> int:
        return int(self.bin_sweeps.sum())

    @property
    def advancement(self) -> tuple[int, int, int]:
        """Of two records of one chain, that with the larger value replaces the other."""
        return self.restarts, self.sweeps, self.warm_up_steps

    @property
    def is_averaged(self) -> bool:
        """Tells whether it is one of the samples of its point, and not a replica."""
        return DISORDER in self.parameters and SAMPLE not in self.parameters

    @property
    def is_probe(self) -> bool:
        return self.replica < 0

    def in_fewer_bins(self, most: int) -> "Record":
        starts = np.arange(
            0, len(self.bins), 1 << (max(len(self.bins) - 1, 0) // most).bit_length()
        )
        sweeps = np.add.reduceat(self.bin_sweeps, starts)
        shifts = np.add.reduceat((self.bins - self.bins[:1]) * self.bin_sweeps[:, None], starts)
        return replace(self, bins=self.bins[:1] + shifts / sweeps[:, None], bin_sweeps=sweeps)

    def in_layout(self, layout: Layout) -> "Record":
        """Returns it with the columns of a layout whose names it has all of."""
        if layout is self.layout or layout == self.layout:
            return self
        columns = layout.columns_in(self.layout)
        scalars = columns[: layout.scalar_width]
        comoments = self.comoments[scalars][:, scalars]
        # So it is for the samples of an average, where they would fill the memory.
        if not comoments.any():
            comoments = np.broadcast_to(0.0, comoments.shape)
        return replace(self, layout=layout, bins=self.bins[:, columns], comoments=comoments)

    def without_curves(self) -> "Record":
        layout = self.layout.without_curves()
        return replace(self, layout=layout, bins=self.bins[:, : layout.width])


def spins_of(record: Record) -> Array:
    """Returns that of each site, or the one that all have."""
    spin = record.parameters.get("spin", IMPLIED["spin"])
    tables = record.parameters.get("sites", ())
    return site_values(tables, prod(record.layout.shape), spin).get("spin", np.array([spin]))


def spin_of(record: Record) -> float:
    """Returns the root mean square over the sites."""
    return float(np.sqrt(np.mean(spins_of(record) ** 2)))


def chain_key(point: str, seed: int, replica: int) -> str:
    return f"{point}/seed{seed}-{f'replica{replica}' if replica >= 0 else f'{PROBE}{-replica}'}"


def bath_key(parameters: Mapping[str, Any], name: str, axis: str) -> Any:
    """A key of the spectrum on this axis."""
    parts = ("x", "y", "xy") if axis == "xy" else (axis, "xy") if axis in "xy" else (axis,)
    own = next((part for part in parts if f"spectrum_{part}" in parameters), None)
    keys = [f"{name}_{own}"] if own else [*(f"{name}_{part}" for part in parts), name]
    return next((parameters[key] for key in keys if key in parameters), None)


def varying(parameters: Sequence[Parameters]) -> list[str]:
    names = dict.fromkeys(name for each in parameters for name in each)
    return [name for name in names if len({repr(each.get(name)) for each in parameters}) > 1]


class Labelled(Protocol):
    @property
    def parameters(self) -> Parameters: ...

    @property
    def labels(self) -> dict[str, str]: ...


def by_labels(points: Sequence[Labelled]) -> list[Parameters]:
    """Gives their parameters as people read them. A table goes by its file, if that is unique."""
    shown = [point.parameters | point.labels for point in points]
    for file in {name for point in points for name in point.labels}:
        digest = file.replace("file", "digest")
        pairs = {(each.get(file), each.get(digest)) for each in shown}
        if len(pairs) == len(dict(pairs)):
            shown = [{k: v for k, v in each.items() if k != digest} for each in shown]
    return shown


def with_slopes(point: Labelled) -> Parameters:
    """Adds what its labels say of a spectrum, which an analysis needs."""
    slopes = {k: float(v) for k, v in point.labels.items() if k.startswith(OHMIC_SLOPE)}
    return point.parameters | slopes


def point_order(parameters: Mapping[str, Any]) -> list[tuple[str, list[float], str]]:
    """Sorts points by their other parameters, then by β, then by α. Lists come after lengths."""

    def place(name: str) -> tuple[bool, bool, bool, str]:
        return is_strength(name), name == "beta", name == "bonds", name

    def value(name: str) -> tuple[str, list[float], str]:
        numbers = _numbers_in(parameters[name])
        return name, numbers, "" if numbers else str(parameters[name])

    return [value(name) for name in sorted(parameters, key=place)]


def _numbers_in(value: Any) -> list[float]:
    if isinstance(value, list):
        return [number for each in value for number in _numbers_in(each)]
    return [value] if isinstance(value, int | float) else []


def numeric_in(points: Sequence[Parameters]) -> list[str]:
    """Names the parameters that are a number at every point."""

    def is_number(value: object) -> bool:
        return isinstance(value, int | float) and not isinstance(value, bool)

    return [name for name in points[0] if all(is_number(point.get(name)) for point in points)]


def describe(parameters: Mapping[str, Any]) -> str:
    """A point's name in messages."""
    shown = [
        f"{name} = {value:.8g}"
        for name, value in without_implied(parameters).items()
        if type(value) in (int, float) and name != "omega_c"
        if value or is_strength(name) or name in TELLING_AT_ZERO
    ]
    return ", ".join(filter(None, [str(parameters.get("kind", "")), *shown])) or "the point"
