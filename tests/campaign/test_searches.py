"""The [search] table: what it means, and what it refuses before any sampling."""

import pytest
from helpers import ISING, refusal, search, write

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign

SPIN_BOSON = {"kind": "spin-boson", "h_x": 0.1}


def sizes(campaign):
    (loaded,) = load_campaign(campaign).searches
    return sorted({(p.parameters.get("length"), p.parameters["beta"]) for p in loaded.first_points})


def test_the_first_sizes_follow_the_model_or_the_file():
    ring = search(coupling="h_x") | ISING
    assert sizes(search()) == [(None, 10), (None, 100), (None, 1000)]
    assert sizes(search() | {"model": SPIN_BOSON})[0] == (None, 100)
    assert sizes(search() | {"bath": {"s": 0.8, "omega_c": 100}})[0] == (None, 0.1)
    assert sizes(search() | {"run": {"temperature": [0.5, 0.1, 0.02]}})[-1] == (None, 50)
    assert sizes(ring) == [(8, 8), (16, 16), (32, 32)]
    assert sizes(ring | {"run": {"beta": 3}}) == [(8, 3), (16, 3), (32, 3)]
    assert sizes(ring | {"run": {"beta": 3, "beta_exponent": 1}})[0] == (8, 24)
    assert sizes(ring | {"run": {"beta_exponent": 2}})[0] == (8, 64)
    assert sizes(ring | {"lattice": ISING["lattice"] | {"length": [4, 6, 10]}})[-1] == (10, 10)


def test_lists_and_scans_make_several_searches():
    campaign = search() | {"bath": {"s": [0.8, 0.9], "omega_c": [1, 2]}}
    assert len({each.key for each in load_campaign(campaign).searches}) == 4
    campaign = search() | {"scan": [{}, {"bath": {"s": 0.9}, "search": {"range": [3, 1]}}]}
    assert [each.table.range for each in load_campaign(campaign).searches] == [(0.3, 1.5), (1, 3)]


def test_a_search_owns_just_the_points_of_its_family():
    (loaded,) = load_campaign(
        search(coupling="h_x") | ISING | {"run": {"beta_exponent": 1}}
    ).searches
    point = loaded.point(0.77, 20).parameters
    assert loaded.owns(point)
    for other in ({"h_x": 2.0}, {"beta": 40.0}, {"j_z": -2.0}, {"bond_decay": 3.0}):
        assert not loaded.owns(point | other)


@pytest.mark.parametrize(
    ("campaign", "message"),
    [
        (search(range=[1, 1]), "two ends that differ"),
        (search(range=0.5), "must be two numbers"),
        (search(range=[-1, 1]), "below 0"),
        (search(core_hours=None), "core_hours or error"),
        (search(core_hours=1e-5), "does not pay for the first scan"),
        (search(coupling="alpah"), 'Did you mean "alpha"'),
        (search(coupling="j_z"), "no number of this model"),
        (search(observable="chi_yx"), "not measured"),
        (search(observable="m_x"), "symmetry fixes"),
        (search() | {"model": {"kind": "two-bath", "alpha": 0.7}}, "Leave it out"),
        (search() | {"run": {"sweeps": 10}}, "chosen by the search"),
        (search() | {"run": {"beta": [10, 100]}}, "needs 3 sizes"),
        (search() | {"run": {"beta": [10, 100, 1e12]}}, "GB of memory"),
        (search() | {"tempering": {}}, "no .tempering"),
        (search() | {"bath": {"s": 1.5}}, "no transition"),
        (search() | {"bath": {"spectrum": "modes", "omega": 1, "gamma": 1}}, "no transition"),
        (
            search()
            | {"bath": {"spectrum": "function", "function": lambda w: w**0.8 / (1 + w**3)}},
            "power",
        ),
        (search() | {"bath": {"s": {"start": 0.7, "stop": 0.9, "num": 5000}}}, "the limit is"),
        (search(observable="r_z") | {"model": SPIN_BOSON, "bath": {"s": 1}}, "from chi_z"),
        (search() | {"model": {"kind": "spin-boson"}, "bath": {"s": 1}}, "never flips"),
        (search() | {"model": SPIN_BOSON | {"h_z": 0.01}}, "rounds the transition off"),
        (search() | {"model": {"kind": "spin-boson"}}, "never flips"),
        (search(coupling="h_x") | {"model": {"kind": "two-bath", "alpha": 0}}, "no bath"),
        (search(coupling="h_x") | ISING | {"lattice": {"kind": "chain"}}, "joins the sites"),
        (
            search(coupling="h_x") | ISING | {"lattice": {"kind": "bonds", "bonds": [[0, 1]]}},
            "one size with no bath",
        ),
        (
            search(coupling="beta") | ISING | {"lattice": {"kind": "bonds", "bonds": [[0, 1]]}},
            "lengths",
        ),
        (
            search(coupling="h_x") | ISING | {"lattice": {"kind": "chain", "j_xy": 1, "decay": 2}},
            "sign problem",
        ),
    ],
)
def test_an_impossible_search_is_refused(campaign, message, tmp_path):
    with pytest.raises(sbqmc.InputError, match=message):
        sbqmc.run(campaign, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_plan_and_slurm_understand_searches(tmp_path, caplog):
    path = write(tmp_path, search(core_hours=2) | {"bath": {"s": [0.8, 0.9]}})
    plan = sbqmc.plan(path, ranks=4)
    assert (plan.core_hours, plan.wall_hours, plan.warnings) == (4, 1, [])
    assert [(each.observable, each.power) for each in plan.searches] == [
        ("chi_xy", 0.8),
        ("chi_xy", 0.9),
    ]
    assert 4e8 < plan.memory_per_rank < 2e9
    assert "first round alone" in sbqmc.plan(search(core_hours=None, error=1e-3)).warnings[0]
    assert "its own budget" in refusal("plan", path, "--budget", 1)
    assert "--array=0-1" in sbqmc.slurm(path, "out", tasks=2) and not caplog.text
    sbqmc.slurm(path, "out", tasks=3)
    assert "only 2 of the tasks" in caplog.text
