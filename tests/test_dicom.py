"""DICOM in and out. Inputs are the public files that ship with pydicom, and changes of them."""

import shutil
import tracemalloc
import warnings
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
from support import ROOT, diffuse, files_here, photo, random_pixels, read, report_of, write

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
    assert (
        "blur --sigma 2" in new.DerivationDescription and new.file_meta.MediaStorageSOPInstanceUID == new.SOPInstanceUID
    )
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


def item(**tags):
    dataset = pydicom.Dataset()
    for keyword, value in tags.items():
        setattr(dataset, keyword, value)
    return dataset


def compressed(syntax, frame, pixels, bits, **tags):
    layout = {"BitsStored": bits, "HighBit": bits - 1, "PixelRepresentation": int(pixels.dtype.kind == "i")}
    dataset = ct(pixels=np.zeros(pixels.shape[:2]), RescaleIntercept=0, **layout | tags)
    del dataset.PixelPaddingValue
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.add_new("PixelData", "OB", encapsulate([frame]))
    dataset.save_as("in.dcm")


def test_a_sweep_draws_no_pixels_that_may_show_a_name(cli):
    ct(BurnedInAnnotation="YES")
    ct("plain.dcm")
    for inputs in ("in.dcm", "plain.dcm --reference in.dcm"):
        assert "Leave out --plot" in cli(f"sweep {inputs} --sigma 1,2 --plot plot.png", status=1).err
    assert "patient" in cli("sweep in.dcm --sigma 1,2 --html page.html").err
    assert "base64" not in Path("page.html").read_text() and not Path("plot.png").exists()


def test_the_pydicom_that_goes_online_at_import_is_ruled_out():
    assert '"pydicom>=3.0.1"' in (ROOT / "pyproject.toml").read_text()


@pytest.mark.slow
def test_each_of_the_librarys_images_is_read_and_written_as_the_library_reads_it(cli):
    refused = []
    for path in sorted(EXAMPLES.glob("*.dcm")):
        with warnings.catch_warnings(action="ignore"):
            try:
                dataset = pydicom.dcmread(path)
                expected = dataset.pixel_array
            except Exception:
                continue
            if cli("blur --sigma 0 -o out.dcm --overwrite", path, status=None).status:
                refused.append(dataset.BitsAllocated)
            elif dataset.PhotometricInterpretation != "PALETTE COLOR":
                assert np.array_equal(pydicom.dcmread("out.dcm").pixel_array, expected), path.name
    assert set(refused) == {1}  # masks


def test_jpeg_2000_takes_its_sign_from_the_header(cli):
    signed = random_pixels((16, 16), "int16") >> 3
    frame = imagecodecs.jpeg2k_encode(signed.view("u2") & 0x1FFF, codecformat="j2k", bitspersample=13, reversible=True)
    compressed(uid.JPEG2000Lossless, frame, signed, 13)
    cli("blur in.dcm --sigma 0 -o out.tif")
    assert np.array_equal(read("out.tif"), signed)


@pytest.mark.parametrize("colours", ["YBR_RCT", "YBR_FULL"])
def test_colour_jpeg_of_12_bits_is_read(cli, colours):
    pixels = np.rint(4000 * diffuse(photo("coffee", 32), 2)).astype("uint16")
    if colours == "YBR_RCT":
        syntax, frame = uid.JPEG2000Lossless, imagecodecs.jpeg2k_encode(pixels, codecformat="j2k", mct=True)
    else:
        syntax, frame = (
            uid.JPEGExtended12Bit,
            imagecodecs.jpeg8_encode(pixels, 100, bitspersample=12, subsampling="444"),
        )
    compressed(syntax, frame, pixels, 12, SamplesPerPixel=3, PlanarConfiguration=0, PhotometricInterpretation=colours)
    cli("blur in.dcm --sigma 0 -o out.dcm")
    assert pydicom.dcmread("out.dcm").pixel_array == pytest.approx(pixels, abs=5)


def test_a_lossy_past_is_flagged(cli):
    pixels = random_pixels((16, 16), "uint8").astype("uint16")
    compressed(uid.JPEGLSNearLossless, imagecodecs.jpegls_encode(pixels, level=3), pixels, 16)
    Path("photo.jpg").write_bytes(imagecodecs.jpeg8_encode(pixels.astype("uint8")))
    write("scan.tif", pixels.astype("uint8"), compression="jpeg")
    write("whole.tif", pixels)
    cli("blur in.dcm photo.jpg scan.tif whole.tif --sigma 1 --format dicom --output-dir out")
    flags = [
        pydicom.dcmread(f"out/{name}.dcm").get("LossyImageCompression") for name in ("in", "photo", "scan", "whole")
    ]
    assert flags == ["01", "01", "01", None]


