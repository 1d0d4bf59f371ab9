"""An observable against one coupling at several sizes, scaled, and resampled for its errors.

The size is β for one spin, or the length of a lattice.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.stats.records import Parameters, describe, is_coupling, varying

RESAMPLES = 2000
BLOCKS = 32  # of a ladder's history, for the correlation between its points


@dataclass(frozen=True)
class Datum:
    parameters: Parameters
    mean: float
    error: float
    # For each ladder or lone chain behind it: sweeps from the end, and its noise summed over them.
    noise: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class ScaledCurve:
    size: float
    x: Array
    samples: Array  # [resample, point]; the first row is the data
    error: Array


@dataclass(frozen=True)
class Scaling:
    observable: str
    coupling: str
    size: str  # "beta" or "length"
    power: float  # the observable is divided by size^power
    curves: list[ScaledCurve]


def scale(
    data: Sequence[Datum], observable: str, coupling: str | None, power: float | None
) -> Scaling:
    for datum in data:
        if not (np.isfinite(datum.mean) and np.isfinite(datum.error) and datum.error > 0):
            raise InputError(
                f"{describe(datum.parameters)}: {observable} is {datum.mean:g} ± {datum.error:g}, "
                "but a fit needs a finite value and an error above 0."
            )
    first, varied = data[0].parameters, varying([datum.parameters for datum in data])
    size = "length" if "length" in varied else "beta"
    scanned = [name for name in varied if name not in (size, "beta")]
    coupling = coupling or next(filter(is_coupling, [*scanned, *([] if scanned else first)]), None)
    coupling = coupling or next(iter(scanned), "alpha")
    if not all(isinstance(datum.parameters.get(coupling), int | float) for datum in data):
        raise InputError(f'not every point has a number "{coupling}". Name one with --coupling.')
    others = [name for name in scanned if name != coupling]
    if size == "length" and not others and coupling != "beta":
        sizes = {(datum.parameters[size], datum.parameters.get("beta")) for datum in data}
        others = ["beta"] if len(sizes) > len({length for length, _ in sizes}) else []
    if others:
        raise InputError(
            f"besides {coupling} and {size}, the points differ in {', '.join(others)}. "
            f"Choose one value, as in --where {others[0]}={first.get(others[0])}."
        )
    if power is None:
        power = _usual_power(observable, size, first)

    samples, members = _resample(data), defaultdict(list)
    for index in sorted(range(len(data)), key=lambda i: data[i].parameters[coupling]):
        members[float(f"{data[index].parameters[size]:.9g}")].append(index)
    curves = [
        ScaledCurve(
            value,
            np.array([data[i].parameters[coupling] for i in indices], float),
            samples[:, indices] / value**power,
            np.array([data[i].error for i in indices]) / value**power,
        )
        for value, indices in sorted(members.items())
    ]
    return Scaling(observable, coupling, size, power, curves)


def _usual_power(observable: str, size: str, parameters: Parameters) -> float:
    """At the critical point of a spin in a power-law bath, χ ∝ T^-s and C(β/2) ∝ T^(1-s)."""
    name, _, axis = observable.rpartition("_")
    if size != "beta" or name not in ("chi", "c_half"):
        return 0.0
    for key in (f"s_{axis}", *(["s_xy"] if axis in "xy" else []), "s"):
        if key in parameters:
            return float(parameters[key]) - (name == "c_half")
    raise InputError(
        f"{observable} is scaled by T^s, but there is no s. Give the power with --power."
    )


def _resample(data: Sequence[Datum]) -> Array:
    """Gaussian noise of each point's error, correlated as the blocks of its ladders are."""
    rng = np.random.default_rng(0)
    order = sorted(range(len(data)), key=lambda i: (data[i].mean, data[i].error))
    longest: dict[str, float] = defaultdict(float)
    for datum in data:
        for name, (sweeps, _) in datum.noise.items():
            longest[name] = max(longest[name], sweeps[-1])
    noise, squares = np.zeros((RESAMPLES, len(data))), np.zeros(len(data))
    for name in sorted(longest):
        dice = rng.normal(size=(RESAMPLES, BLOCKS))
        edges = np.linspace(0, longest[name], BLOCKS + 1)
        for index in (index for index in order if name in data[index].noise):
            blocks = np.diff(np.interp(edges, *data[index].noise[name]))
            noise[:, index] += dice @ blocks
            squares[index] += blocks @ blocks
    for index in (index for index in order if squares[index] == 0):
        noise[:, index], squares[index] = rng.normal(size=RESAMPLES), 1.0
    noise *= np.array([datum.error for datum in data]) / np.sqrt(squares)
    return np.array([datum.mean for datum in data]) + np.r_[np.zeros((1, len(data))), noise]


def spread(samples: Array) -> float:
    """Half the central 68% of the resamples, which a few wild fits cannot distort."""
    low, high = np.nanpercentile(samples[1:], [15.865, 84.135])
    return float(high - low) / 2
