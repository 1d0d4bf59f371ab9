"""[measure] order, in each sampler. The random models of the other files have one too."""

import pytest
from helpers import assert_can_be_stored_after_any_step, assert_close, sample, slow_among
from random_models import assert_matches

from sbqmc_mpi import InputError
from sbqmc_mpi.campaign.loading import load_campaign


def ring(order, update="auto", lattice=(), sweeps=6000, **model):
    return {
        "model": {"kind": "spin-boson", "alpha": 0, **model},
        "lattice": {"kind": "chain", "length": 6, "j_z": 1} | dict(lattice),
        "measure": {"order": order},
        "run": {"beta": 3, "sweeps": sweeps, "update": update},
    }


@pytest.mark.parametrize("update", ["clusters", "directed-loops"])
def test_three_sublattices_against_another_program(update):
    point = sample(ring(["1/3"], update, sweeps=20_000, h_x=0.9, h_z=0.5))
    exact = {"chi_order_x": 0.1886146, "structure_order_x": 0.0912499}
    exact |= {"chi_order_z": 0.5337121, "structure_order_z": 0.2560744}
    for name, value in (exact | {"chi_staggered_z": 1.19123}).items():
        assert_close(point[name], value, precision=0.03, name=name)


LADDER = {"kind": "ladder", "length": 4, "g": -0.7}
TRIANGLES = {"kind": "kagome", "length": 1, "periodic": False}
SPECIAL = {
    "signs, by loops": ring("j_z", "loops", LADDER | {"j_xy": 0.6}),
    "signs, by clusters": ring("j_z", "clusters", LADDER, h_x=0.8),
    "signs of the plane": ring("j_xy", "directed-loops", LADDER | {"j_xy": -1}, h_z=0.3),
    "loops in a field": ring([0.2], "loops", {"j_z": -1, "j_xy": 0.5}, h_z=0.3),
    "across a ladder": ring(["1/4", "1/2"], "loops", LADDER | {"j_xy": 0.6}),
    "places in a cell": ring(["2/3", "1/3"], "clusters", TRIANGLES, h_x=0.7),
}


@pytest.mark.parametrize("name", slow_among(SPECIAL, *list(SPECIAL)[1:]))
def test_against_diagonalisation(name):
    assert "chi_order_xy" in assert_matches(SPECIAL[name], 0)


@pytest.mark.parametrize("name", list(SPECIAL)[:3])
def test_a_chain_can_be_stored_after_any_step(name):
    assert_can_be_stored_after_any_step(SPECIAL[name])


def test_a_fraction_and_its_number_name_one_point():
    keys = {load_campaign(ring(each)).points[0].key for each in (["1/3"], [1 / 3], " 2/6")}
    assert len(keys) == 1 and load_campaign(ring([0.5])).points[0].key not in keys


@pytest.mark.parametrize(
    ("campaign", "message"),
    [
        (ring(["1/0"]), "must be a wave vector"),
        (ring("j_xy"), "needs bonds with a j_xy"),
        (ring("K"), "must be a wave vector"),
        (ring([]), "must be a wave vector"),
        (ring([0.5, 0.5]), "one number for each"),
        (ring("j_z", lattice={"kind": "triangular"}), "no signs that repeat"),
        (ring("j_z", lattice={"decay": 3}), "no signs that repeat"),
        (ring([0.5], lattice={"kind": "bonds", "bonds": [[0, 1]]}), "with a unit cell"),
        (ring([0.5], lattice={"length": 1}), "more than one site"),
    ],
)
def test_faulty_orders_are_refused_with_their_cause(campaign, message):
    with pytest.raises(InputError, match=message):
        load_campaign(campaign)
