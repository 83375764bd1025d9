"""The photons solver, against plain Richardson-Lucy and against the light that went in."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage, signal
from support import add_noise, crop, diffuse, photo, psnr, read, report_of, write

from deblur_cli import blur, deblur
from deblur_cli.image.grid import Grid
from deblur_cli.image.workspace import Workspace
from deblur_cli.options.kernel import KernelSpec
from deblur_cli.pipeline import restore as inquiry
from deblur_cli.solvers.photons import iteration, selection, solver

Y, X = np.mgrid[-12:13, -12:13]
MOFFAT = (1 + (X**2 + Y**2) / 16) ** -3.0
MOFFAT /= MOFFAT.sum()
GAIN, OFFSET, SKY = 3.0, 200, 40


def star_field(side=150, count=60, seed=0):
    rng, scene = np.random.default_rng(seed), np.zeros((side, side))
    scene[tuple(rng.integers(0, side, (2, count)))] = 10 ** rng.uniform(3, 5, count)
    return ndimage.gaussian_filter(scene, 0.7)


def exposed(scene, psf=MOFFAT, sky=SKY):
    rng, inner = np.random.default_rng(1), (slice(11, -11),) * 2
    photons = rng.poisson(signal.fftconvolve(scene, psf, "same").clip(0) + sky)[..., *inner]
    return (GAIN * photons + rng.normal(OFFSET, 2, photons.shape)).astype("float32"), GAIN * (
        scene[..., *inner] + sky
    ) + OFFSET


def richardson_lucy(counts, psf, sky, rounds):
    """The textbook form, by direct convolutions, with a free border."""
    seen = signal.convolve(np.ones_like(counts), psf[::-1, ::-1], "full")
    scene = np.full(seen.shape, counts.mean() - sky) * (seen > 0.01)
    for _ in range(rounds):
        ratio = counts / (signal.convolve(scene, psf, "valid") + sky)
        scene = scene * signal.convolve(ratio, psf[::-1, ::-1], "full") / np.maximum(seen, 0.01)
        yield scene[len(psf) // 2 : -(len(psf) // 2), len(psf) // 2 : -(len(psf) // 2)] + sky


def test_without_momentum_a_round_is_richardson_lucys(monkeypatch):
    for name, value in (("DAMPING", {2: 1e12}), ("BAND_TOLERANCE", 0), ("MOST_STEP", 1e6)):
        monkeypatch.setattr(iteration, name, value)
    psf = np.array([[0, 1, 0], [1, 4, 3], [0, 2, 1]]) / 12
    counts = np.random.default_rng(0).poisson(5 + 50 * photo(side=21)).astype("float32")
    grid = Grid(counts.shape, (1.0, 1.0))
    kernel = KernelSpec.from_options({"psf": psf}).build(grid)
    ours = iteration.Iteration(
        iteration.Counts(counts, None, 5.0), kernel, grid, (27, 27), iteration.Smoothing(0), Workspace()
    )
    ours._step = 1  # it is longer on a background
    for expected in richardson_lucy(counts.astype(float), psf, 5, 4):
        ours.step()
        assert ours.scene[:21, :21] + 5 == pytest.approx(expected, rel=1e-4)


@pytest.fixture(scope="module")
def stars():
    image, truth = exposed(star_field())
    return image, truth, *deblur(image, psf=MOFFAT, refine=True, full_output=True)


@pytest.mark.slow
def test_it_beats_richardson_lucy_at_its_best_round(stars):
    image, truth, result, _ = stars
    rounds = richardson_lucy((image.astype(float) - OFFSET) / GAIN, MOFFAT, SKY, 300)
    assert psnr(result, truth) > max(psnr(GAIN * one + OFFSET, truth) for one in rounds) + 1


def test_the_camera_and_the_ground_are_found_and_reported(stars):
    image, _, result, report = stars
    found = report["channels"][0]["photons"]
    assert (report["solver"], report["refine"]) == ("photons", True)
    assert found["camera_gain"] == pytest.approx(GAIN, rel=0.25)
    assert found["background"] == pytest.approx(OFFSET + GAIN * SKY, abs=2 * GAIN)
    assert result.min() >= min(image.min(), found["background"] - 5 * GAIN * SKY**0.5)


def test_it_keeps_the_light_of_the_frame_and_of_each_star(stars):
    _, truth, result, _ = stars
    assert (result - OFFSET).sum() == pytest.approx((truth - OFFSET).sum(), rel=0.01)
    ours, true = (ndimage.uniform_filter(one - OFFSET - GAIN * SKY, 7) for one in (result, truth))
    bright = (truth == ndimage.maximum_filter(truth, 9)) & (49 * true > GAIN * 1e4)
    assert np.median(np.abs(ours / true - 1)[bright]) < 0.03


@pytest.mark.slow
def test_it_repeats_whatever_the_threads_and_takes_a_stated_camera(stars):
    image, truth, result, _ = stars
    assert np.array_equal(deblur(image, psf=MOFFAT, solver="photons", jobs=1), result)
    told, report = deblur(image, psf=MOFFAT, solver="photons", background=320, camera_gain=GAIN, full_output=True)
    assert [report["channels"][0]["photons"][key] for key in ("background", "camera_gain")] == [320, GAIN]
    assert psnr(told, truth) > psnr(image, truth) + 10


@pytest.mark.slow
def test_saturated_and_missing_pixels_are_left_out_of_the_fit(stars):
    image, truth, *_ = stars
    spoilt = np.minimum(image, 6000)
    spoilt[60:70, 60:90] = np.nan
    result = deblur(spoilt, psf=MOFFAT, solver="photons")
    far = ~ndimage.binary_dilation(~(spoilt < 6000), iterations=3)
    np.testing.assert_array_equal(result[~(spoilt < 6000)], spoilt[~(spoilt < 6000)])
    assert psnr(result[far], truth[far]) > psnr(image[far], truth[far]) + 6


def test_a_dim_scene_gains_no_light():
    image, truth = exposed(ndimage.gaussian_filter(star_field(), 1) / 300, sky=0.3)
    assert (deblur(image, psf=MOFFAT, solver="photons") - OFFSET).sum() == pytest.approx(
        (truth - OFFSET).sum(), rel=0.03
    )


def test_a_wrong_kernel_does_not_turn_solid_things_into_specks():
    cells = 3000.0 * (ndimage.gaussian_filter(np.random.default_rng(2).standard_normal((150, 150)), 6) > 0.05)
    image, truth = exposed(cells, (np.hypot(X, Y) <= 6) / 113)
    assert psnr(deblur(image, sigma=3.4, solver="photons"), truth) > psnr(image, truth)


def test_refine_gives_filaments_to_the_photon_solver_and_solid_things_to_the_other():
    field = ndimage.gaussian_filter(np.random.default_rng(2).standard_normal((220, 220)), 16)
    solid = field > np.quantile(field, 0.7)
    outlines = ndimage.gaussian_filter(1.0 * (solid ^ ndimage.binary_erosion(solid)), 1.5)
    psf = np.exp(-(X**2 + Y**2) / 6) / (6 * np.pi)
    images = (exposed(1000.0 * scene, psf)[0] for scene in (outlines, solid))
    reports = (deblur(one, psf=psf, refine=True, scene="fluorescence", full_output=True)[1] for one in images)
    assert [one["channels"][0]["solver"] for one in reports] == ["photons", "edges"]


@pytest.mark.slow
def test_a_widefield_volume():
    rng, optics = (
        np.random.default_rng(0),
        {"na": 1.3, "wavelength": 520, "pixel_size": (0.2, 0.08, 0.08), "volume": True},
    )
    truth = 20 + ndimage.gaussian_filter(3e4 * (rng.random((20, 56, 56)) < 5e-4), 0.8)
    image = blur(truth, photons=400, **optics)[3:-3, 6:-6, 6:-6]
    linear, refined = (psnr(deblur(image, solver=name, **optics), truth[3:-3, 6:-6, 6:-6]) for name in ("linear", None))
    assert refined > linear + 3 > psnr(image, truth[3:-3, 6:-6, 6:-6]) + 4


def test_the_threshold_follows_the_scatter_of_the_gradient_under_noise(monkeypatch):
    monkeypatch.setattr(iteration, "BOOST_FLOOR", 1e6)  # so that the back-projection is the kernel's mirror image
    rng, (z, y, x) = np.random.default_rng(0), np.mgrid[-2:3, -3:4, -3:4]
    psf = np.exp(-(z**2 + (y - x / 2) ** 2 + x**2) / 4)
    psf /= psf.sum()
    model, grid = np.broadcast_to(np.linspace(10, 200, 24), (12, 16, 24)), Grid((12, 16, 24), (1.0,) * 3)
    counts = iteration.Counts(rng.poisson(model).astype("float32"), None, 5.0)
    kernel = KernelSpec.from_options({"psf": psf}).build(grid)
    ours = iteration.Iteration(counts, kernel, grid, (18, 24, 32), iteration.Smoothing(0), Workspace())
    gradients = [signal.correlate(rng.poisson(model) / model - 1, psf, "same") for _ in range(300)]
    scatter = np.std(gradients, 0).mean((0, 1))
    assert ours._threshold[:12, :16, :24].mean((0, 1)) == pytest.approx(iteration.THRESHOLD * scatter, rel=0.04)


@pytest.mark.slow
def test_the_ground_of_a_stack_is_found_under_its_haze():
    optics = {"na": 1.3, "wavelength": 520, "pixel_size": (0.2, 0.08, 0.08), "volume": True}
    truth = 10 + ndimage.gaussian_filter(1e5 * (np.random.default_rng(0).random((20, 56, 56)) < 2e-4), 0.8)
    image = blur(truth, photons=2000, **optics)
    found = deblur(image, solver="photons", full_output=True, **optics)[1]["channels"][0]["photons"]
    assert np.quantile(image, 0.01) > 15
    assert found["background"] == pytest.approx(10, rel=0.15)


@pytest.mark.slow
def test_haze_from_outside_a_stack_does_not_become_specks_inside(monkeypatch):
    optics = {"na": 1.3, "wavelength": 520, "pixel_size": (0.2, 0.08, 0.08), "volume": True}
    truth, (z, y, x) = np.full((36, 64, 64), 3.0), np.ogrid[:36, :64, :64]
    for centre in ((4, 20, 20), (5, 44, 40), (31, 24, 44), (30, 42, 20), (18, 32, 32)):
        truth[(z - centre[0]) ** 2 + (y - centre[1]) ** 2 + (x - centre[2]) ** 2 < 12] = 1000
    image, empty = blur(truth, photons=100, **optics)[10:-10], ~ndimage.maximum_filter(truth[10:-10] > 3, 7)

    monkeypatch.setattr(solver, "choose", lambda *_, **__: (0, iteration.Smoothing(0.7), 30))

    monkeypatch.setattr(inquiry, "mend", lambda *_: None)  # which would hide them

    def specks():
        return deblur(image, solver="photons", **optics)[empty].std()

    held_back = specks()
    monkeypatch.setattr(iteration, "THRESHOLD", 0)
    assert held_back < 0.8 * specks()


def test_a_model_is_not_marked_down_for_light_that_the_result_will_get_back():
    rng, truth = np.random.default_rng(0), (20 + 200 * photo(side=64)).astype("float32")
    seen, held_out = (rng.poisson(share * truth).astype("float32") for share in (0.8, 0.2))

    def score(model):
        fixed = SimpleNamespace(counts=(seen, None, 0), smoothing=None, step=lambda out: np.copyto(out, model))
        return selection._score(fixed, held_out, 1, 1).score

    assert score(0.8 * truth - 5) == pytest.approx(score(0.8 * truth), abs=0.1)
    assert score(0.7 * truth) > score(0.8 * truth) + 10


def test_doubt_of_the_kernel_takes_rounds_away_by_degrees():
    rounds = np.array([solver.iterations_allowed(400, 30, possible) for possible in np.linspace(30, 70, 100)])
    assert (rounds[0], rounds[-1]) == (400, 94)
    assert ((rounds[1:] <= rounds[:-1]) & (rounds[1:] > 0.9 * rounds[:-1])).all()


def test_refine_takes_edges_for_a_photograph_and_says_so(cli):
    write("in.tif", add_noise(crop(diffuse(photo(side=128), 2)), 1))
    assert "solver     edges" in cli("deblur in.tif --sigma 2 --refine -o out.tif").out
    assert report_of("out.tif")["solver"] == "edges"


def test_refining_digs_no_moats_in_a_dark_ground():
    cells = 3000.0 * (ndimage.gaussian_filter(np.random.default_rng(2).standard_normal((150, 150)), 6) > 0.07)
    image, _ = exposed(cells)
    ground = OFFSET + GAIN * SKY
    assert deblur(image, sigma=2.6, solver="linear").min() < ground - 400
    assert deblur(image, sigma=2.6, solver="edges").min() > ground - 40


def test_blur_adds_photon_noise(cli):
    write("in.tif", np.tile(np.float32([[100, 900]]).repeat(100, 1), (200, 1)))
    cli("blur in.tif --sigma 0 --photons 300 --seed 4 -o out.tif")
    assert report_of("out.tif")["channels"][0]["camera_gain"] == 3
    assert [half.var() for half in np.hsplit(read("out.tif"), 2)] == pytest.approx([300, 2700], rel=0.05)
