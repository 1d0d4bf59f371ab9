"""The dense curves of the multilevel loops, with a random orientation for each loop."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.dense.combs import Combs, place_comb, read_comb
from sbqmc_mpi.sampling.jit import at, routine, wide
from sbqmc_mpi.sampling.loops.rings import lift, put_on_circle
from sbqmc_mpi.sampling.loops.state import Rings
from sbqmc_mpi.sampling.random import Random, random_bits, scramble


@routine
def comb_loops(rings: Rings, places: Array, combs: Combs, row: Array, rng: Random) -> None:
    """σx is the same all along a loop, and σz changes sign where the loop turns round."""
    x, z, salt = combs.values[0, 0], combs.values[1, 0], random_bits(rng)
    for number in range(len(combs.combs)):
        teeth = place_comb(combs, number, rng)
        for first in range(0, teeth, len(places)):
            batch = places[: teeth - first]
            for j in range(len(batch)):
                put_on_circle(batch[j], combs.ticks[at(first + j)])
            lift(rings, batch, 0, len(rings.level) - 1)
            for j in range(len(batch)):
                code = wide(batch[j].code)
                flipped = wide(scramble(code >> 1, salt) < 0)
                x[at(first + j)] = 1 - 2 * flipped
                z[at(first + j)] = 1 - 2 * (flipped ^ (code & 1))
        read_comb(combs, number, row)
