"""Whether β grows with the length as the transition needs. This assumes no scaling form.

Near the transition, 1/χ rises from its least value by some amount at the first frequency, and by
another at the first wave vector. The logarithm of their ratio, the *imbalance*, is about
(2 - η) ln(L / β^(1/z)) plus a constant. So it stays the same at all lengths only if β ∝ L^z.
Yasuda and Todo, Phys. Rev. E 88, 061301, tune β in that way. It hardly depends on the coupling in
the disordered phase, but it collapses in the ordered one.
"""

from dataclasses import dataclass
from math import exp, hypot, log

import numpy as np

from sbqmc_mpi.critical.data.families import LEAST_SIZES, Rule
from sbqmc_mpi.critical.data.noise import Datum
from sbqmc_mpi.critical.data.scaling import Scaling
from sbqmc_mpi.critical.evidence.flow import Flow
from sbqmc_mpi.critical.evidence.smoothing import smooth
from sbqmc_mpi.critical.outcome import Extrapolated
from sbqmc_mpi.critical.universality import usual_z
from sbqmc_mpi.stats.observables import meaning_of

GROWTH = 1.9  # a usual 2 - η
TOLERANCE = 0.2  # of z. Corrections to scaling may shift it by so much
LARGEST_Z = 6.0
LEAST_ERROR = 0.01  # of an imbalance, since it is taken only roughly at the transition


@dataclass(frozen=True)
class Dynamics:
    rule: Rule  # that the points follow
    z: float
    error: float
    length: float  # the largest
    imbalance: float  # there

    def contradicts(self, z: float) -> bool:
        """What is measured is 1/z, so that has the even error."""
        return abs(1 - z / self.z) > TOLERANCE + 3 * self.error * z / self.z**2

    @property
    def contradicts_rule(self) -> bool:
        return self.contradicts(self.rule.exponent)

    def balanced(self, z: float) -> Rule:
        """Returns the rule with this exponent that leaves no imbalance at the largest length."""
        beta = self.rule.beta * self.length ** (self.rule.exponent - z)
        return Rule(beta * exp(self.imbalance * self.z / GROWTH), z)


def _ratios(scaling: Scaling) -> tuple[str, str] | None:
    meaning = meaning_of(scaling.observable)
    names = f"chi_ratio_{meaning.wave}_{meaning.axis}", f"r_{meaning.wave}_{meaning.axis}"
    return names if set(names) <= scaling.channels.keys() else None


def measure_dynamics(scaling: Scaling, flow: Flow) -> Dynamics | None:
    """Takes the imbalance of the larger lengths, at the first point on the disordered side."""
    if not ((names := _ratios(scaling)) and (rule := scaling.rule) and rule.exponent > 0):
        return None
    if not (place := next((change.place for change in flow.changes if change.critical), None)):
        return None

    def ratios(datum: Datum) -> list[Datum | None]:
        return [{scaling.observable: datum, **datum.others}.get(name) for name in names]

    def imbalance(datum: Datum) -> tuple[float, float] | None:
        clear = [r for r in ratios(datum) if r and 4 * r.error < r.mean < 1 - 4 * r.error]
        if len(clear) < len(names):
            return None
        errors = (each.error / (each.mean * (1 - each.mean)) for each in clear)
        return sum(log(1 / each.mean - 1) for each in clear), hypot(*errors)

    rows = []
    for curve in scaling.with_values(imbalance):
        if curve.x[0] <= place <= curve.x[-1]:
            order = [ratio.mean for n in curve.members if (ratio := ratios(scaling.data[n])[0])]
            below, above = curve.x[curve.x <= place], curve.x[curve.x >= place]
            disordered = above[:1] if order[0] > order[-1] else below[-1:]
            (value,), (error,) = smooth(curve, disordered)
            rows.append((curve.size, value, hypot(error, LEAST_ERROR)))
    if len(rows) < LEAST_SIZES:
        return None
    lengths, values, errors = np.transpose(rows[min(len(rows) // 2, len(rows) - LEAST_SIZES) :])
    line, covariance = np.polyfit(
        np.log(lengths / lengths[-1]), values, 1, w=1 / errors, cov="unscaled"
    )
    z = rule.exponent / max(1 - line[0] / GROWTH, rule.exponent / LARGEST_Z)
    error = z * z / rule.exponent / GROWTH * np.sqrt(covariance[0, 0])
    return Dynamics(rule, float(z), float(error), float(lengths[-1]), float(line[1]))


def objection_to_rule(
    scaling: Scaling, dynamics: Dynamics | None, fitted: Extrapolated | None = None
) -> str | None:
    """With a wrong z the curves still cross, but elsewhere, and give another 1/ν."""
    if not (rule := scaling.rule) or rule.exponent <= 0:
        return None
    hamiltonian = scaling.hamiltonian
    usual = usual_z(hamiltonian, meaning_of(scaling.observable).axis)
    is_local = hamiltonian.model and not (hamiltonian.is_shared or hamiltonian.has_decay)
    if fitted:
        z, is_off = (
            fitted.mean,
            abs(fitted.mean - rule.exponent) > TOLERANCE * fitted.mean + fitted.total,
        )
    elif dynamics and dynamics.contradicts_rule:
        z, is_off = dynamics.z, True
    else:
        is_usual = is_local and not (dynamics and dynamics.contradicts(usual))
        z, is_off = usual, bool(is_usual) and abs(usual - rule.exponent) > TOLERANCE * usual
    if not is_off:
        return None
    return (
        f"β grows as L^{rule.exponent:g}, but z seems to be near {z:.1f}, so the curves cross in "
        "the wrong place. A search with no beta and no beta_exponent finds z, in a new folder"
    )
