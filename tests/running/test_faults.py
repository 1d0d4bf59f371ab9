"""What goes wrong on clusters. Stored work must survive it, and the message must say why."""

import ctypes
import json
import os
import resource
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from helpers import bits, command, files, patched, refusal, two_bath, write
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.running.mpi import World
from sbqmc_mpi.storage import claims

SHORT = two_bath([0.7, 0.72], beta=30, sweeps=300, tables={"tempering": {}})
LONGER = SHORT | {"run": {"beta": 30, "sweeps": 600}}


@pytest.fixture
def started(tmp_path):
    """A folder with some stored work, and a campaign file that asks for more."""
    sbqmc.run(SHORT, tmp_path / "out")
    return write(tmp_path, LONGER), tmp_path / "out"


def assert_resumes(path, output):
    sbqmc.run(path, output)
    sbqmc.run(path, output.parent / "fresh")
    assert bits(output) == bits(output.parent / "fresh")


def test_killed_while_writing_a_checkpoint(started):
    path, output = started
    before = files(output)
    program = patched(
        "def fsync(descriptor):\n"
        "    if 'checkpoints' in os.readlink(f'/proc/self/fd/{descriptor}'):\n"
        "        os.ftruncate(descriptor, 999), os.kill(os.getpid(), signal.SIGKILL)\n"
        "os.fsync = fsync"
    )
    cli("run", path, "--output", output, program=program, status=-signal.SIGKILL)
    assert files(output) == before
    assert len(list(output.glob("claims/*.json"))) == 1, "a dead run's claim, which needs no care"
    assert_resumes(path, output)


def test_killed_before_a_rank_has_handed_in_its_chains(started):
    path, output = started
    before = files(output)
    program = patched(
        "from sbqmc_mpi.running.walker import Walker\n"
        "if os.environ['PMI_RANK'] == '1': Walker.state = lambda _: os.kill(os.getpid(), 9)"
    )
    arguments = command("run", path, "--output", output, ranks=2, program=program)
    assert subprocess.run(arguments, capture_output=True, timeout=120).returncode != 0
    assert files(output) == before
    assert_resumes(path, output)


def test_stopped_just_after_a_swap(tmp_path):
    for name, stages in (("stopped", (1, 2, 3, 8, 9, 20)), ("plain", (20,))):
        for sweeps in stages:
            sbqmc.run(
                two_bath(
                    [0.7, 0.71, 0.72], beta=30, sweeps=sweeps, tables={"tempering": {"every": 1}}
                ),
                tmp_path / name,
            )
    assert bits(tmp_path / "stopped") == bits(tmp_path / "plain")


@pytest.mark.parametrize(("rank", "tempering"), [(0, False), (1, True)])
def test_one_rank_raises(rank, tempering, tmp_path):
    campaign = two_bath([0.7, 0.71, 0.72], beta=30, sweeps=1e9, tables={"tempering": tempering})
    program = patched(
        "from sbqmc_mpi.running.walker import Walker\n"
        f"if os.environ['PMI_RANK'] == '{rank}': Walker.advance = lambda *_: 1 / 0"
    )
    done = cli(
        "run", write(tmp_path, campaign), "--output", tmp_path, ranks=3, program=program, status=1
    )
    assert done.stderr.count("sbqmc: ") == done.stderr.count("ZeroDivisionError") == 1
    assert "MPI_Abort" not in done.stderr
    assert len(list(tmp_path.glob("checkpoints/*.h5"))) == (0 if tempering else 2), (
        "others store their work"
    )


@pytest.mark.slow
def test_a_wait_of_microseconds_ends():
    """An interrupt can outlast such a wait. With SimpleQueue, about half of these runs hang."""
    for timeout in np.geomspace(2e-7, 1e-5, 40_000).tolist():
        assert World().receive(0, timeout=timeout) is None


def test_a_full_disk(started):
    path, output = started
    before = files(output)

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    message = refusal("run", path, "--output", output, status=1, preexec_fn=fill_disk)
    assert "cannot be written" in message
    assert files(output) == before
    assert not list(output.rglob("*.partial"))
    assert_resumes(path, output)


def test_a_read_only_folder(started):
    path, output = started
    before = files(output)

    def obey_permissions():
        """Root would not: this drops CAP_DAC_OVERRIDE, and changes nothing for other users."""
        ctypes.CDLL(None).prctl(24, 1, 0, 0, 0)

    output.chmod(0o555)
    assert "Permission denied" in refusal(
        "run", path, "--output", output, preexec_fn=obey_permissions
    )
    assert "chi_xy" in cli("results", output, preexec_fn=obey_permissions).stdout
    output.chmod(0o755)
    assert files(output) == before


