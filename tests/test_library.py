"""The package in a script: its classes, its ranks, Ctrl-C, and what its tables and plots show."""

import io
import json
import signal
import subprocess
import typing

import numpy as np
import pandas
import pytest
from helpers import DATA, bits, command, refusal, slow_case, two_bath, wait_for, write
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.report import style

RING = {"kind": "chain", "length": 16, "j_xy": 1, "j_z": 1}


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    folder, measure = tmp_path_factory.mktemp("ring"), {"tau": 5, "wave_vectors": True}
    tables = {"lattice": RING, "measure": measure}
    sbqmc.run(two_bath([0.1, 0], tables=tables, beta=16, sweeps=400), folder)
    return folder


def test_every_name_resolves_and_every_function_has_its_hints():
    for name in sbqmc.__all__:
        if isinstance(each := getattr(sbqmc, name), typing.types.FunctionType):
            assert "return" in typing.get_type_hints(each)
    assert typing.get_type_hints(sbqmc.results)["return"] is sbqmc.Results


def test_results_read_like_a_list_and_estimates_print_their_errors(ring):
    results = sbqmc.results(ring)
    assert repr(results) == "<Results: 2 points in alpha>"
    assert len(results) == 2 and list(results) == results.points
    assert isinstance(results[0], sbqmc.PointResult)
    assert f"{sbqmc.Estimate(3.5951, 0.0123, 0.5, True):>10}" == " 3.595(12)"
    assert str(sbqmc.Estimate(3.5951, 0.0123, 0.5, False)) == "3.595(12)?"


def test_a_curve_as_text_csv_json_pandas_and_pyerrors(ring):
    results = sbqmc.results(ring)
    curve = results[1].curves["c_q_z"]
    table = pandas.read_csv(io.StringIO(cli("results", ring, "--curve", "c_q_z", "--csv").stdout))
    for frame in (table, results.to_pandas("c_q_z")):
        own = frame[frame["alpha"] == 0.1]
        np.testing.assert_allclose(own["c_q_z"], curve.mean.ravel(), atol=1e-15)
        np.testing.assert_allclose(own[["q", "tau"]], curve.to_pandas()[["q", "tau"]])
    _, found = json.loads(cli("results", ring, "--curve", "c_q_z", "--json").stdout)["points"]
    assert np.shape(found["curves"]["c_q_z"]["covariance"]) == (9, 5, 5)
    at_pi = results[1].to_pyerrors("c_q_z")[-1, 2]
    at_pi.gamma_method()
    assert (at_pi.value, at_pi.dvalue) == pytest.approx(
        (curve.mean[-1, 2], curve.error[-1, 2]), 0.3
    )
    assert "  8  " in cli("results", ring, "--curve", "c_z").stdout
    assert "That is a curve" in refusal("results", ring, "--observable", "correlation_z")


def test_the_analyses_take_a_data_frame():
    path = DATA / "spin_boson_s0.8.csv"
    frame, expected = pandas.read_csv(path, comment="#"), sbqmc.crossing(path).alpha_c
    for each in (frame, frame.set_index(["alpha", "beta"])):
        assert sbqmc.crossing(each).alpha_c.mean == pytest.approx(expected.mean)
    with pytest.raises(sbqmc.InputError, match="the DataFrame: needs a column length, beta"):
        sbqmc.crossing(frame.drop(columns="beta"))


def test_an_analysis_prints_its_result_or_why_it_has_none():
    path = DATA / "spin_boson_s0.8.csv"
    crossing, fit = sbqmc.crossing(path), sbqmc.scaling(path)
    assert str(crossing).startswith(f"alpha_c = {crossing.alpha_c}")
    assert str(fit).startswith(f"alpha_c = {fit.alpha_c}, 1/nu = {fit.inverse_nu}")
    assert str(sbqmc.scaling(path, where={"alpha": (0, 0.35)})).startswith("no critical alpha: ")


