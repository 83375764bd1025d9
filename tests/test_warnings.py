"""The review of a result: a warning with its cause where there is harm, and none where there is not."""

import re

import numpy as np
import pytest
from cases import case
from scipy import ndimage
from support import add_noise, crop, diffuse, photo, psnr, report_of, write

from deblur_cli import blur, deblur, phantoms
from deblur_cli.report.explanation import amplified_pattern

Y, X = np.mgrid[-12:13, -12:13]


def said(image, key="warnings", **options):
    return " ".join(deblur(image, full_output=True, **options)[1][key])


@pytest.mark.parametrize("name", ["camera", "astronaut", "coins", "chelsea"])
@pytest.mark.parametrize("options", [{}, {"sigma": 2}, {"sigma": 1.6}])
@pytest.mark.slow
def test_a_good_result_gets_no_warning(name, options):
    assert said(case(f"{name} gaussian 2 low")[0], **options) == ""


@pytest.mark.parametrize(("true", "stated"), [(0.5, 2), (1.2, 2), (2, 3)])
@pytest.mark.parametrize("options", [{}, {"rule": "morozov"}])
@pytest.mark.slow
def test_too_wide_a_kernel_is_kept_and_named(true, stated, options):
    blurred, _ = case(f"camera gaussian {true} low")
    _, report = deblur(blurred, sigma=stated, full_output=True, **options)
    assert report["channels"][0]["sigma"] == [stated] * 2
    assert "too wide" in " ".join(report["warnings"])


def test_a_sharp_texture_that_passes_for_noise_is_not_smoothed_in_silence():
    assert "may be no better" in said(add_noise(photo("grass", 224), 3), sigma=2.1)


def test_a_sharp_part_of_a_large_image_is_noticed():
    image = np.tile(diffuse(photo(side=300), 2), (3, 3))
    image[700:800, 100:200] = 0.25 + photo(side=100) / 2
    assert "may be no better" in said(add_noise(image, 1), sigma=2)


@pytest.mark.parametrize(("length", "words"), [(5, ""), (8, "too wide")])
def test_a_psf_of_the_wrong_size_is_named(length, words):
    def streak(half):
        return 1.0 * ((Y == 0) & (abs(X) <= half)) / (2 * half + 1)

    warning = said(add_noise(crop(ndimage.convolve(photo(side=256), streak(5))), 1), psf=streak(length))
    assert words in warning and bool(words) == bool(warning)


def test_a_beta_that_spoils_a_good_kernel_is_blamed():
    assert "Use rule='auto'" in said(case("camera gaussian 2 high")[0], sigma=2, beta=0.02)


@pytest.mark.parametrize("axis", [0, 1])
def test_stripes_are_named(axis):
    blurred = add_noise(diffuse(photo(), 1.2), 0.5) + np.expand_dims(add_noise(np.zeros(200), 4, 1), axis)
    assert f"stripes along its {('columns', 'rows')[axis]}" in said(blurred, sigma=1.2, beta=0.2)


def test_an_interference_is_named_with_its_period():
    rows, columns = np.indices((200, 200))
    warning = said(add_noise(diffuse(photo(), 2), 1) + 0.05 * np.sin(0.6 * columns + 0.3 * rows), sigma=2)
    assert float(re.search(r"period of (\S+)", warning)[1]) == pytest.approx(2 * np.pi / np.hypot(0.6, 0.3), rel=0.05)


def test_a_narrow_width_that_is_overstated_is_doubted():
    assert "too wide" in said(case("brick gaussian 1.1 grain")[0], sigma=2)


@pytest.mark.parametrize(("period", "named"), [(320, None), (16, "a regular pattern with a period of 11.3 pixels")])
def test_shading_is_no_pattern(period, named):
    assert amplified_pattern(np.sin(2 * np.pi / period * np.indices((320, 320)).sum(0)), 1) == named


def test_a_measured_gain_silences_every_guess_and_changes_no_pixel():
    truth = phantoms()["triangles"].image
    blurred = blur(truth, sigma=2, noise=0.5, rng=1)
    options = {"sigma": 2, "noise": 1.5, "full_output": True}
    (guessed, doubts), (measured, report) = (deblur(blurred, reference=one, **options) for one in (None, truth))
    assert "may be no better" in doubts["warnings"][0] and "stated noise" in doubts["warnings"][1]
    assert (report["warnings"], report["channels"][0]["decision"]["reason"]) == ([], "measured_gain")
    assert np.array_equal(guessed, measured)


def test_a_measured_loss_is_named_for_its_channel():
    blurred, truth = case("camera gaussian 2 low")
    pair, truths = np.array([blurred, blurred]), np.array([truth, blurred + (truth - blurred) / 10])
    result, report = deblur(pair, channel_axis=0, channels=[{"sigma": 2}] * 2, reference=truths, full_output=True)
    (warning,), loss = report["warnings"], psnr(blurred, truths[1]) - psnr(result[1], truths[1])
    assert warning.startswith(f"Channel 2: The result is {loss:.2g} dB further from the reference")


def test_a_photographer_is_not_told_about_measuring(cli):
    write("in.png", np.rint(255 * (1.5 * diffuse(photo("coffee", 128), 1.5) - 0.1).clip(0, 1)).astype("uint8"))
    said = cli("deblur in.png --sigma 1.5").err
    assert report_of("in_deblurred.png")["output"]["clipped_fraction"] > 0.01
    assert "burnt out" in said
    assert "measure" not in said and "float32" not in said
