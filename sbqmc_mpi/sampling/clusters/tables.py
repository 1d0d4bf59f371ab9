"""A model's couplings as Poisson processes of links, in the arrays that the kernels read."""

from math import inf
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.model import Z
from sbqmc_mpi.physics.pairs import Pairing
from sbqmc_mpi.physics.terms import Term
from sbqmc_mpi.sampling.geometry import partner_aliases
from sbqmc_mpi.sampling.random import alias_table, most_events, split_poisson
from sbqmc_mpi.sampling.spans import Spans, cell_edges, finest_cell, masses, tabulate
from sbqmc_mpi.sampling.times import TICK, TICKS

SEGMENTS_PER_FIELD = 0.8  # in a unit of time, over h_x: the cuts, and the jumps of a typical spin
# A row is a process of links with one end on `site`. Its rate is in 1/β.
ROW = np.dtype(
    [
        *((name, np.int64) for name in ("site", "partner", "pairing", "term")),
        ("opposite", np.int64),  # 1 if it joins opposite spins
        ("retarded", np.int64),
        ("long_only", np.int64),  # the short ones of a site's own bath are drawn at the cuts
        ("first_alias", np.int64),  # of its partners
        ("last_alias", np.int64),
        ("rate", np.float64),
        ("halvings", np.int64),
        ("chance_of_none", np.float64),
    ]
)


class LinkSpans(NamedTuple):
    """The spans of the one kernel."""

    spans: Spans
    whole: Array  # alias tables: for any span,
    short: Array  # for one up to a typical segment's length, in proportion to the span,
    long: Array  # and for the rest,
    first_long: int  # from this cell on
    per_cut: Array  # of each worldline: its own short links that may cross a cut


class ClusterTables(NamedTuple):
    rows: Array  # that an update draws
    every_link: Array  # also the short ones, and those of the bias
    touching: Array  # those at both their ends, site by site; empty unless couplings compete
    first_touching: Array
    reach: int  # ticks that about one link touches
    partner_alias: Array
    bath: LinkSpans
    spacing: float  # ticks between two cuts, where the factor on h_x is 1
    field: float  # β h_z / 2
    most_cuts: int


def build_tables(frame: Frame, terms: list[Term], competing: bool) -> ClusterTables:
    model, beta = frame.model, frame.model.beta
    partner_alias, starts = partner_aliases(term.pairs for term in terms)
    parts = [_rows(beta, term, t, *starts[t : t + 2]) for t, term in enumerate(terms)]
    rows = np.concatenate([np.zeros(0, ROW), *parts])
    every_link = np.concatenate([rows, _bias_rows(frame)])
    touching = _by_site(_at_both_ends(every_link)) if competing else every_link[:0]
    touches = np.bincount(touching["site"], touching["rate"], 1).max()

    own = (rows["retarded"] == 1) & (rows["pairing"] == Pairing.LISTED)
    own &= rows["site"] == rows["partner"]
    own_rates = np.bincount(rows["site"][own], rows["rate"][own], model.lines)
    bath, long_share = _bath(frame, terms, own_rates)
    rows["long_only"], rows["rate"][own] = own, rows["rate"][own] * long_share
    cuts = beta * frame.h_x / 2
    return ClusterTables(
        rows=_by_site(rows),
        every_link=_by_site(every_link),
        touching=touching,
        first_touching=np.searchsorted(touching["site"], np.arange(model.lines + 1)),
        reach=max(int(TICKS / max(touches, cuts, 1.0)), 4),
        partner_alias=partner_alias,
        bath=bath,
        spacing=TICKS / cuts if cuts else inf,
        field=beta * frame.h_z / 2,
        most_cuts=int(most_events(cuts * model.lines)),
    )


def bath_spans(frame: Frame, terms: list[Term]) -> Spans:
    model, kernel = frame.model, next((term.kernel for term in terms if term.kernel), None)
    return tabulate([kernel], model.beta, finest_cell(model, model.beta))


def _rows(beta: float, term: Term, number: int, first_alias: int, last_alias: int) -> Array:
    """J SzSz is a constant, plus J/2 where the two spins satisfy it."""
    pairs = term.pairs
    rows = np.zeros(len(pairs.sites), ROW)
    rows["site"] = pairs.sites
    rows["partner"] = pairs.listed_partners
    rows["pairing"], rows["term"] = pairs.pairing, number
    rows["opposite"], rows["retarded"] = term.vertex.z < 0, term.kernel is not None
    rows["first_alias"], rows["last_alias"] = first_alias, last_alias
    rows["rate"] = beta * abs(term.vertex.z) / 2 * pairs.amplitudes
    return rows


def _at_both_ends(rows: Array) -> Array:
    """A listed pair is there in one order. All other links are symmetric already."""
    bond = rows["partner"] != rows["site"]
    mirrored, others = rows[bond], rows[~bond]
    mirrored["site"], mirrored["partner"] = rows["partner"][bond], rows["site"][bond]
    others["rate"][others["pairing"] != Pairing.ALONE] *= 2
    return np.concatenate([rows[bond], mirrored, others])


def _bias_rows(frame: Frame) -> Array:
    """Links to a spin that is always up."""
    fields = frame.model.beta * frame.h_z * frame.line_factors(Z)
    rows = np.zeros(np.count_nonzero(fields), ROW)
    rows["site"] = rows["partner"] = lines = np.flatnonzero(fields)
    rows["pairing"] = Pairing.ALONE
    rows["opposite"], rows["rate"] = fields[lines] < 0, abs(fields[lines])
    return rows


def _by_site(rows: Array) -> Array:
    for row in rows:
        row["halvings"], row["chance_of_none"] = split_poisson(row["rate"])
    return rows[np.argsort(rows["site"], kind="stable")]


def _bath(frame: Frame, terms: list[Term], own_rates: Array) -> tuple[LinkSpans, float]:
    """Also returns the share of long links. Parting them at a segment's length draws the fewest."""
    spans = bath_spans(frame, terms)
    mass, edges = masses(spans, 0), cell_edges(spans.finest) * TICK
    segment = 1 / (1 + SEGMENTS_PER_FIELD * frame.model.beta * frame.h_x)
    first_long = int(np.searchsorted(edges[1:], segment))
    short, long = mass[:first_long] * edges[1 : first_long + 1, None], mass[first_long:]
    whole, short_alias, long_alias = (alias_table(each.ravel()) for each in (mass, short, long))
    bath = LinkSpans(spans, whole, short_alias, long_alias, first_long, own_rates * short.sum())
    return bath, float(long.sum())
