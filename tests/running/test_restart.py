"""However a campaign is run, stopped or split, it ends with the same bits."""

import random
import signal
import subprocess
import time
from contextlib import suppress

import numpy as np
import pytest
from helpers import (
    bits,
    command,
    files,
    kill_all,
    long_case,
    records,
    refusal,
    slow_case,
    two_bath,
    wait_for,
    warm_walker,
    write,
)
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc

OTHER_LADDERS = {
    "beta": {"run": {"beta": [7, 8, 9], "sweeps": 60}},
    "h_z": {"model": {"alpha": 0.3, "h_z": [0.1, 0.2, 0.3]}},
    "j_xy": {"lattice": {"kind": "chain", "length": 2, "j_xy": [1, 1.2, 1.4]}},
}
MIXED = two_bath([0.7, 0.72, 0.74], beta=200, tables={"tempering": {}}) | {
    "scan": [
        {"run": {"precision": {"chi_xy": 5e-3}, "replicas": 2}},
        {"model": {"h_z": 0.1, "h_x": 0.05}, "run": {"sweeps": 301}},
        {"model": {"alpha": [0.2, 0.4]}, "run": {"beta": 3e3, "sweeps": 50}, "tempering": False},
        {"lattice": {"kind": "chain", "length": 4, "j_xy": 1}, "run": {"beta": 9, "sweeps": 99}},
        *(
            {"model": {"alpha": 0.3}, "run": {"beta": 7, "sweeps": 60}}
            | tables
            | {"tempering": {"parameter": key}}
            for key, tables in OTHER_LADDERS.items()
        ),
    ]
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    sbqmc.run(MIXED, folder)
    return folder


@pytest.mark.parametrize("ranks", [slow_case(1), 2, long_case(5)])
def test_any_number_of_ranks(plain, tmp_path, ranks):
    cli("run", write(tmp_path, MIXED), "--output", tmp_path, ranks=ranks)
    assert bits(tmp_path) == bits(plain)


def test_array_tasks_side_by_side_or_merged(plain, tmp_path):
    path = write(tmp_path, MIXED)
    tasks = [
        subprocess.Popen(command("run", path, "--output", tmp_path / "one", "--task", f"{i}/3"))
        for i in range(3)
    ]
    assert [task.wait() for task in tasks] == [0, 0, 0]
    assert bits(tmp_path / "one") == bits(plain)
    for i in range(2):
        sbqmc.run(path, tmp_path / str(i), task=(i, 2))
    cli("merge", tmp_path / "0", tmp_path / "1", "--output", tmp_path / "merged")
    assert bits(tmp_path / "merged") == bits(plain)


@pytest.mark.parametrize("model", [{}, {"h_x": 0.1, "h_z": 0.1}])
def test_a_chain_restored_at_every_step_is_the_same_chain(model):
    campaign = two_bath(model=model, beta=4e4 if not model else 500, sweeps=1)
    whole = warm_walker(campaign)
    whole.advance(6)
    walker = type(whole)(whole.point, 1, 0)
    while walker.record.sweeps < 6:
        walker.advance(1) if walker.chain.warm else walker.warm_up()
        record, state = walker.record, walker.state()
        walker = type(whole)(whole.point, 1, 0)
        walker.restore(record, state)
    np.testing.assert_array_equal(walker.record.bins, whole.record.bins)


@pytest.mark.parametrize("kills", [3, long_case(50)])
@pytest.mark.slow
def test_killed_at_random_moments(kills, tmp_path):
    """With a checkpoint after every step, kills also land in writes and just after swaps."""
    campaign = two_bath(
        [0.7, 0.72, 0.74, 0.76],
        beta=100,
        sweeps=100 * kills,
        replicas=2,
        model={"h_z": [0, 0.1]},
        tables={"tempering": {"every": 3}},
    )
    others = [
        {"model": {"alpha": 0.3, "h_z": 0}, "run": {"beta": 7, "replicas": 1}}
        | tables
        | {"tempering": {"parameter": key}}
        for key, tables in OTHER_LADDERS.items()
    ]
    others[0]["run"] = {"beta": [7, 8, 9], "replicas": 1}
    campaign["scan"] = [{}, *others]
    path, output, dice = write(tmp_path, campaign), tmp_path / "killed", random.Random(1)
    sbqmc.run(path, tmp_path / "plain")

    def newest():
        with suppress(OSError, ValueError):
            return max(each.stat().st_mtime_ns for each in output.glob("checkpoints/*.h5"))
        return 0

    for _ in range(kills):
        before = newest()
        arguments = "run", path, "--output", output, "--checkpoint-every", "1ms"
        process = subprocess.Popen(command(*arguments, ranks=dice.choice([None, 2, 3, 5])))
        wait_for(lambda before=before: newest() > before, process)
        time.sleep(dice.uniform(0, 0.25))
        kill_all(process, output)
    assert not sbqmc.status(output).finished
    cli("run", path, "--output", output, ranks=2)
    assert bits(output) == bits(tmp_path / "plain")
    assert not list(output.rglob("*.partial"))


@pytest.mark.parametrize(
    ("number", "ranks"),
    [slow_case(signal.SIGTERM, None), slow_case(signal.SIGINT, None), (signal.SIGUSR1, 2)],
)
def test_a_signal_stores_the_work_even_in_the_warm_up(number, ranks, tmp_path):
    campaign = two_bath(
        [0.7, 0.71], beta=1e3, sweeps=1, extra_warm_up=1e8, tables={"tempering": {}}
    )
    arguments = "run", write(tmp_path, campaign), "--output", tmp_path, "--checkpoint-every", "2s"
    process = subprocess.Popen(command(*arguments, ranks=ranks))

    def steps():
        return sum(record.warm_up_steps for record in records(tmp_path).values())

    wait_for(steps, process)
    before = steps()
    time.sleep(0.3)
    process.send_signal(number)
    assert process.wait(60) == 75
    assert steps() > before
    assert sbqmc.results(tmp_path).points == []


def test_the_time_limit_stops_and_the_same_command_resumes(plain, tmp_path):
    runs = 0
    while not sbqmc.run(MIXED, tmp_path, time_limit=0.1).finished:
        runs += 1
    assert runs > 2
    assert bits(tmp_path) == bits(plain)


def test_an_edited_file_does_only_the_missing_work(tmp_path):
    sbqmc.run(two_bath([0.5, 0.6], beta=30, sweeps=300), tmp_path / "edited")
    before = files(tmp_path / "edited" / "checkpoints")
    sbqmc.run(two_bath([0.6, 0.5, 0.7], beta=30, sweeps=300, replicas=2), tmp_path / "edited")
    assert before.items() < files(tmp_path / "edited" / "checkpoints").items()
    final = two_bath([0.5, 0.6, 0.7], beta=30, precision={"chi_xy": 2e-3}, replicas=2)
    sbqmc.merge([tmp_path / "edited"], tmp_path / "merged")
    for name in ("edited", "merged", "fresh"):
        sbqmc.run(final, tmp_path / name)
    assert bits(tmp_path / "edited") == bits(tmp_path / "merged") == bits(tmp_path / "fresh")
    assert len(sbqmc.results(tmp_path / "edited").campaigns) == 3


def test_a_ladder_that_gains_a_point_goes_on_from_its_configurations(tmp_path):
    def run(alphas):
        sbqmc.run(two_bath(alphas, beta=30, sweeps=100, tables={"tempering": {}}), tmp_path)
        return records(tmp_path)

    old, new = run([0.7, 0.72]), run([0.7, 0.71, 0.72])
    for key, record in old.items():
        assert new[key].warm_up_steps == record.warm_up_steps
        np.testing.assert_array_equal(new[key].bins[:100], record.bins)
    assert {key: r.sweeps for key, r in run([0.7, 0.71, 0.72]).items()} == {
        key: r.sweeps for key, r in new.items()
    }
    assert len(list(tmp_path.glob("checkpoints/*"))) == 1


def test_other_physics_is_kept_apart_and_another_seed_is_refused(tmp_path, caplog):
    sbqmc.run(two_bath(beta=10, sweeps=50), tmp_path)
    first = bits(tmp_path)
    sbqmc.run(two_bath(beta=10, sweeps=50) | {"bath": {"s": 0.7}}, tmp_path)
    assert "holds 1 point that this campaign has not" in caplog.text
    assert first.items() < bits(tmp_path).items()
    assert [point.sweeps for point in sbqmc.results(tmp_path).points] == [50, 50]
    before = files(tmp_path)
    assert "seed 1" in refusal(
        "run", write(tmp_path, two_bath(seed=2, beta=10, sweeps=50)), "--output", tmp_path
    )
    assert files(tmp_path) == before


def test_an_edited_spectrum_table_is_other_physics(tmp_path):
    path = write(
        tmp_path, two_bath(beta=10, sweeps=20) | {"bath": {"spectrum": "table", "file": "my j.csv"}}
    )
    for text, points in (("0 0\n1 2\n", 1), ("w;J\r\n0,0;0\r\n1;2,0D0\r\n", 1), ("0 0\n1 3\n", 2)):
        (tmp_path / "my j.csv").write_text(text)
        sbqmc.run(path, tmp_path / "out")
        assert len(sbqmc.results(tmp_path / "out").points) == points


def test_merging_counts_the_same_data_once_and_pools_other_seeds(tmp_path):
    for name, seed, sweeps in (("a", 1, 50), ("b", 1, 80), ("c", 2, 30)):
        sbqmc.run(two_bath(seed=seed, beta=10, sweeps=sweeps), tmp_path / name)
    done = cli("merge", *(tmp_path / name for name in "abc"))
    assert "counted once" in done.stderr
    (whole,) = sbqmc.results(tmp_path / "a").points
    (small,) = sbqmc.results(sbqmc.merge([tmp_path / "a"], tmp_path / "small", curves=False)).points
    assert (whole.sweeps, whole.replicas, small.curves) == (110, 2, {})
    assert small.observables == whole.observables


def test_status_of_unfinished_work_survives_a_merge(tmp_path):
    for _ in range(2):
        sbqmc.run(two_bath(beta=10, sweeps=1e9), tmp_path / "a", time_limit=0.05)
        merged = sbqmc.merge([tmp_path / "a"], tmp_path / "b")
    assert 0 < sbqmc.status(tmp_path / "b").points[0].progress < 1
    assert not sbqmc.status(merged).finished
    assert len(list(tmp_path.glob("b/checkpoints/*"))) == 1


def test_a_changed_warm_up_is_not_ignored_in_silence(tmp_path, caplog):
    for extra in (0, 10):
        sbqmc.run(two_bath(beta=10, sweeps=9, extra_warm_up=extra), tmp_path)
    assert caplog.text.count("extra_warm_up") == 1
