"""What a [search] table asks for: a family of points, and the range and sizes to choose from."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor, isclose, log10
from typing import Any

import numpy as np

from sbqmc_mpi._digest import KEY_DIGITS, digest
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.campaign import schema
from sbqmc_mpi.campaign.points import (
    Point,
    Setting,
    point_of,
    with_first_suitable,
)
from sbqmc_mpi.campaign.schema import rounded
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
from sbqmc_mpi.critical.universality import Universality, universality_of
from sbqmc_mpi.physics.lattice_keys import cell_of
from sbqmc_mpi.physics.lattices import MOST_SITES, Lattice
from sbqmc_mpi.physics.orders import Order, period_of
from sbqmc_mpi.physics.parameters import IMPLIED, PARAMETERS, THERMAL
from sbqmc_mpi.stats.records import Parameters, with_slopes

FIRST_COUPLINGS = 9
FIRST_SECONDS = 0.1  # at each of the first points
LEAST_SWEEPS = 100  # for an error that can be trusted
# Unless the file lists its sizes, a search takes none that needs more than this.
LONGEST_SWEEP, MOST_BYTES = 3.0, 1e9
SHOWS_THE_ORDER = {1: 24, 2: 12, 3: 6}  # a length, for each dimension
LONGEST_USUAL_PERIOD = 48  # cells. A longer one is likely a rounded fraction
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
        sizes = fitting_lengths(setting, self.sizes if self.listed else None)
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
        middle, point = self.hamiltonian.parameters[self.coupling], self.first_points[-1]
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
        return suitable_observables(self.hamiltonian, self.coupling, self.table.range, self.size)

    @property
    def observable(self) -> str:
        return self.suitable[0]

    def with_companions(self, observable: str) -> list[str]:
        others = companions_of(observable, self.hamiltonian, self.size)
        return [observable, *(others if self.table.power is None else ())]

    @cached_property
    def universality(self) -> Universality:
        z = self.setting.run["beta_exponent"]
        return universality_of(self.hamiltonian, self.observable, self.size, z, self.table.power)

    @property
    def obstacle(self) -> str | None:
        """Says why it can find nothing."""
        return None if self.is_order_open else self.universality.obstacle

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """Returns it at a typical coupling."""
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


def fitting_lengths(setting: Setting, listed: Sequence[float] | None) -> tuple[float, ...]:
    """Takes only those that hold whole periods of the order."""
    cell, order = cell_of(setting.lattice), setting.measure.get("order")
    period = period_of(order or (), cell)
    shortest, unit = 8 if cell.dimension == 1 else 4, max(period, 2)
    usual = (count * unit * 2**doubling for doubling in range(14) for count in (2, 3))
    allowed = [n for n in usual if n >= shortest and Lattice(cell, n).sites <= MOST_SITES]
    lengths = listed or allowed * (period <= LONGEST_USUAL_PERIOD)
    fitting = tuple(float(length) for length in lengths if length % period == 0)
    if len(fitting) < LEAST_SIZES:
        raise InputError(
            f"the order repeats after {period:,} cells, and a search needs {LEAST_SIZES} lengths "
            f"that are multiples of that, but has {len(fitting)}. List such lengths, or give the "
            'order as exact fractions, such as "1/3".'
        )
    return fitting
