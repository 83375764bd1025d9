"""Reading and writing arrays that are mapped from files. This alone decides when their pages leave the memory.

A page that was touched stays in the process until it is released. So large arrays go through `read`, `write` or
`paged`, which cost nothing for an array that is not mapped.
"""

import mmap
from collections.abc import Callable, Iterable, Iterator, Sequence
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
    if array.ndim <= 3 and has_gaps:
        return _read_in_runs(array, first, rest)
    if array.ndim <= 3 and is_scattered:
        return _read_places(array, np.broadcast_arrays(first, *rest))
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


def _read_in_runs(array: np.ndarray, first: slice, rest: list[Any]) -> np.ndarray:
    """A part of an array, read a few rows or slices at a time, since one value can map megabytes around it."""
    chosen = array[first]
    values = np.empty((len(chosen), *chosen[:0, *rest].shape[1:]), array.dtype)
    for run in paged(slabs([len(chosen)], _run_length(chosen)), array):
        values[run] = chosen[run, *rest]
    return values


def _read_places(array: np.ndarray, places: Sequence[np.ndarray]) -> np.ndarray:
    """The values at scattered places, read in the same way."""
    values, runs = np.empty(places[0].shape, array.dtype), places[0] // _run_length(array)
    for run in paged(np.unique(runs), array):
        is_in_run = runs == run
        values[is_in_run] = array[tuple(along_axis[is_in_run] for along_axis in places)]
    return values


def _run_length(array: np.ndarray) -> int:
    return max(1, _RELEASE_BYTES // max(abs(array.strides[0]), 1))


def _mapping_of(array: np.ndarray) -> mmap.mmap | None:
    base: object = array
    while isinstance(base, np.ndarray):
        base = base.base
    return base if isinstance(base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED") else None


def _release(array: np.ndarray) -> None:
    """Drop a mapped array's pages from this process. The file keeps the values."""
    if (mapping := _mapping_of(array)) is not None:
        mapping.madvise(mmap.MADV_DONTNEED)
