"""The scaling fit, on stored results and on made-up data with a known answer."""

import json
from dataclasses import replace

import made_up
import numpy as np
import pytest
from helpers import DATA, ROOT, long_case, refusal, slow_among
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.critical.analysis import analyse_scaling
from sbqmc_mpi.critical.data.scaling import scale

STUDY = ROOT / "analysis" / "data"


def fitted(case):
    return analyse_scaling(scale(case.data, case.observable, None, None))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def test_the_stored_study_agrees_with_the_paper():
    found = sbqmc.scaling(STUDY / "alpha_c")
    assert (found.message, found.observable, found.power) == (None, "chi_xy", 0.8)
    assert found.transition == "continuous" and len(found.observables) == 4
    assert found.alpha_c.total < 1e-4 and found.inverse_nu.total < 0.001
    assert abs(found.alpha_c.mean - 0.76213) < 3 * np.hypot(found.alpha_c.total, 6e-5)
    assert sum(each.weight for each in found.corrections) == pytest.approx(1)

    # Other data, on a coarse grid over both phases, and another observable.
    for other in (
        sbqmc.scaling(STUDY / "susceptibilities"),
        sbqmc.scaling(STUDY / "alpha_c", "r_xy"),
    ):
        assert abs(other.alpha_c.mean - found.alpha_c.mean) < 3 * other.alpha_c.total < 0.01
        assert (
            abs(other.inverse_nu.mean - found.inverse_nu.mean) < 3 * other.inverse_nu.total < 0.02
        )

    exponents, nu = found.exponents, 1 / found.inverse_nu.mean
    assert abs(exponents.x.mean - 0.8) < 3 * exponents.x.total < 1e-3
    assert [exponents[name].mean for name in ("beta", "gamma", "delta")] == pytest.approx(
        [0.1 * nu, 0.8 * nu, 9], rel=0.01
    )
    assert (found.origins["x"], found.origins["delta"]) == ("measured", "scaling relations")


@pytest.mark.parametrize("s", [0.6, 0.8])
def test_a_slow_correction_does_not_pass_for_another_x(s):
    done = json.loads(cli("scaling", DATA / f"spin_boson_s{s}.csv", "--json").stdout)
    x = done["exponents"]["x"]
    assert abs(x["mean"] - s) < 3 * np.hypot(x["error"], x["systematic"]) < 0.11


def test_a_slow_correction_is_not_left_out(tmp_path):
    """The ordinary spin-boson model, against the numerical renormalisation group."""
    done = cli("scaling", DATA / "spin_boson_s0.8.csv", "--json", "--plot", tmp_path / "fit.png")
    found = json.loads(done.stdout)
    alpha_c, inverse_nu = (
        (found[name]["mean"], np.hypot(found[name]["error"], found[name]["systematic"]))
        for name in ("alpha_c", "inverse_nu")
    )
    assert (found["message"], found["observable"]) == (None, "chi_z")
    assert alpha_c[1] < 6e-4 and abs(alpha_c[0] - 0.3617) < 3 * np.hypot(alpha_c[1], 3e-4)
    assert abs(inverse_nu[0] - 0.4704) < 3 * inverse_nu[1] < 0.08
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("kind", slow_among(made_up.KINDS, "slow", "ladders", "uneven"))
def test_made_up_transitions_are_found(kind):
    for seed in range(4):
        case = made_up.with_transition(kind, seed)
        found = fitted(case)
        assert abs(found.alpha_c.mean - case.alpha_c) < 3.5 * found.alpha_c.total < 0.05
        assert abs(found.inverse_nu.mean - case.inverse_nu) <= 3.5 * found.inverse_nu.total < 0.4
        assert (found.message is None) == (kind != "mean-field")


@pytest.mark.parametrize("kind", [long_case(kind) for kind in made_up.KINDS])
def test_total_errors_match_the_deviations(kind):
    cases = [made_up.with_transition(kind, seed) for seed in range(100, 140)]
    pairs = [(case, found) for case in cases if (found := fitted(case)).alpha_c]
    assert len(pairs) >= 0.85 * len(cases)
    for name in ("alpha_c", "inverse_nu")[: 1 if kind == "mean-field" else 2]:
        truth = np.array([getattr(case, name) for case, _ in pairs])
        mean, total = np.array([(e.mean, e.total) for _, f in pairs for e in [getattr(f, name)]]).T
        print(kind, name, len(pairs), width := rms((mean - truth) / total))
        assert 0.4 < width < 1.15


