"""The scene is named once, and decides the kernels, the solver and the treatment of colour."""

import numpy as np
import pytest
from astropy.io import fits
from cases import HOOK, shot
from scipy import ndimage
from support import add_noise, diffuse, photo, report_of, write

from deblur_cli import blur, deblur
from deblur_cli.solvers.photons import solver as photons

Y, X = np.indices((128, 128))
POINTS = np.random.default_rng(0).random(Y.shape) < 2e-3
FILAMENTS = 1.0 * ((Y + X // 3) % 31 == 0)
BODY = np.hypot(Y - 64, X - 64) < 40


@pytest.fixture(autouse=True)
def few_iterations(monkeypatch):
    monkeypatch.setitem(photons.MOST_ITERATIONS, 2, 10)


def exposed(scene, photons=3000):
    return blur(scene + 0.002, sigma=1.5, photons=photons).astype("float32")


def ct(offset):
    """Water in air, whose noise the scanner has clipped."""
    noisy = diffuse(1000.0 * BODY, 1.5) + np.random.default_rng(0).normal(0, 12, Y.shape) * (0.3 + BODY)
    return (np.rint(noisy).clip(0) + offset).astype("int16")


def night():
    return np.rint(255 * diffuse(photo("astronaut", 128) ** 5, 1.5).clip(0)).astype("uint8")


@pytest.mark.parametrize(
    ("image", "scene", "solver"),
    [
        (add_noise(diffuse(photo(side=128), 1.5), 1), "photograph", "edges"),
        (night(), "photograph", "edges"),
        (exposed(POINTS), "stars", "photons"),
        (add_noise(exposed(FILAMENTS), 3), "fluorescence", "photons"),
        (exposed(FILAMENTS), "fluorescence", "photons"),
        (exposed(1.0 * BODY), "fluorescence", "edges"),
        (ct(-1000), "other", "edges"),
        (ct(0), "fluorescence", "edges"),
        (np.stack([diffuse(photo(side=128), 1.5)] * 2), "other", "edges"),
    ],
)
@pytest.mark.slow
def test_the_scene_is_named_and_gets_its_solver(image, scene, solver):
    _, report = deblur(
        image, sigma=1.5, refine=True, channel_axis=-1 if image.shape[-1] == 3 else None, full_output=True
    )
    assert (report["scene"], report["solver"]) == (scene, solver)


@pytest.mark.parametrize("offset", [-1000, 0])
def test_water_keeps_its_value_in_ct(offset):
    middle = np.hypot(Y - 64, X - 64) < 25
    assert deblur(ct(offset), sigma=1.5, refine=True)[middle].mean() == pytest.approx(1000 + offset, abs=2)


def test_a_nebula_in_fits_is_not_painted(cli):
    glow = ndimage.gaussian_filter(np.random.default_rng(0).random(Y.shape), 6)
    fits.writeto("nebula.fits", exposed((glow - glow.min()) / np.ptp(glow) + 5 * POINTS))
    assert "scene      stars" in cli("deblur nebula.fits --sigma 1.5 --refine -o out.fits").out
    assert report_of("out.fits")["solver"] == "photons"


def test_microscopic_pixels_are_no_photograph_unless_the_user_says_so(cli):
    write("in.tif", shot(HOOK, side=180)[0], imagej=True, resolution=(10, 10), metadata={"unit": "um"})
    for options, scene in (("", "other"), ("--scene photograph", "photograph")):
        cli(f"deblur in.tif -o out.tif --overwrite {options}")
        tried = {one["kernel"] for one in report_of("out.tif")["channels"][0]["candidates"]}
        assert (report_of("out.tif")["scene"], "shake" in tried) == (scene, scene == "photograph")


def test_an_unknown_scene_is_refused():
    with pytest.raises(ValueError, match="photograph"):
        deblur(photo(side=32), scene="sky")


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize(
    ("image", "options"),
    [
        (exposed(1.0 * BODY), {"sigma": 1.5}),
        (exposed(FILAMENTS), {"sigma": 1.5}),
        (add_noise(blur(photo("astronaut", 128), radius=3, channel_axis=-1), 2), {"radius": 3, "channel_axis": -1}),
    ],
)
@pytest.mark.slow
def test_a_tiny_kernel_error_changes_little(image, options, refine):
    exact, nearly = (deblur(image, kernel_error=error, refine=refine, **options) for error in (0, 0.01))
    assert np.abs(exact - nearly).max() < 0.01 * np.ptp(exact)


@pytest.mark.slow
def test_no_kernel_error_makes_the_result_jump():
    image = add_noise(blur(photo("astronaut", 96), radius=3, channel_axis=-1), 2)
    results = [deblur(image, radius=3, kernel_error=error, channel_axis=-1) for error in np.linspace(0.3, 1.1, 17)]
    steps = np.abs(np.diff(results, axis=0)).mean((1, 2, 3))
    assert steps.max() < 0.3 * steps.sum()


def test_measured_data_are_restored_colour_by_colour():
    image = add_noise(blur(photo("astronaut", 96), radius=3, channel_axis=-1), 2)
    options = {"radius": 3, "beta": 0.2, "kernel_error": 5, "defects": "off"}
    red = deblur(image[..., 0], scene="other", **options)
    measured, viewed = (deblur(image, scene=one, channel_axis=-1, **options)[..., 0] for one in ("other", "photograph"))
    assert measured == pytest.approx(red, abs=1e-6)
    assert np.abs(viewed - red).max() > 0.02


def test_beta_under_the_photon_solver_is_explained_and_not_called_noisy():
    _, report = deblur(exposed(FILAMENTS), sigma=1.5, solver="photons", beta=0.003, full_output=True)
    assert "chooses its own smoothing" in " ".join(report["notes"])
    assert "amplify noise" not in " ".join(report["warnings"])
