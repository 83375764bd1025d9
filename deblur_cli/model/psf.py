"""A measured point-spread function."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from deblur_cli.errors import DeblurError
from deblur_cli.model.grid import Frequencies, Grid, along
from deblur_cli.settings import PerAxis


@dataclass(frozen=True, eq=False)
class MeasuredKernel:
    """Weights that sum to one. The sample at index `n // 2` of each axis is the origin."""

    weights: np.ndarray
    spacing: PerAxis
    background: float

    is_identity = False

    @classmethod
    def from_counts(cls, counts: np.ndarray, grid: Grid) -> "MeasuredKernel":
        values = np.asarray(counts)
        if values.ndim != len(grid.shape):
            remedy = "Add --volume" if values.ndim > len(grid.shape) else "Leave out --volume"
            raise DeblurError(
                f"the PSF has {values.ndim} axes and the image {len(grid.shape)}. {remedy}, or give a PSF that matches."
            )
        weights, background = without_background(values)
        return cls(weights / weights.sum(), grid.spacing, background)

    def transfer(self, frequencies: Frequencies, dtype: DTypeLike = np.float64) -> np.ndarray:
        """The PSF's Fourier sum, axis by axis, which serves any set of frequencies."""
        result = self.weights.astype(np.result_type(dtype, np.complex64))
        for w, offsets, step in zip(frequencies, self._offsets(), self.spacing, strict=True):
            phases = np.exp(-1j * np.outer(offsets * step, w)).astype(result.dtype)
            result = np.tensordot(result, phases, (0, 0))
        return result

    def _offsets(self) -> list[np.ndarray]:
        return [np.arange(n) - n // 2 for n in self.weights.shape]

    def _marginals(self) -> list[tuple[np.ndarray, np.ndarray]]:
        mass = np.maximum(self.weights, 0)
        sums = (np.moveaxis(mass, axis, 0).reshape(n, -1).sum(1) / mass.sum() for axis, n in enumerate(mass.shape))
        return list(zip(self._offsets(), sums, strict=True))

    @property
    def centroid(self) -> PerAxis:
        return tuple(float(x @ mass) for x, mass in self._marginals())

    @property
    def is_lopsided(self) -> bool:
        return is_lopsided(self.weights)

    def widths(self, grid: Grid) -> PerAxis:
        """Standard deviations in pixels."""
        return tuple(float(np.sqrt((x - x @ mass) ** 2 @ mass)) for x, mass in self._marginals())

    def reach(self, grid: Grid) -> PerAxis:
        spans = zip(self.centroid, self.widths(grid), self.weights.shape, strict=True)
        return tuple(min(abs(centre) + 3 * width, n / 2) for centre, width, n in spans)

    def describe(self) -> dict[str, Any]:
        psf = {"shape": list(self.weights.shape), "background": self.background, "centroid": list(self.centroid)}
        return {"tau": None, "sigma": None, "psf": psf}


def is_lopsided(weights: np.ndarray) -> bool:
    """Whether a mirror through the origin, along any axis, would change it by more than noise does."""
    centred = np.pad(weights, [(0, 1 - n % 2) for n in weights.shape])
    return any(
        np.linalg.norm(centred - np.flip(centred, axis)) > 0.1 * np.linalg.norm(centred) for axis in range(weights.ndim)
    )


def without_background(counts: np.ndarray) -> tuple[np.ndarray, float]:
    """Subtract the level of the rim, and clear the noise that lies apart from the spot."""
    counts = np.asarray(counts, np.float64)
    if not counts.size or not np.isfinite(counts).all():
        raise DeblurError("the PSF is empty or holds NaN or infinite values. Replace them with its background level.")
    level, scatter = _background(counts)
    weights = counts - level
    if scatter:
        from scipy import ndimage

        # Smoothing first keeps faint wings, which single noisy samples would not.
        local = ndimage.uniform_filter(weights, 3)
        labels, _ = ndimage.label(local > 2 * scatter / 3 ** (counts.ndim / 2))
        bright = np.unique(labels[(weights > 5 * scatter) & (labels > 0)])
        weights = np.where(ndimage.binary_dilation(np.isin(labels, bright)), weights, 0)
    if not weights.sum() > 0:
        raise DeblurError("the PSF has no light above its background. Give an image of a bright spot on a dark ground.")
    return weights, level


def _background(counts: np.ndarray) -> tuple[float, float]:
    """The rim's level and noise. A rim that still slopes, or is bright, belongs to the PSF itself."""
    rim = np.zeros(counts.shape, bool)
    for axis, n in enumerate(counts.shape):
        if n >= 5:
            rim[along(axis, slice(None, None, n - 1))] = True
    if not rim.any():
        return 0.0, 0.0
    values = counts[rim]
    level = float(np.median(values))
    scatter = 1.4826 * float(np.median(np.abs(values - level)))
    height = counts.max() - level
    steps = np.diff(counts, 2, axis=-1)[rim[..., 1:-1]] if counts.shape[-1] >= 5 else values - level
    noise = 1.4826 * float(np.median(np.abs(steps))) / np.sqrt(6)
    if height <= 5 * scatter:
        return 0.0, 0.0
    if scatter > 2.5 * noise or np.array_equal(counts, np.flip(counts)):
        # Smooth wings, or a computed kernel: only a pedestal that dwarfs them is background.
        lowest = float(values.min())
        return (lowest if lowest > 10 * scatter else 0.0), 0.0
    return level, scatter
