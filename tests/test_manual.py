"""The manual's samples, tried as a new user would."""

import doctest
import os
import re
import shutil
import subprocess
import sys

import pytest
from helpers import BIN, ROOT

import sbqmc_mpi as sbqmc
from sbqmc_mpi import _api
from sbqmc_mpi.campaign.loading import load_campaign

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")])
# These install or take long. `make test-install` and the other targets are their test.
ELSEWHERE = re.compile(r"(make|pip|python3 -m venv|\. \.venv)\b.*")


def samples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_campaign_files(page, tmp_path):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), (file, anchor)
    for text in samples(page, "toml"):
        (tmp_path / "sample.toml").write_text(text)
        assert load_campaign(tmp_path / "sample.toml").points


@pytest.mark.long
def test_the_examples_in_docstrings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(sbqmc.init("two-bath"))
    sbqmc.run("study.toml", "runs/study")
    failed, tried = doctest.testmod(_api)
    assert not failed and tried >= 10


def test_the_headline_figures_are_those_of_the_stored_study():
    found, readme = sbqmc.scaling(ROOT / "analysis" / "data" / "alpha_c"), PAGES[0].read_text()
    for value, row in ((found.alpha_c, "| α_c of the two-bath"), (found.inverse_nu, "| Its 1/ν")):
        cell = readme[readme.index(row) :].split(" | ")[1]
        mean, decimals, error = re.fullmatch(r"(0\.(\d+))\((\d+)\)", cell).groups()
        digit = 10.0 ** -len(decimals)
        assert (float(mean), int(error) * digit) == pytest.approx(
            (value.mean, value.total), abs=digit
        )


@pytest.mark.long
def test_the_first_study_finds_alpha_c(tmp_path):
    sbqmc.run(ROOT / "jobs" / "two-bath.toml", tmp_path)
    alpha_c = sbqmc.crossing(tmp_path).alpha_c
    print(alpha_c)
    assert abs(alpha_c.mean - 0.76213) < 4 * alpha_c.error < 0.1


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_code(page, tmp_path):
    for name in ("jobs", "analysis", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}}
    for text in samples(page, "sh"):
        lines = [line for line in text.splitlines() if not ELSEWHERE.match(line)]
        done = subprocess.run(["bash", "-e", "-c", "\n".join(lines)], **options)
        assert done.returncode == 0, text
    for text in samples(page, "python"):
        assert subprocess.run([sys.executable, "-c", text], **options).returncode == 0, text
