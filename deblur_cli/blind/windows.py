"""The best part of a picture for estimating a kernel, at any scale. Its cost does not grow with the picture."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from deblur_cli.analysis.dips import SIDE, LogSpectrum
from deblur_cli.image.light import to_light
from deblur_cli.image.sections import Section, Turn
from deblur_cli.picture import Picture

MOST_SIDE = 1280  # pixels that are read along each axis, so that the widest kernels still see enough of the scene
_RANGE_QUANTILE = 0.005
_CLIPPED_SHARE = 0.25  # of a larger pixel, from which it counts as clipped
_GLARE = 3  # cells, over which a clipped light spoils the corners around it
_GLARE_POWER = 8  # on the share that is not clipped there. A tenth of clipping then halves their worth
_LEAST_WORTH = 0.02  # so that corners still decide on white paper, which is clipped everywhere
_CELL = 4  # pixels: corners are counted on a grid this much coarser


class Window(NamedTuple):
    values: np.ndarray  # scaled to a range of about 1
    is_clipped: np.ndarray


class _Scale(NamedTuple):
    """The whole picture at one size of pixel."""

    values: np.ndarray
    is_clipped: np.ndarray
    corners: np.ndarray  # a summed-area table, by cells


class Windows:
    """Called with a pixel size, in the picture's pixels, and a side."""

    def __init__(self, picture: np.ndarray, white: float, is_clipped: np.ndarray | None = None) -> None:
        self.picture, self.white = picture, white
        self.is_clipped = np.zeros(picture.shape, bool) if is_clipped is None else is_clipped
        self._scales: dict[float, _Scale] = {}
        self._spectra: dict[float, LogSpectrum] = {}

    @classmethod
    def of(cls, picture: Picture) -> tuple["Windows", Turn]:
        """Windows on the picture in its standard orientation, and the turn that brought it there."""
        stored = cls.as_stored(picture)
        turn = Turn.to_standard(stored.picture)
        return cls(turn.apply(stored.picture), stored.white, turn.apply(stored.is_clipped)), turn

    @classmethod
    def as_stored(cls, picture: Picture) -> "Windows":
        channel = picture.channel
        section = Section(channel.middle_frame)
        box = section.busiest_box(MOST_SIDE)
        values = section.binned(box) / (len(section.planes) * channel.peak)
        is_clipped = ndimage.binary_opening(section.at_white(box), np.ones((2, 2)))  # a hot pixel is no light
        return cls(values.astype(np.float32), channel.data_range / channel.peak, is_clipped)

    @property
    def spectrum(self) -> LogSpectrum:
        return self.spectrum_at(1)

    def spectrum_at(self, pixel: float) -> LogSpectrum:
        if pixel not in self._spectra:
            self._spectra[pixel] = LogSpectrum(self(pixel, SIDE).values)
        return self._spectra[pixel]

    @cached_property
    def in_light(self) -> "Windows":
        """The same, with the sRGB curve undone."""
        return Windows(to_light(self.picture, self.white), self.white, self.is_clipped)

    def __call__(self, pixel: float, side: int) -> Window:
        """The window with the most corners. Along a straight edge, a picture says nothing of the blur."""
        if pixel not in self._scales:
            self._scales[pixel] = self._resampled(pixel)
        values, is_clipped, sums = self._scales[pixel]
        height, width = (min(n, max(side, side**2 // other)) for n, other in (values.shape, values.shape[::-1]))
        down, across = height // _CELL, width // _CELL
        totals = sums[down:, across:] - sums[:-down, across:] - sums[down:, :-across] + sums[:-down, :-across]
        top, left = (_CELL * int(at) for at in np.unravel_index(totals.argmax(), totals.shape))
        box = slice(top, top + height), slice(left, left + width)
        return Window(stretched(values[box]), is_clipped[box])

    def _resampled(self, pixel: float) -> _Scale:
        values, clipped = self.picture, self.is_clipped.astype(np.float32)
        if pixel > 1:
            rows, columns = (sparse.csr_array(_averaging(n, pixel)) for n in values.shape)
            values = rows @ values @ columns.T
            clipped = rows @ clipped @ columns.T if clipped.any() else np.zeros_like(values)
        is_clipped = clipped > _CLIPPED_SHARE
        glare = ndimage.gaussian_filter(np.ceil(_by_cells(is_clipped)), _GLARE)
        corners = _corners(_by_cells(values)) * np.maximum((1 - glare) ** _GLARE_POWER, _LEAST_WORTH)
        return _Scale(values, is_clipped, np.pad(corners.cumsum(0).cumsum(1), (1, 0)))


def _by_cells(values: np.ndarray) -> np.ndarray:
    """The mean of each whole cell."""
    height, width = (n // _CELL for n in values.shape)
    return np.asarray(values[: height * _CELL, : width * _CELL].reshape(height, _CELL, width, _CELL).mean((1, 3)))


def _corners(values: np.ndarray) -> np.ndarray:
    """The contrast in the weakest direction at each place (Shi and Tomasi, CVPR 1994)."""
    y, x = np.gradient(values)
    yy, xx, xy = (ndimage.gaussian_filter(product, _CELL + 1) for product in (y * y, x * x, x * y))
    return np.asarray(np.sqrt(np.maximum((yy + xx) / 2 - np.hypot((yy - xx) / 2, xy), 0), dtype=np.float64))


def stretched(values: np.ndarray) -> np.ndarray:
    """The values, scaled so that nearly all lie between 0 and 1."""
    low, high = np.quantile(values[::3, ::3], [_RANGE_QUANTILE, 1 - _RANGE_QUANTILE]).tolist()
    return np.asarray((values - low) / ((high - low) or 1))


def _averaging(length: int, step: float) -> np.ndarray:
    """A row for each larger pixel: a tent over the smaller ones."""
    centres = (np.arange(int(length / step), dtype=np.float32) + 0.5) * step - 0.5
    weights = np.maximum(
        np.float32(0.75 * step + 0.25) - np.abs(centres[:, None] - np.arange(length, dtype=np.float32)), 0
    )
    return np.asarray(weights / weights.sum(1, keepdims=True), np.float32)
