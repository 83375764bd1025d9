"""Frames and bands that differ, and other measured data that one glance would misjudge."""

from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage, signal
from support import photo, psnr, read, report_of, write

from deblur_cli import blur, deblur
from deblur_cli.errors import DeblurError
from deblur_cli.image.channel import Channel
from deblur_cli.image.plane import Plane
from deblur_cli.image.workspace import Workspace
from deblur_cli.options.settings import Settings
from deblur_cli.pipeline.observe import observe
from deblur_cli.report.explanation import frames_text


@cache
def specimen(name="camera"):
    return 100 + 3000 * photo(name, 160)


def movie(widths):
    return (
        np.random.default_rng(0)
        .poisson([ndimage.gaussian_filter(specimen(), width) for width in widths])
        .astype("uint16")
    )


def gains(result, frames):
    return np.array(
        [psnr(after, specimen()) - psnr(before, specimen()) for after, before in zip(result, frames, strict=True)]
    )


@pytest.mark.slow
def test_frames_that_differ_get_their_known_kernels_and_the_report_lists_them(cli):
    frames = write("in.tif", movie([3, 3, 1.8, 0.4, 3]))
    said = cli("deblur in.tif -o out.tif").err
    (channel,) = report_of("out.tif")["channels"]
    assert [(group["indices"], group["decision"]["action"]) for group in channel["frames"]] == [
        ([0, 1, 4], "restored"),
        ([2], "restored"),
        ([3], "copied"),
    ]
    assert (gains(read("out.tif"), frames) >= [1.5, 1.5, 1.5, 0, 1.5]).all()
    assert "frames 1-2, 5: sigma" in said and report_of("out.tif")["repeat"] is None


@pytest.mark.slow
def test_the_width_follows_a_drifting_focus_smoothly_and_across_a_refocusing():
    true = np.r_[np.linspace(1.5, 3, 24), np.linspace(1.5, 2, 8)]
    frames = movie(true)
    result, report = deblur(frames, full_output=True)
    found, steps = np.zeros(len(true)), report["channels"][0]["frames"]
    for step in steps:
        found[step["indices"]] = step["sigma"][0]
    assert len({(step["kernel"], step["tau"]) for step in steps}) == 1
    assert found == pytest.approx(true, rel=0.2) and np.abs(np.diff(np.log(found[:24]))).max() < 0.07
    assert gains(result, frames).min() > 1
    assert sum("frames 1-32: smoothly between" in note for note in report["notes"]) == 1


@pytest.mark.slow
def test_frames_that_one_estimate_would_harm_are_done_apart_and_a_saved_psf_says_so(cli):
    frames = write("in.tif", movie([3, 3, 1.5]))
    cli("deblur in.tif -o out.tif --save-psf psf.tif")
    assert gains(read("out.tif"), frames).min() > 1
    assert any("psf.tif holds only one" in warning for warning in report_of("out.tif")["warnings"])


def test_a_group_of_frames_is_not_charged_with_the_saturation_of_all():
    frames = movie([2] * 8).clip(0, 2600)
    channel = Channel.of([Plane(frame, np.empty_like(frame), 65535) for frame in frames], Workspace())
    whole = observe(channel, Settings.from_options("deblur", {}), Workspace())
    first = whole.of_channel(whole.channel.of_frames([0], 0))
    assert first.saturated_share == pytest.approx(np.mean(frames[0] == 2600), rel=0.2)


def test_frames_that_only_fade_share_their_parameters():
    frames = np.random.default_rng(0).poisson(np.outer([1, 0.6, 0.3, 0.1], movie([2])[0]).reshape(4, 160, 160))
    assert "frames" not in deblur(frames.astype("uint16"), full_output=True)[1]["channels"][0]


def test_frames_that_are_sharper_than_a_given_kernel_are_copied():
    frames = movie([0.4, 2, 2, 2, 0.4])
    result = deblur(frames, sigma=2, full_output=True)[0]
    assert np.array_equal(result[::4], frames[::4])
    assert gains(result, frames)[1:4].min() > 1


@pytest.mark.slow
def test_a_dark_middle_frame_is_not_the_one_that_is_judged():
    frames = movie([2] * 5)
    whole = gains(deblur(frames), frames)[0]
    frames[2] = np.random.default_rng(0).normal(100, 3, frames[2].shape)
    assert gains(deblur(frames), frames)[0] > whole - 0.5 > 1


@pytest.mark.parametrize(
    ("options", "is_copied"), [("", True), ("--sigma 2", True), ("--sigma 2 --defects off", False)]
)
@pytest.mark.slow
def test_a_band_of_labels_is_copied_with_a_note(cli, options, is_copied):
    labels = np.digitize(ndimage.gaussian_filter(specimen(), 3), [600, 1200, 2000])
    write("in.tif", np.dstack([*movie([2, 2]), labels.astype("uint16"), *movie([2, 2])]), planarconfig="contig")
    said = cli(f"deblur in.tif {options} -o out.tif").err
    assert (np.array_equal(read("out.tif")[..., 2], labels), "be in frame 3" in said) == (is_copied, is_copied)


def test_a_width_of_zero_copies_its_channel_but_not_every_channel():
    frames = movie([2, 2])
    result, report = deblur(frames, channel_axis=0, channels=[{"sigma": 0}, {"sigma": 2}], beta=0.5, full_output=True)
    assert np.array_equal(result[0], frames[0]) and gains(result, frames)[1] > 1
    assert report["channels"][0]["decision"]["reason"] == "zero_width" and not report["warnings"]
    with pytest.raises(DeblurError, match="nothing to undo"):
        deblur(frames, channel_axis=0, channels=[{"sigma": 0}, {"sigma": 0}])


