"""A plane's spectrum in memory, for kernels that are even along each axis."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from deblur_cli.arrays import transforms
from deblur_cli.arrays.grid import Grid
from deblur_cli.arrays.periodogram import Cells, Periodogram
from deblur_cli.arrays.plane import Plane
from deblur_cli.arrays.workspace import Workspace
from deblur_cli.mollify import Frequencies

Gain = Callable[[Frequencies, np.dtype], np.ndarray]
Sink = Callable[[slice, np.ndarray], None]  # takes each of `slabs(shape)` once, in any order, and may overwrite it


class Spectrum(Protocol):
    def periodogram(self) -> Periodogram: ...

    def apply(self, gain: Gain, sink: Sink, *, keep: bool = False) -> None:
        """Filter and transform back. Unless `keep` is set, this uses the spectrum up."""


class MemorySpectrum:
    def __init__(self, plane: Plane, grid: Grid, boundary: str, dtype: np.dtype, workspace: Workspace) -> None:
        self.grid, self.boundary, self.workspace = grid, boundary, workspace
        self.frequencies = transforms.frequencies(grid, boundary)
        self.data = staggered(grid.shape, dtype)

        def load(rows: slice) -> None:
            transform_slab(plane.load(rows, dtype, self.data[rows]), grid, boundary)

        workspace.map_slabs(load, grid.shape)
        transform_first_axis(self.data, boundary, workspace)

    def periodogram(self) -> Periodogram:
        cells = Cells(self.frequencies, self.grid)
        return cells.periodogram([cells.sum_squares(self.data, self.workspace)])

    def apply(self, gain: Gain, sink: Sink, *, keep: bool = False) -> None:
        result = staggered(self.data.shape, self.data.dtype) if keep else self.data
        multiply(self.data, result, self.frequencies, gain, self.workspace)
        transform_first_axis(result, self.boundary, self.workspace, inverse=True)

        def finish(rows: slice) -> None:
            transform_slab(result[rows], self.grid, self.boundary, inverse=True)
            sink(rows, result[rows])

        self.workspace.map_slabs(finish, result.shape)


def staggered(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array whose rows are not a power of two apart, which would make a column fight for one cache line."""
    spare = 16 if shape[-1] % 256 == 0 else 0
    return np.empty((*shape[:-1], shape[-1] + spare), dtype)[..., : shape[-1]]


def multiply(data: np.ndarray, out: np.ndarray, frequencies: Frequencies, gain: Gain, workspace: Workspace) -> None:
    """Apply the gain in cache-sized blocks, so that it never exists whole."""

    def one_slab(rows: slice) -> None:
        np.multiply(data[rows], gain([frequencies[0][rows], *frequencies[1:]], data.real.dtype), out=out[rows])

    workspace.map_slabs(one_slab, data.shape)


def transform_slab(slab: np.ndarray, grid: Grid, boundary: str, *, inverse: bool = False) -> None:
    """Transform along every axis but the first. With a fixed border, it is the excess over its value that diffuses."""
    wall = grid.wall if boundary == "fixed" else 0
    if wall and not inverse:
        slab -= wall
    transforms.transform(slab, range(1, slab.ndim), boundary, inverse=inverse)
    if wall and inverse:
        slab += wall


def transform_first_axis(data: np.ndarray, boundary: str, workspace: Workspace, *, inverse: bool = False) -> None:
    if boundary != "periodic" or data.ndim == 1:
        threads = workspace.threads if data.size > 1 << 19 else 1
        transforms.transform(data, [0], boundary, inverse=inverse, threads=threads)
    else:  # the periodic transform needs a copy of what it works on
        columns = data.swapaxes(0, 1)
        workspace.map_slabs(
            lambda run: transforms.transform(data[:, run], [0], boundary, inverse=inverse), columns.shape
        )
