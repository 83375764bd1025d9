"""The test of a result: what it ignores, and whether its confidence can be believed."""

import imagecodecs
import numpy as np
import PIL.Image
import pytest
from cases import case
from scipy import ndimage
from support import add_noise, diffuse, photo, psnr

from deblur_cli import blur, deblur
from deblur_cli.measure import network


@pytest.mark.parametrize("overdone", [0.7, 3])
def test_the_predicted_share_is_near_the_true_one(overdone):
    blurred, truth = case("camera gaussian 1.5 low")
    change = overdone * (deblur(blurred, sigma=1.5) - blurred)
    view = network.View.of(blurred, change, blurred.std())
    share = network.summary([view], [])[0]
    assert share == pytest.approx(np.vdot(truth - blurred, change) / np.vdot(change, change), rel=0.4)


def regularities(data, change):
    return np.exp(network.regularities(network.View.of(data, change, data.std())))


def test_stripes_and_waves_in_a_change_are_measured():
    rng, (y, x) = np.random.default_rng(0), np.indices((192, 192))
    data, noise = 10 * rng.standard_normal((192, 192)), rng.standard_normal((192, 192))
    wave = 2**0.5 * np.sin(2 * np.pi * (20 * y + 31 * x) / 192)
    # Each has as much energy as the noise.
    assert regularities(data, noise + rng.standard_normal(192))[0] == pytest.approx(0.5, abs=0.08)
    assert regularities(data, noise + wave)[:2] == pytest.approx([0, 0.5], abs=0.05)
    assert regularities(data, noise)[:2].max() < 0.02


def test_an_enlargement_is_told_from_a_blur_and_from_the_blocks_of_a_jpeg():
    sharp = photo(side=192)
    enlarged = np.asarray(PIL.Image.fromarray(sharp[::3, ::3].astype("float32")).resize((192, 192)))
    blurred = add_noise(diffuse(sharp, 1.3), 1)
    packed = imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(np.rint(255 * blurred).astype("uint8"), level=60))
    plain, zoomed, blocky = (regularities(one, 0 * one)[2:] for one in (blurred, enlarged, packed / 255))
    assert zoomed[1] > 3 * max(plain[1], blocky[1])
    assert blocky[0] > 3 * plain[0]


def trial_of(image, **options):
    return deblur(image, full_output=True, **options)[1]["channels"][0]


@pytest.mark.parametrize("changed", [lambda a: 1e4 * a + 500, lambda a: 1e-12 * a, np.rot90, np.fliplr])
@pytest.mark.slow
def test_the_score_ignores_units_and_orientation(changed):
    blurred, _ = case("coins gaussian 1.5 high")
    own, other = (trial_of(one, sigma=2.1, defects="off")["candidates"][0] for one in (blurred, changed(blurred)))
    assert other["expected_gain"] == pytest.approx(own["expected_gain"], abs=0.05)
    assert other["confidence"] == pytest.approx(own["confidence"], abs=0.02)


@pytest.mark.slow
def test_confidence_parts_better_results_from_worse_on_photographs_that_it_never_saw():
    rows = []
    for name in ("camera", "astronaut", "coffee", "chelsea", "coins", "rocket"):
        for true, stated, noise in (
            (2, 2, "low"),
            (1.5, 1.2, "jpeg"),
            (3, 3, "high"),
            (1, 2, "low"),
            (0.3, 1.2, "jpeg"),
        ):
            blurred, truth = case(f"{name} gaussian {true} {noise}")
            result, report = deblur(blurred, sigma=stated, beta=0.25 * stated, full_output=True)
            rows.append((report["channels"][0]["confidence"], psnr(result, truth) > psnr(blurred, truth)))
    confidence, is_better = np.array(rows).T
    assert 0.3 < is_better.mean() < 0.7
    assert np.mean((confidence - is_better) ** 2) < 0.06  # Brier's score: a constant guess gets 0.25


@pytest.mark.parametrize("solver", ["linear", "edges", "photons"])
@pytest.mark.slow
def test_each_solvers_own_result_is_judged_in_a_volume(solver):
    balls = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((24, 56, 56)), 2.5)
    blurred = blur(0.02 + (balls > 1.3 * balls.std()), sigma=1.3, photons=2000, volume=True)
    right, wrong = (trial_of(blurred, sigma=s, beta=0.2, solver=solver, volume=True) for s in (1.3, 2.8))
    assert wrong["decision"]["doubtful"] and wrong["confidence"] < right["confidence"]
    assert solver == "linear" or not right["decision"]["doubtful"]


@pytest.mark.parametrize("image", [photo()[0], photo(side=12)])
def test_what_cannot_be_scored_has_no_confidence(image):
    assert trial_of(add_noise(diffuse(image, 1.5), 1), sigma=1.5)["confidence"] is None
