"""The job script: with stand-ins for SLURM's commands, and on a real SLURM."""

import os
import shlex
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import pytest
from helpers import ROOT, bits, command, refusal, two_bath, write
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc

HOSTILE = "a b'c\"$(touch hacked);%x"


def submit(script, folder, ending):
    """Runs task 2 with stand-ins. Returns its status, and whether it has requeued itself."""
    for name, last in (("srun", ending), ("scontrol", "")):
        (folder / name).write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" > {name}.out\n{last}\n')
        (folder / name).chmod(0o755)
    (asked := folder / "scontrol.out").write_text("")
    env = {
        "PATH": f"{folder}:{os.environ['PATH']}",
        "SLURM_ARRAY_JOB_ID": "7",
        "SLURM_ARRAY_TASK_ID": "2",
    }
    status = subprocess.run(["bash", "-c", script], cwd=folder, env=env).returncode
    return status, {"": False, "requeue\n7_2\n": True}[asked.read_text()]


def test_samples_that_stop_together_count_as_work_for_one_task(tmp_path, caplog):
    campaign = two_bath(beta=10, precision={"chi_xy": 0.01})
    campaign["disorder"] = {"samples": 64, "alpha": {"uniform": [0.5, 1]}}
    sbqmc.slurm(write(tmp_path, campaign), tmp_path / "out", tasks=16)
    assert "only 2 of the tasks will have work" in caplog.text


@pytest.mark.parametrize(("status", "requeued"), [(0, False), (75, True), (1, False), (2, False)])
def test_names_stay_text_and_faults_do_not_requeue(status, requeued, tmp_path):
    path = write(tmp_path, two_bath(beta=10, sweeps=9, replicas=3), f"{HOSTILE}.toml")
    script = sbqmc.slurm(
        path, tmp_path / HOSTILE, tasks=3, account=HOSTILE, launcher="srun -l", time="30"
    )
    assert submit(script, tmp_path, f"exit {status}") == (0 if requeued else status, requeued)
    words = (tmp_path / "srun.out").read_text().splitlines()
    assert words[-7:-2] == [str(path), "--output", str(tmp_path / HOSTILE), "--task", "2/3"]
    assert 1500 < float(words[-1].rstrip("s")) <= 1740
    assert not (tmp_path / "hacked").exists()


def test_a_loss_requeues_a_bounded_number_of_times(tmp_path):
    script = sbqmc.slurm(write(tmp_path, two_bath(beta=10, sweeps=9)), tmp_path / "out", tasks=3)
    told = 'echo {} > "$SBQMC_STATUS_FILE"; exit {}'
    endings = ["exit 137"] * 4 + ["exit 75"] + ["exit 69", told.format(69, 1)] * 2 + ["exit 9"]
    assert [submit(script, tmp_path, ending) for ending in endings] == [(0, True)] * 10
    assert submit(script, tmp_path, "exit 137") == (137, False)
    assert submit(script, tmp_path, told.format(2, 137)) == (2, False)
    assert not list((tmp_path / "out").iterdir())


def test_what_a_submitting_job_leaves_never_reaches_the_launcher(tmp_path):
    path = write(tmp_path, two_bath(beta=10, sweeps=9))
    script = sbqmc.slurm(path, tmp_path / "out", tasks=3, sbatch="ntasks-per-node=4")
    left = "CPU_BIND CPU_BIND_LIST CPUS_PER_TASK TRES_PER_TASK EXPORT_ENV MEM_PER_NODE"
    names = [f"SLURM_{name}" for name in (*left.split(), "NTASKS_PER_NODE", "MEM_PER_CPU")]
    submit("".join(f"export {name}=1\n" for name in names) + script, tmp_path, "env > seen")
    seen = (tmp_path / "seen").read_text().splitlines()
    assert [name for name in names if f"{name}=1" in seen] == names[-2:]


