"""The best part of a picture for estimating a kernel, at any scale. Its cost does not grow with the picture."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from deblur_cli.arrays.sections import Box, Section

_MOST_SIDE = 1600  # pixels that are read along each axis, so that the widest kernels still see enough of the scene
_RANGE_QUANTILE = 0.005


class Windows:
    """Called with a pixel size, in the picture's pixels, and a side. Values are scaled to a range of about 1."""

    def __init__(self, section: Section) -> None:
        self.section = section
        self._box = cache(self._find_box)

    def __call__(self, pixel: float, side: int) -> np.ndarray:
        spans = (min(n, math.ceil(side * pixel), max(_MOST_SIDE, side)) for n in self.section.shape)
        factor = max(1, int(pixel / 2))
        values = self.section.binned(self._box(factor, *spans), factor)
        if pixel > factor:
            rows, columns = (_averaging(n, pixel / factor) for n in values.shape)
            values = rows @ (values - values.mean()).astype(np.float32) @ columns.T
        return _scaled(values)

    def in_light(self, side: int) -> np.ndarray:
        """The finest window, with the sRGB curve undone."""
        box = self._box(1, *(min(n, side) for n in self.section.shape))
        return _scaled(Section([replace(plane, in_light=True) for plane in self.section.planes]).binned(box))

    def _find_box(self, factor: int, height: int, width: int) -> Box:
        return self.section.busiest((height // factor, width // factor), factor, plain=True)[0]


def _scaled(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values[::3, ::3], None)
    low, high = ordered[int(_RANGE_QUANTILE * len(ordered))], ordered[-1 - int(_RANGE_QUANTILE * len(ordered))]
    return np.asarray((values - low) / ((high - low) or 1), np.float32)


def _averaging(length: int, step: float) -> np.ndarray:
    """A row for each larger pixel: a tent over the smaller ones."""
    centres = (np.arange(int(length / step), dtype=np.float32) + 0.5) * step - 0.5
    weights = np.maximum(
        np.float32(0.75 * step + 0.25) - np.abs(centres[:, None] - np.arange(length, dtype=np.float32)), 0
    )
    return np.asarray(weights / weights.sum(1, keepdims=True), np.float32)
