"""The manual's examples run, its links lead somewhere, and its studies reproduce."""

import re
import runpy
import shlex
from pathlib import Path

import fsspec
import pandas as pd
import pytest

from geotomo.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [line for line in lines if line.startswith("geotomo ") and " study " not in line]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    assert main(["demo", "--out", str(folder / "geotomo-demo")]) == 0
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") or commands(page)],
    ids=lambda page: page.stem,
)
def test_examples_run(page, folder, monkeypatch, request):
    if any("s3://my-bucket" in block for block in blocks(page, "python")):
        s3 = request.getfixturevalue("s3")
        s3.system.makedirs("my-bucket", exist_ok=True)
        monkeypatch.setitem(fsspec.config.conf, "s3", s3.options)
    monkeypatch.chdir(folder)
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {})
    assert all(main(shlex.split(command, comments=True)[1:]) == 0 for command in commands(page))


def test_links_lead_to_files():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_variables_page_is_current():
    expected = runpy.run_path(str(ROOT / "docs/variables.py"))["page"]()
    assert (ROOT / "docs/variables.md").read_text("utf-8") == expected


@pytest.mark.slow
def test_the_iran_study(tmp_path):
    assert main(["study", "iran", "--out", str(tmp_path)]) == 0
    noisy = pd.read_csv(tmp_path / "iran.csv").query("noise > 0").set_index("spacing")
    assert noisy.loc[2, "correlation"].min() > 0.6
    assert noisy.loc[0.5, "correlation"].max() < 0.2


@pytest.mark.slow
def test_the_kopeh_dagh_study(tmp_path):
    assert main(["study", "kopeh-dagh", "--out", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "kopeh_dagh.csv")
    assert table["correlation"].min() > 0.8
    assert table["resolution_length"].between(50, 200).all()
