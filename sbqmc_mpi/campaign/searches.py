"""What a [search] table asks for: a family of points, and the range and sizes to choose from."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor, isclose, log10, sqrt
from typing import Any

import numpy as np

from sbqmc_mpi._digest import KEY_DIGITS, digest
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign import schema
from sbqmc_mpi.campaign.baths import Baths
from sbqmc_mpi.campaign.parsing import Scan
from sbqmc_mpi.campaign.points import (
    Point,
    Setting,
    check_will_measure,
    point_of,
    settings_of,
    with_first_suitable,
)
from sbqmc_mpi.campaign.schema import Scanned, rounded
from sbqmc_mpi.campaign.stopping import Stop
from sbqmc_mpi.critical.data.families import (
    LEAST_SIZES,
    Rule,
    hamiltonian_of,
    in_temperature,
    shared_parameters,
    typical,
    without_order,
)
from sbqmc_mpi.critical.hamiltonian import Hamiltonian
from sbqmc_mpi.critical.observables import companions_of, suitable_observables
from sbqmc_mpi.critical.universality import Universality, universality_of, usual_z
from sbqmc_mpi.physics.cells import LISTED
from sbqmc_mpi.physics.lattice_keys import cell_of
from sbqmc_mpi.physics.lattices import MOST_SITES, Lattice
from sbqmc_mpi.physics.model import AXES
from sbqmc_mpi.physics.ordering import couplings_compete, exchange_of, favoured_wave
from sbqmc_mpi.physics.orders import Order, period_of
from sbqmc_mpi.physics.parameters import IMPLIED, PARAMETERS, THERMAL
from sbqmc_mpi.stats.observables import Kind, columns_of, meaning_of, observables_of
from sbqmc_mpi.stats.records import Parameters, describe, with_slopes

MOST_SEARCHES = 1000
FIRST_COUPLINGS = 9
FIRST_SECONDS = 0.1  # at each of the first points
LEAST_SWEEPS = 100  # for an error that can be trusted
# Unless the file lists its sizes, a search takes none that needs more than this.
LONGEST_SWEEP, MOST_BYTES = 3.0, 1e9
LARGEST_GUESS = 3.0  # of z, so that the first scan stays cheap
SHOWS_THE_ORDER = {1: 24, 2: 12, 3: 6}  # a length, for each dimension
STRIDE = {"beta": 10.0, "length": 2.0}  # between the sizes that bracket the transition


def round_coupling(value: float, resolution: float) -> float:
    """Rounds to as few digits as keep it within the resolution."""
    return rounded(round(value, -floor(log10(resolution))))


@dataclass(frozen=True, eq=False)
class Search:
    setting: Setting
    table: schema.SearchKeys
    sizes: tuple[float, ...]  # β or lengths, rising
    listed: bool  # the file gave the sizes
    size: str  # "beta" or "length"
    fixed_rule: Rule | None = None  # only where it finds z: the rule for β that it has otherwise
    is_order_open: bool = False  # its couplings compete, and S(q) is yet to show their order
    unordered: "Search | None" = None  # where it has chosen its order: what it was before

    @property
    def rule(self) -> Rule | None:
        """Returns the present rule for β, if the search may change that."""
        return self.fixed_rule and Rule(self.setting.run["beta"], self.setting.run["beta_exponent"])

    def with_rule(self, rule: Rule) -> "Search":
        run = self.setting.run | {"beta": rule.beta, "beta_exponent": rule.exponent}
        return replace(self, setting=self.setting._replace(run=run))

    def with_order(self, order: Order) -> "Search":
        """An empty one settles that the uniform or the staggered wave is crossed."""
        if not order:
            return replace(self, is_order_open=False)
        measure = self.setting.measure | {"order": order if isinstance(order, str) else [*order]}
        setting = self.setting._replace(measure=measure)
        sizes = _lengths(setting, self.sizes if self.listed else None)
        before = replace(self, is_order_open=True)
        return replace(self, setting=setting, sizes=sizes, is_order_open=False, unordered=before)

    @property
    def order(self) -> Order | None:
        """Returns it as `with_order` takes it, or None while it is open."""
        return None if self.is_order_open else self.setting.measure.get("order", ())

    def as_begun(self, note: Mapping[str, Any], stored: Iterable[Parameters]) -> "Search":
        """Takes up its noted order and rule. Stored points with no such note keep β ∝ L."""
        if self.is_order_open and note.get("order") is not None:
            return self.with_order(note["order"]).as_begun(note, stored)
        if self.fixed_rule and note.get("rule"):
            return self.with_rule(Rule(*note["rule"]))
        fixed = (
            replace(self.with_rule(self.fixed_rule), fixed_rule=None) if self.fixed_rule else self
        )
        return fixed if any(map(fixed.owns, stored)) else self

    @property
    def coupling(self) -> str:
        return self.table.coupling

    @property
    def seconds(self) -> float:
        """The budget."""
        return 3600 * (self.table.core_hours or np.inf)

    @property
    def asked(self) -> dict[str, Any]:
        """Returns what the file asks of it, as JSON holds that."""
        return self.table.model_dump(mode="json") | {"sizes": list((self.unordered or self).sizes)}

    def point(self, coupling: float, size: float, beta: float = 0) -> Point:
        """On a lattice, a `beta` takes the place of the rule's."""
        parameter = PARAMETERS[self.coupling]
        setting = self.setting.with_value(parameter.tables[0], parameter.key, coupling)
        if self.size == "length":
            setting = setting.with_value("lattice", "length", int(size))
            if beta:
                setting = setting._replace(run=setting.run | {"beta": beta, "beta_exponent": 0.0})
        else:
            setting = setting.with_value("run", "beta", size)
        point = with_first_suitable(point_of(setting, ()))
        return replace(point, parameters=self._with_coupling(point.parameters))

    def filled(self, parameters: Parameters) -> Parameters:
        """Returns a stored point's parameters with the coupling among them."""
        if self.coupling == "temperature":
            return in_temperature(parameters)
        return self._with_coupling(parameters)

    def _with_coupling(self, parameters: Parameters) -> Parameters:
        """Adds the coupling where it has its default, which a stored point leaves out."""
        is_implied = self.coupling in IMPLIED and self.coupling not in parameters
        return parameters | {self.coupling: IMPLIED[self.coupling]} if is_implied else parameters

    def allows(self, coupling: float, size: float, beta: float = 0) -> bool:
        try:
            sampler = self.point(coupling, size, beta).sampler
        except InputError:
            return False
        return self.listed or (
            sampler.sweep_seconds < LONGEST_SWEEP and sampler.memory < MOST_BYTES
        )

    def owns(self, parameters: Parameters) -> bool:
        """Tells whether a point is one that the search could have chosen, but for the spacing."""
        first = self.filled(self.first_points[0].parameters)
        free = self.coupling, "beta", self.size
        parameters = self.filled(parameters)
        if parameters.keys() != first.keys():
            return False
        if any(value != first[name] for name, value in parameters.items() if name not in free):
            return False
        size, (low, high) = parameters[self.size], self.table.range
        if self.listed and not any(isclose(size, each) for each in self.sizes):
            return False
        if self.size == "length" and not self.rule and self.coupling not in THERMAL:
            growth = (size / first["length"]) ** self.setting.run["beta_exponent"]
            if not isclose(parameters["beta"], first["beta"] * growth):
                return False
        return bool(low <= parameters[self.coupling] <= high)

    def pays_for(self, parameters: Parameters) -> bool:
        """Adds to its own points those from before and after it chooses its order."""
        if self.unordered:
            return self.owns(parameters) or self.unordered.owns(parameters)
        return self.owns(without_order(parameters) if self.is_order_open else parameters)

    @cached_property
    def strides(self) -> list[float]:
        """Picks sizes that are far enough apart to show the flow cheaply."""
        if self.size == "length" and cell_of(self.setting.lattice).dimension > 1:
            return list(self.sizes)  # their cost grows too fast to skip any
        picked = [self.sizes[0]]
        for size in self.sizes:
            if size > 0.98 * STRIDE[self.size] * picked[-1]:
                picked.append(size)
        return picked if len(picked) > LEAST_SIZES else list(self.sizes)

    @cached_property
    def first_couplings(self) -> list[float]:
        """They span the range, but avoid 0, where a term of the Hamiltonian is missing."""
        low, high = self.table.range
        spaced = np.geomspace if low * high > 0 else np.linspace
        values = spaced(low, high, FIRST_COUPLINGS)
        steps = np.gradient(values)
        values[1:-1] = [round_coupling(*pair) for pair in zip(values, steps / 5, strict=True)][1:-1]
        nudge = round_coupling((high - low) / 100, (high - low) / 500) * (1 if high > 0 else -1)
        return [value or nudge for value in values.tolist()]

    @cached_property
    def first_points(self) -> list[Point]:
        sizes = self.strides[:LEAST_SIZES]
        return [
            _briefly(self.point(value, size)) for size in sizes for value in self.first_couplings
        ]

    @property
    def length_for_the_order(self) -> float:
        """Returns a small one that many waves fit."""
        longest = max(SHOWS_THE_ORDER[cell_of(self.setting.lattice).dimension], self.sizes[0])
        lengths = [size for size in self.sizes if size <= longest]
        return max(lengths, key=lambda length: np.sum(length % np.arange(1, length + 1) == 0))

    @cached_property
    def largest_point(self) -> Point:
        """The dearest that the budget might buy."""
        middle, point = self._typical.parameters[self.coupling], self.first_points[-1]
        for size in self.sizes:
            if self.allows(middle, size):
                larger = _briefly(self.point(middle, size))
                if least_seconds(larger) < self.seconds / 2:
                    point = max(point, larger, key=lambda each: each.sampler.memory)
        return point

    @cached_property
    def parameters(self) -> Parameters:
        """Returns those that all its points share."""
        shared = shared_parameters(
            [self.filled(point.parameters) for point in self.first_points], self.coupling
        )
        return hamiltonian_of(shared, "beta_exponent") if self.rule else shared

    @cached_property
    def key(self) -> str:
        if self.unordered:
            return self.unordered.key
        parameters = self.parameters
        if rule := self.fixed_rule:  # it is the same search, whether or not it finds z
            parameters = parameters | {"beta": rule.beta, "beta_exponent": rule.exponent}
        identity = json.dumps([self.coupling, parameters], sort_keys=True)
        return "search-" + digest(identity, KEY_DIGITS)

    @cached_property
    def suitable(self) -> list[str]:
        """Returns the observables that it may cross, the best first. Older chains may lack some."""
        if self.table.observable:
            return [self.table.observable]
        return suitable_observables(self._typical, self.coupling, self.table.range, self.size)

    @property
    def observable(self) -> str:
        return self.suitable[0]

    def with_companions(self, observable: str) -> list[str]:
        others = companions_of(observable, self._typical, self.size)
        return [observable, *(others if self.table.power is None else ())]

    @cached_property
    def universality(self) -> Universality:
        z = self.setting.run["beta_exponent"]
        return universality_of(self._typical, self.observable, self.size, z, self.table.power)

    @property
    def obstacle(self) -> str | None:
        """Says why it can find nothing."""
        return None if self.is_order_open else self.universality.obstacle

    @cached_property
    def _typical(self) -> Hamiltonian:
        return typical(
            [self.filled(with_slopes(point)) for point in self.first_points], self.coupling
        )


