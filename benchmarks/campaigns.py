"""What running a campaign costs besides the sampling."""

import heapq
import re
import subprocess
import sys
import time
import tomllib
from collections import defaultdict
from math import ceil

import numpy as np

import sbqmc_mpi as sbqmc
from benchmarks.running import (
    MPIEXEC,
    ROOT,
    campaign_file,
    command,
    measure,
    row,
    two_bath,
    vertices,
)
from sbqmc_mpi.campaign.ladders import build_ladders
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.running.dispatcher import costs_of
from sbqmc_mpi.running.scheduler import Scheduler
from sbqmc_mpi.storage.stored import Stored

UNEVEN = two_bath([0.74, 0.76, 0.78]) | {
    "scan": [
        {"run": {"beta": [10, 100, 1e3, 1e4], "precision": {"chi_xy": 1e-3}}},
        {"model": {"h_z": 0.05}, "run": {"beta": 1e3, "precision": {"chi_xy": 3e-3}}},
        {
            "model": {"alpha": [0.75, 0.752, 0.754, 0.756]},
            "run": {"beta": 1e5, "sweeps": 100},
            "tempering": True,
        },
    ]
}
TIMED_RUN = """
import os, sys, sbqmc_mpi
outcome = sbqmc_mpi.run(sys.argv[1], sys.argv[2], checkpoint_every=10)
if os.environ["PMI_RANK"] == "0":
    print(f"sampling {outcome.sampling_share:.1%}, checkpoints {outcome.checkpoint_share:.2%}")
"""


def start_up() -> None:
    """Seconds for a tiny campaign, once the kernels are compiled."""
    for name, h_z in (("loops", 0.0), ("directed-loops", 0.1)):
        times = [measure(two_bath(h_z=h_z, beta=10, sweeps=100))[1].seconds for _ in range(4)]
        row(name, float(np.median(times[1:])))


def balance() -> None:
    """Two ranks on an uneven campaign, with a checkpoint every 10 s."""
    with campaign_file(UNEVEN) as path:
        subprocess.run(
            [MPIEXEC, "-n", "2", sys.executable, "-c", TIMED_RUN, path, path.parent], check=True
        )


