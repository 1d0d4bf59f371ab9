"""Chains that stick are flagged, healthy ones are not, and the advice frees them."""

import shutil
import time
import tomllib

import numpy as np
import pytest
from diagonalisation import Exact
from hard_systems import easy_system, hard_system, spins
from helpers import (
    ROOT,
    assert_close,
    bits,
    long_case,
    sample,
    slow_case,
    two_bath,
    warm_walker,
    write,
)
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign import stopping
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.checks.advice import Adviser, ChainDoubt
from sbqmc_mpi.checks.scouts import Scouts

ROUNDING = 2e-6  # of the exact values, from the cutoff on the quanta and from tiny gaps


def at(campaign, seed=1, **run):
    return campaign | {"seed": seed, "run": campaign.get("run", {}) | run}


def run(campaign, folder, **options):
    sbqmc.run(campaign, folder, **options)
    return sbqmc.results(folder)


def unflagged_pulls(point, campaign, quanta=14):
    with np.errstate(all="ignore"):
        exact = Exact(campaign, quanta).solve(point)[0]
    return {
        name: (each.mean - exact[name]) / np.hypot(each.error, ROUNDING * (1 + abs(each.mean)))
        for name, each in point.observables.items()
        if each.reliable and np.isfinite(exact.get(name, np.nan))
    }


def assert_right_or_flagged(point, campaign, least_unflagged=4):
    """Values that symmetry fixes do not count among the unflagged."""
    pulls = unflagged_pulls(point, campaign)
    assert not {name: pull for name, pull in pulls.items() if abs(pull) > 5}
    assert sum(point[name].error > 0 for name in pulls) >= least_unflagged


def is_flagged(point):
    return all(each.error == 0 or not each.reliable for each in point.observables.values())


FROZEN_SECTOR = at(spins(6, 1, 1, h_z=0.687), beta=500)
DOMAIN_WALLS = at(spins(6, 0, 1, h_x=0.02, h_z=0.9), beta=200)
SATURATED = at(spins(6, 1, 1, h_z=0.85), beta=40)
ENDLESS_LOOP = at(spins(8, 0, 1, h_x=0.06, h_z=0.898), beta=200)
# Turning one end over costs next to nothing, but leads through states that cost much.
TWO_STATES = at(spins(6, 0, 1, periodic=False, h_x=0.02, h_z=0.5024), beta=272)
# Its wall hops too seldom for the chain, and no observable tells one place from another.
ODD_RING = at(spins(7, 0, 1, h_x=0.01, h_z=0.87), beta=200)
ODD_RING["lattice"] |= {"kind": "bonds", "bonds": [[i, (i + 1) % 7] for i in range(7)]}


@pytest.mark.parametrize(
    ("campaign", "precision", "m_z"),
    [
        (at(DOMAIN_WALLS, 3), 0.01, 0.004854),
        (at(DOMAIN_WALLS, 4, start="ordered"), 0.01, 0.004854),
        (at(ENDLESS_LOOP, 16), 0.01, None),
        slow_case(at(SATURATED, 3), 3e-4, 0.166443),
        long_case(at(FROZEN_SECTOR, 1), 0.05, 0.125948),
        long_case(at(FROZEN_SECTOR, 2), 0.05, 0.125948),
    ],
)
def test_rings_that_are_slow_to_change_state_give_the_exact_values(
    campaign, precision, m_z, tmp_path
):
    (point,) = run(at(campaign, campaign["seed"], precision={"m_z": precision}), tmp_path).points
    assert point.doubt is None
    assert point["m_z"].reliable
    assert_right_or_flagged(point, campaign)
    if m_z:
        assert_close(point["m_z"], m_z, precision=1.2 * precision)


@pytest.mark.parametrize("seed", [1, *map(long_case, range(2, 9))])
@pytest.mark.parametrize(
    "campaign",
    [long_case(FROZEN_SECTOR), at(DOMAIN_WALLS, start="random"), SATURATED, ENDLESS_LOOP],
)
@pytest.mark.slow
def test_short_runs_are_right_or_flagged_and_longer_ones_lose_the_flag(campaign, seed):
    walker = warm_walker(at(campaign, seed, sweeps=1))
    for sweeps in (150, 600, 2400, 9600, 38_400):
        point = sample(at(campaign, seed, sweeps=sweeps), walker)
        assert_right_or_flagged(point, campaign, least_unflagged=0)
        if point["m_z"].reliable:
            break
    assert_right_or_flagged(point, campaign)


