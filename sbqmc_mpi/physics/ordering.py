"""How a model can order: along which axes, with what symmetry, and in which wave."""

from collections.abc import Sequence

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import AXES, Model, X, Y, Z, exchange_column
from sbqmc_mpi.physics.orders import EXCHANGES, favoured_signs, satisfying_pattern


def exchange_of(axis: int) -> str:
    return EXCHANGES[exchange_column(axis)]


def cell_exchanges(model: Model, axis: int) -> Array:
    """Returns the coupling of this component on each bond of the cell."""
    return model.bonds.of_cell[:, exchange_column(axis)]


def pull_of_bonds(model: Model, axis: int) -> float:
    """Returns what a site gains by order along this axis, over S², if no bond is frustrated."""
    return float(abs(cell_exchanges(model, axis)).sum()) / len(model.lattice.cell.basis)


def strongest_axes(model: Model, among: Sequence[int] = (X, Y, Z)) -> list[int]:
    """Returns those with bonds, along which the bonds and d_z together gain most."""
    single_ion = -model.anisotropy * (1 - 1 / (2 * model.spin))
    gains = {
        axis: round(pull + single_ion * (axis == Z), 12)
        for axis in among
        if (pull := pull_of_bonds(model, axis))
    }
    return [axis for axis, gain in gains.items() if gain == max(gains.values())]


def turn_freely(model: Model, a: int, b: int) -> bool:
    """Tells whether rotations in the plane of two axes are a symmetry.

    They may go the other way on some sites. That is so where bonds differ only in their signs,
    and turning those sites by π about z makes them equal.
    """
    if model.field[a] or model.field[b]:
        return False
    if model.alike(a, b):
        return True
    first, second = cell_exchanges(model, a), cell_exchanges(model, b)
    is_local = model.bonds.decay is None and not (model.bath_spans_sites and model.couplings[X])
    return (
        model.alike_but_for_bonds(a, b)
        and is_local
        and np.array_equal(abs(first), abs(second))
        and model.lattice.cell.pattern_with(np.sign(first * second)) is not None
    )


def components_of_order(model: Model, axis: int) -> int:
    """Returns 1 for an order like Ising's, 2 for one in a plane, and 3 for Heisenberg's."""
    return 1 + sum(turn_freely(model, axis, other) for other in {X, Y, Z} - {axis})


def couplings_compete(model: Model, axis: int) -> bool:
    """Tells whether no signs satisfy all bonds on this axis, and its bath if that joins sites."""
    joins_alike = model.bath_decay is not None and bool(model.couplings[axis])
    opposes = bool(np.any(cell_exchanges(model, axis) > 0))
    return (joins_alike and opposes) or not satisfying_pattern(model.bonds, exchange_of(axis))


def favoured_wave(model: Model, axis: int) -> str:
    """Names the wave that satisfies the bonds. "order" is neither uniform nor staggered.

    Where they compete, it is a guess: one of those two, if that gains energy.
    """
    favoured = favoured_signs(model.bonds, exchange_of(axis))
    if couplings_compete(model, axis):
        favoured = -cell_exchanges(model, axis).sum(keepdims=True)
        if not favoured.any():
            return "order"
    if np.all(favoured >= 0):
        return "uniform"
    is_staggered = np.all(favoured <= 0) and model.lattice.staggering is not None
    return "staggered" if is_staggered else "order"


def field_along(model: Model, axis: int, wave: Array) -> str | None:
    """Names the field on this axis if it follows the wave on all sites. It leaves no transition."""
    pulls = model.site_fields[axis] * wave
    is_aligned = pulls.all() and np.isclose(abs(pulls.sum()), abs(pulls).sum())
    return f"h_{AXES[axis]}" if is_aligned else None
