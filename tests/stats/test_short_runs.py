"""A value is right or flagged, also where a run is too short to meet the events that carry it."""

from collections import defaultdict

import numpy as np
import pytest
from helpers import assert_close, sample
from scipy.stats import chi2
from short_runs import CASES, EXTREME, ISING, ON_ONE_AXIS, OTHERS, survey, system

CHANCE = 2e-6  # that a sound observable fails a bound. The survey has some 1,000 of them


def run(campaign, seed=1, **keys):
    return sample(campaign | {"seed": seed, "run": campaign["run"] | keys})


def assert_normal(pulls, name):
    """Errors from 256 bins are good to 7%, and those of rarer events to 25%."""
    pulls = pulls[~np.isnan(pulls)]
    if count := len(pulls):
        low, high = chi2.ppf([CHANCE, 1 - CHANCE], count) / count
        assert abs(pulls.mean()) < 4.7 / np.sqrt(count) + 0.05, (name, pulls.mean(), count)
        assert 0.85 * low < np.mean(pulls**2) < 1.15 * high, (name, np.mean(pulls**2), count)


@pytest.mark.long
@pytest.mark.parametrize("update", CASES)
def test_the_survey_of_short_runs(update):
    by_name = defaultdict(list)
    for case, campaign in CASES[update].items():
        for name, pulls in survey(campaign, update).items():
            assert_normal(pulls, (case, name))
            by_name[name].extend(pulls)
    unflagged = np.mean(~np.isnan(np.concatenate(list(by_name.values()))))
    means, widths = (
        [each(pulls) for pulls in by_name.values()] for each in (np.nanmean, np.nanstd)
    )
    print(f"{update}: {unflagged:.1%} are unflagged. Over {len(by_name)} observables, the")
    print(f"means are {np.nanmin(means):.2f} to {np.nanmax(means):.2f},", end=" ")
    print(f"and the widths {np.nanmin(widths):.2f} to {np.nanmax(widths):.2f}")
    assert unflagged >= 0.9


@pytest.mark.long
@pytest.mark.parametrize("update", EXTREME)
def test_where_next_to_nothing_happens_no_unflagged_value_is_wrong(update):
    for case, campaign in EXTREME[update].items():
        for name, pulls in survey(campaign, update).items():
            assert not np.any(abs(pulls) > 5.5), (case, name)


@pytest.mark.parametrize(
    ("campaign", "name", "exact"),
    [
        (ON_ONE_AXIS["warm, with a weak bias"], "m_z", 0.0464802),
        (OTHERS["warm Jaynes-Cummings"], "m_x", 0.0720718),
    ],
)
def test_a_weak_magnetisation_has_no_heavy_tail(campaign, name, exact):
    for seed in range(10, 20):
        assert_close(run(campaign, seed, sweeps=2000)[name], exact, precision=2e-3)


def test_the_molecule_at_room_temperature_agrees_with_the_clusters():
    campaign = {
        "model": {"kind": "spin-boson", "alpha": 200 / (np.pi * 106), "h_z": -50, "h_x": -100},
        "bath": {"spectrum": "drude", "omega_c": 106},
        "run": {"temperature": 300 * 0.69503},
    }
    other = run(campaign, update="clusters", sweeps=4000)["m_z"]
    for seed in range(6):
        assert_close(run(campaign, seed, sweeps=2000)["m_z"], other.mean, other.error, 3e-3)


@pytest.mark.parametrize("update", ["directed-loops", "clusters"])
def test_the_error_of_a_hot_specific_heat_covers_what_the_run_has_not_met(update):
    hot = system("spin-boson", 1e-3, alpha=0, h_x=1, h_z=1)
    point = run(hot, update=update, sweeps=1000, precision={"specific_heat": 0.5})
    heat = point["specific_heat"]
    assert point.sweeps == 1000 and not heat.reliable and abs(heat.mean - 5e-7) < heat.error < 1e-3
    assert point["r_x"].error > 1e-12 or not point["r_x"].reliable


def test_a_curve_that_has_not_fluctuated_is_unreliable():
    for h_x, is_reliable in ((0.003, False), (0.3, True)):
        campaign = system("spin-boson", 5, alpha=0, h_x=h_x) | {"measure": {"tau": 6}}
        curves = run(campaign, update="clusters", sweeps=500).curves
        assert curves["c_z"].reliable == is_reliable and curves["c_x"].reliable


@pytest.mark.parametrize(("update", "precision"), [("auto", 0.05), ("clusters", 0)])
def test_a_classical_magnet_is_not_flagged_once_its_excitations_have_no_weight(update, precision):
    square = ISING | {"kind": "square"}
    cold, warmer = (
        run(system("spin-boson", beta, lattice=square, alpha=0), update=update, sweeps=400)
        for beta in (20, 9)
    )
    assert cold.doubt is warmer.doubt is None
    assert_close(cold["energy_spin"], -0.5, precision=precision)
    assert_close(cold["chi_uniform_z"], 80, precision=precision)
    assert warmer["energy_spin"].reliable == bool(precision)


@pytest.mark.parametrize("update", ["directed-loops", "clusters"])
def test_a_lattice_of_one_site_is_flagged_no_more_than_a_spin(update):
    campaign = system("spin-boson", 2, lattice=ISING | {"length": 1}, alpha=0, h_x=1)
    point = run(campaign, update=update, sweeps=1000)
    assert point.doubt is None and all(point[name].reliable for name in point)
    assert_close(point["chi_uniform_z"], np.tanh(1) / 2, precision=0.01)


def test_bonds_of_strength_0_leave_the_sublattices_alone():
    bonds = [[i, (i + 1) % 8] for i in range(8)] + [[i, (i + 2) % 8, 0, 0] for i in range(8)]
    lattice = {"kind": "bonds", "bonds": bonds, "j_xy": 1, "j_z": 1}
    point = run(system("spin-boson", 3, lattice=lattice, alpha=0), sweeps=4000)
    assert_close(point["structure_staggered_z"], 0.730410, precision=0.01)
