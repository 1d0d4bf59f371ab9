"""The stored collection of real searches. `make refit` judges the analysis on all of it."""

import json

import collection
import pytest
from known_transitions import CONTINUOUS, FIRST_ORDER, JUDGING, KOSTERLITZ, MODELS

import sbqmc_mpi as sbqmc


def test_it_holds_every_kind_at_every_seed_in_little_space():
    for name in MODELS:
        assert tuple(each["seed"] for each in collection.stored_searches(name)) == collection.SEEDS
    assert {known.kind for known in MODELS.values()} == {CONTINUOUS, FIRST_ORDER, KOSTERLITZ, None}
    assert 3 * len(JUDGING) >= len(MODELS) >= 20
    assert sum(file.stat().st_size for file in collection.STORED.iterdir()) < 10e6


@pytest.mark.slow
def test_a_stored_search_gives_the_result_of_its_folder(tmp_path, counted_clock):
    sbqmc.run(MODELS["ring"]._replace(seconds=8).search(1), tmp_path)
    stored = json.loads(json.dumps(collection.as_stored(tmp_path)))
    again, found = collection.refit(stored), sbqmc.scaling(tmp_path)
    for name in collection.QUANTITIES:
        own, right = getattr(again, name), getattr(found, name)
        assert (own.mean, own.total) == pytest.approx(
            (right.mean, right.total), abs=right.total / 50
        )


def test_a_miss_and_a_wrong_kind_count_as_wrong(monkeypatch):
    search, known = collection.stored_searches("ohmic")[0], MODELS["ohmic"]
    assert not collection.judged("ohmic", search)["is_wrong"]
    for change in ({"kind": None}, {"kind": CONTINUOUS}, {"values": {"alpha_c": (1.1, 0)}}):
        monkeypatch.setitem(MODELS, "ohmic", known._replace(**change))
        assert collection.judged("ohmic", search)["is_wrong"]
