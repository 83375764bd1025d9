"""Estimating the kernel."""

import numpy as np
import pytest
from scipy import ndimage
from support import add_noise, best_mirrored_psnr, crop, diffuse, photo, psnr, read, report_of, write

from deblur_cli import deblur


def estimated(image, **options):
    result, report = deblur(image, full_output=True, **options)
    return result, report["channels"][0], " ".join(report["warnings"])


@pytest.mark.parametrize(("sigma", "tau"), [(1.6, 1), (3, 1)])
@pytest.mark.slow
def test_the_width_is_found_and_most_of_the_gain_kept(sigma, tau):
    truth = photo(side=320)
    blurred, truth = add_noise(crop(diffuse(truth, sigma, tau)), 2), crop(truth)
    result, channel, _ = estimated(blurred)
    before = psnr(blurred, truth)
    assert (channel["kernel_source"], channel["tau"]) == ("estimated", tau)
    assert channel["sigma"] == pytest.approx([sigma] * 2, rel=0.2)
    assert psnr(result, truth) - before > 0.75 * (best_mirrored_psnr(blurred, truth, sigma, tau) - before)


@pytest.mark.parametrize("name", ["camera", "gravel", "astronaut"])
@pytest.mark.slow
def test_a_sharp_image_is_left_alone(name):
    sharp = photo(name, 320)
    result, _, warnings = estimated(sharp, channel_axis=-1 if sharp.ndim == 3 else None)
    assert np.array_equal(result, sharp)
    assert "looks sharp" in warnings


def test_a_stated_tau_is_kept_and_its_width_gains():
    truth = photo(side=320)
    blurred, truth = add_noise(crop(diffuse(truth, 2, 0.5)), 2), crop(truth)
    result, channel, _ = estimated(blurred, tau=0.5)
    assert channel["tau"] == 0.5
    assert psnr(result, truth) > psnr(blurred, truth) + 3


def test_a_tiny_image_is_left_alone():
    assert "too small" in estimated(photo(side=8))[2]


@pytest.mark.parametrize("kind", ["streak", "disc"])
def test_a_heat_kernel_for_blur_of_another_family_does_no_harm(kind):
    y, x = np.mgrid[-7:8, -7:8]
    psf = 1.0 * (y == 0 if kind == "streak" else np.hypot(x, y) <= 6.5)
    truth = photo(side=400)
    blurred = add_noise(crop(ndimage.convolve(truth, psf / psf.sum())), 0.5)
    assert psnr(deblur(blurred, kernel="heat"), crop(truth)) > psnr(blurred, crop(truth)) - 0.1


@pytest.mark.slow
def test_colours_share_one_estimate():
    truth = photo("coffee", 256)
    result, report = deblur(add_noise(diffuse(truth, 2), 1), channel_axis=-1, full_output=True)
    assert len(report["channels"]) == 1
    assert psnr(result, truth) > psnr(diffuse(truth, 2), truth) + 2


def test_a_volume_gets_its_own_width_in_depth():
    truth = 1.0 * (ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((72, 96, 96)), 5) > 0)
    blurred = add_noise(ndimage.gaussian_filter(truth, (3, 1.5, 1.5)), 2)
    result, channel, _ = estimated(blurred, volume=True)
    assert channel["sigma"] == pytest.approx([3, 1.5, 1.5], rel=0.3)
    assert psnr(result, truth) > psnr(blurred, truth) + 1.5


@pytest.mark.parametrize("more", ["", "--refine", "--pixel-size 0.25"])
@pytest.mark.slow
def test_the_printed_options_repeat_the_result(cli, more):
    write("in.tif", add_noise(diffuse(photo(side=128), 2), 1).astype("float32"))
    printed = cli(f"deblur in.tif -o blind.tif {more}").out
    options = report_of("blind.tif")["channels"][0]["repeat"]
    assert options in printed
    cli(f"deblur in.tif -o told.tif {options} {more}")
    assert np.array_equal(read("blind.tif"), read("told.tif"))
