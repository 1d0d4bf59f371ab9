"""Tables of spectra and kernels under the headers, titles and paddings that people give them."""

import numpy as np
import pytest
from helpers import DATA

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign import bath_tables
from sbqmc_mpi.campaign.kernel_tables import kernel_from_table
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.campaign.spectrum_tables import read_spectrum_table

pytestmark = pytest.mark.filterwarnings("error")
TABLES = DATA / "tables"
TAU = np.linspace(0, 5, 21)
KERNEL = np.cosh(5 - TAU) / np.sinh(5) / 2  # of one mode with ω = γ = 1, at β = 10


def strength(spectrum, file, beta=10):
    model, bath = {"kind": "spin-boson", "alpha": 1, "h_x": 1}, {"spectrum": spectrum, "file": file}
    (point,) = load_campaign(
        {"model": model, "bath": bath, "run": {"beta": beta, "sweeps": 1}}
    ).points
    return point.sampler.frame.model.couplings[2].strength


def read_kernel(path):
    return kernel_from_table(
        bath_tables.read_pairs(path, bath_tables.KERNEL, bath_tables.MATSUBARA)
    )


def saved(folder, above, *columns):
    rows = (" ".join(map(repr, row)) for row in np.transpose(columns).tolist())
    (folder / "table.txt").write_text("\n".join([above, *rows]))
    return folder / "table.txt"


@pytest.mark.parametrize(
    ("name", "expected", "told"),
    [
        ("spectrum-rounding", 0.1580505, ""),
        ("spectrum-zero-padding", 0.13234, "left out, since ω < 0 and J = 0"),
        ("unnamed-columns", 0.0996360, "omega and j are read. Passed over: number 3, number 4"),
    ],
)
def test_spectra_as_programs_write_them(name, expected, told, caplog):
    assert strength("table", TABLES / f"{name}.dat") == pytest.approx(expected, rel=1e-4)
    assert told in caplog.text and bool(told) == bool(caplog.text)


@pytest.mark.parametrize("order", [1, -1])
def test_a_band_edge_is_a_step(order, tmp_path, caplog):
    omega, values = np.array([[0, 1, 1, 2, 2, 3], [0, 0, 1, 1, 0, 0]])[:, ::order]
    assert strength("table", saved(tmp_path, "", omega, values)) == pytest.approx(np.log(2) / np.pi)
    assert not caplog.text


def test_two_spectra_in_one_file_are_no_steps(tmp_path):
    omega = np.repeat([1, 2, 3, 4, 5], 2)
    with pytest.raises(sbqmc.InputError, match="listed twice"):
        read_spectrum_table(saved(tmp_path, "", omega, omega * np.tile([1, 2], 5)))


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-01 phonons of sample 7\n1 5\n2 7\n",
        "1.3.2024, run 2\nomega,J\n1,5\n2,7\n",
        "omega [meV] J [meV]\n1 5\n2 7\n",
        "J (meV);Energy (meV)\n5;1\n7;2\n",
        "spectral density\tfrequency / THz\n5\t1\n7\t2\n",
        '"J" "omega"\n"1" 5 1\n"2" 7 2\n',
        '"","J","omega"\n"1",5,1\n"2",7,2\n',
        ",j,omega\n0,5,1\n1,7,2\n",
        "# columns: J omega\n5 1\n7 2\n",
    ],
)
def test_usual_headers_of_a_spectrum(text, tmp_path, caplog):
    (tmp_path / "j.txt").write_text(text)
    np.testing.assert_array_equal(read_spectrum_table(tmp_path / "j.txt"), [[1, 2], [5, 7]])
    assert not caplog.text


def test_two_units_get_a_warning(tmp_path, caplog):
    read_spectrum_table(saved(tmp_path, "omega [cm-1] J [eV]", [1, 2], [5, 7]))
    assert "cm_1, and J with ev" in caplog.text


@pytest.mark.parametrize(
    "header",
    ["tau k err", "tau K dK", "tau K sigma", "tau kernel kernel_error", "τ [1/eV] K(τ) e_K", ""],
)
def test_the_errors_of_a_kernel_are_read(header, tmp_path, caplog):
    table = read_kernel(saved(tmp_path, header, TAU, KERNEL, KERNEL / 1e3))
    np.testing.assert_array_equal(table, [TAU, KERNEL, KERNEL / 1e3])
    assert ("read as τ, K and its error" in caplog.text) if header == "" else not caplog.text


@pytest.mark.parametrize(("header", "name"), [("tau ReK ImK", "imk"), ("", "number 3")])
def test_a_column_that_is_no_error_is_named(header, name, tmp_path, caplog):
    table = read_kernel(saved(tmp_path, header, TAU, KERNEL, -KERNEL))
    assert table.errors is None and f"Passed over: {name}." in caplog.text


@pytest.mark.parametrize("beta", [9, 11, 12, 15, 20])
def test_a_kernel_belongs_to_one_temperature(beta):
    assert strength("kernel", TABLES / "kernel-temperature.dat", 10) > 0
    with pytest.raises(sbqmc.InputError, match="belongs to one temperature"):
        strength("kernel", TABLES / "kernel-temperature.dat", beta)


@pytest.mark.parametrize(
    "tau",
    [
        np.arange(40) / 4,
        (np.arange(40) + 0.5) / 8,
        np.r_[0, np.geomspace(0.01, 5, 12)],
        5 - 5 * np.cos(np.pi * (np.arange(30) + 0.5) / 30),
    ],
    ids=["open end", "middles", "logarithmic", "Chebyshev"],
)
def test_usual_grids_of_a_kernel_pass(tau, tmp_path):
    path = saved(tmp_path, "", tau, np.cosh(5 - tau) / np.sinh(5) / 2)
    assert strength("kernel", path) == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize("spectrum", ["table", "kernel"])
@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_absurd_scales_get_one_message(spectrum, factor, tmp_path):
    values = factor * (KERNEL if spectrum == "kernel" else TAU)
    with pytest.raises(sbqmc.InputError, match="Choose another unit"):
        strength(spectrum, saved(tmp_path, "", TAU, values))


def test_the_word_true_stays_as_it_is_in_a_path(tmp_path):
    (tmp_path / "cut=True,s=0.8").mkdir()
    (tmp_path / "cut=True,s=0.8" / "J.csv").write_text("0 0\n1 1\n")
    (tmp_path / "c.toml").write_text(
        'model = { kind = "two-bath", alpha = 1 }\n'
        "run = { beta = 1, sweeps = 1 }\ntempering = True\n"
        '[bath]\nspectrum = "table"\nfile = "cut=True,s=0.8/J.csv"\n'
    )
    (point,) = load_campaign(tmp_path / "c.toml").points
    assert point.labels["file"] == "cut=True,s=0.8/J.csv" and point.swap_every == 0
