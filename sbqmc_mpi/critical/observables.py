"""Which observables show a model's transition: one to cross, and others to fit beside it."""

from sbqmc_mpi.critical.universality import (
    are_alike,
    bath_exponent,
    couplings_on,
    d_z_of,
    dimension_of,
    is_shared,
    universality_of,
    usual_z,
)
from sbqmc_mpi.physics.model import AXES, KINDS
from sbqmc_mpi.physics.parameters import THERMAL, is_strength
from sbqmc_mpi.stats.observables import OBSERVABLES, RIVALS, Kind, meaning_of
from sbqmc_mpi.stats.records import Parameters


def suitable_observables(
    parameters: Parameters, coupling: str, ends: tuple[float, float], size: str
) -> list[str]:
    """Returns them with the best first. `parameters` lie between the `ends` of the coupling."""
    usual = usual_observable(parameters, coupling, size)
    if share := _share(parameters, coupling, ends, size):
        return [share, usual]
    # Where z is near 2, S(Q) hardly grows with the length, and its ratio has logarithms.
    if usual.startswith("correlation_ratio") and usual_z(parameters, meaning_of(usual).axis) > 1:
        return [usual.replace("correlation", "chi"), usual]
    return [usual]


def companions_of(observable: str, parameters: Parameters, size: str) -> list[str]:
    """Returns the observables that share its critical point, and tell more about it."""
    if observable not in OBSERVABLES or "kind" not in parameters:
        return []
    meaning = OBSERVABLES[observable]
    if meaning.is_share:
        return [meaning.inputs[-1]] * (size == "beta")
    axis, wave = meaning.axis, meaning.wave
    if size == "length":
        names = [f"{stem}_{wave}_{axis}" for stem in ("chi_ratio", "r", "chi")]
        scales = bool(wave) and meaning.kind is Kind.RATIO and not is_shared(parameters)
    else:
        names = [f"{stem}_{axis}" for stem in ("_chi_1", "c_half", "_c_quarter")]
        # In mean field the static mode has a power of its own.
        scales = observable == f"chi_{axis}" and bath_exponent(parameters, axis) not in (None, 1)
        scales = scales and bool(universality_of(parameters, observable, size, 0, None).factor)
    return [name for name in names if scales and name != observable]


def _share(
    parameters: Parameters, coupling: str, ends: tuple[float, float], size: str
) -> str | None:
    """Where a symmetry joins two orders within the range, it compares their χ."""
    if "kind" not in parameters or is_shared(parameters):
        return None
    for a, b in RIVALS:
        values = {v for v in (0.0, *map(parameters.get, _strengths(parameters))) if v is not None}
        for value in (v for v in values if ends[0] < v < ends[1] and v != parameters[coupling]):
            there = parameters | {coupling: value}
            if are_alike(there, a + b) and not are_alike(parameters, a + b) and _lead(there, a + b):
                bond = there.get("j_z" if a == "z" else "j_xy", 0)
                wave = "" if size == "beta" else "staggered_" if bond > 0 else "uniform_"
                return f"share_{wave}{a}_{b}"
    return None


def _strengths(parameters: Parameters) -> list[str]:
    return [name for name in parameters if is_strength(name) or name in ("j_xy", "j_z")]


def _lead(parameters: Parameters, axes: str) -> bool:
    """Tells whether these axes are coupled, and no other more strongly."""
    alpha, bond = couplings_on(parameters, axes[0])
    others = (couplings_on(parameters, axis) for axis in AXES)
    return bool(alpha or bond) and all(a <= alpha and abs(j) <= abs(bond) for a, j in others)


def usual_observable(parameters: Parameters, coupling: str, size: str) -> str:
    """The response of the order that the model can develop, or on a lattice a ratio of it."""
    if size == "beta":
        return f"chi_{_bath_axis(parameters, coupling)}"
    bonds = _bonds(parameters)
    bonds_order = any(bonds.values()) and not (
        coupling in THERMAL and dimension_of(parameters) == 1
    )
    by_bath = is_shared(parameters) and (is_strength(coupling) or not bonds_order)
    if by_bath:
        return f"chi_uniform_{_bath_axis(parameters, coupling)}"
    if not any(bonds.values()):
        return f"correlation_ratio_uniform_{_bath_axis(parameters, coupling)}"
    if abs(bonds["z"]) != abs(bonds["xy"]):
        axis = max(bonds, key=lambda name: abs(bonds[name]))
        axis = _across_the_field(parameters, axis)
    elif d_z_of(parameters):
        axis = "z" if d_z_of(parameters) < 0 else "xy"
    else:
        axis = _bath_axis(parameters, coupling)
    wave = "staggered" if bonds["z" if axis == "z" else "xy"] > 0 else "uniform"
    return f"correlation_ratio_{wave}_{axis}"


def _bath_axis(parameters: Parameters, coupling: str) -> str:
    """The axis or plane of the bath that is searched, or else of the strongest."""
    keys = dict(zip(AXES, KINDS.get(parameters.get("kind", ""), KINDS["two-bath"]), strict=True))
    alphas = {axis: parameters.get(key or "", 0.0) for axis, key in keys.items()}
    axes = [axis for axis, key in keys.items() if key == coupling and alphas[axis]]
    axes = axes or [axis for axis in AXES if alphas[axis] == max(alphas.values())]
    if r := parameters.get("counter_rotating"):
        return "x" if r > 0 else "y"
    free = [axis for axis in axes if not parameters.get(f"h_{axis}")] or axes
    return "xy" if {"x", "y"} <= set(free) else free[-1]


def _across_the_field(parameters: Parameters, axis: str) -> str:
    free = "".join(each for each in axis if not parameters.get(f"h_{each}"))
    return free or axis


def _bonds(parameters: Parameters) -> dict[str, float]:
    return {axis: parameters.get(f"j_{axis}") or 0.0 for axis in ("z", "xy")}
