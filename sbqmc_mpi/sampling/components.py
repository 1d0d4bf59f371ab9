"""Spin components and energies, from the raw columns that directed loops and clusters share."""

from math import sqrt

import numpy as np

from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.model import X, Z
from sbqmc_mpi.physics.terms import Term
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.dense.setup import Dense
from sbqmc_mpi.sampling.estimators import Component, Form, constant, raw
from sbqmc_mpi.sampling.times import HARMONICS
from sbqmc_mpi.stats.observables import WAVES


def component(
    frame: Frame, probes: col.Probes, dense: Dense, axis: int, magnetisation: Form
) -> Component:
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
    own_site = constant(0.0 if axis == Z else 0.25)  # which is not measured across z
    sums = [("chi", col.UNIFORM, curie, Form()), ("structure", col.STRUCTURE, 0.25, own_site)]
    sums += [("_near", col.NEAR, 0.25, own_site)] * (lattice.length > 1)
    for stem, offset, unit, rest in sums:
        for number, wave in enumerate(WAVES if lattice.staggering is not None else WAVES[:1]):
            found.scalars[f"{stem}_{wave}"] = raw(first + offset + number, unit) + rest
    shares = lattice.sites / 4 / lattice.separations.ravel()
    equal_time = [raw(first + col.LAGS + probes.lags + d, share) for d, share in enumerate(shares)]
    found.equal_time = [constant(0.25), *equal_time[1:]]
    return found


def energies(frame: Frame, shifts: list[tuple[Term, Form]], moments: list[Form]) -> dict[str, Form]:
    """A term's mean number of vertices is β times its operator, plus what `shifts` gives for it.

    A retarded vertex holds two couplings, and its shift scales as 1/ω.
    """
    model, sites = frame.model, frame.model.lattice.sites
    bonds, baths, displaced = Form(), Form(), Form()
    for term, shift in shifts:
        if term.kernel is None:
            bonds += shift
        else:
            baths += shift
            displaced += shift * term.kernel.displacement

    per_time, coupled = 1 / model.beta, bool(baths.terms)
    bonded = bool(len(model.bonds.distinct))
    fields = moments[X] * frame.h_x + moments[Z] * frame.h_z
    anything = bonded or coupled or any(model.field)
    scalars = {
        "energy_spin": (bonds - raw(col.BONDS, per_time * bonded)) * (1 / sites) - fields,
        "energy_coupling": (baths - raw(col.BATH_VERTICES, per_time * coupled)) * (2 / sites),
        "energy_bath": (baths + raw(col.BATH, per_time * coupled)) * (-1 / sites),
        "_order": raw(col.ORDER, anything / sqrt(sites)),
        "_heat": raw(col.HEAT, anything / sites),
    }
    spectra = [c.spectrum for c in frame.couplings[: 1 if model.rotating_wave else 3] if c.spectrum]
    if model.shared and spectra and all(spectrum.listed for spectrum in spectra):
        b = model.beta * np.concatenate([spectrum.omega for spectrum in spectra])
        thermal = constant(float(np.sum(np.exp(-b) / -np.expm1(-b))))
        scalars["photon_number"] = (thermal - displaced - raw(col.PHOTONS, per_time)) * (1 / sites)
    return scalars
