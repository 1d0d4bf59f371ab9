"""The files of examples/ run, and give what they promise."""

import re

import nbformat
import numpy as np
import pytest
from diagonalisation import Exact
from helpers import ROOT
from helpers import sbqmc as cli
from nbclient import NotebookClient


@pytest.mark.long
def test_the_continuation_finds_both_lines(tmp_path):
    printed = cli(tmp_path, program=[ROOT / "examples" / "spectrum.py"]).stdout
    found = np.array(re.findall(r"omega = (\S+) ± (\S+), weight (\S+)", printed), float)
    model = {"kind": "spin-boson", "alpha": 1, "h_x": 1}
    exact = Exact({"model": model, "bath": {"omega": [1], "gamma": [0.8]}, "run": {"beta": 40}}, 20)
    weights = exact.lines(exact.s["z"][0])[:, 0]
    strongest = np.sort(np.argsort(weights)[-2:])
    np.testing.assert_allclose(found[:, 0], exact.energies[strongest], rtol=0.05)
    np.testing.assert_allclose(found[:, 2], weights[strongest], rtol=0.1)
    assert np.all(found[:, 1] < 0.03) and (tmp_path / "spectrum.png").exists()


def test_the_notebook_runs_on_two_ranks_with_a_bar_and_a_plot(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "notebook.ipynb", as_version=4)
    client = NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}})
    updates, usual = [], client._update_display_id
    client._update_display_id = lambda name, message: (
        updates.append(message),
        usual(name, message),
    )
    client.execute()
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    texts = [each.get("text/plain", "") for each in shown]
    assert "True" in texts and "<Results: 10 points in alpha, beta>" in texts
    assert texts[-1].startswith("((100, 100), ") and texts[-1].endswith("True)")
    assert any("image/png" in each for each in shown)
    assert any("<progress" in str(message["content"]) for message in updates)
