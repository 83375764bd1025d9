"""Colour scenes, and what a camera does to them. Arrays are colour, rows, columns; blurs wrap around."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
from PIL import Image
from scipy import fft, ndimage

from deblur_cli.image.resampling import binned
from training import pictures
from training.pictures import Draw, between, cloud


@cache
def _opened(path: Path) -> Image.Image:
    return Image.open(path).convert("RGB")


def _photograph(paths: Sequence[Path], side: int, rng: Draw) -> np.ndarray:
    """A part of one photograph, mostly a detailed one, made smaller so that it is as sharp as its pixels."""
    whole = _opened(paths[rng.integers(len(paths))])
    span = min(int(side * between(rng, 1, 2.4)), *whole.size)
    corners = [[int(rng.integers(length - span + 1)) for length in whole.size] for _ in range(rng.choice([1, 2, 4]))]
    boxes = [(x, y, x + span, y + span) for x, y in corners]
    box = max(
        boxes, key=lambda box: np.abs(np.diff(np.float32(whole.resize((48, 48), Image.NEAREST, box)), 2, 0)).mean()
    )
    part = np.moveaxis(np.float32(whole.resize((side, side), Image.LANCZOS, box)), -1, 0) / 255
    part = np.rot90(part[rng.permutation(3)], rng.integers(4), (1, 2))[:, :: rng.choice([-1, 1])]
    grey = part.mean(0)
    return (grey + rng.choice([0, 0.6, 1, 1, 1, 1.3]) * (part - grey)).clip(0, 1) ** between(rng, 0.7, 1.5)


def scene(paths: Sequence[Path], side: int, rng: Draw) -> np.ndarray:
    """A sharp picture. Print and made things are laid over some, since the photographs have few."""
    picture = _photograph(paths, side, rng)
    if rng.random() < 0.25:
        drawings = pictures.page, pictures.texture, pictures.leaves, pictures.chart
        drawing = drawings[rng.choice(4, p=[0.55, 0.15, 0.2, 0.1])](side, rng)
        ink, paper = rng.uniform(0, 0.25, (3, 1, 1)), rng.uniform(0.7, 1.1) * rng.uniform(0.8, 1, (3, 1, 1))
        drawn = ink + (paper - ink) * drawing
        is_covered = cloud(side, side / 5, rng) > rng.uniform(-2, 0.5)
        picture = np.where(is_covered, drawn + rng.uniform(0, 0.25) * (picture - drawn), picture)
    softness = rng.uniform(0.3, 0.7) * (rng.random() < 0.45)  # few sharp photographs are as sharp as their pixels
    return ndimage.gaussian_filter(np.float32(picture.clip(0, 1)), (0, softness, softness))


class ToneCurve(NamedTuple):
    """A power law with a shoulder, which squeezes the highlights, and a toe, which deepens the shadows."""

    power: float
    shoulder: float = 0.0
    toe: float = 0.0  # added to the stored values before they are raised

    @classmethod
    def draw(cls, rng: Draw, linear_share: float) -> "ToneCurve":
        """A camera's curve, or for this share none: an editor blurs the stored values."""
        if rng.random() < linear_share:
            return cls(1)
        toe = 0.04 if rng.random() < 0.4 else between(rng, 0.1, 2)
        return cls(rng.uniform(1.8, 2.4), rng.uniform(0, 0.7) * (toe > 0.1 or rng.random() < 0.3), toe)

    def light(self, stored: np.ndarray) -> np.ndarray:
        black, span = self._range
        raised = ((stored + self.toe) ** self.power - black) / span
        return np.float32(raised * (1 - self.shoulder) / (1 - self.shoulder * raised))

    def stored(self, light: np.ndarray) -> np.ndarray:
        (black, span), light = self._range, light.clip(0, 1)
        raised = black + span * light / (1 - self.shoulder + self.shoulder * light)
        return np.float32(raised ** (1 / self.power) - self.toe)

    @property
    def _range(self) -> tuple[float, float]:
        return self.toe**self.power, (1 + self.toe) ** self.power - self.toe**self.power


