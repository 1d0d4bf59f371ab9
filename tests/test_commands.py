"""The commands and the Python API, as a user meets them."""

import csv
import json
import os
import pty
import subprocess
import time

import h5py
import numpy as np
import pytest
from helpers import command, files, refusal, two_bath, write
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc

CAMPAIGN = two_bath([0.7, 0.8], beta=[10, 100], sweeps=500, replicas=2)


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("with space")
    done = cli("run", write(folder, CAMPAIGN), "--output", folder / "out")
    assert done.stdout == ""
    return folder / "out"


def test_json_csv_text_and_pandas_agree(output):
    points = json.loads(cli("results", output, "--json").stdout)["points"]
    rows = list(csv.DictReader(cli("results", output, "--csv").stdout.splitlines()))
    frame = sbqmc.results(output).to_pandas()
    assert [(p["parameters"]["beta"], p["parameters"]["alpha"]) for p in points] == [
        (10, 0.7),
        (10, 0.8),
        (100, 0.7),
        (100, 0.8),
    ]
    for point, row, (_, series) in zip(points, rows, frame.iterrows(), strict=True):
        assert (point["update"], point["sweeps"], point["swap_rate"]) == ("loops", 1000, None)
        assert point["observables"]["m_x"] == {
            "mean": 0,
            "error": 0,
            "tau_int": 0.5,
            "reliable": True,
        }
        assert (
            point["observables"]["chi_xy"]["error"]
            == float(row["chi_xy_error"])
            == series["chi_xy_error"]
        )
        assert point["curves"]["c_xy"]["mean"][-1] == pytest.approx(float(row["c_half_xy"]))
    assert f"{points[0]['observables']['chi_xy']['mean']:.4f}(" in cli("results", output).stdout


def test_some_observables_only(output):
    data = json.loads(cli("results", output, "--json", "--observable", "r_xy").stdout)
    header = cli("results", output, "--csv", "--observable", "r_xy").stdout.splitlines()[0]
    assert list(data["points"][0]["observables"]) == ["r_xy"]
    assert "beta,r_xy,r_xy_error,update" in header


def test_points_are_picked_by_values_as_tables_show_them(tmp_path):
    sbqmc.run(two_bath([0.76, 0.76004, 0.762], beta=10**1.5, sweeps=1), tmp_path)
    results = sbqmc.results(tmp_path)
    assert len(results.select(beta=31.62278)) == len(results.select(temperature=0.03162)) == 3
    assert [len(results.select(alpha=alpha)) for alpha in (0.76, 0.7621, 0.8)] == [1, 0, 0]
    for where, message in [
        ({"alpha": 0.8}, "Its values are 0.76, 0.76004, 0.762"),
        ({"alpah": 0.76}, 'Did you mean "alpha"'),
        ("alpha=0.76", "must be a dictionary"),
    ]:
        with pytest.raises(sbqmc.InputError, match=message):
            sbqmc.plot(results, where=where)


def test_plain_h5py_reads_the_results(output):
    with h5py.File(output / "results.h5") as file:
        assert (file.attrs["format_version"], file.attrs["code_version"]) == (4, sbqmc.__version__)
        assert [text.asstr()[()] for text in file["campaigns"].values()] == [
            (output.parent / "campaign.toml").read_text()
        ]
        for point in file["points"].values():
            column = json.loads(point.attrs["layout"])["scalars"]["chi_xy"]
            bins, sweeps = (
                np.concatenate([chain[name] for chain in point.values()])
                for name in ("bins", "bin_sweeps")
            )
            (expected,) = sbqmc.results(output).select(**json.loads(point.attrs["parameters"]))
            assert np.average(bins[:, column], weights=sweeps) == pytest.approx(
                expected["chi_xy"].mean
            )


def test_status(output):
    assert "4 of 4 points are done. Nothing is running." in cli("status", output).stdout
    assert json.loads(cli("status", output, "--json").stdout)["finished"]


