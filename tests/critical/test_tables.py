"""Scaling tables as people bring them. No column or row is dropped in silence."""

import numpy as np
import pandas
import pytest
from helpers import DATA, search

import sbqmc_mpi as sbqmc
from sbqmc_mpi._api import _scalings
from sbqmc_mpi.campaign.parsing import searches_in
from sbqmc_mpi.campaign.toml import parse_toml, to_toml

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TABLES = DATA / "tables"


def assert_finds(analysis, place, inverse_nu, error):
    assert abs(analysis.alpha_c.mean - place) < 3 * analysis.alpha_c.total < 3 * error * place
    assert abs(analysis.inverse_nu.mean - inverse_nu) < 3 * analysis.inverse_nu.total < 0.4


def ring(couplings=9, lengths=(8, 16, 32, 64), place=1.0, **columns):
    """A ratio with 1/ν = 1 and no corrections."""
    h_x, length = np.reshape(np.meshgrid(np.linspace(0.96, 1.04, couplings), lengths), (2, -1))
    ratio = 0.5 - 0.3 * np.tanh((h_x - place) * length / 4)
    ratio += 1e-3 * np.random.default_rng(0).normal(size=len(ratio))
    measured = {"ratio": ratio, "ratio_error": 1e-3}
    return pandas.DataFrame({"length": length, "beta": length, "h_x": h_x} | columns | measured)


@pytest.mark.parametrize("size", ["L", "Size", "N", "system size", "Lx", "L [sites]"])
def test_the_size_goes_by_its_usual_names(size, tmp_path, caplog):
    (tmp_path / "t.csv").write_text((TABLES / "size-headed-l.csv").read_text().replace("L", size))
    found = sbqmc.scaling(tmp_path / "t.csv").inverse_nu
    assert abs(found.mean - 1.4) < 3 * found.total < 0.27
    assert "is read as a length" in caplog.text if size == "N" else not caplog.text


def test_an_unknown_column_that_varies_is_named(caplog):
    sbqmc.scaling(ring().rename(columns={"length": "breite"}), power=0)
    assert "no parameter of the model: breite" in caplog.text


@pytest.mark.parametrize("name", ["gamma", "cutoff_z", "anisotropy"])
def test_any_parameter_tells_families_apart(name):
    frame = pandas.concat([ring(place=1.0, **{name: 1}), ring(place=1.01, **{name: 2})])
    for analysis, place in zip(sbqmc.scaling(frame).boundary, (1.0, 1.01), strict=True):
        assert_finds(analysis, place, 1, 2e-3)
    with pytest.raises(sbqmc.InputError, match=f"differ in {name}"):
        sbqmc.crossing(frame)


def test_the_temperature_can_be_the_coupling():
    assert_finds(
        sbqmc.scaling(TABLES / "coupling-temperature.csv", coupling="temperature"), 2.3, 1, 3e-3
    )


@pytest.mark.slow
def test_the_temperature_can_be_the_coupling_of_a_folder(tmp_path):
    """This is the classical Ising model, with T_c = 2.269 j/4."""
    campaign = {
        "model": {"kind": "spin-boson", "alpha": 0},
        "lattice": {"kind": "square", "length": [4, 6, 8, 12], "j_z": -4},
        "run": {"temperature": np.linspace(2.0, 2.6, 7), "sweeps": 800, "update": "clusters"},
    }
    sbqmc.run(campaign, tmp_path)
    found = sbqmc.scaling(tmp_path, "binder_z", coupling="temperature").alpha_c
    assert abs(found.mean - 2.2692) < 3 * found.total < 0.15


def test_saturated_rows_are_left_out(caplog):
    assert_finds(sbqmc.scaling(TABLES / "zero-error-rows.csv", coupling="p"), 0.5, 0.75, 3e-3)
    assert caplog.text.count("left out, since the error of wraps is 0") == 1


@pytest.mark.parametrize("column", ["ratio", "ratio_error", "h_x", "length"])
@pytest.mark.parametrize("gap", ["", "NaN", "NA", "#N/A"])
def test_a_row_with_a_gap_is_left_out(column, gap, tmp_path, caplog):
    frame = ring()
    frame.loc[3, column] = np.nan
    frame.to_csv(tmp_path / "t.csv", index=False, na_rep=gap)
    assert sbqmc.crossing(tmp_path / "t.csv", exponent=1).alpha_c.mean == pytest.approx(1, abs=3e-3)
    assert "line 5: left out" in caplog.text


def test_repeated_rows_get_one_warning(caplog):
    assert str(sbqmc.crossing(pandas.concat([ring(), ring()]))) == str(sbqmc.crossing(ring()))
    assert len(caplog.records) == 1 and "and 30 more: the same as an earlier row" in caplog.text