def _briefly(point: Point) -> Point:
    """Gives it the sweeps of the first scan."""
    sweeps = max(LEAST_SWEEPS, ceil(FIRST_SECONDS / point.sampler.sweep_seconds))
    return replace(point, stops=(Stop(sweeps, None, (), 1),))


def least_seconds(point: Point) -> float:
    """The nominal cost of a new chain."""
    return (point.sampler.warm_up_sweeps + LEAST_SWEEPS) * point.sampler.sweep_seconds


def all_searches(scans: list[Scan], baths: Baths) -> list[Search]:
    parted = [(*_part_sizes(scan), _size_of(scan)) for scan in scans]
    if (count := sum(scan.combinations for scan, _, _ in parted)) > MOST_SEARCHES:
        raise InputError(f"it has {count:,} searches; the limit is {MOST_SEARCHES:,}.")
    searches: dict[str, Search] = {}
    for scan, listed, size in parted:
        for search in _searches_of(scan, listed, size, baths):
            _check(search)
            if searches.setdefault(search.key, search).table != search.table:
                raise InputError(f"{describe(search.parameters)}: two scans search it. Keep one.")
    return list(searches.values())


def _size_of(scan: Scan) -> str:
    """A few spins have a transition only through a bath's slow modes, which β cuts off."""
    if scan.lattice is None:
        return "beta"
    if scan.search and scan.search.coupling in THERMAL:
        return "length"
    is_fixed = scan.lattice.kind == LISTED or len(scan.lattice.length or ()) == 1
    return "beta" if is_fixed and scan.spectra and not scan.has_spectrum("modes") else "length"