def with_lamps(light: np.ndarray, rng: Draw) -> np.ndarray:
    """The light, often dimmed, with highlights, glints and coloured lamps beyond white."""
    side, grey = light.shape[-1], light.mean(0)
    glints = ndimage.white_tophat(grey, 5)
    glints *= between(rng, 1, 60) * (glints > np.quantile(glints, 1 - between(rng, 1e-4, 1e-2)))
    bright = np.quantile(grey, 1 - between(rng, 0.005, 0.25))
    highlights = between(rng, 0.3, 12) * light * np.clip((grey - bright) / (0.2 * bright + 1e-3), 0, 1)
    light = between(rng, 0.1, 1.6) * light + glints + highlights
    for _ in range(rng.integers(3)):
        width = between(rng, 0.5, 3)
        lamps = ndimage.gaussian_filter(1.0 * (rng.random((side, side)) < between(rng, 2e-5, 4e-4)), width)
        lamps += rng.uniform(0, 0.4) * ndimage.uniform_filter(ndimage.uniform_filter(lamps, 15), 9)  # their glow
        light = light + between(rng, 10, 800) * width * rng.uniform(0.2, 1, (3, 1, 1)) ** 2 * lamps
    return np.float32(light)


def with_specks(picture: np.ndarray, rng: Draw) -> np.ndarray:
    """The picture with the hot pixels of a long exposure that the search for defects would miss."""
    heights = between(rng, 0.05, 0.5) * rng.exponential(1, picture.shape)
    return np.float32(picture + heights * (rng.random(picture.shape) < between(rng, 1e-4, 4e-3))).clip(0, 1)


def blurred(light: np.ndarray, weights: np.ndarray) -> np.ndarray:
    placed = np.zeros(light.shape[-2:], np.float32)
    placed[np.ix_(*(np.arange(length) - length // 2 for length in weights.shape))] = weights / weights.sum()
    return fft.irfft2(fft.rfft2(light) * fft.rfft2(placed), placed.shape)


def developed(light: np.ndarray, curve: ToneCurve, rng: Draw, binned_share: float) -> np.ndarray:
    """The stored picture: noisy, clipped, and perhaps denoised, sharpened and compressed.

    For this share, that happened at a larger size, and the picture was binned afterwards.
    """
    stored = curve.stored(light)
    if rng.random() < binned_share:
        if rng.random() < 0.5:  # so far that little is left of the camera's work
            return stored + between(rng, 0.0005, 0.005) * rng.standard_normal(stored.shape, np.float32)
        larger = np.array([Image.fromarray(plane).resize((2 * len(plane),) * 2, Image.LANCZOS) for plane in stored])
        return binned(_processed(larger, rng), 2)
    return _processed(stored, rng)


def _processed(stored: np.ndarray, rng: Draw) -> np.ndarray:
    def smoothed(values: np.ndarray, width: float) -> np.ndarray:
        return ndimage.gaussian_filter(values, width, truncate=2.5, axes=(-2, -1))

    grain = rng.standard_normal(stored.shape[1:], np.float32)
    grain = smoothed(grain, rng.uniform(0, 0.9 if rng.random() < 0.8 else 1.4))  # film's is coarser than a sensor's
    speckle = smoothed(rng.standard_normal(stored.shape, np.float32), rng.choice([0, rng.uniform(0.5, 1.5)]))
    noise = grain / grain.std() + rng.uniform(0, 1.2) * speckle / speckle.std()
    level = between(rng, 0.001, 0.012) if rng.random() < 0.85 else between(rng, 0.012, 0.05)
    picture = stored + level * noise * (1 + rng.uniform(-0.7, 1.2) * (0.5 - stored))
    if rng.random() < 0.35:  # a denoiser takes faint detail with the noise
        detail = picture - smoothed(picture, between(rng, 0.7, 2))
        picture -= rng.uniform(0.5, 1) * detail / (1 + (detail / (level * between(rng, 1, 4))) ** 2)
    if rng.random() < 0.4:
        picture += rng.uniform(0.1, 0.9) * (picture - smoothed(picture, between(rng, 0.6, 1.6)))
    pixels = np.rint(255 * np.moveaxis(picture, 0, -1).clip(0, 1)).astype("uint8", "C")
    if rng.random() < 0.75:
        pixels = imagecodecs.jpeg8_decode(imagecodecs.jpeg8_encode(pixels, level=int(100 - between(rng, 2, 40))))
    return np.float32(np.moveaxis(pixels, -1, 0)) / 255
