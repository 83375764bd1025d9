"""Values come back as they went in: odd sizes, scales, ranges, holes and alpha."""

import numpy as np
import pytest
from support import photo, read, report_of, soft, write

from deblur_cli import blur, deblur

METHODS = ["", "--sigma 0.4", "--sigma 0.4 --boundary periodic", "--sigma 0.4 --boundary free", "--sigma 0.4 --refine"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(45, 45), (45, 44), (1, 7), (7, 1), (1, 1), (2, 2), (101, 67)])
@pytest.mark.slow
def test_the_shape_stays_and_a_peak_does_not_move(cli, shape, method):
    peak, image = tuple(n // 3 for n in shape), np.zeros(shape, "float32")
    image[peak] = 1
    write("in.tif", blur(image, sigma=0.4))
    cli(f"deblur in.tif -o out.tif {method}")
    result = read("out.tif")
    assert result.shape == shape
    assert np.unravel_index(result.argmax(), shape) == peak


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0, 0.5, 1000, -5])
def test_a_constant_stays(cli, value, method):
    write("in.tif", np.full((24, 31), value, "float32"))
    cli(f"deblur in.tif -o out.tif {method}")
    assert read("out.tif") == pytest.approx(value, rel=1e-5)
    assert report_of("out.tif")["output"]["clipped_fraction"] == 0


def test_one_scene_in_four_types_gives_one_picture_and_beta():
    eight = soft(128)
    expected, report = deblur(eight.astype("float32"), sigma=1.5, full_output=True)
    for dtype, scale in (("uint8", 1), ("uint16", 257), ("int16", 100), ("float32", 1 / 255)):
        result, other = deblur((eight.astype(float) * scale).astype(dtype), sigma=1.5, full_output=True)
        assert result.dtype == dtype
        assert result / scale == pytest.approx(expected, abs=0.6)
        assert other["channels"][0]["beta"] == pytest.approx(report["channels"][0]["beta"], rel=0.02)


@pytest.mark.parametrize("factor", [5, 1e-20, 1e20])
def test_results_scale_with_their_input_and_keep_its_mean(factor):
    image = soft(dtype="float32")
    result = deblur(factor * image, sigma=1.5)
    assert result / factor == pytest.approx(deblur(image, sigma=1.5), abs=1e-4)
    assert result.mean(dtype=float) / factor == pytest.approx(image.mean(), rel=1e-5)


def test_overshoot_saturates_and_is_reported(cli):
    step = write("in.png", np.repeat([[0, 65535]], 20, 1).repeat(30, 0).astype("uint16"))
    said = cli("deblur in.png --sigma 1 --beta 0.3 -o out.png").err
    free = np.rint(deblur(step, sigma=1, beta=0.3, dtype="float32"))
    assert np.array_equal(read("out.png"), np.clip(free, 0, 65535))
    assert report_of("out.png")["output"]["clipped_fraction"] == np.mean((free < 0) | (free > 65535)) > 0
    assert "50.0% of the input is saturated" in said


@pytest.mark.parametrize("method", ["", "--sigma 1.5 --beta 0.4", "--sigma 1.5 --refine"])
@pytest.mark.parametrize("hole", [np.nan, np.inf, -9999])
@pytest.mark.slow
def test_holes_stay_and_the_rest_is_restored(cli, hole, method):
    whole = write("whole.tif", soft(96, "float32"))
    holed, far = whole.copy(), np.s_[50:, 50:]
    holed[5, 7] = holed[20:30, :12] = hole
    write("in.tif", holed, extratags=[(42113, "s", 0, "-9999")])
    cli(f"deblur whole.tif {method}")
    assert "121 of 9216 values are NaN" in cli(f"deblur in.tif -o out.tif {method}").err
    result, expected = read("out.tif"), read("whole_deblurred.tif")
    np.testing.assert_array_equal(result[holed != whole], holed[holed != whole])
    assert abs(result[holed == whole] - 0.5).max() < 0.8
    assert abs(result - expected)[far].mean() < 0.3 * abs(whole - expected)[far].mean()


def test_holes_are_not_lost_in_an_integer_type(cli):
    write("in.tif", np.array([[np.nan, 1], [0, 1]], "float32"))
    assert "float --dtype" in cli("blur in.tif --sigma 0 --dtype uint8", status=1).err


def test_a_kernel_wider_than_the_image_is_no_silent_copy(cli):
    write("in.png", soft(20))
    assert "wider than the image" in cli("deblur in.png --sigma 100", status=1).err
    assert "about as wide as the image" in cli("deblur in.png --sigma 10").err


@pytest.mark.parametrize("method", ["", "--boundary free"])
def test_colours_do_not_mix(cli, method):
    image = np.zeros((21, 21, 3), "uint8")
    image[10, 10, 0] = 200
    write("in.png", image)
    cli(f"deblur in.png --sigma 1 -o out.png {method}")
    assert read("out.png")[10, 10, 0] > 0
    assert not read("out.png")[..., 1:].any()


def test_alpha_stays_and_hidden_colour_does_not_bleed(cli):
    image = np.full((24, 24, 4), 90, "uint8")
    image[:, :10], image[5, 15:, 3] = (255, 0, 255, 0), 17
    write("in.png", image)
    cli("deblur in.png --sigma 2 --beta 0.3 -o out.png")
    assert np.array_equal(read("out.png"), image)


def test_floats_keep_the_values_and_record_the_range(cli):
    image = write("in.png", soft(dtype="uint16"))
    cli("blur in.png --sigma 0 --dtype float32 -o float.tif")
    cli("blur float.tif --sigma 0 --dtype uint8 -o eight.png")
    assert np.array_equal(read("float.tif"), image)
    assert np.array_equal(read("eight.png"), np.rint(image / 257))
    assert "uint16 to float32" in report_of("float.tif")["metadata"]["converted"][0]


def test_data_range_is_the_value_of_white(cli):
    write("in.tif", np.array([[0, 2048, 4095, 5000]], "uint16"))
    cli("blur in.tif --sigma 0 --data-range 4095 --dtype uint8 -o out.tif")
    assert read("out.tif").tolist() == [[0, 128, 255, 255]]
    assert report_of("out.tif")["output"]["clipped_fraction"] == 0.25


def test_references_are_compared_white_to_white(cli):
    write("truth.png", np.rint(photo(side=64) * 255).astype("uint8"))
    write("in.tif", read("truth.png").astype("float32"))
    assert "--data-range" in cli("deblur in.tif --sigma 0.3 --reference truth.png", status=1).err
    cli("deblur in.tif --sigma 0.3 --reference truth.png --data-range 255 -o out.tif")
    assert report_of("out.tif")["metrics"]["input_rel_err"] == 0


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (40, 40)])
def test_a_picture_of_one_colour_stays_as_it_is(shape):
    picture = np.full((*shape, 3), (0, 90, 255), "uint8")
    assert np.array_equal(deblur(picture, sigma=1, channel_axis=-1), picture)
