"""What theory knows of a model's critical point before any data: its kind and its powers."""

from dataclasses import dataclass, replace
from math import isclose

from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.cells import CELLS
from sbqmc_mpi.physics.model import AXES, KINDS
from sbqmc_mpi.physics.parameters import DISORDER, OHMIC_SLOPE, declared
from sbqmc_mpi.stats.observables import Kind, Observable, meaning_of
from sbqmc_mpi.stats.records import Parameters, bath_key

OHMIC = ("drude", "lorentzian")
WITH_POWERS = (Kind.SUSCEPTIBILITY, Kind.STRUCTURE, Kind.EXTENSIVE)  # on a lattice
SPECTRAL_KEYS = (
    *("spectrum", "s", "omega_c", "cutoff", "omega_0", "width"),
    *("omega", "gamma", "digest"),
)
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
STRAY_AMPLITUDE = 0.05  # where the model is not known well enough to rule one out
LATTICE_CORRECTION = 2.0  # from the lattice's lack of rotational symmetry
ETA_IN_TWO_DIMENSIONS = 0.25  # of space and time; with more, η is small
OMEGA_IN_THREE_DIMENSIONS = 0.8  # Wilson and Fisher's, for an order of any number of components
SLOWEST_REGULAR = 0.3  # a smaller power is as good as a logarithm


@dataclass(frozen=True)
class Universality:
    power: float = 0.0  # at the critical point, the observable grows as size^power
    knows_power: bool = True
    disordered: float = 0.0  # the value of a ratio deep in that phase; it is 1 in the other
    factor: str | None = None  # the α that turns the scaled observable into a renormalised coupling
    amplitude: float = 0.0  # the chance that a factor is left which depends on the coupling
    regular: float = LATTICE_CORRECTION  # the exponent of the regular part, as a correction
    corrections: tuple[float, ...] = (LATTICE_CORRECTION,)  # other exponents that are known
    slow: bool = False  # a slow correction is known to be there, though not its exponent
    omega: float | None = None  # of a further correction, where theory expects one
    # The velocity and the order's amplitude depend on the coupling, which F shows at small sizes.
    has_metric_factors: bool = False
    has_irrelevant: bool = False  # a further correction is there, however weak, as on any lattice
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
        return self.is_bounded or not self.knows_power


def universality_of(
    parameters: Parameters, observable: str, size: str, beta_exponent: float, power: float | None
) -> Universality:
    """`power` overrides the model's own. On a lattice, β grows as length^beta_exponent."""
    meaning = meaning_of(observable)
    if power not in (None, 1, 0):  # a table's first rows may only look ohmic
        parameters = {k: v for k, v in parameters.items() if not k.startswith(OHMIC_SLOPE)}
    if size == "length":
        found = _of_lattice(parameters, meaning, beta_exponent)
    else:
        found = _of_spin(parameters, meaning, power is not None)
    if meaning.kind in WITH_POWERS and size == "length" and not found.power:
        found = replace(found, knows_power=power is not None)
    if "kind" not in parameters or (size == "beta" and "lattice" in parameters):
        found = replace(found, amplitude=max(found.amplitude, STRAY_AMPLITUDE))
    if "kind" in parameters:
        found = replace(found, disordered=meaning.disordered)
    if "kind" in parameters and (key := next(filter(_is_foreign, parameters), None)):
        return _without_theory(found, key, power)
    if DISORDER in parameters:  # which may lead to another fixed point, and does so slowly
        found = replace(found, slow=True, omega=None)
        if size == "beta" or found.power:
            return _without_theory(found, DISORDER, power)
    if parameters.get("counter_rotating") and size == "beta":  # the order feels α (1 + |r|)²
        found = replace(found, amplitude=1.0)
        if found.jump:
            return _without_theory(found, "counter_rotating", power)
    if power is not None and not isclose(power, found.power):
        regular = power if power > 0 else LATTICE_CORRECTION
        dispute = None
        if found.power or meaning.kind is Kind.RATIO:
            dispute = (
                f"the power of {observable} is known to be {found.power:g}, not {power:g}. With "
                "another, the curves cross elsewhere or not at all. Leave the power out."
            )
        return Universality(
            power, amplitude=1.0, regular=regular, corrections=found.corrections, dispute=dispute
        )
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
    return Universality(
        power,
        knows_power=usual.knows_power,
        disordered=usual.disordered,
        amplitude=float(power != 0),
        regular=power if power > 0 else LATTICE_CORRECTION,
        caveat=caveat,
    )


