"""An OME-TIFF result describes its own planes, in XML that the OME schema accepts."""

from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
from support import random_pixels, read, report_of, soft, write

from deblur_cli import blur

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
PLANES = random_pixels((4, 12, 14), "uint16")


def urn(name):
    return f"urn:uuid:00000000-0000-4000-8000-{ord(name[0]):012d}"


def document(places, root=""):
    """Two channels of two slices. A place is channel, slice, page and file."""
    channels = "".join(f'<Channel ID="Channel:{c}" Name="dye {c}" SamplesPerPixel="1"/>' for c in (0, 1))
    data = "".join(
        f'<TiffData FirstC="{c}" FirstZ="{z}" IFD="{page}"><UUID FileName="{name}">{urn(name)}</UUID></TiffData>'
        for c, z, page, name in places
    )
    planes = "".join(f'<Plane TheC="{c}" TheZ="{z}" TheT="0" DeltaT="{2 * c + z}"/>' for c, z, *_ in places)
    sizes = 'SizeX="14" SizeY="12" SizeZ="2" SizeC="2" SizeT="1" PhysicalSizeX="0.1" PhysicalSizeY="0.1"'
    return (
        f'<OME xmlns="{NAMESPACE}" {root}><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
        f'Type="uint16" {sizes}>{channels}{data}{planes}</Pixels></Image></OME>'
    )


def save(name, planes, xml):
    with tifffile.TiffWriter(name, ome=False, shaped=False) as tiff:
        for number, plane in enumerate(planes):
            tiff.write(plane, description=None if number else xml)


def validated(path):
    with tifffile.TiffFile(path) as tiff:
        return ome_types.from_xml(tiff.ome_metadata, validate=True)


@pytest.mark.parametrize("pages", [(0, 1, 2, 3), (3, 1, 0, 2), (0, 0, 1, 0)])
@pytest.mark.parametrize("called", ["a.ome.tif", "renamed.ome.tif"])
def test_every_plane_is_restored_and_in_its_place(cli, pages, called):
    save(called, PLANES[: max(pages) + 1], document([(i // 2, i % 2, at, "a.ome.tif") for i, at in enumerate(pages)]))
    cli("blur --sigma 1 -o", "b&c.ome.tif", called)
    assert np.array_equal(read("b&c.ome.tif"), blur(PLANES[list(pages)].reshape(2, 2, 12, 14), sigma=1))
    assert validated("b&c.ome.tif").uuid not in (None, urn("a"))


@pytest.mark.parametrize("companion", [False, True])
def test_each_file_of_a_set_gets_a_description_of_its_own_planes(cli, companion):
    places = [(c, z, z, "ab"[c] + ".ome.tif") for c in (0, 1) for z in (0, 1)]
    Path("set.companion.ome").write_text(document(places, f'UUID="{urn("s")}"'))
    for name, planes in (("a.ome.tif", PLANES[:2]), ("b.ome.tif", PLANES[2:])):
        pointer = f'<BinaryOnly MetadataFile="set.companion.ome" UUID="{urn("s")}"/>'
        only = f'<OME xmlns="{NAMESPACE}" UUID="{urn(name)}">{pointer}</OME>'
        save(name, planes, only if companion else document(places, f'UUID="{urn(name)}"'))
    cli("blur a.ome.tif b.ome.tif --sigma 1")
    assert np.array_equal(read("b_blurred.ome.tif"), blur(PLANES[2:], sigma=1))
    first, second = validated("a_blurred.ome.tif"), validated("b_blurred.ome.tif")
    pixels = second.images[0].pixels
    assert ([one.name for one in pixels.channels], pixels.size_z, pixels.physical_size_x) == (["dye 1"], 2, 0.1)
    assert [(one.the_c, one.the_z, one.delta_t) for one in pixels.planes] == [(0, 0, 2), (0, 1, 3)]
    assert len({first.uuid, second.uuid, urn("a"), urn("b")}) == 4


def test_without_its_companion_a_file_is_plain_pages(cli):
    save("a.ome.tif", PLANES, f'<OME xmlns="{NAMESPACE}"><BinaryOnly MetadataFile="gone.ome" UUID="{urn("s")}"/></OME>')
    assert "plain stack" in cli("blur a.ome.tif --sigma 0 -o out.tif").err
    assert b"gone.ome" not in Path("out.tif").read_bytes()


@pytest.mark.parametrize(("dtype", "named"), [("float32", "float"), ("float16", "float"), ("uint8", "uint8")])
def test_the_xml_names_the_new_type(cli, dtype, named):
    write("in.ome.tif", PLANES >> 6, ome=True, metadata={"axes": "ZYX"})
    cli(f"blur in.ome.tif --sigma 0 --dtype {dtype} -o out.ome.tif")
    assert validated("out.ome.tif").images[0].pixels.type.value == named
    assert dtype == "uint8" or np.array_equal(read("out.ome.tif"), PLANES >> 6)


def test_colour_samples_stay_together(cli):
    pixels = write("in.ome.tif", random_pixels((2, 12, 14, 3)), ome=True, photometric="rgb", metadata={"axes": "TYXS"})
    cli("blur in.ome.tif --sigma 1 -o out.ome.tif")
    assert np.array_equal(read("out.ome.tif"), blur(pixels, sigma=1, channel_axis=-1))
    assert validated("out.ome.tif").images[0].pixels.size_c == 3


def test_significant_bits_give_white_and_stay_true(cli):
    pixels = write(
        "in.ome.tif", np.rint(soft() / soft().max() * 4095).astype("uint16"), metadata={"SignificantBits": 12}
    )
    cli("blur in.ome.tif --sigma 0 --dtype uint8 -o eight.tif")
    assert np.array_equal(read("eight.tif"), np.rint(pixels / 4095 * 255))
    cli("deblur in.ome.tif --sigma 1.5 -o out.ome.tif")
    assert (
        validated("out.ome.tif").images[0].pixels.significant_bits == int(read("out.ome.tif").max()).bit_length() == 13
    )
    assert report_of("out.ome.tif")["output"]["data_range"] == 4095


def test_many_series_of_unlike_size_keep_their_order(cli):
    with tifffile.TiffWriter("in.ome.tif") as tiff:
        for number in range(40):
            tiff.write(PLANES[number % 4, : 8 + number % 3])
    cli("blur in.ome.tif --sigma 0 -o out.ome.tif")
    assert np.array_equal(tifffile.imread("out.ome.tif", series=37), PLANES[1, :9])
