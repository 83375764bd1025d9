"""Calibration, axes and tags reach the output, or the report says that they did not."""

from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from support import random_pixels, read, report_of, soft, write

from deblur_cli import blur, deblur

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
        assert (after.imagej_metadata, after.ome_metadata) == (before.imagej_metadata, before.ome_metadata)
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


def test_ome_xml_names_the_new_type(cli):
    pixels = write("in.ome.tif", random_pixels((2, 4, 2, 10, 11), "uint16"), **CALIBRATED["ome"])
    cli("blur in.ome.tif --sigma 0 --dtype float32")
    with tifffile.TiffFile("in_blurred.ome.tif") as tiff:
        assert ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels").get("Type") == "float"
        assert np.array_equal(tiff.asarray(), pixels)


def test_ome_xml_points_at_the_new_file(cli):
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:1">'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" SizeX="8" SizeY="8" SizeZ="1" '
        'SizeC="1" SizeT="1"><Channel ID="Channel:0" SamplesPerPixel="1"/><TiffData IFD="0" PlaneCount="1">'
        '<UUID FileName="in.tif">urn:uuid:1</UUID></TiffData></Pixels></Image></OME>'
    )
    write("in.tif", soft(8), description=xml, metadata=None)
    cli("blur in.tif --sigma 1 -o", "a&b's.tif")
    with tifffile.TiffFile("a&b's.tif") as tiff:
        assert ElementTree.fromstring(tiff.ome_metadata).find(".//{*}UUID").get("FileName") == "a&b's.tif"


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