def _of_spin(parameters: Parameters, observable: Observable, has_power: bool) -> Universality:
    if observable.is_share:
        obstacle = _obstacle(parameters, "xy", None) if "lattice" not in parameters else None
        return Universality(slow=True, is_symmetric=True, obstacle=obstacle)
    axis = observable.axis or "z"  # a bare "binder" is that of the ordinary spin-boson model
    scaled = observable.kind in (Kind.SUSCEPTIBILITY, Kind.CORRELATION) and not observable.wave
    s = bath_exponent(parameters, axis)
    obstacle = _obstacle(parameters, axis, s)
    if s is None:
        if scaled and not has_power and not obstacle:
            raise InputError(
                f"{observable.name} is scaled by T^s, but there is no s. Give the power with "
                "--power."
            )
        return Universality(obstacle=obstacle)

    classical = _is_classical(parameters, axis)
    if s == 1 and not obstacle:
        if not scaled or "lattice" in parameters:
            obstacle = f"{NO_POWER_LAW}. `scaling` places it from chi_{axis}"
        slope = bath_key(parameters, OHMIC_SLOPE, axis) or 1.0
        found = Universality(s, factor=alpha_key(parameters, axis), jump=1 / (4 * slope))
    elif classical and s < 0.5:
        found = Universality(
            power=0.5,
            amplitude=float(scaled),
            regular=0.5,
            corrections=(0.5 - s, 1 - 2 * s),
            width_exponent=0.5,
            inverse_nu=s,
            caveat="for s < 1/2 the transition is of mean-field type, so 1/ν = s is not fitted.",
        )
    else:
        # The bath's kernel is not renormalised, so α T^s χ is universal.
        # χ(0) has the exponent s from its regular part alone, and the others also in their F.
        corrections = (2 - s,) if observable.name.endswith(f"chi_{axis}") else (2 - s, s)
        found = Universality(
            s, factor=alpha_key(parameters, axis), regular=s, corrections=corrections
        )
    if classical and s >= 0.5 and "kind" in parameters:
        found = replace(found, slow=True)
    if classical and s == 0.5:
        caveat = (
            "at s = 1/2 the scaling has logarithms, which power laws only mimic. The errors do not "
            "cover that, and the true 1/ν is 1/2."
        )
        found = replace(found, caveat=caveat)
    if not scaled:
        found = replace(found, power=0.0, factor=None, jump=None)
    in_time = observable.kind is Kind.CORRELATION  # χ is its integral over β
    return replace(found, power=found.power - in_time, obstacle=obstacle)


def _obstacle(parameters: Parameters, axis: str, s: float | None) -> str | None:
    baths = [key for key in KINDS.get(parameters.get("kind", ""), ()) if parameters.get(key or "")]
    if "lattice" in parameters:
        is_closed = "kind" in parameters and not baths
        return "a lattice of one size with no bath has no transition" if is_closed else None
    if bath_key(parameters, "spectrum", axis) == "modes":
        return "one spin and a finite number of modes have no transition"
    if s is not None and s > 1:
        return f"a bath with s > 1, here {s:g}, never localises one spin, so there is no transition"
    if s == 1 and len(axis) > 1:
        return "equal ohmic baths (s = 1) on two or three axes give no transition"
    fields = [parameters[f"h_{each}"] for each in AXES if f"h_{each}" in parameters]
    if "kind" in parameters and len(fields) == len(AXES):
        if not baths:
            return "one spin with no bath has no transition"
        turns_it = d_z_of(parameters) and baths[0] not in ("alpha", "alpha_z")
        if len(baths) == 1 and not (any(fields) or turns_it):
            return "with one bath and no field across it the spin never flips. Set one, such as h_x"
    return _bias(parameters, axis)


