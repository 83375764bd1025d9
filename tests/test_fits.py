"""FITS files keep their values, headers and other units."""

import time
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage
from support import random_pixels, read, report_of, soft, write

from deblur_cli import blur

SKY = {"CTYPE1": "RA---TAN", "CRVAL1": 250.4226, "CRPIX1": 32.5, "CD1_1": -2.8e-4, "BUNIT": "adu", "OBJECT": "M 13"}


@pytest.mark.parametrize(
    "dtype", ["uint8", "int8", "int16", "uint16", "int32", "uint32", "int64", "float32", "float64"]
)
def test_every_type_keeps_its_values_and_header(cli, dtype):
    pixels = random_pixels((9, 11), dtype)
    fits.writeto("in.fits", pixels, fits.Header(SKY), checksum=True)
    cli("blur in.fits --sigma 0")
    with fits.open("in_blurred.fits", checksum=True) as (unit,):
        assert (unit.data.dtype.name, unit.data.tolist()) == (dtype, pixels.tolist())
        assert {key: unit.header[key] for key in SKY} == SKY
        assert "deblur-cli" in str(unit.header["HISTORY"])


def test_scaled_integers_are_restored_in_physical_units_and_blanks_stay(cli):
    stored = soft().astype("int16")
    stored[3, 4] = -99
    unit = fits.PrimaryHDU(stored)
    unit.header.update(BSCALE=0.25, BZERO=1000, BLANK=-99)
    unit.writeto("in.fits")
    assert "scaled int16 to float32" in cli("blur in.fits --sigma 1 -o out.fits").err
    expected = blur(np.where(stored == -99, np.nan, 1000 + 0.25 * stored), sigma=1)
    assert fits.getdata("out.fits") == pytest.approx(expected, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("options", ["", "--dtype float32"])
def test_blank_integers_do_not_spread(cli, options):
    stored = soft().astype("int16")
    stored[20:24, 20:24] = -32768
    fits.writeto("in.fits", stored, fits.Header({"BLANK": -32768}))
    cli(f"deblur in.fits --sigma 1.5 -o out.fits {options}")
    result = fits.getdata("out.fits")
    assert np.array_equal(np.isnan(result), stored < 0)
    assert np.nanmin(result) > -20


def test_science_is_restored_and_the_rest_is_copied_with_new_checksums(cli):
    cube, flags = np.stack([soft(dtype="float32")] * 3), random_pixels((64, 64), "uint16")
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5, 2.5])], name="STARS")
    images = [("SCI", cube), ("ERR", cube / 9), ("DQ", flags), ("SCI", soft(40))]
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(data, name=name) for name, data in images), table]).writeto(
        "in.fits", checksum=True
    )
    assert "ERR, DQ were copied" in cli("blur in.fits --sigma 1 -o out.fits").err
    with fits.open("out.fits", checksum=True) as units:  # a wrong sum warns, which fails the test
        assert all("CHECKSUM" in unit.header for unit in units)
        for unit, (name, data) in zip(units[1:], images, strict=False):
            assert np.array_equal(unit.data, blur(data, sigma=1) if name == "SCI" else data)
        assert units["STARS"].data["flux"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize(("dtype", "method"), [("int16", "RICE_1"), ("uint16", "HCOMPRESS_1"), ("float32", "RICE_1")])
def test_tile_compression_stays_and_loses_nothing_more(cli, dtype, method):
    fits.HDUList(
        [fits.PrimaryHDU(), fits.CompImageHDU(soft(dtype=dtype), fits.Header(SKY), compression_type=method)]
    ).writeto("in.fits.fz")
    cli("blur in.fits.fz --sigma 1 -o out.fits")
    with fits.open("out.fits") as units:
        assert isinstance(units[1], fits.CompImageHDU)
        assert np.array_equal(units[1].data, blur(fits.getdata("in.fits.fz"), sigma=1))
        assert units[1].header["CRVAL1"] == SKY["CRVAL1"]


def test_a_stack_crosses_to_fits_and_back_with_its_range(cli):
    pixels = write("in.tif", random_pixels((3, 9, 11), "uint16"))
    cli("blur in.tif --sigma 0 --dtype float32 -o middle.fits")
    assert "FITS headers" in cli("blur middle.fits --sigma 0 --dtype uint16 -o back.tif").err
    assert np.array_equal(read("back.tif"), pixels)
    assert report_of("back.tif")["input"]["data_range"] == 65535


@pytest.mark.parametrize(("cut", "words"), [(-4000, "cut short"), (9000, "cut short"), (100, "damaged")])
def test_a_damaged_file_is_refused(cli, cut, words):
    fits.HDUList([fits.PrimaryHDU(soft()), fits.ImageHDU(soft())]).writeto("in.fits")
    Path("in.fits").write_bytes(Path("in.fits").read_bytes()[:cut])
    assert words in cli("deblur in.fits", status=1).err


def test_a_file_with_no_image_says_so(cli):
    fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=np.arange(9.0))]).writeto("in.fits")
    assert "only tables" in cli("deblur in.fits", status=1).err


