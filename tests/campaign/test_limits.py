"""Any text gives a result or one clear message, and input past the limits is refused."""

from contextlib import suppress

import numpy as np
import pytest
from helpers import refusal, slow_case
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign import schema
from sbqmc_mpi.campaign.bath_tables import SPECTRUM, read_pairs
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.campaign.toml import to_toml
from sbqmc_mpi.critical.data.table_columns import read_measured
from sbqmc_mpi.text.tables import read_lines

HEALTHY = '[model]\nkind = "two-bath"\nalpha = 0.5\n[bath]\ns = 0.8\n[run]\nbeta = 9\nsweeps = 9\n'
TABLED = HEALTHY.replace("s = 0.8", 'spectrum = "table"\nfile = "j.csv"')
SCAN = "[[scan]]\nmodel.alpha = { start = 0.1, stop = 1, num = 60000 }\n"
BEYOND = {
    "arrays": ("a = " + "[" * 600 + "]" * 600, "20 levels"),
    "inline tables": ("a = " + "{b = " * 600 + "1" + "}" * 600, "20 levels"),
    "dots": ("a." * 30_000 + "a = 1", "20 levels"),
    "quoted dots": ('["a"' + '."a"' * 600 + "]", "20 levels"),
    "digits": ("seed = " + "9" * 5000, "400 digits"),
    "size": ("#" * (17 << 20), "16 MB"),
    "scans": (HEALTHY + SCAN * 200, "up to scan 2 it has 120,000 points"),
    "sites": (HEALTHY + '[lattice]\nkind = "bonds"\nbonds = [[0, 1000000000000]]', "bonds = "),
}
many = settings(max_examples=300, suppress_health_check=list(HealthCheck))


@pytest.mark.parametrize("name", BEYOND)
def test_a_campaign_past_a_limit(name, tmp_path):
    text, wanted = BEYOND[name]
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(sbqmc.InputError, match=wanted) as raised:
        load_campaign(tmp_path / "c.toml")
    assert "limit" in str(raised.value) and len(str(raised.value)) < 400


def cell_of(places, length):
    basis = np.random.default_rng(0).random((places, 3)).round(3).tolist()
    bonds = [[n, n + 1, [0, 0, 0]] for n in range(places - 1)]
    bonds += [[0, 0, step] for step in np.eye(3, dtype=int).tolist()]
    keys = {"vectors": np.eye(3), "basis": basis, "bonds": bonds, "j_z": -1}
    return {"lattice": {"kind": "cell", "length": length} | keys}


def samples(count, **measure):
    return {"disorder": {"samples": count, "h_x": {"uniform": [0, 1]}}, "measure": measure}


def spins(count):
    return {"model": SPIN | {"h_x": np.linspace(0.8, 1, count)}}


SPIN = {"kind": "spin-boson", "alpha": 0, "h_x": 1}
PATH = {"measure": {"thermodynamics": True}}


@pytest.mark.parametrize(
    ("below", "above", "message"),
    [
        slow_case(cell_of(64, 6), cell_of(64, 7), "vectors between sites; the limit is 500,000"),
        (samples(10**6), samples(10**6 + 1), "samples = 1000001 must"),
        (samples(99_000) | PATH, samples(10**6) | PATH, "10,000,000 hidden chains"),
        slow_case(spins(9_900) | PATH, spins(10_100) | PATH, "101,000 hidden points"),
        (spins(9) | PATH, spins(100_000) | PATH, "100,000 paths in β need more than the limit"),
        slow_case(samples(20) | spins(900), samples(20) | spins(50_001), "1,000,020 chains"),
    ],
)
def test_either_side_of_a_limit(below, above, message):
    """`make benchmark ONLY=limits` runs such campaigns, and measures their time and memory."""
    campaign = {"model": SPIN, "run": {"beta": 1, "sweeps": 9}}
    assert load_campaign(campaign | below).points
    with pytest.raises(sbqmc.InputError, match=message):
        load_campaign(campaign | above)


def test_the_memory_of_a_hot_lattice_covers_its_bins():
    campaign = {"model": SPIN, "run": {"beta": 1e-3, "sweeps": 9}} | cell_of(8, 4)
    sampler = load_campaign(campaign).points[0].sampler
    layout = sampler.estimators().layout
    assert 2 < sampler.memory / (8 * layout.most_bins * layout.width) < 6


def test_brackets_and_dots_in_comments_and_text_do_not_count(tmp_path):
    name = "[" * 30 + ".a" * 30
    (tmp_path / name).write_text("0 0\n1 1\n")
    (tmp_path / "c.toml").write_text(f"# {name}\n" + TABLED.replace("j.csv", name))
    assert len(load_campaign(tmp_path / "c.toml").points) == 1


def test_a_table_past_the_limit_and_one_with_thousands(tmp_path):
    (tmp_path / "c.toml").write_text(TABLED)
    with (tmp_path / "j.csv").open("w") as file:
        file.truncate(200 << 20)
    assert "limit of 64 MB" in refusal("plan", tmp_path / "c.toml")
    for text in ("0 0\n1,000.0 2\n", "0,0\n1,000.0,2\n", "0;0\n1.000,0;2\n"):
        (tmp_path / "j.csv").write_text(text)
        with pytest.raises(sbqmc.InputError, match="no separator of its thousands"):
            load_campaign(tmp_path / "c.toml")


