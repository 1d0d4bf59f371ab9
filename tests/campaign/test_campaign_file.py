"""Campaign files: what they mean, and how bad ones are refused."""

import pytest
from helpers import ROOT, search, two_bath
from hypothesis import given
from hypothesis import strategies as st

from sbqmc_mpi import InputError
from sbqmc_mpi.campaign.ladders import build_ladders, split_into_tasks
from sbqmc_mpi.campaign.loading import load_campaign

TEXT = """\
# Kopplung für α
seed = 3
[model]
kind = "two-bath"
alpha = { start = 0.1, stop = 0.3, num = 3 }
[bath]
spectrum = "power-law"
s = 0.8
[run]
temperature = { start = 0.1, stop = 0.001, num = 3, log = true }
sweeps = 1000
"""


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "my campaign.toml"
    path.write_bytes(text.encode(encoding, errors="replace"))
    return load_campaign(path)


def identity(campaign):
    return campaign.seed, [(point.key, point.stops) for point in campaign.points]


def test_points_are_the_product_of_all_values(tmp_path):
    points = load(tmp_path, TEXT).points
    expected = [(alpha, beta) for beta in (10, 100, 1000) for alpha in (0.1, 0.2, 0.3)]
    assert [(p.parameters["alpha"], p.parameters["beta"]) for p in points] == expected


def test_how_a_point_is_typed_makes_no_difference(tmp_path):
    same = two_bath([0.3, 0.1 + 0.1, 0.1, 0.1], 3, {"h_z": -0.0}, beta=[1e3, 10, 100], sweeps=1e3)
    same["bath"] |= {"omega_c": 1, "cutoff": "hard"}
    assert identity(load_campaign(same)) == identity(load(tmp_path, TEXT))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252", "cp1251"]
)
@pytest.mark.parametrize(
    "change", [str.upper, lambda text: text.replace("\n", "\r\n").replace("1000", "1e3")]
)
def test_files_as_people_save_them(tmp_path, encoding, change):
    assert identity(load(tmp_path, change(TEXT), encoding)) == identity(load(tmp_path, TEXT))


def test_scans_add_up_and_override_the_defaults(tmp_path):
    scans = """
[[scan]]
model.alpha = 0.5
run.beta = 7
[[scan]]
model = { kind = "xxz", alpha_xy = 0.1, alpha_z = 0.2 }
bath = { spectrum = "drude" }
run.beta = 8
[[scan]]
model.alpha = 0.5
run = { beta = 7, sweeps = 5, replicas = 3 }
"""
    first, second = sorted(load(tmp_path, TEXT + scans).points, key=lambda p: p.parameters["beta"])
    assert (first.replicas, {stop.sweeps for stop in first.stops}) == (3, {5, 1000})
    assert (second.parameters["spectrum"], second.sampler.name) == ("drude", "loops")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "temperature",
            "temprature",
            r'\[run\] has no key "temprature". Did you mean "temperature"\?',
        ),
        ("[bath]", "[baht]", 'Did you mean "bath"'),
        ("two-bath", "three-bath", "kind = .* must be 'spin-boson'"),
        ("alpha =", "alpha_z =", "takes alpha"),
        ("s = 0.8", "s = 0", "s = 0 must be positive"),
        ("s = 0.8", "s = 0.8\ncutoff = 10", "frequency is omega_c"),
        ("power-law", "ohmic", "power law with s = 1"),
        ("sweeps = 1000", "sweeps = 1000\nseed = 4", "Move it above"),
        ("s = 0.8", "s = nan", "finite"),
        ("s = 0.8", 's = "0.8"', "without quotes"),
        ("s = 0.8", "s = true", "must be a number"),
        ("s = 0.8", "s = []", "at least one"),
        ("s = 0.8", "s = 0,8", "line 8"),
        ("s = 0.8", "s = 0.8\nS = 0.9", "letter case"),
        ("s = 0.8", "", 'needs the key "s"'),
        ("start = 0.1, stop = 0.3", "start = -0.1, stop = 0.3", "0 or more"),
        ("num = 3 }", "num = 1e9 }", "limit"),
        ("num = 3 }", "num = 5e4 }", "150,000 points"),
        ("stop = 0.001", "stop = 0", "one sign"),
        ("stop = 0.001", "stop = 1e-12", "GB of memory"),
        ("sweeps = 1000", "sweeps = 1.5", "whole number"),
        ("sweeps = 1000", "", "when to stop"),
        ("sweeps = 1000", "sweeps = 1\nbeta = 1", "not both"),
        ("sweeps = 1000", "precision = 0.01", "must be a table"),
        ("sweeps = 1000", "precision = { chi_yx = 0.01 }", 'Did you mean "chi_'),
        ("[bath]", "h_z = 1\n[bath]", None),
        ("[bath]", "[lattice]\nkind = 'cubic'\nlength = 1e4\n[bath]", "limit of 65,536 sites"),
        ("[run]", "[bath.z]\ns = 1\n[run]", "has no bath there"),
        ("[run]", "[bath.y]\ns = 0.2\nomega_c = 0.2\n[run]", None),
    ],
)
def test_bad_input_says_what_and_how_to_mend_it(tmp_path, old, new, message):
    text = TEXT.replace(old, new)
    if message is None:  # these are fine, but not for the multilevel loops
        assert load(tmp_path, text).points[0].sampler.name == "directed-loops"
        text, message = text + 'update = "loops"', 'Use update = "auto"'
    with pytest.raises(InputError, match=f"my campaign.toml: .*{message}"):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("model", "bath", "message"),
    [
        ({"h_x": 1, "h_y": 1, "h_z": 1}, {}, "three components"),
        ({"h_y": 1, "h_z": 1}, {}, "the bath on x is stronger than that on"),
        ({"h_z": 1}, {"y": {"s": 0.3, "omega_c": 0.1}}, "at some or all times"),
    ],
)
def test_sign_problems_of_one_spin(model, bath, message):
    model = {"kind": "xyz", "alpha_x": 0.3, "alpha_y": 0.2, "alpha_z": 0.1} | model
    with pytest.raises(InputError, match=f"sign problem.*{message}"):
        load_campaign({"model": model, "bath": {"s": 1} | bath, "run": {"beta": 100, "sweeps": 1}})


