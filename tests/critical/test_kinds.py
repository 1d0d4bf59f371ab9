"""The analysis names the kind of a transition and places it, or says that it cannot."""

import json
from collections import Counter
from dataclasses import replace

import made_up
import numpy as np
import pandas
import pytest
import solved_tables as solved
from helpers import DATA, ROOT, long_case
from helpers import sbqmc as cli
from solved_models import anderson_yuval, anderson_yuval_line

import sbqmc_mpi as sbqmc
from sbqmc_mpi.critical.analysis import analyse_scaling
from sbqmc_mpi.critical.crossings.crossing import analyse
from sbqmc_mpi.critical.data.scaling import scale

TABLES = DATA / "transitions"


def assert_within(found, truth, largest, error=0.0):
    assert abs(found.mean - truth) < 3 * np.hypot(found.total, error) and found.total < largest


def judged(model, seed, folder):
    """Returns a verdict and the pulls. A result with a warning counts like any other."""
    truth = solved.noisy_table(model, seed, folder / "table.csv")
    found = sbqmc.scaling(folder / "table.csv")
    if not found.alpha_c:
        return "refused", {}
    exact = {"alpha_c": truth.place, "inverse_nu": truth.inverse_nu}
    results = {name: getattr(found, name) for name in exact if exact[name]}
    pulls = {name: (own.mean - exact[name]) / own.total for name, own in results.items() if own}
    is_right = truth.kind and found.transition in (truth.kind, None)
    if not is_right or any(abs(pull) > 3.3 for pull in pulls.values()):
        return "wrong", pulls
    return "named" if found.transition else "open", pulls


@pytest.mark.parametrize(
    ("model", "seed", "expected"),
    [
        (solved.ring, 0, "named"),
        (solved.curie_weiss, 1, "named"),
        (solved.potts, 3, "named"),
        (solved.two_phases, 1, "named"),
        (solved.steep_blume_capel, 3, "open"),  # it does not say its dimension
        (solved.steep_blume_capel, 9, "refused"),  # its grid does not resolve the steps
        (solved.ohmic_spin, 0, "named"),
        (solved.vortex_lattice, 0, "named"),
        (solved.vortex_lattice, 2, "refused"),
        (solved.biased_ring, 1, "refused"),
        (solved.biased_curie_weiss, 2, "refused"),
        (solved.warm_ring, 0, "refused"),
    ],
    ids=lambda each: getattr(each, "__name__", None),
)
def test_tables_of_the_tuning_set(model, seed, expected, tmp_path):
    assert judged(model, seed, tmp_path)[0] == expected
    assert sbqmc.plot(sbqmc.scaling(tmp_path / "table.csv"), output=tmp_path / "figure.png").axes


@pytest.mark.parametrize("first_seed", [long_case(solved.JUDGING_SEEDS)])
def test_the_judging_set(first_seed, tmp_path):
    counts, pulls = {truth: Counter() for truth in solved.JUDGING}, []
    for truth, models in solved.JUDGING.items():
        for model, count in models.items():
            verdicts = [judged(model, first_seed + n, tmp_path) for n in range(count)]
            print(truth, model.__name__, dict(own := Counter(each for each, _ in verdicts)))
            counts[truth] += own
            pulls += [each for _, each in verdicts]
    without = counts.pop("rounded") + counts.pop("none")
    with_one = sum(counts.values(), Counter())
    print(dict(with_one), dict(without))
    for name in ("alpha_c", "inverse_nu"):
        own = np.array([each[name] for each in pulls if name in each])
        print(name, len(own), own.mean(), rms := np.sqrt(np.mean(own**2)))
        assert abs(own.mean()) < 0.3 and 0.5 < rms < 1.15
    assert with_one["wrong"] + without["wrong"] <= 0.03 * len(pulls)
    assert with_one["named"] >= 0.8 * with_one.total()
    assert without["refused"] >= 0.95 * without.total()


