"""Reading and writing arrays that are mapped from files, without their pages piling up in memory."""

import mmap
from collections.abc import Callable
from typing import Any

import numpy as np

from deblur_cli.arrays.workspace import slabs

_RELEASE_BYTES = 1 << 22


def _mapping_of(array: np.ndarray) -> mmap.mmap | None:
    base: object = array
    while isinstance(base, np.ndarray):
        base = base.base
    return base if isinstance(base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED") else None


def release(array: np.ndarray) -> None:
    """Drop a file-backed array's pages from this process. The file keeps the values."""
    if (mapping := _mapping_of(array)) is not None:
        mapping.madvise(mmap.MADV_DONTNEED)


def read(array: np.ndarray, index: Any) -> np.ndarray:
    """`array[index]`. A mapped volume is read a few slices at a time, since one value can map megabytes around it."""
    first, *rest = index if isinstance(index, tuple) else (index,)
    if array.ndim != 3 or not rest or not isinstance(first, slice | np.ndarray) or _mapping_of(array) is None:
        return np.asarray(array[index])
    step = max(1, _RELEASE_BYTES // max(abs(array.strides[0]), 1))
    if isinstance(first, slice):
        chosen = array[first]
        values = np.empty(chosen[:, *rest].shape, array.dtype)
        pieces: list[tuple[Any, Any]] = [(run, (run, *rest)) for run in slabs([len(chosen)], step)]
    else:
        chosen, places = array, np.broadcast_arrays(first, *rest)
        values, runs = np.empty(places[0].shape, array.dtype), places[0] // step
        masks = (runs == run for run in np.unique(runs))
        pieces = [(mask, tuple(one[mask] for one in places)) for mask in masks]
    for into, part in pieces:
        values[into] = chosen[part]
        release(array)
    return values


def copy_blocks(
    target: np.ndarray, source: np.ndarray, convert: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> None:
    """`target[...] = convert(source)` without holding either in memory."""
    if source.ndim > 1 and source[0].nbytes > _RELEASE_BYTES:
        for one_target, one_source in zip(target, source, strict=True):
            copy_blocks(one_target, one_source, convert)
        return
    for rows in slabs(source.shape, _RELEASE_BYTES // 8):
        target[rows] = convert(source[rows])
        release(source)
        release(target)


def highest(array: np.ndarray) -> float:
    """The largest value, without holding the array in memory."""
    if array.ndim > 2:
        return max(map(highest, array))
    peak = max(float(array[rows].max()) for rows in slabs(array.shape, _RELEASE_BYTES))
    release(array)
    return peak
