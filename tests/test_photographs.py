"""Missed focus and camera shake, found from the picture; linear light; JPEG output."""

import shlex
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageCms
import pytest
from cases import DISC, HOOK, X, Y, shot, trail
from scipy import ndimage, signal, special
from skimage.registration import phase_cross_correlation
from support import add_noise, crop, diffuse, photo, psnr, random_pixels, read, report_of, soft, write

from deblur_cli import blur, deblur
from deblur_cli.analysis.dips import LogSpectrum


def gain(result, blurred, truth):
    """An estimated kernel is known only up to a shift."""
    aligned = (
        ndimage.shift(
            one, phase_cross_correlation(truth, one, upsample_factor=4, normalization=None)[0], mode="nearest"
        )
        for one in (result, blurred)
    )
    return np.subtract(*(psnr(crop(one), crop(truth)) for one in aligned))


def impulse_response(**options):
    return blur(np.pad(np.ones((1, 1)), 50), boundary="periodic", **options)


def test_a_disc_has_the_otf_of_an_even_aperture():
    w = 2 * np.pi * np.arange(1, 25) / 101
    found = np.fft.fft(np.fft.ifftshift(impulse_response(radius=9).sum(0))).real[1:25]
    assert found == pytest.approx(2 * special.j1(9 * w) / (9 * w) * np.sinc(w / 2 / np.pi), abs=2e-3)


def test_a_streak_runs_anticlockwise_from_the_x_axis_as_displayed():
    weights, (y, x) = impulse_response(length=30, angle=30), np.mgrid[-50:51, -50:51]
    along, across = x * 3**0.5 / 2 - y / 2, x / 2 + y * 3**0.5 / 2
    assert [(weights * one**2).sum() for one in (along, across)] == pytest.approx([30**2 / 12, 0], abs=0.25)


@pytest.mark.slow
def test_missed_focus_is_found_and_undone():
    blurred, truth = shot(DISC)
    result, report = deblur(blurred, full_output=True)
    assert (report["channels"][0]["kernel"], report["warnings"]) == ("defocus", [])
    assert report["channels"][0]["radius"] == pytest.approx(6.5, rel=0.05)
    assert psnr(result, truth) > psnr(blurred, truth) + 3


@pytest.mark.slow
def test_shake_is_found_and_undone_and_the_printed_line_repeats_it(cli):
    blurred, truth = shot(HOOK)
    write("in.tif", blurred)
    line = cli("deblur in.tif -o found.tif --save-psf shake.tif").out.partition("to repeat")[2].splitlines()[0]
    assert report_of("found.tif")["channels"][0]["kernel"] == "shake"
    assert gain(read("found.tif"), blurred, truth) > 4
    found = read("shake.tif")
    assert signal.correlate(found, HOOK).max() > 0.85 * np.linalg.norm(found) * np.linalg.norm(HOOK)
    cli("deblur in.tif -o again.tif", *shlex.split(line))
    assert read("again.tif") == pytest.approx(read("found.tif"), abs=1e-4)


def test_a_streaks_length_and_angle_are_found():
    blurred, _ = shot(trail(np.linspace(0, 15, 90) * np.exp(-1j * np.radians(40))))
    channel = deblur(blurred, kernel="motion", full_output=True)[1]["channels"][0]
    assert (channel["length"], channel["angle"]) == (pytest.approx(15, abs=1), pytest.approx(40, abs=3))


def test_only_the_true_kernel_fits_the_spectrum():
    spectrum = LogSpectrum(shot(HOOK)[0])
    assert spectrum.fit(np.fft.rfft2(HOOK, spectrum.shape)).depth == pytest.approx(1, abs=0.25)
    assert spectrum.explained_by(HOOK[::-1]) < 0.05 < spectrum.explained_by(HOOK)


