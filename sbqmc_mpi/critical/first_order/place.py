"""Places a first-order transition.

The mixture of two phases gives the place, where the curves follow it. It also comes from where the
steps of the largest sizes pass one level, and the sharper of the two counts. That level is passed
some widths W ∝ 1/V from the transition, apart from any slower shift:

    x(L) = x_c + W(L) [a + b ln V + corrections]
"""

from dataclasses import dataclass

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.critical.data.families import LEAST_SIZES
from sbqmc_mpi.critical.design import Guide
from sbqmc_mpi.critical.evidence.steps import Narrowing, Step, latest
from sbqmc_mpi.critical.first_order.signs import FirstOrderSigns
from sbqmc_mpi.critical.first_order.two_phases import MOST_SIZES, SHIFT_WIDTH, Shape, fit_two_phases
from sbqmc_mpi.critical.outcome import Extrapolated, NoFitError
from sbqmc_mpi.critical.priors import fit_with_priors

# The natural sizes of a, of b, and of two corrections at the smallest size.
WIDTHS = (3.0, 0.4, 0.5, 0.5)
WITH_LOG = 3  # the place of b among the parameters
COARSE = 0.25  # of the spacing: the least error of a step that its points do not resolve
REACH = 1.3  # half the range that is worth measuring, in the widths between the quartiles


@dataclass(frozen=True)
class Jump:
    alpha_c: Extrapolated
    guide: Guide


def place_jump(signs: FirstOrderSigns) -> Jump:
    shape, found = signs.shape, list[Jump]()
    if shape.steps and (mixture := fit_two_phases(shape, is_fixed=True)):
        guide = Guide(shape.axis, mixture.sizes, mixture.window)
        found.append(Jump(shape.axis.as_coupling(mixture.critical), guide))
    if signs.narrowings and (jump := _from_one_level(shape, signs.narrowings)):
        found.append(jump)
    if not found:
        raise NoFitError(f"its step is not resolved at {LEAST_SIZES} sizes. Add points within it")
    return min(found, key=lambda each: each.alpha_c.total)


def _level(steps: list[Step]) -> float:
    """Picks one on the steep part of the largest size's step, which enough sizes pass.

    Among those it takes the one where they differ least: where they cross, if they do.
    """

    def merit(level: float) -> tuple[int, float]:
        places = [step.place_of(level)[0] for step in steps if _passes(step, level)]
        return min(len(places), LEAST_SIZES + 1), -float(np.ptp(places[-LEAST_SIZES:] or [0]))

    return float(max(np.linspace(*steps[-1].quartiles, 101), key=merit))


def _passes(step: Step, level: float) -> bool:
    return bool(step.value[0] + 2 * step.error[0] < level < step.value[-1] - 2 * step.error[-1])


def _place_of(step: Step, level: float) -> tuple[float, float]:
    position, error = step.place_of(level)
    coarse = 0 if step.is_resolved else COARSE * step.spacing(position)
    return position, float(np.hypot(error, coarse))


def _from_one_level(shape: Shape, narrowings: list[Narrowing]) -> Jump | None:
    level = shape.level or _level(shape.steps[-MOST_SIZES:])
    steps = [step for step in shape.steps if _passes(step, level)][-MOST_SIZES:]
    if len(steps) < LEAST_SIZES:
        return None
    size = np.array([step.size for step in steps])
    position, error = np.transpose([_place_of(step, level) for step in steps])

    # Widths go as the volume says, unless the sizes are still on their way there.
    exponent = np.clip(latest(narrowings)[0], 0.1, shape.volume)
    resolved = next(step for step in shape.steps if step.size == narrowings[-1].large)
    known_width = np.exp(resolved.log_width)

    def width(at: Array) -> Array:
        return np.asarray(known_width * (at / resolved.size) ** -exponent)

    def terms(at: Array) -> Array:
        fading = width(at) / width(size[0])
        factors = np.array([at**0, exponent * np.log(at / size[-1]), np.sqrt(fading), fading])
        return np.r_[[at**0, (at / size[-1]) ** -(shape.shift or 0)], width(at) * factors]

    priors, shift = np.zeros((2, 6)), SHIFT_WIDTH * width(size[-1]) * bool(shape.shift)
    priors[0, 0], priors[1] = position[-1], (100 * width(size[0]), shift, *WIDTHS)
    priors[1, WITH_LOG] *= not shape.is_order
    priors[1, 1:] *= shape.level is None
    whiten = (1 / error[:, None]).__mul__
    fit = fit_with_priors(lambda p: p @ terms(size), position, whiten, priors, priors[0])
    to_middle = resolved.middle - resolved.place_of(level)[0]

    def window(at: float) -> tuple[float, float]:
        own = np.array([at])
        middle = fit.parameters @ terms(own) + to_middle * width(own) / known_width
        return float(middle[0]), float(np.hypot(REACH * width(own)[0], error[-1]))

    return Jump(shape.axis.as_coupling(fit.estimate(0)), Guide(shape.axis, size, window))
