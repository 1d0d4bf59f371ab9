"""The raw measurements of a sweep, which all samplers share.

Times are in units of β, and the spin of a worldline is σ = ±1. Sums over the worldlines are divided
by the number of sites.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.frames import Frame
from sbqmc_mpi.physics.model import X, Z
from sbqmc_mpi.physics.orders import wave_on_sites
from sbqmc_mpi.physics.separations import separations_of
from sbqmc_mpi.sampling.dense.grids import Grids
from sbqmc_mpi.sampling.estimators import RawBlocks
from sbqmc_mpi.sampling.geometry import Geometry, separation
from sbqmc_mpi.sampling.grains import Grains, in_frequency
from sbqmc_mpi.sampling.jit import at, inline, scaled, view
from sbqmc_mpi.sampling.photons import SharedModes, shared_modes_of
from sbqmc_mpi.sampling.times import HARMONICS, lag_count, power

SINGLE = (
    *("polarisation", "folded_field", "bonds", "bath_vertices", "transverse_flips"),
    *("order", "heat", "bath", "photons", "winding"),
    *("all_uniform", "all_staggered", "bare_path", "uniform_fourth", "staggered_fourth"),
    *("along_field", "across_field", "x_at_modes", "y_at_modes", "z_at_modes", "jump_pairs"),
)
_at = SINGLE.index
POLARISATION, FOLDED_FIELD, BONDS = _at("polarisation"), _at("folded_field"), _at("bonds")
BATH_VERTICES, TRANSVERSE_FLIPS = _at("bath_vertices"), _at("transverse_flips")
ORDER, HEAT, BATH = _at("order"), _at("heat"), _at("bath")
PHOTONS, WINDING = _at("photons"), _at("winding")
# χ_x summed over all loops, where they do not overlap.
ALL_UNIFORM, ALL_STAGGERED = _at("all_uniform"), _at("all_staggered")
BARE_PATH = _at("bare_path")  # the head's path while h_x flips few spins; for clusters, ⟨σx⟩
# M⁴ / N², where the blocks have M² / N. The staggered one follows it.
UNIFORM_FOURTH = _at("uniform_fourth")
# σz and σx, each times its site's factor on that field.
ALONG_FIELD, ACROSS_FIELD = _at("along_field"), _at("across_field")
AT_MODES = _at("x_at_modes")  # for each axis, the correlation that gives a shared bath's photons
JUMP_PAIRS = _at("jump_pairs")  # n (n - 1), of the n transverse flips
CHIRAL = len(SINGLE)  # Σ sin(Ω_m τ), signed by the charge of the loop's head, from m = 0
BLOCKS = CHIRAL + HARMONICS + 1

# Then a block for each of the frame's axes x, y and z.
LOCAL, COLLECTIVE = 0, HARMONICS + 1  # χ(iΩ_m) on a site, and of the shared bath's operator
UNIFORM = 2 * (HARMONICS + 1)
STAGGERED = UNIFORM + 1
STRUCTURE = UNIFORM + 2  # S(Q) for the uniform and the staggered wave
NEAR = STRUCTURE + 2  # S(Q + δq) for both
ORDERED = NEAR + 2  # S(Q), S(Q + δq), χ(Q), χ(Q + δq) and χ(Q, iΩ_1) for [measure] order
CHI_NEAR = ORDERED + 5  # χ(Q + δq) for the uniform and the staggered wave
CHI_FIRST = CHI_NEAR + 2  # χ(Q, iΩ_1) for both
LAGS = CHI_FIRST + 2  # followed by the equal-time correlation at each separation
# The same columns, for each of the WAVES.
STRUCTURE_OF, NEAR_OF = (STRUCTURE, STRUCTURE + 1, ORDERED), (NEAR, NEAR + 1, ORDERED + 1)
CHI_OF, CHI_NEAR_OF = (UNIFORM, STAGGERED, ORDERED + 2), (CHI_NEAR, CHI_NEAR + 1, ORDERED + 3)
CHI_FIRST_OF = (CHI_FIRST, CHI_FIRST + 1, ORDERED + 4)
# `Probes.waves` follow the columns of S, from STRUCTURE on.
TWIST, ORDER_WAVE = NEAR - STRUCTURE, ORDERED - STRUCTURE
# Then the measured sites: σ, χ and C(β/2) of each, σσ of each pair, and σx σz of each ordered pair.
SITE_MEAN, SITE_STATIC, SITE_HALF, PER_SITE = range(4)

# Sums over the sites, whose squares give these χ at these frequencies. An order has the last 3.
SQUARE_OF_SUM = (*CHI_NEAR_OF[:2], *CHI_FIRST_OF[:2], CHI_OF[2], CHI_NEAR_OF[2], CHI_FIRST_OF[2])
HARMONIC_OF_SUM = (0, 0, 1, 1, 0, 0, 1)
WaveSums = tuple[complex, complex, complex, complex, complex, complex, complex]
NO_SUMS = (0j, 0j, 0j, 0j, 0j, 0j, 0j)

FEW_FLIPS = 8  # by h_x. Up to so many are counted through BARE_PATH


class Probes(NamedTuple):
    """It holds what the measurements know of the sites. Its arrays go by worldlines."""

    lags: int
    block: int  # columns
    on_lattice: bool
    shared: bool
    winds: bool
    follows_energy: bool
    sign: Array  # of the frame
    stagger: Array
    profile: Array
    modes: SharedModes
    folded_field: Array
    x_factors: Array  # on the fields
    z_factors: Array
    is_uneven_in_x: bool
    is_uneven_in_z: bool
    waves: Array  # [worldline, wave]: e^(iqr)
    home: Array  # each worldline's site
    first_line: Array  # of each site
    measured: Array  # sites
    slot: Array  # each worldline's place among those, or -1
    of_sites: int  # their first column in a block


@inline
def site_count(probes: Probes) -> int:
    return len(probes.first_line) - 1


@inline
def lines_per_site(probes: Probes) -> float:
    return len(probes.home) / site_count(probes)


@inline
def lines_beside(probes: Probes, line: int) -> range:
    """Returns those of its site, itself among them."""
    site = probes.home[at(line)]
    return range(probes.first_line[at(site)], probes.first_line[at(site + 1)])


@register_jitable
def site_column(probes: Probes, slot: int, quantity: int) -> int:
    return probes.of_sites + PER_SITE * slot + quantity


@register_jitable
def pair_column(probes: Probes, slot: int, other: int) -> int:
    count = len(probes.measured)
    return probes.of_sites + count * (PER_SITE + min(slot, other)) + max(slot, other)


@register_jitable
def mixed_column(probes: Probes, along_x: int, along_z: int) -> int:
    """It lies in the block of x."""
    count = len(probes.measured)
    return probes.of_sites + count * (PER_SITE + count + along_x) + along_z


@view
def block_of(row: Array, probes: Probes, axis: int) -> Array:
    return row[BLOCKS + axis * probes.block :]


@inline
def overlap(probes: Probes, line: int, other: int, wave: int) -> float:
    """Returns cos q(r - r')."""
    a, b = probes.waves[at(line), wave], probes.waves[at(other), wave]
    return a.real * b.real + a.imag * b.imag


@inline
def add_equal_time(
    block: Array, geometry: Geometry, probes: Probes, origin: int, site: int, value: float
) -> None:
    """A product of two different worldlines goes into C(r) and S(q)."""
    block[LAGS + probes.lags + separation(geometry, origin, site)] += value
    for w in range(probes.waves.shape[1]):
        block[STRUCTURE + w] += value * overlap(probes, origin, site, w)


@register_jitable
def has_order(probes: Probes) -> bool:
    return probes.waves.shape[1] > ORDER_WAVE


@register_jitable
def sum_count(probes: Probes) -> int:
    """Counts the `WaveSums` that are in use."""
    return 4 + 3 * has_order(probes)


@inline
def with_site(sums: WaveSums, probes: Probes, line: int, mean: float, first: complex) -> WaveSums:
    """Adds a site's mean spin, and the first Fourier sum of its jumps."""
    near, stagger = scaled(mean, probes.waves[line, TWIST]), probes.stagger[line]
    order = probes.waves[line, ORDER_WAVE] if has_order(probes) else 0j
    return (
        sums[0] + near,
        sums[1] + scaled(stagger, near),
        sums[2] + first,
        sums[3] + scaled(stagger, first),
        sums[4] + scaled(mean, order),
        sums[5] + order * near,
        sums[6] + order * first,
    )


@inline
def add_squares(block: Array, probes: Probes, sums: WaveSums | Array, share: float) -> None:
    for k in range(sum_count(probes)):
        block[SQUARE_OF_SUM[k]] += share * power(sums[k], HARMONIC_OF_SUM[k])


def width(probes: Probes) -> int:
    return BLOCKS + 3 * probes.block


def raw_blocks(probes: Probes, grains: Grains, updates: float, **others: float) -> RawBlocks:
    """A sweep is the mean of so many measurements. `others` are grains of single columns."""
    along, across, action, bath = grains
    single = dict.fromkeys(SINGLE, action) | {
        "heat": grains.heat,
        "order": 0.0,
        "folded_field": 0.0,
    }
    single |= dict.fromkeys(("bath_vertices", "bath", "photons"), bath)
    single |= dict.fromkeys(
        ("polarisation", "along_field", "uniform_fourth", "staggered_fourth"), along
    )
    single |= dict.fromkeys(("all_uniform", "all_staggered", "bare_path", "across_field"), across)
    single |= {"x_at_modes": across, "y_at_modes": across, "z_at_modes": along} | others
    blocks = {name: np.array([grain]) for name, grain in single.items()}
    blocks["chiral"] = np.zeros(HARMONICS + 1)
    for axis, grain in zip("xyz", (across, across, along), strict=True):
        harmonics = in_frequency(grain, HARMONICS + 1)
        blocks |= {f"{axis}.local": harmonics, f"{axis}.collective": harmonics}
        widths = {"sums": ORDERED - UNIFORM, "order": CHI_NEAR - ORDERED, "near": 2, "first": 2}
        widths["lags"] = probes.lags
        widths["separations"] = probes.of_sites - LAGS - probes.lags
        widths["sites"] = probes.block - probes.of_sites
        blocks |= {f"{axis}.{name}": np.full(count, grain) for name, count in widths.items()}
        blocks[f"{axis}.sites"] *= len(probes.first_line) - 1
        blocks[f"{axis}.first"][:] = blocks[f"{axis}.order"][-1] = harmonics[1]
    return {name: block / updates for name, block in blocks.items()}


@lru_cache(maxsize=1)  # a sampler, its estimators and its chain ask in turn
def probes_of(frame: Frame, grids: Grids) -> Probes:
    model, lattice = frame.model, frame.model.lattice
    stagger = np.ones(lattice.sites) if lattice.staggering is None else lattice.staggering
    twist = lattice.longest_wave
    waves = np.c_[np.ones(lattice.sites), stagger, twist, stagger * twist]
    if grids.order:
        order = wave_on_sites(model.bonds, grids.order)
        waves = np.c_[waves, order, order * twist]
    lags, count = grids.lags or lag_count(model), len(grids.sites)
    of_sites, slots = LAGS + lags + len(separations_of(lattice).counts), np.full(lattice.sites, -1)
    slots[list(grids.sites)] = range(count)
    return Probes(
        lags=lags,
        block=of_sites + count * (PER_SITE + 2 * count),
        on_lattice=model.on_lattice,
        shared=model.shared,
        winds=bool(frame.has_stiffness),
        follows_energy=grids.energy,
        sign=model.on_lines(frame.signs.astype(float)),
        stagger=model.on_lines(stagger.astype(float)),
        profile=model.on_lines(model.site_couplings.astype(float)),
        modes=shared_modes_of(frame),
        folded_field=np.zeros(model.lines),
        x_factors=frame.line_factors(X),
        z_factors=frame.line_factors(Z),
        is_uneven_in_x=frame.x_factors is not None,
        is_uneven_in_z=frame.z_factors is not None,
        waves=np.ascontiguousarray(model.on_lines(waves)),
        home=model.on_lines(np.arange(lattice.sites)),
        first_line=model.first_lines,
        measured=np.array(grids.sites, np.int64),
        slot=model.on_lines(slots),
        of_sites=of_sites,
    )