@pytest.mark.parametrize(
    ("column", "factor", "message"),
    [
        ("length", 0, "length is 0, but must be positive"),
        ("length", -1, "length is -8, but must be positive"),
        ("beta", 1e-200, "beta is 8e-200, but must lie between"),
        (["ratio", "ratio_error"], 1e-200, "Choose another unit"),
        (["ratio", "ratio_error"], 1e200, "Choose another unit"),
    ],
)
def test_absurd_values_get_one_message(column, factor, message):
    frame = ring()
    frame[column] *= factor
    for analyse in (sbqmc.scaling, sbqmc.crossing):
        with pytest.raises(sbqmc.InputError, match=message):
            analyse(frame)


@pytest.mark.slow
def test_many_rows_need_no_matrix_of_their_pairs_and_have_a_limit():
    found = sbqmc.scaling(ring(couplings=405))
    assert_finds(found, 1, 1, 1.5e-3)
    assert all(curve.correlation is None for curve in found._scaling.curves)
    with pytest.raises(sbqmc.InputError, match="50,004 points; the limit is 50,000"):
        sbqmc.scaling(ring(couplings=12_501))


@pytest.mark.parametrize("power", [0.7, 0.9])
@pytest.mark.parametrize("analyse", [sbqmc.scaling, sbqmc.crossing])
def test_a_power_that_theory_contradicts_gets_a_warning(analyse, power):
    found = analyse(DATA / "spin_boson_s0.8.csv", power=power)
    assert f"known to be 0.8, not {power}" in found.message


def test_each_rule_for_beta_is_a_family():
    linear, square = ring(), ring(place=1.01)
    linear["beta"], square["beta"] = 3 * linear["length"], square["length"] ** 2 / 4
    frame = pandas.concat([linear, square])
    assert len(sbqmc.scaling(frame).boundary) == 2
    for exponent, place in ((1, 1.0), (2, 1.01)):
        assert_finds(sbqmc.scaling(frame, where={"beta_exponent": exponent}), place, 1, 2e-3)


def test_none_is_no_value_in_the_stored_text_of_a_search():
    campaign = search(observable="r_xy")
    campaign["search"]["error"] = None
    text = to_toml(campaign)
    assert parse_toml(text) == search(observable="r_xy")
    as_in_format_2 = 'search = { range = [0.3, 1.5], observable = "r_xy", error = null }'
    assert searches_in([as_in_format_2])[0]["observable"] == "r_xy"


def test_a_model_with_an_unknown_key_gets_no_theory():
    frame = pandas.read_csv(DATA / "spin_boson_s0.8.csv", comment="#")
    biased = frame.assign(kind="spin-boson", h_x=0.1, h_y=0, h_z=0.01)
    assert "rounds the transition off" in sbqmc.scaling(biased).message
    found = sbqmc.scaling(biased.assign(counter_field=0.01), where={"counter_field": 0.01})
    assert "no theory is known for a model with counter_field" in found.message
    assert abs(found.alpha_c.mean - 0.3617) < 3 * found.alpha_c.total < 0.01


def data_of(source, **options):
    """All that an analysis sees."""
    options = {"observable": None, "coupling": None, "power": None, "where": None} | options
    return [(s.coupling, s.channels, s.data) for s in _scalings(source, **options)]


def square(**columns):
    """The same ratio, in a table that names its model."""
    frame = ring().rename(columns=lambda name: name.replace("ratio", "correlation_ratio_uniform_z"))
    return frame.assign(**{"kind": "spin-boson", "lattice": "square", "j_z": -1} | columns)


