"""Spin components and energies, from the raw columns that all samplers share."""

from collections.abc import Sequence
from itertools import compress
from math import sqrt

import numpy as np

from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.kernels import Kernel
from sbqmc_mpi.physics.model import Model, X, Y, Z
from sbqmc_mpi.physics.separations import separations_of
from sbqmc_mpi.physics.terms import SingleIon
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.dense.setup import Dense
from sbqmc_mpi.sampling.estimators import Component, Form, constant, raw
from sbqmc_mpi.sampling.photons import counts_photons, distinct_baths
from sbqmc_mpi.sampling.times import HARMONICS
from sbqmc_mpi.stats.observables import WAVES


def component(
    frame: Frame,
    probes: col.Probes,
    dense: Dense,
    axis: int,
    magnetisation: Form,
    with_own_line: bool,
) -> Component:
    """`with_own_line` tells whether the sums at equal times hold each worldline's own square."""
    model, lattice = frame.model, frame.model.lattice
    first, curie = col.BLOCKS + axis * probes.block, model.beta / 4

    def series(offset: int, count: int, factor: float) -> list[Form]:
        return [raw(first + offset + k, factor) for k in range(count)]

    local = series(col.LOCAL, HARMONICS + 1, curie)
    found = Component(magnetisation, local, series(col.LAGS, probes.lags, 0.25))
    found.dense = dense.forms(axis)
    if not model.on_lattice:
        return found
    if model.shared:
        found.bath_response = series(col.COLLECTIVE, HARMONICS + 1, curie)
    own_line = constant(0.0 if with_own_line else model.lines_per_site / 4)
    sums = [("chi", col.CHI_OF, curie, Form()), ("structure", col.STRUCTURE_OF, 0.25, own_line)]
    sums.append(("_chi_1", col.CHI_FIRST_OF, curie, Form()))
    if lattice.length > 1:
        sums.append(("_near", col.NEAR_OF, 0.25, own_line))
        sums.append(("_chi_near", col.CHI_NEAR_OF, curie, Form()))
    exist = True, lattice.staggering is not None, col.has_order(probes)
    for stem, columns, unit, rest in sums:
        for wave, column in compress(zip(WAVES, columns, strict=True), exist):
            found.scalars[f"{stem}_{wave}"] = raw(first + column, unit) + rest
    shares = lattice.sites / 4 / separations_of(lattice).counts
    equal_time = [raw(first + col.LAGS + probes.lags + d, share) for d, share in enumerate(shares)]
    square = constant(0.25) if model.spin == 0.5 else equal_time[0] + own_line
    found.equal_time = [square, *equal_time[1:]]
    return found


def binder_moments(frame: Frame, probes: col.Probes) -> tuple[Form, Form]:
    """Returns the second and the fourth moment of the order along z."""
    wave, curie = frame.orders_staggered, frame.model.beta / 4
    square = raw(col.BLOCKS + Z * probes.block + col.UNIFORM + wave, curie)
    return square, raw(col.UNIFORM_FOURTH + wave, curie**2)


def stiffness(model: Model) -> dict[str, Form]:
    volume = model.beta * model.lattice.sites
    return {"stiffness": raw(col.WINDING, 1 / (volume * sum(model.lattice.wraps)))}


def along_field(frame: Frame, m_z: Form) -> Form:
    """Returns the mean of h_z S_z over the sites."""
    return (m_z if frame.z_factors is None else raw(col.ALONG_FIELD, 0.5)) * frame.h_z


def energies(
    frame: Frame,
    shifts: list[tuple[Kernel | None, Form]],
    in_fields: Form,
    ion: SingleIon,
    sources: Sequence[int] = (X, Y, Z),
) -> dict[str, Form]:
    """A term's mean number of vertices is β times its operator, plus what `shifts` gives for it.

    A retarded vertex holds two couplings, and its shift scales as 1/ω. `sources` names the axis
    that is measured in place of each.
    """
    model, sites = frame.model, frame.model.lattice.sites
    bonds, baths, displaced = Form(), Form(), Form()
    for kernel, shift in shifts:
        if kernel is None:
            bonds += shift
        else:
            baths += shift
            displaced += shift * kernel.displacement

    per_time, coupled = 1 / model.beta, bool(baths.terms)
    bonded = bool(len(model.bonds.distinct) or model.anisotropy or bonds.terms)
    on_site = constant(ion.constant) - in_fields
    anything = bonded or coupled or any(model.field)
    scalars = {
        "energy_spin": (bonds - raw(col.BONDS, per_time * bonded)) * (1 / sites) + on_site,
        "energy_coupling": (baths - raw(col.BATH_VERTICES, per_time * coupled)) * (2 / sites),
        "energy_bath": (baths + raw(col.BATH, per_time * coupled)) * (-1 / sites),
        "_order": raw(col.ORDER, anything / sqrt(sites)),
        "_heat": raw(col.HEAT, anything / sites),
    }
    if counts_photons(frame):
        by_vertices = Form() - displaced - raw(col.PHOTONS, per_time)
        scalars |= _photons(frame, by_vertices, sources)
    return scalars


def _photons(frame: Frame, by_vertices: Form, sources: Sequence[int]) -> dict[str, Form]:
    model, baths = frame.model, distinct_baths(frame)
    b = model.beta * np.concatenate([bath.spectrum.omega for bath in baths if bath.spectrum])
    thermal = constant(float(np.sum(np.exp(-b) / -np.expm1(-b))))
    if model.lattice.sites == 1:
        return {"photon_number": thermal + by_vertices}
    parts = zip(sources, baths, strict=False)
    at_modes = (raw(col.AT_MODES + n, bath.kernel.displacement / 4) for n, bath in parts)
    return {
        "photon_number": sum(at_modes, thermal) * (1 / model.lattice.sites),
        "_photons_by_vertices": (thermal + by_vertices) * (1 / model.lattice.sites),
    }