def test_a_first_order_transition_is_placed_and_has_no_exponent():
    table = TABLES / "first-order.csv"
    found = json.loads(cli("scaling", table, "--json").stdout)
    assert (found["transition"], found["message"]) == ("first-order", None)
    assert [found[name] for name in ("inverse_nu", "value", "z", "eta")] == [None] * 4
    assert_within(sbqmc.Extrapolated(**found["alpha_c"]), 0.90525, 1e-3)
    assert "is of first order: the step narrows" in cli("scaling", table).stdout
    crossed = sbqmc.crossing(table)
    assert crossed.alpha_c is None or "first order" in crossed.message


def test_an_exponent_that_could_be_a_volume_s_asks_for_the_dimension():
    found = sbqmc.scaling(TABLES / "false-fixed-point.csv")
    assert (found.transition, found.inverse_nu) == (None, None)
    assert "column `lattice`. If it is continuous, it lies at" in found.message
    assert_within(found.alpha_c, 1, 2e-3)


def test_a_ratio_can_show_a_kosterlitz_thouless_transition():
    found = sbqmc.scaling(TABLES / "kosterlitz-thouless.csv")
    assert (found.transition, found.inverse_nu) == ("kosterlitz-thouless", None)


def test_the_ohmic_spin_boson_model():
    found = sbqmc.scaling(TABLES / "ohmic.csv")
    assert (found.transition, found.message, found.inverse_nu) == (
        "kosterlitz-thouless",
        None,
        None,
    )
    assert_within(found.alpha_c, 1.0552, 0.002, 6e-4)


def test_short_runs_in_a_weak_field_do_not_lower_the_ohmic_transition():
    """They miss the rare long reversals. To first order, α_c = 1 + e^-γ h_x."""
    table = ROOT / "analysis" / "data" / "ohmic_line.csv"
    for found in sbqmc.scaling(table, coupling="alpha", where={"h_x": ":0.1"}).boundary:
        assert_within(found.alpha_c, 1 + np.exp(-np.euler_gamma) * found.parameters["h_x"], 1e-3)


@pytest.mark.parametrize("alphas", ["1.09:", ":1.04"])
def test_an_ohmic_scan_within_one_phase_has_no_transition(alphas):
    found = sbqmc.scaling(TABLES / "ohmic.csv", where={"alpha": alphas})
    assert found.alpha_c is None
    assert float(found.message.rstrip(".").rpartition("near ")[2]) == pytest.approx(1.055, abs=0.02)


@pytest.mark.parametrize("spectrum", ["table", long_case("drude"), long_case("function")])
@pytest.mark.slow
def test_any_ohmic_bath_is_read_by_its_slope(spectrum, tmp_path):
    """The table and the function are twice the hard cutoff's J, so they halve its α_c."""
    (tmp_path / "j.dat").write_text(f"0 0\n1 {4 * np.pi}\n1 0\n")
    bath, unit, place = {
        "drude": ({}, 1, 1.056),  # to first order in h_x, it is that of the hard cutoff
        "table": ({"file": str(tmp_path / "j.dat")}, 2, 1.0552),
        "function": ({"function": lambda omega: 4 * np.pi * omega * (omega <= 1)}, 2, 1.0552),
    }[spectrum]
    campaign = {
        "model": {
            "kind": "spin-boson",
            "h_x": 0.1,
            "alpha": [a / unit for a in (0.96, 1.02, 1.08, 1.15)],
        },
        "bath": {"spectrum": spectrum, **bath},
        "run": {"beta": [100, 300, 1000, 3000], "sweeps": 1500 if spectrum == "table" else 12_000},
    }
    sbqmc.run(campaign, tmp_path / "out")
    (tmp_path / "out.csv").write_text(cli("results", tmp_path / "out", "--csv").stdout)
    for source in ("out", "out.csv"):
        found = sbqmc.scaling(tmp_path / source)
        assert found.transition == "kosterlitz-thouless"
        assert_within(found.alpha_c, place / unit, 0.02 / unit)


