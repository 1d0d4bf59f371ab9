"""The directed loops' observables, from their raw measurements."""

from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.kernels import Kernel
from sbqmc_mpi.physics.model import X, Y, Z
from sbqmc_mpi.physics.pairs import Pairing
from sbqmc_mpi.physics.terms import Expansion, in_the_plane
from sbqmc_mpi.sampling import columns as col
from sbqmc_mpi.sampling.components import along_field, component, energies, stiffness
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
from sbqmc_mpi.sampling.grains import grains_of
from sbqmc_mpi.sampling.site_forms import SiteForms
from sbqmc_mpi.sampling.times import frequencies


def directed_estimators(
    frame: Frame, expansion: Expansion, dense: Dense, updates: int
) -> Estimators:
    model, probes = frame.model, col.probes_of(frame, dense.grids)
    volume = model.beta * model.lattice.sites
    # Each flip by the transverse field is one factor h_x S_x. In a weak field flips are rare, so
    # the configurations with few are counted through the loop, whose ends stand for two.
    few, is_uniform = model.beta * frame.h_x / 4, frame.x_factors is None
    across = raw(col.BARE_PATH if is_uniform else col.ACROSS_FIELD, few)
    across += raw(col.TRANSVERSE_FLIPS, 1 / (volume * frame.h_x)) if frame.h_x else Form()
    m_x = across if is_uniform else raw(col.BARE_PATH, few)
    polarised = frame.h_z or (model.rotating_wave and frame.couplings[X])
    moments = [m_x, Form(), raw(col.POLARISATION, 0.5 if polarised else 0.0)]
    components = [component(frame, probes, dense, a, moments[a], a == Z) for a in range(3)]
    if expansion.isotropic and model.on_lattice:
        sums = {"chi_uniform": col.ALL_UNIFORM, "chi_staggered": col.ALL_STAGGERED}
        for axis in (X, Z) if model.alike(frame.axes[X], frame.axes[Z]) else (X,):
            for name in sums.keys() & components[axis].scalars.keys():
                components[axis].scalars[name] = raw(sums[name], model.beta / 4)
    if frame.h_x == 0 and model.alike(*frame.axes[:2]):
        components[1] = components[0]
    in_fields = across * frame.h_x + along_field(frame, moments[Z])
    scalars = energies(frame, _shifts(expansion), in_fields, in_the_plane(model))
    scalars |= stiffness(model) if frame.has_stiffness else {}
    scalars |= SiteForms(frame, probes, (X, Y, Z), [bool(m.terms) for m in moments]).scalars()
    propagator = _rotating_wave_propagator(frame, components)
    blocks = _raw_blocks(frame, expansion, dense, updates)
    return assemble(frame, dense.grids, components, scalars, blocks, propagator)


def _raw_blocks(frame: Frame, expansion: Expansion, dense: Dense, updates: int) -> RawBlocks:
    model, grains = frame.model, grains_of(frame)
    loops = 1 + model.beta * model.largest_coupling  # for each site in an update, about
    grains = grains._replace(across=grains.across / loops)
    others = {"transverse_flips": 0.0, "winding": 1.0}  # the path sees the flips that are rare
    if expansion.potential:  # whose action is no count
        others["bonds"] = grains.action * min(1.0, model.beta * abs(expansion.potential.j_z).max())
    blocks = col.raw_blocks(col.probes_of(frame, dense.grids), grains, updates, **others)
    return blocks | dense.raw_blocks(grains, updates, frame.conserves_total(Z))


def _shifts(expansion: Expansion) -> list[tuple[Kernel | None, Form]]:
    """Returns what each two-spin vertex holds besides its operator: a constant, and some of the
    field.
    """
    folded, shifts = raw(col.FOLDED_FIELD, 0.5), []
    for term in expansion.terms:
        if term.pairs.pairing is not Pairing.ALONE and term.pairs.total:
            field = folded * (term.weight / term.pairs.total if term.vertex.h else 0.0)
            shifts.append((term.kernel, constant(term.vertex.shift * term.weight) + field))
    return shifts


def _rotating_wave_propagator(frame: Frame, components: list[Component]) -> list[Form] | None:
    """G - G_0 = γ² G_0² χ of S- + r S+, with G_0 = 1/(ω - iΩ); twice its real part is kept."""
    model, (mode, gamma_squared) = frame.model, frame.couplings[X].mode
    if not model.rotating_wave or not gamma_squared or not model.has_a_propagator:
        return None
    x, y = (each.bath_response or each.matsubara for each in components[:2])
    factors = 2 * gamma_squared / (mode - 1j * frequencies(model.beta)) ** 2
    r = abs(model.counter_rotating)
    return [
        (x[m] * (1 + r) ** 2 + y[m] * (1 - r) ** 2) * factor.real
        - raw(col.CHIRAL + m, (1 - r * r) * factor.imag * model.beta / 2)
        for m, factor in enumerate(factors)
    ]
