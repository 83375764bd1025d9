"""The manual's examples run, and its generated page is fresh."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from options_page import options_page
from support import ROOT, SAMPLES, parse_report, read, write

import deblur_cli
from deblur_cli.solvers.linear import LinearSolver
from deblur_cli.solvers.photons.solver import PhotonSolver

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), SAMPLES / "README.md"]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line.partition(" > ")[0])[1:] for line in lines if line.startswith("deblur-cli ")]


@pytest.fixture(autouse=True)
def a_users_folder():
    shutil.copytree(SAMPLES, "sample_images", ignore=shutil.ignore_patterns("*_deblurred*"))
    Path("scans").mkdir()
    for name in ("scans/a.png", "photo.png"):
        write(name, read(SAMPLES / "camera_blurred.png")[60:220, 160:320])


@pytest.mark.slow
def test_each_example_in_the_readme_improves_its_image(cli):
    for command in commands(PAGES[0]):
        cli("", *command)
    reports = [parse_report(path.read_text()) for path in Path().rglob("*.json")]
    truths = {report["output"]["path"]: report["input"]["path"] for report in reports if report["command"] == "blur"}
    restored = [(one["input"]["path"], one["output"]["path"]) for one in reports if one["command"] == "deblur"]
    assert len(restored) == sum(command[0] == "deblur" for command in commands(PAGES[0])) > 0
    for source, result in restored:
        truth = read(truths.get(source, source.replace("_blurred", ""))).astype(float)
        assert np.linalg.norm(read(result) - truth) < 0.85 * np.linalg.norm(read(source) - truth), source


@pytest.mark.parametrize("page", [page for page in PAGES[1:] if commands(page)], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_commands_of_each_page_succeed(cli, page):
    for command in commands(page):
        # Here the process also holds the test run.
        assert cli("", *("4G" if word == "400M" else word for word in command)).out


def test_the_ci_recipe_has_no_warning_and_fails_when_nothing_is_restored(cli, monkeypatch):
    *_, blurring, checking = commands(ROOT / "docs/research.md")
    (job,) = blocks(ROOT / "docs/research.md", "yaml")
    assert [shlex.split(step) for step in re.findall(r"run: deblur-cli (.*)", job)] == [blurring, checking]
    cli("", *blurring)
    assert "Warning" not in cli("", *checking).err
    for solver in (LinearSolver, PhotonSolver):
        monkeypatch.setattr(solver, "solve", lambda _, observation: observation.channel.copy())
    assert "--min-gain 1, with 0." in cli("", *checking, "--overwrite", status=3).err


@pytest.mark.slow
def test_the_python_example_improves_its_image():
    (code,), names = blocks(ROOT / "docs/python.md", "python"), {}
    exec(code, names)
    assert names["report"]["metrics"]["psnr"] > names["report"]["metrics"]["input_psnr"] + 1


@pytest.mark.parametrize("name", ["blur", "deblur", "estimate_psf", "phantoms", "sweep"])
def test_the_example_of_each_function_runs(name):
    (example,) = doctest.DocTestFinder().find(getattr(deblur_cli, name), globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 1) == (0, True)


def test_the_options_page_is_fresh():
    assert (ROOT / "docs/options.md").read_text() == options_page(), "run `make docs`"


def test_links_lead_somewhere():
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\(([^)#]+)", page.read_text())]
    assert [link for link in links if not link.exists()] == []
    assert set(ROOT.glob("docs/*.md")) <= set(links)
