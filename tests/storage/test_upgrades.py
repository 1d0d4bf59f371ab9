"""Stored campaigns go on after the package has changed: new observables, samplers and bases."""

import shutil
import tomllib

import numpy as np
import pytest
from counted_work import run_a_few_chains
from helpers import DATA, assert_close, long_case, records

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.sampling import estimators
from sbqmc_mpi.sampling.clusters.sampler import ClusterSampler
from sbqmc_mpi.sampling.directed.sampler import DirectedSampler
from sbqmc_mpi.sampling.loops.sampler import LoopSampler
from sbqmc_mpi.stats import observables
from sbqmc_mpi.stats.observables import Kind, Observable

FOLDERS = sorted(path.name for path in DATA.glob("format-*"))
SWEEPS = 1500


def add_an_observable(monkeypatch):
    """Its column comes first, so that every other one moves."""
    new, usual = Observable("chi_total", Kind.SUSCEPTIBILITY), estimators._number_columns

    def with_its_column(frame, scalars, *others):
        total = scalars["chi_x"] + scalars["chi_y"] + scalars["chi_z"]
        return usual(frame, {new.name: total} | scalars, *others)

    monkeypatch.setattr(estimators, "_number_columns", with_its_column)
    monkeypatch.setattr(observables, "TABLE", [*observables.TABLE, new])
    monkeypatch.setitem(observables.OBSERVABLES, new.name, new)


def prefer_other_samplers(monkeypatch):
    for kind in (LoopSampler, ClusterSampler):
        usual = kind.is_fastest.fget
        monkeypatch.setattr(kind, "is_fastest", property(lambda self, usual=usual: not usual(self)))


def prefer_other_bases(monkeypatch):
    usual = DirectedSampler.frames
    monkeypatch.setattr(DirectedSampler, "frames", staticmethod(lambda model: usual(model)[::-1]))


CHANGES = [add_an_observable, prefer_other_samplers, prefer_other_bases]


def copy_of(name, tmp_path):
    folder = shutil.copytree(DATA / name, tmp_path / "old")
    return folder, tomllib.loads((folder / "campaign.toml").read_text())


def with_run(campaign, **keys):
    return campaign | {"run": campaign["run"] | keys}


def choices(campaign):
    samplers = (point.sampler for point in load_campaign(campaign).points)
    return [(each.name, each.frame.basis, each.estimators().layout.scalars) for each in samplers]


def results_at(folder, points):
    found = sbqmc.results(folder)
    return [next(p for p in found if p.parameters == point.parameters) for point in points]


@pytest.fixture(scope="module")
def fresh_chains(tmp_path_factory):
    """Runs each folder's campaign once, with another seed."""
    known = {}

    def of(name, campaign):
        if name not in known:
            folder = tmp_path_factory.mktemp("fresh")
            sbqmc.run(with_run(campaign, sweeps=SWEEPS) | {"seed": 100}, folder)
            known[name] = sbqmc.results(folder).points
        return known[name]

    return of


@pytest.mark.parametrize("change", CHANGES)
def test_each_change_would_affect_a_new_folder(change, monkeypatch):
    path = DATA / "format-2-full" / "campaign.toml"
    before = choices(path)
    change(monkeypatch)
    assert sum(old != new for old, new in zip(before, choices(path), strict=True)) >= 2


