"""What merged folders had finished stays finished, and what they had measured stays known."""

import shutil

import numpy as np
import pytest
from helpers import assert_close

import sbqmc_mpi as sbqmc


def free_spin(beta, seed=1, **tables):
    model, run = {"kind": "spin-boson", "alpha": 0, "h_x": 1}, {"beta": beta, "sweeps": 100}
    return {"seed": seed, "model": model, "run": run, "measure": {"thermodynamics": True}} | tables


def glass(sweeps):
    return {
        "model": {"kind": "spin-boson", "alpha": 1, "h_x": 0.5},
        "bath": {"spectrum": "self-consistent", "j": 1},
        "run": {"beta": 3, "sweeps": sweeps, "update": "clusters"},
    }


@pytest.mark.parametrize(
    "campaigns",
    [
        (free_spin(1), free_spin(2)),
        (free_spin(1), free_spin(2, seed=2), free_spin([1, 3])),
        pytest.param((glass(64), glass(99)), marks=pytest.mark.slow),
    ],
    ids=["two temperatures", "two seeds", "two goals of a bath"],
)
def test_finished_folders_are_finished_once_merged(campaigns, tmp_path):
    folders = [tmp_path / str(number) for number in range(len(campaigns))]
    for campaign, folder in zip(campaigns, folders, strict=True):
        sbqmc.run(campaign, folder)
    sbqmc.merge(folders, tmp_path / "new")
    sbqmc.merge(folders)
    sbqmc.merge([tmp_path / "new", folders[0]], tmp_path / "again")
    for folder in (tmp_path / "new", folders[0], tmp_path / "again"):
        assert sbqmc.status(folder).finished


def test_an_unfinished_path_stays_unfinished(tmp_path):
    sbqmc.run(free_spin(1), tmp_path / "a")
    sbqmc.run(free_spin(2), tmp_path / "b")
    shutil.rmtree(tmp_path / "b" / "searches")
    sbqmc.merge([tmp_path / "a", tmp_path / "b"])
    assert [point.progress for point in sbqmc.status(tmp_path / "a").points] == [1, 0.5]


@pytest.mark.slow
def test_the_entropy_stays_with_the_samples_that_have_it(tmp_path):
    def disordered(samples, **changes):
        return free_spin(1, disorder={"samples": samples, "h_x": {"uniform": [1, 3]}}) | changes

    sbqmc.run(disordered(20), tmp_path / "a")
    (before,) = sbqmc.results(tmp_path / "a")
    half_gaps = np.linspace(0.5, 1.5, 1001)
    exact = np.mean(np.log(2 * np.cosh(half_gaps)) - half_gaps * np.tanh(half_gaps))
    assert_close(before["entropy"], exact, precision=0.08)
    sbqmc.run(disordered(25, seed=2, measure={}), tmp_path / "b")
    merged = sbqmc.merge([tmp_path / "a", tmp_path / "b"], tmp_path / "merged")
    sbqmc.run(disordered(30, measure={}), tmp_path / "a")
    for folder, samples in ((merged, 45), (tmp_path / "a", 30)):
        (point,) = sbqmc.results(folder)
        assert (point.replicas, point["entropy"]) == (samples, before["entropy"])
