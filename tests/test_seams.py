"""What every kernel, estimator, solver and format must do. A new row of a table is tested here by being listed."""

import tracemalloc
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from cases import DISC, HOOK, X, Y, night, shot, trail
from scipy import fft, ndimage, signal
from support import add_noise, crop, photo, psnr, random_pixels, read, report_of, soft, write
from vendor_files import czi_file, dv_file, ims_file, lif_file, nd2_file, zarr_file

from deblur_cli import blur, deblur
from deblur_cli.analysis.observation import Observation
from deblur_cli.blind.table import ESTIMATORS, Pace, proposals
from deblur_cli.formats.table import FORMATS, WRITTEN
from deblur_cli.image.channel import split
from deblur_cli.image.facts import PHOTOGRAPH
from deblur_cli.image.grid import Grid, fourier_frequencies
from deblur_cli.image.image import Image, Layout
from deblur_cli.image.workspace import Workspace
from deblur_cli.kernels.convolution import Convolution
from deblur_cli.kernels.families import FAMILIES
from deblur_cli.options.kernel import KernelSpec
from deblur_cli.options.method import SOLVERS, GridSpec, NoiseSpec, SolverSpec
from deblur_cli.options.settings import Settings
from deblur_cli.picture import Picture
from deblur_cli.solvers.base import Task, solver_named
from deblur_cli.solvers.photograph import solve_array
from deblur_cli.solvers.photons import solver as photons
from deblur_cli.solvers.problem import Problem


@pytest.fixture(autouse=True)
def few_rounds(monkeypatch):
    monkeypatch.setitem(photons.MOST_ITERATIONS, 2, 30)


GRID = Grid((63, 67), (1.0, 1.0))
families = pytest.mark.parametrize("family", [name for name, one in FAMILIES.items() if one.example])
solvers = pytest.mark.parametrize("solver", SOLVERS)


def kernel_of(family, grid=GRID):
    example = FAMILIES[family].example
    kernel = KernelSpec.from_options(example).build(GridSpec(example.get("pixel_size")).on(grid.shape))
    return kernel.scaled(1 / example.get("pixel_size", 1))


def weights_of(kernel):
    return fft.fftshift(fft.irfftn(kernel.otf(fourier_frequencies(GRID.shape, GRID.spacing)), GRID.shape))


@families
@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
def test_a_kernel_blurs_as_the_direct_sum_of_its_weights(family, boundary, mode):
    image, weights = random_pixels((47, 45), float), weights_of(kernel_of(family))[9:-9, 11:-11]
    found = blur(image, boundary=boundary, **FAMILIES[family].example)
    assert found == pytest.approx(ndimage.convolve(image, weights, mode=mode), abs=1e-7)


