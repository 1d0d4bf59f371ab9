"""A campaign of several rounds shows a share of its whole work."""

from itertools import pairwise
from math import inf

import pytest
from helpers import search, slow_among

from sbqmc_mpi._run import Request, run_here
from sbqmc_mpi.storage.folder import Folder

SPIN = {"kind": "spin-boson", "alpha": 0, "h_x": 1}
CAMPAIGNS = {
    "path": {"model": SPIN, "run": {"beta": 2, "sweeps": 99}, "measure": {"thermodynamics": True}},
    "average": {
        "model": SPIN,
        "run": {"beta": 2, "precision": {"chi_z": 3e-4}},
        "disorder": {"samples": 4, "h_x": {"uniform": [1, 1.0001]}},
    },
    "search": search(core_hours=0.002),
}


@pytest.mark.parametrize("name", slow_among(CAMPAIGNS, "average", "search"))
def test_no_round_but_the_last_comes_near_the_end(name, tmp_path, counted_clock):
    shown = []
    run_here(Request(CAMPAIGNS[name], Folder(tmp_path), (0, 1), inf, inf), shown.append)
    ends = [now.fraction for now, then in pairwise(shown) if then.unfinished > now.unfinished]
    assert ends[0] < 0.6 and max(ends) < 0.99 and shown[-1].fraction > ends[0]
