"""Whether a transition is of first order.

Its step narrows as 1/volume, in space and time. A continuous one narrows more slowly: for most
universality classes, 1/ν is about half of the volume's exponent. Small sizes lie between the two,
so it also counts how the exponent runs, and whether there is order at the transition itself.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from math import hypot, log

import numpy as np

from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.data.noise import Datum
from sbqmc_mpi.critical.data.scaling import ScaledCurve, Scaling
from sbqmc_mpi.critical.evidence.gaps import CLEAR
from sbqmc_mpi.critical.evidence.smoothing import Axis, smooth
from sbqmc_mpi.critical.evidence.steps import Narrowing, Step, latest, narrowings, steps_of, trend
from sbqmc_mpi.critical.first_order.two_phases import Shape, fit_two_phases
from sbqmc_mpi.critical.hamiltonian import Hamiltonian
from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.stats.observables import Kind, meaning_of

# Shares of the volume's exponent.
LIKE_THE_VOLUME, ABOVE_CONTINUOUS, STALLED = 0.8, 0.66, 0.6
UNKNOWN_DIMENSION = 0.86  # then more is asked for, since the volume may be a larger one
ROUGHEST = 0.2  # the relative error of an exponent that counts as measured
# A dip has deepened if it falls by so much of the step's height, or to so much of its value.
DEEPER, SHARE_LEFT = 0.1, 0.6
FAR_BELOW = -0.3
EVEN_SHARE = 0.5
LEAST_GROWTH = 0.01  # of the scaled χ with ln β. Less may be a correction to scaling
ROUGHEST_ORDER, MOST_SIZES = 0.05, 6  # its relative error, and its sizes
LEVELLED = 0.35  # of its steepest slope, at the top of a jump in the order


class FirstOrder(Enum):
    NO = auto()
    BY_EXPONENT = auto()  # possibly, unless a scaling fit measures a smaller one
    POSSIBLE = auto()
    YES = auto()


@dataclass(frozen=True)
class FirstOrderSigns:
    verdict: FirstOrder
    evidence: str  # a few words on how the step narrows, if that is measured
    shape: Shape
    narrowings: list[Narrowing]


def _is_order(scaling: Scaling) -> bool:
    kind = meaning_of(scaling.observable).kind
    return bool(scaling.universality.power) and kind is not Kind.RATIO


def falls_below_zero(scaling: Scaling) -> bool:
    """Binder's cumulant does so beside a first-order transition, ever further as the size grows."""
    lowest = [np.min(curve.mean + CLEAR * curve.error) for curve in scaling.curves]
    is_falling = bool(lowest[-1] < min(FAR_BELOW, 1.5 * lowest[0]))
    return scaling.observable.startswith("binder") and is_falling


def step_curves(scaling: Scaling) -> list[ScaledCurve]:
    """A ratio has a step as it is. A susceptibility has one once it is divided by the volume.

    Unreliable points are left out, since a chain that seldom tunnels may be on either plateau.
    """
    kind, is_order = meaning_of(scaling.observable).kind, _is_order(scaling)

    is_cumulant, top = falls_below_zero(scaling), max(curve.mean.max() for curve in scaling.curves)

    def value(datum: Datum) -> tuple[float, float] | None:
        if is_cumulant:  # this is about ⟨m²⟩²/⟨m⁴⟩, which is the ordered phase's share
            share = 1 / (1 + 3 * (top - datum.mean))
            return (share, 3 * share**2 * datum.error) if datum.reliable else None
        point = datum.parameters
        sites = (
            point["length"] ** (scaling.hamiltonian.dimension or 1)
            if scaling.size == "length"
            else 1
        )
        beta = point.get("beta") or 1 / point.get("temperature", 1)
        time = 1 if kind in (Kind.CORRELATION, Kind.STRUCTURE) else beta
        volume = sites * time if is_order else 1
        return (datum.mean / volume, datum.error / volume) if datum.reliable else None

    return scaling.with_values(value)


def _shift_power(hamiltonian: Hamiltonian) -> float | None:
    """Returns the power of 1/L with which the two phases' energies differ from their limits.

    With short bonds on a torus they reach those faster than the step narrows.
    """
    if hamiltonian.is_shared:  # its zero-point energy does not grow with the lattice
        return hamiltonian.dimension
    is_open = hamiltonian.parameters.get("periodic") is False
    return 1 if is_open or hamiltonian.has_decay else None


