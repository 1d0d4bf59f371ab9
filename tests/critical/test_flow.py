"""Neither analysis reports a transition that is not there."""

import made_up
import numpy as np
import pytest
from helpers import DATA, ROOT, long_case
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.critical.analysis import analyse_scaling
from sbqmc_mpi.critical.crossings.crossing import analyse
from sbqmc_mpi.critical.crossings.intersection import fit_curve
from sbqmc_mpi.critical.data.noise import Datum, resample
from sbqmc_mpi.critical.data.scaling import scale
from sbqmc_mpi.critical.evidence.flow import Flow


@pytest.mark.parametrize("seeds", [4, long_case(50)])
@pytest.mark.parametrize("kind", made_up.ABSENT)
def test_made_up_data_without_a_transition(kind, seeds):
    for seed in range(seeds):
        case = made_up.without_transition(kind, seed)
        scaling = scale(case.data, case.observable, None, None)
        fit = analyse_scaling(scaling)
        assert (fit.alpha_c, fit.inverse_nu) == (None, None)
        for found in (fit, analyse(scaling, None, None), analyse(scaling, None, 1.0)):
            assert found.alpha_c is None and found.message.startswith("no critical alpha")
            assert ("stable fixed point" in found.message) == (kind == "stable")


@pytest.mark.parametrize("command", ["crossing", "scaling"])
def test_curves_that_never_cross(command, tmp_path):
    """Polynomials through these ten points swing, and cross at 0.2457."""
    done = cli(command, DATA / "no-crossing.csv", "--plot", tmp_path / "plot.png")
    assert "alpha_c =" not in done.stdout and "do not cross" in done.stderr
    assert sbqmc.crossing(DATA / "no-crossing.csv").crossings == []


def test_a_model_without_a_transition_gets_no_crossing_below_its_range(tmp_path):
    campaign = {
        "model": {"kind": "bose-kondo", "alpha": {"start": 0.1, "stop": 1.5, "num": 8}},
        "bath": {"s": 0.6},
        "run": {"temperature": [1e-1, 1e-2, 1e-3], "sweeps": 300},
    }
    sbqmc.run(campaign, tmp_path)
    found = sbqmc.crossing(tmp_path)
    assert [reason for _, reason in found.skipped] == [
        "the curves do not cross between alpha = 0.1 and 1.5"
    ] * 2
    assert "There may be no transition" in found.message


def test_the_two_bath_model_has_a_stable_and_a_critical_fixed_point():
    results = sbqmc.results(ROOT / "analysis" / "data" / "susceptibilities")
    for analysis in (sbqmc.scaling, sbqmc.crossing):
        both, weak = analysis(results), analysis(results, where={"alpha": "0:0.5"})
        assert both.alpha_c.mean == pytest.approx(0.762, abs=0.02)
        assert 0.1 < both.stable_fixed_point < 0.25
        assert weak.alpha_c is None and "stable fixed point, not a transition" in weak.message


def test_a_ratio_that_saturates_is_evidence_of_order():
    """Its only ordered points approach 1 as 1/L, which is also how a correction dies out."""
    data = [
        Datum({"h_x": h, "length": length}, ratio, 1e-3)
        for length in (8, 16, 32, 64)
        for h, ratio in (
            (0.45, 1 - 0.7 / length),
            (0.51, 0.88 - 0.0014 * length),
            (0.6, 6 / length),
        )
    ]
    (change,) = Flow(scale(data, "binder", None, None)).critical
    assert (change.low, change.high) == (0.45, 0.51)


def test_fits_of_a_coarse_scan_refined_by_a_fine_one_follow_the_data():
    def truth(alpha, beta):
        x = (alpha - 0.3) * beta**0.4
        return 0.2 * np.exp(2 * np.tanh(x)) * (1 - 0.5 * beta**-0.7)

    rng, alphas = np.random.default_rng(0), [0.02, 0.1, 0.6, 0.9, *np.linspace(0.28, 0.32, 6)]
    data = [
        Datum({"alpha": alpha, "beta": beta}, y * (1 + 1e-3 * rng.normal()), 1e-3 * y)
        for beta in 10 ** np.arange(1, 4.1, 0.5)
        for alpha in alphas
        for y in [truth(alpha, beta)]
    ]
    scaling = scale(data, "ratio", None, None)
    for curve in scaling.curves:
        fit = fit_curve(curve, resample(data)[:, curve.members], 0.3)
        grid = np.linspace(fit.low, fit.high, 200)
        assert fit.low <= 0.28 and fit.high >= 0.32
        np.testing.assert_allclose(fit.data(grid), truth(grid, curve.size), rtol=0.15)
    found = analyse(scaling, None, None)
    assert abs(found.alpha_c.mean - 0.3) < 3 * found.alpha_c.total < 0.003
    assert min(np.min(line.get_ydata()) for line in sbqmc.plot(found).axes[0].lines[1:]) > 0
