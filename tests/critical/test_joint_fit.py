"""Several observables in one fit, and the exponents z and η that they give."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, long_case, refusal
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.critical.analysis import analyse_scaling
from sbqmc_mpi.critical.data.families import Rule
from sbqmc_mpi.critical.data.noise import Datum, joint_correlation
from sbqmc_mpi.critical.data.points import points_of
from sbqmc_mpi.critical.data.scaling import scale

NAMES = ("chi_ratio_uniform_z", "r_uniform_z", "chi_uniform_z")
MIXING = np.array([[1, 0, 0], [-0.6, 0.8, 0], [0.7, -0.3, 0.42**0.5]])
PLACE, INVERSE_NU, Z, ETA = 0.8, 1.2, 1.5, 0.1
RELATED = {
    "beta": (Z - 1 + ETA) / (2 * INVERSE_NU),
    "gamma": (2 - ETA) / INVERSE_NU,
    "delta": (Z + 3 - ETA) / (Z - 1 + ETA),
}
BINS = 200


def measured(rng, parameters, values, errors):
    """Draws the bins of one chain, in which the three observables are correlated."""
    bins = rng.normal(size=(BINS, 3)) @ MIXING.T * errors / BINS**0.5
    walks = np.r_[np.zeros((1, 3)), np.cumsum(bins - bins.mean(axis=0), axis=0)]
    first, *others = (
        Datum(parameters, value, error, {repr(parameters): np.array([np.arange(BINS + 1), walk])})
        for value, error, walk in zip(values + bins.sum(axis=0), errors, walks.T, strict=True)
    )
    return replace(first, others=dict(zip(NAMES[1:], others, strict=True)))


def critical_lattice(seed, exponent, aspects=(1,), **known):
    """A mode whose mass obeys finite-size scaling, with a correction and a regular part."""
    rng, data = np.random.default_rng(seed), []
    for length in (8, 12, 16, 24, 32, 48, 64):
        for aspect in aspects:
            beta = aspect * length**exponent
            in_time, fading = (length**Z / beta) ** ((2 - ETA) / Z), 1 + 0.3 / length
            for x in np.linspace(-0.6, 0.6, 7) if aspect == 1 else [0.05]:
                mass = 0.3 * np.exp(x + 0.1 * x * x) * (1 + in_time) ** 0.3 * fading
                peak, near, first = length ** (2 - ETA) / (mass + np.array([0, 1, in_time])) + 0.5
                values = np.array([1 - near / peak, first / peak, peak])
                point = {"length": length, "beta": beta, "h_x": PLACE + x * length**-INVERSE_NU}
                data.append(measured(rng, point | known, values, 1e-3 * np.array([1, 1, 4 * peak])))
    return analyse_scaling(scale(data, NAMES[0], None, None, Rule(1, exponent)))


def wide_scan(seed):
    """As a search leaves it: most exact at small lengths, and far into both phases.

    The mass solves a gap equation as for many components, so the scaling functions bend.
    """
    rng, data = np.random.default_rng(seed), []
    for length in (4, 6, 8, 12, 16, 24, 32, 48):
        for x in np.linspace(-1.2, 1.2, 7):
            h_x = PLACE * np.exp(x * length**-INVERSE_NU)
            mass = 0.3 * (x / 2 + np.hypot(x / 2, 1)) ** 2
            peak, near, first = length ** (2 - ETA) / (mass + np.array([0, 1, 3]))
            values = np.array([1 - near / peak, first / peak, peak])
            errors = 0.002 * length * values * np.array([1 - values[0], 1 - values[1], 1])
            point = {"kind": "spin-boson", "lattice": "square", "length": length, "beta": length}
            data.append(measured(rng, point | {"j_z": -1, "h_x": h_x}, values, errors))
    return analyse_scaling(scale(data, NAMES[0], None, None, Rule(1, 1)))


def test_the_correlation_of_a_point_comes_from_its_bins():
    rng = np.random.default_rng(0)
    data = [measured(rng, {"alpha": n}, np.ones(3), np.array([1, 20, 0.1])) for n in range(40)]
    within = [each.parts[0] @ each.parts[0].T for each in data]
    matrix = joint_correlation(data, within).toarray().reshape(40, 3, 40, 3)
    np.testing.assert_allclose(np.einsum("iaib->ab", matrix) / 40, MIXING @ MIXING.T, atol=0.05)
    assert not matrix[0, :, 1:].any()


@pytest.mark.parametrize("seeds", [1, long_case(40)])
def test_z_and_eta_come_from_a_rule_that_is_a_little_off(seeds):
    truth, pulls = {"alpha_c": PLACE, "inverse_nu": INVERSE_NU, "z": Z, "eta": ETA}, []
    for seed in range(seeds):
        found = critical_lattice(seed, 1.4, (1, 1.6, 1 / 1.6), lattice="chain")
        assert found.transition == "continuous" and found.observables == list(NAMES)
        assert max(getattr(found, name).total for name in truth) < 0.07
        pairs = [(getattr(found, name), value) for name, value in truth.items()]
        pairs += [(found.exponents[name], value) for name, value in RELATED.items()]
        pulls.append([(own.mean - value) / own.total for own, value in pairs])
    widths = np.sqrt(np.mean(np.square(pulls), axis=0))
    print(np.mean(pulls, axis=0), widths)
    assert widths.max() < (3 if seeds == 1 else 1.3)


@pytest.mark.slow
def test_exact_points_at_small_lengths_do_not_pull_the_exponent_down():
    found = [wide_scan(seed).inverse_nu for seed in range(40)]
    values, total = np.array([each.mean for each in found]), max(each.total for each in found)
    error_of_mean = values.std(ddof=1) / len(values) ** 0.5
    assert abs(values.mean() - INVERSE_NU) < 3 * error_of_mean < 0.018
    assert values.std(ddof=1) < total < 0.11


def test_a_rule_that_is_far_off_gets_no_result_although_z_is_fitted():
    near, far = (critical_lattice(0, exponent, (1, 1.6, 1 / 1.6)) for exponent in (1.4, 1.1))
    assert near.z and near.message is None
    assert far.alpha_c is None and "z seems to be near 1.5" in far.message


def test_a_table_gives_z_if_its_rules_for_beta_are_fitted_together():
    table = ROOT / "analysis" / "data" / "damped_ising.csv"
    found = json.loads(cli("scaling", table, "--find-z", "--json").stdout)
    z, total = found["z"]["mean"], np.hypot(found["z"]["error"], found["z"]["systematic"])
    assert abs(z - 1.985) < 3 * total < 0.2  # Phys. Rev. Lett. 94, 047201
    assert "several lengths" in refusal("scaling", table, "--find-z", "--where", "length=16")


def test_one_rule_for_beta_gives_no_z_but_tests_it():
    right, wrong = (critical_lattice(0, exponent) for exponent in (Z, 1))
    assert (right.z, right.message) == (None, None)
    assert abs(right.eta.mean - ETA) < 3 * right.eta.total < 0.15
    assert wrong.alpha_c is None and "z seems to be near 1.5" in wrong.message


def test_observables_may_be_named(tmp_path):
    study, names = ROOT / "analysis" / "data" / "c_ratio", ["chi_xy", "r_xy"]
    alone, both = sbqmc.scaling(study, names[0]), sbqmc.scaling(study, names)
    assert (alone.observables, both.observables) == (names[:1], names)
    assert (both.observable, both.power) == ("chi_xy", 0.8)
    assert abs(both.alpha_c.mean - 0.762) < 3 * both.alpha_c.total < 3.3 * alone.alpha_c.total
    options = [word for name in names for word in ("--observable", name)]
    assert json.loads(cli("scaling", study, *options, "--json").stdout) == json.loads(
        json.dumps(both.to_json())
    )
    assert 'no "r_xx"' in refusal(
        "scaling", study, "--observable", "chi_xy", "--observable", "r_xx"
    )


def test_a_table_is_not_trusted_to_have_independent_columns(tmp_path):
    """The same column twice knows no more than it does once."""
    rows = (ROOT / "tests/data/transitions/false-fixed-point.csv").read_text().splitlines()
    doubled = [f"{row},{row.split(',', 2)[2].replace('ratio', 'binder')}" for row in rows]
    (tmp_path / "t.csv").write_text("\n".join(doubled))
    once, twice = (
        sbqmc.scaling(tmp_path / "t.csv", names) for names in ("ratio", ["ratio", "binder"])
    )
    assert twice.observables == ["ratio", "binder"]
    weights = [np.sum(points_of(each._scaling)[1].error ** -2) for each in (once, twice)]
    assert weights[1] == pytest.approx(weights[0])


@pytest.mark.slow
def test_at_a_fixed_temperature_the_range_in_time_is_left_out(tmp_path):
    """The Ising model on the square lattice, in a weak field, has Onsager's T_c and η."""
    campaign = {
        "model": {"kind": "spin-boson", "alpha": 0, "h_x": 0.02},
        "lattice": {"kind": "square", "j_z": -1, "length": [6, 8, 12, 16, 24]},
        "run": {
            "temperature": [0.54, 0.555, 0.567, 0.58, 0.6],
            "sweeps": 500,
            "update": "clusters",
        },
    }
    sbqmc.run(campaign, tmp_path)
    found = sbqmc.scaling(tmp_path, coupling="temperature")
    assert found.z is None and "r_uniform_z" not in found.observables
    assert abs(found.alpha_c.mean - 0.5672) < 3 * found.alpha_c.total < 0.015
    assert abs(found.eta.mean - 0.25) < 3 * found.eta.total < 0.5
