"""Spin axes in which every vertex has a positive weight.

In a frame, the field lies in the x-z plane, every coupling has |J_x| ≥ |J_y|, and turning some
sites by π about z makes every J_x ferromagnetic and the transverse field point along +x.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.model import AXES, Coupling, Model, X, Y, Z, exchange_column
from sbqmc_mpi.physics.signs import solve_signs


class UnsuitableError(InputError):
    """Its text completes "this model ..."."""


class SignProblemError(InputError):
    pass


@dataclass(frozen=True, eq=False)
class Frame:
    model: Model
    axes: tuple[int, ...]  # the user's axis whose couplings each axis of the frame has
    rotation: Array  # [user's axis, frame's axis]
    h_x: float  # where the sites differ, the mean size on a worldline
    h_z: float
    signs: Array  # -1 on the sites that are turned by π about z
    z_signs: Array | None = None  # and about x, where J_z must be ferromagnetic too
    # Each site's field over h_x, once it is turned, and over h_z. None if that is uniform.
    x_factors: Array | None = None
    z_factors: Array | None = None

    @cached_property
    def couplings(self) -> tuple[Coupling, ...]:
        return tuple(self.model.couplings[axis] for axis in self.axes)

    @property
    def basis(self) -> str:
        """Names its axes, as a stored chain does. The rest follows from the model."""
        return "".join(AXES[axis] for axis in self.axes)

    @property
    def key(self) -> tuple[bytes, bytes]:
        return self.rotation.tobytes(), self.signs.tobytes()

    def line_factors(self, axis: int) -> Array:
        """Returns the factor on the field along x or z, for each worldline."""
        factors = self.x_factors if axis == X else self.z_factors
        return np.ones(self.model.lines) if factors is None else self.model.on_lines(factors)

    def conserves(self, axis: int) -> bool:
        """Tells whether this component of every spin commutes with H."""
        field = (self.h_x, 0.0, self.h_z)
        if self.model.anisotropy and self.axes[axis] != Z:
            return False
        return not any(
            field[other] or self.couplings[other] or self.model.exchange(self.axes[other]).any()
            for other in {X, Y, Z} - {axis}
        )

    def conserves_on(self, site: int, axis: int) -> bool:
        """Tells whether this component of one spin commutes with H."""
        model, line = self.model, self.model.first_lines[site]
        field = self.h_x * self.line_factors(X)[line], 0.0, self.h_z * self.line_factors(Z)[line]
        bonds = model.bonds.distinct
        if model.bonds.decay is None:
            bonds = model.bonds.couplings[(model.bonds.pairs == site).any(axis=1)]
        if model.anisotropy and model.site_lines[site] > 1 and self.axes[axis] != Z:
            return False
        return not any(
            field[other]
            or (self.couplings[other] and model.site_couplings[site])
            or bonds[:, exchange_column(self.axes[other])].any()
            for other in {X, Y, Z} - {axis}
        )

    def conserves_total(self, axis: int) -> bool:
        """Tells whether the sum of this component over all spins commutes with H."""
        field, (a, b) = (self.h_x, 0.0, self.h_z), sorted({X, Y, Z} - {axis})
        flips_one = field[a] or field[b] or self.couplings[a] or self.couplings[b]
        return not flips_one and self.model.alike(self.axes[a], self.axes[b])

    @property
    def has_stiffness(self) -> bool:
        """Tells whether the model has one, and the worldlines' winding shows it."""
        return self.axes[Z] == Z and self.rotation[Z, Z] ** 2 == 1 and self.model.has_stiffness

    @property
    def orders_staggered(self) -> bool:
        """Tells whether its z axis is that of an antiferromagnet."""
        bonds, staggering = self.model.exchange(self.axes[Z]), self.model.lattice.staggering
        return staggering is not None and len(bonds) > 0 and bool(np.all(bonds > 0))

    def signs_of(self, axis: int) -> Array:
        """Returns the sign with which each site's component enters the turned one."""
        z_signs = np.ones(len(self.signs)) if self.z_signs is None else self.z_signs
        return (self.signs, self.signs * z_signs, z_signs)[axis]


class FieldComponent(NamedTuple):
    size: float
    factors: Array | None  # of each site, unless it is uniform

    @classmethod
    def of(cls, model: Model, fields: Array) -> "FieldComponent":
        if not np.ptp(fields):
            return cls(float(fields[0]), None)
        size = abs(model.on_lines(fields)).mean() * np.sign(fields[np.argmax(abs(fields))])
        return cls(float(size), fields / size)

    def pattern(self, model: Model) -> Array:
        """Returns its sign on each site, relative to that of its size."""
        return (
            model.on_sites(None) * bool(self.size)
            if self.factors is None
            else np.sign(self.factors)
        )

    @property
    def magnitudes(self) -> Array | None:
        return None if self.factors is None else abs(self.factors)


