"""The weights of a two-spin vertex.

Bit l of its index is the spin on leg l: legs 0 and 1 lie before and after the first operator, and
legs 2 and 3 round the second.
"""

from dataclasses import dataclass

import numpy as np

from sbqmc_mpi._arrays import Array

DIAGONAL = (0b0000, 0b0011, 0b1100, 0b1111)
LOWER_RAISE, RAISE_LOWER, RAISE_RAISE, LOWER_LOWER = 0b1001, 0b0110, 0b1010, 0b0101


@dataclass(frozen=True)
class Vertex:
    """shift + J_x SxSx + J_y SySy + J_z SzSz + h (Sz + Sz)/2, with J_x ≥ |J_y|.

    With a rotating wave the operator is J_x (S+ + r S-)(S- + r S+), with the second factor first.
    """

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    h: float = 0.0
    rotating_wave: bool = False
    counter_rotating: float = 0.0  # r ≥ 0
    frustrated: bool = False  # no state of the spins satisfies every J_z of the model

    @property
    def flip_weight(self) -> float:
        """The total weight of the ways to flip two given spins."""
        r = self.counter_rotating
        return self.x * (max(1.0, r * r) + r) if self.rotating_wave else self.x / 2

    @property
    def shift(self) -> float:
        """The least constant that avoids needless bounces, and a margin.

        A loop can only reach a configuration through vertices that exist without it. So unless
        the loops are those of a cluster algorithm, no diagonal weight may vanish. Nor may it if
        J_z is frustrated: loops that always turn back cannot wind round an odd ring.
        """
        flip, h = self.flip_weight, abs(self.h)
        least = max(flip / 2 + h / 4, abs(self.z) / 4 + h / 2)
        bounce = max(0.0, abs(self.z) / 2 + h / 2 - flip)
        unpaired = flip / 2 if self.rotating_wave else (self.x - abs(self.y)) / 4
        return least + bounce / 2 + (min(h, flip) + unpaired + flip * self.frustrated) / 4

    @property
    def weights(self) -> Array:
        weights, shift, z = np.zeros(16), self.shift, self.z / 4
        weights[list(DIAGONAL)] = shift + np.array([z - self.h / 2, -z, -z, z + self.h / 2])
        if self.rotating_wave:
            r = self.counter_rotating
            weights[[LOWER_RAISE, RAISE_LOWER]] = self.x, self.x * r * r
            weights[[RAISE_RAISE, LOWER_LOWER]] = self.x * r
        else:
            weights[[LOWER_RAISE, RAISE_LOWER]] = (self.x + self.y) / 4
            weights[[RAISE_RAISE, LOWER_LOWER]] = (self.x - self.y) / 4
        return weights
