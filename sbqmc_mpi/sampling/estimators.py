"""Observables in the user's axes, as linear forms in a sampler's raw measurements."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.model import AXES, Model
from sbqmc_mpi.sampling.dense.grids import Grids
from sbqmc_mpi.sampling.times import HARMONICS, frequencies, lags
from sbqmc_mpi.stats.layout import CurveLayout, Layout, lattice_fields
from sbqmc_mpi.stats.observables import WAVES

CONSTANT = -1
# A sweep's raw columns: named blocks in their order, with each column's grain in a sweep.
RawBlocks = dict[str, Array]


@dataclass(frozen=True)
class Form:
    """Σ factor × raw[column], where the column CONSTANT stands for 1."""

    terms: tuple[tuple[int, float], ...] = ()

    def __add__(self, other: "Form") -> "Form":
        return combine([1.0, 1.0], [self, other])

    def __sub__(self, other: "Form") -> "Form":
        return combine([1.0, -1.0], [self, other])

    def __mul__(self, factor: float) -> "Form":
        return combine([factor], [self])


def raw(column: int, factor: float = 1.0) -> Form:
    return Form(((int(column), float(factor)),) if factor else ())


def constant(value: float) -> Form:
    return raw(CONSTANT, value)


def combine(factors: Iterable[float], forms: Iterable[Form]) -> Form:
    total: dict[int, float] = {}
    for factor, form in zip(factors, forms, strict=True):
        if factor:
            for column, value in form.terms:
                total[column] = total.get(column, 0.0) + factor * value
    # Rounding lets forms that symmetry makes equal share a column.
    return Form(tuple((c, float(f"{v:.14g}")) for c, v in sorted(total.items()) if v))


@dataclass
class Component:
    """It holds what is measured of one spin component of the frame."""

    magnetisation: Form
    matsubara: list[Form]  # χ(iΩ_m) from m = 0
    lags: list[Form]  # C(τ) at β/2, β/4, ...
    scalars: dict[str, Form] = field(default_factory=dict)
    equal_time: list[Form] = field(default_factory=list)  # over the lattice's separations
    bath_response: list[Form] | None = None  # χ(iΩ_m) of the operator that the bath couples to
    dense: list[list[Form]] = field(default_factory=list)  # on a site, and at each wave vector
    # χ(0) from the same samples as χ(iΩ_1), if another is better. Their noise cancels in r.
    surveyed_static: Form | None = None


class Series(NamedTuple):
    """A `CurveLayout` before its forms have their columns."""

    axis: str
    grid: list[float]
    forms: list[Form]
    chosen: bool = False
    resolved: bool = False


@dataclass(frozen=True)
class Estimators:
    """A sparse matrix from raw measurements to stored columns, and what the columns mean."""

    starts: Array
    columns: Array
    factors: Array
    layout: Layout
    raw_widths: dict[str, int] = field(default_factory=dict)

    def as_stored(self, stored: Layout) -> "Estimators":
        """Returns those that fill another layout, all of whose names these have."""
        sources = stored.columns_in(self.layout)
        terms = [np.arange(self.starts[source], self.starts[source + 1]) for source in sources]
        picked = np.concatenate(terms)
        return replace(
            self,
            starts=np.r_[0, np.cumsum([len(each) for each in terms])],
            columns=self.columns[picked],
            factors=self.factors[picked],
            layout=replace(stored, grains=[self.layout.grains[source] for source in sources]),
        )

    def moved(self, row: Array, widths: dict[str, int]) -> Array:
        """Returns a row of raw columns that was stored with these blocks. A new block holds 0."""
        row = np.pad(row, (0, sum(widths.values()) - len(row)))
        stored = dict(zip(widths, np.split(row, np.cumsum([*widths.values()])), strict=False))
        return np.concatenate(
            [stored.get(name, np.zeros(n)) for name, n in self.raw_widths.items()]
        )

    def scalars(self, rows: Array) -> Array:
        """The scalar columns for rows of raw measurements."""
        starts = self.starts[: self.layout.scalar_width + 1]
        columns = self.columns[: starts[-1]]
        values = np.where(columns == CONSTANT, 1.0, rows[:, columns])
        terms = values * self.factors[: starts[-1]]
        return np.array([terms[:, a:b].sum(axis=1) for a, b in pairwise(starts)]).T


def axis_weights(frame: Frame) -> tuple[Arrays, Arrays]:
    """Returns what the frame's axes add to each of the user's: to a mean, and to a correlation."""
    rows = dict(zip(AXES, frame.rotation, strict=True))
    squares = {name: row**2 for name, row in rows.items()}
    rows["xy"], squares["xy"] = (rows["x"] + rows["y"]) / 2, (squares["x"] + squares["y"]) / 2
    return rows, squares


def assemble(
    frame: Frame,
    grids: Grids,
    components: Sequence[Component],
    scalars: dict[str, Form],
    blocks: RawBlocks,
    propagator: list[Form] | None = None,
) -> Estimators:
    """Turns the frame's components into the user's.

    Correlations turn with the squared rotation: an axis only ever mixes with the frame's y or,
    with no transverse field, its x, and symmetry cancels the cross terms.
    """
    model = frame.model
    components = [_fix_conserved(frame, grids, axis, c) for axis, c in enumerate(components)]
    if model.on_lattice and model.lattice.sites == 1:
        components = [_on_one_site(component) for component in components]
    if not model.knows_its_modes:
        scalars["_fitted_bath"] = scalars.pop("energy_bath")
        del scalars["_heat"]
    curves: dict[str, Series] = {}
    omega = frequencies(model.beta).tolist()
    rows, squares = axis_weights(frame)

    for name, weights in squares.items():
        matsubara = _mix(weights, [c.matsubara for c in components])
        correlation = _mix(weights, [c.lags for c in components])
        scalars[f"m_{name}"] = combine(rows[name], [c.magnetisation for c in components])
        scalars[f"chi_{name}"], scalars[f"_chi_1_{name}"] = matsubara[:2]
        if any(c.surveyed_static for c in components):
            static = (c.surveyed_static or c.matsubara[0] for c in components)
            scalars[f"_chi_0_{name}"] = combine(weights, static)
        scalars[f"c_half_{name}"], scalars[f"_c_quarter_{name}"] = correlation[:2]
        for key in components[0].scalars:
            scalars[f"{key}_{name}"] = combine(weights, [c.scalars[key] for c in components])
        tau = lags(model.beta, len(correlation)).tolist()
        curves[f"c_{name}"] = Series("tau", tau[::-1], correlation[::-1])
        curves[f"chi_{name}"] = Series("omega", omega, matsubara)
        if grids:
            channels = zip(*(c.dense for c in components), strict=True)
            dense = [_mix(weights, channel) for channel in channels]
            for stem, series in _dense_curves(model, grids, dense, matsubara).items():
                if usual := curves.get(f"{stem}_{name}"):  # a self-consistent bath is fitted to it
                    curves[f"_{stem}_{name}"] = usual
                curves[f"{stem}_{name}"] = series
        if model.on_lattice:
            forms = _mix(weights, [c.equal_time for c in components])
            curves[f"correlation_{name}"] = Series("r", [], forms)
        if name != "xy" and not model.rotating_wave and model.has_a_propagator:
            mode, gamma_squared = model.couplings[AXES.index(name)].mode
            response = _mix(weights, [c.bath_response or c.matsubara for c in components])
            if gamma_squared:  # the equation of motion gives D - D_0 = γ² D_0² χ
                scale = gamma_squared * (2 * mode / (mode**2 + np.square(omega))) ** 2
                forms = [form * factor for form, factor in zip(response, scale, strict=True)]
                curves[f"propagator_{name}"] = Series("omega", omega, forms)
    if propagator is not None:
        curves["propagator"] = Series("omega", omega, propagator)
    return _number_columns(frame, scalars, curves, blocks)


def _dense_curves(
    model: Model, grids: Grids, dense: list[list[Form]], lowest: list[Form]
) -> dict[str, Series]:
    """The `lowest` frequencies have better estimators of their own."""
    (local, *waves), times, beta = dense, len(grids.times), model.beta
    tau, omega = [beta * x for x in grids.times], frequencies(beta, grids.frequencies).tolist()
    is_fixed = [x % 1 == 0 and model.spin == 0.5 for x in grids.times]
    correlation = [constant(0.25) if fixed else local[n] for n, fixed in enumerate(is_fixed)]
    matsubara = lowest[: grids.frequencies] + local[times + len(lowest) :]
    waves_in_time = [form for wave in waves for form in wave[:times]]
    waves_in_frequency = [form for wave in waves for form in wave[times:]]
    curves = {
        "c": Series("tau", tau, correlation, chosen=True),
        "chi": Series("omega", omega, matsubara, chosen=True),
        "c_q": Series("tau", tau, waves_in_time, chosen=True, resolved=True),
        "chi_q": Series("omega", omega, waves_in_frequency, chosen=True, resolved=True),
    }
    return {stem: series for stem, series in curves.items() if series.forms}


def _mix(weights: Array, series: Sequence[list[Form]]) -> list[Form]:
    used = [forms for weight, forms in zip(weights, series, strict=True) if weight]
    if all(forms == used[0] for forms in used):
        return used[0]
    return [combine(weights, forms) for forms in zip(*series, strict=True)]


def _fix_conserved(frame: Frame, grids: Grids, axis: int, component: Component) -> Component:
    """A component that commutes with H never decays."""
    steady = WAVES if frame.conserves(axis) else WAVES[: frame.conserves_total(axis)]
    zeros = dict.fromkeys({f"_chi_1_{wave}" for wave in steady} & component.scalars.keys(), Form())
    component = replace(component, scalars=component.scalars | zeros)
    if not frame.conserves(axis):
        return component
    square = constant(0.25)
    if frame.model.spin > 0.5:
        square = component.matsubara[0] * (1 / frame.model.beta)
    matsubara = [square * frame.model.beta] + [Form()] * HARMONICS
    lags, dense = [square] * len(component.lags), component.dense
    if grids:
        dense = [[square] * len(grids.times) + [Form()] * grids.frequencies, *dense[1:]]
    return replace(component, matsubara=matsubara, lags=lags, dense=dense, surveyed_static=None)


def _on_one_site(component: Component) -> Component:
    """The sums over a lattice of one site are what that spin has."""
    own = dict.fromkeys(("chi_uniform", "chi_staggered"), component.matsubara[0])
    own |= dict.fromkeys(("structure_uniform", "structure_staggered"), component.equal_time[0])
    own |= dict.fromkeys(("_chi_1_uniform", "_chi_1_staggered"), component.matsubara[1])
    return replace(component, scalars=own)


def _number_columns(
    frame: Frame, scalars: dict[str, Form], curves: dict[str, Series], blocks: RawBlocks
) -> Estimators:
    numbers: dict[Form, int] = {}

    def column(form: Form) -> int:
        return numbers.setdefault(form, len(numbers))

    def grain(form: Form) -> float:
        largest = max((abs(factor) * raw_grains[c] for c, factor in form.terms), default=0.0)
        return float(f"{largest:.2g}")

    raw_grains = np.concatenate([*blocks.values(), [0.0]]).tolist()  # the last is the CONSTANT's
    layout = Layout(
        scalars={name: column(form) for name, form in scalars.items()},
        curves={
            name: CurveLayout(axis, grid, [column(form) for form in forms], chosen, resolved)
            for name, (axis, grid, forms, chosen, resolved) in curves.items()
        },
        exact=[n for form, n in numbers.items() if all(c == CONSTANT for c, _ in form.terms)],
        **lattice_fields(frame.model.lattice),
        grains=[grain(form) for form in numbers],
    )
    terms = [term for form in numbers for term in form.terms]
    return Estimators(
        np.r_[0, np.cumsum([len(form.terms) for form in numbers])].astype(np.int64),
        np.array([column for column, _ in terms], np.int64),
        np.array([factor for _, factor in terms], float),
        layout,
        {name: len(block) for name, block in blocks.items()},
    )