def many_points() -> None:
    """Seconds and GB of each command, for 20 sweeps at each point, on two ranks."""
    row("points", "plan", "run", "merge", "results --csv")
    for count in (1000, 10_000):
        alphas = {"start": 0.1, "stop": 1.0, "num": count // 10}
        with campaign_file(two_bath(alphas, beta=list(range(1, 11)), sweeps=20)) as path:
            output, merged = path.parent / "output", path.parent / "merged"
            usages = [
                command("plan", path),
                command("run", path, "--output", output, ranks=2),
                command("merge", output, "--output", merged),
                command("results", merged, "--csv"),
            ]
        row(count, *usages)


def simulated_cluster() -> None:
    """The real scheduler on 1,024 simulated ranks, with first cost guesses off by a factor of 2."""
    row("campaign", "chains", "busy, for three sets of guesses")
    for name, replicas, tighter in (("alpha_c", 256, 16), ("susceptibilities", 320, 1)):
        raw = tomllib.loads((ROOT / "jobs" / f"paper_{name}.toml").read_text())
        for run in (scan["run"] for scan in raw["scan"]):
            run["replicas"] = replicas
            for observable in run.get("precision", ()):
                run["precision"][observable] /= tighter
        ladders = build_ladders(load_campaign(raw))
        row(
            name,
            sum(len(ladder.points) for ladder in ladders),
            *(f"{_simulate(ladders, 1024, seed):.1%}" for seed in range(3)),
        )


def _simulate(ladders: list, ranks: int, seed: int, latency: float = 0.005) -> float:
    """A ladder moves at the pace of its busiest rank, and each slice pays for its set-up."""
    guesses = costs_of(ladders, Stored(), ranks)
    rng = np.random.default_rng(seed)
    left = np.array([guess.seconds for guess in guesses]) * np.exp(
        0.15 * rng.normal(size=len(guesses))
    )
    errors = defaultdict(rng.normal)  # replicas share their guess, but stop at unequal lengths
    for guess in guesses:
        guess.seconds *= 2 ** errors[guess.family]
    scheduler, whole = Scheduler(guesses, ranks), left.copy()
    idle, running, now = list(range(ranks)), [], 0.0
    while scheduler.unfinished:
        for given in scheduler.assign(idle):
            guess = guesses[given.ladder]
            speed = guess.chains / ceil(guess.chains / len(given.ranks))
            done = min(left[given.ladder], given.seconds * speed)
            left[given.ladder] -= done
            heapq.heappush(
                running, (now + latency + (done + guess.setup) / speed, given.ladder, given.ranks)
            )
        now, number, team = heapq.heappop(running)
        idle += team
        scheduler.revise(number, left[number], whole[number] - left[number])
        scheduler.give_back(number, done=left[number] == 0)
    return whole.sum() / (now * ranks)


def large_exchange() -> None:
    """Two ranks swap configurations of 1e7 vertices."""
    campaign = two_bath([0.8, 0.8000001], beta=1e7, sweeps=2) | {"tempering": {"every": 1}}
    point, usage = measure(campaign, ranks=2)
    row("vertices", "swap rate", "GB a rank")
    row(vertices(point), point.swap_rate, usage.gigabytes)


def many_chains() -> None:
    """A campaign of tiny chains that is half done, and is then finished on two ranks."""
    row("points", "replicas", "status", "sampling resumes", "the rest", "gathering", "slurm asks")
    for points, replicas in ((1000, 10), (10_000, 10)):
        row(points, replicas, *resume_half_done(points, replicas))


def many_samples() -> None:
    """10,000 samples of a random Heisenberg ring of 32: half in one run, the rest in another."""
    campaign = {
        "model": {"kind": "spin-boson", "alpha": 0},
        "lattice": {"kind": "chain", "length": 32, "j_xy": 1, "j_z": 1},
        "disorder": {"samples": 10_000, "j": {"uniform": [0, 1]}},
        "run": {"beta": 32, "sweeps": 500},
    }
    with campaign_file(campaign) as path:
        output = path.parent / "output"
        first = command("run", path, "--output", output, "--task", "0/2", ranks=2)
        subprocess.run(
            [MPIEXEC, "-n", "2", sys.executable, "-c", TIMED_RUN, path, output], check=True
        )
        (output / "results.h5").unlink()
        row("first half", "gathering", "results")
        row(first, command("merge", output), command("results", output))


def resume_half_done(points: int, replicas: int) -> list[str]:
    alphas = {"start": 0.1, "stop": 1.0, "num": points // 10}
    campaign = two_bath(alphas, beta=list(range(1, 11)), sweeps=20, replicas=replicas)
    with campaign_file(campaign) as path:
        output, resumed = path.parent / "output", []
        command("run", path, "--output", output, "--task", "0/2", ranks=2)
        status = command("status", output)

        def wait_for_a_checkpoint() -> None:
            folders = [output / "checkpoints", *output.glob("checkpoints/??")]
            start = time.time()
            while max(folder.stat().st_mtime for folder in folders) < start:
                time.sleep(0.1)
            resumed.append(time.time() - start)

        rest = command("run", path, "--output", output, ranks=2, meanwhile=wait_for_a_checkpoint)
        (output / "results.h5").unlink()
        gathering = command("merge", output)
        asked = re.search(r"mem-per-cpu=(\d+)M", sbqmc.slurm(path, output, tasks=1, ranks=2))
    status, rest, gathering = map(str, (status, rest, gathering))
    return [status, f"{resumed[0]:.1f} s", rest, gathering, f"2 × {int(asked[1]) / 954:.2f} GB"]
