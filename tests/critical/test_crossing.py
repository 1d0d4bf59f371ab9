"""The crossing analysis on made-up scaling data."""

import json
import logging

import numpy as np
import pytest
from helpers import sbqmc as command

import sbqmc_mpi as sbqmc
from sbqmc_mpi.critical.crossings.allocation import Drift, allocate, forecast_error
from sbqmc_mpi.critical.crossings.crossing import analyse
from sbqmc_mpi.critical.data.noise import Datum
from sbqmc_mpi.critical.data.scaling import scale

ALPHA_C = 0.6123
BETAS = 10.0 ** np.arange(1, 6.1, 0.5)


def scaled(alpha, beta, drift=0.3, second=0.0):
    x = (alpha - ALPHA_C) * beta**0.2
    return 0.2 * (np.exp(1.5 * x) - drift * beta**-0.4 + second / beta)


def made_up(seed, error=1e-3, alphas=(0.5, 0.7), betas=BETAS, **shape):
    rng = np.random.default_rng(seed)
    return [
        Datum({"alpha": alpha, "s": 0.7, "beta": beta}, y * (1 + error * rng.normal()), y * error)
        for beta in betas
        for alpha in np.linspace(*alphas, 9)
        for y in [scaled(alpha, beta, **shape) * beta**0.7]
    ]


def analysed(data):
    return analyse(scale(data, "chi_xy", None, None), None, None)


def as_table(path, data, extra=""):
    rows = [
        f"{d.parameters['alpha']},0.7,{1 / d.parameters['beta']},{d.mean},{d.error}" for d in data
    ]
    lines = ["alpha,s,temperature,chi_xy,chi_xy_error" + (extra and f",{extra}")]
    path.write_text("\n".join(lines + [row + (extra and ",0.5") for row in rows]))
    return path


@pytest.mark.long
@pytest.mark.parametrize("shape", [{}, {"drift": 0.0}, {"second": 0.3}, {"error": 1e-4}], ids=str)
def test_alpha_c_is_found_with_an_honest_error(shape):
    results = [analysed(made_up(seed, **shape)).alpha_c for seed in range(50)]
    found = np.array([(r.mean, np.hypot(r.error, r.systematic)) for r in results if r])
    pulls = (found[:, 0] - ALPHA_C) / found[:, 1]
    print(len(found), pulls.mean(), np.sqrt(np.mean(pulls**2)), np.median(found[:, 1]))
    assert len(found) >= 48
    assert 0.6 < np.sqrt(np.mean(pulls**2)) < 1.3
    assert np.median(found[:, 1]) < 5e-4


def test_correlation_along_a_ladder_enters_the_error():
    """Noise that a whole curve shares does not average out over its points."""
    rng, data = np.random.default_rng(0), made_up(0, error=1e-9, alphas=(0.6, 0.62))
    walks = {
        beta: np.c_[np.arange(65), np.r_[0, np.cumsum(rng.normal(size=64))]].T for beta in BETAS
    }
    alone = [Datum(d.parameters, d.mean, 1e-3 * d.mean) for d in data]
    together = [
        Datum(
            d.parameters, d.mean, d.error, {str(d.parameters["beta"]): walks[d.parameters["beta"]]}
        )
        for d in alone
    ]
    crossing = analysed(together).crossings[-1]
    assert crossing.error == pytest.approx(
        np.sqrt(2) * 1e-3 * crossing.value / crossing.slope, rel=0.1
    )
    assert analysed(alone).crossings[-1].error < 0.7 * crossing.error


def test_a_crossing_outside_the_range_is_reported():
    analysis = analysed(made_up(0, alphas=(0.65, 0.7)))
    assert (analysis.alpha_c, analysis.crossings) == (None, [])
    assert {"lies below alpha = 0.65" in reason for _, reason in analysis.skipped} == {True}


def test_parallel_curves_are_reported():
    rng = np.random.default_rng(0)
    data = [
        Datum(
            d.parameters,
            d.parameters["beta"] ** 0.7 * (1 + 0.01 * rng.normal()),
            d.parameters["beta"] ** 0.7 * 0.01,
        )
        for d in made_up(0)
    ]
    analysis = analysed(data)
    assert analysis.alpha_c is None
    assert sum("parallel" in reason for _, reason in analysis.skipped) >= 8


