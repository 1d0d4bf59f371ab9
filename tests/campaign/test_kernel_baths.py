"""Baths that are given as K(τ)."""

import numpy as np
import pytest
from diagonalisation import Exact
from helpers import assert_close, sample, two_bath, write
from scipy.integrate import quad
from scipy.special import polygamma

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.physics.kernels import VALUE, Side, evaluate

UNKNOWN = {"energy_bath", "energy", "specific_heat"}


def of_a_mode(tau, omega, beta):
    """cosh ω(β/2 - τ) / 2 sinh(βω/2)."""
    return (np.exp(-omega * tau) + np.exp(-omega * (beta - tau))) / -np.expm1(-beta * omega) / 2


def of_the_power_law(tau, beta, s=0.8):
    def integrand(omega, time):
        return 2 * omega**s * of_a_mode(time, omega, beta)

    points = [1 / beta, 10 / beta]
    return np.array([quad(integrand, 0, 1, args=t, points=points, epsabs=0)[0] for t in tau])


def with_kernel(beta, model=(), **keys):
    campaign = two_bath(model=model, beta=beta, sweeps=20_000)
    return campaign | {"bath": {"spectrum": "kernel", **keys}}


def fitted(campaign, tau):
    system = load_campaign(campaign).points[0].sampler.frame.model
    spectrum = system.couplings[0].spectrum
    return evaluate(spectrum, system.beta, tau / system.beta, Side.BOTH)[VALUE] / 2 / system.beta


@pytest.mark.parametrize(("noise", "end"), [(0, 0.5), (1e-3, 1.0)])
def test_a_table_gives_the_results_of_its_spectrum(noise, end, tmp_path, caplog):
    beta, rng = 100.0, np.random.default_rng(1)
    tau = np.linspace(0, end * beta, 401)
    values = of_the_power_law(tau, beta) * (1 + noise * rng.normal(size=401))
    np.savetxt(tmp_path / "k.dat", np.c_[tau, values], header="tau K")
    sbqmc.run(write(tmp_path, with_kernel(beta, file="k.dat")), tmp_path / "out")
    (point,) = sbqmc.results(tmp_path / "out").select(file="K.dat")
    known = sample(two_bath(beta=beta, sweeps=20_000))
    assert point.observables.keys() == known.observables.keys() - UNKNOWN
    assert not [name for name in point.curves if "propagator" in name] and not caplog.messages
    for name, estimate in point.observables.items():
        precision = 2e-3 if name in ("chi_xy", "energy_coupling") else None
        if known[name].reliable:
            assert_close(estimate, known[name].mean, known[name].error, precision, name)


def test_a_function_gives_the_exact_values_of_its_mode():
    model = {"kind": "spin-boson", "alpha": 0.8, "h_x": 0.6, "h_z": 0.2}
    campaign = with_kernel(4.0, model, function=lambda tau: of_a_mode(tau, 1.3, 4.0))
    point = sample(campaign)
    modes = campaign | {"bath": {"spectrum": "modes", "omega": [1.3], "gamma": [1.0]}}
    exact = Exact(modes, 14).solve(point)[0]
    for name in ("chi_z", "chi_x", "m_x", "m_z", "energy_coupling"):
        assert_close(point[name], exact[name], precision=0.01, name=name)


@pytest.mark.parametrize("noise", ["none", "relative", "absolute", "rounded"])
@pytest.mark.parametrize("shape", ["power law", "line", "two lines", "constant"])
@pytest.mark.parametrize(("beta", "rows"), [(2, 12), (20, 200), (1000, 3000)])
def test_healthy_kernels_are_reproduced(beta, rows, shape, noise, caplog):
    tau, rng = np.linspace(0, beta, rows), np.random.default_rng(rows)
    omega = np.geomspace(1e-5, 1, 60)
    omega, weights = {
        "power law": (omega, omega**1.5),
        "line": ([0.77], [1.0]),
        "two lines": ([0.05, 1.9], [0.01, 1.0]),
        "constant": ([1e-9], [1e-9]),
    }[shape]
    clean = of_a_mode(tau[:, None], np.array(omega), beta) @ weights
    values = {
        "none": clean,
        "relative": clean * (1 + 1e-3 * rng.normal(size=rows)),
        "absolute": clean + 1e-3 * clean[0] * rng.normal(size=rows),
        "rounded": [float(f"{value:.4g}") for value in clean],
    }[noise]
    found = fitted(with_kernel(beta, array=np.c_[tau, values]), tau)
    allowed = {"none": 5e-4 * clean + 1e-7 * clean[0], "absolute": 3e-3 * clean[0]}
    assert np.all(abs(found - clean) <= allowed.get(noise, 3e-3 * clean + 1e-6 * clean[0]))
    assert not caplog.messages


