"""Stacks as they are recorded: clipping, slips of unit, the direction of depth, modalities, flicker and blocks."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client, LocalCluster, get_task_stream
from scipy import ndimage
from support import files_here, read, report_of, write

from deblur_cli import blur, deblur
from deblur_cli.batch import memory
from deblur_cli.formats import files
from deblur_cli.solvers import blocks
from deblur_cli.solvers.photons import solver

LENS = {"volume": True, "na": 1.3, "wavelength": 520, "pixel_size": (0.2, 0.09, 0.09)}
DEEP = LENS | {"sample_index": 1.33, "depth": 12}
FLAGS = "--volume --na 1.3 --wavelength 520"


@pytest.fixture(autouse=True)
def few_rounds(monkeypatch):
    monkeypatch.setitem(solver.MOST_ITERATIONS, 3, 8)


@cache
def beads(shape=(20, 40, 40)):
    points = np.random.default_rng(0).random(np.subtract(shape, 10)) < 1e-3
    return ndimage.gaussian_filter(np.pad(1.0 * points, 5), 0.6)


def exposed(light, peak=2000):
    return np.random.default_rng(1).poisson(peak * light.clip(0) / light.max() + 20).astype("uint16")


def stack_file(pixels, **channel):
    voxel = {"PhysicalSizeX": 0.09, "PhysicalSizeY": 0.09, "PhysicalSizeZ": 0.2}
    tifffile.imwrite("in.ome.tif", pixels, metadata={"axes": "ZYX", **voxel, "Channel": channel})


@pytest.mark.parametrize(
    ("peak", "options", "dtype"),
    [(40000, "--refine", "float32"), (200, "--refine", "uint16"), (40000, "--refine --dtype uint16", "uint16")],
)
@pytest.mark.slow
def test_gathered_light_widens_the_type_only_if_it_must(cli, peak, options, dtype):
    stack_file(exposed(blur(beads(), **LENS), peak))
    said = cli(f"deblur in.ome.tif {FLAGS} {options} -o out.tif").err
    assert read("out.tif").dtype == dtype
    assert (read("out.tif").max() > 65535) == ("is in floats" in said) == (dtype == "float32")


@pytest.mark.parametrize(
    ("options", "channel", "status", "message"),
    [
        (f"{FLAGS} --pixel-size 200x90x90", {}, 1, "voxels of 200x90x90 um cannot be right"),
        (f"{FLAGS} --pixel-size 9e-8", {}, 1, "cannot be right"),
        ("--volume --na 1.3", {"EmissionWavelength": 0.52}, 1, "records light of 0.52 nm"),
        (f"{FLAGS} --pixel-size 0.09", {}, 0, "0.09 um along Z, but the file records 0.2 um"),
        (FLAGS, {"AcquisitionMode": "STED"}, 0, "recorded as STED"),
        (FLAGS, {"PinholeSize": 30}, 0, "1 Airy unit was taken"),
        (FLAGS, {"AcquisitionMode": "MultiPhotonMicroscopy"}, 1, "Give --excitation"),
        (f"{FLAGS} --first-slice deepest", {}, 2, "no effect without --depth"),
        (f"{FLAGS} --modality widefield --pinhole 1", {}, 2, "no effect with --modality widefield"),
    ],
)
@pytest.mark.slow
def test_doubtful_optics_are_named(cli, options, channel, status, message):
    stack_file(exposed(blur(beads(), **LENS)), **channel)
    assert message in cli(f"deblur in.ome.tif {options}", status=status).err


@pytest.mark.slow
def test_the_medium_and_a_calibrated_magnification_are_used(cli):
    stack_file(exposed(beads()), PinholeSize=2 * 60 * 1.22 * 0.52 / 1.2)
    lens = '<Instrument><Objective ID="Objective:0" LensNA="1.2" CalibratedMagnification="60"/></Instrument>'
    xml = tifffile.tiffcomment("in.ome.tif").replace("<Image ", f"{lens}<Image ")
    tifffile.tiffcomment(
        "in.ome.tif", xml.replace("<Pixels ", '<ObjectiveSettings ID="Objective:0" Medium="Water"/><Pixels ')
    )
    cli("deblur in.ome.tif --volume --wavelength 520 -o out.tif")
    found = report_of("out.tif")["channels"][0]
    assert (found["modality"], found["pinhole"], found["immersion_index"]) == ("confocal", 2, 1.333)


def test_a_two_photon_psf_is_the_square_of_the_lasers():
    point, lens = np.pad(np.ones((1, 1, 1)), 12), LENS | {"wavelength": None, "pixel_size": (0.2, 0.06, 0.06)}
    one = blur(point, boundary="periodic", **lens | {"wavelength": 900})[8:-8, 8:-8, 8:-8]
    two = blur(point, boundary="periodic", modality="twophoton", excitation=900, **lens)[8:-8, 8:-8, 8:-8]
    assert two / two.max() == pytest.approx((one / one.max()) ** 2, abs=0.03)


@pytest.mark.parametrize("end", ["coverslip", "deepest"])
@pytest.mark.slow
def test_the_direction_of_depth_is_found(end):
    image = exposed(blur(beads((28, 48, 48)), first_slice=end, **DEEP))
    assert deblur(image, full_output=True, **DEEP)[1]["channels"][0]["first_slice"] == end


@pytest.mark.parametrize("flicker", [0, 0.05])
@pytest.mark.slow
def test_flicker_is_named(flicker):
    lamp = 1 + flicker * np.random.default_rng(2).standard_normal((20, 1, 1))
    image = exposed(lamp * (blur(beads(), **LENS) + 2e-3))
    assert any("flickers" in one for one in deblur(image, full_output=True, **LENS)[1]["warnings"]) == bool(flicker)


@pytest.mark.slow
def test_a_dense_specimen_keeps_its_light_or_is_warned_of():
    dense = ndimage.gaussian_filter(1.0 * (np.random.default_rng(3).random((44, 72, 72)) < 0.01), 0.8)
    image = exposed(blur(dense, **LENS))[12:-12, 12:-12, 12:-12]
    result, report = deblur(image, full_output=True, solver="photons", dtype="float32", **LENS)
    assert abs(result.sum() / image.sum() - 1) < 0.1 or any("fills the stack" in one for one in report["warnings"])


def wide_stack():
    write("in.tif", exposed(blur(beads((16, 60, 160)), sigma=1.2, volume=True)))
    return "deblur in.tif --volume --sigma 1.2 --dtype float32 --solver"


@pytest.mark.parametrize("name", ["photons", "edges"])
@pytest.mark.slow
def test_workers_share_the_blocks_of_one_volume_and_get_only_their_part(cli, monkeypatch, name):
    words, sent, work = wide_stack(), [], blocks._block_work
    monkeypatch.setattr(blocks, "WORTH_A_WORKER", 1000)
    monkeypatch.setattr(blocks, "_block_work", lambda *args: sent.append(pickle.dumps(call := work(*args))) or call)
    cli(words, name, "-o", "whole.tif")
    options = {"n_workers": 3, "threads_per_worker": 1, "processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address=None) as workers, Client(workers), get_task_stream() as tasks:
        cli(words, name, "-o", "shared.tif", "--scheduler", workers.scheduler_address)
    whole = read("whole.tif")
    assert len({task["worker"] for task in tasks.data}) > 1
    row = read("in.tif")[8, 30]
    assert not any(row.tobytes() in one or row.astype("float32").tobytes() in one for one in sent)
    assert np.std(read("shared.tif") - whole) < 0.08 * whole.std()


@pytest.mark.slow
def test_an_interrupted_zarr_resumes_from_its_finished_blocks(cli, monkeypatch):
    words, solved, solve, fit = wide_stack(), [], blocks.solve_frames, memory.fit
    monkeypatch.setattr(
        memory, "fit", lambda *args: (memory.replace((found := fit(*args))[0], solver_bytes=1), found[1])
    )
    monkeypatch.setattr(blocks, "solve_frames", lambda *args: solved.append(1) or solve(*args))
    with monkeypatch.context() as broken:
        broken.setattr(files, "write_image", lambda *_: Path("/").read_bytes())
        cli(words, "photons", "-o", "out.zarr", status=1)
    count = len(solved)
    next(Path().glob(".deblur-*/*.npy")).write_bytes(b"cut")
    cli(words, "photons", "-o", "out.zarr")
    assert len(solved) == count + 1 > 2
    cli(words, "photons", "-o", "fresh.tif")
    assert np.array_equal(zarr.open_array("out.zarr/0")[:], read("fresh.tif"))
    assert not any(".deblur" in name for name in files_here())