def test_a_spectrum_is_restored_as_one_row_of_a_tiff_is(cli):
    lines = ndimage.gaussian_filter1d(1 - 0.5 * (np.arange(400) % 37 < 3), 1)
    spectrum = np.random.default_rng(0).normal(ndimage.gaussian_filter1d(lines, 2), 1e-3).astype("float32")
    fits.writeto("in.fits", spectrum, fits.Header({"CRVAL1": 6500.0}))
    write("in.tif", spectrum[None])
    for suffix in ("fits", "tif"):
        cli(f"deblur in.{suffix} --sigma 2 -o out.{suffix}")
    assert (read("out.fits").shape, fits.getval("out.fits", "CRVAL1")) == ((400,), 6500)
    assert read("out.fits") == pytest.approx(read("out.tif").ravel(), abs=1e-4)
    assert np.std(read("out.fits") - lines) < 0.5 * np.std(spectrum - lines)


def verified(path):
    """Whether astropy finds every checksum right."""
    with fits.open(path, disable_image_compression=True) as units:
        return all(unit.verify_checksum() == unit.verify_datasum() == 1 for unit in units)


@pytest.mark.parametrize(("order", "step"), [(None, -1), ("BOTTOM-UP", -1), ("TOP-DOWN", 1)])
def test_pictures_show_the_rows_as_fits_viewers_do_and_arrays_keep_them(cli, order, step):
    pixels = random_pixels((24, 32))
    fits.writeto("in.fits", pixels, fits.Header({"ROWORDER": order} if order else {}))
    for source, target in (("in.fits", "a.png"), ("in.fits", "a.tif"), ("a.png", "b.fits"), ("b.fits", "b.png")):
        cli("blur --sigma 0", source, "-o", target)
    assert np.array_equal(read("a.tif"), pixels)
    assert all(np.array_equal(read(name), pixels[::step]) for name in ("a.png", "b.fits", "b.png"))
    cli("deblur a.png --sigma 1 --reference in.fits -o c.png")
    assert report_of("c.png")["metrics"]["input_rel_err"] == 0


def test_an_angle_runs_anticlockwise_as_the_file_is_shown(cli):
    fits.writeto("in.fits", np.pad(np.full((1, 1), 255, "uint8"), 10))
    cli("blur in.fits --length 12 --angle 45 -o out.png")
    assert read("out.png")[7, 13] > read("out.png")[13, 13] == 0


def test_any_map_beside_sci_is_copied(cli):
    names = "PIXELDQ", "SCI", "SEGMENTS"
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(soft(), name=name) for name in names)]).writeto("in.fits")
    cli("blur in.fits --sigma 1 -o out.fits")
    assert [np.array_equal(fits.getdata("out.fits", name), soft()) for name in names] == [True, False, True]


