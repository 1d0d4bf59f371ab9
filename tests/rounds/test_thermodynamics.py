"""The free energy and the entropy: against exact values, and through a campaign's life."""

import json
from itertools import product

import numpy as np
import pytest
from diagonalisation import Exact
from helpers import DATA, ISING, assert_close, bits, long_case, records, slow_case
from helpers import sbqmc as cli
from random_models import random_model
from scipy.special import gammaln, logsumexp
from solved_models import ising_ring_free_energy

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.campaign.paths import PathPlan
from sbqmc_mpi.running import walker
from sbqmc_mpi.stats.paths import RULE, STEP
from sbqmc_mpi.stats.quadrature import integration_weights, surprises

STORED = {case["name"]: case for case in json.loads((DATA / "thermal.json").read_text())}
ON = {"measure": {"thermodynamics": True}}
MODE = {"spectrum": "modes", "omega": [1.0], "gamma": [1.0]}


def stored(name, **run):
    case = STORED[name]
    tables = {key: case[key] for key in ("model", "bath", "lattice", "measure") if key in case}
    return tables | {"run": {"beta": case["beta"]} | run}


def solved(campaign, folder):
    assert sbqmc.run(campaign, folder).finished and sbqmc.status(folder).finished
    return sbqmc.results(folder)


@pytest.mark.parametrize("gap", [0.05, 0.3, 1.0])
@pytest.mark.parametrize("end", [1.5, 40.0, 1e4])
def test_the_rule_integrates_a_schottky_anomaly(gap, end):
    last = np.log1p(end)
    step = min(STEP, last / 9)
    nodes = np.r_[step / 2, np.arange(step, last - 0.4 * step, step), last]
    energies = -gap * np.tanh(gap * np.expm1(nodes))
    exact = np.log(2) - np.logaddexp(gap * end, -gap * end)
    missed = abs(integration_weights(nodes) @ energies - exact)
    widths = np.gradient(np.expm1(nodes))[:-1]
    assert missed < np.linalg.norm(RULE * widths * (surprises(nodes) @ energies)) < 0.005


@pytest.mark.parametrize(
    ("name", "update"),
    [
        slow_case("biased Rabi", "clusters"),
        slow_case("bose-kondo in a field", "loops"),
        ("Heisenberg ring", "directed-loops"),
        long_case("biased Rabi", "directed-loops"),
        long_case("bose-kondo in a field", "directed-loops"),
    ],
)
def test_stored_values(name, update, tmp_path):
    (point,) = solved(stored(name, sweeps=3000, update=update), tmp_path)
    for key, value in STORED[name]["exact"].items():
        assert_close(point[key], value, name=key)
    assert point["entropy"].error < 0.025 and point["free_energy"].error < 0.004
    beta = STORED[name]["beta"]
    assert point["entropy"].mean == pytest.approx(
        beta * (point["energy"].mean - point["free_energy"].mean)
    )
    assert {record.update for record in records(tmp_path).values()} == {update}


def exact_of(campaign, quanta):
    exact = Exact(campaign, quanta)
    b = exact.beta * np.array([omega for _, omega, _, _ in exact.modes])
    free = (exact.free_energy - np.sum(np.log(-np.expm1(-b))) / exact.beta) / exact.n
    total = (
        exact.mean(exact.spin + exact.bath + exact.coupling) - np.sum(b / np.expm1(b)) / exact.beta
    )
    return {"free_energy": free, "entropy": exact.beta * (total / exact.n - free)}


@pytest.mark.long
@pytest.mark.parametrize("update", ["loops", "clusters", "directed-loops"])
def test_pulls_of_random_models_have_width_1(update, tmp_path):
    pulls, flagged = [], 0
    for seed in range(36):
        options = [{}, {"any_spin": True}, {"unequal": True}][seed % 3]
        campaign, quanta = random_model(seed, seed % 3 == 2 or seed % 2, 1000, update, **options)
        (point,) = solved(campaign | ON, tmp_path / str(seed))
        exact = exact_of(campaign, quanta)
        pulls.append(
            [(point[k].mean - v) / np.hypot(point[k].error, 2e-5) for k, v in exact.items()]
        )
        flagged += not point["entropy"].reliable
    print(
        f"means {np.mean(pulls, 0).round(2)}, widths {np.std(pulls, 0).round(2)}, {flagged} flagged"
    )
    assert np.all(abs(np.mean(pulls, 0)) < 0.6) and np.all(abs(np.std(pulls, 0) - 1) < 0.35)
    assert flagged <= 3