@pytest.mark.parametrize(("campaign", "doubt"), [(TWO_STATES, "stuck"), (ODD_RING, "frozen")])
def test_a_stuck_point_ends_flagged_with_one_warning(
    campaign, doubt, tmp_path, caplog, monkeypatch
):
    monkeypatch.setitem(stopping.PATIENCE, doubt, 512)
    campaign = at(campaign, precision={"chi_z": 0.1}, replicas=2)
    assert sbqmc.run(campaign, tmp_path).finished
    (point,) = sbqmc.results(tmp_path).points
    assert (point.doubt, point.sweeps) == (doubt, 1024)
    assert is_flagged(point)
    assert point["m_y"].reliable, "symmetry fixes it"
    assert caplog.text.count("marked unreliable") == 1
    assert "[tempering]" in caplog.text
    assert f"\n{doubt}: " in cli("results", tmp_path).stdout
    assert cli("results", tmp_path, "--csv").stdout.strip().endswith(f",{doubt}")


@pytest.mark.slow
@pytest.mark.parametrize("first_betas", [272, [272, 240]], ids=["alone", "already done"])
def test_stuck_bins_no_longer_count_once_the_point_is_tempered(first_betas, tmp_path):
    stuck = run(at(TWO_STATES, 16, beta=first_betas, sweeps=200), tmp_path / "edited")
    assert {point.doubt for point in stuck} == {"stuck"}
    shutil.copy(tmp_path / "edited" / "results.h5", tmp_path / "old.h5")
    tempered = at(TWO_STATES, 16, beta=[272, 240], sweeps=128)
    tempered["tempering"] = {"parameter": "beta"}
    for name in ("edited", "fresh", "edited"):
        sbqmc.run(tempered, tmp_path / name)
    assert bits(tmp_path / "edited") == bits(tmp_path / "fresh")
    sbqmc.merge([tmp_path / "old.h5", tmp_path / "edited"], tmp_path / "merged")
    assert bits(tmp_path / "merged") == bits(tmp_path / "fresh")


@pytest.mark.parametrize(
    ("campaign", "sweeps"),
    [long_case(TWO_STATES, 128), long_case(ENDLESS_LOOP, 600), long_case(ODD_RING, 128)],
)
def test_the_advice_frees_a_point(campaign, sweeps, tmp_path, caplog):
    sbqmc.run(at(campaign, 16, sweeps=sweeps), tmp_path / "stuck")
    (warning,) = caplog.messages
    lines = tomllib.loads(warning.partition("\n")[2])
    advised = campaign | {name: campaign.get(name, {}) | table for name, table in lines.items()}
    if "tempering" in lines:
        advised = at(advised, precision={"m_z": 0.03})
    wanted = {"h_x": campaign["model"]["h_x"], "beta": campaign["run"]["beta"]}
    (point,) = run(advised, tmp_path / "freed").select(**wanted)
    assert point.doubt is None
    assert point["m_z"].reliable
    assert point["chi_z"].reliable or campaign is not TWO_STATES, "on rings, walls pass seldom"
    assert_right_or_flagged(point, campaign)


@pytest.mark.parametrize(
    ("system", "sweeps", "doubt"),
    [
        (1271, 1400, "frozen"),
        (2196, 1466, "frozen"),
        (2100, 286, "short"),
    ],
)
@pytest.mark.slow
def test_states_that_no_scout_finds_show_in_the_chains_own_means(system, sweeps, doubt):
    """Only some chains meet such a state."""
    campaign, seeds = hard_system(system)[0], range(system, system + 12)
    assert doubt in (sample(at(campaign, seed, sweeps=sweeps)).doubt for seed in seeds)


@pytest.mark.slow
def test_a_chain_that_never_leaves_its_magnetisation_is_flagged():
    """3 T below a step, the next sector has 5% of the weight."""
    points = (sample(at(spins(6, 1, 1, h_z=0.6787), n, beta=500, sweeps=32)) for n in range(3, 12))
    doubts = (point.doubt for point in points if abs(point["m_z"].mean) < 1e-9)
    assert next(doubt for doubt in doubts if doubt != "rare-state") == "one-sector"


