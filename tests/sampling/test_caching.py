"""A kernel is compiled again if, and only if, something that it is made from has changed."""

import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from sbqmc_mpi.sampling import columns, fingerprints, random
from sbqmc_mpi.sampling.clusters import sweep as clusters
from sbqmc_mpi.sampling.directed import loop
from sbqmc_mpi.sampling.directed import sweep as directed
from sbqmc_mpi.sampling.loops import measure
from sbqmc_mpi.sampling.loops import sweep as loops

SWEEPS = {"loops": loops, "clusters": clusters, "directed": directed}


def prints():
    fingerprints._of_function.cache_clear()
    found = {
        name: fingerprints.fingerprint(each.run_sweeps.py_func, ()) for name, each in SWEEPS.items()
    }
    fingerprints._of_function.cache_clear()
    return found


@pytest.mark.parametrize(
    ("owner", "name", "value", "changed"),
    [
        (measure, "TEETH", 64, {"loops"}),
        (loop, "SHARE_OF_PATH", np.zeros(8), {"directed"}),
        (columns, "TRANSVERSE_FLIPS", 99, {"clusters", "directed"}),
        (random.random_bits.py_func, "__code__", (lambda rng: 0).__code__, set(SWEEPS)),
        (columns, "probes_of", None, set()),
    ],
)
def test_a_fingerprint_follows_callees_and_constants(owner, name, value, changed, monkeypatch):
    before = prints()
    monkeypatch.setattr(owner, name, value)
    assert {sampler for sampler, after in prints().items() if after != before[sampler]} == changed


def test_the_order_of_a_named_tuple_counts():
    def named(*fields):
        pair = NamedTuple("Pair", [(field, int) for field in fields])
        return fingerprints.fingerprint(loops.run_sweeps.py_func, [numba.typeof(pair(1, 2))])

    assert named("a", "b") == named("a", "b") != named("b", "a")


@pytest.mark.slow
def test_each_target_of_numba_has_a_cache_of_its_own():
    def key(**settings):
        code = "from sbqmc_mpi.sampling.caching import _key; print(_key())"
        return subprocess.check_output([sys.executable, "-c", code], env=os.environ | settings)

    others = {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_CPU_FEATURES": ""}, {"NUMBA_OPT": "1"}
    assert len({key(), key(), *(key(**settings) for settings in others)}) == 4