junk = st.recursive(
    st.one_of(st.booleans(), st.floats(), st.integers(-3, 5), st.text(max_size=3)),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["start", "stop", "num", "s", "chi_x"]), inner)
    ),
    max_leaves=4,
)
KEYS = """seed scan tempering model model.kind model.alpha model.h_x bath bath.s bath.spectrum
bath.x bath.profile bath.omega_c lattice.length lattice.bonds lattice.j_z run.beta run.precision
run.replicas run.seconds run.beta_exponent"""


@pytest.mark.parametrize("key", KEYS.split())
@given(junk)
def test_any_value_is_accepted_or_refused_cleanly(key, value):
    campaign = two_bath(beta=1, sweeps=1, tables={"lattice": {"kind": "chain", "length": 2}})
    table, _, name = key.rpartition(".")
    (campaign[table] if table else campaign)[name] = value
    try:
        assert load_campaign(campaign).points
    except InputError as error:
        assert str(error).startswith("campaign: ")


@pytest.mark.parametrize("key", ["coupling", "range", "core_hours", "error", "observable", "power"])
@given(junk)
def test_any_value_of_a_search_is_accepted_or_refused_cleanly(key, value):
    try:
        assert load_campaign(search(**{key: value})).searches
    except InputError as error:
        assert str(error).startswith("campaign: ")


@pytest.mark.parametrize("path", sorted(ROOT.glob("jobs/*.toml")), ids=lambda path: path.name)
def test_job_files_load(path):
    assert load_campaign(path).points


def test_tasks_keep_ladders_whole_and_balance_their_cost():
    campaign = two_bath(
        [0.7, 0.71, 0.72],
        beta=[10, 100, 1e3, 2e3],
        sweeps=1e4,
        replicas=6,
        tables={"tempering": {}},
    )
    ladders = build_ladders(load_campaign(campaign))
    shares = split_into_tasks(ladders, 3)
    assert sorted(each.name for share in shares for each in share) == sorted(
        each.name for each in ladders
    )
    assert {len(each.points) for each in ladders} == {3}
    loads = [sum(each.seconds for each in share) for share in shares]
    assert max(loads) < 1.02 * min(loads)


def test_a_scan_with_a_list_of_lattices_is_refused():
    campaign = two_bath(beta=1, sweeps=9) | {"lattice": {"kind": "chain", "length": 4}}
    with pytest.raises(InputError, match="kind"):
        load_campaign(campaign | {"scan": [{"lattice": {"kind": ["chain", "square"]}}]})
