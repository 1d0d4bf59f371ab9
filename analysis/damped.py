"""The exponents of the Ising ring with an ohmic bath at each site."""

from common import DATA, save

import sbqmc_mpi as sbqmc


def draw() -> None:
    found = sbqmc.scaling(DATA / "damped_ising.csv", find_z=True)
    print(f"damped Ising ring: {found}")
    figure = sbqmc.plot(found)
    save(figure, figure.axes, "damped")
