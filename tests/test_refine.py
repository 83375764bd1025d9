"""The nonlinear second stage."""

import numpy as np
import pytest
from scipy import ndimage
from support import OFF_MODEL, add_noise, best_mirrored_psnr, crop, diffuse, photo, psnr

from deblur_cli import deblur
from deblur_cli.solvers import edges as refine


@pytest.mark.parametrize(("sigma", "tau"), [(1.6, 1), (2, 0.5)])
def test_it_beats_every_linear_filter(sigma, tau):
    blurred, truth = add_noise(crop(diffuse(photo(), sigma, tau)), 2), crop(photo())
    refined = deblur(blurred, sigma=sigma, tau=tau, refine=True)
    assert psnr(refined, truth) > best_mirrored_psnr(blurred, truth, sigma, tau) + 1


@pytest.mark.parametrize("condition", OFF_MODEL)
@pytest.mark.slow
def test_it_helps_when_the_model_is_off(condition):
    true, stated, spoil = OFF_MODEL[condition]
    blurred, truth = spoil(crop(diffuse(photo(), true))), crop(photo())
    assert psnr(deblur(blurred, sigma=stated, refine=True), truth) > psnr(blurred, truth)


@pytest.mark.parametrize("boundary", ["free", "reflect", "periodic"])
@pytest.mark.slow
def test_tiles_leave_no_seams_and_threads_change_nothing(monkeypatch, boundary):
    truth = np.pad(photo(side=120), 8)
    blurred, options = add_noise(diffuse(truth, 1.5), 2), {"sigma": 1.5, "refine": True, "boundary": boundary}
    whole = deblur(blurred, **options)
    monkeypatch.setitem(refine._CORE, 2, 68)
    tiled = deblur(blurred, jobs=1, **options)
    assert np.array_equal(tiled, deblur(blurred, jobs=3, **options))
    assert psnr(tiled[64:72], truth[64:72]) > psnr(whole[64:72], truth[64:72]) - 0.2


def test_colour():
    blurred, truth = add_noise(crop(diffuse(photo("astronaut", 160), 2)), 3), crop(photo("astronaut", 160))
    refined, linear = (deblur(blurred, sigma=2, channel_axis=-1, refine=wanted) for wanted in (True, False))
    assert psnr(refined, truth) > psnr(linear, truth) + 1


@pytest.mark.parametrize("volume", [True, False])
@pytest.mark.slow
def test_stacks_and_volumes(volume):
    truth = 1.0 * (ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((20, 32, 32)), 3) > 0)
    blurred = add_noise(ndimage.gaussian_filter(truth, (volume, 1, 1)), 5)
    refined, linear = (deblur(blurred, sigma=1, volume=volume, refine=wanted) for wanted in (True, False))
    assert psnr(refined, truth) > psnr(linear, truth) + 0.5


@pytest.mark.slow
def test_stopping_early_blurs_the_refined_result():
    blurred = add_noise(diffuse(photo(side=64), 2), 2)
    expected = diffuse(deblur(blurred, sigma=2, refine=True), 1)
    assert deblur(blurred, sigma=2, refine=True, at_time=0.25) == pytest.approx(expected, abs=1e-8)
