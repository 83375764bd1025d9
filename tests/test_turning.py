"""A camera that turned about its lens while it shook."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data
from support import add_noise, psnr, read, report_of, write

from deblur_cli import blur
from deblur_cli.analysis.observation import Observation
from deblur_cli.blind import camera_path, shake
from deblur_cli.blind.frame_spectra import Band, FrameSpectra, frame_fit
from deblur_cli.blind.turning import paths_from
from deblur_cli.formats.psf_file import psf_bytes
from deblur_cli.image.facts import PHOTOGRAPH
from deblur_cli.image.sections import Section
from deblur_cli.kernels.sampled import ShakeKernel
from deblur_cli.kernels.varying import PsfField
from deblur_cli.measure.evidence import BlurOdds, Score, Trial
from deblur_cli.options.settings import Settings
from deblur_cli.picture import Candidate, Picture

SMEARED = BlurOdds(0.1, 0.1, 0.8)
SHAPE, TIME = (400, 512), np.linspace(-1, 1, 25)


def filmed(scene, roll):
    """The mean of turned and shifted copies. `roll` is in radians, to either side."""
    middle, total = (np.array(scene.shape) - 1) / 2, 0
    for angle, *shift in zip(roll * TIME, 5 * (TIME**2 - np.mean(TIME**2)), 6 * TIME, strict=True):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        total = total + ndimage.affine_transform(scene, turn, middle - turn @ middle + shift, order=1, mode="mirror")
    return total / len(TIME)


@cache
def shaken(roll):
    """Blurred, and sharp."""
    truth = (data.camera() / 255 + data.gravel() / 255)[: SHAPE[0]] / 2
    return add_noise(filmed(truth, roll), 1).astype("float32"), truth


@cache
def true_kernel(roll, y=200, x=256):
    point = np.zeros(SHAPE)
    point[y, x] = 1
    return filmed(point, roll)[y - 20 : y + 21, x - 20 : x + 21]


def likeness(one, other):
    return signal.correlate(one, other).max() / np.linalg.norm(one) / np.linalg.norm(other)


def subject_of(picture, **options):
    return Picture(Observation.of_array(picture), Settings.from_options("deblur", options), PHOTOGRAPH)


def candidate(weights):
    return Candidate.unbounded(ShakeKernel(weights / weights.sum(), (1.0, 1.0)), 10)


def refit(picture, seed):
    return paths_from(picture, Trial(seed, 0.2, Score(1.0, 0.9, SMEARED)))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose, np.flipud])
@pytest.mark.slow
def test_the_refit_finds_the_kernel_of_each_corner(turn):
    picture, seed = subject_of(turn(shaken(0.012)[0])), candidate(turn(true_kernel(0.012)))
    found = refit(picture, seed)
    places = [(y, x) for y in (1, 7) for x in (1, 7)]

    def worst(kernel):
        nodes = kernel.field.nodes
        nodes = {np.transpose: nodes.transpose(1, 0, 3, 2), np.flipud: nodes[::-1, :, ::-1]}.get(turn, nodes)
        return min(likeness(nodes[y, x], true_kernel(0.012, 50 * y, 64 * x)) for y, x in places)

    assert likeness(true_kernel(0.012), true_kernel(0.012, 50, 64)) < 0.8
    assert max(worst(one.kernel) for one in found) > 0.9
    assert frame_fit(picture, found[0].kernel).explained > 1.2 * frame_fit(picture, seed.kernel).explained


@pytest.mark.parametrize(("roll", "options"), [(0, {}), (0.012, {"region": (0, 0, 512, 400)})], ids=["still", "region"])
@pytest.mark.slow
def test_one_kernel_serves_if_the_camera_did_not_turn_or_only_a_region_was_seen(roll, options):
    rough = ndimage.gaussian_filter(true_kernel(roll), 1.5)
    kernels = [one.kernel for one in refit(subject_of(shaken(roll)[0], **options), candidate(rough))]
    assert not any(one.field for one in kernels)
    assert max(likeness(one.weights, true_kernel(roll)) for one in kernels) > 0.9


@pytest.mark.slow
def test_a_small_frame_is_not_refitted_and_a_huge_shake_does_no_harm():
    assert not refit(subject_of(shaken(0)[0][:300]), candidate(true_kernel(0)))
    found = refit(subject_of(shaken(0)[0]), candidate(np.eye(241)))
    assert all(np.isfinite(one.kernel.weights).all() for one in found)


def test_the_misfits_gradient_is_its_slope():
    rng = np.random.default_rng(0)
    squares = np.array([shaken(0.012)[0][:128, at : at + 128] for at in (0, 300)])
    path, direction = rng.normal(size=(2, camera_path.TERMS, 3)) * [[[2]], [[0.003]]]
    misfit = Band(FrameSpectra(squares, np.array([(-0.4, -0.6), (-0.4, 0.3)])), 1.2).misfit_near(path)
    rise = misfit(path + direction)[0] - misfit(path - direction)[0]
    assert rise == pytest.approx(2 * np.vdot(misfit(path)[1], direction), rel=0.02)


def test_nine_nodes_blur_as_the_turning_camera_does():
    path = np.zeros((camera_path.TERMS, 3))
    path[0, 0] = 6
    corner, truth = np.hypot(*SHAPE) / 2, shaken(0)[1]
    places = np.stack(np.meshgrid(*(np.linspace(-n / 2, n / 2, 9) for n in SHAPE), indexing="ij"), -1) / corner
    nodes = camera_path.drawn(path, places.reshape(-1, 2))
    angles = np.degrees(6 / corner * np.cos(np.pi * (np.arange(12) + 0.5) / 12))
    wanted = np.mean([ndimage.rotate(truth, angle, reshape=False, order=1) for angle in angles], 0)
    inside = np.s_[16:-16, 16:-16]
    found = blur(truth, psf=nodes.reshape(9, 9, *nodes.shape[1:]))
    assert psnr(found[inside], wanted[inside]) > psnr(truth[inside], wanted[inside]) + 12


def test_fields_of_three_and_of_nine_nodes_share_a_file(tmp_path):
    coarse = np.random.default_rng(0).random((3, 3, 5, 5))
    (tmp_path / "psf.tif").write_bytes(psf_bytes([coarse, np.ones((9, 9, 5, 5))], "tiff", {}))
    assert PsfField(read(tmp_path / "psf.tif")[:, :, 0]).coarse == pytest.approx(coarse)


def test_the_lattice_is_its_own_mirror_image():
    boxes = np.array(Section(Observation.of_array(np.eye(700, 1000)).channel.planes).lattice(100, 2, 12))
    assert boxes.shape == (3, 4, 4)
    assert (boxes[..., :2] + boxes[::-1, ::-1, :2] + 200 == (700, 1000)).all()


@pytest.fixture
def first_round(monkeypatch):
    """Stands in for the search for a shake, which fails on this frame. It finds the kernel of one corner."""

    monkeypatch.setattr(shake, "propose", lambda _: [candidate(true_kernel(0.012, 50, 64))])
    write("in.tif", shaken(0.012)[0])


@pytest.mark.slow
def test_a_turned_picture_is_restored_to_its_corners_and_its_saved_field_repeats_that(cli, first_round):
    cli("deblur in.tif --scene photograph -o a.tif --save-psf psf.tif --plot look.png")
    report, (blurred, truth) = report_of("a.tif"), shaken(0.012)
    (channel,), result = report["channels"], read("a.tif")
    for corner in (
        (rows, columns) for rows in (slice(16, 140), slice(-140, -16)) for columns in np.s_[16:140, -140:-16]
    ):
        assert psnr(result[corner], truth[corner]) > psnr(blurred[corner], truth[corner]) + 1.5
    (chosen,) = (one["description"] for one in channel["candidates"] if one["chosen"])
    assert chosen.endswith("turning")
    assert channel["varies"]
    assert not report["warnings"]
    cli(f"deblur in.tif -o b.tif {report['repeat']}")
    assert psnr(read("b.tif"), result) > 50


@pytest.mark.slow
def test_a_png_holds_the_middle_of_a_field_and_says_so(cli, first_round):
    cli("deblur in.tif --scene photograph -o a.tif --save-psf psf.png")
    assert likeness(read("psf.png") / 65535, true_kernel(0.012)) > 0.9
    assert "holds only that of the middle" in report_of("a.tif")["warnings"][0]
    assert report_of("a.tif")["repeat"] is None
