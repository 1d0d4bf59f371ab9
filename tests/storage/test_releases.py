"""Each release's folders of every kind of campaign open whole, go on, and merge."""

import json
import shutil
import tarfile
from copy import deepcopy

import numpy as np
import pytest
from helpers import DATA, records
from kinds_of_campaign import FILES, KINDS

import sbqmc_mpi as sbqmc

pytestmark = pytest.mark.slow
ARCHIVES = {int(path.name[7:-7]): path for path in (DATA / "released").glob("format-*.tar.xz")}
CASES = [
    (version, name, state)
    for version in sorted(ARCHIVES)
    for name, kind in KINDS.items()
    for state in ("ended", "stopped")
    if kind.since <= version
]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    place = tmp_path_factory.mktemp("released")
    for version, path in ARCHIVES.items():
        with tarfile.open(path) as archive:
            archive.extractall(place / str(version), filter="data")
    return place


def with_a_larger_goal(campaign):
    campaign = deepcopy(campaign)
    run = campaign["run"]
    if "search" in campaign:
        campaign["search"]["core_hours"] *= 1.5
    elif "precision" in run:
        run["precision"] = {name: error / 3 for name, error in run["precision"].items()}
    elif "seconds" in run:
        run["seconds"] *= 4
    else:  # a self-consistent bath has measured for longer than it was asked to
        run["sweeps"] *= 200 if "j" in campaign["bath"] else 2
    if "disorder" in campaign:
        campaign["disorder"]["samples"] += 1
    return campaign


def assert_shows(folder, expected):
    found = sbqmc.results(folder)
    assert len(found) == len(expected)
    for old in expected:
        (new,) = [point for point in found if point.parameters == old["parameters"]]
        assert new.sweeps == old["sweeps"]
        for kind in ("observables", "curves"):
            for name, mean in old[kind].items():
                if np.isfinite(mean).all():
                    np.testing.assert_allclose(getattr(new, kind)[name].mean, mean, 1e-9, 1e-9)


def assert_keeps_all(before, after):
    for old in before:
        (new,) = [point for point in after if point.parameters == old.parameters]
        assert new.sweeps >= old.sweeps and new.curves.keys() >= old.curves.keys()
        assert all(name in new for name in old if old[name].reliable)
        for name in {"chi_x", "chi_z", "energy_spin", "entropy", "free_energy"} & {*old}:
            if old[name].reliable:
                allowed = 5 * np.hypot(old[name].error, new[name].error) + 1e-9
                assert abs(new[name].mean - old[name].mean) <= allowed, (old.parameters, name)


def test_every_release_is_there():
    assert sorted(ARCHIVES) == [1, 2, 3]


@pytest.mark.parametrize(("version", "name", "state"), CASES)
def test_it_opens_goes_on_and_merges(version, name, state, released, tmp_path, monkeypatch, caplog):
    stored = released / str(version) / name
    expected = json.loads((stored / f"{state}.json").read_text())
    folder = shutil.copytree(stored / state, tmp_path / "folder")
    assert_shows(folder, expected)
    assert sbqmc.status(folder).finished == (state == "ended")
    assert_shows(sbqmc.merge([folder], tmp_path / "copy"), expected)
    assert sbqmc.status(tmp_path / "copy").finished == (state == "ended")

    monkeypatch.chdir(tmp_path)
    for file, text in FILES.items():
        (tmp_path / file).write_text(text)
    before, chains = sbqmc.results(folder), records(folder)
    assert sbqmc.run(with_a_larger_goal(KINDS[name].campaign), folder).finished
    assert sbqmc.status(folder).finished
    after, longer = sbqmc.results(folder), records(folder)
    assert_keeps_all(before, after)
    assert sum(each.sweeps for each in longer.values()) > sum(c.sweeps for c in chains.values())
    if name != "glass":  # whose replicas are put together anew from its rounds
        for key, old in chains.items():
            assert not old.sweeps or longer[key].warm_up_seconds == old.warm_up_seconds
    if "search" not in name:
        assert len(after) == len(json.loads((stored / "ended.json").read_text()))

    sbqmc.merge([stored / state, folder], tmp_path / "merged")
    assert sbqmc.status(tmp_path / "merged").finished
    merged = sbqmc.results(tmp_path / "merged")
    assert [(point.sweeps, *point) for point in merged] == [(p.sweeps, *p) for p in after]
    assert "damaged" not in caplog.text