def sign_free_frames(model: Model) -> list[Frame]:
    """Returns every frame of the directed loops, or says why there is none."""
    gathered, field = _gather_field(model)
    orders = list(permutations((X, Y, Z)))
    if model.rotating_wave:  # exchanging x and y changes the sign of r
        orders = [(Y, X, Z) if model.counter_rotating < 0 else (X, Y, Z)]
    frames, reasons = [], []
    signs_along = cache(lambda x: _site_signs(model, x, field[x].pattern(model)))
    for axes in (order for order in orders if field[order[Y]].size == 0):
        across, along = field[axes[X]], field[axes[Z]]
        try:
            _check_order(model, axes)
            signs = signs_along(axes[X])
        except SignProblemError as error:
            reasons.append(error)
            continue
        rotation = gathered[:, axes] * [-1 if across.size < 0 else 1, 1, 1]
        factors = {"x_factors": across.magnitudes, "z_factors": along.factors}
        frames.append(Frame(model, axes, rotation, abs(across.size), along.size, signs, **factors))
    if frames:
        return frames
    if reasons:
        raise reasons[0]
    if model.counter_rotating:
        strong, weak = (AXES[axis] for axis in orders[0][:2])
        raise SignProblemError(
            f"sign problem: counter_rotating = {model.counter_rotating:g} couples the bath mainly "
            f"to {strong}, and then allows no h_{weak}. Put that field along {strong}."
        )
    raise SignProblemError(
        "sign problem: the field has three components, and no two axes have equal couplings"
        f"{' and equal factors on the sites' * any(model.field_factors)}. "
        "Set one of h_x, h_y and h_z to 0, or make two couplings equal."
    )


def _gather_field(model: Model) -> tuple[Array, list[FieldComponent]]:
    """Rotates within planes of equal couplings, to leave the field few components."""
    rotation, field = np.eye(3), model.site_fields
    for keep, clear in ((X, Y), (Z, X), (Z, Y)):
        if field[clear].any() and model.alike(keep, clear):
            _turn_onto(keep, clear, rotation, field)
    return rotation, [FieldComponent.of(model, each) for each in field]


def _turn_onto(keep: int, clear: int, rotation: Array, field: Array) -> None:
    """Does nothing unless the field in that plane is parallel on all sites."""
    sizes = np.hypot(field[keep], field[clear])
    cos, sin = field[[keep, clear], np.argmax(sizes)] / sizes.max()
    if np.all(abs(cos * field[clear] - sin * field[keep]) <= 1e-12 * sizes):
        rotation[:, [keep, clear]] = rotation[:, [keep, clear]] @ [[cos, -sin], [sin, cos]]
        field[keep], field[clear] = sizes * np.sign(cos * field[keep] + sin * field[clear]), 0.0


def _check_order(model: Model, axes: tuple[int, ...]) -> None:
    """S+S+ has the weight (J_x - J_y)/4, which must not be negative."""
    if term := _outweighs(model, axes[Y], axes[X]):
        raise SignProblemError(
            f"sign problem: {term}, and the field and the other couplings allow no other axes. "
            "It works if one axis without a field is, in every bath and bond, no stronger than "
            "one other axis: change the field's direction or make two couplings equal."
        )


def _outweighs(model: Model, axis: int, other: int) -> str:
    """Names a coupling that is stronger on this axis than on the other, if there is one."""
    name, others = AXES[axis], AXES[other]
    if not model.couplings[other].plus(model.couplings[axis], -1).is_positive(model.beta):
        return f"the bath on {name} is stronger than that on {others}, at some or all times"
    if np.any(weak := abs(model.exchange(axis)) > abs(model.exchange(other))):
        j_xy, j_z = model.bonds.distinct[np.argmax(weak)]
        return (
            f"the bond with j_xy = {j_xy:g}, j_z = {j_z:g} is stronger on {name} than on {others}"
        )
    if model.anisotropy * ((other == Z) - (axis == Z)) > 0:
        return f"d_z = {model.d_z:g} favours {name} over {others}"
    return ""


