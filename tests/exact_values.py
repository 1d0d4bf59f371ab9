"""Works out the values of data/exact.json. After adding a case there, run it to fill them in."""

import json

from diagonalisation import Exact
from helpers import DATA, EXACT, exact_campaign, sample


def exact_values(name, more_quanta):
    campaign = exact_campaign(name, sweeps=4)
    quanta = more_quanta + (22 if campaign["bath"].get("shared") else 9)
    if len(campaign["bath"]["omega"]) == 1 and campaign["model"]["kind"] == "two-bath":
        quanta += 8  # two oscillators are cheap, and these are strongly displaced
    scalars, _ = Exact(campaign, quanta).solve(sample(campaign))
    usual = EXACT[name].get("exact") or EXACT["two-bath"]["exact"]
    return {key: round(float(scalars[key]), 7) + 0.0 for key in usual}


if __name__ == "__main__":
    for name, case in EXACT.items():
        if "exact" not in case:
            coarse, fine = exact_values(name, 3), exact_values(name, 5)
            case |= {"cutoff_shift": max(abs(fine[key] - coarse[key]) for key in fine)}
            case |= {"exact": fine}
    (DATA / "exact.json").write_text("[\n" + ",\n".join(map(json.dumps, EXACT.values())) + "\n]\n")