def _part_sizes(scan: Scan) -> tuple[Scan, list[float] | None]:
    """The scan with a single size, and the sizes that it lists."""
    run, lattice, one = scan.run, scan.lattice, Scanned([1])
    if _size_of(scan) == "beta":
        betas = run.beta or (run.temperature and [1 / each for each in run.temperature])
        return replace(scan, run=run.model_copy(update={"beta": one, "temperature": None})), betas
    if lattice.kind == LISTED:
        raise InputError('a search compares lengths, which a [lattice] of kind "bonds" has not.')
    return replace(scan, lattice=lattice.model_copy(update={"length": one})), lattice.length


def _searches_of(
    scan: Scan, listed: Sequence[float] | None, size: str, baths: Baths
) -> Iterator[Search]:
    assert scan.search
    for setting in settings_of(scan, baths):
        low, high = scan.search.range
        typical = sqrt(low * high) if low * high > 0 else (high - low) / 2  # its size
        couplings = setting.model | setting.lattice | {scan.search.coupling: typical}
        given = listed and sorted({*map(rounded, listed)})
        if given and len(given) < LEAST_SIZES:
            what = "[lattice] lists" if size == "length" else "[run] lists"
            raise InputError(
                f"a search needs {LEAST_SIZES} sizes or more, and {what} {len(given)}. Leave "
                f"{'length' if size == 'length' else 'the temperature'} out to let it choose."
            )
        if size == "beta":
            betas = given or map(rounded, _usual_betas(couplings, setting))
            yield Search(setting, scan.search, tuple(betas), bool(listed), size)
            continue
        if not setting.run.keys() & {"beta", "temperature"}:
            z = scan.run.beta_exponent if "beta_exponent" in scan.run.model_fields_set else 1.0
            run = {"beta": 1 / _energy_unit(couplings), "beta_exponent": z}
            setting = setting._replace(run=setting.run | run)
        search = Search(setting, scan.search, _lengths(setting, given), bool(listed), size)
        gives_beta = scan.run.model_fields_set & {"beta", "temperature", "beta_exponent"}
        yield _finding_the_order(search if gives_beta else _finding_z(search))


