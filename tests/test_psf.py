"""Measured point-spread functions."""

import numpy as np
import pytest
from scipy import ndimage, special
from support import add_noise, crop, diffuse, photo, psnr, random_pixels, read, report_of, write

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
@pytest.mark.slow
def test_a_noisy_psf_in_counts_on_a_background_restores(cli, rule, cut):
    write("psf.png", np.random.default_rng(0).poisson(400 + 20000 * COMET[cut, cut]).astype("uint16"))
    blurred = write("in.tif", add_noise(crop(ndimage.convolve(photo(), COMET / COMET.sum())), 2))
    cli(f"deblur in.tif --psf psf.png --no-center-psf -o out.tif {rule}")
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


@pytest.mark.slow
def test_an_off_centre_psf_and_mirrored_borders_get_warnings():
    _, report = deblur(photo(), psf=np.roll(COMET, 4, 0), boundary="reflect", full_output=True)
    assert "centre of mass" in " ".join(report["warnings"])
    assert "boundary='free'" in " ".join(report["warnings"])


def gaussian(shape, sigma, centre=0):
    offsets = np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2 - centre
    return np.exp(-((offsets / sigma) ** 2).sum(-1) / 2)


def loss_with(psf, **options):
    """Against the true kernel, a Gaussian of sigma 2, in dB; and the warnings."""
    blurred = add_noise(crop(diffuse(photo(), 2)), 1)
    result, report = deblur(blurred, psf=psf, full_output=True, **options)
    return psnr(deblur(blurred, sigma=2), crop(photo())) - psnr(result, crop(photo())), " ".join(
        report["warnings"] + report["notes"]
    )


@pytest.mark.parametrize("shape", [(32, 32), (25, 30)])
def test_an_origin_in_the_corner_is_recognised(shape):
    loss, said = loss_with(np.fft.ifftshift(gaussian(shape, 2)))
    assert loss < 0.2
    assert "origin in the corner" in said


@pytest.mark.parametrize("centre", [(1.6, -1.8), (0.5, 0.5)])
@pytest.mark.slow
def test_a_recorded_bead_is_centred_and_a_clean_array_keeps_its_origin(centre):
    clean = gaussian((33, 33), 2, centre)
    bead = np.random.default_rng(0).poisson(100 + 5000 * clean)
    loss, said = loss_with(bead)
    assert "center_psf=False" in said
    assert loss < 0.3 < min(loss_with(bead, center_psf=False)[0], loss_with(clean)[0])
    assert loss_with(clean, center_psf=True)[0] < 0.3


def test_another_bead_in_the_frame_is_removed_or_named():
    both = gaussian((41, 41), 2) + 0.6 * gaussian((41, 41), 2, (11, -9))
    loss, said = loss_with(np.random.default_rng(0).poisson(100 + 5000 * both))
    assert loss < 0.3
    assert "removed" in said
    assert "another spot" in loss_with(both)[1]


def test_the_rings_of_an_airy_pattern_are_no_ghosts():
    rho = 0.9 * np.hypot(*np.mgrid[-20:21, -20:21]) + 1e-9
    assert "spot" not in loss_with((special.j1(rho) / rho) ** 2)[1]


def volume(depth):
    rng = np.random.default_rng(0)
    truth = 100 + 3000.0 * (ndimage.gaussian_filter(rng.standard_normal((40, 80, 80)), 2.5) > 0.05)
    part = np.s_[20 - depth // 2 : 20 + depth // 2, 8:-8, 8:-8]
    return rng.poisson(ndimage.gaussian_filter(truth, (2.5, 1.5, 1.5)))[part].astype("uint16"), truth[part]


def test_a_few_slices_under_a_deep_psf():
    image, truth = volume(4)
    result, report = deblur(image, psf=gaussian((31, 15, 15), (2.5, 1.5, 1.5)), volume=True, full_output=True)
    assert report["boundary"] == "free"
    assert psnr(result, truth) > psnr(image, truth) + 1.5


def test_a_psf_with_another_voxel_size_is_resampled(cli):
    def save(name, pixels, depth, side):
        fields = {"axes": "ZYX", "unit": "um", "spacing": depth}
        return write(name, pixels, imagej=True, resolution=(1 / side,) * 2, metadata=fields)

    image, truth = volume(24)
    save("in.tif", image, 0.2, 0.1)
    save("psf.tif", gaussian((41, 25, 25), (5, 2.5, 2.5)).astype("float32"), 0.1, 0.06)
    assert "resampled" in cli("deblur in.tif --volume --psf psf.tif -o out.tif").err
    right = deblur(image, psf=gaussian((21, 15, 15), (2.5, 1.5, 1.5)), volume=True)
    assert psnr(read("out.tif"), truth) > psnr(right, truth) - 0.2


@pytest.mark.parametrize("options", ["--psf a.tif --psf b.tif", "--psf both.tif", "--sigma 1/2"])
def test_each_channel_gets_its_known_kernel(cli, options):
    psfs = [write(f"{name}.tif", gaussian((21, 21), sigma).astype("float32")) for name, sigma in (("a", 1), ("b", 2))]
    write("both.tif", np.stack(psfs), imagej=True, metadata={"axes": "CYX"})
    image = write("in.tif", np.stack([photo(side=64)] * 2).astype("float32"), imagej=True, metadata={"axes": "CYX"})
    cli(f"blur in.tif {options} -o out.tif")
    assert read("out.tif") == pytest.approx(np.stack([diffuse(image[0], 1), diffuse(image[1], 2)]), abs=2e-3)
    write("one.tif", image[0])
    assert "2 values were given, one for each channel, but it has 1" in cli(f"blur one.tif {options}", status=1).err


def test_values_for_each_channel_must_agree_in_number(cli):
    write("in.png", random_pixels((20, 20, 3)))
    assert "--sigma has 3 and --beta has 2" in cli("deblur in.png --sigma 1/2/3 --beta 1/2", status=2).err
    cli("deblur in.png --sigma 1/2/3 --beta 0.5 -o out.png")
    assert [one["sigma"][0] for one in report_of("out.png")["channels"]] == [1, 2, 3]
    assert report_of("out.png")["options"] == {"beta": 0.5, "channels": [{"sigma": [s]} for s in (1, 2, 3)]}
