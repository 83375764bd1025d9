"""Scripts written for the last release keep working, and what any release stored keeps opening."""

import json
import shutil

import numpy as np
import pytest
from record_release import INPUTS
from support import ROOT, read, report_of

STORED = ROOT / "tests/stored"


def lost_keys(old, new, where=""):
    """Those that are gone, or hold another kind of value."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [lost for key in old for lost in lost_keys(old[key], new.get(key, ...), f"{where}.{key}")]
    if isinstance(old, list) and isinstance(new, list):
        return [lost for pair in zip(old, new, strict=False) for lost in lost_keys(*pair, where)]
    same_kind = type(old) is type(new) or {type(old), type(new)} == {int, float}
    return [] if same_kind or (old is None and new is not ...) else [where]


@pytest.mark.slow
def test_its_calls_give_the_same_statuses_files_keys_and_pixels(cli):
    release = ROOT / "tests/last_release"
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
            before, after = (set(path.read_text().splitlines()[0].split(",")) for path in (old, new))
            assert before <= after
        elif old.name.startswith("exact") and "deblurred" not in old.name and old.parent == release:
            assert read(new).dtype == read(old).dtype
            assert read(new) == pytest.approx(read(old), abs=1 if read(old).dtype.kind == "u" else 0.05), new


def test_a_stored_report_is_valid_and_resumes_a_run(cli):
    shutil.copytree(STORED, "stored")
    report_of("stored/exact_blurred_deblurred.png")
    resumed = "deblur stored/exact_blurred.png --skip-existing --reference stored/sharp.png --min-psnr"
    assert "skipped" in cli(resumed, 10).out
    cli(resumed, 90, status=3)


@pytest.mark.parametrize(("name", "white"), [("exact_paper.tif", 255), ("exact_range.png", 300), ("range.fits", 255)])
def test_a_stored_value_of_white_is_read(cli, name, white):
    cli("blur --sigma 0 -o out.tif", STORED / name)
    assert report_of("out.tif")["input"]["data_range"] == white


@pytest.mark.parametrize("name", ["sharp.ome.zarr", "derived.dcm"])
def test_a_stored_image_has_its_pixels(cli, name):
    cli("blur --sigma 0 -o out.tif", STORED / name)
    assert np.array_equal(read("out.tif"), read(STORED / "sharp.png"))


@pytest.mark.parametrize("name", ["psf.tif", "varying_psf.tif"])
def test_a_stored_psf_is_used_as_it_is(cli, name):
    cli("deblur --beta 0.5 -o out.png --save-psf again.tif --psf", STORED / name, STORED / "sharp.png")
    before, after = (np.trim_zeros(psf * (psf > 1e-6)) for psf in (read(STORED / name), read("again.tif")))
    assert after == pytest.approx(before, abs=1e-5)
