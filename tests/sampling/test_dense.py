"""The curves of [measure], against exact diagonalisation and a closed form."""

import numpy as np
import pytest
from diagonalisation import Exact
from helpers import long_case, sample, slow_case, two_bath, warm_walker
from random_models import random_model
from scipy import integrate, stats

import sbqmc_mpi as sbqmc

EVEN = {"tau": 12, "matsubara": 20}
LISTED = {"tau": [0, 0.003, 0.1, 1 / 3, 0.5, 0.93, 1]}


def exact_curve(exact, name, curve):
    """From the lines of each site, or of each pair of sites with its cosines."""
    axis = name.rpartition("_")[2]
    if axis == "xy":
        return sum(exact_curve(exact, f"{name[:-2]}{each}", curve) for each in "xy") / 2
    spins = [exact.states.conj().T @ (spin @ exact.states) for spin in exact.s[axis]]
    weights = [np.eye(exact.n)]
    if curve.wave_vectors is not None:
        weights = [exact.graph.cosines(q) for q in curve.wave_vectors]
    value, rows = exact.at_time if curve.axis == "tau" else exact.at_frequency, []
    for weight in weights:
        lines = np.sum(np.tensordot(weight, spins, 1) * np.conj(spins), axis=0).real / exact.n
        rows.append([value(lines, x) for x in curve.grid])
    return np.reshape(rows, curve.mean.shape)


def assert_curves_match(campaign, quanta, measure):
    resolved = {"wave_vectors": True} if "lattice" in campaign else {}
    point, exact = sample(campaign | {"measure": measure | resolved}), Exact(campaign, quanta)
    stems = ["c", "chi"] if "matsubara" in measure else ["c"]
    stems += [f"{stem}_q" for stem in stems if resolved]
    for name in (f"{stem}_{axis}" for stem in stems for axis in ("x", "y", "z", "xy")):
        curve = point.curves[name]
        values = exact_curve(exact, name, curve)
        pulls = (curve.mean - values) / np.hypot(curve.error, 2e-5)
        assert abs(pulls).max() < 5, (name, pulls, campaign)
        assert curve.error.max() < 0.03 * values.max(), name
    return point


@pytest.mark.parametrize("measure", [EVEN, LISTED], ids=["even", "listed"])
@pytest.mark.parametrize("update", ["loops", "directed-loops"])
def test_one_spin_with_two_kinds_of_bath(update, measure):
    campaign = {
        "model": {"kind": "xyz", "alpha_x": 0.8, "alpha_y": 0.3, "alpha_z": 0.8},
        "bath": {"spectrum": "modes", "omega": [1.3], "gamma": [1.0]},
        "run": {"beta": 3.0, "sweeps": 10_000, "update": update},
    }
    point = assert_curves_match(campaign, 8, measure)
    wanted = np.linspace(0, 1.5, 12) if measure is EVEN else 3 * np.array(LISTED["tau"])
    np.testing.assert_allclose(point.curves["c_x"].grid, wanted)
    assert len(point.curves["chi_x"].grid) == measure.get("matsubara", 9)
    assert point.curves["chi_x"].mean[0] == pytest.approx(point["chi_x"].mean, rel=1e-12)


@pytest.mark.parametrize("update", ["loops", "clusters", "directed-loops"])
@pytest.mark.parametrize("on_lattice", [False, True])
@pytest.mark.parametrize("seed", [slow_case(0), 3, *map(long_case, [1, 2, *range(4, 12)])])
def test_random_models(seed, on_lattice, update):
    with_any_spin = {3: 8000, 6: 20_000, 9: 8000}  # and the sweeps that the clusters' C_y needs
    sweeps = with_any_spin.get(seed, 3000) if update == "clusters" else 8000
    campaign, quanta = random_model(seed, on_lattice, sweeps, update, seed in with_any_spin)
    assert_curves_match(campaign, quanta, LISTED if seed % 2 else EVEN)


@pytest.mark.parametrize(
    ("lattice", "update"),
    [
        slow_case({"kind": "chain", "length": 5, "j_z": 1}, "clusters"),  # frustrated
        ({"kind": "ladder", "length": 3, "periodic": False, "j_xy": 1, "j_z": 1}, "auto"),
    ],
)
def test_other_lattices(lattice, update):
    model = {"kind": "spin-boson", "alpha": 0, "h_x": 0.7 * (update == "clusters")}
    bath = {"spectrum": "modes", "omega": [1.0], "gamma": [1.0]}
    run = {"beta": 3.0, "sweeps": 5000, "update": update}
    assert_curves_match({"model": model, "bath": bath, "lattice": lattice, "run": run}, 0, EVEN)


