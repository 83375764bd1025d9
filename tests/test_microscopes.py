"""Microscopes' own files in, OME-TIFF and OME-Zarr out. The inputs are written by other libraries, or by hand."""

import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from astropy.io import fits
from scipy import ndimage
from support import COMMAND, files_here, random_pixels, read, report_of, write
from vendor_files import VOXEL, czi_file, dv_file, ims_file, lif_file, lif_image, lif_project, nd2_file, zarr_file

from deblur_cli.formats import table
from deblur_cli.formats.files import open_image
from deblur_cli.formats.microscopes import nikon
from deblur_cli.formats.tiff.read import with_lsm_metadata

PIXELS = random_pixels((2, 2, 3, 20, 24), "uint16")  # time, channel, depth and plane


def zipped_zarr(pixels):
    return shutil.make_archive("in.zarr", "zip", base_dir=zarr_file(pixels))


MAKERS = {
    "czi": czi_file,
    "czi whose indices start at 3": partial(czi_file, first=3),
    "dv": dv_file,
    "big-endian dv with no suffix": partial(dv_file, name="in", order=">"),
    "ims": ims_file,
    "lif": lif_file,
    "nd2": nd2_file,
    "zarr 0.5": zarr_file,
    "zarr 0.4": partial(zarr_file, version=2),
    "bioformats2raw": partial(zarr_file, version=2, inside="0"),
    "zipped zarr": zipped_zarr,
}


def ome_of(path):
    return ome_types.from_xml(tifffile.tiffcomment(path), validate=True)


@pytest.mark.parametrize("kind", MAKERS)
def test_pixels_axes_and_voxels_reach_a_valid_ome_tiff(cli, kind):
    cli("blur --sigma 0 -o out.ome.tif", MAKERS[kind](PIXELS))
    pixels = ome_of("out.ome.tif").images[0].pixels
    with tifffile.TiffFile("out.ome.tif") as tiff:
        assert (tiff.series[0].axes, tiff.asarray().tolist()) == ("TCZYX", PIXELS.tolist())
    assert (pixels.physical_size_z, pixels.physical_size_y, pixels.physical_size_x) == pytest.approx(VOXEL)


@pytest.mark.parametrize("kind", ["czi", "dv", "ims", "lif", "nd2"])
def test_a_cut_file_is_called_damaged(cli, kind):
    path = Path(MAKERS[kind](PIXELS))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert f"this {kind.upper()} is damaged" in cli("blur --sigma 1", path, status=1).err
    assert files_here() == [path.name]


