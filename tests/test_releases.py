"""Scripts written for a release keep working, and what it stored keeps opening."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from record_release import INPUTS
from support import ROOT, parse_report, photo, read, report_of

import deblur_cli

releases = pytest.mark.parametrize("release", sorted(ROOT.glob("tests/releases/*")), ids=lambda path: path.name)


def lost_keys(old, new, where=""):
    """Those that are gone, or hold another kind of value."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [lost for key in old for lost in lost_keys(old[key], new.get(key, ...), f"{where}.{key}")]
    if isinstance(old, list) and isinstance(new, list):
        return [lost for pair in zip(old, new, strict=False) for lost in lost_keys(*pair, where)]
    same_kind = type(old) is type(new) or {type(old), type(new)} == {int, float}
    return [] if same_kind or (old is None and new is not ...) else [where]


@releases
@pytest.mark.slow
def test_its_calls_give_the_same_statuses_files_keys_and_pixels(cli, release):
    for name in INPUTS:
        shutil.copy(release / name, name)
    for line in (release / "calls.txt").read_text().splitlines():
        cli(line[2:], status=int(line[0]))
    for old in (path for path in release.rglob("*.*") if path.name != "calls.txt"):
        new = old.relative_to(release)
        assert new.exists()
        if old.suffix == ".json":
            assert lost_keys(json.loads(old.read_text()), json.loads(new.read_text())) == [], new
        elif old.suffix == ".csv":
            assert new.read_text().startswith(old.read_text().splitlines()[0])
        elif old.name.startswith("exact") and "deblurred" not in old.name and old.parent == release:
            assert read(new).dtype == read(old).dtype
            assert read(new) == pytest.approx(read(old), abs=1 if read(old).dtype.kind == "u" else 0.05), new


@releases
def test_what_it_stored_opens_whole(cli, release):
    shutil.copytree(release, "stored")
    for report in Path("stored").rglob("*.json"):
        parse_report(report.read_text())
    for name, data_range in (("exact_paper.tif", 255), ("exact_range.png", 300)):
        cli(f"blur stored/{name} --sigma 0 -o {name}")
        assert report_of(name)["input"]["data_range"] == data_range
    resumed = "deblur stored/exact_blurred.png --skip-existing --reference stored/sharp.png --min-psnr"
    assert "skipped" in cli(resumed, 10).out
    cli(resumed, 90, status=3)


def test_the_keywords_of_the_first_release():
    image, kernel = photo(side=24), {"gamma": "2-t", "time": 0.5, "tau": 0.8, "extent": 12, "boundary": "periodic"}
    unset = dict.fromkeys(["sigma", "fwhm", "psf", "pixel_size", "noise", "channel_axis"]) | {"volume": False}
    shared = kernel | unset | {"noise_std": 0.01, "data_range": 1, "jobs": 1}
    rule = {"rule": "a-priori", "beta": None, "refine": False, "apriori_c": 0.3, "apriori_theta": 0.6}
    rule |= dict.fromkeys(["smoothness", "bound", "operator_error", "morozov_r", "morozov_factor"])
    blurred = deblur_cli.blur(image, rng=1, dtype=np.float32, full_output=False, **shared)
    _, report = deblur_cli.deblur(blurred, at_time=0.1, reference=image, dtype=None, full_output=True, **shared, **rule)
    assert report.keys() >= {"rule", "boundary", "refine", "options", "channels", "clipped_fraction", "metrics"}
    study = deblur_cli.sweep(image, simulate=True, replicates=2, rng=1, reference=None, **shared, **rule)
    assert study.keys() >= {"simulate", "boundary", "refine", "options", "rows", "rates", "warnings"}
