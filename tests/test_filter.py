"""The restoration minimises the paper's functional: checked by dense solves on small, odd-sized images."""

import doctest

import numpy as np
import pytest
from scipy import ndimage
from support import add_noise, best_mirrored_psnr, crop, diffuse, photo, psnr, random_pixels

from deblur_cli import blur, deblur, mollify


def matrix_of(operator, shape):
    return np.array([operator(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))]).T


def minimiser(forward, mollifier, data):
    """argmin |A u - g|^2 + |(I - C) u|^2."""
    rough = np.eye(len(mollifier)) - mollifier
    return np.linalg.solve(forward.T @ forward + rough.T @ rough, forward.T @ data.ravel())


def gaussian_matrix(sigma, shape, mode):
    return matrix_of(lambda u: ndimage.gaussian_filter(u, sigma, mode=mode, truncate=9), shape)


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
@pytest.mark.parametrize("shape", [(11, 13), (9, 12), (5, 7, 9)])
def test_against_a_dense_solve_of_spatial_convolutions(boundary, mode, shape):
    data = random_pixels(shape, float)
    expected = minimiser(gaussian_matrix(2.2, shape, mode), gaussian_matrix(2, shape, mode), data)
    found = deblur(data, sigma=2.2, beta=2, boundary=boundary, volume=len(shape) == 3)
    assert found.ravel() == pytest.approx(expected, abs=1e-7)


def test_heavy_tails_against_a_dense_solve():
    data = random_pixels((9, 11), float)
    forward, mollifier = (matrix_of(lambda u, k=k: diffuse(u, *k), data.shape) for k in ((1.3, 0.4), (0.3, 1)))
    assert deblur(data, sigma=1.3, tau=0.4, beta=0.3).ravel() == pytest.approx(minimiser(forward, mollifier, data))


def test_a_lopsided_psf_against_a_dense_solve():
    data, psf = random_pixels((9, 11), float), np.array([[0, 1, 0], [0, 4, 2], [0, 0, 1]]) / 8
    forward = matrix_of(lambda u: ndimage.convolve(u, psf, mode="wrap"), data.shape)
    expected = minimiser(forward, gaussian_matrix(2, data.shape, "wrap"), data)
    assert deblur(data, psf=psf, beta=2, boundary="periodic").ravel() == pytest.approx(expected, abs=1e-7)


def test_free_borders_against_a_dense_solve_with_unknown_surroundings():
    data, whole, frame = crop(diffuse(photo(side=51), 1.5)), (41, 41), (slice(11, 30),) * 2
    forward = matrix_of(lambda u: ndimage.gaussian_filter(u, 1.5, mode="wrap", truncate=9)[frame], whole)
    mollifier = matrix_of(lambda u: np.fft.ifft2(ndimage.fourier_gaussian(np.fft.fft2(u), 0.3)).real, whole)
    expected = minimiser(forward, mollifier, data).reshape(whole)[frame]
    free, mirrored = (deblur(data, sigma=1.5, beta=0.3, boundary=kind) for kind in ("free", "reflect"))
    assert np.linalg.norm(free - expected) < 0.1 * np.linalg.norm(mirrored - expected)


@pytest.mark.parametrize("side", [120, 400])  # the larger is solved on strips along its edges
def test_free_borders_beat_the_best_mirrored_result(side):
    truth = photo("brick", side)
    blurred = add_noise(crop(diffuse(truth, 2)), 0.01)
    lead = psnr(deblur(blurred, sigma=2, boundary="free"), crop(truth)) - best_mirrored_psnr(blurred, crop(truth), 2)
    assert lead > 1


def test_free_borders_in_a_volume():
    truth, inner = ndimage.gaussian_filter(random_pixels((36, 40, 44), float), 1), (slice(8, -8),) * 3
    blurred = diffuse(truth, 1.5)[inner]
    free, mirrored = (deblur(blurred, sigma=1.5, beta=0.2, volume=True, boundary=kind) for kind in ("free", "reflect"))
    assert psnr(free, truth[inner]) > psnr(mirrored, truth[inner]) + 1


def test_stopping_early_is_the_restoration_blurred_until_then():
    blurred, kernel = diffuse(photo(side=48), 2), {"tau": 0.7, "gamma": "2-t"}
    expected = blur(deblur(blurred, beta=0.3, **kernel), time=0.4, **kernel)
    assert deblur(blurred, beta=0.3, at_time=0.4, **kernel) == pytest.approx(expected, abs=1e-9)


def test_single_precision_stays_close_to_double():
    blurred = diffuse(photo(), 2)
    single = deblur(blurred.astype("float32"), sigma=2, beta=0.1)
    assert single.dtype == np.float32
    assert single == pytest.approx(deblur(blurred, sigma=2, beta=0.1), abs=1e-4)


def test_the_example_in_mollify_runs():
    found = doctest.testmod(mollify)
    assert found.attempted and not found.failed


@pytest.mark.parametrize("delta", [1e-12, 1e-3, 30])
def test_theorem_2_solves_its_equation(delta):
    t, q = mollify.a_priori_smooth(delta, 3, 5, tau=0.5, integral=0.01) ** 4, 3
    assert np.sqrt(t) * (-np.log(t)) ** -q == pytest.approx(delta / 5, rel=1e-9)
