"""A ground state of the couplings along one axis, for a chain to start from."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.physics.model import Model, exchange_column
from sbqmc_mpi.physics.pairs import decayed

TRIES, COOLING_STEPS = 8, 60


def ground_state(model: Model, axis: int, field: Array | float) -> Array:
    """Spins, 1 for up. It is the best of the simple patterns and of some mean-field coolings.

    On a large frustrated lattice that may miss the true one.
    """
    lattice, exchange = model.lattice, _exchange_field(model, axis)
    patterns = np.ones((2, lattice.sites))
    if lattice.staggering is not None:
        patterns[1] = lattice.staggering
    patterns = np.r_[patterns, -patterns]
    means = np.random.default_rng(0).uniform(-1, 1, (TRIES, lattice.sites))
    scale = abs(exchange(np.r_[patterns, means])).max() + np.max(np.abs(field)) / 2 or 1.0
    for beta in np.geomspace(1, 300, COOLING_STEPS) / scale:
        means += 0.3 * (np.tanh(beta * (exchange(means) + field / 2)) - means)
    candidates = np.r_[patterns, np.where(means > 0, 1.0, -1.0)]
    energies = -np.sum(candidates * (exchange(candidates) + field), axis=1) / 2
    # Rounded, so that of equal states every processor takes the first.
    return (candidates[np.argmin(np.round(energies / scale, 6))] > 0).astype(np.int64)


def _exchange_field(model: Model, axis: int) -> Callable[[Array], Array]:
    """-∂E/∂σ_i from the other sites, for rows of σ. A bath counts with its static limit."""
    lattice, strength = model.lattice, model.couplings[axis].strength
    pairs, exchange = model.bonds.pairs, model.bonds.couplings
    shape = lattice.sites, lattice.sites
    bonds = sparse.csr_array((-exchange[:, exchange_column(axis)] / 4, tuple(pairs.T)), shape)
    bonds = bonds + bonds.T
    profile = model.site_couplings * np.sqrt(model.shared * strength / (2 * lattice.sites))
    at_a_distance = _decaying_field(model, axis)

    def field(spins: Array) -> Array:
        shared = profile * ((spins @ profile)[:, None] - profile * spins)
        return (bonds @ spins.T).T + shared + at_a_distance(spins)

    return field


def _decaying_field(model: Model, axis: int) -> Callable[[Array], Array | float]:
    lattice = model.lattice
    if not model.has_decay:
        return lambda spins: 0.0
    distance = lattice.distances
    couplings = np.zeros(distance.shape)
    if model.bonds.decay is not None:
        exchange = model.bonds.exchanges[0][exchange_column(axis)]
        couplings -= exchange / 4 * decayed(distance, model.bonds.decay)
    if model.bath_decay is not None:
        couplings += model.couplings[axis].strength / 2 * decayed(1 + distance, model.bath_decay)
    return lattice.summed_around(couplings * (distance > 0))
