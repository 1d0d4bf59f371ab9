"""Derived files are damaged or deleted. Each is rebuilt or named, and nothing is falsely done."""

import json
import random
import re
import shutil

import numpy as np
import pytest
from helpers import DATA, bits, records, search, two_bath

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign

SHORT, LONGER = (two_bath([0.7, 0.72], beta=5, sweeps=sweeps) for sweeps in (300, 400))
SEARCH = search(core_hours=None, error=0.05)
CONSISTENT = {
    "model": {"kind": "spin-boson", "alpha": 1, "h_x": 0.5},
    "bath": {"spectrum": "self-consistent", "j": 1},
    "run": {"beta": 3, "sweeps": 64, "update": "clusters"},
}


def damaged_versions(data):
    """Each number and each word is changed in turn, and then the whole."""
    for match in re.finditer(rb"\d+|[a-z_]+", data):
        other = b"4" if match[0][:1] == b"3" else b"3" if match[0].isdigit() else b"q"
        yield data[: match.start()] + other + data[match.start() + 1 :]
    yield from (b"", data[: len(data) // 2], b"\xff\x00", b"[]", b'{"a": 1}', bytes(len(data)))


@pytest.mark.slow
def test_no_damage_to_the_index_or_the_goals_makes_a_campaign_look_done(tmp_path, caplog):
    folder = tmp_path / "out"
    sbqmc.run(SHORT, folder)
    sbqmc.run(LONGER, folder, task=(0, 2))
    for path in [folder / "goals.json", *folder.glob("index/*"), *folder.glob("campaigns/*")]:
        intact = path.read_bytes()
        for data in damaged_versions(intact):
            path.write_bytes(data)
            caplog.clear()
            status = sbqmc.status(folder)
            assert sorted(point.sweeps for point in status.points) == [300, 400]
            assert not status.finished
            if path.name == "goals.json":
                assert f"{path}: is damaged" in caplog.text
        path.write_bytes(intact.replace(b"300", b"400"))
    assert sbqmc.run(LONGER, folder).finished and sbqmc.status(folder).finished
    sbqmc.run(LONGER, tmp_path / "fresh")
    assert bits(folder) == bits(tmp_path / "fresh")


@pytest.mark.parametrize("name", ["results.h5", "goals.json", "index", "campaigns", "claims"])
def test_what_is_deleted_is_rebuilt(name, tmp_path):
    sbqmc.run(SHORT, tmp_path)
    expected, path = bits(tmp_path), tmp_path / name
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert [point.sweeps for point in sbqmc.results(tmp_path)] == [300, 300]
    assert sbqmc.run(SHORT, tmp_path).finished and sbqmc.status(tmp_path).finished
    assert path.exists() and bits(tmp_path) == expected


def test_a_changed_byte_of_the_results_is_named_or_changes_no_number(tmp_path):
    def numbers():
        (record,) = records(tmp_path / "results.h5").values()
        return record.parameters, record.layout, record.cpu_seconds, bits(tmp_path)

    sbqmc.run(two_bath(beta=5, sweeps=100), tmp_path)
    path, dice, named = tmp_path / "results.h5", random.Random(0), 0
    intact, expected = path.read_bytes(), numbers()
    heap = intact.index(b"GCOL")  # where it is damaged, HDF5 may loop for ever
    for place in dice.sample([*range(heap), *range(heap + 4096, len(intact))], 200):
        path.write_bytes(intact[:place] + bytes([intact[place] ^ 1]) + intact[place + 1 :])
        try:
            assert numbers() == expected, place
        except sbqmc.InputError as error:
            assert f"{path}: is damaged" in str(error)
            named += 1
    assert named > 150


@pytest.fixture
def searched(tmp_path):
    """A search that an archive's points satisfy at once."""
    shutil.copy(DATA.parents[1] / "analysis" / "data" / "c_ratio" / "results.h5", tmp_path)
    assert sbqmc.run(SEARCH, tmp_path).finished and sbqmc.status(tmp_path).finished
    return tmp_path


@pytest.mark.parametrize("has_checksum", [True, False], ids=["format 3", "format 2"])
def test_a_damaged_state_of_a_search_is_named_and_rebuilt(searched, has_checksum, caplog):
    (path,) = searched.glob("searches/*.json")
    state, expected = json.loads(path.read_text()), sbqmc.status(searched).searches
    if not has_checksum:
        notes = (json.loads(each.read_text()) for each in DATA.glob("format-2-full/searches/*"))
        state = next(note for note in notes if "goals" in note)
        path.write_text(json.dumps(state))
        assert sbqmc.status(searched) and "is damaged" not in caplog.text
    for key in state.keys() - {"crc32"}:
        path.write_text(json.dumps(state).replace(f'"{key}"', '"other"'))
        caplog.clear()
        assert not sbqmc.status(searched).finished
        assert f"{path}: is damaged" in caplog.text
    assert sbqmc.run(SEARCH, searched).finished
    assert sbqmc.status(searched).searches == expected


def test_a_search_whose_points_are_lost_has_not_ended(searched):
    (searched / "results.h5").unlink()
    status = sbqmc.status(searched)
    assert not status.finished and status.searches[0].alpha_c is None


def test_status_and_scaling_follow_the_last_edit_of_a_search(searched):
    for edit in ({"observable": "r_xy"}, {"power": 0.79, "error": 0.5}, {}):
        sbqmc.run(SEARCH | {"search": SEARCH["search"] | edit}, searched, time_limit=0.01)
        (status,) = sbqmc.status(searched).searches
        for source in (searched, searched / "results.h5"):
            found = sbqmc.scaling(source)
            assert found.observable == edit.get("observable", "chi_xy")
            assert found.power == edit.get("power", 0 if "observable" in edit else 0.8)
        if not edit:
            assert found.alpha_c.mean == pytest.approx(status.alpha_c.mean, abs=1e-4)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    sbqmc.run(CONSISTENT, folder)
    return folder


@pytest.mark.parametrize("lost", [[], ["searches"], ["rounds"]], ids=str)
def test_a_lost_self_consistent_result_is_rebuilt_or_measured_again(solved, lost, tmp_path):
    folder = shutil.copytree(solved, tmp_path / "copy")
    (folder / "results.h5").unlink()
    for name in ("checkpoints", *lost):
        shutil.rmtree(folder / name)
    assert not sbqmc.status(folder).finished
    assert sbqmc.run(CONSISTENT, folder).finished and sbqmc.status(folder).finished
    old, new = (sbqmc.results(each)[0]["chi_z"] for each in (solved, folder))
    assert abs(new.mean - old.mean) < 6 * old.error < 0.01
    assert "rounds" in lost or bits(folder) == bits(solved)


def test_a_self_consistent_bath_has_a_limit_on_its_replicas():
    with pytest.raises(sbqmc.InputError, match="limit of 10,000 for a self-consistent bath"):
        load_campaign(CONSISTENT | {"run": CONSISTENT["run"] | {"replicas": 900_000}})


def test_the_next_merge_clears_what_a_killed_one_has_left(tmp_path):
    for name, seed in (("a", 1), ("b", 2)):
        sbqmc.run(SHORT | {"seed": seed}, tmp_path / name)
    left = ".results.h5", ".goals.json", "checkpoints/.merged-1.h5", "index/.merged.v2.jsonl"
    for name in left:
        (tmp_path / "a" / f"{name}.0123abcd.partial").write_text("half")
    sbqmc.merge([tmp_path / "a", tmp_path / "b"])
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"beta": 4.0', b'"beta": 5.0'),
        (b'"omega": [1.0', b'"omega": [3.0'),
        (b"\0loops\0", b"\0loopt\0"),
    ],
)
def test_a_changed_byte_outside_the_checked_headers_is_named(old, new, tmp_path):
    """HDF5 keeps long texts, and those of variable length, in heaps without a checksum."""
    modes = {"spectrum": "modes", "omega": np.linspace(1, 2, 4000), "gamma": [0.01] * 4000}
    sbqmc.run(two_bath(beta=4, sweeps=9, tables={"bath": modes}), tmp_path)
    for path in (tmp_path / "results.h5", *tmp_path.glob("checkpoints/*.h5")):
        assert old in path.read_bytes()
        path.write_bytes(path.read_bytes().replace(old, new))
        with pytest.raises(sbqmc.InputError, match="is damaged"):
            sbqmc.results(path)
