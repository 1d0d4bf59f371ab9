"""Averages over disorder: against exact sums over all samples, and through a campaign's life."""

import json
from functools import cache
from itertools import product

import numpy as np
import pytest
from diagonalisation import Exact
from helpers import assert_close, bits, records, write
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.critical.data.noise import correlation
from sbqmc_mpi.critical.data.sources import Choice, from_results
from sbqmc_mpi.planning.trials import _warm_walker

FIELDS, BONDS = {"values": [0.3, 1.5]}, {"values": [1, 0.2], "weights": [0.7, 0.3]}


def ring(samples, seed=1, model=(), lattice=(), disorder=(), **run):
    return {
        "seed": seed,
        "model": {"kind": "spin-boson", "alpha": 0, "h_x": 0.7, **dict(model)},
        "lattice": {"kind": "chain", "length": 3, "j_z": -1, **dict(lattice)},
        "disorder": {"samples": samples, **(dict(disorder) or {"h_x": FIELDS, "j": BONDS})},
        "measure": {"sites": [0, 1]},
        "run": {"beta": 3} | (run or {"sweeps": 64}),
    }


def exact_sample(fields, bonds):
    pairs = [[n, (n + 1) % 3, 0, -factor] for n, factor in enumerate(bonds)]
    campaign = ring(1) | {"lattice": {"kind": "bonds", "length": 3, "bonds": pairs}}
    exact = Exact(campaign | {"sites": [{"at": [n], "h_x": h} for n, h in enumerate(fields)]})
    order = exact.lines(sum(exact.s["z"])) / 3
    variance = exact.p @ exact.energies**2 - (exact.p @ exact.energies) ** 2
    return exact.of_sites() | {
        "energy_spin": exact.mean(exact.spin) / 3,
        "m_x": exact.mean(sum(exact.s["x"])) / 3,
        "chi_uniform_z": exact.at_frequency(order, 0),
        "first harmonic": exact.at_frequency(order, 2 * np.pi / 3),
        "specific_heat": 9 * variance / 3,
    }


@cache
def exact_averages():
    every = product(product(FIELDS["values"], repeat=3), product(BONDS["values"], repeat=3))
    total = {}
    for fields, bonds in every:
        weight = np.prod(np.where(np.equal(bonds, 1), 0.7, 0.3)) / 8
        for name, value in exact_sample(fields, bonds).items():
            total[name] = total.get(name, 0) + weight * value
    total["r_uniform_z"] = total.pop("first harmonic") / total["chi_uniform_z"]
    return total


@pytest.fixture(scope="module")
def averaged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("averaged")
    sbqmc.run(ring(120, sweeps=200), folder)
    return folder


def test_averages_agree_with_the_sum_over_all_samples(averaged):
    (point,) = sbqmc.results(averaged)
    assert (point.replicas, point.doubt) == (120, None)
    for name, value in exact_averages().items():
        assert_close(point[name], value, name=name)
    assert point["energy_spin"].error < 0.01 and point["specific_heat"].error < 0.02
    assert np.trace(point.density_matrix(0, 1).mean) == pytest.approx(1)


def test_each_sample_is_its_own_model(averaged):
    samples, (average,) = sbqmc.results(averaged, samples=True), sbqmc.results(averaged)
    assert [point.parameters["sample"] for point in samples] == list(range(120))
    disorder = load_campaign(ring(120)).points[0].disorder
    for point in samples[:4]:
        factors = disorder.factors(1, point.parameters["sample"])
        exact = exact_sample(factors["h_x"], factors["j"])
        assert_close(point["chi_uniform_z"], exact["chi_uniform_z"], precision=0.03)
    means = np.array([point["energy_spin"].mean for point in samples])
    assert average["energy_spin"].mean == pytest.approx(means.mean())
    assert 0.999 < average["energy_spin"].error / (means.std(ddof=1) / 120**0.5) < 1.15
    shown = cli("results", averaged, "--samples", "--where", "sample=7", "--json").stdout
    assert json.loads(shown)["points"][0]["parameters"]["sample"] == 7


