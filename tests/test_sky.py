"""Star fields as they are recorded: stacked, sloping, nebulous, clipped, stretched and distorted."""

from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage, signal
from support import add_noise, diffuse, photo, psnr, random_pixels, read, report_of, write

from deblur_cli import blur, deblur
from deblur_cli.image.grid import Grid
from deblur_cli.image.resampling import sky_level
from deblur_cli.kernels.convolution import PlaneBlur
from deblur_cli.options.kernel import KernelSpec

SIDE, SKY = 200, 200.0
Y, X = np.indices((SIDE, SIDE))
PLACES = 20 + 32 * np.indices((6, 6)).reshape(2, -1).T + np.random.default_rng(0).integers(-3, 4, (36, 2))
FLUXES = np.random.default_rng(1).permutation(np.geomspace(8e3, 2e5, 36))
EMPTY = np.min([np.hypot(Y - y, X - x) for y, x in PLACES], 0) > 10
RADII = np.hypot(*np.mgrid[-8:9, -8:9])


def stars(fwhm=4.0, fluxes=FLUXES, stretch=0.0, shift=0.0):
    """Moffat stars, by a direct sum. With `stretch`, they are that much wider at the right edge."""
    light = np.zeros((SIDE, SIDE))
    for (y, x), flux in zip(PLACES, fluxes, strict=True):
        width = fwhm / 1.02 * (1 + stretch * x / SIDE)
        light += 2 * flux / np.pi / width**2 * (1 + ((Y - y - shift) ** 2 + (X - x - shift) ** 2) / width**2) ** -3
    return light


def exposed(light, grain=0.0):
    noise = np.random.default_rng(2).standard_normal(light.shape) * np.sqrt(light)
    return (light + ndimage.gaussian_filter(noise, grain)).astype("float32")


def restored(frame, **options):
    result, report = deblur(frame, full_output=True, **{"kernel": "spots", "refine": True, **options})
    return result, report["channels"][0], " ".join(report["warnings"] + report["notes"])


def around(image):
    return np.array([image[y - 8 : y + 9, x - 8 : x + 9] for y, x in PLACES])


def widths(image):
    """Of Gaussians with the stars' peaks and fluxes."""
    boxes = around(image - SKY)
    return np.sqrt(boxes[:, RADII < 7].sum(1) / boxes[:, 8, 8] / 1.133)


@cache
def nebula():
    cloud = ndimage.gaussian_filter(np.random.default_rng(3).standard_normal((SIDE, SIDE)), 12)
    return 500 + 300 * np.tanh(3 * cloud / cloud.std())


SKIES = {"flat": lambda: SKY + 0.0 * X, "sloping": lambda: 300 + 4.0 * X - 0.01 * (Y - 100) ** 2, "nebula": nebula}


@pytest.mark.parametrize(("sky", "grain"), [("flat", 0), ("flat", 0.8), ("sloping", 0), ("nebula", 0)])
@pytest.mark.slow
def test_stars_shrink_and_keep_their_flux_with_no_moats_and_no_false_stars(sky, grain):
    level = SKIES[sky]()
    frame = exposed(stars() + ndimage.gaussian_filter(level, 1.8), grain)
    result, channel, _ = restored(frame)
    left, noise = result - level, (frame - level)[EMPTY].std()
    assert channel["target_fwhm"] == pytest.approx([2, 2], abs=0.15)
    assert np.median(widths(left + SKY)) < 2.6
    assert np.median(around(left)[:, RADII < 7].sum(1) / FLUXES) == pytest.approx(
        1, abs=0.06 if sky == "nebula" else 0.03
    )
    assert np.median(around(left)[:, (RADII > 3.5) & (RADII < 6)], 1).min() > -1.5 * noise
    assert left[EMPTY].max() < 5.5 * noise
    assert left[EMPTY].std() < 1.05 * noise


def test_extended_light_is_restored_too():
    frame = exposed(stars() + ndimage.gaussian_filter(40 * nebula(), 1.8)) / 40
    before, after = (
        (one - nebula())[EMPTY].std()
        for one in (frame, restored(frame, psf=None, kernel=None, fwhm=4.2, scene="stars", target_fwhm=2)[0])
    )
    assert after < 0.8 * before


@pytest.mark.slow
def test_stars_between_pixels_get_no_dark_holes():
    result, *_ = restored(exposed(stars(2.8, 3 * FLUXES, shift=0.5) + SKY))
    assert result.min() > SKY - 6 * SKY**0.5


