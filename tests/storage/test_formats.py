"""Files of every released format open, whole, and their chains go on."""

import json
import shutil
import tomllib

import h5py
import numpy as np
import pytest
from diagonalisation import Exact
from helpers import DATA, records
from helpers import sbqmc as cli

import sbqmc_mpi as sbqmc


@pytest.fixture(params=sorted(DATA.glob("format-*")), ids=lambda path: path.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "copy")


def test_results_open(folder):
    expected = json.loads((folder / "expected.json").read_text())["points"]
    points = json.loads(cli("results", folder / "results.h5", "--json").stdout)["points"]
    for old, new in zip(expected, points, strict=True):
        assert (old["parameters"], old["sweeps"], old["swap_rate"]) == (
            new["parameters"],
            new["sweeps"],
            new["swap_rate"],
        )
        for kind in ("observables", "curves"):
            for name, values in old[kind].items():
                np.testing.assert_allclose(new[kind][name]["mean"], values["mean"], 1e-9, 1e-9)


def test_checkpoints_resume(folder):
    """`test_upgrades.py` compares longer continuations with fresh chains."""
    before = {key: record for key, record in records(folder).items() if record.sweeps == 12}
    count, path = len(records(folder)), folder / "campaign.toml"
    (folder / "results.h5").unlink()
    path.write_text(path.read_text().replace("sweeps = 12", "sweeps = 40"))
    assert sbqmc.run(path, folder).finished
    after = records(folder)
    assert before and len(after) == count
    for key, old in before.items():
        new = after[key]
        assert (new.sweeps, new.warm_up_seconds) == (40, old.warm_up_seconds)
        np.testing.assert_array_equal(new.bins[:12], old.bins)
        energies = new.bins[:, new.layout.scalars["energy_coupling"]]
        assert abs(energies[12:].mean() - energies[:12].mean()) <= 2.5 * energies[12:].std()
        assert new.bins[12:].std(axis=0).any()


def test_auto_keeps_the_directed_loops_with_which_a_ladder_began(tmp_path):
    folder = shutil.copytree(DATA / "format-1-spin-boson", tmp_path / "copy")
    campaign = tomllib.loads((folder / "campaign.toml").read_text())
    campaign["model"]["alpha"].append(0.34)
    campaign["run"]["beta"] = [40, 50]
    sbqmc.run(campaign, folder)
    updates = [(point.parameters["beta"], point.update) for point in sbqmc.results(folder).points]
    assert updates == [(40, "directed-loops")] * 3 + [(50, "clusters")] * 3


def test_a_later_format_is_refused(folder):
    with h5py.File(folder / "results.h5", "r+") as file:
        file.attrs["format_version"] = 999
    with pytest.raises(sbqmc.InputError, match="Upgrade sbqmc"):
        sbqmc.results(folder)


def test_chains_with_ising_vertices_go_on_in_a_potential(tmp_path):
    folder = shutil.copytree(DATA / "format-1-ising", tmp_path / "copy")
    campaign = tomllib.loads((folder / "campaign.toml").read_text())
    campaign["run"]["sweeps"] = 6000
    sbqmc.run(campaign, folder)
    for point in sbqmc.results(folder).points:
        model = {key: point.parameters[key] for key in ("alpha_x", "h_x")}
        exact, _ = Exact(campaign | {"model": campaign["model"] | model}, 12).solve(point)
        for name, precision in (("m_z", 0.02), ("energy_spin", 0.01), ("specific_heat", 0.6)):
            assert abs(point[name].mean - exact[name]) < 4 * point[name].error, name
            assert point[name].error < precision * abs(exact[name]), name