def _varies_by_site(parameters: Parameters, key: str) -> bool:
    """Looks in the text of those tables, since that is all that a CSV file has of them."""
    return any(key in str(parameters.get(table)) for table in ("sites", DISORDER))


def _bias(parameters: Parameters, axis: str) -> str | None:
    fields = (f"h_{each}" for each in axis if not _varies_by_site(parameters, f"h_{each}"))
    if bias := next(filter(parameters.get, fields), None):
        return f"{bias} lies along the order and rounds the transition off, so there is none"
    return None


def _of_lattice(
    parameters: Parameters, observable: Observable, beta_exponent: float
) -> Universality:
    axis, is_uniform = observable.axis, observable.wave == "uniform"
    if observable.kind is Kind.SUSCEPTIBILITY and is_uniform and is_shared(parameters):
        # Only the uniform mode orders. It is classical while β stays below its own time scale.
        dimension = dimension_of(parameters) or 1
        s = min(bath_exponent(parameters, axis) or 2.0, 2.0)
        classical = beta_exponent * (2 * s - 1) <= dimension
        power = (dimension + beta_exponent) / 2 if classical else dimension * s / (2 * s - 1)
        return Universality(power, amplitude=1.0, regular=power, corrections=(power, 2 * power))
    spans_sites = is_shared(parameters) or "bath_decay" in parameters
    if parameters.get("j_z") == parameters.get("j_xy") == 0 and not spans_sites:
        return Universality(obstacle="no bond and no bath joins the sites, so none can order")
    found = Universality(
        has_irrelevant=True,
        obstacle=_bias(parameters, axis) if is_uniform else None,
        is_symmetric=observable.is_share,
    )
    if "kind" in parameters and not is_shared(parameters) and not has_decay(parameters):
        is_three = abs((dimension_of(parameters) or 0) + beta_exponent - 3) < 0.25
        found = replace(found, omega=OMEGA_IN_THREE_DIMENSIONS if is_three else None)
        if "temperature" in parameters:
            found = replace(found, obstacle=found.obstacle or _thermal_obstacle(parameters, axis))
    # χ(Q) grows as L^(2 - η) over a regular part, and S(Q) more slowly by the factor β.
    eta = ETA_IN_TWO_DIMENSIONS if (dimension_of(parameters) or 1) + beta_exponent <= 2 else 0.0
    if observable.wave:
        found = replace(
            found,
            has_metric_factors=True,
            is_bounded=observable.kind is Kind.RATIO,
            regular=2 - eta,
            corrections=(LATTICE_CORRECTION, 2 * LATTICE_CORRECTION),
        )
    if observable.name.startswith(("correlation_ratio", "structure")):
        regular = max(2 - eta - beta_exponent, SLOWEST_REGULAR)
        # It is in the ratio's denominator, so its square is not far behind.
        own = (regular, 2 * regular) if observable.wave else (regular,)
        found = replace(found, regular=regular, corrections=(*own, *found.corrections))
    return found


def _thermal_obstacle(parameters: Parameters, axis: str) -> str | None:
    """It follows Mermin and Wagner, and holds for couplings of short range."""
    dimension = dimension_of(parameters)
    if dimension == 1:
        return "a chain with short-range couplings orders at no temperature above 0"
    has_own_bonds = any(
        len(bond) > 4 for bond in parameters.get("bonds", ()) if isinstance(bond, list)
    )
    equals = [other for other in AXES if axis and are_alike(parameters, axis[0] + other)]
    if dimension != 2 or has_own_bonds or len(equals) < 2:
        return None
    if len(equals) == len(AXES):
        return "in two dimensions, a Heisenberg magnet orders at no temperature above 0"
    return (
        "in two dimensions, spins that turn freely in a plane can have only a transition of "
        "Kosterlitz-Thouless type, which is not placed on lattices. It lies where the stiffness "
        "of a large square lattice crosses 2T/π"
    )


