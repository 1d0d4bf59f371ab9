"""Which observables show a model's transition: one to cross, and others to fit beside it."""

from collections.abc import Sequence

from sbqmc_mpi.critical.hamiltonian import Hamiltonian
from sbqmc_mpi.critical.universality import universality_of, usual_z
from sbqmc_mpi.physics.model import AXES, KINDS, Model, X, Y, Z
from sbqmc_mpi.physics.ordering import (
    components_of_order,
    favoured_wave,
    pull_of_bonds,
    strongest_axes,
    turn_freely,
)
from sbqmc_mpi.physics.orders import EXCHANGES
from sbqmc_mpi.physics.parameters import THERMAL, is_strength
from sbqmc_mpi.stats.observables import OBSERVABLES, RIVALS, Kind, meaning_of, share_name


def suitable_observables(
    hamiltonian: Hamiltonian, coupling: str, ends: tuple[float, float], size: str
) -> list[str]:
    """Returns them with the best first. The model lies between the `ends` of the coupling."""
    usual = usual_observable(hamiltonian, coupling, size)
    if share := _share(hamiltonian, coupling, ends, size):
        return [share, usual]
    # Where z is near 2, S(Q) hardly grows with the length, and its ratio has logarithms.
    if usual.startswith("correlation_ratio") and usual_z(hamiltonian, meaning_of(usual).axis) > 1:
        return [usual.replace("correlation", "chi"), usual]
    return [usual]


def companions_of(observable: str, hamiltonian: Hamiltonian, size: str) -> list[str]:
    """Returns the observables that share its critical point, and tell more about it."""
    if observable not in OBSERVABLES or not hamiltonian.model:
        return []
    meaning = OBSERVABLES[observable]
    if meaning.is_share:
        return [meaning.inputs[-1]] * (size == "beta")
    axis, wave = meaning.axis, meaning.wave
    if size == "length":
        names = [f"{stem}_{wave}_{axis}" for stem in ("chi_ratio", "r", "chi")]
        scales = bool(wave) and meaning.kind is Kind.RATIO and not hamiltonian.is_shared
    else:
        names = [f"{stem}_{axis}" for stem in ("_chi_1", "c_half", "_c_quarter")]
        # In mean field the static mode has a power of its own.
        scales = observable == f"chi_{axis}" and hamiltonian.bath_exponent(axis) not in (None, 1)
        scales = scales and bool(universality_of(hamiltonian, observable, size, 0, None).factor)
    return [name for name in names if scales and name != observable]


def _share(
    hamiltonian: Hamiltonian, coupling: str, ends: tuple[float, float], size: str
) -> str | None:
    """Where a symmetry joins two orders within the range, it compares their χ."""
    if not (model := hamiltonian.model) or hamiltonian.is_shared:
        return None
    given = hamiltonian.parameters
    others = [v for k, v in given.items() if k != coupling and (is_strength(k) or k in EXCHANGES)]
    for value in (*others, 0.0, *(-each for each in others)):
        there = ends[0] < value < ends[1] and Hamiltonian(given | {coupling: value}).model
        for rivals in RIVALS if there else ():
            axes = [AXES.index(axis) for axis in "".join(rivals)]
            if there and _are_equal(there, axes) and not _are_equal(model, axes):
                waves = [_wave(hamiltonian, there, axis) * (size == "length") for axis in axes[:2]]
                if _leads(there, axes[0]) and (name := share_name(*rivals, *waves)) in OBSERVABLES:
                    return name
    return None


def _are_equal(model: Model, axes: list[int]) -> bool:
    return all(turn_freely(model, axes[0], other) for other in axes[1:])


def _leads(model: Model, axis: int) -> bool:
    """Tells whether this axis is coupled, and no other more strongly."""
    alpha, bonds = model.couplings[axis].alpha, pull_of_bonds(model, axis)
    return bool(alpha or bonds) and all(
        model.couplings[other].alpha <= alpha and pull_of_bonds(model, other) <= bonds
        for other in (X, Y, Z)
    )


def usual_observable(hamiltonian: Hamiltonian, coupling: str, size: str) -> str:
    """The response of the order that the model can develop, or on a lattice a ratio of it."""
    if not (model := hamiltonian.model):
        return "chi_xy"
    by_bath = _bath_axes(hamiltonian, model, coupling, (X, Y, Z))
    if size == "beta":
        return f"chi_{_name(model, by_bath)}"
    # A field that follows an order leaves the transition to another axis.
    unbiased = [a for a in (X, Y, Z) if not hamiltonian.bias(a, _wave(hamiltonian, model, a))]
    by_bonds = strongest_axes(model, unbiased)
    bonds_order = by_bonds and not (coupling in THERMAL and hamiltonian.dimension == 1)
    is_free = "order" not in hamiltonian.parameters
    if hamiltonian.is_shared and is_free and (is_strength(coupling) or not bonds_order):
        return f"chi_uniform_{_name(model, by_bath)}"
    axes = by_bonds or strongest_axes(model) or by_bath
    name = _name(model, _bath_axes(hamiltonian, model, coupling, axes))
    is_planar = name == "xy" and components_of_order(model, X) == hamiltonian.dimension == 2
    if is_planar and coupling in THERMAL and model.has_stiffness:
        return "stiffness"
    return f"correlation_ratio_{_wave(hamiltonian, model, AXES.index(name[0]))}_{name}"


def _wave(hamiltonian: Hamiltonian, model: Model, axis: int) -> str:
    return "order" if "order" in hamiltonian.parameters else favoured_wave(model, axis)


def _bath_axes(
    hamiltonian: Hamiltonian, model: Model, coupling: str, among: Sequence[int]
) -> list[int]:
    """Returns those of the bath that is searched, or else of the strongest."""
    if (r := model.counter_rotating) and X in among:
        return [X if r > 0 else Y]
    keys = KINDS[hamiltonian.parameters["kind"]]
    alphas = {axis: model.couplings[axis].alpha for axis in among}
    searched = [axis for axis in among if keys[axis] == coupling and alphas[axis]]
    return searched or [axis for axis in among if alphas[axis] == max(alphas.values())]


def _name(model: Model, axes: list[int]) -> str:
    """Among equally strong axes, the order lies across the field."""
    free = [axis for axis in axes if not model.field[axis]] or axes
    return "xy" if {X, Y} <= set(free) else AXES[free[-1]]
