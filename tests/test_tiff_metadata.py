"""Calibration, axes and tags reach the output, or the report says that they did not."""

import io
from pathlib import Path
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from support import random_pixels, read, report_of, soft, write

from deblur_cli import blur, deblur
from deblur_cli.formats.tiff import write as tiff_write

OME_SIZES = {"PhysicalSizeX": 110, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.11, "PhysicalSizeZ": 0.3}
CALIBRATED = {
    "imagej": {
        "imagej": True,
        "resolution": (1 / 0.11, 1 / 0.11),
        "metadata": {"axes": "TZCYX", "spacing": 0.3, "unit": "um", "Labels": list("abcdefghijklmnop")},
    },
    "ome": {"ome": True, "metadata": {"axes": "TZCYX", "Channel": {"Name": ["DAPI", "<GFP>"]}, **OME_SIZES}},
}


@pytest.mark.parametrize("kind", CALIBRATED)
def test_a_hyperstack_keeps_its_axes_and_calibration(cli, kind):
    pixels = write("in.tif", random_pixels((2, 4, 2, 10, 11), "uint16"), **CALIBRATED[kind])
    cli("blur in.tif --volume --pixel-size file --sigma 0.3x0.22x0.22 -o out.tif")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert (after.series[0].kind, after.series[0].axes) == (kind, "TZCYX")
        assert after.imagej_metadata == before.imagej_metadata
        assert kind != "ome" or 'Name="&lt;GFP&gt;"' in after.ome_metadata
        assert after.pages[0].resolution == before.pages[0].resolution
    expected = blur(pixels[1, :, 0], sigma=(1, 2, 2), volume=True)
    assert read("out.tif")[1, :, 0].astype(float) == pytest.approx(expected, abs=1)
    assert report_of("out.tif")["metadata"] == {"converted": [], "dropped": []}


def test_channels_get_their_own_beta_and_slices_share_one(cli):
    clean = np.stack([soft(), soft().T, soft()[::-1]])
    noisy = clean + random_pixels(clean.shape) % 20
    write("in.tif", np.stack([clean, noisy], 1), imagej=True, metadata={"axes": "ZCYX"})
    cli("deblur in.tif --sigma 1.5 -o out.tif")
    first, second = report_of("out.tif")["channels"]
    assert second["beta"] > first["beta"]
    assert np.array_equal(read("out.tif")[2, 1], deblur(noisy[2], sigma=1.5, beta=second["beta"]))


TAGS = [
    (274, "H", 1, 6),  # orientation
    (315, "s", 0, "An observatory"),
    (33550, "d", 3, (30.0, 30.0, 0.0)),  # GeoTIFF: pixel scale, tie point, keys
    (33922, "d", 6, (0.0, 0.0, 0.0, 4e5, 5e6, 0.0)),
    (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, 1)),
    (34675, 7, 140, b"profile" * 20),
    (34682, "s", 0, "[Scan]\r\nPixelWidth=1.2e-9\r\n"),  # an electron microscope's
    (65000, "i", 2, (-1, 2)),
]


@pytest.mark.parametrize("byteorder", "<>")
def test_tags_are_kept(cli, byteorder):
    pixels = write("in.tif", soft()[:40], extratags=TAGS, byteorder=byteorder, software="Acquire 2")
    cli("deblur in.tif --sigma 45 --pixel-size file -o out.tif")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        for code in [305, *(tag[0] for tag in TAGS)]:
            assert after.pages[0].tags[code].value == before.pages[0].tags[code].value
    assert read("out.tif").astype(float) == pytest.approx(deblur(pixels, sigma=1.5), abs=1)


def test_what_a_png_cannot_hold_is_named(cli):
    write("in.tif", soft(), extratags=TAGS)
    said = cli("blur in.tif --sigma 0 -o out.png").err
    dropped = report_of("out.png")["metadata"]["dropped"]
    assert [name.split()[2] for name in dropped] == ["33550", "33922", "34682", "34735", "65000"]
    assert all(name in said for name in dropped)


def test_a_pyramid_of_the_old_pixels_is_dropped_and_named(cli):
    with tifffile.TiffWriter("in.tif") as tiff:
        tiff.write(soft(32), subifds=1)
        tiff.write(soft(32)[::2, ::2], subfiletype=1)
    cli("blur in.tif --sigma 1 -o out.tif")
    assert np.array_equal(read("out.tif"), blur(soft(32), sigma=1))
    assert "SubIFDs" in report_of("out.tif")["metadata"]["dropped"][0]


