"""DICOM in and out. Inputs are the public files that ship with pydicom, and changes of them."""

import shutil
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels import apply_modality_lut
from scipy import ndimage
from support import files_here, random_pixels, read, report_of, write

EXAMPLES = Path(pydicom.__file__).parent / "data/test_files"
NAME, NUMBER = "Zebulon^Quist", "730491"


def ct(path="in.dcm", pixels=None, **tags):
    dataset = pydicom.dcmread(EXAMPLES / "CT_small.dcm")
    if pixels is not None:
        dataset.PixelData, (dataset.Rows, dataset.Columns) = pixels.astype("<i2").tobytes(), pixels.shape[-2:]
    for keyword, value in ({"PatientName": NAME, "PatientID": NUMBER} | tags).items():
        setattr(dataset, keyword, value)
    Path(path).parent.mkdir(exist_ok=True)
    dataset.save_as(path)
    return dataset


def measured(path):
    dataset = pydicom.dcmread(path)
    return apply_modality_lut(dataset.pixel_array, dataset)


def series(depths=(5, 0, 7.5, 2.5), **last):
    """The volume in order of depth. Each slice has a slope of its own, and the names say nothing."""
    for at, depth in enumerate(depths):
        tags = {"ImagePositionPatient": [0, 0, depth], "RescaleSlope": 1 + at, "SOPInstanceUID": f"1.2.3.{at}"}
        ct(f"in/IM{at}", random_pixels((9, 11), "uint8", at), **tags | (last if at == len(depths) - 1 else {}))
    return np.array([measured(f"in/IM{at}") for at in np.argsort(depths)])


def test_a_result_is_a_derived_image_with_the_other_tags_kept(cli):
    old = ct()
    cli("blur in.dcm --sigma 2")
    new = pydicom.dcmread("in_blurred.dcm")
    changed = {element.keyword for element in new if element != old.get(element.tag)}
    assert changed == {
        "ImageType",
        "DerivationDescription",
        "SourceImageSequence",
        "SOPInstanceUID",
        "SeriesInstanceUID",
        "PixelData",
    }
    assert (new.ImageType[0], new.SourceImageSequence[0].ReferencedSOPInstanceUID) == ("DERIVED", old.SOPInstanceUID)
    assert "blur sigma" in new.DerivationDescription and new.file_meta.MediaStorageSOPInstanceUID == new.SOPInstanceUID
    assert measured("in_blurred.dcm") == pytest.approx(
        ndimage.gaussian_filter(measured("in.dcm"), 2, truncate=6), abs=0.6
    )


def test_another_format_gets_measured_values_and_the_spacing(cli):
    ct("in", RescaleSlope=0.5, PixelSpacing=[0.5, 0.25])
    cli("blur in --sigma 0 -o in_blurred.ome.tif")
    assert np.array_equal(read("in_blurred.ome.tif"), measured("in"))
    assert 'PhysicalSizeX="250.0" PhysicalSizeY="500.0"' in tifffile.tiffcomment("in_blurred.ome.tif")


def test_padding_neither_changes_nor_spreads(cli):
    pixels = np.pad(np.full((20, 20), 1000), 6, constant_values=-2000)
    pixels[:3] = -1990
    dataset = ct(pixels=pixels)
    dataset.add_new("PixelPaddingRangeLimit", "SS", -1980)
    dataset.save_as("in.dcm")
    cli("blur in.dcm --sigma 2 -o out.dcm")
    assert np.array_equal(pydicom.dcmread("out.dcm").pixel_array, pixels)


@pytest.mark.parametrize(("bits", "peak"), [(10, 1000), (16, 32000)])
def test_a_peak_that_outgrows_the_stored_bits_gets_more_bits_or_a_new_slope(cli, bits, peak):
    spot = peak * np.exp(-np.sum(np.mgrid[-16:16, -16:16] ** 2, 0) / 12.5)
    tags = {"BitsStored": bits, "HighBit": bits - 1, "PixelRepresentation": int(bits == 16), "PixelPaddingValue": None}
    ct(pixels=np.rint(spot), RescaleSlope=0.5, RescaleIntercept=0, **tags)
    for output in ("out.dcm", "out.tif --dtype float32"):
        cli(f"deblur in.dcm --sigma 2 --beta 0.3 -o {output}")
    assert measured("out.dcm").max() > 1.5 * measured("in.dcm").max()
    assert measured("out.dcm") == pytest.approx(read("out.tif").clip(0 if bits == 10 else None, None), abs=1)


def test_monochrome1_displays_as_it_did(cli):
    pixels = np.tile(np.repeat([0, 4095], 8), (16, 1))
    tags = {"BitsStored": 12, "HighBit": 11, "PixelRepresentation": 0, "RescaleIntercept": 0, "PixelPaddingValue": None}
    ct(pixels=pixels, PhotometricInterpretation="MONOCHROME1", **tags)
    for output in ("out.dcm", "out.tif", "out.png --dtype uint8"):
        cli(f"blur in.dcm --sigma 0 -o {output}")
    assert pydicom.dcmread("out.dcm").PhotometricInterpretation == "MONOCHROME1"
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.pages[0].photometric == tifffile.PHOTOMETRIC.MINISWHITE
    assert read("out.png")[0, [0, -1]].tolist() == [255, 0]


@pytest.mark.parametrize("name", ["implicit", "bigendian", "RLE", "jp2klossless", "jpeg_ls_lossless"])
def test_every_encoding_gives_the_same_pixels(cli, name):
    cli("blur --sigma 0 -o out.dcm", EXAMPLES / f"MR_small_{name}.dcm")
    assert np.array_equal(measured("out.dcm"), measured(EXAMPLES / "MR_small.dcm"))


