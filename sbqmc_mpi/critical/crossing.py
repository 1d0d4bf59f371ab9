"""The crossing analysis: pairs of curves, their crossings, and the critical coupling."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from math import isclose
from typing import Any

import numpy as np

from sbqmc_mpi.critical.extrapolation import (
    CriticalCoupling,
    NoFitError,
    Window,
    extrapolate,
    loose_exponent_warning,
)
from sbqmc_mpi.critical.intersection import NoCrossingError, intersect
from sbqmc_mpi.critical.scaling import Scaling, spread

USUAL_RATIO = {"beta": 10.0, "length": 2.0}
RATIO_TOLERANCE = 0.015  # so that 3.2e-3 pairs with 3.16e-4


@dataclass(frozen=True)
class Crossing:
    """Of the curves at `size` and at a larger one. `slope` is the larger's less the smaller's."""

    size: float
    mean: float
    error: float
    value: float
    value_error: float
    slope: float
    slope_error: float


@dataclass(frozen=True)
class CrossingAnalysis:
    """`alpha_c` is None where the data supports no fit. `message` says why, or voices a doubt."""

    observable: str
    coupling: str
    size: str  # what a size is: "beta" or "length"
    power: float
    ratio: float
    crossings: list[Crossing]
    skipped: list[tuple[float, str]]
    alpha_c: CriticalCoupling | None
    windows: list[Window]
    message: str | None
    _scaling: Scaling = field(repr=False)

    def label(self, size: float) -> dict[str, float]:
        """A size as it is shown: a temperature or a length."""
        if self.size == "beta":
            return {"temperature": float(f"{1 / size:.9g}")}
        return {"length": round(size)}

    def to_json(self) -> dict[str, Any]:
        def labelled(item: Crossing | Window, key: str) -> dict[str, Any]:
            values = asdict(item)
            return self.label(values.pop(key)) | values

        return {
            "alpha_c": asdict(self.alpha_c) if self.alpha_c else None,
            "message": self.message,
            **{key: getattr(self, key) for key in ("observable", "coupling", "power", "ratio")},
            "crossings": [labelled(crossing, "size") for crossing in self.crossings],
            "skipped": [self.label(size) | {"reason": reason} for size, reason in self.skipped],
            "windows": [labelled(window, "smallest_size") for window in self.windows],
        }


def pair_up(
    sizes: Sequence[float], usual: float, ratio: float | None
) -> tuple[float, list[tuple[int, int]]]:
    """Pairs of sizes in a fixed ratio: the usual one or, failing that, the commonest."""

    def pairs(ratio: float) -> list[tuple[int, int]]:
        return [
            (i, j)
            for i, small in enumerate(sizes)
            for j, large in enumerate(sizes)
            if j > i and isclose(large / small, ratio, rel_tol=RATIO_TOLERANCE)
        ]

    if ratio is None and not pairs(usual) and len(sizes) > 1:
        steps = Counter(float(f"{large / small:.3g}") for small, large in pairwise(sizes))
        ratio = steps.most_common(1)[0][0]
    return ratio or usual, pairs(ratio or usual)


def analyse(scaling: Scaling, ratio: float | None, exponent: float | None) -> CrossingAnalysis:
    curves = scaling.curves
    ratio, pairs = pair_up([curve.size for curve in curves], USUAL_RATIO[scaling.size], ratio)
    crossings, samples, skipped = [], [], []
    for small, large in ((curves[i], curves[j]) for i, j in pairs):
        try:
            found = intersect(small, large, scaling.coupling)
        except NoCrossingError as reason:
            skipped.append((small.size, str(reason)))
            continue
        quantities = found.x, found.y, found.opening
        crossings.append(
            Crossing(small.size, *(v for q in quantities for v in (float(q[0]), spread(q))))
        )
        samples.append(found.x)

    alpha_c, windows, message = None, list[Window](), None
    try:
        sizes = np.array([crossing.size for crossing in crossings])
        if not pairs:
            present = ", ".join(f"{curve.size:.7g}" for curve in curves)
            raise NoFitError(f"the data has only {scaling.size} = {present}, which makes no pair")
        alpha_c, windows = extrapolate(sizes, np.array(samples).T, exponent)
        message = None if exponent else loose_exponent_warning(windows)
    except NoFitError as reason:
        message = f"no critical {scaling.coupling}: {reason}."
    settings = scaling.observable, scaling.coupling, scaling.size, scaling.power, ratio
    return CrossingAnalysis(*settings, crossings, skipped, alpha_c, windows, message, scaling)
