"""Spectra and bonds that are easy to get wrong are read rightly, or get a warning."""

import numpy as np
import pytest
from helpers import assert_close, sample, two_bath, write
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc
from sbqmc_mpi.campaign.loading import load_campaign

ROWS = "0 0\n0.25 0.51\n0.5 0.83\n1.25 1.12\n2.5 0.64\n8.0 0\n"


def molecule(position, width):
    """In cm⁻¹: a Drude background with λ = 35, and a Gaussian line with λ = 150."""

    def density(w):
        line = np.exp(-0.5 * ((w - position) / width) ** 2) / (width * np.sqrt(2 * np.pi))
        return 2 * 35 * 106 * w / (w * w + 106**2) + np.pi * 150 * position * line

    return {
        "model": {"kind": "spin-boson", "alpha": 1},
        "bath": {"spectrum": "function", "function": density},
        "run": {"temperature": 53.5, "sweeps": 4000},
    }


@pytest.mark.parametrize("position", [3e-4, 777, 3000, 1.23e6])
def test_a_narrow_line_far_from_omega_c_is_found(position):
    (point,) = load_campaign(molecule(position, 4e-4 * position)).points
    assert point.sampler.frame.model.couplings[2].strength == pytest.approx(185, rel=1e-5)


def test_a_narrow_line_gives_its_energy():
    assert_close(sample(molecule(3000, 3))["energy_coupling"], -92.5, precision=0.02)


def drude(low, high):
    omega = np.geomspace(low, high, 200)
    return "".join(f"{w} {w / (1 + w * w)}\n" for w in omega)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (f"6 2\n{ROWS}", "line 1: this row"),
        ("# J\n6 2\n" + "\n".join(["5 0", *ROWS.splitlines()[-2::-1]]), "line 2: this row"),
        (f"{ROWS}3 1\n", "line 7: this row"),
        (drude(0.3, 1e3), "where the table starts, at ω = 0.3, and 0 beyond. That may drop 21%"),
        (drude(1e-3, 10), "where the table ends, at ω = 10, and 0 beyond. That may drop 6%"),
        (ROWS, None),
        ("\n".join(ROWS.splitlines()[::-1]), None),
        ("\n".join(ROWS.splitlines()[i] for i in (3, 0, 4, 1, 5, 2)), None),
        (drude(1e-2, 1e2), None),
        ("0 0\n0.5 1\n1 2\n", None),
        ("0.999 0\n1 1\n2 1\n2.001 0\n", None),
    ],
)
def test_tables_that_would_be_misread_get_a_warning(text, warning, tmp_path, caplog):
    (tmp_path / "j.dat").write_text(text)
    campaign = two_bath([0.5, 1], beta=5, sweeps=1) | {
        "bath": {"spectrum": "table", "file": "j.dat"}
    }
    load_campaign(write(tmp_path, campaign))
    assert len(caplog.messages) == bool(warning) and (warning or "") in caplog.text


@pytest.mark.parametrize(
    ("lattice", "warning"),
    [
        ({"bonds": [[1, 2], [2, 3]]}, "site 0 without"),
        ({"bonds": [[0, 1], [1, 3]], "length": 5}, "sites 2, 4 without"),
        ({"bonds": [[0, 1], [1, 2]]}, None),
    ],
)
def test_a_site_without_a_bond_gets_a_warning(lattice, warning, caplog):
    tables = {"lattice": {"kind": "bonds", "j_z": -1} | lattice}
    load_campaign(two_bath([0.1, 0.2], beta=5, sweeps=1, tables=tables))
    assert len(caplog.messages) == bool(warning) and (warning or "") in caplog.text


def test_plan_gives_each_baths_energies(tmp_path):
    campaign = {
        "model": {"kind": "xxz", "alpha_xy": [0.1, 0.2, 0.4], "alpha_z": 0.05},
        "bath": {"xy": {"s": 0.5}, "z": {"spectrum": "drude", "omega_c": 3}},
        "run": {"beta": 1, "sweeps": 1},
    }
    baths = sbqmc.plan(campaign).baths
    assert [(bath.axes, bath.alpha) for bath in baths] == [("xy", 0.1), ("xy", 0.4), ("z", 0.05)]
    exact = [2 * 0.1 / 0.5, 2 * 0.4 / 0.5, np.pi * 0.05 * 3]
    assert [bath.reorganisation_energy for bath in baths] == pytest.approx(exact)
    assert "drude, omega_c = 3" in cli("plan", write(tmp_path, campaign)).stdout