def test_a_modality_table_gives_the_real_values(cli):
    table, stored = (np.arange(256) ** 2).astype("<u2"), random_pixels((16, 16), "uint8")
    lut = item(LUTDescriptor=[256, 0, 16], ModalityLUTType="OD")
    lut.add_new("LUTData", "OW", table.tobytes())
    dataset = ct(pixels=stored, ModalityLUTSequence=[lut])
    del dataset.RescaleSlope, dataset.RescaleIntercept, dataset.PixelPaddingValue
    dataset.save_as("in.dcm")
    for output in ("out.tif", "out.dcm"):
        cli(f"blur in.dcm --sigma 1.5 -o {output}")
    expected = ndimage.gaussian_filter(1.0 * table[stored], 1.5, truncate=6)
    assert read("out.tif") == pytest.approx(expected, abs=2)
    assert np.array_equal(measured("out.dcm"), read("out.tif"))


@pytest.mark.parametrize(
    ("depths", "axes"), [((0, 5, 10) * 2, "TZYX"), ((10, 10, 5, 5, 0, 0), "TZYX"), ((0, 5, 10, 0, 5, 0), "TYX")]
)
def test_slices_at_several_times_are_not_one_volume(cli, depths, axes):
    groups = [item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, depth])]) for depth in depths]
    pixels = random_pixels((6, 8, 8), "uint8")
    ct(pixels=pixels, NumberOfFrames=6, SpacingBetweenSlices=5, PerFrameFunctionalGroupsSequence=groups)
    for output in ("out.dcm", "out.tif"):
        cli(f"blur in.dcm --sigma 0 -o {output}")
    assert report_of("out.dcm")["input"]["axes"] == axes
    assert np.array_equal(pydicom.dcmread("out.dcm").pixel_array, pixels)
    if axes == "TZYX":
        assert np.array_equal(read("out.tif")[1, 0], measured("in.dcm")[np.flatnonzero(np.equal(depths, 0))[1]])


@pytest.mark.parametrize("layout", ["high bit 15", "overlay", "HSV"])
def test_a_retired_layout_is_refused_by_name(cli, layout):
    dataset = ct(BitsStored=12, HighBit=15 if layout == "high bit 15" else 11)
    if layout == "overlay":
        dataset.add_new(0x60020100, "US", 16)
    if layout == "HSV":
        dataset.PhotometricInterpretation = layout
    dataset.save_as("in.dcm")
    assert layout in cli("blur in.dcm --sigma 0", status=1).err


def test_a_deflated_file_is_measured_while_it_is_unpacked(cli):
    for at, dataset in enumerate(ct(ImagePositionPatient=[0, 0, depth]) for depth in range(3)):
        dataset.file_meta.TransferSyntaxUID = uid.DeflatedExplicitVRLittleEndian
        dataset.add_new(0x00110010, "LO", "padding")
        dataset.add_new(0x00111000, "OB", bytes(20 << 20 if at == 0 else 2))
        Path("in").mkdir(exist_ok=True)
        dataset.save_as(f"in/{at}.dcm")
    tracemalloc.start()
    said = cli("blur in/0.dcm --sigma 0 --max-decoded-size 10M", status=1).err
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "--max-decoded-size" in said and peak < 15 << 20
    cli("blur in --slices --sigma 0 -o out")
    assert np.array_equal(measured("out/0.dcm"), measured("in.dcm"))
    assert len(pydicom.dcmread("out/0.dcm")[0x00111000].value) == 20 << 20


def test_times_that_are_stored_out_of_order_are_put_in_order(cli):
    groups = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, depth])],
            FrameContentSequence=[item(TemporalPositionIndex=time)],
        )
        for time in (2, 1)
        for depth in (0, 5)
    ]
    ct(pixels=random_pixels((4, 8, 8), "uint8"), NumberOfFrames=4, PerFrameFunctionalGroupsSequence=groups)
    cli("blur in.dcm --sigma 0 -o out.tif")
    assert np.array_equal(read("out.tif")[0], measured("in.dcm")[2:])
