"""Reading and writing arrays that are mapped from files. This alone decides when their pages leave the memory.

A page that was touched stays in the process until it is released. So large arrays go through `read`, `write` or
`paged`, which cost nothing for an array that is not mapped.
"""

import mmap
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from deblur_cli.image.workspace import slabs

Item = TypeVar("Item")
_RELEASE_BYTES = 1 << 22


def read(array: np.ndarray, index: Any = ...) -> np.ndarray:
    """`array[index]`, which is a copy if the array is mapped."""
    if _mapping_of(array) is None:
        return np.asarray(array[index])
    first, *rest = index if isinstance(index, tuple) else (index,)
    is_scattered = rest and all(isinstance(along_axis, np.ndarray) for along_axis in (first, *rest))
    has_gaps = isinstance(first, slice) and (rest or first.step)
    if array.ndim <= 3 and (has_gaps or is_scattered):
        return _read_by_slices(array, first, rest)
    values = np.array(array[index])
    _release(array)
    return values


def write(array: np.ndarray, index: Any, values: Any) -> None:
    """`array[index] = values`."""
    array[index] = values
    _release(array)


def paged(steps: Iterable[Item], *arrays: np.ndarray) -> Iterator[Item]:
    """Yield the steps of a loop that works in place on these arrays."""
    for step in steps:
        yield step
        for array in arrays:
            _release(array)


def copy_blocks(
    target: np.ndarray, source: np.ndarray, convert: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> None:
    """`target[...] = convert(source)` without holding either in memory."""
    if source.ndim > 1 and source[0].nbytes > _RELEASE_BYTES:
        for one_target, one_source in zip(target, source, strict=True):
            copy_blocks(one_target, one_source, convert)
        return
    for rows in paged(slabs(source.shape, _RELEASE_BYTES // 8), source, target):
        target[rows] = convert(source[rows])


def _read_by_slices(volume: np.ndarray, first: slice | np.ndarray, rest: list[Any]) -> np.ndarray:
    """A part of an array, read a few rows or slices at a time, since one value can map megabytes around it."""
    chosen = volume[first] if isinstance(first, slice) else volume
    step = max(1, _RELEASE_BYTES // max(abs(chosen.strides[0]), 1))
    if isinstance(first, slice):
        values = np.empty((len(chosen), *chosen[:0, *rest].shape[1:]), volume.dtype)
        pieces: list[tuple[Any, Any]] = [(run, (run, *rest)) for run in slabs([len(chosen)], step)]
    else:
        places = np.broadcast_arrays(first, *rest)
        values, runs = np.empty(places[0].shape, volume.dtype), places[0] // step
        masks = (runs == run for run in np.unique(runs))
        pieces = [(mask, tuple(along_axis[mask] for along_axis in places)) for mask in masks]
    for into, part in paged(pieces, volume):
        values[into] = chosen[part]
    return values


def _mapping_of(array: np.ndarray) -> mmap.mmap | None:
    base: object = array
    while isinstance(base, np.ndarray):
        base = base.base
    return base if isinstance(base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED") else None


def _release(array: np.ndarray) -> None:
    """Drop a mapped array's pages from this process. The file keeps the values."""
    if (mapping := _mapping_of(array)) is not None:
        mapping.madvise(mmap.MADV_DONTNEED)