def test_options_and_a_line_break(tmp_path):
    arguments = (
        "slurm",
        write(tmp_path, two_bath(beta=10, sweeps=9)),
        "--output",
        "out",
        "--tasks",
        1,
    )
    done = cli(*arguments, "--partition", "long", "--module", "mpi/x y", "--sbatch", "mem=4G")
    script = done.stdout
    assert "the mpich wheel would win" in done.stderr
    assert "module load gcc " in sbqmc.slurm(arguments[1], "out", tasks=1, modules="gcc")
    assert "#SBATCH --partition=long\n" in script and "module load 'mpi/x y'" in script
    assert script.count("--mem") == 1
    assert "control character" in refusal(*arguments, "--account", "a\nrm -r ~")
    assert "backslash" in refusal(*arguments, "--job-name", "a\\b")
    script = sbqmc.slurm(arguments[1], "out", tasks=1, sbatch="mem-bind=local")
    assert "--mem-bind=local" in script and "--mem-per-cpu=" in script


@pytest.fixture
def slurm(tmp_path):
    """Runs a command on a throw-away cluster."""
    local = ROOT / "tests" / "slurm-local"
    cluster = subprocess.check_output([local, "start"], text=True).strip()
    yield (
        lambda *words: (
            subprocess.run(
                [local, "exec", cluster, *words], capture_output=True, text=True, cwd=tmp_path
            ).stdout
        )
    )
    subprocess.run([local, "stop", cluster], check=True)


def wait_for_the_queue(slurm):
    while slurm("squeue", "--noheader"):
        pending = slurm("squeue", "--noheader", "--array", "--states=PD", "--format=%i").split()
        time.sleep(2.5)  # slurmd drops a task that starts in the second in which it was requeued
        for task in pending:
            slurm("scontrol", "update", f"JobId={task}", "StartTime=now")  # spares a 2 min wait


@pytest.mark.slurm
@pytest.mark.timeout(1800)
def test_an_array_hits_its_time_limit_requeues_and_equals_a_plain_run(slurm, tmp_path):
    path = write(
        tmp_path, two_bath([0.7, 0.71], beta=1e3, sweeps=6e4, replicas=3, tables={"tempering": {}})
    )
    output = tmp_path / HOSTILE
    # A minute is SLURM's shortest limit. The run's own is cut further, to keep the test short.
    script = sbqmc.slurm(path, output, tasks=3, ranks=2, time="1", job_name=HOSTILE)
    (tmp_path / "job.sh").write_text(script.replace("--time-limit 30s", "--time-limit 10s"))
    job = slurm("sbatch", "--parsable", "job.sh").strip()
    assert slurm("squeue", "--noheader", "--format=%j").splitlines()[0] == HOSTILE
    wait_for_the_queue(slurm)
    for task in range(3):
        log = (tmp_path / f"sbqmc-{job}_{task}.log").read_text()
        assert "stopped with work left" in log and "done" in log.splitlines()[-1], log
    cli("run", path, "--output", tmp_path / "plain", ranks=2)
    assert bits(output) == bits(tmp_path / "plain")


@pytest.mark.slurm
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("rank", [0, 1])
def test_an_array_with_a_killed_rank_finishes_by_itself(rank, slurm, tmp_path):
    path = write(tmp_path, two_bath([0.7, 0.71], beta=1e3, sweeps=2e4, replicas=2))
    script = sbqmc.slurm(path, tmp_path / "out", tasks=2, ranks=2, time="10")
    (tmp_path / "job.sh").write_text(script)
    job = slurm("sbatch", "--parsable", "job.sh").strip()
    while not list(tmp_path.glob("out/checkpoints/*.h5")):
        time.sleep(0.05)
    marks = {f"PMI_RANK={rank}", f"SLURM_SUBMIT_DIR={tmp_path}"}
    os.kill(next(processes_with(marks)), signal.SIGKILL)
    wait_for_the_queue(slurm)
    logs = "".join(log.read_text() for log in tmp_path.glob(f"sbqmc-{job}_*.log"))
    assert logs.count("sbqmc: lost rank") == logs.count("the task is requeued") == 1, logs
    cli("run", path, "--output", tmp_path / "plain", ranks=2)
    assert bits(tmp_path / "out") == bits(tmp_path / "plain")


