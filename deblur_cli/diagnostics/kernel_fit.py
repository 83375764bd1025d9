"""Does the kernel fit the image? Judged on a tile, with no truth.

Too wide a kernel leaves rings, which make the gradients less sparse than a narrower one does. Sparsity is measured
by their kurtosis, as in Wiggins, Minimum entropy deconvolution, Geoexploration 16, 21 (1978). A kernel whose OTF has
zeros can also be checked against the spectrum, by Whittle's likelihood: the sum of ln(model) + power / model.
"""

import math
from typing import NamedTuple

import numpy as np

from deblur_cli.arrays.grid import hann_window, local_maximum, median, radius, squared
from deblur_cli.diagnostics.tile import Tile, inner, smoothed
from deblur_cli.kernels.base import Kernel

NARROWER = 0.75
SPARSER = 0.987  # the kernel's kurtosis over the narrower one's, below which it is too wide
SPREAD = 1.12  # or the same ratio of the gradients' L1 over L2 norm, above which it is
RING = 0.19  # overshoot on both sides of the strongest edges, as a share of their height
UNDERSHOOT = 0.36  # below the darkest value, as a share of the range
OTHER_SIZES = (0.01, 0.6, 0.8, 1.2, 1.45)
WIDER_FITS, NARROWER_FITS = 0.008, 0.22  # lead of another size in Whittle's likelihood, for each frequency
_SCENE_SLOPE, _RING_WIDTH, _LOWEST_FREQUENCY, _OUTLIER = 2.4, 0.35, 0.08, 8


class Sparsity(NamedTuple):
    kurtosis: float
    spread: float

    @classmethod
    def of(cls, steepness: np.ndarray) -> "Sparsity":
        energy = float(steepness.mean()) or 1.0
        return cls(float(np.square(steepness / energy).mean()) ** 0.25, float(np.sqrt(steepness / energy).mean()))


def is_too_wide(tile: Tile, kernel: Kernel, beta: float) -> bool:
    own, narrower = (Sparsity.of(tile.steepness(tile.preview(one, beta))) for one in (kernel, kernel.scaled(NARROWER)))
    if kernel.diffusion:
        return own.kurtosis < SPARSER * narrower.kurtosis
    return own.spread > SPREAD * narrower.spread


def rings(tile: Tile, result: np.ndarray, width: float) -> bool:
    """`width` is the kernel's, in pixels. A point or a line rises on one side only, and rightly so."""
    before, after = smoothed(tile.data), smoothed(result)
    if before.min() - after.min() > UNDERSHOOT * np.ptp(before) < after.max() - before.max() or _sinks(tile, result):
        return True
    reach, edges = int(2.5 * width / tile.factor) + 2, tile.strongest
    high, low, top, bottom = (
        sign * inner(np.pad(local_maximum(sign * one, reach), 1))[edges] for one in (before, after) for sign in (1, -1)
    )
    return bool(edges.any() and median(np.minimum(top - high, low - bottom) / (high - low + 1e-9)) > RING)


def _sinks(tile: Tile, result: np.ndarray) -> bool:
    """Whether a dark ground has moats."""
    is_dark = median(tile.data[::3, ::3].ravel()) - tile.data.min() < np.ptp(tile.data) / 4
    return bool(is_dark and tile.data.min() - inner(result).min() > UNDERSHOOT * np.ptp(tile.data))


def better_size(tile: Tile, kernel: Kernel, noise_std: float) -> float | None:
    """The factor on the kernel's size that the spectrum clearly prefers, if any."""
    from scipy import ndimage

    window = hann_window(tile.data.shape, 0.7)
    power = squared(tile.spectrum_of(tile.data * window)) * (math.prod(tile.padded_shape) / np.sum(window**2))
    w = radius(tile.frequencies[-2:]) * tile.factor * min(tile.spacing[-2:])
    ring = np.minimum(np.log(np.maximum(w, 0.05) / 0.05) / _RING_WIDTH, 12).astype(np.intp).ravel()
    noise, weight = (noise_std * tile.grey_level) ** 2 + 1e-12, (w > _LOWEST_FREQUENCY) / (w + 0.1)
    signal = np.bincount(ring, np.maximum(power - noise, 0).ravel())

    def cost(size: float) -> float:
        psi2 = squared(kernel.scaled(size).otf(tile.frequencies, np.float32)).reshape(w.shape)
        shape = ndimage.gaussian_filter(psi2, 0.8, mode=("wrap", "mirror")) / (w + 0.01) ** _SCENE_SLOPE  # as windowed
        model = (signal / (np.bincount(ring, shape.ravel()) + 1e-30))[ring].reshape(w.shape) * shape + noise
        ratio = power / model
        misfit = np.minimum(ratio, _OUTLIER) + _OUTLIER * np.log(np.maximum(ratio / _OUTLIER, 1))
        return float(np.average(np.log(model) + misfit, weights=weight))

    own = cost(1)
    leads = {size: own - cost(size) for size in OTHER_SIZES}
    clear = [size for size, lead in leads.items() if lead > (WIDER_FITS if size > 1 else NARROWER_FITS)]
    return max(clear, key=leads.__getitem__, default=None)
