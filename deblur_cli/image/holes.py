"""Smooth stand-ins for pixels that hold no data, so that they do not ring into the rest.

The interpolation is close to harmonic, by the pull-push pyramid of Gortler et al., SIGGRAPH (1996).
"""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import scipy

from deblur_cli.image.grid import along
from deblur_cli.image.mapped import write
from deblur_cli.image.workspace import slabs

FILL_SAMPLES = 1 << 19
_SMOOTHINGS = 6
_SMALL_HOLE_STEPS = 10  # of relaxation, which smooth the filling of small holes
_DAMPING = 0.6  # share of each step that is taken, so that it does not oscillate
_FEW_HOLES = 0.06  # share of the pixels, up to which holes are relaxed one by one

Loader = Callable[[slice], tuple[np.ndarray, np.ndarray]]  # values and holes of some rows


def fill_in_slabs(load: Loader, out: np.ndarray, fallback: float) -> None:
    """Fill the holes slab by slab. A binned copy of the whole fills large holes, so that the slabs agree."""
    factor = 1 if out.size <= FILL_SAMPLES else 2 ** math.ceil(math.log2(out.size / FILL_SAMPLES) / out.ndim + 1)
    runs = slabs(out.shape, FILL_SAMPLES)
    if factor > 1:
        runs = slabs((len(out),), math.ceil(runs[0].stop / factor) * factor)
        sums, weights = (
            np.concatenate(parts) for parts in zip(*(_binned(*load(r), factor) for r in runs), strict=True)
        )
        coarse = fill_holes(sums / np.maximum(weights, 1), weights == 0, fallback)
    for rows in runs:
        wide = slice(max(rows.start - min(factor, 4), 0), min(rows.stop + min(factor, 4), len(out)))
        values, holes = load(wide)
        if factor > 1 and holes.any():
            cells = np.ix_(np.arange(wide.start, wide.stop) // factor, *(np.arange(n) // factor for n in out.shape[1:]))
            if (deep := weights[cells] == 0).any():
                values[deep] = _smoothed(coarse[cells], factor)[deep]
                holes &= ~deep
        filled = _follow_curvature(fill_holes(values, holes, fallback), holes)
        write(out, rows, filled[rows.start - wide.start : rows.stop - wide.start])


def fill_holes(values: np.ndarray, holes: np.ndarray, fallback: float) -> np.ndarray:
    """The values with smooth stand-ins in the holes, taken from ever coarser means of what is known."""
    if not holes.any():
        return values
    if holes.all():
        return np.full_like(values, fallback)
    sums, weights = _binned(values, holes, 2)
    coarse = fill_holes(sums / np.maximum(weights, 1), weights == 0, fallback)
    at = np.nonzero(holes)
    filled = values.copy()
    filled[at] = coarse[tuple(index // 2 for index in at)]
    few = len(at[0]) * 3**values.ndim < values.size
    around = _around(at, values.shape, list(product((-1, 0, 1), repeat=values.ndim))) if few else None
    for _ in range(_SMOOTHINGS):
        filled[at] = _smoothed(filled, 3)[at] if around is None else filled.take(around).mean(0)
    return filled


def _follow_curvature(values: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """A harmonic fill cuts the top off a peak. A few biharmonic steps mend that in holes a pixel or two wide."""
    at = np.nonzero(holes)
    if not 0 < len(at[0]) < _FEW_HOLES * values.size:
        return values
    steps = [step * axis for axis in np.eye(values.ndim, dtype=int) for step in (-2, -1, 1, 2)]
    around = _around(at, values.shape, steps)
    weights = np.tile(np.array([-1, 4, 4, -1], values.dtype), values.ndim) / (6 * values.ndim)
    for _ in range(_SMALL_HOLE_STEPS):
        values[at] += _DAMPING * (weights @ values.take(around) - values[at])
    return values


def _around(at: tuple[np.ndarray, ...], shape: tuple[int, ...], steps: Sequence[Any]) -> np.ndarray:
    """The flat indices of the neighbours, with a row for each step."""
    return np.array([np.ravel_multi_index(tuple(map(np.add, at, step)), shape, mode="clip") for step in steps])


def _smoothed(values: np.ndarray, side: int) -> np.ndarray:
    return np.asarray(scipy.ndimage.uniform_filter(values, side, mode="nearest"))


def _binned(values: np.ndarray, holes: np.ndarray, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum and the count of the known values in each cell."""
    sums, weights = np.where(holes, 0, values), (~holes).astype(values.dtype)
    for axis, length in enumerate(values.shape):
        sums, weights = (_summed(summand, axis, length, factor) for summand in (sums, weights))
    return sums, weights


def _summed(values: np.ndarray, axis: int, length: int, factor: int) -> np.ndarray:
    total = values[along(axis, slice(0, None, factor))].copy()
    for offset in range(1, min(factor, length)):
        part = values[along(axis, slice(offset, None, factor))]
        total[along(axis, slice(part.shape[axis]))] += part
    return total
