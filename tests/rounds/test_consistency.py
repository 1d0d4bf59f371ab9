"""Self-consistent baths."""

import random
import subprocess
import time

import numpy as np
import pytest
from diagonalisation import Exact
from helpers import ROOT, assert_close, bits, command, kill_all, long_case, wait_for, write
from helpers import sbqmc as cli
from scipy.optimize import least_squares

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.consistency import ConsistentPoint
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.rounds.convergence import Iteration

# βj: C(β/2) of github.com/przembien00/spindmft_matsubara, good to 0.001, and jχ, good to 0.2%.
SPIN_GLASS = {2: (0.2067, 0.4411), 5: (0.1368, 0.8364), 12: (0.0855, 1.3764)}


def glass(seed=1, model=(), j=1, **run):
    model = {"kind": "bose-kondo", "alpha": 1, **dict(model)}
    bath = {"spectrum": "self-consistent", "j": j}
    return {"seed": seed, "model": model, "bath": bath, "run": run}


def solve(campaign, folder):
    assert sbqmc.run(campaign, folder).finished
    (point,) = sbqmc.results(folder)
    return point


@pytest.mark.long
def test_the_template_gives_the_spin_glass(tmp_path):
    log = cli("run", ROOT / "jobs" / "spin-glass.toml", "--output", tmp_path, "--ranks", 2).stderr
    assert "warning" not in log and sbqmc.status(tmp_path).finished
    points = sbqmc.results(tmp_path)
    for point, (c_half, chi) in zip(points, SPIN_GLASS.values(), strict=True):
        assert_close(point["chi_z"], chi, 1e-3 * chi, precision=1e-3)
        assert_close(point["c_half_z"], c_half, 3e-4, precision=2e-3)
        assert "specific_heat" not in point.observables and "propagator_z" not in point.curves


def test_the_spin_glass_at_one_temperature(tmp_path, caplog):
    point, (c_half, chi) = solve(glass(beta=5, precision={"chi_z": 2e-3}), tmp_path), SPIN_GLASS[5]
    assert_close(point["chi_z"], chi, 1e-3 * chi, precision=2e-3)
    assert_close(point["c_half_z"], c_half, 3e-4, precision=5e-3)
    assert point.to_pyerrors()["chi_z"].value == pytest.approx(point["chi_z"].mean)
    assert not caplog.messages


def test_the_transverse_model_against_iterated_diagonalisation(tmp_path):
    """At this temperature, two oscillators give its kernel to 1e-4."""
    beta, model = 2.0, {"kind": "spin-boson", "alpha": 0.5, "h_x": 1.5}
    point = solve(glass(model=model, j=2, beta=beta, precision={"chi_z": 1e-3}), tmp_path)
    tau, logs = np.linspace(0, beta / 2, 9), np.log([0.7, 2.5, 0.3, 0.3])
    correlation = np.full(9, 0.2)

    def kernel(logs):
        omega, gamma = np.exp(logs).reshape(2, 2)
        return np.cosh(np.outer(beta / 2 - tau, omega)) / 2 / np.sinh(beta * omega / 2) @ gamma**2

    for _ in range(8):
        misfit = lambda logs: kernel(logs) - 2**2 * correlation / 2  # noqa: B023, E731
        logs = least_squares(misfit, logs, bounds=([np.log(0.7), 0, -5, -5], 2)).x
        omega, gamma = np.exp(logs).reshape(2, 2)
        bath = {"spectrum": "modes", "omega": omega, "gamma": gamma}
        exact = Exact({"model": model, "bath": bath, "run": {"beta": beta}}, 14)
        lines = exact.lines(exact.s["z"][0])
        correlation = np.array([exact.at_time(lines, time) for time in tau])
    assert_close(point["chi_z"], exact.at_frequency(lines, 0), 1e-4, precision=1e-3)
    assert_close(point["m_x"], exact.mean(exact.s["x"][0]), 1e-4, precision=0.01)


@pytest.mark.parametrize("launches", [(2,), long_case((2, None, 3))], ids=str)
@pytest.mark.slow
def test_kills_and_other_ranks_leave_the_bits_alone(launches, tmp_path):
    campaign = glass(beta=3, sweeps=1500 * len(launches))
    solve(campaign, tmp_path / "plain")
    path, output, dice = write(tmp_path, campaign), tmp_path / "killed", random.Random(1)

    def stored():
        return len(list(output.glob("rounds/checkpoints/*.h5")))

    for ranks in launches:
        before = stored()
        process = subprocess.Popen(command("run", path, "--output", output, ranks=ranks))
        wait_for(lambda before=before: stored() > before + 8, process)
        time.sleep(dice.uniform(0, 0.03))
        kill_all(process, output)
    assert not sbqmc.status(output).finished and not len(sbqmc.results(output))
    sbqmc.run(path, output)
    assert bits(output) == bits(tmp_path / "plain")


