"""Lattices from a unit cell: their geometry, their observables, and what is refused."""

import numpy as np
import pytest
from helpers import assert_close, long_case, sample
from hypothesis import given
from hypothesis import strategies as st
from random_models import assert_matches
from scipy.sparse import coo_array, csgraph
from site_graphs import SiteGraph

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.physics.cells import CELLS, Cell
from sbqmc_mpi.physics.lattices import Lattice
from sbqmc_mpi.physics.separations import separations_of

DIMERS = {"kind": "cell", "vectors": [[2.0]], "basis": [[0.0], [1.0]]}
DIMERS["bonds"] = [[0, 1, [0]], [1, 0, [1], "g"]]
TRIMERS = {"kind": "cell", "vectors": [[2.5, 0]], "basis": [[0, 0], [0.7, 0.4], [1.9, -0.3]]}
TRIMERS["bonds"] = [[0, 1, [0]], [1, 2, [0], -0.5, -0.8, "g"], [0, 2, [-1]]]


def magnet(lattice, j_xy=1, j_z=1, model=(), **run):
    return {
        "model": {"kind": "spin-boson", "alpha": 0, **dict(model)},
        "lattice": {"length": 2, "j_xy": j_xy, "j_z": j_z} | lattice,
        "run": {"beta": 2, "sweeps": 6000} | run,
    }


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("length", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", CELLS)
def test_the_geometry_is_that_of_sites_a_unit_apart(kind, length, periodic):
    lattice = Lattice(CELLS[kind], length, periodic)
    graph = SiteGraph({"kind": kind, "length": length, "periodic": periodic})
    bonds = sorted(sorted(bond[:2]) for bond in graph.bonds)
    assert sorted(map(sorted, lattice.edges[:, :2].tolist())) == bonds

    separations = separations_of(lattice)
    numbers = separations.numbers[separations.keys[:, 0, None] + separations.keys[:, 1]]
    for number, r in enumerate(separations.vectors):
        np.testing.assert_array_equal(numbers == number, graph.are_apart_by(r))
    np.testing.assert_array_equal(separations.counts, np.bincount(numbers.ravel()))
    values = np.random.default_rng(1).normal(size=len(separations.counts))
    direct = [
        np.sum(values[numbers] * graph.cosines(q)) / graph.n for q in separations.wave_vectors
    ]
    np.testing.assert_allclose(separations.transform(values[None])[0], direct, atol=1e-9)

    values = np.random.default_rng(2).normal(size=graph.n)
    summed = lattice.summed_around(1 / (1 + lattice.distances))(values)
    np.testing.assert_allclose(summed, 1 / (1 + graph.distances) @ values, atol=1e-9)


STEPS = st.tuples(st.integers(-2, 2), st.integers(-2, 2))


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 1), STEPS), min_size=1, max_size=5))
def test_a_cell_is_connected_if_its_lattices_are(bonds):
    cell = Cell(((1, 0), (0, 1)), ((0, 0), (0.5, 0.5)), tuple(bonds))

    def parts(length):
        lattice = Lattice(cell, length, periodic=True)
        ends = tuple(lattice.edges[:, :2].T)
        graph = coo_array((np.ones(len(ends[0])), ends), (lattice.sites,) * 2)
        return csgraph.connected_components(graph)[0]

    assert cell.is_connected == all(parts(length) == 1 for length in (30, 7, 11, 13, 17, 19, 23))


CASES = {
    "honeycomb": magnet({"kind": "honeycomb"}, j_z=0.6, model={"h_z": 0.3}),
    "honeycomb by loops": magnet({"kind": "honeycomb"}, update="loops"),
    "triangular": magnet({"kind": "triangular", "length": 3}, -1, -0.4, update="loops"),
    "bilayer": magnet({"kind": "bilayer", "g": 1.7}, update="directed-loops"),
    "trimers": magnet(TRIMERS | {"g": 0.6}, -1, 0.5, update="directed-loops"),
    "long-range trimers": magnet(
        TRIMERS | {"decay": 1.5, "bonds": [bond[:3] for bond in TRIMERS["bonds"]]},
        *(0, -0.6, {"h_x": 0.9}),
        update="clusters",
    ),
}


@pytest.mark.parametrize(
    "name", [*list(CASES)[:1], *list(CASES)[4:], *map(long_case, list(CASES)[1:4])]
)
def test_against_diagonalisation(name):
    point = assert_matches(CASES[name], 0)
    assert "stiffness" in point or "decay" in CASES[name]["lattice"]
    assert "correlation_ratio_uniform_z" in point and "structure_x" in point.curves


