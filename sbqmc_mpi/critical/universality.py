"""What theory knows of a model's critical point before any data: its kind and its powers."""

from dataclasses import dataclass, replace
from math import isclose, pi, sqrt

import numpy as np

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.critical.hamiltonian import SPECTRAL_KEYS, Hamiltonian
from sbqmc_mpi.physics.cells import CELLS
from sbqmc_mpi.physics.model import AXES, Model, X, Y, Z
from sbqmc_mpi.physics.ordering import components_of_order, strongest_axes
from sbqmc_mpi.physics.parameters import DISORDER, OHMIC_SLOPE, declared
from sbqmc_mpi.stats.observables import Kind, Observable, meaning_of
from sbqmc_mpi.stats.records import bath_key

WITH_POWERS = (Kind.SUSCEPTIBILITY, Kind.STRUCTURE, Kind.EXTENSIVE)  # on a lattice
# The parameters that the rules below allow for. With any other, they may all be wrong.
UNDERSTOOD = {
    *("kind", "alpha", "alpha_xy", "alpha_x", "alpha_y", "alpha_z", "h_x", "h_y", "h_z"),
    *(*SPECTRAL_KEYS, "j"),
    *("shared", "profile", "bath_decay", "mode_frequency", "start", "tau", "matsubara"),
    *("lattice", "length", "periodic", "j_xy", "j_z", "bond_decay", "bonds", "wave_vectors"),
    *("beta", "temperature", "beta_exponent", "spin", "d_z", "g", "vectors", "basis", OHMIC_SLOPE),
    *("counter_rotating", "sites", "measured_sites", "order", DISORDER),
}
NO_POWER_LAW = (
    "in an ohmic bath (s = 1) the transition is of Kosterlitz-Thouless type, with no power law to "
    "fit"
)
ANALYTIC = 2.0  # the exponent of corrections from a lattice's spacing, or from a cutoff
# Those of the slowest correction at a Wilson-Fisher fixed point, in 2 and 3 dimensions of space and
# time, for an order of any number of components. From 4 on it is a logarithm.
WILSON_FISHER = {2: 2.0, 3: 0.8, 4: 0.0}


@dataclass(frozen=True)
class Universality:
    power: float = 0.0  # at the critical point, the observable grows as size^power
    knows_power: bool = True
    factor: str | None = None  # the α or β that turns the scaled observable into a running coupling
    has_amplitude: bool = True  # a factor may be left that depends on the coupling
    regular: float = ANALYTIC  # the exponent of the regular part, as a correction
    analytic: float = ANALYTIC
    omega: float | None = None  # about that of the slowest correction, where theory expects one
    is_bounded: bool = False  # it is a ratio between 0 and 1
    is_symmetric: bool = False  # then its critical value has no corrections
    width_exponent: float | None = None  # where theory fixes it; it then differs from 1/ν
    inverse_nu: float | None = None
    jump: float | None = None  # the scaled observable at a Kosterlitz-Thouless transition
    caveat: str | None = None  # goes with any result
    dispute: str | None = None  # of the power that the user has given; it goes with any outcome
    obstacle: str | None = None  # why no critical point can be found by scaling

    @property
    def is_logarithm(self) -> bool:
        """Tells whether a fit takes its logarithm, or that of its odds if it is bounded.

        A fitted power is then a slope, and a ratio is nearly straight even close to 0 or 1.
        """
        return self.is_bounded or bool(self.power or self.factor) or not self.knows_power


def universality_of(
    hamiltonian: Hamiltonian, observable: str, size: str, beta_exponent: float, power: float | None
) -> Universality:
    """`power` overrides the model's own. On a lattice, β grows as length^beta_exponent."""
    meaning, parameters, model = meaning_of(observable), hamiltonian.parameters, hamiltonian.model
    if power not in (None, 1, 0):  # a table's first rows may only look ohmic
        parameters = {k: v for k, v in parameters.items() if not k.startswith(OHMIC_SLOPE)}
        hamiltonian = Hamiltonian(parameters)
    if size == "length":
        found = _of_lattice(hamiltonian, meaning, beta_exponent)
    else:
        found = _of_spin(hamiltonian, meaning, power is not None)
    if meaning.kind in WITH_POWERS and size == "length" and not (found.power or found.jump):
        found = replace(found, knows_power=power is not None)
    if model and (key := next(filter(_is_foreign, parameters), None)):
        return _without_theory(found, key, power)
    if DISORDER in parameters:  # which may lead to another fixed point, and does so slowly
        found = replace(found, omega=0.0)
        if size == "beta" or found.power:
            return _without_theory(found, DISORDER, power)
    if model and model.counter_rotating and size == "beta":  # the order feels α (1 + |r|)²
        found = replace(found, has_amplitude=True)
        if found.jump:
            return _without_theory(found, "counter_rotating", power)
    if power is not None and not isclose(power, found.power):
        dispute = None
        if found.power or meaning.kind is Kind.RATIO:
            dispute = (
                f"the power of {observable} is known to be {found.power:g}, not {power:g}. With "
                "another, the curves cross elsewhere or not at all. Leave the power out."
            )
        return Universality(power, regular=power if power > 0 else ANALYTIC, dispute=dispute)
    return found