@pytest.mark.parametrize("name", ["camera", "brick"])
@pytest.mark.slow
def test_heat_blur_keeps_its_kernel(name):
    blurred = add_noise(diffuse(photo(name, 224), 1.7), 2)
    assert deblur(blurred, full_output=True)[1]["channels"][0]["kernel"] == "heat"


def test_a_sharp_subject_on_a_soft_ground_is_left_alone():
    picture = diffuse(photo(side=320), 3)
    picture[60:220, 100:240] = photo(side=320)[60:220, 100:240]
    assert psnr(deblur(picture, refine=True), picture) > 40


def test_linear_light_is_the_srgb_curve():
    stripes = np.tile([0.0, 1.0], (32, 16))
    assert blur(stripes, sigma=4, boundary="periodic", linear_light=True) == pytest.approx(0.73536, abs=1e-4)


@pytest.mark.parametrize("gamma", [1, 2.2])
@pytest.mark.slow
def test_a_colour_picture_is_restored_in_the_values_that_were_blurred(gamma):
    truth = photo("astronaut", 400)
    light = signal.fftconvolve(truth**gamma, DISC[..., None] / DISC.sum(), "same", (0, 1)).clip(0)
    blurred = np.rint(255 * add_noise(crop(light ** (1 / gamma)), 0.5).clip(0, 1)).astype("uint8")
    result, report = deblur(blurred, channel_axis=-1, full_output=True)
    assert report["channels"][0]["linear_light"] == (gamma > 1)
    assert psnr(result / 255, crop(truth)) > psnr(blurred / 255, crop(truth)) + 2


@pytest.mark.parametrize(("kernel", "has_rings"), [(DISC, True), (np.exp(-(X**2 + Y**2) / 24), False)])
@pytest.mark.slow
def test_a_disc_whose_rings_show_only_in_linear_light_is_found(kernel, has_rings):
    light = signal.fftconvolve(photo("astronaut", 512)[40:328, 100:388] ** 2.2, kernel[..., None], "same", (0, 1))
    pixels = np.rint(255 * add_noise(crop((light.clip(0) / kernel.sum()) ** (1 / 2.2)), 0.6).clip(0, 1))
    blurred = imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(pixels.astype("uint8"), level=80))
    report = deblur(blurred, channel_axis=-1, solver="linear", full_output=True)[1]
    assert report["channels"][0]["kernel"] == ("defocus" if has_rings else "heat")


@pytest.mark.slow
def test_a_disc_is_sought_when_the_edges_contradict_a_narrow_heat_kernel():
    disc = np.clip(10.5 - np.hypot(Y, X), 0, 1)[..., None]
    light = signal.fftconvolve(photo("chelsea", 300) ** 2.2, disc / disc.sum(), "same", (0, 1)).clip(0)
    blurred = np.rint(255 * add_noise(crop(light ** (1 / 2.2)), 0.5)).astype("uint8")
    assert deblur(blurred, channel_axis=-1, full_output=True)[1]["channels"][0]["radius"] == pytest.approx(10, rel=0.05)


@pytest.mark.slow
def test_a_doubtful_kernel_amplifies_less_noise_and_least_in_colour():
    noise = np.random.default_rng(0).normal(0, 0.01, (96, 96, 3))
    sure, doubtful = (deblur(0.5 + noise, radius=4, beta=0.05, kernel_error=e, channel_axis=-1) for e in (0, 3))
    assert doubtful.mean(-1).std() < 0.8 * sure.mean(-1).std()
    assert np.std(doubtful[..., 0] - doubtful[..., 2]) < 2 * np.std(noise[..., 0] - noise[..., 2])


