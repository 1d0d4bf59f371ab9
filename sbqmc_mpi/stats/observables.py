"""The table of observables and curves: what each is, and how it follows from stored columns."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import lru_cache, partial
from itertools import chain, combinations, permutations, product
from typing import Any

import numpy as np

from sbqmc_mpi.stats.layout import Layout
from sbqmc_mpi.stats.qubits import concurrence, entanglement

COMPONENTS = ("x", "y", "z", "xy")
WAVES = ("uniform", "staggered", "order")
ENERGIES = ("energy_spin", "energy_coupling", "energy_bath")
RIVALS = (("z", "xy"), ("z", "x"), ("z", "y"), ("x", "y"))  # whose χ an anisotropy shares out


class Kind(StrEnum):
    """Observables of one kind have the same unit, and scale alike at a transition."""

    MAGNETISATION = "magnetisation"
    ENERGY = "energy"
    SUSCEPTIBILITY = "susceptibility"
    CORRELATION = "correlation"  # in time
    STRUCTURE = "structure"
    RATIO = "ratio"  # it has no unit, and its last input is its denominator
    EXTENSIVE = "extensive"  # any other that has a power of its own
    OTHER = "other"


# How the headings of each kind start, in a user's table.
_STARTS = {
    Kind.EXTENSIVE: ("chi_", "structure_", "stiffness", "photon_number"),
    Kind.RATIO: ("r_", "c_ratio", "binder", "correlation_ratio"),
}


@dataclass(frozen=True)
class Observable:
    """One with a `formula` is a function of the means of its `inputs`. Any other is stored.

    An entry whose name holds {axis} or {wave} stands for all their values. A formula must be
    analytic, since it is differentiated by a complex step. One that is not `smooth` is resampled.
    """

    name: str
    kind: Kind
    symbol: str = ""  # in TeX; by default the name
    inputs: tuple[str, ...] = ()
    formula: Callable[..., Any] | None = None
    disordered: float = 0.0  # a ratio's value deep in that phase; it is 1 in the other
    shown: bool = True  # or else results leave it out
    axis: str = ""
    wave: str = ""
    smooth: bool = True
    takes_volume: bool = False  # then its formula has the keyword `volume`, which is β N
    is_share: bool = False  # it compares the χ of two axes, the last of its inputs being its own
    twin: str = ""  # a second stored estimator of it, which counts where its error is smaller

    @property
    def needs(self) -> tuple[str, ...]:
        """Names what results or a table must show to give it."""
        return self.inputs if self.is_share else (self.name,)


@dataclass(frozen=True)
class CurveName:
    name: str
    symbol: str  # in TeX, less its argument
    transform_of: str = ""  # the curve in space whose Fourier transform it is; else it is stored
    shown: bool = True


def _joined(*parts: str) -> str:
    return "_".join(filter(None, parts))


def share_name(axis: str, rival: str, wave: str, rival_wave: str) -> str:
    return _joined("share", wave, axis, rival_wave * (rival_wave != wave), rival)


_OBSERVABLES = (
    Observable("m_{axis}", Kind.MAGNETISATION, "m_{{axis}}"),
    Observable("chi_{axis}", Kind.SUSCEPTIBILITY, r"\chi_{{axis}}"),
    Observable("chi_{wave}_{axis}", Kind.SUSCEPTIBILITY, r"\chi_{{axis}}^\mathrm{{wave}}"),
    Observable("c_half_{axis}", Kind.CORRELATION, r"C_{{axis}}(\beta/2)"),
    Observable("structure_{wave}_{axis}", Kind.STRUCTURE, r"S_{{axis}}^\mathrm{{wave}}"),
    Observable("energy_spin", Kind.ENERGY),
    Observable("energy_coupling", Kind.ENERGY),
    Observable("energy_bath", Kind.ENERGY),
    Observable("_fitted_bath", Kind.ENERGY, shown=False),  # of the modes that stand for a kernel
    Observable("free_energy", Kind.ENERGY, "F"),  # these two come from a path, in `paths.py`
    Observable("entropy", Kind.OTHER, "S"),
    Observable("stiffness", Kind.EXTENSIVE),
    Observable("photon_number", Kind.EXTENSIVE, twin="_photons_by_vertices"),
    Observable("_photons_by_vertices", Kind.EXTENSIVE, shown=False),
    Observable("_chi_0_{axis}", Kind.SUSCEPTIBILITY, shown=False),
    Observable("_chi_1_{axis}", Kind.SUSCEPTIBILITY, shown=False),
    Observable("_c_quarter_{axis}", Kind.CORRELATION, shown=False),
    Observable("_near_{wave}_{axis}", Kind.STRUCTURE, shown=False),
    Observable("_chi_1_{wave}_{axis}", Kind.SUSCEPTIBILITY, shown=False),
    Observable("_chi_near_{wave}_{axis}", Kind.SUSCEPTIBILITY, shown=False),
    Observable("_square_{axis}", Kind.SUSCEPTIBILITY, shown=False),
    Observable("_fourth_{axis}", Kind.OTHER, shown=False),
    Observable("_order", Kind.OTHER, shown=False),
    Observable("_heat", Kind.OTHER, shown=False),
    # Of two entries with one name, the later counts wherever its inputs are stored.
    Observable(
        "r_{axis}", Kind.RATIO, "R_{{axis}}", ("_chi_1_{axis}", "chi_{axis}"), lambda a, b: a / b
    ),
    Observable(
        "r_{axis}", Kind.RATIO, "R_{{axis}}", ("_chi_1_{axis}", "_chi_0_{axis}"), lambda a, b: a / b
    ),
    Observable(
        "c_ratio_{axis}",
        Kind.RATIO,
        r"C_{{axis}}(\beta/2)/C_{{axis}}(\beta/4)",
        inputs=("c_half_{axis}", "_c_quarter_{axis}"),
        formula=lambda half, quarter: half / quarter,
    ),
    Observable(
        "correlation_ratio_{wave}_{axis}",
        Kind.RATIO,
        r"1 - S_{{axis}}(Q + \delta q)/S_{{axis}}(Q)",
        inputs=("_near_{wave}_{axis}", "structure_{wave}_{axis}"),
        formula=lambda near, peak: 1 - near / peak,
    ),
    Observable(
        "chi_ratio_{wave}_{axis}",
        Kind.RATIO,
        r"1 - \chi_{{axis}}(Q + \delta q)/\chi_{{axis}}(Q)",
        inputs=("_chi_near_{wave}_{axis}", "chi_{wave}_{axis}"),
        formula=lambda near, peak: 1 - near / peak,
    ),
    Observable(
        "r_{wave}_{axis}",
        Kind.RATIO,
        r"R_{{axis}}^\mathrm{{wave}}",
        inputs=("_chi_1_{wave}_{axis}", "chi_{wave}_{axis}"),
        formula=lambda first, static: first / static,
    ),
    Observable(
        "binder_{axis}",
        Kind.RATIO,
        r"\langle m_{{axis}}^2 \rangle^2 / \langle m_{{axis}}^4 \rangle",
        inputs=("_square_{axis}", "_fourth_{axis}"),
        formula=lambda square, fourth: square * square / fourth,
        disordered=1 / 3,
    ),
    *(
        Observable(
            share_name(a, b, of_a, of_b),
            Kind.RATIO,
            rf"\chi_{{{a}}}/(\chi_{{{a}}} + \chi_{{{b}}})",
            inputs=(_joined("chi", of_b, b), _joined("chi", of_a, a)),
            formula=lambda other, own: own / (own + other),
            is_share=True,
            shown=False,
        )
        for of_a, of_b in (*((each, each) for each in ("", *WAVES)), *permutations(WAVES[:2]))
        for a, b in RIVALS
    ),
    Observable("energy", Kind.ENERGY, "E", ENERGIES, lambda *parts: sum(parts)),
    *(
        Observable(
            "_energy",
            Kind.ENERGY,
            "",
            (*ENERGIES[:2], bath),
            lambda *parts: sum(parts),
            shown=False,
        )
        for bath in ("energy_bath", "_fitted_bath")
    ),
    *(
        Observable(
            f"chi_connected_{axes}",
            Kind.SUSCEPTIBILITY,
            inputs=(f"{response}_{axes}", *(f"m_{axis}" for axis in axes)),
            formula=lambda chi, *means, volume: (
                chi - volume * sum(m * m for m in means) / len(means)
            ),
            axis=axes,
            wave=response.partition("_")[2],
            takes_volume=True,
        )
        for response in ("chi", "chi_uniform")
        for axes in COMPONENTS
    ),
    Observable(
        "specific_heat",
        Kind.OTHER,
        inputs=("_heat", "_order"),
        formula=lambda heat, order: heat - order * order,
    ),
)


def qubit_inputs(*sites: int) -> tuple[str, ...]:
    """Names the means from which the state of one or two spins ½ follows."""
    singles = [f"_site{site}_qubit_{axis}" for site in sites for axis in "xyz"]
    if len(sites) == 1:
        return tuple(singles)
    i, j = sites
    pairs = product("xyz", repeat=2)
    return (
        *singles,
        *(f"pair{i}_{j}_{a}{b}" if i < j else f"pair{j}_{i}_{b}{a}" for a, b in pairs),
    )


@lru_cache(maxsize=1024)
def _of_sites(*sites: int) -> list[Observable]:
    """Returns those of one measured site, or of a pair."""
    inputs = qubit_inputs(*sites)
    if len(sites) == 2:
        name = "pair{}_{}_concurrence".format(*sites)
        products = (Observable(each, Kind.OTHER) for each in inputs if each.startswith("pair"))
        return [*products, Observable(name, Kind.OTHER, "", inputs, concurrence, smooth=False)]
    site = f"site{sites[0]}"
    entries = (
        Observable(f"{site}_m_{{axis}}", Kind.MAGNETISATION),
        Observable(f"{site}_chi_{{axis}}", Kind.SUSCEPTIBILITY),
        Observable(f"{site}_c_half_{{axis}}", Kind.CORRELATION),
        Observable(f"_{site}_qubit_{{axis}}", Kind.MAGNETISATION, shown=False),  # only of a spin ½
        Observable(f"{site}_entanglement", Kind.OTHER, "", inputs, entanglement, smooth=False),
    )
    return [observable for entry in entries for observable in spelt_out(entry)]


_CURVES = (
    CurveName("c_{axis}", "C_{{axis}}"),
    CurveName("c_q_{axis}", "C_{{axis}}"),
    CurveName("chi_{axis}", r"\chi_{{axis}}"),
    CurveName("chi_q_{axis}", r"\chi_{{axis}}"),
    CurveName("correlation_{axis}", "C_{{axis}}"),
    CurveName("structure_{axis}", "S_{{axis}}", transform_of="correlation_{axis}"),
    CurveName("propagator_{axis}", "D_{{axis}}"),
    CurveName("propagator", "D"),
    # The usual grids, where [measure] has chosen others. A self-consistent bath is fitted to them.
    CurveName("_c_{axis}", "", shown=False),
    CurveName("_chi_{axis}", "", shown=False),
)


def _filled(template: str, axis: str, wave: str = "") -> str:
    return template.replace("{axis}", axis).replace("{wave}", wave)


def spelt_out(entry: Observable) -> Iterator[Observable]:
    """Yields the observables that an entry of the table stands for."""
    axes = COMPONENTS if "{axis}" in entry.name else [entry.axis]
    waves = WAVES if "{wave}" in entry.name else [entry.wave]
    for axis, wave in product(axes, waves):
        name, symbol, *inputs = (
            _filled(each, axis, wave) for each in (entry.name, entry.symbol, *entry.inputs)
        )
        yield replace(entry, name=name, symbol=symbol, inputs=tuple(inputs), axis=axis, wave=wave)


def formula_of(observable: Observable, volume: float) -> Callable[..., Any] | None:
    """Returns it as a function of the inputs alone."""
    formula = observable.formula
    return partial(formula, volume=volume) if formula and observable.takes_volume else formula


def check_formula(entry: Observable, table: Sequence[Observable]) -> Observable:
    """Refuses one that would be missing, or get a wrong error, without a word."""
    if unknown := set(entry.inputs) - {each.name for each in table if not each.formula}:
        raise ValueError(f"{entry.name}: its input {min(unknown)} is not a stored observable")
    if formula := formula_of(entry, volume=2.0):
        means, step = np.linspace(0.3, 0.8, len(entry.inputs)) ** 2, 1e-6
        for shift in step * np.eye(len(means)):
            slope = (formula(*(means + shift)) - formula(*(means - shift))) / 2 / step
            by_complex_step = np.imag(formula(*(means + 1j * shift))) / step
            if not np.isclose(by_complex_step, slope, 1e-4, 1e-8, equal_nan=True):
                raise ValueError(f"{entry.name}: its formula is not analytic. Avoid abs and real")
    return entry


_SPELT_OUT = [observable for entry in _OBSERVABLES for observable in spelt_out(entry)]
TABLE = [check_formula(observable, _SPELT_OUT) for observable in _SPELT_OUT]
OBSERVABLES = {observable.name: observable for observable in TABLE}
CURVES = {
    _filled(entry.name, axis): CurveName(
        _filled(entry.name, axis),
        _filled(entry.symbol, axis),
        _filled(entry.transform_of, axis),
        entry.shown,
    )
    for entry in _CURVES
    for axis in COMPONENTS
}


def observables_of(layout: Layout, hidden: bool = False) -> dict[str, Observable]:
    """Returns those that the columns give, in order of their names. Analyses see `hidden` ones."""
    stored, sites = layout.scalars, layout.measured_sites
    groups = (*combinations(sites, 1), *combinations(sites, 2))
    found = {
        each.name: each
        for each in chain(TABLE, *(_of_sites(*group) for group in groups))
        if (each.shown or hidden) and all(name in stored for name in each.inputs or [each.name])
    }
    return dict(sorted(found.items()))


def columns_of(observable: Observable, layout: Layout) -> list[int]:
    return [layout.scalars[name] for name in observable.inputs or [observable.name]]


def columns_with_twin(observable: Observable, layout: Layout) -> list[int]:
    twin = [layout.scalars[observable.twin]] if observable.twin in layout.scalars else []
    return columns_of(observable, layout) + twin


def curves_of(layout: Layout) -> list[str]:
    stored = [name for name in layout.curves if CURVES[name].shown]
    return stored + [name for name, each in CURVES.items() if each.transform_of in layout.curves]


def meaning_of(name: str) -> Observable:
    """Looks a name up. One that only a user's table has is guessed at from its heading."""
    if name in OBSERVABLES:
        return OBSERVABLES[name]
    if numbers := re.match(r"_?site(\d{1,5})_|pair(\d{1,5})_(\d{1,5})_", name):
        of_sites = _of_sites(*map(int, filter(None, numbers.groups())))
        if known := next((each for each in of_sites if each.name == name), None):
            return known
    kind = next((kind for kind, starts in _STARTS.items() if name.startswith(starts)), Kind.OTHER)
    axis = name.rpartition("_")[2]
    return Observable(name, kind, axis=axis if axis in COMPONENTS else "")
