"""Data that misleads a careless fit. Each case has a known answer."""

import json

import collection
import numpy as np
import pandas
import pytest
from helpers import DATA, slow_case
from hypothesis import given, settings
from hypothesis import strategies as st

import sbqmc_mpi as sbqmc

TABLES, THERMAL = DATA / "transitions", {"coupling": "temperature"}
# The options, and then the place and 1/ν, each with the largest error that is allowed.
CASES = {
    "dicke-biased": ({}, (0.4, 0.012), (2 / 3, 0)),
    "dicke-first-order": ({}, (0.4, 0.012), (2 / 3, 0)),
    "shoulder-crossing": (THERMAL, (1.734, 1e-3), (1, 0.12)),
    "correlated-rows": (THERMAL, (1.4172, 2e-3), (1.2, 0.15)),
    "peaked-ratio": ({"power": 0}, (0.7312, 1e-5), (1.2, 0.04)),
    "ising-open-kind": ({}, (0.567296, 1.5e-3), (1, 0.1)),
    "peaked-chi": ({"power": 1.75}, (0.5127, 1e-4), (1, 0.06)),
    "rough-chi": ({"power": 1.75}, (0.5127, 7e-4), (1, 0.15)),
    "log-corrections": ({}, None, (1, 0.05)),
}


def assert_covers(found, truth, largest):
    assert abs(found.mean - truth) <= 3 * found.total + 1e-12 and found.total <= largest


@pytest.mark.parametrize("name", CASES)
def test_a_table_gives_its_continuous_transition(name):
    options, place, inverse_nu = CASES[name]
    found = sbqmc.scaling(TABLES / f"{name}.csv", **options)
    assert (found.transition, found.stable_fixed_point) == ("continuous", None)
    assert found.message is None or "unreliable" in found.message
    assert_covers(found.inverse_nu, *inverse_nu)
    if place:
        assert_covers(found.alpha_c, *place)


def test_a_warm_lattice_of_unknown_dimension_is_no_chain():
    table = pandas.read_csv(TABLES / "shoulder-crossing.csv").drop(columns="lattice")
    found = sbqmc.scaling(table, **THERMAL)
    assert found.transition == "continuous"
    assert_covers(found.alpha_c, 1.734, 1e-3)


def test_the_small_lengths_of_a_spin_1_magnet_do_not_pass_for_another_exponent():
    found = collection.refit(json.loads((TABLES / "spin-one-search.json").read_text()))
    assert_covers(found.inverse_nu, 1, 0.12)


def test_the_logarithms_at_s_one_half_stay_within_the_error():
    """A search with six times the work gives 0.099235(24), and its crossings 0.09922(12)."""
    found = collection.refit(json.loads((TABLES / "marginal-search.json").read_text()))
    assert_covers(found.alpha_c, 0.099235, 1e-4)


def test_the_regular_part_does_not_pass_for_the_scaling_function():
    """This search of two baths also has a mode with 1/ν + s in place of 1/ν."""
    found = collection.refit(json.loads((TABLES / "two-bath-search.json").read_text()))
    assert_covers(found.inverse_nu, 0.1058, 0.004)


@pytest.mark.parametrize("name", ["spin-boson-s0.75", slow_case("staggered-dimers"), "square-xy"])
def test_searches_with_slow_or_large_corrections(name):
    for search in collection.stored_searches(name):
        verdict = collection.judged(name, search)
        assert verdict["is_found"] and not verdict["is_wrong"], verdict


def ring(rows, error):
    """A ratio with 1/ν = 1 at h_x = 1, on five lengths."""
    x, length = np.reshape(np.meshgrid(np.linspace(-1, 1, rows // 5), 8 << np.arange(5)), (2, -1))
    ratio = (
        0.5 - 0.3 * np.tanh(x) + 0.1 / length + error * np.random.default_rng(0).normal(size=rows)
    )
    model = {"lattice": "chain", "length": length, "beta": length, "h_x": 1 + x / length}
    return pandas.DataFrame(model | {"ratio": ratio, "ratio_error": error})


@pytest.mark.parametrize(("rows", "error"), [slow_case(10_000, 3e-3), (50, 1e-7), (50, 1e-12)])
def test_very_many_rows_and_very_small_errors(rows, error):
    found = sbqmc.scaling(ring(rows, error))
    assert_covers(found.alpha_c, 1, 1e-4)
    assert_covers(found.inverse_nu, 1, 0.05)


def test_each_of_very_many_rows_counts_and_a_slip_among_them_is_named():
    table = ring(2000, 3e-3)
    table.loc[1001, "ratio"] += 0.3
    found, some = sbqmc.scaling(table), sbqmc.scaling(table[::5])
    assert f"the value {table.ratio[1001]:.6g} at" in found.message
    assert_covers(found.alpha_c, 1, some.alpha_c.total)
    assert found.alpha_c.error < 0.7 * some.alpha_c.error


@pytest.mark.parametrize(("rows", "slips"), [(60, [30]), (400, [201]), (60, [17, 42]), (60, [59])])
def test_gross_slips_do_not_bend_the_fit(rows, slips):
    table = ring(rows, 3e-3)
    table.loc[slips, "ratio"] += 0.3
    found = sbqmc.scaling(table)
    assert found.message.count("is left out") == len(slips)
    assert_covers(found.inverse_nu, 1, 0.08)


@settings(max_examples=15)
@given(st.floats(0, 3), st.floats(-8, -1), st.floats(-4, 0.5), st.integers(0, 1000))
def test_any_crossing_curves_get_a_finite_result_or_a_message(growth, error, span, seed):
    rng = np.random.default_rng(seed)
    lengths = np.sort(rng.choice([4, 6, 8, 16, 32, 100, 1000, 10**5], 4, replace=False))
    t, length = np.reshape(np.meshgrid(rng.uniform(-1, 1, 7), lengths), (2, -1))
    ratio = np.tanh(t * (length / lengths[0]) ** growth) + 10**error * rng.normal(size=len(t))
    table = {"length": length, "h_x": 10**span * t, "ratio": ratio, "ratio_error": 10**error}
    found = sbqmc.scaling(pandas.DataFrame(table))
    assert json.dumps(found.to_json(), allow_nan=False)
    assert abs(found.alpha_c.mean) < 5 * found.alpha_c.total if found.alpha_c else found.message
