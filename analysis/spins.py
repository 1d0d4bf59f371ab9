"""s* of the Bose Kondo model against the spin, beside the limit of a large spin."""

import flow
import numpy as np
from common import OTHERS_LOOK, plt, save, style

SPIN_HALF, LARGER_SPINS = "flow_bose_kondo", (1, 1.5, 2)
SPINS = (0.5, *LARGER_SPINS)
OBSERVABLES = {"chi_xy": r"from $\chi$", "c_half_xy": r"from $C(\beta/2)$"}


def s_stars(observable: str) -> np.ndarray:
    """Returns the means and the total errors, for each spin."""
    tables = [(SPIN_HALF, None), *(("flow_spins", spin) for spin in LARGER_SPINS)]
    found = [flow.analyse(flow.read(name, spin, observable))[0] for name, spin in tables]
    print(f"s* from {observable}, for S = {SPINS}:", *found)
    return np.array([(each.mean, each.total) for each in found]).T


def draw() -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(7.4, 3.3))
    spins, inverse = np.array(SPINS), np.linspace(0, 2.1)
    for index, (observable, label) in enumerate(OBSERVABLES.items()):
        s_star, error = s_stars(observable)
        look = style(3 - 2 * index, 4) | {"linestyle": "none", "label": label}
        if index == 0:
            left.errorbar(1 / spins, 1 - s_star, error, **look)
        shift, shift_error = 1 / (np.pi * (1 - s_star)) - spins, error / (np.pi * (1 - s_star) ** 2)
        right.errorbar(spins + 0.03 * index, shift, shift_error, **look)
    left.plot(inverse, inverse / np.pi, ":", color="0.3", label=r"large spin, $1/\pi S$")
    left.plot(2, 1 - flow.PUBLISHED[SPIN_HALF][0], "s", label="arXiv:2203.02518", **OTHERS_LOOK)
    left.set(xlabel="$1/S$", ylabel="$1 - s^*$", xlim=(0, 2.1), ylim=(0, 0.45))
    left.legend(loc="lower right")
    right.set(xlabel="$S$", ylabel=r"$1 / \pi (1 - s^*) - S$", xticks=spins, ylim=(0.35, 0.47))
    right.legend(loc="lower left")
    save(figure, (left, right), "spins")
