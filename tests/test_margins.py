"""Each margin of `--rule auto`, on an image where leaving it out does harm."""

import pytest
from cases import gain_on
from scipy import ndimage
from support import add_noise, photo

from deblur_cli import deblur
from deblur_cli.decision import rules
from deblur_cli.solvers.mollified import risk


@pytest.fixture(autouse=True)
def without_the_trial(monkeypatch):
    """It would make up for some of these."""
    monkeypatch.setattr(rules, "TRUSTED", 0)


@pytest.mark.parametrize(
    ("constant", "off", "image", "options", "worth"),
    [
        ("NOISE_MARGIN", 1, "brick gaussian 1.5 jpeg", {"sigma": 1.95, "solver": "linear"}, 0.1),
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
