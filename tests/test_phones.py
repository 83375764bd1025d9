"""What phones write: HEIC, AVIF, and JPEGs with more than one picture's worth of metadata."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
from support import ROOT, read, report_of, soft

Y, X = np.indices((64, 96))
RAMP = np.dstack([X / 95, Y / 63, 0 * X + 0.5])
XMP = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" xmlns:dc="http://purl.org/dc/elements/1.1/"
 hdrgm:Version="1.0"><dc:title>Ramp</dc:title></rdf:Description></rdf:RDF></x:xmpmeta>"""


def displayed(path):
    with PIL.Image.open(path) as picture:
        return np.asarray(PIL.ImageOps.exif_transpose(picture)) / 255, picture.getexif(), picture.info


def jpeg(**blocks):
    packed = io.BytesIO()
    PIL.Image.fromarray(soft()).save(packed, "JPEG", **blocks)
    return packed.getvalue()


def copied(cli, data):
    Path("in.jpg").write_bytes(data)
    cli("blur in.jpg --sigma 0 -o out.jpg")
    return Path("out.jpg").read_bytes(), str(report_of("out.jpg"))


def test_a_heic_is_turned_once_and_keeps_its_exif_and_profile(cli):
    cli("blur --sigma 0 -o out.png", ROOT / "tests/files/turned.heic")
    pixels, exif, info = displayed("out.png")
    assert pixels == pytest.approx(np.rot90(RAMP, -1), abs=0.05)
    assert (exif[271], info["icc_profile"][36:40]) == ("Maker", b"acsp")


def test_an_avif_is_turned_once_and_keeps_its_exif(cli):
    exif = PIL.Image.Exif()
    exif.update({271: "Maker", 274: 6})
    PIL.Image.fromarray(np.rint(255 * RAMP).astype("uint8")).save("in.avif", quality=95, exif=exif)
    cli("blur in.avif --sigma 0 -o out.png")
    pixels, exif, _ = displayed("out.png")
    assert pixels == pytest.approx(np.rot90(RAMP, -1), abs=0.05)
    assert exif[271] == "Maker"


@pytest.mark.parametrize("source", [ROOT / "tests/files/ten_bits.heic", "in.avif"])
def test_ten_bits_are_kept_and_named(cli, source):
    Path("in.avif").write_bytes(imagecodecs.avif_encode(np.rint(1023 * RAMP).astype("uint16"), bitspersample=10))
    cli("blur --sigma 0 -o out.png", source)
    assert read("out.png") / 65535 == pytest.approx(RAMP, abs=0.03)
    assert (read("out.png") % 257).any()
    assert "10 bits to 16" in str(report_of("out.png"))


def test_comments_in_any_coding_are_all_kept(cli):
    comments = b"".join(b"\xff\xfe" + struct.pack(">H", len(one) + 2) + one for one in (b"caf\xe9", "b\u00e9".encode()))
    assert b"caf\xe9\nb\xc3\xa9" in copied(cli, jpeg()[:2] + comments + jpeg()[2:])[0]


def test_the_entries_of_a_gain_map_are_removed_and_named(cli):
    data, report = copied(cli, jpeg(xmp=XMP))
    assert b"<dc:title>Ramp" in data and b"hdrgm:Version" not in data
    assert "the gain map" in report


def test_a_stale_thumbnail_is_removed_and_named(cli):
    thumbnail = jpeg(comment=b"old pixels")
    first = struct.pack("<HHHII", 1, 274, 3, 1, 1) + struct.pack("<I", 26)
    second = struct.pack("<HHHIIHHIII", 2, 513, 4, 1, 56, 514, 4, 1, len(thumbnail), 0)
    data, report = copied(cli, jpeg(exif=b"Exif\0\0II*\0\x08\0\0\0" + first + second + thumbnail))
    assert b"old pixels" not in data
    assert "thumbnail" in report


def test_a_jpeg_that_ends_before_its_height_is_damaged(cli):
    whole = jpeg(quality=95)
    Path("in.jpg").write_bytes(whole[: len(whole) * 2 // 3] + b"\xff\xd9")
    assert "damaged" in cli("deblur in.jpg --sigma 1", status=1).err
    PIL.Image.new("L", (64, 64), 128).save("grey.jpg")
    cli("blur grey.jpg --sigma 1")


def test_an_avif_may_have_its_data_first_and_another_major_brand(cli):
    data = bytes(imagecodecs.avif_encode(np.rint(1023 * RAMP).astype("uint16"), bitspersample=10))
    first, second = data.index(b"meta") - 4, data.index(b"mdat") - 4
    brands, meta, pixels = data[:first], data[first:second], data[second:]
    moved = meta.replace(struct.pack(">I", second + 8), struct.pack(">I", first + 8))  # where its pixels start
    Path("in.avif").write_bytes(brands.replace(b"ftypavif", b"ftypmif1") + pixels + moved)
    cli("blur in.avif --sigma 0 -o out.png")
    assert read("out.png") / 65535 == pytest.approx(RAMP, abs=0.03)


@pytest.mark.parametrize(("name", "colour"), [("white", [65535] * 3), ("premultiplied", [120, 60, 240, 64])])
def test_a_heic_has_its_true_white_and_straight_alpha(cli, name, colour):
    cli("blur --sigma 0 -o out.png", ROOT / f"tests/files/{name}.heic")
    assert read("out.png")[5, 5] == pytest.approx(colour, abs=4)