@pytest.mark.slurm
@pytest.mark.parametrize("start", ["", "srun -n 1"], ids=["two nodes", "a step"])
def test_ranks_run_on_this_node_inside_a_job(start, slurm, tmp_path):
    """The cluster has one node, so the job is told of a second that no rank could reach."""
    path = write(tmp_path, two_bath([0.7, 0.71], beta=10, sweeps=99))
    nodes = "" if start else "SLURM_NODELIST=$(hostname -s),absent SLURM_NNODES=2 "
    nodes += "" if start else "SLURM_TASKS_PER_NODE='1(x2)'"
    words = shlex.join(command("run", path, "--output", "out", "--ranks", 2))
    slurm("sbatch", "--wait", "-n", "2", "--wrap", f"{nodes} timeout 100 {start} {words}")
    assert sbqmc.status(tmp_path / "out").finished


@pytest.mark.slurm
@pytest.mark.parametrize(
    ("outer", "start", "inner"),
    [
        ("--mem=1G", "", ()),
        ("--mem-per-cpu=1G", "", "mem=2G"),
        ("--cpus-per-task=2", "SRUN_CPUS_PER_TASK=2 srun --cpu-bind=mask_cpu:0x30", ()),
        ("--ntasks-per-node=1", "srun --mpi=pmi2", ()),
    ],
)
def test_the_script_can_be_submitted_from_another_job(outer, start, inner, slurm, tmp_path):
    path = write(tmp_path, two_bath(beta=10, sweeps=99))
    script = sbqmc.slurm(path, tmp_path / "out", tasks=1, ranks=2, sbatch=inner)
    (tmp_path / "job.sh").write_text(script)
    slurm("sbatch", "--wait", outer, "--wrap", f"{start} sbatch --wait job.sh")
    assert sbqmc.status(tmp_path / "out").finished


@pytest.mark.slurm
def test_the_ranks_get_their_modules_without_any_export(slurm, tmp_path):
    path = write(tmp_path, two_bath(beta=10, sweeps=99))
    launcher = """srun --mpi=pmi2 sh -c 'test "$LOADED" = mpi && exec "$@"' rank"""
    script = sbqmc.slurm(path, tmp_path / "out", tasks=1, modules="mpi", launcher=launcher)
    stand_in = "module() { export LOADED=$2; }\nmodule load"
    (tmp_path / "job.sh").write_text(script.replace("module load", stand_in))
    slurm("sbatch", "--wait", "--export=NONE", "job.sh")
    assert sbqmc.status(tmp_path / "out").finished


@pytest.mark.slurm
def test_a_rank_without_mpi_ends_the_task(slurm, tmp_path):
    """The launcher is told to wait for longer than the test may take."""
    path = write(tmp_path, two_bath(beta=10, sweeps=99))
    hide = 'test "$SLURM_PROCID" = 0 || export MPI4PY_LIBMPI=absent; exec "$@"'
    launcher = f"srun --mpi=pmi2 --kill-on-bad-exit=0 --wait=900 sh -c '{hide}' rank"
    script = sbqmc.slurm(path, tmp_path / "out", tasks=1, ranks=2, launcher=launcher)
    (tmp_path / "job.sh").write_text(script)
    slurm("sbatch", "--wait", "job.sh")
    (log,) = (each.read_text() for each in tmp_path.glob("sbqmc-*.log"))
    assert "finds no MPI library" in log and "requeued" not in log


def processes_with(variables):
    for entry in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            if variables <= set(entry.read_text(errors="replace").split("\0")):
                yield int(entry.parent.name)
