"""Claimed errors against the scatter that they claim."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, long_case, sample, two_bath, warm_walker
from scipy.signal import lfilter

from sbqmc_mpi.campaign.stopping import Stop
from sbqmc_mpi.running.walker import stream
from sbqmc_mpi.sampling.binning import Bins
from sbqmc_mpi.sampling.estimators import Estimators
from sbqmc_mpi.stats.layout import Layout
from sbqmc_mpi.stats.records import Record
from sbqmc_mpi.stats.results import PointResult

LAYOUT = Layout({"chi_x": 0, "_chi_1_x": 1})


def binned(series, replica=0, pieces=1):
    bins = Bins(Estimators(np.arange(3), np.arange(2), np.ones(2), LAYOUT))
    for piece in np.array_split(np.c_[series, series[::-1]], pieces):
        bins.add(np.ascontiguousarray(piece))
    return Record(
        "p", {"beta": 1.0}, "loops", LAYOUT, 1, replica, bins.means, bins.sweeps, bins.comoments
    )


def correlated(rng, length, rho):
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=length + 2000))[2000:]


def scatter_over_error(estimates):
    means, errors = np.array([(each.mean, each.error) for each in estimates]).T
    return means.std(ddof=1) / np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize(
    "run",
    [
        {"beta": 300, "sweeps": 400},
        long_case({"beta": 100, "precision": {"chi_xy": 5e-3}}),
        long_case({"beta": 100, "sweeps": 400, "update": "directed-loops"}),
    ],
    ids=str,
)
def test_scatter_over_seeds_equals_the_claimed_error(run):
    points = [sample(two_bath(seed=seed, **run)) for seed in range(160)]
    for name in ("chi_xy", "r_xy", "chi_z", "energy_coupling"):
        ratio = scatter_over_error([point[name] for point in points])
        print(name, round(ratio, 2))
        assert 0.8 < ratio < 1.2, name


@pytest.mark.parametrize(
    ("length", "replicas", "rho"), [(1000, 1, 0.9), (20_000, 1, 0.98), (6, 40, 0.9)]
)
def test_autocorrelation_is_accounted_for(length, replicas, rho):
    rng = np.random.default_rng(0)
    estimates = [
        PointResult(binned(50 + correlated(rng, length, rho), r) for r in range(replicas))["chi_x"]
        for _ in range(200)
    ]
    assert 0.85 < scatter_over_error(estimates) < 1.15
    if replicas == 1:
        tau = (1 + rho) / (1 - rho) / 2
        assert np.mean([each.tau_int for each in estimates]) == pytest.approx(tau, rel=0.15)


@pytest.mark.parametrize(("length", "rho"), [(10, 0.0), (300, 0.995)])
def test_too_few_independent_bins_are_unreliable(length, rho):
    series = 5 + correlated(np.random.default_rng(1), length, rho)
    assert not PointResult([binned(series)])["chi_x"].reliable


def test_an_error_from_a_few_rare_events_is_unreliable():
    series = np.zeros(5000)
    series[[17, 2000, 4000]] = 1
    assert not PointResult([binned(series)])["chi_x"].reliable


def test_precision_never_stops_on_an_unreliable_estimate():
    point = sample(two_bath(beta=4, precision={"c_ratio_z": 0.99}, sweeps=70))
    ratio = point["c_ratio_z"]  # its denominator is not yet clear of 0
    assert point.sweeps == 70 and not ratio.reliable and ratio.error < 0.8 * ratio.mean
    point = sample(two_bath(beta=1e3, precision={"energy_coupling": 0.9}))
    assert point["energy_coupling"].reliable


def test_a_large_mean_with_a_small_spread():
    noise = np.random.default_rng(2).normal(size=5000)
    small, large = (PointResult([binned(mean + 1e-3 * noise)])["chi_x"] for mean in (0, 1e9))
    assert large.error == pytest.approx(small.error, rel=1e-2)
    assert large.tau_int == pytest.approx(small.tau_int, rel=1e-2)


@pytest.mark.parametrize("mean", [1 / 6, -4e7])
def test_bins_that_differ_in_their_last_bit_have_not_fluctuated(mean):
    last_bits = np.spacing(mean) * np.random.default_rng(0).integers(-3, 4, 5000)
    record = binned(mean + last_bits)
    estimate = PointResult([record])["chi_x"]
    assert (estimate.error, estimate.reliable) == (0, False)
    assert Stop(None, None, (("chi_x", 1e-5),), 1).progress(record) < 1


@pytest.mark.slow
def test_a_magnetisation_that_rests_on_a_plateau_is_not_called_precise():
    """Six sites at β = 40 leave m_z = 1/6 in one sweep of a thousand."""
    campaign = {
        "seed": 3,
        "model": {"kind": "spin-boson", "alpha": 0, "h_z": 0.85},
        "lattice": {"kind": "chain", "length": 6, "j_xy": 1, "j_z": 1},
        "run": {"beta": 40, "precision": {"m_z": 1e-5}, "sweeps": 30_000},
    }
    assert_close(sample(campaign)["m_z"], 0.166443, precision=5e-4)


def test_replicas_are_weighted_by_their_sweeps():
    rng = np.random.default_rng(3)
    short, long = 5 + 0.01 * rng.normal(size=100), 5 + rng.normal(size=1237)
    estimate = PointResult([binned(short), binned(long, 1)])["chi_x"]
    assert estimate.mean == pytest.approx(np.r_[short, long].mean(), rel=1e-13)
    assert estimate.error == pytest.approx(np.sqrt(1237) / 1337, rel=0.2)


def test_replicas_that_disagree_are_reported(caplog):
    rng = np.random.default_rng(4)
    estimate = PointResult(binned(5 + r + rng.normal(size=999), r) for r in range(2))["chi_x"]
    assert not estimate.reliable
    assert estimate.error == pytest.approx(0.5, rel=0.1)
    assert "replicas disagree on chi_x" in caplog.text


def test_bins_do_not_depend_on_how_sweeps_arrive():
    series = np.random.default_rng(5).normal(size=3001)
    whole, pieces = binned(series), binned(series, pieces=77)
    assert whole.bins.tobytes() == pieces.bins.tobytes()
    assert whole.bin_sweeps.tolist() == [16] * 187 + [9]


def test_counters_pass_32_bits():
    walker = warm_walker(two_bath(beta=10, sweeps=1))
    walker.advance(256)
    record, state = walker.record, walker.state()
    state["tuning.age"] += 2**40
    walker.restore(replace(record, bin_sweeps=record.bin_sweeps << 32), state)
    walker.advance(3)
    assert walker.record.sweeps == 2**40 + 3
    assert PointResult([walker.record])["chi_xy"].mean == pytest.approx(1.32, rel=0.03)


def test_no_two_chains_share_a_stream():
    labels = [
        (seed, f"{point:024x}", replica)
        for seed in (0, 1, 2, 2**32)
        for point in range(9)
        for replica in range(9)
    ]
    assert len({tuple(stream(*label).generate_state(2)) for label in labels}) == len(labels)


def test_errors_agree_with_pyerrors():
    point = sample(two_bath(beta=1e3, sweeps=256))
    exported = point.to_pyerrors()
    # Its denominator is 0 within errors here, where the jackknife and a linearisation must differ.
    del exported["c_ratio_z"]
    assert point["c_ratio_z"].error < 1e6
    for name, observable in exported.items():
        observable.gamma_method()
        assert observable.value == pytest.approx(point[name].mean, rel=1e-9, abs=1e-9), name
        assert observable.dvalue == pytest.approx(point[name].error, rel=0.02), name


@pytest.mark.slow
def test_an_observable_that_never_changes_does_not_run_for_ever():
    point = sample(two_bath(0, model={"h_z": 3}, beta=10, precision={"m_z": 0.01}))
    assert (point["m_z"].mean, point["m_z"].reliable) == (pytest.approx(0.5), False)
