"""The spectrum of a plane, by real transforms that make an even kernel diagonal. They work in place, axis by axis."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from scipy import fft

from deblur_cli.image.grid import Grid, along
from deblur_cli.image.periodogram import Cells, Periodogram
from deblur_cli.image.plane import Plane
from deblur_cli.image.workspace import Workspace
from deblur_cli.mollify import Frequencies

# Real, orthonormal, in-place transforms that make an even kernel diagonal, one axis at a time.


def frequencies(grid: Grid, boundary: str) -> list[np.ndarray]:
    """The frequency of each coefficient, in rising order."""
    orders = [_orders(length, boundary) for length in grid.shape]
    return [np.pi * k / (len(k) * step) for k, step in zip(orders, grid.spacing, strict=True)]


def _orders(length: int, boundary: str) -> np.ndarray:
    """The count of half waves along an axis, for each coefficient. An axis of length 1 has no borders."""
    if boundary == "periodic":
        return (np.arange(length) + 1) // 2 * 2
    return np.arange(length) + (boundary == "fixed" and length > 1)


def transform(data: np.ndarray, axes: Sequence[int], boundary: str, *, inverse: bool = False, threads: int = 1) -> None:
    """Transform in place: by cosines for a mirrored border, by sines for a fixed one, and by both for a periodic one.

    The sines are sin(pi k (i + 1/2) / n), which vanish half a pixel outside the outer samples.
    """
    for axis in axes:
        if boundary == "periodic":
            (_from_cos_sin if inverse else _to_cos_sin)(data, axis, threads)
        else:
            real_transform = fft.dct if boundary == "reflect" else fft.dst
            result = real_transform(data, 3 if inverse else 2, None, axis, "ortho", overwrite_x=True, workers=threads)
            if not np.may_share_memory(result, data):  # SciPy may work in place, but does not promise it
                data[...] = result


def _pairs(length: int, axis: int) -> tuple[Any, Any]:
    """Where the cosine and sine of each frequency sit. The mean and the Nyquist term have no sine."""
    return along(axis, slice(1, length - 1, 2)), along(axis, slice(2, length, 2))


def _to_cos_sin(data: np.ndarray, axis: int, threads: int) -> None:
    length = data.shape[axis]
    half = fft.rfft(data, axis=axis, norm="ortho", workers=threads)
    cosines, sines = _pairs(length, axis)
    inner = half[along(axis, slice(1, (length + 1) // 2))]
    np.multiply(inner.real, 2**0.5, out=data[cosines])
    np.multiply(inner.imag, 2**0.5, out=data[sines])
    for end in _unpaired(length):
        data[along(axis, end)] = half[along(axis, end)].real


def _from_cos_sin(data: np.ndarray, axis: int, threads: int) -> None:
    length = data.shape[axis]
    shape = (*data.shape[:axis], length // 2 + 1, *data.shape[axis + 1 :])
    half = np.empty(shape, np.result_type(data, np.complex64))
    cosines, sines = _pairs(length, axis)
    inner = half[along(axis, slice(1, (length + 1) // 2))]
    np.multiply(data[cosines], 0.5**0.5, out=inner.real)
    np.multiply(data[sines], 0.5**0.5, out=inner.imag)
    for end in _unpaired(length):
        half[along(axis, end)] = data[along(axis, end)]
    data[...] = fft.irfft(half, length, axis=axis, norm="ortho", workers=threads, overwrite_x=True)


def _unpaired(length: int) -> list[slice]:
    return [slice(0, 1)] if length % 2 else [slice(0, 1), slice(-1, None)]


# A plane's spectrum in memory, for kernels that are even along each axis.


Gain = Callable[[Frequencies, np.dtype], np.ndarray]
Sink = Callable[[slice, np.ndarray], None]  # takes each of `slabs(shape)` once, in any order, and may overwrite it


class Spectrum(Protocol):
    def periodogram(self) -> Periodogram: ...

    def apply(self, gain: Gain, sink: Sink, *, keep: bool = False) -> None:
        """Filter and transform back. Unless `keep` is set, this uses the spectrum up."""


class MemorySpectrum:
    def __init__(self, plane: Plane, grid: Grid, boundary: str, dtype: np.dtype, workspace: Workspace) -> None:
        self.grid, self.boundary, self.workspace = grid, boundary, workspace
        self.frequencies = frequencies(grid, boundary)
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
    transform(slab, range(1, slab.ndim), boundary, inverse=inverse)
    if wall and inverse:
        slab += wall


def transform_first_axis(data: np.ndarray, boundary: str, workspace: Workspace, *, inverse: bool = False) -> None:
    if boundary != "periodic" or data.ndim == 1:
        threads = workspace.threads if data.size > 1 << 19 else 1
        transform(data, [0], boundary, inverse=inverse, threads=threads)
    else:  # the periodic transform needs a copy of what it works on
        columns = data.swapaxes(0, 1)
        workspace.map_slabs(lambda run: transform(data[:, run], [0], boundary, inverse=inverse), columns.shape)