@pytest.mark.parametrize("damage", ["truncated", "one bit"])
def test_a_damaged_checkpoint(started, damage):
    path, output = started
    (checkpoint,) = output.glob("checkpoints/*.h5")
    if damage == "truncated":
        os.truncate(checkpoint, checkpoint.stat().st_size // 2)
    else:
        with h5py.File(checkpoint, "r+") as file:
            point = next(iter(file["points"].values()))
            point["seed1-replica0/state/configuration.ticks"][0, 0] ^= 64
    before = files(output)
    assert f"{checkpoint}: is damaged" in refusal("run", path, "--output", output)
    assert files(output) == before
    checkpoint.unlink()
    assert_resumes(path, output)


def test_looking_is_safe_and_a_second_run_is_refused(tmp_path):
    path = write(tmp_path, two_bath([0.7, 0.72], beta=30, sweeps=1e9, tables={"tempering": {}}))
    process = subprocess.Popen(
        command("run", path, "--output", tmp_path, "--checkpoint-every", "1ms")
    )
    try:
        while not list(tmp_path.glob("checkpoints/*.h5")):
            time.sleep(0.05)
        sweeps = [sum(point.sweeps for point in sbqmc.results(tmp_path).points) for _ in range(100)]
        assert sweeps == sorted(sweeps) and sweeps[-1] > sweeps[0]
        assert sbqmc.status(tmp_path).running == [f"process {process.pid} on {os.uname().nodename}"]
        assert f"another run (process {process.pid}" in refusal("run", path, "--output", tmp_path)
    finally:
        process.terminate()
    assert process.wait() == 75


def test_a_claim_from_another_host_lapses_when_it_is_not_renewed(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "LEASE_SECONDS", 1.0)
    monkeypatch.setattr(claims, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(claims, "GRACE_SECONDS", 0.0)
    with claims.claim(tmp_path, ["a"]) as held:
        foreign = json.dumps(json.loads(held.read_text()) | {"host": "elsewhere"})
        held.write_text(foreign)
        with claims.claim(tmp_path, ["b"]):
            pass
        with pytest.raises(sbqmc.InputError, match="on elsewhere"), claims.claim(tmp_path, ["a"]):
            pass
    held.write_text(foreign)
    with claims.claim(tmp_path, ["a"]), pytest.raises(sbqmc.SbqmcError, match="writes no more"):
        claims.check_held(held)


def test_a_claim_lives_by_its_content_where_modification_times_are_late(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "_is_local", lambda _: False)
    monkeypatch.setattr(claims, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(claims, "GRACE_SECONDS", 0.0)
    usual = claims._holder
    monkeypatch.setattr(claims, "_holder", lambda path: usual(path)._replace(modified=1.0))
    with claims.claim(tmp_path, ["a"]) as held:
        assert len(claims.live_claims(tmp_path)) == 1
        with pytest.raises(sbqmc.InputError, match="another run"), claims.claim(tmp_path, ["a"]):
            pass
        claims.check_held(held)


def test_the_claim_of_a_dead_host_whose_clock_was_ahead_lapses(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "LEASE_SECONDS", 0.2)
    holder = claims._identity(1) | {"host": "elsewhere", "names": ["a"], "renewed": 9e12}
    (tmp_path / "other.json").write_text(json.dumps(holder))
    with claims.claim(tmp_path, ["a"]) as held:
        assert list(tmp_path.iterdir()) == [held]


def test_nan_reaches_the_analysis(tmp_path):
    sbqmc.run(two_bath([0.7, 0.8], beta=[10, 100], sweeps=50), tmp_path)
    with h5py.File(tmp_path / "results.h5", "r+") as file:
        for point in file["points"].values():
            parameters = json.loads(point.attrs["parameters"])
            column = json.loads(point.attrs["layout"])["scalars"]["chi_xy"]
            if (parameters["alpha"], parameters["beta"]) == (0.8, 100):
                point["seed1-replica0/bins"][3, column] = np.nan
    message = cli("crossing", tmp_path / "results.h5", status=2).stderr
    assert "alpha = 0.8, s = 0.8, beta = 100: chi_xy is nan" in message
    done = cli("results", tmp_path / "results.h5", "--json")
    assert json.loads(done.stdout)["points"][3]["observables"]["chi_xy"]["mean"] is None
    assert "beta = 100: no finite value for binder_x, binder_xy, binder_y, chi_" in done.stderr


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
@pytest.mark.slow
def test_the_wrong_launcher_starts_lone_copies(variable, tmp_path):
    arguments = "run", write(tmp_path, SHORT), "--output", tmp_path / "out"
    assert "each is alone in MPI" in refusal(*arguments, env={variable: "4"})
    assert not (tmp_path / "out").exists()
    cli(*arguments, env={"SLURM_NTASKS": "4"})  # a batch shell has this too


def test_open_mpi_cannot_launch_the_mpich_wheel(tmp_path):
    env = {"OMPI_COMM_WORLD_SIZE": "2", "PMIX_RANK": "0"}
    assert "speaks PMIx" in refusal("run", write(tmp_path, SHORT), "--output", tmp_path, env=env)


@pytest.mark.long
def test_many_ranks_start_with_a_cold_cache(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    done = cli("run", write(tmp_path, SHORT), "--output", tmp_path / "out", ranks=4, env=env)
    saved = [line for line in done.stdout.splitlines() if "data saved" in line]
    assert 0 < len(saved) == len(set(saved)) == len(list((tmp_path / "cache").rglob("*.nbc")))
    assert done.stderr.count("compiling") == 1


def test_many_hosts_that_wait_for_one_claim_all_get_it(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "_is_local", lambda _: False)
    holders = []

    def hold(number):
        with claims.claim(tmp_path, ["results.h5"], wait=True):
            holders.append(number)
            time.sleep(0.02)
            return holders[-1] == number

    with ThreadPoolExecutor(16) as pool:
        assert all(pool.map(hold, range(16)))


@pytest.mark.parametrize("ranks", ["0", "1", "01"])
def test_a_rank_without_an_mpi_library_ends_all_at_once(ranks, tmp_path):
    """The others would wait in MPI's start for longer than the test may take."""
    hide = f"os.environ['PMI_RANK'] in '{ranks}' and os.environ.update(MPI4PY_LIBMPI='absent')"
    arguments = "run", write(tmp_path, two_bath(beta=5, sweeps=9)), "--output", tmp_path / "out"
    done = cli(*arguments, ranks=2, program=patched(hide), status=2)
    assert "finds no MPI library" in done.stderr