def test_tables_fit_80_columns_and_name_a_bath_by_its_file(tmp_path):
    for name, height in (("Soft.csv", 1), ("hard.csv", 3)):
        (tmp_path / name).write_text(f"0 0\n1 {height}\n")
    scans = [{"bath": {"spectrum": "table", "file": name}} for name in ("Soft.csv", "hard.csv")]
    tables = {"scan": scans, "tempering": {}}
    path = write(tmp_path, two_bath([0.7, 0.71], tables=tables, beta=[3, 300], sweeps=99))
    sbqmc.run(path, tmp_path / "out")
    for words in (("results", tmp_path / "out"), ("status", tmp_path / "out"), ("plan", path)):
        text = cli(*words, env={"COLUMNS": "80"}).stdout
        assert max(map(len, text.splitlines())) <= 80
        assert "Soft.csv" in text and "sha256" not in text
    rows = cli("results", tmp_path / "out", "--csv", "--where", "file=Soft.csv").stdout
    assert rows.count("Soft.csv") == 4 and "hard.csv" not in rows

    before = bits(tmp_path / "out")
    (tmp_path / "Soft.csv").rename(tmp_path / "new.csv")
    path.write_text(path.read_text().replace("Soft", "new"))
    sbqmc.run(path, tmp_path / "out")
    assert bits(tmp_path / "out") == before, "the name is no part of a point's identity"


def test_legends_are_in_order_beside_the_data_and_never_vanish(tmp_path):
    scans = [{"run": {"beta": beta}} for beta in (5, 50, 20)]
    campaign = two_bath(np.linspace(0.1, 0.5, 12), tables={"scan": scans}, sweeps=8)
    campaign["scan"][1]["model"] = {"alpha": 0.05}
    sbqmc.run(campaign, tmp_path)
    figure = sbqmc.plot(tmp_path, "chi_xy")
    figure.show()
    figure.draw_without_rendering()
    (axes,) = figure.axes
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert labels == ["$T = 0.02$", "$T = 0.05$", "$T = 0.2$"]
    assert axes.get_legend().get_window_extent().x0 >= axes.get_window_extent().x1
    assert len(sbqmc.plot(tmp_path, curve="c_xy").axes[0].get_legend().get_texts()) == 25


def test_antiferromagnetic_correlations_are_staggered_and_on_log_axes(ring):
    (axes,) = sbqmc.plot(ring, curve="correlation_x").axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert "(-1)^r" in axes.get_ylabel()


def test_mode_frequencies_are_not_labelled_as_matsubara_frequencies(tmp_path):
    scans = [{"bath": {"spectrum": "modes", "omega": [w], "gamma": [1]}} for w in (1.5, 2)]
    sbqmc.run(two_bath(tables={"scan": scans}, beta=3, sweeps=9), tmp_path)
    (axes,) = sbqmc.plot(tmp_path, curve="chi_x").axes
    assert axes.get_legend().get_texts()[0].get_text() == r"$\omega = 1.5$"
    assert axes.get_xlabel() == r"$\Omega_m$"


@pytest.mark.slow
def test_ranks_take_a_local_function_and_hand_back_warnings_and_errors(tmp_path, caplog):
    scale = 2.0
    campaign = two_bath([0.3, 0.9], tables={"tempering": {}}, beta=300, sweeps=200)
    campaign["bath"] = {"spectrum": "function", "function": lambda w: scale * w * np.exp(-w)}
    outcome = sbqmc.run(campaign, tmp_path / "2", ranks=2)
    assert outcome.finished and not outcome.interrupted and "swap" in caplog.text
    sbqmc.run(campaign, tmp_path / "1")
    assert bits(tmp_path / "2") == bits(tmp_path / "1")
    with pytest.raises(sbqmc.InputError, match="has no key"):
        sbqmc.run(campaign | {"bat": {}}, tmp_path / "2", ranks=2)
    path = write(tmp_path, two_bath(beta=3, sweeps=9))
    assert "--ranks must be" in refusal("run", path, "--output", tmp_path, "--ranks", 0)


