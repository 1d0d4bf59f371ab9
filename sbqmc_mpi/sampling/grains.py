"""How much one rare event may change a measurement: its *grain*.

A short run may miss the events that carry a mean, and then sees only a smaller noise. So an error
is not believed below what a few more such events would add. These sizes are rough on purpose.
"""

from math import exp, inf
from typing import NamedTuple

import numpy as np

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.model import Z
from sbqmc_mpi.physics.terms import couplings_of, is_frustrated

WARM = 10  # β times an energy, up to which a spin may turn over for all of β
NEGLIGIBLE = 1e-9  # a weight that changes no digit that is shown


class Grains(NamedTuple):
    """The sizes are those in one update, with spins of ±1 and times in units of β."""

    along: float  # of σz, as a mean over the sites
    across: float  # of σx and σy
    action: float  # of ln of a configuration's weight
    bath: float  # of its number of retarded vertices

    @property
    def heat(self) -> float:
        """Two vertices that meet add 2 to the specific heat."""
        return self.action and max(2.0, self.action**2)


def grains_of(frame: Frame) -> Grains:
    model, lattice = frame.model, frame.model.lattice
    spin = _turned_share(model.beta * model.largest_coupling) * model.lines_per_site / lattice.sites
    if _excited_weight(frame) < NEGLIGIBLE:
        return Grains(0.0, spin, 0.0, 1.0)
    bonds = abs(model.bonds.couplings).max(axis=1).sum() / lattice.sites + abs(model.anisotropy)
    flip = model.beta * (float(np.linalg.norm(model.field)) + model.lines_per_site * bonds)
    action = max(1.0, flip * _turned_share(flip))
    retarded = model.beta * max(coupling.strength for coupling in model.couplings)
    return Grains(spin, spin, action, float(np.clip(retarded, 1.0, action)))


def in_frequency(grain: float, count: int) -> Array:
    """A stretch that is turned over adds at most about 1/5m² to χ(iΩ_m)."""
    return grain * np.r_[1.0, 0.2 / np.arange(1, count) ** 2][:count]


def _turned_share(depth: float) -> float:
    """In a cold system, long events have no weight and short ones are plentiful."""
    return min(1.0, WARM / depth) ** 4 if depth else 1.0


def _excited_weight(frame: Frame) -> float:
    """Bounds the weight of the excited states, where the spins are classical and bound by bonds."""
    model, lattice = frame.model, frame.model.lattice
    bonds = model.exchange(frame.axes[Z])
    if not (frame.conserves(Z) and len(model.bonds.pairs) and bonds.all()) or model.bonds.factors:
        return inf
    if model.spin > 0.5 or frame.z_factors is not None:  # the ground state need not be polarised
        return inf
    if is_frustrated(couplings_of(frame), lattice.sites) or (frame.h_z and bonds.max() > 0):
        return inf
    # No cut through a box breaks fewer bonds than that round a site.
    broken = np.bincount(model.bonds.pairs.ravel()).min() if lattice.cell.is_a_box else 1
    turned = abs(frame.h_z) * (lattice.sites if lattice.cell.is_a_box else 1)
    gap = min(broken * abs(bonds).min() / 2, turned or inf)
    return lattice.sites**2 * exp(-model.beta * gap)


def field_bias(frame: Frame) -> float:
    """Returns about how far the field along z polarises all spins, if they turn as one."""
    return min(1.0, frame.model.beta * abs(frame.h_z) * frame.model.lines / 2)