def test_a_missing_calibration_is_an_error(cli):
    write("in.tif", soft())
    assert "records no pixel size" in cli("deblur in.tif --sigma 1 --pixel-size file", status=1).err


def test_a_colour_table_beside_sixteen_bit_grey_is_kept(cli):
    table = random_pixels((3, 256), "uint16")
    write("in.tif", random_pixels((10, 11), "uint16"), extratags=[("ColorMap", 3, table.size, table.ravel(), False)])
    cli("blur in.tif --sigma 1 -o out.tif")
    with tifffile.TiffFile("out.tif") as after:
        assert after.pages[0].photometric == 1
        assert np.array_equal(after.pages[0].colormap, table)


def imagej_fields(path):
    with tifffile.TiffFile(path) as tiff:
        return tiff.imagej_metadata


def test_imagej_shows_the_same_calibrated_values_and_ranges_in_another_type(cli):
    fields = {"axes": "CYX", "cf": 0, "c0": -5.0, "c1": 2.0, "min": 10, "max": 100, "Ranges": (10, 100, 20, 200)}
    pixels = write("in.tif", random_pixels((2, 9, 11)), imagej=True, metadata=fields)
    cli("blur in.tif --sigma 0 --dtype uint16 -o out.tif")
    after = imagej_fields("out.tif")
    assert after["c0"] + after["c1"] * read("out.tif") == pytest.approx(-5 + 2.0 * pixels)
    assert (after["min"], after["max"], *after["Ranges"]) == tuple(257 * n for n in (10, 100, 10, 100, 20, 200))


def test_a_calibration_that_imagej_would_ignore_is_named(cli):
    write("in.tif", random_pixels((9, 11), "uint16"), imagej=True, metadata={"cf": 0, "c0": -32768.0, "c1": 1.0})
    assert "c0=-32768" in cli("blur in.tif --sigma 0 --dtype float32 -o out.tif").err
    assert "cf" not in imagej_fields("out.tif")


def test_imagej_units_for_each_axis_are_converted(cli):
    fields = {"axes": "ZYX", "unit": "um", "yunit": "nm", "zunit": "nm", "spacing": 300}
    write("in.tif", random_pixels((4, 9, 11)), imagej=True, resolution=(10, 0.005), metadata=fields)
    cli("blur in.tif --volume --sigma 0.1 --pixel-size file -o out.tif")
    assert report_of("out.tif")["channels"][0]["pixel_size"] == pytest.approx([0.3, 0.2, 0.1])


@pytest.mark.parametrize("big", [False, True])
def test_what_imagej_cannot_open_gets_a_note_with_the_way(cli, monkeypatch, big):
    if big:
        monkeypatch.setattr(tiff_write, "CLASSIC_LIMIT", 100)
        write("in.tif", random_pixels((4, 9, 11)), imagej=True)
    else:
        write("in.tif", random_pixels((9, 11, 3)), photometric="rgb")
    assert "Bio-Formats" in cli("blur in.tif --sigma 1 --dtype float32 -o out.tif").err


GDAL = (
    '<GDALMetadata><Item name="STATISTICS_MAXIMUM" sample="0">9</Item>'
    '<Item name="SCALE" sample="0" role="scale">0.5</Item></GDALMetadata>'
)


def test_a_geotiffs_overviews_statistics_scale_and_world_file(cli):
    with tifffile.TiffWriter("in.tif", shaped=False) as tiff:
        tiff.write(soft(), extratags=[(42112, "s", 0, GDAL)])
        tiff.write(soft()[1::2, 1::2], subfiletype=1)
    Path("in.tfw").write_text("1\n0\n0\n-1\n0\n0\n")
    said = cli("deblur in.tif --sigma 1.5 --dtype uint16 -o out.tif").err
    with tifffile.TiffFile("out.tif") as tiff:
        assert np.array_equal(tiff.pages[1].asarray(), tiff.pages[0].asarray()[1::2, 1::2])
        (item,) = ElementTree.fromstring(tiff.pages[0].tags[42112].value)
    assert float(item.text) == pytest.approx(0.5 / 257)
    assert all(words in said for words in ("overviews rebuilt", "statistics", "in.tfw", "out.tfw"))


