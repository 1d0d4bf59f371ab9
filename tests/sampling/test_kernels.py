"""Small kernels against NumPy, SciPy and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from sbqmc_mpi.physics import kernels, spectra
from sbqmc_mpi.physics.model import Coupling, Model
from sbqmc_mpi.physics.quadrature import discretise
from sbqmc_mpi.sampling import operators as state
from sbqmc_mpi.sampling import random, spans, times
from sbqmc_mpi.sampling.codes import TERM_SHIFT
from sbqmc_mpi.sampling.jit import kernel
from sbqmc_mpi.sampling.times import TICKS

CONTINUA = {
    "sub-ohmic": spectra.power_law(0.2, 1.0, "hard"),
    "super-ohmic": spectra.power_law(3.0, 2.0, "exponential"),
    "drude": spectra.drude(0.5),
    "narrow peak": spectra.lorentzian(1.0, 1e-3),
    "step inside a function": spectra.from_function(lambda w: w * (w < 0.7), 1.0),
}
STRENGTHS = {
    "sub-ohmic": 2 / 0.2,
    "super-ohmic": 2 * 2.0 * 2,
    "drude": np.pi * 0.5,
    "narrow peak": np.pi / 1e-3,
    "step inside a function": 0.7 / np.pi,
}


@kernel
def fill_bits(rng, out):
    for i in range(len(out)):
        out[i] = random.random_bits(rng)


@kernel
def fill_spans(rng, table, alias, out):
    for i in range(len(out)):
        out[i] = spans.draw_span(rng, table, 0, alias, 0)


@kernel
def look_up(table, span):
    return spans.kernel_at(table, 0, span), spans.log_derivatives(table, 0, span)


@kernel
def phase_of(tick):
    return times.phase(tick)


def table_of(spectrum, beta):
    finest = spans.finest_cell(Model(beta, (Coupling(spectrum, 1.0),)), beta)
    return spans.tabulate([kernels.Kernel.of((spectrum, 1.0))], beta, finest)


def test_generator_is_numpys_sfc64():
    seed, out = np.random.SeedSequence(5), np.empty(1000, np.int64)
    fill_bits(random.new_random(seed), out)
    np.testing.assert_array_equal(out.view(np.uint64), np.random.SFC64(seed).random_raw(1000))


@given(st.lists(st.one_of(st.just(0.0), st.floats(1e-9, 1)), min_size=1, max_size=70).filter(any))
def test_alias_table_holds_the_weights(weights):
    table = random.alias_table(np.array(weights))
    keep = np.minimum(table["threshold"] / 2**random.THRESHOLD_BITS, 1)
    chances = (keep + np.bincount(table["other"], 1 - keep, len(table))) / len(table)
    np.testing.assert_allclose(chances[: len(weights)], weights / np.sum(weights), atol=1e-12)
    assert not chances[len(weights) :].any()


@given(st.integers(-TICKS, TICKS))
def test_phase(tick):
    assert abs(phase_of(tick) - np.exp(2j * np.pi * tick / TICKS)) < 1e-14


@pytest.mark.parametrize("name", CONTINUA)
@pytest.mark.parametrize("beta", [0.3, 50.0, 1e7])
def test_table_integrates_to_the_closed_form(name, beta):
    total = spans.masses(table_of(discretise(CONTINUA[name]), beta), 0).sum()
    assert total == pytest.approx(STRENGTHS[name], rel=1e-7)


@pytest.mark.parametrize("beta", [10.0, 1e6])
@pytest.mark.parametrize("x", [1e-7, 1e-3, 0.123, 0.4999])
def test_table_equals_the_frequency_integral(beta, x):
    def exact(scale):
        def integrand(u):
            b = beta * scale * np.exp(u)
            return 2 * np.exp(1.8 * u) * (np.exp(-b * x) + np.exp(-b * (1 - x))) / -np.expm1(-b)

        return beta * integrate.quad(integrand, -60, 0, epsabs=0, epsrel=1e-13, limit=500)[0]

    table = table_of(discretise(spectra.power_law(0.8, 1.0, "hard")), beta)
    value, (first, second, _) = look_up(table, int(x * TICKS))
    low, middle, high = np.log([exact(1 + step) for step in (-1e-3, 0, 1e-3)])
    assert value == pytest.approx(exact(1), rel=1e-7)
    assert first == pytest.approx((high - low) / 2e-3, abs=1e-5)
    assert second == pytest.approx((high - 2 * middle + low) / 1e-6, abs=1e-4)


@pytest.mark.parametrize("wedges_only", [False, True])
def test_spans_follow_the_kernel_inside_a_cell(wedges_only):
    """A piecewise-constant table would fail this."""
    b, out = 30.0, np.empty(400_000, np.int64)
    table = table_of(spectra.listed_modes([1.0], [1.0]), b)
    masses, edges = spans.masses(table, 0), spans.cell_edges(table.finest) / TICKS
    alias = random.alias_table((masses * [not wedges_only, 1]).ravel())
    fill_spans(random.new_random(np.random.SeedSequence(1)), table, alias, out)
    x = out / TICKS
    if wedges_only:  # the kernel falls almost straight across a cell, so a wedge is a triangle
        cell = np.searchsorted(edges, x, side="right") - 1
        assert np.mean((x - edges[cell]) / np.diff(edges)[cell]) == pytest.approx(1 / 3, abs=0.004)
    else:
        assert stats.kstest(1 - np.sinh(b * (0.5 - x)) / np.sinh(b / 2), "uniform").pvalue > 0.001


@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.integers(0, 5), st.integers(0, 2), st.integers(0, 5)),
        max_size=20,
    )
)
def test_operators_are_sorted_stably_and_keep_their_partners(vertices):
    ends = np.array(vertices, int).reshape(-1, 2)
    new = np.zeros(len(ends), state.OPERATOR)
    new["site"], new["tick"] = ends[:, 0], ends[:, 1] * (TICKS // 8)
    new["partner"] = 6 + (np.arange(len(new)) ^ 1)
    new["code"] = (2 + np.arange(len(new))) << TERM_SHIFT
    operators = np.r_[state.bare_worldlines(np.zeros(3, int)), new]
    lines = state.allocate(len(operators) + 1, 0, 3, 1)
    lines.buffers[0, : len(operators)] = operators
    state.arrange(lines, 0, len(operators))

    arranged, order = (
        lines.buffers[1, : len(operators)],
        np.lexsort((operators["tick"], operators["site"])),
    )
    np.testing.assert_array_equal(arranged["code"], operators["code"][order])
    np.testing.assert_array_equal(order[arranged["partner"]], operators["partner"][order])
    assert np.all((np.diff(arranged["tick"]) > 0) | (np.diff(arranged["site"]) > 0))
