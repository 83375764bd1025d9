"""Smooth stand-ins for pixels that hold no data, so that they do not ring into the rest."""

import numpy as np

from deblur_cli.arrays.grid import along


def fill_holes(values: np.ndarray, holes: np.ndarray, fallback: float) -> np.ndarray:
    """Approximate harmonic interpolation, from coarse to fine."""
    if not holes.any():
        return values
    if holes.all():
        return np.full_like(values, fallback)
    from scipy import ndimage

    known = np.where(holes, 0, values)
    weight = _halve((~holes).astype(values.dtype))
    guess = fill_holes(_halve(known) / np.maximum(weight, 1), weight == 0, fallback)
    for axis, length in enumerate(values.shape):
        guess = guess[along(axis, np.arange(length) // 2)]
    for _ in range(6):
        guess = ndimage.uniform_filter(np.where(holes, guess, known), 3, mode="nearest")
    return np.where(holes, guess, known)


def _halve(values: np.ndarray) -> np.ndarray:
    for axis, length in enumerate(values.shape):
        values = np.add.reduceat(values, np.arange(0, length, 2), axis)
    return values