TAU = np.linspace(0, 10, 201)
HEALTHY = of_a_mode(TAU, 0.5, 10)


@pytest.mark.parametrize(
    ("tau", "values", "reason"),
    [
        (TAU, -HEALTHY, "must be positive"),
        (TAU, HEALTHY - 0.2, "negative at τ = 5"),
        (TAU, np.exp(-TAU / 3), r"differs from K\(β - τ\)"),
        (TAU, 1.5 + np.cos(4 * np.pi * TAU / 10), "rises"),
        (TAU, 1.5 + np.cos(2 * np.pi * TAU / 10), "not convex|best positive sum"),
        (TAU, 1 + abs(TAU - 5), "best positive sum"),
        (TAU, HEALTHY - 0.15 * of_a_mode(TAU, 2, 10), "best positive sum"),
        (TAU[::25], np.exp(-(np.minimum(TAU, 10 - TAU)[::25] ** 2) / 9), "no bath of oscillators"),
        (TAU * 0.7, HEALTHY, "belongs to one temperature"),
        (TAU[:3], HEALTHY[:3], "5 or more rows"),
    ],
)
def test_what_no_bath_can_give_is_refused_with_the_reason(tau, values, reason):
    with pytest.raises(sbqmc.InputError, match=reason):
        load_campaign(with_kernel(10, array=[tau, values]))


def test_smooth_noise_passes_with_its_errors():
    values = HEALTHY * (1 + 0.02 * np.sin(3 * TAU))
    with pytest.raises(sbqmc.InputError, match="no bath"):
        load_campaign(with_kernel(10, array=[TAU, values]))
    found = fitted(with_kernel(10, array=[TAU, values, 0.015 * HEALTHY]), TAU)
    np.testing.assert_allclose(found, HEALTHY, rtol=0.02)


def test_a_damaged_first_row_under_a_header_is_named(tmp_path):
    (tmp_path / "k.csv").write_text("tau,k,k_error\nnan,1,0.1\n" + "1,1,0.1\n" * 5)
    with pytest.raises(sbqmc.InputError, match='line 2: tau is "nan"'):
        load_campaign(write(tmp_path, with_kernel(10, file="k.csv")))


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize(
    "kernel", [of_the_power_law, lambda tau, beta: of_a_mode(tau, 3, beta)], ids=["power", "line"]
)
def test_a_table_that_does_not_resolve_the_fall_is_refused(kernel, noise):
    tau = np.linspace(0, 500, 60)
    values = kernel(tau, 1000)
    values += noise * values[0] * np.random.default_rng(0).normal(size=60)
    with pytest.raises(sbqmc.InputError, match="Add shorter times"):
        load_campaign(with_kernel(1000, array=[tau, values]))


def power_law_in_frequency(beta, count, s):
    def integrand(omega, frequency):
        return 2 * omega ** (s + 1) / (omega**2 + frequency**2)

    frequencies = 2 * np.pi / beta * np.arange(1, count)
    return [2 / s, *(quad(integrand, 0, 1, args=each, epsabs=0)[0] for each in frequencies)]


@pytest.mark.parametrize(("beta", "count", "s"), [(1000, 8, 0.3), (1000, 30, 0.3), (300, 12, 1)])
def test_too_few_frequencies_are_refused(beta, count, s):
    model = {"kind": "spin-boson", "alpha": 0.03, "h_x": 0.1}
    with pytest.raises(sbqmc.InputError, match="Add higher frequencies"):
        load_campaign(with_kernel(beta, model, matsubara=power_law_in_frequency(beta, count, s)))


