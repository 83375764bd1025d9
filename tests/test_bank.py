"""The bank of filters, the networks that weigh and clean it, and when a picture gets them."""

import shlex
from functools import cache
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageFont
import pytest
from cases import HOOK, X, Y, shot
from scipy import ndimage, signal
from support import ROOT, add_noise, photo, psnr, read, report_of, write

from deblur_cli import deblur
from deblur_cli.errors import UsageError
from deblur_cli.image.resampling import binned, enlarged
from deblur_cli.kernels.sampled import ShakeKernel
from deblur_cli.solvers.bank import filters, layers
from deblur_cli.solvers.bank import layers as network

COLOUR = {"channel_axis": -1, "full_output": True}


def eight_bits(values):
    return np.rint(255 * values.clip(0, 1)).astype("uint8")


def out_of_focus(scene, radius):
    disc = np.clip(radius + 0.5 - np.hypot(Y, X), 0, 1).reshape(Y.shape + (1,) * (scene.ndim - 2))
    padded = np.pad(scene**2.2, [(12, 12)] * 2 + [(0, 0)] * (scene.ndim - 2), "symmetric")
    return signal.fftconvolve(padded, disc / disc.sum(), "valid", (0, 1)).clip(0) ** (1 / 2.2)


@cache
def two_depths(left, right, name="astronaut", side=320):
    """A picture whose halves have these radii, and its truth."""
    truth = photo(name, side)
    halves = [out_of_focus(truth, radius) for radius in (left, right)]
    return eight_bits(add_noise(np.hstack([halves[0][:, : side // 2], halves[1][:, side // 2 :]]), 1)), truth


def gain(result, picture, truth, where=...):
    return psnr(result[where] / 255, truth[where]) - psnr(picture[where] / 255, truth[where])


@pytest.mark.slow
def test_each_part_is_restored_by_its_own_radius_and_the_command_repeats_it(cli):
    picture, truth = two_depths(3, 8)
    write("in.png", picture)
    cli("deblur in.png -o out.png --plot look.png --html page.html")
    report = report_of("out.png")
    (channel,) = report["channels"]
    assert (channel["solver"], channel["learned"], len(channel["sigma"])) == ("weighted", "weights", 2)
    assert channel["radius_range"] == pytest.approx([3, 8], rel=0.35)
    assert min(gain(read("out.png"), picture, truth, half) for half in (np.s_[:, :150], np.s_[:, 170:])) > 1
    assert "The blur over the frame" in Path("page.html").read_text()
    cli("deblur in.png -o again.png", *shlex.split(report["repeat"]))
    assert np.array_equal(read("again.png"), read("out.png"))


@pytest.mark.slow
def test_a_subject_in_focus_keeps_its_soft_ground_unless_defocus_is_named():
    truth, foreground = photo("astronaut", 320), np.s_[70:230, 80:220]
    picture = out_of_focus(truth, 5)
    picture[foreground] = truth[foreground]
    picture = eight_bits(add_noise(picture, 1))
    result, report = deblur(picture, **COLOUR)
    assert np.array_equal(result, picture) and report["channels"][0]["decision"]["reason"] == "in_focus"
    assert 'kernel="defocus"' in report["notes"][0].replace("'", '"')
    result = deblur(picture, kernel="defocus", channel_axis=-1)
    assert gain(result, picture, truth) > 0.7 and psnr(result[80:220, 90:210] / 255, truth[80:220, 90:210]) > 34


@pytest.mark.slow
def test_the_soft_half_of_a_slide_is_restored():
    picture, truth = two_depths(0.3, 4, "immunohistochemistry")
    assert gain(deblur(picture, channel_axis=-1), picture, truth, np.s_[:, 170:]) > 1


@pytest.mark.parametrize(
    ("name", "options", "learned"),
    [
        ("grey.png", "", "nothing"),
        ("grey.png", "--refine", "nothing"),
        ("grey.png", "--scene photograph", "weights"),
        ("grey.png", "--solver learned", "pixels"),
        ("grey.jpg", "--refine", "pixels"),
        ("grey.jpg", "--solver linear", "nothing"),
        ("grey.jpg", "--beta 0.5", "nothing"),
        ("grey.jpg", "--radius 4 --refine", "nothing"),
    ],
)
@pytest.mark.slow
def test_a_network_touches_measured_data_only_if_it_is_named(cli, name, options, learned):
    PIL.Image.fromarray(two_depths(4, 4, "camera", 128)[0]).save(name, quality=95)
    cli(f"deblur {name} --kernel defocus {options} -o out.png")
    (channel,) = report_of("out.png")["channels"]
    assert (channel["decision"]["action"], channel["learned"]) == ("restored", learned)


@pytest.mark.parametrize("options", [{"beta": 1}, {"target_fwhm": 2}, {"boundary": "periodic"}, {"noise": 1}])
def test_an_option_that_a_bank_cannot_follow_is_refused(options):
    with pytest.raises(UsageError, match="has no effect with solver"):
        deblur(photo(side=64), sigma=1, solver="learned", **options)


def test_a_member_is_the_papers_filter():
    rows, columns = np.indices((192, 192))
    waves = [(0.3, 0.0), (0.5, 0.8)]
    tile = 0.5 + sum(0.1 * np.cos(u * rows + v * columns) for u, v in waves)
    kernel, (beta, error) = ShakeKernel(np.outer([1, 2, 1], [1, 2, 1]) / 16, filters.UNIT), filters.MEDIUM
    change = filters.kernel_bank(np.float32(tile)[None], kernel).changes[3]  # the first in stored values
    expected = 0
    for u, v in waves:
        psi = (np.cos(u / 2) * np.cos(v / 2)) ** 2
        floor = error**2 * (u * u + v * v) / 2  # times the kernel's variance, while that product is under 1
        gain_ = psi / (psi**2 + np.expm1(-(beta**2) * (u * u + v * v) / 2) ** 2 + floor)
        expected += 0.1 * (gain_ - 1) * np.cos(u * rows + v * columns)
    assert change[40:-40, 40:-40] == pytest.approx(expected[40:-40, 40:-40], abs=1e-4)


def test_the_weights_draw_nothing():
    """Each pixel lies between the least and the most that the linear filters make of it."""
    tile = np.float32(two_depths(4, 4, "camera", 128)[0] / 255)[None]
    bank = filters.ladder_bank(tile, filters.Hints(is_ladder=True))
    changes, (change,) = bank.changes, network.weighed(bank, tile.shape, cleans=False).change
    assert (change >= changes.min(0).clip(None, 0) - 1e-6).all() and (change <= changes.max(0).clip(0) + 1e-6).all()
    assert change.std() > 0.005


def test_a_wrong_kernel_does_less_harm_than_in_one_filter():
    picture, truth = shot(HOOK, "astronaut", 224)
    wrong = HOOK * np.exp(0.5 * np.random.default_rng(0).standard_normal(HOOK.shape))
    learned, linear = (deblur(picture, psf=wrong, solver=name, channel_axis=-1) for name in ("learned", "linear"))
    assert psnr(learned, truth) > max(psnr(linear, truth), psnr(picture, truth) + 6)


def test_a_tile_upside_down_gives_nearly_the_same_change():
    tile = np.float32(two_depths(4, 4, "camera", 128)[0][:100, :90] / 255)[None]  # both sides need padding
    bank = filters.ladder_bank(tile, filters.Hints(is_ladder=True))
    upright = network.weighed(bank, tile.shape, cleans=True).change
    assert 0 < np.std(network.change_upside_down(bank, tile.shape, cleans=True) - upright) < 0.4 * upright.std()


@pytest.mark.slow
def test_the_rim_of_a_saturated_spot_in_measured_data_is_not_taken_for_focus():
    scene = 1500 * photo("camera", 256)
    for y, x in np.random.default_rng(0).integers(20, 230, (12, 2)):
        scene[y : y + 6, x : x + 6] = 30000
    counts = np.random.default_rng(1).poisson(ndimage.gaussian_filter(scene, 2)).clip(None, 4095).astype("uint16")
    _, report = deblur(counts, full_output=True)
    assert report["channels"][0]["sigma"] == pytest.approx([2, 2], rel=0.3)


def test_tiles_leave_no_seam_and_threads_change_nothing(monkeypatch):
    picture = shot(HOOK, side=320)[0]
    whole = deblur(picture, psf=HOOK, solver="learned", jobs=1)
    monkeypatch.setattr(layers, "CORE", 18)
    tiled, threaded = (deblur(picture, psf=HOOK, solver="learned", jobs=jobs) for jobs in (1, 3))
    assert np.array_equal(tiled, threaded) and not np.array_equal(tiled, whole)
    steps = np.abs(np.diff(tiled - whole)).mean(0)
    assert psnr(tiled, whole) > 38 and steps[135:145].max() < 1.5 * np.median(steps[125:155])


def plate(text):
    page = PIL.Image.new("L", (224, 128), 220)
    PIL.ImageDraw.Draw(page).multiline_text((20, 12), "\n".join([text] * 7), 30, PIL.ImageFont.load_default(11))
    return np.asarray(page) / 255


@pytest.mark.parametrize("options", [{"kernel": "defocus"}, {"sigma": 5}])
def test_print_that_is_beyond_recovery_gains_no_letter(options):
    """Letters 6 pixels wide are gone. No stroke may be drawn in their place, whether right or wrong."""
    truth = plate("B8 KX 4096 M3 HN 7152 E0 DW 8813")
    result = deblur(eight_bits(add_noise(ndimage.gaussian_filter(truth, 5), 1.5)), solver="learned", **options) / 255
    strokes, drawn = (np.abs(one - ndimage.gaussian_filter1d(one, 2))[16:-16, 16:-16] for one in (truth, result))
    assert drawn.max() < 0.1 * strokes.max() and drawn.mean() < 0.1 * strokes.mean()


def test_resizing_keeps_a_ramp_in_its_place():
    ramp = np.add.outer(np.arange(48.0), 2 * np.arange(60.0))[None]
    box = slice(12, 30), slice(15, 42)
    assert enlarged(binned(ramp, 3), 3, box) == pytest.approx(ramp[:, *box], abs=1e-3)


def test_the_shipped_weights_are_small():
    files = list((ROOT / "deblur_cli").rglob("*.onnx"))
    assert len(files) == 6 and sum(path.stat().st_size for path in files) < 5e6
