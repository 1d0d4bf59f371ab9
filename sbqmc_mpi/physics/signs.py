"""Signs on the sites of a graph."""

from functools import lru_cache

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


def solve_signs(sites: int, groups: list[Array]) -> tuple[Array, tuple[int, int] | None]:
    """Finds signs under groups of rules, whose rows are (i, j, sign_i sign_j).

    If there are none, it also returns the group and the row of the first rule that fails.
    """
    return _solve(sites, tuple(rules.astype(np.int32).tobytes() for rules in groups))


@lru_cache(maxsize=32)  # a search tries hundreds of couplings on the same few large lattices
def _solve(sites: int, groups: tuple[bytes, ...]) -> tuple[Array, tuple[int, int] | None]:
    signs = Signs(sites)
    for group, rules in enumerate(groups):
        for row, rule in enumerate(np.frombuffer(rules, np.int32).reshape(-1, 3).tolist()):
            if not signs.relate(*rule):
                return signs.values(), (group, row)
    return signs.values(), None
