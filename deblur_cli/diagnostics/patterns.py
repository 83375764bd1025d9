"""Patterns that were added after the blur, and that a restoration amplifies as if they were picture."""

import numpy as np

from deblur_cli.arrays.grid import fourier_frequencies, hann_window, radius
from deblur_cli.mollify import squared

NOTABLE = 0.25  # share of the change's energy


def amplified_pattern(change: np.ndarray, factor: int) -> str | None:
    """The pattern that makes up much of a change, in words. `factor` is that by which its pixels were binned."""
    change = change / (np.abs(change).max() or 1)
    for axis, name in enumerate(("columns", "rows")):
        if change.mean(axis).var() > NOTABLE * change.var():
            return f"stripes along its {name}"
    power = squared(np.fft.rfft2((change - change.mean()) * hann_window(change.shape, 1)))
    row, column = np.unravel_index(power.argmax(), power.shape)
    peak = power.take(range(row - 2, row + 3), 0, mode="wrap")[:, max(column - 2, 0) : column + 3]
    frequency = radius(fourier_frequencies(change.shape, (factor, factor)))[row, column]
    is_repeated = max(min(row, len(power) - row), column) > 2  # a few waves across the crop are only shading
    if is_repeated and peak.sum() > NOTABLE * power.sum():
        return f"a regular pattern with a period of {2 * np.pi / frequency:.3g} pixels"
    return None
