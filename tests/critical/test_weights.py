"""Short pieces of one run, weighted as a fit weights its points, must add up to that run."""

from dataclasses import replace
from math import ceil

import numpy as np
import pytest
from helpers import ISING, sample, slow_among, warm_walker

from sbqmc_mpi.campaign.searches import LEAST_SWEEPS
from sbqmc_mpi.critical.data.points import points_of
from sbqmc_mpi.critical.data.pooling import Neighbours
from sbqmc_mpi.critical.data.scaling import scale
from sbqmc_mpi.critical.data.sources import datum_of
from sbqmc_mpi.critical.hamiltonian import Hamiltonian
from sbqmc_mpi.critical.observables import companions_of
from sbqmc_mpi.rounds.ledger import ENOUGH, SWEEPS_PER_TAU
from sbqmc_mpi.sampling.binning import Bins
from sbqmc_mpi.stats.results import PointResult

PIECES = 300


def lattice(kind, length, beta, h_x=0, **bonds):
    own = {"kind": kind, "length": length} | (bonds or {"j_z": -1})
    return {"model": ISING["model"] | {"h_x": h_x}, "lattice": own, "run": {"beta": beta}}


def spin(kind, alpha, **fields):
    model = {"kind": kind, "alpha": alpha} | fields
    return {"model": model, "bath": {"s": 0.8}, "run": {"beta": 300}}


RUNS = {
    "square": (lattice("square", 8, 8, 1.522), "correlation_ratio_uniform_z"),
    "ring": (lattice("chain", 16, 16, 0.5), "correlation_ratio_uniform_z"),
    "thermal": (lattice("square", 16, 1.763), "correlation_ratio_uniform_z"),
    "bilayer": (lattice("bilayer", 6, 6, j_xy=1, j_z=1, g=2.52), "correlation_ratio_staggered_z"),
    "spin-boson": (spin("spin-boson", 0.36, h_x=0.1), "chi_z"),
    "two-bath": (spin("two-bath", 0.76), "chi_xy"),
}


def pieces_and_whole(campaign, sweeps):
    walker = warm_walker(campaign | {"run": campaign["run"] | {"sweeps": 1}})
    estimators, records = walker.point.sampler.estimators(), []

    def record_of(bins):
        arrays = {"bins": bins.means, "bin_sweeps": bins.sweeps, "comoments": bins.comoments}
        return replace(walker.record, replica=len(records), **arrays)

    whole = Bins(estimators)
    for _ in range(PIECES):
        piece = Bins(estimators)
        while missing := sweeps - piece.sweeps.sum():
            rows = walker.chain.advance(missing)
            piece.add(rows), whole.add(rows)
        records.append(record_of(piece))
    return records, record_of(whole)


def weighted(records, observable):
    """The mean of each observable as the fit takes it, and its error."""
    model = records[0].parameters
    size = "length" if "length" in model else "beta"
    names = [observable, *companions_of(observable, Hamiltonian(model), size)]
    data = [datum_of(PointResult([record]), names, model) for record in records]
    # A family needs a second size.
    larger = model | {name: 2 * model[name] for name in {size, "beta"}}
    other = replace(data[0], parameters=larger, noise={})
    coupling = "alpha" if size == "beta" else "j_z"
    points = points_of(scale([*data, other], observable, coupling, None))[1]
    points = points.subset(points.size == model[size])
    whiten = points.whitening(np.zeros(len(points.size)))[0]
    design = whiten @ (points.channel[:, None] == np.unique(points.channel))
    covariance = np.linalg.inv(design.T @ design)
    means = covariance @ design.T @ (whiten @ points.value)
    return means, np.sqrt(np.diag(covariance))


@pytest.mark.parametrize("name", slow_among(RUNS, *list(RUNS)[2:]))
def test_the_shortest_points_add_up_to_the_whole_run(name):
    campaign, observable = RUNS[name]
    tau = sample(campaign | {"run": campaign["run"] | {"sweeps": 5000}})[observable].tau_int
    sweeps = max(LEAST_SWEEPS, ceil(ENOUGH * SWEEPS_PER_TAU * tau))
    pieces, whole = pieces_and_whole(campaign, sweeps)
    (means, errors), (right, its_errors) = (
        weighted(pieces, observable),
        weighted([whole], observable),
    )
    print(name, ((means - right) / its_errors).round(2), (errors / its_errors).round(2))
    assert np.all(abs(means - right) < its_errors)
    assert np.all((errors > 0.8 * its_errors) & (errors < 1.3 * its_errors))


def test_a_sharp_peak_of_the_variance_is_kept():
    """As at a first-order transition. Its neighbours do not inherit it."""
    position, rng = np.linspace(0, 1, 15), np.random.default_rng(1)
    true = 1 + 1000 * np.exp(-(((position - 0.5) / 0.07) ** 2))
    measured = true * rng.chisquare(40, len(true)) / 40
    neighbours = Neighbours(position, np.full(len(true), 200), measured[:, None])
    pooled = neighbours.covariances(measured[:, None, None]).ravel()
    assert pooled == pytest.approx(measured, rel=0.2)