@pytest.mark.slow
def test_more_can_be_asked_also_of_a_merged_folder(tmp_path):
    campaign, output = glass(beta=3, sweeps=500), tmp_path / "first"
    first = solve(campaign, output)
    finer = 0.7 * first["chi_z"].error / first["chi_z"].mean
    sbqmc.merge([output], tmp_path / "merged")
    for folder in (output, tmp_path / "merged"):
        assert solve(campaign, folder).sweeps == first.sweeps
        point = solve(glass(beta=3, precision={"chi_z": finer}), folder)
        assert point["chi_z"].error <= finer * point["chi_z"].mean and point.sweeps > first.sweeps


def test_a_loop_that_does_not_converge_says_so_and_can_go_on(tmp_path, caplog):
    point = solve(glass(beta=10, sweeps=999, rounds=2), tmp_path)
    assert point.doubt == "unconverged" and not point["chi_z"].reliable
    assert "has not converged in 2 rounds" in caplog.text
    assert "unconverged: the self-consistent bath" in cli("results", tmp_path).stdout
    assert solve(glass(beta=10, sweeps=999), tmp_path)["chi_z"].reliable


@pytest.mark.parametrize("gain", [-0.5, 0.0, 0.6, 0.9, 0.97, -1.02, "two solutions"])
def test_errors_hold_however_the_noise_feeds_back(gain):
    """The rules alone, on x → gain × x + noise, whose solution is 0."""
    rng, pulls = np.random.default_rng(1), []
    for _ in range(100):
        now = Iteration([1.0, -0.5], sweeps=100)
        while not now.measured and now.number < (1000 if gain == 0.97 else 200):
            x, error = np.array(now.correlations), 0.1 / np.sqrt(now.sweeps)
            x = np.tanh(2 * x) if gain == "two solutions" else gain * x
            now.correlations = (x + error * rng.normal(size=len(x))).tolist()
            means = np.array(now.correlations)
            now.hear(np.array([means, 0 * means + error]).T[:, :, None], 1000, 24)
        pulls += [means.mean() / means.std(ddof=1) * np.sqrt(24)] if now.measured else []
    if gain in (-1.02, "two solutions"):
        assert not pulls
    else:
        print(np.sqrt(np.mean(np.square(pulls))))
        assert len(pulls) > 90
        assert 0.8 < np.sqrt(np.mean(np.square(pulls))) < 1.3


@pytest.mark.slow
def test_axes_that_symmetry_joins_share_a_kernel(tmp_path):
    campaign = glass(model={"h_z": 0.5}, beta=3, sweeps=500) | {"measure": {"tau": 6}}
    point = solve(campaign, tmp_path)
    assert ConsistentPoint(load_campaign(campaign).points[0]).groups == ["xy", "z"]
    assert_close(point["chi_x"], point["chi_y"].mean, point["chi_y"].error, precision=0.01)
    assert point.curves["c_z"].reliable and len(point.curves["c_z"].grid) == 6


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"tempering": {}}, "tempering"),
        ({"model": {"kind": "jaynes-cummings", "alpha": 1}}, "jaynes-cummings"),
        ({"scan": [{}, {"bath": {"spectrum": "drude"}}]}, "two files"),
    ],
)
def test_what_cannot_go_with_it(tables, message):
    with pytest.raises(sbqmc.InputError, match=message):
        load_campaign(glass(beta=3, sweeps=9) | tables)


@pytest.mark.long
def test_a_cold_glass_converges(tmp_path):
    point = solve(glass(beta=1000, precision={"chi_z": 0.01}), tmp_path)
    print(point["chi_z"], point["c_half_z"], point.cpu_seconds + point.warm_up_seconds)
    # The spin follows a strong, slow field of any direction, which leaves it a third of 1/4.
    assert_close(point["c_half_z"], 1 / 12, precision=0.01)


@pytest.mark.parametrize(
    ("model", "beta", "finest"),
    [long_case({}, 5, 1.5e-4), long_case({"kind": "spin-boson", "h_x": 0.6}, 12, 5e-4)],
)
def test_the_scatter_over_seeds_is_the_claimed_error(model, beta, finest, tmp_path):
    """A far more precise run shows a bias. The shortest runs of the first glass reach 8e-4."""

    def chi(seed, precision):
        campaign = glass(seed, model, beta=beta, precision={"chi_z": precision})
        return solve(campaign, tmp_path / str(seed))["chi_z"]

    estimates, precise = [chi(seed, 2e-3) for seed in range(30)], chi(99, finest)
    means, errors = np.array([(each.mean, each.error) for each in estimates]).T
    claimed = np.sqrt(np.mean(errors**2))
    bias = (means.mean() - precise.mean) / claimed
    print(f"{precise}: scatter {means.std(ddof=1) / claimed:.2f}, bias {bias:.2f} of the error")
    assert precise.error < claimed / 3
    assert 0.7 < means.std(ddof=1) / claimed < 1.3 and abs(bias) < 0.9
