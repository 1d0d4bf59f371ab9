"""The files of examples/ run, and give what they promise."""

import re

import nbformat
import numpy as np
import pytest
from diagonalisation import Exact
from helpers import ROOT
from helpers import sbqmc as cli
from nbclient import NotebookClient
from scipy.optimize import least_squares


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


@pytest.mark.long
def test_the_mean_field_loop_converges_to_what_diagonalisation_gives(tmp_path):
    script = ROOT / "examples" / "edmft.py"
    assert len(script.read_text().splitlines()) < 40
    done = cli(tmp_path, program=[script])
    rounds = re.findall(r"chi_z = (\S+)\(\d+\), K changes by (\S+)%", done.stdout)
    chi, change = np.array(rounds, float).T
    assert done.stderr == "" and change[-3:].max() < 1.5

    # Two modes follow the kernel to a few per cent, and so χ to a few per mille.
    omega, cosines = 2 * np.pi / 8 * np.arange(48), np.cos(np.pi * (np.arange(24) + 0.5) / 24)
    exchange = 2 * (cosines + cosines[:, None] + cosines[:, None, None]).reshape(-1, 1)

    def kernel_of(modes):
        return sum(gamma**2 * w / (w**2 + omega**2) for w, gamma in modes.reshape(2, 2))

    modes = np.array([2.0, 0.8, 4.0, 0.8])
    for _ in range(20):
        bath = {"omega": abs(modes[::2]), "gamma": modes[1::2]}
        model = {"kind": "spin-boson", "alpha": 1, "h_x": 3.0}
        exact = Exact({"model": model, "bath": bath, "run": {"beta": 8}}, 6)
        local = np.array([exact.at_frequency(exact.lines(exact.s["z"][0]), w) for w in omega])
        inverse = 1 / local + 2 * kernel_of(modes)
        wanted = (inverse - 1 / np.mean(1 / (inverse - exchange), axis=0)) / 2
        modes = least_squares(lambda each, wanted=wanted: kernel_of(each) - wanted, modes).x
    assert chi[-3:].mean() == pytest.approx(local[0], rel=0.005)


@pytest.mark.slow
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