@pytest.mark.long
@pytest.mark.parametrize("run", [{"sweeps": 64}, {"precision": {"chi_uniform_z": 0.05}}], ids=str)
def test_the_errors_cover_the_truth(run, tmp_path):
    pulls = []
    for seed in range(60):
        sbqmc.run(ring(40, seed, **run), tmp_path / str(seed))
        (point,) = sbqmc.results(tmp_path / str(seed))
        exact = exact_averages()
        pulls.append(
            {k: (point[k].mean - v) / point[k].error for k, v in exact.items() if v > 1e-9}
        )
    for name in pulls[0]:
        own = np.array([each[name] for each in pulls])
        print(f"{name}: mean {own.mean():.2f}, width {own.std():.2f}")
        assert abs(own.mean()) < 0.5 and 0.65 < own.std() < 1.35, name


@pytest.mark.parametrize("run", [{"sweeps": 64}, {"precision": {"m_x": 0.002}}], ids=str)
@pytest.mark.slow
def test_tasks_stops_and_added_samples_change_no_bit(run, tmp_path):
    weak = {"h_x": {"uniform": [0.95, 1.05]}}
    whole = ring(64, disorder=weak, **run)
    sbqmc.run(whole, tmp_path / "whole")
    if "sweeps" in run:
        sbqmc.run(ring(20, disorder=weak, **run), tmp_path / "parts")
    assert sbqmc.run(whole, tmp_path / "parts", task=(1, 2)).finished
    assert not sbqmc.status(tmp_path / "parts").finished
    while not sbqmc.run(whole, tmp_path / "parts", task=(0, 2), time_limit=0.3).finished:
        pass
    assert bits(tmp_path / "parts") == bits(tmp_path / "whole")
    assert sbqmc.status(tmp_path / "parts").finished
    estimate = sbqmc.results(tmp_path / "whole")[0]["m_x"]
    assert "sweeps" in run or 0.0007 < estimate.error / estimate.mean < 0.002


@pytest.mark.slow
def test_a_precision_that_needs_more_samples_says_so(tmp_path, caplog):
    sbqmc.run(ring(32, precision={"m_x": 0.01}), tmp_path)
    estimate = sbqmc.results(tmp_path)[0]["m_x"]
    needed = 32 * (estimate.error / estimate.mean / 0.01) ** 2
    said = float(
        caplog.text.partition("more samples, not more sweeps: about samples = ")[2].split(".")[0]
    )
    assert needed < said < 1.2 * needed
    (stop,) = load_campaign(ring(32, precision={"m_x": 0.01})).points[0].stops
    assert {record.sweeps for record in records(tmp_path).values()} == {stop.level}


def test_of_two_precisions_the_finer_decides_on_more_samples(tmp_path, caplog):
    scans = [{"run": {"precision": {"m_x": error}}} for error in (0.03, 0.5)]
    sbqmc.run(ring(8, beta=3) | {"scan": scans}, tmp_path)
    assert "not 0.03. It needs more samples" in caplog.text


@pytest.mark.slow
def test_a_plan_tries_a_cold_sample_at_a_higher_temperature():
    (point,) = load_campaign(ring(4, beta=1e6, sweeps=9)).points
    assert _warm_walker(point, 1).point.sampler.frame.model.beta < 1e5


@pytest.mark.slow
def test_another_seed_adds_samples(averaged, tmp_path, caplog):
    sbqmc.run(ring(30, seed=2), tmp_path / "more")
    merged = sbqmc.merge([averaged, tmp_path / "more"], tmp_path / "merged")
    (point,), samples = sbqmc.results(merged), sbqmc.results(merged, samples=True)
    means = [each["m_x"].mean for each in samples]
    assert len(samples.select(sample=3)) == 2 and len({*means}) == 150
    assert point["m_x"].mean == pytest.approx(np.mean(means)) and point["m_x"].reliable
    assert "disagree" not in caplog.text


