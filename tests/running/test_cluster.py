"""Lost ranks, shared file systems and limits on memory, with injected faults."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import bits, command, long_case, patched, records, refusal, two_bath, wait_for, write
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi import _retries
from sbqmc_mpi.campaign.ladders import build_ladders
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.running import launchers, memory
from sbqmc_mpi.storage import checkpoints, claims, hdf5

SHORT = two_bath([0.7, 0.72], beta=30, sweeps=300)
LONGER = two_bath([0.7, 0.72], beta=30, sweeps=600)
# A rank is lost after 3 s, and the others get 3 s more.
HASTY = (
    "from sbqmc_mpi.running import dispatcher, heartbeat, stepping, walker\n"
    "heartbeat.TICK_SECONDS = 0.06\n"
    "heartbeat.GRACE_SECONDS = dispatcher.GRACE_SECONDS = 3.0\n"
)


@pytest.mark.parametrize(
    ("rank", "tempering"), [long_case(1, False), long_case(0, False), (2, True)]
)
@pytest.mark.slow
def test_a_silent_rank_ends_the_run_and_the_others_store_their_work(rank, tempering, tmp_path):
    campaign = two_bath([0.7, 0.71, 0.72], beta=30, sweeps=1e9, tables={"tempering": tempering})
    program = patched(
        f"{HASTY}if os.environ['PMI_RANK'] == '{rank}':\n"
        "    walker.Walker.advance = lambda *_: os.kill(os.getpid(), signal.SIGSTOP)"
    )
    arguments = "run", write(tmp_path, campaign), "--output", tmp_path
    status_file = tmp_path / "status"
    env = {"SBQMC_STATUS_FILE": str(status_file)}
    done = cli(*arguments, ranks=3, program=program, status=69, env=env)
    assert done.stderr.count("sbqmc: lost") == done.stderr.count(f"lost rank {rank} on") == 1
    assert status_file.read_text() == "69\n"
    assert sum(record.sweeps > 0 for record in records(tmp_path).values()) == 2 * (not tempering)
    cli("run", write(tmp_path, SHORT), "--output", tmp_path, env=env)
    assert status_file.read_text() == "0\n"
    assert not list((tmp_path / "claims").iterdir())


@pytest.mark.parametrize("slow", ["walker.Walker.state", long_case("os.fsync")])
@pytest.mark.slow
def test_a_long_step_or_a_slow_disk_is_no_loss(slow, tmp_path):
    program = patched(
        f"{HASTY}import time\n"
        f"usual, pauses = {slow}, [5]\n"
        f"{slow} = lambda *words: time.sleep(pauses.pop() if pauses else 0) or usual(*words)"
    )
    cli("run", write(tmp_path, SHORT), "--output", tmp_path, ranks=2, program=program)
    assert sbqmc.status(tmp_path).finished


@pytest.fixture
def failing(monkeypatch):
    """Makes opening the files that match a pattern fail so many times."""
    monkeypatch.setattr(_retries, "PAUSES", (0.0,) * 3)
    usual, left = Path.open, {}

    def open_or_fail(path, mode="r", *words, **keys):
        for (pattern, number), times in left.items():
            if times and "r" in mode and path.match(pattern):
                left[pattern, number] -= 1
                raise OSError(number, os.strerror(number), str(path))
        return usual(path, mode, *words, **keys)

    monkeypatch.setattr(Path, "open", open_or_fail)
    return left


@pytest.mark.parametrize("number", [errno.ESTALE, errno.ETIMEDOUT, errno.ESHUTDOWN])
@pytest.mark.parametrize(
    "pattern", ["results.h5", "campaigns/*.toml", "checkpoints/*.h5", "goals.json", "index/*"]
)
def test_reading_is_tried_again_and_then_names_the_true_cause(number, pattern, failing, tmp_path):
    sbqmc.run(SHORT, tmp_path)
    failing[pattern, number] = 2
    assert sbqmc.run(LONGER, tmp_path).finished
    assert failing[pattern, number] == 0
    failing[pattern, number] = 1000
    with pytest.raises(sbqmc.SbqmcError, match=os.strerror(number)) as raised:
        sbqmc.run(two_bath([0.7, 0.72], beta=30, sweeps=900), tmp_path)
    assert "damaged" not in str(raised.value) and raised.value.exit_status == 1


def test_a_failure_in_the_middle_of_a_file_is_no_damage(tmp_path, monkeypatch):
    sbqmc.run(SHORT, tmp_path)
    expected, usual, reads = bits(tmp_path), Path.open, iter(range(10**6))

    class Flaky:
        def __init__(self, file):
            self.__dict__ |= {name: getattr(file, name) for name in ("read", "seek", "tell")}
            self.file = file

        def __enter__(self):
            return self

        def __exit__(self, *_):
            self.file.close()

        def readinto(self, buffer):
            if next(reads) in (0, 9, 20):
                raise OSError(errno.ETIMEDOUT, "timed out")
            return self.file.readinto(buffer)

    monkeypatch.setattr(Path, "open", lambda *words, **keys: Flaky(usual(*words, **keys)))
    assert bits(tmp_path) == expected and next(reads) > 20


def foreign_claim(folder, names):
    (folder / "claims").mkdir(parents=True, exist_ok=True)
    holder = claims._identity(1) | {"host": "elsewhere", "names": names}
    (folder / "claims" / "other.json").write_text(json.dumps(holder))


def test_a_wait_for_a_crashed_host_is_explained_and_can_be_stopped(tmp_path):
    foreign_claim(tmp_path, build_ladders(load_campaign(SHORT))[0].chains)
    arguments = command("run", write(tmp_path, SHORT), "--output", tmp_path)
    process = subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True)
    assert "waiting for process 1 on elsewhere" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 75


def test_a_task_that_leaves_the_gathering_to_another_says_so(tmp_path):
    foreign_claim(tmp_path, ["other chains"])
    log = cli("run", write(tmp_path, SHORT), "--output", tmp_path).stderr
    assert "done: " not in log and "will be written by the last run to end; process 1" in log
    assert not (tmp_path / "results.h5").exists()


def test_a_plain_run_in_an_interactive_step(tmp_path):
    env = {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PTY_PORT": "1", "SLURM_TASK_PID": "0"}
    cli("run", write(tmp_path, SHORT), "--output", tmp_path, env=env | {"SLURM_PROCID": "0"})
    assert sbqmc.status(tmp_path).finished


@pytest.mark.slow
def test_the_thread_level_is_honoured(tmp_path):
    script = (
        "from sbqmc_mpi.running.mpi import connect; connect(); from mpi4py import MPI\n"
        "assert MPI.Query_thread() == MPI.THREAD_SERIALIZED"
    )
    env = {"MPI4PY_RC_THREAD_LEVEL": "serialized"}
    cli(ranks=2, program=("-c", script), env=env)
    arguments = "run", write(tmp_path, SHORT), "--output", tmp_path
    cli(*arguments, ranks=2, env=env)
    assert "SERIALIZED" in refusal(*arguments, ranks=2, env={"MPI4PY_RC_THREAD_LEVEL": "single"})


@pytest.mark.slow
def test_kernels_survive_a_full_home_folder_and_an_emptied_file(tmp_path):
    script = (
        "import errno, os, pathlib, numpy\n"
        "def replace(old, new, usual=os.replace):\n"
        "    if 'home' in pathlib.Path(new).parts: raise OSError(errno.ENOSPC, 'full')\n"
        "    usual(old, new)\n"
        "os.replace = replace\n"
        "from sbqmc_mpi.sampling.operators import allocate, arrange\n"
        "arrange(allocate(9, 0, 1, 0), 0, 0)\n"
        "print(sum(arrange.stats.cache_hits.values()))"
    )
    env = {"XDG_CACHE_HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "NUMBA_CACHE_DIR": ""}

    def is_cached():
        return cli(program=("-c", script), env=env).stdout == "1\n"

    assert [is_cached(), is_cached()] == [False, True]
    (index,) = tmp_path.glob("sbqmc-*/**/*.nbi")
    index.write_bytes(b"")
    assert [is_cached(), is_cached()] == [False, True]


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_memory_is_checked_against_the_cgroup_that_ranks_share(line, file, tmp_path, monkeypatch):
    (tmp_path / "own").write_text(f"{line}\n")
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1000000000\n")
    monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "GROUPS", tmp_path)
    ladders = build_ladders(load_campaign(two_bath(beta=1e6, sweeps=1, replicas=8)))
    memory.check_memory(ladders, [memory.own_limits()] * 2)
    apart = [[each._replace(host=str(rank)) for each in memory.own_limits()] for rank in range(8)]
    memory.check_memory(ladders, apart)
    with pytest.raises(sbqmc.InputError, match=r"8 ranks together .* the cgroup /job has 1.0 GB"):
        memory.check_memory(ladders, [memory.own_limits()] * 8)


def test_many_chains_are_spread_out_and_resume_without_a_read_of_each(tmp_path, monkeypatch):
    campaign = two_bath([0.7, 0.72], beta=5, precision={"chi_xy": 0.1}, replicas=20)
    sbqmc.run(campaign, tmp_path / "flat")
    monkeypatch.setattr(checkpoints, "CROWD", 10)
    sbqmc.run(campaign, tmp_path / "spread", task=(0, 2))
    assert len(list(tmp_path.glob("spread/checkpoints/??/*.h5"))) == 20
    opened, usual = [], hdf5._read
    monkeypatch.setattr(hdf5, "_read", lambda path, f: opened.append(path.name) or usual(path, f))
    assert sum(point.progress for point in sbqmc.status(tmp_path / "spread").points) == 1
    assert opened == ["results.h5"]
    sbqmc.run(campaign, tmp_path / "spread")
    assert bits(tmp_path / "spread") == bits(tmp_path / "flat")


@pytest.mark.parametrize("damage", [b"", b'["checkpoints/a.h5", 1', b"\xff\x00[]\n7\n[1, 2, 3]\n"])
def test_the_index_is_only_a_cache(damage, tmp_path):
    sbqmc.run(SHORT, tmp_path / "out")
    for journal in (tmp_path / "out" / "index").iterdir():
        journal.write_bytes(damage)
    assert sbqmc.status(tmp_path / "out").finished
    for name in ("out", "fresh"):
        sbqmc.run(LONGER, tmp_path / name)
    assert bits(tmp_path / "out") == bits(tmp_path / "fresh")


@pytest.mark.long
def test_a_million_replicas_keep_to_the_time_limit(tmp_path):
    path = write(tmp_path, two_bath(beta=10, sweeps=100, replicas=1e6))
    arguments = command("run", path, "--output", tmp_path, "--time-limit", "5s")
    process = subprocess.Popen(arguments, stderr=sys.stderr)
    wait_for(lambda: any(tmp_path.glob("checkpoints/*/*.h5")), process)
    stored = time.monotonic()
    assert process.wait(120) == 75 and time.monotonic() - stored < 30


def test_a_killed_run_leaves_no_shared_memory_that_would_stop_its_requeue():
    script = (
        "from sbqmc_mpi.running.mpi import connect; world = connect(); world.gather(None)\n"
        "maps = [line for line in open('/proc/self/maps') if '/dev/shm/mpich' in line]\n"
        "assert maps and all('(deleted)' in line for line in maps)"
    )
    assert cli(ranks=2, program=("-c", script)).stderr == ""


def test_two_threads_run_two_campaigns(tmp_path):
    with ThreadPoolExecutor() as threads:
        outcomes = threads.map(lambda name: sbqmc.run(LONGER, tmp_path / name), "ab", timeout=200)
        assert [outcome.finished for outcome in outcomes] == [True, True]
    assert bits(tmp_path / "a") == bits(tmp_path / "b")


@pytest.mark.parametrize("step", ["cli.api.run", "driver.own_limits", "driver.read_for_the_root"])
def test_any_failure_of_another_rank_is_printed(step, tmp_path):
    program = patched(
        "from sbqmc_mpi.running import driver\n"
        f"if os.environ['PMI_RANK'] == '1':\n    {step} = lambda *_, **__: open('/no/such/file')"
    )
    words = command("run", write(tmp_path, SHORT), "--output", tmp_path, ranks=2, program=program)
    done = subprocess.run(words, capture_output=True, text=True, timeout=100)
    assert done.returncode and "sbqmc: rank 1: /no/such/file: No such file" in done.stderr


def test_ranks_stay_on_this_node_inside_a_job(tmp_path, monkeypatch):
    job = {"JOBID": "1", "NODELIST": "absent[1-2]", "NNODES": "2", "TASKS_PER_NODE": "1(x2)"}
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert sbqmc.run(SHORT, tmp_path, ranks=2).finished


@pytest.mark.parametrize("imports", ["numpy, sbqmc_mpi", "sbqmc_mpi, numpy"])
def test_a_launched_script_has_one_thread_of_linear_algebra(imports):
    script = f"import {imports}, scipy.linalg, threadpoolctl as t\n"
    script += "print({each['num_threads'] for each in t.threadpool_info()})"
    env = {k: v for k, v in os.environ.items() if not k.endswith("NUM_THREADS")} | {"PMI_SIZE": "2"}
    assert subprocess.check_output([sys.executable, "-c", script], env=env) == b"{1}\n"


def test_open_mpi_is_known_by_its_program_whatever_link_has_started_it(tmp_path):
    shutil.copy(shutil.which("bash"), tmp_path / "orterun")
    (tmp_path / "mpiexec").symlink_to(tmp_path / "orterun")
    with subprocess.Popen([tmp_path / "mpiexec", "-c", "read"], stdin=subprocess.PIPE) as launcher:
        assert launchers._is_open_mpi(launcher.pid) and not launchers._is_open_mpi(os.getpid())
