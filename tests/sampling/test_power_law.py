"""The paper's model, against reference values and from sampler to sampler."""

import json

import pytest
from helpers import DATA, assert_agree, assert_close, long_case, sample, slow_case, two_bath

REFERENCE = json.loads((DATA / "reference.json").read_text())


@pytest.mark.parametrize(
    ("beta", "precision"),
    [slow_case(10, 3e-4), (100, 1e-3), (1e3, 2e-3), (1e4, 3e-3), long_case(1e5, 5e-3)],
)
def test_reference_values(beta, precision):
    point = sample(two_bath(beta=beta, precision={"chi_xy": precision}))
    (case,) = [case for case in REFERENCE["two_bath"] if case["beta"] == beta]
    assert_close(point["chi_xy"], *case["chi_xy"], precision=1.05 * precision)
    if "chi_z" in case:
        assert_close(point["chi_z"], *case["chi_z"], precision=0.01)


@pytest.mark.long
def test_reference_values_in_a_field():
    point = sample(two_bath(model={"h_z": 0.05}, beta=1e4, sweeps=4000))
    for name, precision in (("chi_xy", 0.012), ("chi_z", 0.03), ("m_z", 0.015)):
        assert_close(
            point[name], *REFERENCE["two_bath_in_h_z"][name], precision=precision, name=name
        )


def test_a_tiny_bias_gives_the_linear_response():
    model = {"kind": "spin-boson", "alpha": 0.1, "h_x": 0.1, "h_z": 1e-6}
    point = sample({"model": model, "bath": {"s": 1}, "run": {"beta": 50, "sweeps": 4000}})
    assert point["m_z"].mean == pytest.approx(1e-6 * point["chi_z"].mean, rel=1e-3)
    assert point["m_z"].error < 0.01 * point["m_z"].mean


PRECISION = {"chi_xy": 0.01, "r_xy": 0.02, "c_ratio_xy": 0.01, "chi_z": 0.03, "energy_bath": 0.005}
MODELS = {
    "two-bath": {},
    "xxz": {"model": {"kind": "xxz", "alpha_xy": 0.5, "alpha_z": 0.3}},
    "two spectra": {
        "model": {"kind": "xxz", "alpha_xy": 0.5, "alpha_z": 0.3},
        "bath": {"s": 0.8, "z": {"s": 1.2}},
    },
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_multilevel_equals_one_range(name):
    campaign = two_bath(beta=1e3, sweeps=12_000) | MODELS[name]
    assert_agree(sample(campaign), sample(campaign | {"seed": 2}, most_ranges=1), PRECISION)


@pytest.mark.parametrize("name", ["two-bath", long_case("xxz"), long_case("two spectra")])
@pytest.mark.slow
def test_multilevel_equals_directed_loops(name):
    first, second = (
        sample(two_bath(beta=1e3, sweeps=12_000, update=update) | MODELS[name])
        for update in ("loops", "directed-loops")
    )
    assert_agree(first, second, PRECISION)


@pytest.mark.slow
def test_a_configuration_started_from_tiles_is_in_equilibrium():
    """The number of links is what relaxes most slowly."""
    fresh, settled = (
        sample(two_bath(0.1, beta=3e5, sweeps=100, extra_warm_up=extra)) for extra in (0, 40)
    )
    first, second = fresh["energy_coupling"], settled["energy_coupling"]
    assert (
        abs(first.mean - second.mean) < 4 * max(first.error, second.error) < 0.01 * abs(second.mean)
    )
