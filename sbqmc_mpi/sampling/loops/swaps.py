"""The weight of a configuration at other couplings, for tempering.

A link is a graph between two addresses, whatever axes its frame has. So configurations can be
swapped between an easy plane and an easy axis too.
"""

from math import inf, log

import numpy as np
from scipy import sparse

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.graphs import INSTANTANEOUS, LinkedFrame, kernel_of
from sbqmc_mpi.physics.pairs import Pairs
from sbqmc_mpi.sampling.loops import state
from sbqmc_mpi.sampling.loops.colours import Colours
from sbqmc_mpi.sampling.loops.state import GHOST, Links, Rings
from sbqmc_mpi.sampling.loops.tables import graph_spans
from sbqmc_mpi.sampling.reweight import KERNEL_STIFFNESS, log_kernel_ratio
from sbqmc_mpi.sampling.spans import Spans


def distance(first: LinkedFrame, second: LinkedFrame) -> float:
    """Takes the links as independent, and all worldlines as one cluster in the field."""
    own, new, total = first.candidates, second.candidates, 0.0
    for kind in own.keys() | new.keys():
        a, b = own.get(kind, 0.0), new.get(kind, 0.0)
        stiffness = 1.0 if kind & INSTANTANEOUS else KERNEL_STIFFNESS
        if a and b:
            total += stiffness * (a + b) / 2 * log(b / a) ** 2
        else:  # a swap must wait until there is no such link
            total += 3 * (a + b) ** 2 / (a + b + 2)
    lines = first.frame.model.lines
    mean = lines * (abs(first.field) + abs(second.field)) / 2
    return total + (lines * (abs(second.field) - abs(first.field))) ** 2 / (1 + mean)


def log_weight_ratio(
    links: Links, rings: Rings, colours: Colours, spans: Spans, own: LinkedFrame, other: LinkedFrame
) -> float:
    """Returns ln of the weight under the other model, over that under the chain's own."""
    colder = other.frame.model.beta / own.frame.model.beta
    used = rings.level[["first_link", "count"]].tolist()
    census = np.sum([np.bincount(links.kind[a : a + n], minlength=256) for a, n in used], axis=0)
    total = _in_the_field(links, rings, colours, other.field) if own.field != other.field else 0.0
    for old in (each for each in own.densities.values() if census[each.kind]):
        if (new := other.densities.get(old.kind)) is None:
            return -inf
        total += census[old.kind] * log(colder)
        same_pairs = old.kernel or old.pairs.pattern == new.pairs.pattern
        if same_pairs:
            total += census[old.kind] * log(new.pairs.total / old.pairs.total)
        if same_pairs and not (old.kernel and (colder != 1 or new.kernel != old.kernel)):
            continue
        addresses, kinds = state.extract(links, rings)
        addresses = addresses[kinds == old.kind]
        if old.kernel:
            ticks = state.tick_of(rings.time_bits, addresses)
            total += log_kernel_ratio(graph_spans(other.frame), spans, kernel_of(old.kind), ticks)
        else:
            lines = addresses >> rings.time_bits
            ratios = _amplitudes(new.pairs, lines) / _amplitudes(old.pairs, lines)
            total += np.log(ratios).sum() if ratios.all() else -inf
    return float(total)


def _amplitudes(pairs: Pairs, lines: Array) -> Array:
    """Looks up those of listed pairs, for the worldlines [link, end]."""
    size = 1 + max(pairs.sites.max(), pairs.listed_partners.max(), lines.max())
    matrix = sparse.csr_array(
        (pairs.amplitudes, (pairs.sites, pairs.listed_partners)), (size, size)
    )
    return matrix[lines[:, 0], lines[:, 1]]


def _in_the_field(links: Links, rings: Rings, colours: Colours, field: float) -> float:
    """A cluster has the weight 2 cosh(field × length)."""
    count = rings.level["rings"][-1]
    lengths = rings.ring["length"][:count] / (1 << rings.time_bits)
    lengths[GHOST] = 0
    for first, real, ends in rings.level[["first_link", "count", "ends"]][:-1].tolist():
        lengths[links.place["code"][2 * (first + real) : 2 * first + ends] >> 1] = 0  # were cut
    if not colours.plain:
        lengths = np.bincount(colours.member["root"][:count], lengths)
    new, old = field * lengths, colours.field * lengths
    return float(np.sum(np.logaddexp(new, -new) - np.logaddexp(old, -old)))