@pytest.mark.parametrize(("h_z", "doubt"), [(2.6, None), (2.15, "one-sector")])
def test_a_saturated_magnet_is_in_doubt_only_if_a_magnon_would_show(h_z, doubt):
    """A magnon costs h_z - 2."""
    campaign = at(spins(6, 1, 1, h_z=h_z), beta=24, sweeps=64)
    points = (sample(campaign | {"seed": seed}) for seed in range(20))
    point = next(each for each in points if each["m_z"].error == 0)
    assert point.doubt == doubt
    assert not point["m_z"].reliable
    assert_right_or_flagged(point, campaign, least_unflagged=0 if doubt else 4)


@pytest.mark.slow
def test_a_bound_head_gives_the_equal_time_correlation_no_heavy_tail():
    campaign = at(spins(7, -0.1, 1, h_x=0.021), beta=445, sweeps=1)
    walker = warm_walker(campaign)
    estimators = walker.point.sampler.estimators()
    rows = np.concatenate([walker.chain.advance(100) for _ in range(40)])
    values = estimators.scalars(rows)[:, estimators.layout.scalars["structure_uniform_x"]]
    assert len(values) > 2000 and values.max() < 10 * values.mean()


def test_a_ladder_without_a_free_rung_stays_flagged(tmp_path):
    campaign = at(TWO_STATES, sweeps=256) | {"tempering": {"parameter": "h_x", "every": 1}}
    campaign["model"] = campaign["model"] | {"h_x": [0.02, 0.0205]}
    points = run(campaign, tmp_path).points
    assert points[0].round_trips >= 20
    assert [point.doubt for point in points] == ["stuck", "stuck"]


def test_a_random_start_that_keeps_its_walls_is_told_to_start_ordered(tmp_path, caplog):
    campaign = at(spins(96, 0, 1, h_x=0.02, h_z=0.9), beta=200, sweeps=128)
    (walled,) = run(at(campaign, start="random"), tmp_path).points
    assert walled.doubt == "stuck"
    assert 'start = "ordered"' in caplog.text
    (point,) = run(at(campaign, start="ordered", sweeps=600), tmp_path).select(start="ordered")
    assert_close(point["m_z"], 0.004854, precision=0.02)  # as on any even ring, to this order


def test_an_ordered_start_in_the_wrong_phase_is_flagged():
    """Classically the field is too weak to polarise it, but the cavity makes up for that."""
    campaign = at(spins(48, 0, 0.8, h_z=0.3), beta=40, sweeps=128, start="ordered")
    campaign["model"]["alpha_x"] = 0.72
    point = sample(campaign)
    assert point.doubt == "stuck" or point["structure_staggered_z"].mean < 2


@pytest.mark.parametrize(
    "campaign",
    [
        two_bath(model={"h_z": 0.05}, beta=1e3),
        two_bath(model={"kind": "spin-boson", "alpha": 0.3, "h_x": 0.1}, beta=300),
        at(spins(32, 1, 1, h_z=0.5), beta=16),
        at(spins(8, 1, 1, h_z=0.1), beta=64),  # a gap keeps the magnetisation at 0
        at(spins(24, 1, 2), beta=12),
        at(spins(32, 0, -1, h_x=0.4), beta=32),
        at(spins(16, 0, 1, h_x=0.7, h_z=0.5), beta=16),
    ],
)
def test_healthy_points_are_not_flagged_and_pay_little(campaign):
    walker = warm_walker(at(campaign, sweeps=1, update="directed-loops"))
    point = sample(at(campaign, sweeps=1024), walker)
    assert point.doubt is None
    assert point["chi_z"].reliable
    assert walker.state()["scouts.ledger"]["sweeps"] < 0.3 * point.sweeps


@pytest.mark.parametrize(
    "campaign", [two_bath(beta=10, sweeps=256), at(spins(32, 0, -1, h_x=0.4), beta=32, sweeps=256)]
)
def test_multilevel_loops_and_free_clusters_send_no_scouts(campaign):
    walker = warm_walker(campaign)
    assert sample(campaign, walker)["chi_z"].reliable
    assert not [name for name in walker.state() if "scout" in name]


