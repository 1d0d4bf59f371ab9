"""α_c and 1/ν against s, for the two-bath model and the ordinary spin-boson model."""

import numpy as np
from common import DATA, OTHERS_LOOK, plt, save
from matplotlib.axes import Axes

import sbqmc_mpi as sbqmc

TWO_BATH, SPIN_BOSON = "two-bath model", "spin-boson model, $h_x = 0.1$"
# s, α_c and 1/ν. The renormalisation-group values are from the data of
# github.com/Canonical111/LRI_public (CC BY 4.0, not refereed); we extrapolated α_c to Λ = 1.
PUBLISHED = {
    TWO_BATH: ("arXiv:2108.01131", [(0.8, 0.76213, np.nan)]),
    SPIN_BOSON: (
        "renormalisation group",
        [(0.6, 0.1559, 0.517), (0.8, 0.3617, 0.4704), (0.9, 0.5583, 0.3779)],
    ),
}


def draw_boundary(left: Axes, right: Axes, model: str, fits: list[sbqmc.ScalingAnalysis]) -> None:
    fits = sorted(fits, key=lambda fit: fit.parameters["s"])
    for fit in fits:
        print(f"{model}, s = {fit.parameters['s']}: {fit}")
    source, rows = PUBLISHED[model]
    s, alpha_c, inverse_nu = np.array(rows).T
    panels = (
        (left, "alpha_c", r"$\alpha_c$", alpha_c),
        (right, "inverse_nu", r"$1/\nu$", inverse_nu),
    )
    for axes, name, label, published in panels:
        ours = [(f.parameters["s"], getattr(f, name).mean, getattr(f, name).total) for f in fits]
        axes.errorbar(*np.transpose(ours), color="k", marker="o", label="sbqmc")
        axes.plot(s, published, "s", label=source, **OTHERS_LOOK)
        axes.set(xlabel="$s$", ylabel=label)
    left.legend(title=model, loc="upper left")


def draw() -> None:
    two_bath = sbqmc.scaling(DATA / "boundary_two_bath.csv").boundary
    spin_boson = sbqmc.scaling(DATA / "boundary_spin_boson.csv").boundary
    figure, panels = plt.subplots(2, 2, figsize=(7.4, 6.2))
    draw_boundary(*panels[0], TWO_BATH, [*two_bath, sbqmc.scaling(DATA / "alpha_c")])
    draw_boundary(*panels[1], SPIN_BOSON, spin_boson)
    save(figure, panels.ravel(), "boundaries")
