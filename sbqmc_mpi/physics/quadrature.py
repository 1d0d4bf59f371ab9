"""Turns a continuous spectrum into a few hundred modes with the same kernel, to 1e-9."""

import numpy as np
from numpy.polynomial import legendre

from sbqmc_mpi._arrays import Array
from sbqmc_mpi._errors import InputError
from sbqmc_mpi.physics.spectra import Continuum, Spectrum

OCTAVES_BELOW, OCTAVES_ABOVE = 56, 36
NODES = 8
TOLERANCE = 1e-12
NEGLIGIBLE_TAIL = 1e-10
MOST_PANELS = 2_000_000

GAUSS = legendre.leggauss(NODES)
_LAST = legendre.Legendre.basis(NODES)
_LOBATTO_NODES = np.r_[-1.0, _LAST.deriv().roots(), 1.0]
LOBATTO = (_LOBATTO_NODES * (1 - 1e-14), 2 / (NODES * (NODES + 1) * _LAST(_LOBATTO_NODES) ** 2))


def discretise(continuum: Continuum) -> Spectrum:
    """Gauss rules for the measure dω J/πω, one in each octave of ω."""
    octaves = continuum.scale * 2.0 ** np.arange(-OCTAVES_BELOW, OCTAVES_ABOVE + 1)
    kinks = np.clip(continuum.kinks, octaves[0], octaves[-1])
    omega, mass = _integrate(continuum, np.union1d(octaves, kinks))
    octave = np.clip(np.searchsorted(octaves, omega) - 1, 0, len(octaves) - 2)
    totals = np.bincount(octave, mass, len(octaves) - 1)
    if not totals.any():
        raise InputError("the spectrum is zero everywhere. For no bath, set α to 0.")

    rules = [_compress(omega[octave == k], mass[octave == k]) for k in np.flatnonzero(totals)]
    below = _tail(totals[0], totals[1], "ω → 0", "J must vanish there, as ω^s with s > 1e-5")
    above = _tail(totals[-1], totals[-2], "large ω", "give J a cutoff")
    omega = np.concatenate([[octaves[0] / 2], *(nodes for nodes, _ in rules), [2 * octaves[-1]]])
    mass = np.concatenate([[below], *(weights for _, weights in rules), [above]])
    kept = (mass > 0) & (np.cumsum(mass[::-1])[::-1] > NEGLIGIBLE_TAIL * mass.sum())
    return Spectrum(omega[kept], (mass * omega)[kept])


def _apply(
    continuum: Continuum, low: Array, high: Array, rule: tuple[Array, Array]
) -> tuple[Array, Array]:
    half = (high - low)[:, None] / 2
    omega = low[:, None] + half * (1 + rule[0])
    with np.errstate(all="ignore"):
        density = continuum.density(omega)
    bad = ~(np.isfinite(density) & (density >= 0))
    if bad.any():
        raise InputError(
            f"the spectrum is {density[bad][0]:g} at ω = {omega[bad][0]:g}. "
            "J(ω) is a sum of squares: it must be finite and never negative."
        )
    return omega, density / (np.pi * omega) * half * rule[1]


def _integrate(continuum: Continuum, edges: Array) -> tuple[Array, Array]:
    """Halves panels until two rules agree. Lobatto's sees a jump right beside an edge."""
    low, high = edges[:-1], edges[1:]
    nodes, masses, total = [], [], 0.0
    while len(low):
        omega, mass = _apply(continuum, low, high, GAUSS)
        check = _apply(continuum, low, high, LOBATTO)[1].sum(axis=1)
        doubt, scale = abs(mass.sum(axis=1) - check), total + mass.sum()
        unresolved = high - low < 1e-14 * high
        if len(low) > MOST_PANELS or np.any(unresolved & (doubt > 1e-6 * scale)):
            raise InputError(
                f"the spectrum cannot be normalised near ω = {low[np.argmax(doubt)]:g}. "
                'Smooth it there, or give a sharp line as spectrum = "modes".'
            )
        done = (doubt <= TOLERANCE * scale) | unresolved
        nodes.append(omega[done].ravel())
        masses.append(mass[done].ravel())
        total += masses[-1].sum()
        middle = (low + high)[~done] / 2
        low, high = np.r_[low[~done], middle], np.r_[middle, high[~done]]
    return np.concatenate(nodes), np.concatenate(masses)


def _tail(last: float, before: float, where: str, remedy: str) -> float:
    """The octaves beyond the last, summed as a geometric series."""
    if last == 0:
        return 0.0
    if last >= before * (1 - 1e-6):
        raise InputError(
            f"the spectrum cannot be normalised: ∫ dω J/ω diverges at {where}; {remedy}."
        )
    return last * last / (before - last)


def _compress(omega: Array, mass: Array) -> tuple[Array, Array]:
    """The Gauss rule of a discrete measure, by Lanczos' method."""
    omega, mass = omega[mass > 0], mass[mass > 0]
    if len(omega) <= NODES:
        return np.sort(omega), mass[np.argsort(omega)]
    basis = np.sqrt(mass / mass.sum())[None, :]
    while len(basis) < NODES:
        vector = omega * basis[-1]
        for _ in range(2):
            vector -= basis.T @ (basis @ vector)
        if np.linalg.norm(vector) < 1e-10 * omega.max():
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
    nodes, vectors = np.linalg.eigh((basis * omega) @ basis.T)
    return nodes, mass.sum() * vectors[0] ** 2
