"""Real, orthonormal, in-place transforms that make an even kernel diagonal, one axis at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from deblur_cli.arrays.grid import Grid, along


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
            data[...] = real_transform(
                data, 3 if inverse else 2, None, axis, "ortho", overwrite_x=True, workers=threads
            )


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
