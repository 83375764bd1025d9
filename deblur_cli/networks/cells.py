"""Cells of 8 x 8 pixels, for each of which the scorer and the reader of tails give a few numbers."""

from functools import lru_cache

import numpy as np

CELL = 8
QUIET = 0.03  # of the mean energy: an input's parts with less are not scaled up further


def whole_cells(values: np.ndarray) -> np.ndarray:
    return values[: len(values) // CELL * CELL, : values.shape[1] // CELL * CELL]


def cell_means(values: np.ndarray) -> np.ndarray:
    rows = values.reshape(-1, CELL, values.shape[1]).sum(1)
    return np.asarray(rows.reshape(len(rows), -1, CELL) @ np.full(CELL, CELL**-2, values.dtype))


def smoothed(cells: np.ndarray) -> np.ndarray:
    """A smooth value for each pixel, from the cells around it."""
    return np.asarray(_spreading(len(cells)) @ cells @ _spreading(cells.shape[1]).T)


@lru_cache(maxsize=8)
def _spreading(count: int) -> np.ndarray:
    distance = (np.arange(count * CELL)[:, None] + 0.5) / CELL - 0.5 - np.arange(count)
    weights = np.exp(-0.5 * distance**2) * (np.abs(distance) < 4)
    return np.asarray(weights / weights.sum(1, keepdims=True), np.float32)