def steepest_place(scaling: Scaling) -> float:
    """Returns the coupling at which the largest size's step rises most between two points."""
    curve = (step_curves(scaling) or scaling.curves)[-1]
    after = int(np.argmax(abs(np.diff(curve.mean, prepend=curve.mean[0]))))
    return float(curve.x[after] + curve.x[max(after - 1, 0)]) / 2


def read_signs(scaling: Scaling, near: float) -> FirstOrderSigns:
    """`near` is a coupling at which the curves cross."""
    couplings = np.concatenate([curve.x for curve in scaling.curves])
    axis, curves = Axis.spanning(couplings[couplings != 0]), step_curves(scaling)
    steps = steps_of(curves, axis, near)
    found = narrowings(steps, scaling.size)
    dimension, z = scaling.hamiltonian.dimension, scaling.rule.exponent if scaling.rule else 0.0
    volume = 1.0 if scaling.size == "beta" else (dimension or 1) + z
    is_known = scaling.size == "beta" or dimension is not None
    shift = _shift_power(scaling.hamiltonian) if scaling.size == "length" else None
    shape = Shape(
        axis,
        curves,
        steps,
        _is_order(scaling),
        volume,
        shift,
        EVEN_SHARE if scaling.universality.is_symmetric else None,
    )
    is_step = bool(steps) and (not shape.is_order or _levels_off(steps[-1]))
    measured = _exponent(shape, found) if is_step else None
    if measured is None:
        return FirstOrderSigns(FirstOrder.NO, "", shape, found * is_step)

    (exponent, error), (rise, rise_error) = measured, trend(found)
    least, stalls = exponent - 2 * error, bool(found) and _stalls(found[-1], steps[-1], volume)
    size = "β" if scaling.size == "beta" else "L"
    evidence = f"the step narrows as {size}^-{exponent:.2f}"
    order_grows, order_runs_away = _order_at(scaling, near)
    overshoots = falls_below_zero(scaling) or (not shape.is_order and _overshoot_grows(steps))
    overshoot_grows = overshoots and exponent > STALLED * volume
    is_between, rises = exponent - error > ABOVE_CONTINUOUS * volume, rise > CLEAR * rise_error
    is_volume = least > _threshold(scaling, volume)
    if (is_volume or (overshoot_grows and least > LIKE_THE_VOLUME * volume)) and not stalls:
        verdict, evidence = FirstOrder.YES, f"{evidence}, as the inverse of the volume does"
        if not is_known:
            volume = max(round(exponent - z - 0.25), 1) + z
            evidence += f" for a lattice of dimension {volume - z:g}"
    elif order_runs_away and rise > 2 * rise_error:
        verdict = FirstOrder.YES
        evidence += ", faster at each size, and the spin is ordered at the transition itself"
    elif order_grows:
        verdict = FirstOrder.POSSIBLE
        evidence += ", and the order at the transition itself still grows with β"
    elif overshoot_grows:
        verdict = FirstOrder.POSSIBLE
        evidence += ", and the curves overshoot ever more, as where two phases coexist"
    elif not is_known and exponent > LIKE_THE_VOLUME * volume and _mixes_two_phases(shape):
        verdict = FirstOrder.POSSIBLE
        evidence += ", and has the shape of two phases that coexist in one dimension"
    elif exponent > _threshold(scaling, volume) or (is_between and (is_known or rises)):
        verdict = FirstOrder.BY_EXPONENT
        evidence += f", where a first-order transition tends to {size}^-{volume:g}"
    else:
        verdict = FirstOrder.NO
    return FirstOrderSigns(verdict, evidence, replace(shape, volume=volume), found)


def with_fit(
    signs: FirstOrderSigns, scaling: Scaling, inverse_nu: Extrapolated | None
) -> FirstOrderSigns:
    """Weighs in the exponent of a scaling fit, where that has a result."""
    if inverse_nu is None or not inverse_nu.total:  # one from theory is no evidence
        return signs
    volume = signs.shape.volume
    if signs.verdict is FirstOrder.BY_EXPONENT:
        is_continuous = inverse_nu.mean + 3 * inverse_nu.total < ABOVE_CONTINUOUS * volume
        return replace(signs, verdict=FirstOrder.NO) if is_continuous else signs
    if not signs.evidence and inverse_nu.mean + 2 * inverse_nu.total > _threshold(scaling, volume):
        evidence = (
            f"a power law would have 1/nu = {inverse_nu}, which is near the volume's exponent"
        )
        return replace(signs, verdict=FirstOrder.POSSIBLE, evidence=evidence)
    return signs


