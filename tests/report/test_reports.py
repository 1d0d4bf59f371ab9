"""What tables, exports, plots and progress show."""

import contextlib

import pytest
from helpers import sbqmc as cli
from helpers import two_bath
from matplotlib.mathtext import MathTextParser
from short_runs import ISING, system

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.physics.parameters import PARTS, TABLE
from sbqmc_mpi.report import critical_plots, exports, progress, style, tables
from sbqmc_mpi.running.dispatcher import Progress


def results(folder, campaign, **run):
    sbqmc.run(campaign | {"run": campaign["run"] | {"sweeps": 40} | run}, folder)
    return sbqmc.results(folder).points


@pytest.fixture(scope="module")
def ferromagnet(tmp_path_factory):
    lattice = ISING | {"length": [4, 8, 16]}
    campaign = system("spin-boson", 8, lattice=lattice, alpha=0, h_x=[0.2, 0.3])
    return results(tmp_path_factory.mktemp("ferromagnet"), campaign)


@pytest.mark.parametrize("columns", range(50, 100, 5))
def test_a_ferromagnet_shows_its_order_and_no_table_holds_only_the_time(
    ferromagnet, columns, monkeypatch
):
    monkeypatch.setenv("COLUMNS", str(columns))
    text = tables.results_text(ferromagnet, ())
    assert "chi_uniform_z" in text and "energy_coupling" not in text
    assert {"sweeps" in line for line in text.splitlines() if "CPU" in line} == {True}


def test_a_magnetisation_curve_shows_its_zero_its_sites_and_what_is_unreliable(tmp_path):
    campaign = system("spin-boson", 8, lattice=ISING | {"length": 4}, alpha=0.1, h_x=0.6)
    campaign["model"]["h_z"] = [0, 0.002, 1]
    sites = [{"at": [0], "alpha": 0}, {"at": [2], "alpha": 0.25}]
    points = results(tmp_path, campaign | {"sites": sites, "measure": {"sites": [2]}}, sweeps=8)
    text = " ".join(tables.results_text(points, ()).split())
    assert all(part in text for part in (" m_z", " site2_chi_z", "'alpha': 0.25}]", "--observable"))
    assert "--observable" not in tables.results_text(points, ["m_z"])
    (axes,) = sbqmc.plot(points, "m_z", against="h_z").axes
    (rings,) = (line for line in axes.lines if line.get_markeredgecolor() == "red")
    assert axes.get_yscale() == "linear" and list(rings.get_xdata()) == [0.002, 1]


def test_a_plot_against_the_inverse_length_and_on_logarithmic_axes(ferromagnet):
    (axes,) = sbqmc.plot(ferromagnet, "chi_uniform_z", against="1/length").axes
    assert list(axes.containers[0].lines[0].get_xdata()) == [1 / 16, 1 / 8, 1 / 4]
    assert (axes.get_xlabel(), axes.get_xlim()[0]) == ("$1/L$", 0)
    (axes,) = sbqmc.plot(ferromagnet, "chi_uniform_z", against="1/length", log="xy").axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log") and axes.get_xlim()[0] > 0
    with pytest.raises(sbqmc.InputError, match="no value on the y axis"):
        sbqmc.plot(ferromagnet, "energy_spin", log="y")


def test_lists_of_bonds_are_sorted_and_told_apart(tmp_path):
    rings = [[[i, (i + 1) % n] for i in range(n)] for n in (12, 4, 10)]
    scans = [{"lattice": {"kind": "bonds", "bonds": bonds, "j_z": -1}} for bonds in rings]
    points = results(tmp_path, system("spin-boson", 1, alpha=0, h_x=1) | {"scan": scans})
    assert [point.parameters["length"] for point in points] == [4, 10, 12]
    assert "bonds #3: [[0, 1], [0, 11], " in tables.results_text(points, ())


