"""What is not picture is found and does not spread, and what only looks like a defect stays picture."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from support import SAMPLES, crop, diffuse, photo, read, report_of, soft, write

from deblur_cli import deblur
from deblur_cli.image import holes

TRUTH = crop(400 + 3000 * photo(side=224))
BLURRED = crop(400 + 3000 * diffuse(photo(side=224), 2))
Y, X = np.indices(TRUTH.shape)
ROUND = {"kernel": "heat"}  # estimated, without the long search for a shake


def exposed(light=BLURRED, dtype="uint16", seed=0):
    return np.random.default_rng(seed).poisson(np.maximum(light, 0)).astype(dtype)


def restored(image, **options):
    result, report = deblur(image, full_output=True, **options)
    found = {one["kind"]: one["count"] for one in report["channels"][0]["defects"]}
    return result, found, " ".join(report["warnings"] + report["notes"])


def gain(result, image, where, truth=TRUTH):
    before, after = (np.mean((one.astype(float) - truth)[where] ** 2) for one in (image, result))
    return 10 * np.log10(before / after)


def assert_as_good_as_clean(image, result, bad, loss=0.5, **options):
    assert gain(result, image, ~bad) > gain(deblur(exposed(), **options), exposed(), ~bad) - loss


SCATTERED = np.random.default_rng(1).random(TRUTH.shape) < 1e-3
OUTLIERS = {
    "hot": (SCATTERED, 60000),
    "warm": (SCATTERED, 6000),
    "dead": (SCATTERED & (TRUTH > 1500), 0),
    "clusters": (ndimage.binary_dilation(SCATTERED, np.ones((2, 2))), 30000),
    "track": ((Y == X // 2 + 20) & (abs(X - 90) < 25), 20000),
    "dead column": (X == 77, 0),
    "hot row": (Y == 120, 9000),
    "corner": ((X == 0) & (Y == 0), 65535),
}


@pytest.mark.parametrize("kind", OUTLIERS)
@pytest.mark.parametrize("options", [ROUND, {"sigma": 2}])
@pytest.mark.slow
def test_outliers_are_counted_filled_and_not_spread(kind, options):
    bad, value = OUTLIERS[kind]
    image = np.where(bad, value, exposed()).astype("uint16")
    result, found, said = restored(image, **options)
    assert found == {"outlier": pytest.approx(bad.sum(), rel=0.15)}
    assert "hot or dead" in said
    assert np.median(np.abs(result - TRUTH)[bad]) < 250
    assert_as_good_as_clean(image, result, bad, **options)


def lettering():
    return np.kron(np.random.default_rng(2).random((10, 90)) < 0.3, np.ones((2, 2)))


def with_data_bar(image, level=0, ink=4095):
    image[-30:] = level
    image[-24:-4, 6:186] = np.where(lettering(), ink, level)
    return Y >= 162


def with_fill(where, value):
    return lambda image: image.__setitem__(where, value) or where


REGIONS = {
    "data bar": with_data_bar,
    "grey data bar": lambda image: with_data_bar(image, 1800, 0),
    "data bar at the side": lambda image: with_data_bar(image.T).T,
    "letterbox": with_fill(abs(Y - 95.5) > 75, 0),
    "rotated": with_fill((X + 0.2 * Y < 30) | (Y - 0.2 * X > 170), 0),
    "round field": with_fill(np.hypot(X - 96, Y - 96) > 95, 0),
    "grey fill": with_fill(X + Y < 70, 5000),
    "gaps": with_fill((abs(Y - 90) < 5) | (abs(X - 60) < 2), 65535),
}


@pytest.mark.parametrize("kind", REGIONS)
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
@pytest.mark.slow
def test_bars_and_fill_are_left_and_the_rest_is_restored(kind, dtype):
    image = exposed(dtype=dtype)
    bad = REGIONS[kind](image)
    result, found, _ = restored(image, **ROUND)
    assert np.array_equal(result[bad], image[bad])
    assert sum(found.values()) == pytest.approx(bad.sum(), rel=0.05)
    assert_as_good_as_clean(image, result, bad, 0.8, **ROUND)


@pytest.mark.parametrize(("where", "is_fill"), [(X + 0.2 * Y < 40, True), (np.hypot(X - 60, Y - 60) < 25, False)])
def test_among_other_sharp_steps_only_a_straight_rim_marks_fill(where, is_fill):
    image = exposed(ndimage.uniform_filter1d(TRUTH, 7))  # a streak leaves the edges along it sharp
    image[where] = 3900
    assert restored(image, length=7, angle=0)[1].get("fill", 0) == pytest.approx(is_fill * where.sum(), rel=0.05)


@pytest.mark.parametrize(("dtype", "flags"), [("uint32", (2**32 - 1, 2**32 - 1)), ("int32", (-1, -2))])
@pytest.mark.slow
def test_a_detectors_flags_do_not_become_counts(dtype, flags):
    image, gap = exposed(dtype=dtype), abs(Y - 100) < 4
    image[gap], image[SCATTERED] = flags
    result, found, _ = restored(image)
    assert np.array_equal(result[gap | SCATTERED], image[gap | SCATTERED])
    assert found == {"fill": (gap | SCATTERED).sum()}


@pytest.mark.parametrize(("dtype", "ceiling"), [("uint16", 4095), ("uint16", 5000), ("float32", 4000.5)])
@pytest.mark.slow
def test_saturation_is_found_at_any_depth(dtype, ceiling):
    lights = ndimage.binary_dilation(SCATTERED & (X % 3 == 0), np.ones((5, 5)))
    truth = np.where(lights, 40000, TRUTH)
    image = np.minimum(exposed(diffuse(truth, 2), float), ceiling).astype(dtype)
    result, found, said = restored(image)
    assert found["saturated"] == pytest.approx(np.sum(image == image.max()), rel=0.02)
    assert f"{found['saturated'] / image.size:.1%} of the input is saturated" in said
    assert gain(result, image, ~ndimage.binary_dilation(image == image.max(), iterations=5), truth) > 1.5


@pytest.mark.parametrize("shape", [(192, 192), (191, 189)])
@pytest.mark.parametrize("phases", [[[0.5, 1], [1, 0.3]], [[1, 0.8], [0.6, 1]]])
def test_a_bayer_mosaic_keeps_its_colours(shape, phases):
    pattern, part = np.tile(phases, (96, 96)), tuple(map(slice, shape))
    image = exposed(4 * pattern * BLURRED)[part]
    result, found, _ = restored(image, sigma=2)
    assert "mosaic" in found
    for y, x in np.ndindex(2, 2):
        assert result[y::2, x::2].mean() == pytest.approx(image[y::2, x::2].mean(), rel=0.005)
    assert gain(result, image, ..., (4 * pattern * TRUTH)[part]) > 1.5


def points(width, count=120, sky=50):
    rng, scene = np.random.default_rng(3), np.zeros(TRUTH.shape)
    scene[tuple(rng.integers(0, 192, (2, count)))] = 2e3 / rng.uniform(0.02, 1, count)
    return sky + ndimage.gaussian_filter(scene, width)


PICTURES = {
    "stars": lambda: exposed(points(1)),
    "diffraction spots": lambda: exposed(points(0.45), "int32"),
    "faint diffraction spots": lambda: exposed(points(0.5) / 20),
    "black sky": lambda: np.clip(exposed(points(1.2)).astype(int) - 60, 0, None).astype("uint16"),
    "single photons": lambda: 100 * exposed(points(2, sky=0) / 300),
    "line art": lambda: np.where((X % 17 == 0) & (Y > 40) | (Y == X), 0, 255).astype("uint8"),
    "noisy line art": lambda: exposed(np.where((X + Y) % 23 == 0, 200, 3000)),
    "sharp photograph": lambda: np.rint(255 * photo(side=400)).astype("uint8"),
    "soft phantom": lambda: np.rint(200 * diffuse(1.0 * (np.maximum(abs(X - 96), abs(Y - 96)) < 60), 2)).astype(
        "uint8"
    ),
    "phantom": lambda: read(SAMPLES / "shepp_logan_blurred.tif"),
}


@pytest.mark.parametrize("kind", PICTURES)
@pytest.mark.slow
def test_pictures_that_look_like_defects_stay_picture(kind):
    assert restored(PICTURES[kind](), sigma=0.7, beta=0.3)[1].keys() <= (
        {"saturated"} if kind in ("line art", "sharp photograph") else set()
    )


@pytest.mark.parametrize("options", [{}, {"sigma": 0.45}])
def test_spots_a_pixel_wide_are_not_smoothed_away(options):
    image = PICTURES["diffraction spots"]()
    assert deblur(image, **options).max() >= 0.95 * image.max()


def test_a_hot_pixel_is_told_from_narrow_spots_and_stars():
    for width in (0.5, 1.2):
        image = exposed(points(width), "int32")
        image[5, 9] = 50000
        assert restored(image, sigma=1, beta=0.3)[1] == {"outlier": 1}


@pytest.mark.slow
def test_a_mask_and_a_no_data_value_from_the_command_line(cli):
    blot, image = np.hypot(X - 120, Y - 60) < 25, exposed()
    image[blot], image[SCATTERED] = np.random.default_rng(0).integers(0, 9000, blot.sum()), 1234
    bad = blot | (image == 1234)
    write("in.tif", np.stack([image, image]))
    write("mask.png", blot.astype("uint8"))
    said = cli("deblur in.tif --mask mask.png --no-data 1234 -o out.tif --plot look.svg").err
    assert np.array_equal(read("out.tif")[1][bad], image[bad])
    assert_as_good_as_clean(image, read("out.tif")[1], bad)
    assert report_of("out.tif")["channels"][0]["defects"] == [{"kind": "masked", "count": 2 * bad.sum()}]
    assert f"{2 * bad.sum()} masked pixels" in said
    assert "outlined" in Path("look.svg").read_text()
    write("mask.png", blot[1:].astype("uint8"))
    assert "mask's shape" in cli("deblur in.tif --mask mask.png", status=1).err


def test_the_search_can_be_switched_off():
    image = np.where(SCATTERED, 60000, exposed()).astype("uint16")
    result, found, _ = restored(image, sigma=2, beta=0.5, defects="off")
    assert not found
    assert result[SCATTERED].mean() > 2 * TRUTH.mean()


def test_colours_and_slices_are_searched():
    image = np.stack([exposed(seed=seed) for seed in range(3)])
    image[1][SCATTERED] = 60000
    assert restored(image, sigma=(0.5, 2, 2), volume=True)[1] == {"outlier": SCATTERED.sum()}
    assert restored(image, sigma=2, channel_axis=0)[1] == {"outlier": 3 * SCATTERED.sum()}


def test_a_large_hole_is_filled_alike_in_slabs(monkeypatch):
    image = exposed(dtype="float32")
    image[60:140, 30:170] = np.nan
    whole = deblur(image, sigma=2, beta=0.4)
    monkeypatch.setattr(holes, "FILL_SAMPLES", 3000)
    assert gain(deblur(image, sigma=2, beta=0.4), whole, np.isfinite(image)) > -0.3


def test_a_line_around_a_picture_is_a_border_and_no_defect_of_the_sensor():
    framed = soft(128)
    framed[0], framed[:, -1] = framed[0] // 8 + 220, framed[:, -1] // 8 + 220
    result, report = deblur(framed, sigma=1.5, full_output=True)
    assert report["channels"][0]["defects"] == [{"kind": "bar", "count": 255}]
    assert np.array_equal(result[0], framed[0])