def _threshold(scaling: Scaling, volume: float) -> float:
    """Returns the exponent above which a step narrows as the volume grows."""
    if scaling.size == "beta" or scaling.hamiltonian.dimension:
        return LIKE_THE_VOLUME * volume
    return UNKNOWN_DIMENSION * max(volume, 2)  # only long-range bonds order in one dimension


def _exponent(shape: Shape, found: list[Narrowing]) -> tuple[float, float] | None:
    """Where the points are too far apart for the largest size's step, a form has to help."""
    if not shape.steps[-1].is_resolved:
        mixture = fit_two_phases(shape, is_fixed=False)
        if mixture and mixture.exponent.total < ROUGHEST * mixture.exponent.mean:
            return mixture.exponent.mean, mixture.exponent.total
    return latest(found) if found else None


def _mixes_two_phases(shape: Shape) -> bool:
    """An ordered phase has several states, so the curves then cross off the middle of the step."""
    mixture = fit_two_phases(shape, is_fixed=True)
    return mixture is not None and mixture.is_lopsided


def _stalls(last: Narrowing, largest: Step, volume: float) -> bool:
    """Tells whether the step stops narrowing. Few points may only make it seem so."""
    is_slow = last.exponent + 3 * last.error < STALLED * volume
    return is_slow and largest.is_resolved


def _levels_off(step: Step) -> bool:
    """Tells whether the order jumps to a plateau. That of a continuous transition rises on."""
    levels = step.value[0] + np.ptp(step.value) * np.linspace(0, 1, 11)
    distances = abs(np.diff([step.place_of(level)[0] for level in levels]))
    return bool(distances.min() < LEVELLED * distances[-1])


def _overshoot_grows(steps: list[Step]) -> bool:
    """Binder's ratio has a dip beside a first-order transition, which deepens with the size."""
    for side, sign in ((0, -1), (-1, 1)):
        if first := next((step for step in steps if step.overshoots[side]), None):
            height = max(np.ptp(step.value) for step in steps)
            enough = min(DEEPER * height, (1 - SHARE_LEFT) * abs(first.value[side]))
            for later in (step for step in steps if step.size > first.size):
                error = hypot(first.error[side], later.error[side])
                if sign * (later.value[side] - first.value[side]) > enough + CLEAR * error:
                    return True
    return False


def _order_at(scaling: Scaling, near: float) -> tuple[bool, bool]:
    """Tells whether a spin's scaled χ clearly grows where two orders meet, and ever faster.

    At a continuous transition it tends to a constant. The sum of both χ changes little there.
    """
    meaning = meaning_of(scaling.observable)
    if not meaning.is_share or (known := scaling.channels.get(meaning.inputs[-1])) is None:
        return False, False

    def total(share: Datum) -> tuple[float, float] | None:
        if (own := share.others.get(meaning.inputs[-1])) is None or min(own.mean, share.mean) <= 0:
            return None
        scaled = own.mean / share.mean / scaling.size_of(share) ** known.power
        return log(scaled), hypot(own.error / own.mean, share.error / share.mean)

    rows = [
        (log(curve.size), *np.ravel(smooth(curve, np.array([near]), logarithm=False)))
        for curve in scaling.with_values(total)
        if curve.x[0] <= near <= curve.x[-1]
    ]
    rows = [row for row in rows if row[2] < ROUGHEST_ORDER][-MOST_SIZES:]
    if len(rows) < LEAST_SIZES or not known.power:
        return False, False
    log_size, values, errors = np.transpose(rows)
    (bend, rate, _), covariance = np.polyfit(
        log_size - log_size[-2], values, 2, w=1 / errors, cov="unscaled"
    )
    grows = rate > CLEAR * np.sqrt(covariance[1, 1]) + LEAST_GROWTH
    return bool(grows), bool(grows and bend > 3 * np.sqrt(covariance[0, 0]))