def test_a_wiggle_in_a_fit_does_not_make_curves_parallel():
    """The colder curve is flat just where it crosses, but the two part clearly on both sides."""
    data = [
        Datum({"alpha": alpha, "beta": beta}, 1 + cubic * (alpha - 0.5) ** 3, 1e-3)
        for beta, cubic in ((10.0, 0.0), (100.0, 1.0))
        for alpha in np.linspace(0.01, 1, 7)
    ]
    (crossing,) = analyse(scale(data, "r_xy", None, None), None, None).crossings
    assert abs(crossing.mean - 0.5) < crossing.error < 0.2


def test_sizes_cross_in_any_coupling():
    rng = np.random.default_rng(0)
    data = [
        Datum(
            {"alpha": 0.0, "h_z": h, "length": size, "beta": 2.0 * size},
            y + 1e-3 * rng.normal(),
            1e-3,
        )
        for size in (8, 16, 32, 64, 128, 256)
        for h in np.linspace(0.5, 0.7, 9)
        for y in [size**0.5 * (2 + (h - ALPHA_C) * size**0.5 - 0.5 / size**0.5)]
    ]
    analysis = analyse(scale(data, "chi_uniform_x", None, 0.5), None, None)
    assert (analysis.coupling, analysis.to_json()["crossings"][-1]["length"]) == ("h_z", 128)
    assert abs(analysis.alpha_c.mean - ALPHA_C) < 4 * analysis.alpha_c.error < 0.005


def test_from_a_table_in_any_order(tmp_path):
    data = made_up(1)
    table = as_table(tmp_path / "t.csv", data)
    output = json.loads(command("crossing", table, "--json", "--plot", tmp_path / "c.png").stdout)
    assert abs(output["alpha_c"]["mean"] - ALPHA_C) < 4 * output["alpha_c"]["error"]
    assert [c["temperature"] for c in output["crossings"]] == pytest.approx(1 / BETAS[:-2])
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    assert sbqmc.crossing(as_table(table, data[::-1])).to_json()["alpha_c"] == output["alpha_c"]


def test_without_a_fit_the_status_is_0(tmp_path):
    done = command("crossing", as_table(tmp_path / "t.csv", made_up(1, betas=[1e3, 1e4])), "--json")
    output = json.loads(done.stdout)
    assert (output["alpha_c"], len(output["crossings"])) == (None, 1)
    assert "needs 3 crossings" in done.stderr


def test_one_temperature_makes_no_pair():
    assert "only beta = 100, which makes no pair" in analysed(made_up(0, betas=[100])).message


def test_an_exponent_at_its_bound_gets_a_warning():
    assert analysed(made_up(0)).message is None
    doubted = analysed(made_up(0, drift=0.0))
    assert doubted.alpha_c and "exponent at its bound" in doubted.message


def test_a_table_from_a_tempered_run_gets_a_warning(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        sbqmc.crossing(as_table(tmp_path / "t.csv", made_up(1), "swap_rate"))
    assert "tempered" in caplog.text


def test_points_of_other_physics_are_not_mixed():
    data = made_up(1)
    data[0].parameters["s"] = 0.8
    with pytest.raises(sbqmc.InputError, match="differ in s"):
        analysed(data)


@pytest.mark.long
def test_a_budget_gives_its_forecast_error_and_beats_equal_times():
    costs, pairs = 1e-5 * BETAS**0.6, [(i, i + 2) for i in range(len(BETAS) - 2)]
    opening = 1.5 * (10**0.2 - 1)  # of `scaled`, as is the drift
    drift = Drift(BETAS, pairs, opening * BETAS[:-2] ** 0.2, -0.3 * (1 - 10**-0.4) / opening, 0.6)

    def reported(times):
        """A curve's points share their noise, so its error is that of each point."""
        errors = []
        for seed in range(15):
            rng, data = np.random.default_rng(seed), []
            for beta, error in zip(BETAS, np.sqrt(costs / times), strict=True):
                shift, walk = 1 + error * rng.normal(), {str(beta): np.array([[0, 1], [0, 1]])}
                for d in made_up(0, error=0.0, alphas=(0.55, 0.63), betas=[beta]):
                    data.append(Datum(d.parameters, d.mean * shift, d.mean * error, walk))
            errors.append(analysed(data).alpha_c.error)
        return np.median(errors)

    times = allocate(drift, costs, 1e5)
    assert times.sum() == pytest.approx(1e5)
    assert forecast_error(drift, costs / times) == pytest.approx(reported(times), rel=0.3)
    assert reported(times) < 0.95 * reported(np.full(len(BETAS), 1e5 / len(BETAS)))
