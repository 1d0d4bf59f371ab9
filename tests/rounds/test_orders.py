"""A search reads the Hamiltonian, however that is written, and finds its order."""

import logging
from itertools import product

import numpy as np
import pytest
from counted_work import run_a_few_chains
from helpers import long_case, records, refusal, slow_case, write
from helpers import sbqmc as cli
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from known_transitions import HEISENBERG, cavity, cell, magnet

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.critical.rivals import FIRST_ORDER, Rivals
from sbqmc_mpi.stats.observables import meaning_of

pytestmark = pytest.mark.usefixtures("counted_clock")
SQUARE_BONDS = [[0, 0, [1, 0]], [0, 0, [0, 1]]]


def searching(model, coupling, low, seconds=10, **tables):
    search = {"coupling": coupling, "range": [low, 4 * low], "core_hours": seconds / 3600}
    return model | {"search": search} | tables


def square(*own, **couplings):
    bonds = [[*bond, *each] for bond, each in zip(SQUARE_BONDS, own, strict=True)]
    return cell([[1, 0], [0, 1]], [[0, 0]], bonds, **couplings)


EASY_AXIS = magnet("square", {"d_z": -2}, j_z=-1, j_xy=-1)
OWN_RING = cell([[1]], [[0]], [[0, 0, [1], 0, -1]])
# A sign on every second pair of sites turns it into the ferromagnet.
TWO_UP_TWO_DOWN = cell([[2]], [[0], [1]], [[0, 1, [0]], [1, 0, [1], "g"]], j_z=-1, g=-1)
# Its weak ferromagnetic bonds compete with strong ones between second neighbours.
ANTIPHASE = cell([[1]], [[0]], [[0, 0, [1], 0, -0.2], [0, 0, [2], 0, 1]])
SPELLINGS = {
    "sites": (EASY_AXIS | {"sites": [{"spin": 1}]}, "temperature", 1.775, 0.003),
    "own bonds": (OWN_RING, "h_x", 0.5, 0),
    "negative g": (magnet("bilayer", j_z=-1, g=-1), "temperature", 0.8019, 0.001),
    "antiferromagnet": (magnet("chain", j_z=1), "h_x", 0.5, 0),
    "signs in a cell": (TWO_UP_TWO_DOWN, "h_x", 0.5, 0),
    "stripes": (square([0, -1], [0, 1]), "temperature", 0.567296, 0),
    "field on y": (magnet("chain", j_z=-1) | {"sites": [{"h_y": -1}]}, "h_y", 0.5, 0),
}
QUICK = ("sites", "own bonds", "negative g")


@pytest.mark.parametrize(
    "name", [slow_case(name) if name in QUICK else long_case(name) for name in SPELLINGS]
)
def test_every_spelling_gives_the_transition(name, tmp_path):
    model, coupling, place, error = SPELLINGS[name]
    sbqmc.run(
        searching(model, coupling, round(place / 1.9, 2), 10 if name in QUICK else 20), tmp_path
    )
    table = tmp_path / "table.csv"
    table.write_text(cli("results", tmp_path, "--csv").stdout)
    for found in (
        sbqmc.scaling(tmp_path),
        sbqmc.scaling(table, coupling=coupling, find_z=coupling != "temperature"),
    ):
        assert found.transition == "continuous"
        assert abs(found.alpha_c.mean - place) < 4 * found.alpha_c.total + error < 0.04 * place


def theory_of(campaign):
    (search,) = load_campaign(campaign).searches
    return search.observable, search.order, search.obstacle