@pytest.mark.parametrize("name", [r"$\chi$", r"\frac{", "a^b^c_", "χ %#&~"])
def test_the_names_of_columns_stay_text_in_a_plot(name, tmp_path):
    rows = [
        f"{alpha},{beta},{1 + (alpha - 0.52) * beta**0.2},1e-3"
        for beta in (10, 100, 1000)
        for alpha in (0.4, 0.45, 0.5, 0.55, 0.6)
    ]
    (tmp_path / "t.csv").write_text("\n".join([f"alpha,beta,{name},{name}_error", *rows]))
    for analyse in (sbqmc.crossing, sbqmc.scaling):
        sbqmc.plot(analyse(tmp_path / "t.csv", power=0), output=tmp_path / "plot.png")
        assert (tmp_path / "plot.png").stat().st_size > 1000


def load_or_refuse(path):
    try:
        assert load_campaign(path).points
    except sbqmc.InputError as error:
        assert str(error).startswith(str(path)) and len(str(error)) < 1500


TABLES = {
    "model": [schema.ModelKeys],
    "bath": [schema.BathKeys, *schema.SPECTRA.values()],
    "lattice": [schema.LatticeKeys],
    "run": [schema.RunKeys],
    "tempering": [schema.TemperingKeys],
    "search": [schema.SearchKeys],
}
KEYS = [(name, key) for name, own in TABLES.items() for table in own for key in table.model_fields]
WORDS = ["chain", "square", "bonds", "xyz", "spin-boson", "clusters", "loops", *schema.SPECTRA]
SCALARS = (
    st.sampled_from([0, 1, 2, 3, -1, 0.5, 1e-99, 1e-30, 1e30, 1e99, 2**63, True, False, *WORDS])
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(max_size=4)
)
NAMES = st.sampled_from(["start", "stop", "num", "log", "chi_z", "x", "s"])
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner), max_leaves=4
)
BASES = [
    {"model": {"kind": "two-bath", "alpha": 0.5}},
    {"model": {"kind": "spin-boson", "alpha": 0.1, "h_x": 1}, "lattice": {"kind": "chain"}},
    {"model": {"kind": "jaynes-cummings", "alpha": 1}, "bath": {"spectrum": "drude"}},
    {"model": {"kind": "two-bath"}, "run": {}, "search": {"range": [0.1, 1], "error": 0.1}},
]


@many
@given(st.sampled_from(BASES), st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2))
def test_any_values_in_a_campaign(tmp_path, base, edits):
    campaign = {"bath": {"s": 0.8}, "run": {"beta": 9, "sweeps": 9}} | base
    if "lattice" in base:
        campaign["lattice"] = base["lattice"] | {"length": 4, "j_z": -1}
    for (name, key), value in edits.items():
        campaign[name] = campaign.get(name, {}) | {key: value}
    (tmp_path / "c.toml").write_text(to_toml(campaign))
    load_or_refuse(tmp_path / "c.toml")


SNIPPETS = [*"[]{}=.,#'\"\n\\ 0-e", "[[scan]]\n", "nan", "inf", "1979-05-27", "07:32:00", '"""']


@many
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(HEALTHY)),
            st.integers(0, 4),
            st.sampled_from(SNIPPETS).map(str.encode) | st.binary(max_size=3),
        ),
        max_size=4,
    )
)
def test_any_edits_of_a_campaign_file(tmp_path, edits):
    data = HEALTHY.encode()
    for position, cut, new in edits:
        data = data[:position] + new + data[position + cut :]
    (tmp_path / "c.toml").write_bytes(data)
    load_or_refuse(tmp_path / "c.toml")


CELLS = ["0", "1", "2", "0.5", "1,5", "-1", "1e308", "1e-320", "1D2", "nan", "", '"', "#", "x"]
HEADERS = [
    "",
    "omega j\n",
    "alpha,beta,chi,chi_error\n",
    "a;a_error;a\n",
    "length beta h r r_error\n",
]
LINES = st.builds(str.join, st.sampled_from(" ,;\t"), st.lists(st.sampled_from(CELLS), max_size=5))
TEXTS = st.builds(str.__add__, st.sampled_from(HEADERS), st.lists(LINES).map("\n".join))


@many
@given(TEXTS.map(str.encode) | st.binary() | st.text().map(str.encode))
def test_any_table(tmp_path, data):
    (path := tmp_path / "j.csv").write_bytes(data)
    for read in (
        lambda: read_measured(str(path), read_lines(path), None, ()),
        lambda: read_pairs(path, SPECTRUM),
    ):
        try:
            table = read()
            assert {len(row) for row in table.rows} == {len(table.names)}
        except sbqmc.InputError as error:
            assert str(error).startswith(str(path)) and "\n" not in str(error)
    with suppress(sbqmc.InputError):
        assert sbqmc.crossing(path, power=0).alpha_c is None
    (tmp_path / "c.toml").write_text(TABLED)
    load_or_refuse(tmp_path / "c.toml")