def test_colour_survives_a_trip_through_fits(cli):
    pixels = write("in.png", random_pixels((9, 11, 3), "uint16"))
    cli("blur in.png --sigma 0 -o cube.fits")
    cli("blur cube.fits --sigma 0 -o back.png")
    assert fits.getheader("cube.fits")["CTYPE3"] == "RGB"
    assert np.array_equal(read("back.png"), pixels)


def test_axes_of_length_one_are_kept_and_hinder_nothing(cli):
    fits.writeto("in.fits", soft()[None, None])
    fits.writeto("psf.fits", np.outer([1.0, 2, 1], [1, 2, 1])[None])
    cli("blur in.fits --psf psf.fits -o out.fits")
    cli("blur in.fits --psf psf.fits -o out.png")
    assert np.array_equal(read("out.fits"), read("out.png")[None, None, ::-1])


def test_a_bayer_card_is_trusted_where_the_pattern_does_not_show(cli):
    frame = np.zeros((64, 64), "float32")
    frame[::2, ::2] = np.pad(np.outer(*[np.hanning(8)] * 2), 12)  # a red star
    fits.writeto("in.fits", frame, fits.Header({"BAYERPAT": "RGGB"}))
    cli("deblur in.fits --sigma 2 --beta 0.5 -o out.fits")
    assert not read("out.fits")[1::2].any()
    assert read("out.fits").max() > frame.max()


@pytest.mark.parametrize("suffix", [".fits.gz", ".fits.fz", ".fit.gz"])
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_packed_files_keep_their_suffix_and_the_same_run_gives_the_same_bytes(cli, monkeypatch, suffix, dtype):
    pixels, name = write("in.tif", soft(dtype=dtype)), f"sky/a_blurred{suffix}"
    cli(f"blur in.tif --sigma 0 -o sky/a{suffix}")
    cli("blur sky --sigma 0")
    first = Path(name).read_bytes()
    monkeypatch.setattr(time, "time", lambda: 2e9)
    cli("blur sky --sigma 0 --overwrite")
    assert Path(name).read_bytes() == first
    assert first.startswith(b"\x1f\x8b") if suffix.endswith("gz") else b"ZIMAGE" in first
    assert np.array_equal(fits.getdata(name), pixels)
    assert verified(name)
    assert report_of(name)["warnings"] == []
    assert time.strftime("%Y-%m-%dT").encode() not in first


@pytest.mark.parametrize("place", [2000, 3000])
def test_a_checksum_that_fails_is_named(cli, place):
    fits.writeto("in.fits", soft(), fits.Header({f"KEY{n}": "a" * 68 for n in range(25)}), checksum=True)
    raw = bytearray(Path("in.fits").read_bytes())
    raw[place + 20] ^= 2
    Path("in.fits").write_bytes(raw)
    assert "checksum of HDU 0 fails" in cli("blur in.fits --sigma 1 -o out.fits").err


def test_text_that_fits_cannot_hold_is_escaped_or_named(cli):
    fits.writeto("in.fits", soft(), fits.Header({"OBSERVER": "Muller"}))
    Path("in.fits").write_bytes(Path("in.fits").read_bytes().replace(b"Muller", b"M\xfcller"))
    assert "card OBSERVER" in cli("blur in.fits -o out.fits --gamma", "1+\tt").err
    assert "1+\\tt" in "".join(fits.getheader("out.fits")["HISTORY"])


@pytest.mark.parametrize(("lost", "status"), [(2880 - 4000 % 2880, 0), (2000, 1)])
def test_a_last_block_may_lack_its_padding_but_not_its_data(cli, lost, status):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=np.arange(1000))])
    fits.HDUList([fits.PrimaryHDU(soft()), table]).writeto("in.fits")
    Path("in.fits").write_bytes(Path("in.fits").read_bytes()[:-lost])
    message = cli("blur in.fits --sigma 1 -o out.fits", status=status).err
    assert "cut short" in message if status else fits.getdata("out.fits", 1)["flux"][-1] == 999
