"""A model prepared for the clusters: its costs, its estimators, and where its chains start."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, hypot, log, log2, tanh

import numpy as np

from sbqmc_mpi._arrays import Array, Arrays
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.frames import Frame, ising_frame
from sbqmc_mpi.physics.model import AXES, Model, X, Y, Z
from sbqmc_mpi.physics.pairs import Pairing, listed
from sbqmc_mpi.physics.terms import SingleIon, Term, couplings_of, is_frustrated
from sbqmc_mpi.physics.vertices import Vertex
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling import starts
from sbqmc_mpi.sampling.chain import CheckPlan, State, Tunnelling
from sbqmc_mpi.sampling.clusters.chain import ClusterChain, ClusterModel, first_state
from sbqmc_mpi.sampling.clusters.sweep import ClusterPace
from sbqmc_mpi.sampling.clusters.tables import SEGMENTS_PER_FIELD
from sbqmc_mpi.sampling.components import along_field, binder_moments, component, energies
from sbqmc_mpi.sampling.dense.setup import Dense
from sbqmc_mpi.sampling.estimators import (
    Component,
    Estimators,
    Form,
    RawBlocks,
    assemble,
    constant,
    raw,
)
from sbqmc_mpi.sampling.grains import field_bias, grains_of
from sbqmc_mpi.sampling.reweight import KERNEL_STIFFNESS
from sbqmc_mpi.sampling.sampler import XYZ_PARTS, Sampler
from sbqmc_mpi.sampling.site_forms import SiteForms
from sbqmc_mpi.sampling.times import frequencies

SECONDS_PER_SEGMENT, SECONDS_PER_LINK = 2.2e-8, 1.4e-8
BYTES_PER_SEGMENT, BYTES_PER_LINK = 350, 90
BETWEEN_SURVEYS, MOST_BETWEEN_GRAPHS = 8, 128  # updates
GRAPH_COST = 8  # the updates between two graphs, if they had as many operators as an update links
LEAST_WORK = 4000  # segments and links: small systems have many surveys in a sweep
UPDATE_OVERHEAD = 20  # in segments
TUNNELLING_UPDATES = 20_000
HOTTEST = 16  # β times the gap. Above that temperature the clusters measure S_y poorly
SATISFIED = 0.85  # a typical share of the links


@dataclass(frozen=True)
class ClusterSampler(Sampler):
    name = "clusters"
    takes = XYZ_PARTS
    needs = "all baths and bonds on one axis"
    bath_vertices = SATISFIED / 2

    @staticmethod
    def frames(model: Model) -> list[Frame]:
        frame = ising_frame(model)
        if (
            not np.all(frame.h_x * frame.line_factors(X))
            and ClusterSampler(frame).couplings_compete
        ):
            raise InputError(
                'where couplings compete, update = "clusters" needs a field across them'
                f"{' on every site' * bool(frame.h_x)}. "
                'Use update = "auto" or "directed-loops".'
            )
        return [frame]

    @property
    def suits(self) -> bool:
        """The clusters must have something to join, and must turn freely."""
        return bool(self.terms) and not self.couplings_compete

    @property
    def is_fastest(self) -> bool:
        """In a paramagnet they are small, and a directed loop's path measures more.

        With z neighbours, order is lost about where h_x is 1 - 0.8/z of their field.
        """
        model, h_x = self.frame.model, self.frame.h_x
        neighbours = 2 * len(model.bonds.pairs) / model.lattice.sites
        is_mean_field = model.bath_spans_sites or not neighbours
        strongest = 1.0 if is_mean_field else 1 - 0.8 / max(neighbours, 2)
        return 0 < h_x <= strongest * self.ordered_field and model.beta * self.gap >= HOTTEST

    @cached_property
    def terms(self) -> list[Term]:
        return couplings_of(self.frame)

    @property
    def swap_key(self) -> object:
        skeletons = tuple((term.skeleton, term.vertex.z < 0) for term in self.terms)
        return self.name, skeletons, self.frame.h_x == 0

    def distance_to(self, other: "ClusterSampler") -> float:
        own, new = self.frame, other.frame
        colder = new.model.beta / own.model.beta
        jumps = (self.jumps + other.jumps) / 2
        total = jumps * log(colder * new.h_x / own.h_x) ** 2 if jumps else 0.0
        for a, b, term in zip(self._links, other._links, self.terms, strict=True):
            stiffness = KERNEL_STIFFNESS if term.kernel and colder != 1 else 1.0
            total += stiffness * SATISFIED * (a + b) / 2 * log(b / a) ** 2
        bias = (new.model.beta * new.h_z - own.model.beta * own.h_z) / 2
        return total + bias**2 * self._lines / (1 + self.jumps / self._lines)

    @property
    def _lines(self) -> int:
        return self.frame.model.lines

    @cached_property
    def _links(self) -> list[float]:
        """Counts the links of each term, satisfied or not."""
        return [self.frame.model.beta * abs(t.vertex.z) / 2 * t.weight for t in self.terms]

    @cached_property
    def jumps(self) -> float:
        """Treats each spin as free, in the field of ordered surroundings."""
        beta, h_x, gap = self.frame.model.beta, self.frame.h_x, self.gap
        return self._lines * beta * h_x**2 / (2 * gap) * tanh(beta * gap / 2) if h_x else 0.0

    @property
    def gap(self) -> float:
        return hypot(self.frame.h_x, self.ordered_field)

    @property
    def ordered_field(self) -> float:
        """The field along z on a spin in ordered surroundings."""
        return abs(self.frame.h_z) + 2 * sum(self._links) / (self.frame.model.beta * self._lines)

    @property
    def _segments(self) -> float:
        return self._lines * (2 + SEGMENTS_PER_FIELD * self.frame.model.beta * self.frame.h_x)

    @cached_property
    def _drawn(self) -> float:
        """Counts the links of an update. Within a worldline, each segment takes only a few."""
        total = 0.0
        for links, term in zip(self._links, self.terms, strict=True):
            is_local = term.kernel is not None and term.pairs.pairing is Pairing.LISTED
            own = is_local * links / self.frame.model.lines_per_site
            at_the_cuts = self._segments * (1 + log(1 + own / self._segments) / 2)
            total += links - own + min(own, at_the_cuts)
        return total

    @property
    def vertices(self) -> float:
        return self._segments + self._drawn

    @property
    def state_bytes(self) -> float:
        return BYTES_PER_SEGMENT * self._segments + BYTES_PER_LINK * self._every_link

    @property
    def _every_link(self) -> float:
        return sum(self._links) + self.frame.model.beta * abs(self.frame.h_z) * self._lines

    @cached_property
    def _pace(self) -> ClusterPace:
        def power_of_two(least: float) -> int:
            return 1 << max(0, ceil(log2(least)))

        graph = (
            GRAPH_COST * (self._segments + 2 * self._every_link) / (self.vertices + UPDATE_OVERHEAD)
        )
        # Small clusters make single probes of a correlation noisy.
        probes = self._segments * max(0.03, (self.frame.h_x / (self.gap or 1)) ** 2)
        return ClusterPace(
            updates=max(
                BETWEEN_SURVEYS, power_of_two(LEAST_WORK / (self.vertices + UPDATE_OVERHEAD))
            ),
            between_surveys=BETWEEN_SURVEYS,
            between_graphs=min(max(BETWEEN_SURVEYS, power_of_two(graph)), MOST_BETWEEN_GRAPHS),
            stars=2 + int(probes),
            slices=int(np.clip(4 * probes / self._lines, 2, 512)),
        )

    @cached_property
    def dense(self) -> Dense:
        first, pace = col.width(col.probes_of(self.frame, self.grids)), self._pace
        between = pace.between_graphs / pace.updates
        return Dense(self.grids, self.frame.model, first, (Z,), self._bare_seconds, between)

    @property
    def dense_sweeps(self) -> int:
        return ceil(self._pace.between_graphs / self._pace.updates)

    @property
    def _bare_seconds(self) -> float:
        update = (
            SECONDS_PER_SEGMENT * (self._segments + UPDATE_OVERHEAD)
            + SECONDS_PER_LINK * self._drawn
        )
        return 5e-6 + self._pace.updates * update

    @property
    def sweep_variance(self) -> float:
        return 2.0 / self._pace.updates

    @property
    def warm_up_sweeps(self) -> int:
        return ceil(40 * log2(self._segments) / self._pace.updates) + self.extra_warm_up

    def estimators(self) -> Estimators:
        frame, model, probes = self.frame, self.frame.model, col.probes_of(self.frame, self.grids)
        moments = [self._m_x, Form(), raw(col.POLARISATION, 0.5 if frame.h_z else 0.0)]
        x, y, z = (component(frame, probes, self.dense, a, moments[a], a == Z) for a in (X, Y, Z))
        if frame.x_factors is not None:
            _add_other_sites(y)
        elif frame.h_x:
            self._derive_chi_y(y, z)
        if self._counts_jumps:
            self._derive_chi_x(x)
        square, fourth = binder_moments(frame, probes)
        z.surveyed_static = z.matsubara[0]
        if not model.on_lattice:
            z.matsubara[0] = square

        # Measured from the state that satisfies every link, and with the broken ones as negative.
        shifts = [(t.kernel, constant(-abs(t.vertex.z) / 4 * t.weight)) for t in self.terms]
        across = self._m_x * frame.h_x if frame.x_factors is None else self._jump_rate
        in_fields = across + along_field(frame, moments[Z])
        scalars, axis = energies(frame, shifts, in_fields, SingleIon(model)), AXES[frame.axes[Z]]
        scalars |= {f"_square_{axis}": square, f"_fourth_{axis}": fourth}
        polarised = frame.h_x != 0, False, frame.h_z != 0
        scalars |= SiteForms(frame, probes, (X, Y if frame.h_x else X, Z), polarised).scalars()
        return assemble(frame, self.grids, [x, y if frame.h_x else x, z], scalars, self._raw_blocks)

    @property
    def _raw_blocks(self) -> RawBlocks:
        frame, grains, pace = self.frame, grains_of(self.frame), self._pace
        others = dict.fromkeys(("polarisation", "along_field"), grains.along * field_bias(frame))
        others["transverse_flips"] = others["jump_pairs"] = 2.0
        surveys = pace.updates / pace.between_surveys
        blocks = col.raw_blocks(col.probes_of(frame, self.grids), grains, surveys, **others)
        for name in (*others, "uniform_fourth", "staggered_fourth", "z.sums"):
            blocks[name][:2] /= pace.between_surveys  # the order is measured in every update
        return blocks | self.dense.raw_blocks(grains, surveys, frame.conserves_total(Z))

    def _derive_chi_x(self, x: Component) -> None:
        """It comes from the same jumps as m_x, so that their noise cancels in χ - β N m²."""
        model = self.frame.model
        uniform = raw(col.JUMP_PAIRS, 1 / (model.beta * model.lattice.sites * self.frame.h_x**2))
        if model.lattice.sites == 1:
            x.surveyed_static, x.matsubara[0] = x.matsubara[0], uniform
        else:
            x.scalars["chi_uniform"] = uniform

    def _derive_chi_y(self, y: Component, z: Component) -> None:
        static = self._m_x * (1 / self.frame.h_x)
        jumps, omegas = y.matsubara[0], frequencies(self.frame.model.beta)
        harmonics = zip(omegas[1:], z.matsubara[1:], strict=True)
        y.matsubara = [static, *(self._chi_y(static, jumps, *each) for each in harmonics)]
        for name, of_z in z.scalars.items():
            if name.startswith(("chi", "_chi_near")):
                y.scalars[name] = static
            elif name.startswith("_chi_1"):
                y.scalars[name] = self._chi_y(static, jumps, omegas[1], of_z)

    def _chi_y(self, static: Form, jumps: Form, omega: float, chi_z: Form) -> Form:
        """S_y is the rate of change of S_z: χ_y(iΩ) = χ_y(0) - Ω² χ_z(iΩ) / h_x².

        Above the gap the two nearly cancel, so there the first comes from the very same jumps.
        """
        beta, h_x = self.frame.model.beta, self.frame.h_x
        first = jumps * (2 / (beta * h_x)) ** 2 if omega > self.gap / 2 else static
        return first - chi_z * (omega / h_x) ** 2

    @property
    def _counts_jumps(self) -> bool:
        """Jumps are counted in every update. The labels are less noisy if spins follow h_x, or
        if they hardly ever jump."""
        h_x = self.frame.h_x
        follows, rare = h_x > 2 * self.ordered_field, h_x * self._pace.between_graphs < self.gap / 2
        by_labels = (follows or rare) and not self.couplings_compete
        return bool(h_x) and self.frame.x_factors is None and not by_labels

    @property
    def _m_x(self) -> Form:
        if self._counts_jumps:
            return self._jump_rate * (1 / self.frame.h_x)
        return raw(col.BARE_PATH, 0.5 if self.frame.h_x else 0.0)

    @property
    def _jump_rate(self) -> Form:
        """It is the mean of h_x S_x over the sites."""
        model = self.frame.model
        return raw(col.TRANSVERSE_FLIPS, 1 / (model.beta * model.lattice.sites))

    @property
    def _starts_ordered(self) -> bool:
        return self.first_spins != "random"

    def start(self, seed: np.random.SeedSequence) -> ClusterChain:
        spins = (
            self._ground_state if self._starts_ordered else starts.random_spins(self.frame, seed)
        )
        linked = ClusterModel(self.frame, self.terms, self.couplings_compete)
        first = first_state(spins, self.warm_up_sweeps, seed)
        return ClusterChain(linked, self._pace, self.dense, self.sweeps_per_step, first)

    @cached_property
    def _ground_state(self) -> Array:
        return starts.ordered_spins(self.frame)

    @cached_property
    def frustrated(self) -> bool:
        """A positive d_z is frustrated by the symmetry of a site's worldlines."""
        return self.frame.model.anisotropy > 0 or is_frustrated(self.terms, self._lines)

    @cached_property
    def couplings_compete(self) -> bool:
        """Then clusters grow beyond the spins' correlations, and seldom turn."""
        if self.frustrated or not self.frame.h_z:
            return self.frustrated
        factors, biases = self.frame.line_factors(Z), []
        for sign in (1.0, -1.0):  # the field is a bond to one more spin
            lines = np.flatnonzero(sign * factors > 0)
            pairs = listed(lines, np.full(len(lines), self._lines), np.ones(len(lines)))
            biases += [Term(("h_z",), Vertex(z=sign), pairs)] * bool(len(lines))
        return is_frustrated([*biases, *self.terms], self._lines + 1)

    @cached_property
    def checks(self) -> CheckPlan | None:
        """Only competition sticks, but a small lattice may tunnel too seldom to be seen."""
        can_freeze, compete = starts.can_freeze(self.frame.model), self.couplings_compete
        if not (compete or (can_freeze and self.frame.model.lattice.sites <= starts.SMALL)):
            return None
        checks = starts.check_plan(self, self._scout, self._pace.updates, self._settling, compete)
        tunnelling = Tunnelling(self._lines, self.frustrated)
        if compete:
            sweeps = ceil(TUNNELLING_UPDATES / self._pace.updates)
            tunnelling = tunnelling._replace(diffuses=True, sweeps=sweeps, always_slow=True)
        return checks._replace(
            starts=checks.starts * compete, tunnelling=tunnelling if can_freeze else None
        )

    @property
    def _settling(self) -> int:
        return ceil(32 / self._pace.updates)

    def _scout(self, number: int, seed: np.random.SeedSequence, _: Arrays) -> State:
        spins = starts.scout_spins(self.frame, number, seed, self._starts_ordered)
        return first_state(spins, self._settling, seed)


def _add_other_sites(y: Component) -> None:
    """In an uneven field, the columns of the sums hold only what `probe_y` adds to a site's own."""
    for name, others in y.scalars.items():
        if name.startswith(("chi", "_chi_near")):
            y.scalars[name] = y.matsubara[0]
        elif name.startswith("_chi_1"):
            y.scalars[name] = y.matsubara[1] + others
