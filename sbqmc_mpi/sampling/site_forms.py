"""The observables of the measured sites and their pairs, from the raw columns."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.model import AXES, X, Y, Z
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.estimators import Form, axis_weights, combine, constant, raw


class SiteForms:
    """`sources` names the block that measures each axis, and `polarised` the axes with a mean."""

    def __init__(
        self, frame: Frame, probes: col.Probes, sources: Sequence[int], polarised: Sequence[bool]
    ) -> None:
        self._frame, self._probes, self._polarised = frame, probes, polarised
        self._blocks = [col.BLOCKS + source * probes.block for source in sources]
        self._sites = probes.measured.tolist()
        self._conserved = [
            [axis for axis in (X, Y, Z) if frame.conserves_on(site, axis)] for site in self._sites
        ]

    def scalars(self) -> dict[str, Form]:
        """Turns them into the user's axes, as `assemble` does with the averages."""
        scalars = {}
        rows, squares = axis_weights(self._frame)
        for slot, site in enumerate(self._sites):
            means, halves, statics = zip(
                *(self._own(slot, axis) for axis in (X, Y, Z)), strict=True
            )
            for name in rows:
                scalars[f"site{site}_m_{name}"] = mean = combine(rows[name], means)
                scalars[f"site{site}_c_half_{name}"] = combine(squares[name], halves)
                scalars[f"site{site}_chi_{name}"] = combine(squares[name], statics)
                if name in [*AXES] and self._frame.model.site_lines[site] == 1:
                    scalars[f"_site{site}_qubit_{name}"] = mean
        for (slot, i), (other, j) in combinations(enumerate(self._sites), 2):
            tensor = [self._pair(slot, other, a, b) for a, b in product((X, Y, Z), repeat=2)]
            for a, b in product(AXES, repeat=2):
                scalars[f"pair{i}_{j}_{a}{b}"] = combine(np.outer(rows[a], rows[b]).ravel(), tensor)
        return scalars

    def _precesses(self, slot: int, axis: int) -> bool:
        """About a conserved component the others point anywhere, whatever the other spins do."""
        return any(conserved != axis for conserved in self._conserved[slot])

    def _own(self, slot: int, axis: int) -> tuple[Form, Form, Form]:
        """Returns the site's mean, its C(β/2) and its χ."""
        model, first = self._frame.model, self._blocks[axis]
        quantities = col.SITE_MEAN, col.SITE_STATIC, col.SITE_HALF
        mean, static, half = (first + col.site_column(self._probes, slot, n) for n in quantities)
        has_mean = self._polarised[axis] and not self._precesses(slot, axis)
        if axis in self._conserved[slot] and model.site_lines[self._sites[slot]] == 1:
            return raw(mean, 0.5 * has_mean), constant(0.25), constant(model.beta / 4)
        return raw(mean, 0.5 * has_mean), raw(half, 0.25), raw(static, model.beta / 4)

    def _pair(self, slot: int, other: int, a: int, b: int) -> Form:
        """H is real, so S_y is not correlated with another component."""
        if self._precesses(slot, a) or self._precesses(other, b):
            return Form()
        if a == b:
            return raw(self._blocks[a] + col.pair_column(self._probes, slot, other), 0.25)
        if not (self._polarised[a] and self._polarised[b]):
            return Form()
        along_x, along_z = (slot, other) if a == X else (other, slot)
        return raw(self._blocks[X] + col.mixed_column(self._probes, along_x, along_z), 0.25)