def test_a_jpeg_comes_back_as_one_with_its_metadata(cli):
    exif, xmp = PIL.Image.Exif(), b"<x:xmpmeta xmlns:x='adobe:ns:meta/'/>"
    exif.update({0x0110: "Model 1", 0x0112: 6})
    profile = PIL.ImageCms.ImageCmsProfile(PIL.ImageCms.createProfile("sRGB")).tobytes()
    pixels = np.rint(255 * diffuse(photo("coffee", 96), 1.5)[:80]).astype("uint8")
    PIL.Image.fromarray(pixels).save("in.jpg", quality=98, exif=exif, icc_profile=profile, xmp=xmp, dpi=(300, 300))
    assert "lossy JPEG of quality 95" in cli("deblur in.jpg --sigma 1.5 --format jpeg").err
    cli("deblur in.jpg --sigma 1.5")
    cli("deblur in.jpg --sigma 1.5 -o small.jpg --quality 40")
    with PIL.Image.open("in_deblurred.jpg") as out:
        assert (dict(out.getexif()), out.info["icc_profile"], out.info["xmp"]) == (dict(exif), profile, xmp)
        assert out.info["dpi"] == (300, 300)
    stored = imagecodecs.jpeg8_decode(Path("in_deblurred.jpg").read_bytes())
    assert psnr(np.rot90(stored, -1) / 255, read("in_deblurred.png") / 255) > 36
    assert Path("small.jpg").stat().st_size < 0.6 * Path("in_deblurred.jpg").stat().st_size


@pytest.mark.parametrize(
    ("pixels", "remedy"), [(soft(dtype="float32"), "--dtype uint8"), (random_pixels((9, 9, 4)), "transparency")]
)
def test_what_a_jpeg_cannot_hold_is_refused(cli, pixels, remedy):
    write(name := "in.png" if pixels.ndim == 3 else "in.tif", pixels)
    assert remedy in cli(f"deblur {name} --sigma 1 -o out.jpg", status=1).err
    assert "--format jpeg" in cli(f"deblur {name} --quality 80", status=2).err


@pytest.mark.slow
def test_a_clipped_lamp_digs_no_dark_rings():
    scene = np.full((128, 128), 0.3)
    scene[62:66, 62:66] = 60
    blurred = np.dstack([ndimage.convolve(scene, HOOK / HOOK.sum()).clip(0, 1)] * 3)
    result = deblur(blurred, psf=HOOK, beta=0.1, kernel_error=7, defects="off", scene="photograph", channel_axis=-1)
    assert result[40:88, 40:88].min() > 0.29


def test_refining_allows_for_a_kernel_that_is_only_nearly_right():
    blurred, truth = shot(HOOK, side=200)
    rough = HOOK * np.random.default_rng(0).uniform(0.5, 1.5, HOOK.shape)
    plain, refined = (deblur(blurred, psf=rough, kernel_error=7, beta=0.05, refine=one) for one in (False, True))
    assert psnr(refined, truth) > psnr(plain, truth) + 0.5


def test_refining_does_not_fit_a_kernels_error_in_clean_data():
    truth, rough = photo(side=200), ndimage.gaussian_filter(HOOK**2, 0.5)
    blurred = add_noise(crop(ndimage.convolve(truth, HOOK / HOOK.sum())), 0.3)
    plain, refined = (deblur(blurred, psf=rough, kernel_error=7, beta=0.02, refine=one) for one in (False, True))
    assert psnr(refined, crop(truth)) > psnr(plain, crop(truth)) + 0.55


def scattered(kernel):
    points = np.zeros((256, 256))
    points[tuple(np.random.default_rng(0).integers(256, size=(2, 150)))] = 1
    return ndimage.convolve(points, kernel)


def test_sharp_round_things_are_not_taken_for_missed_focus():
    beads = add_noise(0.2 + 0.4 * scattered(DISC).clip(0, 1), 1)
    assert deblur(beads, full_output=True)[1]["channels"][0]["kernel"] == "heat"


def test_trailed_stars_are_not_searched_for_steps():
    stars = add_noise(0.02 + 0.2 * scattered(HOOK), 0.3)
    (channel,) = deblur(stars, full_output=True)[1]["channels"]
    assert channel["kernel"] == "heat" and "shake" not in {one["kernel"] for one in channel["candidates"]}