def test_a_broken_nd2_is_called_damaged(cli):
    Path("in.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(5000))
    assert "this ND2 is damaged" in cli("blur in.nd2 --sigma 1", status=1).err


@pytest.mark.parametrize("between", ["a.ome.tif", "a.ome.zarr"])
def test_optics_and_colours_survive_a_result_and_need_no_option(cli, between):
    cli("blur --sigma 0", lif_file(PIXELS), "-o", between)
    cli(f"deblur {between} --volume --kernel microscope -o b.ome.tif")
    printed = cli("deblur in.lif --volume").out
    for name in ("b.ome.tif", "in_deblurred.ome.tif"):
        found = [(one["wavelength"], one["pinhole"], one["immersion_index"]) for one in report_of(name)["channels"]]
        assert found == [(460, 1.13, 1.47), (520, 1, 1.47)]
        assert [one.color.as_hex() for one in ome_of(name).images[0].pixels.channels] == ["#00f", "#0f0"]
    assert "confocal with a pinhole of 1.1 AU, NA 1.3" in printed


def test_missing_optics_are_named(cli):
    assert "give --na and --wavelength" in cli("deblur --volume", czi_file(PIXELS)).err


def test_one_laser_for_all_channels_is_not_believed():
    lens = {"objectiveNumericalAperture": 1.2, "immersionRefractiveIndex": 1, "objectiveMagnification": 60}
    microscope = SimpleNamespace(**lens, modalityFlags=["laserScanConfocal"], pinholeDiameterUm=30)
    channels = [SimpleNamespace(emissionLambdaNm=one, excitationLambdaNm=405) for one in (450, 600)]
    found = nikon.optics_of([SimpleNamespace(channel=one, microscope=microscope) for one in channels])[1]
    assert found == {
        "na": 1.2,
        "wavelength": 600,
        "modality": "confocal",
        "magnification": 60,
        "projected_pinhole": 0.5,
    }


def test_an_lsm_gives_its_lens_and_bands_but_not_a_dummy_step():
    write("in.tif", PIXELS[0, 0, 0])
    detector = {"Acquire": 1, "PinholeDiameter": 30, "SpiWavelengthStart": 500, "SpiWavelengthStop": 550}
    scan = {"Objective": "C-Apochromat 40x/1.2 W Korr", "Tracks": [{"Acquire": 1, "DetectionChannels": [detector]}]}
    with open_image(Path("in.tif")) as content:
        found = with_lsm_metadata(
            content.series[0], {"VoxelSizeX": 1e-7, "VoxelSizeY": 1e-7, "VoxelSizeZ": 1e-19, "ScanInformation": scan}
        )
    assert found.calibration.size == pytest.approx({"X": 0.1, "Y": 0.1})
    assert found.optics[0].items() >= {"na": 1.2, "immersion_index": 1.333, "wavelength": 525}.items()


def test_without_the_extra_the_message_says_how_to_install_it(cli, monkeypatch):
    czi_file(PIXELS)
    write("other.png", random_pixels((9, 9)))
    monkeypatch.setattr(table, "find_spec", lambda _: None)
    assert "pip install '.[microscopy]'" in cli("blur in.czi --sigma 1", status=1).err
    assert "in.czi: it was passed over" in cli("blur . --sigma 1").err


def test_positions_become_images_of_their_own(cli):
    write("in.tif", PIXELS, metadata={"axes": "ZRCYX"})
    cli("blur in.tif --sigma 0 -o out.ome.tif")
    cli("blur in.tif --sigma 0 -o out.ome.zarr")
    assert [one.name for one in ome_of("out.ome.tif").images] == ["R1", "R2"]
    assert np.array_equal(tifffile.imread("out.ome.tif", series=1), PIXELS[:, 1].swapaxes(0, 1))
    assert np.array_equal(zarr.open_array("out.ome.zarr/1/0")[:], PIXELS[:, 1].swapaxes(0, 1))
    ome_types.from_xml(Path("out.ome.zarr/OME/METADATA.ome.xml").read_text(), validate=True)


def test_a_zarr_has_a_pyramid_of_means_and_keeps_its_white(cli):
    pixels = write("in.png", random_pixels((601, 530, 3)))
    cli("blur in.png --sigma 0 --dtype float32 --format zarr")
    cli("blur in_blurred.ome.zarr --sigma 0 --dtype uint8")
    levels = json.loads(Path("in_blurred.ome.zarr/.zattrs").read_text())["multiscales"][0]["datasets"]
    means = pixels[:600, :528].reshape(150, 4, 132, 4, 3).mean((1, 3)).transpose(2, 0, 1)
    assert [one["coordinateTransformations"][0]["scale"] for one in levels] == [[1, 1, 1], [1, 2, 2], [1, 4, 4]]
    assert zarr.open_array("in_blurred.ome.zarr/2")[:] == pytest.approx(means)
    assert np.array_equal(zarr.open_array("in_blurred_blurred.ome.zarr/0")[:], pixels.transpose(2, 0, 1))


def test_overwrite_replaces_a_zarr_and_no_other_folder(cli):
    write("in.tif", PIXELS[0, 0])
    write("mine.zarr/keep.tif", PIXELS[0, 0])
    assert "never replaced" in cli("blur in.tif --sigma 0 -o mine.zarr --overwrite", status=2).err
    cli("blur in.tif --sigma 1 -o out.zarr")
    Path("out.zarr/stale").touch()
    cli("blur in.tif --sigma 0 -o out.zarr", status=2)
    cli("blur in.tif --sigma 0 -o out.zarr --overwrite")
    assert np.array_equal(zarr.open_array("out.zarr/0")[:], PIXELS[0, 0])
    assert [name for name in files_here() if "stale" in name or "keep" in name or ".deblur" in name] == [
        "mine.zarr/keep.tif"
    ]
    write("out.zarr/inside.tif", PIXELS[0, 0])
    assert "holds the input" in cli("blur out.zarr/inside.tif --sigma 0 -o out.zarr --overwrite", status=2).err


def test_a_zarr_in_a_folder_is_one_input(cli):
    zarr_file(PIXELS)
    cli("blur . --recursive --sigma 0 --output-dir out")
    assert report_of("out/in.zarr")["input"]["axes"] == "TCZYX"


def slices(numbers=range(8, 14)):
    return np.array([write(f"cell/a_z{n}.tif", random_pixels((9, 11), "uint16", n)) for n in numbers])


def test_slices_are_joined_in_natural_order_and_a_folder_of_them_gets_a_hint(cli):
    stack = slices()
    assert "--slices" not in cli("blur cell --slices --sigma 0").err
    assert np.array_equal(read("cell_blurred.ome.tif"), stack)
    assert "add --slices" in cli("blur cell --sigma 0 --output-dir out").err


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("a_z15.tif", (9, 11), "missing between cell/a_z13.tif and cell/a_z15.tif"),
        ("a_z14.tif", (9, 12), "a_z14.tif: it is 9 x 12 uint16, but a_z8.tif is 9 x 11"),
        ("a_z14.tif", (5, 9, 11), "a_z14.tif: it holds more than one plane"),
        ("b_z14.tif", (9, 11), "cell/b_z14.tif is not named like"),
    ],
)
def test_an_odd_slice_is_named(cli, name, shape, message):
    slices()
    write(f"cell/{name}", np.zeros(shape, "uint16"))
    assert message in cli("blur cell --slices --sigma 0", status=1).err