def _finding_the_order(search: Search) -> Search:
    """Takes it from the signs of the bonds, unless they compete, or the file says what to cross."""
    crossed = meaning_of(search.observable)
    if search.table.observable or search.order or crossed.kind is not Kind.RATIO:
        return search
    axis = AXES.index(meaning_of(search.suitable[-1]).axis[0])
    models = [point.sampler.frame.model for point in search.first_points[:FIRST_COUPLINGS]]
    if any(couplings_compete(model, axis) for model in models):
        return replace(search, is_order_open=True)
    is_usual = all(favoured_wave(model, axis) != "order" for model in models)
    return search if is_usual else search.with_order(exchange_of(axis))


def _finding_z(search: Search) -> Search:
    """Lets it find z if its observables can show that, from a first guess that theory gives."""
    if not any(name.startswith("r_") for name in search.with_companions(search.observable)):
        return search
    fixed, shortest = Rule(search.setting.run["beta"], 1.0), search.sizes[0]
    z = min(round(usual_z(search._typical, meaning_of(search.observable).axis), 1), LARGEST_GUESS)
    guess = Rule(float(f"{fixed.beta * shortest ** (1 - z):.2g}"), z)
    return replace(search.with_rule(guess), fixed_rule=fixed)


def _decade(energy: float) -> float:
    return 10.0 ** round(log10(energy))


