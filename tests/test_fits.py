"""FITS files keep their values, headers and other units."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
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
    fits.writeto("in.fits", np.arange(9.0))
    assert "no image" in cli("deblur in.fits", status=1).err