@pytest.mark.parametrize(
    ("model", "observable", "order"),
    [
        (magnet("square", j_z=-1), "uniform_z", ()),
        (square([0, 1], [0, 1]), "staggered_z", ()),
        (square([0, 1], [0, -1]), "order_z", "j_z"),
        (square([], ["g"], j_z=1, g=-2), "order_z", "j_z"),
        (magnet("square", {"spin": 1, "d_z": -2}, j_z=-0.9, j_xy=-1), "uniform_z", ()),
        (magnet("cubic", j_xy=1, j_z=-0.5), "staggered_xy", ()),
        (magnet("bilayer", j_z=1, g=-1), "order_z", "j_z"),
        (magnet("triangular", j_z=1), "order_z", None),
        (magnet("square", j_z=1, decay=3), "staggered_z", None),
        (magnet("square", {"h_z": 0.5}, j_z=1), "staggered_z", ()),
        (
            magnet("square", {"h_z": 1}, j_z=-1) | {"sites": [{"at": "odd", "h_z": -1}]},
            "uniform_z",
            (),
        ),
        (magnet("square", j_z=1) | {"measure": {"order": [0.5, 0]}}, "order_z", [0.5, 0]),
    ],
)
def test_the_order_follows_from_the_bonds(model, observable, order):
    expected = f"correlation_ratio_{observable}", order, None
    assert theory_of(searching(model, "temperature", 0.4)) == expected


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (magnet("square", **HEISENBERG), "a Heisenberg magnet"),
        (magnet("square", j_xy=-1, j_z=1), "a Heisenberg magnet"),
        (square([1, 1], [-2, -2]), "a Heisenberg magnet"),
        (
            EASY_AXIS | {"model": EASY_AXIS["model"] | {"spin": 1}, "sites": [{"spin": 0.5}]},
            "a Heisenberg",
        ),
        (square([1, 0.5], [1, 1]), "turn freely in a plane"),
        (OWN_RING, "a chain with"),
        (magnet("square", {"h_z": 1}, j_z=-1) | {"sites": [{"at": "odd", "h_z": 2}]}, "rounds"),
        (magnet("chain", {"h_z": 1}, j_z=1) | {"sites": [{"at": "odd", "h_z": -1}]}, "rounds"),
    ],
)
def test_so_does_the_reason_why_there_is_none(model, reason):
    assert reason in theory_of(searching(model, "temperature", 0.4))[2]


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    signs=st.lists(st.sampled_from([1, -1]), min_size=4, max_size=4),
    alternates=st.tuples(*[st.sampled_from([1, -1])] * 2),
    bond=st.sampled_from([(0, -1), (-1, 0), (-1, -1), (-1, 0.5), (-1, 1), (-0.5, -1)]),
)
def test_turning_some_spins_changes_only_the_wave(signs, alternates, bond):
    """They turn about z, or about x in the Ising model. The cell has 2 × 2 sites."""
    places, bonds = list(product((0, 1), repeat=2)), []
    for (i, place), direction in product(enumerate(places), np.eye(2, dtype=int)):
        step, target = np.divmod(place + direction, 2)
        j = places.index(tuple(target))
        sign = signs[i] * signs[j] * int(np.prod(np.power(alternates, step)))
        bonds.append([i, j, step.tolist(), sign * bond[0], bond[1] * (1 if bond[0] else sign)])
    turned = cell([[2, 0], [0, 2]], [[*each] for each in places], bonds)
    plain = magnet("square", j_xy=bond[0], j_z=bond[1])
    found, expected = (
        load_campaign(searching(model, "temperature", 0.4, 100)).searches[0]
        for model in (turned, plain)
    )
    meaning = meaning_of(found.observable)
    assert (found.obstacle, meaning.axis) == (
        expected.obstacle,
        meaning_of(expected.observable).axis,
    )
    if expected.observable == "stiffness":  # which has no wave
        assert found.universality.jump == pytest.approx(expected.universality.jump)
        return
    own, wave = found.hamiltonian.model.bonds, found.hamiltonian.on_sites(meaning.wave).real
    assert np.all(own.couplings[:, int(meaning.axis == "z")] * wave[own.pairs].prod(axis=1) < 0)


def test_beta_follows_the_size_of_own_bonds():
    strong = cell([[1]], [[0]], [[0, 0, [1], 0, -100]])
    (own,), (named,) = (
        load_campaign(searching(model, "h_x", 10)).searches
        for model in (strong, magnet("chain", j_z=-100))
    )
    assert own.rule == named.rule


ON_Y = {"kind": "xyz", "alpha_x": 0, "alpha_y": 0.2, "alpha_z": 0}


@pytest.mark.parametrize(
    ("model", "coupling", "ends", "observable"),
    [
        (cavity(-0.2, alpha_x=2), "h_z", [0.1, 4], "chi_uniform_x"),
        (
            magnet("square", {"h_z": 0.5}, j_z=-1),
            "j_xy",
            [-2, -0.1],
            "correlation_ratio_uniform_xy",
        ),
        (
            magnet("square", {"h_z": 0.5}, j_xy=-1),
            "j_z",
            [-3, -0.1],
            "correlation_ratio_uniform_xy",
        ),
        (magnet("chain", {"h_x": 0.9}), "j_z", [-2, 1.5], "correlation_ratio_uniform_z"),
        (
            magnet("chain", j_xy=-1) | {"model": ON_Y, "bath": {"s": 1}},
            "h_z",
            [0.5, 2],
            "chi_ratio_uniform_y",
        ),
        (
            magnet("ladder", j_z=-1, g=-1, length=[9, 15, 27]),
            "h_x",
            [0.5, 2],
            "correlation_ratio_order_z",
        ),
    ],
)
def test_an_order_that_no_field_follows_is_crossed(model, coupling, ends, observable):
    search = {"coupling": coupling, "range": ends, "core_hours": 1}
    assert theory_of(model | {"search": search})[::2] == (observable, None)


def test_a_field_between_two_equal_axes_is_sent_to_one(tmp_path):
    spin = {"model": {"kind": "two-bath", "h_x": 0.3, "h_y": 0.3}, "bath": {"s": 0.6}}
    assert "Put the field on one" in refusal("plan", write(tmp_path, searching(spin, "alpha", 0.2)))


