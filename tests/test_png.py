"""PNG, JPEG, BMP and WebP as people save them. Pillow is the independent reader and writer."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image, ImageOps, PngImagePlugin
from support import chunk, random_pixels, read, report_of, soft, with_chunks, write

SIGNATURE = b"\x89PNG\r\n\x1a\n"
ADAM7 = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1)]


def built_png(values, depth, colour_type, *chunks, interlaced=False):
    def line(row):
        bits = row.reshape(-1, 1).astype(int) >> np.arange(depth - 1, -1, -1) & 1
        return b"\0" + np.packbits(bits).tobytes()

    passes = [values[y::down, x::across] for y, x, down, across in ADAM7] if interlaced else [values]
    header = struct.pack(">IIBBBBB", values.shape[1], values.shape[0], depth, colour_type, 0, 0, interlaced)
    pixels = zlib.compress(b"".join(line(row) for one in passes for row in one))
    return b"".join([SIGNATURE, chunk(b"IHDR", header), *chunks, chunk(b"IDAT", pixels), chunk(b"IEND")])


@pytest.mark.parametrize("interlaced", [False, True])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize(("colour_type", "samples"), [(0, ()), (4, (2,)), (2, (3,)), (6, (4,))])
def test_every_colour_type_keeps_its_depth_and_values(cli, colour_type, samples, dtype, interlaced):
    pixels = random_pixels((11, 13, *samples), dtype)
    Path("in.png").write_bytes(built_png(pixels, 8 * pixels.itemsize, colour_type, interlaced=interlaced))
    cli("blur in.png --sigma 0 -o out.png")
    np.testing.assert_array_equal(read("out.png"), pixels, strict=True)
    assert report_of("out.png")["metadata"] == {"converted": [], "dropped": []}


def test_sixteen_bit_colour_is_restored_in_sixteen_bits(cli):
    write("in.png", np.full((9, 9, 3), (1000, 2000, 3000), "uint16"))
    cli("deblur in.png --sigma 1 -o out.png")
    assert (read("out.png") == (1000, 2000, 3000)).all()


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_low_depths_are_promoted_white_to_white(cli, depth):
    values = random_pixels((9, 11)) % 2**depth
    Path("in.png").write_bytes(built_png(values, depth, 0))
    assert f"{depth}-bit to 8-bit" in cli("blur in.png --sigma 0 -o out.png").err
    assert np.array_equal(read("out.png"), values * (255 // (2**depth - 1)))


def test_a_palette_gives_colours_and_transparency(cli):
    indices, colours = random_pixels((9, 11)) % 16, random_pixels((16, 4), seed=1)
    tables = chunk(b"PLTE", colours[:, :3].tobytes()), chunk(b"tRNS", colours[:, 3].tobytes())
    Path("in.png").write_bytes(built_png(indices, 4, 3, *tables))
    cli("blur in.png --sigma 0 -o out.png")
    assert np.array_equal(read("out.png"), colours[indices])
    assert "palette to RGB" in report_of("out.png")["metadata"]["converted"]


def test_a_transparent_grey_becomes_alpha(cli):
    values = random_pixels((9, 11)) % 4
    Path("in.png").write_bytes(built_png(values, 8, 0, chunk(b"tRNS", b"\0\2")))
    cli("blur in.png --sigma 0 -o out.png")
    assert np.array_equal(read("out.png"), np.dstack([values, 255 * (values != 2)]))


def test_a_picture_of_many_bands_reads_in_another_decoder(cli):
    pixels = write("in.png", random_pixels((1500, 300, 3)))
    cli("blur in.png --sigma 0 -o out.png --jobs 3")
    with Image.open("out.png") as image:
        assert np.array_equal(image, pixels)


@pytest.fixture
def annotated():
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Author", "Z\u00f6e <&>")
    notes.add_itxt("Stain", "\u03b1-tubulin", zip=True)
    notes.add(b"gAMA", struct.pack(">I", 45455))
    Image.fromarray(soft()).save("in.png", pnginfo=notes, dpi=(2540, 1270), icc_profile=b"profile" * 30)


def test_chunks_are_kept(cli, annotated):
    cli("deblur in.png --sigma 1.5 -o out.png")
    with Image.open("in.png") as before, Image.open("out.png") as after:
        assert after.info == before.info
        assert {"Author", "Stain", "gamma", "dpi", "icc_profile"} <= after.info.keys()


def test_chunks_cross_to_tiff_or_are_named(cli, annotated):
    cli("deblur in.png --sigma 1.5 --format tiff")
    with tifffile.TiffFile("in_deblurred.tif") as tiff:
        page = tiff.pages[0]
        assert (page.resolution, page.resolutionunit) == ((1000, 500), tifffile.RESUNIT.CENTIMETER)
        assert page.tags["InterColorProfile"].value == b"profile" * 30
        assert page.tags["Artist"].value == "Z\u00f6e <&>"
        assert "\u03b1-tubulin" in page.description
    assert report_of("in_deblurred.tif")["metadata"]["dropped"] == ["PNG chunk gAMA"]


def test_pixel_size_comes_from_phys(cli, annotated):
    cli("deblur in.png --sigma 15 --pixel-size file -o out.png")
    assert report_of("out.png")["channels"][0]["pixel_size"] == pytest.approx([20, 10])


def test_unknown_chunks_are_copied_only_if_marked_safe(cli):
    Path("in.png").write_bytes(built_png(soft(8), 8, 0, chunk(b"prVt", b"safe"), chunk(b"prVT", b"unsafe")))
    cli("blur in.png --sigma 1 -o out.png")
    assert chunk(b"prVt", b"safe") in Path("out.png").read_bytes()
    assert b"prVT" not in Path("out.png").read_bytes()
    assert "prVT" in report_of("out.png")["metadata"]["dropped"][0]


def test_a_huge_claim_is_refused_before_decoding(cli):
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 100000, 100000, 8, 0, 0, 0, 0))
    Path("in.png").write_bytes(SIGNATURE + header + chunk(b"IDAT", zlib.compress(bytes(99))) + chunk(b"IEND"))
    assert "limit of 8G" in cli("deblur in.png", status=1).err


def test_the_decoded_size_limit_can_be_set(cli):
    write("in.png", np.zeros((100, 100), "uint8"))
    assert "--max-decoded-size" in cli("blur in.png --sigma 1 --max-decoded-size 9K", status=1).err
    cli("blur in.png --sigma 1 --max-decoded-size 10K")


def test_animations_are_refused_not_cut_to_one_frame(cli):
    Path("in.png").write_bytes(with_chunks(built_png(soft(8), 8, 0), chunk(b"acTL", struct.pack(">II", 2, 0))))
    Image.fromarray(soft(8)).save("in.gif", save_all=True, append_images=[Image.fromarray(255 - soft(8))])
    for name in ("in.png", "in.gif"):
        assert "frames would be lost" in cli("deblur", name, status=1).err


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["jpg", "webp", "tif"])
def test_orientation_is_applied_once_on_the_way_to_png(cli, suffix, orientation):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation], exif[ExifTags.Base.Model] = orientation, "Pinhole"
    Image.fromarray(random_pixels((10, 14, 3))).save(f"in.{suffix}", exif=exif)
    cli(f"blur in.{suffix} --sigma 0 -o out.png")
    with open(f"in.{suffix}", "rb") as file, Image.open("out.png") as after:
        assert np.array_equal(after, ImageOps.exif_transpose(Image.open(file)))
        assert after.getexif().get(ExifTags.Base.Orientation, 1) == 1
        assert after.getexif()[ExifTags.Base.Model] == "Pinhole"


@pytest.mark.parametrize(
    ("suffix", "mode"), [("jpg", "L"), ("jpg", "RGB"), ("bmp", "RGB"), ("webp", "RGBA"), ("gif", "P")]
)
def test_other_formats_are_written_as_png(cli, suffix, mode):
    Image.fromarray(random_pixels((10, 14, 4))[..., : 3 + (mode == "RGBA")]).convert(mode).save(f"in.{suffix}")
    cli(f"blur in.{suffix} --sigma 0")
    with Image.open(f"in.{suffix}") as before:
        assert np.array_equal(read("in_blurred.png"), before.convert("RGB" if mode == "P" else mode))


@pytest.mark.parametrize("output", ["out.png", "out.tif"])
def test_a_cameras_exif_and_profile_survive(cli, output):
    exif = Image.Exif()
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ExposureTime] = 0.25
    exif.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSAltitude] = 12.5
    Image.fromarray(soft()).save("in.jpg", exif=exif, icc_profile=b"profile" * 30, dpi=(300, 300))
    cli("deblur in.jpg --sigma 1.5 -o", output)
    with Image.open(output) as after:
        assert after.getexif().get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.ExposureTime] == 0.25
        assert after.getexif().get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSAltitude] == 12.5
        assert after.info["icc_profile"] == b"profile" * 30
        assert [float(dots) for dots in after.info["dpi"]] == pytest.approx([300, 300], abs=0.01)
