"""The directed loops' observables, from their raw measurements."""

from math import sqrt

import numpy as np

from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.system import X, Z
from sbqmc_mpi.physics.terms import Expansion, Pairing
from sbqmc_mpi.sampling.directed import columns as col
from sbqmc_mpi.sampling.estimators import Component, Estimators, Form, assemble, constant, raw
from sbqmc_mpi.sampling.times import HARMONICS, frequencies


def directed_estimators(frame: Frame, expansion: Expansion) -> Estimators:
    system, probes = frame.system, col.probes_of(frame, expansion)
    volume = system.beta * system.lattice.sites
    # Each flip by the transverse field is one factor h_x S_x. In a weak field flips are rare, so
    # the configurations with just two are counted through the loop, whose ends stand for them.
    m_x = raw(col.BARE_PATH, system.beta * frame.h_x / 4)
    m_x += raw(col.TRANSVERSE_FLIPS, 1 / (volume * frame.h_x)) if frame.h_x else Form()
    polarised = frame.h_z or (system.rotating_wave and frame.couplings[X])
    moments = [m_x, Form(), raw(col.POLARISATION, 0.5 if polarised else 0.0)]
    components = [_component(frame, probes, axis, moments[axis]) for axis in range(3)]
    if expansion.isotropic and system.on_lattice:
        sums = {"chi_uniform": col.ALL_UNIFORM, "chi_staggered": col.ALL_STAGGERED}
        for axis in (X, Z) if system.alike(frame.axes[X], frame.axes[Z]) else (X,):
            for name in sums.keys() & components[axis].scalars.keys():
                components[axis].scalars[name] = raw(sums[name], system.beta / 4)
    if frame.h_x == 0 and system.alike(*frame.axes[:2]):
        components[1] = components[0]
    scalars = _energies(frame, expansion, moments)
    if frame.has_stiffness:
        scalars["stiffness"] = raw(col.WINDING, 1 / (volume * sum(system.lattice.wraps)))
    return assemble(frame, components, scalars, _rotating_wave_propagator(frame, components))


def _component(frame: Frame, probes: col.Probes, axis: int, magnetisation: Form) -> Component:
    system, lattice = frame.system, frame.system.lattice
    first, curie = col.BLOCKS + axis * probes.block, system.beta / 4

    def series(offset: int, count: int, factor: float) -> list[Form]:
        return [raw(first + offset + k, factor) for k in range(count)]

    local = series(col.LOCAL, HARMONICS + 1, curie)
    component = Component(magnetisation, local, series(col.LAGS, probes.lags, 0.25))
    if not system.on_lattice:
        return component
    if system.shared:
        component.bath_response = series(col.COLLECTIVE, HARMONICS + 1, curie)
    own_site = constant(0.0 if axis == Z else 0.25)  # which the loop's head does not count
    scalars = {
        "chi_uniform": raw(first + col.UNIFORM, curie),
        "chi_staggered": raw(first + col.STAGGERED, curie),
        **{n: raw(first + col.STRUCTURE + w, 0.25) + own_site for w, n in enumerate(col.WAVES)},
    }
    component.scalars = {
        name: form
        for name, form in scalars.items()
        if not ("staggered" in name and lattice.staggering is None)
        and not ("near" in name and (lattice.kind == "bonds" or lattice.length == 1))
    }
    shares = lattice.sites / 4 / lattice.separations.ravel()
    equal_time = [raw(first + col.LAGS + probes.lags + d, share) for d, share in enumerate(shares)]
    component.equal_time = [constant(0.25), *equal_time[1:]]
    return component


def _energies(frame: Frame, expansion: Expansion, moments: list[Form]) -> dict[str, Form]:
    """A term's mean number of vertices is β times its operator, with its shift and its field.

    A retarded vertex holds two couplings, and its shift and field scale as 1/ω.
    """
    system, sites = frame.system, frame.system.lattice.sites
    folded = raw(col.FOLDED_FIELD, 0.5)
    bonds, baths, displaced = Form(), Form(), Form()
    for term in expansion.terms:
        if term.pairs.pairing is not Pairing.ALONE and term.pairs.total:
            extra = constant(term.vertex.shift * term.weight)
            extra += folded * (term.weight / term.pairs.total if term.vertex.h else 0.0)
            if term.kernel is None:
                bonds += extra
            else:
                baths += extra
                displaced += extra * term.kernel.displacement

    per_time, coupled = 1 / system.beta, bool(baths.terms)
    bonded = bool(bonds.terms or expansion.potential)
    fields = moments[X] * frame.h_x + moments[Z] * frame.h_z
    anything = bonded or coupled or any(system.field)
    scalars = {
        "energy_spin": (bonds - raw(col.BONDS, per_time * bonded)) * (1 / sites) - fields,
        "energy_coupling": (baths - raw(col.BATH_VERTICES, per_time * coupled)) * (2 / sites),
        "energy_bath": (baths + raw(col.BATH, per_time * coupled)) * (-1 / sites),
        "_order": raw(col.ORDER, anything / sqrt(sites)),
        "_heat": raw(col.HEAT, anything / sites),
    }
    spectra = [
        c.spectrum for c in frame.couplings[: 1 if system.rotating_wave else 3] if c.spectrum
    ]
    if system.shared and spectra and all(spectrum.listed for spectrum in spectra):
        b = system.beta * np.concatenate([spectrum.omega for spectrum in spectra])
        thermal = constant(float(np.sum(np.exp(-b) / -np.expm1(-b))))
        scalars["photon_number"] = (thermal - displaced - raw(col.PHOTONS, per_time)) * (1 / sites)
    return scalars


def _rotating_wave_propagator(frame: Frame, components: list[Component]) -> list[Form] | None:
    """G - G_0 = γ² G_0² χ_-+ with G_0 = 1/(ω - iΩ); twice its real part is kept."""
    system, (mode, gamma_squared) = frame.system, frame.couplings[X].mode
    if not system.rotating_wave or not gamma_squared or system.bath_decay is not None:
        return None
    x, y = (component.bath_response or component.matsubara for component in components[:2])
    factors = 2 * gamma_squared / (mode - 1j * frequencies(system.beta)) ** 2
    return [
        (x[m] + y[m]) * factor.real - raw(col.CHIRAL + m, factor.imag * system.beta / 2)
        for m, factor in enumerate(factors)
    ]
