"""Microscopes' own files in, OME-TIFF and OME-Zarr out. The inputs are written by other libraries, or by hand."""

import json
import struct
from pathlib import Path
from types import SimpleNamespace

import h5py
import mrc
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from pylibCZIrw import czi
from support import files_here, random_pixels, read, report_of, write

from deblur_cli.formats import table
from deblur_cli.formats.files import open_image
from deblur_cli.formats.microscopes import nikon
from deblur_cli.formats.tiff.lsm import with_lsm_metadata

PIXELS = random_pixels((2, 2, 3, 20, 24), "uint16")  # time, channel, depth and plane
VOXEL = 0.3, 0.1, 0.1


def czi_file():
    with czi.create_czi("in.czi") as file:
        for place in np.ndindex(PIXELS.shape[:3]):
            file.write(PIXELS[place][..., None], plane=dict(zip("TCZ", place, strict=True)))
        file.write_metadata(channel_names={0: "DAPI", 1: "GFP"}, scale_x=1e-7, scale_y=1e-7, scale_z=3e-7)
    return "in.czi"


def dv_file():
    header = {"d": VOXEL[::-1], "wave": [461, 525, 0, 0, 0], "LensNum": 10003}
    planes = PIXELS.swapaxes(0, 1).reshape(-1, *PIXELS.shape[-2:])  # depth runs fastest, then time
    mrc.imwrite("in.dv", planes, metadata=header)
    with open("in.dv", "r+b") as file:  # the library writes no five axes
        for offset in (180, 196):  # the counts of times and of wavelengths
            file.seek(offset)
            file.write(struct.pack("<h", 2))
    return "in.dv"


def ims_file():
    def letters(group, **values):
        group.attrs.update({name: np.frombuffer(str(value).encode(), "S1") for name, value in values.items()})

    with h5py.File("in.ims", "w") as file:
        for time, channel in np.ndindex(2, 2):
            padded = np.pad(PIXELS[time, channel], [(0, 1), (0, 12), (0, 8)], constant_values=7)
            file.create_dataset(
                f"DataSet/ResolutionLevel 0/TimePoint {time}/Channel {channel}/Data", data=padded, chunks=(2, 16, 16)
            )
        letters(
            file.create_group("DataSetInfo/Image"), X=24, Y=20, Z=3, ExtMax0=2400, ExtMax1=2000, ExtMax2=900, Unit="nm"
        )
        letters(file.create_group("DataSetInfo/Channel 0"), Name="DAPI", Color="0 0 1")
    return "in.ims"


def lif_file():
    """With a stack that was recorded downwards, and whose channels are interleaved plane by plane."""
    plane = 2 * 20 * 24
    axes = [(1, 24, 23e-7, 2), (2, 20, 19e-7, 48), (3, 3, -6e-7, 2 * plane), (4, 2, 1, 6 * plane)]
    dimensions = "".join(
        f'<DimensionDescription DimID="{at}" NumberOfElements="{n}" Origin="0" Length="{length}" '
        f'Unit="m" BitInc="0" BytesInc="{step}"/>'
        for at, n, length, step in axes
    )
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" NameOfMeasuredQuantity="" '
        'Min="0" Max="65535" Unit="" '
        f'LUTName="{name}" IsLUTInverted="0" BytesInc="{at * plane}" BitInc="0"/>'
        for at, name in enumerate(("Blue", "Green"))
    )
    bands = "".join(
        f'<Detector Channel="{n}" IsActive="1"/><MultiBand Channel="{n}" LeftWorld="{low}" RightWorld="{low + 40}"/>'
        for n, low in enumerate((440, 500))
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Children><Element Name="cell"><Data><Image>'
        f"<ImageDescription><Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription>"
        '<Attachment><ATLConfocalSettingDefinition NumericalAperture="1.3" Immersion="GLYC" Magnification="63" '
        f'PinholeAiry="1" EmissionWavelengthForPinholeAiryCalculation="520">{bands}'
        "</ATLConfocalSettingDefinition></Attachment>"
        f'</Image></Data><Memory Size="{PIXELS.nbytes}" MemoryBlockID="M1"/>'
        "</Element></Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 18, 0x2A, PIXELS.nbytes, 0x2A, 2) + "M1".encode("utf-16-le")
    Path("in.lif").write_bytes(head + block + PIXELS.swapaxes(1, 2).tobytes())
    return "in.lif"


def zarr_file(version=3, inside=""):
    root = zarr.open_group("in.zarr", mode="w", zarr_format=version)
    group = root.create_group(inside) if inside else root
    group.create_array("full", data=PIXELS, chunks=(1, 2, 2, 8, 8))
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
    level = {"path": "full", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 300, 100, 100]}]}
    attributes = {"multiscales": [{"axes": axes, "datasets": [level]}]}
    group.attrs.update({"ome": attributes} if version == 3 else attributes)
    return "in.zarr"


MAKERS = {
    "czi": czi_file,
    "dv": dv_file,
    "ims": ims_file,
    "lif": lif_file,
    "zarr 0.5": zarr_file,
    "zarr 0.4": lambda: zarr_file(2),
    "bioformats2raw": lambda: zarr_file(2, "0"),
}


def ome_of(path):
    return ome_types.from_xml(tifffile.tiffcomment(path), validate=True)


@pytest.mark.parametrize("kind", MAKERS)
def test_pixels_axes_and_voxels_reach_a_valid_ome_tiff(cli, kind):
    cli("blur --sigma 0 -o out.ome.tif", MAKERS[kind]())
    pixels = ome_of("out.ome.tif").images[0].pixels
    with tifffile.TiffFile("out.ome.tif") as tiff:
        assert (tiff.series[0].axes, tiff.asarray().tolist()) == ("TCZYX", PIXELS.tolist())
    assert (pixels.physical_size_z, pixels.physical_size_y, pixels.physical_size_x) == pytest.approx(VOXEL)


@pytest.mark.parametrize("kind", ["czi", "dv", "ims", "lif"])
def test_a_cut_file_is_called_damaged(cli, kind):
    path = Path(MAKERS[kind]())
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert f"this {kind.upper()} is damaged" in cli("blur --sigma 1", path, status=1).err
    assert files_here() == [path.name]


def test_a_broken_nd2_is_called_damaged(cli):
    Path("in.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(5000))
    assert "this ND2 is damaged" in cli("blur in.nd2 --sigma 1", status=1).err


@pytest.mark.parametrize("between", ["a.ome.tif", "a.ome.zarr"])
def test_optics_and_colours_survive_a_result_and_need_no_option(cli, between):
    cli("blur --sigma 0", lif_file(), "-o", between)
    cli(f"deblur {between} --volume --kernel microscope -o b.ome.tif")
    printed = cli("deblur in.lif --volume").out
    for name in ("b.ome.tif", "in_deblurred.ome.tif"):
        found = [(one["wavelength"], one["pinhole"], one["immersion_index"]) for one in report_of(name)["channels"]]
        assert found == [(460, 1.13, 1.47), (520, 1, 1.47)]
        assert [one.color.as_hex() for one in ome_of(name).images[0].pixels.channels] == ["#00f", "#0f0"]
    assert "confocal with a pinhole of 1.1 AU, NA 1.3" in printed


def test_missing_optics_are_named(cli):
    assert "give --na and --wavelength" in cli("deblur --volume", czi_file()).err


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
    czi_file()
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
    zarr_file()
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
