"""Told nothing: what is chosen, what is left alone, and what is said of it."""

import imagecodecs
import numpy as np
import PIL.Image
import pytest
from cases import HOOK, case, shot
from scipy import ndimage, signal
from support import add_noise, crop, diffuse, photo, psnr, report_of, write

from deblur_cli import deblur

Y, X = np.indices((192, 192))


def told_nothing(image, **options):
    result, report = deblur(image, full_output=True, **options)
    return result, report["channels"][0], " ".join(report["warnings"])


def chart():
    bars = (X % 16 < 9) & (60 + 50 * np.sin(X // 16) < Y)
    return np.where(bars, 0.3, np.where(Y % 24 == 0, 0.7, 1.0))


def fence():
    picture = photo("astronaut", 192).mean(-1)
    return np.where((X + Y // 5) % 11 < 3, 0.1, picture)


@pytest.mark.parametrize("sharp", [chart(), fence(), photo("gravel", 192), photo("grass", 192)])
@pytest.mark.slow
def test_sharp_pictures_with_repeated_things_are_copied(sharp):
    result, channel, warning = told_nothing(sharp)
    assert np.array_equal(result, sharp)
    assert "could not be undone" not in warning
    assert (channel["estimate"]["undone"], channel["confidence"]) == (False, 0)


@pytest.mark.slow
def test_the_families_compete_and_the_report_lists_them(cli):
    write("in.tif", shot(HOOK, side=224)[0])
    printed = cli("deblur in.tif -o out.tif -v").out
    channel = report_of("out.tif")["channels"][0]
    (chosen,) = (one for one in channel["candidates"] if one["chosen"])
    assert {one["kernel"] for one in channel["candidates"]} >= {None, "heat", "shake"}
    assert chosen["expected_gain"] == max(one["expected_gain"] for one in channel["candidates"])
    assert (chosen["kernel"], chosen["confidence"]) == (channel["kernel"], channel["confidence"])
    assert printed.count("  tried ") == len(channel["candidates"]) - 1


def smeared():
    """By a streak that is too long to undo, and whose direction changes across the frame."""
    scene = photo("astronaut", 400).mean(-1)
    turned = np.mean([ndimage.rotate(scene, angle, reshape=False, order=1) for angle in np.linspace(-12, 12, 60)], 0)
    return add_noise(turned[30:190, 110:290], 1.5)


@pytest.mark.slow
def test_a_smear_that_cannot_be_undone_is_named_and_not_sharpened():
    result, channel, warning = told_nothing(smeared())
    assert np.array_equal(result, smeared())
    assert "looks smeared" in warning and "could not be undone" in warning
    assert (channel["estimate"]["verdict"], channel["estimate"]["undone"]) == ("directional", False)


@pytest.mark.parametrize("turn", [np.rot90, np.fliplr, np.transpose])
@pytest.mark.slow
def test_a_turned_picture_gives_the_turned_result(turn):
    blurred = shot(HOOK, side=192)[0][:, :131]
    assert psnr(deblur(turn(blurred)), turn(deblur(blurred))) > 40


@pytest.mark.slow
def test_the_choice_does_not_depend_on_the_threads():
    blurred, _ = shot(HOOK, side=176)
    (one, own, _), (three, other, _) = (told_nothing(blurred, jobs=jobs) for jobs in (1, 3))
    assert np.array_equal(one, three)
    assert own["candidates"] == other["candidates"]


@pytest.mark.parametrize("text", ["camera gaussian 1.5 jpeg", "coins tails 2 low", "chelsea disc 1.5 high"])
@pytest.mark.slow
def test_an_estimated_width_given_back_gets_no_warning(text):
    _, channel, warning = told_nothing(case(text)[0], kernel="heat")
    assert warning == told_nothing(case(text)[0], sigma=tuple(channel["sigma"]), tau=channel["tau"])[2] == ""


@pytest.mark.parametrize("sigma", [2, 3.5])
def test_a_planet_gains(sigma):
    limb = np.sqrt((1 - np.hypot(Y - 96, X - 96) ** 2 / 60**2).clip(0))
    planet = 0.01 + 0.8 * limb**0.6 * (1 + 0.12 * np.sign(np.sin(Y / 4)))
    blurred = add_noise(diffuse(planet, sigma), 0.7)
    assert psnr(deblur(blurred), planet) > psnr(blurred, planet) + 0.5


@pytest.mark.parametrize(("name", "zoom", "quality"), [("astronaut", 4, 40), ("coffee", 3, 80)])
@pytest.mark.parametrize("scene", ["auto", "photograph"])
@pytest.mark.slow
def test_the_blocks_of_an_enlarged_jpeg_are_not_sharpened(name, zoom, quality, scene):
    truth = 255 * photo(name, 240).mean(-1)
    small = np.rint(truth.reshape(240 // zoom, zoom, -1, zoom).mean((1, 3))).astype("uint8")
    packed = imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(small, level=quality))
    blocky = np.asarray(PIL.Image.fromarray(packed).resize((240, 240)))
    assert psnr(deblur(blocky, refine=True, scene=scene) / 255, truth / 255) > psnr(blocky / 255, truth / 255) - 0.1


def test_a_sharp_corner_of_a_large_soft_picture_is_not_spoiled():
    picture = np.tile(diffuse(photo(side=300), 2.5), (2, 3))
    picture[400:540, 60:200] = 0.3 + photo(side=140) / 2.5
    assert psnr(deblur(add_noise(picture, 0.5), kernel="heat")[420:520, 80:180], picture[420:520, 80:180]) > 30


def test_a_wide_blur_is_judged_on_binned_pixels():
    truth = photo(side=512)
    blurred = add_noise(diffuse(truth, 9), 0.5)
    assert psnr(deblur(blurred, scene="other"), truth) > psnr(blurred, truth) + 1.4


@pytest.mark.slow
def test_a_long_shake_is_found():
    truth, long_hook = photo(side=448), ndimage.zoom(HOOK, 3, order=1) ** 3
    blurred = add_noise(crop(signal.fftconvolve(truth, long_hook / long_hook.sum(), "same")), 2)
    assert max(told_nothing(blurred)[1]["size"]) > 30


OVAL = np.clip(5 - np.hypot(*np.mgrid[-12:13, -12:13] * [[[1.2]], [[1]]]), 0, 1)  # at the first look, it may be a shake


@pytest.mark.slow
@pytest.mark.parametrize(("blur", "spared"), [(OVAL, "camera shake"), (HOOK, "discs of")], ids=["disc", "shake"])
def test_a_slow_search_that_settles_it_spares_the_other(blur, spared):
    blurred = np.rint(255 * shot(blur, "astronaut")[0].clip(0, 1)).astype("uint8")
    (channel,) = deblur(blurred, channel_axis=-1, full_output=True)[1]["channels"]
    assert channel["decision"]["reason"] == "likely_gain"
    assert not any(spared in one["description"] for one in channel["candidates"])