def test_lossless_jpeg_is_read(cli):
    pixels, dataset = random_pixels((128, 128), "uint16"), ct(PixelRepresentation=0, PixelPaddingValue=None)
    dataset.file_meta.TransferSyntaxUID = uid.JPEGLosslessSV1
    dataset.PixelData = encapsulate([imagecodecs.jpeg8_encode(pixels, lossless=True, bitspersample=16)])
    dataset.save_as("in.dcm")
    cli("blur in.dcm --sigma 0 -o out.dcm")
    assert np.array_equal(pydicom.dcmread("out.dcm").pixel_array, pixels)


@pytest.mark.parametrize("name", ["SC_rgb_jpeg_dcmtk", "SC_rgb_rle_2frame", "examples_palette", "rtdose"])
def test_colours_and_frames_come_back_as_the_library_shows_them(cli, name):
    old = pydicom.dcmread(EXAMPLES / f"{name}.dcm")
    cli("blur --sigma 0 -o out.dcm", old.filename)
    shown = pydicom.pixels.apply_color_lut(old.pixel_array, old) >> 8 if "palette" in name else old.pixel_array
    assert np.array_equal(pydicom.dcmread("out.dcm").pixel_array, shown)


def test_a_series_is_ordered_by_position_and_comes_back_as_a_series(cli):
    volume = series()
    cli("blur in --slices --sigma 0 -o out.tif")
    assert np.array_equal(read("out.tif"), volume)
    assert report_of("out.tif")["input"]["calibration"]["size"]["Z"] == 2.5
    for option in ("", "--overwrite", "--skip-existing"):
        cli(f"blur in --slices --sigma 2x0x0 {option}")
    results = [pydicom.dcmread(f"in_blurred/IM{at}") for at in (1, 3, 0, 2)]
    expected = ndimage.gaussian_filter1d(volume, 2, 0, truncate=8)
    assert np.array([measured(one.filename) for one in results]) == pytest.approx(expected, abs=2.1)
    assert (len({one.SeriesInstanceUID for one in results}), len({one.SOPInstanceUID for one in results})) == (1, 4)


def test_files_that_are_done_one_by_one_stay_one_series_for_each_setting(cli):
    series()
    for sigma in (1, 2):
        cli(f"blur in --sigma {sigma} --output-dir {sigma}")
    found = [{pydicom.dcmread(f"{folder}/IM{at}").SeriesInstanceUID for at in range(4)} for folder in ("in", 1, 2)]
    assert list(map(len, found)) == [1, 1, 1] and len(set.union(*found)) == 3


@pytest.mark.parametrize(
    ("tags", "message"),
    [
        ({"ImagePositionPatient": [0, 0, 12.5]}, "a slice is missing"),
        ({"ImagePositionPatient": [0, 0, 5]}, "in the same place"),
        ({"ImagePositionPatient": None}, "IM3 records no position"),
        ({"SeriesInstanceUID": "1.2.9"}, "IM3 is of another series"),
        ({"ImageOrientationPatient": [0, 1, 0, 0, 0, 1]}, "IM3 lies at another angle"),
    ],
)
def test_slices_that_make_no_volume_are_refused(cli, tags, message):
    series(**tags)
    assert message in cli("blur in --slices --sigma 1", status=1).err


def test_a_folder_of_other_files_is_never_replaced(cli):
    series()
    shutil.copytree("in", "originals")
    assert "never replaced" in cli("blur in --slices --sigma 1 -o originals --overwrite", status=2).err


@pytest.mark.slow
def test_nothing_that_we_say_or_draw_names_the_patient(cli):
    ct()
    said = cli("deblur in.dcm --sigma 1 -v --html page.html --plot plot.svg --summary all.csv")
    written = [Path(name).read_text() for name in files_here() if not name.endswith(".dcm")]
    Path("bad.dcm").write_bytes(Path("in.dcm").read_bytes().replace(b"-1024 ", NAME[:6].encode()))
    texts = [said.out, said.err, cli("deblur bad.dcm", status=1).err, *written]
    assert len(written) == 4 and not any(
        NAME[:6] in text or f">{NUMBER}" in text or f'"{NUMBER}' in text for text in texts
    )


def test_pixels_that_may_show_a_name_are_not_drawn(cli):
    ct(BurnedInAnnotation="YES")
    assert "Leave out --plot" in cli("deblur in.dcm --sigma 1 --plot plot.png", status=1).err
    cli("deblur in.dcm --sigma 1 --html page.html")
    assert "base64" not in Path("page.html").read_text()


@pytest.mark.parametrize("name", ["CT_small", "MR_small_RLE", "MR_small_jp2klossless"])
@pytest.mark.parametrize("share", [0.03, 0.5, 0.95])
def test_a_cut_file_is_refused_by_name(cli, name, share):
    whole = (EXAMPLES / f"{name}.dcm").read_bytes()
    Path("in.dcm").write_bytes(whole[: int(share * len(whole))])
    assert "in.dcm: this DICOM" in cli("blur in.dcm --sigma 1", status=1).err
    assert files_here() == ["in.dcm"]


def test_a_dicom_result_keeps_its_type(cli):
    ct()
    assert "Leave out --dtype" in cli("blur in.dcm --sigma 1 --dtype uint8", status=1).err


@pytest.mark.parametrize(("shape", "dtype"), [((9, 11), "uint16"), ((5, 9, 11), "uint8"), ((9, 11, 3), "uint8")])
def test_another_format_becomes_a_secondary_capture(cli, shape, dtype):
    pixels = write("in.tif", random_pixels(shape, dtype), photometric="rgb" if shape[-1] == 3 else "minisblack")
    cli("blur in.tif --sigma 0 -o out.dcm")
    assert np.array_equal(pydicom.dcmread("out.dcm").pixel_array, pixels)
