"""Work that does not fit in memory gives the same result through scratch files."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage
from support import files_here, photo, psnr, random_pixels, read, report_of, soft, write

from deblur_cli import blur, machine
from deblur_cli.analysis.observation import Observation
from deblur_cli.batch import memory
from deblur_cli.defects import find
from deblur_cli.image import mapped
from deblur_cli.image.workspace import Workspace
from deblur_cli.solvers import blocks
from deblur_cli.solvers.photons import solver as photons

WAYS = {
    "streamed": {"keep_spectra": False, "pixels_on_disk": True},
    "in strips": {"keep_spectra": False, "pixels_on_disk": True, "strip_bytes": 3000},
}
# Reports the peak of this process alone: getrusage would start from the parent's.
MEASURED = """
import atexit
from deblur_cli.__main__ import main

atexit.register(lambda: print(open("/proc/self/status").read()))
main()
"""


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("options", "storage"),
    [
        ("--sigma 1.5 --tau 0.5", {}),
        ("--sigma 1.5 --boundary periodic --rule morozov", {"tile": (16, 16), "compression": "zlib"}),
        ("--sigma 1x1.5x1.5 --volume", {"byteorder": ">"}),
        ("", {"rowsperstrip": 7, "compression": "lzw"}),
    ],
)
@pytest.mark.slow
def test_scratch_files_change_nothing(cli, monkeypatch, way, options, storage):
    plane = soft(70, "float32")[:, :65]
    pixels = np.stack([plane, plane[::-1], plane**2, plane[:, ::-1], plane])
    pixels[1, 3, 4] = np.nan
    write("in.tif", pixels, **storage)
    cli(f"deblur in.tif {options} -o whole.tif")
    monkeypatch.setattr(memory, "fit", lambda needs, pool, base: (replace(base, **WAYS[way]), 0))
    cli(f"deblur in.tif {options} -o parts.tif")
    assert read("parts.tif") == pytest.approx(read("whole.tif"), abs=1e-5, nan_ok=True)
    assert report_of("parts.tif")["channels"][0]["beta"] == pytest.approx(report_of("whole.tif")["channels"][0]["beta"])
    assert len(files_here()) == 5


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("shape", [(5120, 5120), (100, 512, 512)])
@pytest.mark.slow
def test_the_whole_process_stays_under_the_limit(cli, shape):
    pixels = np.rint(60000 * photo(side=512)).astype("uint16")
    write("in.tif", np.tile(pixels, (10, 10) if len(shape) == 2 else (100, 1, 1)))
    arguments = "deblur in.tif -q --sigma 1 --tau 0.5 --jobs 2"
    command = [sys.executable, "-c", MEASURED, *arguments.split(), "-o", "small.tif", "--max-memory", "180M"]
    assert int(re.search(r"VmHWM:\s*(\d+)", subprocess.check_output(command, text=True))[1]) < 180 * 1024
    cli(f"{arguments} -o large.tif")
    assert np.abs(read("small.tif").astype("int32") - read("large.tif")).max() <= 1


def test_what_cannot_fit_is_refused_with_a_size_that_is_enough(cli):
    write("in.tif", soft())
    said = cli("deblur in.tif --sigma 1 --boundary free --max-memory 20M", status=1).err
    assert files_here() == ["in.tif"]
    cli("deblur in.tif --sigma 1 --boundary free --max-memory", re.search(r"it needs (\S+)", said)[1])


def test_scratch_space_is_checked_first(cli, monkeypatch):
    write("in.tif", random_pixels((4000, 4000)))
    monkeypatch.setattr(memory.shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    limit = machine.resident_memory() + (120 << 20)
    said = cli("deblur in.tif --sigma 1 --jobs 1 --scratch-dir spare --max-memory", limit, status=1).err
    assert re.search("scratch space in .*spare", said)
    assert files_here() == ["in.tif"]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": 9000,
                "job/memory.current": 5000,
                "job/memory.stat": "inactive_file 600\nactive_file 400",
            },
        ),
        (
            "3:cpu:/\n2:memory:/job",
            {
                "memory/job/memory.limit_in_bytes": 9000,
                "memory/job/memory.usage_in_bytes": 5000,
                "memory/job/memory.stat": "total_inactive_file 1000",
            },
        ),
    ],
)
def test_a_containers_limit_counts_and_its_cache_does_not(membership, files):
    for name, content in {"job/step/memory.max": "max", "member": membership, **files}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{content}\n")
    assert machine.available_memory(Path(), Path("member")) == 5000
    assert machine.available_memory(Path(), Path("absent")) > 1 << 20


@pytest.mark.slow
def test_many_cores_with_modest_memory_mean_fewer_threads(cli):
    write("in.tif", soft())
    cli(
        "deblur in.tif --sigma 1.5 --refine --jobs 64 --max-memory",
        machine.resident_memory() + (600 << 20),
    )
    assert read("in_deblurred.tif").std() > soft().std()


@pytest.mark.parametrize(
    ("shape", "options", "loss"),
    [
        ((200, 230), "--psf psf.tif", 0.1),
        ((200, 230), "--sigma 1.5 --boundary free --at-time 0.1", 0.1),
        ((200, 230), "--sigma 1.5 --solver edges", 0.2),
        ((200, 230), "--sigma 1.5 --solver photons", 0.3),
        ((12, 120, 130), "--sigma 1.5 --volume --solver photons", 0.3),
    ],
)
@pytest.mark.slow
def test_blocks_leave_no_seams(cli, monkeypatch, shape, options, loss):
    monkeypatch.setattr(photons, "MOST_ITERATIONS", {2: 16, 3: 10})
    truth = np.broadcast_to(3000 * photo(side=256)[: shape[-2], : shape[-1]] ** 2, shape)
    psf = write("psf.tif", np.outer(np.hanning(9), [1, 3, 4, 2, 1, 1, 0]))
    pixels = blur(truth, photons=3000, **({"psf": psf} if "psf" in options else {"sigma": 1.5})).astype("float32")
    pixels[..., 100:104, 60:120] = np.nan
    write("in.tif", pixels)
    cli(f"deblur in.tif {options} -o whole.tif")
    counts, plan = [], blocks.plan_blocks
    monkeypatch.setattr(blocks, "plan_blocks", lambda *args: counts.append(found := plan(*args)) or found)
    tight = WAYS["streamed"] | {"solver_bytes": 1}
    monkeypatch.setattr(memory, "fit", lambda needs, pool, base: (replace(base, **tight), 0))
    cli(f"deblur in.tif {options} -o parts.tif")
    known = np.isfinite(pixels)
    assert np.prod(counts[0][0].counts) >= 4
    assert np.array_equal(np.isfinite(read("parts.tif")), known)
    assert psnr(read("parts.tif")[known], truth[known]) > psnr(read("whole.tif")[known], truth[known]) - loss


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.slow
def test_a_volume_with_a_psf_stays_under_the_limit():
    write("in.tif", np.tile(np.rint(60000 * photo(side=512)).astype("uint16"), (24, 1, 1)))
    write("psf.tif", np.ones((3, 5, 5), "float32"))
    arguments = "deblur in.tif -q --volume --psf psf.tif --jobs 1 --max-memory 240M"
    said = subprocess.check_output([sys.executable, "-c", MEASURED, *arguments.split()], text=True)
    assert int(re.search(r"VmHWM:\s*(\d+)", said)[1]) < 240 * 1024


@pytest.mark.parametrize(
    "index",
    [
        np.s_[1:37:2, 5, 3:9],
        np.s_[:, ::7, ::9],
        (np.array([[39], [0], [17], [16]]), 8, np.array([3, 500])),
        np.s_[4:4, 1],
    ],
)
def test_a_mapped_volume_is_read_in_runs_with_the_same_values(index):
    volume = Workspace(pixels_on_disk=True).allocate((40, 256, 512), "float32")
    volume[...] = expected = np.random.default_rng(0).random(volume.shape, "float32")
    assert np.array_equal(mapped.read(volume, index), expected[index])


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_section_through_a_mapped_volume_leaves_it_on_disk():
    volume = Workspace(pixels_on_disk=True).allocate((100, 256, 512), "float32")
    mapped.copy_blocks(volume, np.broadcast_to(np.float32(1), volume.shape))
    before = machine.resident_memory()
    assert mapped.read(volume, np.s_[:, ::16, :4]).sum() == 6400
    assert machine.resident_memory() - before < volume.nbytes / 4


def test_the_places_of_a_deep_stack_are_not_all_kept_where_memory_is_short():
    pixels = np.random.default_rng(0).poisson(5 + 200 * (np.random.default_rng(1).random((60, 64, 64)) < 0.01))
    search = find._Search(Observation.of_array(1.0 * pixels).channel, Workspace(solver_bytes=1 << 20))
    search.run(find._fill)
    assert 0 < len(search._places) < 10


def test_the_trials_transform_is_planned_for_under_the_photon_solver(cli, monkeypatch):
    planned, fit = [], memory.fit
    monkeypatch.setattr(memory, "fit", lambda needs, *others: planned.append(needs(1)) or fit(needs, *others))
    write("in.tif", soft())
    cli("deblur in.tif --sigma 1.5 --solver photons --iterations 1")
    assert planned[0].transform >= 4 * soft().size


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.slow
def test_the_size_that_a_refusal_names_has_room_for_the_networks(cli):
    disc = np.hypot(*np.mgrid[-5:6, -5:6])[..., None] < 4.5
    write("in.png", np.rint(255 * ndimage.convolve(photo("coffee", 400), disc / disc.sum())).astype("uint8"))
    command = [sys.executable, "-c", MEASURED, "deblur", "in.png", "-q", "--jobs", "1", "--max-memory"]
    enough = int(
        re.search(r"it needs (\d+)M", subprocess.run([*command, "60M"], capture_output=True, text=True).stderr)[1]
    )
    said = subprocess.check_output([*command, f"{enough}M"], text=True)
    assert report_of("in_deblurred.png")["solver"] == "weighted"
    assert int(re.search(r"VmHWM:\s*(\d+)", said)[1]) < enough * 1024
