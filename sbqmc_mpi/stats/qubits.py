"""The state of one or two spins ½, from their means. The basis runs from ↑↑ to ↓↓."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import entr

from sbqmc_mpi._arrays import Array

ONE = np.eye(2)
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# What each mean multiplies: S_l of one spin; or of the first, of the second, and each product.
_OF_ONE = PAULI
_OF_TWO = np.array(
    [
        *(np.kron(each, ONE) / 2 for each in PAULI),
        *(np.kron(ONE, each) / 2 for each in PAULI),
        *(np.kron(a, b) for a, b in product(PAULI, repeat=2)),
    ]
)


@dataclass(frozen=True)
class DensityMatrix:
    """`mean` is a physical state. `error` is that of each element, as a distance in the plane."""

    mean: Array
    error: Array
    reliable: bool

    def __array__(self, dtype: None = None, copy: bool | None = None) -> Array:
        return np.array(self.mean, dtype)


def linear_state(means: Array) -> Array:
    """Takes [..., 3] for one spin, and [..., 15] for two. Noise may make an eigenvalue negative."""
    operators = _OF_ONE if means.shape[-1] == len(_OF_ONE) else _OF_TWO
    size = operators.shape[-1]
    return np.eye(size) / size + np.tensordot(means, operators, 1)


def physical_spectrum(means: Array) -> tuple[Array, Array]:
    """Returns the weights and the vectors of the nearest state with no negative weight.

    It lies no further from the true state than the linear one does.
    """
    weights, vectors = np.linalg.eigh(linear_state(np.nan_to_num(means)))
    falling = weights[..., ::-1]
    excess = (np.cumsum(falling, axis=-1) - 1) / np.arange(1, falling.shape[-1] + 1)
    return np.maximum(weights - excess.max(axis=-1, keepdims=True), 0.0), vectors


def physical_state(means: Array, power: float = 1.0) -> Array:
    weights, vectors = physical_spectrum(means)
    return (vectors * weights[..., None, :] ** power) @ vectors.conj().swapaxes(-1, -2)


def entanglement(*means: Array) -> Array:
    """Returns -Tr ρ ln ρ."""
    return entr(physical_spectrum(np.stack(means, axis=-1))[0]).sum(axis=-1)


def concurrence(*means: Array) -> Array:
    """It follows W. K. Wootters, Phys. Rev. Lett. 80, 2245."""
    root = physical_state(np.stack(means, axis=-1), power=0.5)
    roots = np.linalg.svd(root @ np.kron(PAULI[1], PAULI[1]) @ root.conj(), compute_uv=False)
    return np.maximum(2 * roots[..., 0] - roots.sum(axis=-1), 0.0)
