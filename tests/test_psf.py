"""Measured point-spread functions."""

import numpy as np
import pytest
from scipy import ndimage
from support import add_noise, crop, photo, psnr, random_pixels, read, report_of, write

from deblur_cli import blur, deblur

Y, X = np.mgrid[-10:11, -10:11]
COMET = np.exp(-(X**2 + Y**2) / 2.5) + 0.6 * np.exp(-((X + 2) ** 2 + (Y - 2) ** 2) / 4)


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
@pytest.mark.parametrize("shape", [(3, 3), (4, 4), (3, 4), (1, 4), (3, 4, 3)])
@pytest.mark.parametrize("side", [9, 50])
def test_blurring_is_the_direct_sum_about_the_sample_at_half_the_size(boundary, mode, shape, side):
    psf, image = random_pixels(shape, float, 1), random_pixels((side, side + 1, 11)[: len(shape)], float)
    found = blur(image, psf=1000 * psf, boundary=boundary, volume=len(shape) == 3)
    assert found == pytest.approx(ndimage.convolve(image, psf / psf.sum(), mode=mode), abs=1e-10)


@pytest.mark.parametrize("rule", ["", "--rule morozov --morozov-factor 1", "--refine"])
@pytest.mark.parametrize("cut", [slice(None), slice(None, -1)])
def test_a_noisy_psf_in_counts_on_a_background_restores(cli, rule, cut):
    write("psf.png", np.random.default_rng(0).poisson(400 + 20000 * COMET[cut, cut]).astype("uint16"))
    blurred = write("in.tif", add_noise(crop(ndimage.convolve(photo(), COMET / COMET.sum())), 2))
    cli(f"deblur in.tif --psf psf.png -o out.tif {rule}")
    report = report_of("out.tif")
    assert psnr(read("out.tif"), crop(photo())) > psnr(blurred, crop(photo())) + 4
    assert report["channels"][0]["psf"]["background"] == pytest.approx(400, abs=8)
    assert (report["channels"][0]["kernel_source"], report["boundary"]) == ("psf", "free")


def test_a_three_dimensional_psf(cli):
    truth = ndimage.gaussian_filter(random_pixels((20, 32, 32), float), 1)
    psf = write("psf.tif", np.exp(-(np.mgrid[-5:6, -4:5, -4:5].T ** 2 / [5, 2, 2]).sum(-1)).T)
    blurred = write("in.tif", ndimage.convolve(truth, psf / psf.sum()))
    cli("deblur in.tif --volume --psf psf.tif -o out.tif")
    assert psnr(read("out.tif"), truth) > psnr(blurred, truth) + 5
    assert "--volume" in cli("deblur in.tif --psf psf.tif", status=2).err


def test_colours_and_frames_are_each_convolved():
    stack = random_pixels((2, 30, 31, 3), float)
    expected = ndimage.convolve(stack, (COMET / COMET.sum())[None, ..., None], mode="wrap")
    assert blur(stack, psf=COMET, channel_axis=-1, boundary="periodic") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("values", [np.zeros((7, 7)), np.full((7, 7), np.nan)])
def test_a_useless_psf_is_refused_by_name(cli, values):
    write("psf.tif", values)
    write("in.tif", photo())
    assert "--psf psf.tif" in cli("deblur in.tif --psf psf.tif", status=2).err


def test_an_off_centre_psf_and_mirrored_borders_get_warnings():
    _, report = deblur(photo(), psf=np.roll(COMET, 4, 0), boundary="reflect", full_output=True)
    assert "centre of mass" in " ".join(report["warnings"])
    assert "--boundary free" in " ".join(report["warnings"])
