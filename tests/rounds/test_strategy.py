"""A search's decisions, with made-up chains whose answer is known."""

import numpy as np
import pytest
import simulated
from helpers import long_case, search, slow_case

WIDE = {"range": [0.3, 5], "core_hours": 0.1}


@pytest.mark.parametrize(
    ("truth", "ranks"),
    [((0.55, 0.5, 0.07), 2), slow_case((4.2, 0.05, 0.12), 1), slow_case((0.36, 0.1, 0.5), 4)],
    ids=["close fixed points", "near the end of the range", "steep"],
)
def test_the_transition_is_found_within_the_budget(truth, ranks):
    decision, ledger, busy = simulated.run(search(**WIDE), simulated.flowing(*truth), 0, ranks)
    found, (alpha_c, _, inverse_nu) = decision.analysis, truth
    assert (decision.ending, found.message) == ("the core-hours are spent", None)
    assert abs(found.alpha_c.mean - alpha_c) < 3 * found.alpha_c.total < 0.015 * alpha_c
    assert abs(found.inverse_nu.mean - inverse_nu) < 3 * found.inverse_nu.total < 0.05
    assert ledger.spent == pytest.approx(360, rel=0.03)
    assert busy > (0.9 if ranks <= 2 else 0.8)


@pytest.mark.parametrize(
    "truth",
    [slow_case((0.762, 0.33, 0.107)), long_case((0.36, 0.1, 0.5)), long_case((4.2, 0.05, 0.12))],
    ids=str,
)
def test_ten_core_hours_keep_64_ranks_busy(truth):
    campaign = search(**WIDE | {"core_hours": 10})
    decision, ledger, busy = simulated.run(campaign, simulated.flowing(*truth), 3, ranks=64)
    found = decision.analysis.alpha_c
    assert abs(found.mean - truth[0]) < 3 * found.total < 3e-4 * truth[0]
    assert busy > 0.8 and ledger.spent == pytest.approx(36_000, rel=0.03)


@pytest.mark.parametrize("seeds", [long_case(40)])
def test_choosing_its_own_points_leaves_the_errors_honest(seeds):
    truth = simulated.flowing(0.762, 0.33, 0.107)
    found = [simulated.run(search(**WIDE), truth, seed)[0].analysis for seed in range(seeds)]
    for name, value in (("alpha_c", 0.762), ("inverse_nu", 0.107)):
        pulls = [(getattr(f, name).mean - value) / getattr(f, name).total for f in found]
        print(name, np.mean(pulls), np.sqrt(np.mean(np.square(pulls))))
        assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.25


def test_the_error_stops_it_before_the_budget_does():
    truth = simulated.flowing(0.762, 0.33, 0.107)
    decision, ledger, _ = simulated.run(search(core_hours=100, error=3e-3), truth, 0)
    assert decision.ending == "the error is reached"
    assert 1e-3 < decision.analysis.alpha_c.total <= 3e-3 and ledger.spent < 400


@pytest.mark.slow
def test_listed_sizes_are_the_only_ones_and_an_error_out_of_reach_ends():
    campaign = search(core_hours=None, error=1e-7) | {"run": {"beta": [20, 100, 500, 2500]}}
    decision, ledger, _ = simulated.run(campaign, simulated.flowing(0.762, 0.33, 0.107), 0)
    assert {place.size for place in ledger.entries} == {20, 100, 500, 2500}
    assert "no longer helps" in decision.ending


@pytest.mark.parametrize(
    ("lift", "ends", "stable"),
    [
        (0.05, [0.1, 3], False),
        (0.022, [0.1, 3], False),
        (0, [0.1, 0.6], True),
        (0, [0.9, 3], False),
    ],
    ids=["far from one", "a near miss", "a stable fixed point", "above it"],
)
def test_no_transition_is_reported_early(lift, ends, stable):
    truth = simulated.flowing(0.762, 0.33, 0.107, lift)
    decision, ledger, _ = simulated.run(search(range=ends, core_hours=10), truth, 0)
    assert (
        decision.ending.startswith("there is no transition")
        and ledger.spent < ledger.search.seconds / 20
    )
    assert decision.analysis.alpha_c is None
    assert ("stable fixed point" in decision.analysis.message) == stable


@pytest.mark.slow
def test_a_narrow_critical_phase_is_not_overlooked():
    """Its two fixed points lie between two couplings of the first scan."""
    campaign = search(range=[0.03, 10], core_hours=10, error=0.02)
    found = simulated.run(campaign, simulated.flowing(0.95, 0.7, 0.04), 0)[0].analysis
    assert abs(found.alpha_c.mean - 0.95) < 3 * found.alpha_c.total
