"""The multilevel loops' observables, from their raw measurements."""

from dataclasses import replace

import numpy as np

from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.graphs import LinkedFrame, single_ion_of
from sbqmc_mpi.physics.model import AXES, X, Y, Z
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.components import binder_moments, component, energies, stiffness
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
from sbqmc_mpi.sampling.grains import field_bias, grains_of, in_frequency
from sbqmc_mpi.sampling.loops import measure
from sbqmc_mpi.sampling.loops.schedule import Workload
from sbqmc_mpi.sampling.site_forms import SiteForms
from sbqmc_mpi.sampling.times import HARMONICS


def sources_of(frame: Frame) -> tuple[int, int, int]:
    """Returns for each axis the one that is measured in its place, which symmetry makes equal."""
    model, (x, y, z) = frame.model, frame.axes
    of_x = Z if model.alike(x, z) and not frame.h_z else X
    return of_x, of_x if model.alike(x, y) else Y, Z


def _waves_of(frame: Frame, axis: int) -> list[str]:
    """Names the waves whose signs are those of the turned frame, in which a loop is of one sign."""
    signs, staggering = frame.signs_of(axis), frame.model.lattice.staggering
    patterns = {"uniform": 1} | ({} if staggering is None else {"staggered": staggering})
    return [wave for wave, pattern in patterns.items() if np.ptp(signs * pattern) == 0]


def loop_estimators(
    linked: LinkedFrame, workload: Workload, dense: Dense, combed: bool
) -> Estimators:
    frame, model, probes = (
        linked.frame,
        linked.frame.model,
        col.probes_of(linked.frame, dense.grids),
    )
    first, sites, sources = col.width(probes), model.lattice.sites, sources_of(frame)
    measured = {
        axis: component(frame, probes, dense, axis, Form(), with_own_line=True)
        for axis in set(sources)
    }

    # Sums that follow the last range replace those of the surveys.
    carried = {Y: measure.SQUARE_Y, X: measure.SQUARE_X, Z: measure.SQUARE}
    for axis, column in carried.items():
        square, own = raw(first + column, model.beta / 4 / sites), measured[sources[axis]]
        if model.on_lattice:
            own.scalars |= {f"chi_{wave}": square for wave in _waves_of(frame, axis)}
        if sites == 1 and axis == sources[axis]:
            # A giant loop makes the harmonics as noisy as χ(0), and independent of it.
            own.surveyed_static = None if combed else own.matsubara[0]
            own.matsubara[0] = square
    if combed:
        for axis, own in measured.items():
            _take_from_combs(own, Z if axis == X and linked.is_plain else axis, first, model.beta)

    m_z = raw(first + measure.MEAN, 0.5 / sites if frame.h_z else 0.0)
    if frame.h_z and np.any(frame.signs_of(Z) < 0):
        m_z = raw(col.POLARISATION, 0.5)
    for axis in {X, Y} & measured.keys():
        if linked.field and model.alike(frame.axes[axis], frame.axes[Z]):
            _follow_the_field(measured[axis], m_z * (1 / frame.h_z), sites)
    components = [measured[source] for source in sources]
    components[Z] = replace(components[Z], magnetisation=m_z)
    shifts = [(each.kernel, constant(each.pairs.total / 2)) for each in linked.densities.values()]
    in_field = m_z * (frame.h_z if linked.field else 0.0)  # or else it is among the links
    scalars = energies(frame, shifts, in_field, single_ion_of(frame), sources)
    scalars |= stiffness(model) if model.has_stiffness else {}
    scalars |= _binder_moments(frame, probes, [a for a in (X, Y, Z) if sources[a] == Z])
    scalars |= SiteForms(frame, probes, sources, (False, False, frame.h_z != 0)).scalars()
    blocks = _raw_blocks(frame, workload, dense)
    return assemble(frame, dense.grids, components, scalars, blocks)


def _follow_the_field(across: Component, response: Form, sites: int) -> None:
    """Where only the field breaks a symmetry, a field across it just turns the spins: χ = m/h."""
    if sites == 1:
        across.matsubara[0] = response
    else:
        across.scalars["chi_uniform"] = response


def _take_from_combs(own: Component, axis: int, first: int, beta: float) -> None:
    far = first + (measure.FAR_X, measure.FAR_Y, measure.FAR_Z)[axis]
    own.lags[:2] = raw(far, 0.25), raw(far + 1, 0.25)
    if axis != Y:
        harmonics = first + (measure.HARMONICS_X if axis == X else measure.HARMONICS_Z)
        own.matsubara[1:] = (raw(harmonics + m, beta / 4) for m in range(HARMONICS))


def _binder_moments(frame: Frame, probes: col.Probes, axes: list[int]) -> dict[str, Form]:
    """The user's axes that lie among these, which are all like z, have a Binder ratio."""
    model, first = frame.model, col.width(probes)
    square, fourth = binder_moments(frame, probes)
    if ("staggered" if frame.orders_staggered else "uniform") in _waves_of(frame, Z):
        unit = model.beta / 4 / model.lattice.sites
        square, fourth = raw(first + measure.SQUARE, unit), raw(first + measure.FOURTH, unit**2)
    inside = np.isclose((frame.rotation[:, axes] ** 2).sum(axis=1), 1, rtol=1e-12)
    names = [name for name, is_inside in zip(AXES, inside, strict=True) if is_inside]
    names += ["xy"] * bool(inside[X] and inside[Y])
    moments = {"_square": square, "_fourth": fourth}
    return {f"{stem}_{name}": form for name in names for stem, form in moments.items()}


def _raw_blocks(frame: Frame, workload: Workload, dense: Dense) -> RawBlocks:
    grains, sites = grains_of(frame), frame.model.lattice.sites
    cycles, glances, surveys = workload.cycles, workload.glanced_cycles, workload.surveys
    blocks = col.raw_blocks(col.probes_of(frame, dense.grids), grains, surveys, winding=1.0)
    for name in ("bonds", "bath_vertices"):
        blocks[name] *= surveys / cycles
    bias = field_bias(frame)
    along, across = grains.along, grains.across
    blocks["order_of_loops"] = np.array([bias, 1, sites]) * along * sites / cycles
    across_at = glances if workload.labelled else cycles
    blocks["squares_of_classes"] = np.full(2, across * sites / across_at)
    blocks["far_of_combs"] = np.repeat([along, across, across], 2) / glances
    harmonics = [in_frequency(grain / glances, HARMONICS + 1)[1:] for grain in (along, across)]
    blocks["harmonics_of_combs"] = np.concatenate(harmonics)
    return blocks | dense.raw_blocks(grains, glances, frame.conserves_total(Z))
