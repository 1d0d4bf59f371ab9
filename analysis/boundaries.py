"""α_c and 1/ν against s, for the two-bath model and the ordinary spin-boson model."""

import numpy as np
from common import DATA, plt, save

import sbqmc_mpi as sbqmc

# s, α_c, its error, and 1/ν. The renormalisation-group values are from the data of
# github.com/Canonical111/LRI_public (CC BY 4.0, not refereed); we extrapolated α_c to Λ = 1.
PUBLISHED = {
    "two-bath model": ("arXiv:2108.01131", [(0.8, 0.76213, 6e-5, np.nan)]),
    "spin-boson model, $h_x = 0.1$": (
        "renormalisation group",
        [(0.6, 0.1559, 1e-4, 0.517), (0.8, 0.3617, 3e-4, 0.4704), (0.9, 0.5583, 6e-4, 0.3779)],
    ),
}


def draw():
    two_bath = [
        *sbqmc.scaling(DATA / "boundary_two_bath.csv").boundary,
        sbqmc.scaling(DATA / "alpha_c"),
    ]
    boundaries = two_bath, sbqmc.scaling(DATA / "boundary_spin_boson.csv").boundary
    figure, panels = plt.subplots(2, 2, figsize=(7.4, 6.2))
    for (title, (source, rows)), fits, row in zip(
        PUBLISHED.items(), boundaries, panels, strict=True
    ):
        fits = sorted(fits, key=lambda fit: fit.parameters["s"])
        s, published = [fit.parameters["s"] for fit in fits], np.array(rows).T
        for fit in fits:
            print(
                f"{title}, s = {fit.parameters['s']}: α_c = {fit.alpha_c}, 1/ν = {fit.inverse_nu}"
            )
        for axes, name, column in zip(row, ("alpha_c", "inverse_nu"), (1, 3), strict=True):
            ours = np.array([(getattr(f, name).mean, getattr(f, name).total) for f in fits]).T
            axes.errorbar(s, *ours, color="k", marker="o", label="sbqmc")
            look = {"color": "tab:red", "markerfacecolor": "none", "markersize": 8}
            axes.plot(published[0], published[column], "s", label=source, **look)
            axes.set(xlabel="$s$", ylabel=r"$\alpha_c$" if name == "alpha_c" else r"$1/\nu$")
        row[0].legend(title=title, loc="upper left")
    save(figure, panels.ravel(), "boundaries")
