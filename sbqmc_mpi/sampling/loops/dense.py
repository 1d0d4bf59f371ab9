"""The dense curves of the multilevel loops, with random spins for the clusters and the classes."""

from sbqmc_mpi._arrays import Array
from sbqmc_mpi.sampling.dense.combs import Combs, choose_sites, place_comb, read_comb
from sbqmc_mpi.sampling.jit import at, routine
from sbqmc_mpi.sampling.loops.colours import Colours
from sbqmc_mpi.sampling.loops.rings import lift, put_on_line
from sbqmc_mpi.sampling.loops.state import Rings, address_of, top_of
from sbqmc_mpi.sampling.loops.survey import draw_component
from sbqmc_mpi.sampling.random import Random, random_bits


@routine
def comb_loops(
    rings: Rings,
    colours: Colours,
    flipped: Array,
    first_line: Array,
    work: Array,
    combs: Combs,
    row: Array,
    rng: Random,
) -> None:
    """The axis z must come first, and the classes must have been found."""
    salt, top = random_bits(rng), top_of(rings)
    choose_sites(combs, len(first_line) - 1, rng)
    for number in range(len(combs.combs)):
        teeth = place_comb(combs, number, rng)
        for n, site in enumerate(combs.sites):
            combs.values[:, n, :teeth] = 0
            for line in range(first_line[site], first_line[site + 1]):
                for first in range(0, teeth, len(work)):
                    places = work[: teeth - first]
                    for j in range(len(places)):
                        address = address_of(rings.time_bits, line, combs.ticks[at(first + j)])
                        put_on_line(places[j], rings, address | 1)
                    lift(rings, places, 0, top)
                    for a, axis in enumerate(combs.axes):
                        if a == 1 and not colours.plain:
                            lift(rings, places, top, top + 1)
                        values, sign = combs.values[a, n, first:], flipped[axis, line]
                        for j in range(len(places)):
                            values[j] += (
                                2 * (draw_component(colours, axis, places[j].code, salt) ^ sign) - 1
                            )
        read_comb(combs, number, row)
