"""The error of an average over disorder covers what its samples have missed, and no more."""

from functools import cache, reduce

import h5py
import numpy as np
import pytest
from helpers import assert_close, records, slow_among

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.disorder import quantiles
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.critical.data.noise import correlation
from sbqmc_mpi.critical.data.sources import datum_of
from sbqmc_mpi.stats.layout import Layout
from sbqmc_mpi.stats.records import Record
from sbqmc_mpi.stats.results import PointResult

LAYOUT = Layout({"chi_z": 0})


def chain(length, samples, seed=1, beta=20, run=(), **disorder):
    return {
        "seed": seed,
        "model": {"kind": "spin-boson", "alpha": 0, "h_x": float("h_x" in disorder)},
        "lattice": {"kind": "chain", "length": length, "periodic": False, "j_xy": 1, "j_z": 1},
        "disorder": {"samples": samples, **disorder},
        "run": {"beta": beta} | (dict(run) or {"sweeps": 100}),
    }


# Exact values of some model, from the factors of each sample in a row.


def dimer(beta):
    """χ_z of one spin of a Heisenberg dimer."""

    def chi(j):
        x = np.maximum(beta * j[:, 0], 1e-9)
        return beta / 2 * (np.exp(-x) - np.expm1(-x) / x) / (1 + 3 * np.exp(-x))

    return chi


def free_spins(beta):
    """χ across the field."""
    return lambda h: np.mean(np.tanh(beta * (abs(h) + 1e-9) / 2) / (2 * abs(h) + 2e-9), axis=1)


def energy(factors):
    return -np.mean(factors * np.tanh(factors), axis=1)


def ising_ends(j):
    """The correlation between the ends of a classical chain, which a few samples carry."""
    return np.prod(np.tanh(j), axis=1)


def loose_spins(j):
    """A spin that has lost both its bonds is free, and at β = 400 outweighs all others."""
    return 0.5 + 0.1 * np.mean(j == 0, axis=1) + 100 * np.mean((j[:, 1:] + j[:, :-1]) == 0, axis=1)


def first_bond(j):
    return np.tanh(10 * j[:, 0])


def first_gap(h):
    return free_spins(50)(h[:, :1])


def diluted(share):
    return {"values": [1, 0], "weights": [1 - share, share]}


POWER_LAW = {"values": np.geomspace(1e-3, 1, 40), "weights": np.geomspace(1e-3, 1, 40) ** 0.8}
# The bonds of a chain, the distribution of their factors, and the exact value.
HARD = {
    "rare bond": (1, diluted(0.02), dimer(20)),
    "rarer bond": (1, diluted(0.002), dimer(20)),
    "one of many": (1, {"values": np.arange(100) / 50}, dimer(1000)),
    "rare in the middle": (1, {"values": [-1, 0, 1], "weights": [50, 1, 50]}, free_spins(50)),
    "small gaps": (1, {"uniform": [0, 1]}, dimer(100)),
    "smaller gaps": (1, {"uniform": [0, 1]}, dimer(3000)),
    "through 0": (1, {"uniform": [-1, 3]}, free_spins(500)),
    "normal to 0": (1, {"normal": [1, 0.4]}, free_spins(500)),
    "power law": (1, POWER_LAW, dimer(1000)),
    "several sites": (6, {"uniform": [0, 1]}, free_spins(1000)),
    "two rare bonds": (4, diluted(0.03), loose_spins),
    "one of a dozen": (12, diluted(0.01), free_spins(50)),
    "a measured bond": (24, diluted(0.002), first_bond),
    "a measured site": (24, {"uniform": [0, 1]}, first_gap),
    "a product": (8, {"uniform": [0, 2]}, ising_ends),
}
ORDINARY = {
    "uniform": (1, {"uniform": [0.5, 1.5]}, dimer(5)),
    "normal": (1, {"normal": [1, 0.2]}, energy),
    "two values": (3, {"values": [1, 0.2], "weights": [0.7, 0.3]}, energy),
    "either sign": (4, {"normal": [0, 1]}, energy),
    "many sites": (64, {"uniform": [0, 2]}, energy),
    "many diluted": (64, diluted(0.1), energy),
}


