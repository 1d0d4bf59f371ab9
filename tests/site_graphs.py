"""The sites and bonds of a small campaign's lattice. It shares no code with the package."""

from fractions import Fraction
from itertools import combinations, product

import numpy as np

R3 = 3**0.5
# Vectors and basis. Sites that are a unit apart have a bond.
NAMED = {
    "chain": ([[1]], [[0]]),
    "ladder": ([[1, 0]], [[0, 0], [0, 1]]),
    "square": ([[1, 0], [0, 1]], [[0, 0]]),
    "cubic": (np.eye(3), [[0, 0, 0]]),
    "honeycomb": ([[R3, 0], [R3 / 2, 1.5]], [[0, 0], [R3 / 2, 0.5]]),
    "triangular": ([[1, 0], [0.5, R3 / 2]], [[0, 0]]),
    "kagome": ([[2, 0], [1, R3]], [[0, 0], [1, 0], [0.5, R3 / 2]]),
    "bilayer": ([[1, 0, 0], [0, 1, 0]], [[0, 0, 0], [0, 0, 1]]),
}


def _neighbours(vectors, basis):
    for step in product((-1, 0, 1), repeat=len(vectors)):
        for i, j in product(range(len(basis)), repeat=2):
            is_first = (*step, j - i) > (0,) * (len(step) + 1)
            if is_first and np.isclose(np.linalg.norm(step @ vectors + basis[j] - basis[i]), 1):
                yield [i, j, step, *["g"] * (not any(step))]


class SiteGraph:
    """Each of its `bonds` is (i, j, j_xy, j_z), and has the vector in `bond_vectors`."""

    def __init__(self, lattice):
        lattice = lattice or {"kind": "chain", "length": 1}
        kind, self.length = lattice["kind"], lattice["length"]
        exchange = np.array([lattice.get("j_xy", 0), lattice.get("j_z", 0)])
        own = lattice.get("vectors", [[1]]), lattice.get("basis", [[0]])
        self.vectors, basis = (np.array(each, float) for each in NAMED.get(kind, own))
        self.wraps = lattice.get("periodic", True) and kind != "bonds" and self.length > 1
        rows = lattice["bonds"] if kind == "cell" else list(_neighbours(self.vectors, basis))
        cells = product(range(self.length), repeat=len(self.vectors))
        sites = list(product(cells, range(len(basis))))
        self.n = len(sites)
        self.positions = np.array([cell @ self.vectors + basis[place] for cell, place in sites])
        self.signs = self._sublattices(rows, sites, len(basis))
        units = np.r_[self.vectors, np.diff(basis, axis=0)]
        self.is_a_box = kind == "bonds" or (
            np.allclose(units @ units.T, np.eye(len(units)))
            and all(np.abs([*step, j - i]).sum() == 1 for i, j, step, *_ in rows)
        )

        self.bonds, self.bond_vectors = [], []
        if kind == "bonds":
            self.bonds = [(*bond, *exchange)[:4] for bond in lattice["bonds"]]
        elif "decay" in lattice:
            for i, j in combinations(range(self.n), 2):
                self.bonds.append((i, j, *exchange / self.distances[i, j] ** lattice["decay"]))
        else:
            for (first, (cell, place)), (i, j, step, *rest) in product(enumerate(sites), rows):
                target = np.add(cell, step)
                if place == i and (self.wraps or np.all(target % self.length == target)):
                    second = sites.index((tuple(target % self.length), j))
                    factor = lattice.get("g", 1) if "g" in rest else 1
                    couplings = factor * np.array(rest[:2] if len(rest) > 1 else exchange)
                    self.bonds.append((first, second, *couplings))
                    self.bond_vectors.append(step @ self.vectors + basis[j] - basis[i])

    def _sublattices(self, rows, sites, places):
        for parities in product((0, 1), repeat=len(self.vectors) + places):
            of_cells, own = np.split(parities, [len(self.vectors)])
            if all((own[i] + own[j] + of_cells @ step) % 2 for i, j, step, *_ in rows):
                return np.array([(-1.0) ** (of_cells @ cell + own[place]) for cell, place in sites])
        return np.ones(self.n)

    @property
    def images(self):
        """The vectors from one site to all images of another, as [image, site, site, component]."""
        shifts = product(range(-2, 3) if self.wraps else [0], repeat=len(self.vectors))
        periods = self.length * np.array(list(shifts)) @ self.vectors
        return self.positions - self.positions[:, None] + periods[:, None, None]

    @property
    def distances(self):
        return np.linalg.norm(self.images, axis=3).min(axis=0)

    @property
    def longest_wave(self):
        along = np.linalg.lstsq(self.vectors.T, self.positions.T, rcond=None)[0][0]
        return np.exp(2j * np.pi * along / self.length)

    def wave(self, order):
        """Of a wave vector, or else the signs with the lowest energy in j_xy or j_z."""
        if isinstance(order, str):
            column = 2 + (order == "j_z")
            patterns = np.array(list(product((1.0, -1.0), repeat=self.n)))
            return min(
                patterns, key=lambda s: sum(b[column] * s[b[0]] * s[b[1]] for b in self.bonds)
            )
        along = np.linalg.lstsq(self.vectors.T, self.positions.T, rcond=None)[0]
        steps = np.r_[along, self.positions.T[-1:]][: len(order)]  # layers lie a unit apart
        return np.exp(2j * np.pi * np.array([float(Fraction(each)) for each in order]) @ steps)

    def are_apart_by(self, r):
        """Marks the pairs over which a correlation at r is averaged."""
        if self.is_a_box:
            return np.isclose(abs(self.images).min(axis=0), r).all(axis=2)
        return np.isclose([self.images, -self.images], r, atol=1e-6).all(axis=4).any(axis=(0, 1))

    def cosines(self, q):
        gaps = self.positions - self.positions[:, None]
        return np.cos(gaps * q).prod(axis=2) if self.is_a_box else np.cos(gaps @ q)
