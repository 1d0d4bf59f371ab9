"""Ratios of models that can be solved at finite size. This shares no code with the package."""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import toeplitz
from scipy.optimize import brentq, minimize_scalar
from scipy.sparse.linalg import eigsh
from scipy.special import gammaln, softmax, xlogy


def ising_ring_correlations(length, beta, h):
    """⟨σz_0 σz_r⟩ of H = -Σ σz σz - h Σ σx, from free fermions in their four sectors."""
    half, logs, signs, values = length // 2, [], [], []
    for offset, is_odd in ((0.5, False), (0.5, True), (0.0, False), (0.0, True)):
        k = 2 * np.pi * (np.arange(length) + offset) / length
        z = 1 - h * np.exp(1j * k)
        decay = (-1 if is_odd else 1) * np.exp(-2 * beta * abs(z))
        logs.append(np.sum(beta * abs(z) + np.log1p(decay)))
        signs.append(np.sign(1 - h) if is_odd and not offset else 1.0)
        symbol = z / abs(z) * (1 - decay) / (1 + decay)
        g = (np.exp(-1j * np.outer(np.arange(-half, half + 1), k)) @ symbol).real / length
        matrix = toeplitz(g[half:], g[half::-1])
        values.append([np.linalg.det(matrix[:r, :r]) for r in range(half + 1)])
    weights = softmax(logs) * signs
    r = np.arange(length)
    return (weights @ values / weights.sum())[np.minimum(r, length - r)]


def ising_ring_free_energy(length, beta, h):
    """F/L of the same ring."""
    logs, signs = [], []
    for offset, is_odd in ((0.5, False), (0.5, True), (0.0, False), (0.0, True)):
        energies = abs(1 - h * np.exp(2j * np.pi * (np.arange(length) + offset) / length))
        factors = 1 + (-1 if is_odd else 1) * np.exp(-2 * beta * energies)
        logs.append(np.sum(beta * energies + np.log(np.maximum(factors, 1e-300))))
        signs.append(np.sign(1 - h) if is_odd and not offset else 1.0)
    return -(max(logs) + np.log(np.exp(np.subtract(logs, max(logs))) @ signs / 2)) / beta / length


def correlation_ratio(correlations):
    structure = np.fft.fft(correlations).real
    return 1 - structure[1] / structure[0]


@cache
def _symmetric_states(length):
    """Returns Σ σx between the states of zero momentum, and the spins of one member of each."""
    states, mask = np.arange(1 << length), (1 << length) - 1
    least = np.min([(states << n | states >> (length - n)) & mask for n in range(length)], axis=0)
    first, orbit, sizes = np.unique(least, return_inverse=True, return_counts=True)
    basis = sparse.csr_array((sizes[orbit] ** -0.5, (states, orbit)))
    flips = sum(basis.T @ basis[states ^ 1 << site] for site in range(length))
    return flips, 1 - 2 * (first[:, None] >> np.arange(length) & 1)


def biased_ring_correlations(length, h, bias):
    """⟨σz_0 σz_r⟩ in the ground state of the ring, with -bias Σ σz added."""
    flips, spins = _symmetric_states(length)
    products = np.array([np.mean(spins * np.roll(spins, r, 1), axis=1) for r in range(length)])
    diagonal = sparse.diags_array(-length * products[1] - bias * spins.sum(axis=1))
    state = eigsh(diagonal - h * flips, 1, which="SA", v0=np.ones(len(spins)), tol=1e-9)[1]
    return products @ state[:, 0] ** 2


def _binder(square, log_weights):
    weights = softmax(log_weights)
    return (weights @ square) ** 2 / (weights @ square**2)


def curie_weiss(count, coupling, bias=0.0):
    """⟨m²⟩²/⟨m⁴⟩ of spins with the weight exp(N coupling m²/2 + N bias m). It is critical at 1."""
    up = np.arange(count + 1)
    m = 2 * up / count - 1
    entropy = -gammaln(up + 1) - gammaln(count - up + 1)
    return _binder(m * m, entropy + count * (coupling * m * m / 2 + bias * m))