@families
def test_a_kernel_is_true_to_what_it_says_of_itself(family):
    kernel = kernel_of(family)
    weights = weights_of(kernel)
    inside = tuple(
        slice(n // 2 - int(r), n // 2 + int(r) + 1) for n, r in zip(GRID.shape, kernel.support(GRID), strict=True)
    )
    assert weights.sum() == pytest.approx(1)
    assert weights[inside].sum() > 0.99
    assert not kernel.is_even or (np.allclose(weights, weights[::-1]) and np.allclose(weights, weights[:, ::-1]))
    assert {kernel} == {kernel_of(family)}
    assert {"tau", "sigma"} <= kernel.describe().keys()


@families
def test_the_blur_and_its_adjoint_pass_the_dot_test(family):
    frame = Grid((21, 33), GRID.spacing)
    operator = Convolution(kernel_of(family), frame, GRID.shape)
    scene, data = random_pixels(GRID.shape, "float32") - 0.5, random_pixels(frame.shape, "float32", 1) - 0.5
    assert np.vdot(operator.forward(scene), data) == pytest.approx(np.vdot(scene, operator.adjoint(data)), abs=1e-4)


@families
def test_a_kernel_can_be_undone(family):
    options, truth = FAMILIES[family].example, photo(side=160)
    blurred = add_noise(crop(blur(truth, **options)), 0.5)
    assert psnr(deblur(blurred, **options), crop(truth)) > psnr(blurred, crop(truth)) + 2


BLURS = {
    "heat": np.exp(-(X**2 + Y**2) / 8),
    "ellipse": np.exp(-((X + Y) ** 2 / 40 + (X - Y) ** 2 / 4)),
    "defocus": DISC,
    "motion": trail(np.linspace(0, 13, 90) * np.exp(-0.7j)),
    "shake": HOOK,
    "lamps": HOOK,
    "points": HOOK,
    "spots": np.exp(-(X**2 + Y**2 + X * Y) / 6),
}


@pytest.mark.parametrize("family", ESTIMATORS)
@pytest.mark.parametrize("turn", [np.asarray, np.rot90, np.flipud])
@pytest.mark.slow
def test_an_estimator_proposes_its_own_familys_blur_however_the_picture_is_turned(family, turn):
    blurred, true = shot(BLURS[family], side=224)[0], turn(BLURS[family])
    if family in ("lamps", "points"):
        blurred = night(HOOK, power=8)[0]
    if ESTIMATORS[family].pace == Pace.FIRST:
        points = np.random.default_rng(0).random(blurred.shape) < 5e-4
        blurred = add_noise(ndimage.convolve(1.0 * points, BLURS[family]), 0.3)
    observation = Observation.of_array(turn(blurred).copy())
    picture = Picture(observation, Settings.from_options("deblur", {}), PHOTOGRAPH)
    found = [one.kernel.weights_on(observation.grid) for one in proposals(picture, [family])]
    likeness = max(signal.correlate(one, true).max() / np.linalg.norm(one) for one in found) / np.linalg.norm(true)
    assert likeness > (0.75 if family == "lamps" else 0.88)  # a lamp's own size widens its trace


def posed(shape, family, boundary):
    """A problem, with the array that its result goes to, and the truth."""
    truth = np.resize(np.tile(photo(side=256), (3, 3))[: shape[-2] + 32, : shape[-1] + 32], np.add(shape, 32))
    blurred = add_noise(crop(blur(truth, **FAMILIES[family].example)), 1).astype("float32")
    result, grid = np.empty_like(blurred), Grid(shape, (1.0, 1.0))
    (channel,) = split(Image(blurred, Layout("YX", 1.0)), result, False, Workspace())
    problem = Problem(Observation(channel, grid, Workspace()), kernel_of(family, grid), boundary, NoiseSpec())
    return problem, blurred, result, crop(truth)


@solvers
@pytest.mark.parametrize(("family", "boundary"), [("heat", "reflect"), ("heat", "free"), ("measured", "free")])
@pytest.mark.slow
def test_a_solver_recovers_a_scene(solver, family, boundary):
    problem, blurred, _, truth = posed((151, 173), family, boundary)
    result = solve_array(solver_named(solver)(problem, problem.auto_beta, SolverSpec()), blurred)
    assert psnr(result, truth) > psnr(blurred, truth) + 1.2


@solvers
@pytest.mark.parametrize("boundary", ["reflect", "free"])
@pytest.mark.slow
def test_a_solver_stays_under_its_stated_memory(solver, boundary):
    problem, *_ = posed((600, 640), "heat", boundary)
    kind, beta = solver_named(solver), problem.auto_beta
    stated = kind.memory(Task(problem.observation.grid, problem.kernel, boundary, 4, 1, 1))
    problem.observation.release_spectra()
    tracemalloc.start()
    try:
        kind(problem, beta, SolverSpec()).solve(problem.observation)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    slabs = 4 << 20  # the planner counts these itself
    assert 0 < peak < stated.plane + stated.shared + slabs


# Those that need a library of their own are tested with it.
plain_formats = pytest.mark.parametrize("name", [name for name, one in FORMATS.items() if not one.library])


def file_in(name, cli):
    path = Path("in" + FORMATS[name].suffixes[0])
    if name in WRITTEN:
        write("source.png", soft())
        cli("blur source.png --sigma 0 -o", path)
    else:
        PIL.Image.fromarray(soft()).save(path, lossless=True, quality=98)
    return path


@plain_formats
def test_a_format_gives_its_pixels_back_whatever_the_file_is_called(cli, name):
    file_in(name, cli).rename("nameless")
    cli("blur nameless --sigma 0 -o back.tif")
    back = np.atleast_3d(read("back.tif"))[..., 0]
    assert np.abs(back.astype(int) - soft()).max() <= (6 if name in ("jpeg", "avif") else 0)


@plain_formats
def test_a_truncated_file_is_refused_by_name(cli, name):
    path = file_in(name, cli)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert f"{path}: this {name.upper()} is damaged" in cli("deblur --sigma 1 -o out.tif", path, status=1).err
    assert not Path("out.tif").exists()


# Each fault that instruments' files have, asked of every format that can have it.
STACK = 1 + random_pixels((3, 2, 4, 20, 24), "uint16") // 2  # time, channel, depth and plane


def images_in(path):
    with tifffile.TiffFile(path) as tiff:
        return [series.asarray() for series in tiff.series]


@pytest.mark.parametrize("make", [czi_file, dv_file, ims_file, lif_file, nd2_file, zarr_file])
def test_rows_come_out_as_they_are_displayed(cli, make):
    cli("blur --sigma 0 -o out.png", make(STACK[:1, :1, :1]))
    assert np.array_equal(read("out.png"), STACK[0, 0, 0])


@pytest.mark.parametrize("make", [czi_file, lif_file, nd2_file])
def test_colours_come_out_with_red_first(cli, make):
    colours = random_pixels((1, 1, 2, 20, 24, 3))
    cli("blur --sigma 0 -o out.ome.tif", make(colours))
    assert np.array_equal(read("out.ome.tif"), colours[0, 0])


@pytest.mark.parametrize(
    ("make", "rest"), [(czi_file, STACK[2, :, :2]), (nd2_file, STACK[2, :, :2]), (ims_file, STACK[2, 0])]
)
def test_only_recorded_planes_are_used_and_none_is_lost(cli, make, rest):
    cli("blur --sigma 0 -o out.ome.tif", make(STACK, recorded=20))
    assert [image.tolist() for image in images_in("out.ome.tif")] == [STACK[:2].tolist(), rest.tolist()]
    assert "Only 20 of the 24 planes were recorded" in report_of("out.ome.tif")["notes"][0]


@pytest.mark.parametrize("make", [dv_file, lif_file, zarr_file])
def test_an_empty_axis_is_refused(cli, make):
    assert "in." in cli("blur --sigma 1 -o out.tif", make(STACK[:, :, :0]), status=1).err
    assert not Path("out.tif").exists()


@pytest.mark.parametrize(
    ("make", "claim", "status"),
    [
        *((make, {"width": 50_000_000}, 1) for make in (ims_file, lif_file)),
        (dv_file, {"width": 60_000}, 1),
        (nd2_file, {"width": 5_000_000}, 1),
        (nd2_file, {"times": 5_000_000}, 0),
        (lambda pixels, **claim: zarr_file(0 * pixels, **claim), {"chunks": (1, 1, 512, 2048, 2048)}, 1),
    ],
)
def test_nothing_grows_with_a_size_that_a_file_only_claims(cli, make, claim, status):
    cli("blur --sigma 0 -o warm.tif", make(STACK))  # so that its libraries are loaded
    name = make(STACK, **claim)
    tracemalloc.start()
    try:
        cli("blur --sigma 0 -o out.tif --max-memory 4G", name, status=status)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()