def _is_foreign(name: str) -> bool:
    parameter = declared(name)
    return (parameter.name if parameter else name) not in UNDERSTOOD


def _without_theory(usual: Universality, key: str, power: float | None) -> Universality:
    """Keeps only the power of the model without that key, and says so."""
    caveat = None
    if power is None and usual.power:
        caveat = (
            f"no theory is known for a model with {key}, so the power {usual.power:g} is a guess."
        )
    power = usual.power if power is None else power
    regular = power if power > 0 else ANALYTIC
    return Universality(power, usual.knows_power, regular=regular, omega=usual.omega, caveat=caveat)


def _of_spin(hamiltonian: Hamiltonian, observable: Observable, has_power: bool) -> Universality:
    parameters = hamiltonian.parameters
    if observable.is_share:
        obstacle = _obstacle(hamiltonian, "xy", None) if "lattice" not in parameters else None
        return Universality(
            has_amplitude=False, is_bounded=True, is_symmetric=True, obstacle=obstacle
        )
    axis = observable.axis or "z"  # a bare "binder" is that of the ordinary spin-boson model
    scaled = observable.kind in (Kind.SUSCEPTIBILITY, Kind.CORRELATION) and not observable.wave
    s, factor = hamiltonian.bath_exponent(axis), hamiltonian.alpha_key(axis)
    obstacle = _obstacle(hamiltonian, axis, s)
    if s is None:
        if scaled and not has_power and not obstacle:
            raise InputError(
                f"{observable.name} is scaled by T^s, but there is no s. Give the power with "
                "--power."
            )
        return Universality(obstacle=obstacle)

    classical = _is_classical(hamiltonian.model) if hamiltonian.model else axis != "xy"
    if s == 1 and not obstacle:
        if not scaled or "lattice" in parameters:
            obstacle = f"{NO_POWER_LAW}. `scaling` places it from chi_{axis}"
        slope = bath_key(parameters, OHMIC_SLOPE, axis) or 1.0
        found = Universality(s, factor=factor, jump=1 / (4 * slope))
    elif classical and s <= 0.5:
        found = Universality(
            power=0.5,
            has_amplitude=scaled,
            regular=0.5,
            omega=0.5 - s,
            width_exponent=0.5,
            inverse_nu=s,
            caveat="for s ≤ 1/2 the transition is of mean-field type, so 1/ν = s is not fitted.",
        )
    else:
        # The bath's kernel is not renormalised, so α T^s χ is universal. A classical chain has a
        # correction that is marginal at s = 1/2, and a spin with its Berry phase none that is slow.
        slowest = min(2 * s - 1, 0.3) if classical else ANALYTIC
        omega = slowest if hamiltonian.model else None
        found = Universality(
            s, factor=factor, has_amplitude=False, regular=s, analytic=ANALYTIC - s, omega=omega
        )
    if not scaled:
        found = replace(found, power=0.0, factor=None, jump=None)
    in_time = observable.kind is Kind.CORRELATION  # χ is its integral over β
    return replace(found, power=found.power - in_time, obstacle=obstacle)


def _obstacle(hamiltonian: Hamiltonian, axis: str, s: float | None) -> str | None:
    parameters, model = hamiltonian.parameters, hamiltonian.whole_model
    baths = [number for number, each in enumerate(model.couplings) if each] if model else []
    if "lattice" in parameters:
        is_closed = model and not baths
        return "a lattice of one size with no bath has no transition" if is_closed else None
    if bath_key(parameters, "spectrum", axis) == "modes":
        return "one spin and a finite number of modes have no transition"
    if s is not None and s > 1:
        return f"a bath with s > 1, here {s:g}, never localises one spin, so there is no transition"
    if s == 1 and len(axis) > 1:
        return "equal ohmic baths (s = 1) on two or three axes give no transition"
    if model and not baths:
        return "one spin with no bath has no transition"
    if model and len(baths) == 1 and not (any(model.field) or (model.anisotropy and baths != [Z])):
        return "with one bath and no field across it the spin never flips. Set one, such as h_x"
    return _bias(hamiltonian, axis, "")


def _bias(hamiltonian: Hamiltonian, axes: str, wave: str) -> str | None:
    fields = [name for axis in axes if (name := hamiltonian.bias(AXES.index(axis), wave))]
    if len(fields) > 1 and hamiltonian.model and hamiltonian.model.alike(X, Y):
        return "the order lies across the field, so between x and y. Put the field on one of them"
    if fields:
        return f"{fields[0]} lies along the order and rounds the transition off, so there is none"
    return None


