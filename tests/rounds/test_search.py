"""Real searches: found, stopped, killed, extended and spread over tasks."""

import json
import random
import shutil
import subprocess
import time

import numpy as np
import pytest
from counted_work import PROGRAM, run_a_few_chains, work_done
from helpers import (
    ISING,
    ROOT,
    command,
    files,
    kill_all,
    long_case,
    records,
    search,
    two_bath,
    wait_for,
    write,
)
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.rounds.ledger import Ledger, Place
from sbqmc_mpi.rounds.portions import done_of
from sbqmc_mpi.storage.folder import Folder

ALPHA_C, INVERSE_NU = 0.762, 0.107  # of the two-bath model at s = 0.8


pytestmark = pytest.mark.usefixtures("counted_clock")


@pytest.mark.parametrize(("kills", "core_hours"), [(3, 0.008), long_case(25, 0.04)])
@pytest.mark.slow
def test_killed_at_random_moments_and_resumed_on_other_ranks(kills, core_hours, tmp_path):
    path, output = write(tmp_path, search(core_hours=core_hours)), tmp_path / "out"
    dice, kept = random.Random(1), {}
    for _ in range(kills):
        before = work_done(path, output)
        arguments = "run", path, "--output", output, "--checkpoint-every", "0.2s"
        process = subprocess.Popen(
            command(*arguments, ranks=dice.choice([None, 2, 3]), program=PROGRAM)
        )
        goal = before + dice.uniform(0.2, 1) * 3600 * core_hours / 2 / kills
        wait_for(lambda goal=goal: time.sleep(0.2) or work_done(path, output) > goal, process)
        kill_all(process, output)
        stored = {key: record.advancement for key, record in records(output).items()}
        assert all(stored[key] >= advancement for key, advancement in kept.items())
        kept = stored
    assert not sbqmc.status(output).finished
    done = cli("run", path, "--output", output, ranks=2, program=PROGRAM)
    found = sbqmc.scaling(output)
    assert abs(found.alpha_c.mean - ALPHA_C) < 4 * found.alpha_c.total < 0.15
    assert abs(found.inverse_nu.mean - INVERSE_NU) < 4 * found.inverse_nu.total
    assert work_done(path, output) == pytest.approx(3600 * core_hours, rel=0.1)
    assert "alpha_c = 0.7" in done.stderr and "the core-hours are spent" in done.stderr

    status = json.loads(cli("status", output, "--json").stdout)
    assert status["finished"]
    assert status["searches"][0]["alpha_c"]["mean"] == pytest.approx(found.alpha_c.mean, abs=1e-4)
    assert "1 of 1 ended" in cli("status", output).stdout
    before = files(output / "checkpoints")
    assert sbqmc.run(path, output).finished and files(output / "checkpoints") == before


def test_stored_points_count_and_more_budget_makes_it_go_on(tmp_path):
    """The archive has no checkpoints, so none of its chains may be started again."""
    shutil.copy(ROOT / "analysis" / "data" / "c_ratio" / "results.h5", tmp_path)
    old, spent = records(tmp_path), work_done(search(), tmp_path)
    assert sbqmc.run(search(core_hours=None, error=0.05), tmp_path).finished
    assert records(tmp_path).keys() == old.keys()
    campaign = search(core_hours=spent / 3600 + 0.1)
    run_a_few_chains(campaign, tmp_path)
    assert not sbqmc.status(tmp_path).finished
    new = records(tmp_path)
    assert new.keys() > old.keys()
    assert all(np.array_equal(new[key].bins, record.bins) for key, record in old.items())
    assert not old.keys() & {k for f in tmp_path.glob("checkpoints/*") for k in records(f)}