def test_mean_field_scaling_reports_s_and_says_so(tmp_path):
    case = made_up.with_transition("mean-field", 0)
    done = cli("scaling", made_up.as_table(tmp_path / "t.csv", case))
    assert f"1/nu = {case.inverse_nu:g} (not fitted)" in done.stdout
    assert "chi_z / beta^0.5 " in done.stdout and "mean-field" in done.stderr


def test_noise_that_a_ladder_shares_does_not_average_out():
    case = made_up.with_transition("ladders", 0)
    alone = replace(case, data=[replace(datum, noise={}) for datum in case.data])
    assert fitted(case).alpha_c.error > 1.3 * fitted(alone).alpha_c.error


def test_errors_that_are_too_small_get_a_warning_or_no_result():
    case = made_up.with_transition("fast", 0)

    def claiming(share):
        return fitted(replace(case, data=[replace(d, error=share * d.error) for d in case.data]))

    doubled = claiming(0.55).alpha_c
    assert abs(doubled.mean - case.alpha_c) < 3 * doubled.total
    widened = claiming(0.4)
    assert "the fit is poor" in widened.message
    assert abs(widened.alpha_c.mean - case.alpha_c) < 3 * widened.alpha_c.total
    assert claiming(0.1).alpha_c is None


def test_unreliable_points_get_a_warning_where_they_matter():
    case = made_up.with_transition("fast", 0)

    def doubting(indices):
        data = [replace(d, reliable=i not in indices) for i, d in enumerate(case.data)]
        return fitted(replace(case, data=data)).message

    assert doubting([0]) is None
    assert "unreliable" in doubting(range(len(case.data)))


@pytest.mark.parametrize(("coupling", "sign", "unit"), [("h_x", 1, 1e4), ("j_z", -1, 1e-3)])
@pytest.mark.slow
def test_the_coupling_may_have_any_unit_and_sign(coupling, sign, unit):
    case = made_up.with_transition("lattice", 0)
    data = [
        replace(d, parameters={coupling: sign * unit * p.pop("h_x"), **p})
        for d in case.data
        for p in [dict(d.parameters)]
    ]
    found, usual = fitted(replace(case, data=data)), fitted(case)
    assert found.alpha_c.mean == pytest.approx(sign * unit * usual.alpha_c.mean, rel=1e-4)
    assert found.alpha_c.total == pytest.approx(unit * usual.alpha_c.total, rel=0.1)


def test_a_thermal_transition_is_crossed_in_beta():
    case = made_up.with_transition("lattice", 0)
    points = [{"beta": d.parameters["h_x"], "length": d.parameters["length"]} for d in case.data]
    data = [replace(d, parameters=p) for d, p in zip(case.data, points, strict=True)]
    found = fitted(replace(case, data=data))
    assert (found.coupling, found.alpha_c) == ("beta", fitted(case).alpha_c)


def test_a_transition_at_a_coupling_of_0():
    case = made_up.with_transition("lattice", 2)
    shifted = [d.parameters | {"h_x": d.parameters["h_x"] - case.alpha_c} for d in case.data]
    data = [replace(d, parameters=p) for d, p in zip(case.data, shifted, strict=True)]
    found = fitted(replace(case, data=data)).alpha_c
    assert abs(found.mean) < 3 * found.total < 0.01


def test_several_families_give_a_phase_boundary(tmp_path):
    cases = [made_up.with_transition("fast", seed) for seed in (0, 2)]
    cases.append(made_up.without_transition("apart", 0))
    cases.sort(key=lambda case: case.data[0].parameters["s"])
    table = made_up.as_table(tmp_path / "t.csv", *cases)
    found = sbqmc.scaling(table)
    assert (found.alpha_c, found.to_json()["alpha_c"]) == (None, None)
    for case, analysis in zip(cases, found.boundary, strict=True):
        assert analysis.parameters == {"s": case.data[0].parameters["s"]}
        assert (analysis.alpha_c is None) == (case.alpha_c is None)
        assert not case.alpha_c or analysis.alpha_c.mean == pytest.approx(case.alpha_c, rel=0.01)
        assert sbqmc.scaling(table, where=analysis.parameters).alpha_c == analysis.alpha_c
    done = cli("scaling", table, "--plot", tmp_path / "boundary.png")
    assert done.stdout.count("chi_xy") == 3 and done.stderr.count("no critical alpha") == 1
    (line,) = sbqmc.plot(found).axes[0].containers
    assert list(line.lines[0].get_ydata()) == [a.alpha_c.mean for a in found.boundary if a.alpha_c]
    assert "differ in s" in refusal("crossing", table)


