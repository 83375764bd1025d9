"""A spectrum too large for memory. The transforms are separable, so passes along each axis are exact.

The scratch file holds strips that span the first axis, one after another, so that each is one read.
"""

import math
import threading
import weakref
from collections.abc import Callable, Iterator

import numpy as np

from deblur_cli.image import transforms
from deblur_cli.image.grid import Grid
from deblur_cli.image.periodogram import Cells, Periodogram
from deblur_cli.image.plane import Plane
from deblur_cli.image.transforms import Gain, Sink, multiply, transform_first_axis, transform_slab
from deblur_cli.image.workspace import Workspace, slabs


class DiskSpectrum:
    """Holds the plane transformed along every axis but the first: redoing that one costs less than writing it."""

    def __init__(self, plane: Plane, grid: Grid, boundary: str, dtype: np.dtype, workspace: Workspace) -> None:
        assert workspace.strip_bytes
        self.grid, self.boundary, self.dtype, self.workspace = grid, boundary, dtype, workspace
        self.frequencies = transforms.frequencies(grid, boundary)
        self.samples = workspace.strip_bytes // dtype.itemsize
        self.strips = slabs((grid.shape[1], grid.shape[0], *grid.shape[2:]), self.samples)
        self.file = workspace.scratch_file(grid.size * dtype.itemsize)
        self.lock = threading.Lock()
        weakref.finalize(self, self.file.close)

        def load(rows: slice) -> None:
            block = plane.load(rows, dtype)
            transform_slab(block, grid, boundary)
            for strip in self.strips:
                self._write(strip, rows.start, block[:, strip])

        workspace.map_slabs(load, grid.shape)

    def periodogram(self) -> Periodogram:
        cells = Cells(self.frequencies, self.grid)
        return cells.periodogram([cells.sum_squares(block, self.workspace) for _, block in self._spectral_strips()])

    def apply(self, gain: Gain, sink: Sink, *, keep: bool = False) -> None:
        """Multiply the spectrum by the gain, and hand the result's rows to the sink."""
        assert not keep, "the scratch file is filtered in place"
        for strip, block in self._spectral_strips():
            frequencies = [self.frequencies[0], self.frequencies[1][strip], *self.frequencies[2:]]
            multiply(block, block, frequencies, gain, self.workspace)
            transform_first_axis(block, self.boundary, self.workspace, inverse=True)
            self._write(strip, 0, block)

        def finish(rows: slice) -> None:
            count = rows.stop - rows.start
            block = np.concatenate([self._read(s, rows.start, self._empty(count, s)) for s in self.strips], axis=1)
            transform_slab(block, self.grid, self.boundary, inverse=True)
            sink(rows, block)

        self.workspace.map_slabs(finish, self.grid.shape)

    def _spectral_strips(self) -> Iterator[tuple[slice, np.ndarray]]:
        room = self._empty(self.grid.shape[0], self.strips[0]).reshape(-1)
        for strip in self.strips:
            shape = (self.grid.shape[0], strip.stop - strip.start, *self.grid.shape[2:])
            block = self._read(strip, 0, room[: math.prod(shape)].reshape(shape))
            transform_first_axis(block, self.boundary, self.workspace)
            yield strip, block

    def _empty(self, rows: int, strip: slice) -> np.ndarray:
        return np.empty((rows, strip.stop - strip.start, *self.grid.shape[2:]), self.dtype)

    def _read(self, strip: slice, row: int, out: np.ndarray) -> np.ndarray:
        self._transfer(self.file.readinto, strip, row, out)  # type: ignore[attr-defined]
        return out

    def _write(self, strip: slice, row: int, block: np.ndarray) -> None:
        self._transfer(self.file.write, strip, row, np.ascontiguousarray(block))

    def _transfer(self, move: Callable[[memoryview], int], strip: slice, row: int, block: np.ndarray) -> None:
        lines = strip.start * self.grid.shape[0] + row * (strip.stop - strip.start)
        left = block.data.cast("B")
        with self.lock:
            self.file.seek(lines * math.prod(self.grid.shape[2:]) * self.dtype.itemsize)
            while left:
                left = left[move(left) :]