def test_crossings_that_turn_round_get_no_place():
    found = sbqmc.scaling(TABLES / "rounded.csv")
    assert found.alpha_c is None and "rounded off" in found.message


def test_a_hump_is_no_stable_fixed_point():
    found = sbqmc.scaling(
        pandas.read_csv(TABLES / "false-fixed-point.csv").assign(lattice="square")
    )
    assert (found.transition, found.stable_fixed_point, found.message) == ("continuous", None, None)
    assert_within(found.alpha_c, 1, 1e-3)


def test_errors_that_are_half_the_scatter_get_a_warning():
    found = sbqmc.scaling(TABLES / "small-errors.csv")
    assert "the fit is poor" in found.message
    assert_within(found.inverse_nu, 1.479, 0.1)


def test_an_outlier_is_named_and_left_out():
    found = sbqmc.scaling(TABLES / "outlier.csv")
    assert "length = 48, beta = 48, alpha = 0.9553" in found.message
    assert_within(found.alpha_c, 0.96326, 0.005)


@pytest.mark.parametrize("seeds", [long_case(20)])
def test_tables_with_small_errors_or_an_outlier_are_right_or_get_a_warning(seeds):
    silent = Counter()
    for seed in range(seeds):
        case = made_up.with_transition("lattice", seed)
        halved = [replace(datum, error=datum.error / 2) for datum in case.data]
        slipped, row = [*case.data], np.random.default_rng(seed).integers(len(case.data))
        slipped[row] = replace(slipped[row], mean=slipped[row].mean + 20 * slipped[row].error)
        for name, data in (("small errors", halved), ("outlier", slipped)):
            found = analyse_scaling(scale(data, case.observable, None, None))
            pairs = (found.alpha_c, case.alpha_c), (found.inverse_nu, case.inverse_nu)
            silent[name] += not found.message and any(
                abs(a.mean - b) > 3 * a.total for a, b in pairs
            )
    print(silent)
    assert max(silent.values()) <= 1


def test_crossings_that_fix_nothing_give_no_result():
    def crossed(error):
        rng = np.random.default_rng(0)
        data = [
            made_up.Datum({"alpha": alpha, "beta": beta}, value + error * rng.normal(), error)
            for beta in 10 ** np.arange(1, 3.1, 0.5)
            for alpha in np.linspace(1, 4, 9)
            for value in [3 + (alpha - 2.5) * beta**0.08]
        ]
        return analyse(scale(data, "ratio", None, None), None, None)

    rough, sharp = crossed(0.09), crossed(1e-3)
    assert rough.alpha_c is None and "too rough" in rough.message
    assert_within(sharp.alpha_c, 2.5, 0.3)


@pytest.mark.parametrize("fugacity", [0.01, 0.02])
def test_a_weak_field_does_not_put_the_ohmic_transition_below_1(fugacity, tmp_path):
    rng, betas, lines = np.random.default_rng(0), 10 ** (2 + np.arange(7) / 2), []
    for alpha in np.linspace(0.905, 1.105, 11):
        chi = anderson_yuval(alpha, fugacity, np.log(betas)) * betas / 4 / alpha
        errors = 2e-3 * fugacity * chi
        for beta, value, error in zip(betas, rng.normal(chi, errors), errors, strict=True):
            lines.append(f"spin-boson,1,{fugacity},{alpha},{beta},{value},{error}")
    table = tmp_path / "table.csv"
    table.write_text("\n".join(["kind,s,h_x,alpha,beta,chi_z,chi_z_error", *lines]))
    assert_within(sbqmc.scaling(table).alpha_c, anderson_yuval_line(fugacity), 1e-3)


@pytest.mark.parametrize(
    ("s", "kind"), [(0.5, "first-order"), (0.6, "first-order"), (0.7, "continuous")]
)
def test_a_table_of_two_orders_shows_whether_the_spin_is_localised(s, kind):
    table = ROOT / "analysis" / "data" / "xxz_line.csv"
    assert sbqmc.scaling(table, where={"s": s}).transition == kind
