"""Every continuous spectrum against the closed form of the independent-boson model."""

import numpy as np
import pytest
from helpers import assert_close, sample
from scipy import integrate

from sbqmc_mpi import InputError
from sbqmc_mpi.campaign.loading import load_campaign

ALPHA, BETA, TAU = 0.3, 12.0, 2 * np.pi
ROWS = np.array([[0, 0], [0.3, 1.0], [0.5, 4.0], [1.2, 2.0], [2.0, 0.5]])
SPECTRA = {
    "sub-ohmic": ({"s": 0.3}, lambda w: TAU * w**0.3 * (w < 1)),
    "ohmic": ({"s": 1, "omega_c": 2}, lambda w: TAU * w * (w < 2)),
    "super-ohmic": (
        {"s": 2.5, "omega_c": 0.5, "cutoff": "exponential"},
        lambda w: TAU * 0.5**-1.5 * w**2.5 * np.exp(-2 * w),
    ),
    "drude": ({"spectrum": "drude", "omega_c": 2}, lambda w: TAU * w * 4 / (4 + w * w)),
    "lorentzian": (
        {"spectrum": "lorentzian", "omega_0": 1, "width": 0.6},
        lambda w: TAU * w / ((1 - w * w) ** 2 + 0.36 * w * w),
    ),
    "table": ({"spectrum": "table", "file": "j.txt"}, lambda w: np.interp(w, *ROWS.T, right=0)),
    "function": (
        {"spectrum": "function", "function": lambda w: 5 * w * np.exp(-w * w)},
        lambda w: 5 * w * np.exp(-w * w),
    ),
}


def campaign_with(bath, **run):
    return {
        "model": {"kind": "spin-boson", "alpha": ALPHA},
        "bath": bath,
        "run": {"beta": BETA, **run},
    }


def integral(function):
    edges = [0, 1e-3, 0.3, 0.5, 1, 1.2, 2, 50, np.inf]
    return sum(integrate.quad(function, *edges[k : k + 2])[0] for k in range(len(edges) - 1))


@pytest.mark.parametrize("name", SPECTRA)
def test_independent_boson_model(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("j.txt", ROWS)
    bath, density = SPECTRA[name]
    point = sample(campaign_with(bath, sweeps=15_000))

    def correlation(tau):
        def exponent(w):
            thermal = np.expm1(-w * tau) * np.expm1(-w * (BETA - tau)) / -np.expm1(-w * BETA)
            return ALPHA * density(w) / (np.pi * w * w) * thermal

        return np.exp(-integral(exponent)) / 4

    for curve in (point.curves["c_x"], point.curves["c_y"]):
        exact = np.array([correlation(tau) for tau in curve.grid])
        assert np.all(abs(curve.mean - exact) < 4 * curve.error)
        assert np.all(curve.error < 1e-3)
    coupling = -ALPHA * integral(lambda w: density(w) / (TAU * w))
    assert_close(point["energy_coupling"], coupling, precision=0.01)
    assert_close(point["energy_bath"], -coupling / 2, precision=0.02)
    assert_close(point["specific_heat"], 0.0)
    assert (point["chi_z"].mean, point["chi_z"].error, point["c_half_z"].mean) == (
        BETA / 4,
        0,
        0.25,
    )


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda w: w * (0.5 - w) * (w < 1), "never negative"),
        (lambda w: np.exp(-w), "diverges at ω → 0"),
        (lambda w: w, "give J a cutoff"),
        (lambda w: w * (w < 2) / (abs(w - 0.7123) + 1e-300), "cannot be normalised near ω = 0.712"),
        (lambda w: 0.0, "zero everywhere"),
        (lambda w: 1 / 0, "fails at ω"),
    ],
)
def test_impossible_spectra_are_refused(function, reason):
    with pytest.raises(InputError, match=reason):
        load_campaign(campaign_with({"spectrum": "function", "function": function}, sweeps=1))
