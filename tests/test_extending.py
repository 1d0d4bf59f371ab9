"""A new observable, lattice, term or part of a model takes one entry, or is refused."""

import ast
from collections import Counter
from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from diagonalisation import Exact
from helpers import (
    ISING,
    ROOT,
    assert_close,
    patched,
    records,
    sample,
    two_bath,
    warm_walker,
    write,
)
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.ladders import Ladder
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.physics.model import Model
from sbqmc_mpi.running.walker import Walker
from sbqmc_mpi.sampling.choice import SAMPLERS, choose_sampler
from sbqmc_mpi.sampling.codes import TERM_SHIFT
from sbqmc_mpi.sampling.directed import sampler as directed
from sbqmc_mpi.sampling.sampler import Sampler
from sbqmc_mpi.stats import observables
from sbqmc_mpi.stats.observables import (
    CURVES,
    OBSERVABLES,
    Kind,
    Observable,
    check_formula,
    spelt_out,
)

RING = ISING | {"model": ISING["model"] | {"h_x": 2.0}, "bath": {"s": 0.8}, "seed": 1}
RING["lattice"] = ISING["lattice"] | {"length": 4}
XYZ = {"kind": "xyz", "alpha_x": 0.2, "alpha_y": 0.8, "alpha_z": 0.5, "h_x": 0.3}
MANY_TERMS = {"model": XYZ, "bath": {"s": 0.8}, "run": {"beta": 5, "sweeps": 1}}
MANY_TERMS["lattice"] = {"kind": "chain", "length": 2, "j_xy": -1, "j_z": -0.3}
MANY_TERMS["bath"]["y"] = {"s": 0.5}


