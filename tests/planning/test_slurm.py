"""The job script: with stand-ins for SLURM's commands, and on a real SLURM."""

import os
import subprocess
import time

import pytest
from helpers import ROOT, bits, refusal, two_bath, write
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc

HOSTILE = "a b'c\"$(touch hacked);%x"


@pytest.mark.parametrize(("status", "requeued"), [(0, False), (75, True), (1, False)])
def test_names_stay_text_and_only_status_75_requeues(status, requeued, tmp_path):
    path = write(tmp_path, two_bath(beta=10, sweeps=9, replicas=3), f"{HOSTILE}.toml")
    script = sbqmc.slurm(
        path, tmp_path / HOSTILE, tasks=3, account=HOSTILE, launcher="srun -l", time="30"
    )
    for name, ending in (("srun", f"exit {status}"), ("scontrol", "")):
        (tmp_path / name).write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" > {name}.out\n{ending}\n')
        (tmp_path / name).chmod(0o755)
    env = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "SLURM_ARRAY_JOB_ID": "7",
        "SLURM_ARRAY_TASK_ID": "2",
    }
    done = subprocess.run(["bash", "-c", script], cwd=tmp_path, env=env)
    assert done.returncode == (0 if requeued else status)
    words = (tmp_path / "srun.out").read_text().splitlines()
    assert words[-7:-2] == [str(path), "--output", str(tmp_path / HOSTILE), "--task", "2/3"]
    assert 1500 < float(words[-1].rstrip("s")) <= 1740
    assert [file.read_text() for file in tmp_path.glob("scontrol.out")] == [
        "requeue\n7_2\n"
    ] * requeued
    assert not (tmp_path / "hacked").exists()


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


@pytest.mark.slurm
@pytest.mark.timeout(1800)
def test_an_array_hits_its_time_limit_requeues_and_equals_a_plain_run(tmp_path):
    local = ROOT / "tests" / "slurm-local"
    cluster = subprocess.run(
        [local, "start"], stdout=subprocess.PIPE, text=True, check=True
    ).stdout.strip()

    def slurm(*words):
        return subprocess.run(
            [local, "exec", cluster, *words], capture_output=True, text=True, cwd=tmp_path
        ).stdout

    path = write(
        tmp_path, two_bath([0.7, 0.71], beta=1e3, sweeps=6e4, replicas=3, tables={"tempering": {}})
    )
    output = tmp_path / HOSTILE
    # A minute is SLURM's shortest limit. The run's own is cut further, to keep the test short.
    script = sbqmc.slurm(path, output, tasks=3, ranks=2, time="1", job_name=HOSTILE)
    (tmp_path / "job.sh").write_text(script.replace("--time-limit 30s", "--time-limit 10s"))
    try:
        job = slurm("sbatch", "--parsable", "job.sh").strip()
        assert slurm("squeue", "--noheader", "--format=%j").splitlines()[0] == HOSTILE
        while slurm("squeue", "--noheader"):
            for task in slurm(
                "squeue", "--noheader", "--array", "--states=PD", "--format=%i"
            ).split():
                slurm("scontrol", "update", f"JobId={task}", "StartTime=now")  # spares a 2 min wait
            time.sleep(2)
    finally:
        subprocess.run([local, "stop", cluster], check=True)
    for task in range(3):
        log = (tmp_path / f"sbqmc-{job}_{task}.log").read_text()
        assert "stopped with work left" in log and "sbqmc: done" in log, log
    cli("run", path, "--output", tmp_path / "plain", ranks=2)
    assert bits(output) == bits(tmp_path / "plain")