def test_scouts_leave_the_bits_alone(monkeypatch):
    watched = sample(at(ENDLESS_LOOP, sweeps=70))
    monkeypatch.setattr(Scouts, "are_due", lambda *_: False)
    assert sample(at(ENDLESS_LOOP, sweeps=70))["chi_z"].mean == watched["chi_z"].mean


@pytest.mark.slow
def test_a_ladder_with_scouts_has_the_same_bits_and_doubts_on_any_ranks(tmp_path):
    campaign = at(TWO_STATES, sweeps=70) | {"tempering": {"parameter": "h_x"}}
    campaign["model"] = campaign["model"] | {"h_x": [0.02, 0.03, 0.04]}
    alone = run(campaign, tmp_path / "1")
    cli("run", write(tmp_path, campaign), "--output", tmp_path / "2", ranks=2)
    assert bits(tmp_path / "2") == bits(tmp_path / "1")
    assert [p.doubt for p in sbqmc.results(tmp_path / "2").points] == [
        p.doubt for p in alone.points
    ]


def survey(system, seeds, folder):
    """Runs of 0.4 to 2.4 nominal seconds, first cut short by a time limit."""
    worst, overrun, flagged = {}, 0.0, 0
    for seed in seeds:
        campaign, quanta = system(seed)
        (point,) = load_campaign(at(campaign, sweeps=1)).points
        seconds = 0.4 * 6 ** np.random.default_rng(seed).random()
        campaign = at(campaign, seed, sweeps=max(200, int(seconds / point.sampler.sweep_seconds)))
        start = time.monotonic()
        sbqmc.run(campaign, folder / str(seed), time_limit=1)
        overrun = max(overrun, time.monotonic() - start - 1)
        (point,) = run(campaign, folder / str(seed)).points
        pulls = unflagged_pulls(point, campaign, quanta)
        name = max(pulls, key=lambda name: abs(pulls[name]))
        worst[seed, name] = round(abs(float(pulls[name])), 1)
        flagged += not (point["chi_x"].reliable and point["chi_z"].reliable)
    furthest = sorted(worst.items(), key=lambda item: -item[1])[:5]
    print(f"{flagged} of {len(worst)} flagged; overrun {overrun:.1f} s; furthest off: {furthest}")
    assert furthest[0][1] <= 5.5
    assert overrun < 5
    return flagged


@pytest.mark.parametrize("first", [*map(long_case, range(4000, 4300, 50))])
def test_a_survey_of_hard_systems(first, tmp_path):
    assert survey(hard_system, range(first, first + 50), tmp_path) <= 25


@pytest.mark.parametrize("count", [long_case(100)])
def test_a_survey_of_easy_systems(count, tmp_path):
    assert survey(easy_system, range(1000, 1000 + count), tmp_path) <= 3


@pytest.mark.long
def test_the_dicke_ising_chain_has_the_published_values(tmp_path):
    (point,) = run(ROOT / "jobs" / "dicke_ising.toml", tmp_path).points
    photons, order = point["photon_number"], point["structure_staggered_z"]
    print(photons, order, point.cpu_seconds)
    assert point.doubt is None
    assert photons.mean == pytest.approx(0.00451, rel=0.02)
    assert 4 * order.mean / 1024 == pytest.approx(0.8886, rel=0.02)


def test_a_ratio_of_two_columns_that_never_differ_has_no_error():
    ratio = sample(at(hard_system(4024)[0], 4024, sweeps=1000))["correlation_ratio_staggered_z"]
    assert (ratio.error, ratio.reliable) == (0, False)


@pytest.mark.parametrize(("others", "warns"), [([], False), (["chi_z"], True)])
def test_a_doubt_on_the_ratios_alone_is_no_cause_for_advice(others, warns, caplog):
    (point,) = load_campaign(two_bath(beta=10, model={"h_z": 0.1}, sweeps=9)).points
    Adviser().hear(point, ChainDoubt(0, "", ["r_z", "r_uniform_z", *others], 10_000))
    assert bool(caplog.text) == warns