@pytest.mark.parametrize("grain", [0.6, 0.9])
@pytest.mark.slow
def test_correlated_noise_does_not_make_the_photon_solver_run_on(grain):
    truth = 300 * ndimage.gaussian_filter(1.0 * (random_pixels((SIDE, SIDE), float) < 0.004), 2.5) * 40 + 30
    frame = exposed(diffuse(truth, 2), grain)
    result, channel, _ = restored(frame, kernel=None, sigma=2, refine=False, solver="photons", scene="fluorescence")
    assert channel["photons"]["camera_gain"] == pytest.approx(1, rel=0.45)
    assert psnr(result, truth) > psnr(frame, truth) + 5


def test_a_gradient_leaves_no_moats_with_a_given_psf_and_no_target():
    level = SKIES["sloping"]()
    result, *_ = restored(exposed(stars() + level), kernel=None, psf=around(stars())[0], scene="stars")
    assert np.abs(ndimage.uniform_filter(result - level, 5)[EMPTY]).mean() < 1.2 * level.mean() ** 0.5 / 5 + 2


@pytest.mark.parametrize("solver", ["linear", "edges", "photons"])
@pytest.mark.slow
def test_every_solver_restores_to_the_target(solver):
    frame = exposed(stars(5, 10 * FLUXES) + SKY)
    result, channel, _ = restored(
        frame, refine=False, solver=solver, target_fwhm=4, scene="other" if solver == "edges" else None
    )
    assert channel["target_fwhm"] == [4, 4]
    assert np.median(widths(result)) == pytest.approx(4, rel=0.12)


def test_a_wide_target_matches_the_seeing_of_another_frame():
    sharp = photo(side=128)
    result, channel, said = restored(diffuse(sharp, 1.2), kernel=None, refine=False, sigma=1.2, target_fwhm=2 * 2.3548)
    assert result == pytest.approx(diffuse(sharp, 2), abs=2e-3)
    assert channel["confidence"] is None
    assert said.startswith("The target is about as wide")


def test_a_target_that_the_noise_forbids_is_named():
    said = restored(add_noise(diffuse(photo(side=128), 3), 5), kernel=None, refine=False, sigma=3, target_fwhm=2)[2]
    assert "not as narrow as the target" in said


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sigma 2 --at-time 0.5 --target-fwhm 2", "Give one of them"),
        ("--sigma 2 --target-fwhm 900", "wider than the image"),
        ("--psf-degree 1.5", "0, 1 or 2"),
        ("--psf-degree 1 --sigma 2", "has no effect"),
    ],
)
def test_options_that_cannot_act_are_refused(cli, words, message):
    write("in.tif", exposed(stars() + SKY))
    result = cli(f"deblur in.tif {words}", status=None)
    assert result.status and message in result.err


@pytest.mark.parametrize("sky", ["flat", "sloping"])
@pytest.mark.slow
def test_told_nothing_a_star_field_uses_its_stars_and_gets_no_rings(sky):
    level = SKIES[sky]() + SKY
    frame = exposed(stars(4, 5 * FLUXES) + level)
    result, channel, _ = restored(frame, kernel=None, refine=False)
    assert (channel["scene"], channel["kernel"], channel["solver"]) == ("stars", "spots", "photons")
    assert np.median(widths(result - level + SKY) / widths(frame - level + SKY)) < 0.85
    assert np.median(around(result - level)[:, (RADII > 5) & (RADII < 8)], 1).min() > -2 * level.max() ** 0.5


def test_a_frame_of_nothing_but_noise_is_copied(cli):
    fits.writeto("in.fits", frame := exposed(SKY + 0.0 * X[:64, :64]))
    cli("deblur in.fits -o out.fits")
    assert np.array_equal(read("out.fits"), frame)


def test_stars_that_were_clipped_before_the_flat_are_found_and_stay_whole():
    fluxes, flat = (
        np.where(np.arange(36) % 9 == 4, 6e6, FLUXES),
        (1 - X / 800) * (1 + (random_pixels(X.shape, float) - 0.5) / 60),
    )
    frame = np.minimum(exposed((stars(fluxes=fluxes) + SKY) * flat), 60000) / flat
    result, channel, _ = restored(frame)
    assert "saturated" in {one["kind"] for one in channel["defects"]}
    assert around(result)[4::9][:, RADII < 2].min() > 0.9 * around(result)[4::9].max((1, 2)).min()
    assert np.median(widths(result)) < 2.6


