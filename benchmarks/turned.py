"""Simulated shakes in which the camera also turns about its lens."""

import warnings
from itertools import product
from unittest.mock import patch

import numpy as np
from loky import get_reusable_executor
from measure import table
from scenes import aligned
from scipy import ndimage
from skimage import color, data

from deblur_cli import DeblurWarning, deblur
from deblur_cli.tuning import ONE_BLAS_THREAD

SCENES = "astronaut", "coffee", "rocket", "immunohistochemistry"
ROLLS = 0, 0.5, 1  # how far the roll moves a corner, over the length of the shift
LENGTH, MOMENTS, NOISE = 16, 48, 0.006
TILE, RIM = 128, 16


def _shaken(scene: np.ndarray, roll: float, rng: np.random.Generator) -> np.ndarray:
    """The mean of turned and shifted copies, along a path whose speed wanders."""
    speeds = rng.normal(size=3) + ndimage.gaussian_filter1d(rng.normal(size=(MOMENTS, 3)), 3, 0).cumsum(0) / 4
    path, middle = speeds.cumsum(0) - speeds.cumsum(0).mean(0), (np.array(scene.shape) - 1) / 2
    angles = path[:, 0] * roll * LENGTH / np.hypot(*middle) / np.ptp(path[:, 0])
    copies = []
    for angle, shift in zip(angles, path[:, 1:] * LENGTH / np.hypot(*np.ptp(path[:, 1:], axis=0)), strict=True):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        copies.append(ndimage.affine_transform(scene, turn, middle - turn @ middle + shift, order=1, mode="mirror"))
    return np.asarray(np.mean(copies, 0) + NOISE * rng.standard_normal(scene.shape), np.float32)


def _error(image: np.ndarray, truth: np.ndarray) -> float:
    """The squared error in tiles that are aligned one by one, since a result may be turned as well as shifted."""
    side = TILE + 2 * RIM
    corners = product(*(np.linspace(0, n - side, n // TILE).astype(int) for n in truth.shape))
    boxes = (np.s_[y : y + side, x : x + side] for y, x in corners)
    return float(np.mean([(aligned(image[box], truth[box]) - truth[box])[RIM:-RIM, RIM:-RIM] ** 2 for box in boxes]))


def _gains(case: tuple[float, str]) -> list[float]:
    warnings.simplefilter("ignore", DeblurWarning)
    truth = color.rgb2gray(getattr(data, case[1])())
    blurred = _shaken(truth, case[0], np.random.default_rng(SCENES.index(case[1])))
    results = [deblur(blurred, jobs=1)]
    with patch("deblur_cli.blind.turning.paths_from", return_value=[]):
        results.append(deblur(blurred, jobs=1))
    return [10 * np.log10(_error(blurred, truth) / _error(one, truth)) for one in results]


def turned() -> str:
    gains = list(get_reusable_executor(env=ONE_BLAS_THREAD).map(_gains, product(ROLLS, SCENES)))
    means = np.reshape(gains, (len(ROLLS), len(SCENES), 2)).mean(1)
    rows = [[roll, *(f"{gain:+.1f}" for gain in row)] for roll, row in zip(ROLLS, means, strict=True)]
    return table(["Roll", "Told nothing", "Without the camera's path"], rows)