@pytest.mark.slow
def test_a_peak_may_lie_across_the_legs_of_a_ladder(tmp_path):
    legs, diagonals = (
        [[n, n ^ swap, [1], 0, j] for n in (0, 1)] for swap, j in ((0, -1), (1, -0.1))
    )
    ladder = cell([[1, 0]], [[0, 0], [0, 1]], [*legs, *diagonals, [0, 1, [0], 0, 1]])
    sbqmc.run(searching(ladder, "h_x", 0.4, 18), tmp_path)
    assert sbqmc.results(tmp_path).select(order=[0, 0.5])


def test_two_orders_meet_where_a_rotation_makes_their_bonds_equal():
    assert (
        theory_of(searching(magnet("square", j_xy=-1), "j_z", 0.5))[0]
        == "share_staggered_z_uniform_xy"
    )


@pytest.mark.slow
def test_plan_says_what_run_will_say(tmp_path):
    campaign = searching(magnet("chain", j_z=-1), "temperature", 0.2, seconds=36_000)
    plan = sbqmc.plan(campaign)
    sbqmc.run(campaign, tmp_path)
    (ended,) = sbqmc.status(tmp_path).searches
    assert ended.ending in plan.warnings[0] and max(plan.core_hours, ended.core_hours) < 0.05


def test_a_search_takes_the_lengths_that_its_order_fits(tmp_path):
    def campaign(order, **lattice):
        model = magnet("triangular", j_z=1, **lattice)
        return searching(model, "h_x", 0.4, 3600, measure={"order": order})

    def sizes(*arguments, **lattice):
        return load_campaign(campaign(*arguments, **lattice)).searches[0].sizes[:4]

    assert sizes(["1/3", "2/3"]) == (6, 9, 12, 18)
    assert sizes(["1/3", "1/2"], length=[4, 6, 8, 12, 18]) == (6, 12, 18)
    assert "exact fractions" in refusal("plan", write(tmp_path, campaign([0.333, 0.667])))


@pytest.mark.slow
def test_competing_bonds_get_the_peak_of_the_structure_factor(tmp_path, caplog):
    campaign = searching(ANTIPHASE, "h_x", 0.2, 40)
    with caplog.at_level(logging.INFO, "sbqmc"):
        sbqmc.run(searching(ANTIPHASE, "h_x", 0.2, 25), tmp_path)
    assert "S(q) peaks at Q = (1/4)" in caplog.text
    before = records(tmp_path)
    run_a_few_chains(campaign, tmp_path)
    new = [
        record
        for key, record in records(tmp_path).items()
        if record.sweeps > getattr(before.get(key), "sweeps", 0)
    ]
    assert new and all(record.parameters["order"] == [0.25] for record in new)
    found = sbqmc.scaling(tmp_path)
    assert (found.observable, found.parameters["order"]) == ("correlation_ratio_order_z", [0.25])
    assert len(sbqmc.status(tmp_path).searches) == 1
    assert sbqmc.plot(tmp_path, found.observable, against="h_x").axes
    assert "0.25" in cli("results", tmp_path, "--where", "order=[0.25]", "--csv").stdout


@pytest.mark.slow
def test_a_staggered_peak_needs_no_further_wave(tmp_path):
    sbqmc.run(searching(magnet("chain", j_z=1, decay=3), "h_x", 0.2, 15), tmp_path)
    assert not any("order" in record.parameters for record in records(tmp_path).values())
    assert sbqmc.scaling(tmp_path).observable == "correlation_ratio_staggered_z"


@pytest.mark.long
def test_the_triangular_antiferromagnet(tmp_path):
    """Isakov and Moessner (2003) have 0.825(25)."""
    sbqmc.run(searching(magnet("triangular", j_z=1), "h_x", 0.4, 1800), tmp_path)
    found = sbqmc.scaling(tmp_path)
    assert [round(3 * abs(each)) for each in found.parameters["order"]] == [1, 1]
    assert abs(found.alpha_c.mean - 0.825) < 3 * 0.025 and found.alpha_c.total < 0.025


@pytest.mark.slow
def test_a_search_goes_on_after_a_false_verdict_of_first_order(tmp_path, monkeypatch, caplog):
    """Its points are run until they count, and those that do not yet are named."""

    def short():
        return {p.parameters["alpha_x"] for p in sbqmc.results(tmp_path) if p.doubt == "short"}

    def run(seconds):
        sbqmc.run(searching(cavity(0.8, h_z=1.2), "alpha_x", 0.2, seconds), tmp_path)
        return 3600 * sbqmc.status(tmp_path).searches[0].core_hours

    monkeypatch.setattr(Rivals, "contenders", [FIRST_ORDER])
    with caplog.at_level(logging.INFO, "sbqmc"):
        assert run(8) == pytest.approx(8, abs=1)
    assert sbqmc.scaling(tmp_path).transition != "continuous"
    assert f"{len(at_first := short())} points of length = 16" in caplog.text
    assert run(25) == pytest.approx(25, abs=1.5)
    assert len(at_first & short()) < len(at_first) / 2