def test_where_takes_a_range():
    narrow = sbqmc.scaling(STUDY / "alpha_c", where={"alpha": (0.7, 0.8), "beta": "100:"})
    alphas = [datum.parameters["alpha"] for datum in narrow._scaling.data]
    assert (min(alphas), max(alphas), narrow._scaling.curves[0].size) == (0.7, 0.8, 100)
    above = cli("scaling", STUDY / "alpha_c", "--where", "alpha=0.77:0.9", "--json")
    assert json.loads(above.stdout)["alpha_c"] is None
    assert "needs two numbers" in refusal("scaling", STUDY / "alpha_c", "--where", "alpha=a:b")


def test_the_figure_shows_the_result_in_its_title():
    """With a slow correction, single forms lie errors apart."""
    found = sbqmc.scaling(DATA / "spin_boson_s0.8.csv")
    curves, collapse, places, growths, residuals = sbqmc.plot(found).axes
    assert (
        str(found.alpha_c) in curves.get_title() and str(found.inverse_nu) in collapse.get_title()
    )
    lines = [line.get_xydata() for line in curves.lines if len(line.get_xdata()) == 100]
    assert len(lines) == len(curves.containers) == len(collapse.containers) >= 4
    for line, points, strip in zip(lines, curves.containers, residuals.containers, strict=True):
        (x, y), pulls = points.lines[0].get_xydata().T, strip.lines[0].get_ydata()
        assert np.all(((y - np.interp(x, *line.T)) * pulls > 0) | (abs(pulls) < 0.2))
    pulls = np.concatenate([each.lines[0].get_ydata() for each in residuals.containers])
    assert np.sum(pulls**2) == pytest.approx(found.chi_squared, rel=0.3)
    for axes, result in ((places, found.alpha_c), (growths, found.inverse_nu)):
        smallest, values = axes.containers[0].lines[0].get_xydata().T
        assert list(smallest) == [curve.size for curve in found._scaling.curves][: len(smallest)]
        assert len(values) > 1 and values[0] == pytest.approx(result.mean) != values[1]


def test_a_window_that_moves_a_result_widens_its_error():
    """The curve of the largest β is steeper than the others predict."""
    case = made_up.with_transition("fast", 0)
    largest = max(datum.parameters["beta"] for datum in case.data)

    def mislabelled(datum):
        factor = 0.35 if datum.parameters["beta"] == largest else 1
        point = datum.parameters | {"beta": factor * datum.parameters["beta"]}
        return replace(datum, parameters=point, mean=datum.mean * factor ** point["s"])

    found = fitted(replace(case, data=[*map(mislabelled, case.data)]))
    assert found.inverse_nu.total > 1.1 * found._checked.posterior.estimate("inverse_nu").total
    assert abs(found.inverse_nu.mean - case.inverse_nu) < 3 * found.inverse_nu.total < 0.1


def test_too_few_sizes_give_a_message():
    case = made_up.with_transition("fast", 0)
    sizes = sorted({datum.parameters["beta"] for datum in case.data})
    for count, message in ((1, "only one size"), (2, "needs 3 sizes")):
        data = [datum for datum in case.data if datum.parameters["beta"] in sizes[-count:]]
        found = fitted(replace(case, data=data))
        assert found.alpha_c is None and message in found.message
        assert sbqmc.plot(found).axes


def test_a_second_minimum_is_not_missed():
    """It has a false one with 1/ν = 0.60(2)."""
    found = sbqmc.scaling(DATA / "spin_boson_s0.6.csv")
    assert abs(found.inverse_nu.mean - 0.517) < 3 * found.inverse_nu.total < 0.6 - 0.517
    assert abs(found.alpha_c.mean - 0.1559) < 3 * np.hypot(found.alpha_c.total, 1e-4) < 4e-4