def test_defocused_stars_are_not_taken_for_clipped_ones():
    frame = exposed(signal.fftconvolve(stars(1), 1.0 * (RADII < 4.2), "same") / 50 + SKY)
    assert restored(frame)[1]["defects"] == []


@pytest.mark.slow
def test_a_stretched_picture_is_named():
    frame = exposed(stars(fluxes=np.geomspace(8e3, 2e7, 36)) + SKY)
    said = [restored(one)[2] for one in (frame, np.arcsinh((frame - SKY) / 300))]
    assert ["not linear" in one for one in said] == [False, True]


def test_undersampled_stars_are_copied_and_the_message_says_why():
    frame = exposed(stars(1.7) + SKY)
    result, _, said = restored(frame, defects="off")
    assert np.array_equal(result, frame)
    assert "undersampled" in said


def test_the_sky_level_follows_a_plane_to_the_edges_and_ignores_stars():
    assert sky_level(3.0 * X + Y, 25) == pytest.approx(3.0 * X + Y, abs=0.6)
    assert np.abs(sky_level(stars() + SKY, 25) - SKY).mean() < 4


def field():
    """A PSF for each node: Gaussians that widen to the right and lean to the bottom."""
    y, x = np.mgrid[-7:8, -7:8]
    nodes = np.array([[np.exp(-(x**2 + y**2 + 0.3 * j * x * y) / (2 + i)) for i in range(3)] for j in range(3)])
    return np.pad(nodes / nodes.sum((2, 3), keepdims=True), [(0, 0), (0, 0), (1, 1), (1, 1)])


def test_a_varying_psf_blurs_each_point_with_the_psf_of_its_place():
    scene = np.zeros((81, 81))
    scene[40, 40] = scene[60, 20] = 1
    between = np.einsum("j,i,jiyx->yx", [-1 / 8, 3 / 4, 3 / 8], [3 / 8, 3 / 4, -1 / 8], field())
    blurred = blur(scene, psf=field())
    assert blurred[32:49, 32:49] == pytest.approx(field()[1, 1], abs=2e-4)
    assert blurred[52:69, 12:29] == pytest.approx(between, abs=2e-4)


def test_a_varying_psf_and_its_adjoint_pass_the_dot_test():
    frame = Grid((31, 45), (1.0, 1.0))
    operator = PlaneBlur(KernelSpec.from_options({"psf": field()}).build(frame), frame, (41, 57))
    scene, data = (random_pixels(operator.shape, "float32", seed) - 0.5 for seed in (0, 1))
    assert np.vdot(operator.forward(scene), data) == pytest.approx(np.vdot(scene, operator.adjoint(data)), abs=1e-4)


@pytest.mark.parametrize("solver", ["linear", "edges", "photons"])
@pytest.mark.slow
def test_every_solver_does_better_with_the_field_than_with_its_middle(solver):
    truth = photo(side=160)
    blurred = add_noise(blur(truth, psf=field()), 0.3)
    whole, middle = (psnr(deblur(blurred, psf=one, solver=solver), truth) for one in (field(), field()[1, 1]))
    assert whole > middle + 0.3


@pytest.mark.parametrize(("stretch", "degree"), [(0, {0}), (0.5, {1, 2})])
@pytest.mark.slow
def test_the_psf_varies_only_if_the_stars_show_it(stretch, degree):
    result, channel, _ = restored(exposed(stars(3.5, 3 * FLUXES, stretch) + SKY))
    left, right = (np.median(widths(result)[column::6]) for column in (0, 5))
    assert channel["psf_degree"] in degree
    assert right / left == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("suffix", ["tif", "fits"])
@pytest.mark.slow
def test_a_saved_field_repeats_the_result_and_is_plotted(cli, suffix):
    fits.writeto("in.fits", exposed(stars(3.5, 3 * FLUXES, 0.5) + SKY))
    printed = cli(f"deblur in.fits --kernel spots --refine --save-psf psf.{suffix} -o a.fits --plot look.png").out
    cli(f"deblur in.fits -o b.fits {report_of('a.fits')['repeat']}")
    assert read(f"psf.{suffix}").shape[:2] == (3, 3)
    assert "FWHM 2.1 px" in printed
    assert read("b.fits") == pytest.approx(read("a.fits"), rel=0.01, abs=2)