@pytest.mark.parametrize("update", ["auto", long_case("directed-loops")])
def test_the_independent_boson_model(update, tmp_path):
    model, run = (
        {"kind": "spin-boson", "alpha": 0.2},
        {"beta": 30, "sweeps": 1000, "update": update},
    )
    (point,) = solved({"model": model, "bath": {"s": 0.8}, "run": run} | ON, tmp_path)
    shift = 2 * 0.2 / 0.8 / 4
    assert_close(point["entropy"], np.log(2), precision=0.1)
    assert_close(point["free_energy"], -shift - np.log(2) / 30, precision=0.02)


@pytest.mark.parametrize("fields", [long_case([0.3, 0.5, 0.8])], ids=str)
def test_the_ising_ring_through_its_critical_field(fields, tmp_path):
    model, lattice = ISING["model"] | {"h_x": fields}, ISING["lattice"] | {"length": 64}
    campaign = {"model": model, "lattice": lattice, "run": {"beta": [4, 32], "sweeps": 6000}} | ON
    for point in solved(campaign, tmp_path):
        beta, h = point.parameters["beta"], point.parameters["h_x"]
        low, free, high = (
            ising_ring_free_energy(64, b / 4, 2 * h) / 4
            for b in beta * np.array([0.9999, 1, 1.0001])
        )
        assert_close(point["free_energy"], free, precision=2e-3)
        assert_close(point["entropy"], beta * (high - low) / 2e-4)
        assert point["entropy"].error < 0.015


@pytest.mark.parametrize(
    ("sites", "d_z", "beta", "may_be_flagged"),
    [long_case(48, 0.3, 6.0, False), long_case(256, 0.485, 12.0, True)],
)
def test_a_path_through_a_transition_is_right_or_flagged(
    sites, d_z, beta, may_be_flagged, tmp_path
):
    """The Blume-Capel model in mean field has one of first order from d_z = 0.462 to 0.5."""
    model = {"kind": "spin-boson", "alpha": 0.5, "spin": 1, "d_z": d_z}
    campaign = {
        "model": model,
        "bath": MODE | {"shared": True},
        "run": {"beta": beta, "sweeps": 1000},
    }
    (point,) = solved(campaign | {"lattice": {"kind": "chain", "length": sites}} | ON, tmp_path)
    up, down = np.array([(a, b) for a in range(sites + 1) for b in range(sites + 1 - a)]).T
    ways = gammaln(sites + 1) - gammaln([up + 1, down + 1, sites + 1 - up - down]).sum(axis=0)
    energies = d_z * (up + down) - 0.5 * (up - down) ** 2 / sites
    exact = -logsumexp(ways - beta * energies) / beta / sites
    print(point["free_energy"], exact)
    if point["free_energy"].reliable or not may_be_flagged:
        assert_close(point["free_energy"], exact, precision=0.05)


def test_a_scan_in_beta_shares_its_path_and_hides_it(tmp_path):
    campaign = stored("bose-kondo in a field", sweeps=1500)
    solved(campaign, tmp_path)
    before = records(tmp_path).keys()
    found = solved(campaign | {"run": {"beta": [6, 5, 5.01], "sweeps": 1500}}, tmp_path)
    assert len(records(tmp_path)) == len(before) + 2 and len(sbqmc.status(tmp_path).points) == 3
    assert [point.parameters["beta"] for point in found] == [5, 5.01, 6]
    assert cli("results", tmp_path, "--csv").stdout.count("\n") == 4
    for point in found:
        exact = exact_of(campaign | {"run": {"beta": point.parameters["beta"]}}, 7)
        assert_close(point["free_energy"], exact["free_energy"], precision=0.02)


@pytest.mark.slow
def test_a_precision_covers_the_path_with_the_same_bits_after_any_stop(tmp_path):
    campaign = stored("bose-kondo in a field", precision={"entropy": 0.012, "chi_z": 1e-3})
    (point,) = solved(campaign, tmp_path / "whole")
    assert_close(point["entropy"], 0.6027559, precision=0.012)
    assert point["entropy"].error > 0.004
    stops = 0
    while not sbqmc.run(campaign, tmp_path / "parts", time_limit=0.25).finished:
        assert not sbqmc.status(tmp_path / "parts").finished
        stops += 1
    sbqmc.run(campaign, tmp_path / "parts")
    assert stops > 1 and bits(tmp_path / "parts") == bits(tmp_path / "whole")


def test_seconds_cover_the_path_and_tasks_take_whole_paths(tmp_path):
    campaign = stored("biased Rabi", seconds=1)
    campaign["model"] = campaign["model"] | {"h_x": [0.6, 0.7]}
    campaign["run"]["beta"] = [4, 5]
    sbqmc.run(campaign, tmp_path, task=(1, 2))
    assert [("entropy" in point) for point in sbqmc.results(tmp_path)] == [True, True]
    sbqmc.run(campaign, tmp_path, task=(0, 2))
    assert sbqmc.status(tmp_path).finished
    seconds = sum(record.cpu_seconds for record in records(tmp_path).values())
    assert 3 < seconds < 6
    assert sum(each.cpu_seconds for each in sbqmc.status(tmp_path).points) == pytest.approx(seconds)
    assert "entropy" in cli("results", tmp_path).stdout


