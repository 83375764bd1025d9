"""Cleaning a PSF as it was measured: in counts, noisy, on a background."""

import numpy as np
from scipy import ndimage

from deblur_cli.arrays.grid import MAD_OF_NORMAL
from deblur_cli.errors import DeblurError


def without_background(counts: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The PSF, its background and its noise. The rim's level is subtracted, and noise away from the spot is cleared."""
    counts = np.asarray(counts, np.float64)
    if not counts.size or not np.isfinite(counts).all():
        raise DeblurError("the PSF is empty or holds NaN or infinite values. Replace them with its background level.")
    level, scatter = _background(counts)
    weights = counts - level
    if scatter:
        # Smoothing first keeps faint wings, which single noisy samples would not.
        local = ndimage.uniform_filter(weights, 3)
        labels, _ = ndimage.label(local > 2 * scatter / 3 ** (counts.ndim / 2))
        bright = np.unique(labels[(weights > 5 * scatter) & (labels > 0)])
        weights = np.where(ndimage.binary_dilation(np.isin(labels, bright)), weights, 0)
    if not weights.sum() > 0:
        raise DeblurError("the PSF has no light above its background. Give an image of one bright spot.")
    return weights, level, scatter


def _background(counts: np.ndarray) -> tuple[float, float]:
    """The rim's level and noise. A rim that still slopes, or is bright, belongs to the PSF itself."""
    rim = np.zeros(counts.shape, bool)
    for axis, n in enumerate(counts.shape):
        if n >= 5:
            np.moveaxis(rim, axis, 0)[:: n - 1] = True
    if not rim.any():
        return 0.0, 0.0
    values = counts[rim]
    level = float(np.median(values))
    scatter = float(np.median(np.abs(values - level))) / MAD_OF_NORMAL
    height = counts.max() - level
    steps = np.diff(counts, 2, axis=-1)[rim[..., 1:-1]] if counts.shape[-1] >= 5 else values - level
    noise = float(np.median(np.abs(steps))) / MAD_OF_NORMAL / np.sqrt(6)
    if height <= 5 * scatter:
        return 0.0, 0.0
    if scatter > 2.5 * noise or np.array_equal(counts, np.flip(counts)):
        # Smooth wings, or a computed kernel: only a pedestal that dwarfs them is background.
        lowest = float(values.min())
        return (lowest if lowest > 10 * scatter else 0.0), 0.0
    return level, scatter