@pytest.mark.long
def test_several_searches_spread_over_tasks_and_say_that_there_is_no_transition(tmp_path):
    campaign = search(range=[0.1, 0.5], core_hours=10) | {"model": {"kind": "bose-kondo"}}
    path = write(tmp_path, campaign | {"bath": {"s": [0.5, 0.6]}})
    first = cli("run", path, "--output", tmp_path, "--task", "0/2")
    assert "s = 0.5: the search ends: there is no transition" in first.stderr
    assert [bool(each.ending) for each in sbqmc.status(tmp_path).searches] == [True, False]
    sbqmc.run(path, tmp_path, task=(1, 2))
    assert sbqmc.status(sbqmc.merge([tmp_path], tmp_path / "merged").parent).finished
    boundary = sbqmc.scaling(tmp_path / "results.h5").boundary
    assert [(each.parameters["s"], each.alpha_c) for each in boundary] == [(0.5, None), (0.6, None)]
    assert sum(each.core_hours for each in sbqmc.status(tmp_path).searches) < 0.1


def test_the_analysis_follows_what_the_search_varied(tmp_path):
    campaign = search(coupling="h_z", range=[0.05, 1], observable="r_xy", core_hours=0.0008)
    campaign |= {"model": {"kind": "two-bath", "alpha": [0.3, 0.4]}, "run": {"beta": [1, 2, 4]}}
    sbqmc.run(campaign, tmp_path)
    found = sbqmc.scaling(
        tmp_path, where={"alpha": sbqmc.results(tmp_path).points[0].parameters["alpha"]}
    )
    assert (found.coupling, found.observable) == ("h_z", "r_xy")


@pytest.mark.parametrize(
    ("campaign", "exact"),
    [
        long_case(search(range=[0.3, 5]) | {"bath": {"s": 0.78}}, None),
        long_case(search(range=[0.3, 5]) | {"bath": {"s": 0.9}}, None),
        long_case(search(coupling="h_x", range=[0.1, 2]) | ISING, 0.5),
    ],
    ids=["s = 0.78", "s = 0.9", "Ising ring"],
)
def test_a_tenth_of_a_core_hour_gives_half_a_percent(campaign, exact, tmp_path):
    sbqmc.run(campaign, tmp_path)
    found, crossed = sbqmc.scaling(tmp_path), sbqmc.crossing(tmp_path).alpha_c
    print(found.alpha_c, found.inverse_nu, crossed)
    assert found.alpha_c.total < 0.005 * found.alpha_c.mean
    # A single crossing still drifts with the size, so it is their limit that must agree.
    assert abs(found.alpha_c.mean - crossed.mean) < 3 * np.hypot(found.alpha_c.total, crossed.total)
    assert crossed.total < 0.02 * crossed.mean
    if exact:
        assert abs(found.alpha_c.mean - exact) < 4 * found.alpha_c.total
        assert abs(found.inverse_nu.mean - 1) < 4 * found.inverse_nu.total < 0.5


@pytest.mark.long
def test_the_bose_kondo_model_below_s_star_has_no_transition(tmp_path):
    campaign = search(range=[0.01, 1.5], core_hours=10) | {"bath": {"s": 0.6}}
    sbqmc.run(campaign | {"model": {"kind": "bose-kondo"}}, tmp_path)
    (ended,) = sbqmc.status(tmp_path).searches
    assert ended.ending.startswith("there is no transition") and ended.core_hours < 0.1


@pytest.mark.parametrize("alpha", [0.3, 0.5, 0.7, 0.9])
def test_a_goal_follows_its_own_chain_where_two_samplers_have_measured(alpha, tmp_path):
    for update, sweeps in (("loops", 20), ("directed-loops", 10)):
        sbqmc.run(two_bath(alpha, beta=10, sweeps=sweeps, update=update), tmp_path)
    (searched,) = load_campaign(search()).searches
    ledger = Ledger(searched, 1, Folder(tmp_path).read(), None)
    (goal,) = ledger.goals({Place(alpha, 10): 1.0})
    assert len(ledger.sweeps) == 2 and done_of(ledger, goal)[0] == goal.first == 20
