"""The forward model against closed forms and direct sums."""

import numpy as np
import pytest
from scipy import ndimage
from support import photo, random_pixels

from deblur_cli import blur
from deblur_cli.kernels.formula import integrate_gamma


def centred_grid(n, extent):
    x = (np.arange(n) - n // 2) * 2 * extent / n
    return x[:, None] ** 2 + x**2


def impulse(shape):
    image = np.zeros(shape)
    image[tuple(n // 2 for n in shape)] = 1
    return image


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
def test_a_gaussian_diffuses_by_the_heat_equation(boundary):
    r2, integral = centred_grid(129, 10), 0.2  # of 0.1 (3 - 2t) over (0, 1)
    expected = np.exp(-r2 / (1 + 4 * integral)) / (1 + 4 * integral)
    assert blur(np.exp(-r2), gamma="0.1*(3-2*t)", extent=10, boundary=boundary) == pytest.approx(expected, abs=1e-12)


def test_tau_one_half_is_the_poisson_kernel():
    r2, g = centred_grid(513, 513 / 2), 5.0
    expected = g / (2 * np.pi * (r2 + g**2) ** 1.5)
    assert blur(impulse(r2.shape), tau=0.5, gamma=g) == pytest.approx(expected, abs=2e-5 * expected.max() + 1e-7)


@pytest.mark.parametrize("tau", [1, 0.75, 0.5, 0.1])
def test_two_blurs_equal_one(tau):
    image = random_pixels((31, 44), float)
    twice = blur(blur(image, tau=tau, gamma=0.3), tau=tau, gamma=0.25, time=2)
    assert twice == pytest.approx(blur(image, tau=tau, gamma=0.8), abs=1e-12)


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
@pytest.mark.parametrize("sigma", [(2.5,), (2, 3), (2, 3, 2.5), (2, 2, 2, 2)])
def test_blur_is_the_direct_sum_in_any_dimension(boundary, mode, sigma):
    image = random_pixels((13, 10, 17, 6)[: len(sigma)], float)
    expected = ndimage.gaussian_filter(image, sigma, mode=mode, truncate=8)
    assert blur(image, sigma=sigma, boundary=boundary, volume=image.ndim > 2) == pytest.approx(expected, abs=1e-8)


def test_widths_are_in_the_unit_of_the_pixel_size():
    image = photo(side=40)
    assert blur(image, sigma=0.6, pixel_size=(0.3, 0.2)) == pytest.approx(blur(image, sigma=(2, 3)), abs=1e-12)


@pytest.mark.parametrize("tau", [1, 0.8, 0.5])
def test_the_kernel_falls_to_half_at_half_its_fwhm(tau):
    line = blur(impulse((401, 401)), tau=tau, fwhm=12)[200]
    assert line[206] / line[200] == pytest.approx(0.5, abs=2e-3)


def test_noise_in_percent_is_of_the_blurred_norm_and_is_seeded():
    image = photo()
    clean, noisy = blur(image, sigma=2), blur(image, sigma=2, noise=5, rng=3)
    assert np.linalg.norm(noisy - clean) / np.linalg.norm(clean) == pytest.approx(0.05, rel=0.02)
    assert np.array_equal(noisy, blur(image, sigma=2, noise=5, rng=3))
    assert not np.array_equal(noisy, blur(image, sigma=2, noise=5, rng=4))


def test_noise_without_blur():
    assert blur(np.zeros((200, 200)), sigma=0, noise_std=3).std() == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize(
    ("formula", "end", "integral"),
    [
        ("0.1*(2-t)", 1, 0.15),
        ("t^2", 3, 9),
        ("exp(-t)", 2, 1 - np.exp(-2)),
        ("sin(pi*t)", 1, 2 / np.pi),
        ("2", 4, 8),
        ("0.1 \u00d7 (2 \u2212 t)", 1, 0.15),
    ],
)
def test_formulas_are_integrated(formula, end, integral):
    assert integrate_gamma(formula, end) == pytest.approx(integral)


@pytest.mark.parametrize(
    "formula",
    ["open('made', 'w')", "t.real", "[1][0]", "x", "9**9**9**9", "1+" * 200 + "1", "0.5-t", "1/t", "log(t)", "0", ""],
)
def test_other_formulas_are_refused_unrun(formula, tmp_path):
    with pytest.raises(ValueError, match="--gamma"):
        integrate_gamma(formula, 1)
    assert not list(tmp_path.iterdir())
