"""Regressions on the samples, and a small run of the paper's study."""

from pathlib import Path

import numpy as np
import pytest
from make_samples import make_samples
from paper_study import filter_errors, write_study
from skimage.restoration import wiener
from support import SAMPLES, parse_report, read

from deblur_cli import blur, deblur
from deblur_cli.study.phantoms import paper_examples

PHANTOM = "--extent 10 --boundary periodic"


@pytest.mark.parametrize(
    ("name", "options", "limits"),
    [
        (
            "gaussian.tif",
            f"{PHANTOM} --gamma 0.1*(3-2*t) --noise 1",
            {"a-priori": 0.016, "morozov": 0.086, "auto": 0.016},
        ),
        ("triangles.tif", f"{PHANTOM} --gamma 0.1*(2-t) --noise 1", {"a-priori": 0.03, "morozov": 0.067, "auto": 0.03}),
        ("square.tif", f"{PHANTOM} --gamma 0.1 --noise 1", {"a-priori": 0.163, "morozov": 0.182, "auto": 0.145}),
        ("shepp_logan.tif", f"{PHANTOM} --tau 0.5 --gamma 0.1 --noise 0.01", {"morozov": 0.022, "auto": 0.012}),
        ("camera.png", "--sigma 2", {"auto": 0.067}),
        ("coffee.png", "", {"auto": 0.088}),
    ],
)
@pytest.mark.slow
def test_each_sample_is_restored(cli, name, options, limits):
    files = (SAMPLES / name.replace(".", "_blurred."), "--reference", SAMPLES / name)
    for rule, limit in limits.items():
        assert (
            "rel. error" in cli(f"deblur {options} --rule {rule} --max-rel-err {limit} --output-dir {rule}", *files).out
        )


@pytest.mark.parametrize(
    ("name", "options", "gain"),
    [("stars.fits", "--kernel spots --target-fwhm 0", 8), ("filaments.tif", "--volume --na 1.4 --wavelength 520", 4)],
)
@pytest.mark.slow
def test_the_dark_samples_are_restored_with_no_psf_file(cli, name, options, gain):
    files = (SAMPLES / name.replace(".", "_blurred."), "--reference", SAMPLES / name)
    metrics = parse_report(cli(f"deblur {options} --refine --json --output-dir out", *files).out)["metrics"]
    assert metrics["psnr"] > metrics["input_psnr"] + gain


def test_the_samples_are_what_their_script_makes():
    make_samples(Path())
    made = sorted(Path().iterdir())
    assert len(made) == 18
    for path in made:
        assert np.abs(read(path).astype(float) - read(SAMPLES / path)).mean() < 1e-3, path
    assert sum((SAMPLES / path).stat().st_size for path in made) < 3e6


@pytest.mark.slow
def test_a_small_study_shows_the_papers_claims():
    study = write_study(Path(), levels=(5, 1, 0.1, 0.01), replicates=3)
    assert {path.name for path in Path().iterdir()} == {"study.json", "tables.md", "rates.png", "reconstructions.png"}

    def column(name, rule, key):
        return np.array([row[key] for row in study[name]["rows"] if row["rule"] == rule])

    for rule in ("a-priori", "morozov"):
        smooth, kinked, stepped, head = (next(r for r in one["rates"] if r["rule"] == rule) for one in study.values())
        assert smooth["power_r2"] > 0.999 > smooth["log_r2"]
        assert min(kinked["log_r2"], stepped["log_r2"]) > 0.96 > head["log_r2"]
        assert kinked["log_slope"] < stepped["log_slope"] < 0
        for name in study:
            errors = column(name, rule, "rel_err_mean")
            assert all(np.diff(errors) < 0)
            assert all(np.diff(column(name, rule, "beta_mean")) < 0)
            assert all(np.sqrt(column(name, rule, "rel_err_var")) < 0.1 * errors)
    by_smoothness = [column(name, "a-priori", "rel_err_mean")[1:] for name in ("gaussian", "triangles", "square")]
    assert (np.diff(by_smoothness, axis=0) > 0).all()


def test_the_table_of_filters_agrees_with_the_tool_and_with_a_library():
    example = paper_examples()[1]
    blurred = blur(example.image, noise=1, **example.blurring)
    psf = np.fft.fftshift(blur(np.pad([[1.0]], (0, 255)), **example.blurring))
    ours = (deblur(blurred, beta=beta, **example.blurring) for beta in np.geomspace(0.03, 0.15, 7))
    theirs = (wiener(blurred, psf, weight, np.ones((1, 1)), clip=False) for weight in np.geomspace(1e-4, 0.1, 16))
    least = [min(np.linalg.norm(one - example.image) for one in results) for results in (ours, theirs)]
    assert filter_errors(example, 1, 1)[:2] == pytest.approx(least / np.linalg.norm(example.image), rel=0.02)