@pytest.mark.parametrize(("ranks", "raises"), [(1, False), slow_case(2, False), (1, True)])
def test_ctrl_c_is_told_or_raised(ranks, raises, tmp_path):
    options = f"checkpoint_every=0.2, ranks={ranks}, raise_on_interrupt={raises}"
    script = f"import sys, sbqmc_mpi; print(sbqmc_mpi.run(*sys.argv[1:], {options}).interrupted)"
    path = write(tmp_path, two_bath([0.5, 0.6], beta=30, sweeps=1e9))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = subprocess.Popen(command(path, tmp_path, program=("-c", script)), **pipes)
    wait_for(lambda: list(tmp_path.glob("checkpoints/*.h5")), process)
    process.send_signal(signal.SIGINT)
    printed, log = process.communicate(timeout=60)
    assert printed == ("" if raises else "True\n")
    assert ("KeyboardInterrupt" if raises else "interrupted, so it has stopped") in log
    assert not sbqmc.status(tmp_path).running


def test_a_legend_keeps_the_digits_that_tell_values_apart():
    labels = {
        0.01: "0.01",
        10**-1.5: "0.03162",
        10**-2.5: r"3.162\times10^{-3}",
        0.00123: r"1.23\times10^{-3}",
        -1e-4: r"-1\times10^{-4}",
        10**4.5: "31623",
        1e6: "10^{6}",
    }
    assert {value: style.number(value) for value in labels} == labels


def test_what_looks_as_if_it_works_does(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    sbqmc.run(two_bath([0.5, 0.6, 0.7, 0.9], beta=[3, 30], sweeps=99), "~/runs")
    results = sbqmc.results(tmp_path / "runs")
    chosen = results.select(alpha=[0.5, 0.7, 0.9])
    assert [point.parameters["alpha"] for point in chosen] == [0.5, 0.7, 0.9] * 2
    assert "chi_z" in chosen[0] and "chi_w" not in chosen[0]
    assert f"{sbqmc.Estimate(3.5951, 0.0123, 0.5, True):.3f}" == "3.595"
    (axes,) = sbqmc.plot(chosen).axes
    assert [list(each.lines[0].get_xdata()) for each in axes.containers] == [[0.5, 0.7, 0.9]] * 2
    assert str(sbqmc.scaling(chosen)) == str(
        sbqmc.scaling(results, where={"alpha": [0.5, 0.7, 0.9]})
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables", [{}, {"disorder": {"samples": 20, "h_x": {"values": [1, 0], "weights": [99, 1]}}}]
)
def test_pyerrors_gets_every_observable_with_its_whole_error(tables, tmp_path):
    model, run = {"kind": "spin-boson", "alpha": 0, "h_x": 1}, {"beta": 3, "sweeps": 512}
    sbqmc.run({"model": model, "run": run, "measure": {"thermodynamics": True}} | tables, tmp_path)
    (point,) = sbqmc.results(tmp_path)
    exported = point.to_pyerrors()
    assert exported.keys() >= {*point}
    for name in ("energy", "entropy", "free_energy", "specific_heat", "chi_z"):
        exported[name].gamma_method(S=0 if tables else 2)
        assert exported[name].value == pytest.approx(point[name].mean, abs=point[name].error / 5)
        assert exported[name].dvalue == pytest.approx(point[name].error, rel=0.25)
    nothing = exported["entropy"] - 3 * (exported["energy"] - exported["free_energy"])
    nothing.gamma_method(S=0)
    assert nothing.dvalue < 0.5 * point["entropy"].error
    static = point.to_pyerrors("chi_z")[0]
    static.gamma_method(S=0)
    assert static.dvalue == pytest.approx(point.curves["chi_z"].error[0], rel=0.25)
