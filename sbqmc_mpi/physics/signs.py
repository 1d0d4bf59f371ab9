"""Signs on the sites of a graph."""

import numpy as np

from sbqmc_mpi._arrays import Array


class Signs:
    """Finds a sign for each site, under constraints on their products, by union-find."""

    def __init__(self, sites: int) -> None:
        self._parent = list(range(sites))
        self._sign = [1] * sites

    def _root(self, site: int) -> tuple[int, int]:
        sign = 1
        while (parent := self._parent[site]) != site:
            self._sign[site] *= self._sign[parent]
            self._parent[site] = self._parent[parent]
            sign *= self._sign[site]
            site = self._parent[site]
        return site, sign

    def relate(self, i: int, j: int, product: int) -> bool:
        """Asks for sign_i sign_j = product. False if earlier constraints forbid it."""
        (low, a), (high, b) = sorted([self._root(i), self._root(j)])
        if low != high:
            self._parent[high], self._sign[high] = low, a * b * product
        return low != high or a * b == product

    def values(self) -> Array:
        return np.array([self._root(site)[1] for site in range(len(self._parent))])