@pytest.mark.parametrize(
    ("name", "changes"),
    [(name, CHANGES) for name in FOLDERS]
    + [long_case(name, [change]) for name in FOLDERS for change in CHANGES],
)
def test_old_chains_go_on_and_agree_with_fresh_ones(
    name, changes, fresh_chains, tmp_path, monkeypatch
):
    folder, campaign = copy_of(name, tmp_path)
    before, fresh = records(folder), fresh_chains(name, campaign)
    for change in changes:
        change(monkeypatch)
    assert sbqmc.run(with_run(campaign, sweeps=SWEEPS), folder).finished
    assert records(folder).keys() == before.keys()
    for old, new in zip(results_at(folder, fresh), fresh, strict=True):
        assert old.sweeps == SWEEPS and "chi_total" not in old
        for name in ("chi_x", "chi_y", "chi_z"):
            assert 0 < old[name].error < 0.1 * old[name].mean, (old.parameters, name)
        for name, each in old.observables.items():
            allowed = 4.5 * np.hypot(each.error, new[name].error) + 1e-9
            assert abs(each.mean - new[name].mean) <= allowed, (old.parameters, name)


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", ["format-1", "format-1-ising", "format-2-full"])
def test_old_folders_take_replicas_and_merge(name, change, tmp_path, monkeypatch):
    folder, campaign = copy_of(name, tmp_path)
    points = load_campaign(campaign).points
    old = results_at(folder, points)
    change(monkeypatch)
    sbqmc.run(with_run(campaign, sweeps=40, replicas=2), folder)
    doubled = results_at(folder, points)
    assert [(p.update, p.replicas) for p in doubled] == [(p.update, 2) for p in old]
    for first, second in zip(old, doubled, strict=True):
        assert first.observables.keys() <= second.observables.keys()

    sbqmc.run(campaign | {"seed": 8}, tmp_path / "new")
    apart = [*sbqmc.results(folder), *sbqmc.results(tmp_path / "new")]
    for point in sbqmc.results(sbqmc.merge([folder, tmp_path / "new"], tmp_path / "merged")):
        parts = [p for p in apart if (p.parameters, p.update) == (point.parameters, point.update)]
        assert point.sweeps == sum(part.sweeps for part in parts)
        for key in ("chi_x", "chi_z", "m_z", "energy_coupling") if len(parts) > 1 else ():
            means, weights = zip(*((part[key].mean, part.sweeps) for part in parts), strict=True)
            assert point[key].mean == pytest.approx(np.average(means, weights=weights), abs=1e-12)


def test_a_precision_that_an_old_chain_cannot_meet_is_refused(tmp_path, monkeypatch):
    folder, campaign = copy_of("format-2", tmp_path)
    add_an_observable(monkeypatch)
    with pytest.raises(sbqmc.InputError, match='a stored chain does not measure "chi_total"'):
        sbqmc.run(with_run(campaign, sweeps=99, precision={"chi_total": 0.1}), folder)


@pytest.mark.parametrize("to_the_end", [False, long_case(True)])
def test_a_half_done_search_goes_on(to_the_end, tmp_path, monkeypatch, counted_clock):
    folder, _ = copy_of("format-2-full", tmp_path)
    before = records(folder)
    for change in CHANGES:
        change(monkeypatch)
    (sbqmc.run if to_the_end else run_a_few_chains)(folder / "search.toml", folder)
    after = records(folder)
    assert sum(each.sweeps for each in after.values()) > sum(r.sweeps for r in before.values())
    assert all(after[key].warm_up_seconds >= old.warm_up_seconds for key, old in before.items())
    searched = sbqmc.results(folder).select(kind="two-bath", h_z=0)
    assert {point.update for point in searched} == {"loops"}
    if to_the_end:  # its own budget and sizes are too small to show a transition
        more = tomllib.loads((folder / "search.toml").read_text()) | {"run": {}}
        sbqmc.run(more | {"search": more["search"] | {"core_hours": 0.015}}, folder)
        found = sbqmc.scaling(folder, where={"kind": "two-bath", "h_z": 0}).alpha_c
        assert abs(found.mean - 0.762) < 4 * found.total < 0.5


def test_a_self_consistent_point_goes_on(tmp_path, monkeypatch):
    folder, _ = copy_of("format-2-full", tmp_path)
    campaign = tomllib.loads((folder / "consistent.toml").read_text())
    before = records(folder / "rounds")
    for change in CHANGES:
        change(monkeypatch)
    sbqmc.run(with_run(campaign, rounds=30), folder)
    (point,) = sbqmc.results(folder).select(spectrum="self-consistent")
    assert point.update == "loops" and before
    assert_close(point["chi_z"], 0.4411, 1e-3, precision=0.01)  # as in test_consistency.py


@pytest.mark.slow
def test_samples_and_a_path_go_on(tmp_path, monkeypatch):
    folder, _ = copy_of("format-3", tmp_path)
    campaign = tomllib.loads((folder / "averages.toml").read_text())
    before = records(folder)
    for change in CHANGES:
        change(monkeypatch)
    assert sbqmc.run(with_run(campaign, sweeps=4000), folder).finished
    after = records(folder)
    assert all(after[key].sweeps >= old.sweeps for key, old in before.items())
    ring, spin = sorted(sbqmc.results(folder).select(h_x=0.6), key=lambda point: "entropy" in point)
    assert (ring.replicas, ring.sweeps) == (3, 3 * 4000)
    half_gap = 0.3  # over T
    entropy = np.log(2 * np.cosh(half_gap)) - half_gap * np.tanh(half_gap)
    assert_close(spin["entropy"], entropy, precision=0.01)
