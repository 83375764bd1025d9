"""Each decision of the blind estimator and of `--rule auto`, on an image where leaving it out does harm."""

from math import inf

import numpy as np
import pytest
from cases import case, gain_on
from scipy import ndimage
from support import add_noise, diffuse, photo

from deblur_cli import deblur, pipeline
from deblur_cli.estimate import heat
from deblur_cli.solvers.mollified import risk


@pytest.fixture(autouse=True)
def without_the_last_look(monkeypatch):
    """It would make up for some of these."""
    monkeypatch.setattr(pipeline, "tiles_of", lambda *_: [])


def estimate_of(image):
    return deblur(image, full_output=True)[1]["channels"][0]


@pytest.mark.parametrize(
    ("constant", "off", "image", "worth"),
    [
        ("EVIDENCE", -inf, "brick disc 0.1 low", 10),
        ("FIT_RANGE", (0, inf), "camera gaussian 0.7 clean", 5),
        ("SHARP_SPECTRUM", 0, "coffee disc 0.1 low", 10),
        ("SHARP_EDGES", inf, "camera tails 1 jpeg", 1),
        ("MOST_FROM_EDGES", 0, "camera tails 1 jpeg", 0.7),
        ("MOST_WIDENING", 0, "page halo 1.5 low", 0.1),
        ("STREAK_RATIO", inf, "immunohistochemistry streak 3 jpeg", 0.8),
        ("REBOUND_RISE", inf, "coins disc 2 low", 0.8),
        ("DISC_NARROWING", 1, "coins disc 2 low", 0.2),
        ("SOME_TAIL", inf, "astronaut tails 3 high", 2),
        ("HEAVY_TAIL", inf, "astronaut tails 3 high", 0.8),
        ("MAX_GAIN", {"blurred": 800, "faint": 3}, "brick gaussian 1.5 clean", 5),
        ("MISFIT_MAX_GAIN", 250, "coins disc 2 low", 5),
        ("FAINT_CHANGE", (inf, inf), "gravel gaussian 0.5 high", 1),
    ],
)
def test_a_decision_of_the_estimator_is_worth_decibels(monkeypatch, constant, off, image, worth):
    with_it = gain_on(image, kernel="heat")
    monkeypatch.setattr(heat, constant, off)
    assert with_it > max(gain_on(image, kernel="heat") + worth, -0.1)


@pytest.mark.parametrize(
    ("constant", "off", "image", "options", "worth"),
    [
        ("NOISE_MARGIN", 1, "brick gaussian 1.5 jpeg", {"sigma": 1.95}, 0.1),
        ("DOUBT", 1, "astronaut gaussian 1.5 clean", {"sigma": 1.95}, 0.3),
        ("DOUBT_IF_STATED", 1, "astronaut gaussian 1.5 clean", {"sigma": 1.95, "noise_std": 0.002}, 10),
        ("NARROWEST_TRUTH", 1, "coins gaussian 1 clean", {"sigma": 1.15}, 3),
        ("STEEPEST_SCENE", 0, "coins gaussian 1 clean", {"sigma": 1.15}, 3),
        ("KEPT_IN_WORST_CASE", -1e9, "coins gaussian 1 clean", {"sigma": 1.15}, 3),
    ],
)
def test_a_margin_of_the_automatic_rule_is_worth_decibels(monkeypatch, constant, off, image, options, worth):
    with_it = gain_on(image, **options)
    monkeypatch.setattr(risk, constant, off)
    assert with_it > max(gain_on(image, **options) + worth, 0)


def test_even_noiseless_data_are_not_trusted_to_have_the_exact_kernel(monkeypatch):
    blurred = add_noise(ndimage.gaussian_filter(photo(), 2, truncate=3), 0.01)
    with_it = deblur(blurred, sigma=2, full_output=True)[1]["channels"][0]["beta"]
    monkeypatch.setattr(risk, "KERNEL_ERROR", 0)
    assert with_it > deblur(blurred, sigma=2, full_output=True)[1]["channels"][0]["beta"]


def test_a_faint_blur_is_undone_with_a_gain_of_at_most_three():
    found = estimate_of(case("camera gaussian 0.6 clean")[0])
    w2 = np.linspace(0, 2 * np.pi**2, 400)
    psi = np.exp(-(found["sigma"][0] ** 2) * w2 / 2)
    assert found["estimate"]["verdict"] == "faint"
    assert (psi / (psi**2 + np.expm1(-(found["beta"] ** 2) * w2 / 2) ** 2)).max() < 3.2


def soft_ground():
    return 0.5 + 0.15 * (field := diffuse(np.random.default_rng(0).standard_normal((256, 256)), 6)) / field.std()


def test_sharp_edges_overrule_the_spectrum_of_a_soft_ground(monkeypatch):
    image = soft_ground()
    image[100:150, 60:110] += 0.4
    image = add_noise(image, 2)
    assert max(estimate_of(image)["sigma"]) < 2
    monkeypatch.setattr(heat, "EDGES_CONFIRM", 0)
    assert max(estimate_of(image)["sigma"]) > 3


def test_fine_texture_overrules_the_spectrum_of_a_soft_ground(monkeypatch):
    rows, columns = np.mgrid[:256, :256]
    image = add_noise(soft_ground() + 0.09 * np.sin(1.9 * rows + 0.6 * columns), 1)
    assert max(estimate_of(image)["sigma"]) < 1.5
    monkeypatch.setattr(heat, "FINE_DETAIL_SHARE", 1)
    assert max(estimate_of(image)["sigma"]) > 2


def test_edges_far_wider_than_the_spectrum_says_are_inconsistent():
    texture = diffuse(photo("gravel", 256), 1.3)
    steps = ndimage.gaussian_filter(1.0 * (diffuse(soft_ground(), 12) > 0.5), 3)
    _, report = deblur(add_noise(0.7 * steps + 0.1 * texture, 0.1), full_output=True)
    assert report["channels"][0]["estimate"]["verdict"] == "inconsistent"
    assert "disagree" in " ".join(report["warnings"])