def _site_signs(model: Model, x: int, field: Array) -> Array:
    """Turns sites until the couplings of this axis are ferromagnetic, and its `field` positive."""
    patterns, (pairs, exchange) = _patterns(model, x, field), _signed_bonds(model, x)
    groups = [*map(_aligning, patterns.values()), np.column_stack([pairs, -np.sign(exchange)])]
    signs, conflict = solve_signs(model.lattice.sites, groups)
    if conflict is None:
        strongest = np.argmax(abs(field))
        return signs * int(signs[strongest] * field[strongest] or 1)

    causes, (group, row) = [*patterns], conflict
    i, j, _ = map(int, groups[group][row])
    if group < len(causes):
        raise SignProblemError(
            f"sign problem: {causes[group]} changes sign at site {j}, against {causes[0]}. "
            "Use a profile and factors of one sign, or drop one of the two."
        )
    name = "j_z" if x == Z else "j_xy"
    cause = f"conflicts with {causes[0]}" if causes else "closes a frustrated loop"
    raise SignProblemError(
        f"sign problem: the bond {i}-{j} with {name} = {exchange[row]:g} {cause}. "
        f"A positive {name} needs a bipartite lattice (no triangles or odd rings), and "
        f"no field or shared bath in its plane. A negative {name} needs neither."
    )


def _patterns(model: Model, x: int, field: Array) -> dict[str, Array]:
    """Returns the signs that each term on many sites asks of them, with 0 where it is absent."""
    patterns = {}
    if field.any():
        patterns["the transverse field"] = field
    if model.couplings[x] and model.bath_decay is not None:
        patterns[f"the bath on {AXES[x]} that spans the sites"] = abs(np.sign(model.site_couplings))
    if model.bonds.decay is not None and np.any(model.exchange(x) < 0):
        patterns["the ferromagnetic long-range bonds"] = np.ones(model.lattice.sites)
    if model.couplings[x] and model.shared:
        patterns[f"the shared bath on {AXES[x]}"] = np.sign(model.site_couplings)
    return patterns


def _aligning(pattern: Array) -> Array:
    """Returns the rules that tie each site of a pattern to its first."""
    first, others = np.split(np.flatnonzero(pattern), [1])
    first = first.repeat(len(others))
    return np.column_stack([first, others, pattern[first] * pattern[others]])


def _signed_bonds(model: Model, x: int) -> tuple[Array, Array]:
    """Returns the pairs with an exchange on this axis, and its values."""
    pairs, exchange = model.bonds.pairs, model.bonds.couplings[:, exchange_column(x)]
    if model.bonds.decay is not None and np.any(model.exchange(x) > 0):
        triangle = np.array([(0, 1), (1, 2), (0, 2)])  # stands for all pairs
        pairs = triangle[triangle[:, 1] < model.lattice.sites]
        exchange = np.full(len(pairs), model.exchange(x)[0])
    return pairs[exchange != 0], exchange[exchange != 0]


def ranked_frames(model: Model) -> list[Frame]:
    """Returns the frames with J_z ≥ J_x ≥ |J_y| in every coupling, and the field along z.

    Refuses a model that has none.
    """
    gathered, field = _gather_field(model)
    ranked = [
        (x, y, z)
        for x, y, z in permutations((X, Y, Z))
        if not (_outweighs(model, x, z) or _outweighs(model, y, x))
    ]
    if not ranked:
        raise UnsuitableError("ranks the axes differently in different couplings")
    along_z = [(x, y, z) for x, y, z in ranked if field[x].size == field[y].size == 0]
    if not along_z:
        raise UnsuitableError("has a field across its strongest axis")
    frames = []
    for axes in along_z:
        along, rotation = field[axes[Z]], gathered[:, axes]
        with suppress(SignProblemError):
            signs = _site_signs(model, axes[X], field[axes[X]].pattern(model))
            z_signs = _site_signs(model, axes[Z], along.pattern(model))
            turned = Frame(model, axes, rotation, 0.0, along.size, signs, z_signs)
            frames.append(replace(turned, z_factors=along.factors))
    if not frames:
        raise UnsuitableError("has bonds that compete with each other, the field or a bath")
    return frames


def ising_frame(model: Model) -> Frame:
    """Returns the frame with every bath and bond along z, or refuses the model."""
    coupled = [
        axis
        for axis in (X, Y, Z)
        if model.couplings[axis] or model.exchange(axis).any() or (axis == Z and model.anisotropy)
    ]
    if len(coupled) > 1:
        raise UnsuitableError(f"has them on {' and '.join(AXES[a] for a in coupled)}")
    (z,) = coupled or [Z]
    x, y = (axis for axis in (X, Y, Z) if axis != z)
    rotation, field = np.eye(3), model.site_fields
    if field[[x, y]].any():
        _turn_onto(x, y, rotation, field)
    if field[y].any():
        raise UnsuitableError("has a field across them whose direction differs from site to site")
    across, along = FieldComponent.of(model, field[x]), FieldComponent.of(model, field[z])
    signs = np.where(across.pattern(model) < 0, -1.0, 1.0)
    factors = {"x_factors": across.magnitudes, "z_factors": along.factors}
    return Frame(
        model, (x, y, z), rotation[:, (x, y, z)], across.size, along.size, signs, **factors
    )