def test_the_colours_of_a_fits_cube_may_differ(cli):
    frames = movie([0.4, 2.5, 2.5])
    fits.writeto("in.fits", frames, fits.Header({"CTYPE3": "RGB"}))
    cli("deblur in.fits -o out.fits")
    assert (gains(read("out.fits"), frames) >= [0, 1.5, 1.5]).all()


def colour_sky(widths):
    rng, stars = np.random.default_rng(0), np.zeros((256, 256))
    places = tuple(np.mgrid[24:240:30, 24:240:30].reshape(2, -1) + rng.integers(-4, 5, (2, 64)))
    stars[places] = rng.uniform(5e4, 2e5, 64)
    planes = [rng.poisson(200 + ndimage.gaussian_filter(stars, width)) for width in widths]
    fits.writeto("in.fits", np.float32(planes), fits.Header({"CTYPE3": "RGB"}))
    return places


@pytest.mark.parametrize(("options", "most_tint"), [("", 1.55), ("--refine", 1.12)])
@pytest.mark.slow
def test_white_stars_gain_no_tint_where_each_colour_has_its_own_seeing(cli, options, most_tint):
    """The linear solver cannot make the widest stars as narrow as the others, so it only keeps the input's tint."""
    places = colour_sky([1.8, 2.0, 2.2])
    cli(f"deblur in.fits -o out.fits {options}")
    before, after = (np.median(read(name)[:, *places] - 200, 1) for name in ("in.fits", "out.fits"))
    assert before.max() / before.min() == pytest.approx(1.49, abs=0.03)
    assert after.max() / after.min() < most_tint and (after > before).all()
    assert [colour["indices"] for colour in report_of("out.fits")["channels"][0]["frames"]] == [[0], [1], [2]]


@pytest.mark.slow
def test_colours_of_like_seeing_share_their_psf(cli):
    colour_sky([2, 2, 2])
    cli("deblur in.fits -o out.fits")
    assert "frames" not in report_of("out.fits")["channels"][0]


def test_a_long_list_of_frames_is_cut_short():
    assert frames_text([0, 1, 2, 6]) == "frames 1-3, 7"
    assert frames_text(range(0, 24, 2)).endswith("13, 15 and 4 more")


def beam(angle):
    """Widths of 3 along this direction and 1 across it. Rows run downwards."""
    y, x = np.mgrid[-15:16, -15:16]
    turned = (x - 1j * y) * np.exp(-1j * np.radians(angle))
    weights = np.exp(-((turned.real / 3) ** 2 + turned.imag**2) / 2)
    return weights / weights.sum()


def test_an_angle_turns_the_ellipse():
    point = np.pad([[1.0]], 15)
    assert blur(point, sigma=(1, 3), angle=35, boundary="periodic") == pytest.approx(beam(35), abs=2e-4)
    with pytest.raises(DeblurError, match="round kernel"):
        blur(point, sigma=2, angle=35)


@pytest.mark.parametrize("angle", [35, 120])
@pytest.mark.slow
def test_an_oblique_beam_is_found(angle):
    rng = np.random.default_rng(0)
    scene = 100.0 * (ndimage.gaussian_filter(rng.standard_normal((260, 260)), 3) > 0)
    image = signal.fftconvolve(scene, beam(angle), "valid") + rng.normal(0, 1, (230, 230))
    (channel,) = deblur(image, scene="other", full_output=True)[1]["channels"]
    assert channel["angle"] == pytest.approx(angle, abs=8) and channel["sigma"] == pytest.approx([1, 3], abs=0.8)


def test_faint_stars_in_a_glow_are_not_smoothed_away():
    rng, stars = np.random.default_rng(1), np.zeros((384, 384))
    stars[*rng.normal(192, 30, (2, 250)).astype(int)] = 800
    glow = 70 * np.exp(-np.sum((np.indices(stars.shape) - 192) ** 2, 0) / 1500)
    image = rng.normal(400 + glow + ndimage.gaussian_filter(stars, 1.4), 28)
    before, after = (
        (one - ndimage.uniform_filter(one, 15))[stars > 0].mean() for one in (image, deblur(image, scene="stars"))
    )
    assert after > 0.6 * before


@pytest.mark.parametrize("offset", [0, -20])
@pytest.mark.slow
def test_dense_counts_are_fluorescence_also_with_an_offset_below_zero(offset):
    light = 2 + 150 * ndimage.gaussian_filter(photo("coins", 160), 2) ** 3
    counts = (np.random.default_rng(0).poisson(light) + offset).astype("int16")
    assert deblur(counts, sigma=2, full_output=True)[1]["scene"] == "fluorescence"


def test_a_detector_that_counts_photons_has_a_gain_of_one_despite_its_dead_time():
    light = 150 * ndimage.gaussian_filter(photo("coins", 160), 2) ** 3
    counts = np.random.default_rng(0).binomial(200, light / 200).astype("uint16")  # it counts at most 200
    found = deblur(counts, sigma=2, solver="photons", iterations=2, full_output=True)[1]["channels"][0]["photons"]
    assert (found["camera_gain"], found["camera_offset"]) == (1, pytest.approx(0, abs=0.2))


@pytest.mark.slow
def test_the_photon_solver_gives_each_frame_of_a_group_its_own_background():
    frames = movie([0.4, 0.4, 3]) + np.array([0, 500, 1000], "uint16")[:, None, None]
    (channel,) = deblur(frames, solver="photons", iterations=3, full_output=True)[1]["channels"]
    assert [group["indices"] for group in channel["frames"]] == [[2], [0, 1]]
    assert 1100 < channel["photons"]["background"] < 1300
