"""Smooth maps of a plane that its stars do not affect: medians in cells, joined by interpolation.

After Bertin and Arnouts, SExtractor, Astron. Astrophys. Suppl. 117, 393 (1996).
"""

import numpy as np


def sky_level(values: np.ndarray, cell: int) -> np.ndarray:
    """The local median, for each pixel."""
    return interpolated(cell_quantiles(values, cell, [0.5])[0], values.shape)


def cell_quantiles(values: np.ndarray, cell: int, shares: list[float]) -> np.ndarray:
    """For each share, its quantile in cells of about this side, which cover the plane evenly."""
    rows, columns = (_cell_indices(n, cell) for n in values.shape)
    cells = np.sort(values[rows[:, None, :, None], columns[None, :, None, :]].reshape(len(rows), len(columns), -1))
    return np.array([cells[..., int(share * cells.shape[-1])] for share in shares])


def interpolated(cells: np.ndarray, shape: tuple[int, ...], rows: slice = slice(None)) -> np.ndarray:
    """These rows of the plane that runs linearly between the cells' centres, and on to its edges."""
    down, across = (_interpolation(count, n).astype(cells.dtype) for count, n in zip(cells.shape, shape, strict=True))
    return np.asarray(down[rows] @ cells @ across.T)


def _cell_indices(length: int, cell: int) -> np.ndarray:
    count = max(length // cell, 1)
    return (np.arange(count) * length // count)[:, None] + np.arange(length // count)


def _interpolation(count: int, length: int) -> np.ndarray:
    if count == 1:
        return np.ones((length, 1))
    places = (np.arange(length) + 0.5) * count / length - 0.5
    before, weights = places.astype(int).clip(0, count - 2), np.zeros((length, count))
    weights[np.arange(length), before], weights[np.arange(length), before + 1] = before + 1 - places, places - before
    return weights
