"""Files of every released format open, whole, and their chains go on."""

import json
import shutil

import h5py
import numpy as np
import pytest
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
                assert new[kind][name]["mean"] == pytest.approx(values["mean"], rel=1e-9, abs=1e-9)


def test_checkpoints_resume(folder):
    before = records(folder)
    (folder / "results.h5").unlink()
    path = folder / "campaign.toml"
    path.write_text(path.read_text().replace("sweeps = 12", "sweeps = 40"))
    assert sbqmc.run(path, folder).finished
    assert records(folder).keys() == before.keys()
    for key, record in records(folder).items():
        assert (record.sweeps, record.warm_up_seconds) == (40, before[key].warm_up_seconds)
        np.testing.assert_array_equal(record.bins[:12], before[key].bins)


def test_a_later_format_is_refused(folder):
    with h5py.File(folder / "results.h5", "r+") as file:
        file.attrs["format_version"] = 999
    with pytest.raises(sbqmc.InputError, match="Upgrade sbqmc"):
        sbqmc.results(folder)
