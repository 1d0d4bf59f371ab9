"""The weight of a configuration at other couplings, for tempering."""

from math import log
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import Model
from sbqmc_mpi.physics.terms import Expansion
from sbqmc_mpi.physics.vertices import DIAGONAL
from sbqmc_mpi.sampling.codes import (
    AFTER,
    LEGS,
    SECOND_END,
    TERM_SHIFT,
    TRANSVERSE,
)
from sbqmc_mpi.sampling.directed.potential import Landscape, bond_action, landscape_of
from sbqmc_mpi.sampling.directed.tables import VertexTables, spans_of
from sbqmc_mpi.sampling.operators import Worldlines
from sbqmc_mpi.sampling.reweight import KERNEL_STIFFNESS, log_kernel_ratio
from sbqmc_mpi.sampling.spans import finest_cell
from sbqmc_mpi.sampling.times import TICK


class ExpandedModel(NamedTuple):
    model: Model
    expansion: Expansion

    @property
    def landscape(self) -> Landscape:
        return landscape_of(self.expansion.potential, self.model.beta, self.model.lines)


def distance(first: ExpandedModel, second: ExpandedModel) -> float:
    """Takes the vertices as independent, and the spins as following each one's own weights."""
    beta, other_beta, total = first.model.beta, second.model.beta, 0.0
    for term, other in zip(first.expansion.terms, second.expansion.terms, strict=True):
        chances = np.full(16, 1 / 4)
        diagonal = term.vertex.weights[list(DIAGONAL)]
        chances[list(DIAGONAL)] = diagonal / diagonal.sum()
        own = beta * term.weight * term.vertex.weights * chances
        new = other_beta * other.weight * other.vertex.weights * chances
        both = (own > 0) & (new > 0)
        squares = (own + new)[both] @ np.log(new[both] / own[both]) ** 2 / 2
        stiffness = KERNEL_STIFFNESS if term.kernel and beta != other_beta else 1.0
        total += stiffness * float(squares + 4 * (own + new)[~both].sum())
    return total + _potential_distance(first, second)


def _potential_distance(first: ExpandedModel, second: ExpandedModel) -> float:
    """A spin's mean over time is taken to vary as in a field of the size of its couplings."""
    if first.expansion.potential is None:
        return 0.0
    sites, own, new = first.model.lines, first.landscape, second.landscape
    bonds = np.sum((new.neighbours["coupling"] - own.neighbours["coupling"]) ** 2) / 2
    depth = 1 + abs(own.neighbours["coupling"]).sum() / sites
    return float(bonds + sites * (new.field - own.field) ** 2) / depth


def log_weight_ratio(
    lines: Worldlines,
    operators: Array,
    tables: VertexTables,
    own: ExpandedModel,
    other: ExpandedModel,
) -> float:
    """ln of the weight under the other model, over that under the chain's own."""
    first = operators[operators["code"] & SECOND_END == 0]
    second, terms = operators[first["partner"]], first["code"] >> TERM_SHIFT
    legs = 16 * terms.astype(np.int64) + (first["code"] & LEGS) + 4 * (second["code"] & LEGS)
    census = np.bincount(legs, minlength=16 * len(tables.term)).reshape(-1, 16)
    model, expansion = other
    colder = model.beta / own.model.beta
    total = _action(lines, operators, other) - _action(lines, operators, own)
    for t, (old, new) in enumerate(zip(own.expansion.terms, expansion.terms, strict=True), start=1):
        if not (count := census[t].sum()):
            continue
        total += count * log(colder * new.pairs.total / old.pairs.total)
        if t == TRANSVERSE:  # all its operators have one weight
            continue
        present = census[t] > 0
        ratios = new.vertex.weights[present] / old.vertex.weights[present]
        if not ratios.all():
            return -np.inf
        total += float(census[t, present] @ np.log(ratios))
        if old.kernel and (colder != 1 or new.kernel != old.kernel):
            others = spans_of(expansion, model.beta, finest_cell(model, model.beta))
            ticks = np.c_[first["tick"], second["tick"]][terms == t]
            total += log_kernel_ratio(others, tables.spans, int(tables.term[t]["kernel"]), ticks)
    return float(total)


def _action(lines: Worldlines, operators: Array, expanded: ExpandedModel) -> float:
    """ln of the potential's factor."""
    if expanded.expansion.potential is None:
        return 0.0
    landscape = expanded.landscape
    lengths = np.maximum(np.diff(operators["tick"]), 0) * TICK  # 0 from one site to the next
    lengths *= landscape.z_factors[operators["site"][:-1]]
    moment = np.sum(np.where(operators["code"][:-1] & AFTER, lengths, -lengths))
    bonds = bond_action(lines, landscape, np.empty(len(landscape.neighbours)))
    return float(bonds + landscape.field * moment)
