"""Free borders: the pixels outside the frame are unknowns.

Minimising the paper's functional over the image leaves g' Pi g, a quadratic in the padded data g. So the best
padding is the one that makes Pi g vanish in the gap. Along an edge that system splits by frequency into small
Toeplitz ones, which are solved directly, on strips alone. The edges meet at the corners, so they take turns.
The idea is from Reeves, IEEE Trans. Image Process. 14, 1448 (2005).
"""

import math

import numpy as np

from deblur_cli.arrays.fourier import mirror_pad, smooth_step
from deblur_cli.arrays.grid import Grid, along, spread
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.workspace import Workspace, slabs
from deblur_cli.kernels.padding import free_gaps, padded_shape
from deblur_cli.solvers.mollified.filter import Filter

_TURNS = 3


def extend(plane: Plane, filter_: Filter, grid: Grid, dtype: np.dtype, workspace: Workspace) -> np.ndarray:
    """The plane in a periodic array, with the most plausible data in the gaps."""
    padded = mirror_pad(plane, padded_shape(filter_.kernel, grid, "free"), dtype, workspace)
    axes = [axis for axis, n in enumerate(grid.shape) if padded.shape[axis] > n]
    edges = [_Edge(padded.shape, axis, filter_, grid) for axis in axes]
    for _ in range(_TURNS if len(edges) > 1 else 1):
        for edge in edges:
            edge.solve(padded, workspace)
    return padded


class _Edge:
    """The gap of one axis, inside a short periodic strip: the first rows, the last rows, then the gap."""

    def __init__(self, shape: tuple[int, ...], axis: int, filter_: Filter, grid: Grid) -> None:
        n, depth = grid.shape[axis], math.ceil(4 * free_gaps(filter_.kernel, grid)[axis])
        self.axis, self.gap, self.rows, self.window = axis, shape[axis] - n, np.arange(shape[axis]), None
        if n > 2 * depth:
            self.rows = np.r_[:depth, n - depth : shape[axis]]
            # Fade out where the strip's two halves meet.
            self.window = smooth_step(np.abs(np.arange(len(self.rows)) - depth + 0.5) / (depth / 2))
        self.others = [other for other in range(len(shape)) if other != axis]
        lengths = [len(self.rows) if i == axis else length for i, length in enumerate(shape)]
        kinds = [np.fft.rfftfreq if [i] == self.others[-1:] else np.fft.fftfreq for i in range(len(shape))]
        frequencies = [2 * np.pi * kind(m, step) for kind, m, step in zip(kinds, lengths, grid.spacing, strict=True)]
        self.rejected = np.moveaxis(filter_.rejected(frequencies), axis, -1).reshape(-1, len(self.rows))

    def solve(self, padded: np.ndarray, workspace: Workspace) -> None:
        from scipy import fft

        strip = padded[along(self.axis, self.rows)].astype(np.float64)
        gap = along(self.axis, slice(-self.gap, None))
        if self.window is not None:
            level = strip.mean(self.axis, keepdims=True)
            strip = (
                level
                + (strip - level)
                * spread([self.window if i == self.axis else np.ones(1) for i in range(strip.ndim)])[self.axis]
            )
        lines = np.moveaxis(fft.rfftn(strip, axes=self.others) if self.others else strip, self.axis, -1)
        flat = lines.reshape(self.rejected.shape)
        runs = slabs((len(flat), self.gap, max(self.gap, len(self.rows))), 1 << 20)
        steps = np.concatenate(workspace.map(lambda run: self._steps(flat[run], self.rejected[run]), runs))
        steps = np.moveaxis(steps.reshape(*lines.shape[:-1], self.gap), -1, self.axis)
        sizes = [padded.shape[other] for other in self.others]
        padded[gap] -= fft.irfftn(steps, sizes, axes=self.others) if self.others else steps.real

    def _steps(self, lines: np.ndarray, rejected: np.ndarray) -> np.ndarray:
        """What to take off the gap of each line."""
        from scipy import fft

        steps = fft.ifft(rejected * fft.fft(lines))[:, -self.gap :]
        coupled = rejected.min(1) < 0.999  # elsewhere no light gets through, and the system is the identity
        lags = np.subtract.outer(np.arange(self.gap), np.arange(self.gap))
        response = fft.ifft(rejected[coupled])
        response[:, 0] *= 1 + 1e-12
        response[:, 0] += 1e-200
        steps[coupled] = np.linalg.solve(response[:, lags], steps[coupled, :, None])[..., 0]
        return steps
