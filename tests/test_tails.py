"""Told nothing of an instrument's kernel: its tails, its width and its stretch."""

import numpy as np
import pytest
from cases import X, Y, case, gain_on, shot
from scipy import ndimage
from support import add_noise, crop, diffuse, photo, psnr

from deblur_cli import deblur
from deblur_cli.analysis import tails


def found_in(image, **options):
    result, report = deblur(image, full_output=True, **options)
    return result, report["channels"][0]


@pytest.mark.parametrize("name", ["camera", "coffee"])
@pytest.mark.parametrize(("blur", "tau"), [("gaussian", 1.0), ("tails", 0.5)])
def test_the_network_scores_the_true_kernel_best(name, blur, tau):
    reading = tails.read(case(f"{name} {blur} 2 low")[0])
    assert max(tails.TAUS, key=reading.chance_of) == tau
    assert reading.width_at(tau) == pytest.approx(2, rel=0.15)


def test_heavy_tails_give_most_of_the_gain_of_the_true_kernel():
    blurred, truth = case("coffee tails 2 low")
    result, found = found_in(blurred, scene="other")
    blind, told = (psnr(one, truth) - psnr(blurred, truth) for one in (result, deblur(blurred, sigma=2, tau=0.5)))
    assert found["tau"] == 0.5 and blind > 0.75 * told


@pytest.mark.parametrize(("tau", "sigma"), [(0.5, 2), (0.6, 3), (0.4, 3), (0.7, 8)])
def test_tau_alone_is_enough_for_the_width(tau, sigma):
    blurred = add_noise(crop(diffuse(photo(side=448), sigma, tau)), 1)
    assert found_in(blurred, tau=tau, scene="other")[1]["sigma"] == pytest.approx([sigma] * 2, rel=0.2)


def test_a_texture_gets_no_kernel_far_wider_than_the_spectrum_shows():
    assert gain_on("brick gaussian 1.5 clean", scene="other") > 4


def test_the_kernel_does_not_depend_on_how_the_picture_lies_or_on_its_unit():
    blurred = case("camera tails 2 low")[0]
    first, second = (found_in(one, tau=0.5, scene="other")[1]["sigma"] for one in (blurred, 900 * blurred.T[::-1] + 50))
    assert first == pytest.approx(second, rel=0.01)


def oblique(name):
    along, across = (X * np.cos(0.6) - Y * np.sin(0.6)) / 3.2, (Y * np.cos(0.6) + X * np.sin(0.6)) / 1.1
    return shot(np.exp(-(along**2 + across**2) / 2), name)


@pytest.mark.slow
def test_an_oblique_beam_gains_in_a_photograph_too():
    blurred, truth = (picture.mean(-1) for picture in oblique("chelsea"))
    assert psnr(deblur(blurred), truth) > psnr(blurred, truth) + 1.0  # it passes for a short shake here


@pytest.mark.slow
def test_an_oblique_beam_gets_its_ellipse():
    _, found = found_in(oblique("camera")[0], scene="other")
    assert found["sigma"] == pytest.approx([1.1, 3.2], rel=0.25)
    assert found["angle"] == pytest.approx(np.degrees(0.6), abs=8)


@pytest.mark.slow
def test_an_oblique_beam_over_round_grains_keeps_most_of_the_gain():
    """Grains leave a round kernel or a disc a fair score, so the ellipse needs its lead."""
    along, across = (X * np.cos(0.8) - Y * np.sin(0.8)) / 3.2, (Y * np.cos(0.8) + X * np.sin(0.8)) / 1.1
    beam, shares = np.exp(-(along**2 + across**2) / 2), []
    for rng in map(np.random.default_rng, range(6)):
        truth, (y, x) = np.full((288, 288), 0.5), np.indices((288, 288))
        for radius in np.sort(3 * rng.uniform(0.004, 1, 700) ** -0.5)[::-1]:
            truth[np.hypot(*(at - rng.uniform(0, 288) for at in (y, x))) < radius] = rng.uniform(0.1, 0.9)
        truth = ndimage.gaussian_filter(truth, 0.4)
        blurred, truth = add_noise(crop(ndimage.convolve(truth, beam / beam.sum())), 2), crop(truth)
        blind, told = (psnr(deblur(blurred, scene="other", **known), truth) for known in ({}, {"psf": beam}))
        shares.append((blind - psnr(blurred, truth)) / (told - psnr(blurred, truth)))
    assert np.median(shares) > 0.8 and min(shares) > 0.5
