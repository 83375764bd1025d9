"""Small convolutions that give a few numbers for each cell of 8 x 8 pixels. Two networks have these layers."""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np

CELL = 8
# Name, stride and dilation of the 3 x 3 convolutions. One that keeps its input's shape is added to that input.
LAYERS = (("a", 1, 1), ("b", 2, 1), ("c", 1, 1), ("d", 1, 1), ("e", 2, 1), ("f", 1, 1), ("g", 1, 2), ("h", 1, 3))
QUIET = 0.03  # of the mean energy: an input's parts with less are not scaled up further
Weights = dict[str, np.ndarray]


@cache
def load_weights(path: Path) -> Weights:
    with np.load(path) as stored:
        return {name: stored[name].astype(np.float32, copy=False) for name in stored.files}


def cell_outputs(pixels: np.ndarray, weights: Weights) -> np.ndarray:
    """For each cell: the outputs, and then the features that they are made of. Each pixel has two values."""
    height, width, _ = pixels.shape
    values = pixels.reshape(height // 2, 2, width // 2, 4).swapaxes(1, 2).reshape(height // 2, width // 2, 8)
    for name, stride, dilation in LAYERS:
        new = _convolved(values, weights[name], stride, dilation)
        new += weights[f"{name}_bias"]
        np.maximum(new, 0, out=new)
        values = new + values if new.shape == values.shape else new
    return np.concatenate([values @ weights["cells"] + weights["cells_bias"], values], -1)


def whole_cells(values: np.ndarray) -> np.ndarray:
    return values[: len(values) // CELL * CELL, : values.shape[1] // CELL * CELL]


def cell_means(values: np.ndarray) -> np.ndarray:
    rows = values.reshape(-1, CELL, values.shape[1]).sum(1)
    return np.asarray(rows.reshape(len(rows), -1, CELL) @ np.full(CELL, CELL**-2, values.dtype))


def _convolved(values: np.ndarray, weights: np.ndarray, stride: int, dilation: int) -> np.ndarray:
    height, width, depth = values.shape
    padded = np.zeros((height + 2 * dilation, width + 2 * dilation, depth), np.float32)
    padded[dilation:-dilation, dilation:-dilation] = values
    squares = np.lib.stride_tricks.sliding_window_view(padded, (2 * dilation + 1,) * 2, (0, 1))
    taps = np.moveaxis(squares[::stride, ::stride, :, ::dilation, ::dilation], 2, -1)
    return np.asarray(taps.reshape(-1, 9 * depth) @ weights).reshape(*taps.shape[:2], -1)


def smoothed(cells: np.ndarray) -> np.ndarray:
    """A smooth value for each pixel, from the cells around it."""
    return np.asarray(_spreading(len(cells)) @ cells @ _spreading(cells.shape[1]).T)


@lru_cache(maxsize=8)
def _spreading(count: int) -> np.ndarray:
    distance = (np.arange(count * CELL)[:, None] + 0.5) / CELL - 0.5 - np.arange(count)
    weights = np.exp(-0.5 * distance**2) * (np.abs(distance) < 4)
    return np.asarray(weights / weights.sum(1, keepdims=True), np.float32)
