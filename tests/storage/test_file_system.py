"""Each call to the file system fails in turn. A command succeeds or says why. Nothing is lost."""

import ast
import errno
import os
import shutil
from itertools import cycle, product

import pytest
from faulty_files import PREDICATES, FaultyFiles
from helpers import ROOT, records, search, two_bath

import sbqmc_mpi as sbqmc
from sbqmc_mpi import _retries
from sbqmc_mpi.campaign import searches
from sbqmc_mpi.rounds import ledger, strategy

ERRORS = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT)
SHORT, LONGER = (two_bath([0.7, 0.72], beta=5, sweeps=sweeps) for sweeps in (8, 16))
SEARCH = search(core_hours=1) | {"run": {"beta": [1, 2, 4]}}


def fresh_run(root):
    return lambda: sbqmc.run(SHORT, root / "a")


def resumed_run(root):
    sbqmc.run(SHORT, root / "a")
    return lambda: sbqmc.run(LONGER, root / "a")


def merge(root):
    """The first folder's chains are in its results file alone."""
    sbqmc.run(SHORT, root / "a")
    shutil.rmtree(root / "a" / "checkpoints")
    sbqmc.run(SHORT | {"seed": 2}, root / "b")
    return lambda: sbqmc.merge([root / "a", root / "b"])


def resumed_search(root):
    sbqmc.run(SEARCH, root / "a")
    sorted((root / "a" / "checkpoints").iterdir())[0].unlink()
    (root / "a" / "results.h5").unlink()
    return lambda: sbqmc.run(SEARCH, root / "a")


COMMANDS = [fresh_run, resumed_run, merge, resumed_search]


@pytest.fixture(autouse=True)
def hasty(monkeypatch):
    """Retries do not wait, and a search ends after a first scan of a few sweeps."""
    monkeypatch.setattr(_retries, "PAUSES", (0.0,) * 2)
    monkeypatch.setattr(searches, "FIRST_COUPLINGS", 2)
    monkeypatch.setattr(strategy, "FIRST_SECONDS", 1e-6)
    monkeypatch.setattr(ledger, "LEAST_SWEEPS", 8)
    monkeypatch.setattr(strategy, "bracket", lambda *_: {})
    monkeypatch.setattr(strategy, "analyse_scaling", lambda _, rough: None)


def stored(root):
    folders = (folder for folder in ("a", "b") if (root / folder).exists())
    return {(f, key): r.sweeps for f in folders for key, r in records(root / f).items()}


def survive(prepare, cases, tmp_path, monkeypatch, caplog, like_python_314):
    """`cases` picks (call, error, whether it lasts) from all the calls of a healthy command."""
    root, start = tmp_path / "root", tmp_path / "start"
    root.mkdir()
    command, before = prepare(root), stored(root)
    shutil.copytree(root, start)
    files = FaultyFiles(root, monkeypatch, like_python_314)

    def attempt(*fault):
        files.fail(None)
        shutil.rmtree(root)
        shutil.copytree(start, root)
        caplog.clear()
        files.fail(*fault)
        try:
            command()
        except sbqmc.SbqmcError as error:
            return str(error)
        return None

    assert attempt(None) is None
    calls, complete, refusals = list(files.calls), stored(root), 0
    assert complete != before and len(calls) > 50
    for call, number, lasting in cases(calls):
        message, failures = attempt(call, number, lasting), files.failures
        files.fail(None)
        now, cause = stored(root), os.strerror(number)
        assert failures, call
        assert all(now.get(key, 0) >= sweeps for key, sweeps in before.items()), call
        if message is not None:
            assert cause in message and "damaged" not in message, call
            refusals += 1
            continue
        assert now == complete, call
        if cause not in caplog.text:  # as after a claim that could not be given up
            gathered = {("a", k): r.sweeps for k, r in records(root / "a" / "results.h5").items()}
            assert gathered == {key: n for key, n in complete.items() if key[0] == "a"}, call
    return refusals


@pytest.mark.parametrize("prepare", COMMANDS)
@pytest.mark.slow
def test_each_kind_of_call_fails_for_good(prepare, tmp_path, monkeypatch, caplog):
    """A kind is a function, a folder and the last lines that lead to it."""

    def cases(calls):
        kinds = {(*site[:2], site[2][:4]): (site, 0) for site, _ in calls}
        return zip(kinds.values(), cycle(ERRORS), cycle([True]))

    assert survive(prepare, cases, tmp_path, monkeypatch, caplog, like_python_314=True) > 10


@pytest.mark.long
@pytest.mark.parametrize("like_python_314", [False, True])
@pytest.mark.parametrize("prepare", COMMANDS)
def test_each_call_fails_in_turn(prepare, like_python_314, tmp_path, monkeypatch, caplog):
    def cases(calls):
        print(len(calls), "calls")
        for_good = product((call for call in calls if call[1] == 0), ERRORS, [True])
        return [*product(calls, ERRORS, [False]), *for_good]

    assert survive(prepare, cases, tmp_path, monkeypatch, caplog, like_python_314) > 30


def test_no_code_asks_a_question_whose_errors_python_314_hides():
    for path in ROOT.glob("sbqmc_mpi/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
                is_predicate = node.func.attr in PREDICATES and not node.args
                assert not is_predicate, (path.name, node.lineno)
