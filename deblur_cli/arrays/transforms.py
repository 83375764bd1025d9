"""Real, orthonormal, in-place transforms that make an even kernel diagonal, one axis at a time."""

import importlib.machinery
import importlib.util
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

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
    for axis in axes:
        if boundary == "reflect":
            _cosine(data, axis, 3 if inverse else 2, threads)
        elif boundary == "fixed":
            _sine(data, axis, 3 if inverse else 2, threads)
        else:
            (_from_cos_sin if inverse else _to_cos_sin)(data, axis, threads)


def _cosine(data: np.ndarray, axis: int, kind: int, threads: int) -> None:
    if compiled := compiled_dct():
        compiled(data, kind, (axis,), 1, data, threads)
    else:
        from scipy import fft

        data[...] = fft.dct(data, kind, axis=axis, norm="ortho", overwrite_x=True, workers=threads)


def _sine(data: np.ndarray, axis: int, kind: int, threads: int) -> None:
    """The basis is sin(pi k (i + 1/2) / n), which vanishes half a pixel outside the outer samples."""
    from scipy import fft

    data[...] = fft.dst(data, kind, axis=axis, norm="ortho", overwrite_x=True, workers=threads)


@cache
def compiled_dct() -> Callable[..., Any] | None:
    """SciPy's compiled DCT alone, if it is where we expect it and gives a known answer.

    It stays because importing `scipy.fft` takes longer than all the rest of a run on a small image.
    The module is private to SciPy, so any surprise falls back to the public function.
    """
    scipy = importlib.util.find_spec("scipy")
    for engine in ("pocketfft", "duccfft"):
        name = f"scipy.fft._{engine}.py{engine}"
        try:
            assert scipy and scipy.origin
            spec = importlib.machinery.PathFinder.find_spec(name, [str(Path(scipy.origin).parent / f"fft/_{engine}")])
            assert spec and spec.loader
            if (module := sys.modules.get(name)) is None:
                module = importlib.util.module_from_spec(spec)
                spec.loader.exec_module(module)
            probe = np.array([3.0, 1.0])
            module.dct(probe, 2, (0,), 1, probe, 1)
        except Exception:
            continue
        if np.abs(probe - [8**0.5, 2**0.5]).max() < 1e-12:
            return module.dct
    return None


def _pairs(length: int, axis: int) -> tuple[Any, Any]:
    """Where the cosine and sine of each frequency sit. The mean and the Nyquist term have no sine."""
    return along(axis, slice(1, length - 1, 2)), along(axis, slice(2, length, 2))


def _to_cos_sin(data: np.ndarray, axis: int, threads: int) -> None:
    from scipy import fft

    length = data.shape[axis]
    half = fft.rfft(data, axis=axis, norm="ortho", workers=threads)
    cosines, sines = _pairs(length, axis)
    inner = half[along(axis, slice(1, (length + 1) // 2))]
    np.multiply(inner.real, 2**0.5, out=data[cosines])
    np.multiply(inner.imag, 2**0.5, out=data[sines])
    for end in _unpaired(length):
        data[along(axis, end)] = half[along(axis, end)].real


def _from_cos_sin(data: np.ndarray, axis: int, threads: int) -> None:
    from scipy import fft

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