@pytest.mark.parametrize(
    "options", [[], ["--against", "temperature"], ["--curve", "c_xy", "--where", "alpha=0.7"]]
)
def test_plot(output, tmp_path, options):
    cli("plot", output, "--output", tmp_path / "plot.png", *options)
    assert (tmp_path / "plot.png").stat().st_size > 10_000


def test_the_figure_shows_the_data(output):
    lines = [container.lines[0] for container in sbqmc.plot(output, "r_xy").axes[0].containers]
    coldest_first = sorted(sbqmc.results(output), key=lambda point: -point.parameters["beta"])
    assert [y for line in lines for y in line.get_ydata()] == [
        p["r_xy"].mean for p in coldest_first
    ]


def test_bad_input_gets_one_message_and_status_2(output, tmp_path):
    good, bad = write(tmp_path, CAMPAIGN), write(tmp_path, two_bath(beta=-1, sweeps=1), "bad.toml")
    before, target = files(output), tmp_path / "out"
    for arguments, message in [
        (["run", bad, "--output", target], "beta = -1 must be positive"),
        (["run", tmp_path / "none.toml", "--output", target], "cannot be read"),
        (["run", good, "--output", target, "--task", "2/2"], "counts from 0"),
        (["run", good, "--output", target, "--time-limit", "soon"], "length of time"),
        (["run", good, "--output", good], "cannot be used as the output folder"),
        (["results", target], "does not exist"),
        (["results", good], "is not a results file"),
        (["merge", output, "--no-curves"], "needs --output"),
        (["crossing", output, "--observable", "chi_yx"], "Did you mean"),
        (["plot", output, "--observable", "c_xy"], "plot --curve"),
        (["results", output, "--where", "beta=20"], "Its values are 10, 100."),
        (["merge", output, target], "does not exist"),
        (["init", "two-baht"], 'Did you mean "two-bath"'),
    ]:
        assert message in refusal(*arguments)
    assert "must be positive" in refusal("run", bad, "--output", target, ranks=3)
    assert not target.exists()
    assert files(output) == before


def test_seconds_and_precision_stop_a_chain(tmp_path):
    campaign = two_bath(beta=100) | {
        "scan": [
            {"run": {"seconds": 0.3, "sweeps": 1e9}},
            {"model": {"alpha": 0.5}, "run": {"precision": {"r_xy": 0.01}, "replicas": 3}},
        ]
    }
    assert sbqmc.run(campaign, tmp_path).finished
    precise, timed = sbqmc.results(tmp_path).points
    assert 0.3 <= timed.cpu_seconds < 1
    assert 0.005 < precise["r_xy"].error / precise["r_xy"].mean <= 0.01


def test_a_terminal_gets_a_progress_bar(tmp_path):
    reader, terminal = pty.openpty()
    arguments = command("run", write(tmp_path, two_bath(beta=10, seconds=1)), "--output", tmp_path)
    subprocess.run(arguments, stderr=terminal, env=os.environ | {"TERM": "xterm"}, check=True)
    time.sleep(0.1)
    assert "1 chain, about" in os.read(reader, 1 << 16).decode()


def test_plan(tmp_path):
    campaign = two_bath(
        [0.7, 0.72],
        beta=[10, 100, 1e3, 1e4, 1e7],
        precision={"chi_xy": 1e-3},
        tables={"tempering": {}},
    )
    done = cli("plan", write(tmp_path, campaign), "--ranks", 2, "--budget", 10, "--json")
    plan = json.loads(done.stdout)
    assert (len(plan["points"]), plan["points"][0]["swap_rate"] > 0.9) == (10, True)
    assert 2e9 < plan["memory_per_rank"] < 4e9
    assert sum(share["core_hours"] for share in plan["budget"]) == pytest.approx(10)
    assert "beta = 10000000: the ladder is too coarse to swap" in done.stderr
    assert "Δα = 0.00035" in done.stderr
    assert "core-hours" in cli("plan", tmp_path / "campaign.toml").stdout
