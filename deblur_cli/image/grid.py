"""The sampling grid, and frequencies on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli.mollify import Frequencies, spread
from deblur_cli.parameters import PerAxis

MAD_OF_NORMAL = 0.6745  # median absolute deviation, in standard deviations


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, ...]
    spacing: PerAxis
    wall: float = 0.0  # the value at which a fixed border is held

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing)

    @property
    def is_plane_of_squares(self) -> bool:
        return len(self.shape) == 2 and math.isclose(*self.spacing, rel_tol=0.01)

    @property
    def pixel(self) -> float:
        """The finest spacing: the length that rules of thumb call one pixel."""
        return min(self.spacing)


def outer_sum(vectors: Sequence[np.ndarray], dtype: DTypeLike = np.float64) -> np.ndarray:
    return reduce(np.add, spread(vectors, dtype))


def outer_product(vectors: Sequence[np.ndarray], dtype: DTypeLike = np.float64) -> np.ndarray:
    return reduce(np.multiply, spread(vectors, dtype))


def radius(frequencies: Frequencies) -> np.ndarray:
    return np.sqrt(outer_sum([w**2 for w in frequencies]))


def fourier_frequencies(shape: Sequence[int], spacing: Sequence[float]) -> list[np.ndarray]:
    """The frequencies of `rfftn`."""
    full = [np.fft.fftfreq(n, step) for n, step in zip(shape[:-1], spacing, strict=False)]
    return [2 * np.pi * f for f in (*full, np.fft.rfftfreq(shape[-1], spacing[-1]))]


def along(axis: int, index: slice | np.ndarray) -> tuple[slice | np.ndarray, ...]:
    return (slice(None),) * axis + (index,)


def median(values: np.ndarray) -> np.ndarray:
    """The median along the last axis: the upper one of two, so that it is always one of the values."""
    return np.sort(values)[..., values.shape[-1] // 2]


def robust_std(deviations: np.ndarray) -> float:
    """The standard deviation of normal noise about zero. A few outliers do not change it."""
    return float(median(np.abs(deviations))) / MAD_OF_NORMAL


def full_widths(values: np.ndarray, place: np.ndarray) -> np.ndarray:
    """A peak's full width at half maximum along each axis, in pixels. Infinite where the array ends first."""
    widths = np.zeros(values.ndim)
    for axis, at in enumerate(place):
        line = values[*place[:axis], :, *place[axis + 1 :]]
        for side in (line[at:], line[at::-1]):
            below = int(np.argmax(side < side[0] / 2))
            widths[axis] += below - (side[0] / 2 - side[below]) / (side[below - 1] - side[below]) if below else np.inf
    return widths


def hann_window(shape: Sequence[int], power: float) -> np.ndarray:
    return outer_product([np.hanning(n) ** power for n in shape]).astype(np.float32)


def closed_boundary(boundary: str | None) -> str:
    """The boundary for blurring and measuring. It is never "free", which only a solver can use."""
    return boundary if boundary in ("periodic", "fixed") else "reflect"