def test_sites_may_lie_at_one_place(tmp_path):
    """So ALPS writes a ladder."""
    stacked = {"kind": "cell", "length": 4, "vectors": [[1]], "basis": [[0], [0]], "g": 1.3}
    stacked["bonds"] = [[0, 0, [1]], [1, 1, [1]], [0, 1, [0], "g"]]
    point, ladder = (
        sample(magnet(each, beta=3))
        for each in (stacked, {"kind": "ladder", "length": 4, "g": 1.3})
    )
    assert_close(point["energy"], -0.648295, precision=0.005)
    own, known = point.curves["correlation_z"], ladder.curves["correlation_z"]
    assert own.grid.ravel().tolist() == [0, 0, 1, 2] and own.mean[0] == 0.25
    assert abs(own.mean[1] - known.mean[1]) < 4 * np.hypot(own.error[1], known.error[1]) < 0.01
    uniform = point["structure_uniform_z"]
    assert point.curves["structure_z"].mean[0] == pytest.approx(uniform.mean, abs=4 * uniform.error)
    (axes,) = sbqmc.plot(magnet(stacked)).axes
    assert len({text.get_position() for text in axes.texts}) == 8


def test_a_ring_written_as_a_cell_is_the_ring():
    ring = sample(magnet({"kind": "chain", "length": 8}, j_z=0.5, beta=4))
    cell = sample(magnet(DIMERS | {"length": 4}, j_z=0.5, beta=4))
    assert cell.observables.keys() == ring.observables.keys()
    for name, estimate in ring.observables.items():
        if estimate.reliable:
            assert_close(cell[name], estimate.mean, estimate.error, name=name)
    assert cell["stiffness"].error < 0.05 * cell["stiffness"].mean
    np.testing.assert_array_equal(
        cell.curves["correlation_z"].grid, ring.curves["correlation_z"].grid
    )


@pytest.mark.long
def test_the_honeycomb_antiferromagnet_has_its_published_energy():
    """U. Löw, Condens. Matter Phys. 12, 497. Magnons give corrections in 1/L³."""
    lengths = np.array([6, 8, 10, 12, 16])
    runs = (magnet({"kind": "honeycomb", "length": n}, beta=6 * n, sweeps=12_000) for n in lengths)
    energies = [sample(campaign)["energy_spin"] for campaign in runs]
    means, errors = np.array([(each.mean, each.error) for each in energies]).T
    (_, limit), covariance = np.polyfit(1 / lengths**3, means, 1, w=1 / errors, cov="unscaled")
    error = np.sqrt(covariance[1, 1])
    print(*energies, f"-> {limit:.6f} ± {error:.6f}")
    assert abs(limit + 0.54455) < 3 * np.hypot(error, 2e-4) and error < 1e-4


def test_a_scan_of_g_passes_through_the_plain_ladder():
    (plain,) = load_campaign(magnet({"kind": "ladder"})).points
    points = load_campaign(magnet({"kind": "ladder", "g": [0.5, 1, 2]})).points
    assert [point.parameters["g"] for point in points] == [0.5, 1, 2]
    assert points[1].key == plain.key


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bonds": [[0, 1, [0]]]}, "not connected"),
        ({"bonds": [[0, 1, [0]], [1, 0, [2]]]}, "not connected"),
        ({"bonds": [[0, 0, [1]]]}, "not connected"),
        ({"bonds": [[1, 2, [0]], [2, 1, [1]]]}, "site 2, which does not exist.*counted from 0"),
        ({"bonds": [[0, 1, [0]], [1, 0, [1]], [1, 0, [0]]]}, "listed twice"),
        ({"bonds": [[0, 1], [1, 0, [1]]]}, "needs a step"),
        ({"bonds": [[0, 1, [0, 0]], [1, 0, [1]]]}, "needs a step"),
        ({"bonds": [[0, 1, [0.5]]]}, "whole number"),
        ({"bonds": [[0, 1, [0], "j"]]}, 'then "g"'),
        ({"bonds": [*DIMERS["bonds"], [0, 0, [2]]]}, "leads round to its own site"),
        ({"bonds": [*DIMERS["bonds"], [0, 0, [1]]], "length": 4}, "sign problem"),
        ({"basis": [[0], [2]], "decay": 2}, "on top of site 0"),
        ({"basis": [[0, 0], [1, 0]]}, "equally many components"),
        ({"vectors": [[1], [2]]}, "independent directions"),
        ({"vectors": None}, "needs vectors and bonds"),
        ({"basis": [[n / 100] for n in range(65)]}, "beyond the limits of 64"),
        ({"length": 40_000}, "limit of 65,536 sites"),
        ({"kind": "chain"}, 'need kind = "cell"'),
        ({"bonds": [[0, 1, [0]], [1, 0, [1]]], "g": 2}, "no such bond"),
    ],
)
def test_a_faulty_cell_is_refused_with_its_cause(keys, message):
    with pytest.raises(sbqmc.InputError, match=message):
        load_campaign(magnet(DIMERS | keys))
