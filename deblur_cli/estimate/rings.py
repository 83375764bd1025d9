"""How well the rings of zeros in a kernel's OTF match those in a picture's spectrum.

The log of the radial PSD, less a cubic trend, is correlated with the same of the kernel. After Cannon, Blind
deconvolution of spatially invariant image blurs with phase, IEEE Trans. Acoust. Speech 24, 58 (1976).
"""

from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import Grid, radius
from deblur_cli.arrays.periodogram import Periodogram

BAND = 1.5, 14.0  # frequency times radius
STEP = 0.025  # of the rings, in ln(frequency)
FLOOR = 0.008  # of the squared OTF, times frequency and radius: noise, borders and an uneven focus fill real zeros
HIGHEST_FREQUENCY = 2.8  # radians per pixel
_SCENE_SLOPE = 3.0  # power of the frequency that is taken out, so that the spectrum is nearly level
_LEAST_RINGS = 16  # in a band, for a correlation to mean anything


class RingFit(NamedTuple):
    correlation: float
    depth: float  # of the picture's rings, as a share of the kernel's


class FinePsd:
    """A radial PSD whose rings are narrow enough to show a kernel's zeros."""

    def __init__(self, periodogram: Periodogram, grid: Grid) -> None:
        w = radius(periodogram.frequencies).ravel() * grid.pixel
        self._used = (w > 0) & (w < HIGHEST_FREQUENCY)
        w, self._count, energy = (values.ravel()[self._used] for values in (w, periodogram.count, periodogram.energy))
        self._ring = np.unique((np.log(w / w.min()) / STEP).astype(np.intp), return_inverse=True)[1]
        self.log_frequency = self.average(np.log(w), is_selected=True)
        self.log_power = np.log(self.average(energy / self._count * w**_SCENE_SLOPE, is_selected=True) + 1e-300)
        self.weight = 1 / np.sqrt(2 / np.bincount(self._ring, self._count) + 0.02)

    def average(self, values: np.ndarray, *, is_selected: bool = False) -> np.ndarray:
        """The mean in each ring of values on the periodogram's cells."""
        values = values if is_selected else values.ravel()[self._used]
        return np.bincount(self._ring, self._count * values) / np.bincount(self._ring, self._count)

    def fit(self, passed: np.ndarray, size: float) -> list[RingFit]:
        """A fit for each row of `passed`: a squared OTF in each ring. `size` is the kernel's radius in pixels."""
        x = self.log_frequency + np.log(size)
        band = (x > np.log(BAND[0])) & (x < np.log(BAND[1]))
        if band.sum() < _LEAST_RINGS:
            return [RingFit(0.0, 0.0)] * len(passed)
        x, weight = x[band], self.weight[band]
        curves = np.vstack([self.log_power[band], np.log(passed[:, band] + FLOOR * np.exp(-x))]) * weight
        trend = np.linalg.qr(np.vander(x - x.mean(), 4) * weight[:, None])[0]
        curves -= curves @ trend @ trend.T
        (own, *sizes), products = np.linalg.norm(curves, axis=1) + 1e-12, curves[1:] @ curves[0]
        return [RingFit(float(p / size / own), float(p / size**2)) for p, size in zip(products, sizes, strict=True)]