@pytest.mark.parametrize("update", ["directed-loops", slow_case("clusters")])
def test_the_independent_boson_model(update):
    beta, alpha = 40.0, 0.1
    model = {"kind": "spin-boson"}
    campaign = two_bath(alpha, model=model, beta=beta, sweeps=6000, update=update)
    point = sample(campaign | {"measure": {"tau": 100}})

    def exponent(omega, tau):
        thermal = np.cosh(beta * omega / 2) - np.cosh(omega * (beta / 2 - tau))
        return 2 * alpha * omega ** (0.8 - 2) * thermal / np.sinh(beta * omega / 2)

    curve = point.curves["c_x"]
    exact = [np.exp(-integrate.quad(exponent, 0, 1, args=tau)[0]) / 4 for tau in curve.grid]
    assert np.all(abs(curve.mean - exact) <= 4.5 * curve.error) and curve.error.max() < 2e-3
    assert np.all(point.curves["c_z"].mean == 0.25)


@pytest.mark.long
@pytest.mark.parametrize("update", ["loops", "directed-loops", "clusters"])
def test_the_misfit_under_the_covariance_follows_hotellings_law(update):
    model = {"kind": "spin-boson", "h_x": 0.8} if update == "clusters" else {"kind": "two-bath"}
    campaign = {
        "model": model | {"alpha": 1.0},
        "bath": {"spectrum": "modes", "omega": [1.3], "gamma": [1.0]},
        "run": {"beta": 6.0, "sweeps": 2000, "update": update},
        "measure": {"tau": 41, "matsubara": 24},
    }
    exact, values, chances = Exact(campaign, 12), {}, {}
    for seed in range(100):
        curves = sample(campaign | {"seed": seed}).curves
        for name in ("c_z", "chi_z", "c_x", "chi_x"):
            curve = curves[name]
            if name not in values:
                values[name] = exact_curve(exact, name, curve)
            free = curve.error > 0
            misfit, n, p = (curve.mean - values[name])[free], curve.bins, free.sum()
            square = misfit @ np.linalg.solve(curve.covariance[np.ix_(free, free)], misfit)
            assert curve.reliable
            np.testing.assert_allclose(np.diag(curve.covariance), curve.error**2)
            chances.setdefault(name, []).append(
                stats.f.cdf(square * (n - p) / p / (n - 1), p, n - p)
            )
    found = {name: stats.kstest(each, "uniform").pvalue for name, each in chances.items()}
    print(found, {name: np.mean(each) for name, each in chances.items()})
    assert min(found.values()) > 1e-3


def test_a_precision_waits_for_enough_bins_and_a_short_run_says_that_it_has_too_few():
    measure = {"measure": {"tau": 300}}
    curve = sample(two_bath(beta=10, precision={"chi_xy": 0.1}) | measure).curves["c_xy"]
    assert curve.reliable and curve.bins > 600
    assert np.linalg.matrix_rank(curve.covariance) == 299
    assert not sample(two_bath(beta=10, sweeps=200) | measure).curves["c_xy"].reliable


def test_a_chain_that_is_stored_inside_a_sweep_goes_on_to_the_same_bits():
    campaign = two_bath(model={"h_z": 0.1}, beta=300, sweeps=1) | {"measure": EVEN}
    whole, parted = warm_walker(campaign), warm_walker(campaign)
    whole.advance(5)
    parted.owed = 5
    while parted.owed:
        parted.chain._schedule = parted.chain._schedule._replace(allowance=1000)
        parted.catch_up()
        stored, parted = (parted.record, parted.state()), type(whole)(whole.point, 1, 0)
        parted.restore(*stored)
    assert parted.record.warm_up_steps > whole.record.warm_up_steps + 5
    np.testing.assert_array_equal(parted.record.bins, whole.record.bins)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({"tau": 1001}, "from 2 to 1,000"),
        ({"tau": 0.25}, "or a list"),
        ({"tau": [1, 5]}, "must list τ/β"),
        ({"matsubara": 0}, "matsubara = 0"),
        ({"tau": 9, "wave_vectors": True}, r"needs a \[lattice\]"),
    ],
)
def test_bad_grids(measure, message):
    with pytest.raises(sbqmc.InputError, match=message):
        sbqmc.plan(two_bath(beta=10, sweeps=9) | {"measure": measure})