@pytest.mark.slow
def test_enough_frequencies_give_the_value_of_their_spectrum():
    model = {"kind": "spin-boson", "alpha": 0.03, "h_x": 0.1}
    campaign = with_kernel(1000, model, matsubara=power_law_in_frequency(1000, 100, 0.3))
    known = sample(campaign | {"bath": {"s": 0.3}})["chi_z"]
    assert_close(sample(campaign)["chi_z"], known.mean, known.error, precision=0.003)


def in_frequency(beta, count, modes=((0.7, 0.9), (2.5, 1.2))):
    omega = 2 * np.pi / beta * np.arange(count)
    return sum(gamma**2 * w / (w**2 + omega**2) for w, gamma in modes)


@pytest.mark.parametrize(
    ("count", "noise", "within"), [(20, 0, 2e-3), (3000, 0, 1e-3), (60, 1e-3, 0.02)]
)
def test_matsubara_values_give_their_kernel_in_time(count, noise, within, caplog):
    values = in_frequency(10, count) + noise * np.random.default_rng(1).normal(size=count)
    tau = np.linspace(0, 5, 30)
    exact = 0.9**2 * of_a_mode(tau, 0.7, 10) + 1.2**2 * of_a_mode(tau, 2.5, 10)
    found = fitted(with_kernel(10, matsubara=values + 0j), tau)
    np.testing.assert_allclose(found, exact, atol=within * exact[0])
    assert not caplog.text


@pytest.mark.parametrize(
    ("header", "step", "first"),
    [("m,K", 1, 0), ("iω_n, Re K", np.pi / 5, 0), ("Omega K(iOmega)", np.pi / 5, -19)],
)
def test_a_file_may_hold_matsubara_values(header, step, first, tmp_path):
    m, separator = np.arange(first, 20), "," if "," in header else " "
    rows = np.c_[step * m, in_frequency(10, 20)[abs(m)]]
    np.savetxt(tmp_path / "k.csv", rows, header=header, delimiter=separator, encoding="utf-8")
    (read,) = load_campaign(with_kernel(10, file=str(tmp_path / "k.csv"))).points
    assert read.key == load_campaign(with_kernel(10, matsubara=in_frequency(10, 20))).points[0].key
    if step != 1:
        with pytest.raises(sbqmc.InputError, match="belongs to one temperature"):
            load_campaign(with_kernel(12, file=str(tmp_path / "k.csv")))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"matsubara": -in_frequency(10, 20)}, "Check its sign"),
        ({"matsubara": in_frequency(10, 20)[::-1]}, "no bath of oscillators"),
        ({"matsubara": np.exp(-(np.arange(20.0) ** 2) / 9)}, "no bath of oscillators"),
        ({"matsubara": in_frequency(10, 40) * (1 + 0.015 * np.sin(np.arange(40) / 2))}, "no bath"),
        ({"matsubara": in_frequency(10, 40) * (1 + 0.02 * (np.arange(40) == 3))}, "no bath"),
        ({"matsubara": in_frequency(10, 20) + 0.5}, "take out a constant"),
        ({"matsubara": [1, 0.5]}, "5 or more"),
        ({"matsubara": in_frequency(10, 20), "matsubara_error": [0.1]}, "matsubara_error has 1"),
        ({"matsubara_error": [0.1]}, "takes one of"),
    ],
)
def test_matsubara_values_that_no_bath_has_are_refused(keys, message):
    with pytest.raises(sbqmc.InputError, match=message):
        load_campaign(with_kernel(10, **keys))


@pytest.mark.parametrize(
    ("beta", "rows", "digits"), [(100, 1001, ".8g"), (20, 801, ".7g"), (100, 1001, ".4f")]
)
def test_a_fine_table_passes_however_it_is_rounded(beta, rows, digits):
    tau = np.linspace(0, beta, rows)
    exact = (polygamma(1, (1 + tau) / beta) + polygamma(1, (1 + beta - tau) / beta)) / beta**2
    values = [float(f"{value:{digits}}") for value in exact]
    np.testing.assert_allclose(
        fitted(with_kernel(beta, array=[tau, values]), tau), exact, 1e-3, 1e-4
    )


def test_a_rounded_tail_does_not_outweigh_the_first_frequencies():
    values = in_frequency(10, 1024, [(1, 0.5)]).round(6)
    found = fitted(with_kernel(10, matsubara=values), TAU)
    np.testing.assert_allclose(found, of_a_mode(TAU, 1, 10) / 4, atol=1e-4)