def campaign_for(update, **tables):
    run = {"beta": 4, "sweeps": 1, "update": update}
    return (two_bath() if update == "loops" else RING) | {"run": run} | tables


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in ROOT.glob("sbqmc_mpi/**/*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(counts) > 100 and [name for name, count in counts.items() if count > 1] == []


@pytest.mark.parametrize("update", SAMPLERS)
def test_all_that_is_measured_is_in_the_table(update):
    (point,) = load_campaign(campaign_for(update, measure={"tau": 3, "matsubara": 3})).points
    layout = point.sampler.estimators().layout
    assert layout.scalars.keys() <= OBSERVABLES.keys() and layout.curves.keys() <= CURVES.keys()


def test_a_derived_observable_takes_one_entry(tmp_path, monkeypatch):
    inputs = "chi_{axis}", "c_half_{axis}"
    entry = Observable("time_{axis}", Kind.OTHER, inputs=inputs, formula=lambda chi, c: chi / c)
    for each in spelt_out(entry):
        monkeypatch.setattr(observables, "TABLE", [*observables.TABLE, each])
        monkeypatch.setitem(OBSERVABLES, each.name, each)
    campaign = two_bath(beta=4, precision={"time_x": 0.01})
    campaign["bath"] = {"spectrum": "modes", "omega": [1.0], "gamma": [1.0]}
    sbqmc.run(campaign, tmp_path)
    (point,) = sbqmc.results(tmp_path)
    exact, _ = Exact(campaign, 12).solve(point)
    assert_close(point["time_x"], exact["chi_x"] / exact["c_half_x"], precision=0.01)
    assert "time_x,time_x_error" in cli("results", tmp_path, "--csv").stdout


@pytest.mark.parametrize(
    ("name", "formula", "message"), [("m_z", abs, "not analytic"), ("r_z", np.sqrt, "not a stored")]
)
def test_a_formula_that_would_fail_in_silence_is_refused(name, formula, message):
    entry = Observable("new", Kind.OTHER, inputs=(name,), formula=formula)
    with pytest.raises(ValueError, match=message):
        check_formula(entry, observables.TABLE)


def test_a_sampler_takes_five_members():
    loops = SAMPLERS["loops"]

    class Plain(Sampler):
        name, takes, needs = "plain", loops.takes, ""
        frames = staticmethod(loops.frames)
        vertices = property(lambda self: loops(self.frame).vertices)
        dense = property(lambda self: loops(self.frame).dense)

        def estimators(self):
            return loops(self.frame).estimators()

        def start(self, seed):
            return loops(self.frame).start(seed)

    campaign = two_bath(alpha=[0.5, 0.6], beta=10, sweeps=9)
    low, high = (replace(p, sampler=Plain(p.sampler.frame)) for p in load_campaign(campaign).points)
    ladder = Ladder((low, high), 1, 0)
    assert ladder.seconds > 0 and ladder.memory(1) > 0 and low.sampler.sweep_variance > 0
    assert 0 == low.sampler.distance_to(low.sampler) < low.sampler.distance_to(high.sampler)
    walker = Walker(low, 1, 0)
    while not walker.chain.warm:
        walker.warm_up()
    walker.advance(9)
    assert (walker.record.update, walker.record.sweeps) == ("plain", 9)


def test_a_lattice_takes_one_cell(tmp_path):
    """The table of parameters reads the cells once, so this needs a new process."""
    program = patched(
        "from sbqmc_mpi.physics.cells import CELLS, Cell\n"
        "CELLS['lieb'] = Cell(((2, 0), (0, 2)), ((0, 0), (1, 0), (0, 1)),"
        " ((0, 1, (0, 0)), (0, 2, (0, 0)), (1, 0, (1, 0)), (2, 0, (0, 1))))"
    )
    lattice = {"kind": "lieb", "length": 1, "j_xy": 1, "j_z": 0.6}
    model = {"kind": "spin-boson", "alpha": 0, "h_z": 0.4}
    campaign = {"model": model, "lattice": lattice, "run": {"beta": 2, "sweeps": 10_000}}
    cli("run", write(tmp_path, campaign), "--output", tmp_path, program=program)
    (point,) = sbqmc.results(tmp_path)
    listed = lattice | {"kind": "bonds", "length": 3, "bonds": [[0, 1], [0, 2]]}
    exact = Exact(campaign | {"lattice": listed})
    assert_close(point["energy_spin"], exact.mean(exact.spin) / 3, precision=0.01)
    assert len(point.curves["correlation_z"].grid) > 3


@pytest.mark.parametrize("update", ["auto", *SAMPLERS])
def test_a_part_of_a_model_that_no_sampler_knows_is_refused(update):
    @dataclass(frozen=True)
    class WithTwist(Model):
        twist: float = 0.0

    (point,) = load_campaign(campaign_for(update)).points
    usual = {each.name: getattr(point.sampler.frame.model, each.name) for each in fields(Model)}
    assert choose_sampler(WithTwist(**usual), update).name == point.sampler.name
    with pytest.raises(sbqmc.InputError, match="this model has twist"):
        choose_sampler(WithTwist(**usual, twist=1.0), update)


def test_a_checkpoint_survives_another_order_of_the_terms(monkeypatch):
    def kinds_of_operators(walker):
        state = walker.state()
        numbers = state["configuration.code"] >> TERM_SHIFT
        return np.r_[0, state["tuning.terms"], 0][numbers].tolist()

    def keep_terms(order):
        def expand(frame):
            whole = usual(frame)
            return replace(whole, terms=[whole.terms[number] for number in order])

        monkeypatch.setattr(directed, "expand", expand)

    old, usual = warm_walker(MANY_TERMS), directed.expand
    old.advance(3)
    keep_terms([0, 3, 2, 1])  # the kernels know the field as the first
    new = Walker(load_campaign(MANY_TERMS).points[0], old.record.seed, 0)
    new.restore(old.record, old.state())
    assert not np.array_equal(new.state()["tuning.terms"], old.state()["tuning.terms"])
    assert kinds_of_operators(new) == kinds_of_operators(old)
    assert len(set(kinds_of_operators(new))) > 2

    keep_terms([0, 1, 2])
    other = Walker(load_campaign(MANY_TERMS).points[0], old.record.seed, 0)
    with pytest.raises(sbqmc.SbqmcError, match="that this version lacks"):
        other.restore(old.record, old.state())


def test_terms_keep_the_order_that_formats_1_and_2_took_for_granted():
    """Whoever changes it must give their checkpoints the old order, in `migrations.py`."""
    (point,) = load_campaign(MANY_TERMS).points
    assert [term.label[:2] for term in point.sampler.expansion.terms] == [
        ("h_x",),
        ("bonds",),
        ("bath", 0),
        ("bath", 0),
    ]


def test_raw_columns_of_a_checkpoint_go_by_name():
    estimators = warm_walker(MANY_TERMS).point.sampler.estimators()
    present = replace(estimators, raw_widths={"new": 1, "b": 1, "a": 2})
    assert present.moved(np.arange(1.0, 5), {"a": 2, "gone": 1, "b": 1}).tolist() == [0, 4, 1, 2]


def test_a_point_goes_on_when_its_precision_no_longer_needs_clusters(tmp_path):
    """Only clusters measure `binder_z`, and `auto` prefers directed loops in this paramagnet."""
    assert sample(campaign_for("auto")).update == "directed-loops"
    sbqmc.run(RING | {"run": {"beta": 4, "precision": {"binder_z": 0.5}}}, tmp_path)
    ((key, first),) = records(tmp_path).items()
    sbqmc.run(RING | {"run": {"beta": 4, "sweeps": first.sweeps + 9}}, tmp_path)
    found = [(key, each.update, each.sweeps) for key, each in records(tmp_path).items()]
    assert found == [(key, "clusters", first.sweeps + 9)]


def test_the_least_sweeps_are_those_of_the_sampler_that_runs():
    def least_sweeps(update, name):
        run = {"beta": 400, "precision": {name: 0.5}, "update": update}
        (point,) = load_campaign(RING | {"run": run, "measure": {"tau": 500}}).points
        return point.stops[0].least_sweeps

    of_clusters = least_sweeps("clusters", "chi_z")
    assert least_sweeps("auto", "binder_z") == of_clusters != least_sweeps("auto", "chi_z")
