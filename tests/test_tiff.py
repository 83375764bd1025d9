"""How a TIFF stores its pixels, and what they mean. libtiff, through imagecodecs or Pillow, reads the results."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from support import random_pixels, read, report_of, soft, write

from deblur_cli import blur
from deblur_cli.formats.tiff import write as tiff_write


def through_libtiff(path, **options):
    return imagecodecs.tiff_decode(Path(path).read_bytes(), **options)


@pytest.mark.parametrize(
    "storage",
    [
        {"compression": "lzw"},
        {"compression": "lzw", "predictor": True},
        {"compression": "zlib", "predictor": True, "byteorder": ">"},
        {"compression": "packbits", "rowsperstrip": 5},
        {"compression": "zstd", "tile": (16, 16)},
        {"compression": "lzma"},
        {"tile": (16, 32), "bigtiff": True},
        {"byteorder": ">"},
    ],
    ids=str,
)
@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
def test_every_storage_comes_back_alike(cli, storage, dtype):
    pixels = write("in.tif", random_pixels((37, 45), dtype), **storage)
    cli("blur in.tif --sigma 0 -o out.tif")
    np.testing.assert_array_equal(through_libtiff("out.tif"), pixels, strict=True)
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert (after.byteorder, after.is_bigtiff) == (before.byteorder, before.is_bigtiff)
        assert after.pages[0].compression == before.pages[0].compression


@pytest.mark.parametrize("dtype", ["int8", "uint32", "int32", "uint64", "int64", "float16", "float64"])
@pytest.mark.slow
def test_every_type_is_kept_and_restored(cli, dtype):
    image = write("in.tif", soft(32, dtype))
    cli("deblur in.tif --sigma 1.5 -o out.tif")
    assert read("out.tif").dtype == dtype
    assert read("out.tif").mean(dtype=float) == pytest.approx(image.mean(dtype=float), rel=0.01)
    assert read("out.tif").std(dtype=float) > image.std(dtype=float)


def test_twelve_bits_keep_their_values_and_their_white(cli):
    pixels = write("in.tif", random_pixels((8, 12), "uint16") >> 4, bitspersample=12)
    cli("blur in.tif --sigma 0 -o wide.tif")
    cli("blur wide.tif --sigma 0 --dtype uint8 -o eight.tif")
    np.testing.assert_array_equal(read("wide.tif"), pixels, strict=True)
    assert np.array_equal(read("eight.tif"), np.rint(pixels * (255 / 4095)))


def test_one_bit_fax_is_promoted(cli):
    bits = random_pixels((16, 24)) > 127
    Image.fromarray(bits).save("in.tif", compression="group4")
    cli("blur in.tif --sigma 0 -o out.tif")
    assert np.array_equal(read("out.tif"), 255 * bits)


def test_a_palette_is_blurred_as_colours(cli):
    colours = random_pixels((256, 3), seed=1)
    indices = write("in.tif", random_pixels((9, 11)), photometric="palette", colormap=colours.T * np.uint16(257))
    cli("blur in.tif --sigma 1 -o out.tif")
    assert np.array_equal(read("out.tif"), blur(colours[indices], sigma=1, channel_axis=-1))


def test_min_is_white_displays_as_it_did(cli):
    pixels = write("in.tif", random_pixels((9, 11)), photometric="miniswhite")
    cli("blur in.tif --sigma 0 -o out.tif")
    cli("blur in.tif --sigma 0 -o out.png")
    assert np.array_equal(through_libtiff("out.tif", asrgb=True)[..., 0], 255 - pixels)
    assert np.array_equal(read("out.png"), 255 - pixels)


def test_cmyk_stays_cmyk(cli):
    inks = write("in.tif", random_pixels((9, 11, 4)), photometric="separated")
    cli("blur in.tif --sigma 1 -o out.tif")
    with Image.open("out.tif") as image:
        assert image.mode == "CMYK"
        assert np.array_equal(image, blur(inks, sigma=1, channel_axis=-1))
    assert "--format tiff" in cli("blur in.tif --sigma 1 -o out.png", status=1).err


def test_lab_is_filtered_with_its_signs(cli):
    near_grey = (random_pixels((9, 11, 3)) % 7).astype("int8") - 3
    near_grey[..., 0] += 100
    write("in.tif", near_grey.view("uint8"), photometric="cielab")
    cli("blur in.tif --sigma 1 -o out.tif")
    assert np.array_equal(read("out.tif").view("int8"), blur(near_grey, sigma=1, channel_axis=-1))


@pytest.mark.parametrize("compression", [None, "jpeg"])
def test_ycbcr_becomes_the_colours_it_showed(cli, compression):
    rgb = np.dstack([soft(32), soft(32) // 2, 255 - soft(32)])
    if compression:
        write("in.tif", rgb, photometric="rgb", compression="jpeg", subsampling=(2, 2))
    else:
        Image.fromarray(rgb).convert("YCbCr").save("in.tif")
    assert "YCbCr to RGB" in cli("blur in.tif --sigma 0 -o out.tif").err
    assert abs(read("out.tif") - rgb.astype(int)).mean() < 3


def test_premultiplied_colour_stays_even_across_a_change_of_alpha(cli):
    alpha = np.repeat([[255, 51]], 8, 1).repeat(8, 0)
    pixels = np.dstack([alpha * 200 // 255] * 3 + [alpha]).astype("uint8")
    write("in.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    cli("deblur in.tif --sigma 1 --beta 0.3 -o out.tif")
    cli("blur in.tif --sigma 0 -o out.png")
    assert np.array_equal(read("out.tif"), pixels)
    assert (read("out.png")[..., :3] == 200).all()


def test_axes_come_from_tags_not_from_the_shape(cli):
    pixels = random_pixels((3, 10, 11))
    write("pages.tif", pixels, metadata=None)
    write("planar.tif", pixels, metadata=None, photometric="rgb", planarconfig="separate")
    cli("blur pages.tif planar.tif --sigma 1")
    for name, axes, pages in (("pages", "IYX", 3), ("planar", "SYX", 1)):
        assert report_of(f"{name}_blurred.tif")["input"]["axes"] == axes
        with tifffile.TiffFile(f"{name}_blurred.tif") as tiff:
            assert len(tiff.pages) == pages
            assert np.array_equal(tiff.asarray(), blur(pixels, sigma=1))
    assert "--volume needs a stack" in cli("blur planar.tif --sigma 1 --volume -o volume.tif", status=1).err


@pytest.mark.parametrize("shapes", [[(10, 11)] * 5, [(10, 11), (20, 7), (10, 11), (6, 6)]])
def test_appended_pages_are_each_done_at_their_own_size(cli, shapes):
    pages = [
        write("in.tif", random_pixels(shape, seed=n), append=True, description=f"page {n}", metadata=None)
        for n, shape in enumerate(shapes)
    ]
    cli("blur in.tif --sigma 1 -o out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        for n, (before, after) in enumerate(zip(pages, tiff.pages, strict=True)):
            assert np.array_equal(after.asarray(), blur(before, sigma=1))
            assert after.description == f"page {n}"


def test_an_imagej_stack_with_one_directory(cli):
    pixels = write("in.tif", random_pixels((6, 10, 11)), imagej=True, truncate=True, metadata={"axes": "ZYX"})
    cli("blur in.tif --sigma 1 -o out.tif")
    assert np.array_equal(read("out.tif"), blur(pixels, sigma=1))


def test_a_preview_is_not_taken_for_the_image(cli):
    write("in.tif", soft(8), subfiletype=1, metadata=None)
    image = write("in.tif", soft(32), append=True, metadata=None)
    cli("blur in.tif --sigma 1 -o out.tif")
    cli("blur in.tif --sigma 1 -o out.png")
    assert np.array_equal(tifffile.imread("out.tif", key=1), blur(image, sigma=1))
    assert np.array_equal(read("out.png"), blur(image, sigma=1))
    assert report_of("out.tif")["input"]["shape"] == [32, 32]


def test_a_stack_is_not_cut_to_fit_a_png(cli):
    write("in.tif", random_pixels((5, 10, 11)))
    assert "--format tiff" in cli("blur in.tif --sigma 1 --format png", status=1).err


def test_bigtiff_is_written_when_the_classic_form_is_too_small(cli, monkeypatch):
    monkeypatch.setattr(tiff_write, "CLASSIC_LIMIT", 1000)
    pixels = write("in.tif", random_pixels((40, 40)), resolution=(7, 7))
    cli("blur in.tif --sigma 0 -o out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.is_bigtiff
        assert tiff.pages[0].resolution == (7, 7)
    assert np.array_equal(through_libtiff("out.tif"), pixels)


def test_a_tile_that_claims_gigabytes_is_refused(cli):
    write("in.tif", random_pixels((16, 16)), tile=(16, 16), compression="zlib")
    with tifffile.TiffFile("in.tif", mode="r+") as tiff:
        tiff.pages[0].tags["TileLength"].overwrite(1 << 28, dtype=4)
    assert "tiles are far larger" in cli("deblur in.tif", status=1).err


@pytest.mark.parametrize("damage", ["compression", "data"])
def test_undecodable_ycbcr_is_refused_not_painted_black(cli, damage):
    write("in.tif", random_pixels((16, 16, 3)), photometric="ycbcr", subsampling=(1, 1), compression="zlib")
    cli("blur in.tif --sigma 0 -o whole.tif")
    with tifffile.TiffFile("in.tif", mode="r+") as tiff:
        if damage == "compression":
            tiff.pages[0].tags["Compression"].overwrite(41223)
        else:
            tiff.filehandle.seek(tiff.pages[0].dataoffsets[0])
            tiff.filehandle.write(b"\xff" * 8)
    assert "damaged" in cli("blur in.tif --sigma 0 -o out.tif", status=1).err