def _of_lattice(
    hamiltonian: Hamiltonian, observable: Observable, beta_exponent: float
) -> Universality:
    axis, dimension, whole = observable.axis, hamiltonian.dimension, hamiltonian.whole_model
    is_collective = observable.kind is Kind.SUSCEPTIBILITY and observable.wave == "uniform"
    if is_collective and hamiltonian.is_shared and dimension:
        return _of_a_shared_bath(dimension, hamiltonian.bath_exponent(axis), beta_exponent)
    if whole and not (strongest_axes(whole) or (whole.bath_spans_sites and any(whole.couplings))):
        return Universality(obstacle="no bond and no bath joins the sites, so none can order")
    if observable.name == "stiffness" and dimension == 2 and not beta_exponent:
        return _of_a_plane(hamiltonian)
    found = Universality(
        obstacle=_bias(hamiltonian, axis, observable.wave) if observable.wave else None,
        is_bounded=bool(observable.wave) and observable.kind is Kind.RATIO,
        is_symmetric=observable.is_share,
    )
    if hamiltonian.model and dimension and not (hamiltonian.is_shared or hamiltonian.has_decay):
        found = replace(found, omega=WILSON_FISHER.get(round(dimension + beta_exponent)))
        if whole and "temperature" in hamiltonian.parameters:
            found = replace(found, obstacle=found.obstacle or _thermal_obstacle(whole, axis))
    # χ(Q) grows about as L² over a regular part, and S(Q) more slowly by the factor β.
    if observable.name.startswith(("correlation_ratio", "structure")):
        found = replace(found, regular=max(ANALYTIC - beta_exponent, 0.3))
    return found


def _of_a_plane(hamiltonian: Hamiltonian) -> Universality:
    """The stiffness of a unit of area jumps from 2T/π to 0 (Nelson and Kosterlitz).

    Windings are whole numbers, so what they show of it depends a little on the torus's shape
    (Prokof'ev and Svistunov, Phys. Rev. B 61, 11282).
    """
    model = hamiltonian.model
    obstacle = None
    if model and not model.bonds.is_isotropic:
        obstacle = (
            "spins that turn freely in a plane can have only a transition of Kosterlitz-Thouless "
            "type. The stiffness places it only if all directions of the lattice are alike"
        )
    cell = model.lattice.cell if model else CELLS[hamiltonian.parameters["lattice"]]
    area = sqrt(np.linalg.det(np.array(cell.vectors) @ np.transpose(cell.vectors)))
    windings = np.mgrid[-20:21, -20:21].reshape(2, -1).T @ cell.vectors
    squares = np.sum(windings**2, axis=1) / area
    shown = np.average(squares, weights=np.exp(-pi / 4 * squares)) / 2
    return Universality(factor="beta", jump=shown * area / len(cell.basis), obstacle=obstacle)


def _of_a_shared_bath(dimension: int, s: float | None, beta_exponent: float) -> Universality:
    """Only the uniform mode orders. It is classical while β stays below its own time scale."""
    s = min(s or 2.0, 2.0)
    classical = beta_exponent * (2 * s - 1) <= dimension
    power = (dimension + beta_exponent) / 2 if classical else dimension * s / (2 * s - 1)
    return Universality(
        power,
        regular=power,
        omega=dimension - power,  # the place moves as 1/N
        width_exponent=power,
        inverse_nu=power,
    )


def _thermal_obstacle(model: Model, axis: str) -> str | None:
    """It follows Mermin and Wagner, and holds for couplings of short range."""
    dimension = model.lattice.cell.dimension
    if dimension == 1:
        return "a chain with short-range couplings orders at no temperature above 0"
    components = components_of_order(model, AXES.index(axis[0])) if axis else 1
    if dimension > 2 or components == 1:
        return None
    if components == len(AXES):
        return "in two dimensions, a Heisenberg magnet orders at no temperature above 0"
    return (
        "in two dimensions, spins that turn freely in a plane can have only a transition of "
        "Kosterlitz-Thouless type. It is placed from the stiffness, if that plane is xy"
    )


def usual_z(hamiltonian: Hamiltonian, axis: str) -> float:
    """Guesses the dynamical exponent. Local baths on the order slow it down, to about 2/s."""
    model, axis = hamiltonian.model, axis or "z"
    is_damped = model and model.couplings[AXES.index(axis[0])] and not model.shared
    s = hamiltonian.bath_exponent(axis) if is_damped else None
    return max(2 / s, 1.0) if s else 1.0


def _is_classical(model: Model) -> bool:
    """Tells whether the spin's Berry phase is idle, leaving a classical chain with long bonds."""
    flips_by_bonds = model.on_lattice and sum(map(bool, model.couplings)) == 1
    if any(model.field) or model.counter_rotating or flips_by_bonds:
        return True
    # The rotating wave tells the two senses of rotation apart, and so is no plain rotor.
    is_anisotropic = len({each.alpha for each in model.couplings}) > 1 or bool(model.anisotropy)
    return model.spin % 1 == 0 and is_anisotropic and not model.rotating_wave