def dimension_of(parameters: Parameters) -> int | None:
    if isinstance(parameters.get("vectors"), list):
        return len(parameters["vectors"])
    cell = CELLS.get(parameters.get("lattice", ""))
    return cell.dimension if cell else None


def usual_z(parameters: Parameters, axis: str) -> float:
    """Guesses the dynamical exponent. Local baths on the order slow it down, to about 2/s."""
    strength = parameters.get(alpha_key(parameters, axis or "z") or "")
    is_damped = strength and not is_shared(parameters)
    s = bath_exponent(parameters, axis or "z") if is_damped else None
    return max(2 / s, 1.0) if s else 1.0


def bath_exponent(parameters: Parameters, axis: str) -> float | None:
    s = bath_key(parameters, "s", axis)
    if isinstance(s, int | float):
        return float(s)
    is_ohmic = bath_key(parameters, "spectrum", axis) in OHMIC
    return 1.0 if is_ohmic or bath_key(parameters, OHMIC_SLOPE, axis) else None


def alpha_key(parameters: Parameters, axis: str) -> str | None:
    kind = KINDS.get(parameters.get("kind", ""), ("alpha",) * 3)
    key = kind[AXES.index(axis[0])]
    return key if key in parameters else None


def couplings_on(parameters: Parameters, axis: str) -> tuple[float, float]:
    alpha = parameters.get(alpha_key(parameters, axis) or "", 0.0)
    return alpha, parameters.get("j_z" if axis == "z" else "j_xy") or 0.0


def are_alike(parameters: Parameters, axes: str) -> bool:
    """Tells whether rotations among these axes are a symmetry."""

    def traits(axis: str) -> list[object]:
        alpha, bond = couplings_on(parameters, axis)
        spectrum = [bath_key(parameters, key, axis) for key in SPECTRAL_KEYS if alpha]
        return [alpha, bond, d_z_of(parameters) * (axis == "z"), *spectrum]

    has_field = any(parameters.get(f"h_{axis}") for axis in axes)
    is_squeezed = parameters.get("counter_rotating")
    return not (has_field or is_squeezed) and all(traits(axis) == traits(axes[0]) for axis in axes)


def _is_classical(parameters: Parameters, axis: str) -> bool:
    """Tells whether the spin's Berry phase is idle, leaving a classical chain with long bonds."""
    if any(parameters.get(key) for key in ("h_x", "h_y", "h_z", "counter_rotating")):
        return True
    if parameters.get("spin", 0.5) % 1 == 0 and _is_anisotropic(parameters):  # a plain rotor
        return True
    return parameters.get("kind") == "spin-boson" or ("kind" not in parameters and axis != "xy")


def d_z_of(parameters: Parameters) -> float:
    """Returns 0 where it is only a constant."""
    return parameters.get("d_z", 0.0) if parameters.get("spin", 0.5) > 0.5 else 0.0


def _is_anisotropic(parameters: Parameters) -> bool:
    """The rotating wave does not count, since it tells the two senses of rotation apart."""
    kind = parameters.get("kind", "")
    alphas = {parameters.get(key or "", 0.0) for key in KINDS.get(kind, ())}
    return kind != "jaynes-cummings" and (len(alphas) > 1 or d_z_of(parameters) != 0)


def is_shared(parameters: Parameters) -> bool:
    return parameters.get("shared") in (True, "true")


def has_decay(parameters: Parameters) -> bool:
    """Tells whether the bath or the bonds join all sites by a power of their distance."""
    return "bond_decay" in parameters or "bath_decay" in parameters