def test_two_samplers_at_one_point_are_named_and_so_are_rare_events(tmp_path):
    scans = [{"run": {"update": name}} for name in ("loops", "directed-loops")]
    text = tables.results_text(results(tmp_path, two_bath(beta=3) | {"scan": scans}, sweeps=9), ())
    assert "directed-loops" in text and "  loops" in text and "rare events" in text


@pytest.mark.filterwarnings("error")
def test_labels_stay_text_in_a_spreadsheet_and_in_a_legend(tmp_path, caplog):
    names = ["=1+1.csv", 'a^b"c$.csv', "試料.csv"]
    for height, name in enumerate(names, start=1):
        (tmp_path / name).write_text(f"0 0\n1 {height}\n")
    scans = [{"bath": {"spectrum": "table", "file": name}} for name in names]
    with contextlib.chdir(tmp_path):
        points = results(tmp_path, two_bath([0.1, 0.2], beta=3) | {"scan": scans})
    assert ",'=1+1.csv," in exports.results_csv(points, ())
    (axes,) = sbqmc.plot(points, output=tmp_path / "plot.png").axes
    legend = " ".join(text.get_text() for text in axes.get_legend().get_texts())
    assert 'a^b"c' in legend and "?" not in legend and "glyph" not in caplog.text.lower()
    assert ("試料" if style.font_for("試料") else "U+8A66") in legend


def test_progress_never_runs_backwards(caplog, monkeypatch):
    monkeypatch.setattr(progress, "FIRST_LINE", -1.0)
    monkeypatch.setattr(progress, "SLOWEST_LINES", -1.0)
    with caplog.at_level("INFO", "sbqmc"), progress.showing_progress() as show:
        for fraction in (0.5, 0.98, 0.75):
            show(Progress(fraction, 1.0, 1))
    assert [line[:3] for line in caplog.messages] == [" 50", " 98", " 98"]


def test_a_tiny_coupling_is_told_its_limit():
    bath = {"spectrum": "self-consistent", "j": 1e-200}
    with pytest.raises(sbqmc.InputError, match="above 1e-100"):
        load_campaign(two_bath(beta=3, sweeps=9) | {"bath": bath})


@pytest.mark.parametrize(
    ("template", "sites", "legend"),
    [
        ("impurity", 16, ["$j_{xy}$ = 1, $j_z$ = 1", r"$S$ = 0.5, $\alpha$ = 0.05", "$S$ = 0.5"]),
        ("unit-cell", 32, ["$j_{xy}$ = 1, $j_z$ = 1", "$j_{xy}$ = 1.5, $j_z$ = 1.5", "$S$ = 0.5"]),
        ("two-qubits", 2, [r"$S$ = 0.5, $\alpha$ = 0.05, $h_x$ = 0.2, $h_z$ = 0.01"]),
    ],
)
def test_a_lattice_is_drawn_with_its_numbers_and_couplings(template, sites, legend, tmp_path):
    (path := tmp_path / "own.toml").write_text(sbqmc.init(template), encoding="utf-8")
    figure = sbqmc.plot(path)
    assert [text.get_text() for text in figure.axes[0].texts] == list(map(str, range(sites)))
    assert [text.get_text() for text in figure.legends[0].texts] == [
        *legend,
        "a square: the second sublattice",
    ]
    cli("plot", path)
    assert (tmp_path / "own_lattice.png").exists()


def test_the_symbol_of_every_key_can_be_drawn():
    names = [each.name + part for each in TABLE if each.symbol for part in ("", f"_{PARTS[0]}")]
    for name in (*names, "chi_ratio_uniform_z", "structure_staggered_xy", "binder_z"):
        for tex in (style.symbol(name), critical_plots._critical_symbol(name)):
            assert MathTextParser("path").parse(f"${tex}$").width > 0


def test_a_heading_shows_a_zero_that_defines_the_model():
    point = {"h_x": 0.0, "periodic": False, "bond_decay": 0.0}
    assert tables.points_table([point], [], [[]])[0] == "periodic = False, bond_decay = 0"