@pytest.mark.parametrize(("dtype", "nodata"), [("uint8", 0), ("uint8", 128), ("int16", 20000), ("float16", 0.5)])
def test_no_result_lands_on_the_no_data_value(cli, dtype, nodata):
    pixels = soft(dtype=dtype) if nodata else np.where(soft() > 100, 200, 3).astype(dtype)
    pixels[pixels == nodata] += 1
    write("in.tif", pixels, extratags=[(42113, "s", 0, str(nodata))])
    cli("deblur in.tif --sigma 1.5 --beta 0.3 -o out.tif")
    assert not (read("out.tif") == nodata).any()


def test_a_type_that_would_move_the_no_data_value_is_refused(cli):
    pixels = soft(dtype="float32")
    pixels[3, 4] = -9999
    write("in.tif", pixels, extratags=[(42113, "s", 0, "-9999")])
    assert "no-data value, -9999" in cli("deblur in.tif --sigma 1 --dtype float16", status=1).err


@pytest.mark.parametrize("description", ["ImageJ=1.54f\nimages=9\nslices=9\nunit=um\n", '{"shape": [9, 64, 64]}'])
@pytest.mark.parametrize("storage", [{}, {"compression": "zlib"}])
@pytest.mark.parametrize("pages", [1, 2])
def test_pages_split_from_a_stack_are_read_as_they_are(cli, description, storage, pages):
    pixels = write("in.tif", np.squeeze([soft()] * pages), description=description, metadata=None, **storage)
    assert "plain stack" in cli("blur in.tif --sigma 0 -o out.tif").err
    assert np.array_equal(read("out.tif"), pixels)
    assert "plain stack" not in cli("blur out.tif --sigma 0 -o again.tif").err


@pytest.mark.parametrize("kind", [{"imagej": True}, {}])
def test_a_stack_that_was_given_overviews_is_read(cli, kind):
    pixels = write("in.tif", np.stack([soft()] * 2), **kind)
    tifffile.imwrite("in.tif", soft()[::2, ::2], append="force", subfiletype=1, metadata=None)
    cli("blur in.tif --sigma 0 -o out.tif")
    assert np.array_equal(tifffile.imread("out.tif", key=[0, 1]), pixels)


def test_a_stack_with_one_directory_that_was_cut_is_still_refused(cli):
    write("in.tif", np.stack([soft()] * 5), imagej=True, truncate=True)
    Path("in.tif").write_bytes(Path("in.tif").read_bytes()[:12000])
    assert "cut short" in cli("blur in.tif --sigma 0", status=1).err


@pytest.mark.parametrize(
    ("tags", "photometric", "words"),
    [([(50706, "B", 4, (1, 4, 0, 0))], 34892, "raw"), ([], 32803, "raw"), ([], 1, "only a preview")],
)
def test_a_thumbnail_is_never_passed_off_as_the_result(cli, tags, photometric, words):
    with tifffile.TiffWriter("in.nef", shaped=False) as tiff:
        tiff.write(soft(16), subfiletype=1, subifds=1, extratags=tags)
        tiff.write(soft(dtype="uint16"), photometric=1 if photometric == 34892 else photometric)
    assert words in cli("deblur in.nef -o out.tif", status=1).err


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.slow
def test_widths_and_references_are_as_displayed(cli, orientation):
    write("in.tif", soft()[:40], extratags=[(274, "H", 1, orientation)])
    shown = write("shown.png", np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(Path("in.tif").read_bytes())))))
    cli("deblur in.tif --sigma 2x0.5 --beta 0.3 --reference shown.png -o out.png")
    assert read("out.png").astype(int) == pytest.approx(deblur(shown, sigma=(2, 0.5), beta=0.3), abs=1)
    assert report_of("out.png")["metrics"]["input_rel_err"] == 0


def test_a_jpeg_gains_no_resolution_and_its_maker_note_is_not_moved(cli):
    exif = Image.Exif()
    exif.get_ifd(0x8769)[0x927C] = b"a directory with offsets"
    Image.fromarray(soft()).save("in.jpg", exif=exif)
    assert "MakerNote" in cli("blur in.jpg --sigma 0 -o out.tif").err
    assert report_of("out.tif")["input"]["calibration"] is None
    assert b"with offsets" not in Path("out.tif").read_bytes()


def test_a_twelve_bit_jpeg_is_not_cut_to_eight(cli):
    Path("in.jpg").write_bytes(imagecodecs.jpeg8_encode(soft(dtype="uint16") >> 4, bitspersample=12))
    assert "more than 8 bits" in cli("deblur in.jpg", status=1).err