@pytest.mark.slow
def test_an_average_over_disorder(tmp_path):
    model, lattice = ISING["model"] | {"h_x": 0.8}, ISING["lattice"] | {"length": 2}
    campaign = {"model": model, "lattice": lattice, "run": {"beta": 1.5, "sweeps": 64}} | ON
    (point,) = solved(
        campaign | {"disorder": {"samples": 20, "h_x": {"values": [0.2, 2]}}}, tmp_path
    )
    tables = (
        [{"at": [0], "h_x": a}, {"at": [1], "h_x": b}] for a, b in product([0.2, 2], repeat=2)
    )
    exact = [exact_of(campaign | {"sites": each}, 0) for each in tables]
    samples = sbqmc.results(tmp_path, samples=True)
    for name in exact[0]:
        assert_close(point[name], np.mean([each[name] for each in exact]), precision=0.06)
        values = np.array([each[name].mean for each in samples])
        assert point[name].mean == pytest.approx(values.mean())
        assert 0.98 < point[name].error / (values.std(ddof=1) / 20**0.5) < 1.15


def test_a_kernel_gives_only_the_free_energy_and_says_why(tmp_path, caplog):
    omega = 2 * np.pi / 5 * np.arange(40)
    campaign = stored("biased Rabi", sweeps=1000)
    campaign["bath"] = {"spectrum": "kernel", "matsubara": 1 / (1 + omega**2)}
    (point,) = solved(campaign, tmp_path)
    assert_close(
        point["free_energy"], STORED["biased Rabi"]["exact"]["free_energy"], precision=0.01
    )
    assert "entropy" not in point and "no energy or entropy: a kernel at one" in caplog.text


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"measure": {}, "run": {"beta": 1, "precision": {"entropy": 0.1}}},
            "thermodynamics = true",
        ),
        ({"bath": {"spectrum": "self-consistent", "j": 1}}, "its bath changes with β"),
        ({"run": {}, "search": {"coupling": "d_z", "range": [1, 2], "error": 1}}, "search"),
    ],
)
def test_what_has_no_path_is_refused(tables, message):
    with pytest.raises(sbqmc.InputError, match=message):
        load_campaign(stored("biased Rabi", sweeps=1) | tables)


@pytest.mark.parametrize(
    ("tables", "entropy", "precision"),
    [
        ({"disorder": {"samples": 3, "h_z": {"values": [200, 300]}}}, 0, 0.1),
        slow_case({"disorder": {"samples": 3, "h_z": {"normal": [-900, 100]}}}, 0, 0.1),
        slow_case(
            {
                "model": {"kind": "spin-boson", "alpha": 1},
                "bath": MODE | {"shared": True, "profile": [12, 12]},
                "lattice": {"kind": "chain", "length": 2},
                "run": {"beta": 1, "sweeps": 1000},
            },
            np.log(2) / 2,
            0.25,
        ),
    ],
    ids=["listed factors", "normal factors", "profile"],
)
def test_a_path_starts_hot_whatever_makes_the_energies_large(tables, entropy, precision, tmp_path):
    model, run = {"kind": "spin-boson", "alpha": 0, "h_z": 1}, {"beta": 1, "sweeps": 64}
    (point,) = solved({"model": model, "run": run} | ON | tables, tmp_path)
    assert abs(point["entropy"].mean - entropy) < 3 * point["entropy"].error < 3 * precision


@pytest.mark.slow
def test_a_stored_path_that_starts_too_cold_gives_nothing_and_is_laid_anew(tmp_path, monkeypatch):
    model, run = {"kind": "spin-boson", "alpha": 0, "h_z": 250}, {"beta": 1, "sweeps": 64}
    campaign = {"model": model, "run": run} | ON
    with monkeypatch.context() as patch:
        patch.setattr(PathPlan, "unit", 1.0)
        assert "entropy" not in solved(campaign, tmp_path)[0]
    (point,) = solved(campaign, tmp_path)
    assert abs(point["entropy"].mean) < 3 * point["entropy"].error < 0.5


def test_a_warning_names_the_point_and_never_a_node(tmp_path, caplog, monkeypatch):
    def doubt_the_nodes(record, *_):
        return ("slow" if "path" in record.parameters else ""), []

    monkeypatch.setattr(walker, "verdict", doubt_the_nodes)
    solved({"model": ISING["model"] | {"h_x": 1}, "run": {"beta": 1, "sweeps": 64}} | ON, tmp_path)
    (warning,) = caplog.messages
    assert "h_x = 1, beta = 1: free_energy and entropy cannot be trusted" in warning