def _energy_unit(couplings: Parameters) -> float:
    bonds = max(abs(couplings[key]) for key in ("j_xy", "j_z"))
    return _decade(bonds or max(abs(couplings[f"h_{axis}"]) for axis in "xyz") or 1.0)


def _usual_betas(couplings: Parameters, setting: Setting) -> list[float]:
    """Scaling sets in well below the bath's cutoff and below the field."""
    energies = [bath.continuum.scale for bath in setting.spectra.values() if bath.continuum]
    field = sqrt(sum(couplings[f"h_{axis}"] ** 2 for axis in "xyz"))
    hottest = 10 / _decade(min([*energies, field or np.inf, 1e12] if energies else [1.0]))
    return [hottest * 10 ** (step / 2) for step in range(15)]


def _lengths(setting: Setting, listed: Sequence[float] | None) -> tuple[float, ...]:
    """Takes only those that hold whole periods of the order."""
    cell, order = cell_of(setting.lattice), setting.measure.get("order")
    period = period_of(order) if order else 1
    shortest, unit = 8 if cell.dimension == 1 else 4, max(period, 2)
    usual = (count * unit * 2**doubling for doubling in range(14) for count in (2, 3))
    lengths = listed or [n for n in usual if n >= shortest and Lattice(cell, n).sites <= MOST_SITES]
    fitting = tuple(float(length) for length in lengths if length % period == 0)
    if len(fitting) < LEAST_SIZES:
        raise InputError(
            f"the order repeats after {period:,} cells, and a search needs {LEAST_SIZES} lengths "
            f"that are multiples of that, but has {len(fitting)}. List such lengths, or give the "
            'order as exact fractions, such as "1/3".'
        )
    return fitting


def _check(search: Search) -> None:
    """Refuses what cannot succeed. Making the first points has refused a sign problem."""
    name = describe(search.parameters)
    if search.listed:
        for size in search.sizes:
            search.point(search.first_couplings[0], size)
    if not search.is_order_open:
        _check_observable(search, name)
    needed = sum(least_seconds(point) + FIRST_SECONDS for point in search.first_points)
    if needed > search.seconds:
        raise InputError(
            f"{name}: [search] core_hours = {search.table.core_hours:g} does not pay for the first "
            f"scan of the range, which takes about {needed / 3600:.2g}."
        )


def _check_observable(search: Search, name: str) -> None:
    first = search.first_points[-1]
    check_will_measure(first, [*meaning_of(search.observable).needs], "[search] observable")
    try:
        known = search.universality
    except InputError:
        known = Universality(knows_power=False)
    if known.obstacle and search.coupling not in THERMAL:  # that ends after its first scan
        raise InputError(f"{name}: the search cannot succeed: {known.obstacle}.")
    if not known.knows_power:
        raise InputError(
            f"{name}: the power of {search.size} with which {search.observable} grows at the "
            "critical point is not known. Give [search] power, or a ratio as its observable."
        )
    layout = first.sampler.estimators().layout
    if set(columns_of(observables_of(layout, hidden=True)[search.observable], layout)) <= set(
        layout.exact
    ):
        raise InputError(f"{name}: symmetry fixes {search.observable}, so it shows no transition.")
