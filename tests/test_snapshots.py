"""Lamps at night, and blur in only a part of a picture."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import PIL.Image
import PIL.ImageDraw
import PIL.ImageFont
import pytest
from cases import HOOK, night, shot
from scipy import ndimage, signal
from support import SAMPLES, add_noise, diffuse, photo, psnr, read, report_of, soft, write

from deblur_cli import deblur
from deblur_cli.analysis.observation import Observation
from deblur_cli.blind.table import proposals
from deblur_cli.defects.lettering import find_overlays
from deblur_cli.defects.scan import Places
from deblur_cli.image.channel import Channel
from deblur_cli.image.facts import PHOTOGRAPH
from deblur_cli.image.plane import Plane
from deblur_cli.image.workspace import Workspace
from deblur_cli.options.settings import Settings
from deblur_cli.picture import Picture
from deblur_cli.pipeline.observe import observe

BOX = np.s_[40:200, 30:190]


@pytest.mark.parametrize("options", [{"psf": HOOK}, {}], ids=["told", "blind"])
@pytest.mark.slow
def test_the_streaks_of_clipped_lamps_shrink(options):
    blurred, truth = night(HOOK)
    result = deblur(blurred, refine=True, scene="photograph", **options).clip(0, 1)
    gain = max(psnr(np.roll(result, np.subtract(by, 2), (0, 1)), truth) for by in np.ndindex(5, 5))
    assert (result > 0.8).sum() < 0.4 * (blurred > 0.8).sum()
    assert gain > psnr(blurred, truth) + 5


@pytest.mark.slow
def test_coloured_lights_keep_their_hue_under_a_rough_kernel():
    truth = 0.25 * photo(side=256)[..., None] * [1, 1, 1]
    truth[70:190, 60:200] = 1.2, 0.6, 0.15  # an orange wall, whose red is clipped
    truth[80:190:25, 70:200:25] = 30  # white lamps on it
    blurred = add_noise(ndimage.convolve(truth, HOOK[..., None] / HOOK.sum()), 0.5).clip(0, 1)
    rough = HOOK * np.random.default_rng(0).lognormal(0, 0.4, HOOK.shape)
    result = deblur(blurred, psf=np.pad(rough, 1), kernel_error=10, refine=True, channel_axis=-1).clip(0, 1)
    red, green, _ = ndimage.uniform_filter(result, (5, 5, 1))[76:184, 66:194].T
    assert np.median(red - green) == pytest.approx(0.4, abs=0.05)


@pytest.mark.slow
def test_a_rough_kernel_digs_no_black_specks_beside_lamps():
    blurred, truth = night(HOOK)
    rough = HOOK * np.random.default_rng(0).lognormal(0, 0.7, HOOK.shape)
    result = deblur(blurred, psf=np.pad(rough, 1), kernel_error=20, refine=True, scene="photograph")
    near = ndimage.maximum_filter(truth >= 1, 9) & (truth < 1)
    assert np.mean(result[near] < 0.2 * truth[near]) < 0.02


def rough_restoration(scene, shake=HOOK):
    """A scene with lights beyond white, shaken, clipped, and restored with a kernel that is 20 % wrong."""
    blurred = add_noise(ndimage.convolve(scene, shake / shake.sum()), 0.3).clip(0, 1)
    rough = HOOK * np.random.default_rng(0).lognormal(0, 0.7, HOOK.shape)
    return deblur(blurred, psf=np.pad(rough, 1), kernel_error=20, refine=True, scene="photograph")


@pytest.mark.slow
def test_a_broad_light_stays_white():
    y, x = np.mgrid[-96:96, -96:96]
    scene = 0.2 * photo(side=192) + 1.6 * np.exp(-((np.hypot(y, x) / 60) ** 4))
    scene[60:140:12, 48] = 60  # lamps at its rim
    assert rough_restoration(scene)[scene > 1.4].min() > 0.85


@pytest.mark.slow
def test_lit_windows_are_not_shattered():
    scene = 0.1 * photo(side=192)
    is_window = np.outer(np.arange(192) % 32 > 25, np.arange(192) % 48 > 29)
    scene[is_window] = 2.5
    is_lit = rough_restoration(scene, ndimage.rotate(np.pad(HOOK, 3), 20, reshape=False, order=1)) > 0.5
    assert ndimage.label(is_lit)[1] == ndimage.label(is_window)[1]


def test_white_things_that_are_no_lamps_lose_nothing_by_the_search_for_lamps():
    truth = (1.3 * photo(side=160)).clip(0, 1)
    blurred = add_noise(ndimage.convolve(truth, HOOK / HOOK.sum()), 0.3).clip(0, 1)
    results = (deblur(blurred, psf=HOOK, solver="edges", scene=scene) for scene in ("photograph", "other"))
    searched, plain = (psnr(one, truth) for one in results)
    assert (blurred > 0.97).sum() > 20 and searched > plain - 0.3


@pytest.mark.slow
def test_highlights_under_an_estimated_kernel_keep_their_light():
    blurred = read(SAMPLES / "coffee_shaken.jpg")
    result, wood = deblur(blurred, channel_axis=-1, refine=True), np.s_[300:, 30:110]
    assert np.abs(result - blurred.astype(float)).mean() > 3
    assert result[wood].mean() == pytest.approx(blurred[wood].mean(), rel=0.03)


def test_noise_on_a_bright_picture_is_not_taken_for_lamps():
    truth = 0.4 + 0.5 * photo(side=128)
    blurred = ndimage.convolve(truth, HOOK / HOOK.sum()) + np.random.default_rng(0).normal(0, 0.17, truth.shape)
    result = deblur(blurred.clip(0, 1), psf=HOOK, solver="edges", scene="photograph")
    assert psnr(result, truth) > psnr(blurred, truth) + 3


def test_overlapping_trails_give_the_kernel():
    rng = np.random.default_rng(0)
    lights = (rng.random((256, 256)) < 0.006) * rng.lognormal(2, 0.7, (256, 256))
    blurred = add_noise(ndimage.convolve(0.1 * photo(side=256) + lights, HOOK / HOOK.sum()), 1).clip(0, 1)
    observation = Observation.of_array(blurred)
    (first,) = proposals(Picture(observation, Settings.from_options("deblur", {}), PHOTOGRAPH), ["points"])
    found = first.kernel.weights_on(observation.grid)
    assert signal.correlate(found, HOOK).max() > 0.9 * np.linalg.norm(found) * np.linalg.norm(HOOK)


def soft_lamps():
    scene = photo(side=256).copy()
    scene[100::100, 100::100] = 60
    return np.uint8(255 * add_noise(ndimage.gaussian_filter(scene, 2), 1).clip(0, 1) + 0.5)


@pytest.mark.parametrize(("options", "is_hidden"), [({}, False), ({"kernel": "heat"}, True), ({"sigma": 2}, True)])
def test_clipped_lights_stay_in_view_where_a_shake_is_sought(options, is_hidden):
    pixels = soft_lamps()
    channel = Channel.of([Plane(pixels, np.empty_like(pixels), 255)], Workspace())
    settings = Settings.from_options("deblur", {"scene": "photograph", **options})
    seen = observe(channel, settings, Workspace()).channel.planes[0].load(np.s_[:], float)
    assert np.array_equal(seen[pixels == 255], pixels[pixels == 255]) != is_hidden


@pytest.mark.slow
@pytest.mark.parametrize("linear_light", [None, True])
def test_an_estimated_heat_kernel_digs_no_rings_around_clipped_lights(linear_light):
    blurred = soft_lamps()
    result = deblur(blurred, scene="photograph", kernel="heat", linear_light=linear_light)
    near = ndimage.maximum_filter(blurred == 255, 3)[95:106, 95:106]
    assert not (result != blurred)[95:106, 95:106][near].any() and np.mean(result != blurred) > 0.5
    assert result.mean() == pytest.approx(blurred.mean(), rel=0.03)


def test_blurred_round_things_are_not_taken_for_traces_of_the_kernel():
    truth = 0.3 * photo(side=256)
    for y, x in np.random.default_rng(0).integers(20, 230, (12, 2)):
        truth[y : y + 5, x : x + 5] = 2
    _, report = deblur(add_noise(diffuse(truth, 2), 1).clip(0, 1), scene="photograph", full_output=True)
    assert report["channels"][0]["kernel"] != "shake"


def test_a_region_names_the_kernel_and_only_it_is_restored(cli):
    truth = photo(side=256)
    picture = truth.copy()
    picture[20:220, 10:210] = diffuse(truth, 2)[20:220, 10:210]
    picture = write("in.tif", add_noise(picture, 0.5).astype("float32"))
    cli("deblur in.tif --kernel heat --region 30,40,160,160 --only-region -o out.tif")
    result, outside = read("out.tif"), np.ones(truth.shape, bool)
    outside[BOX] = False
    assert report_of("out.tif")["channels"][0]["sigma"] == pytest.approx([2, 2], abs=0.3)
    assert np.array_equal(result[outside], picture[outside])
    assert psnr(result[BOX], truth[BOX]) > psnr(picture[BOX], truth[BOX]) + 2
    assert np.abs(result - picture)[40].max() < 0.01  # no seam


def test_a_region_outside_the_picture_is_refused(cli):
    write("in.png", soft())
    assert "outside its 64 x 64" in cli("deblur in.png --region 70,0,40,40", status=1).err


def test_an_amount_keeps_that_share_of_the_change():
    image = soft(dtype="float32")
    assert deblur(image, sigma=1.5, amount=0.3) == pytest.approx(0.7 * image + 0.3 * deblur(image, sigma=1.5), abs=1e-5)


@pytest.mark.parametrize("tops", [[230], [8, 230]], ids=["one", "two"])
def test_date_stamps_are_left_and_the_picture_restored(tops):
    blurred, truth = shot(HOOK, "astronaut")
    strokes = ndimage.binary_dilation(np.random.default_rng(0).random((12, 90)) < 0.12, np.ones((3, 1)))
    for picture, top in product((blurred, truth), tops):
        picture[top : top + 12, 140:230][strokes] = 0.98
    blurred, truth = np.rint(255 * blurred.clip(0, 1)).astype("uint8"), 255 * truth
    result = deblur(blurred, psf=HOOK, channel_axis=-1)
    assert all(np.array_equal(result[top : top + 12, 140:230], blurred[top : top + 12, 140:230]) for top in tops)
    assert psnr(result[30:220], truth[30:220]) > psnr(blurred[30:220], truth[30:220]) + 3


def test_sharp_detail_in_a_single_row_is_no_stamp():
    values = np.zeros((200, 200), "float32")
    values[100] = 0.5
    view = SimpleNamespace(shape=values.shape, plane=SimpleNamespace(data_range=1))
    view.around = lambda rows, columns, down, across: values[
        rows[:, None, None] + down, columns[:, None, None] + across
    ]
    assert find_overlays(Places(view, np.full(100, 100), np.arange(50, 150), 0.01)) == []


@pytest.mark.parametrize("solver", ["edges", "photons"])
def test_more_iterations_come_nearer_the_truth(solver):
    truth = 2000 * photo(side=96)
    blurred = np.random.default_rng(0).poisson(diffuse(truth, 1.5).clip(0)).astype("float32")
    few, many = (deblur(blurred, sigma=1.5, solver=solver, iterations=count) for count in (1, 12))
    assert psnr(many, truth) > psnr(few, truth) + 0.2


def as_bytes(picture):
    return np.rint(255 * picture.clip(0, 1)).astype("uint8")


@pytest.mark.slow
def test_the_streak_of_a_number_plate_is_found_in_its_region():
    plate = PIL.Image.new("RGB", (200, 56), "white")
    PIL.ImageDraw.Draw(plate).text((10, 6), "KX47 BRD", "black", PIL.ImageFont.load_default(38))
    truth = photo("coffee", 320).copy()
    truth[130:186, 60:260] = 0.05 + 0.85 * np.asarray(plate) / 255
    blurred = as_bytes(add_noise(ndimage.uniform_filter1d(truth, 17, 1), 1))
    options = {"kernel": "motion", "region": (40, 105, 240, 105), "channel_axis": -1}
    assert deblur(blurred, full_output=True, **options)[1]["channels"][0]["length"] == pytest.approx(17, abs=1)


@pytest.mark.slow
def test_a_halftone_print_is_no_shake():
    y, x = np.mgrid[:256, :256]
    turned = (x + 1j * y)[..., None] * np.exp(1j * np.radians([15, 75, 45])) * 2 * np.pi / 6
    dots = photo("astronaut", 256) > 0.5 + (np.cos(turned.real) + np.cos(turned.imag)) / 4
    scan = as_bytes(add_noise(ndimage.gaussian_filter(1.0 * dots, (1, 1, 0)), 1))
    assert deblur(scan, channel_axis=-1, full_output=True)[1]["channels"][0]["kernel"] != "shake"