@pytest.mark.parametrize(
    ("heading", "sizes", "lattice"),
    [
        ("N", lambda length: length**2, "square"),
        ("N", lambda length: length**2, None),
        ("sites", lambda length: 2 * (3 * length // 2) ** 2, None),
        ("Size", lambda length: 3 * length**2, "kagome"),
        ("system size", lambda length: length**3, None),
        ("n_sites", lambda length: length + 2, "square"),  # as tilted clusters have
    ],
)
def test_a_size_that_may_count_the_sites_is_refused(heading, sizes, lattice):
    frame = ring().drop(columns="beta").assign(**({"lattice": lattice} if lattice else {}))
    frame[heading] = sizes(frame["length"])
    assert data_of(frame) == data_of(frame.drop(columns=heading))
    with pytest.raises(sbqmc.InputError, match=f'"{heading}" may count the sites'):
        data_of(frame.drop(columns="length"))


@pytest.mark.parametrize(
    ("heading", "lattice", "lengths"),
    [("N", "chain", (16, 64, 256)), ("size", "square", (8, 16, 32))],
)
def test_a_size_that_can_only_be_a_length_is_read(heading, lattice, lengths):
    frame = ring(lengths=lengths, lattice=lattice)
    assert data_of(frame.rename(columns={"length": heading})) == data_of(frame)


@pytest.mark.parametrize(
    "heading",
    ["e_U4", "eU4", "dU4", "ΔU4", "err(U4)", "U4.err", "U4 std err", "se_U4", "sigma", "±", "U4_e"],
)
def test_the_error_goes_by_its_usual_names(heading):
    frame = ring().rename(columns={"ratio": "U4", "ratio_error": "U4_error"})
    assert data_of(frame.rename(columns={"U4_error": heading})) == data_of(frame)


@pytest.mark.parametrize("heading", ["std", "ratio_std", "sd(ratio)", "ratio stdev", "var_ratio"])
def test_a_spread_is_no_error_of_the_mean(heading):
    frame = ring()
    frame.insert(frame.columns.get_loc("ratio_error"), heading, 0.1)
    assert data_of(frame) == data_of(ring())
    with pytest.raises(sbqmc.InputError, match="no error of the mean"):
        data_of(frame.drop(columns="ratio_error"))


@pytest.mark.parametrize(
    "column",
    [["checked"], ["ok", "", "rerun", "ok"], ["first"] * 5 + ["later"] * 4, [4711], ["2024-03-01"]],
    ids=str,
)
def test_remarks_change_nothing(column):
    assert data_of(square(Remarks=np.resize(column, 36))) == data_of(square())


def test_words_that_alone_tell_rows_apart_mark_families():
    frame = pandas.concat([ring(ends="open"), ring(place=1.01, ends="twisted")])
    assert [len(data) for _, _, data in data_of(frame)] == [36, 36]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("j_z", "1.0-", 'j_z is "1.0-", not a number'),
        ("h_x", "ca. 1", 'h_x is "ca. 1", not a number'),
        ("lattice", "square.", 'lattice is "square.". Did you mean "square"'),
        ("kind", "Total", 'kind is "total". Choose from'),
    ],
)
def test_a_bad_cell_is_named(column, cell, message):
    frame = square().astype({column: object})
    frame.loc[2, column] = cell
    with pytest.raises(sbqmc.InputError, match=f"line 4: {message}"):
        sbqmc.scaling(frame)


def test_the_lattice_of_another_code_is_no_typo():
    assert len(data_of(ring(lattice="pyrochlore"))) == 1


def test_the_answer_is_in_the_terms_of_the_table():
    path = TABLES / "coupling-temperature.csv"
    assert data_of(path) == data_of(path, coupling="temperature")
    assert data_of(path, coupling="beta")[0][0] == "beta"


def thermal(**columns):
    frame = pandas.read_csv(TABLES / "coupling-temperature.csv")
    return frame.assign(**columns).rename(columns={"length": "L", "temperature": "T"})


@pytest.mark.parametrize(
    "column",
    [
        {"N": lambda frame: frame["length"] ** 2},
        {"t": lambda frame: frame["temperature"] / 2.3 - 1},
        {"job": lambda frame: 4711 + frame.index // 3},
    ],
    ids=lambda column: next(iter(column)),
)
def test_a_column_that_tells_no_rows_apart_is_not_the_coupling(column):
    ((coupling, _, data), *_), ((_, _, plain),) = data_of(thermal(**column)), data_of(thermal())
    assert (coupling, data) == ("temperature", plain)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("L,T,binder,sigma_binder,binder_err", 'two columns stand for "binder_error"'),
        ("L,T,binder,sigma,err", 'two columns stand for "binder_error"'),
        ("L,T,binder,err (%),m", r'"err \(%\)" may be a scatter or a share'),
        ("N,s,binder,err,beta", '"N" may count the sites or something else'),
    ],
)
def test_ambiguous_headings_are_refused_by_name(header, message):
    frame = thermal(more=lambda frame: frame["length"])
    with pytest.raises(sbqmc.InputError, match=message):
        data_of(frame.set_axis(header.split(","), axis=1))


def test_cells_that_a_spreadsheet_has_merged_are_named():
    frame = thermal()
    frame.loc[frame["L"].duplicated(), "L"] = np.nan
    with pytest.raises(sbqmc.InputError, match="line 3: length is empty here"):
        data_of(frame)


def test_joined_files_must_keep_the_order_of_their_columns(tmp_path):
    frame, path = thermal(), tmp_path / "joined.csv"
    first, second = frame[frame["L"] < 20], frame[frame["L"] >= 20]
    path.write_text("".join(f"# {each.to_csv(index=False)}" for each in (first, second)))
    assert data_of(path) == data_of(frame)
    second = second[["T", "L", "binder", "binder_error"]]
    path.write_text("".join(f"# {each.to_csv(index=False)}" for each in (first, second)))
    with pytest.raises(sbqmc.InputError, match="gives the columns in another order"):
        data_of(path)


def test_greek_headings_keep_the_power():
    frame = pandas.read_csv(DATA / "spin_boson_s0.8.csv", comment="#")
    greek = {"alpha": "α", "beta": "β", "chi_z": "χ_z", "chi_z_error": "δχ_z"}
    assert data_of(frame.rename(columns=greek)) == data_of(frame)
