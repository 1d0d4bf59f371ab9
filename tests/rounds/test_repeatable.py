"""The clock may end a search, but never steers it."""

import random
import subprocess
import time
from itertools import pairwise

import pytest
from helpers import ISING, bits, command, kill_all, long_case, records, search, wait_for, write
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc

pytestmark = pytest.mark.slow
SPIN = search(range=[0.3, 2], core_hours=None, error=0.01)
RING = search(coupling="h_x", range=[0.25, 1], core_hours=None, error=0.002) | ISING


def sweeps_in(folder):
    return sum(record.sweeps for record in records(folder).values())


@pytest.mark.parametrize(
    ("campaign", "all_ranks", "kills"),
    [(SPIN, [], 2), long_case(SPIN, [2, 5], 10), long_case(RING, [2, 5], 10)],
    ids=["a spin, briefly", "a spin", "a ring"],
)
def test_the_same_bits_on_any_ranks_and_after_kills(campaign, all_ranks, kills, tmp_path):
    path, alone, killed = write(tmp_path, campaign), tmp_path / "alone", tmp_path / "killed"
    sbqmc.run(path, alone)
    assert sbqmc.status(alone).searches[0].ending == "the error is reached"
    dice, whole = random.Random(1), sweeps_in(alone)
    for share in sorted(dice.uniform(0, 0.8) for _ in range(kills)):
        arguments = "run", path, "--output", killed, "--checkpoint-every", "0.2s"
        process = subprocess.Popen(command(*arguments, ranks=dice.choice([None, 2, 3])))
        wait_for(lambda goal=share * whole: time.sleep(0.2) or sweeps_in(killed) > goal, process)
        kill_all(process, killed)
    for output, ranks in [(killed, 2), *((tmp_path / str(n), n) for n in all_ranks)]:
        cli("run", path, "--output", output, ranks=ranks)
        assert bits(output) == bits(alone)
        assert sbqmc.scaling(output).alpha_c == sbqmc.scaling(alone).alpha_c


def test_a_budget_of_counted_work_gives_the_same_bits(tmp_path, counted_clock):
    for name in "ab":
        sbqmc.run(search(core_hours=0.0015), tmp_path / name)
    assert bits(tmp_path / "a") == bits(tmp_path / "b") != {}


def assert_only_adds(smaller, larger):
    """Bins merge as a chain grows, so it is the sums over whole bins that must agree."""
    for key, record in smaller.items():
        assert larger[key].sweeps >= record.sweeps
        ends, later_ends = record.bin_sweeps.cumsum(), larger[key].bin_sweeps.cumsum()
        end = max(set(ends) & set(later_ends), default=0)
        sums = [
            each.bin_sweeps[own <= end] @ each.bins[own <= end]
            for each, own in ((record, ends), (larger[key], later_ends))
        ]
        assert sums[0] == pytest.approx(sums[1], rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("budgets", [(4, 12), long_case((7, 20, 60, 130))], ids=str)
def test_a_larger_budget_only_adds_to_a_smaller_one(budgets, tmp_path):
    """The last budget is also given to the first folder, which then goes on in the same way."""
    done = []
    for seconds, name in [*((each, str(each)) for each in budgets), (budgets[-1], str(budgets[0]))]:
        sbqmc.run(search(core_hours=seconds / 3600), tmp_path / name)
        (status,) = sbqmc.status(tmp_path / name).searches
        assert status.ending == "the core-hours are spent"
        assert 3600 * status.core_hours == pytest.approx(seconds, rel=0.05, abs=2)
        done.append(records(tmp_path / name))
    *fresh, resumed = done
    for smaller, larger in pairwise(fresh):
        assert_only_adds(smaller, larger)
    assert_only_adds(
        *sorted([fresh[-1], resumed], key=lambda own: sum(r.sweeps for r in own.values()))
    )
