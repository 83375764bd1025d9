"""What an archive needs of a result: its caption, its history, no private path, and each doubt in plain sight."""

import bz2
import csv
import gzip
import struct
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import PIL.Image
import pytest
import tifffile
from astropy.io import fits
from PIL import IptcImagePlugin
from support import diffuse, files_here, photo, read, report_of, soft, write

CAPTION = {(2, 120): "Café at noon".encode(), (2, 25): [b"cup", b"table"], (2, 116): b"CC0"}
XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<r:Description r:about="" xmlns:dc="http://purl.org/dc/elements/1.1/" dc:format="a &amp; b"/></r:RDF></x:xmpmeta>'
)
EVENT = "{http://ns.adobe.com/xap/1.0/sType/ResourceEvent#}"


def photograph(name, **blocks):
    PIL.Image.fromarray(np.rint(255 * diffuse(photo("coffee", 96), 1.5)).astype("uint8")).save(name, **blocks)


def xmp_of(name):
    with PIL.Image.open(name) as picture:
        return picture.info.get("xmp")


@pytest.mark.parametrize("way", ["jpg", "tif", "png jpg", "tif jpg", "png png tif"])
def test_the_iptc_record_is_kept(cli, way):
    fields = [(key, text) for key, value in CAPTION.items() for text in (value if isinstance(value, list) else [value])]
    record = b"".join(struct.pack(">3BH", 0x1C, *key, len(text)) + text for key, text in fields)
    block = b"Photoshop 3.0\x008BIM\4\4\0\0" + struct.pack(">I", len(record)) + record + bytes(len(record) % 2)
    photograph(name := "in.jpg", extra=b"\xff\xed" + struct.pack(">H", len(block) + 2) + block)
    for step, suffix in enumerate(way.split()):
        cli(f"blur {name} --sigma 1 -o {step}.{suffix}")
        name = f"{step}.{suffix}"
        assert report_of(name)["metadata"]["dropped"] == []
    with PIL.Image.open(name) as result:
        assert IptcImagePlugin.getiptcinfo(result) == CAPTION


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_each_change_of_a_photograph_adds_a_line_to_its_xmp(cli, suffix):
    photograph("in.jpg", xmp=XMP.encode())
    cli(f"deblur in.jpg --sigma 1.25 -o once.{suffix}")
    cli(f"deblur once.{suffix} --sigma 0.75 --beta 0.3 -o twice.{suffix}")
    packet = ElementTree.fromstring(xmp_of(f"twice.{suffix}"))
    (history,) = packet.iterfind(".//{http://ns.adobe.com/xap/1.0/mm/}History/{*}Seq")
    assert [event.get(f"{EVENT}parameters") for event in history] == [
        "deblur --sigma 1.25",
        "deblur --sigma 0.75 --beta 0.3",
    ]
    assert history[0].get(f"{EVENT}softwareAgent").startswith("deblur-cli ")
    assert packet.find(".//{*}Description").get("{http://purl.org/dc/elements/1.1/}format") == "a & b"


def test_a_copy_and_an_xmp_that_cannot_be_read_get_no_history(cli):
    PIL.Image.new("RGB", (64, 64), "silver").save("flat.jpg", xmp=XMP.encode())
    photograph("broken.jpg", xmp=XMP[:-5].encode())
    assert "XMP cannot be read" in cli("deblur flat.jpg broken.jpg --sigma 1 --scene photograph --output-dir out").err
    assert (xmp_of("out/flat.png"), xmp_of("out/broken.png")) == (XMP.encode(), XMP[:-5].encode())


@pytest.mark.parametrize("suffix", ["dcm", "fits", "png"])
def test_no_folder_is_named_inside_a_result(cli, suffix):
    write("in.png", soft())
    write("secret/psf.tif", np.pad(np.ones((3, 3)), 1))
    write("secret/mask.png", np.eye(64, dtype="uint8"))
    cli(
        f"deblur in.png --scene photograph --beta 0.3 -o out.{suffix} --psf",
        Path("secret/psf.tif").resolve(),
        "--mask",
        "secret/mask.png",
    )
    stored = Path(f"out.{suffix}").read_bytes()
    assert b"--psf psf.tif" in stored and b"secret" not in stored


@pytest.mark.parametrize(("suffix", "packing"), [("bz2", bz2), ("gz", gzip)])
def test_a_packed_fits_is_read_within_the_limit(cli, suffix, packing):
    fits.writeto("plain.fits", soft(dtype="uint16"))
    Path(f"in.fits.{suffix}").write_bytes(packing.compress(Path("plain.fits").read_bytes()))
    cli(f"blur in.fits.{suffix} --sigma 0")
    assert packing.decompress(Path(f"in_blurred.fits.{suffix}").read_bytes()).startswith(b"SIMPLE")
    assert np.array_equal(fits.getdata(f"in_blurred.fits.{suffix}"), soft(dtype="uint16"))
    Path("long.fits").write_bytes(packing.compress(Path("plain.fits").read_bytes() + bytes(2 << 20)))
    assert "--max-decoded-size" in cli("blur long.fits --sigma 0 --max-decoded-size 1M", status=1).err


def test_a_deep_photograph_can_be_written_as_jpeg(cli):
    tifffile.imwrite("in.tif", pixels := np.rint(65535 * diffuse(photo("coffee", 96), 2)).astype("uint16"))
    assert "uint16 to uint8, white to white" in cli("blur in.tif --sigma 0 -o out.jpg").err
    assert np.abs(read("out.jpg") - pixels / 257).mean() < 1


@pytest.mark.parametrize(("name", "what"), [("clip.MP4", "a video"), ("a.png.xmp", "an XMP sidecar")])
def test_a_video_or_a_sidecar_is_named_for_what_it_is(cli, name, what):
    write("in/a.png", soft())
    Path("in", name).write_bytes(b"\0\0\0\x18ftypisom")
    assert f"{name}: it was passed over, since it is {what}" in cli("blur in --sigma 1 --output-dir out").err
    assert f"{name}: it is {what}" in cli(f"blur in/{name} --sigma 1", status=1).err
    assert len(files_here()) == 4


def test_the_table_and_the_totals_show_each_doubt(cli):
    write("in/soft.png", soft(128))
    write("in/sharp.png", np.rint(255 * (1 - photo(side=128))).astype("uint8"))
    words = "deblur in --sigma 1.5 --output-dir out --summary all.csv --skip-existing"
    said = cli(words)
    doubts = [row["doubt"] for row in csv.DictReader(Path("all.csv").read_text().splitlines())]
    assert doubts[0] and not doubts[1]
    assert "1 doubted, 1 done" in said.out and doubts[0] in said.out
    assert "doubted: in/sharp.png" in said.err
    assert "1 skipped and doubted, 1 skipped" in cli(words).out