@cache
def _partitions(count):
    """Returns the ways to sort so many spins into three states, and their entropy."""
    a, b = np.nonzero(np.add.outer(*[np.arange(count + 1)] * 2) <= count)
    numbers = np.array([a, b, count - a - b])
    return numbers / count, -gammaln(numbers + 1).sum(axis=0)


POTTS = 4 * np.log(2)


def potts(count, coupling):
    """The same ratio for the mean-field Potts model with three states, of first order at POTTS."""
    shares, entropy = _partitions(count)
    square = np.sum(shares**2, axis=0)
    return _binder(np.maximum(square - 1 / 3, 0), entropy + count * coupling * square / 2)


def blume_capel(count, coupling, crystal, bias=0.0):
    """The same for spins -1, 0 and 1. Each that is not 0 has the further factor exp(-crystal)."""
    (up, down, _), entropy = _partitions(count)
    m = up - down
    return _binder(
        m * m, entropy + count * (coupling * m * m / 2 + bias * m - crystal * (up + down))
    )


def blume_capel_transition(crystal):
    """Returns the coupling at the transition, which is of first order for crystal > ln 4."""
    continuous = 1 + np.exp(crystal) / 2
    if crystal <= np.log(4):
        return continuous

    def depth(coupling):
        def free(m):
            inner = (1 + 2 * np.exp(-crystal) * np.cosh(coupling * m)) / (1 + 2 * np.exp(-crystal))
            return coupling * m * m / 2 - np.log(inner)

        return minimize_scalar(free, bounds=(0.3, 1), method="bounded").fun

    return brentq(depth, 2, continuous)


def four_spins(count, coupling, quartic, bias=0.0):
    """The ratio of `curie_weiss`, with N coupling × quartic m⁴/4 added to the exponent."""
    up = np.arange(count + 1)
    m = 2 * up / count - 1
    entropy = -gammaln(up + 1) - gammaln(count - up + 1)
    return _binder(m * m, entropy + count * (coupling * (m**2 / 2 + quartic * m**4 / 4) + bias * m))


def four_spins_transition(quartic):
    """Returns the least coupling at which some order pays for its entropy.

    The transition is of first order for quartic > 1/3.
    """
    if quartic <= 1 / 3:
        return 1.0

    def coupling(m):
        return (xlogy(1 + m, 1 + m) + xlogy(1 - m, 1 - m)) / (m**2 + quartic * m**4 / 2)

    return minimize_scalar(
        coupling, bounds=(0.05, 1), method="bounded", options={"xatol": 1e-9}
    ).fun


def two_phases(length, dimension, distance, ordered, reach, degeneracy):
    """The correlation ratio where an ordered and a disordered phase coexist (Borgs and Kotecký).

    `distance` is the difference of their free energies for each unit of volume.
    """
    sites, chance = length**dimension, softmax([np.log(degeneracy) + distance, 0.0])
    background = np.array([0.3, 1.0]) * (1 + reach**2) ** (dimension / 2)
    near = background / (1 + (np.array([0.5, 1.0]) * reach * 2 * np.sin(np.pi / length)) ** 2)
    return 1 - chance @ near / (chance @ background + chance[0] * ordered * sites)


def anderson_yuval(alpha, fugacity, times):
    """Integrates dα/dl = -α y², dy/dl = (1 - α) y, and returns α at these l."""

    def rate(_, u):
        return -u[0] * u[1] ** 2, (1 - u[0]) * u[1]

    def lost(_, u):
        return u[0] - 0.05

    lost.terminal = True
    span, start = (0, times[-1] + 1e-9), (alpha, fugacity)
    found = solve_ivp(rate, span, start, t_eval=times, events=lost, rtol=1e-9, atol=1e-12).y[0]
    return np.r_[found, np.full(len(times) - len(found), np.nan)]


def anderson_yuval_line(fugacity):
    """The α whose flow ends at 1, from the invariant y²/2 - α + ln α."""
    return brentq(lambda alpha: fugacity**2 / 2 - alpha + xlogy(1, alpha) + 1, 1, 5)