@pytest.mark.slow
def test_an_analysis_knows_that_a_scan_shares_its_samples(tmp_path):
    sbqmc.run(ring(24, model={"h_x": [0.6, 0.7]}, lattice={"length": [3, 4]}), tmp_path)
    (scaling,) = from_results(sbqmc.results(tmp_path).points, Choice("chi_uniform_z"), {})
    lengths = np.array([datum.parameters["length"] for datum in scaling.data])
    matrix, same = correlation(scaling.data), lengths == lengths[:, None]
    assert matrix[same].min() > 0.8 and not matrix[~same].any()


@pytest.mark.slow
def test_samples_can_be_tempered(tmp_path):
    campaign = ring(30, model={"h_x": [0.7, 1.0]}, sweeps=200) | {"tempering": {"parameter": "h_x"}}
    sbqmc.run(campaign, tmp_path)
    point = sbqmc.results(tmp_path)[0]
    assert point.swap_rate > 0.2
    assert_close(point["energy_spin"], exact_averages()["energy_spin"], precision=0.06)


def test_fields_and_bonds_of_either_sign_need_no_sign_along_z(tmp_path):
    random = {"h_z": {"normal": [0, 1]}, "j": {"values": [-1, 1]}}
    sbqmc.run(ring(3, model={"h_z": 0.5}, disorder=random, sweeps=3000), tmp_path)
    disorder = load_campaign(ring(3, model={"h_z": 0.5}, disorder=random)).points[0].disorder
    for point in sbqmc.results(tmp_path, samples=True):
        factors = disorder.factors(1, point.parameters["sample"])
        pairs = [[n, (n + 1) % 3, 0, -factor] for n, factor in enumerate(factors["j"])]
        campaign = ring(1, model={"h_z": 0.5}, lattice={"kind": "bonds", "bonds": pairs})
        campaign["sites"] = [{"at": [n], "h_z": h} for n, h in enumerate(factors["h_z"])]
        exact = Exact(campaign)
        assert_close(point["energy_spin"], exact.mean(exact.spin) / 3, precision=0.01)


SEARCH = {"search": {"coupling": "h_z", "range": [1, 2], "core_hours": 1}, "run": {}}


@pytest.mark.parametrize(
    ("campaign", "message"),
    [
        (
            ring(50, model={"h_x": 0}, lattice={"j_xy": -1}, disorder={"j": {"normal": [1, 0.7]}}),
            r"sample \d+: sign problem: the bond",
        ),
        (ring(9, disorder={"alpha": {"uniform": [-1, 1]}}), "alpha must not be negative"),
        (ring(90, disorder={"alpha": {"normal": [1, 1]}}), "has a negative alpha"),
        (ring(9, disorder={"h_x": [0, 1]}), "must be { uniform"),
        (ring(9, disorder={"h_x": {"uniform": [1]}}), "two numbers"),
        (ring(9, disorder={"h_x": {"values": [1, 2], "weights": [1]}}), "one weight for each"),
        (ring(9, disorder={"j_z": FIELDS}), 'no key "j_z". Did you mean'),
        (ring(9) | {"disorder": {"samples": 9}}, "needs a distribution"),
        (ring(9) | {"disorder": {"h_x": FIELDS}}, 'needs the key "samples"'),
        (ring(9, sweeps=9, replicas=2), "more samples instead"),
        (ring(9, lattice={"decay": 2}), "cannot go with .lattice. decay"),
        (ring(9) | SEARCH, "cannot go with a .search."),
        (ring(10**6, model={"h_x": [1, 2]}), "the limits are"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_work(campaign, message, tmp_path):
    with pytest.raises(sbqmc.InputError, match=message):
        sbqmc.run(write(tmp_path, campaign), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_factor_on_nothing_gets_a_warning(caplog):
    load_campaign(ring(2))
    assert not caplog.text
    load_campaign(ring(2, disorder={"h_z": FIELDS}))
    assert "h_z is a factor on the model's own value, which is 0" in caplog.text
