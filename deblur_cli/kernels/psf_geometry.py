"""Putting a PSF, as people bring it, on the image's grid: its origin, its centre, its voxel size and stray beads."""

import numpy as np
import scipy

from deblur_cli.parameters import PerAxis

CORE = 0.1  # share of the peak above which light counts for the centre. Far wings are noisy or aberrated
LEAST_WRAPPED_SIDE = 7
GHOST_HEIGHT = 0.05  # of the main peak
GHOST_VALLEY = 0.4  # between the two, as a share of the ghost's height
COMPACT = 3.0  # most volume of a spot's core, over that of the ball that fits in it


def has_origin_in_corner(counts: np.ndarray) -> bool:
    """Whether the spot wraps round the ends of each axis, as an inverse FFT leaves it."""
    long_axes = [axis for axis, n in enumerate(counts.shape) if n >= LEAST_WRAPPED_SIDE]
    if len(long_axes) < min(counts.ndim, 2):
        return False
    bright = counts > np.median(counts) + CORE * (counts.max() - np.median(counts))
    for axis in long_axes:
        used = np.moveaxis(bright, axis, 0).reshape(counts.shape[axis], -1).any(1)
        if not used[0] or used[len(used) // 2] or not (used[-1] or used.sum() == 1):
            return False
    return True


def core_centre(weights: np.ndarray) -> PerAxis:
    """The centre of the bright core, in pixels from the origin."""
    core = np.maximum(weights - CORE * weights.max(), 0)
    offsets = np.ogrid[tuple(slice(-(n // 2), n - n // 2) for n in weights.shape)]
    return tuple(float((core * offset).sum() / core.sum()) for offset in offsets)


def centred(weights: np.ndarray, centre: PerAxis) -> np.ndarray:
    padded = np.pad(weights, [(int(abs(offset)) + 2,) * 2 for offset in centre])
    return np.asarray(scipy.ndimage.shift(padded, np.negative(centre), mode="grid-constant"))


def resampled(weights: np.ndarray, zoom: PerAxis) -> np.ndarray:
    """The PSF resampled about its origin. `zoom` is the PSF's voxel over the image's."""
    # A camera's pixel sums the light over its area, where a slice only samples it.
    lateral = [0.0] * (weights.ndim - 2) + [max(1 / factor**2 - 1, 0) ** 0.5 / 12**0.5 for factor in zoom[-2:]]
    radii = [int(n // 2 * factor + 1e-6) for n, factor in zip(weights.shape, zoom, strict=True)]
    offset = [n // 2 - radius / factor for n, radius, factor in zip(weights.shape, radii, zoom, strict=True)]
    result = scipy.ndimage.affine_transform(
        scipy.ndimage.gaussian_filter(weights, lateral, mode="constant"),
        np.diag(1 / np.array(zoom)),
        offset,
        [2 * radius + 1 for radius in radii],
        mode="grid-constant",
    )
    return np.asarray(np.maximum(result, min(weights.min(), 0)))


def without_ghosts(weights: np.ndarray) -> tuple[np.ndarray, int]:
    """The PSF less any other bead or hot pixel in its frame, and their number.

    A ghost stands apart from a compact main spot. Rings and lobes have a twin across that spot, and a ghost has none.
    """
    peaks = np.argwhere(
        (weights == scipy.ndimage.maximum_filter(weights, 3)) & (weights > GHOST_HEIGHT * weights.max())
    )
    if not 1 < len(peaks) < 64:
        return weights, 0
    smooth = scipy.ndimage.uniform_filter(weights, 3)[tuple(peaks.T)]
    bright = peaks[smooth > smooth.max() / 4]
    main = bright[np.linalg.norm(bright - np.array(weights.shape) // 2, axis=1).argmin()]
    if not _is_compact(weights, main):
        return weights, 0
    twin = scipy.ndimage.shift(np.flip(weights), 2 * main + 1 - weights.shape, order=0)
    ghosts = [peak for peak in peaks if _stands_apart(weights, main, peak) and twin[*peak] < weights[*peak] / 4]
    if not ghosts:
        return weights, 0
    grid = np.moveaxis(np.indices(weights.shape), 0, -1)
    to_ghost = np.min([np.linalg.norm(grid - ghost, axis=-1) for ghost in ghosts], 0)
    nearer = to_ghost < 1.5 * np.linalg.norm(grid - main, axis=-1)
    return np.where(nearer, np.minimum(weights, np.maximum(twin, 0)), weights), len(ghosts)


def _stands_apart(weights: np.ndarray, main: np.ndarray, peak: np.ndarray) -> bool:
    """Whether no ridge joins them, as the curved trail of a shake does."""
    labels = scipy.ndimage.label(weights >= GHOST_VALLEY * weights[*peak], np.ones((3,) * weights.ndim))[0]
    return bool(labels[*main] != labels[*peak])


def _is_compact(weights: np.ndarray, main: np.ndarray) -> bool:
    """A bead is, and a camera's path is not."""
    section, at = weights[*main[:-2]], tuple(main[-2:])
    labels, _ = scipy.ndimage.label(section > CORE * section[at], np.ones((3, 3)))
    core = labels == labels[at]
    return bool(core.sum() < COMPACT * np.pi * scipy.ndimage.distance_transform_edt(np.pad(core, 1)).max() ** 2)