def test_slices_of_two_channels_are_not_joined(cli):
    for channel, depth in np.ndindex(2, 3):
        write(f"cell/c{channel}_z{depth}.tif", PIXELS[0, 0, 0])
    assert "another channel" in cli("blur cell --slices --sigma 0", status=1).err


def test_slices_may_be_named_by_a_decimal_depth(cli):
    stack = [
        write(f"cell/z{depth}um.tif", PIXELS[0, 0, 0] + at) for at, depth in enumerate(("0.5", "0.75", "1", "1.25"))
    ]
    cli("blur cell --slices --sigma 0 -o out.tif")
    assert np.array_equal(read("out.tif"), stack)


def test_imaris_with_lz4_is_read():
    import hdf5plugin

    ims_file(PIXELS // 4096, **hdf5plugin.LZ4())
    subprocess.run([*COMMAND, "blur", "in.ims", "--sigma", "0", "-o", "out.tif"], check=True)  # with no filter loaded
    assert np.array_equal(read("out.tif"), PIXELS // 4096)


def test_two_axes_of_channels_in_a_lif_become_one(cli):
    pixels = random_pixels((2, 4, 3, 20, 24), "uint16")
    cli("blur --sigma 0 -o out.ome.tif", lif_file(pixels, stored="TCZcYXS"))
    assert np.array_equal(read("out.ome.tif"), pixels)
    assert [one.color.as_hex() for one in ome_of("out.ome.tif").images[0].pixels.channels] == [
        "#00f",
        "#0f0",
        "#f00",
        "#0ff",
    ]


@pytest.mark.parametrize("kernel", ["--sigma 2x1x1", "--psf psf.tif", ""])
def test_a_snapshot_beside_a_stack_is_restored_as_a_plane(cli, kernel):
    write("psf.tif", np.pad(np.ones((1, 2, 2)), 2) + np.pad(np.ones((3, 2, 2)), [(1, 1), (2, 2), (2, 2)]))
    lif_project(lif_image(PIXELS[:1]), lif_image(PIXELS[:1, :, :1], "snapshot"))
    said = cli(f"deblur in.lif --volume {kernel} -o out.ome.tif --save-psf used.tif").err
    assert "snapshot has no depth" in said
    assert [len(channel["pixel_size"]) for channel in report_of("out.ome.tif")["channels"]] == [3, 3, 2, 2]


@pytest.mark.parametrize("count", ["times", "waves"])
def test_a_count_of_zero_in_deltavision_means_one(cli, count):
    cli("blur --sigma 0 -o out.tif", dv_file(PIXELS[:1, :1], **{count: 0}))
    assert np.array_equal(read("out.tif"), PIXELS[0, 0])


def test_deltavision_positions_become_images_and_its_lens_table_names_the_immersion(cli):
    cli("blur --sigma 0 -o out.ome.tif", dv_file(np.array([PIXELS, PIXELS // 2]), lens=10603))
    assert np.array_equal(tifffile.imread("out.ome.tif", series=1), PIXELS // 2)
    assert ome_of("out.ome.tif").images[0].objective_settings.refractive_index == 1.333


def test_psfs_and_references_fit_a_deltavision_file_and_its_conversion(cli):
    """A PSF that was saved from such a file has its stored order of rows, as in every release."""
    psf = np.pad([[0, 5, 0], [0, 9, 0], [0, 0, 3]], 2).astype("uint16")
    write("stored.tif", psf[::-1])
    cli("blur --sigma 0 -o plain.tif", dv_file(PIXELS[:1, :1]))
    dv_file(psf[None, None, None], name="psf.dv")
    for name, (source, kernel) in {
        "a": ("in.dv", "stored.tif"),
        "b": ("in.dv", "psf.dv"),
        "c": ("plain.tif", "psf.dv"),
    }.items():
        cli(f"blur {source} --psf {kernel} -o {name}.tif")
        expected = ndimage.convolve(1.0 * PIXELS[0, 0], psf[None] / psf.sum())
        assert read(f"{name}.tif") == pytest.approx(expected, abs=0.6)
    for source, reference in (("in.dv", "plain.tif"), ("plain.tif", "in.dv")):
        cli(f"deblur {source} --sigma 1 --reference {reference} -o d.tif --overwrite")
        assert report_of("d.tif")["metrics"]["input_rel_err"] == 0


def test_a_volume_along_time_or_wavelength_gets_a_warning_that_names_the_axis(cli):
    write("time.tif", PIXELS[0, 0], imagej=True, metadata={"axes": "TYX"})
    write("depth.tif", PIXELS[0, 0], imagej=True, metadata={"axes": "ZYX"})
    fits.writeto("wavelength.fits", PIXELS[0, 0], fits.Header({"CTYPE3": "WAVE-LOG"}))
    for name in ("time.tif", "wavelength.fits"):
        assert f"runs along {Path(name).stem}" in cli("blur --volume --sigma 1", name).err
    assert "runs along" not in cli("blur --volume --sigma 1 depth.tif").err


def test_a_zarr_with_no_unit_and_no_suffix_keeps_its_scale_and_resumes(cli):
    zarr_file(PIXELS, unit=None, name="in/cells")
    for option in ("", "--skip-existing", "--overwrite"):
        cli(f"blur in --sigma 0 --output-dir out {option}")
    (level,) = json.loads(Path("out/cells/.zattrs").read_text())["multiscales"][0]["datasets"]
    assert level["coordinateTransformations"][0]["scale"] == [1, 1, 300, 100, 100]
    assert "the scale of its axes" in cli("blur in/cells --sigma 0 -o out.tif").err


def test_a_report_inside_the_output_zarr_is_refused_before_the_work(cli):
    assert "lies inside" in cli("blur --sigma 0 -o out.zarr --report out.zarr/r.json", dv_file(PIXELS), status=2).err


@pytest.mark.parametrize("build", [lif_file, nd2_file])
def test_a_detector_of_12_bits_has_its_own_white(cli, build):
    name = build(np.full((2, 2, 2, 8, 8), 4095, "uint16"), bits=12)
    cli(f"blur {name} --sigma 0 -o same.ome.tif")
    cli("blur same.ome.tif --sigma 0 --dtype uint8 -o small.ome.tif")
    assert (tifffile.imread("same.ome.tif").min(), tifffile.imread("small.ome.tif").min()) == (4095, 255)


@pytest.mark.parametrize("build", [czi_file, dv_file, lif_file, nd2_file])
def test_a_vendors_file_can_come_through_a_pipe(cli, monkeypatch, build):
    pixels = PIXELS
    cli("blur --sigma 0 -o named.ome.tif", name := build(pixels))
    with open(name) as file:
        monkeypatch.setattr(sys, "stdin", file)
        cli("blur - --sigma 0 -o piped.ome.tif")
    assert np.array_equal(tifffile.imread("piped.ome.tif"), tifffile.imread("named.ome.tif"))