@cache
def averages(name):
    """Returns the true average, and the estimates of 100 seeds for each count of samples."""
    bonds, distribution, exact = (HARD | ORDINARY)[name]
    is_of_a_site = exact in (first_bond, first_gap)
    ising = chain(bonds + 1, 200, j=distribution) | {
        "measure": {"sites": [0]} if is_of_a_site else {}
    }
    ising["lattice"]["j_xy"] = 0
    (point,) = load_campaign(ising).points
    disorder, found = point.disorder, {20: [], 50: [], 200: []}
    chances = np.random.default_rng(0).random((4_000_000 // bonds, bonds))
    truth = exact(quantiles(disorder.distributions["j"], chances)).mean()
    for seed in range(100):
        values = exact(np.array([disorder.factors(seed, n)["j"] for n in point.chain_numbers]))
        chains = [
            Record(
                *(point.key, point.parameters, "exact", LAYOUT, seed, number),
                *(np.array([[value]]), np.array([1]), np.zeros((1, 1))),
                rarity=disorder.rarity(seed, number),
                probes=point.probes,
            )
            for number, value in zip(point.chain_numbers, values, strict=True)
        ]
        for samples, own in found.items():
            own.append(PointResult([each for each in chains if each.replica < samples])["chi_z"])
    return truth, {n: np.array([(e.mean, e.error) for e in own]).T for n, own in found.items()}


@pytest.mark.parametrize("name", slow_among([*HARD, *ORDINARY], *[*HARD, *ORDINARY][1:]))
def test_averages_are_seldom_far_off_and_their_errors_not_too_wide(name):
    """Flagged averages count like any other."""
    truth, found = averages(name)
    for samples, (means, errors) in found.items():
        far_off, width = np.sum(abs(means - truth) > 3 * errors), np.sqrt(np.mean(errors**2))
        scatter = np.sqrt(np.mean((means - truth) ** 2))
        print(f"{name}, {samples}: {far_off} far off, errors {width / scatter:.2f} of the scatter")
        assert far_off <= 3
        assert width <= (1.3 if name in ORDINARY else 2) * scatter


@pytest.mark.parametrize(
    ("campaign", "chi_z", "precision"),
    [
        (chain(2, 40, seed=2, j=diluted(0.02)), 0.59, 0.2),
        (chain(2, 50, seed=125, beta=100, j={"uniform": [0, 1]}), 2.400, 0.3),
    ],
    ids=["rare bond", "long tail"],
)
def test_what_no_sample_has_met_is_within_the_error(campaign, chi_z, precision, tmp_path):
    sbqmc.run(campaign, tmp_path)
    (point,), samples = sbqmc.results(tmp_path), sbqmc.results(tmp_path, samples=True)
    means = np.array([each["chi_z"].mean for each in samples])
    assert chi_z - means.mean() > 10 * means.std() / len(means) ** 0.5
    assert point["chi_z"].mean == pytest.approx(means.mean())
    assert abs(point["chi_z"].mean - chi_z) < 3 * point["chi_z"].error < 3 * precision * chi_z
    curve = point.curves["chi_z"]
    assert curve.error[0] == pytest.approx(point["chi_z"].error, rel=0.02)
    assert curve.covariance[0, 0] == pytest.approx(curve.error[0] ** 2)


def test_probes_count_nowhere_as_samples(tmp_path):
    campaign = chain(2, 20, j=diluted(0.02))
    sbqmc.run(campaign, tmp_path)
    (point,), (status,) = sbqmc.results(tmp_path), sbqmc.status(tmp_path).points
    assert (point.replicas, point.sweeps, status.sweeps, status.progress) == (20, 2000, 2000, 1)
    assert len(records(tmp_path)) == 23
    with h5py.File(tmp_path / "results.h5") as file:
        assert [len(each) for each in file["points"].values()] == [20]


@pytest.mark.slow
def test_a_spin_that_two_rare_fields_set_free_is_within_the_error(tmp_path):
    campaign = chain(2, 20, beta=200, h_x=diluted(0.05), h_z=diluted(0.05))
    campaign["model"]["h_z"], campaign["lattice"] = 1, {"kind": "chain", "length": 2}
    sbqmc.run(campaign, tmp_path)
    exact = 0.95**2 / 8**0.5 + 2 * 0.95 * 0.05 / 2 + 0.05**2 * 50
    found = sbqmc.results(tmp_path)[0]["chi_y"]
    assert abs(found.mean - exact) < 2 * found.error < 2


@pytest.mark.slow
def test_an_average_without_its_probes_is_marked(tmp_path, caplog):
    for seed in (2, 3):
        sbqmc.run(chain(2, 15, seed, j=diluted(0.02)), tmp_path / str(seed))
    sbqmc.merge([tmp_path / "2", tmp_path / "3"])
    (point,) = sbqmc.results(tmp_path / "2")
    assert point.replicas == 30 and "for lack of probes" in caplog.text
    assert not (point["chi_z"].reliable or point.curves["chi_z"].reliable)
    sbqmc.run(chain(2, 20, 2, j=diluted(0.02)), tmp_path / "2")
    assert_close(sbqmc.results(tmp_path / "2")[0]["chi_z"], 0.59, precision=0.2)


@pytest.mark.slow
def test_the_points_of_a_scan_miss_the_same_rare_samples(tmp_path):
    sbqmc.run(chain(2, 40, seed=2, beta=[19, 20], j=diluted(0.02)), tmp_path)
    points = sbqmc.results(tmp_path).points
    assert correlation([datum_of(point, ["chi_z"], {}) for point in points])[0, 1] > 0.9
    difference = points[1].to_pyerrors()["chi_z"] - points[0].to_pyerrors()["chi_z"]
    difference.gamma_method(S=0)
    assert difference.dvalue < 0.2 * points[0]["chi_z"].error


@pytest.mark.slow
def test_an_entropy_that_only_rare_samples_have_is_within_the_error(tmp_path):
    campaign = chain(2, 20, seed=2, beta=10, j=diluted(0.02))
    sbqmc.run(campaign | {"measure": {"thermodynamics": True, "sites": [0]}}, tmp_path)
    (point,) = sbqmc.results(tmp_path)
    free = 0.02 * np.log(2)
    assert_close(point["free_energy"], -0.98 * 3 / 8 - free / 10, precision=0.05)
    assert abs(point["entropy"].mean - free) < 2 * point["entropy"].error < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    "disorder",
    [
        {"j": {"normal": [1, 0.3]}},
        {"alpha": {"normal": [1, 0.3]}},
        {"alpha": diluted(0.001), "h_x": diluted(0.001), "j": diluted(0.001)},
    ],
    ids=str,
)
@pytest.mark.parametrize("lattice", [{"j_xy": -1}, {"j_xy": 0, "j_z": -1}], ids=str)
def test_probes_never_stop_a_campaign_whose_samples_can_run(disorder, lattice, tmp_path):
    campaign = chain(3, 20, beta=10, run={"sweeps": 64}, **disorder) | {"bath": {"s": 1}}
    campaign["model"] |= {"alpha": 0.5, "h_x": 0.3}
    campaign["lattice"] |= lattice | {"periodic": True}
    assert sbqmc.run(campaign, tmp_path).finished
    (point,), samples = sbqmc.results(tmp_path), sbqmc.results(tmp_path, samples=True)
    assert point.observables.keys() == reduce(set.intersection, (set(each) for each in samples))
    assert 0 < point["energy"].error < 0.1 * abs(point["energy"].mean)
