"""Spins above ½ and the single-ion anisotropy, in each sampler and through a whole campaign."""

import numpy as np
import pytest
from helpers import (
    assert_can_be_stored_after_any_step,
    assert_close,
    long_case,
    records,
    sample,
    slow_among,
    slow_case,
)
from random_models import assert_matches, random_model

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.ladders import build_ladders
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.critical.data.sources import Choice, from_results

UPDATES = ["loops", "clusters", "directed-loops"]
MODE = {"spectrum": "modes", "omega": [1.6], "gamma": [1.0]}


def one_spin(kind="spin-boson", bath=MODE, run=(), **model):
    run = {"beta": 3.0, "sweeps": 4000, **dict(run)}
    return {"model": {"kind": kind, "alpha": 0, **model}, "bath": bath, "run": run}


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("on_lattice", [False, slow_case(True)])
@pytest.mark.parametrize("seed", [5, *map(long_case, [*range(5), *range(6, 18)])])
def test_random_models(seed, on_lattice, update):
    assert_matches(*random_model(seed, on_lattice, 16_000, update, any_spin=True))


def test_the_rotating_wave():
    campaign = one_spin("jaynes-cummings", alpha=0.2, spin=1.5, d_z=-0.1, h_z=0.5)
    assert_matches(campaign | {"run": campaign["run"] | {"sweeps": 20_000}}, 12)


@pytest.mark.parametrize("update", slow_among(UPDATES, "loops", "clusters"))
def test_the_largest_spin_follows_the_brillouin_function(update):
    spin, beta, h = 15, 1.0, 0.2
    axis = "x" if update == "clusters" else "z"
    run = {"beta": beta, "update": update, "sweeps": 2000}
    point = sample(one_spin(spin=spin, run=run, **{f"h_{axis}": h}))
    m = np.arange(-spin, spin + 1)
    mean, square = (np.average(m**n, weights=np.exp(beta * h * m)) for n in (1, 2))
    assert_close(point[f"m_{axis}"], mean, precision=0.02)
    assert_close(point[f"chi_{axis}"], beta * square, precision=0.03)
    assert_close(point["chi_y"], mean / h, precision=0.05)


@pytest.mark.parametrize("update", UPDATES)
def test_for_a_spin_half_d_z_is_a_constant(update):
    plain, shifted = (
        sample(one_spin(alpha=0.3, d_z=d_z, run={"update": update, "sweeps": 500}))
        for d_z in (0, 2)
    )
    assert (plain["energy_spin"].mean, shifted["energy_spin"].mean) == (0, 0.5)
    assert_close(shifted["chi_x"], plain["chi_x"].mean, plain["chi_x"].error, precision=0.05)


@pytest.mark.parametrize("update", ["clusters", "directed-loops"])
def test_a_chain_can_be_stored_after_any_step(update):
    """The directed loops double β on the way, with their worldlines permuted."""
    run = {"beta": 100, "update": update}
    assert_can_be_stored_after_any_step(one_spin(alpha=0.1, spin=1.5, h_x=1.0, run=run))


@pytest.mark.slow
def test_a_cold_spin_is_the_same_in_clusters_and_directed_loops():
    model = {"alpha": 0.03, "spin": 1.5, "h_x": 0.5, "bath": {"s": 1}}
    clusters, directed = (
        sample(one_spin(**model, run={"beta": 300, "update": update, "sweeps": 5000}))
        for update in ("clusters", "directed-loops")
    )
    for name in ("m_x", "chi_z", "chi_y", "energy_coupling"):
        assert_close(directed[name], clusters[name].mean, clusters[name].error, 0.05, name)


@pytest.mark.parametrize("spin", [0, 0.3, -1, 15.5, "1/2"])
def test_other_spins_are_refused(spin):
    with pytest.raises(
        sbqmc.InputError, match=r"spin = .* must be (one of 0\.5, 1, 1\.5|a number)"
    ):
        load_campaign(one_spin(spin=spin))


def test_too_many_worldlines_are_refused():
    lattice = {"kind": "square", "length": 200, "j_z": 1}
    with pytest.raises(sbqmc.InputError, match="2 × spin × sites may be 65,536 at most"):
        load_campaign(one_spin(spin=1) | {"lattice": lattice})


def test_the_defaults_name_the_same_point_as_no_key():
    plain, given = (
        load_campaign(one_spin(**keys)).points for keys in ({}, {"spin": 0.5, "d_z": 0})
    )
    assert (plain[0].key, plain[0].parameters) == (given[0].key, given[0].parameters)
    assert not {"spin", "d_z"} & plain[0].parameters.keys()


@pytest.mark.parametrize(
    ("key", "values", "others"),
    [("d_z", [-0.02, 0.0, 0.02], {"spin": 1}), ("spin", [0.5, 1, 1.5], {})],
)
def test_a_scan_through_a_default_is_one_family(key, values, others, tmp_path):
    def scan(values):
        run = {"beta": [4, 8], "sweeps": 50}
        return one_spin("bose-kondo", {"s": 0.8}, run, alpha=0.1, **others, **{key: values})

    default = 0.5 if key == "spin" else 0.0
    sbqmc.run(scan(default), tmp_path)
    assert len(sbqmc.results(tmp_path).select(**{key: default})) == 2
    sbqmc.run(scan(values), tmp_path)
    results = sbqmc.results(tmp_path)
    assert sorted(point.parameters[key] for point in results) == sorted(2 * values)
    assert sum(key not in record.parameters for record in records(tmp_path).values()) == 2
    (family,) = from_results(results.points, Choice("r_z"), {})
    assert (family.coupling, len(family.data)) == (key, 6)


def test_a_ladder_passes_through_d_z_0():
    campaign = one_spin("bose-kondo", alpha=0.1, spin=1, d_z=[0.1, -0.1, 0])
    (ladder,) = build_ladders(load_campaign(campaign | {"tempering": {"parameter": "d_z"}}))
    assert [point.parameters["d_z"] for point in ladder.points] == [-0.1, 0, 0.1]


@pytest.mark.long
def test_a_search_in_d_z_finds_the_neel_transition_of_the_spin_1_ring(tmp_path, counted_clock):
    """It lies at -0.316(1): Albuquerque, Hamer and Oitmaa, Phys. Rev. B 79, 054412."""
    campaign = {
        "model": {"kind": "spin-boson", "alpha": 0, "spin": 1},
        "lattice": {"kind": "chain", "j_xy": 1, "j_z": 1},
        "search": {"coupling": "d_z", "range": [-1, 0], "core_hours": 0.03},
    }
    sbqmc.run(campaign, tmp_path)
    found = sbqmc.scaling(tmp_path).alpha_c
    print(found)
    assert abs(found.mean + 0.316) < 3 * found.total + 0.002 < 0.05


def test_a_self_consistent_spin_1_has_the_classical_limit(tmp_path):
    """When it is hot, χ is Curie's β S(S + 1)/3, less a little."""
    bath = {"spectrum": "self-consistent", "j": 1}
    run = {"beta": 0.1, "sweeps": None, "precision": {"chi_z": 0.003}}
    sbqmc.run(one_spin("bose-kondo", bath, run, alpha=1, spin=1), tmp_path)
    (point,) = sbqmc.results(tmp_path)
    assert point["chi_z"].mean == pytest.approx(0.1 * 2 / 3, rel=0.01)
