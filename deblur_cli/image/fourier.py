"""A plane's complex spectrum, for lopsided kernels and free borders.

The plane sits at the start of a larger periodic array. The gap after it joins its far edge to its near one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from deblur_cli.image.grid import Grid, along, fourier_frequencies
from deblur_cli.image.periodogram import Cells, Periodogram
from deblur_cli.image.plane import Plane
from deblur_cli.image.transforms import Gain, Sink, multiply
from deblur_cli.image.workspace import Workspace


def frame_of(shape: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(n) for n in shape)


def mirror_pad(plane: Plane, shape: tuple[int, ...], dtype: np.dtype, workspace: Workspace) -> np.ndarray:
    """The plane, padded with the mirror images of both edges. They fade into each other in the middle third."""
    padded, inner = np.zeros(shape, dtype), plane.source.shape
    frame = padded[frame_of(inner)]
    workspace.map_slabs(lambda rows: plane.load(rows, dtype, frame[rows]), inner)
    for axis, (n, total) in enumerate(zip(inner, shape, strict=True)):
        steps = np.arange(total - n)
        after, before = (padded[along(axis, mirrored_index(index, n))] for index in (n + steps, steps - len(steps)))
        fade = smooth_step(3 * (steps + 0.5) / max(len(steps), 1) - 1).reshape((-1,) + (1,) * (len(shape) - 1 - axis))
        padded[along(axis, slice(n, None))] = after + (before - after) * fade.astype(dtype)
    return padded


def mirrored_index(index: np.ndarray, length: int) -> np.ndarray:
    folded = index % (2 * length)
    return np.minimum(folded, 2 * length - 1 - folded)


def smooth_step(x: np.ndarray) -> np.ndarray:
    """A step from 0 at x <= 0 to 1 at x >= 1, with two continuous derivatives."""
    x = np.clip(x, 0, 1)
    return x - np.sin(2 * np.pi * x) / (2 * np.pi)


class FourierSpectrum:
    def __init__(self, padded: np.ndarray, grid: Grid, workspace: Workspace) -> None:
        self.grid, self.workspace, self.shape = grid, workspace, padded.shape
        self.frequencies = fourier_frequencies(padded.shape, grid.spacing)
        self.data = fft.rfftn(padded, norm="ortho", workers=workspace.threads)

    def periodogram(self) -> Periodogram:
        # Every column but the first and the Nyquist one also stands for its conjugate.
        twice = np.ones(self.data.shape[-1])
        twice[1 : (self.shape[-1] + 1) // 2] = 2
        cells = Cells(self.frequencies, self.grid)
        size = np.abs(self.data)
        size *= np.sqrt(twice).astype(size.dtype)
        power = cells.periodogram([cells.sum_squares(size, self.workspace)])
        count = power.count * np.add.reduceat(twice, cells.starts[-1]) / cells.lengths[-1]
        in_frame = self.grid.size / math.prod(self.shape)
        return replace(power, count=count * in_frame, energy=power.energy * in_frame)

    def filtered(self, gain: Gain, *, keep: bool = False) -> np.ndarray:
        """The whole padded array after the filter."""
        result = np.empty_like(self.data) if keep else self.data
        multiply(self.data, result, self.frequencies, gain, self.workspace)
        return fft.irfftn(result, self.shape, norm="ortho", overwrite_x=True, workers=self.workspace.threads)

    def apply(self, gain: Gain, sink: Sink, *, keep: bool = False) -> None:
        frame = self.filtered(gain, keep=keep)[frame_of(self.grid.shape)]
        self.workspace.map_slabs(lambda rows: sink(rows, frame[rows]), frame.shape)
