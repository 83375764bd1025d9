"""Seeded scenes in [0, 1], of the kinds that people bring. Each is about as sharp as pixels allow."""

from collections.abc import Callable
from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data
from skimage.registration import phase_cross_correlation

PHOTOGRAPHS = ("camera", "astronaut", "coffee", "chelsea", "coins", "brick", "gravel", "grass", "rocket")
Shape = tuple[int, ...]


@cache
def _grey(name: str) -> np.ndarray:
    pixels = getattr(data, name)() / 255
    return pixels.mean(-1) if pixels.ndim == 3 else pixels


def photograph(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    whole = _grey(rng.choice(PHOTOGRAPHS))
    whole = np.pad(whole, [(0, max(side - n, 0)) for side, n in zip(shape, whole.shape, strict=True)], "symmetric")
    top, left = (rng.integers(n - side + 1) for side, n in zip(shape, whole.shape, strict=True))
    return whole[top : top + shape[0], left : left + shape[1]]


def text(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    size, page = int(rng.integers(14, 36)), Image.new("L", shape[::-1])
    letters = list("etaoinshrdlucmfwyp  ABGKM0123")
    lines = "\n".join("".join(rng.choice(letters, 80)) for _ in range(shape[0] // size + 1))
    ImageDraw.Draw(page).multiline_text((2, 0), lines, 255, ImageFont.load_default(size))
    return 0.9 - 0.75 * np.asarray(page) / 255


def nuclei(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    scene, axes = np.zeros(shape), np.ogrid[tuple(map(slice, shape))]
    for _ in range(rng.integers(10, 50)):
        distance = sum(((x - rng.uniform(0, n)) / rng.uniform(5, 13)) ** 2 for x, n in zip(axes, shape, strict=True))
        scene[distance < 1] = rng.uniform(0.3, 0.7)
    chromatin = ndimage.gaussian_filter(rng.standard_normal(shape), 1.5)
    return 0.03 + ndimage.gaussian_filter(scene, 0.5) * (1 + 0.12 * chromatin / chromatin.std())


def filaments(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    scene, along = np.zeros(shape), np.linspace(0, 1, 8 * max(shape))[:, None]
    for _ in range(rng.integers(8, 40)):
        start, bend, end = rng.random((3, len(shape))) * (np.array(shape) - 1)
        path = start + along * (end - start) + 2 * along * (1 - along) * (bend - (start + end) / 2)
        scene[tuple(np.rint(path).astype(int).T)] = rng.uniform(0.3, 1)
    scene = ndimage.gaussian_filter(scene, 0.5)
    return 0.02 + 0.95 * scene / scene.max()


def stars(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    scene, count = np.zeros(shape), rng.integers(40, 300)
    scene[tuple(rng.integers(n, size=count) for n in shape)] = np.minimum(rng.pareto(1.2, count) + 1, 40)
    scene = ndimage.gaussian_filter(scene, 0.5)
    return 0.005 + 0.95 * scene / scene.max()


SCENES: dict[str, Callable[[Shape, np.random.Generator], np.ndarray]] = {
    scene.__name__: scene for scene in (photograph, text, nuclei, filaments, stars)
}


def aligned(image: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """An estimated shake, and so its result, is known only up to a shift."""
    window = np.outer(*map(np.hanning, truth.shape)) ** 0.5
    pair = ((one - one.mean()) * window for one in (truth, image))
    return ndimage.shift(
        image, phase_cross_correlation(*pair, upsample_factor=10, normalization=None)[0], mode="nearest"
    )
